"""Finding, preventing and repairing folded triangles on a sphere; and measuring areal distortion.

A folded triangle faces into the sphere, so the mesh overlaps itself there. The test is the sign of
its volume, by which is meant the triple product of its corners: twice its area times the radius.
A flat triangle faces outward, but is so thin that rounding could fold it.

Kernels get the triangles at each vertex as `corner_starts` and `corners`, from
`mesh.corners_by_vertex`. Those of vertex v are ``corners[corner_starts[v]:corner_starts[v + 1]]``.
In each such code, ``code >> 2`` is the triangle and ``code & 3`` is the vertex's corner in it.
"""

import numpy as np

from .arrays import Array, Flag1, Float2, Index1, Index2, as_float, as_index
from .jit import Kernel, inline
from .mesh import checked_faces, checked_points, corners_by_vertex, face_areas, half_edges
from .sphere import RADIUS, directions_from_centre

# On the unit sphere, a triangle of this height faces outward however a reader rounds it.
_MIN_HEIGHT = 2e-7

# A triangle is opened to this multiple of that height or, if it is more, this fraction of its side.
_OPENED_HEIGHT_MARGIN = 6
_OPENED_ASPECT_RATIO = 0.002
_MAX_MOVES_PER_FACE = 300

# For each attempt at a repair, how many rings of vertices are moved round the bad triangles.
_RINGS_TO_RELAX = (0, 1, 1, 2, 2, 3, 4, 6, 8, 12, 16, 24)
_RINGS_TO_UNTANGLE = (2, 2, 4, 4, 8, 12, 16, 24)
_SWEEPS_PER_SQUARED_RING = 8


def count_folds(points: Array, faces: Array) -> int:
    """Count the folded triangles of a sphere: those that do not face outward.

    Parameters
    ----------
    points : ndarray of shape (n_vertices, 3)
        Vertices of a sphere of any radius about the origin. They are rounded to float32, as they
        are in a file.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle, wound outward.

    Returns
    -------
    n_folded : int
        The number of triangles that face inward or have no area.

    Raises
    ------
    ValueError
        If either array has the wrong shape, a coordinate is not finite, or an index is invalid.

    Examples
    --------
    >>> from nipype_sd.io import read_surface
    >>> vertices, faces = read_surface("bids_examples/freesurfer/sub-01/surf/lh.sphere")
    >>> count_folds(vertices, faces)
    0
    """
    points = checked_points(points)
    faces = checked_faces(faces, len(points))
    return len(_find_bad_faces(points, faces, min_volume_per_side=0.0))


def area_distortion(before: Array, after: Array, faces: Array, white: Array) -> float:
    """Measure how much a warp changes the areas of a sphere's triangles.

    Parameters
    ----------
    before, after : ndarray of shape (n_vertices, 3)
        Vertices of the sphere before and after the warp. Each may have any radius and centre.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle.
    white : ndarray of shape (n_vertices, 3)
        Vertices of the white surface. Each triangle is weighted by its area there.

    Returns
    -------
    distortion : float
        The weighted mean of ``abs(log2(area after / area before))``. It is 0 for a rotation, and 1
        if every triangle is doubled or halved.

    Raises
    ------
    ValueError
        If the three surfaces differ in shape, the mesh is invalid, or `before` or `after` is not
        a sphere.

    Examples
    --------
    >>> from nipype_sd.io import read_surface
    >>> surf = "bids_examples/freesurfer/sub-01/surf"
    >>> white, faces = read_surface(f"{surf}/lh.white")
    >>> sphere, _ = read_surface(f"{surf}/lh.sphere")
    >>> registered_sphere, _ = read_surface(f"{surf}/lh.sphere.truth")
    >>> 0 < area_distortion(sphere, registered_sphere, faces, white) < 1
    True
    """
    if not np.shape(before) == np.shape(after) == np.shape(white):
        raise ValueError("The two spheres and the white surface must have the same vertices.")

    areas_before = np.maximum(face_areas(directions_from_centre(before), faces), 1e-15)
    areas_after = np.maximum(face_areas(directions_from_centre(after), faces), 1e-15)
    distortions = np.abs(np.log2(areas_after / areas_before))
    return float(np.average(distortions, weights=face_areas(white, faces)))


@inline
def _measure_face(points: Float2, a: int, b: int, c: int) -> tuple[float, float]:
    """Return a triangle's signed volume, and the square of the longer of its sides u and v at a."""
    x, y, z = np.float64(points[a, 0]), np.float64(points[a, 1]), np.float64(points[a, 2])
    ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
    vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z

    volume = x * (uy * vz - uz * vy) + y * (uz * vx - ux * vz) + z * (ux * vy - uy * vx)
    squared_side = max(ux * ux + uy * uy + uz * uz, vx * vx + vy * vy + vz * vz)
    return volume, squared_side


def _find_bad_faces(points: Float2, faces: Index2, min_volume_per_side: float) -> Array:
    """Return the indices of the triangles that are folded or flat.

    A triangle's volume over the length of its side is its height times the sphere's radius.
    """
    is_bad = np.empty(len(faces), np.bool_)
    _flag_bad_faces.over(len(faces), points, faces, min_volume_per_side, is_bad)
    return np.flatnonzero(is_bad)


@Kernel
def _flag_bad_faces(
    start: int, stop: int, points: Float2, faces: Index2, min_volume_per_side: float, is_bad: Flag1
) -> None:
    """Fill `is_bad` (F,) with whether each triangle is folded or flat."""
    for f in range(start, stop):
        volume, squared_side = _measure_face(points, faces[f, 0], faces[f, 1], faces[f, 2])
        min_squared_volume = min_volume_per_side * min_volume_per_side * squared_side
        is_bad[f] = not (volume > 0 and volume * volume > min_squared_volume)


@Kernel
def undo_folding_steps(safe_points: Float2, points: Float2, faces: Index2, min_area: float) -> None:
    """Undo a step of a warp, in place, at the corners of triangles that it shrank below `min_area`.

    `safe_points` and `points` (V, 3) are the unit sphere before and after the step. A vertex is put
    back at most once, so the loop ends, and leaves no folded triangle that `safe_points` lacks.
    """
    has_changed = True
    while has_changed:
        has_changed = False
        for f in range(len(faces)):
            a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
            volume, _ = _measure_face(points, a, b, c)
            if volume > 2 * min_area:
                continue
            safe_volume, _ = _measure_face(safe_points, a, b, c)
            if volume >= safe_volume:
                continue

            for vertex in (a, b, c):
                for axis in range(3):
                    if points[vertex, axis] != safe_points[vertex, axis]:
                        has_changed = True
                    points[vertex, axis] = safe_points[vertex, axis]


def repair_folded_triangles(points: Array, faces: Index2, radius: float = RADIUS) -> Float2:
    """Return unit points (V, 3) as a float32 sphere of `radius` with no folded or flat triangle.

    Only vertices near a bad triangle move. A flipped sliver needs just a nudge. A knot is first
    relaxed, in a patch that widens for as long as it stays bad. Raises ValueError if the mesh is
    too tangled to repair.
    """
    points = as_float(points) * np.float32(radius)
    min_volume_per_side = _MIN_HEIGHT * radius**2
    bad_faces = _find_bad_faces(points, faces, min_volume_per_side)
    if len(bad_faces) == 0:
        return points

    corner_starts, corners = corners_by_vertex(faces, len(points))
    original_points = points.copy()
    for n_rings in _RINGS_TO_RELAX:
        if n_rings > 0:
            patch = np.unique(faces[bad_faces])
            for _ in range(n_rings - 1):
                patch = np.unique(faces[_find_faces_at(patch, corner_starts, corners)])
            n_sweeps = _SWEEPS_PER_SQUARED_RING * n_rings**2
            _relax_patch(points, faces, corner_starts, corners, patch, n_sweeps, radius)
            bad_faces = _find_bad_faces(points, faces, min_volume_per_side)
        if _is_beyond_repair(bad_faces, faces):
            break

        _open_bad_faces(points, faces, corner_starts, corners, as_index(bad_faces), radius)
        bad_faces = _find_bad_faces(points, faces, min_volume_per_side)
        if len(bad_faces) == 0:
            return points

    return _untangle_knots(original_points, faces, radius)


def _is_beyond_repair(bad_faces: Array, faces: Index2) -> bool:
    """Return whether more than a tenth of the triangles are bad."""
    return len(bad_faces) > len(faces) // 10


def _find_faces_at(vertex_indices: Array, corner_starts: Index1, corners: Index1) -> Array:
    """Return the indices of the triangles that have any of the given vertices."""
    starts = corner_starts[vertex_indices]
    counts = (corner_starts[vertex_indices + 1] - starts).astype(np.int64)

    # Join the ranges ``start:start + count`` of all the vertices, without a Python loop.
    starts_when_joined = np.cumsum(counts) - counts
    entries = np.repeat(starts - starts_when_joined, counts) + np.arange(counts.sum())
    return np.unique(corners[entries] >> 2)


@Kernel
def _relax_patch(
    points: Float2,
    faces: Index2,
    corner_starts: Index1,
    corners: Index1,
    patch: Index1,
    n_sweeps: int,
    radius: float,
) -> None:
    """Move each vertex of `patch` to the middle of its neighbours, in place, `n_sweeps` times."""
    for _ in range(n_sweeps):
        for vertex in patch:
            x = y = z = 0.0
            for i in range(corner_starts[vertex], corner_starts[vertex + 1]):
                f = corners[i] >> 2
                k = corners[i] & 3
                neighbour = faces[f, (k + 1) % 3]
                x += points[neighbour, 0]
                y += points[neighbour, 1]
                z += points[neighbour, 2]
            _put_on_sphere(points, vertex, x, y, z, radius)


@inline
def _put_on_sphere(
    points: Float2, vertex: int, x: float, y: float, z: float, radius: float
) -> None:
    """Move a vertex to the point of the sphere that lies in the direction (x, y, z)."""
    scale = radius / np.sqrt(x * x + y * y + z * z)
    points[vertex, 0] = x * scale
    points[vertex, 1] = y * scale
    points[vertex, 2] = z * scale


@Kernel
def _open_bad_faces(
    points: Float2,
    faces: Index2,
    corner_starts: Index1,
    corners: Index1,
    bad_faces: Index1,
    radius: float,
) -> None:
    """Give each of `bad_faces` a little height by the least move of its corners, in place.

    A move may spoil the triangles round those corners, so they join a circular queue to be checked.
    """
    queue = np.empty(len(faces), np.uint32)
    is_queued = np.zeros(len(faces), np.bool_)
    front = 0
    n_queued = len(bad_faces)
    for i in range(n_queued):
        queue[i] = bad_faces[i]
        is_queued[bad_faces[i]] = True

    gradient = np.empty((3, 3))
    min_volume_per_side = _MIN_HEIGHT * radius * radius
    max_moves = _MAX_MOVES_PER_FACE * (len(bad_faces) + 20)
    for _ in range(max_moves):
        if n_queued == 0:
            break
        f = queue[front]
        front = (front + 1) % len(queue)
        n_queued -= 1
        is_queued[f] = False

        volume, squared_side = _measure_face(points, faces[f, 0], faces[f, 1], faces[f, 2])
        if volume > min_volume_per_side * np.sqrt(squared_side):
            continue

        # Row k is the volume's gradient as corner k moves along the sphere. It is the cross product
        # of that corner, a, with the opposite side, c - b.
        squared_gradient = 1e-30
        for k in range(3):
            a, b, c = faces[f, k], faces[f, (k + 1) % 3], faces[f, (k + 2) % 3]
            for axis in range(3):
                second = (axis + 1) % 3
                third = (axis + 2) % 3
                gradient[k, axis] = points[a, second] * (points[c, third] - points[b, third])
                gradient[k, axis] -= points[a, third] * (points[c, second] - points[b, second])
                squared_gradient += gradient[k, axis] ** 2

        # A folded triangle overshoots the open volume by half as much as it was folded.
        open_volume = max(
            _OPENED_HEIGHT_MARGIN * min_volume_per_side * np.sqrt(squared_side),
            _OPENED_ASPECT_RATIO * radius * squared_side,
        )
        target_volume = open_volume - 0.5 * volume
        step = (target_volume - volume) / squared_gradient

        for k in range(3):
            vertex = faces[f, k]
            x = points[vertex, 0] + step * gradient[k, 0]
            y = points[vertex, 1] + step * gradient[k, 1]
            z = points[vertex, 2] + step * gradient[k, 2]
            _put_on_sphere(points, vertex, x, y, z, radius)

            for i in range(corner_starts[vertex], corner_starts[vertex + 1]):
                neighbour = corners[i] >> 2
                if not is_queued[neighbour]:
                    is_queued[neighbour] = True
                    queue[(front + n_queued) % len(queue)] = neighbour
                    n_queued += 1


def _untangle_knots(points: Float2, faces: Index2, radius: float) -> Float2:
    """Return the points with ever wider patches laid out anew, or raise ValueError if that fails.

    This is the last resort, for a knot that relaxing would shrink to nothing.
    """
    # These are slow to import, and seldom needed.
    from scipy.sparse import csr_array

    from .untangle import add_neighbour_rings, untangle

    n_vertices = len(points)
    adjacency = csr_array((np.ones(faces.size), half_edges(faces)), shape=(n_vertices, n_vertices))

    min_volume_per_side = _MIN_HEIGHT * radius**2
    bad_faces = _find_bad_faces(points, faces, min_volume_per_side)
    for n_rings in _RINGS_TO_UNTANGLE:
        if len(bad_faces) == 0 or _is_beyond_repair(bad_faces, faces):
            break
        free_vertices = add_neighbour_rings(adjacency, np.unique(faces[bad_faces]), n_rings)
        untangle(points, faces, adjacency, free_vertices, radius)
        bad_faces = _find_bad_faces(points, faces, min_volume_per_side)

    if len(bad_faces) > 0:
        raise ValueError(f"it is too tangled to repair: {len(bad_faces)} triangles stay folded")
    return points
