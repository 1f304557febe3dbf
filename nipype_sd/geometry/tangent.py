"""Tangent vector fields on an icosahedral grid: their flows, gradients and smoothing.

Each vertex has a frame of two orthonormal tangents, in `IcosphereGrid.frames` (V, 2, 3). A vector
field has shape (V, 2): each vector is two components in its own vertex's frame.
`IcosphereGrid.ring` (V, 6) holds each vertex's neighbours.
"""

import functools

import numpy as np

from .arrays import Float2, Float3, Index2, as_float
from .icosphere import IcosphereGrid, icosphere
from .jit import Kernel, inline

# In the vector Laplacian, a vertex has a block for each neighbour, and then this one for itself.
_SELF_BLOCK = 6

_CHEBYSHEV_NODES = 256
_CHEBYSHEV_COVERAGE = 0.99  # The series ends when its coefficients add up to this, out of 1.


@inline
def _component(frames: Float3, v: int, axis: int, x: float, y: float, z: float) -> float:
    """Return the component of (x, y, z) along tangent 0 or 1 of vertex v."""
    return frames[v, axis, 0] * x + frames[v, axis, 1] * y + frames[v, axis, 2] * z


def to_tangent_components(grid: IcosphereGrid, positions: Float2) -> Float2:
    """Return the vectors (V, 2) that point from the grid's vertices to unit `positions` (V, 3).

    A vector's length is the sine of the angle between the vertex and its position.
    """
    vectors = np.empty((len(positions), 2), np.float32)
    _project_onto_frames.over(len(vectors), grid.frames, positions, vectors)
    return vectors


@Kernel
def _project_onto_frames(
    start: int, stop: int, frames: Float3, positions: Float2, vectors: Float2
) -> None:
    """Fill `vectors` (V, 2) with the components of `positions` (V, 3) in each vertex's frame."""
    for v in range(start, stop):
        x, y, z = positions[v, 0], positions[v, 1], positions[v, 2]
        a = _component(frames, v, 0, x, y, z)
        b = _component(frames, v, 1, x, y, z)
        vectors[v, 0] = a
        vectors[v, 1] = b


def to_positions(grid: IcosphereGrid, vectors: Float2) -> Float2:
    """Return the unit positions (V, 3) that `vectors` (V, 2) point to from the grid's vertices.

    This is the inverse of `to_tangent_components`, for angles below 90 degrees.
    """
    positions = np.empty((len(vectors), 3), np.float32)
    _lift_onto_sphere.over(len(positions), grid.vertices, grid.frames, vectors, positions)
    return positions


@Kernel
def _lift_onto_sphere(
    start: int, stop: int, vertices: Float2, frames: Float3, vectors: Float2, positions: Float2
) -> None:
    """Fill `positions` (V, 3) with each vector, plus enough of its vertex to make length 1."""
    for v in range(start, stop):
        a, b = vectors[v, 0], vectors[v, 1]
        height = np.sqrt(max(np.float32(1) - a * a - b * b, np.float32(0)))
        for k in range(3):
            positions[v, k] = height * vertices[v, k] + a * frames[v, 0, k] + b * frames[v, 1, k]


def exponential(grid: IcosphereGrid, velocity: Float2, fewest_squarings: int = 0) -> Float2:
    """Return where the vertices are (V, 3) after flowing along `velocity` (V, 2) for unit time.

    This is scaling and squaring. The field is halved until no vector is longer than half an edge,
    and at least `fewest_squarings` times. That small warp is composed with itself as many times.
    """
    max_speed = np.sqrt(np.max(velocity[:, 0] ** 2 + velocity[:, 1] ** 2))
    min_divisor = max(2 * max_speed / grid.spacing, 2**fewest_squarings)
    n_squarings = int(np.ceil(np.log2(min_divisor)))

    positions = to_positions(grid, velocity * np.float32(0.5**n_squarings))
    nearby_faces = grid.home
    for _ in range(n_squarings):
        location = grid.sphere.locate(positions, nearby_faces)
        positions = location.carry(positions)
        nearby_faces = location.face
    return positions


@functools.cache
def gradient_weights(level: int) -> Float3:
    """Return the weights (V, 6, 2) that give a least-squares gradient on the grid of `level`.

    They multiply each neighbour's value less the vertex's own. The gradient is per radian.
    """
    grid = icosphere(level)
    weights = np.empty((len(grid.ring), 6, 2), np.float32)
    _fill_gradient_weights(grid.vertices, grid.frames, grid.ring, weights)
    return weights


@Kernel
def _fill_gradient_weights(vertices: Float2, frames: Float3, ring: Index2, weights: Float3) -> None:
    """Fill `weights` (V, 6, 2) with ``X inverse(X'X)`` at each vertex.

    The rows (a, b) of X are the six neighbours in the vertex's frame, and X'X is
    ``[[aa, ab], [ab, bb]]``.
    """
    for v in range(len(ring)):
        # `weights` holds X itself until the second loop.
        aa = ab = bb = 0.0
        for k in range(6):
            neighbour = ring[v, k]
            x, y, z = vertices[neighbour, 0], vertices[neighbour, 1], vertices[neighbour, 2]
            a = _component(frames, v, 0, x, y, z)
            b = _component(frames, v, 1, x, y, z)
            weights[v, k, 0] = a
            weights[v, k, 1] = b
            aa += a * a
            ab += a * b
            bb += b * b

        inverse_determinant = 1 / (aa * bb - ab * ab)
        for k in range(6):
            a, b = weights[v, k, 0], weights[v, k, 1]
            weights[v, k, 0] = (bb * a - ab * b) * inverse_determinant
            weights[v, k, 1] = (aa * b - ab * a) * inverse_determinant


def gradient(grid: IcosphereGrid, values: Float2) -> Float3:
    """Return the slopes (2, V, C) of maps (V, C) along each vertex's two tangents, per radian."""
    n_vertices = len(grid.ring)
    slopes = np.empty((2, n_vertices, values.shape[1]), np.float32)
    weights = gradient_weights(grid.level)
    _differentiate.over(n_vertices, grid.ring, weights, as_float(values), slopes)
    return slopes


@Kernel
def _differentiate(
    start: int, stop: int, ring: Index2, weights: Float3, values: Float2, slopes: Float3
) -> None:
    """Fill `slopes` (2, V, C) from `values` (V, C) and the gradient's `weights` (V, 6, 2)."""
    for v in range(start, stop):
        for column in range(np.uint32(values.shape[1])):
            a = b = np.float32(0)
            for k in range(6):
                difference = values[ring[v, k], column] - values[v, column]
                a += weights[v, k, 0] * difference
                b += weights[v, k, 1] * difference
            slopes[0, v, column] = a
            slopes[1, v, column] = b


def smooth(grid: IcosphereGrid, field: Float2, width: float, bias: float = 0.0) -> Float2:
    """Convolve a vector field (V, 2), by parallel transport, with a Gaussian of SD `width` radians.

    With `bias` above 0, compression is smoothed more than shear. At 1, local rotation is left
    alone.

    The Spherical Demons paper (Yeo et al., eq. 9) repeats one pass over the neighbours. A Chebyshev
    series in the same pass gives the same Gaussian in about the square root of as many passes.
    """
    # The Gaussian is exp(t L), where L is the vector Laplacian and t is (width / spacing)**2 / 3.
    # In terms of X = 1 + scale * L, whose eigenvalues lie from -1 to 1, it is exp(time * (X - 1)).
    eigenvalue_bound = 9.2 + 3.2 * bias  # No eigenvalue of L is larger than this in size.
    scale = 2 / eigenvalue_bound
    time = eigenvalue_bound / 6 * (width / grid.spacing) ** 2
    coefficients = _heat_kernel_coefficients(time)
    laplacian = _vector_laplacian(grid.level, bias)

    # Clenshaw's recurrence sums the series from its last coefficient down to its first.
    newer = np.float32(coefficients[-1]) * field
    older = np.zeros_like(field)
    for coefficient in reversed(coefficients[1:-1]):
        _clenshaw_step.over(
            len(field), grid.ring, laplacian, scale, field, coefficient, newer, older
        )
        newer, older = older, newer

    newer *= np.float32(0.5)  # The last step has X where the others have 2 X.
    _clenshaw_step.over(
        len(field), grid.ring, laplacian, scale, field, coefficients[0], newer, older
    )
    return older


@functools.cache
def _heat_kernel_coefficients(time: float) -> list[float]:
    """Return the first two or more Chebyshev coefficients of ``exp(time * (x - 1))``.

    They are scaled to add up to 1, so that a constant field stays exactly as it is.
    """
    angles = (np.arange(_CHEBYSHEV_NODES) + 0.5) * np.pi / _CHEBYSHEV_NODES
    degrees = np.arange(_CHEBYSHEV_NODES // 2)
    polynomials_at_nodes = np.cos(np.outer(degrees, angles))
    function_at_nodes = np.exp(time * (np.cos(angles) - 1))
    coefficients = polynomials_at_nodes @ function_at_nodes / (_CHEBYSHEV_NODES / 2)
    coefficients[0] /= 2

    n_needed = int(np.searchsorted(np.cumsum(coefficients), _CHEBYSHEV_COVERAGE)) + 1
    coefficients = coefficients[: max(2, n_needed)]
    return list(coefficients / coefficients.sum())


@functools.cache
def _vector_laplacian(level: int, bias: float) -> Float3:
    """Return the operator that sums each vector's differences from its transported neighbours.

    It has shape (V, 7, 4): a 2-by-2 block, row by row, for each neighbour and last for the vertex
    itself. A difference counts ``1 + bias`` times along its edge and ``1 - bias`` times across it.
    """
    grid = icosphere(level)
    blocks = np.zeros((len(grid.ring), 7, 4), np.float32)
    _fill_vector_laplacian(grid.vertices, grid.frames, grid.ring, bias, blocks)
    return blocks


@Kernel
def _fill_vector_laplacian(
    vertices: Float2, frames: Float3, ring: Index2, bias: float, blocks: Float3
) -> None:
    """Fill `blocks` (V, 7, 4), which start as zeros, as `_vector_laplacian` describes them.

    A tangent vector is taken as a complex number z. Parallel transport keeps its angle to the edge,
    so the edge's direction at each end gives the rotation between the two frames. The bias adds a
    multiple of z's reflection in the edge, which makes a neighbour's block the map
    ``rotation * z + reflection * conjugate(z)``.
    """
    for v in range(len(ring)):
        for k in range(6):
            n = ring[v, k]
            if n == v:  # This vertex has only five neighbours.
                continue

            # Find the direction from v to n, in the frame of each.
            x, y, z = vertices[n, 0], vertices[n, 1], vertices[n, 2]
            edge_at_v = complex(
                _component(frames, v, 0, x, y, z), _component(frames, v, 1, x, y, z)
            )
            x, y, z = vertices[v, 0], vertices[v, 1], vertices[v, 2]
            edge_at_n = complex(
                -_component(frames, n, 0, x, y, z), -_component(frames, n, 1, x, y, z)
            )
            edge_at_v = edge_at_v * (1 / abs(edge_at_v))
            edge_at_n = edge_at_n * (1 / abs(edge_at_n))

            rotation = edge_at_v * edge_at_n.conjugate()
            reflection = bias * edge_at_v * edge_at_n
            self_reflection = bias * edge_at_v * edge_at_v

            blocks[v, k, 0] = rotation.real + reflection.real
            blocks[v, k, 1] = reflection.imag - rotation.imag
            blocks[v, k, 2] = rotation.imag + reflection.imag
            blocks[v, k, 3] = rotation.real - reflection.real

            blocks[v, _SELF_BLOCK, 0] -= 1 + self_reflection.real
            blocks[v, _SELF_BLOCK, 1] -= self_reflection.imag
            blocks[v, _SELF_BLOCK, 2] -= self_reflection.imag
            blocks[v, _SELF_BLOCK, 3] -= 1 - self_reflection.real


@Kernel
def _clenshaw_step(
    start: int,
    stop: int,
    ring: Index2,
    blocks: Float3,
    scale: float,
    field: Float2,
    coefficient: float,
    newer: Float2,
    older: Float2,
) -> None:
    """Overwrite `older` with ``coefficient * field + 2 (1 + scale * L) newer - older``.

    L is the vector Laplacian in `blocks` (V, 7, 4), and the three fields are (V, 2).
    """
    # Besides checking, this lets the compiler treat the strides as constants.
    if ring.shape[1] != 6 or blocks.shape[1:] != (7, 4):
        raise ValueError("The stencil has the wrong shape.")
    if not field.shape[1] == newer.shape[1] == older.shape[1] == 2:
        raise ValueError("Tangent vectors must have two columns.")

    two = np.float32(2)  # A plain 2 would turn the arithmetic into float64.
    for v in range(start, stop):
        # (a, b) is L times `newer` at this vertex.
        a = blocks[v, _SELF_BLOCK, 0] * newer[v, 0] + blocks[v, _SELF_BLOCK, 1] * newer[v, 1]
        b = blocks[v, _SELF_BLOCK, 2] * newer[v, 0] + blocks[v, _SELF_BLOCK, 3] * newer[v, 1]
        for k in range(6):
            x, y = newer[ring[v, k], 0], newer[ring[v, k], 1]
            a += blocks[v, k, 0] * x + blocks[v, k, 1] * y
            b += blocks[v, k, 2] * x + blocks[v, k, 3] * y

        older[v, 0] = coefficient * field[v, 0] + two * (newer[v, 0] + scale * a) - older[v, 0]
        older[v, 1] = coefficient * field[v, 1] + two * (newer[v, 1] + scale * b) - older[v, 1]
