"""Spreading out the narrow protrusions of a surface, which eigenmodes shrink to dots.

The embedding is the mesh with its vertices at their spectral coordinates. A vertex's *room* is the
mean squared length of its edges in the embedding, over its area on the surface. That is about 1 in
most places, and nearly 0 in a protrusion that has collapsed.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...geometry.arrays import Array
from ...geometry.untangle import add_neighbour_rings, untangle
from .graph import MeshGraph, find_boundary
from .triangles import gram_determinant

_SUSPECT_ROOM = 0.5  # with less, a triangle is tested for being folded
_CROWDED_ROOM = 0.1  # with less, a vertex is spread out if it is connected to a collapsed one
_COLLAPSED_ROOM = 0.01
_MARGIN_RINGS = 2  # rings of neighbours that are free to move with a collapsed region


def spread_protrusions(modes: Array, faces: Array, graph: MeshGraph) -> Array:
    """Return the coordinates (n_vertices, n_modes), with collapsed regions laid out anew."""
    modes = modes.copy()
    collapsed = _find_collapsed_regions(modes, faces, graph)
    if len(collapsed):
        free_vertices = add_neighbour_rings(graph.weights, collapsed, _MARGIN_RINGS)
        on_boundary = find_boundary(faces, graph.weights)
        free_vertices = free_vertices[~on_boundary[free_vertices]]
        untangle(modes, faces, graph.weights, free_vertices)
    return modes


def _find_collapsed_regions(modes: Array, faces: Array, graph: MeshGraph) -> Array:
    """Return the vertices of each crowded region that has a folded triangle or hardly any room."""
    room = _measure_room(modes, graph)
    suspect_faces = faces[room[faces[:, 0]] < _SUSPECT_ROOM]
    room[_find_opposed_triangles(modes, suspect_faces)] = 0

    crowded = np.flatnonzero(room < _CROWDED_ROOM)
    if not len(crowded):
        return crowded

    _, region = connected_components(graph.weights[crowded][:, crowded], directed=False)
    collapsed_regions = region[room[crowded] < _COLLAPSED_ROOM]
    return crowded[np.isin(region, collapsed_regions)]


def _measure_room(modes: Array, graph: MeshGraph) -> Array:
    """Return the mean squared length of each vertex's edges in the embedding, over its area."""
    first_edge = graph.weights.indptr
    neighbours = graph.weights.indices
    n_neighbours = np.diff(first_edge)

    edge_vectors = modes[neighbours] - np.repeat(modes, n_neighbours, axis=0)
    squared_lengths = (edge_vectors**2).sum(axis=1)
    return np.add.reduceat(squared_lengths, first_edge[:-1]) / n_neighbours / graph.mass


def _find_opposed_triangles(modes: Array, faces: Array) -> Array:
    """Return those of the triangles that, in the embedding, face against one beside them."""
    # Each vertex is given one of its triangles, for the others there to be compared with.
    face_at_vertex = np.empty(len(modes), int)
    face_at_vertex[faces] = np.arange(len(faces))[:, None]

    is_opposed = np.zeros(len(faces), bool)
    for corner in range(3):
        neighbouring_faces = faces[face_at_vertex[faces[:, corner]]]
        is_opposed |= gram_determinant(modes[faces], modes[neighbouring_faces]) <= 0
    return faces[is_opposed]
