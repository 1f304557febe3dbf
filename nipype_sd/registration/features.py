"""Turn a hemisphere into features: the named maps that registration and labelling work on.

Features lie on a grid, which is a subdivided icosahedron, and not on the hemisphere's own mesh.
A grid's level is the number of subdivisions.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array, as_float
from ..geometry.conventions import is_wound_outward
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import find_grid_level, icosphere, resample_to_level
from ..geometry.mesh import vertex_normals
from ..geometry.sphere import Location
from .rotation import fit_rotation, rotate

FEATURE_GRID_LEVEL = 6
"""The level of the grid of features and atlases, which has 40,962 vertices, 1.9 mm apart."""

Features: TypeAlias = Mapping[str, Array]
"""Maps on an icosahedral grid, by name.

``sulc`` and ``curv`` are standardised, and of shape (n_vertices,). ``position`` and ``normal`` are
the white surface's, of shape (n_vertices, 3). They tell the two banks of a sulcus apart, and one
sulcus from the next. A user's own maps are standardised too. ``mask``, if present, is 1 where the
others are valid. Only ``sulc`` is always there.
"""

MASK = "mask"
"""The name of the feature that is 1 where the others are valid."""

SHAPE_FEATURES = ("position", "normal")
"""The features that come from the white surface's shape. Their weight is called ``shape``."""

BUILT_IN = ("sulc", "curv", *SHAPE_FEATURES, MASK, "shape")
"""The names that a user's own map cannot have."""

FULLY_VALID = 0.9999
"""Where an interpolated or blurred mask is above this, no masked vertex went into it."""

_MIN_UNMASKED_FRACTION = 0.02  # of the sphere
_TRIMMED_QUANTILES = (0.005, 0.995)  # values beyond these are clipped before the SD is taken
_MAX_STANDARD_SCORE = 3  # SDs
_N_HANDEDNESS_SAMPLES = 1000  # vertices, at most, on which to check for a mirror image


@dataclass(frozen=True, eq=False)
class Target:
    """What a subject is registered to: another subject's features, or an atlas.

    Attributes
    ----------
    mean : mapping of str to ndarray
        One subject's features, as :func:`extract_features` returns them, or an atlas's mean.
    variance : mapping of str to ndarray, optional
        An atlas's variance of each feature, in the shapes of `mean`. A place counts for less
        where it varies more. None, the default, is for a single subject.
    shape : ndarray of shape (n_vertices, 3), optional
        An atlas's white surface in mm. Its `mean` has that surface only with the proportions taken
        out, or not at all. It serves to find the starting rotation and to judge the result.

    Examples
    --------
    >>> from nipype_sd.io import find_subject
    >>> fixed = find_subject("bids_examples/freesurfer/sub-02", "L").read()
    >>> target = Target(extract_features(fixed))
    >>> target.mean["sulc"].shape
    (40962,)
    """

    mean: Features
    variance: Features | None = None
    shape: Array | None = None

    @cached_property
    def described(self) -> Features:
        """Return the mean in the form of a subject's features.

        Returns
        -------
        features : mapping of str to ndarray
            `mean`, with the position in mm and the normal of the white surface in `shape`.
            If there is no `shape`, this is `mean` itself.
        """
        if self.shape is None:
            return self.mean

        sphere = icosphere(find_grid_level(self.shape)).sphere
        if "normal" in self.mean:
            # An atlas's normals are averaged in the pose of the grid.
            grid_to_shape = fit_rotation(sphere.vertices, subtract_centre(self.shape))
            normal = rotate(self.mean["normal"], grid_to_shape)
        else:
            normal = vertex_normals(self.shape, sphere.faces)

        return {**self.mean, "position": self.shape, "normal": normal}


def extract_features(hemisphere: Hemisphere) -> Features:
    """Sample a hemisphere on the standard grid, as the registration methods take it.

    Maps are standardised on the grid, so the hemisphere's own mesh does not affect the result.

    Parameters
    ----------
    hemisphere : Hemisphere
        The sphere, white surface and maps of one hemisphere.

    Returns
    -------
    features : mapping of str to ndarray
        Maps with one row for each of the grid's 40,962 vertices. ``sulc``, ``curv`` and each of
        ``hemisphere.maps`` have median 0 and SD 1, are clipped at 3, and are 0 where masked.
        ``position`` (in mm) and ``normal`` are the white surface's, with three columns.
        If the hemisphere has a mask, ``mask`` is 1 where the others are valid, and 0 elsewhere.

    Raises
    ------
    InputError
        If one of ``hemisphere.maps`` has a reserved name, the white surface is a mirror image of
        the sphere, or the mask keeps under 2% of the sphere.

    Examples
    --------
    >>> from nipype_sd.io import find_subject
    >>> hemisphere = find_subject("bids_examples/freesurfer/sub-01", "L").read()
    >>> features = extract_features(hemisphere)
    >>> sorted(features)
    ['curv', 'normal', 'position', 'sulc']
    >>> features["position"].shape
    (40962, 3)
    """
    grid_on_mesh = hemisphere.sphere.locate(icosphere(FEATURE_GRID_LEVEL).vertices)
    return sample_features(hemisphere, grid_on_mesh)


def sample_features(hemisphere: Hemisphere, grid_on_mesh: Location) -> Features:
    """Do as :func:`extract_features`, given where a grid's vertices lie on the hemisphere."""
    reserved_names = hemisphere.maps.keys() & BUILT_IN
    if reserved_names:
        raise InputError(f"A map of your own cannot be called {min(reserved_names)}. Rename it.")
    if _white_mirrors_sphere(hemisphere):
        raise InputError("The white surface is a mirror image of its sphere. Give both in RAS.")

    normals = vertex_normals(hemisphere.white, hemisphere.sphere.faces)
    features = {
        "position": grid_on_mesh.interpolate(hemisphere.white),
        "normal": grid_on_mesh.interpolate(normals),
    }

    mask = None
    if hemisphere.mask is not None:
        mask = grid_on_mesh.interpolate(hemisphere.mask) > FULLY_VALID
        if mask.mean() < _MIN_UNMASKED_FRACTION:
            raise InputError(f"A mask keeps only {mask.mean():.0%} of the sphere. Widen it.")
        features[MASK] = as_float(mask)

    maps = {"sulc": hemisphere.sulc, "curv": hemisphere.curv, **hemisphere.maps}
    for name, values in maps.items():
        features[name] = standardise(grid_on_mesh.interpolate(values), mask)
    return features


def _white_mirrors_sphere(hemisphere: Hemisphere) -> bool:
    """Tell whether the white surface is a mirror image of the sphere.

    It is if the linear map that best relates the two is a reflection, and if the triangles, which
    are wound outward on the sphere, are wound inward on the white surface.
    """
    white = hemisphere.white
    sphere = hemisphere.sphere
    stride = len(white) // _N_HANDEDNESS_SAMPLES + 1

    cross_covariance = subtract_centre(white[::stride]).T @ sphere.vertices[::stride]
    is_reflection = np.linalg.det(cross_covariance) < 0
    return is_reflection and not is_wound_outward(white, sphere.faces)


def standardise(values: Array, keep: Array | None = None) -> Array:
    """Scale a map to median 0 and SD 1, and clip it at 3.

    Each column of `values` is standardised on its own. If the boolean mask `keep` is given, the
    statistics are taken where it is True, and the result is 0 elsewhere.
    """
    if values.ndim == 2:
        return np.column_stack([standardise(column, keep) for column in values.T])

    unmasked = values if keep is None else values[keep]
    ordered = np.sort(unmasked)
    median = ordered[len(ordered) // 2]
    low, high = (ordered[int(quantile * len(ordered))] for quantile in _TRIMMED_QUANTILES)

    # Clipping keeps spikes at mesh defects from counting towards the SD.
    sd = np.clip(unmasked, low, high).std()
    if sd == 0:
        sd = unmasked.std() or 1.0

    scores = np.clip((values - median) / sd, -_MAX_STANDARD_SCORE, _MAX_STANDARD_SCORE)
    if keep is not None:
        scores = scores * keep
    return as_float(scores)


def valid_vertices(features: Features) -> Array:
    """Return 1.0 at each vertex where no masked value went into the features, and 0.0 elsewhere."""
    if MASK not in features:
        return np.ones(len(features["sulc"]), np.float32)
    return as_float(features[MASK] > FULLY_VALID)


def count_columns(feature: Array) -> int:
    """Return how many values a feature has at each vertex: 1 for a plain map, 3 for a position."""
    return feature[0].size


def features_at_level(features: Features, level: int) -> Features:
    """Return the features averaged or interpolated onto the grid of another level."""
    return {name: resample_to_level(values, level) for name, values in features.items()}


def without_head_pose(features: Features, reference: Array | None = None) -> Features:
    """Return the features with the head's pose and proportions taken out.

    Positions are moved by the affine map that fits them best to `reference`, of shape
    (n_vertices, 3), and normals by the rotation that does. Only valid vertices count in the fits.
    By default `reference` is the grid itself, which favours no subject.
    """
    if reference is None:
        reference = icosphere(find_grid_level(features["position"])).vertices

    weights = valid_vertices(features)
    position = features["position"] - weighted_centre(features["position"], weights)
    weighted_position = position * weights[:, None]

    # These are the normal equations of the weighted fit of position @ linear_map to reference.
    gram_matrix = (weighted_position.T @ position).astype(float)
    linear_map = np.linalg.pinv(gram_matrix) @ (weighted_position.T @ reference)
    rotation = fit_rotation(weighted_position, reference)

    return {
        **features,
        "position": position @ as_float(linear_map) + weighted_centre(reference, weights),
        "normal": rotate(features["normal"], rotation),
    }


def weighted_centre(points: Array, weights: Array | None = None) -> Array:
    """Return the mean of the rows of `points`, with one weight for each row if they are given."""
    if weights is None:
        weights = np.ones(len(points), points.dtype)
    # A matrix product is ten times faster than NumPy's mean over rows.
    return (weights / max(weights.sum(), 1e-12)) @ points


def subtract_centre(points: Array) -> Array:
    """Return the rows of `points` minus their mean."""
    return points - weighted_centre(points)


def fingerprint(features: Features) -> str:
    """Return a hash of the features' values.

    Sorting subjects by it makes results independent of the order in which they were given.
    """
    digest = hashlib.sha256()
    for name in sorted(features):
        digest.update(as_float(features[name]).data)
    return digest.hexdigest()
