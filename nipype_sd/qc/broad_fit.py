"""Measure how well a subject fits its target under only the broad part of their warp.

A free warp makes almost any two brains correlate: a macaque reaches 0.8 with fsaverage. So the warp
is smoothed until it can no longer bend one sulcus onto another, and the fit is measured under what
is left. That is the *broad fit*.

*Features* are a hemisphere's named maps on an icosahedral grid, such as ``sulc`` and ``position``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..geometry.arrays import Array
from ..geometry.icosphere import icosphere
from ..geometry.sphere import RADIUS
from ..geometry.tangent import smooth, to_positions, to_tangent_components
from ..registration.features import SHAPE_FEATURES, Features
from ..registration.rotation import fit_rotation, rotate
from ..registration.start.likeness import LIKENESS_GRID_LEVEL, MaskedMaps, correlate_features

_SMOOTHING_SD = 25.0  # mm, on the sphere of radius 100


@dataclass(frozen=True)
class BroadFit:
    """How alike a subject and a target are under the broad part of their warp, inside both masks.

    Attributes
    ----------
    map_correlation
        The correlation of the map that fits best, which is usually sulcal depth.
    position_correlation
        The correlation of the white surfaces' positions. It is 1 if either has no surface.
    unmasked_fraction
        The fraction of the sphere that the smaller of the two masks keeps.
    """

    map_correlation: float
    position_correlation: float
    unmasked_fraction: float


def measure_broad_fit(
    subject: Features, target: Features, warped_grid: Array, map_names: Sequence[str]
) -> BroadFit:
    """Measure the broad fit of a subject to a target, on the maps that are named.

    ``warped_grid`` (n_grid_vertices, 3) has the points of the target's unit sphere to which the
    warp takes the vertices of the subject's grid at ``LEVEL``.
    """
    feature_names = list(map_names)
    both_have_surfaces = "position" in subject and "position" in target
    if both_have_surfaces:
        feature_names.extend(SHAPE_FEATURES)

    equal_weights = dict.fromkeys(feature_names, 1.0)
    subject_maps = MaskedMaps.from_features(subject, equal_weights)
    target_maps = MaskedMaps.from_features(target, equal_weights)

    # correlations() takes a stack of warps, and gives a row for each: the maps, position, normal.
    broad_warps = _smooth_warp(warped_grid)[None]
    correlations_by_warp, _ = correlate_features(subject_maps, target_maps, broad_warps)
    map_correlations = correlations_by_warp[0, :-2]
    position_correlation = correlations_by_warp[0, -2]

    return BroadFit(
        map_correlation=float(map_correlations.max()),
        position_correlation=float(position_correlation) if both_have_surfaces else 1.0,
        unmasked_fraction=float(min(subject_maps.kept.mean(), target_maps.kept.mean())),
    )


def _smooth_warp(warped_grid: Array) -> Array:
    """Return the warped grid (n_grid_vertices, 3) with all but its overall rotation smoothed."""
    grid = icosphere(LIKENESS_GRID_LEVEL)
    rotation = fit_rotation(grid.vertices, warped_grid)
    displacements = to_tangent_components(grid, rotate(warped_grid, rotation.T))

    # A bias of 1 leaves local rotation alone.
    smoothed = smooth(grid, displacements, _SMOOTHING_SD / RADIUS, bias=1.0)
    return rotate(to_positions(grid, smoothed), rotation)
