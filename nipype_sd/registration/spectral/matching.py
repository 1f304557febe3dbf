"""From two shapes to their match: rough pose, first map, correspondence graph."""

from dataclasses import replace

import numpy as np

from ...geometry.arrays import Array
from ..settings import Settings
from .correspondence import Match
from .first_map import align, refined
from .pose import fit, mirror_image, rough_match, with_ones
from .shape import EDGE, Shape, ShapeLevel

_COARSE = {"sulc": 1.0, "normal": 2.0, "position": 0.6, EDGE: 1.0}
_FINE = {**_COARSE, "curv": 1.0}
_SCHEDULE = (_COARSE, 20.0, 8), (_COARSE, 12.0, 12), (_FINE, 6.0, 12)  # maps, width, iterations
_MOST_STRAIN = 0.06  # SD of the log change in length that an affine map makes


def _parents(coarse: ShapeLevel, fine: ShapeLevel) -> Array:
    parent = np.empty(len(fine.modes), int)
    parent[fine.patch] = coarse.patch
    return parent


def _rough(moving: ShapeLevel, fixed: ShapeLevel, settings: Settings) -> tuple[Array, float]:
    importance = settings.importance(_COARSE, moving.maps, fixed.maps, needed=False)
    return rough_match(moving, fixed, importance)


def mirrored_likeness(found: Match, settings: Settings) -> float:
    """The match's ``likeness``, had the moving surface been its own mirror image."""
    return _rough(mirror_image(found.moving.levels[0]), found.fixed.levels[0], settings)[1]


def _first_map(moving: Shape, fixed: Shape, settings: Settings) -> tuple[Array, float]:
    """The places, in the fixed embedding, of the finest patches; and the rough match's score."""
    patches, likeness = _rough(moving.levels[0], fixed.levels[0], settings)
    places = fixed.levels[0].modes[patches]
    last = settings.importance(_FINE, moving.levels[0].maps, fixed.levels[0].maps, needed=True)
    for i, (built_in, width, iterations) in enumerate(_SCHEDULE):
        own, theirs = moving.levels[i], fixed.levels[i]
        if i:
            coarse = moving.levels[i - 1]
            places = refined(places, coarse, own.modes, own.averaging, _parents(coarse, own))
        importance = settings.importance(built_in, own.maps, theirs.maps, needed=False) or last
        places = align(own, theirs, places, importance, settings.smoothness * width, iterations)
    return places, likeness


def _unsquashed(moving: Shape, fixed: Shape, places: Array) -> Shape:
    """The moving shape with the fixed one's proportions, if those differ enough to change modes."""
    level = moving.levels[-1]
    seen = fixed.mesh.locate(fixed.modes, places).interpolate(fixed.vertices)
    affine = fit(with_ones(level.maps["position"]), seen, level.graph.mass)[:3]
    sides = np.subtract(*moving.vertices[moving.surface.faces[::7, :2].T])
    before, after = (np.linalg.norm(s, axis=1) + 1e-6 for s in (sides, sides @ affine))
    if not _MOST_STRAIN < np.log(after / before).std() < 0.5:
        return moving
    return Shape.of(replace(moving.surface, vertices=moving.vertices @ affine))


def match(moving: Shape, fixed: Shape, settings: Settings) -> Match:
    places, likeness = _first_map(moving, fixed, settings)
    if (shape := _unsquashed(moving, fixed, places)) is not moving:
        places, likeness = _first_map(shape, fixed, settings)
    level = shape.levels[-1]
    places = refined(places, level, shape.modes, shape.graph.averaging, level.patch)
    links = fixed.mesh.locate(fixed.modes, places).nearest()
    found = Match.from_links(replace(shape, surface=moving.surface), fixed, links)
    return replace(found, likeness=likeness)
