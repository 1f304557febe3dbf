"""The running mean and variance of registered subjects."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..geometry.arrays import Array, as_float, unit
from ..geometry.conventions import is_sphere
from ..geometry.icosphere import at_level, icosphere, level_of
from ..geometry.sphere import MIRROR
from ..registration.features import LEVEL, MASK, Features, Target, centred, posed, valid
from ..registration.rotation import fit_rotation, rotate
from ..registration.side import mirrored
from ..registration.warp import Warp

# Sums are kept in fixed point. Integer addition is exact, so neither the order of the subjects
# nor their split between workers can change a bit of the atlas.
_ONE = 2.0**24
_DRIFT_LEVEL = 5


@dataclass(frozen=True, eq=False)
class Atlas:
    """A cohort's mean and variance on an icosahedral grid.

    Attributes
    ----------
    target
        The mean and variance of each feature: what a subject is registered to.
    shape : (V, 3)
        The mean white surface in mm.
    subjects
        How many were averaged.
    symmetric
        True if the other hemisphere's atlas is this one's mirror image.
    """

    target: Target
    shape: Array
    subjects: int
    symmetric: bool = False

    def __post_init__(self) -> None:
        shape = None if is_sphere(self.shape) else self.shape
        object.__setattr__(self, "target", replace(self.target, shape=shape))

    def mirrored(self) -> "Atlas":
        """With left and right swapped."""
        twins, variance = icosphere(level_of(self.shape)).mirror, self.target.variance
        variance = variance and {name: values[twins] for name, values in variance.items()}
        target = Target(mirrored(self.target.mean), variance)
        return replace(self, target=target, shape=self.shape[twins] * MIRROR)

    @property
    def vertices(self) -> Array:
        """The atlas's unit sphere, shape (V, 3)."""
        return icosphere(level_of(self.shape)).vertices.copy()

    @property
    def faces(self) -> Array:
        """The triangles of both the sphere and the mean shape."""
        return icosphere(level_of(self.shape)).sphere.faces.astype(np.int32)


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over registered subjects, of one size however many there are. Combine with ``+``."""

    subjects: int = 0
    totals: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, subject: Features, warp: Warp) -> "Sums":
        """One subject's share, given its warp to the atlas."""
        coarse, grid = icosphere(_DRIFT_LEVEL), icosphere(LEVEL)
        origins = warp.inverse()(coarse.vertices)
        location = grid.sphere.locate(unit(at_level(origins, LEVEL)))
        features = {name: location.interpolate(values) for name, values in subject.items()}
        shape = centred(features["position"])
        counts = valid(features)
        terms = {
            "count": counts,
            "shape": rotate(shape, fit_rotation(shape, grid.vertices)),
            "origin": rotate(origins, fit_rotation(origins, coarse.vertices)),
        }
        for name, values in posed(features).items():
            if name != MASK:
                counted = (values.T * counts).T
                terms[f"sum/{name}"], terms[f"squares/{name}"] = counted, counted * values
        return cls(1, {name: (values * _ONE).astype(np.int64) for name, values in terms.items()})

    def __add__(self, other: "Sums") -> "Sums":
        if not (self.subjects and other.subjects):
            return self if self.subjects else other
        totals = {name: total + other.totals[name] for name, total in self.totals.items()}
        return Sums(self.subjects + other.subjects, totals)

    def atlas(self) -> Atlas:
        """The mean and variance, moved so that the subjects' mean warp is the identity."""
        if not self.subjects:
            raise ValueError("An atlas needs at least one subject.")
        means = {name: total / (_ONE * self.subjects) for name, total in self.totals.items()}
        grid = icosphere(LEVEL)
        drift = Warp.from_positions(unit(means["origin"]))
        centring = grid.sphere.locate(drift.inverse()(grid.vertices))
        mean, variance, share = {}, {}, np.maximum(means["count"], 1e-9)
        if not means["count"].all():  # somewhere, every subject is masked
            mean[MASK] = centring.interpolate(means["count"] > 0)
        for name in sorted(key.removeprefix("sum/") for key in means if key.startswith("sum/")):
            first, second = ((means[f"{key}/{name}"].T / share).T for key in ("sum", "squares"))
            mean[name] = centring.interpolate(first)
            variance[name] = np.maximum(centring.interpolate(second - first**2), 0)
        target = Target(mean, variance if self.subjects > 1 else None)
        return Atlas(target, as_float(centring.interpolate(means["shape"])), self.subjects)
