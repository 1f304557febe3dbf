"""The closest point on a mesh's flat triangles."""

import numpy as np

from .arrays import Array, Float2, Index1, Index2, as_float
from .jit import Kernel, inline
from .sphere import Location, Sphere

_MOST_TRIED = 256


@inline
def _nearest_to_origin(corners: Array) -> tuple[float, float, float]:
    """For a triangle's corners (3, K): the squared distance, and the last two corners' weights."""
    aa = au = av = uu = uv = vv = 0.0
    for x in range(corners.shape[1]):
        a = corners[0, x]
        u, v = corners[1, x] - a, corners[2, x] - a
        aa, au, av = aa + a * a, au + a * u, av + a * v
        uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
    area = uu * vv - uv * uv
    if area > 1e-14 * uu * vv:
        s, t = (uv * av - vv * au) / area, (uv * au - uu * av) / area
        if min(s, t, 1 - s - t) >= 0:
            return aa + s * au + t * av, s, t
    on_u, on_v = min(max(-au / (uu + 1e-60), 0.0), 1.0), min(max(-av / (vv + 1e-60), 0.0), 1.0)
    far = min(max((au - av + uu - uv) / (uu - 2 * uv + vv + 1e-60), 0.0), 1.0)
    best = np.inf, 0.0, 0.0
    for s, t in ((on_u, 0.0), (0.0, on_v), (1 - far, far)):
        distance = aa + 2 * (s * au + t * av + s * t * uv) + s * s * uu + t * t * vv
        if distance < best[0]:
            best = distance, s, t
    return best


@Kernel
def _search(
    start: int,
    stop: int,
    vertices: Float2,
    faces: Index2,
    across: Index2,
    points: Float2,
    face: Index1,
    weights: Float2,
) -> None:
    """Spread from the triangle under each point, while one could be closer as seen from above."""
    queue = np.empty(_MOST_TRIED, np.uint32)
    corners, flattened = np.empty((3, 3)), np.empty((3, 3))
    for i in range(start, stop):
        queue[0], head, count, best = face[i], 0, 1, np.inf
        while head < count:
            f = queue[head]
            head += 1
            for k in range(3):
                height = 0.0
                for x in range(3):
                    corners[k, x] = np.float64(vertices[faces[f, k], x]) - points[i, x]
                    height += corners[k, x] * points[i, x]
                for x in range(3):
                    flattened[k, x] = corners[k, x] - height * points[i, x]
            if _nearest_to_origin(flattened)[0] > best:
                continue
            distance, s, t = _nearest_to_origin(corners)
            if distance < best:
                best, face[i] = distance, f
                weights[i, 0], weights[i, 1], weights[i, 2] = 1 - s - t, s, t
            for k in range(3):
                new = count < _MOST_TRIED
                for j in range(count):
                    new &= queue[j] != across[f, k]
                if new:
                    queue[count] = across[f, k]
                    count += 1


def closest_points(mesh: Sphere, points: Array) -> Location:
    """Where on the mesh unit points (N, 3) are closest to it, which is where Workbench samples.

    That differs from central projection only under long slivers, which sag well below the sphere.
    """
    found = mesh.locate(points)
    arrays = mesh.vertices, mesh.faces, mesh.across, as_float(points), found.face, found.weights
    _search.over(len(points), *arrays)
    return found


@inline
def _to_triangle(
    space: Float2, faces: Index2, f: int, point: Array, corners: Array
) -> tuple[float, float, float]:
    for k in range(3):
        for x in range(len(point)):
            corners[k, x] = np.float64(space[faces[f, k], x]) - point[x]
    return _nearest_to_origin(corners)


@Kernel
def descend(
    start: int,
    stop: int,
    space: Float2,
    faces: Index2,
    first: Index1,
    corners: Index1,
    points: Float2,
    face: Index1,
    weights: Float2,
) -> None:
    """Move each point to the closest triangle that touches its own, until none is closer.

    The mesh is at ``space``, in any number of dimensions, and may be of any shape.
    """
    offsets = np.empty((3, space.shape[1]))
    for n in range(start, stop):
        best, moved = _to_triangle(space, faces, face[n], points[n], offsets), True
        while moved:
            f, moved = face[n], False
            for k in range(3):
                for i in range(first[faces[f, k]], first[faces[f, k] + 1]):
                    other = np.uint32(corners[i] >> 2)
                    found = _to_triangle(space, faces, other, points[n], offsets)
                    if found[0] < best[0] * (1 - 1e-9) - 1e-18:
                        best, face[n] = found, other
                        moved = min(best[1], best[2], 1 - best[1] - best[2]) < 1e-6
        weights[n, 0], weights[n, 1], weights[n, 2] = 1 - best[1] - best[2], best[1], best[2]
