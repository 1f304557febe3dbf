"""How each correction judges a vertex, given the map of scores.

A *score* is t for one tested column, and the square root of F for several. A vertex's *evidence* is
its threshold-free cluster enhancement (TFCE), the area of its cluster, or the size of its score.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ..geometry.arrays import Array
from .clusters import Neighbourhood


class Evidence:
    """The size of each vertex's own score. Subclasses take the vertices round it into account."""

    def of_vertices(self, scores: Array) -> Array:
        """Return the evidence at each vertex."""
        return np.abs(scores)

    def largest(self, scores: Array) -> float:
        """Return the largest evidence at any vertex."""
        return float(self.of_vertices(scores).max())


@dataclass(frozen=True, eq=False)
class ClusterArea(Evidence):
    """The area of each vertex's cluster, among the scores that pass their ``thresholds``."""

    neighbourhood: Neighbourhood
    thresholds: Array

    @classmethod
    def below_p(cls, p: float, neighbourhood: Neighbourhood, n_tested: int, freedom: Array) -> Self:
        """Form clusters below an uncorrected two-sided p, given each vertex's ``freedom``."""
        # A vertex that is not tested scores 0, so any number of degrees of freedom will do for it.
        freedom = np.nan_to_num(freedom, nan=1)
        distinct_freedoms, index_by_vertex = np.unique(freedom, return_inverse=True)
        critical_f = special.fdtri(n_tested, distinct_freedoms, 1 - p)
        return cls(neighbourhood, np.sqrt(critical_f).astype(np.float32)[index_by_vertex])

    def of_vertices(self, scores: Array) -> Array:
        """Return the area of each vertex's cluster, or 0 if it is in none."""
        signs = np.where(np.abs(scores) > self.thresholds, np.sign(scores), 0)
        return self.neighbourhood.cluster_areas(signs)


@dataclass(frozen=True, eq=False)
class Enhancement(Evidence):
    """The TFCE of a test of ``n_tested`` columns, which has ``freedom`` degrees of freedom."""

    neighbourhood: Neighbourhood
    n_tested: int
    freedom: float

    def of_vertices(self, scores: Array) -> Array:
        """Return the TFCE of each vertex."""
        return self.neighbourhood.enhance(self._heights(scores))

    def largest(self, scores: Array) -> float:
        """Return the largest TFCE at any vertex."""
        return self.neighbourhood.largest_enhancement(self._heights(scores))

    def _heights(self, scores: Array) -> Array:
        """Return t as it is, and F as a normal deviate z that is cut off at 0.

        F itself is positive everywhere, and so would join all vertices into one cluster. With
        ``a = 2 / (9 * n_tested)`` and ``b = 2 / (9 * freedom)``, Paulson's formula is::

            z = ((1 - b) * F**(1/3) - (1 - a)) / sqrt(a + b * F**(2/3))
        """
        if self.n_tested == 1:
            return scores

        a = 2 / (9 * self.n_tested)
        b = 2 / (9 * self.freedom)
        cube_root = np.cbrt(scores * scores)
        z = ((1 - b) * cube_root - (1 - a)) / np.sqrt(a + b * cube_root * cube_root)
        return np.maximum(z, 0)
