"""Triangles in any number of dimensions."""

import numpy as np

from ...geometry.arrays import Array


def gram_determinant(first: Array, second: Array) -> Array:
    """For triangles (F, 3, K): 4 times the product of their areas and their planes' cosine."""
    a, b = (corners[:, 1:].astype(float) - corners[:, :1] for corners in (first, second))
    products = np.einsum("fik,fjk->ijf", a, b)
    return products[0, 0] * products[1, 1] - products[0, 1] * products[1, 0]
