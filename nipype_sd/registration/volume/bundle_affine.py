"""Fitting the affine start to bundles alone, by iterated closest points.

The *affine start* is a 4-by-4 matrix from fixed to moving scanner coordinates, in mm.
"""

from collections.abc import Sequence

import numpy as np

from ...geometry.arrays import Array
from ..rotation import nearest_rotation
from .bundles import BundlePair, closest_pairs
from .lattice import apply_affine, make_affine

_N_ITERATIONS = 30
_RIDGE = 0.03  # the weight of the pull towards a rotation, as a fraction of the points' scatter


def fit_affine_to_bundles(pairs: Sequence[BundlePair], spacing: float) -> Array:
    """Return the affine start, from bundles that are thinned to points about ``spacing`` mm apart.

    In directions about which the bundles say nothing, the matrix is rigid.
    """
    point_sets = [(pair.moving.thinned(spacing), pair.fixed.thinned(spacing)) for pair in pairs]

    centres = [(moving.mean(axis=0), fixed.mean(axis=0)) for moving, fixed in point_sets]
    moving_centre, fixed_centre = np.mean(centres, axis=0)
    matrix = make_affine(np.eye(3), moving_centre - fixed_centre)

    for _ in range(_N_ITERATIONS):
        sources = []
        targets = []
        for moving, fixed in point_sets:
            fixed_rows, moving_rows = closest_pairs(apply_affine(matrix, fixed), moving)
            sources.append(fixed[fixed_rows])
            targets.append(moving[moving_rows])
        matrix = _fit_nearly_rigid(np.vstack(sources, dtype=float), np.vstack(targets, dtype=float))
    return matrix


def _fit_nearly_rigid(source: Array, target: Array) -> Array:
    """Return the affine matrix from one set of points (n_points, 3) to their partners.

    It is fitted by least squares, with a ridge penalty on its difference from a rotation.
    """
    source_scatter = _scatter_matrix(source, source)
    cross_scatter = _scatter_matrix(target, source)
    ridge = _RIDGE * np.trace(source_scatter) + 1e-9

    rotation = nearest_rotation(cross_scatter + ridge * np.eye(3))
    linear = (cross_scatter + ridge * rotation) @ np.linalg.inv(source_scatter + ridge * np.eye(3))
    return make_affine(linear, target.mean(axis=0) - linear @ source.mean(axis=0))


def _scatter_matrix(first: Array, second: Array) -> Array:
    """Return the sum (3, 3) of the outer products of two sets of points, each about its centre."""
    return (first - first.mean(axis=0)).T @ (second - second.mean(axis=0))
