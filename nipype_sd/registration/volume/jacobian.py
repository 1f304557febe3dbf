"""The Jacobian determinant of a warp that is sampled on a grid: its local change of volume.

A warp is given as the point, in mm, that each voxel goes to. A *cell* is the box between eight
neighbouring voxel centres. It is folded if the Jacobian is negative at one of its corners.
Kernels count *lines*, which are the voxels or cells along z at one x and y.
"""

import numpy as np

from ...geometry.arrays import Array, Float3, Float4
from ...geometry.jit import Kernel, inline
from .grid import VoxelGrid

_Vector = tuple[float, float, float]


def jacobian(places: Array, space: VoxelGrid) -> Float3:
    """Return the Jacobian at each voxel of a grid, by central differences.

    ``places`` (n_voxels, 3) says where the voxels go, in C order.
    """
    determinants = np.empty(space.shape, np.float32)
    n_lines = space.shape[0] * space.shape[1]
    inverse_voxel_volume = 1 / np.linalg.det(space.affine)
    warp = places.reshape(*space.shape, 3)
    _central_determinants.over(n_lines, warp, inverse_voxel_volume, determinants)
    return determinants


def least_jacobian(places: Array, space: VoxelGrid) -> Float3:
    """Return, for each cell of a grid, the least of the Jacobians at its eight corners.

    ``places`` (n_voxels, 3) says where the voxels go, in C order. These are the Jacobians of the
    warp as ITK and ANTs interpolate it. One can be negative where central differences are all
    positive. The result has shape (X - 1, Y - 1, Z - 1).
    """
    determinants = np.empty([size - 1 for size in space.shape], np.float32)
    n_lines = determinants.shape[0] * determinants.shape[1]
    inverse_voxel_volume = 1 / np.linalg.det(space.affine)
    warp = places.reshape(*space.shape, 3)
    _least_corner_determinants.over(n_lines, warp, inverse_voxel_volume, determinants)
    return determinants


@Kernel
def _central_determinants(start: int, stop: int, warp: Float4, scale: float, out: Float3) -> None:
    """Fill ``out`` with ``scale`` times the determinant of the warp's differences at each voxel.

    The differences are central, but one-sided at the grid's edge.
    """
    size_x, size_y, size_z = out.shape
    for line in range(start, stop):
        i, j = line // size_y, line % size_y
        i0, i1 = max(i - 1, 0), min(i + 1, size_x - 1)
        j0, j1 = max(j - 1, 0), min(j + 1, size_y - 1)
        for k in range(size_z):
            k0, k1 = max(k - 1, 0), min(k + 1, size_z - 1)

            # The triple product a . (b x c) of the differences a, b and c along i, j and k.
            volume = np.float32(0)
            for x in range(3):
                y, z = (x + 1) % 3, (x + 2) % 3
                b_y = warp[i, j1, k, y] - warp[i, j0, k, y]
                b_z = warp[i, j1, k, z] - warp[i, j0, k, z]
                c_y = warp[i, j, k1, y] - warp[i, j, k0, y]
                c_z = warp[i, j, k1, z] - warp[i, j, k0, z]
                a_x = warp[i1, j, k, x] - warp[i0, j, k, x]
                volume += a_x * (b_y * c_z - b_z * c_y)

            n_cells_spanned = (i1 - i0) * (j1 - j0) * (k1 - k0)
            out[i, j, k] = volume * scale / np.float32(n_cells_spanned)


@Kernel
def _least_corner_determinants(
    start: int, stop: int, warp: Float4, scale: float, out: Float3
) -> None:
    """Fill ``out`` with the least, over a cell's corners, of ``scale`` times their determinants.

    A corner's determinant is the triple product of the cell's three warped edges that meet there.
    """
    n_cells = np.uint64(out.shape[2])
    one = np.uint64(1)

    # A line of cells lies between four lines of voxels, its rails. Rail ``2 * di + dj`` is at
    # ``i + di, j + dj``. They are copied with z as the last axis, so that the loop over it is fast.
    rails = np.empty((4, 3, out.shape[2] + 1), np.float32)
    for line in range(start, stop):
        i, j = line // out.shape[1], line % out.shape[1]
        for rail in range(4):
            for k in range(n_cells + one):
                for axis in range(3):
                    rails[rail, axis, k] = warp[i + rail // 2, j + rail % 2, k, axis]

        least = out[i, j]
        least[:] = np.inf
        for rail in range(4):
            di, dj = rail // 2, rail % 2
            for k in range(n_cells):
                edge_z = _edge(rails, rail, k, rail, k + one)
                for corner_k in (k, k + one):
                    edge_x = _edge(rails, dj, corner_k, 2 + dj, corner_k)
                    edge_y = _edge(rails, 2 * di, corner_k, 2 * di + 1, corner_k)
                    determinant = scale * _triple_product(edge_x, edge_y, edge_z)
                    least[k] = determinant if determinant < least[k] else least[k]


@inline
def _edge(rails: Float3, from_rail: int, from_k: int, to_rail: int, to_k: int) -> _Vector:
    """Return the vector between two points of ``rails`` (4, 3, Z)."""
    return (
        rails[to_rail, 0, to_k] - rails[from_rail, 0, from_k],
        rails[to_rail, 1, to_k] - rails[from_rail, 1, from_k],
        rails[to_rail, 2, to_k] - rails[from_rail, 2, from_k],
    )


@inline
def _triple_product(a: _Vector, b: _Vector, c: _Vector) -> float:
    """Return a . (b x c), the signed volume that three vectors span."""
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )
