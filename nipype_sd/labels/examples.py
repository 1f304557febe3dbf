"""Labelled subjects as a classifier keeps them: geometry and labels on the atlas's grid."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.arrays import Array, as_float
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..registration.features import (
    LEVEL,
    Features,
    extract_features,
    features_at,
    posed,
    sample_features,
)
from .parcellation import Parcellation

WORKING_LEVEL = 5
"""The grid on which evidence is weighed. Labels are kept one level finer."""

SULC, CURV, NORMAL, POSITION = 0, 1, slice(2, 5), slice(5, 8)
"""Columns of a geometry array."""


@dataclass(frozen=True, eq=False)
class Example:
    """One registered, labelled subject on the atlas's grid."""

    geometry: Array
    labels: Parcellation

    @classmethod
    def of(cls, registered: Hemisphere, labels: Parcellation) -> "Example":
        """From a hemisphere whose sphere is registered to the atlas, and its own labels."""
        if len(labels.index) != len(registered.sulc):
            raise ValueError(f"{len(labels.index)} labels for {len(registered.sulc)} vertices.")
        grid = registered.sphere.locate(icosphere(LEVEL).vertices)
        on_grid = replace(labels, index=labels.index[grid.nearest()])
        return cls(_stack(sample_features(registered, grid)), on_grid)


def geometry_of(registered: Hemisphere) -> Array:
    """A registered hemisphere's geometry (V, 8) on the working grid."""
    return _stack(extract_features(registered))


def _stack(features: Features) -> Array:
    features = posed(features_at(features, WORKING_LEVEL))
    columns = [features[name] for name in ("sulc", "curv", "normal", "position")]
    # Rounded as it is stored, so that a classifier behaves the same after saving.
    return as_float(np.column_stack(columns).astype(np.float16))
