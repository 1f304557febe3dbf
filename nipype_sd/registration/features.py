"""What registration and labelling see of a hemisphere: a few named maps on one grid."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array, as_float
from ..geometry.conventions import encloses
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
A user's own maps are standardised too. ``mask``, if present, is 1 where the others are valid.
Only ``sulc`` is always there.
"""

MASK = "mask"
SHAPE = ("position", "normal")
BUILT_IN = ("sulc", "curv", *SHAPE, MASK, "shape")
"""Names that a user's own map cannot have."""

_LEAST_KEPT = 0.02


@dataclass(frozen=True, eq=False)
class Target:
    """What a subject is registered to: another's features, or an atlas's mean and variance.

    ``shape`` (V, 3) is an atlas's white surface in mm, since its ``mean`` has that with the
    proportions taken out, or not at all. It serves to find the start and to judge the result.
    """

    mean: Features
    variance: Features | None = None
    shape: Array | None = None

    @cached_property
    def described(self) -> Features:
        """The mean as a subject's features are: with a true position and normal, where known."""
        if self.shape is None:
            return self.mean
        grid = icosphere(level_of(self.shape)).sphere
        if "normal" in self.mean:
            normal = rotate(self.mean["normal"], fit_rotation(grid.vertices, centred(self.shape)))
        else:
            normal = vertex_normals(self.shape, grid.faces)
        return {**self.mean, "position": self.shape, "normal": normal}


def valid(features: Features) -> Array:
    """1 where no masked value went into the features, else 0; shape (V,)."""
    if MASK not in features:
        return np.ones(len(features["sulc"]), np.float32)
    return as_float(features[MASK] > 0.9999)


def standardise(values: Array, keep: Array | None = None) -> Array:
    """Median 0 and SD 1, clipped at 3, from the kept values; the others become 0.

    Spikes at mesh defects do not count towards the SD. Columns are standardised each on its own.
    """
    if values.ndim == 2:
        return np.column_stack([standardise(column, keep) for column in values.T])
    kept = values if keep is None else values[keep]
    ordered = np.sort(kept)
    low, median, high = (ordered[int(share * len(kept))] for share in (0.005, 0.5, 0.995))
    spread = np.clip(kept, low, high).std() or kept.std() or 1.0
    standard = np.clip((values - median) / spread, -3, 3)
    return as_float(standard if keep is None else standard * keep)


def extract_features(hemisphere: Hemisphere) -> Features:
    """Sample a hemisphere on the grid. Statistics are taken there, so its mesh does not matter."""
    return sample_features(hemisphere, hemisphere.sphere.locate(icosphere(LEVEL).vertices))


def sample_features(hemisphere: Hemisphere, grid: Location) -> Features:
    """As :func:`extract_features`, given where the grid's vertices lie on the hemisphere."""
    if taken := hemisphere.maps.keys() & BUILT_IN:
        raise InputError(f"A map of your own cannot be called {min(taken)}. Rename it.")
    white, sphere = hemisphere.white, hemisphere.sphere
    step = len(white) // 1000 + 1
    if np.linalg.det(centred(white[::step]).T @ sphere.vertices[::step]) < 0 and not encloses(
        white, sphere.faces
    ):
        raise InputError("The white surface is a mirror image of its sphere. Give both in RAS.")
    features = {
        "position": grid.interpolate(hemisphere.white),
        "normal": grid.interpolate(vertex_normals(hemisphere.white, hemisphere.sphere.faces)),
    }
    keep = None
    if hemisphere.mask is not None:
        keep = grid.interpolate(hemisphere.mask) > 0.9999
        if keep.mean() < _LEAST_KEPT:
            raise InputError(f"A mask keeps only {keep.mean():.0%} of the sphere. Widen it.")
        features[MASK] = as_float(keep)
    maps = {"sulc": hemisphere.sulc, "curv": hemisphere.curv, **hemisphere.maps}
    return features | {name: standardise(grid.interpolate(m), keep) for name, m in maps.items()}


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
    weights = valid(features)
    position = features["position"] - centre(features["position"], weights)
    counted = position * weights[:, None]
    affine = np.linalg.pinv((counted.T @ position).astype(float)) @ (counted.T @ like)
    return {
        **features,
        "position": position @ as_float(affine) + centre(like, weights),
        "normal": rotate(features["normal"], fit_rotation(counted, like)),
    }


def centre(points: Array, weights: Array | None = None) -> Array:
    """The mean row. As a product, it is ten times faster than numpy's mean over rows."""
    if weights is None:
        weights = np.ones(len(points), points.dtype)
    return (weights / max(weights.sum(), 1e-12)) @ points


def centred(points: Array) -> Array:
    """The rows less their mean."""
    return points - centre(points)


def fingerprint(features: Features) -> str:
    """A hash of the content. Sorting subjects by it makes results independent of their order."""
    digest = hashlib.sha256()
    for name in sorted(features):
        digest.update(as_float(features[name]).data)
    return digest.hexdigest()
