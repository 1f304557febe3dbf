"""Finding and repairing flipped triangles, with no sphere to judge them on.

The fixed surface's own spectral embedding is smooth even where the surface is creased, so there a
triangle's orientation can be compared with that of the triangles that it lands on.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...geometry.arrays import Array
from .graph import on_edge
from .modes import factorised
from .places import Places

if TYPE_CHECKING:
    from .shape import Shape
from ...geometry.untangle import untangle, widened

_THINNEST = 0.03  # height over length; a thinner triangle could be flipped by another measure
_TINIEST = 1e-3  # its area in the embedding, over that on the moving surface
# Squared edge lengths in the embedding, over areas on the surface; about 1 in most places.
_DOT, _CROWDED, _SUSPECT = 0.01, 0.1, 0.5
_AVERAGED, _UNTANGLED = (0, 0, 1), (1, 2, 3, 5, 8)  # rings round the bad triangles, turn by turn


def gram_determinant(first: Array, second: Array) -> Array:
    """For triangles (F, 3, K): 4 times the product of their areas and their planes' cosine."""
    a, b = (corners[:, 1:].astype(float) - corners[:, :1] for corners in (first, second))
    products = np.einsum("fik,fjk->ijf", a, b)
    return products[0, 0] * products[1, 1] - products[0, 1] * products[1, 0]


def _areas_and_lengths(
    faces: Array, fixed: Shape, space: Array, points: Array, face: Array
) -> tuple[Array, Array]:
    """Twice each mapped triangle's area, negative if flipped; and its longest side, squared."""
    landed, under = points[faces], space[fixed.surface.faces[face[faces[:, 0]]]]
    longest = ((landed - landed[:, [1, 2, 0]]) ** 2).sum(axis=2).max(axis=1)
    size = np.sqrt(np.maximum(gram_determinant(under, under), 1e-300))
    return gram_determinant(landed, under) / size, longest


def signed_areas(faces: Array, fixed: Shape, places: Places) -> Array:
    """Twice each mapped triangle's area in the fixed embedding, negative if it is flipped."""
    return _areas_and_lengths(
        faces, fixed, fixed.modes, places.interpolate(fixed.modes), places.face
    )[0]


def unflip(moving: Shape, fixed: Shape, places: Places, space: Array, suspects: Array) -> Places:
    """Lay out anew the patches round flipped, thin and tiny triangles, widening them as need be.

    ``space`` is an embedding of the fixed surface. Only the triangles ``suspects`` can be bad.
    """
    faces, links = moving.surface.faces, moving.graph.weights.astype(bool).astype(float)
    face, weights, mass = places.face.copy(), places.weights.copy(), moving.graph.mass
    points = places.interpolate(space.astype(float))
    inner = ~on_edge(faces, links)  # an edge would shrink if it were let loose
    for turn, rings in enumerate((*_AVERAGED, *_UNTANGLED)):
        areas, longest = _areas_and_lengths(suspects, fixed, space, points, face)
        least = np.maximum(_THINNEST * longest, _TINIEST * mass[suspects[:, 0]])
        bad = suspects[areas < least * (1 if turn < len(_AVERAGED) else 0.03)]
        loose = widened(links, np.unique(bad), rings)
        loose = loose[inner[loose]]
        if not 0 < len(loose) < len(points) / 2:  # done, or there is no one-to-one map
            break
        if turn < len(_AVERAGED):
            around, degrees = links[loose], np.diff(links.indptr)[loose].astype(float)
            solve = factorised(sparse.diags_array(degrees) - around[:, loose])
            points[loose] += solve(around @ points - degrees[:, None] * points[loose])
        else:
            untangle(points, faces, links, loose)
        found = fixed.mesh.locate(space, points[loose], face[loose])
        face[loose], weights[loose] = found.face, found.weights
        points[loose] = found.interpolate(space)
        touched = np.zeros(len(points), bool)
        touched[loose] = True
        suspects = faces[touched[faces[:, 0]] | touched[faces[:, 1]] | touched[faces[:, 2]]]
    return Places(places.faces, face, weights)


def opened(modes: Array, faces: Array, links: Any, mass: Array) -> Array:
    """Spectral coordinates (V, K), with the protrusions that they shrink to dots spread out."""
    modes = modes.copy()
    if len(dots := _dots(modes, faces, links, mass)):
        loose = widened(links, dots, 2)
        untangle(modes, faces, links, loose[~on_edge(faces, links)[loose]])
    return modes


def _dots(modes: Array, faces: Array, links: Any, mass: Array) -> Array:
    """The vertices of crowded patches that have a fold, or somewhere hardly any room."""
    squares = ((modes[links.indices] - np.repeat(modes, np.diff(links.indptr), axis=0)) ** 2).sum(
        axis=1
    )
    room = np.add.reduceat(squares, links.indptr[:-1]) / np.diff(links.indptr) / mass
    suspects = faces[room[faces[:, 0]] < _SUSPECT]
    neighbour = np.empty(len(modes), int)
    neighbour[suspects] = np.arange(len(suspects))[:, None]
    for k in range(3):  # a triangle that faces against one beside it
        folded = gram_determinant(modes[suspects], modes[suspects[neighbour[suspects[:, k]]]]) <= 0
        room[suspects[folded]] = 0
    crowded = np.flatnonzero(room < _CROWDED)
    if not len(crowded):
        return crowded
    group = connected_components(links[crowded][:, crowded], directed=False)[1]
    return crowded[np.isin(group, group[room[crowded] < _DOT])]
