"""The kernels that score the sandwich test under many sign flips at once.

The `flips` module has the formulas and their letters. A covariance is stored as its lower
triangle, row by row. The innermost loops run over *lanes*, which are vertices in one kernel and
flips in the other, so that the processor does several at once.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Float1, Float2, Float4, Index1
from ..geometry.jit import Kernel, inline

# The null residuals have length 1. A variance is kept above this, so that every score is finite.
_MIN_VARIANCE = np.float32(1e-10)


class RareVertices(NamedTuple):
    """A few vertices that lack the same scans, as `score_rare_vertices` takes them.

    Attributes
    ----------
    whole_basis : ndarray of shape (n_scans, whole_rank)
        The model's orthonormal basis when no scan is missing.
    scans_by_unit : ndarray of shape (n_scans,)
        The scans of unit 0, then those of unit 1, and so on.
    unit_starts : ndarray of shape (n_units + 1,)
        Where each unit starts in `scans_by_unit`.
    to_own_basis : ndarray of shape (whole_rank, rank)
        The matrix that turns the whole basis into the basis Q of the scans that are present.
    weights : ndarray of shape (n_scans, n_tested)
        The weights W, which are 0 for the missing scans.
    wald_to_f : float
        The factor that turns Wald's statistic into F.
    residuals : ndarray of shape (n_rare_vertices, n_scans)
        The null residuals, which are 0 for the missing scans.
    vertices : ndarray of shape (n_rare_vertices,)
        The vertices.
    """

    whole_basis: Float2
    scans_by_unit: Index1
    unit_starts: Index1
    to_own_basis: Float2
    weights: Float2
    wald_to_f: float
    residuals: Float2
    vertices: Index1


@inline
def _pair(j: int, k: int) -> int:
    """Return the place of entry (j, k), with k at most j, in a lower triangle."""
    return j * (j + 1) // 2 + k


@inline
def _add_multiple(target: Float1, factor: float, source: Float1) -> None:
    """Add ``factor * source`` to ``target``."""
    for lane in range(len(target)):
        target[lane] += factor * source[lane]


@inline
def _add_product(target: Float1, sign: float, first: Float1, second: Float1) -> None:
    """Add ``sign * first * second`` to ``target``."""
    for lane in range(len(target)):
        target[lane] += np.float32(sign) * first[lane] * second[lane]


@inline
def _score_lanes(effects: Float2, covariance: Float2, wald_to_f: float, scores: Float1) -> None:
    """Fill ``scores`` with t, or the square root of F. The other two arrays are overwritten.

    With Cholesky's factor L of the covariance, Wald's statistic is the squared length of the
    solution x of ``L x = effects``. Column by column, L replaces the covariance and x the effects.
    """
    n_tested, n_lanes = effects.shape
    for j in range(n_tested):
        pivot = covariance[_pair(j, j)]
        solved = effects[j]
        for lane in range(n_lanes):
            pivot[lane] = np.float32(1) / np.sqrt(max(pivot[lane], _MIN_VARIANCE))
        for lane in range(n_lanes):
            solved[lane] *= pivot[lane]

        for i in range(j + 1, n_tested):
            entry = covariance[_pair(i, j)]
            for lane in range(n_lanes):
                entry[lane] *= pivot[lane]
            _add_product(effects[i], -1, entry, solved)
            for k in range(j + 1, i + 1):
                _add_product(covariance[_pair(i, k)], -1, entry, covariance[_pair(k, j)])

    scores[:] = 0
    if n_tested == 1:
        _add_multiple(scores, np.float32(1), effects[0])
        return

    for j in range(n_tested):
        _add_product(scores, 1, effects[j], effects[j])
    for lane in range(n_lanes):
        scores[lane] = np.sqrt(wald_to_f * scores[lane])


@Kernel
def score_products(
    products: Float4,
    unit_products: Float2,
    n_tested: int,
    wald_to_f: float,
    vertices: Index1,
    scores: Float2,
) -> None:
    """Fill the columns ``vertices`` of ``scores``, which has shape (n_flips, n_vertices).

    ``products`` has P and then each ``D_jk``, in the shape (n_flips, 1 + n_pairs, rank,
    n_chunk_vertices), and is overwritten. ``unit_products`` has the sums of ``z_gj z_gk``.
    """
    n_flips, _, rank, n_lanes = products.shape
    covariance = np.empty_like(unit_products)
    lane_scores = np.empty(n_lanes, np.float32)

    for flip in range(n_flips):
        projections = products[flip, 0]
        covariance[:] = 0
        for pair in range(len(covariance)):
            _add_multiple(covariance[pair], np.float32(1), unit_products[pair])
            for k in range(rank):
                _add_product(covariance[pair], -1, projections[k], products[flip, 1 + pair, k])

        _score_lanes(projections[rank - n_tested :], covariance, wald_to_f, lane_scores)
        for lane in range(n_lanes):
            scores[flip, vertices[lane]] = lane_scores[lane]


@inline
def _multiply(matrix: Float2, rows: Float2, product: Float2) -> None:
    """Fill ``product`` with the matrix product of ``matrix`` and ``rows``."""
    product[:] = 0
    for j in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            _add_multiple(product[j], matrix[j, k], rows[k])


@Kernel
def score_rare_vertices(
    signs: Float2,
    whole_basis: Float2,
    scans_by_unit: Index1,
    unit_starts: Index1,
    to_own_basis: Float2,
    weights: Float2,
    wald_to_f: float,
    residuals: Float2,
    vertices: Index1,
    scores: Float2,
) -> None:
    """Fill the columns ``vertices`` of ``scores``, by refitting the model at each.

    ``signs`` has shape (n_scans, n_flips), and ``scores`` has shape (n_flips, n_vertices). The
    arguments between them are the fields of `RareVertices`.
    """
    n_scans, n_flips = signs.shape
    whole_rank, rank = to_own_basis.shape
    n_tested = weights.shape[1]

    whole_projections = np.empty((whole_rank, n_flips), np.float32)
    projections = np.empty((rank, n_flips), np.float32)
    coefficients = np.empty((whole_rank, n_flips), np.float32)
    unit_scores = np.empty((n_tested, n_flips), np.float32)
    covariance = np.empty((_pair(n_tested, 0), n_flips), np.float32)
    lane_scores = np.empty(n_flips, np.float32)

    for v in range(len(vertices)):
        # Fit the flipped residuals. The coefficients are those of the whole basis.
        whole_projections[:] = 0
        for scan in range(n_scans):
            for k in range(whole_rank):
                term = whole_basis[scan, k] * residuals[v, scan]
                _add_multiple(whole_projections[k], term, signs[scan])
        _multiply(to_own_basis.T, whole_projections, projections)
        _multiply(to_own_basis, projections, coefficients)

        # Weigh what that fit leaves of each unit, and add up the products.
        covariance[:] = 0
        for unit in range(len(unit_starts) - 1):
            unit_scores[:] = 0
            for i in range(unit_starts[unit], unit_starts[unit + 1]):
                scan = scans_by_unit[i]
                for j in range(n_tested):
                    weight = weights[scan, j]
                    _add_multiple(unit_scores[j], weight * residuals[v, scan], signs[scan])
                    for k in range(whole_rank):
                        term = -weight * whole_basis[scan, k]
                        _add_multiple(unit_scores[j], term, coefficients[k])
            for j in range(n_tested):
                for k in range(j + 1):
                    _add_product(covariance[_pair(j, k)], 1, unit_scores[j], unit_scores[k])

        _score_lanes(projections[rank - n_tested :], covariance, wald_to_f, lane_scores)
        for flip in range(n_flips):
            scores[flip, vertices[v]] = lane_scores[flip]
