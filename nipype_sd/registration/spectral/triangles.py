"""Measures of triangles whose corners have coordinates in any number of dimensions."""

import numpy as np

from ...geometry.arrays import Array


def gram_determinant(first: Array, second: Array) -> Array:
    """Return, for pairs of triangles, the determinant of the dot products of their sides.

    That is 4 times the product of the two areas and the cosine between the two planes. So it is
    negative where the two face opposite ways, and for a triangle with itself it is the square of
    twice the area. Each argument holds corners, in shape (n_triangles, 3, n_dimensions).
    """
    first_sides = first[:, 1:].astype(float) - first[:, :1]
    second_sides = second[:, 1:].astype(float) - second[:, :1]
    products = np.einsum("fik,fjk->ijf", first_sides, second_sides)
    return products[0, 0] * products[1, 1] - products[0, 1] * products[1, 0]


def side_vectors(corners: Array) -> Array:
    """Return each triangle's sides, in the shape (n_triangles, 3, n_dimensions) of its corners."""
    return corners - corners[:, [1, 2, 0]]
