"""Measuring how much a deformation stretches a mesh.

A deformation stretches each triangle by two principal factors, at right angles to each other.
Their product J is its change of area, and the larger over the smaller, R, is its change of shape.
"""

import numpy as np

from .arrays import Array, Float2, Index2
from .jit import Kernel, inline
from .mesh import checked_faces, checked_points


def strain(before: Array, after: Array, faces: Array) -> tuple[Array, Array]:
    """Return the areal strain and the shape strain, each (V,), between two meshes (V, 3).

    They are log2 of the mean J and of the mean R over the triangles at each vertex.
    A vertex whose triangles have no area gets NaN.
    """
    if np.shape(before) != np.shape(after):
        raise ValueError("The two meshes must have the same vertices.")
    before = checked_points(before)
    after = checked_points(after)
    faces = checked_faces(faces, len(before))

    sums = np.zeros((len(before), 3), np.float32)
    _add_strains(before, after, faces, sums)
    sum_of_j, sum_of_r, n_faces = sums.T

    with np.errstate(invalid="ignore"):
        areal_strain = np.log2(sum_of_j / n_faces)
        shape_strain = np.log2(sum_of_r / n_faces)
    return areal_strain, shape_strain


@Kernel
def _add_strains(before: Float2, after: Float2, faces: Index2, sums: Float2) -> None:
    """Add each triangle's J, its R, and 1 to the three columns of `sums` (V, 3) at its corners.

    Two sides of the triangle are u and v before the deformation, and p and q after it. A name such
    as uv is a dot product.
    """
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        uu, uv, vv, double_area_before = _triangle_metric(before, a, b, c)
        pp, pq, qq, double_area_after = _triangle_metric(after, a, b, c)

        area_product = double_area_before * double_area_after
        if area_product > 0:
            # The two metrics give m = (R + 1/R) / 2, from which R = m + sqrt(m**2 - 1).
            m = max(1.0, 0.5 * (vv * pp - 2 * uv * pq + uu * qq) / area_product)
            area_ratio = double_area_after / double_area_before
            stretch_ratio = m + np.sqrt(m * m - 1)
            for vertex in (a, b, c):
                sums[vertex, 0] += area_ratio
                sums[vertex, 1] += stretch_ratio
                sums[vertex, 2] += 1


@inline
def _triangle_metric(points: Float2, a: int, b: int, c: int) -> tuple[float, float, float, float]:
    """Return u.u, u.v and v.v for the sides u = b - a and v = c - a, and twice the area."""
    x, y, z = np.float64(points[a, 0]), np.float64(points[a, 1]), np.float64(points[a, 2])
    ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
    vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z

    uu = ux * ux + uy * uy + uz * uz
    uv = ux * vx + uy * vy + uz * vz
    vv = vx * vx + vy * vy + vz * vz
    double_area = np.sqrt(max(uu * vv - uv * uv, 0.0))
    return uu, uv, vv, double_area
