"""Icosahedral grids, on which all surface registration is done.

The grid of level 0 is an icosahedron. Each further level splits every triangle in four, so that
level n has ``10 * 4**n + 2`` vertices.

Stored atlases and classifiers depend on the order of these grids' vertices, so it is fixed.
"""

import functools
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from .arrays import Array, Float2, Float3, Index1, Index2, as_float, as_index, unit_vectors
from .jit import Kernel
from .mesh import faces_across
from .sphere import MIRROR, Sphere

# On all but the coarsest grids, the mean edge is this many radians long, over ``2**level``.
_BASE_SPACING = 1.208

_FEW_COLUMNS = 7  # too few to fill one of the processor's vectors


@dataclass(frozen=True, eq=False)
class IcosphereGrid:
    """A subdivided icosahedron, numbered so that neighbours lie close in memory.

    Attributes
    ----------
    level : int
        How many times the icosahedron was subdivided.
    sphere : Sphere
        The mesh.
    parents : ndarray of shape (V, 2)
        The two vertices of the next coarser grid that each vertex lies midway between.
        A vertex that is in both grids has its index in the coarser one twice.
    ring : ndarray of shape (V, 6)
        The neighbours of each vertex. The twelve vertices that have only five name themselves last.
    home : ndarray of shape (V,)
        A triangle at each vertex, from which to search for points near that vertex.
    """

    level: int
    sphere: Sphere
    parents: Index2
    ring: Index2
    home: Index1

    @property
    def vertices(self) -> Float2:
        """The vertices as unit vectors, shape (V, 3)."""
        return self.sphere.vertices

    @property
    def spacing(self) -> float:
        """The mean length of an edge, in radians."""
        return _BASE_SPACING / 2**self.level

    @functools.cached_property
    def inherited(self) -> Index1:
        """For each vertex of the next coarser grid, its index in this one."""
        fine_indices = np.flatnonzero(self.parents[:, 0] == self.parents[:, 1])
        coarse_indices = self.parents[fine_indices, 0]
        inherited = np.empty(len(fine_indices), np.uint32)
        inherited[coarse_indices] = fine_indices
        return inherited

    @functools.cached_property
    def mirror(self) -> Index1:
        """For each vertex, the index of its mirror image when left and right are swapped."""
        return self.sphere.locate(self.vertices * MIRROR).nearest()

    @functools.cached_property
    def frames(self) -> Float3:
        """Two orthonormal tangents at each vertex, right-handed about it, shape (V, 2, 3)."""
        first_neighbours = self.vertices.take(self.ring[:, 0], axis=0)
        first_tangents = unit_vectors(np.cross(self.vertices, first_neighbours))
        second_tangents = np.cross(self.vertices, first_tangents)
        return as_float(np.stack([first_tangents, second_tangents], axis=1))

    def refine(self, coarse: Array) -> Array:
        """Interpolate values on the next coarser grid, a row for each vertex, onto this one."""
        first_parents, second_parents = self.parents.T
        return (coarse.take(first_parents, axis=0) + coarse.take(second_parents, axis=0)) / 2

    def coarsen(self, values: Array) -> Array:
        """Average values (V, ...) on this grid onto the next coarser one."""
        return _blur_at(self.inherited, self.ring, values)

    def blur(self, values: Array, passes: int) -> Array:
        """Average values (V, ...) with their neighbours', each at half weight, `passes` times.

        One pass spreads a point with an SD of 0.61 grid spacings along each axis.
        """
        return blur(self.ring, values, passes)


@functools.cache
def icosphere(level: int) -> IcosphereGrid:
    """Return the grid of ``10 * 4**level + 2`` vertices. It is shared: do not write to it."""
    n_vertices = _count_grid_vertices(level)
    if level == 0:
        vertices, faces = _make_icosahedron()
        parents = np.zeros((n_vertices, 2), np.uint32)
    else:
        coarse = icosphere(level - 1).sphere
        faces = np.empty((4 * len(coarse.faces), 3), np.uint32)
        parents = np.zeros((n_vertices, 2), np.uint32)
        _subdivide(coarse.faces, coarse.across, faces, parents)
        first_parents = coarse.vertices.take(parents[:, 0], axis=0)
        second_parents = coarse.vertices.take(parents[:, 1], axis=0)
        vertices = unit_vectors(first_parents + second_parents)

    faces = as_index(faces)
    ring = np.empty((n_vertices, 6), np.uint32)
    home = np.empty(n_vertices, np.uint32)
    _list_neighbours(faces, ring, home)

    sphere = Sphere(as_float(vertices), faces, faces_across(faces, n_vertices))
    return IcosphereGrid(level, sphere, parents, ring, home)


def find_grid_level(values: Array) -> int:
    """Return the level of the grid that has a vertex for each row, or raise ValueError."""
    n_rows = len(values)
    four_to_the_level = max(n_rows - 2, 10) / 10
    level = round(np.log2(four_to_the_level) / 2)
    if n_rows != _count_grid_vertices(level):
        raise ValueError(f"No icosahedral grid has {n_rows} vertices.")
    return level


def resample_to_level(values: Array, level: int) -> Array:
    """Return values (V, ...) on any grid, averaged or interpolated onto the grid of `level`."""
    current_level = find_grid_level(values)
    while current_level > level:
        values = icosphere(current_level).coarsen(values)
        current_level -= 1
    while current_level < level:
        current_level += 1
        values = icosphere(current_level).refine(values)
    return values


def blur(ring: Index2, values: Array, passes: int) -> Array:
    """Average values (N, ...) with their neighbours', each at half weight, `passes` times.

    `ring` (N, 6) is any table of neighbours; it need not be a grid's.
    """
    all_rows = np.arange(len(ring), dtype=np.uint32)
    for _ in range(passes):
        values = _blur_at(all_rows, ring, values)
    return values


def _blur_at(centres: Index1, ring: Index2, values: Array) -> Array:
    """Return one pass of the blur of values (V, ...), at the vertices `centres` alone."""
    if len(values) != len(ring):
        raise ValueError(f"{len(values)} values for a grid of {len(ring)} vertices.")

    columns = as_float(values.reshape(len(values), -1))
    blurred = np.empty((len(centres), columns.shape[1]), np.float32)
    _average_rings.over(len(blurred), centres, ring, columns, blurred)
    return blurred.reshape(len(blurred), *values.shape[1:])


@Kernel
def _average_rings(
    start: int, stop: int, centres: Index1, ring: Index2, values: Float2, out: Float2
) -> None:
    """Fill `out` (N, K) with the mean of `values` (V, K) over each centre and its neighbours."""
    centre_weight = np.float32(0.25)
    neighbour_weight = np.float32(0.125)
    n_columns = np.uint32(values.shape[1])
    for i in range(start, stop):
        v = centres[i]
        a, b, c = ring[v, 0], ring[v, 1], ring[v, 2]
        d, e, f = ring[v, 3], ring[v, 4], ring[v, 5]
        if n_columns > _FEW_COLUMNS:
            for k in range(n_columns):
                ring_sum = values[a, k] + values[b, k] + values[c, k]
                ring_sum += values[d, k] + values[e, k] + values[f, k]
                out[i, k] = centre_weight * values[v, k] + neighbour_weight * ring_sum
            continue

        # That loop is vectorised, and slow to start. This one has a fixed length, and is unrolled.
        for k in range(_FEW_COLUMNS):
            if k < n_columns:
                ring_sum = values[a, k] + values[b, k] + values[c, k]
                ring_sum += values[d, k] + values[e, k] + values[f, k]
                out[i, k] = centre_weight * values[v, k] + neighbour_weight * ring_sum


def _count_grid_vertices(level: int) -> int:
    """Return the number of vertices in the grid of a level."""
    return 10 * 4**level + 2


def _make_icosahedron() -> tuple[Array, Array]:
    """Return the unit vertices (12, 3) and outward-wound triangles (20, 3) of an icosahedron."""
    golden_ratio = (1 + np.sqrt(5)) / 2
    corners = []
    for shift in range(3):
        for y, z in product((1, -1), (golden_ratio, -golden_ratio)):
            corners.append(np.roll([0, y, z], shift))
    vertices = unit_vectors(np.array(corners))

    # The cosine between neighbours is 0.447, and between other pairs it is negative.
    is_edge = vertices @ vertices.T > 0.4
    faces = []
    for a, b, c in combinations(range(len(vertices)), 3):
        if is_edge[a, b] and is_edge[b, c] and is_edge[a, c]:
            is_outward = np.linalg.det(vertices[[a, b, c]]) > 0
            faces.append((a, b, c) if is_outward else (a, c, b))
    return vertices, np.array(faces)


@Kernel
def _subdivide(faces: Index2, across: Index2, fine_faces: Index2, parents: Index2) -> None:
    """Split each triangle in four, numbering the fine grid's vertices as they are first met.

    `faces` (F, 3) and `across` (F, 3) are the coarse sphere's. This fills `fine_faces` (4 * F, 3),
    and `parents` as `IcosphereGrid` describes it.
    """
    n_coarse_vertices = len(faces) // 2 + 2  # by Euler's formula
    fine_index = np.full(n_coarse_vertices, -1)  # of each coarse vertex, once it has been met
    midpoints = np.empty_like(faces)  # the fine vertex on the edge opposite each corner
    n_numbered = 0
    for f in range(len(faces)):
        for k in range(3):
            vertex = faces[f, k]
            neighbour = across[f, k]
            if fine_index[vertex] < 0:
                fine_index[vertex] = n_numbered
                parents[n_numbered, 0] = vertex
                parents[n_numbered, 1] = vertex
                n_numbered += 1

            # Of the two triangles at an edge, the earlier makes its midpoint.
            if neighbour > f:
                midpoints[f, k] = n_numbered
                parents[n_numbered, 0] = faces[f, (k + 1) % 3]
                parents[n_numbered, 1] = faces[f, (k + 2) % 3]
                n_numbered += 1
            else:
                for j in range(3):
                    if across[neighbour, j] == f:
                        midpoints[f, k] = midpoints[neighbour, j]

        # There is one new triangle at each corner, and the fourth is in the middle.
        for k in range(3):
            fine_faces[4 * f + k, 0] = fine_index[faces[f, k]]
            fine_faces[4 * f + k, 1] = midpoints[f, (k + 2) % 3]
            fine_faces[4 * f + k, 2] = midpoints[f, (k + 1) % 3]
            fine_faces[4 * f + 3, k] = midpoints[f, k]


@Kernel
def _list_neighbours(faces: Index2, ring: Index2, home: Index1) -> None:
    """Fill `ring` (V, 6) with each vertex's neighbours, and `home` (V,) with a triangle at it."""
    n_neighbours = np.zeros(len(ring), np.uint32)
    for vertex in range(len(ring)):
        ring[vertex, 5] = vertex  # This stays where there is no sixth neighbour.

    for f in range(len(faces)):
        for k in range(3):
            vertex = faces[f, k]
            ring[vertex, n_neighbours[vertex]] = faces[f, (k + 1) % 3]
            home[vertex] = f
            n_neighbours[vertex] += 1
