"""Finding, preventing and repairing folded triangles on the sphere; areal distortion."""

import numpy as np

from .arrays import Array, Flag1, Float2, Index1, Index2, as_float, as_index
from .jit import Kernel, inline
from .mesh import checked_faces, checked_points, corners_by_vertex, face_areas
from .sphere import RADIUS, directions

# A triangle this much higher than long, on the unit sphere, faces outward however a reader rounds.
_LEAST_HEIGHT = 2e-7
_MOVES_A_FOLD = 300
_UNTANGLED_RINGS = (2, 2, 4, 4, 8, 12, 16, 24)
_PATCH_RINGS = (0, 1, 1, 2, 2, 3, 4, 6, 8, 12, 16, 24)


@inline
def _volume(points: Float2, a: int, b: int, c: int) -> tuple[float, float]:
    """Twice the area times the radius, negative if folded; and the longer of two sides, squared."""
    x, y, z = np.float64(points[a, 0]), np.float64(points[a, 1]), np.float64(points[a, 2])
    ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
    vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
    volume = x * (uy * vz - uz * vy) + y * (uz * vx - ux * vz) + z * (ux * vy - uy * vx)
    return volume, max(ux * ux + uy * uy + uz * uz, vx * vx + vy * vy + vz * vz)


@Kernel
def _flag_flat(
    start: int, stop: int, points: Float2, faces: Index2, height: float, flat: Flag1
) -> None:
    for f in range(start, stop):
        volume, side = _volume(points, faces[f, 0], faces[f, 1], faces[f, 2])
        flat[f] = not (volume > 0 and volume * volume > height * height * side)


def _flat(points: Float2, faces: Index2, height: float) -> Flag1:
    flat = np.empty(len(faces), np.bool_)
    _flag_flat.over(len(faces), points, faces, height, flat)
    return flat


def count_folds(points: Array, faces: Array) -> int:
    """How many triangles of a sphere about the origin do not face outward, in float32."""
    return int(_flat(checked_points(points), checked_faces(faces, len(points)), 0.0).sum())


def area_distortion(before: Array, after: Array, faces: Array, white: Array) -> float:
    """Mean |log2| of each triangle's change of area between two spheres, by white-surface area."""
    if not np.shape(before) == np.shape(after) == np.shape(white):
        raise ValueError("The two spheres and the white surface must have the same vertices.")
    old, new = (np.maximum(face_areas(directions(p), faces), 1e-15) for p in (before, after))
    return float(np.average(np.abs(np.log2(new / old)), weights=face_areas(white, faces)))


@Kernel
def hold_back(safe: Float2, points: Float2, faces: Index2, least_area: float) -> None:
    """Put back to ``safe`` the corners of triangles that shrank below ``least_area``.

    It ends, with no fold that ``safe`` lacks, because a vertex is put back at most once.
    """
    changed = True
    while changed:
        changed = False
        for f in range(len(faces)):
            a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
            volume = _volume(points, a, b, c)[0]
            if volume > 2 * least_area or volume >= _volume(safe, a, b, c)[0]:
                continue
            for v in (a, b, c):
                for k in range(3):
                    changed |= points[v, k] != safe[v, k]
                    points[v, k] = safe[v, k]


@Kernel
def _relax(
    points: Float2,
    faces: Index2,
    first: Index1,
    corners: Index1,
    loose: Index1,
    sweeps: int,
    radius: float,
) -> None:
    """Move each loose vertex to the middle of its neighbours."""
    for _ in range(sweeps):
        for v in loose:
            x = y = z = 0.0
            for i in range(first[v], first[v + 1]):
                other = faces[corners[i] >> 2, ((corners[i] & 3) + 1) % 3]
                x, y, z = x + points[other, 0], y + points[other, 1], z + points[other, 2]
            scale = radius / np.sqrt(x * x + y * y + z * z)
            points[v, 0], points[v, 1], points[v, 2] = x * scale, y * scale, z * scale


def _faces_at(vertices: Array, first: Index1, corners: Index1) -> Array:
    counts = (first[vertices + 1] - first[vertices]).astype(np.int64)
    offsets = np.repeat(first[vertices] - (np.cumsum(counts) - counts), counts)
    return np.unique(corners[offsets + np.arange(counts.sum())] >> 2)


@Kernel
def _open_up(
    points: Float2, faces: Index2, first: Index1, corners: Index1, bad: Index1, radius: float
) -> None:
    """Give each bad triangle a little height by the least move of its corners.

    A move may spoil a neighbour, which then joins the queue.
    """
    queue, queued = np.empty(len(faces), np.uint32), np.zeros(len(faces), np.bool_)
    head, waiting = 0, len(bad)
    for i in range(waiting):
        queue[i], queued[bad[i]] = bad[i], True
    slope = np.empty((3, 3))
    least = _LEAST_HEIGHT * radius * radius
    for _ in range(_MOVES_A_FOLD * (len(bad) + 20)):
        if waiting == 0:
            break
        f = queue[head]
        head, waiting, queued[f] = (head + 1) % len(queue), waiting - 1, False
        volume, side = _volume(points, faces[f, 0], faces[f, 1], faces[f, 2])
        if volume > least * np.sqrt(side):
            continue
        steepness = 1e-30
        for k in range(3):
            a, b, c = faces[f, k], faces[f, (k + 1) % 3], faces[f, (k + 2) % 3]
            for x in range(3):
                y, z = (x + 1) % 3, (x + 2) % 3
                slope[k, x] = points[a, y] * (points[c, z] - points[b, z])
                slope[k, x] -= points[a, z] * (points[c, y] - points[b, y])
                steepness += slope[k, x] ** 2
        wanted = max(6 * least * np.sqrt(side), 0.002 * radius * side) - 0.5 * volume
        for k in range(3):
            v = faces[f, k]
            step = (wanted - volume) / steepness
            px, py = points[v, 0] + step * slope[k, 0], points[v, 1] + step * slope[k, 1]
            pz = points[v, 2] + step * slope[k, 2]
            scale = radius / np.sqrt(px * px + py * py + pz * pz)
            points[v, 0], points[v, 1], points[v, 2] = px * scale, py * scale, pz * scale
            for i in range(first[v], first[v + 1]):
                if not queued[corners[i] >> 2]:
                    queued[corners[i] >> 2] = True
                    queue[(head + waiting) % len(queue)] = corners[i] >> 2
                    waiting += 1


def unfold(points: Array, faces: Index2, radius: float = RADIUS) -> Float2:
    """Unit points as a float32 sphere of the given radius with no folded or flat triangle.

    Only vertices near a bad triangle move. A flipped sliver needs just a nudge. A knot is first
    relaxed, in a patch that widens for as long as it stays bad. Raises ValueError if the mesh
    is too tangled for that.
    """
    points = as_float(points) * np.float32(radius)
    height = _LEAST_HEIGHT * radius**2
    bad = np.flatnonzero(_flat(points, faces, height))
    if not len(bad):
        return points
    first, corners = corners_by_vertex(faces, len(points))
    start = points.copy()
    for rings in _PATCH_RINGS:
        if rings:
            loose = np.unique(faces[bad])
            for _ in range(rings - 1):
                loose = np.unique(faces[_faces_at(loose, first, corners)])
            _relax(points, faces, first, corners, loose, 8 * rings**2, radius)
            bad = np.flatnonzero(_flat(points, faces, height))
        if len(bad) > len(faces) // 10:
            break
        _open_up(points, faces, first, corners, as_index(bad), radius)
        bad = np.flatnonzero(_flat(points, faces, height))
        if not len(bad):
            return points
    return _untangled(start, faces, radius)


def _untangled(points: Float2, faces: Index2, radius: float) -> Float2:
    """The last resort, for a knot that relaxing would shrink to nothing."""
    from scipy.sparse import csr_array  # slow to import, and seldom needed

    from .untangle import untangle, widened

    ends = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    links = csr_array((np.ones(faces.size), ends), (len(points),) * 2)
    for rings in (*_UNTANGLED_RINGS, None):
        bad = np.flatnonzero(_flat(points, faces, _LEAST_HEIGHT * radius**2))
        if not len(bad):
            return points
        if rings is None or len(bad) > len(faces) // 10:
            break
        loose = widened(links, np.unique(faces[bad]), rings)
        untangle(points, faces, links, loose, radius)
    raise ValueError(f"it is too tangled to repair: {len(bad)} triangles stay folded")
