"""Refine rotations of the subject's sphere onto the target's, by Gauss-Newton steps.

The steps raise the correlation of the scalar maps (all features but the white surface's position
and normal) inside both masks. They do so by lowering the squared difference of the maps' z-scores.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, unit_vectors
from ...geometry.tangent import gradient_weights
from ..rotation import from_rotation_vectors, nearest_rotation, rotate
from .likeness import MASK_RIM_POWER, MaskedMaps

_SETTLED_STEP = 0.01  # grid spacings; a rotation takes no more steps after a shorter one
_MIN_CORRELATION = 0.5  # so a poor correlation at most doubles the length of a step
_DAMPING = 1e-3  # is added to the Hessian's diagonal, so that it can always be inverted


@dataclass(frozen=True, eq=False)
class _SubjectSamples:
    """The subject's scalar maps and their slopes, at the vertices that are clear of its mask's rim.

    Attributes
    ----------
    points : ndarray of shape (n_points, 3)
        Those vertices, as unit vectors.
    weights : ndarray of shape (n_points,)
        The fraction of each that is unmasked.
    maps : ndarray of shape (n_maps, n_points)
        The maps' values.
    slopes : ndarray of shape (n_maps, n_points, 3)
        How fast each value changes as the point turns about x, y and z.
    slope_products : ndarray of shape (n_maps, n_points, 9)
        The outer product of each slope with itself, flattened.
    importance : ndarray of shape (n_maps, 1, 1)
        How much each map counts. It adds up to 1.
    """

    points: Array
    weights: Array
    maps: Array
    slopes: Array
    slope_products: Array
    importance: Array


def refine_rotations(
    subject: MaskedMaps, target: MaskedMaps, rotations: Array, max_steps: int
) -> Array:
    """Return the rotations (n_rotations, 3, 3), each after up to `max_steps` Gauss-Newton steps.

    With no scalar map in use, they are returned as they are.
    """
    if subject.n_scalar_maps == 0:
        return rotations

    samples = _sample_subject(subject)
    if len(samples.points) == 0:
        return nearest_rotation(rotations)

    spacing = subject.grid.spacing
    rotations = rotations.copy()
    unsettled = np.arange(len(rotations))
    for _ in range(max_steps):
        step = _solve_for_step(samples, target, rotations[unsettled])

        # No step may be longer than one spacing of the grid.
        angle = np.linalg.norm(step, axis=1)
        step = unit_vectors(step) * np.minimum(angle, spacing)[:, None]
        rotations[unsettled] = rotations[unsettled] @ from_rotation_vectors(step)

        unsettled = unsettled[angle > _SETTLED_STEP * spacing]
        if len(unsettled) == 0:
            break

    return nearest_rotation(rotations)


def _sample_subject(subject: MaskedMaps) -> _SubjectSamples:
    """Gather all that the steps need of the subject, which is the same for every rotation."""
    grid = subject.grid
    maps = subject.scalar_maps
    n_maps = subject.n_scalar_maps

    neighbour_differences = (maps[grid.ring] - maps[:, None]).swapaxes(1, 2)
    gradients = neighbour_differences @ gradient_weights(grid.level) @ grid.frames
    slopes = np.cross(grid.vertices[:, None], gradients).swapaxes(0, 1)

    # A gradient is of no use next to a vertex that is wholly masked.
    has_unmasked_neighbours = subject.kept[grid.ring].min(axis=1) > 0
    usable = np.flatnonzero((subject.kept != 0) & has_unmasked_neighbours)
    slopes = slopes[:, usable]

    importance = subject.importance[:n_maps]
    return _SubjectSamples(
        points=grid.vertices[usable],
        weights=subject.kept[usable],
        maps=maps[usable].T,
        slopes=slopes,
        slope_products=np.einsum("cvx,cvy->cvxy", slopes, slopes).reshape(n_maps, -1, 9),
        importance=importance[:, None, None] / importance.sum(),
    )


def _solve_for_step(samples: _SubjectSamples, target: MaskedMaps, rotations: Array) -> Array:
    """Return each rotation's Gauss-Newton step, as a rotation vector (n_rotations, 3) in radians.

    The maps within are of shape (n_maps, n_rotations, n_points).
    """
    warped_target = target.sample(rotate(samples.points, rotations))
    weights = samples.weights * warped_target[..., -1] ** MASK_RIM_POWER
    weights /= weights.sum(axis=1, keepdims=True) + 1e-9

    target_maps = np.moveaxis(warped_target[..., : len(samples.maps)], 2, 0)
    subject_z, subject_sd = _z_scores_and_sd(samples.maps[:, None], weights)
    target_z, _ = _z_scores_and_sd(target_maps, weights)

    # The slopes are of the raw maps. Dividing by the SD makes them those of the z-scores.
    residual = weights * (subject_z - target_z)
    force_by_map = samples.importance / subject_sd * (residual @ samples.slopes)
    force = force_by_map.sum(axis=0)

    # Only the part of the gradient that both maps have pulls. Scaling the Hessian by their
    # correlation lengthens the step to make up for that.
    correlation = _weighted_mean(subject_z * target_z, weights).clip(_MIN_CORRELATION)
    mean_products = weights @ samples.slope_products
    hessian_by_map = samples.importance / subject_sd**2 * correlation * mean_products
    hessian = hessian_by_map.sum(axis=0).reshape(-1, 3, 3) + _DAMPING * np.eye(3)

    return np.linalg.solve(hessian, force[..., None])[..., 0]


def _z_scores_and_sd(maps: Array, weights: Array) -> tuple[Array, Array]:
    """Scale maps to a weighted mean of 0 and SD of 1 along the last axis, and return the SD too."""
    deviations = maps - _weighted_mean(maps, weights)
    sd = np.sqrt(_weighted_mean(deviations**2, weights)) + 1e-6
    return deviations / sd, sd


def _weighted_mean(values: Array, weights: Array) -> Array:
    """Return the mean along the last axis, which is kept, for weights that add up to 1 along it."""
    return (weights * values).sum(axis=-1, keepdims=True)
