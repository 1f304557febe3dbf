"""Find the subjects that are clearly worse than the rest of their cohort.

A subject's *score* on a measure is how many robust SDs worse than the cohort's median it is. The
robust SD is the median absolute deviation (MAD), scaled to equal the SD of a normal distribution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..geometry.arrays import Array

OUTLIER_THRESHOLD = 3.5
"""The score above which a subject is an outlier, by Iglewicz and Hoaglin's rule."""

_SD_PER_MAD = 1.4826


class OutlierRule(NamedTuple):
    """Which way a measure is bad, and the SD below which its differences do not matter."""

    high_is_bad: bool
    min_sd: float


OutlierRules: TypeAlias = Mapping[str, OutlierRule]
"""The rule of each measure that a subject can be an outlier on."""

SURFACE_RULES = {
    "r_sulc": OutlierRule(high_is_bad=False, min_sd=0.02),
    "r_curv": OutlierRule(high_is_bad=False, min_sd=0.03),
    "distortion": OutlierRule(high_is_bad=True, min_sd=0.015),
    "dice": OutlierRule(high_is_bad=False, min_sd=0.01),
    "boundary_error": OutlierRule(high_is_bad=True, min_sd=0.2),  # mm
}
"""The rules for a hemisphere's measures."""

VOLUME_RULES = {
    "r_image": OutlierRule(high_is_bad=False, min_sd=0.025),
    "brain_overlap": OutlierRule(high_is_bad=False, min_sd=0.015),
    "distortion": OutlierRule(high_is_bad=True, min_sd=0.05),
    "dice": OutlierRule(high_is_bad=False, min_sd=0.03),
    "boundary_error": OutlierRule(high_is_bad=True, min_sd=0.6),  # mm; stray voxels move it much
}
"""The rules for a volume's measures. They are wider, because such outliers get a warning."""


@dataclass(frozen=True, eq=False)
class Outliers:
    """How far each subject of a cohort stands out for the worse.

    Attributes
    ----------
    scores
        By measure, each subject's score (n_subjects,). It is -inf where the value is missing.
    """

    scores: Mapping[str, Array]

    @classmethod
    def among(cls, columns: Mapping[str, Array], rules: OutlierRules = SURFACE_RULES) -> "Outliers":
        """Score a cohort from its table's columns (n_subjects,), where NaN is a missing value."""
        scores = {}
        for measure, rule in rules.items():
            if measure in columns and np.isfinite(columns[measure]).any():
                scores[measure] = _score(columns[measure], rule)
        return cls(scores)

    @property
    def worst(self) -> Array:
        """Each subject's highest score on any measure, of shape (n_subjects,)."""
        return np.max(list(self.scores.values()), axis=0)

    def outlying_measures(self, position: int) -> list[str]:
        """Return the measures on which the subject at this position is an outlier."""
        return [
            measure
            for measure, scores in self.scores.items()
            if scores[position] > OUTLIER_THRESHOLD
        ]


def _score(values: Array, rule: OutlierRule) -> Array:
    """Return how many robust SDs worse than their median the values (n_subjects,) are."""
    deviations = values - np.nanmedian(values)
    if not rule.high_is_bad:
        deviations = -deviations

    robust_sd = _SD_PER_MAD * np.nanmedian(np.abs(deviations))
    scores = deviations / max(robust_sd, rule.min_sd)
    return np.nan_to_num(scores, nan=-np.inf)
