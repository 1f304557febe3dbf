"""Vertex by vertex over a cohort: the average, residual mean square and T value of a map."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array

FOLDING = ("depth", "curvature")
"""The names, in the group maps, of standardised sulc and curv."""

_LARGEST_T = 1000


def moments(values: Array) -> Array:
    """One subject's count, value and square (3, V), to be added to the others'. NaN counts 0."""
    known = np.isfinite(values)
    # Wide, so that how a cohort is split into batches leaves no trace in the results.
    counted = np.where(known, values, 0).astype(np.longdouble)
    return np.array([known, counted, counted**2])


@dataclass(frozen=True, eq=False)
class GroupMaps:
    """Each of shape (V,), and NaN where too few subjects have a value or none differs."""

    mean: Array
    rms: Array
    t: Array

    @classmethod
    def of(cls, summed_moments: Array) -> "GroupMaps":
        count, total, squares = summed_moments
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = total / count
            residual = squares - total * mean
            residual[residual < 1e-12 * squares] = 0  # rounding
            rms = np.where(count > 1, residual / (count - 1), np.nan)
            t = np.where(rms > 0, mean / np.sqrt(rms / count), np.nan)
        return cls(*(values.astype(float) for values in (mean, rms, t)))

    def histogram(self, areas: Array) -> tuple[Array, Array]:
        """The lower edges of bins of T one wide, and the share of the area in each."""
        known = np.isfinite(self.t)
        bins, index = np.unique(
            np.floor(self.t[known]).clip(-_LARGEST_T, _LARGEST_T).astype(int), return_inverse=True
        )
        return bins, np.bincount(index, areas[known]) / max(areas[known].sum(), 1e-30)
