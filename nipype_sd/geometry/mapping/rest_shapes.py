"""Describing the rest shape of each triangle: the shape that it has on the anatomical surface.

Mapping a surface to the sphere measures distortion from these shapes, and inflating it takes the
weights of its edges from them.
"""

import numpy as np

from ..arrays import Double1, Float2, Index2
from ..jit import Kernel, inline

# This fraction of a triangle's mean squared side is added to each, which makes slivers plumper.
_PLUMPING = 0.03


def measure_rest_shapes(points: Float2, faces: Index2, areas: Double1) -> Float2:
    """Return a row for each triangle (F, 4): the cotangents of its three angles, then its area.

    The angles are measured on `points` (V, 3), and the areas are copied from `areas` (F,).
    """
    rest_shapes = np.empty((len(faces), 4), np.float32)
    _fill_rest_shapes(points, faces, areas, _PLUMPING, rest_shapes)
    return rest_shapes


@Kernel
def _fill_rest_shapes(
    points: Float2, faces: Index2, areas: Double1, plumping: float, rest_shapes: Float2
) -> None:
    """Fill `rest_shapes` (F, 4) from the squared sides p, q and r, opposite corners a, b and c.

    The cotangent at a is ``(q + r - p) / (4 * area)``, with the area from Heron's formula.
    """
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        p = _squared_distance(points, b, c)
        q = _squared_distance(points, c, a)
        r = _squared_distance(points, a, b)

        padding = plumping * (p + q + r) / 3 + 1e-20
        p += padding
        q += padding
        r += padding

        inverse_of_four_areas = 1 / np.sqrt((p + q + r) ** 2 - 2 * (p * p + q * q + r * r))
        rest_shapes[f, 0] = (q + r - p) * inverse_of_four_areas
        rest_shapes[f, 1] = (r + p - q) * inverse_of_four_areas
        rest_shapes[f, 2] = (p + q - r) * inverse_of_four_areas
        rest_shapes[f, 3] = areas[f]


@inline
def _squared_distance(points: Float2, a: int, b: int) -> float:
    """Return the squared distance between two vertices, in float64."""
    x = points[a, 0] - points[b, 0]
    y = points[a, 1] - points[b, 1]
    z = points[a, 2] - points[b, 2]
    return np.float64(x * x + y * y + z * z)
