"""Refuse a mesh that is not one connected manifold, saying what is wrong, where, and what to do.

One defect brings others with it: unmerged vertices make pieces, and a duplicate triangle makes
edges that have three. So each is set right in a copy of the mesh before the next is looked for,
and the refusal lists only the causes, in the order in which they are to be repaired.

SciPy is slow to import, so this module is imported only where a mesh has to be checked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..errors import DefectError
from ..messages import abbreviate_list
from .arrays import Array, Index2, as_index
from .mesh import edge_keys, face_areas, faces_across, half_edges
from .topology import has_spherical_topology, locate_handles, used_vertices
from .winding import wind_consistently

MIN_VERTICES_TO_MATCH = 100
"""The fewest vertices that spectral matching takes."""

_MAX_PLACES_SHOWN = 10

# Vertices on a border are copies of each other within this fraction of the median edge's length.
_COPY_TOLERANCE = 1e-3


class _Defect(NamedTuple):
    """A clause that says what is wrong, and one that says what to do about it."""

    cause: str
    remedy: str


class _Mesh(NamedTuple):
    """Vertices (V, 3), triangles (F, 3), and the number (V,) that each vertex has in its file."""

    vertices: Array
    faces: Index2
    numbers: Array

    def keep_faces(self, is_kept: Array) -> "_Mesh":
        """Return the mesh with only some of its triangles, and all of its vertices."""
        return self._replace(faces=as_index(self.faces[is_kept]))

    def place(self, corners: Array) -> str:
        """Return text such as ``(1, 2, 3) at vertices 7-8``, for a vertex, edge or triangle."""
        x, y, z = self.vertices[corners].mean(axis=0)
        noun = "vertex" if len(corners) == 1 else "vertices"
        numbers = "-".join(str(number) for number in self.numbers[corners])
        return f"({x:.4g}, {y:.4g}, {z:.4g}) at {noun} {numbers}"

    def near(self, places: Array) -> str:
        """Return the first few places, each of which is a vertex or a row of vertices."""
        rows = places.reshape(len(places), -1)
        text = ", ".join(self.place(row) for row in rows[:_MAX_PLACES_SHOWN])
        if len(rows) > _MAX_PLACES_SHOWN:
            text += f" and {len(rows) - _MAX_PLACES_SHOWN} more"
        return f"near {text}"


def check_mesh(
    vertices: Array,
    faces: Index2,
    numbers: Array | None = None,
    *,
    closed: bool = False,
    min_vertices: int = MIN_VERTICES_TO_MATCH,
) -> None:
    """Raise DefectError unless the triangles make one connected, two-sided manifold.

    With `closed`, it must have neither holes nor handles. `numbers` are those by which the message
    calls the vertices, by default their indices. Vertices that no triangle uses are ignored.
    """
    if not np.isfinite(vertices).all() or not face_areas(vertices, faces).sum() > 0:
        raise DefectError(
            "it has no area, or coordinates that are not finite", "Make the surface again."
        )
    if len(vertices) >= min_vertices and _is_plainly_sound(faces, len(vertices)):
        return
    if numbers is None:
        numbers = np.arange(len(vertices))

    defects: list[_Defect] = []
    mesh = _Mesh(vertices, faces, numbers)
    mesh = _merge_copies(mesh, defects, closed=closed)
    mesh = _drop_collapsed_triangles(mesh, defects)
    mesh = _drop_duplicate_triangles(mesh, defects)
    if len(mesh.faces) == 0:
        raise _refusal(defects)
    mesh = _keep_largest_piece(mesh, defects)
    mesh = mesh._replace(faces=wind_consistently(mesh.faces))
    is_manifold = _check_manifold(mesh, defects)

    n_vertices = len(np.unique(mesh.faces))
    if n_vertices < min_vertices:
        cause = f"it has {n_vertices} connected vertices, and needs at least {min_vertices}"
        defects.append(_Defect(cause, "subdivide the triangles"))

    can_be_matched = not defects and n_vertices >= MIN_VERTICES_TO_MATCH
    if closed:
        _find_holes_and_handles(mesh, defects, is_manifold=is_manifold)
    if defects:
        raise _refusal(defects, offer_match=can_be_matched)


def _is_plainly_sound(faces: Index2, n_vertices: int) -> bool:
    """Return whether a mesh is one closed sheet with a sphere's topology, which is quick to tell.

    If all the triangles are joined by edges, a handle or a pinch can only lower V - E + F from 2.
    An unused vertex would raise it again, so there must be none.
    """
    if not used_vertices(faces, n_vertices).all() or not has_spherical_topology(faces, n_vertices):
        return False
    neighbours = faces_across(faces, n_vertices).ravel()
    piece_of_face = _label_components(np.arange(faces.size) // 3, neighbours, len(faces))
    return not piece_of_face.any()


def _refusal(defects: Sequence[_Defect], *, offer_match: bool = False) -> DefectError:
    """Return one error for all the defects. `offer_match` says that matching takes the mesh."""
    cause = "; and ".join(defect.cause for defect in defects)
    steps = "; then ".join(defect.remedy for defect in defects)
    remedy = (
        f"Repair it, as MeshLab can: {steps}. "
        "Vertices are counted from 0, and if a repair renumbers them, make their maps again."
    )
    if offer_match:
        remedy += " Or match it as it is to another surface, with sdtool match."
    return DefectError(cause, remedy)


def _merge_copies(mesh: _Mesh, defects: list[_Defect], *, closed: bool) -> _Mesh:
    """Join the vertices that lie at one point on a border, as those of an STL file all do."""
    tails, heads = half_edges(mesh.faces)
    on_border = _count_faces_at_edges(mesh.faces) == 1
    border = np.union1d(tails[on_border], heads[on_border])
    if len(border) == 0:
        return mesh
    if not closed and len(np.unique(_label_pieces(mesh)[tails])) == 1:
        return mesh  # An open surface may have a seam.

    lengths = np.linalg.norm(mesh.vertices[tails] - mesh.vertices[heads], axis=1)
    points, point_of_vertex = np.unique(mesh.vertices[border], axis=0, return_inverse=True)
    pairs = KDTree(points).query_pairs(_COPY_TOLERANCE * np.median(lengths), output_type="ndarray")
    cluster = _label_components(pairs[:, 0], pairs[:, 1], len(points))[point_of_vertex.ravel()]
    _, first_of_cluster = np.unique(cluster, return_index=True)
    original = border[first_of_cluster[cluster]]

    copies = border[original != border]
    if len(copies) == 0:
        return mesh
    cause = f"its triangles are not joined at {_count(copies, 'duplicate vertex')}"
    defects.append(_Defect(f"{cause}, {mesh.near(copies)}", "merge close vertices"))

    new_index = np.arange(len(mesh.vertices))
    new_index[border] = original
    return mesh._replace(faces=as_index(new_index[mesh.faces]))


def _drop_collapsed_triangles(mesh: _Mesh, defects: list[_Defect]) -> _Mesh:
    """Leave out the triangles that name a vertex twice."""
    is_collapsed = (mesh.faces == mesh.faces[:, [1, 2, 0]]).any(axis=1)
    collapsed = mesh.faces[is_collapsed]
    if len(collapsed) > 0:
        cause = f"it names a vertex twice in {_count(collapsed, 'triangle')}"
        defects.append(_Defect(f"{cause}, {mesh.near(collapsed)}", "remove faces of zero area"))
    return mesh.keep_faces(~is_collapsed)


def _drop_duplicate_triangles(mesh: _Mesh, defects: list[_Defect]) -> _Mesh:
    """Leave out each triangle that has the corners of an earlier one, in any order."""
    corners = np.sort(mesh.faces, axis=1)
    order = np.lexsort(corners.T)
    is_duplicate = np.zeros(len(corners), bool)
    is_duplicate[order[1:]] = (corners[order[1:]] == corners[order[:-1]]).all(axis=1)

    duplicates = mesh.faces[is_duplicate]
    if len(duplicates) > 0:
        cause = f"it has {_count(duplicates, 'duplicate triangle')}, {mesh.near(duplicates)}"
        defects.append(_Defect(cause, "remove duplicate faces"))
    return mesh.keep_faces(~is_duplicate)


def _keep_largest_piece(mesh: _Mesh, defects: list[_Defect]) -> _Mesh:
    """Leave out all but the connected piece that has the most vertices."""
    piece_of_vertex = _label_pieces(mesh)
    used = np.unique(mesh.faces)
    pieces, first_used, sizes = np.unique(
        piece_of_vertex[used], return_index=True, return_counts=True
    )
    if len(pieces) == 1:
        return mesh

    largest_first = np.argsort(-sizes, kind="stable")
    listed_sizes = abbreviate_list(sizes[largest_first], _MAX_PLACES_SHOWN)
    places = mesh.near(used[first_used[largest_first]])
    cause = f"it is in {len(pieces)} pieces, of {listed_sizes} vertices, {places}"
    remedy = "keep only the largest piece, or save each structure in a file of its own"
    defects.append(_Defect(cause, remedy))
    return mesh.keep_faces(piece_of_vertex[mesh.faces[:, 0]] == pieces[largest_first[0]])


def _check_manifold(mesh: _Mesh, defects: list[_Defect]) -> bool:
    """List the edges and vertices where a mesh is not a two-sided sheet. Return True if none."""
    tails, heads = half_edges(mesh.faces)
    is_branching = _count_faces_at_edges(mesh.faces) > 2
    branching = _distinct_edges(tails[is_branching], heads[is_branching])
    if len(branching) > 0:
        cause = (
            f"it is not a manifold: more than two triangles meet at {_count(branching, 'edge')}, "
            f"{mesh.near(branching)}"
        )
        remedy = "remove the extra triangles at those edges, and close any hole that this leaves"
        defects.append(_Defect(cause, remedy))

    pinched = np.setdiff1d(_find_pinched_vertices(mesh), branching)
    if len(pinched) > 0:
        cause = f"it is not a manifold: its parts touch at {_count(pinched, 'vertex')}"
        remedy = "split those non-manifold vertices, and remove any piece that comes loose"
        defects.append(_Defect(f"{cause}, {mesh.near(pinched)}", remedy))
    if len(branching) > 0:
        return False  # The triangles at such an edge cannot be wound alike.

    is_opposed = _count_equal(edge_keys(tails, heads)) > 1
    opposed = _distinct_edges(tails[is_opposed], heads[is_opposed])
    if len(opposed) > 0:
        cause = f"it has only one side: its triangles are opposed at {_count(opposed, 'edge')}"
        remedy = "remove the triangles where it is twisted"
        defects.append(_Defect(f"{cause}, {mesh.near(opposed)}", remedy))
    return len(pinched) == 0 and len(opposed) == 0


def _find_pinched_vertices(mesh: _Mesh) -> Array:
    """Return the vertices that have several fans of triangles round them. A manifold has none.

    A fan is a set of corners at one vertex whose triangles are joined by edges. Corner i is where
    half-edge i begins.
    """
    tails, heads = half_edges(mesh.faces)
    corners = np.arange(len(tails))
    next_corners = corners - corners % 3 + (corners + 1) % 3
    lower_corner = np.where(tails < heads, corners, next_corners)
    upper_corner = np.where(tails < heads, next_corners, corners)

    # Two half-edges of one edge link their corners at either end of it.
    keys = _undirected_keys(tails, heads)
    order = np.argsort(keys)
    is_shared = keys[order[1:]] == keys[order[:-1]]
    first = order[:-1][is_shared]
    second = order[1:][is_shared]
    fan_of_corner = _label_components(
        np.concatenate([lower_corner[first], upper_corner[first]]),
        np.concatenate([lower_corner[second], upper_corner[second]]),
        len(corners),
    )

    _, corner_of_fan = np.unique(fan_of_corner, return_index=True)
    return np.flatnonzero(np.bincount(tails[corner_of_fan]) > 1)


def _find_holes_and_handles(mesh: _Mesh, defects: list[_Defect], *, is_manifold: bool) -> None:
    """List the holes of a connected mesh, and also its handles if it is a manifold."""
    tails, heads = half_edges(mesh.faces)
    n_faces_at_edge = _count_faces_at_edges(mesh.faces)
    rim_tails = tails[n_faces_at_edge == 1]
    rim_heads = heads[n_faces_at_edge == 1]
    rim_of_vertex = _label_components(rim_tails, rim_heads, len(mesh.vertices))
    rims, first_edge, rim_of_edge = np.unique(
        rim_of_vertex[rim_tails], return_index=True, return_inverse=True
    )

    # The border of a flap that hangs from an edge is no hole.
    is_hole = ~np.isin(rims, rim_of_vertex[tails[n_faces_at_edge > 2]])
    holes = rim_tails[first_edge[is_hole]]
    if len(holes) > 0:
        n_edges = abbreviate_list(np.bincount(rim_of_edge)[is_hole], _MAX_PLACES_SHOWN)
        cause = f"it has {_count(holes, 'hole')}, {mesh.near(holes)}, with {n_edges} rim edges"
        defects.append(_Defect(cause, "close the holes"))
    if not is_manifold:
        return

    # Cap each hole with a fan of triangles round a new vertex.
    fans = np.column_stack([rim_heads, rim_tails, len(mesh.vertices) + rim_of_edge])
    capped_vertices = np.vstack([mesh.vertices, mesh.vertices[rim_tails[first_edge]]])
    handles = locate_handles(capped_vertices, as_index(np.vstack([mesh.faces, fans])))
    if len(handles) > 0:
        used = np.unique(mesh.faces)
        _, nearest = KDTree(mesh.vertices[used]).query(handles)
        cause = f"{_count(handles, 'handle')}, {mesh.near(used[nearest])}"
        if len(holes) == 0:
            cause = f"it has {cause}"
        remedy = (
            "cut through each handle and close both ends, or else correct the segmentation there "
            "and make the surface again"
        )
        defects.append(_Defect(cause, remedy))


def _count(things: Array, noun: str) -> str:
    """Return text such as ``1 edge`` or ``2 edges``."""
    if len(things) == 1:
        return f"1 {noun}"
    if noun.endswith("vertex"):
        return f"{len(things)} {noun.removesuffix('vertex')}vertices"
    return f"{len(things)} {noun}s"


def _undirected_keys(tails: Array, heads: Array) -> Array:
    """Return a number for each half-edge, which is the same for all those of one edge."""
    return edge_keys(np.minimum(tails, heads), np.maximum(tails, heads))


def _distinct_edges(tails: Array, heads: Array) -> Array:
    """Return the two vertices (E, 2) of each edge that these half-edges lie on."""
    return np.unique(np.sort(np.column_stack([tails, heads]), axis=1), axis=0)


def _count_faces_at_edges(faces: Index2) -> Array:
    """Return, for each half-edge, how many triangles have its edge."""
    return _count_equal(_undirected_keys(*half_edges(faces)))


def _count_equal(keys: Array) -> Array:
    """Return how many times each of the keys occurs among them."""
    _, index, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[index]


def _label_pieces(mesh: _Mesh) -> Array:
    """Return the number of the connected piece that each vertex is in."""
    tails, heads = half_edges(mesh.faces)
    return _label_components(tails, heads, len(mesh.vertices))


def _label_components(first: Array, second: Array, n_nodes: int) -> Array:
    """Return each node's component, in the graph that links ``first[i]`` with ``second[i]``."""
    graph = coo_array((np.ones(len(first)), (first, second)), (n_nodes, n_nodes))
    _, component = connected_components(graph, directed=False)
    return component
