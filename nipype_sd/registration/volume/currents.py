"""Comparing bundles as currents, by smoothing them onto a grid.

A *current* represents curves by their tangent vectors, each at its own place. A *measure* does the
same for points that are not joined, with a scalar weight in place of the vector. The inner product
of two under a Gaussian kernel is a sum over all pairs of their elements. Here it is evaluated as
the dot product of two smooth fields on one small grid.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array, Float4, unit_vectors
from .interpolation import sample
from .smoothing import blur

_SMOOTHING_SD = 1.2  # voxels
_SPLATTING_VARIANCE = 1 / 6  # that of sharing a weight between two voxels, in voxels squared

KERNEL_VARIANCE = 2 * (_SMOOTHING_SD**2 + _SPLATTING_VARIANCE)
"""The variance, in voxels squared, of the kernel that the product of two fields amounts to."""

_MAX_VOXELS = 2e6  # within the currents' bounding box; larger voxels are used if need be
_MARGIN = 4  # voxels
_MIN_DENSITY = 1e-3  # as a fraction of the greatest; it is added to a density before dividing


class Current(NamedTuple):
    """A current or a measure.

    Attributes
    ----------
    centres : ndarray of shape (n_elements, 3)
        Where each element is.
    weights : ndarray of shape (n_elements, 3) or (n_elements, 1)
        Each element's tangent vector, or for a measure its weight.
    extent : ndarray of shape (n_points, 3)
        The points that it was made from, which a grid must hold.
    """

    centres: Array
    weights: Array
    extent: Array


class CurrentFields(NamedTuple):
    """Two currents as smooth fields (X, Y, Z, n_components), with their grid's origin and voxel."""

    first: Float4
    second: Float4
    origin: Array
    voxel_size: float


def currents_on_grid(first: Current, second: Current, min_voxel_size: float) -> CurrentFields:
    """Return two currents as smooth fields on one grid that holds them both."""
    points = np.concatenate([first.extent, second.extent])
    box_sides = np.ptp(points, axis=0)
    voxel_size = max(min_voxel_size, float(np.prod(box_sides) / _MAX_VOXELS) ** (1 / 3))
    origin = points.min(axis=0) - _MARGIN * voxel_size
    shape = tuple((box_sides / voxel_size).astype(int) + 2 * _MARGIN + 2)

    first_field = _splat_and_smooth((first.centres - origin) / voxel_size, first.weights, shape)
    second_field = _splat_and_smooth((second.centres - origin) / voxel_size, second.weights, shape)
    return CurrentFields(first_field, second_field, origin, voxel_size)


def _splat_and_smooth(indices: Array, weights: Array, shape: tuple[int, ...]) -> Float4:
    """Share each row of ``weights`` among the eight voxels round its point, and smooth the sum.

    ``indices`` (n_elements, 3) holds the points in voxel coordinates.
    """
    lower_voxels, fractions = np.divmod(indices, 1)
    field = np.zeros((np.prod(shape), weights.shape[1]))
    for corner in product((0, 1), repeat=3):
        flat_indices = np.ravel_multi_index(tuple((lower_voxels + corner).astype(int).T), shape)
        trilinear_weights = np.where(corner, fractions, 1 - fractions).prod(axis=1)
        np.add.at(field, flat_indices, trilinear_weights[:, None] * weights)
    return blur(field.reshape(*shape, -1), _SMOOTHING_SD)


def find_current_moves(
    fixed: Current, moving: Current, min_voxel_size: float
) -> tuple[Array, Array]:
    """Return both currents' centres (n, 3), and at each the move (n, 3) from fixed to moving.

    The move is the gradient of the currents' squared distance, scaled so that a lone streamline
    would move all the way.
    """
    fields = currents_on_grid(fixed, moving, min_voxel_size)
    centres = np.concatenate([fixed.centres, moving.centres])
    tangents = unit_vectors(np.concatenate([fixed.weights, moving.weights]))

    # After a second smoothing, each field is its current convolved with the whole kernel.
    fixed_field = blur(fields.first, _SMOOTHING_SD)
    moving_field = blur(fields.second, _SMOOTHING_SD)
    gradient = np.stack(np.gradient(moving_field - fixed_field, axis=(0, 1, 2)), axis=3)
    density = np.linalg.norm(fixed_field, axis=3) + np.linalg.norm(moving_field, axis=3)

    # The gradient and the density are sampled together, as channels of one image.
    channels = np.concatenate([gradient.reshape(*density.shape, -1), density[..., None]], axis=3)
    sampled = sample(channels, (centres - fields.origin) / fields.voxel_size)
    slopes = sampled[:, :-1].reshape(len(centres), 3, -1)  # by axis, then by component
    local_density = sampled[:, -1:] + _MIN_DENSITY * density.max() + 1e-30

    moves = np.einsum("nxc,nc->nx", slopes, tangents)
    if tangents.shape[1] == 3:  # sliding a streamline along itself changes nothing
        moves -= np.einsum("nx,nxc->nc", tangents, slopes)
    return centres, moves * fields.voxel_size * KERNEL_VARIANCE / local_density
