"""Weigh the teachers jointly, by how well each is aligned with the subject over a wide area.

This is the rule of joint label fusion (Wang et al. 2013): teachers that differ from the subject in
the same places are expected to make the same mistakes, and so share one weight. It is applied to
*cells* of several voxels, since which teacher's folds match the subject's changes slowly.
"""

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...registration.volume.interpolation import sample
from ...registration.volume.smoothing import blur

_CELL_SIDE = 4  # working voxels; it is two halvings
_WINDOW_SD = 1.2  # cells
_RIDGE = np.float32(0.1)  # it is added to the diagonal of a matrix whose diagonal is about 1
_LEAST_WEIGHT = np.float32(0.01)  # so that a teacher whose patch fits far best still has a say


def weigh_jointly(image: Array, teacher_images: Array, voxels: Array) -> Float2:
    """Return each teacher's weight (n_voxels, n_teachers) at some voxels (n_voxels, 3).

    `image` (X, Y, Z) and `teacher_images` (n_teachers, X, Y, Z) are bytes.
    """
    n_teachers = len(teacher_images)
    errors = np.stack([_list_errors_by_cell(image, teacher) for teacher in teacher_images], axis=3)
    cells_shape = errors.shape[:3]
    products = (errors @ errors.mT).reshape(*cells_shape, -1)
    shared_errors = blur(products, _WINDOW_SD).reshape(*cells_shape, n_teachers, n_teachers)

    weights = np.empty((*cells_shape, n_teachers), np.float32)
    for i, matrices in enumerate(shared_errors):  # a slice at a time, to save memory
        weights[i] = solve_weights(matrices)

    positions = (as_float(voxels) - (_CELL_SIDE - 1) / 2) / _CELL_SIDE
    return sample(weights, positions) + _LEAST_WEIGHT


def solve_weights(shared_errors: Array) -> Array:
    """Return weights (..., n_teachers) that sum to 1, from the mean products of each two's errors.

    `shared_errors` has shape (..., n_teachers, n_teachers).
    """
    n_teachers = shared_errors.shape[-1]
    mean_error = np.einsum("...ii", shared_errors) / n_teachers
    matrices = (shared_errors / (mean_error[..., None, None] + 1e-3)) ** 2
    matrices += _RIDGE * np.eye(n_teachers, dtype=np.float32)

    weights = np.linalg.solve(matrices, np.ones((n_teachers, 1), np.float32))[..., 0]
    weights = np.maximum(weights, 0)
    return weights / weights.sum(axis=-1, keepdims=True)


def _list_errors_by_cell(image: Array, teacher_image: Array) -> Array:
    """Return a teacher's absolute error in each eighth of each cell, in shape (X, Y, Z, 8).

    There are at least two cells along each axis, so that they can be interpolated.
    """
    n_cells = [max(-(-size // _CELL_SIDE), 2) for size in image.shape]
    difference = np.zeros([_CELL_SIDE * n for n in n_cells], np.int16)
    in_image = tuple(slice(size) for size in image.shape)
    np.subtract(image, teacher_image, out=difference[in_image], dtype=np.int16)

    # Summing before the sign is dropped averages out the noise.
    difference = difference[::2] + difference[1::2]
    difference = difference[:, ::2] + difference[:, 1::2]
    difference = difference[:, :, ::2] + difference[:, :, 1::2]

    by_cell = np.abs(difference).reshape(n_cells[0], 2, n_cells[1], 2, n_cells[2], 2)
    return as_float(by_cell.transpose(0, 2, 4, 1, 3, 5)).reshape(*n_cells, 8)
