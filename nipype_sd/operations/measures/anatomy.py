"""Sum up what a group needs of its subjects' anatomy.

*Anatomy* is vertex area, sulcal depth and curvature. Its *moments* are each map's count, sum and
sum of squares at every vertex. A subject's *signature* is a sample of its curvature, which shows up
one brain under two names. None of these depends on the measures.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ...evaluation.group_maps import FOLDING, subject_moments
from ...geometry.arrays import Array
from ...geometry.hemisphere import Hemisphere
from ...io.stored import scratch
from ...io.stored.derivatives import WHITE_AREA
from ...io.stored.summary import Summary
from ...registration.features import standardise
from .read import set_masked_to_nan

SIGNATURES_KEY = ""
"""The name of the one array in a file of signatures. That array has a row for each subject."""


def list_anatomy(hemisphere: Hemisphere, areas: Array) -> dict[str, Array]:
    """Return the vertex areas, and standardised sulcal depth and curvature, by name."""
    depth_name, curvature_name = FOLDING
    mask = hemisphere.mask
    return {
        WHITE_AREA: areas,
        depth_name: set_masked_to_nan(standardise(hemisphere.sulc, mask), mask),
        curvature_name: set_masked_to_nan(standardise(hemisphere.curv, mask), mask),
    }


class AnatomySums:
    """A batch's moments on each mesh and its signatures, as far as subjects have been added."""

    def __init__(self) -> None:
        """Start with no subject."""
        self._moments: dict[str, dict[str, Array]] = defaultdict(dict)
        self._signatures: list[Array] = []

    @property
    def mesh_keys(self) -> list[str]:
        """The keys under which the subjects' summaries have their anatomy on each mesh."""
        return list(self._moments)

    def add(self, summary: Summary) -> None:
        """Add a subject's anatomy on each mesh, and its signature."""
        self._signatures.append(summary.signature)
        for mesh_key, anatomy in summary.anatomy.items():
            moments = self._moments[mesh_key]
            for name, values in anatomy.items():
                moments[name] = moments.get(name, 0) + subject_moments(values)

    def write_moments(self, path: Path, mesh_key: str) -> Path:
        """Write the moments on one mesh."""
        return scratch.write_arrays(path, self._moments[mesh_key])

    def write_signatures(self, path: Path) -> Path:
        """Write the signatures, in the order of the subjects."""
        return scratch.write_arrays(path, {SIGNATURES_KEY: np.array(self._signatures)})
