"""Arrays (X, Y, Z, C) on a lattice: sampling, smoothing and flowing. Points are in voxels."""

from typing import Any

import numpy as np

from ...geometry.arrays import Array, Float1, Float2, Float4, as_float
from ...geometry.jit import Kernel, inline

_CHUNK = 1024


@inline
def _cell(x: float, size: int) -> tuple[np.uint64, np.float32]:
    """The lower voxel along one axis and the upper one's weight, held within the lattice."""
    held: Any = min(max(x, np.float32(0)), np.float32(size - 1))
    lower: Any = min(np.int64(held), size - 2)
    return np.uint64(lower), held - np.float32(lower)


@inline
def _mix(flat: Float1, at: int, dx: int, dy: int, dz: int, r: float, s: float, t: float) -> float:
    a = flat[at] + t * (flat[at + dz] - flat[at])
    b = flat[at + dy] + t * (flat[at + dy + dz] - flat[at + dy])
    c = flat[at + dx] + t * (flat[at + dx + dz] - flat[at + dx])
    d = flat[at + dx + dy] + t * (flat[at + dx + dy + dz] - flat[at + dx + dy])
    a, c = a + s * (b - a), c + s * (d - c)
    return a + r * (c - a)


@Kernel
def _trilinear(start: int, stop: int, image: Float4, points: Float2, out: Float2) -> None:
    flat, dz = image.reshape(-1), np.uint64(image.shape[3])
    dy = dz * np.uint64(image.shape[2])
    dx = dy * np.uint64(image.shape[1])
    for n in range(start, stop):
        i, r = _cell(points[n, 0], image.shape[0])
        j, s = _cell(points[n, 1], image.shape[1])
        k, t = _cell(points[n, 2], image.shape[2])
        for c in range(dz):
            out[n, c] = _mix(flat, i * dx + j * dy + k * dz + c, dx, dy, dz, r, s, t)


def sample(image: Array, points: Array) -> Float2:
    """Values (N, C) at points (N, 3). Beyond the lattice, they are those at its edge."""
    if min(image.shape[:3]) < 2 or points.shape[1] != 3:
        raise ValueError("An image needs two voxels along each axis, and a point three numbers.")
    out = np.empty((len(points), image.shape[3]), np.float32)
    _trilinear.over(len(out), as_float(image), as_float(points), out)
    return out


@Kernel
def _integrate(
    start: int, stop: int, velocity: Float4, points: Float2, time: float, steps: int, out: Float2
) -> None:
    """The midpoint rule. A block of points steps together, so that no step waits for the last."""
    if not points.shape[1] == out.shape[1] == 3:
        raise ValueError("Points must have three columns.")
    flat, dz, one = velocity.reshape(-1), np.uint64(3), np.uint64(1)
    dy = dz * np.uint64(velocity.shape[2])
    dx = dy * np.uint64(velocity.shape[1])
    probe = np.empty((_CHUNK, 3), np.float32)
    for first in range(np.uint64(start), np.uint64(stop), np.uint64(_CHUNK)):
        count = min(np.uint64(_CHUNK), np.uint64(stop) - first)
        for m in range(count):
            for c in range(3):
                probe[m, c] = out[first + m, c] = points[first + m, c]
        for stage in range(2 * steps):
            length = time / np.float32(steps if stage % 2 else 2 * steps)
            for m in range(count):
                i, r = _cell(probe[m, 0], velocity.shape[0])
                j, s = _cell(probe[m, 1], velocity.shape[1])
                k, t = _cell(probe[m, 2], velocity.shape[2])
                at, n = i * dx + j * dy + k * dz, first + m
                x = out[n, 0] + length * _mix(flat, at, dx, dy, dz, r, s, t)
                y = out[n, 1] + length * _mix(flat, at + one, dx, dy, dz, r, s, t)
                z = out[n, 2] + length * _mix(flat, at + one + one, dx, dy, dz, r, s, t)
                probe[m, 0], probe[m, 1], probe[m, 2] = x, y, z
                if stage % 2:
                    out[n, 0], out[n, 1], out[n, 2] = x, y, z


def flow(velocity: Float4, points: Array, time: float, steps: int) -> Float2:
    """Where points (N, 3) are after ``time`` along a stationary velocity, which may be negative."""
    if velocity.shape[3] != 3:
        raise ValueError("A velocity must have three components.")
    out = np.empty((len(points), 3), np.float32)
    _integrate.over(len(out), velocity, as_float(points), time, steps, out)
    return out


@Kernel
def _convolve(start: int, stop: int, rows: Float2, taps: Float1, stride: int, out: Float2) -> None:
    length, chunks = rows.shape[1], (rows.shape[1] + _CHUNK - 1) // _CHUNK
    for piece in range(start, stop):
        row, first = piece // chunks, piece % chunks * _CHUNK
        last = min(first + _CHUNK, length)
        out[row, first:last] = 0
        for tap in range(len(taps)):
            shift, weight = (tap - len(taps) // 2) * stride, taps[tap]
            low, high = max(first, -shift), min(last, length - shift)
            if low < high:
                source, target = rows[row, low + shift : high + shift], out[row, low:high]
                for n in range(np.uint64(high - low)):
                    target[n] += weight * source[n]


def blur(image: Array, width: float | Array) -> Float4:
    """Convolved with a Gaussian of SD ``width`` voxels, or of one for each axis; 0 lies beyond."""
    image = as_float(image)
    for axis, sd in enumerate(np.broadcast_to(width, 3)):
        if sd < 0.1:
            continue
        reach = int(np.ceil(2.5 * sd))
        taps = np.exp(-((np.arange(-reach, reach + 1) / sd) ** 2) / 2)
        if sd < 0.7:  # a sampled Gaussian this narrow has too small a variance
            taps = np.array([sd**2 / 2, 1 - sd**2, sd**2 / 2])
        rows = image.reshape(int(np.prod(image.shape[:axis])), -1)
        out, stride = np.empty_like(rows), int(np.prod(image.shape[axis + 1 :]))
        pieces = len(rows) * -(-rows.shape[1] // _CHUNK)
        _convolve.over(pieces, rows, as_float(taps / taps.sum()), stride, out)
        image = out.reshape(image.shape)
    return image


@Kernel
def _place(start: int, stop: int, matrix: Float2, rows: int, out: Float2) -> None:
    for line in range(start, stop):
        i, j = np.float32(line // rows), np.float32(line % rows)
        for c in range(3):
            origin = matrix[c, 0] * i + matrix[c, 1] * j + matrix[c, 3]
            for k in range(out.shape[1] // 3):
                out[line, 3 * k + c] = origin + matrix[c, 2] * np.float32(k)


def voxels(shape: tuple[int, ...], matrix: Array | None = None) -> Float2:
    """Every voxel's index (N, 3), in order, under a 4-by-4 ``matrix`` if one is given."""
    out = np.empty((shape[0] * shape[1], 3 * shape[2]), np.float32)
    _place.over(len(out), as_float(np.eye(4) if matrix is None else matrix), shape[1], out)
    return out.reshape(-1, 3)


@Kernel
def _multiply(start: int, stop: int, m: Float2, points: Float2, out: Float2) -> None:
    if not points.shape[1] == out.shape[1] == 3:
        raise ValueError("Points must have three columns.")
    for n in range(start, stop):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for c in range(3):
            out[n, c] = m[c, 0] * x + m[c, 1] * y + m[c, 2] * z + m[c, 3]


def apply(matrix: Array, points: Array) -> Float2:
    """Points (N, 3) under a 4-by-4 affine matrix."""
    out = np.empty((len(points), 3), np.float32)
    _multiply.over(len(out), as_float(matrix), as_float(points), out)
    return out


@Kernel
def _flag_inside(start: int, stop: int, points: Float2, sizes: Float1, out: Float1) -> None:
    for n in range(start, stop):
        inside = True
        for c in range(3):
            inside &= (points[n, c] >= -0.5) & (points[n, c] < sizes[c] - 0.5)
        out[n] = inside


def inside(shape: tuple[int, ...], points: Float2) -> Float1:
    """1 for points (N, 3) that lie in some voxel, else 0."""
    out = np.empty(len(points), np.float32)
    _flag_inside.over(len(out), points, as_float(shape[:3]), out)
    return out
