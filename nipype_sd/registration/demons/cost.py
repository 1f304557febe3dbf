"""Prepare the maps that one level of Spherical Demons compares, and weigh each of them.

The cost is a sum, over the subject's vertices and over all columns of the features in use, of
``weight * (subject - warped target) ** 2``.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...geometry.icosphere import find_grid_level, icosphere, resample_to_level
from ...geometry.sphere import Location
from ..features import (
    FULLY_VALID,
    MASK,
    Features,
    count_columns,
    features_at_level,
    subtract_centre,
    valid_vertices,
    weighted_centre,
    without_head_pose,
)
from ..settings import importance_by_column, precision_from_variance

# The least noise, as a fraction of the map's variance: a perfect match must not weigh infinitely.
_MIN_RELATIVE_NOISE = 0.01

# So many passes of blurring, on the grid of this level, have an SD of about 80 mm.
_TREND_GRID_LEVEL = 2
_TREND_BLUR_PASSES = 20


@dataclass(frozen=True, eq=False)
class DemonsCost:
    """The subject's and the target's maps, on the grid of one level.

    Attributes
    ----------
    importance : mapping of str to float
        The features in use, and how much each counts. Their columns lie in this order.
    subject : mapping of str to ndarray
        The subject's features.
    target_mean : ndarray of shape (n_vertices, n_columns)
        The target's features in use.
    target_precision : ndarray of shape (n_vertices, n_columns)
        The atlas's inverse variance, scaled to about 1. It is 1 if the target has no variance.
    target_is_valid : ndarray of shape (n_vertices,)
        0 where the target is masked, and 1 elsewhere.
    """

    importance: Mapping[str, float]
    subject: Features
    target_mean: Float2
    target_precision: Float2
    target_is_valid: Array

    @classmethod
    def on_grid(
        cls,
        grid_level: int,
        importance: Mapping[str, float],
        subject: Features,
        mean: Features,
        variance: Features | None = None,
    ) -> "DemonsCost":
        """Put the subject's features, and the target's mean and any variance, on one grid."""
        subject = features_at_level(subject, grid_level)
        mean = features_at_level(mean, grid_level)
        target_mean = _stack_columns(mean, importance)

        if variance is None:
            precision = np.ones_like(target_mean)
        else:
            variance = features_at_level(variance, grid_level)
            precision = precision_from_variance(_stack_columns(variance, importance))

        return cls(importance, subject, target_mean, precision, valid_vertices(mean))

    def calibrate(self, in_target: Location) -> tuple[Float2, Float2]:
        """Return the subject's maps and their weights, both (n_vertices, n_columns).

        `in_target` says where the warp so far takes each of the subject's vertices.

        What no warp could explain is first taken out of the subject: the head's pose, and any
        trend as broad as a lobe. The residual then sets each map's noise level, so a map that fits
        badly counts for little, and a close match is followed closely.
        """
        warped_target = in_target.interpolate(self.target_mean)
        is_valid = self._valid_in_both(in_target)

        features = self.subject
        if "position" in self.importance:
            target_position = warped_target[:, self._columns_of("position")]
            features = without_head_pose({**features, MASK: is_valid}, target_position)
        subject_maps = _stack_columns(features, self.importance)
        subject_maps -= _broad_trend(subject_maps - warped_target, is_valid)

        residual_variance = weighted_centre((subject_maps - warped_target) ** 2, is_valid)
        target_variance = weighted_centre(subtract_centre(self.target_mean) ** 2)
        noise = residual_variance + _MIN_RELATIVE_NOISE * target_variance + 1e-12

        importance = importance_by_column(self.importance, self._n_columns)
        column_weights = as_float(importance / importance.sum() / noise)
        weights = in_target.interpolate(self.target_precision) * column_weights
        return subject_maps, weights * is_valid[:, None]

    def _valid_in_both(self, in_target: Location) -> Array:
        """Return 1.0 at each vertex where neither the subject nor the warped target is masked."""
        warped_mask = in_target.interpolate(self.target_is_valid)

        # Gradients reach one vertex further than values, so the target's gaps are widened by that.
        grid = icosphere(find_grid_level(warped_mask))
        is_clear_of_gaps = grid.blur(warped_mask, 1) > FULLY_VALID
        return valid_vertices(self.subject) * is_clear_of_gaps

    @property
    def _n_columns(self) -> dict[str, int]:
        """Return how many columns each feature in use has."""
        return {name: count_columns(self.subject[name]) for name in self.importance}

    def _columns_of(self, feature_name: str) -> slice:
        """Return the columns that one feature has among the stacked maps."""
        first_column = 0
        for name, n_columns in self._n_columns.items():
            if name == feature_name:
                return slice(first_column, first_column + n_columns)
            first_column += n_columns
        raise KeyError(feature_name)


def _stack_columns(features: Features, names: Iterable[str]) -> Float2:
    """Return the named features side by side, in a new array of shape (n_vertices, n_columns)."""
    return as_float(np.column_stack([features[name] for name in names]))


def _broad_trend(residual: Array, is_valid: Array) -> Array:
    """Return the mean of the valid residuals (n_vertices, n_columns) over about 80 mm around."""
    # The last column is the weight, by which the blurred sums are then divided.
    sums = np.column_stack([residual * is_valid[:, None], is_valid])
    sums = resample_to_level(sums, _TREND_GRID_LEVEL)
    sums = icosphere(_TREND_GRID_LEVEL).blur(sums, _TREND_BLUR_PASSES)

    trend = sums[:, :-1] / (sums[:, -1:] + 1e-6)
    return resample_to_level(trend, find_grid_level(residual))
