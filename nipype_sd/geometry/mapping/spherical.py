"""A sphere for a closed surface, with little change of area or shape and no fold.

As Praun and Hoppe (2003) do, it starts from a tetrahedron and puts the vertices back, level by
level. Each triangle costs its area times ``a (J + 1/J) + R + 1/R``, where J is its change of area
and R the ratio of its two stretches. That cost is infinite for a flat triangle, so none folds.
"""

import numpy as np

from ..arrays import Array, Double1, Double2, Float2, Index1, Index2, as_float, as_index, unit
from ..conventions import encloses
from ..folded_triangles import unfold
from ..jit import Kernel, inline
from ..mesh import checked_faces, checked_points, face_areas
from ..surface import outward
from ..topology import check_spherical, is_closed, without_unused
from ..winding import wound_alike
from .hierarchy import coarsen

_AREAL = 1.7  # less aligns subjects no better, and more aligns them to fsaverage worse
_OVERSHOOT = 1.8  # of Newton's step, which hastens the broad movements
_PLUMP = 0.03  # of a triangle's mean squared side, added to each
_FEWEST_SWEEPS, _MOST_SWEEPS, _SWEEPS = 3, 100, 600  # the last is over the root of the vertices
_TETRAHEDRON = unit(np.array([[-1.0, 1, 1], [1, -1, 1], [1, 1, -1], [-1, -1, -1]]))


@inline
def _squared(points: Float2, a: int, b: int) -> float:
    x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
    return np.float64(x * x + y * y + z * z)


@Kernel
def _rest(points: Float2, faces: Index2, areas: Double1, plump: float, rest: Float2) -> None:
    """Slivers are made a little plumper."""
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        p, q, r = _squared(points, b, c), _squared(points, c, a), _squared(points, a, b)
        extra = plump * (p + q + r) / 3 + 1e-20
        p, q, r = p + extra, q + extra, r + extra
        scale = 1 / np.sqrt((p + q + r) ** 2 - 2 * (p * p + q * q + r * r))
        rest[f, 0], rest[f, 1] = (q + r - p) * scale, (r + p - q) * scale
        rest[f, 2], rest[f, 3] = (p + q - r) * scale, areas[f]


def rest_shapes(points: Float2, faces: Index2, areas: Double1) -> Float2:
    """For each triangle, the cotangents of its three angles and then its area."""
    rest = np.empty((len(faces), 4), np.float32)
    _rest(points, faces, areas, _PLUMP, rest)
    return rest


@inline
def _cross(places: Double2, b: int, c: int) -> tuple[float, float, float]:
    bx, by, bz = places[b, 0], places[b, 1], places[b, 2]
    x, y, z = places[c, 0] - bx, places[c, 1] - by, places[c, 2] - bz
    return by * z - bz * y, bz * x - bx * z, bx * y - by * x


@inline
def _put(places: Double2, v: int, x: float, y: float, z: float) -> None:
    scale = 1 / np.sqrt(x * x + y * y + z * z)
    places[v, 0], places[v, 1], places[v, 2] = x * scale, y * scale, z * scale


@Kernel
def _insert(
    faces: Index2, first: Index1, corners: Index1, dropped: Index2, places: Double2
) -> None:
    """Put each vertex amid its neighbours or, if that would fold, beside the one it merged into."""
    for n in range(len(dropped)):
        v, u = dropped[n, 0], dropped[n, 1]
        x = y = z = tx = ty = tz = 0.0
        for i in range(first[v], first[v + 1]):
            f, k = corners[i] >> 2, corners[i] & 3
            b, c = faces[f, (k + 1) % 3], faces[f, (k + 2) % 3]
            x, y, z = x + places[b, 0], y + places[b, 1], z + places[b, 2]
            if b == u or c == u:  # into both of the new triangles
                nx, ny, nz = _cross(places, b, c)
                scale = 1 / np.sqrt(nx * nx + ny * ny + nz * nz)
                tx, ty, tz = tx + nx * scale, ty + ny * scale, tz + nz * scale
        reach, least, total = 1.0, np.inf, 0.0
        for i in range(first[v], first[v + 1]):
            f, k = corners[i] >> 2, corners[i] & 3
            b, c = faces[f, (k + 1) % 3], faces[f, (k + 2) % 3]
            nx, ny, nz = _cross(places, b, c)
            volume, closing = nx * x + ny * y + nz * z, -(nx * tx + ny * ty + nz * tz)
            least, total = min(least, volume), total + volume
            if b != u and c != u and closing > 0:
                room = nx * places[u, 0] + ny * places[u, 1] + nz * places[u, 2]
                reach = min(reach, 0.5 * room / closing)
        if not least > 0.01 * abs(total):
            x, y, z = (
                places[u, 0] + reach * tx,
                places[u, 1] + reach * ty,
                places[u, 2] + reach * tz,
            )
        _put(places, v, x, y, z)


@Kernel
def _relax(
    faces: Index2,
    rest: Float2,
    first: Index1,
    corners: Index1,
    loose: Index1,
    sweeps: int,
    areal: float,
    overshoot: float,
    places: Double2,
) -> None:
    """A Newton step for each loose vertex in turn, which stops short of flattening a triangle."""
    walls = np.empty(((first[1:] - first[:-1]).max(), 2))
    for _ in range(sweeps):
        for v in loose:
            x, y, z = places[v, 0], places[v, 1], places[v, 2]
            # Two tangents, with no branch (Duff et al. 2017).
            sign = np.copysign(1.0, z)
            s = -1 / (sign + z)
            ex, ey, ez = 1 + sign * x * x * s, sign * x * y * s, -sign * x
            fx, fy, fz = x * y * s, sign + y * y * s, -y
            gx = gy = hxx = hxy = hyy = 0.0
            start, stop = first[v], first[v + 1]
            for i in range(start, stop):
                f, k = corners[i] >> 2, corners[i] & 3
                kb, kc = np.uint32((9 >> 2 * k) & 3), np.uint32((18 >> 2 * k) & 3)  # k + 1, k + 2
                b, c, area = faces[f, kb], faces[f, kc], rest[f, 3]
                px, py, pz = places[b, 0] - x, places[b, 1] - y, places[b, 2] - z
                qx, qy, qz = places[c, 0] - x, places[c, 1] - y, places[c, 2] - z
                bx, by = px * ex + py * ey + pz * ez, px * fx + py * fy + pz * fz
                cx, cy = qx * ex + qy * ey + qz * ez, qx * fx + qy * fy + qz * fz
                pp, qq = px * px + py * py + pz * pz, qx * qx + qy * qy + qz * qz
                across = pp + qq - 2 * (px * qx + py * qy + pz * qz)
                bz, cz = 1 - 0.5 * pp, 1 - 0.5 * qq
                # The triangle costs areal * d / 2 + top / d, where d is twice its area.
                inverse = 1 / (bx * cy - by * cx)
                nx, ny = (by * cz - bz * cy) * inverse, (bz * cx - bx * cz) * inverse
                wb, wc, share = rest[f, kc], rest[f, kb], area * inverse
                top = share * (2 * areal * area + rest[f, k] * across + wb * pp + wc * qq)
                tx, ty = -2 * share * (wb * bx + wc * cx), -2 * share * (wb * by + wc * cy)
                push, even = 0.5 * areal * (bx * cy - by * cx) - top, 2 * share * (wb + wc)
                gx, gy = gx + tx + push * nx, gy + ty + push * ny
                hxx += even + 2 * nx * (top * nx - tx)
                hyy += even + 2 * ny * (top * ny - ty)
                hxy += 2 * top * nx * ny - tx * ny - ty * nx
                walls[i - start, 0], walls[i - start, 1] = nx, ny
            determinant = hxx * hyy - hxy * hxy
            if not (determinant > 0 and hxx > 0):
                continue
            dx, dy = (hxy * gy - hyy * gx) / determinant, (hxy * gx - hxx * gy) / determinant
            closing = max(0.5 / overshoot, 2 * (abs(dx) + abs(dy)))
            for i in range(stop - start):
                closing = max(closing, -(walls[i, 0] * dx + walls[i, 1] * dy))
            dx, dy = dx * (0.5 / closing), dy * (0.5 / closing)
            _put(places, v, x + dx * ex + dy * fx, y + dx * ey + dy * fy, z + dx * ez + dy * fz)


def make_sphere(vertices: Array, faces: Array) -> tuple[Float2, Index2]:
    """A surface's vertices on a sphere of radius 100, and its triangles wound outward.

    The sphere lies as the surface does. A vertex that no triangle has goes with its nearest one.
    Raises ValueError, which says where any holes and handles are, unless it has a sphere's form.
    """
    vertices = checked_points(vertices)
    kept, faces, rows = without_unused(vertices, checked_faces(faces, len(vertices)))
    points, faces = vertices[kept], wound_alike(faces)
    faces = faces if encloses(points, faces) else as_index(faces[:, ::-1])
    if (places := _mapped(points, faces)) is None:
        check_spherical(points, outward(points, faces))
        raise ValueError("it is not one closed surface")
    return unfold(places, faces)[rows], as_index(kept[faces])


def _mapped(points: Array, faces: Index2) -> Array | None:
    areas = face_areas(points, faces)
    if len(points) - len(faces) / 2 != 2 or not is_closed(faces, len(points)) or not areas.any():
        return None
    points = points - points.mean(axis=0, dtype=float)
    points /= np.abs(points).max()
    # Numbered so that neighbours lie close in memory.
    cells = np.floor(12 * (points + 1)) @ [625, 25, 1]
    order = np.argsort(cells.astype(np.int16), kind="stable")
    rank = np.empty(len(order), np.uint32)
    rank[order] = np.arange(len(order))
    points, faces = as_float(points[order]), rank[faces]
    near = np.argsort(faces[:, 0])
    areas = areas[near] + 0.01 * np.median(areas) + 1e-6 * areas.mean()
    levels = coarsen(points, faces[near], areas * (4 * np.pi / areas.sum()))
    if len(levels[-1].faces) != len(_TETRAHEDRON):
        return None
    places, top = np.zeros((len(points), 3)), levels.pop().faces
    places[np.unique(top)], places[top[0]] = _TETRAHEDRON[3], _TETRAHEDRON[:3]
    while levels:
        level = levels.pop()
        mesh = (
            level.faces,
            rest_shapes(points, level.faces, level.areas),
            level.first,
            level.corners,
        )
        _insert(level.faces, level.first, level.corners, level.dropped, places)
        _relax(*mesh, np.sort(level.dropped[:, 0]), 2, _AREAL, 1, places)
        used = as_index(np.flatnonzero(np.diff(level.first)))
        sweeps = np.clip(_SWEEPS / np.sqrt(len(used)), _FEWEST_SWEEPS, _MOST_SWEEPS)
        _relax(*mesh, used, int(sweeps), _AREAL, _OVERSHOOT, places)
    turn, _, back = np.linalg.svd(places.T @ points)
    turn[:, 2] *= np.linalg.det(turn @ back)
    return (places @ (turn @ back))[rank]
