"""Compute a map's mean, residual mean square and T value over a cohort, vertex by vertex.

Each subject's map is turned into *moments*, which are added up in any batches. So the cohort's
maps need never be in memory together.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array

FOLDING = ("depth", "curvature")
"""The names, among the group maps, of the maps of cortical folding: standardised sulc and curv."""

_LARGEST_T = 1000  # The histogram's outermost bins take all that lies beyond this.
_ROUNDING_ERROR = 1e-12  # A residual under this fraction of the sum of squares counts as 0.


def subject_moments(values: Array) -> Array:
    """Return the count, value and square (3, n_vertices) of one subject's map (n_vertices,).

    All three are 0 where the map is not finite.
    """
    is_finite = np.isfinite(values)
    # With this much precision, how a cohort is split into batches leaves no trace in the results.
    finite_values = np.where(is_finite, values, 0).astype(np.longdouble)
    return np.array([is_finite, finite_values, finite_values**2])


@dataclass(frozen=True, eq=False)
class GroupMaps:
    """A map's statistics over the n subjects that have a value at each vertex.

    Attributes
    ----------
    mean : (n_vertices,)
        The mean. It is NaN where n is 0.
    rms : (n_vertices,)
        The residual mean square, ``sum((value - mean)**2) / (n - 1)``. That is a variance, and not
        a root mean square. It is NaN where n is under 2.
    t : (n_vertices,)
        The mean over its standard error, ``mean / sqrt(rms / n)``. It is NaN unless ``rms > 0``.
    """

    mean: Array
    rms: Array
    t: Array

    @classmethod
    def from_moments(cls, summed_moments: Array) -> "GroupMaps":
        """Compute the statistics from everyone's summed `subject_moments` (3, n_vertices)."""
        n_subjects, total, sum_of_squares = summed_moments

        with np.errstate(divide="ignore", invalid="ignore"):
            mean = total / n_subjects
            residual = sum_of_squares - total * mean
            residual[residual < _ROUNDING_ERROR * sum_of_squares] = 0
            rms = np.where(n_subjects > 1, residual / (n_subjects - 1), np.nan)

            standard_error = np.sqrt(rms / n_subjects)
            t = np.where(rms > 0, mean / standard_error, np.nan)

        return cls(mean.astype(float), rms.astype(float), t.astype(float))

    def histogram(self, areas: Array) -> tuple[Array, Array]:
        """Return a histogram of T in bins of width 1, weighted by vertex ``areas`` (n_vertices,).

        Returns
        -------
        lower_edges : (n_bins,)
            Where each bin starts. Empty bins are left out.
        area_fractions : (n_bins,)
            The fraction in each bin of the area where T is defined.
        """
        has_t = np.isfinite(self.t)
        vertex_edges = np.floor(self.t[has_t]).clip(-_LARGEST_T, _LARGEST_T).astype(int)
        lower_edges, vertex_bins = np.unique(vertex_edges, return_inverse=True)

        bin_areas = np.bincount(vertex_bins, weights=areas[has_t])
        total_area = max(areas[has_t].sum(), 1e-30)  # never 0
        return lower_edges, bin_areas / total_area
