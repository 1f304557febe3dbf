"""Triangle meshes: their areas, normals, edges and adjacency.

A mesh is an array of points, shape (V, 3), and an array of triangles or faces, shape (F, 3), whose
rows are vertex indices. A corner is one entry of the second array: a vertex as one triangle has it.
"""

import numpy as np

from .arrays import Array, Double1, Float2, Index1, Index2, as_float, as_index, unit_vectors
from .jit import Kernel


def checked_points(points: Array) -> Float2:
    """Return the points as kernels take them, or raise ValueError unless finite and (N, 3).

    Kernels do not check bounds, so points from outside must pass through this first.
    """
    points = as_float(points)
    if points.ndim != 2 or points.shape[1] != 3:
        raise ValueError(f"Points must be of shape (N, 3), not {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError("Points must be finite.")
    return points


def checked_faces(faces: Array, vertex_count: int) -> Index2:
    """Return the triangles as kernels take them, or raise ValueError if any index is invalid."""
    faces = np.asarray(faces)
    is_table = faces.ndim == 2 and faces.shape[1] == 3 and faces.size > 0
    if not (is_table and _are_indices_below(faces, vertex_count)):
        raise ValueError(f"its triangles are not rows of three indices below {vertex_count}")
    return as_index(faces)


def _are_indices_below(values: Array, limit: int) -> bool:
    """Return whether all the values are whole numbers from 0 to ``limit - 1``."""
    if not values.max() < limit:  # This refuses NaN too.
        return False
    if values.dtype.kind == "u":
        return True
    if values.min() < 0:
        return False
    if values.dtype.kind == "i":
        return True
    return not (values % 1).any()


def sample_faces(faces: Array, n_wanted: int) -> Array:
    """Return roughly `n_wanted` of the triangles, at an odd stride, or all if there are few."""
    stride = len(faces) // n_wanted
    if stride % 2 == 0:
        stride += 1
    return faces[::stride]


def face_areas(points: Array, faces: Array) -> Array:
    """Return the area of each triangle, shape (F,), in float64."""
    areas = np.empty(len(faces))
    points = checked_points(points)
    faces = checked_faces(faces, len(points))
    _fill_face_areas.over(len(faces), points, faces, areas)
    return areas


@Kernel
def _fill_face_areas(start: int, stop: int, points: Float2, faces: Index2, areas: Double1) -> None:
    """Fill `areas` (F,) with half the length of n, the cross product of two sides u and v."""
    for f in range(start, stop):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        x, y, z = np.float64(points[a, 0]), np.float64(points[a, 1]), np.float64(points[a, 2])
        ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
        vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z

        nx = uy * vz - uz * vy
        ny = uz * vx - ux * vz
        nz = ux * vy - uy * vx
        areas[f] = 0.5 * np.sqrt(nx * nx + ny * ny + nz * nz)


def vertex_areas(points: Array, faces: Array) -> Array:
    """Return the area of each vertex: a third of that of the triangles that meet there.

    Parameters
    ----------
    points : ndarray of shape (n_vertices, 3)
        Coordinates of the vertices, usually in mm.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle.

    Returns
    -------
    areas : ndarray of shape (n_vertices,)
        Areas in the square of the coordinates' unit. They add up to the surface's area.
        A vertex that no triangle uses has area 0.

    Raises
    ------
    ValueError
        If either array has the wrong shape, a coordinate is not finite, or an index is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> vertex_areas(np.array([[0, 0, 0], [3, 0, 0], [0, 2, 0]]), np.array([[0, 1, 2]]))
    array([1., 1., 1.])
    """
    areas = np.zeros(len(points))
    _add_to_corners(face_areas(points, faces), as_index(faces), areas)
    return areas / 3


@Kernel
def _add_to_corners(face_values: Double1, faces: Index2, sums: Double1) -> None:
    """Add each triangle's value to `sums` (V,) at its three corners."""
    for f in range(len(faces)):
        for k in range(3):
            sums[faces[f, k]] += face_values[f]


def vertex_normals(points: Array, faces: Array) -> Float2:
    """Return unit normals (V, 3), averaged over the triangles at each vertex by their area.

    A normal is zero where those triangles have no area.
    """
    normals = np.zeros((len(points), 3), np.float32)
    _add_face_normals(checked_points(points), checked_faces(faces, len(points)), normals)
    return unit_vectors(normals)


@Kernel
def _add_face_normals(points: Float2, faces: Index2, normals: Float2) -> None:
    """Add the cross product of each triangle's sides u and v to `normals` (V, 3) at its corners."""
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        x, y, z = points[a, 0], points[a, 1], points[a, 2]
        ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
        vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z

        for vertex in (a, b, c):
            normals[vertex, 0] += uy * vz - uz * vy
            normals[vertex, 1] += uz * vx - ux * vz
            normals[vertex, 2] += ux * vy - uy * vx


def half_edges(faces: Array) -> tuple[Array, Array]:
    """Return the first vertex (tail) and last vertex (head) of every half-edge, each (3 * F,).

    A half-edge is one side of one triangle, in the direction of its winding. Number ``3 * f + k``
    runs from corner k of triangle f to the next corner. On a closed, consistently wound mesh, each
    has a twin that runs the other way.
    """
    tails = faces.ravel()
    heads = faces[:, [1, 2, 0]].ravel()
    return tails, heads


def edge_keys(tails: Array, heads: Array) -> Array:
    """Return one int64 for each ordered pair of vertices, so that pairs can be sorted or sought."""
    return (tails.astype(np.int64, copy=False) << 32) | heads.astype(np.int64, copy=False)


def edges(faces: Array) -> Array:
    """Return the two vertices of each edge of a closed, consistently wound mesh, shape (E, 2)."""
    tails, heads = half_edges(faces)
    is_ascending = tails < heads  # This holds for one of each edge's two half-edges.
    ascending = np.flatnonzero(is_ascending)  # Indices select far faster than an irregular mask.
    return np.column_stack([tails[ascending], heads[ascending]])


def corners_by_vertex(faces: Index2, vertex_count: int) -> tuple[Index1, Index1]:
    """Return a table of the triangles at each vertex, in a form that kernels can read.

    Returns
    -------
    corner_starts : ndarray of shape (V + 1,)
        Where each vertex's entries begin: those of vertex v are
        ``corners[corner_starts[v]:corner_starts[v + 1]]``.
    corners : ndarray of shape (3 * F,)
        The code ``4 * f + k`` for each corner at which ``faces[f, k]`` is that vertex.
        So ``code >> 2`` is the triangle, and ``code & 3`` is the corner within it.
    """
    corner_starts = np.zeros(vertex_count + 1, np.uint32)
    corners = np.empty(faces.size, np.uint32)
    _sort_corners(faces, corner_starts, corners)
    return corner_starts, corners


@Kernel
def _sort_corners(faces: Index2, corner_starts: Index1, corners: Index1) -> None:
    """Fill `corner_starts`, which must be zeros, and `corners`, by a counting sort."""
    for f in range(len(faces)):
        for k in range(3):
            corner_starts[faces[f, k]] += 1

    # The running total of those counts is where each vertex's entries end.
    for vertex in range(1, len(corner_starts)):
        corner_starts[vertex] += corner_starts[vertex - 1]

    # Filling the entries from the end leaves `corner_starts` at their beginning.
    for f in range(len(faces)):
        for k in range(3):
            corner_starts[faces[f, k]] -= 1
            corners[corner_starts[faces[f, k]]] = 4 * f + k


def faces_across(faces: Index2, vertex_count: int) -> Index2:
    """Return the triangle across the edge opposite each corner, shape (F, 3).

    Raises ValueError unless the mesh is closed and consistently wound.
    """
    corner_starts, corners = corners_by_vertex(faces, vertex_count)
    across = np.empty_like(faces)
    n_unpaired = _pair_half_edges(faces, corner_starts, corners, across)
    if n_unpaired:
        raise ValueError(f"it is not a closed surface: {n_unpaired} edges lack a single twin")
    return across


@Kernel
def _pair_half_edges(faces: Index2, corner_starts: Index1, corners: Index1, across: Index2) -> int:
    """Fill `across` (F, 3), and return how many half-edges do not have exactly one twin.

    `corner_starts` and `corners` are from `corners_by_vertex`. The twin of a half-edge that leaves
    a vertex is one that arrives there from the same neighbour.
    """
    # The triangles are far apart in memory, so they are read and written in loops of their own.
    arrives_from = np.empty(len(corners), np.uint32)
    leaves_for = np.empty(len(corners), np.uint32)
    for i in range(len(corners)):
        f = corners[i] >> 2
        k = corners[i] & 3
        arrives_from[i] = faces[f, np.uint32((k + 2) % 3)]
        leaves_for[i] = faces[f, np.uint32((k + 1) % 3)]

    # For each neighbour of the present vertex: how many half-edges arrive from it, and on what.
    n_vertices = len(corner_starts) - 1
    n_arrivals = np.zeros(n_vertices, np.uint32)
    arriving_face = np.zeros(n_vertices, np.uint32)

    twin_face = np.empty(len(corners), np.uint32)
    n_unpaired = 0
    for vertex in range(n_vertices):
        first = corner_starts[vertex]
        stop = corner_starts[vertex + 1]
        for j in range(first, stop):
            n_arrivals[arrives_from[j]] += 1
            arriving_face[arrives_from[j]] = corners[j] >> 2
        for j in range(first, stop):
            twin_face[j] = arriving_face[leaves_for[j]]
            n_unpaired += n_arrivals[leaves_for[j]] != 1
        for j in range(first, stop):
            n_arrivals[arrives_from[j]] = 0

    for i in range(len(corners)):
        k = corners[i] & 3
        opposite_corner = np.uint32((k + 2) % 3)
        across[corners[i] >> 2, opposite_corner] = twin_face[i]
    return n_unpaired
