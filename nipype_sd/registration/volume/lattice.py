"""Arrays (X, Y, Z, C) on a lattice: sampling, smoothing and flowing. Points are in voxels."""

import numpy as np

from ...geometry.arrays import Array, Float1, Float2, as_float
from ...geometry.jit import Kernel
from .smoothing import blur as blur


def rows(array: Array) -> Array:
    """A flat view with each voxel's channels as one item, which NumPy picks far faster."""
    return array.view(f"V{array.shape[-1] * array.itemsize}").ravel()


@Kernel
def _place(start: int, stop: int, matrix: Float2, lines: int, out: Float2) -> None:
    for line in range(start, stop):
        i, j = np.float32(line // lines), np.float32(line % lines)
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
