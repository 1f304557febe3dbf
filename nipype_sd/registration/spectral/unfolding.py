"""Finding and repairing flipped triangles, with no sphere to judge them on.

The fixed surface's own spectral embedding is smooth even where the surface is creased, so there a
triangle's orientation can be compared with that of the triangles that it lands on.
"""

import numpy as np
from scipy import sparse

from ...geometry.arrays import Array
from ...geometry.untangle import untangle, widened
from .graph import on_edge
from .locations import Places
from .modes import factorised
from .shape import Shape
from .triangles import gram_determinant

_THINNEST = 0.03  # height over length; a thinner triangle could be flipped by another measure
_TINIEST = 1e-3  # its area in the embedding, over that on the moving surface
_AVERAGED, _UNTANGLED = (0, 0, 1), (1, 2, 3, 5, 8)  # rings round the bad triangles, turn by turn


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
