"""The Spherical Demons loop, coarse to fine.

The warp lives on the subject's grid and points into the target, so every part of the subject
counts alike, however much the warp shrinks it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from ...errors import InputError
from ...geometry.arrays import Array, Float2, unit
from ...geometry.folds import hold_back
from ...geometry.icosphere import at_level, icosphere
from ...geometry.sphere import RADIUS
from ...geometry.tangent import exponential, smooth, to_positions, to_vectors
from ..features import BUILT_IN, SHAPE, Features, Target, features_at
from ..rotation import rotate, search_rotation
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
class Demons:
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

    smoothness: float = 1.0
    weights: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 0.25 <= self.smoothness <= 8:
            raise InputError(f"The smoothness must be from 0.25 to 8, not {self.smoothness}.")
        for name, weight in self.weights.items():
            if not 0 <= weight < float("inf"):
                raise InputError(f"The weight of {name} must be 0 or more, not {weight}.")
            if name in BUILT_IN and name not in ("sulc", "curv", "shape"):
                raise InputError(f"{name} cannot be weighted. Use shape, or rename your map.")

    def register(self, subject: Features, target: Target) -> Warp:
        """The warp from the subject's sphere to the target's, whatever their orientations."""
        schedule = _TO_SUBJECT if target.variance is None else _TO_ATLAS
        finest = schedule[-1].grid
        subject, mean = features_at(subject, finest), features_at(target.mean, finest)
        variance = target.variance and features_at(target.variance, finest)
        # The rotation stays outside the warp, where smoothing cannot erode it.
        rotation, _ = search_rotation(subject["sulc"], mean["sulc"])
        positions = icosphere(schedule[0].grid).vertices
        last = self._importance(schedule[-1], subject, mean)
        if not last:
            raise InputError("Every feature that subject and target share has weight 0. Raise one.")
        for level in schedule:
            cost = Cost.of(
                self._importance(level, subject, mean) or last,
                features_at(subject, level.grid),
                features_at(mean, level.grid),
                variance and features_at(variance, level.grid),
            )
            positions = self._descend(level, cost, rotation, unit(at_level(positions, level.grid)))
        return Warp.from_positions(rotate(positions, rotation))

    def _importance(self, level: _Level, subject: Features, target: Features) -> dict[str, float]:
        """The built-in features that both have, and the user's own, with their weights."""
        chosen = {
            name: share * self.weights.get("shape" if name in SHAPE else name, 1)
            for name, share in level.importance.items()
            if name in subject and name in target
        }
        for name in sorted({*self.weights, *subject} - {*BUILT_IN}):
            if self.weights.get(name) == 0:
                continue
            if name not in subject or name not in target:
                lacking = "target" if name in subject else "subject"
                raise InputError(f"The {lacking} has no feature {name}. Give it one, or drop it.")
            if subject[name].shape != target[name].shape:
                raise InputError(f"Feature {name} has another number of columns in the target.")
            chosen[name] = self.weights.get(name, 1)
        return {name: share for name, share in chosen.items() if share > 0}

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
