"""How much a map between two copies of a mesh stretches it."""

import numpy as np

from .arrays import Array, Float2, Index2
from .jit import Kernel, inline
from .mesh import checked_faces, checked_points


@inline
def _metric(points: Float2, a: int, b: int, c: int) -> tuple[float, float, float, float]:
    """The products of a triangle's two sides at ``a``, and twice its area."""
    x, y, z = np.float64(points[a, 0]), np.float64(points[a, 1]), np.float64(points[a, 2])
    ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
    vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
    uu, uv, vv = (
        ux * ux + uy * uy + uz * uz,
        ux * vx + uy * vy + uz * vz,
        vx * vx + vy * vy + vz * vz,
    )
    return uu, uv, vv, np.sqrt(max(uu * vv - uv * uv, 0.0))


@Kernel
def _add_strains(before: Float2, after: Float2, faces: Index2, sums: Float2) -> None:
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        uu, uv, vv, old = _metric(before, a, b, c)
        pp, pq, qq, new = _metric(after, a, b, c)
        if old * new > 0:
            half = max(1.0, 0.5 * (vv * pp - 2 * uv * pq + uu * qq) / (old * new))  # (R + 1/R) / 2
            areal, shape = new / old, half + np.sqrt(half * half - 1)
            for v in (a, b, c):
                sums[v, 0] += areal
                sums[v, 1] += shape
                sums[v, 2] += 1


def strain(before: Array, after: Array, faces: Array) -> tuple[Array, Array]:
    """Areal and shape strain (V,): log2 of J and R, each a mean over a vertex's triangles.

    J is the product of a triangle's two principal stretches, and R the larger over the smaller.
    A vertex whose triangles have no area gets NaN.
    """
    if np.shape(before) != np.shape(after):
        raise ValueError("The two meshes must have the same vertices.")
    sums = np.zeros((len(before), 3), np.float32)
    _add_strains(
        checked_points(before), checked_points(after), checked_faces(faces, len(before)), sums
    )
    with np.errstate(invalid="ignore"):
        return np.log2(sums[:, 0] / sums[:, 2]), np.log2(sums[:, 1] / sums[:, 2])
