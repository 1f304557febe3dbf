"""The steps of spectral matching, from two surfaces with their own eigenmodes to their match.

1. A rough match settles the signs, order and mixing of the two sets of modes (:mod:`.pose`).
2. The first map bends one spectral embedding onto the other, on ever finer patches of vertices
   (:mod:`.first_map`). If the surfaces' proportions differ much, the moving one is given the
   fixed one's, and both steps are done again.
3. The first map links the two surfaces into one graph, whose modes give the final, smooth map
   (:mod:`.correspondence`).

A *position* here is a point in the fixed surface's spectral coordinates.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array
from ..settings import Settings
from .correspondence import Match
from .first_map import align_level, upsample_positions
from .linear_fit import append_ones, fit_linear_map
from .pose import RoughMatch, find_rough_match, mirror_level
from .shape import BOUNDARY_MAP, Shape, ShapeLevel


class _AlignmentStage(NamedTuple):
    """How the first map is fitted on one level of patches. The SD is in mm."""

    feature_weights: Mapping[str, float]
    smoothing_sd: float
    n_iterations: int


_COARSE_WEIGHTS = {"sulc": 1.0, "normal": 2.0, "position": 0.6, BOUNDARY_MAP: 1.0}
_FINE_WEIGHTS = {**_COARSE_WEIGHTS, "curv": 1.0}
_STAGES = (  # one for each of a shape's levels
    _AlignmentStage(_COARSE_WEIGHTS, smoothing_sd=20.0, n_iterations=8),
    _AlignmentStage(_COARSE_WEIGHTS, smoothing_sd=12.0, n_iterations=12),
    _AlignmentStage(_FINE_WEIGHTS, smoothing_sd=6.0, n_iterations=12),
)

# Strain is the SD of the log change in length that an affine map makes to the edges. The moving
# surface is given the fixed one's proportions if the strain is between these limits.
_MIN_STRAIN = 0.06  # any less leaves the modes much as they were
_MAX_STRAIN = 0.5
_STRAIN_STRIDE = 7  # one triangle in so many has an edge measured


def match_shapes(moving: Shape, fixed: Shape, settings: Settings) -> Match:
    """Return the smooth map from the moving surface onto the fixed one."""
    positions, likeness = _find_first_map(moving, fixed, settings)

    stretched = _stretch_to_proportions(moving, fixed, positions)
    if stretched is None:
        embedded = moving
    else:
        embedded = stretched
        positions, likeness = _find_first_map(stretched, fixed, settings)

    links = _link_vertices(embedded, fixed, positions)
    # The match keeps the surface as it was given, even if its modes are the stretched one's.
    match = Match.from_links(replace(embedded, surface=moving.surface), fixed, links)
    return replace(match, likeness=likeness)


def mirrored_likeness(found: Match, settings: Settings) -> float:
    """Return the ``likeness`` that a match would have, were its moving surface mirrored."""
    mirror_image = mirror_level(found.moving.levels[0])
    return _match_roughly(mirror_image, found.fixed.levels[0], settings).likeness


def _match_roughly(moving: ShapeLevel, fixed: ShapeLevel, settings: Settings) -> RoughMatch:
    """Return the rough match by the coarse features, weighted as the settings ask."""
    importance = settings.importance(_COARSE_WEIGHTS, moving.maps, fixed.maps, needed=False)
    return find_rough_match(moving, fixed, importance)


def _find_first_map(moving: Shape, fixed: Shape, settings: Settings) -> tuple[Array, float]:
    """Return the positions of the finest moving patches, and the rough match's likeness."""
    rough_match = _match_roughly(moving.levels[0], fixed.levels[0], settings)
    positions = fixed.levels[0].modes[rough_match.pairing]

    # A stage whose own features all have weight 0 uses those of the finest stage.
    fine_importance = settings.importance(
        _FINE_WEIGHTS, moving.levels[0].maps, fixed.levels[0].maps, needed=True
    )

    for i, stage in enumerate(_STAGES):
        moving_level = moving.levels[i]
        fixed_level = fixed.levels[i]
        if i > 0:
            positions = _upsample_to_level(positions, moving.levels[i - 1], moving_level)

        importance = settings.importance(
            stage.feature_weights, moving_level.maps, fixed_level.maps, needed=False
        )
        positions = align_level(
            moving_level,
            fixed_level,
            positions,
            importance or fine_importance,
            smoothing_sd=settings.smoothness * stage.smoothing_sd,
            n_iterations=stage.n_iterations,
        )
    return positions, rough_match.likeness


def _upsample_to_level(positions: Array, coarse: ShapeLevel, fine: ShapeLevel) -> Array:
    """Return the positions of the fine patches, from those of the coarse ones."""
    # Patches do not nest, so a fine patch takes the coarse patch of one of its vertices.
    parent_patch = np.empty(fine.n_patches, int)
    parent_patch[fine.patch_of_vertex] = coarse.patch_of_vertex
    return upsample_positions(positions, coarse, fine.modes, fine.smoothing_matrix, parent_patch)


def _stretch_to_proportions(moving: Shape, fixed: Shape, positions: Array) -> Shape | None:
    """Return the moving shape with the fixed one's proportions, or None if it keeps its own.

    The affine map is fitted to the ``positions`` of the finest moving patches.
    """
    finest = moving.levels[-1]
    moving_points = append_ones(finest.maps["position"])
    fixed_points = fixed.locator.locate(fixed.modes, positions).interpolate(fixed.vertices)
    affine = fit_linear_map(moving_points, fixed_points, finest.graph.mass)
    linear_part = affine[:3]

    if not _MIN_STRAIN < _measure_strain(moving, linear_part) < _MAX_STRAIN:
        return None
    return Shape.from_surface(replace(moving.surface, vertices=moving.vertices @ linear_part))


def _measure_strain(shape: Shape, linear_map: Array) -> float:
    """Return the SD of the log change in length that a matrix (3, 3) makes to a shape's edges."""
    sampled_faces = shape.surface.faces[::_STRAIN_STRIDE]
    edges = shape.vertices[sampled_faces[:, 0]] - shape.vertices[sampled_faces[:, 1]]
    lengths_before = np.linalg.norm(edges, axis=1) + 1e-6
    lengths_after = np.linalg.norm(edges @ linear_map, axis=1) + 1e-6
    return float(np.log(lengths_after / lengths_before).std())


def _link_vertices(moving: Shape, fixed: Shape, positions: Array) -> Array:
    """Return a fixed vertex for each moving one, from the positions of the finest patches."""
    finest = moving.levels[-1]
    vertex_positions = upsample_positions(
        positions, finest, moving.modes, moving.graph.smoothing_matrix, finest.patch_of_vertex
    )
    return fixed.locator.locate(fixed.modes, vertex_positions).nearest()
