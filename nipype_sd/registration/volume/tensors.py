"""Diffusion tensors: their logarithms, and turning them as the tissue turns.

A tensor is stored as six components on an array's last axis, in the order xx, xy, yy, xz, yz, zz.
"""

import numpy as np

from ...geometry.arrays import Array, as_float

DIAGONAL = [0, 2, 5]
"""The components xx, yy and zz."""

_ROWS, _COLUMNS = np.tril_indices(3)  # where each component is in the matrix
_COMPONENT_AT = [[0, 1, 3], [1, 2, 4], [3, 4, 5]]  # which component is at each place in the matrix
# With these weights, the Euclidean norm of the components is the Frobenius norm of the matrix.
_NORM_WEIGHTS = as_float(np.where(_ROWS == _COLUMNS, 1, np.sqrt(2)))
_BACKGROUND_DIFFUSIVITY = 0.05  # the background's eigenvalue, as a fraction of the median one
_N_NEWTON_STEPS = 5


def to_matrices(tensors: Array) -> Array:
    """Return tensors (..., 6) as symmetric matrices (..., 3, 3)."""
    return tensors[..., _COMPONENT_AT]


def rotate_tensors(tensors: Array, rotations: Array) -> Array:
    """Return R T R' for tensors T (n, 6) and rotations R, of shape (n, 3, 3) or (3, 3)."""
    matrices = rotations @ to_matrices(tensors) @ rotations.mT
    return as_float(matrices[..., _ROWS, _COLUMNS])


def log_tensors(tensors: Array) -> Array:
    """Return six channels whose Euclidean distance is the tensors' log-Euclidean distance.

    The logarithms are shifted and scaled so that the background is 0, and an eigenvalue of the
    median size is 1. Eigenvalues are clipped so as to give values from 0 to 2.
    """
    channels = np.zeros_like(tensors)
    is_tissue = tensors[..., DIAGONAL].sum(axis=-1) > 0
    eigenvalues, eigenvectors = np.linalg.eigh(to_matrices(tensors[is_tissue]))

    background = _BACKGROUND_DIFFUSIVITY * np.median(eigenvalues)
    log_eigenvalues = np.log(np.clip(eigenvalues / background, 1, _BACKGROUND_DIFFUSIVITY**-2))
    channels[is_tissue] = _compose_tensors(log_eigenvalues, eigenvectors) * _NORM_WEIGHTS
    return channels / np.float32(-np.log(_BACKGROUND_DIFFUSIVITY))


def _compose_tensors(eigenvalues: Array, eigenvectors: Array) -> Array:
    """Return the tensors (n, 6) that have these eigenvalues (n, 3) and eigenvectors (n, 3, 3)."""
    matrices = (eigenvectors * eigenvalues[:, None]) @ eigenvectors.mT
    return matrices[:, _ROWS, _COLUMNS]


def rotate_log_tensors(channels: Array, rotations: Array) -> Array:
    """Rotate the result of :func:`log_tensors` by rotations of shape (n, 3, 3) or (3, 3)."""
    return rotate_tensors(channels / _NORM_WEIGHTS, rotations) * _NORM_WEIGHTS


def extract_rotations(jacobians: Array) -> Array:
    """Return the rotation in the polar decomposition of each matrix (n, 3, 3).

    Turning tensors by it is the finite-strain reorientation. It is found by Newton's iteration,
    which replaces a matrix by the mean of itself and its inverse transpose.
    """
    matrices = jacobians
    for _ in range(_N_NEWTON_STEPS):
        cofactors = np.cross(matrices[:, [1, 2, 0]], matrices[:, [2, 0, 1]])
        determinants = np.einsum("nx,nx->n", cofactors[:, 0], matrices[:, 0])
        determinants[determinants == 0] = 1
        matrices = (matrices + cofactors / determinants[:, None, None]) / 2
    return matrices


def jacobian_matrices(field: Array, flat_indices: Array) -> Array:
    """Return the Jacobian matrices (n, 3, 3) of a map (X, Y, Z, 3) at some of its voxels.

    They are central differences by the voxel index, and one-sided differences at the grid's edge.
    """
    shape = field.shape[:3]
    strides = (shape[1] * shape[2], shape[2], 1)
    indices = np.unravel_index(flat_indices, shape)
    points = field.reshape(-1, 3)

    columns = []
    for axis in range(3):
        steps_ahead = np.where(indices[axis] < shape[axis] - 1, 1, 0)
        steps_behind = np.where(indices[axis] > 0, 1, 0)
        change = points[flat_indices + strides[axis] * steps_ahead]
        change -= points[flat_indices - strides[axis] * steps_behind]
        columns.append(change / as_float(steps_ahead + steps_behind)[:, None])
    return np.stack(columns, axis=2)
