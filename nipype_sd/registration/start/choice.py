"""Choosing between the rotations, if need be by warping from each."""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, unit
from ...geometry.icosphere import at_level
from ..features import SHAPE, Features, Target
from ..rotation import rotate
from ..settings import Settings
from .broad import Coarse, without_kinks
from .likeness import LEVEL, MaskedMaps, likeness
from .search import by_maps, by_shape, distinct, refined

_IMPORTANCE = {"sulc": 1.0, "normal": 1.0, "position": 0.6}
_PLAIN = 0.25  # a lead in likeness that no warp makes up
_MOST_TRIALS = 8
_SMALL_MASK = 0.3  # of the sphere
_SAME = 10  # degrees: warps that end closer than this found the same answer


@dataclass(frozen=True, eq=False)
class Start:
    """A rotation, and a broad warp before it.

    Attributes
    ----------
    broad : (V, 3)
        Where that warp takes a grid's vertices.
    likeness
        Of the two sides, from here.
    lead, rival
        How much less alike they are from the next best start, and its distance in degrees.
    """

    rotation: Array
    broad: Float2
    likeness: float
    lead: float
    rival: float


@dataclass(frozen=True, eq=False)
class CandidateRotations:
    """Distinct rotations (K, 3, 3), the best first, and the likeness that each gives by itself."""

    own: MaskedMaps
    target: MaskedMaps
    rotations: Array
    scores: Array

    @classmethod
    def of(
        cls, subject: Features, target: Features, settings: Settings, *, rough: bool = False
    ) -> "CandidateRotations":
        importance = settings.importance(_IMPORTANCE, subject, target, needed=False)
        if importance.keys() <= {*SHAPE}:
            with_curv = {**_IMPORTANCE, "curv": 1.0}
            importance = settings.importance(with_curv, subject, target, needed=True)
        own, theirs = MaskedMaps.of(subject, importance), MaskedMaps.of(target, importance)
        shaped = "position" in subject and "position" in target
        shapes = (at_level(side["position"], LEVEL - 1) for side in (subject, target))
        suggested = [by_shape(*shapes)] if shaped else []
        # A small mask, or an answer that is not plain, needs the finer grid.
        small = min(own.kept.mean(), theirs.kept.mean()) < _SMALL_MASK
        for sides in [(own.coarser, theirs.coarser), (own, theirs)][int(small) :]:
            proposed = [by_maps(*sides)] if own.flat.size else []
            rotations = refined(*sides, np.concatenate(proposed + suggested), steps=5)
            scores = likeness(*sides, rotate(sides[0].grid.vertices, rotations))
            # The order is coarse, so that of two that found one answer, the maps' own is kept.
            order = np.argsort(-scores.round(2), kind="stable")
            order = order[distinct(rotations[order], _MOST_TRIALS)]
            found = cls(own, theirs, rotations[order], scores[order])
            if found.close == 1 or rough:
                break
        return found

    @property
    def close(self) -> int:
        """How many are so near the best that only a warp can tell."""
        return int((self.scores > self.scores[0] - _PLAIN).sum())

    def polished(self) -> Array:
        """Those rotations, refined on the finer grid."""
        return refined(self.own, self.target, self.rotations[: self.close], steps=10)

    def judge(self, rotations: Array, positions: Array) -> Array:
        """The likeness under each warp: positions on a grid, and then a rotation."""
        pairs = zip(positions, rotations, strict=True)
        points = np.array([rotate(unit(at_level(p, LEVEL)), rotation) for p, rotation in pairs])
        return likeness(self.own, self.target, points)


def find_rotation(subject: Features, target: Target, settings: Settings) -> Array:
    """The start's rotation alone, which is quicker to find."""
    found = CandidateRotations.of(subject, target.described, settings)
    if found.close == 1:
        return found.polished()[0]
    return _choose(found, Coarse.of(subject, target.described, settings)).rotation


def find_start(subject: Features, target: Target, settings: Settings) -> Start:
    """From the subject's sphere to the target's, by the features in use and inside the masks."""
    sides = subject, target.described, settings
    return _choose(CandidateRotations.of(*sides), Coarse.of(*sides))


def _choose(found: CandidateRotations, coarse: Coarse) -> Start:
    rotations = found.polished()
    broad = [coarse.broad(rotation) for rotation in rotations]
    ends = np.array(list(map(coarse.trial, rotations, broad)) if len(broad) > 1 else broad)
    scores = found.judge(rotations, ends)
    if len(rotations) > 1:  # a pattern too fine for the trial's grid is best left as it is
        scores = np.maximum(scores, found.scores[: len(rotations)])
    best = int(scores.argmax())
    places = list(map(rotate, ends, rotations))
    rivals = [
        (float(scores[best] - score), apart)
        for score, place in zip(scores, places, strict=True)
        if (apart := coarse.degrees(place, places[best])) > _SAME
    ]
    lead, rival = min(rivals, default=(np.inf, 0.0))
    return Start(rotations[best], without_kinks(broad[best]), float(scores[best]), lead, rival)
