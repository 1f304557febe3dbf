"""Rotation matrices."""

import numpy as np

from ..geometry.arrays import Array, as_float


def about(vector: Array) -> Array:
    """The rotation matrices (..., 3, 3) about vectors (..., 3), by their length in radians."""
    angle = np.linalg.norm(vector, axis=-1)[..., None, None]
    x, y, z = np.moveaxis(vector, -1, 0)
    cross = np.stack([0 * x, -z, y, z, 0 * x, -x, -y, x, 0 * x], axis=-1)
    cross = cross.reshape(*vector.shape[:-1], 3, 3) / np.maximum(angle, 1e-30)
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def nearest_rotation(matrix: Array) -> Array:
    """The rotations closest to matrices (..., 3, 3)."""
    left, _, right = np.linalg.svd(matrix.astype(float))
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def fit_rotation(source: Array, target: Array) -> Array:
    """The rotation R that brings ``source @ R.T`` closest to ``target``."""
    return nearest_rotation(target.T.astype(float) @ source.astype(float))


def rotate(points: Array, rotation: Array) -> Array:
    """Points (N, 3) turned by a rotation matrix, or by each of K (K, N, 3), in float32."""
    return as_float(points) @ as_float(np.swapaxes(rotation, -1, -2))


def degrees_apart(first: Array, second: Array) -> Array:
    """The angle of the turn from one rotation (..., 3, 3) to the other."""
    return np.degrees(np.arccos(((np.sum(first * second, axis=(-2, -1)) - 1) / 2).clip(-1, 1)))
