"""Finding and repairing the triangles that a match folds, with no sphere to judge them on.

A moving triangle is folded, or flipped, if it lands the wrong way up on the fixed surface. That is
judged in a spectral *embedding*: the fixed mesh with its vertices at their spectral coordinates.
An embedding is smooth even where the surface is creased, so there a triangle's orientation can be
compared with that of the triangle that it lands on.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...geometry.arrays import Array
from ...geometry.untangle import add_neighbour_rings, untangle
from .graph import find_boundary
from .locations import MeshLocations
from .modes import factorise
from .shape import Shape
from .triangles import gram_determinant, side_vectors

_MIN_ASPECT = 0.03  # height over length; a thinner triangle could be folded by another measure
_MIN_RELATIVE_AREA = 1e-3  # twice a triangle's area in the embedding, over a moving vertex's area
_UNTANGLING_STRICTNESS = 0.03  # a factor on both limits, so that only worse triangles are untangled


class _Repair(NamedTuple):
    """One attempt at repair, which frees so many rings of vertices round the bad triangles.

    It either moves those vertices to the mean of their neighbours, or untangles them by minimising
    the triangles' distortion.
    """

    n_rings: int
    untangles: bool


_REPAIRS = (
    _Repair(n_rings=0, untangles=False),
    _Repair(n_rings=0, untangles=False),
    _Repair(n_rings=1, untangles=False),
    _Repair(n_rings=1, untangles=True),
    _Repair(n_rings=2, untangles=True),
    _Repair(n_rings=3, untangles=True),
    _Repair(n_rings=5, untangles=True),
    _Repair(n_rings=8, untangles=True),
)


def find_folded_triangles(moving: Shape, fixed: Shape, locations: MeshLocations) -> Array:
    """Return a mask (n_moving_faces,) of the triangles that land the wrong way up.

    ``locations`` says where each moving vertex lies on the fixed surface.
    """
    faces = moving.surface.faces
    points = locations.interpolate(fixed.modes)
    faces_beneath = fixed.surface.faces[locations.face[faces[:, 0]]]
    return _doubled_signed_areas(points[faces], fixed.modes[faces_beneath]) <= 0


def unfold_triangles(
    moving: Shape, fixed: Shape, locations: MeshLocations, embedding: Array, suspect_faces: Array
) -> MeshLocations:
    """Return the moving vertices' locations, laid out anew round folded, thin and tiny triangles.

    Triangles are judged in ``embedding`` (n_fixed_vertices, n_modes). At first, only those in
    ``suspect_faces`` (n_suspects, 3) are looked at, and after that, those that a repair has moved.
    The region that is laid out is widened as need be.
    """
    faces = moving.surface.faces
    adjacency = moving.graph.weights.astype(bool).astype(float)
    on_boundary = find_boundary(faces, adjacency)

    fixed_face = locations.face.copy()
    weights = locations.weights.copy()
    points = locations.interpolate(embedding.astype(float))

    for repair in _REPAIRS:
        corners = points[suspect_faces]
        faces_beneath = fixed.surface.faces[fixed_face[suspect_faces[:, 0]]]
        areas = _doubled_signed_areas(corners, embedding[faces_beneath])
        min_areas = _min_doubled_areas(corners, moving.graph.mass[suspect_faces[:, 0]])
        if repair.untangles:
            min_areas *= _UNTANGLING_STRICTNESS
        bad_faces = suspect_faces[areas < min_areas]

        # The boundary is held, as it would shrink if it were free.
        free_vertices = add_neighbour_rings(adjacency, np.unique(bad_faces), repair.n_rings)
        free_vertices = free_vertices[~on_boundary[free_vertices]]
        if len(free_vertices) == 0:
            break
        if len(free_vertices) >= len(points) / 2:  # then there is no one-to-one map
            break

        if repair.untangles:
            untangle(points, faces, adjacency, free_vertices)
        else:
            _move_to_neighbours_mean(points, adjacency, free_vertices)

        # Put the vertices that moved back onto the fixed surface.
        relocated = fixed.locator.locate(
            embedding, points[free_vertices], start_faces=fixed_face[free_vertices]
        )
        fixed_face[free_vertices] = relocated.face
        weights[free_vertices] = relocated.weights
        points[free_vertices] = relocated.interpolate(embedding)

        has_moved = np.zeros(len(points), bool)
        has_moved[free_vertices] = True
        suspect_faces = faces_touching(faces, has_moved)
    return MeshLocations(locations.faces, fixed_face, weights)


def faces_touching(faces: Array, is_marked: Array) -> Array:
    """Return the triangles that have a corner at which the per-vertex mask is True."""
    return faces[is_marked[faces[:, 0]] | is_marked[faces[:, 1]] | is_marked[faces[:, 2]]]


def _doubled_signed_areas(corners: Array, corners_beneath: Array) -> Array:
    """Return twice each triangle's area, as projected onto the plane of the triangle beneath it.

    It is negative where the two face opposite ways. Each argument has shape (n_faces, 3, n_modes).
    """
    squared_size_beneath = gram_determinant(corners_beneath, corners_beneath)
    size_beneath = np.sqrt(np.maximum(squared_size_beneath, 1e-300))
    return gram_determinant(corners, corners_beneath) / size_beneath


def _min_doubled_areas(corners: Array, vertex_areas: Array) -> Array:
    """Return twice the area that each triangle needs, to be neither thin nor tiny.

    ``vertex_areas`` holds the area, on the moving surface, of one corner of each triangle.
    """
    longest_side_squared = (side_vectors(corners) ** 2).sum(axis=2).max(axis=1)
    return np.maximum(_MIN_ASPECT * longest_side_squared, _MIN_RELATIVE_AREA * vertex_areas)


def _move_to_neighbours_mean(
    points: Array, adjacency: sparse.csr_array, free_vertices: Array
) -> None:
    """Move the free rows of ``points`` in place, all at once, each to its neighbours' mean."""
    free_rows = adjacency[free_vertices]
    n_neighbours = np.diff(adjacency.indptr)[free_vertices].astype(float)
    laplacian = sparse.diags_array(n_neighbours) - free_rows[:, free_vertices]
    solve = factorise(laplacian)

    pull_of_neighbours = free_rows @ points - n_neighbours[:, None] * points[free_vertices]
    points[free_vertices] += solve(pull_of_neighbours)
