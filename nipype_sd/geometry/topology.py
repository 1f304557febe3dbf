"""Leaving out the vertices that no triangle uses, and finding a closed surface's handles."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, Index2, as_index
from .mesh import faces_across


class CompactMesh(NamedTuple):
    """A mesh whose vertices were renumbered to leave out those that no triangle uses.

    Attributes
    ----------
    original_index : ndarray of shape (n_used_vertices,)
        The original index of each vertex that remains.
    faces : ndarray of shape (F, 3)
        The triangles, in the new indices.
    new_index : ndarray of shape (n_original_vertices,)
        The new index of each original vertex or, if it is unused, of the nearest used one.
    """

    original_index: Array
    faces: Index2
    new_index: Array


def used_vertices(faces: Array, count: int) -> Array:
    """Return True for each of `count` vertices that some triangle uses."""
    is_used = np.zeros(count, bool)
    is_used[faces.ravel()] = True
    return is_used


def without_unused(vertices: Array, faces: Array) -> CompactMesh:
    """Renumber a mesh's vertices so as to leave out those that no triangle uses."""
    is_used = used_vertices(faces, len(vertices))
    original_index = np.flatnonzero(is_used)
    new_index = np.cumsum(is_used) - 1

    if not is_used.all():
        from scipy.spatial import KDTree  # SciPy is slow to import, and this is seldom needed.

        _, nearest_used = KDTree(vertices[is_used]).query(vertices[~is_used])
        new_index[~is_used] = nearest_used

    return CompactMesh(original_index, as_index(new_index[faces]), new_index)


def has_spherical_topology(faces: Index2, n_vertices: int) -> bool:
    """Return whether a mesh is closed and has a sphere's Euler characteristic, V - E + F = 2."""
    euler_characteristic = n_vertices - len(faces) / 2  # A closed mesh has E = 3 F / 2.
    if euler_characteristic != 2:
        return False

    try:
        faces_across(faces, n_vertices)
    except ValueError:
        return False
    return True


def locate_handles(vertices: Array, faces: Index2) -> Array:
    """Return one point on each handle of a closed, connected manifold, shape (n_handles, 3)."""
    used, faces, _ = without_unused(vertices, faces)
    if has_spherical_topology(faces, len(used)):
        return np.empty((0, 3))
    meeting_points = list(_find_meeting_points(vertices[used], faces))

    # Each handle has two meeting points, so each one that is taken removes the nearest other.
    locations = []
    while len(meeting_points) > 1:
        location = meeting_points.pop()
        locations.append(location)
        distances = np.linalg.norm(np.array(meeting_points) - location, axis=1)
        meeting_points.pop(distances.argmin())
    return np.array(locations)


def _find_meeting_points(vertices: Array, faces: Index2) -> Array:
    """Return the points (2 * n_handles, 3) where a spreading front meets itself round a handle.

    The front spreads from vertex 0 along the shortest paths. It meets itself twice at each handle:
    at the edges that are neither on those paths nor crossed by a spanning tree of the triangles
    (Erickson and Whittlesey 2005).
    """
    # SciPy is slow to import, and this is seldom needed.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

    # List each edge once, with its ends a and b and the triangles on either side of it.
    n_vertices = len(vertices)
    n_faces = len(faces)
    across = faces_across(faces, n_vertices)
    face, corner = np.nonzero(np.arange(n_faces)[:, None] < across)
    neighbour = across[face, corner]
    a = faces[face, (corner + 1) % 3].astype(np.int32)
    b = faces[face, (corner + 2) % 3].astype(np.int32)
    lengths = np.linalg.norm(vertices[a] - vertices[b], axis=1) + 1e-9  # 0 would mean no edge.

    vertex_graph = coo_array((lengths, (a, b)), (n_vertices, n_vertices))
    distance, parent = dijkstra(vertex_graph, directed=False, indices=0, return_predecessors=True)

    # Every edge that is off the shortest paths closes a loop through vertex 0.
    off_path = np.flatnonzero((parent[a] != b) & (parent[b] != a))
    loop_lengths = distance[a] + distance[b] + lengths
    longest_first = off_path[np.argsort(-loop_lengths[off_path])]

    # Each edge's weight is its rank from 1, so the tree's weights tell which edges it crosses.
    ranks = 1.0 + np.arange(len(longest_first))
    rows = face[longest_first].astype(np.int32)
    columns = neighbour[longest_first].astype(np.int32)
    tree = minimum_spanning_tree(coo_array((ranks, (rows, columns)), (n_faces, n_faces)))
    crossed = tree.data.astype(int) - 1

    meeting_edges = np.delete(longest_first, crossed)
    return vertices[a[meeting_edges]]
