"""The Jacobian of a sampled field, and smoothing a velocity until no cell of it folds."""

import numpy as np

from ...geometry.arrays import Array, Float3, Float4
from ...geometry.jit import Kernel, inline
from .grid import VoxelGrid


@Kernel
def _determinants(start: int, stop: int, places: Float4, scale: float, out: Float3) -> None:
    sizes = out.shape
    for line in range(start, stop):
        i, j = line // sizes[1], line % sizes[1]
        i0, i1, j0, j1 = (
            max(i - 1, 0),
            min(i + 1, sizes[0] - 1),
            max(j - 1, 0),
            min(j + 1, sizes[1] - 1),
        )
        for k in range(sizes[2]):
            k0, k1 = max(k - 1, 0), min(k + 1, sizes[2] - 1)
            volume = np.float32(0)
            for x in range(3):
                y, z = (x + 1) % 3, (x + 2) % 3
                by, bz = (
                    places[i, j1, k, y] - places[i, j0, k, y],
                    places[i, j1, k, z] - places[i, j0, k, z],
                )
                cy, cz = (
                    places[i, j, k1, y] - places[i, j, k0, y],
                    places[i, j, k1, z] - places[i, j, k0, z],
                )
                volume += (places[i1, j, k, x] - places[i0, j, k, x]) * (by * cz - bz * cy)
            out[i, j, k] = volume * scale / np.float32((i1 - i0) * (j1 - j0) * (k1 - k0))


def jacobian(places: Array, space: VoxelGrid) -> Float3:
    """The change of volume at each voxel, by central differences of where the voxels (N, 3) go."""
    out = np.empty(space.shape, np.float32)
    scale = 1 / np.linalg.det(space.affine)
    _determinants.over(space.shape[0] * space.shape[1], places.reshape(*space.shape, 3), scale, out)
    return out


@inline
def _edge(rows: Float3, row: int, k: int, other: int, m: int) -> tuple[float, float, float]:
    return (
        rows[other, 0, m] - rows[row, 0, k],
        rows[other, 1, m] - rows[row, 1, k],
        rows[other, 2, m] - rows[row, 2, k],
    )


@inline
def _triple(a: tuple[float, ...], b: tuple[float, ...], c: tuple[float, ...]) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@Kernel
def _corner_determinants(start: int, stop: int, places: Float4, scale: float, out: Float3) -> None:
    depth, one = np.uint64(out.shape[2]), np.uint64(1)
    rows = np.empty((4, 3, out.shape[2] + 1), np.float32)  # a line of cells' four edges along z
    for line in range(start, stop):
        i, j = line // out.shape[1], line % out.shape[1]
        for row in range(4):
            for k in range(depth + one):
                for c in range(3):
                    rows[row, c, k] = places[i + row // 2, j + row % 2, k, c]
        least = out[i, j]
        least[:] = np.inf
        for row in range(4):
            for k in range(depth):
                z = _edge(rows, row, k, row, k + one)
                for m in (k, k + one):
                    x, y = _edge(rows, row & 1, m, row | 2, m), _edge(rows, row & 2, m, row | 1, m)
                    volume = scale * _triple(x, y, z)
                    least[k] = volume if volume < least[k] else least[k]


def least_jacobian(places: Array, space: VoxelGrid) -> Float3:
    """For each cell between eight voxels, the least of the Jacobians at its corners.

    These are the Jacobians of the field as ITK and ANTs interpolate it. One can be negative where
    central differences are all positive.
    """
    out = np.empty([n - 1 for n in space.shape], np.float32)
    scale, lines = 1 / np.linalg.det(space.affine), out.shape[0] * out.shape[1]
    _corner_determinants.over(lines, places.reshape(*space.shape, 3), scale, out)
    return out
