"""Apply and relax DARTEL's linear system, ``(elasticity + hessian) x = force``, on one chart.

Near a pole, a row's pixels are far closer together than the rows are, which stalls relaxation pixel
by pixel. So each row is solved whole, as a cyclic tridiagonal system of 2-by-2 blocks. Without its
last pixel a row is plainly tridiagonal, and the Thomas algorithm solves it. The last pixel, which
closes the circle, is solved for next, and its effect on the others is then taken off.

The kernels share these arrays:

stencil : (n_rows, 3, 3, 4)
    The elasticity. Entry ``[i, 1 + di, 1 + dj]`` is the block that couples a pixel in row i to the
    one di rows south and dj columns east of it.
hessian : (n_rows, n_columns, 3)
    The three distinct entries of a symmetric block, which couples each pixel to itself.
force, solution, residual : (n_rows, n_columns, 2)
    A vector at each pixel, with a southward and an eastward component.
pivots, spikes : (n_rows, n_columns, 4)
    The factors of each row's system, which :func:`factorise_rows` fills.
"""

from typing import TypeAlias

import numpy as np

from ...geometry.arrays import Array, Double2, Double3, Double4
from ...geometry.jit import Kernel, inline

# Blocks and vectors are tuples, so that the kernels allocate nothing for them.
_Block: TypeAlias = tuple[float, float, float, float]  # a 2-by-2 matrix, by rows
_Vector: TypeAlias = tuple[float, float]

# These index the stencil's second and third axes.
_NORTH = _WEST = 0
_CENTRE = 1
_SOUTH = _EAST = 2


@inline
def _to_block(entries: Array) -> _Block:
    """Return an array of four numbers as a block."""
    return entries[0], entries[1], entries[2], entries[3]


@inline
def _get_block(blocks: Double3, i: int, j: int) -> _Block:
    """Return the block at pixel (i, j)."""
    return blocks[i, j, 0], blocks[i, j, 1], blocks[i, j, 2], blocks[i, j, 3]


@inline
def _set_block(blocks: Double3, i: int, j: int, block: _Block) -> None:
    """Store a block at pixel (i, j)."""
    blocks[i, j, 0], blocks[i, j, 1], blocks[i, j, 2], blocks[i, j, 3] = block


@inline
def _multiply(a: _Block, b: _Block) -> _Block:
    """Return the matrix product ``a b``."""
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@inline
def _subtract(a: _Block, b: _Block) -> _Block:
    """Return the matrix ``a - b``."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


@inline
def _invert(a: _Block) -> _Block:
    """Return the inverse of the matrix a."""
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


@inline
def _add_symmetric(a: _Block, entries: Array) -> _Block:
    """Return the matrix a plus a symmetric one, which is given by its three distinct entries."""
    return a[0] + entries[0], a[1] + entries[1], a[2] + entries[1], a[3] + entries[2]


@inline
def _apply(a: _Block, v: _Vector) -> _Vector:
    """Return the product ``a v`` of a matrix and a vector."""
    return a[0] * v[0] + a[1] * v[1], a[2] * v[0] + a[3] * v[1]


@inline
def _get_vector(image: Double3, i: int, j: int | np.uint32) -> _Vector:
    """Return the vector at pixel (i, j)."""
    return image[i, j, 0], image[i, j, 1]


@inline
def _set_vector(row: Double2, j: int, v: _Vector) -> None:
    """Store a vector at pixel j of a row."""
    row[j, 0], row[j, 1] = v


@inline
def _pixel_minus(row: Double2, j: int, v: _Vector) -> _Vector:
    """Return the vector at pixel j of a row, minus v."""
    return row[j, 0] - v[0], row[j, 1] - v[1]


@Kernel
def factorise_rows(stencil: Double4, hessian: Double3, pivots: Double3, spikes: Double3) -> None:
    """Factorise the system of each row, for :func:`relax_rows`.

    This fills `pivots` with the inverse of each pixel's pivot block. It fills `spikes` with the
    block that says how far each pixel must move back when the row's last pixel moves.
    """
    last = hessian.shape[1] - 1
    zero = (0.0, 0.0, 0.0, 0.0)

    for i in range(len(hessian)):
        west = _to_block(stencil[i, _CENTRE, _WEST])
        east = _to_block(stencil[i, _CENTRE, _EAST])
        centre = _to_block(stencil[i, _CENTRE, _CENTRE])

        # Eliminate forwards, through every pixel but the last.
        pivot = zero
        spike = zero
        for j in range(last + 1):
            diagonal = _add_symmetric(centre, hessian[i, j])
            if j == last:
                break  # the last pixel's diagonal block is used below

            eliminated = _multiply(west, _multiply(pivot, east))
            pivot = _invert(_subtract(diagonal, eliminated))

            if j == 0:
                link_to_last = west
            elif j == last - 1:
                link_to_last = east
            else:
                link_to_last = zero
            spike = _multiply(pivot, _subtract(link_to_last, _multiply(west, spike)))

            _set_block(pivots, i, j, pivot)
            _set_block(spikes, i, j, spike)

        # The last pixel's pivot takes in the spike to its west, which is now complete.
        diagonal = _subtract(diagonal, _multiply(west, spike))

        # Substitute backwards, to complete the other spikes.
        for j in range(last - 2, -1, -1):
            forward_spike = _get_block(spikes, i, j)
            from_east = _multiply(_get_block(pivots, i, j), _multiply(east, spike))
            spike = _subtract(forward_spike, from_east)
            _set_block(spikes, i, j, spike)

        # It also takes in the spike to its east, which is the first pixel's.
        last_pivot = _invert(_subtract(diagonal, _multiply(east, spike)))
        _set_block(pivots, i, last, last_pivot)


@inline
def _subtract_row_coupling(
    stencil: Double4, i: int, direction: int, solution: Double3, residual_row: Double2
) -> None:
    """Subtract from `residual_row` (n_columns, 2) the elastic terms that one row adds to row i.

    `direction` says which row that is: the one to the north, row i itself, or the one to the south.
    """
    source_row = i + direction - _CENTRE
    n_columns = solution.shape[1]
    if not 0 <= source_row < len(solution):
        return

    blocks = stencil[i, direction]
    west = _to_block(blocks[_WEST])
    centre = _to_block(blocks[_CENTRE])
    east = _to_block(blocks[_EAST])

    centre_value = _get_vector(solution, source_row, 0)
    west_value = _get_vector(solution, source_row, n_columns - 1)
    for j in range(n_columns):
        next_column = np.uint32(j + 1 if j + 1 < n_columns else 0)
        east_value = _get_vector(solution, source_row, next_column)

        from_west = _apply(west, west_value)
        from_centre = _apply(centre, centre_value)
        from_east = _apply(east, east_value)
        residual_row[j, 0] -= from_west[0] + from_centre[0] + from_east[0]
        residual_row[j, 1] -= from_west[1] + from_centre[1] + from_east[1]

        west_value = centre_value
        centre_value = east_value


@Kernel
def relax_rows(
    stencil: Double4, pivots: Double3, spikes: Double3, force: Double3, solution: Double3
) -> None:
    """Improve `solution` in place by one Gauss-Seidel sweep: the even rows, and then the odd.

    Within, a and b are the two components of the vector at the pixel that was last solved for.
    """
    last = solution.shape[1] - 1
    for parity in range(2):
        for i in range(parity, len(solution), 2):
            # Put the row's right-hand side in its place, with the rows on either side held fixed.
            row = solution[i]
            for j in range(last + 1):
                _set_vector(row, j, _get_vector(force, i, j))
            for direction in range(_NORTH, _SOUTH + 1, 2):
                _subtract_row_coupling(stencil, i, direction, solution, row)

            west = _to_block(stencil[i, _CENTRE, _WEST])
            east = _to_block(stencil[i, _CENTRE, _EAST])

            # Solve for the other pixels as if the last were 0. First eliminate forwards.
            a = b = 0.0
            for j in range(last):
                from_west = _apply(west, (a, b))
                a, b = _apply(_get_block(pivots, i, j), _pixel_minus(row, j, from_west))
                _set_vector(row, j, (a, b))
            west_of_last = _apply(west, (a, b))

            # Then substitute backwards.
            for j in range(last - 2, -1, -1):
                from_east = _apply(_multiply(_get_block(pivots, i, j), east), (a, b))
                a, b = _pixel_minus(row, j, from_east)
                _set_vector(row, j, (a, b))
            east_of_last = _apply(east, (a, b))

            # Solve for the last pixel, given what its two neighbours add to its equation.
            remainder = (
                row[last, 0] - east_of_last[0] - west_of_last[0],
                row[last, 1] - east_of_last[1] - west_of_last[1],
            )
            last_value = _apply(_get_block(pivots, i, last), remainder)
            _set_vector(row, last, last_value)

            # Take its effect off the others.
            for j in range(last):
                effect = _apply(_get_block(spikes, i, j), last_value)
                row[j, 0] -= effect[0]
                row[j, 1] -= effect[1]


@Kernel
def subtract_product(
    stencil: Double4, hessian: Double3, solution: Double3, residual: Double3
) -> None:
    """Subtract ``(elasticity + hessian) solution`` from `residual`, in place."""
    for i in range(len(solution)):
        for direction in range(_NORTH, _SOUTH + 1):
            _subtract_row_coupling(stencil, i, direction, solution, residual[i])

        for j in range(solution.shape[1]):
            residual[i, j, 0] -= (
                hessian[i, j, 0] * solution[i, j, 0] + hessian[i, j, 1] * solution[i, j, 1]
            )
            residual[i, j, 1] -= (
                hessian[i, j, 1] * solution[i, j, 0] + hessian[i, j, 2] * solution[i, j, 1]
            )
