"""Opening the protrusions that eigenmodes shrink to dots."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...geometry.arrays import Array
from ...geometry.untangle import untangle, widened
from .graph import on_edge
from .triangles import gram_determinant

# Squared edge lengths in the embedding, over areas on the surface; about 1 in most places.
_DOT, _CROWDED, _SUSPECT = 0.01, 0.1, 0.5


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
