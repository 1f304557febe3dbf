"""Triangulated unit spheres, and where points fall on them.

A point's weights are those of its central projection onto a triangle's plane. Interpolating
positions with them maps great circles to great circles, so such a map has an exact inverse.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, Float2, Index1, Index2, as_float, unit
from .conventions import rounded
from .jit import Kernel, inline
from .mesh import checked_faces, checked_points, faces_across
from .winding import wound_alike

RADIUS = 100.0
"""The radius of spheres in files. Lengths "on the sphere" are in mm at this radius."""

MIRROR = as_float([-1, 1, 1])
"""The factors that swap left and right."""

_BLOCK = 512
_GREEDY_STEPS = 48
_RANDOM_STEPS = 5000
_SLACK = np.float32(-1e-5)


@inline
def _cell(x: float, y: float, z: float, size: int) -> int:
    """The cell of a cube map, ``size`` cells a side, that a direction falls in."""
    side = 0
    if abs(y) > abs(x) and abs(y) >= abs(z):
        side, x, y = 2, y, x
    elif abs(z) > abs(x):
        side, x, z = 4, z, x
    scale = 0.4999 * size / abs(x)
    row, column = int(0.5 * size + y * scale), int(0.5 * size + z * scale)
    return max(0, min(((side + (x < 0)) * size + row) * size + column, 6 * size * size - 1))


@Kernel
def _fill_cells(vertices: Float2, faces: Index2, size: int, cells: Index1) -> None:
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        x = vertices[a, 0] + vertices[b, 0] + vertices[c, 0]
        y = vertices[a, 1] + vertices[b, 1] + vertices[c, 1]
        cells[_cell(x, y, vertices[a, 2] + vertices[b, 2] + vertices[c, 2], size)] = f
    for i in range(1, len(cells)):
        if cells[i] == 0:
            cells[i] = cells[i - 1]


@Kernel
def _look_up(start: int, stop: int, points: Float2, size: int, cells: Index1, face: Index1) -> None:
    for i in range(start, stop):
        face[i] = cells[_cell(points[i, 0], points[i, 1], points[i, 2], size)]


@inline
def _volumes(
    vertices: Float2, faces: Index2, f: int, x: float, y: float, z: float
) -> tuple[float, float, float]:
    """The point's unscaled weights. Taking differences first keeps them accurate in float32."""
    a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
    ax, ay, az = vertices[a, 0] - x, vertices[a, 1] - y, vertices[a, 2] - z
    bx, by, bz = vertices[b, 0] - x, vertices[b, 1] - y, vertices[b, 2] - z
    cx, cy, cz = vertices[c, 0] - x, vertices[c, 1] - y, vertices[c, 2] - z
    px, py, pz = y * az - z * ay, z * ax - x * az, x * ay - y * ax
    qx, qy, qz = y * bz - z * by, z * bx - x * bz, x * by - y * bx
    return qx * cx + qy * cy + qz * cz, -(px * cx + py * cy + pz * cz), px * bx + py * by + pz * bz


@inline
def _wander(
    vertices: Float2, faces: Index2, across: Index2, f: int, x: float, y: float, z: float
) -> Any:
    """Slivers and folds can trap a greedy walk in a cycle: leave by chance, else try every face."""
    dice = 12345
    for _ in range(_RANDOM_STEPS):
        a, b, c = _volumes(vertices, faces, f, x, y, z)
        if min(a, b, c) > _SLACK * abs(a + b + c):
            return f
        dice = (dice * 1103515245 + 12345) & 0x7FFFFFFF
        k = (dice >> 12) % 3
        if (a if k == 0 else b if k == 1 else c) < 0 or (dice >> 20) % 8 == 0:
            f = across[f, k]
    best, found = -np.inf, f
    for other in range(len(faces)):
        a, b, c = _volumes(vertices, faces, np.uint32(other), x, y, z)
        v = faces[other, 0]
        facing = x * vertices[v, 0] + y * vertices[v, 1] + z * vertices[v, 2] > 0
        if facing and a + b + c > 0 and min(a, b, c) / (a + b + c) > best:
            best, found = min(a, b, c) / (a + b + c), other
    return found


@Kernel
def _walk(
    start: int,
    stop: int,
    vertices: Float2,
    faces: Index2,
    across: Index2,
    points: Float2,
    face: Index1,
    weights: Float2,
) -> None:
    """Step each point across its most violated edge until it is home.

    A block of points steps together, with no branch on their data, because the processor cannot
    predict when a walk ends.
    """
    if not vertices.shape[1] == faces.shape[1] == points.shape[1] == weights.shape[1] == 3:
        raise ValueError("Points and triangles must have three columns.")
    queue = np.empty(_BLOCK, np.uint32)
    for first in range(start, stop, _BLOCK):
        waiting = min(_BLOCK, stop - first)
        for j in range(waiting):
            queue[j] = first + j
        for _ in range(_GREEDY_STEPS):
            count, waiting = waiting, 0
            for j in range(count):
                i = queue[j]
                f = face[i]
                a, b, c = _volumes(vertices, faces, f, points[i, 0], points[i, 1], points[i, 2])
                scale = np.float32(1) / (a + b + c)
                weights[i, 0], weights[i, 1], weights[i, 2] = a * scale, b * scale, c * scale
                away = np.uint32(not min(a, b, c) > _SLACK * abs(a + b + c))
                leave = np.uint32(max(np.uint32(b < a), np.uint32(c < min(a, b)) << 1))
                face[i] = f ^ ((f ^ across[f, leave]) * away)
                queue[np.uint32(waiting)] = i
                waiting += int(away)
            if waiting == 0:
                break
        for j in range(waiting):
            i = queue[j]
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            face[i] = _wander(vertices, faces, across, face[i], x, y, z)
            a, b, c = _volumes(vertices, faces, face[i], x, y, z)
            scale = np.float32(1) / (a + b + c)
            weights[i, 0], weights[i, 1], weights[i, 2] = a * scale, b * scale, c * scale


@Kernel
def _blend(
    start: int, stop: int, faces: Index2, face: Index1, weights: Float2, values: Float2, out: Float2
) -> None:
    for i in range(start, stop):
        a, b, c = faces[face[i], 0], faces[face[i], 1], faces[face[i], 2]
        u, v, w = weights[i, 0], weights[i, 1], weights[i, 2]
        for k in range(np.uint32(values.shape[1])):
            out[i, k] = u * values[a, k] + v * values[b, k] + w * values[c, k]


@Kernel
def _blend_directions(
    start: int, stop: int, faces: Index2, face: Index1, weights: Float2, values: Float2, out: Float2
) -> None:
    if not faces.shape[1] == weights.shape[1] == values.shape[1] == out.shape[1] == 3:
        raise ValueError("Positions must have three columns.")
    for i in range(start, stop):
        a, b, c = faces[face[i], 0], faces[face[i], 1], faces[face[i], 2]
        u, v, w = weights[i, 0], weights[i, 1], weights[i, 2]
        x = u * values[a, 0] + v * values[b, 0] + w * values[c, 0]
        y = u * values[a, 1] + v * values[b, 1] + w * values[c, 1]
        z = u * values[a, 2] + v * values[b, 2] + w * values[c, 2]
        scale = np.float32(1) / np.sqrt(x * x + y * y + z * z)
        out[i, 0], out[i, 1], out[i, 2] = x * scale, y * scale, z * scale


def directions(vertices: Array) -> Float2:
    """A sphere's vertices as unit vectors from its own centre.

    A mesh that is not round is projected from the origin, if it surrounds that evenly.
    """
    checked_points(vertices)
    try:
        return as_float(unit(rounded(np.asarray(vertices))))
    except ValueError:
        radii = np.linalg.norm(vertices, axis=1)
        if np.linalg.norm(np.mean(vertices, axis=0)) >= 0.5 * radii.min():
            raise
        return as_float(unit(np.asarray(vertices)))


@dataclass(frozen=True, eq=False)
class Location:
    """N points on a sphere: the triangle of each, and the weights (N, 3) of its corners."""

    sphere: "Sphere"
    face: Index1
    weights: Float2

    def interpolate(self, values: Array) -> Array:
        """Per-vertex values, shape (V, ...), at the points."""
        out = self._apply(_blend, values.reshape(len(values), -1))
        return out.reshape(len(out), *values.shape[1:])

    def carry(self, positions: Float2) -> Float2:
        """Where the points go when the sphere's vertices go to ``positions``."""
        return self._apply(_blend_directions, positions)

    def nearest(self) -> Index1:
        """The corner of greatest weight, for values that cannot be blended."""
        return self.sphere.faces[self.face, self.weights.argmax(axis=1)]

    def _apply(self, kernel: Kernel, values: Array) -> Float2:
        if len(values) != len(self.sphere.vertices):
            raise ValueError(f"{len(values)} values for {len(self.sphere.vertices)} vertices.")
        out = np.empty((len(self.face), values.shape[1]), np.float32)
        kernel.over(len(out), self.sphere.faces, self.face, self.weights, as_float(values), out)
        return out


@dataclass(frozen=True, eq=False)
class Sphere:
    """A closed mesh on the unit sphere, wound outward. Make one with :meth:`from_mesh`."""

    vertices: Float2
    faces: Index2
    across: Index2

    def __post_init__(self) -> None:
        shapes = self.vertices.shape[1:], self.faces.shape[1:], self.across.shape[1:]
        if shapes != ((3,),) * 3 or not len(self.faces) == len(self.across) > self.across.max():
            raise ValueError("These arrays are not a sphere's. Use Sphere.from_mesh.")
        checked_faces(self.faces, len(self.vertices))

    @classmethod
    def from_mesh(cls, vertices: Array, faces: Array) -> "Sphere":
        """From vertices (V, 3) of any radius and centre, and triangles (F, 3) wound either way."""
        vertices, faces = directions(vertices), checked_faces(faces, len(vertices))
        try:
            across = faces_across(faces, len(vertices))
        except ValueError:
            faces = wound_alike(faces)
            across = faces_across(faces, len(vertices))
        if np.median(np.linalg.det(vertices[faces[:: len(faces) // 200 | 1]])) < 0:
            faces, across = (np.ascontiguousarray(rows[:, ::-1]) for rows in (faces, across))
        return cls(vertices, faces, across)

    def moved(self, vertices: Array) -> "Sphere":
        """The same triangles on other vertices, about the origin."""
        if vertices.shape != self.vertices.shape:
            raise ValueError(f"Expected shape {self.vertices.shape}, not {vertices.shape}.")
        vertices = checked_points(vertices)
        if abs(np.vdot(vertices, vertices) / len(vertices) - 1) > 0.01:
            vertices = unit(vertices)
        return Sphere(vertices, self.faces, self.across)

    def mirrored(self) -> "Sphere":
        """With left and right swapped, and still wound outward. Vertices keep their numbers."""
        faces, across = (np.ascontiguousarray(rows[:, ::-1]) for rows in (self.faces, self.across))
        return Sphere(self.vertices * MIRROR, faces, across)

    def locate(self, points: Array, near: Index1 | None = None) -> Location:
        """Find unit points (N, 3), walking from the triangles ``near`` where they are known."""
        points = checked_points(points)
        if near is None:
            face = np.empty(len(points), np.uint32)
            _look_up.over(len(points), points, *self._cube_map, face)
        else:
            face = np.array(near).astype(np.uint32, copy=False)
            if face.shape != (len(points),) or face.max(initial=0) >= len(self.faces):
                raise ValueError(f"near must be a triangle below {len(self.faces)} for each point.")
        weights = np.empty((len(points), 3), np.float32)
        _walk.over(len(points), self.vertices, self.faces, self.across, points, face, weights)
        return Location(self, face, weights)

    @cached_property
    def _cube_map(self) -> tuple[int, Index1]:
        size = 1 + int(np.sqrt(len(self.faces) / 8))
        cells = np.zeros(6 * size * size, np.uint32)
        _fill_cells(self.vertices, self.faces, size, cells)
        return size, cells
