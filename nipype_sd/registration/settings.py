"""What the surface methods share: their settings, and how much each map counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from ..defaults import ROUNDS, SMOOTHNESS
from ..errors import InputError
from ..geometry.arrays import Array, Float2, as_float
from ..geometry.icosphere import icosphere, level_of
from .features import BUILT_IN, SHAPE, Features, centre

_POOLING_PASSES = 4  # a variance from twenty subjects is noisy; its neighbours' steady it
_LEAST_VARIANCE = 0.1  # of the map's mean variance


@dataclass(frozen=True)
class Settings:
    name: ClassVar[str]
    needs_sphere: ClassVar[bool] = True
    rounds: ClassVar[int] = ROUNDS
    """How often, by default, a cohort is registered and averaged."""

    smoothness: float = SMOOTHNESS
    weights: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 0.25 <= self.smoothness <= 8:
            raise InputError(f"The smoothness must be from 0.25 to 8, not {self.smoothness}.")
        for name, weight in self.weights.items():
            if not 0 <= weight < float("inf"):
                raise InputError(f"The weight of {name} must be 0 or more, not {weight}.")
            if name in BUILT_IN and name not in ("sulc", "curv", "shape"):
                raise InputError(f"{name} cannot be weighted. Use shape, or rename your map.")

    def importance(
        self, built_in: Mapping[str, float], subject: Features, target: Features, *, needed: bool
    ) -> dict[str, float]:
        """The built-in features that both have, and the user's own, with their weights."""
        chosen = {
            name: share * self.weights.get("shape" if name in SHAPE else name, 1)
            for name, share in built_in.items()
            if name in subject and name in target
        }
        for name in sorted({*self.weights, *subject} - {*BUILT_IN}):
            if self.weights.get(name) == 0:
                continue
            if name not in subject or name not in target:
                lacking = "target" if name in subject else "subject"
                raise InputError(f"The {lacking} has no feature {name}. Give it one, or drop it.")
            if subject[name].shape[1:] != target[name].shape[1:]:
                raise InputError(f"Feature {name} has another number of columns in the target.")
            chosen[name] = self.weights.get(name, 1)
        chosen = {name: share for name, share in chosen.items() if share > 0}
        if needed and not chosen:
            raise InputError("Every feature that subject and target share has weight 0. Raise one.")
        return chosen


def precision(variance: Array) -> Float2:
    """From an atlas's variances (V, C) on a grid, weights that are about 1 on average."""
    pooled = icosphere(level_of(variance)).blur(variance, _POOLING_PASSES)
    return as_float(1 / ((pooled + 1e-12) / (centre(pooled) + 1e-12)).clip(_LEAST_VARIANCE))
