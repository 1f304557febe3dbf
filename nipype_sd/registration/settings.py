"""Hold the settings that the surface methods share, and work out how much each feature counts.

A feature's importance is the method's own weight for it, times the weight that the user gave.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..defaults import ROUNDS, SMOOTHNESS
from ..errors import InputError
from ..geometry.arrays import Array, Float2, as_float
from ..geometry.icosphere import find_grid_level, icosphere
from .features import BUILT_IN, SHAPE_FEATURES, Features, weighted_centre

_MIN_SMOOTHNESS = 0.25
_MAX_SMOOTHNESS = 8
_BUILT_IN_WEIGHT_NAMES = ("sulc", "curv", "shape")

# A variance from twenty subjects is noisy, so it is blurred with its neighbours' this many times.
_VARIANCE_BLUR_PASSES = 4
_MIN_RELATIVE_VARIANCE = 0.1  # of the map's mean variance


@dataclass(frozen=True)
class Settings:
    """The settings of a surface method. Each method is a subclass.

    Attributes
    ----------
    name : str
        What the command line and stored files call the method.
    needs_sphere : bool
        Whether the method needs each subject to have a sphere.
    rounds : int
        How often, by default, a cohort is registered and averaged to build an atlas.
    smoothness : float
        From 0.25 to 8. Larger gives less distortion and a looser fit.
    weights : mapping of str to float
        The user's weight for ``sulc``, ``curv``, ``shape`` or a map of their own. Each is 1 by
        default, and 0 leaves the feature out.
    """

    name: ClassVar[str]
    needs_sphere: ClassVar[bool] = True
    rounds: ClassVar[int] = ROUNDS

    smoothness: float = SMOOTHNESS
    weights: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Refuse a smoothness or a weight that cannot be used."""
        if not _MIN_SMOOTHNESS <= self.smoothness <= _MAX_SMOOTHNESS:
            raise InputError(
                f"The smoothness must be from {_MIN_SMOOTHNESS} to {_MAX_SMOOTHNESS}, "
                f"not {self.smoothness}."
            )

        for name, weight in self.weights.items():
            if not 0 <= weight < float("inf"):
                raise InputError(f"The weight of {name} must be 0 or more, not {weight}.")
            if name in BUILT_IN and name not in _BUILT_IN_WEIGHT_NAMES:
                raise InputError(f"{name} cannot be weighted. Use shape, or rename your map.")

    def importance(
        self, built_in: Mapping[str, float], subject: Features, target: Features, *, needed: bool
    ) -> dict[str, float]:
        """Choose the features to compare, and say how much each counts.

        Parameters
        ----------
        built_in : mapping of str to float
            The built-in features that the method would use, each with the method's weight for it.
            One that the subject or the target lacks is passed over.
        subject, target : mapping of str to ndarray
            The features of each, with one row for each vertex.
        needed : bool
            Whether it is an error if no feature is left to compare.

        Returns
        -------
        importance : dict of str to float
            The weight of each feature to compare, which is above 0. The built-in features come
            first, and then the user's own maps, in the order of their names.

        Raises
        ------
        InputError
            If one of the user's own maps is missing from the subject or the target, or has
            another number of columns in each; or if `needed` is True and no feature is left.

        Examples
        --------
        >>> from nipype_sd.registration import Demons
        >>> features = {"sulc": np.zeros(12), "curv": np.zeros(12), "myelin": np.zeros(12)}
        >>> method = Demons(weights={"curv": 0, "myelin": 0.5})
        >>> method.importance({"sulc": 1.0, "curv": 2.0}, features, features, needed=True)
        {'sulc': 1.0, 'myelin': 0.5}
        """
        importance = {}
        for name, method_weight in built_in.items():
            if name in subject and name in target:
                weight_name = "shape" if name in SHAPE_FEATURES else name
                importance[name] = method_weight * self.weights.get(weight_name, 1)

        user_maps = set(self.weights).union(subject).difference(BUILT_IN)
        for name in sorted(user_maps):
            user_weight = self.weights.get(name, 1)
            if user_weight != 0:
                _check_user_map(name, subject, target)
                importance[name] = user_weight

        importance = {name: weight for name, weight in importance.items() if weight > 0}
        if needed and not importance:
            raise InputError("Every feature that subject and target share has weight 0. Raise one.")
        return importance


def _check_user_map(name: str, subject: Features, target: Features) -> None:
    """Raise InputError unless the subject and the target both have this map, in as many columns."""
    if name not in subject:
        raise InputError(f"The subject has no feature {name}. Give it one, or drop it.")
    if name not in target:
        raise InputError(f"The target has no feature {name}. Give it one, or drop it.")
    if subject[name].shape[1:] != target[name].shape[1:]:
        raise InputError(f"Feature {name} has another number of columns in the target.")


def importance_by_column(importance: Mapping[str, float], n_columns: Mapping[str, int]) -> Array:
    """Divide each feature's importance equally among its columns, and return one value a column."""
    column_importance = []
    for name, weight in importance.items():
        for _ in range(n_columns[name]):
            column_importance.append(float(weight) / n_columns[name])
    return np.array(column_importance)


def precision_from_variance(variance: Array) -> Float2:
    """Turn an atlas's variances (n_vertices, n_columns) into weights that are about 1 on average.

    Each weight is the column's mean variance, divided by its variance around that vertex.
    """
    grid = icosphere(find_grid_level(variance))
    pooled = grid.blur(variance, _VARIANCE_BLUR_PASSES)
    relative_variance = (pooled + 1e-12) / (weighted_centre(pooled) + 1e-12)
    return as_float(1 / relative_variance.clip(_MIN_RELATIVE_VARIANCE))
