"""Diffusion tensors: their logarithms, and turning them as the tissue turns."""

import numpy as np

from ...geometry.arrays import Array, as_float

_ROWS, _COLUMNS = np.tril_indices(3)
_SQUARE = [[0, 1, 3], [1, 2, 4], [3, 4, 5]]
_SCALE = as_float(np.where(_ROWS == _COLUMNS, 1, np.sqrt(2)))
_FLOOR = 0.05  # of the usual diffusivity: the eigenvalue that the background is given


def to_matrices(tensors: Array) -> Array:
    return tensors[..., _SQUARE]


def turned(tensors: Array, rotations: Array) -> Array:
    """Tensors (N, 6) as R T R', for rotations (N, 3, 3) or (3, 3)."""
    matrices = rotations @ to_matrices(tensors) @ np.swapaxes(rotations, -1, -2)
    return as_float(matrices[..., _ROWS, _COLUMNS])


def logarithms(tensors: Array) -> Array:
    """Six channels whose Euclidean distance is the tensors' log-Euclidean one. No tissue is 0."""
    out, tissue = np.zeros_like(tensors), tensors[..., [0, 2, 5]].sum(axis=-1) > 0
    values, axes = np.linalg.eigh(to_matrices(tensors[tissue]))
    logs = np.log(np.clip(values / (_FLOOR * np.median(values)), 1, _FLOOR**-2))
    out[tissue] = ((axes * logs[:, None]) @ axes.transpose(0, 2, 1))[:, _ROWS, _COLUMNS] * _SCALE
    return out / np.float32(-np.log(_FLOOR))


def turned_logarithms(channels: Array, rotations: Array) -> Array:
    return turned(channels / _SCALE, rotations) * _SCALE


def rotations_of(jacobians: Array) -> Array:
    """The rotation in each matrix (N, 3, 3), by Newton's iteration: finite-strain reorientation."""
    for _ in range(5):
        cofactors = np.cross(jacobians[:, [1, 2, 0]], jacobians[:, [2, 0, 1]])
        determinants = np.einsum("nx,nx->n", cofactors[:, 0], jacobians[:, 0])[:, None, None]
        jacobians = (jacobians + cofactors / np.where(determinants, determinants, 1)) / 2
    return jacobians


def slopes_at(places: Array, chosen: Array) -> Array:
    """The Jacobian matrices (N, 3, 3) of a map (X, Y, Z, 3), at flat indices."""
    index, flat = np.array(np.unravel_index(chosen, places.shape[:3])), places.reshape(-1, 3)
    columns = []
    for axis, size in enumerate(places.shape[:3]):
        stride = int(np.prod(places.shape[axis + 1 : 3]))
        ahead, behind = 1 * (index[axis] < size - 1), 1 * (index[axis] > 0)
        change = flat[chosen + stride * ahead] - flat[chosen - stride * behind]
        columns.append(change / as_float(ahead + behind)[:, None])
    return np.stack(columns, axis=2)
