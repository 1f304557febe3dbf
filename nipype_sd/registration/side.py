"""Telling a hemisphere from its mirror image, which no rotation can match."""

from collections.abc import Sequence

from ..geometry.icosphere import icosphere, level_of
from ..geometry.sphere import MIRROR
from .features import BUILT_IN, SHAPE, Features
from .rotation import rotate
from .settings import Settings
from .start.choice import CandidateRotations
from .start.likeness import correlations

# After rotation, depth correlates 0.5 to 0.8 between brains, and under 0.4 if one is mirrored.
_ALIKE = 0.45
_MARGIN = 0.2  # in likeness


def mirrored(features: Features) -> Features:
    """The features of the hemisphere's mirror image."""
    twins = icosphere(level_of(features["sulc"])).mirror
    return {name: m[twins] * (MIRROR if name in SHAPE else 1) for name, m in features.items()}


def is_mirrored(subject: Features, references: Sequence[Features]) -> bool | None:
    """Whether the subject is a mirror image of the references; None if it is like none."""
    subject, straight = {name: m for name, m in subject.items() if name in BUILT_IN}, 0.0
    for reference in references:
        depth, likeness = _fit(subject, reference)
        if depth > _ALIKE:
            return False
        straight = max(straight, likeness)
    fits = (_fit(mirrored(subject), reference) for reference in references)
    return any(depth > _ALIKE and fit > straight + _MARGIN for depth, fit in fits) or None


def _fit(subject: Features, reference: Features) -> tuple[float, float]:
    """The correlation of depth, and the likeness, after the best rotation."""
    found = CandidateRotations.of(subject, reference, Settings(), rough=True)
    points = rotate(found.own.grid.vertices, found.rotations[:1])
    return correlations(found.own, found.target, points)[0][0, 0], found.scores[0]
