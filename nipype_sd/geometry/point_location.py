"""Kernels that find which triangle of a sphere each point lies in.

A look-up table gives a nearby triangle, and the point then walks from one triangle to the next
until it is inside. `Sphere.locate` checks the arrays and calls these.

The arrays are named alike throughout. `vertices` (V, 3) and `points` (N, 3) are unit vectors.
`faces` (F, 3) are the triangles, wound outward, and `across` (F, 3) holds the triangle beyond the
edge opposite each corner. `face` (N,) is the triangle of each point.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Float2, Index1, Index2
from .jit import Kernel, inline

_POINTS_PER_BLOCK = 256
_POINTS_PER_VECTOR = 64  # a multiple of what any processor's vector instructions take in one round
_MAX_GREEDY_STEPS = 48
_MAX_RANDOM_STEPS = 5000
_NO_EXIT = 3  # in place of a corner, for a point that is inside its triangle

# A point counts as inside a triangle if its weights are all above this, which allows for rounding.
_MIN_WEIGHT = np.float32(-1e-5)

_Triple = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class CubeMap:
    """A table of one nearby triangle for every direction, on the six square grids of a cube.

    Attributes
    ----------
    size : int
        The number of cells along an edge of the cube.
    cells : ndarray of shape (6 * size * size,)
        A triangle in or near each cell.
    """

    size: int
    cells: Index1

    @classmethod
    def from_sphere(cls, vertices: Float2, faces: Index2) -> "CubeMap":
        """Build the table for a sphere, with about three cells for every four triangles."""
        size = 1 + int(np.sqrt(len(faces) / 8))
        cells = np.zeros(6 * size * size, np.uint32)
        _fill_cells(vertices, faces, size, cells)
        return cls(size, cells)

    def find_nearby_faces(self, points: Float2) -> Index1:
        """Return a triangle near each point, from which to start its walk."""
        face = np.empty(len(points), np.uint32)
        _look_up_cells.over(len(points), points, self.size, self.cells, face)
        return face


@inline
def _cell_index(x: float, y: float, z: float, size: int) -> int:
    """Return the cell of a cube map, `size` cells along an edge, that a direction falls in."""
    # The largest coordinate picks a pair of the cube's sides, and is swapped into x.
    cube_side = 0
    if abs(y) > abs(x) and abs(y) >= abs(z):
        cube_side = 2
        x, y = y, x
    elif abs(z) > abs(x):
        cube_side = 4
        x, z = z, x
    if x < 0:
        cube_side += 1

    scale = 0.4999 * size / abs(x)  # Just under a half keeps the row and the column below `size`.
    row = int(0.5 * size + y * scale)
    column = int(0.5 * size + z * scale)
    cell = (cube_side * size + row) * size + column
    return max(0, min(cell, 6 * size * size - 1))


@Kernel
def _fill_cells(vertices: Float2, faces: Index2, size: int, cells: Index1) -> None:
    """Fill each of `cells`, which start as zeros, with a triangle whose centre lies in it."""
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        x = vertices[a, 0] + vertices[b, 0] + vertices[c, 0]
        y = vertices[a, 1] + vertices[b, 1] + vertices[c, 1]
        z = vertices[a, 2] + vertices[b, 2] + vertices[c, 2]
        cells[_cell_index(x, y, z, size)] = f

    # A cell that is still empty takes the triangle of the cell before it.
    for i in range(1, len(cells)):
        if cells[i] == 0:
            cells[i] = cells[i - 1]


@Kernel
def _look_up_cells(
    start: int, stop: int, points: Float2, size: int, cells: Index1, face: Index1
) -> None:
    """Fill `face` with the triangle of the cell that each point falls in."""
    for i in range(start, stop):
        face[i] = cells[_cell_index(points[i, 0], points[i, 1], points[i, 2], size)]


@inline
def _unscaled_weights(
    vertices: Float2, faces: Index2, f: int, x: float, y: float, z: float
) -> _Triple:
    """Return the weights of triangle f's three corners at a point, before they are scaled to 1."""
    a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
    return _triple_products(
        (x, y, z),
        (vertices[a, 0], vertices[a, 1], vertices[a, 2]),
        (vertices[b, 0], vertices[b, 1], vertices[b, 2]),
        (vertices[c, 0], vertices[c, 1], vertices[c, 2]),
    )


@inline
def _triple_products(point: _Triple, a: _Triple, b: _Triple, c: _Triple) -> _Triple:
    """Return the unscaled weights of a triangle's corners a, b and c at a point.

    A corner's weight is the triple product of the point and the other two corners. It is negative
    if the point is beyond the edge opposite that corner.
    """
    # Taking differences first keeps the products accurate in float32.
    x, y, z = point
    ax, ay, az = a[0] - x, a[1] - y, a[2] - z
    bx, by, bz = b[0] - x, b[1] - y, b[2] - z
    cx, cy, cz = c[0] - x, c[1] - y, c[2] - z

    # p and q are the cross products of the point with a and with b.
    px, py, pz = y * az - z * ay, z * ax - x * az, x * ay - y * ax
    qx, qy, qz = y * bz - z * by, z * bx - x * bz, x * by - y * bx

    weight_a = qx * cx + qy * cy + qz * cz
    weight_b = -(px * cx + py * cy + pz * cz)
    weight_c = px * bx + py * by + pz * bz
    return weight_a, weight_b, weight_c


@inline
def _is_inside(a: float, b: float, c: float) -> np.bool_:
    """Return whether a point with the unscaled weights a, b and c is inside its triangle."""
    return min(a, b, c) > _MIN_WEIGHT * abs(a + b + c)


@inline
def _store_weights(weights: Float2, i: int, a: float, b: float, c: float) -> None:
    """Put the weights a, b and c in row i of `weights`, scaled to add up to 1."""
    scale = np.float32(1) / (a + b + c)
    weights[i, 0] = a * scale
    weights[i, 1] = b * scale
    weights[i, 2] = c * scale


@Kernel
def walk_to_faces(
    start: int,
    stop: int,
    vertices: Float2,
    faces: Index2,
    across: Index2,
    points: Float2,
    face: Index1,
    weights: Float2,
) -> None:
    """Update `face` to the triangle that each point lies in, and fill its `weights` (N, 3).

    At each step, a point crosses the edge opposite the corner of lowest weight. The processor
    cannot predict when a walk ends, so a block of points steps together, with arithmetic in place
    of any branch on their data. Each part of a step has a loop of its own, so that the arithmetic
    is vectorised, and many reads from memory are under way at once.
    """
    if not vertices.shape[1] == faces.shape[1] == points.shape[1] == weights.shape[1] == 3:
        raise ValueError("Points and triangles must have three columns.")

    # These have a column for each point of a block that is still walking.
    queue = np.empty(_POINTS_PER_BLOCK, np.uint32)
    exits = np.empty(_POINTS_PER_BLOCK, np.uint32)
    coordinates = np.zeros((12, _POINTS_PER_BLOCK), np.float32)
    unscaled = np.empty((3, _POINTS_PER_BLOCK), np.float32)

    for block_start in range(start, stop, _POINTS_PER_BLOCK):
        n_queued = min(_POINTS_PER_BLOCK, stop - block_start)
        for j in range(n_queued):
            queue[j] = block_start + j

        for _ in range(_MAX_GREEDY_STEPS):
            n_stepping = n_queued
            for j in range(n_stepping):
                i = queue[j]
                _copy_coordinates(vertices, faces, face[i], points, i, coordinates, j)
            _weigh_and_find_exits(coordinates, n_stepping, unscaled, exits)

            # The points that are outside their triangles stay in the queue, and cross an edge.
            n_queued = 0
            for j in range(n_stepping):
                i = queue[j]
                exit_corner = exits[j]
                _store_weights(weights, i, unscaled[0, j], unscaled[1, j], unscaled[2, j])
                queue[np.uint32(n_queued)] = i
                exits[np.uint32(n_queued)] = exit_corner
                n_queued += exit_corner != _NO_EXIT
            for j in range(n_queued):
                face[queue[j]] = across[face[queue[j]], exits[j]]
            if n_queued == 0:
                break

        # Slivers and folded triangles can trap that greedy walk in a cycle.
        for j in range(n_queued):
            i = queue[j]
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            face[i] = _walk_randomly(vertices, faces, across, face[i], x, y, z)
            a, b, c = _unscaled_weights(vertices, faces, face[i], x, y, z)
            _store_weights(weights, i, a, b, c)


@inline
def _copy_coordinates(
    vertices: Float2, faces: Index2, f: int, points: Float2, i: int, coordinates: Float2, j: int
) -> None:
    """Fill column j of `coordinates` (12, N) with point i and then the corners of triangle f."""
    a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
    for axis in range(3):
        coordinates[axis, j] = points[i, axis]
        coordinates[3 + axis, j] = vertices[a, axis]
        coordinates[6 + axis, j] = vertices[b, axis]
        coordinates[9 + axis, j] = vertices[c, axis]


@inline
def _weigh_and_find_exits(
    coordinates: Float2, n_points: int, unscaled: Float2, exits: Index1
) -> None:
    """Fill `unscaled` (3, N) with the weights, and `exits` with the lowest corner or `_NO_EXIT`.

    `coordinates` are from `_copy_coordinates`. A few columns beyond `n_points` are filled too, with
    nonsense. Otherwise the last points would miss the vector instructions, and might be rounded in
    another way, so that results would depend on how the points are split between threads.
    """
    n_vectors = (n_points + _POINTS_PER_VECTOR - 1) // _POINTS_PER_VECTOR
    for j in range(n_vectors * _POINTS_PER_VECTOR):
        a, b, c = _triple_products(
            (coordinates[0, j], coordinates[1, j], coordinates[2, j]),
            (coordinates[3, j], coordinates[4, j], coordinates[5, j]),
            (coordinates[6, j], coordinates[7, j], coordinates[8, j]),
            (coordinates[9, j], coordinates[10, j], coordinates[11, j]),
        )
        unscaled[0, j] = a
        unscaled[1, j] = b
        unscaled[2, j] = c

        # This is argmin(a, b, c).
        one_if_b_is_lower = np.uint32(b < a)
        two_if_c_is_lowest = np.uint32(np.uint32(c < min(a, b)) << 1)
        lowest_corner = max(one_if_b_is_lower, two_if_c_is_lowest)
        exits[j] = _NO_EXIT if _is_inside(a, b, c) else lowest_corner


@inline
def _walk_randomly(
    vertices: Float2, faces: Index2, across: Index2, f: int, x: float, y: float, z: float
) -> int:
    """Return a point's triangle, by a random walk from triangle f or else by trying them all."""
    # This linear congruential generator starts afresh for each point, so results are repeatable.
    random_bits = 12345
    for _ in range(_MAX_RANDOM_STEPS):
        a, b, c = _unscaled_weights(vertices, faces, f, x, y, z)
        if _is_inside(a, b, c):
            return f

        random_bits = (random_bits * 1103515245 + 12345) & 0x7FFFFFFF
        corner = (random_bits >> 12) % 3
        if corner == 0:
            weight = a
        elif corner == 1:
            weight = b
        else:
            weight = c

        # Cross the opposite edge if the point is beyond it, and one time in eight regardless.
        if weight < 0 or (random_bits >> 20) % 8 == 0:
            f = across[f, corner]

    return _try_every_face(vertices, faces, f, x, y, z)


@inline
def _try_every_face(
    vertices: Float2, faces: Index2, fallback: int, x: float, y: float, z: float
) -> int:
    """Return the outward-facing triangle whose lowest weight at a point is the highest."""
    best_weight = -np.inf
    best_face = fallback
    for f in range(len(faces)):
        a, b, c = _unscaled_weights(vertices, faces, np.uint32(f), x, y, z)
        v = faces[f, 0]
        is_on_near_side = x * vertices[v, 0] + y * vertices[v, 1] + z * vertices[v, 2] > 0
        if is_on_near_side and a + b + c > 0:
            lowest_weight = min(a, b, c) / (a + b + c)
            if lowest_weight > best_weight:
                best_weight = lowest_weight
                best_face = f
    return best_face
