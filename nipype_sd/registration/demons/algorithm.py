"""The Spherical Demons loop, coarse to fine.

The warp lives on the subject's grid and points into the target, so every part of the subject
counts alike, however much the warp shrinks it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ...geometry.arrays import Array, Float2, unit
from ...geometry.folds import hold_back
from ...geometry.icosphere import at_level, icosphere
from ...geometry.sphere import RADIUS
from ...geometry.tangent import exponential, smooth, to_positions, to_vectors
from ..features import Features, Target, features_at
from ..rotation import rotate, search_rotation
from ..settings import Settings
from ..warp import Warp
from .cost import Cost
from .update import gauss_newton_step


@dataclass(frozen=True)
class _Level:
    grid: int
    iterations: int
    width: float  # SD of the smoothing kernel, mm on the sphere
    importance: Mapping[str, float]


_SHAPE = {"sulc": 1.0, "normal": 2.0, "position": 0.6}
_COARSE = _Level(4, 10, 14.0, _SHAPE)
_TO_ATLAS = (_COARSE, _Level(5, 10, 6.5, {**_SHAPE, "curv": 1.0}))
# One subject has the small folds that an average has lost, so there is more to follow.
_TO_SUBJECT = (_COARSE, _Level(5, 15, 5.0, {**_SHAPE, "curv": 2.0}))
_CALIBRATE_EVERY = 5  # iterations
_LONGEST_STEP = 2.0  # edges
_DAMPING = 10.0  # in units of the noise, so the step is near its longest only for a gross misfit
_LEAST_AREA = 0.02  # of a squared edge; a triangle starts at 0.43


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

    def register(self, subject: Features, target: Target) -> Warp:
        """The warp from the subject's sphere to the target's, whatever their orientations."""
        schedule = _TO_SUBJECT if target.variance is None else _TO_ATLAS
        finest = schedule[-1].grid
        subject, mean = features_at(subject, finest), features_at(target.mean, finest)
        variance = target.variance and features_at(target.variance, finest)
        # The rotation stays outside the warp, where smoothing cannot erode it.
        rotation, _ = search_rotation(subject["sulc"], mean["sulc"])
        positions = icosphere(schedule[0].grid).vertices
        last = self.importance(schedule[-1].importance, subject, mean, needed=True)
        for level in schedule:
            cost = Cost.of(
                self.importance(level.importance, subject, mean, needed=False) or last,
                features_at(subject, level.grid),
                features_at(mean, level.grid),
                variance and features_at(variance, level.grid),
            )
            positions = self._descend(level, cost, rotation, unit(at_level(positions, level.grid)))
        return Warp.from_positions(rotate(positions, rotation))

    def _descend(self, level: _Level, cost: Cost, rotation: Array, positions: Float2) -> Float2:
        grid = icosphere(level.grid)
        width, longest = self.smoothness * level.width / RADIUS, _LONGEST_STEP * grid.spacing
        near = None
        for iteration in range(level.iterations):
            in_target = grid.sphere.locate(rotate(positions, rotation), near)
            if iteration % _CALIBRATE_EVERY == 0:
                subject, weights = cost.calibrate(in_target)
            seen = in_target.interpolate(cost.mean)
            velocity = gauss_newton_step(grid, subject, seen, weights, positions, _DAMPING, longest)
            composed = grid.sphere.locate(exponential(grid, velocity), grid.home).carry(positions)
            smoothed = to_positions(grid, smooth(grid, to_vectors(grid, composed), width, 1.0))
            hold_back(positions, smoothed, grid.sphere.faces, _LEAST_AREA * grid.spacing**2)
            positions, near = smoothed, in_target.face
        return positions
