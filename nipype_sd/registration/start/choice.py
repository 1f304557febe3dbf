"""Choose the start of a registration: a rotation, and the broad (very smooth) warp before it.

1. Rotations are proposed from the maps and from the white surfaces' shapes.
2. Each is refined and then ranked by its likeness, a score of how alike the subject and the target
   are under it (see :mod:`.likeness`).
3. Usually one is far ahead. If not, a quick trial registration is run from each of the leaders,
   and the best is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, unit_vectors
from ...geometry.icosphere import resample_to_level
from ..features import SHAPE_FEATURES, Features, Target
from ..rotation import rotate
from ..settings import Settings
from .broad import CoarsePair, refine_broad_warp
from .likeness import LIKENESS_GRID_LEVEL, MaskedMaps, score_likeness
from .refine import refine_rotations
from .search import pick_distinct_rotations, propose_from_maps, propose_from_shapes

_IMPORTANCE = {"sulc": 1.0, "normal": 1.0, "position": 0.6}
_IMPORTANCE_WITH_CURVATURE = {**_IMPORTANCE, "curv": 1.0}

_DECISIVE_LEAD = 0.25  # a lead in likeness that no warp makes up
_MAX_CANDIDATES = 8
_SMALL_MASK_FRACTION = 0.3  # of the sphere
_SAME_ANSWER_DEGREES = 10  # two trials that end closer than this found the same answer

# These are numbers of Gauss-Newton steps: for every proposal, and then for the contenders.
_N_STEPS_BEFORE_RANKING = 5
_N_STEPS_AFTER_RANKING = 10


@dataclass(frozen=True, eq=False)
class Start:
    """The alignment that a registration starts from: a broad warp, and then a rotation.

    Attributes
    ----------
    rotation : ndarray of shape (3, 3)
        Takes the subject's sphere, after the broad warp, onto the target's.
    broad_warp : ndarray of shape (n_vertices, 3)
        The unit vector to which that very smooth warp takes each vertex of a grid.
    likeness : float
        How alike the subject and the target are from this start.
    lead : float
        How much lower the likeness is from the next best start that gives another answer.
        It is infinite if no other came close.
    rival : float
        How far away that other answer is, in degrees, or 0 if there is none.
    """

    rotation: Array
    broad_warp: Float2
    likeness: float
    lead: float
    rival: float


@dataclass(frozen=True, eq=False)
class CandidateRotations:
    """Distinct rotations that might take the subject onto the target, the best first.

    Attributes
    ----------
    subject, target : MaskedMaps
        The features in use, on the finer of the two grids on which rotations are searched for.
    rotations : ndarray of shape (n_candidates, 3, 3)
        The candidates.
    likeness : ndarray of shape (n_candidates,)
        How alike the subject and the target are under each rotation, with no warp.
    """

    subject: MaskedMaps
    target: MaskedMaps
    rotations: Array
    likeness: Array

    @property
    def n_contenders(self) -> int:
        """Count the best candidate and those so near it that only a warp can tell them apart."""
        return int(np.count_nonzero(self.likeness > self.likeness[0] - _DECISIVE_LEAD))

    def refine_contenders(self) -> Array:
        """Return the contenders' rotations (n_contenders, 3, 3), refined on the finer grid."""
        contenders = self.rotations[: self.n_contenders]
        return refine_rotations(self.subject, self.target, contenders, _N_STEPS_AFTER_RANKING)

    def score_warps(self, rotations: Array, warps: Sequence[Array]) -> Array:
        """Return the likeness under each warp, given as positions on a grid, and its rotation."""
        points_in_target = []
        for positions, rotation in zip(warps, rotations, strict=True):
            refined_positions = unit_vectors(resample_to_level(positions, LIKENESS_GRID_LEVEL))
            points_in_target.append(rotate(refined_positions, rotation))
        return score_likeness(self.subject, self.target, np.array(points_in_target))


def find_start(subject: Features, target: Target, settings: Settings) -> Start:
    """Find the start from the subject's sphere to the target's.

    Only the features that `settings` leaves in use count, and only inside both masks.
    """
    candidates = find_candidate_rotations(subject, target.described, settings)
    coarse_pair = CoarsePair.from_features(subject, target.described, settings)
    return _choose_start(candidates, coarse_pair)


def find_rotation(subject: Features, target: Target, settings: Settings) -> Array:
    """Return only the rotation (3, 3) of :func:`find_start`, which is usually quicker to find."""
    candidates = find_candidate_rotations(subject, target.described, settings)
    if candidates.n_contenders == 1:
        return candidates.refine_contenders()[0]

    coarse_pair = CoarsePair.from_features(subject, target.described, settings)
    return _choose_start(candidates, coarse_pair).rotation


def find_candidate_rotations(
    subject: Features, target: Features, settings: Settings, *, rough: bool = False
) -> CandidateRotations:
    """Propose rotations from the subject to the target, and rank them.

    The search runs on a coarse grid. If that gives no clear winner, it is repeated on a finer one,
    unless `rough` is True. A small mask goes straight to the finer grid.
    """
    importance = _choose_features(subject, target, settings)
    subject_maps = MaskedMaps.from_features(subject, importance)
    target_maps = MaskedMaps.from_features(target, importance)

    shape_proposals = None
    if "position" in subject and "position" in target:
        shape_proposals = propose_from_shapes(subject["position"], target["position"])

    has_small_mask = min(subject_maps.kept.mean(), target_maps.kept.mean()) < _SMALL_MASK_FRACTION
    if not has_small_mask:
        rotations, likeness = _rank_rotations(
            subject_maps.coarsen(), target_maps.coarsen(), shape_proposals
        )
        candidates = CandidateRotations(subject_maps, target_maps, rotations, likeness)
        if rough or candidates.n_contenders == 1:
            return candidates

    rotations, likeness = _rank_rotations(subject_maps, target_maps, shape_proposals)
    return CandidateRotations(subject_maps, target_maps, rotations, likeness)


def _choose_features(subject: Features, target: Features, settings: Settings) -> dict[str, float]:
    """Return the features that rank the rotations, with their importance.

    Curvature is used only if there is no other map besides the white surface's shape.
    """
    importance = settings.importance(_IMPORTANCE, subject, target, needed=False)
    if all(name in SHAPE_FEATURES for name in importance):
        return settings.importance(_IMPORTANCE_WITH_CURVATURE, subject, target, needed=True)
    return importance


def _rank_rotations(
    subject: MaskedMaps, target: MaskedMaps, shape_proposals: Array | None
) -> tuple[Array, Array]:
    """Search on one grid, and return the best distinct rotations and their likeness, best first."""
    proposals = []
    if subject.n_scalar_maps > 0:
        proposals.append(propose_from_maps(subject, target))
    if shape_proposals is not None:
        proposals.append(shape_proposals)

    rotations = np.concatenate(proposals)
    rotations = refine_rotations(subject, target, rotations, _N_STEPS_BEFORE_RANKING)
    likeness = score_likeness(subject, target, rotate(subject.grid.vertices, rotations))

    # The scores are rounded, so that of two proposals that found one answer, the maps' is kept.
    order = np.argsort(-likeness.round(2), kind="stable")
    order = order[pick_distinct_rotations(rotations[order], _MAX_CANDIDATES)]
    return rotations[order], likeness[order]


def _choose_start(candidates: CandidateRotations, coarse_pair: CoarsePair) -> Start:
    """Find a broad warp for each contender, and keep the one that leads to the best likeness."""
    rotations = candidates.refine_contenders()
    broad_warps = [coarse_pair.find_broad_warp(rotation) for rotation in rotations]

    if len(rotations) == 1:
        trial_warps = broad_warps
        likeness = candidates.score_warps(rotations, trial_warps)
    else:
        trial_warps = []
        for rotation, broad_warp in zip(rotations, broad_warps, strict=True):
            trial_warps.append(coarse_pair.run_trial(rotation, broad_warp))
        # A pattern that is too fine for the trial's grid does best with no warp at all.
        unwarped_likeness = candidates.likeness[: len(rotations)]
        likeness = np.maximum(candidates.score_warps(rotations, trial_warps), unwarped_likeness)

    best = int(likeness.argmax())
    best_points = rotate(trial_warps[best], rotations[best])

    # A rival is a contender whose trial ends far from the best one's. The closest in likeness is
    # reported, as a measure of how sure the choice is.
    rivals = []
    for trial_warp, rotation, score in zip(trial_warps, rotations, likeness, strict=True):
        degrees_away = coarse_pair.mean_degrees_apart(rotate(trial_warp, rotation), best_points)
        if degrees_away > _SAME_ANSWER_DEGREES:
            rivals.append((float(likeness[best] - score), degrees_away))
    lead, rival_degrees = min(rivals, default=(np.inf, 0.0))

    return Start(
        rotation=rotations[best],
        broad_warp=refine_broad_warp(broad_warps[best]),
        likeness=float(likeness[best]),
        lead=lead,
        rival=rival_degrees,
    )
