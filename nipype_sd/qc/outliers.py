"""Which subjects stand out as worse than the rest."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array

THRESHOLD = 3.5
"""In robust SDs (Iglewicz and Hoaglin's rule)."""

# For each measure: the direction that is bad, and a spread below which differences do not matter.
_MEASURES = {
    "r_sulc": (-1, 0.02),
    "r_curv": (-1, 0.03),
    "distortion": (1, 0.015),
    "dice": (-1, 0.01),
    "boundary_error": (1, 0.2),
}


@dataclass(frozen=True, eq=False)
class Outliers:
    """For each subject, how many robust SDs worse than the median it is, on each measure."""

    scores: Mapping[str, Array]

    @classmethod
    def among(cls, columns: Mapping[str, Array]) -> "Outliers":
        """From a cohort's columns by name. NaN is no evidence either way."""
        scores = {}
        for name, (sign, least) in _MEASURES.items():
            if name in columns and np.isfinite(columns[name]).any():
                deviation = sign * (columns[name] - np.nanmedian(columns[name]))
                spread = max(1.4826 * np.nanmedian(np.abs(deviation)), least)
                scores[name] = np.nan_to_num(deviation / spread, nan=-np.inf)
        return cls(scores)

    @property
    def worst(self) -> Array:
        """Each subject's highest score."""
        return np.max(list(self.scores.values()), axis=0)

    def reasons(self, subject: int) -> list[str]:
        """The measures on which a subject is flagged."""
        return [name for name, scores in self.scores.items() if scores[subject] > THRESHOLD]
