"""Fitting affine maps between sets of points by least squares.

An affine map is a matrix of shape (n_dimensions + 1, n_target_dimensions). It acts from the right
on points in homogeneous coordinates, as in ``append_ones(points) @ affine``.
"""

import numpy as np

from ...geometry.arrays import Array, unit_vectors


def append_ones(points: Array) -> Array:
    """Return points (n_points, n_dimensions) in homogeneous coordinates."""
    return np.column_stack([points, np.ones(len(points))])


def fit_linear_map(source: Array, target: Array, weights: Array) -> Array:
    """Return the matrix A that minimises the weighted squares of ``source @ A - target``.

    There is one weight for each row. The pseudo-inverse allows for source points that lie flat.
    """
    weighted_source = source * weights[:, None]
    normal_matrix = weighted_source.T @ source
    return np.linalg.pinv(normal_matrix, rcond=1e-9) @ (weighted_source.T @ target)


def transform_normals(normals: Array, affine: Array) -> Array:
    """Return normals (n_points, 3) under affine maps (..., 4, 3), with their lengths kept.

    Normals transform by the matrix of cofactors, so a mirroring map turns them inward.
    """
    cofactors = np.cross(affine[..., [1, 2, 0], :], affine[..., [2, 0, 1], :])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return unit_vectors(normals @ cofactors) * lengths
