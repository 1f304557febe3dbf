"""Build DARTEL's prior, the elastic energy of a velocity, on a chart of latitude and longitude.

The energy is the integral over the sphere of ``|strain|**2 + divergence**2 / 2``, where the strain
is the sphere's own and not the flat chart's. It is discretised by bilinear finite elements, whose
corners are the centres of four pixels. Theta is the angle from the north pole, and phi the
longitude.
"""

import functools
from itertools import product

import numpy as np

from ...geometry.arrays import Array, Double4
from .chart import make_chart

_ANCHOR_WEIGHT = 0.05  # of a pull towards no velocity, since strain leaves rotation free

# An element's corners, as offsets in rows and in columns from its first.
_CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))

# An element is integrated by two-point Gauss quadrature, at these fractions of each side.
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / np.sqrt(12)

# For a strain e = (southward stretch, eastward stretch, shear), the energy is e' H e / 2.
_HOOKE_MATRIX = np.array([[3, 1, 0], [1, 3, 0], [0, 0, 1]])

# The first and last row of elements also stand for the polar caps beyond them.
_POLAR_AREA_FACTOR = 9 / 8


@functools.cache
def elastic_stencil(n_rows: int) -> Double4:
    """Return the matrix A for which the energy of a velocity v is ``v' A v / 2``, as a stencil.

    The stencil has the shape (n_rows, 3, 3, 4), and is the same all along a row. Its entry
    ``[i, 1 + di, 1 + dj]`` is the 2-by-2 block, flattened by rows, that couples a pixel in row i to
    the one di rows and dj columns away. It is shared: do not write to it.
    """
    spacing = np.pi / n_rows
    n_element_rows = n_rows - 1
    stencil = np.zeros((n_rows, 3, 3, 2, 2))

    for row_fraction, column_fraction in product(_GAUSS_POINTS, repeat=2):
        theta = (np.arange(n_element_rows) + 0.5 + row_fraction) * spacing
        areas = np.sin(theta) * spacing**2 / 4  # each of four points stands for a quarter
        areas[[0, -1]] *= _POLAR_AREA_FACTOR

        strains = {}
        for corner in _CORNERS:
            strains[corner] = _corner_strain(corner, row_fraction, column_fraction, theta, spacing)

        for corner, neighbour in product(_CORNERS, repeat=2):
            blocks = np.einsum(
                "ear,ef,fbr,r->rab", strains[corner], _HOOKE_MATRIX, strains[neighbour], areas
            )
            rows = slice(corner[0], corner[0] + n_element_rows)
            di = neighbour[0] - corner[0]
            dj = neighbour[1] - corner[1]
            stencil[rows, 1 + di, 1 + dj] += blocks

    stencil[:, 1, 1] += _ANCHOR_WEIGHT * make_chart(n_rows).areas[:, None, None] * np.eye(2)
    return stencil.reshape(n_rows, 3, 3, 4)


def _corner_strain(
    corner: tuple[int, int],
    row_fraction: float,
    column_fraction: float,
    theta: Array,
    spacing: float,
) -> Array:
    """Return the strain at one point of an element that a unit velocity at one corner causes.

    The point lies at the given fractions of the element's sides, and at `theta` in each row of
    elements. The result has the shape (3, 2, n_element_rows): southward stretch, eastward stretch
    and shear, each for a southward and for an eastward velocity.
    """
    # The corner's basis function is the product of these two weights.
    is_southern, is_eastern = corner
    row_weight = row_fraction if is_southern else 1 - row_fraction
    column_weight = column_fraction if is_eastern else 1 - column_fraction
    row_sign = 1 if is_southern else -1
    column_sign = 1 if is_eastern else -1

    # These are its slopes per radian on the sphere, and the term for the meridians' spreading.
    slope_south = np.full_like(theta, row_sign * column_weight / spacing)
    slope_east = column_sign * row_weight / spacing / np.sin(theta)
    spreading = row_weight * column_weight * np.cos(theta) / np.sin(theta)

    southward_stretch = [slope_south, np.zeros_like(theta)]
    eastward_stretch = [spreading, slope_east]
    shear = [slope_east, slope_south - spreading]
    return np.array([southward_stretch, eastward_stretch, shear])
