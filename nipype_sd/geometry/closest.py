"""Finding the closest point on a mesh's flat triangles.

Both searches start from a given triangle for each point. They update `face` (N,) to the closest
triangle, and fill `weights` (N, 3) with the barycentric coordinates of the closest point on it.
"""

import numpy as np

from .arrays import Array, Float2, Index1, Index2, as_float
from .jit import Kernel, inline
from .sphere import Location, Sphere

_MAX_FACES_TRIED = 256  # for each point on a sphere

# A triangle counts as a line if the squared sine of its first angle is less than this.
_MIN_SQUARED_SINE = 1e-14
# A point counts as on an edge of its triangle if one of its weights is less than this.
_ON_EDGE_WEIGHT = 1e-6


def closest_points(mesh: Sphere, points: Array) -> Location:
    """Locate the closest point on the mesh to each unit point (N, 3), where Workbench samples.

    That differs from the central projection of `Sphere.locate` only under long slivers, which sag
    well below the sphere.
    """
    location = mesh.locate(points)
    _search_sphere.over(
        len(points),
        mesh.vertices,
        mesh.faces,
        mesh.across,
        as_float(points),
        location.face,
        location.weights,
    )
    return location


@Kernel
def _search_sphere(
    start: int,
    stop: int,
    vertices: Float2,
    faces: Index2,
    across: Index2,
    points: Float2,
    face: Index1,
    weights: Float2,
) -> None:
    """Search outward, breadth first, from the triangle under each of the unit `points` (N, 3).

    A triangle's distance is at least that of its projection onto the point's tangent plane. So the
    search does not go past a triangle whose projection is further away than the best so far.
    `across` (F, 3) holds each triangle's neighbours.
    """
    queue = np.empty(_MAX_FACES_TRIED, np.uint32)
    offsets = np.empty((3, 3))  # from the point to each corner of a triangle
    projected_offsets = np.empty((3, 3))
    for i in range(start, stop):
        queue[0] = face[i]
        n_tried = 0
        n_queued = 1
        least_squared_distance = np.inf
        while n_tried < n_queued:
            f = queue[n_tried]
            n_tried += 1

            for k in range(3):
                height = 0.0
                for axis in range(3):
                    offsets[k, axis] = np.float64(vertices[faces[f, k], axis]) - points[i, axis]
                    height += offsets[k, axis] * points[i, axis]
                for axis in range(3):
                    projected_offsets[k, axis] = offsets[k, axis] - height * points[i, axis]
            if n_tried > 1:
                lower_bound, _, _ = _closest_to_origin(projected_offsets)
                if lower_bound > least_squared_distance:
                    continue

            squared_distance, s, t = _closest_to_origin(offsets)
            if squared_distance < least_squared_distance:
                least_squared_distance = squared_distance
                face[i] = f
                weights[i, 0] = 1 - s - t
                weights[i, 1] = s
                weights[i, 2] = t

            # Nearly every point is far closer to its own triangle than to that triangle's sides.
            if n_tried == 1 and squared_distance < _squared_clearance(projected_offsets):
                break

            for k in range(3):
                neighbour = across[f, k]
                if n_queued < _MAX_FACES_TRIED and not _is_queued(neighbour, queue, n_queued):
                    queue[n_queued] = neighbour
                    n_queued += 1


@inline
def _squared_clearance(triangle: Array) -> float:
    """Return the squared distance from the origin to the nearest line along a triangle's sides.

    The triangle is (3, 3). A side u starts at the corner a, and a name such as au is a dot product.
    """
    clearance = np.inf
    for start, end in ((0, 1), (1, 2), (2, 0)):
        aa = au = uu = 0.0
        for axis in range(3):
            a = triangle[start, axis]
            u = triangle[end, axis] - a
            aa += a * a
            au += a * u
            uu += u * u
        clearance = min(clearance, aa - au * au / (uu + 1e-60))
    return clearance


@inline
def _is_queued(f: int, queue: Index1, n_queued: int) -> bool:
    """Return whether triangle f is among the first `n_queued` entries of the queue."""
    is_queued = False
    for j in range(n_queued):
        is_queued |= queue[j] == f  # With no early exit, the loop can be vectorised.
    return is_queued


@Kernel
def descend_to_closest_faces(
    start: int,
    stop: int,
    vertices: Float2,
    faces: Index2,
    corner_starts: Index1,
    corners: Index1,
    points: Float2,
    face: Index1,
    weights: Float2,
) -> None:
    """Move each point to the closest triangle that touches its current one, until none is closer.

    The mesh may be of any shape. Its `vertices` (V, K) and the `points` (N, K) may have any number
    of dimensions. `corner_starts` and `corners` list the triangles at each vertex, as
    `mesh.corners_by_vertex` gives them.
    """
    offsets = np.empty((3, vertices.shape[1]))
    for n in range(start, stop):
        least_squared_distance, s, t = _closest_on_face(
            vertices, faces, face[n], points[n], offsets
        )
        keep_searching = True
        while keep_searching:
            f = face[n]
            keep_searching = False
            for k in range(3):
                vertex = faces[f, k]
                for i in range(corner_starts[vertex], corner_starts[vertex + 1]):
                    neighbour = np.uint32(corners[i] >> 2)  # The low two bits are the corner.
                    squared_distance, new_s, new_t = _closest_on_face(
                        vertices, faces, neighbour, points[n], offsets
                    )
                    # The neighbour must be closer by more than a rounding error.
                    if squared_distance < least_squared_distance * (1 - 1e-9) - 1e-18:
                        least_squared_distance = squared_distance
                        s, t = new_s, new_t
                        face[n] = neighbour
                        # A closest point inside a triangle is a local minimum, and ends the search.
                        keep_searching = min(s, t, 1 - s - t) < _ON_EDGE_WEIGHT

        weights[n, 0] = 1 - s - t
        weights[n, 1] = s
        weights[n, 2] = t


@inline
def _closest_on_face(
    vertices: Float2, faces: Index2, f: int, point: Array, offsets: Array
) -> tuple[float, float, float]:
    """Return the squared distance from a point to triangle f, and its last two corners' weights.

    `offsets` (3, K) is working space.
    """
    for k in range(3):
        for axis in range(len(point)):
            offsets[k, axis] = np.float64(vertices[faces[f, k], axis]) - point[axis]
    return _closest_to_origin(offsets)


@inline
def _closest_to_origin(triangle: Array) -> tuple[float, float, float]:
    """Return the squared distance from the origin to a triangle (3, K), and s and t where it is.

    The triangle's points are a + s u + t v, where a is its first corner and u and v are the sides
    from there. So s and t are the weights of its last two corners. A name such as uv is a dot
    product.
    """
    aa = au = av = uu = uv = vv = 0.0
    for axis in range(triangle.shape[1]):
        a = triangle[0, axis]
        u = triangle[1, axis] - a
        v = triangle[2, axis] - a
        aa += a * a
        au += a * u
        av += a * v
        uu += u * u
        uv += u * v
        vv += v * v

    # The closest point of the triangle's plane is the answer, if it is inside the triangle.
    determinant = uu * vv - uv * uv
    if determinant > _MIN_SQUARED_SINE * uu * vv:
        s = (uv * av - vv * au) / determinant
        t = (uv * au - uu * av) / determinant
        if min(s, t, 1 - s - t) >= 0:
            return aa + s * au + t * av, s, t

    # Otherwise it is the best of the closest points on the three sides, which may have no length.
    along_u = _clip_to_side(-au / (uu + 1e-60))
    along_v = _clip_to_side(-av / (vv + 1e-60))
    along_third = _clip_to_side((au - av + uu - uv) / (uu - 2 * uv + vv + 1e-60))

    least_squared_distance = np.inf
    best_s = best_t = 0.0
    for s, t in ((along_u, 0.0), (0.0, along_v), (1 - along_third, along_third)):
        squared_distance = aa + 2 * (s * au + t * av + s * t * uv) + s * s * uu + t * t * vv
        if squared_distance < least_squared_distance:
            least_squared_distance = squared_distance
            best_s = s
            best_t = t
    return least_squared_distance, best_s, best_t


@inline
def _clip_to_side(fraction: float) -> float:
    """Return a fraction of the way along a side, clipped to lie between its ends at 0 and 1."""
    return min(max(fraction, 0.0), 1.0)
