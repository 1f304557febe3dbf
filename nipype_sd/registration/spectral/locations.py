"""Places on a mesh whose vertices have coordinates in any number of dimensions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...geometry.arrays import Array, Float2, Index1, Index2, as_float, as_index
from ...geometry.closest import descend
from ...geometry.jit import Kernel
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
        descend.over(len(face), as_float(space), *self._around, as_float(points), face, weights)
        return Places(self.faces, face, weights)

    def gaussian_mean(self, space: Array, points: Array, near: Index1, values: Array) -> Array:
        """Values (V, C) at points (N, K), by the paper's Gaussian interpolation."""
        out = np.zeros((len(points), values.shape[1]), np.float32)
        arrays = as_float(space), *self._around, as_float(points), near, as_float(values), out
        _gaussian.over(len(points), *arrays)
        return out
