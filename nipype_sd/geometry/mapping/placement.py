"""Kernels that put a mesh's vertices on the unit sphere, and move them to lessen its distortion.

Both update `positions` (V, 3), the vertices on the sphere, and neither lets a triangle fold over.
They get the triangles at each vertex as `corner_starts` and `corners`, from
`mesh.corners_by_vertex`. Those of vertex v are ``corners[corner_starts[v]:corner_starts[v + 1]]``.
In each such code, ``code >> 2`` is the triangle and ``code & 3`` is the vertex's corner in it.
"""

import numpy as np

from ..arrays import Double2, Float2, Index1, Index2
from ..jit import Kernel, inline

# A vertex goes amid its neighbours only if each triangle then has this fraction of the total area.
_MIN_AREA_FRACTION = 0.01

# These are tables of (k + 1) % 3 and (k + 2) % 3, with two bits for each k, from the right.
_NEXT_CORNER_TABLE = 0b00_10_01
_LAST_CORNER_TABLE = 0b01_00_10


@Kernel
def insert_vertices(
    faces: Index2, corner_starts: Index1, corners: Index1, collapses: Index2, positions: Double2
) -> None:
    """Undo edge collapses, by giving a position to each vertex that they removed.

    A row of `collapses` (N, 2) holds such a vertex and its survivor, the neighbour that it merged
    into. `faces` are the triangles before the collapses. The vertex goes amid its neighbours or,
    if a triangle would then be folded or nearly so, just beside the survivor.
    """
    for row in range(len(collapses)):
        vertex = collapses[row, 0]
        survivor = collapses[row, 1]

        # Sum the neighbours in (x, y, z). Also find a direction t from the survivor that leads into
        # both of the restored triangles, which are those that have the survivor as a corner.
        x = y = z = 0.0
        tx = ty = tz = 0.0
        for i in range(corner_starts[vertex], corner_starts[vertex + 1]):
            b, c = _opposite_edge(faces, corners[i])
            x += positions[b, 0]
            y += positions[b, 1]
            z += positions[b, 2]
            if b == survivor or c == survivor:
                nx, ny, nz = _edge_normal(positions, b, c)
                scale = 1 / np.sqrt(nx * nx + ny * ny + nz * nz)
                tx += nx * scale
                ty += ny * scale
                tz += nz * scale

        # Measure the triangles that (x, y, z) would make. Also find a step along t from the
        # survivor that goes no more than half way to the far edge of any other triangle.
        step = 1.0
        least_volume = np.inf
        total_volume = 0.0
        for i in range(corner_starts[vertex], corner_starts[vertex + 1]):
            b, c = _opposite_edge(faces, corners[i])
            nx, ny, nz = _edge_normal(positions, b, c)
            volume = nx * x + ny * y + nz * z
            closing_speed = -(nx * tx + ny * ty + nz * tz)
            least_volume = min(least_volume, volume)
            total_volume += volume
            if b != survivor and c != survivor and closing_speed > 0:
                clearance = (
                    nx * positions[survivor, 0]
                    + ny * positions[survivor, 1]
                    + nz * positions[survivor, 2]
                )
                step = min(step, 0.5 * clearance / closing_speed)

        fits_amid_neighbours = least_volume > _MIN_AREA_FRACTION * abs(total_volume)
        if not fits_amid_neighbours:
            x = positions[survivor, 0] + step * tx
            y = positions[survivor, 1] + step * ty
            z = positions[survivor, 2] + step * tz
        _put_on_sphere(positions, vertex, x, y, z)


@inline
def _opposite_edge(faces: Index2, corner_code: int) -> tuple[int, int]:
    """Return the two vertices that follow a corner, given as an entry of `corners`."""
    f = corner_code >> 2
    k = corner_code & 3
    return faces[f, (k + 1) % 3], faces[f, (k + 2) % 3]


@inline
def _edge_normal(positions: Double2, b: int, c: int) -> tuple[float, float, float]:
    """Return the cross product of vertices b and c, computed as that of b and the edge c - b.

    Its dot product with a point a is the triple product, or volume, of the triangle (a, b, c).
    That is about twice the area, and is negative if the triangle is folded.
    """
    bx, by, bz = positions[b, 0], positions[b, 1], positions[b, 2]
    x, y, z = positions[c, 0] - bx, positions[c, 1] - by, positions[c, 2] - bz
    return by * z - bz * y, bz * x - bx * z, bx * y - by * x


@inline
def _put_on_sphere(positions: Double2, vertex: int, x: float, y: float, z: float) -> None:
    """Move a vertex to the point of the unit sphere that lies in the direction (x, y, z)."""
    scale = 1 / np.sqrt(x * x + y * y + z * z)
    positions[vertex, 0] = x * scale
    positions[vertex, 1] = y * scale
    positions[vertex, 2] = z * scale


@Kernel
def relax_vertices(
    faces: Index2,
    rest_shapes: Float2,
    corner_starts: Index1,
    corners: Index1,
    free_vertices: Index1,
    n_sweeps: int,
    areal_weight: float,
    overshoot: float,
    positions: Double2,
) -> None:
    """Take a Newton step on the distortion at each of `free_vertices` in turn, `n_sweeps` times.

    A row of `rest_shapes` (F, 4) holds the cotangents of a triangle's angles and its area A, when
    undistorted. On the sphere it costs ``A * (w * (J + 1/J) + R + 1/R)``, where w is
    `areal_weight`, J is its change of area and R is the ratio of its two stretches.

    With d for twice its area on the sphere, that is ``w * d / 2 + N / d``. The numerator N is
    ``A * (2 * w * A + sum(cotangent * opposite side**2))``.

    Each step is taken in the vertex's tangent plane, and is `overshoot` times Newton's unless that
    would come near to flattening a triangle.

    The arithmetic is all in this one function. In helpers, the compiler orders it differently,
    which changes the last bits of the sphere.
    """
    max_valence = (corner_starts[1:] - corner_starts[:-1]).max()
    area_gradients = np.empty((max_valence, 2))  # of log(d), for each triangle at the vertex
    for _ in range(n_sweeps):
        for vertex in free_vertices:
            x, y, z = positions[vertex, 0], positions[vertex, 1], positions[vertex, 2]

            # u and v are two orthonormal tangents, found with no branch (Duff et al. 2017).
            sign = np.copysign(1.0, z)
            s = -1 / (sign + z)
            ux, uy, uz = 1 + sign * x * x * s, sign * x * y * s, -sign * x
            vx, vy, vz = x * y * s, sign + y * y * s, -y

            # Sum the cost's gradient g and its Hessian h over the vertex's triangles.
            gx = gy = 0.0
            hxx = hxy = hyy = 0.0
            first_entry = corner_starts[vertex]
            end_entry = corner_starts[vertex + 1]
            for i in range(first_entry, end_entry):
                f = corners[i] >> 2
                k = corners[i] & 3
                corner_b = np.uint32((_NEXT_CORNER_TABLE >> (2 * k)) & 3)
                corner_c = np.uint32((_LAST_CORNER_TABLE >> (2 * k)) & 3)
                b, c = faces[f, corner_b], faces[f, corner_c]
                rest_area = rest_shapes[f, 3]

                # The sides p and q run from the vertex to the other corners, b and c. Take those
                # corners into the frame of the two tangents and the vertex itself.
                px, py, pz = positions[b, 0] - x, positions[b, 1] - y, positions[b, 2] - z
                qx, qy, qz = positions[c, 0] - x, positions[c, 1] - y, positions[c, 2] - z
                bx, by = px * ux + py * uy + pz * uz, px * vx + py * vy + pz * vz
                cx, cy = qx * ux + qy * uy + qz * uz, qx * vx + qy * vy + qz * vz
                p_squared = px * px + py * py + pz * pz
                q_squared = qx * qx + qy * qy + qz * qz
                far_side_squared = p_squared + q_squared - 2 * (px * qx + py * qy + pz * qz)
                bz, cz = 1 - 0.5 * p_squared, 1 - 0.5 * q_squared

                # n is the gradient of log(d).
                d = bx * cy - by * cx
                inverse_d = 1 / d
                nx = (by * cz - bz * cy) * inverse_d
                ny = (bz * cx - bx * cz) * inverse_d

                # The quotient is N / d, and t is the gradient of N, over d.
                p_weight = rest_shapes[f, corner_c]
                q_weight = rest_shapes[f, corner_b]
                area_over_d = rest_area * inverse_d
                quotient = area_over_d * (
                    2 * areal_weight * rest_area
                    + rest_shapes[f, k] * far_side_squared
                    + p_weight * p_squared
                    + q_weight * q_squared
                )
                tx = -2 * area_over_d * (p_weight * bx + q_weight * cx)
                ty = -2 * area_over_d * (p_weight * by + q_weight * cy)

                # The chain rule, through N and through log(d), gives this triangle's terms.
                slope_by_log_d = 0.5 * areal_weight * d - quotient
                stiffness = 2 * area_over_d * (p_weight + q_weight)  # N's second derivative, over d
                gx = gx + tx + slope_by_log_d * nx
                gy = gy + ty + slope_by_log_d * ny
                hxx += stiffness + 2 * nx * (quotient * nx - tx)
                hyy += stiffness + 2 * ny * (quotient * ny - ty)
                hxy += 2 * quotient * nx * ny - tx * ny - ty * nx
                area_gradients[i - first_entry, 0] = nx
                area_gradients[i - first_entry, 1] = ny

            determinant = hxx * hyy - hxy * hxy
            is_convex = determinant > 0 and hxx > 0
            if not is_convex:
                continue
            dx = (hxy * gy - hyy * gx) / determinant
            dy = (hxy * gx - hxx * gy) / determinant

            # Scale Newton's step (dx, dy) by 0.5 / divisor. That is `overshoot`, unless the step
            # would be over a quarter of a radian, or take more than half of a triangle's area.
            divisor = max(0.5 / overshoot, 2 * (abs(dx) + abs(dy)))
            for i in range(end_entry - first_entry):
                fraction_of_area_lost = -(area_gradients[i, 0] * dx + area_gradients[i, 1] * dy)
                divisor = max(divisor, fraction_of_area_lost)
            dx *= 0.5 / divisor
            dy *= 0.5 / divisor

            new_x = x + dx * ux + dy * vx
            new_y = y + dx * uy + dy * vy
            new_z = z + dx * uz + dy * vz
            _put_on_sphere(positions, vertex, new_x, new_y, new_z)
