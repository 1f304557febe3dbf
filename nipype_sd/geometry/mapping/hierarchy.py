"""Ever coarser meshes on a surface's own vertices, down to a tetrahedron."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Double1, Float2, Index1, Index2, as_index
from ..jit import Kernel, inline
from ..mesh import corners_by_vertex

_NONE = np.uint32(0xFFFFFFFF)


@dataclass(frozen=True, eq=False)
class MeshLevel:
    """One of those meshes.

    Attributes
    ----------
    areas : (F,)
        How much of the full surface each triangle stands for.
    first, corners
        As :func:`corners_by_vertex` gives them.
    dropped : (N, 2)
        The vertices that the next coarser mesh lacks, each with the neighbour that it merged into.
        No two of them are neighbours.
    """

    faces: Index2
    areas: Double1
    first: Index1
    corners: Index1
    dropped: Index2


@inline
def _squared(points: Float2, a: int, b: int) -> float:
    x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
    return x * x + y * y + z * z


@inline
def _size(points: Float2, a: int, b: int, c: int) -> float:
    """About a triangle's area, and above 0 even for a flat one."""
    p, q, r = _squared(points, a, b), _squared(points, b, c), _squared(points, c, a)
    total = np.float64(p) + q + r
    return np.sqrt(max(1.02 * total * total - 2 * (p * p + q * q + r * r), 0.0)) + 1e-30


@Kernel
def _collapse(
    points: Float2,
    order: Index1,
    first: Index1,
    corners: Index1,
    old: Index2,
    most: int,
    faces: Index2,
    areas: Double1,
    dropped: Index2,
) -> int:
    """Merge each vertex that is free to go into a neighbour. A lost triangle gets area -1."""
    pinned, seen = np.zeros(len(points), np.bool_), np.zeros(len(points), np.uint32)
    # The edges that this round has made, as a linked list at each vertex.
    head, links = np.full(len(points), _NONE), np.empty((len(corners), 2), np.uint32)
    ring = np.empty((first[1:] - first[:-1]).max(), np.uint32)
    costs, made, count = np.empty(len(ring)), 0, 0
    for v in order:
        if pinned[v] or count == most:
            continue
        valence = first[v + 1] - first[v]
        for i in range(valence):
            corner = corners[first[v] + i]
            ring[i] = old[corner >> 2, ((corner & 3) + 1) % 3]
            seen[ring[i]] = v + 1
        for i in range(valence):  # short new edges make plump triangles
            costs[i] = 1e-20
            for j in range(valence):
                costs[i] += _squared(points, ring[i], ring[j])
            costs[i] *= 6 + first[ring[i] + 1] - first[ring[i]]
        u = v
        for _ in range(valence):
            best = costs[:valence].argmin()
            costs[best], shared, link = np.inf, 0, head[ring[best]]
            for i in range(first[ring[best]], first[ring[best] + 1]):
                shared += seen[old[corners[i] >> 2, ((corners[i] & 3) + 1) % 3]] == v + 1
            while link != _NONE:
                shared, link = shared + (seen[links[link, 0]] == v + 1), links[link, 1]
            if shared == 2:  # any more, and the merger would pinch the surface
                u = ring[best]
                break
        if u == v:
            continue
        dropped[count, 0], dropped[count, 1], count = v, u, count + 1
        total, sizes, behind = 0.0, 0.0, v
        for i in range(valence):
            f, k = corners[first[v] + i] >> 2, corners[first[v] + i] & 3
            total, pinned[ring[i]], faces[f, k] = total + areas[f], True, u
            if faces[f, (k + 2) % 3] == u:
                areas[f] = -1
            elif ring[i] == u:
                areas[f], behind = -1, faces[f, (k + 2) % 3]
            else:
                areas[f] = _size(points, u, ring[i], faces[f, (k + 2) % 3])
                sizes += areas[f]
        for i in range(valence):
            f, w = corners[first[v] + i] >> 2, ring[i]
            if areas[f] >= 0:
                areas[f] *= total / sizes
                if w != behind:
                    links[made, 0], links[made, 1], head[u] = w, head[u], made
                    links[made + 1, 0], links[made + 1, 1], head[w] = u, head[w], made + 1
                    made += 2
    return count


@Kernel
def _smallest_first(first: Index1, corners: Index1, areas: Double1, order: Index1) -> None:
    """The vertices in use, roughly by their areas, and otherwise as they lie in memory."""
    mean, ranks = 3 * areas.sum() / len(order), np.full(len(first) - 1, -1, np.int8)
    for v in range(len(ranks)):
        if first[v + 1] > first[v]:
            own = 0.0
            for i in range(first[v], first[v + 1]):
                own += areas[corners[i] >> 2]
            ranks[v] = min(int(3 * own / mean), 5)
    count = 0
    for rank in range(6):
        for v in range(len(ranks)):
            if ranks[v] == rank:
                order[count], count = v, count + 1


def coarsen(points: Float2, faces: Index2, areas: Double1) -> list[MeshLevel]:
    """The levels, from the mesh itself on. It must be closed and have no handles."""
    levels = []
    while True:
        first, corners = corners_by_vertex(faces, len(points))
        order = np.empty(len(faces) // 2 + 2, np.uint32)
        _smallest_first(first, corners, areas, order)
        coarser, shares = faces.copy(), areas.copy()
        dropped = np.empty((len(order), 2), np.uint32)
        most = len(order) - 4
        count = _collapse(points, order, first, corners, faces, most, coarser, shares, dropped)
        levels.append(MeshLevel(faces, areas, first, corners, as_index(dropped[:count].copy())))
        if not count:
            return levels
        faces, areas = coarser.compress(shares >= 0, axis=0), shares[shares >= 0]
