"""Sum up what a group needs of its subjects' anatomy, and what no subject gets a file of.

*Anatomy* is vertex area, sulcal depth and curvature. Its *moments* are each map's count, sum and
sum of squares at every vertex. A subject's *signature* is a sample of its curvature, which shows up
one brain under two names. None of these depends on the measures.
"""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...evaluation.group_maps import FOLDING, subject_moments
from ...geometry.arrays import Array
from ...geometry.hemisphere import Hemisphere
from ...geometry.resampling import Resampler
from ...io.spaces import Space
from ...io.stored import scratch
from ...io.stored.derivatives import WHITE_AREA
from ...qc.identity import curvature_signature
from ...registration.features import standardise
from .read import set_masked_to_nan
from .resample import resample_maps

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
        self._moments: dict[Space | None, dict[str, Array]] = defaultdict(dict)
        self._signatures: list[Array] = []

    def add_maps(
        self, space: Space | None, anatomy: Mapping[str, Array], resampler: Resampler
    ) -> None:
        """Add a subject's maps from `list_anatomy`, which ``resampler`` takes to a space's mesh."""
        moments = self._moments[space]
        for name, values in resample_maps(anatomy, [WHITE_AREA], resampler).items():
            moments[name] = moments.get(name, 0) + subject_moments(values)

    def add_signature(self, registered: Hemisphere) -> None:
        """Add the signature of a subject on its registered sphere."""
        self._signatures.append(curvature_signature(registered))

    def write_moments(self, path: Path, space: Space | None) -> Path:
        """Write the moments on a space's mesh, or with None on the atlas's."""
        return scratch.write_arrays(path, self._moments[space])

    def write_signatures(self, path: Path) -> Path:
        """Write the signatures, in the order of the subjects."""
        return scratch.write_arrays(path, {SIGNATURES_KEY: np.array(self._signatures)})
