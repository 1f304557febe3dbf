"""Points in three dimensions: listing a grid's voxels, and moving points by affine matrices.

Points are float32 arrays of shape (n_points, 3). In voxel coordinates, each voxel's centre is at
its index.
"""

import numpy as np

from ...geometry.arrays import Array, Float1, Float2, as_float
from ...geometry.jit import Kernel
from .smoothing import blur as blur  # the benchmarks import it from here


def voxel_coordinates(shape: tuple[int, ...], matrix: Array | None = None) -> Float2:
    """Return every voxel's index (n_voxels, 3) in C order, under a 4-by-4 ``matrix`` if given."""
    if matrix is None:
        matrix = np.eye(4)
    n_lines = shape[0] * shape[1]
    coordinates = np.empty((n_lines, 3 * shape[2]), np.float32)
    _transform_voxels.over(n_lines, as_float(matrix), shape[1], coordinates)
    return coordinates.reshape(-1, 3)


@Kernel
def _transform_voxels(start: int, stop: int, matrix: Float2, size_y: int, out: Float2) -> None:
    """Fill ``out`` with the voxels' indices under an affine ``matrix``.

    Each row of ``out`` is one line of voxels along z, with three coordinates for each voxel.
    """
    for line in range(start, stop):
        i, j = np.float32(line // size_y), np.float32(line % size_y)
        for axis in range(3):
            line_origin = matrix[axis, 0] * i + matrix[axis, 1] * j + matrix[axis, 3]
            for k in range(out.shape[1] // 3):
                out[line, 3 * k + axis] = line_origin + matrix[axis, 2] * np.float32(k)


def make_affine(linear: Array, shift: Array) -> Array:
    """Return the 4-by-4 matrix that applies a linear map (3, 3) and then a shift (3,)."""
    matrix = np.eye(4)
    matrix[:3, :3] = linear
    matrix[:3, 3] = shift
    return matrix


def fit_affine_to_points(points: Array, places: Array) -> Array:
    """Return the 4-by-4 matrix that takes points (n_points, 3) closest to their places."""
    design_matrix = np.column_stack([points, np.ones(len(points))])
    coefficients = np.linalg.lstsq(design_matrix, places)[0]
    return make_affine(coefficients[:3].T, coefficients[3])


def apply_affine(matrix: Array, points: Array) -> Float2:
    """Return points (n_points, 3) under a 4-by-4 affine matrix."""
    moved = np.empty((len(points), 3), np.float32)
    # The compiled loop rounds its last few points otherwise, so it must not be split over threads.
    _transform_points(0, len(moved), as_float(matrix), as_float(points), moved)
    return moved


@Kernel
def _transform_points(start: int, stop: int, matrix: Float2, points: Float2, out: Float2) -> None:
    """Fill ``out`` with the ``points`` under an affine ``matrix``."""
    if not points.shape[1] == out.shape[1] == 3:
        raise ValueError("Points must have three columns.")
    for n in range(start, stop):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for i in range(3):
            out[n, i] = matrix[i, 0] * x + matrix[i, 1] * y + matrix[i, 2] * z + matrix[i, 3]


def inside_grid(shape: tuple[int, ...], points: Float2) -> Float1:
    """Return 1 for each point that lies in some voxel of a grid, and 0 for the others.

    The points (n_points, 3) are in that grid's voxel coordinates.
    """
    flags = np.empty(len(points), np.float32)
    _flag_inside.over(len(flags), points, as_float(shape[:3]), flags)
    return flags


@Kernel
def _flag_inside(start: int, stop: int, points: Float2, shape: Float1, out: Float1) -> None:
    """Fill ``out`` with 1 where a point is in a voxel of a grid of that ``shape``, else with 0."""
    for n in range(start, stop):
        is_inside = True
        for axis in range(3):
            is_inside &= (points[n, axis] >= -0.5) & (points[n, axis] < shape[axis] - 0.5)
        out[n] = is_inside


def find_box(mask: Array) -> tuple[Array, Array]:
    """Return the lowest and the highest index (3,) along each axis at which a mask is True."""
    in_plane = np.asarray(mask.any(axis=0))
    profiles = [mask.any(axis=(1, 2)), in_plane.any(axis=1), in_plane.any(axis=0)]
    occupied = [np.flatnonzero(profile) for profile in profiles]
    return np.array([axis[0] for axis in occupied]), np.array([axis[-1] for axis in occupied])


def rms_radius(points: Array) -> np.floating:
    """Return the points' root mean square distance from their centre, in their own precision."""
    return np.sqrt(points.var(axis=0).sum())
