"""Icosahedral grids, on which all registration is done.

Stored atlases and classifiers depend on the order of these grids' vertices, so it is fixed.
"""

import functools
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .arrays import Array, Float2, Float3, Index1, Index2, as_float, as_index, unit
from .jit import Kernel
from .mesh import faces_across
from .sphere import MIRROR, Sphere


@dataclass(frozen=True, eq=False)
class Grid:
    """An icosahedron subdivided ``level`` times, numbered so that neighbours lie close in memory.

    Attributes
    ----------
    parents : (V, 2)
        The next coarser grid's two vertices that each vertex lies midway between.
        A vertex of both grids names itself twice.
    ring : (V, 6)
        Neighbours. The twelve vertices that have only five name themselves last.
    home : (V,)
        A triangle at each vertex.
    """

    level: int
    sphere: Sphere
    parents: Index2
    ring: Index2
    home: Index1

    @property
    def vertices(self) -> Float2:
        return self.sphere.vertices

    @property
    def spacing(self) -> float:
        """The mean edge length in radians."""
        return 1.208 / 2**self.level

    @functools.cached_property
    def inherited(self) -> Index1:
        """For each vertex of the next coarser grid, its index in this one."""
        kept = np.flatnonzero(self.parents[:, 0] == self.parents[:, 1])
        index = np.empty(len(kept), np.uint32)
        index[self.parents[kept, 0]] = kept
        return index

    @functools.cached_property
    def mirror(self) -> Index1:
        """For each vertex, the one that it swaps with when left and right do."""
        return self.sphere.locate(self.vertices * MIRROR).nearest()

    def refine(self, coarse: Array) -> Array:
        """Values on the next coarser grid, interpolated onto this one."""
        return (coarse.take(self.parents[:, 0], 0) + coarse.take(self.parents[:, 1], 0)) / 2

    def coarsen(self, values: Array) -> Array:
        """Values on this grid, averaged onto the next coarser one."""
        return _blurred_at(self.inherited, self.ring, values)

    def blur(self, values: Array, passes: int) -> Array:
        """Values (V, ...) averaged with their neighbours', each at half weight, ``passes`` times.

        One pass spreads a point with an SD of 0.61 grid spacings along each axis.
        """
        return blur(self.ring, values, passes)

    @functools.cached_property
    def frames(self) -> Float3:
        """Two orthonormal tangents at each vertex, right-handed about it, shape (V, 2, 3)."""
        first = unit(np.cross(self.vertices, self.vertices.take(self.ring[:, 0], 0)))
        return as_float(np.stack([first, np.cross(self.vertices, first)], axis=1))


@Kernel
def _blur(
    start: int, stop: int, centres: Index1, ring: Index2, values: Float2, out: Float2
) -> None:
    own, each = np.float32(0.25), np.float32(0.125)
    for i in range(start, stop):
        v = centres[i]
        a, b, c, d, e, f = ring[v, 0], ring[v, 1], ring[v, 2], ring[v, 3], ring[v, 4], ring[v, 5]
        if values.shape[1] == 1:  # the vectorised loop below costs more to start than to run
            around = values[a, 0] + values[b, 0] + values[c, 0]
            around += values[d, 0] + values[e, 0] + values[f, 0]
            out[i, 0] = own * values[v, 0] + each * around
            continue
        for k in range(np.uint32(values.shape[1])):
            around = values[a, k] + values[b, k] + values[c, k]
            around += values[d, k] + values[e, k] + values[f, k]
            out[i, k] = own * values[v, k] + each * around


def _blurred_at(centres: Index1, ring: Index2, values: Array) -> Array:
    if len(values) != len(ring):
        raise ValueError(f"{len(values)} values for a grid of {len(ring)} vertices.")
    columns = as_float(values.reshape(len(values), -1))
    out = np.empty((len(centres), columns.shape[1]), np.float32)
    _blur.over(len(out), centres, ring, columns, out)
    return out.reshape(len(out), *values.shape[1:])


def blur(ring: Index2, values: Array, passes: int) -> Array:
    """As :meth:`Grid.blur`, over any table (N, 6) of neighbours."""
    everywhere = np.arange(len(ring), dtype=np.uint32)
    for _ in range(passes):
        values = _blurred_at(everywhere, ring, values)
    return values


@Kernel
def _split(faces: Index2, across: Index2, children: Index2, parents: Index2) -> None:
    """Split each triangle in four, numbering the vertices as they are first met."""
    renamed = np.full(len(faces) // 2 + 2, -1)
    middles = np.empty_like(faces)
    count = 0
    for f in range(len(faces)):
        for k in range(3):
            v, other = faces[f, k], across[f, k]
            if renamed[v] < 0:
                renamed[v], parents[count, 0], parents[count, 1] = count, v, v
                count += 1
            if other > f:
                middles[f, k] = count
                parents[count, 0], parents[count, 1] = faces[f, (k + 1) % 3], faces[f, (k + 2) % 3]
                count += 1
            else:
                for j in range(3):
                    if across[other, j] == f:
                        middles[f, k] = middles[other, j]
        for k in range(3):
            children[4 * f + k, 0] = renamed[faces[f, k]]
            children[4 * f + k, 1] = middles[f, (k + 2) % 3]
            children[4 * f + k, 2] = middles[f, (k + 1) % 3]
            children[4 * f + 3, k] = middles[f, k]


@Kernel
def _link(faces: Index2, ring: Index2, home: Index1) -> None:
    filled = np.zeros(len(ring), np.uint32)
    for v in range(len(ring)):
        ring[v, 5] = v
    for f in range(len(faces)):
        for k in range(3):
            v = faces[f, k]
            ring[v, filled[v]], home[v] = faces[f, (k + 1) % 3], f
            filled[v] += 1


def _icosahedron() -> tuple[Array, Array]:
    golden = (1 + np.sqrt(5)) / 2
    vertices = unit(
        np.array(
            [np.roll([0, a, b * golden], k) for k in range(3) for a in (1, -1) for b in (1, -1)]
        )
    )
    touching = vertices @ vertices.T > 0.4
    faces = [
        (a, b, c) if np.linalg.det(vertices[[a, b, c]]) > 0 else (a, c, b)
        for a, b, c in combinations(range(12), 3)
        if touching[a, b] and touching[b, c] and touching[a, c]
    ]
    return vertices, np.array(faces)


@functools.cache
def icosphere(level: int) -> Grid:
    """The grid of ``10 * 4**level + 2`` vertices. It is shared: do not write to its arrays."""
    count = 10 * 4**level + 2
    parents = np.zeros((count, 2), np.uint32)
    if level == 0:
        vertices, faces = _icosahedron()
    else:
        coarse = icosphere(level - 1).sphere
        faces = np.empty((4 * len(coarse.faces), 3), np.uint32)
        _split(coarse.faces, coarse.across, faces, parents)
        vertices = unit(np.add(*(coarse.vertices.take(ends, 0) for ends in parents.T)))
    faces = as_index(faces)
    ring, home = np.empty((count, 6), np.uint32), np.empty(count, np.uint32)
    _link(faces, ring, home)
    sphere = Sphere(as_float(vertices), faces, faces_across(faces, count))
    return Grid(level, sphere, parents, ring, home)


def level_of(values: Array) -> int:
    """The level of the grid that has one vertex for each row of ``values``."""
    level = round(np.log2(max(len(values) - 2, 10) / 10) / 2)
    if len(values) != 10 * 4**level + 2:
        raise ValueError(f"No icosahedral grid has {len(values)} vertices.")
    return level


def at_level(values: Array, level: int) -> Array:
    """Values on one grid, averaged or interpolated onto another."""
    for finer in range(level_of(values), level, -1):
        values = icosphere(finer).coarsen(values)
    for coarser in range(level_of(values), level):
        values = icosphere(coarser + 1).refine(values)
    return values
