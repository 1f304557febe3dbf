"""Tell a hemisphere from its mirror image, which no rotation can match."""

from collections.abc import Sequence
from typing import NamedTuple

from ..geometry.icosphere import find_grid_level, icosphere
from ..geometry.sphere import MIRROR
from .features import BUILT_IN, SHAPE_FEATURES, Features
from .rotation import rotate
from .settings import Settings
from .start.choice import find_candidate_rotations
from .start.likeness import correlate_features

# After rotation, depth correlates 0.5 to 0.8 between brains, and under 0.4 if one is mirrored.
_MIN_DEPTH_CORRELATION = 0.45
# A mirror image must beat the likeness of the hemisphere as it was given by this much.
_LIKENESS_MARGIN = 0.2


class _RotatedFit(NamedTuple):
    """How well two hemispheres agree after the best rotation.

    Attributes
    ----------
    depth_correlation : float
        The correlation of sulcal depth.
    likeness : float
        The score of all their features together, which :mod:`.start.likeness` defines.
    """

    depth_correlation: float
    likeness: float


def mirror_features(features: Features) -> Features:
    """Return the features of the hemisphere's mirror image, with left and right swapped."""
    opposite_vertex = icosphere(find_grid_level(features["sulc"])).mirror

    mirror_image = {}
    for name, values in features.items():
        mirror_image[name] = values[opposite_vertex]
        if name in SHAPE_FEATURES:
            mirror_image[name] = mirror_image[name] * MIRROR
    return mirror_image


def is_mirrored(subject: Features, references: Sequence[Features]) -> bool | None:
    """Tell whether the subject is a mirror image of the references.

    Return False if it is like one of them as it is, True if its mirror image is clearly more like
    one, and None if neither holds. The user's own maps are not compared.
    """
    subject = {name: values for name, values in subject.items() if name in BUILT_IN}

    unmirrored_likeness = 0.0
    for reference in references:
        fit = _fit_by_rotation(subject, reference)
        if fit.depth_correlation > _MIN_DEPTH_CORRELATION:
            return False
        unmirrored_likeness = max(unmirrored_likeness, fit.likeness)

    mirror_image = mirror_features(subject)
    likeness_to_beat = unmirrored_likeness + _LIKENESS_MARGIN
    for reference in references:
        fit = _fit_by_rotation(mirror_image, reference)
        if fit.depth_correlation > _MIN_DEPTH_CORRELATION and fit.likeness > likeness_to_beat:
            return True
    return None


def _fit_by_rotation(subject: Features, reference: Features) -> _RotatedFit:
    """Rotate the subject roughly onto the reference, and measure how well the two then agree."""
    candidates = find_candidate_rotations(subject, reference, Settings(), rough=True)
    points = rotate(candidates.subject.grid.vertices, candidates.rotations[:1])

    by_feature, _ = correlate_features(candidates.subject, candidates.target, points)
    depth_correlation = by_feature[0, 0]  # sulcal depth is the first feature
    return _RotatedFit(depth_correlation, candidates.likeness[0])
