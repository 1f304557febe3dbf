"""Tangent vector fields on a grid, each vector as two numbers in its vertex's frame."""

import functools

import numpy as np

from .arrays import Float2, Float3, Index2, as_float
from .icosphere import Grid, icosphere
from .jit import Kernel, inline


@inline
def _along(frames: Float3, v: int, axis: int, x: float, y: float, z: float) -> float:
    return frames[v, axis, 0] * x + frames[v, axis, 1] * y + frames[v, axis, 2] * z


@Kernel
def _project(start: int, stop: int, frames: Float3, points: Float2, out: Float2) -> None:
    for v in range(start, stop):
        x, y, z = points[v, 0], points[v, 1], points[v, 2]
        out[v, 0], out[v, 1] = _along(frames, v, 0, x, y, z), _along(frames, v, 1, x, y, z)


def to_vectors(grid: Grid, positions: Float2) -> Float2:
    """The vectors that point from the vertices to ``positions``, as long as the angle's sine."""
    out = np.empty((len(positions), 2), np.float32)
    _project.over(len(out), grid.frames, positions, out)
    return out


@Kernel
def _lift(
    start: int, stop: int, vertices: Float2, frames: Float3, vectors: Float2, out: Float2
) -> None:
    for v in range(start, stop):
        a, b = vectors[v, 0], vectors[v, 1]
        height = np.sqrt(max(np.float32(1) - a * a - b * b, np.float32(0)))
        for k in range(3):
            out[v, k] = height * vertices[v, k] + a * frames[v, 0, k] + b * frames[v, 1, k]


def to_positions(grid: Grid, vectors: Float2) -> Float2:
    """The inverse of :func:`to_vectors`, for angles below 90 degrees."""
    out = np.empty((len(vectors), 3), np.float32)
    _lift.over(len(out), grid.vertices, grid.frames, vectors, out)
    return out


def exponential(grid: Grid, velocity: Float2, fewest_squarings: int = 0) -> Float2:
    """Where the vertices are after flowing along ``velocity`` for unit time.

    Scaling and squaring: the field is halved until no vector is longer than half an edge,
    and that small warp is composed with itself as many times.
    """
    longest = np.sqrt(np.max(velocity[:, 0] ** 2 + velocity[:, 1] ** 2))
    squarings = int(np.ceil(np.log2(max(2 * longest / grid.spacing, 2**fewest_squarings))))
    positions = to_positions(grid, velocity * np.float32(0.5**squarings))
    near = grid.home
    for _ in range(squarings):
        location = grid.sphere.locate(positions, near)
        positions, near = location.carry(positions), location.face
    return positions


@Kernel
def _fit_gradients(vertices: Float2, frames: Float3, ring: Index2, out: Float3) -> None:
    for v in range(len(ring)):
        aa = ab = bb = 0.0
        for k in range(6):
            x, y, z = vertices[ring[v, k], 0], vertices[ring[v, k], 1], vertices[ring[v, k], 2]
            a, b = _along(frames, v, 0, x, y, z), _along(frames, v, 1, x, y, z)
            out[v, k, 0], out[v, k, 1] = a, b
            aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
        scale = 1 / (aa * bb - ab * ab)
        for k in range(6):
            a, b = out[v, k, 0], out[v, k, 1]
            out[v, k, 0], out[v, k, 1] = (bb * a - ab * b) * scale, (aa * b - ab * a) * scale


@functools.cache
def gradient_weights(level: int) -> Float3:
    """Weights (V, 6, 2) that turn differences from the neighbours into a least-squares gradient."""
    grid = icosphere(level)
    out = np.empty((len(grid.ring), 6, 2), np.float32)
    _fit_gradients(grid.vertices, grid.frames, grid.ring, out)
    return out


@Kernel
def _differentiate(
    start: int, stop: int, ring: Index2, stencil: Float3, values: Float2, out: Float3
) -> None:
    for v in range(start, stop):
        for c in range(np.uint32(values.shape[1])):
            a = b = np.float32(0)
            for k in range(6):
                difference = values[ring[v, k], c] - values[v, c]
                a, b = a + stencil[v, k, 0] * difference, b + stencil[v, k, 1] * difference
            out[0, v, c], out[1, v, c] = a, b


def gradient(grid: Grid, values: Float2) -> Float3:
    """The slopes (2, V, C) of maps (V, C) along each vertex's two tangents."""
    out = np.empty((2, len(grid.ring), values.shape[1]), np.float32)
    stencil = gradient_weights(grid.level)
    _differentiate.over(len(grid.ring), grid.ring, stencil, as_float(values), out)
    return out


@Kernel
def _fit_transport(
    vertices: Float2, frames: Float3, ring: Index2, bias: float, out: Float3
) -> None:
    for v in range(len(ring)):
        for k in range(6):
            n = ring[v, k]
            if n == v:
                continue
            # Parallel transport keeps a vector's angle to the edge, so the edge's direction
            # at each end, as a unit complex number, gives the turn between the two frames.
            x, y, z = vertices[n, 0], vertices[n, 1], vertices[n, 2]
            here = complex(_along(frames, v, 0, x, y, z), _along(frames, v, 1, x, y, z))
            x, y, z = vertices[v, 0], vertices[v, 1], vertices[v, 2]
            there = complex(-_along(frames, n, 0, x, y, z), -_along(frames, n, 1, x, y, z))
            here, there = here * (1 / abs(here)), there * (1 / abs(there))
            turn, mirror, own = here * there.conjugate(), bias * here * there, bias * here * here
            out[v, k, 0], out[v, k, 1] = turn.real + mirror.real, mirror.imag - turn.imag
            out[v, k, 2], out[v, k, 3] = turn.imag + mirror.imag, turn.real - mirror.real
            out[v, 6, 0] -= 1 + own.real
            out[v, 6, 1] -= own.imag
            out[v, 6, 2] -= own.imag
            out[v, 6, 3] -= 1 - own.real


@functools.cache
def _laplacian(level: int, bias: float) -> Float3:
    """2-by-2 blocks (V, 7, 4), the last for the vertex itself, that sum transported differences.

    A difference counts ``1 + bias`` times along its edge and ``1 - bias`` times across it.
    """
    grid = icosphere(level)
    out = np.zeros((len(grid.ring), 7, 4), np.float32)
    _fit_transport(grid.vertices, grid.frames, grid.ring, bias, out)
    return out


@Kernel
def _chebyshev_pass(
    start: int,
    stop: int,
    ring: Index2,
    blocks: Float3,
    scale: float,
    field: Float2,
    weight: float,
    last: Float2,
    older: Float2,
) -> None:
    """Clenshaw's recurrence, ``older = weight * field + 2 (1 + scale * L) last - older``."""
    # Besides checking, this lets the compiler treat the strides as constants.
    if ring.shape[1] != 6 or blocks.shape[1:] != (7, 4):
        raise ValueError("The stencil has the wrong shape.")
    if not field.shape[1] == last.shape[1] == older.shape[1] == 2:
        raise ValueError("Tangent vectors must have two columns.")
    two = np.float32(2)
    for v in range(start, stop):
        a = blocks[v, 6, 0] * last[v, 0] + blocks[v, 6, 1] * last[v, 1]
        b = blocks[v, 6, 2] * last[v, 0] + blocks[v, 6, 3] * last[v, 1]
        for k in range(6):
            x, y = last[ring[v, k], 0], last[ring[v, k], 1]
            a += blocks[v, k, 0] * x + blocks[v, k, 1] * y
            b += blocks[v, k, 2] * x + blocks[v, k, 3] * y
        older[v, 0] = weight * field[v, 0] + two * (last[v, 0] + scale * a) - older[v, 0]
        older[v, 1] = weight * field[v, 1] + two * (last[v, 1] + scale * b) - older[v, 1]


@functools.cache
def _heat_series(time: float) -> list[float]:
    """Chebyshev coefficients of ``exp(time * (x - 1))``, cut short, exact for a constant field."""
    angles = (np.arange(256) + 0.5) * np.pi / 256
    series = np.cos(np.outer(np.arange(128), angles)) @ np.exp(time * (np.cos(angles) - 1)) / 128
    series[0] /= 2
    series = series[: max(2, int(np.searchsorted(np.cumsum(series), 0.99)) + 1)]
    return list(series / series.sum())


def smooth(grid: Grid, field: Float2, width: float, bias: float = 0.0) -> Float2:
    """A vector field convolved, by parallel transport, with a Gaussian of SD ``width`` radians.

    The paper repeats one pass over the neighbours (its eq. 9). A Chebyshev series in the same
    pass gives the same kernel in about the square root of as many. With ``bias`` above 0,
    compression is smoothed more than shear, and at 1 local rotation is left alone.
    """
    reach = 9.2 + 3.2 * bias  # bounds the Laplacian's eigenvalues
    series = _heat_series(reach / 6 * (width / grid.spacing) ** 2)
    blocks = _laplacian(grid.level, bias)
    last, older = np.float32(series[-1]) * field, np.zeros_like(field)
    for weight in series[-2:0:-1]:
        _chebyshev_pass.over(len(field), grid.ring, blocks, 2 / reach, field, weight, last, older)
        last, older = older, last
    last *= np.float32(0.5)
    _chebyshev_pass.over(len(field), grid.ring, blocks, 2 / reach, field, series[0], last, older)
    return older
