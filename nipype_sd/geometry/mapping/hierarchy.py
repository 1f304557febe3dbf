"""Simplifying a closed mesh, level by level, down to a tetrahedron.

Each level is made from the last by edge collapses. A collapse merges a vertex into one of its
neighbours, which removes the two triangles that had both. The vertices that remain keep their
indices and their positions.

Kernels get the triangles at each vertex as `corner_starts` and `corners`, from
`mesh.corners_by_vertex`. Those of vertex v are ``corners[corner_starts[v]:corner_starts[v + 1]]``.
In each such code, ``code >> 2`` is the triangle and ``code & 3`` is the vertex's corner in it.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Double1, Float2, Index1, Index2, as_index
from ..jit import Kernel, inline
from ..mesh import corners_by_vertex

_TETRAHEDRON_VERTICES = 4
_REMOVED = -1  # the area that marks a triangle as removed
_END_OF_LIST = np.uint32(0xFFFFFFFF)

# Vertices are sorted by area into this many classes, each a third of the mean area wide.
_N_SIZE_CLASSES = 6


@dataclass(frozen=True, eq=False)
class MeshLevel:
    """One mesh in the sequence of ever coarser meshes.

    Attributes
    ----------
    faces : ndarray of shape (F, 3)
        The triangles, in the vertex indices of the full mesh.
    areas : ndarray of shape (F,)
        How much of the full mesh's area each triangle stands for.
    corner_starts, corners : ndarray
        The triangles at each vertex, as `mesh.corners_by_vertex` gives them.
    collapses : ndarray of shape (N, 2)
        Each vertex that the next coarser mesh lacks, and the neighbour that it merges into.
        No two of the vertices that go are neighbours.
    """

    faces: Index2
    areas: Double1
    corner_starts: Index1
    corners: Index1
    collapses: Index2

    @property
    def removed_vertices(self) -> Array:
        """The vertices that the next coarser level lacks."""
        return self.collapses[:, 0]


def build_hierarchy(points: Float2, faces: Index2, areas: Double1) -> list[MeshLevel]:
    """Return the levels from the mesh itself to the coarsest, given its triangles' areas (F,).

    The last is a tetrahedron only if the mesh is one closed surface with no handles.
    """
    levels = []
    while True:
        corner_starts, corners = corners_by_vertex(faces, len(points))
        n_vertices = len(faces) // 2 + 2  # by Euler's formula
        order = np.empty(n_vertices, np.uint32)
        _order_by_area(corner_starts, corners, areas, order)

        new_faces = faces.copy()
        new_areas = areas.copy()
        collapses = np.empty((n_vertices, 2), np.uint32)
        max_collapses = n_vertices - _TETRAHEDRON_VERTICES
        n_collapses = _collapse_edges(
            points,
            order,
            corner_starts,
            corners,
            faces,
            max_collapses,
            new_faces,
            new_areas,
            collapses,
        )
        collapses = as_index(collapses[:n_collapses].copy())
        levels.append(MeshLevel(faces, areas, corner_starts, corners, collapses))
        if n_collapses == 0:
            return levels

        remains = new_areas >= 0
        faces = new_faces.compress(remains, axis=0)
        areas = new_areas[remains]


@Kernel
def _order_by_area(corner_starts: Index1, corners: Index1, areas: Double1, order: Index1) -> None:
    """Fill `order` with the vertices in use: roughly the smallest first, and else by index.

    A vertex's area here is that of all the triangles at it.
    """
    mean_area = 3 * areas.sum() / len(order)
    size_class = np.full(
        len(corner_starts) - 1, -1, np.int8
    )  # It stays -1 for a vertex not in use.
    for vertex in range(len(size_class)):
        if corner_starts[vertex + 1] > corner_starts[vertex]:
            area = 0.0
            for i in range(corner_starts[vertex], corner_starts[vertex + 1]):
                area += areas[corners[i] >> 2]
            size_class[vertex] = min(int(3 * area / mean_area), _N_SIZE_CLASSES - 1)

    n_ordered = 0
    for current_class in range(_N_SIZE_CLASSES):
        for vertex in range(len(size_class)):
            if size_class[vertex] == current_class:
                order[n_ordered] = vertex
                n_ordered += 1


@Kernel
def _collapse_edges(
    points: Float2,
    order: Index1,
    corner_starts: Index1,
    corners: Index1,
    faces: Index2,
    max_collapses: int,
    new_faces: Index2,
    new_areas: Double1,
    collapses: Index2,
) -> int:
    """Merge each vertex in `order` into a neighbour if it can go, and return how many went.

    `new_faces` (F, 3) and `new_areas` (F,) start as copies of this level's, and are updated.
    Each vertex that goes, and the neighbour that it merges into, fill a row of `collapses`.
    """
    must_stay = np.zeros(len(points), np.bool_)  # True once a neighbour has gone
    ring_marks = np.zeros(len(points), np.uint32)  # v + 1 at the neighbours of the current vertex v

    # `faces` lacks the edges that earlier collapses made, so those are kept in a linked list for
    # each vertex. A row of `new_edges` holds an edge's far vertex, and the list's next row.
    list_heads = np.full(len(points), _END_OF_LIST)
    new_edges = np.empty((len(corners), 2), np.uint32)
    n_new_edges = 0

    max_valence = (corner_starts[1:] - corner_starts[:-1]).max()
    ring = np.empty(max_valence, np.uint32)  # the neighbours of the current vertex
    costs = np.empty(len(ring))

    n_collapses = 0
    for vertex in order:
        if must_stay[vertex] or n_collapses == max_collapses:
            continue

        valence = corner_starts[vertex + 1] - corner_starts[vertex]
        for i in range(valence):
            ring[i] = _next_vertex(faces, corners[corner_starts[vertex] + i])
            ring_marks[ring[i]] = vertex + 1
        _fill_collapse_costs(points, corner_starts, ring, valence, costs)

        # Take the cheapest neighbour that shares only two neighbours with the vertex.
        # With any more, the collapse would pinch the surface.
        survivor = vertex
        for _ in range(valence):
            cheapest = costs[:valence].argmin()
            costs[cheapest] = np.inf
            n_shared = _count_marked_neighbours(
                ring[cheapest],
                faces,
                corner_starts,
                corners,
                list_heads,
                new_edges,
                ring_marks,
                vertex + 1,
            )
            if n_shared == 2:
                survivor = ring[cheapest]
                break
        if survivor == vertex:
            continue

        collapses[n_collapses, 0] = vertex
        collapses[n_collapses, 1] = survivor
        n_collapses += 1

        # Put the survivor in the vertex's place, and remove the two triangles that had both.
        total_area = 0.0
        total_size = 0.0
        after_survivor = vertex  # to be the ring's next vertex, which is joined to it already
        for i in range(valence):
            f = corners[corner_starts[vertex] + i] >> 2
            k = corners[corner_starts[vertex] + i] & 3
            total_area += new_areas[f]
            must_stay[ring[i]] = True
            new_faces[f, k] = survivor

            last_vertex = new_faces[f, (k + 2) % 3]
            if last_vertex == survivor:
                new_areas[f] = _REMOVED
            elif ring[i] == survivor:
                new_areas[f] = _REMOVED
                after_survivor = last_vertex
            else:
                new_areas[f] = _triangle_size(points, survivor, ring[i], last_vertex)
                total_size += new_areas[f]

        # The other triangles share all the area in proportion to their sizes, and the survivor
        # gains an edge to each vertex of the ring that it was not joined to.
        for i in range(valence):
            f = corners[corner_starts[vertex] + i] >> 2
            neighbour = ring[i]
            if new_areas[f] >= 0:
                new_areas[f] *= total_area / total_size
                if neighbour != after_survivor:
                    _push_edge(list_heads, new_edges, n_new_edges, survivor, neighbour)
                    _push_edge(list_heads, new_edges, n_new_edges + 1, neighbour, survivor)
                    n_new_edges += 2
    return n_collapses


@inline
def _next_vertex(faces: Index2, corner_code: int) -> int:
    """Return the vertex that follows a corner, given as an entry of `corners`, in its triangle."""
    f = corner_code >> 2
    k = corner_code & 3
    return faces[f, (k + 1) % 3]


@inline
def _fill_collapse_costs(
    points: Float2, corner_starts: Index1, ring: Index1, valence: int, costs: Double1
) -> None:
    """Fill `costs` with the cost of merging a vertex into each of its `valence` neighbours.

    It grows with the squared lengths of the edges that would result, since short edges make plump
    triangles, and with the number of edges that the neighbour has already.
    """
    for i in range(valence):
        costs[i] = 1e-20
        for j in range(valence):
            costs[i] += _squared_distance(points, ring[i], ring[j])
        costs[i] *= 6 + corner_starts[ring[i] + 1] - corner_starts[ring[i]]


@inline
def _count_marked_neighbours(
    vertex: int,
    faces: Index2,
    corner_starts: Index1,
    corners: Index1,
    list_heads: Index1,
    new_edges: Index2,
    ring_marks: Index1,
    mark: int,
) -> int:
    """Return how many of a vertex's neighbours, by old edges and new, have the given mark."""
    n_marked = 0
    for i in range(corner_starts[vertex], corner_starts[vertex + 1]):
        if ring_marks[_next_vertex(faces, corners[i])] == mark:
            n_marked += 1

    row = list_heads[vertex]
    while row != _END_OF_LIST:
        if ring_marks[new_edges[row, 0]] == mark:
            n_marked += 1
        row = new_edges[row, 1]
    return n_marked


@inline
def _push_edge(list_heads: Index1, new_edges: Index2, row: int, tail: int, head: int) -> None:
    """Store the edge from `tail` to `head` in a free row, at the front of the list of `tail`."""
    new_edges[row, 0] = head
    new_edges[row, 1] = list_heads[tail]
    list_heads[tail] = row


@inline
def _triangle_size(points: Float2, a: int, b: int, c: int) -> float:
    """Return about four times a triangle's area, but more than 0 even for a flat triangle.

    This is Heron's formula in the squared sides p, q and r, with 1.02 in place of 1, so that a
    flat triangle counts by the length of its sides.
    """
    p = _squared_distance(points, a, b)
    q = _squared_distance(points, b, c)
    r = _squared_distance(points, c, a)
    total = np.float64(p) + q + r
    return np.sqrt(max(1.02 * total * total - 2 * (p * p + q * q + r * r), 0.0)) + 1e-30


@inline
def _squared_distance(points: Float2, a: int, b: int) -> float:
    """Return the squared distance between two vertices, in float32."""
    x = points[a, 0] - points[b, 0]
    y = points[a, 1] - points[b, 1]
    z = points[a, 2] - points[b, 2]
    return x * x + y * y + z * z
