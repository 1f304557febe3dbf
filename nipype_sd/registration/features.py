"""What registration and labelling see of a hemisphere: a few named maps on one grid."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..geometry.arrays import Array, as_float
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import at_level, icosphere, level_of
from ..geometry.mesh import vertex_normals
from ..geometry.sphere import Location
from .rotation import fit_rotation, rotate

LEVEL = 6
"""The grid of features and atlases: 40,962 vertices, 1.9 mm apart."""

Features: TypeAlias = Mapping[str, Array]
"""Maps on an icosahedral grid, by name.

``sulc`` and ``curv`` are standardised, shape (V,). ``position`` and ``normal`` are the white
surface's, shape (V, 3). They tell the two banks of a sulcus apart, and one sulcus from the next.
"""


@dataclass(frozen=True, eq=False)
class Target:
    """What a subject is registered to: another's features, or an atlas's mean and variance."""

    mean: Features
    variance: Features | None = None


def standardise(values: Array) -> Array:
    """Median 0 and SD 1, clipped at 3. Spikes at mesh defects do not count towards the SD."""
    ordered = np.sort(values)
    low, median, high = (ordered[int(share * len(values))] for share in (0.005, 0.5, 0.995))
    spread = np.clip(values, low, high).std() or values.std() or 1.0
    return as_float(np.clip((values - median) / spread, -3, 3))


def extract_features(hemisphere: Hemisphere) -> Features:
    """Sample a hemisphere on the grid. Statistics are taken there, so its mesh does not matter."""
    return sample_features(hemisphere, hemisphere.sphere.locate(icosphere(LEVEL).vertices))


def sample_features(hemisphere: Hemisphere, grid: Location) -> Features:
    """As :func:`extract_features`, given where the grid's vertices lie on the hemisphere."""
    return {
        "sulc": standardise(grid.interpolate(hemisphere.sulc)),
        "curv": standardise(grid.interpolate(hemisphere.curv)),
        "position": grid.interpolate(hemisphere.white),
        "normal": grid.interpolate(vertex_normals(hemisphere.white, hemisphere.sphere.faces)),
    }


def features_at(features: Features, level: int) -> Features:
    """The features on another grid."""
    return {name: at_level(values, level) for name, values in features.items()}


def posed(features: Features, like: Array | None = None) -> Features:
    """The features with the head's pose and proportions taken out.

    Positions get the affine map that fits them best to ``like`` (V, 3), and normals the best
    rotation. By default ``like`` is the grid itself, which favours no subject.
    """
    if like is None:
        like = icosphere(level_of(features["position"])).vertices
    position = centred(features["position"])
    spread = (position.T @ position).astype(float)
    affine = np.linalg.pinv(spread) @ (position.T @ like)
    return {
        **features,
        "position": position @ as_float(affine) + centre(like),
        "normal": rotate(features["normal"], fit_rotation(position, like)),
    }


def centre(points: Array) -> Array:
    """The mean row. As a product, it is ten times faster than numpy's mean over rows."""
    return np.full(len(points), 1 / len(points), points.dtype) @ points


def centred(points: Array) -> Array:
    """The rows less their mean."""
    return points - centre(points)


def fingerprint(features: Features) -> str:
    """A hash of the content. Sorting subjects by it makes results independent of their order."""
    digest = hashlib.sha256()
    for name in sorted(features):
        digest.update(as_float(features[name]).data)
    return digest.hexdigest()
