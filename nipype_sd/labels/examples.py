"""Put subjects on the atlas's grids, in the form in which a classifier compares them.

A subject's geometry is an array of shape (n_vertices, 8), on the working grid. Its columns are
sulcal depth, curvature, and the white surface's normal and position with the head's pose taken out.
A training subject's labels are kept on the next finer grid.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.arrays import Array, as_float
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..registration.features import (
    FEATURE_GRID_LEVEL,
    Features,
    extract_features,
    features_at_level,
    sample_features,
    without_head_pose,
)
from .parcellation import Parcellation

WORKING_LEVEL = 5
"""The level of the working grid, of 10,242 vertices, on which a classifier weighs its evidence."""

# These are the columns of a geometry array.
SULC_COLUMN = 0
CURV_COLUMN = 1
NORMAL_COLUMNS = slice(2, 5)
POSITION_COLUMNS = slice(5, 8)


@dataclass(frozen=True, eq=False)
class SubjectOnAtlas:
    """One registered training subject, resampled onto the atlas's grids.

    Attributes
    ----------
    geometry : ndarray of shape (n_vertices, 8)
        Its geometry, on the working grid.
    labels : Parcellation
        Its labels, on the next finer grid.
    """

    geometry: Array
    labels: Parcellation

    @classmethod
    def from_hemisphere(cls, registered: Hemisphere, labels: Parcellation) -> "SubjectOnAtlas":
        """Resample a hemisphere whose sphere is registered to the atlas, and its labels."""
        if len(labels.index) != len(registered.sulc):
            raise ValueError(f"{len(labels.index)} labels for {len(registered.sulc)} vertices.")

        grid_on_mesh = registered.sphere.locate(icosphere(FEATURE_GRID_LEVEL).vertices)
        labels_on_grid = replace(labels, index=labels.index[grid_on_mesh.nearest()])
        geometry = _features_to_geometry(sample_features(registered, grid_on_mesh))
        return cls(geometry, labels_on_grid)


def extract_geometry(registered: Hemisphere) -> Array:
    """Return the geometry (n_vertices, 8) of a hemisphere that is registered to the atlas."""
    return _features_to_geometry(extract_features(registered))


def _features_to_geometry(features: Features) -> Array:
    """Average features onto the working grid, take out the pose, and stack them as columns."""
    features = without_head_pose(features_at_level(features, WORKING_LEVEL))
    columns = [features[name] for name in ("sulc", "curv", "normal", "position")]

    # The values are rounded as they are stored, so that a classifier behaves the same after saving.
    return as_float(np.column_stack(columns).astype(np.float16))
