"""Places on a mesh whose vertices have coordinates in any number of dimensions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...geometry.arrays import Array, Float2, Index1, Index2, as_float, as_index
from ...geometry.jit import Kernel, inline
from ...geometry.mesh import corners_by_vertex

_MOST_NEIGHBOURS = 96
_KERNEL_SD = 0.7  # edges


@dataclass(frozen=True, eq=False)
class Places:
    """N points on a mesh: the triangle of each, and the weights (N, 3) of its corners."""

    faces: Index2
    face: Index1
    weights: Float2

    def interpolate(self, values: Array) -> Array:
        """Per-vertex values, shape (V, ...), at the points."""
        return np.einsum("nk,nk...->n...", self.weights, values[self.faces[self.face]])

    def nearest(self) -> Index1:
        """The corner of greatest weight, for values that cannot be blended."""
        return self.faces[self.face, self.weights.argmax(axis=1)]


@inline
def _closest(space: Float2, faces: Index2, f: int, point: Any) -> tuple[float, float, float]:
    """The squared distance to a triangle, and the weights of its last two corners there."""
    aa = au = av = uu = uv = vv = 0.0
    for x in range(len(point)):
        origin = np.float64(space[faces[f, 0], x])
        a, u, v = origin - point[x], space[faces[f, 1], x] - origin, space[faces[f, 2], x] - origin
        aa, au, av = aa + a * a, au + a * u, av + a * v
        uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
    area = uu * vv - uv * uv
    if area > 1e-12 * uu * vv:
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
def _descend(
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
    """Move each point to the closest triangle that touches its own, until none is closer."""
    for n in range(start, stop):
        best, moved = _closest(space, faces, face[n], points[n]), True
        while moved:
            f, moved = face[n], False
            for k in range(3):
                for i in range(first[faces[f, k]], first[faces[f, k] + 1]):
                    other = np.uint32(corners[i] >> 2)
                    found = _closest(space, faces, other, points[n])
                    if found[0] < best[0] * (1 - 1e-9) - 1e-18:
                        best, face[n] = found, other
                        moved = min(best[1], best[2], 1 - best[1] - best[2]) < 1e-6
        weights[n, 0], weights[n, 1], weights[n, 2] = 1 - best[1] - best[2], best[1], best[2]


@Kernel
def _gaussian(
    start: int,
    stop: int,
    space: Float2,
    faces: Index2,
    first: Index1,
    corners: Index1,
    points: Float2,
    face: Index1,
    values: Float2,
    out: Float2,
) -> None:
    """The Gaussian-weighted mean of ``values`` over the vertices round each point's triangle."""
    near, seen = np.empty(_MOST_NEIGHBOURS, np.uint32), np.full(len(space), -1)
    squares = np.empty(_MOST_NEIGHBOURS)
    for n in range(start, stop):
        count, nearest, total = 0, np.inf, 0.0
        for k in range(3):
            for i in range(first[faces[face[n], k]], first[faces[face[n], k] + 1]):
                for corner in range(3):
                    v = faces[corners[i] >> 2, corner]
                    if seen[v] != n and count < _MOST_NEIGHBOURS:
                        square = 0.0
                        for axis in range(space.shape[1]):
                            square += (space[v, axis] - points[n, axis]) ** 2
                        seen[v], near[count], squares[count] = n, v, square
                        count, nearest, total = count + 1, min(nearest, square), total + square
        variance = _KERNEL_SD**2 * (total / count - nearest) / 1.5 + 1e-30
        total = 0.0
        for i in range(count):
            weight = np.exp((nearest - squares[i]) / (2 * variance))
            total += weight
            for axis in range(values.shape[1]):
                out[n, axis] += weight * values[near[i], axis]
        for axis in range(values.shape[1]):
            out[n, axis] /= total


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, and which of them meet at each of ``count`` vertices."""

    faces: Index2
    count: int

    @cached_property
    def _around(self) -> tuple[Index2, Index1, Index1]:
        return self.faces, *corners_by_vertex(self.faces, self.count)

    def locate(self, space: Array, points: Array, near: Index1 | None = None) -> Places:
        """The closest places to points (N, K), where the vertices are at ``space`` (V, K)."""
        if near is None:
            _, first, corners = self._around
            tree = KDTree(space, balanced_tree=False, compact_nodes=False)
            near = corners[first[tree.query(points, eps=0.5)[1]]] >> 2
        face, weights = as_index(near).copy(), np.empty((len(points), 3), np.float32)
        _descend.over(len(face), as_float(space), *self._around, as_float(points), face, weights)
        return Places(self.faces, face, weights)

    def gaussian_mean(self, space: Array, points: Array, near: Index1, values: Array) -> Array:
        """Values (V, C) at points (N, K), by the paper's Gaussian interpolation."""
        out = np.zeros((len(points), values.shape[1]), np.float32)
        arrays = as_float(space), *self._around, as_float(points), near, as_float(values), out
        _gaussian.over(len(points), *arrays)
        return out
