"""The maps that one level of Spherical Demons compares, and how much each counts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...geometry.icosphere import at_level, icosphere, level_of
from ...geometry.sphere import Location
from ..features import MASK, Features, centre, centred, posed, valid
from ..settings import precision

_LEAST_NOISE = 0.01  # of the map's own variance: a perfect match must not weigh infinitely
_TREND_LEVEL, _TREND_PASSES = 2, 20  # an SD of about 80 mm


@dataclass(frozen=True, eq=False)
class Cost:
    """One level's maps, all on that level's grid."""

    importance: Mapping[str, float]
    subject: Features
    mean: Float2
    precision: Float2
    covered: Array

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
            return cls(importance, subject, means, np.ones_like(means), valid(mean))
        weights = precision(_columns(variance, importance))
        return cls(importance, subject, means, weights, valid(mean))

    def calibrate(self, warp: Location) -> tuple[Float2, Float2]:
        """The subject's maps and their weights, both (V, C), under the warp so far.

        What no warp could explain is first taken out of the subject: the head's pose, and any
        trend as broad as a lobe. What is left sets each map's noise level, so a map that fits
        badly counts for little, and a close match is followed closely.
        """
        seen = warp.interpolate(self.mean)
        # Gradients reach one vertex further than values, so the target's gaps are widened by that.
        grid = icosphere(level_of(seen))
        counts = valid(self.subject) * (grid.blur(warp.interpolate(self.covered), 1) > 0.9999)
        widths = [self.subject[name][0].size for name in self.importance]
        features = self.subject
        if "position" in self.importance:
            first = sum(widths[: list(self.importance).index("position")])
            features = posed({**features, MASK: counts}, seen[:, first : first + 3])
        subject = _columns(features, self.importance)
        sums = at_level(np.column_stack([(subject - seen) * counts[:, None], counts]), _TREND_LEVEL)
        sums = icosphere(_TREND_LEVEL).blur(sums, _TREND_PASSES)
        subject -= at_level(sums[:, :-1] / (sums[:, -1:] + 1e-6), grid.level)
        noise = (
            centre((subject - seen) ** 2, counts)
            + _LEAST_NOISE * centre(centred(self.mean) ** 2)
            + 1e-12
        )
        shares = np.repeat(np.divide(list(self.importance.values()), widths), widths)
        weights = warp.interpolate(self.precision) * as_float(shares / shares.sum() / noise)
        return subject, weights * counts[:, None]


def _columns(features: Features, names: Mapping[str, float]) -> Array:
    return as_float(np.column_stack([features[name] for name in names]))
