"""Finding what keeps a surface from having a sphere's topology, and where.

That may be vertices that no triangle uses, holes, or handles such as a torus has.
"""

from typing import NamedTuple

import numpy as np

from ..messages import abbreviate_list
from .arrays import Array, Index2, as_index
from .mesh import edge_keys, faces_across, half_edges

_MAX_LOCATIONS_SHOWN = 10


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


def check_spherical(vertices: Array, faces: Index2) -> None:
    """Raise ValueError, saying where they are, if a surface has holes or handles.

    The surface must be otherwise sound: one connected manifold, consistently wound.
    """
    if has_spherical_topology(faces, len(vertices)):
        return

    closed_vertices, closed_faces = _cap_holes(vertices, faces)
    holes = closed_vertices[len(vertices) :]
    handles = _locate_handles(closed_vertices, closed_faces)

    descriptions = []
    if len(holes) > 0:
        descriptions.append(_describe_defects("hole", holes))
    if len(handles) > 0:
        descriptions.append(_describe_defects("handle", handles))
    raise ValueError("it has " + "; and ".join(descriptions))


def _describe_defects(noun: str, locations: Array) -> str:
    """Return text such as ``2 holes, near (1, 2, 3), (4, 5, 6)``, for locations (N, 3)."""
    if len(locations) > 1:
        noun += "s"
    coordinates = [f"({x:.3g}, {y:.3g}, {z:.3g})" for x, y, z in locations]
    return f"{len(locations)} {noun}, near {abbreviate_list(coordinates, _MAX_LOCATIONS_SHOWN)}"


def _cap_holes(vertices: Array, faces: Index2) -> tuple[Array, Index2]:
    """Return the vertices and triangles of the mesh with a fan of triangles over each hole.

    The centre of each fan is a new vertex, which comes after the given ones.
    """
    # SciPy is slow to import, and this is seldom needed.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # A half-edge that has no twin is on the rim of a hole.
    tails, heads = half_edges(faces)
    has_twin = np.isin(edge_keys(heads, tails), edge_keys(tails, heads))
    rim_tails = tails[~has_twin].astype(np.int64)
    rim_heads = heads[~has_twin].astype(np.int64)

    n_vertices = len(vertices)
    rims = coo_array((np.ones(len(rim_tails)), (rim_tails, rim_heads)), (n_vertices, n_vertices))
    _, component = connected_components(rims)
    rim_components, hole_of_edge = np.unique(component[rim_tails], return_inverse=True)

    centres = []
    for hole in range(len(rim_components)):
        rim_vertices = rim_tails[hole_of_edge == hole]
        centres.append(vertices[rim_vertices].mean(axis=0))

    fans = np.column_stack([rim_heads, rim_tails, n_vertices + hole_of_edge])
    return np.vstack([vertices, *centres]), as_index(np.vstack([faces, fans]))


def _locate_handles(vertices: Array, faces: Index2) -> Array:
    """Return one point on each handle of a closed surface, shape (n_handles, 3)."""
    meeting_points = list(_find_meeting_points(vertices, faces))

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
