"""Trilinear interpolation of an image, and the flow of points along an interpolated velocity.

Images have shape (X, Y, Z, n_channels), and points are in their voxel coordinates. A *cell* is the
box between eight neighbouring voxel centres. Kernels read an image as a flat array, in which a cell
is known by the offset of its lowest corner. A point's *fraction* along an axis says how far across
its cell it lies, from 0 to 1.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from ...geometry.arrays import Array, Float1, Float2, Float4, as_float
from ...geometry.jit import Kernel, inline

_BLOCK_SIZE = 256  # points that take each step together, so that most loops are vectorised


def sample(image: Array, points: Array) -> Float2:
    """Return an image's values (n_points, n_channels) at points (n_points, 3).

    Beyond the grid, the values are those at its edge.
    """
    if min(image.shape[:3]) < 2 or points.shape[1] != 3:
        raise ValueError("An image needs two voxels along each axis, and a point three numbers.")
    values = np.empty((len(points), image.shape[3]), np.float32)
    _sample_trilinear.over(len(values), as_float(image), as_float(points), values)
    return values


def flow(velocity: Float4, points: Array, time: float, n_steps: int) -> Float2:
    """Return where points (n_points, 3) are after flowing along a stationary velocity (X, Y, Z, 3).

    The ``time`` may be negative, and is covered in ``n_steps`` steps of the midpoint rule. Points
    outside the velocity's grid stay where they are.
    """
    if velocity.shape[3] != 3 or min(velocity.shape[:3]) < 2:
        raise ValueError("A velocity needs three components, and two voxels along each axis.")
    ends = np.empty((len(points), 3), np.float32)
    _integrate_midpoint.over(len(ends), velocity, as_float(points), time, n_steps, ends)
    return ends


@Kernel
def _sample_trilinear(start: int, stop: int, image: Float4, points: Float2, out: Float2) -> None:
    """Fill ``out`` (n_points, n_channels) with the ``image`` at the ``points``, block by block."""
    flat = image.reshape(-1)
    n_channels = np.uint64(image.shape[3])
    stride_z = n_channels
    stride_y = stride_z * np.uint64(image.shape[2])
    stride_x = stride_y * np.uint64(image.shape[1])
    strides = (stride_x, stride_y, stride_z)

    # Each of these holds one value for each point of a block.
    cells = np.empty(_BLOCK_SIZE, np.uint64)
    coordinates, fraction_x, fraction_y, fraction_z = np.empty((4, _BLOCK_SIZE), np.float32)
    fractions = (fraction_x, fraction_y, fraction_z)

    for first in range(np.uint64(start), np.uint64(stop), np.uint64(_BLOCK_SIZE)):
        count = min(np.uint64(_BLOCK_SIZE), np.uint64(stop) - first)

        cells[:] = 0
        for axis in range(3):
            for m in range(count):
                coordinates[m] = points[first + m, axis]
            _locate(coordinates[:count], image.shape[axis], strides[axis], cells, fractions[axis])

        for channel in range(n_channels):
            for m in range(count):
                out[first + m, channel] = _interpolate_cell(
                    flat, cells[m] + channel, strides, fraction_x[m], fraction_y[m], fraction_z[m]
                )


@inline
def _locate(coordinates: Float1, size: int, stride: int, cells: Array, fractions: Float1) -> None:
    """Along one axis, add each point's offset to ``cells``, and put its fraction in ``fractions``.

    A coordinate beyond the axis is moved to its end, and NaN is taken as 0.
    """
    for m in range(np.uint64(len(coordinates))):
        not_negative = coordinates[m] if coordinates[m] > 0 else np.float32(0)
        clamped: Any = min(not_negative, np.float32(size - 1))
        lower_voxel = np.floor(min(clamped, np.float32(size - 2)))
        cells[m] += np.uint64(np.int32(lower_voxel)) * np.uint64(stride)
        fractions[m] = clamped - lower_voxel


@inline
def _interpolate_cell(
    flat: Float1,
    cell: int,
    strides: tuple[int, int, int],
    fraction_x: float,
    fraction_y: float,
    fraction_z: float,
) -> float:
    """Return the trilinear interpolation of a cell's eight corners: along z, then y, then x."""
    dx, dy, dz = strides
    x0_y0 = flat[cell] + fraction_z * (flat[cell + dz] - flat[cell])
    x0_y1 = flat[cell + dy] + fraction_z * (flat[cell + dy + dz] - flat[cell + dy])
    x1_y0 = flat[cell + dx] + fraction_z * (flat[cell + dx + dz] - flat[cell + dx])
    x1_y1 = flat[cell + dx + dy] + fraction_z * (flat[cell + dx + dy + dz] - flat[cell + dx + dy])

    x0 = x0_y0 + fraction_y * (x0_y1 - x0_y0)
    x1 = x1_y0 + fraction_y * (x1_y1 - x1_y0)
    return x0 + fraction_x * (x1 - x0)


@Kernel
def _integrate_midpoint(
    start: int, stop: int, velocity: Float4, points: Float2, time: float, n_steps: int, out: Float2
) -> None:
    """Fill ``out`` with the ``points`` after they flow for ``time``, by the midpoint rule.

    A step of length h takes x to ``x + h v(x + h v(x) / 2)``. So it has two stages, each of which
    reads the velocity v once.
    """
    if not points.shape[1] == out.shape[1] == 3:
        raise ValueError("Points must have three columns.")
    flat = velocity.reshape(-1)
    stride_z = np.uint64(3)
    stride_y = np.uint64(3 * velocity.shape[2])
    stride_x = stride_y * np.uint64(velocity.shape[1])
    strides = (stride_x, stride_y, stride_z)
    half_step = time / np.float32(2 * n_steps)

    # Each of these holds one value, or one vector, for each point of a block that is in the grid.
    point_numbers = np.empty(_BLOCK_SIZE, np.uint64)
    cells = np.empty(_BLOCK_SIZE, np.uint64)
    position = np.empty((3, _BLOCK_SIZE), np.float32)
    speed = np.empty((3, _BLOCK_SIZE), np.float32)
    coordinates, fraction_x, fraction_y, fraction_z = np.empty((4, _BLOCK_SIZE), np.float32)
    fractions = (fraction_x, fraction_y, fraction_z)

    for first in range(np.uint64(start), np.uint64(stop), np.uint64(_BLOCK_SIZE)):
        # Gather the points that are in the grid. One that is not is written over by the next.
        count = np.uint64(0)
        for n in range(first, min(first + np.uint64(_BLOCK_SIZE), np.uint64(stop))):
            point_numbers[count] = n
            is_inside = True
            for axis in range(3):
                coordinate = points[n, axis]
                position[axis, count] = coordinate
                out[n, axis] = coordinate
                is_inside &= (coordinate >= -0.5) & (coordinate < velocity.shape[axis] - 0.5)
            if is_inside:
                count += np.uint64(1)

        speed[:] = 0
        for stage in range(2 * n_steps):
            is_at_midpoint = stage % 2 == 1
            look_ahead = half_step if is_at_midpoint else np.float32(0)

            cells[:] = 0
            for axis in range(3):
                for m in range(count):
                    coordinates[m] = position[axis, m] + look_ahead * speed[axis, m]
                size = velocity.shape[axis]
                _locate(coordinates[:count], size, strides[axis], cells, fractions[axis])

            for m in range(count):
                x, y, z, next_x, next_y, next_z = _interpolate_two_faces(
                    flat, cells[m], stride_x, stride_y, fraction_x[m], fraction_y[m]
                )
                speed[0, m] = x + fraction_z[m] * (next_x - x)
                speed[1, m] = y + fraction_z[m] * (next_y - y)
                speed[2, m] = z + fraction_z[m] * (next_z - z)

            if is_at_midpoint:
                for axis in range(3):
                    for m in range(count):
                        position[axis, m] += (half_step + half_step) * speed[axis, m]

        for m in range(count):
            for axis in range(3):
                out[point_numbers[m], axis] = position[axis, m]


@extending.intrinsic
def _interpolate_two_faces(
    typing_context: Any,
    flat: Any,
    cell: Any,
    stride_x: Any,
    stride_y: Any,
    fraction_x: Any,
    fraction_y: Any,
) -> Any:
    """Return six values: a vector field on a cell's lower face across z, and on its upper face.

    The two vectors are adjacent in memory, so one bilinear interpolation in x and y gives both. It
    is spelt out in vector instructions, which numba does not find here. That halves a flow's time.

    As with any numba intrinsic, this function gets the arguments' types, and returns a signature
    and a code generator. Kernels call it without ``typing_context``.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the instructions, and return the tuple that they compute."""
        array, cell, stride_x, stride_y, fraction_x, fraction_y = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        six_floats = ir.VectorType(ir.FloatType(), 6)
        int32 = ir.IntType(32)

        def load(offset: Any) -> Any:
            """Emit ``flat[offset : offset + 6]``."""
            address = builder.bitcast(builder.gep(data, [offset]), six_floats.as_pointer())
            return builder.load(address, align=4)

        def interpolate(lower: Any, upper: Any, fraction: Any) -> Any:
            """Emit ``lower + fraction * (upper - lower)``, with the fraction copied to all six."""
            in_first_lane = builder.insert_element(six_floats(None), fraction, int32(0))
            six_zeros = ir.VectorType(int32, 6)(None)
            in_all_lanes = builder.shuffle_vector(in_first_lane, in_first_lane, six_zeros)
            return builder.fadd(lower, builder.fmul(in_all_lanes, builder.fsub(upper, lower)))

        def interpolate_along_y(offset: Any) -> Any:
            """Emit the interpolation between the six values at an offset and the next along y."""
            return interpolate(load(offset), load(builder.add(offset, stride_y)), fraction_y)

        next_along_x = builder.add(cell, stride_x)
        x0 = interpolate_along_y(cell)
        x1 = interpolate_along_y(next_along_x)
        result = interpolate(x0, x1, fraction_x)
        values = [builder.extract_element(result, int32(lane)) for lane in range(6)]
        return context.make_tuple(builder, signature.return_type, values)

    result_type = types.UniTuple(types.float32, 6)
    offset_type = types.uint64
    signature = result_type(
        flat, offset_type, offset_type, offset_type, types.float32, types.float32
    )
    return signature, generate
