"""Triangle meshes: areas, normals, edges and adjacency."""

import numpy as np

from .arrays import Array, Double1, Float2, Index1, Index2, as_float, as_index, unit
from .jit import Kernel


@Kernel
def _face_areas(start: int, stop: int, points: Float2, faces: Index2, out: Double1) -> None:
    for f in range(start, stop):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        x, y, z = np.float64(points[a, 0]), np.float64(points[a, 1]), np.float64(points[a, 2])
        ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
        vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
        nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        out[f] = 0.5 * np.sqrt(nx * nx + ny * ny + nz * nz)


def face_areas(points: Array, faces: Array) -> Array:
    """The area of each triangle, shape (F,)."""
    out = np.empty(len(faces))
    _face_areas.over(len(faces), checked_points(points), checked_faces(faces, len(points)), out)
    return out


def vertex_areas(points: Array, faces: Array) -> Array:
    """A third of the area of the triangles at each vertex, shape (V,)."""
    thirds, faces = face_areas(points, faces) / 3, as_index(faces)
    return np.sum([np.bincount(faces[:, k], thirds, len(points)) for k in range(3)], axis=0)


@Kernel
def _add_normals(points: Float2, faces: Index2, out: Float2) -> None:
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        x, y, z = points[a, 0], points[a, 1], points[a, 2]
        ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
        vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
        for v in (a, b, c):
            out[v, 0] += uy * vz - uz * vy
            out[v, 1] += uz * vx - ux * vz
            out[v, 2] += ux * vy - uy * vx


def vertex_normals(points: Array, faces: Array) -> Float2:
    """Unit normals, shape (V, 3); zero where the triangles at a vertex have no area."""
    out = np.zeros((len(points), 3), np.float32)
    _add_normals(checked_points(points), checked_faces(faces, len(points)), out)
    return unit(out)


def checked_points(points: Array) -> Float2:
    """The points as kernels take them. Kernels do not check bounds, so this does."""
    points = as_float(points)
    if points.ndim != 2 or points.shape[1] != 3:
        raise ValueError(f"Points must be of shape (N, 3), not {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError("Points must be finite.")
    return points


def checked_faces(faces: Array, vertex_count: int) -> Index2:
    """The triangles as kernels take them."""
    faces = np.asarray(faces)
    sound = faces.ndim == 2 and faces.shape[1] == 3 and faces.size and faces.max() < vertex_count
    if sound and faces.dtype.kind != "u":
        sound = faces.min() >= 0 and (faces.dtype.kind == "i" or not (faces % 1).any())
    if not sound:
        raise ValueError(f"its triangles are not rows of three indices below {vertex_count}")
    return as_index(faces)


def edges(faces: Array) -> Array:
    """Each edge of a closed, consistently wound mesh once, shape (E, 2)."""
    tails, heads = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    keep = tails < heads
    return np.column_stack([tails[keep], heads[keep]])


@Kernel
def _list_corners(faces: Index2, first: Index1, corners: Index1) -> None:
    for f in range(len(faces)):
        for k in range(3):
            first[faces[f, k]] += 1
    for v in range(1, len(first)):
        first[v] += first[v - 1]
    for f in range(len(faces)):
        for k in range(3):
            first[faces[f, k]] -= 1
            corners[first[faces[f, k]]] = 4 * f + k


def corners_by_vertex(faces: Index2, vertex_count: int) -> tuple[Index1, Index1]:
    """``corners[first[v]:first[v + 1]]`` holds ``4 * face + corner`` for each use of vertex v."""
    first = np.zeros(vertex_count + 1, np.uint32)
    corners = np.empty(faces.size, np.uint32)
    _list_corners(faces, first, corners)
    return first, corners


@Kernel
def _pair_edges(faces: Index2, first: Index1, corners: Index1, across: Index2) -> int:
    unpaired = 0
    behind = np.empty(len(corners), np.uint32)
    for i in range(len(corners)):
        k = corners[i] & 3
        behind[i] = faces[corners[i] >> 2, k - 1 if k else 2]
    for v in range(len(first) - 1):
        for i in range(first[v], first[v + 1]):
            f, k = corners[i] >> 2, corners[i] & 3
            ahead = faces[f, k + 1 if k < 2 else 0]
            matches, twin = 0, 0
            for j in range(first[v], first[v + 1]):
                matches += behind[j] == ahead
                twin += (behind[j] == ahead) * (corners[j] >> 2)
            across[f, k - 1 if k else 2] = twin
            unpaired += matches != 1
    return unpaired


def faces_across(faces: Index2, vertex_count: int) -> Index2:
    """The triangle across the edge opposite each corner, shape (F, 3)."""
    across = np.empty_like(faces)
    unpaired = _pair_edges(faces, *corners_by_vertex(faces, vertex_count), across)
    if unpaired:
        raise ValueError(f"it is not a closed surface: {unpaired} edges lack a single twin")
    return across
