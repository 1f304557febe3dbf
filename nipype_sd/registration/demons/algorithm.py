"""The Spherical Demons loop, coarse to fine.

The warp lives on the subject's grid and points into the target, so every part of the subject
counts alike, however much the warp shrinks it.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...geometry.arrays import unit
from ...geometry.icosphere import at_level
from ..features import Features, Target, features_at
from ..rotation import rotate
from ..settings import Settings
from ..start.choice import Start, find_start
from ..warp import Warp
from .cost import Cost
from .descent import DemonsLevel, descend

_SHAPE = {"sulc": 1.0, "normal": 2.0, "position": 0.6}
_COARSE = DemonsLevel(4, 10, 14.0, _SHAPE)
_TO_ATLAS = (_COARSE, DemonsLevel(5, 10, 6.5, {**_SHAPE, "curv": 1.0}))
# One subject has the small folds that an average has lost, so there is more to follow.
_TO_SUBJECT = (_COARSE, DemonsLevel(5, 15, 5.0, {**_SHAPE, "curv": 2.0}))
# fsaverage's surface is of other people on other scanners, so says less than its folding does.
_TO_FOLDING = (
    DemonsLevel(4, 10, 14.0, {**_SHAPE, "position": 0.4}),
    DemonsLevel(5, 10, 7.0, {"sulc": 1.5, "normal": 2.0, "curv": 1.0}),
)


@dataclass(frozen=True)
class Demons(Settings):
    """Spherical Demons.

    Attributes
    ----------
    smoothness
        Scales the width of the smoothing kernel. Larger gives less distortion and a looser fit.
    weights
        How much each of the subject's own maps counts: by default 1, as sulcal depth does.
        ``sulc``, ``curv`` and ``shape`` scale the built-in features instead. 0 leaves one out.
    """

    name: ClassVar[str] = "demons"

    def register(self, subject: Features, target: Target, start: Start | None = None) -> Warp:
        """The warp from the subject's sphere to the target's, whatever their orientations."""
        # The start stays outside the warp, where smoothing cannot erode it.
        start = start or find_start(subject, target, self)
        schedule, mean = _TO_SUBJECT if target.variance is None else _TO_ATLAS, target.mean
        if "position" not in mean and target.shape is not None:
            schedule, mean = _TO_FOLDING, target.described
        finest = schedule[-1].grid
        subject, mean = features_at(subject, finest), features_at(mean, finest)
        variance = target.variance and features_at(target.variance, finest)
        variance = variance and {name: np.ones_like(m) for name, m in mean.items()} | {**variance}
        positions = start.broad
        wanted = {**schedule[0].importance, **schedule[-1].importance}
        every = self.importance(wanted, subject, mean, needed=True)
        for level in schedule:
            cost = Cost.of(
                self.importance(level.importance, subject, mean, needed=False) or every,
                features_at(subject, level.grid),
                features_at(mean, level.grid),
                variance and features_at(variance, level.grid),
            )
            positions, rest = (unit(at_level(p, level.grid)) for p in (positions, start.broad))
            level = replace(level, width=self.smoothness * level.width)
            positions = descend(level, cost, start.rotation, positions, rest)
        return Warp.from_positions(rotate(positions, start.rotation))
