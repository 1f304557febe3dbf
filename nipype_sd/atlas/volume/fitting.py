"""Registering one brain in one round, and telling whether it is fit to be averaged.

A brain's *agreement* says how alike it and the draft are after the affine fit alone: 1 if equal,
and about 0 if unrelated. The demons could bend even a wrong image into some likeness.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Array
from ...registration.volume.affine import AffineFit, fit_affine_at_any_size, refine_affine
from ...registration.volume.algorithm import VolumeDemons, fit_velocity
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.lattice import apply_affine, fit_affine_to_points
from ...registration.volume.levels import ROUND_LEVELS
from ...registration.volume.transform import Transform
from .brain import Brain
from .draft import Draft
from .likeness import is_like

FIRST_DETAILED_ROUND = 2
"""The first round whose warps are fine enough for a last registration to go on from."""

_VELOCITY_MARGIN = 4  # coarse voxels

_MIN_FRACTION_OF_USUAL = 0.5  # of the agreement
# A higher usual agreement is that of one person's scans, which another's need not come near.
_MAX_USUAL_AGREEMENT = 0.7
_MAX_SCALE = 2.0  # along any axis, either way
_MAX_STRETCH = 1.7  # of one axis over another

# A brain may have this fraction of its tissue where hardly anyone else has any. A skull is more.
_MAX_OVERHANG = 0.2
_MIN_PROBABILITY = 0.01
_N_OVERHANG_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class RoundFit:
    """One brain's registration in one round.

    Attributes
    ----------
    transform : Transform
        The map from the draft that it was registered to, into the brain's scanner space.
    agreement : float
        The agreement after the latest affine fit.
    is_sound : bool
        Whether the brain is averaged. One that is not has only an affine matrix.
    """

    transform: Transform
    agreement: float
    is_sound: bool


def is_sound_fit(matrix: Array, agreement: float, usual_agreement: float) -> bool:
    """Return whether an affine fit agrees about as well as is usual, at a plausible size."""
    scales = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if scales.max() > _MAX_SCALE or scales.min() < 1 / _MAX_SCALE:
        return False
    if scales.max() > _MAX_STRETCH * scales.min():
        return False
    return bool(agreement >= _MIN_FRACTION_OF_USUAL * min(usual_agreement, _MAX_USUAL_AGREEMENT))


def belongs_in_draft(brain: Brain, draft: Draft, fit: AffineFit) -> bool:
    """Return whether a brain fits a draft, and has both its contrast and its parts."""
    if not is_sound_fit(fit.matrix, fit.agreement, draft.usual_agreement):
        return False
    if _measure_overhang(brain, draft, fit.matrix) > _MAX_OVERHANG:
        return False
    return is_like(brain, draft.majority_target, fit.matrix)


def fit_to_draft(
    brain: Brain, draft: Draft, previous: RoundFit | None, method: VolumeDemons
) -> RoundFit:
    """Register a coarse brain to a draft, going on from its fit in the ``previous`` round.

    The affine matrix is fitted in rounds 0 and 1, so a brain has two chances to be found sound.
    """
    start = None
    if previous is None or draft.number == 0:
        fit = _fit_affine(brain, draft, previous)
        is_sound = belongs_in_draft(brain, draft, fit)
        if previous is None or not is_sound:
            return RoundFit(_as_transform(fit.matrix), fit.agreement, is_sound)
    elif previous.is_sound:
        start = carry_to_draft(previous.transform, draft)
        fit = AffineFit(start.affine, previous.agreement)
    else:
        return previous

    levels = ROUND_LEVELS[min(draft.number, len(ROUND_LEVELS) - 1)][method.metric]
    images = brain.paired_with(draft.target, fit.matrix, method.metric)
    transform = fit_velocity(method, images, fit.matrix, levels, start, _VELOCITY_MARGIN)
    return RoundFit(transform, fit.agreement, is_sound=True)


def _fit_affine(brain: Brain, draft: Draft, previous: RoundFit | None) -> AffineFit:
    """Refine a sound fit of the affine round, or else search all poses."""
    if previous is None or not previous.is_sound:
        return fit_affine_at_any_size(brain.image, draft.target)
    return refine_affine(brain.image, draft.target, _fit_affine_to_warp(previous.transform, draft))


def _fit_affine_to_warp(transform: Transform, draft: Draft) -> Array:
    """Return the matrix (4, 4) from a draft to a brain that is closest to the brain's last warp."""
    points = draft.brain_points.astype(float)
    places = transform.to_moving(draft.in_previous(points))
    return fit_affine_to_points(points, places)


def carry_to_draft(transform: Transform, draft: Draft) -> Transform:
    """Return a warp from the draft before as one from this draft, to first order in their gap."""
    grid = transform.space
    points = grid.points()
    moves = (draft.in_previous(points) - points) / np.float32(grid.spacing[0])
    return replace(transform, velocity=transform.velocity + moves.reshape(*grid.shape, 3))


def _measure_overhang(brain: Brain, draft: Draft, matrix: Array) -> float:
    """Return the fraction of a brain's tissue that lies where the draft's brains have none."""
    _, points = brain.image.tissue(_N_OVERHANG_POINTS)
    probability = Volume(draft.probability, draft.grid.affine)
    places = apply_affine(np.linalg.inv(matrix), points)
    return float(np.mean(probability.at(places) < _MIN_PROBABILITY))


def _as_transform(matrix: Array) -> Transform:
    """Return an affine matrix (4, 4) as a transform that has no velocity."""
    grid = VoxelGrid((2, 2, 2), np.eye(4))
    return Transform(matrix, grid, np.zeros((*grid.shape, 3), np.float32))
