"""Adding up registered brains one at a time, in memory that does not grow with their number."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array, as_float
from .brain import BrainSamples

# Sums are kept in fixed point, as integers that are this many times their value. Integer addition
# is exact, so neither the order of the subjects nor their split into batches changes a bit.
_FIXED_POINT_SCALE = 2.0**20


class Averages(NamedTuple):
    """Means at some points, over the brains whose scans show each. They are 0 where none does.

    Attributes
    ----------
    mean, variance : ndarray
        The intensity's mean and its variance about that.
    probability : ndarray
        The fraction of those subjects that have brain at the point.
    """

    mean: Array
    variance: Array
    probability: Array


@dataclass(eq=False)
class VolumeSums:
    """Sums over registered brains at the same points. They are changed in place.

    Attributes
    ----------
    subjects : int
        The number of brains that were added.
    totals : dict of str to ndarray
        The fixed-point sums at each point: of the ``weight``, and of its products with the
        ``intensity``, with its ``square`` and with being ``inside`` the brain. The ``displacement``
        is there if it was given, and is not weighted.
    """

    subjects: int = 0
    totals: dict[str, Array] = field(default_factory=dict)

    def add_brain(self, samples: BrainSamples, displacement: Array | None = None) -> None:
        """Add one brain's samples, and the ``displacement`` (n_points, 3) of its warp in mm."""
        weighted_intensity = samples.weight * samples.intensity
        terms = {
            "weight": samples.weight,
            "intensity": weighted_intensity,
            "square": weighted_intensity * samples.intensity,
            "inside": samples.weight * samples.inside,
        }
        if displacement is not None:
            terms["displacement"] = displacement

        for name, values in terms.items():
            self._add_term(name, np.rint(values * _FIXED_POINT_SCALE).astype(np.int64))
        self.subjects += 1

    def add_sums(self, other: "VolumeSums") -> None:
        """Add the sums of other brains at the same points."""
        for name, total in other.totals.items():
            self._add_term(name, total)
        self.subjects += other.subjects

    def average(self) -> Averages:
        """Return the means at each point."""
        weight = np.maximum(self.totals["weight"], 1)
        mean = self.totals["intensity"] / weight
        variance = np.maximum(self.totals["square"] / weight - mean**2, 0)
        if self.subjects == 1:
            variance[:] = 0  # and not what rounding leaves
        probability = self.totals["inside"] / weight
        return Averages(as_float(mean), as_float(variance), as_float(probability))

    def mean_displacement(self) -> Array:
        """Return the mean of the warps' displacements (n_points, 3), in mm."""
        return as_float(self.totals["displacement"] / (_FIXED_POINT_SCALE * self.subjects))

    def _add_term(self, name: str, values: Array) -> None:
        """Add fixed-point values to one of the totals."""
        if name in self.totals:
            self.totals[name] += values
        else:
            self.totals[name] = values.astype(np.int64)  # a copy, and wide enough for any cohort
