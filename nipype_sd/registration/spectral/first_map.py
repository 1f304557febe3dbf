"""The first map, which bends one surface's spectral embedding onto the other's.

It works on patches, which are small groups of neighbouring vertices. Each moving patch has a
*position* in the fixed surface's spectral coordinates: a linear function of its own coordinates,
plus a smooth offset. Two steps alternate. Each position moves to the closest point of the fixed
embedding, with maps such as sulcal depth as further coordinates. Then the offsets are smoothed over
the moving surface.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...geometry.arrays import Array
from .linear_fit import append_ones, fit_linear_map, transform_normals
from .shape import ShapeLevel

_SEARCH_TOLERANCE = 0.2  # the patch that is found may be this fraction further than the nearest
_CALIBRATE_EVERY = 4  # iterations
_MIN_NOISE = 0.003  # as a fraction of a map's own variance
_SMOOTHING_PASS_SD = 0.62  # of one smoothing pass, in patch spacings
_MAX_NEIGHBOURS = 12  # to which a patch's tangent plane is fitted
_N_POWER_ITERATIONS = 3

# A step is damped by (_MIN_DAMPING + misfit) / _DAMPING_DIVISOR, so that a gross misfit, which the
# slopes cannot explain, gives no long step.
_MIN_DAMPING = 3.0
_DAMPING_DIVISOR = 16


def align_level(
    moving: ShapeLevel,
    fixed: ShapeLevel,
    positions: Array,
    importance: Mapping[str, float],
    smoothing_sd: float,
    n_iterations: int,
) -> Array:
    """Improve the moving patches' ``positions`` (n_patches, n_modes) in the fixed embedding.

    ``importance`` names and weights the maps that are compared. ``smoothing_sd`` is the SD, in mm,
    with which the offsets are smoothed.
    """
    n_columns = {name: fixed.maps[name].shape[1] for name in importance}
    fixed_maps = np.hstack([fixed.maps[name] for name in importance])
    column_weights = _weigh_columns(importance, n_columns)

    tangents = _fit_tangent_planes(fixed, fixed_maps)
    tree = KDTree(fixed.modes)
    # A slope is usable only if neither the fixed patch nor any of its neighbours is masked.
    has_usable_slope = fixed.smoothing_matrix @ (1 - fixed.unmasked) == 0
    n_passes = max(1, round((smoothing_sd / moving.spacing / _SMOOTHING_PASS_SD) ** 2))

    for iteration in range(n_iterations):
        # Read the fixed maps at each position, in the tangent plane of the nearest fixed patch.
        _, nearest = tree.query(positions, eps=_SEARCH_TOLERANCE)
        in_plane = (positions - fixed.modes[nearest])[:, None] @ tangents.projection[nearest]
        # Extrapolate no further than the neighbouring patches, which are one unit away.
        in_plane /= np.maximum(1, np.linalg.norm(in_plane, axis=2, keepdims=True))
        slopes = tangents.map_slopes[nearest]
        sampled_maps = fixed_maps[nearest] + (in_plane @ slopes)[:, 0]
        usable = moving.unmasked * has_usable_slope[nearest]

        # Now and then, take out the difference in pose, and estimate each column's noise.
        if iteration % _CALIBRATE_EVERY == 0:
            mass = moving.graph.mass * usable + 1e-12
            moving_maps = _stack_posed_maps(moving, _split_columns(sampled_maps, n_columns), mass)
            mean_squared_error = mass @ (moving_maps - sampled_maps) ** 2 / mass.sum()
            noise_variance = mean_squared_error + _MIN_NOISE * fixed_maps.var(axis=0)
            precision = column_weights / (noise_variance + 1e-9)

        # Move each position to where the maps agree better, and smooth the result.
        residuals = (moving_maps - sampled_maps) * usable[:, None]
        in_plane += _gauss_newton_steps(slopes, residuals, precision)
        positions = fixed.modes[nearest] + (in_plane @ tangents.mode_slopes[nearest])[:, 0]
        positions = _smooth_positions(moving, positions, n_passes)
    return positions


def upsample_positions(
    positions: Array,
    coarse: ShapeLevel,
    fine_modes: Array,
    fine_smoothing: sparse.csr_array,
    parent_patch: Array,
) -> Array:
    """Return the positions of finer nodes, from the ``positions`` of the ``coarse`` patches.

    The finer nodes are patches or vertices. They have the spectral coordinates ``fine_modes`` and
    the smoothing matrix ``fine_smoothing``, and each lies in the coarse patch ``parent_patch``.
    """
    coarse_modes = append_ones(coarse.modes)
    linear_map = fit_linear_map(coarse_modes, positions, coarse.graph.mass)
    coarse_offsets = positions - coarse_modes @ linear_map

    n_passes = 1 + round(len(parent_patch) / coarse.n_patches)
    fine_offsets = _smooth(fine_smoothing, coarse_offsets[parent_patch], n_passes)
    return append_ones(fine_modes) @ linear_map + fine_offsets


def _weigh_columns(importance: Mapping[str, float], n_columns: Mapping[str, int]) -> Array:
    """Share each map's importance among its columns, and scale the weights to add up to 1."""
    column_weights = []
    for name, count in n_columns.items():
        column_weights += [importance[name] / count] * count
    return np.array(column_weights) / np.sum(column_weights)


def _split_columns(stacked_maps: Array, n_columns: Mapping[str, int]) -> dict[str, Array]:
    """Split maps that were stacked side by side, and return them by name."""
    maps = {}
    first_column = 0
    for name, count in n_columns.items():
        maps[name] = stacked_maps[:, first_column : first_column + count]
        first_column += count
    return maps


def _stack_posed_maps(
    moving: ShapeLevel, sampled_maps: Mapping[str, Array], weights: Array
) -> Array:
    """Stack the moving maps whose names are in ``sampled_maps``.

    ``sampled_maps`` has the fixed maps' values at the places that the moving patches match. The
    maps ``position`` (in 3-D, not spectral coordinates) and ``normal`` are first given the fixed
    surface's pose and proportions.
    """
    maps = dict(moving.maps)
    if "position" in sampled_maps:
        points = append_ones(maps["position"])
        affine = fit_linear_map(points, sampled_maps["position"], weights)
        maps["position"] = points @ affine
        maps["normal"] = transform_normals(maps["normal"], affine)
    return np.hstack([maps[name] for name in sampled_maps])


def _gauss_newton_steps(slopes: Array, residuals: Array, precision: Array) -> Array:
    """Return each patch's damped step (n_patches, 1, 2) within its tangent plane.

    The step s solves ``(J P J' + damping) s = J P r``. J is the patch's ``slopes`` (2, n_columns),
    r is its ``residuals`` (n_columns,), and P has each column's ``precision`` on its diagonal.
    """
    weighted_slopes = slopes * precision
    misfit = residuals**2 @ precision
    damping = (_MIN_DAMPING + misfit) / _DAMPING_DIVISOR
    hessian = weighted_slopes @ slopes.mT
    hessian += damping[:, None, None] * np.eye(2)

    gradient = (weighted_slopes @ residuals[..., None]).mT
    inverse_root = _inverse_cholesky(hessian)
    return gradient @ inverse_root @ inverse_root.mT


def _smooth_positions(moving: ShapeLevel, positions: Array, n_passes: int) -> Array:
    """Smooth that part of the positions which is no linear function of the moving modes."""
    modes = append_ones(moving.modes)
    linear_part = modes @ fit_linear_map(modes, positions, moving.graph.mass)
    return linear_part + _smooth(moving.smoothing_matrix, positions - linear_part, n_passes)


def _smooth(smoothing_matrix: sparse.csr_array, values: Array, n_passes: int) -> Array:
    """Return the values after so many smoothing passes."""
    for _ in range(n_passes):
        values = smoothing_matrix @ values
    return values


@dataclass(frozen=True, eq=False)
class _TangentPlanes:
    """The tangent plane of a spectral embedding at each patch.

    Each plane has two coordinates, in which the patch's neighbours lie about one unit away.

    Attributes
    ----------
    projection : ndarray of shape (n_patches, n_modes, 2)
        The matrix from an offset in spectral coordinates to the plane's coordinates.
    mode_slopes : ndarray of shape (n_patches, 2, n_modes)
        The slope of each spectral coordinate along the plane's two.
    map_slopes : ndarray of shape (n_patches, 2, n_columns)
        The same for each column of the maps.
    """

    projection: Array
    mode_slopes: Array
    map_slopes: Array


def _fit_tangent_planes(level: ShapeLevel, maps: Array) -> _TangentPlanes:
    """Fit a plane to each patch's neighbours, with the slopes of maps (n_patches, n_columns)."""
    neighbours, is_neighbour = _tabulate_neighbours(level.graph.weights)
    mode_offsets = (level.modes[neighbours] - level.modes[:, None]) * is_neighbour[..., None]
    map_offsets = (maps[neighbours] - maps[:, None]) * is_neighbour[..., None]

    axes = _find_principal_axes(mode_offsets)
    in_plane = mode_offsets @ axes

    # Whitening gives the offsets a mean squared length of 1, or 1/2 along each axis. The slope by
    # least squares is then a plain weighted sum over the neighbours.
    neighbour_weight = (2 / is_neighbour.sum(axis=1))[:, None, None]
    whitening = _inverse_cholesky(in_plane.mT @ in_plane * neighbour_weight)
    slope_weights = (in_plane @ whitening).mT * neighbour_weight
    return _TangentPlanes(
        projection=axes @ whitening,
        mode_slopes=slope_weights @ mode_offsets,
        map_slopes=slope_weights @ map_offsets,
    )


def _tabulate_neighbours(adjacency: sparse.csr_array) -> tuple[Array, Array]:
    """Return a table (n_nodes, n_slots) of neighbours, and a mask that is False on its padding."""
    n_neighbours = np.diff(adjacency.indptr)
    slots = np.arange(min(n_neighbours.max(), _MAX_NEIGHBOURS))
    is_neighbour = slots < n_neighbours[:, None]

    first_edge = adjacency.indptr[:-1, None]
    last_edge = adjacency.indptr[1:, None] - 1
    edges = np.minimum(first_edge + slots, last_edge)
    return adjacency.indices[edges], is_neighbour


def _find_principal_axes(offsets: Array) -> Array:
    """Return the two main directions (n_patches, n_modes, 2) of each patch's neighbours.

    ``offsets`` has shape (n_patches, n_slots, n_modes). The directions are orthonormal, and are
    found by power iteration from the first two offsets, nudged in case those are parallel.
    """
    n_modes = offsets.shape[2]
    scatter = offsets.mT @ offsets
    nudge = 1e-3 * offsets.std() * np.eye(n_modes, 2)
    axes = offsets[:, :2].mT + nudge
    for _ in range(_N_POWER_ITERATIONS):
        axes = scatter @ axes
        axes = axes @ _inverse_cholesky(axes.mT @ axes)
    return axes


def _inverse_cholesky(matrices: Array) -> Array:
    """Return, for each symmetric matrix M in (n, 2, 2), the upper triangular R with R' M R = 1.

    R is the inverse of M's transposed Cholesky factor, so R R' is the inverse of M. It stays finite
    where M is singular.
    """
    xx = matrices[:, 0, 0] + 1e-30
    xy = matrices[:, 0, 1]
    yy = matrices[:, 1, 1]
    second_pivot = np.sqrt(np.maximum(yy - xy**2 / xx, 1e-12 * (xx + yy)))

    inverse_root = np.zeros(matrices.shape, matrices.dtype)
    inverse_root[:, 0, 0] = 1 / np.sqrt(xx)
    inverse_root[:, 0, 1] = -xy / xx / second_pivot
    inverse_root[:, 1, 1] = 1 / second_pivot
    return inverse_root
