"""Make, fit, apply and compare 3-by-3 rotation matrices."""

import numpy as np

from ..geometry.arrays import Array, as_float


def from_rotation_vectors(vector: Array) -> Array:
    """Return the rotation matrices (..., 3, 3) for rotation vectors (..., 3).

    A vector's direction is the axis, and its length is the angle in radians. By Rodrigues'
    formula, ``R = I + sin(angle) K + (1 - cos(angle)) K K``, where the matrix K takes the cross
    product with the unit axis.
    """
    angle = np.linalg.norm(vector, axis=-1)[..., None, None]

    x, y, z = np.moveaxis(vector, -1, 0)
    zero = 0 * x
    entries = np.stack([zero, -z, y, z, zero, -x, -y, x, zero], axis=-1)
    cross = entries.reshape(*vector.shape[:-1], 3, 3) / np.maximum(angle, 1e-30)

    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def nearest_rotation(matrix: Array) -> Array:
    """Return the rotation that is closest to each matrix (..., 3, 3), by its SVD."""
    u, _, vt = np.linalg.svd(matrix.astype(float))

    # Where the product would be a reflection, reverse the axis of the least singular value.
    handedness = np.sign(np.linalg.det(u @ vt))
    u[..., 2] *= handedness[..., None]
    return u @ vt


def fit_rotation(source: Array, target: Array) -> Array:
    """Return the rotation about the origin that brings points (n_points, 3) closest to others.

    The result R minimises the sum of squares of ``source @ R.T - target``.
    """
    return nearest_rotation(target.T.astype(float) @ source.astype(float))


def rotate(points: Array, rotation: Array) -> Array:
    """Return points (n_points, 3) turned by a rotation matrix, in float32.

    A stack of rotations (n_rotations, 3, 3) gives a result of shape (n_rotations, n_points, 3).
    """
    return as_float(points) @ as_float(np.swapaxes(rotation, -1, -2))


def degrees_apart(first: Array, second: Array) -> Array:
    """Return the angle, in degrees, of the turn from one rotation (..., 3, 3) to another."""
    trace = np.sum(first * second, axis=(-2, -1))  # of first.T @ second
    cosine = (trace - 1) / 2
    return np.degrees(np.arccos(cosine.clip(-1, 1)))
