"""The maps that one level of Spherical Demons compares, and how much each counts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...geometry.icosphere import at_level, icosphere, level_of
from ...geometry.sphere import Location
from ..features import Features, centre, posed

_POOLING_PASSES = 4  # a variance from twenty subjects is noisy; its neighbours' steady it
_LEAST_VARIANCE = 0.1  # of the map's mean variance
_LEAST_NOISE = 0.01  # of the map's own variance: a perfect match must not weigh infinitely
_TREND_LEVEL, _TREND_PASSES = 2, 20  # an SD of about 80 mm


@dataclass(frozen=True, eq=False)
class Cost:
    """One level's maps, all on that level's grid."""

    importance: Mapping[str, float]
    subject: Features
    mean: Float2
    precision: Float2

    @classmethod
    def of(
        cls,
        importance: Mapping[str, float],
        subject: Features,
        mean: Features,
        variance: Features | None,
    ) -> "Cost":
        means = _columns(mean, importance)
        if variance is None:
            return cls(importance, subject, means, np.ones_like(means))
        pooled = icosphere(level_of(means)).blur(_columns(variance, importance), _POOLING_PASSES)
        relative = (pooled + 1e-12) / (centre(pooled) + 1e-12)
        return cls(importance, subject, means, as_float(1 / relative.clip(_LEAST_VARIANCE)))

    def calibrate(self, warp: Location) -> tuple[Float2, Float2]:
        """The subject's maps and their weights, both (V, C), under the warp so far.

        What no warp could explain is first taken out of the subject: the head's pose, and any
        trend as broad as a lobe. What is left sets each map's noise level, so a map that fits
        badly counts for little, and a close match is followed closely.
        """
        seen = warp.interpolate(self.mean)
        widths = [self.subject[name][0].size for name in self.importance]
        first = dict(zip(self.importance, np.cumsum([0, *widths]), strict=False))["position"]
        subject = _columns(posed(self.subject, seen[:, first : first + 3]), self.importance)
        trend = icosphere(_TREND_LEVEL).blur(at_level(subject - seen, _TREND_LEVEL), _TREND_PASSES)
        subject -= at_level(trend, level_of(subject))
        noise = centre((subject - seen) ** 2) + _LEAST_NOISE * centre(self.mean**2) + 1e-12
        shares = np.repeat(np.divide(list(self.importance.values()), widths), widths)
        return subject, warp.interpolate(self.precision) * as_float(shares / shares.sum() / noise)


def _columns(features: Features, names: Mapping[str, float]) -> Array:
    return as_float(np.column_stack([features[name] for name in names]))
