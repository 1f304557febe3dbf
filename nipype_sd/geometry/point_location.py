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

_POINTS_PER_BLOCK = 512
_MAX_GREEDY_STEPS = 48
_MAX_RANDOM_STEPS = 5000

# A point counts as inside a triangle if its weights are all above this, which allows for rounding.
_MIN_WEIGHT = np.float32(-1e-5)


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
) -> tuple[float, float, float]:
    """Return the weights of triangle f's three corners at a point, before they are scaled to 1.

    A corner's weight is the triple product of the point and the other two corners. It is negative
    if the point is beyond the edge opposite that corner.
    """
    # Taking differences first keeps the products accurate in float32.
    a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
    ax, ay, az = vertices[a, 0] - x, vertices[a, 1] - y, vertices[a, 2] - z
    bx, by, bz = vertices[b, 0] - x, vertices[b, 1] - y, vertices[b, 2] - z
    cx, cy, cz = vertices[c, 0] - x, vertices[c, 1] - y, vertices[c, 2] - z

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
    of any branch on their data.
    """
    if not vertices.shape[1] == faces.shape[1] == points.shape[1] == weights.shape[1] == 3:
        raise ValueError("Points and triangles must have three columns.")

    queue = np.empty(_POINTS_PER_BLOCK, np.uint32)  # the points of a block that are still walking
    for block_start in range(start, stop, _POINTS_PER_BLOCK):
        n_queued = min(_POINTS_PER_BLOCK, stop - block_start)
        for j in range(n_queued):
            queue[j] = block_start + j

        for _ in range(_MAX_GREEDY_STEPS):
            n_stepping = n_queued
            n_queued = 0
            for j in range(n_stepping):
                i = queue[j]
                f = face[i]
                x, y, z = points[i, 0], points[i, 1], points[i, 2]
                a, b, c = _unscaled_weights(vertices, faces, f, x, y, z)
                _store_weights(weights, i, a, b, c)
                is_outside = np.uint32(not _is_inside(a, b, c))

                # This is argmin(a, b, c).
                one_if_b_is_lower = np.uint32(b < a)
                two_if_c_is_lowest = np.uint32(c < min(a, b)) << 1
                lowest_corner = np.uint32(max(one_if_b_is_lower, two_if_c_is_lowest))

                # If the point is outside, move it to the neighbour and keep it in the queue.
                neighbour = across[f, lowest_corner]
                face[i] = f ^ ((f ^ neighbour) * is_outside)
                queue[np.uint32(n_queued)] = i
                n_queued += int(is_outside)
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
