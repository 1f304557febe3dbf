"""Make the maps that DARTEL aligns: the shape index and the other features, at several scales."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...geometry.arrays import Array, as_float, unit_vectors
from ...geometry.icosphere import find_grid_level, icosphere
from ...geometry.sphere import RADIUS
from ...geometry.tangent import gradient
from ..features import FULLY_VALID, Features, count_columns, valid_vertices, without_head_pose

SHAPE_INDEX_SOURCE = "position"
"""The name that stands for the shape index, which is that of the feature that it is made from."""

_SD_OF_ONE_BLUR_PASS = 0.61  # grid spacings
_GAP_MARGIN = 3  # vertices by which a gap is widened, since derivatives reach further than values


def make_smoothed_maps(
    features: Features, names: Sequence[str], smoothing_mm: Iterable[float]
) -> dict[float, Array]:
    """Smooth the named features by each of several widths.

    Parameters
    ----------
    features : mapping of str to ndarray
        One hemisphere's features, on a grid.
    names : sequence of str
        The features to use. For :data:`SHAPE_INDEX_SOURCE`, the white surface is smoothed with its
        pose and proportions taken out, and its shape index is the map.
    smoothing_mm : iterable of float
        The SDs of the smoothing, in mm on the sphere of radius 100.

    Returns
    -------
    smoothed : dict of float to ndarray of shape (n_vertices, n_maps + 1)
        For each SD, the maps, and then a column that is 1 where they are valid.
    """
    grid = icosphere(find_grid_level(features["sulc"]))
    is_valid = valid_vertices(features)
    is_clear_of_gaps = grid.blur(is_valid, _GAP_MARGIN) > FULLY_VALID
    if SHAPE_INDEX_SOURCE in names:
        features = without_head_pose(features)

    # Masked values take no part in the smoothing. The last column is the weight of the others.
    columns = [features[name] for name in names]
    sums = np.column_stack([*columns, np.ones_like(is_valid)]) * is_valid[:, None]

    smoothed = {}
    n_passes_done = 0
    for sd in sorted(smoothing_mm):
        # Each width carries on from the last. The variance grows in proportion to the passes.
        n_passes = round((sd / RADIUS / grid.spacing / _SD_OF_ONE_BLUR_PASS) ** 2)
        sums = grid.blur(sums, n_passes - n_passes_done)
        n_passes_done = n_passes

        means = sums[:, :-1] / np.maximum(sums[:, -1:], 1e-6)
        maps = _split_into_maps(means, features, names)
        smoothed[sd] = np.column_stack([*maps, is_clear_of_gaps])
    return smoothed


def _split_into_maps(columns: Array, features: Features, names: Sequence[str]) -> list[Array]:
    """Split the named features' stacked columns, and turn the surface into its shape index."""
    maps = []
    first_column = 0
    for name in names:
        n_columns = count_columns(features[name])
        values = columns[:, first_column : first_column + n_columns]
        first_column += n_columns

        if name == SHAPE_INDEX_SOURCE:
            values = shape_index(values)
        maps.append(values)
    return maps


def shape_index(surface: Array) -> Array:
    """Return the shape index at each vertex of a surface (n_vertices, 3) that is on a grid.

    For principal curvatures ``k1 >= k2``, it is ``-2 / pi * arctan((k1 + k2) / (k1 - k2))``.
    That is -1 on a cap, -1/2 on a ridge, 0 on a saddle and 1 in a pit.
    """
    # Differentiate the surface, and then its normal, along each vertex's two tangents a and b.
    grid = icosphere(find_grid_level(surface))
    surface_a, surface_b = gradient(grid, surface)
    normal = unit_vectors(np.cross(surface_a, surface_b))
    normal_a, normal_b = gradient(grid, normal)

    # These are the first fundamental form (the metric) and the second (the bending).
    metric_aa = _dot_rows(surface_a, surface_a)
    metric_ab = _dot_rows(surface_a, surface_b)
    metric_bb = _dot_rows(surface_b, surface_b)
    bending_aa = _dot_rows(normal_a, surface_a)
    bending_ab = (_dot_rows(normal_a, surface_b) + _dot_rows(normal_b, surface_a)) / 2
    bending_bb = _dot_rows(normal_b, surface_b)

    # The mean curvature is left multiplied by the metric's determinant, and the Gaussian by its
    # square, since that factor cancels in the arctangent.
    metric_determinant = metric_aa * metric_bb - metric_ab**2
    mean_curvature = (metric_aa * bending_bb + metric_bb * bending_aa) / 2 - metric_ab * bending_ab
    gaussian_curvature = (bending_aa * bending_bb - bending_ab**2) * metric_determinant

    half_difference = np.sqrt(np.maximum(mean_curvature**2 - gaussian_curvature, 0))  # of k1, k2
    return as_float(-2 / np.pi * np.arctan2(mean_curvature, half_difference))


def _dot_rows(first: Array, second: Array) -> Array:
    """Return the dot product of each row of one array with that of another, as float64."""
    return np.einsum("vx,vx->v", first, second).astype(float)
