"""Score how alike two hemispheres are under an alignment, inside both masks.

A feature whose correlation is r has the misfit ``1.02 - r``. The likeness is minus the log of the
misfit, averaged over the features by their importance. It is about 0 for unrelated hemispheres and
3.9 for identical ones, and it is what the registration's warps raise too.

Several alignments are scored at once. They are given as points, of shape
(n_alignments, n_vertices, 3): the unit vector in the target to which each alignment takes each
vertex of the subject's grid.

A scalar map is one column of any feature other than the white surface's position and normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...geometry.icosphere import IcosphereGrid, find_grid_level, icosphere, resample_to_level
from ..features import (
    MASK,
    SHAPE_FEATURES,
    Features,
    count_columns,
    subtract_centre,
    valid_vertices,
    weighted_centre,
)
from ..rotation import nearest_rotation

LIKENESS_GRID_LEVEL = 4
"""The level of the grid on which likeness is scored, which has 2,562 vertices."""

MASK_RIM_POWER = 4
"""The power of the target's interpolated mask in a weight: steep, to shun the blend at its rim."""

_MIN_MISFIT = 0.02  # a perfect match of one map must not outweigh all the others
_FULLY_TRUSTED_OVERLAP = 0.5  # of the smaller mask; a match over less counts in proportion

# Where masks hide more than this fraction of the sphere, the whole white surface counts too.
_MIN_HIDDEN_FRACTION = 0.01
_MAX_OUTLINE_WEIGHT = 0.3  # how much it counts where nearly everything is hidden


@dataclass(frozen=True, eq=False)
class MaskedMaps:
    """One hemisphere's features in use, on a coarse grid.

    Attributes
    ----------
    values : ndarray of shape (n_vertices, n_columns + 1)
        The scalar maps, and then, if shape is in use, three columns each of position and normal.
        Each value is a mean of unmasked values. The last column is the fraction of the vertex that
        is unmasked.
    importance : ndarray of shape (n_scalar_maps + 2,)
        How much each scalar map counts, and then position and normal. It adds up to 1.
    outline : ndarray of shape (n_vertices, 3), or None
        If shape is in use, the whole white surface, masked or not, about its centre.
    """

    values: Float2
    importance: Array
    outline: Array | None

    @classmethod
    def from_features(cls, features: Features, importance: Mapping[str, float]) -> "MaskedMaps":
        """Average the unmasked values of the features named in `importance` onto the grid."""
        names = [name for name in importance if name not in SHAPE_FEATURES]

        map_importance = []
        for name in names:
            n_columns = count_columns(features[name])
            map_importance += [importance[name] / n_columns] * n_columns
        n_scalar_maps = len(map_importance)
        map_importance += [importance.get(name, 0) for name in SHAPE_FEATURES]

        uses_shape = any(name in importance for name in SHAPE_FEATURES)
        if uses_shape:
            names.extend(SHAPE_FEATURES)
        sums = _sum_unmasked_values(features, names)

        outline = None
        if uses_shape:
            outline = subtract_centre(resample_to_level(features["position"], LIKENESS_GRID_LEVEL))
            # Centre the positions, since sums of squares about a far origin drown in rounding.
            position_sums = sums[:, n_scalar_maps : n_scalar_maps + 3]
            position_sums -= sums[:, -1:] * weighted_centre(position_sums) / sums[:, -1].mean()

        return cls(_sums_to_means(sums), np.divide(map_importance, sum(map_importance)), outline)

    @property
    def grid(self) -> IcosphereGrid:
        """Return the grid that the maps lie on."""
        return icosphere(find_grid_level(self.values))

    @property
    def n_scalar_maps(self) -> int:
        """Count the columns that come before position and normal."""
        return len(self.importance) - len(SHAPE_FEATURES)

    @property
    def scalar_maps(self) -> Array:
        """Return the scalar maps, of shape (n_vertices, n_scalar_maps)."""
        return self.values[:, : self.n_scalar_maps]

    @property
    def maps(self) -> Array:
        """All maps (n_vertices, n_columns), without the column of unmasked fractions."""
        return self.values[:, :-1]

    @property
    def kept(self) -> Array:
        """Return the fraction of each vertex that is unmasked, from 0 to 1."""
        return self.values[:, -1]

    @property
    def uses_shape(self) -> bool:
        """Tell whether position or normal counts."""
        return bool(self.importance[self.n_scalar_maps :].any())

    def coarsen(self) -> "MaskedMaps":
        """Return the same maps on the next coarser grid."""
        sums = np.column_stack([self.maps * self.kept[:, None], self.kept])
        values = _sums_to_means(self.grid.coarsen(sums))

        outline = None
        if self.outline is not None:
            outline = self.grid.coarsen(self.outline)
        return MaskedMaps(values, self.importance, outline)

    def sample(self, points: Array) -> Array:
        """Interpolate `values` at unit points (n_alignments, n_points, 3), keeping those axes."""
        location = self.grid.sphere.locate(points.reshape(-1, 3))
        return location.interpolate(self.values).reshape(*points.shape[:2], -1)


def _sum_unmasked_values(features: Features, names: list[str]) -> Array:
    """Average the named features onto the grid as columns, with masked values taken as 0.

    A last column has the mask, averaged in the same way.
    """
    is_valid = valid_vertices(features)

    columns = []
    for name in names:
        values = features[name]
        if MASK in features:
            values = values.reshape(len(values), -1) * is_valid[:, None]
        columns.append(resample_to_level(as_float(values), LIKENESS_GRID_LEVEL))

    columns.append(resample_to_level(is_valid, LIKENESS_GRID_LEVEL))
    return np.column_stack(columns)


def _sums_to_means(sums: Array) -> Float2:
    """Divide every column but the last by the last, which is their weight, in place."""
    sums[:, :-1] /= np.maximum(sums[:, -1:], 1e-6)
    return as_float(sums)


def score_likeness(subject: MaskedMaps, target: MaskedMaps, points: Array) -> Array:
    """Return the likeness (n_alignments,) of the subject and the target under each alignment."""
    by_feature, overlap = correlate_features(subject, target, points)
    likeness = _correlation_to_likeness(by_feature) @ subject.importance
    likeness = np.where(likeness > 0, likeness * trust_in_overlap(overlap), likeness)

    # A small patch looks like many others, but only one of them lies in that part of a brain.
    hidden_fraction = 1 - min(subject.kept.mean(), target.kept.mean())
    if hidden_fraction > _MIN_HIDDEN_FRACTION and subject.uses_shape:
        outline_likeness = _correlation_to_likeness(_correlate_outlines(subject, target, points))
        outline_weight = _MAX_OUTLINE_WEIGHT * hidden_fraction
        likeness = (1 - outline_weight) * likeness + outline_weight * outline_likeness

    return likeness


def trust_in_overlap(overlap: Array) -> Array:
    """Return the factor, up to 1, on the score of a match where the masks overlap by this much."""
    return np.minimum(overlap / _FULLY_TRUSTED_OVERLAP, 1)


def _correlation_to_likeness(correlation: Array) -> Array:
    """Return minus the log of the misfit, for each correlation."""
    return -np.log(1 + _MIN_MISFIT - correlation.clip(-1, 1))


def correlate_features(
    subject: MaskedMaps, target: MaskedMaps, points: Array
) -> tuple[Array, Array]:
    """Correlate the subject's features with the target's, where neither is masked.

    Parameters
    ----------
    subject, target : MaskedMaps
        The same features of both, on the same grid.
    points : ndarray of shape (n_alignments, n_vertices, 3)
        Where each alignment takes each of the subject's vertices in the target.

    Returns
    -------
    by_feature : ndarray of shape (n_alignments, n_scalar_maps + 2)
        The correlation of each scalar map, and then of position and of normal. The last two are
        taken after the turn of the head that fits them best, and are 0 if shape is not in use.
    overlap : ndarray of shape (n_alignments,)
        The area that is inside both masks, as a fraction of the smaller mask.
    """
    warped_target = target.sample(points)

    weights = (subject.kept * warped_target[..., -1] ** MASK_RIM_POWER)[..., None]
    total_weight = weights.sum(axis=1, keepdims=True) + 1e-9
    # A product with this, of shape (n_alignments, 1, n_vertices), is a mean over the vertices.
    averaging = np.swapaxes(weights / total_weight, 1, 2)

    subject_centred = subject.maps - averaging @ subject.maps
    target_maps = warped_target[..., :-1]  # without the column of unmasked fractions
    target_centred = target_maps - averaging @ target_maps
    subject_variance = (averaging @ (subject_centred * subject_centred))[:, 0] + 1e-12
    target_variance = (averaging @ (target_centred * target_centred))[:, 0] + 1e-12
    covariance = (averaging * np.swapaxes(target_centred, 1, 2)) @ subject_centred

    n_scalar_maps = subject.n_scalar_maps
    by_column = np.diagonal(covariance, 0, 1, 2) / np.sqrt(subject_variance * target_variance)
    by_feature = np.zeros((len(points), len(subject.importance)))
    by_feature[:, :n_scalar_maps] = by_column[:, :n_scalar_maps]
    if subject.uses_shape:
        by_feature[:, n_scalar_maps:] = _correlate_position_and_normal(
            covariance, subject_variance, target_variance, first_column=n_scalar_maps
        )

    # This is the total weight that the smaller mask would have against itself.
    smaller_mask_weight = min(
        (subject.kept ** (1 + MASK_RIM_POWER)).sum(),
        (target.kept ** (1 + MASK_RIM_POWER)).sum(),
    )
    overlap = total_weight[:, 0, 0] / max(smaller_mask_weight, 1e-9)
    return by_feature, overlap


def _correlate_position_and_normal(
    covariance: Array, subject_variance: Array, target_variance: Array, first_column: int
) -> Array:
    """Return the correlations (n_alignments, 2) of position and normal, with the heads aligned.

    `covariance` (n_alignments, n_columns, n_columns) is of the target's columns with the subject's,
    and the variances are (n_alignments, n_columns). Position and normal have three columns each,
    from `first_column` on.
    """

    def correlation_matrix(columns: slice) -> Array:
        """Return the 3-by-3 covariances of one vector feature, over its two total SDs."""
        subject_total = subject_variance[:, columns].sum(axis=1)
        target_total = target_variance[:, columns].sum(axis=1)
        sd_product = np.sqrt(subject_total * target_total)
        return covariance[:, columns, columns] / sd_product[:, None, None]

    position_matrix = correlation_matrix(slice(first_column, first_column + 3))
    normal_matrix = correlation_matrix(slice(first_column + 3, first_column + 6))

    head_rotation = nearest_rotation(position_matrix + normal_matrix)
    position_correlation = (position_matrix * head_rotation).sum(axis=(1, 2))
    normal_correlation = (normal_matrix * head_rotation).sum(axis=(1, 2))
    return np.column_stack([position_correlation, normal_correlation])


def _correlate_outlines(subject: MaskedMaps, target: MaskedMaps, points: Array) -> Array:
    """Return the correlation (n_alignments,) of the whole white surfaces, ignoring the masks.

    It is taken after the turn of the head that fits them best.
    """
    assert subject.outline is not None and target.outline is not None

    location = target.grid.sphere.locate(points.reshape(-1, 3))
    warped_outline = location.interpolate(target.outline).reshape(points.shape)
    warped_outline -= warped_outline.mean(axis=1, keepdims=True)

    cross_products = warped_outline.swapaxes(1, 2) @ subject.outline
    head_rotation = nearest_rotation(cross_products)
    target_norm = np.linalg.norm(warped_outline, axis=(1, 2))
    subject_norm = np.linalg.norm(subject.outline)
    return (cross_products * head_rotation).sum(axis=(1, 2)) / (target_norm * subject_norm + 1e-12)
