"""Averaging registered subjects into an atlas, one subject at a time.

A subject's features are its maps on an icosahedral grid, by name: sulcal depth, curvature, the
white surface's position and normal, and any of the user's own. `AtlasSums` adds them up over
subjects, and turns the totals into an `Atlas`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..geometry.arrays import Array, as_float, unit_vectors
from ..geometry.conventions import is_sphere
from ..geometry.icosphere import IcosphereGrid, find_grid_level, icosphere, resample_to_level
from ..geometry.sphere import MIRROR
from ..registration.features import (
    FEATURE_GRID_LEVEL,
    MASK,
    Features,
    Target,
    subtract_centre,
    valid_vertices,
    without_head_pose,
)
from ..registration.rotation import fit_rotation, rotate
from ..registration.side import mirror_features
from ..registration.warp import Warp

# Sums are kept in fixed point, as integers that are this many times their value. Integer addition
# is exact, so neither the order of the subjects nor their split between workers can change a bit
# of the atlas.
_FIXED_POINT_SCALE = 2.0**24

# The level of the grid on which the subjects' warps are averaged.
_MEAN_WARP_LEVEL = 5


@dataclass(frozen=True, eq=False)
class Atlas:
    """A cohort's mean and variance on an icosahedral grid, to which subjects are registered.

    Make one with `build_atlas`, or read one with `nipype_sd.io.read_atlas`.

    Attributes
    ----------
    target : Target
        The mean and variance of each feature. Pass this to a method's ``register``.
    shape : ndarray of shape (n_vertices, 3)
        The mean white surface, in mm. For a template that has no surface, it is a sphere.
    subjects : int
        The number of subjects that were averaged.
    symmetric : bool, default False
        Whether the other hemisphere's atlas is this one's mirror image.
    """

    target: Target
    shape: Array
    subjects: int
    symmetric: bool = False

    def __post_init__(self) -> None:
        """Give the target the mean white surface, unless that is only a sphere."""
        anatomical_shape = None if is_sphere(self.shape) else self.shape
        object.__setattr__(self, "target", replace(self.target, shape=anatomical_shape))

    def mirrored(self) -> "Atlas":
        """Return the mirror image, with left and right swapped.

        Returns
        -------
        atlas : Atlas
            An atlas for the other hemisphere, on the same grid.
        """
        mirror_vertices = self._grid.mirror
        variance = self.target.variance
        if variance:
            variance = {name: values[mirror_vertices] for name, values in variance.items()}

        target = Target(mirror_features(self.target.mean), variance)
        return replace(self, target=target, shape=self.shape[mirror_vertices] * MIRROR)

    @property
    def vertices(self) -> Array:
        """The vertices of the atlas's unit sphere, as a new array of shape (n_vertices, 3)."""
        return self._grid.vertices.copy()

    @property
    def faces(self) -> Array:
        """The triangles of the sphere and of `shape`, as a new array of shape (n_faces, 3)."""
        return self._grid.sphere.faces.astype(np.int32)

    @property
    def _grid(self) -> IcosphereGrid:
        """The icosahedral grid that the atlas is on."""
        return icosphere(find_grid_level(self.shape))


@dataclass(frozen=True, eq=False)
class AtlasSums:
    """Sums over registered subjects, which take the same memory however many there are.

    ``Sums()`` is empty, `from_subject` gives one subject's terms, and ``+`` combines two.

    Attributes
    ----------
    subjects : int
        The number of subjects that were added.
    totals : mapping of str to ndarray
        Fixed-point sums at each vertex of the atlas, under these keys:

        - ``count``: 1 for each subject that is not masked there.
        - ``sum/NAME`` and ``squares/NAME``: a feature and its square, over those subjects.
        - ``shape``: the white surface, centred and rotated to lie like the grid.
        - ``origin``: the point of the subject's own sphere that is warped to the vertex, with the
          warp's overall rotation taken out. This one is on a coarser grid.
    """

    subjects: int = 0
    totals: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def from_subject(cls, subject: Features, warp: Warp) -> "AtlasSums":
        """Return the terms of one subject, given the warp from its sphere to the atlas's."""
        coarse_grid = icosphere(_MEAN_WARP_LEVEL)
        grid = icosphere(FEATURE_GRID_LEVEL)

        # Sample the subject's features at the points that the warp takes to the atlas's vertices.
        origins = warp.inverse()(coarse_grid.vertices)
        location = grid.sphere.locate(unit_vectors(resample_to_level(origins, FEATURE_GRID_LEVEL)))
        features = {name: location.interpolate(values) for name, values in subject.items()}

        white = subtract_centre(features["position"])
        unmasked = valid_vertices(features)
        terms = {
            "count": unmasked,
            "shape": rotate(white, fit_rotation(white, grid.vertices)),
            "origin": rotate(origins, fit_rotation(origins, coarse_grid.vertices)),
        }
        for name, values in without_head_pose(features).items():
            if name != MASK:
                unmasked_values = (values.T * unmasked).T  # A feature may be (V,) or (V, K).
                terms[f"sum/{name}"] = unmasked_values
                terms[f"squares/{name}"] = unmasked_values * values

        totals = {key: _to_fixed_point(values) for key, values in terms.items()}
        return cls(subjects=1, totals=totals)

    def __add__(self, other: "AtlasSums") -> "AtlasSums":
        """Return the sums over the subjects of both."""
        if self.subjects == 0:
            return other
        if other.subjects == 0:
            return self

        totals = {key: total + other.totals[key] for key, total in self.totals.items()}
        return AtlasSums(self.subjects + other.subjects, totals)

    def atlas(self) -> Atlas:
        """Return the mean and variance, moved so that the subjects' mean warp is the identity.

        An atlas of one subject has no variance.
        """
        if self.subjects == 0:
            raise ValueError("An atlas needs at least one subject.")
        divisor = _FIXED_POINT_SCALE * self.subjects
        averages = {key: total / divisor for key, total in self.totals.items()}

        # Interpolating at these points takes the mean warp out of a map.
        grid = icosphere(FEATURE_GRID_LEVEL)
        mean_warp_to_subjects = Warp.from_positions(unit_vectors(averages["origin"]))
        recentring = grid.sphere.locate(mean_warp_to_subjects.inverse()(grid.vertices))

        mean = {}
        variance = {}
        has_data = averages["count"] > 0
        if not has_data.all():  # Somewhere, every subject is masked.
            mean[MASK] = recentring.interpolate(has_data)

        fraction_unmasked = np.maximum(averages["count"], 1e-9)
        for name in self._feature_names():
            feature_mean = (averages[f"sum/{name}"].T / fraction_unmasked).T
            mean_square = (averages[f"squares/{name}"].T / fraction_unmasked).T
            mean[name] = recentring.interpolate(feature_mean)
            variance[name] = np.maximum(recentring.interpolate(mean_square - feature_mean**2), 0)

        target = Target(mean, variance if self.subjects > 1 else None)
        mean_white = as_float(recentring.interpolate(averages["shape"]))
        return Atlas(target, mean_white, self.subjects)

    def _feature_names(self) -> list[str]:
        """Return the names of the features that are summed, in alphabetical order."""
        return sorted(key.removeprefix("sum/") for key in self.totals if key.startswith("sum/"))


def _to_fixed_point(values: Array) -> Array:
    """Return the values as int64 multiples of ``1 / _FIXED_POINT_SCALE``."""
    return (values * _FIXED_POINT_SCALE).astype(np.int64)
