"""The kernels that score a linear model at every vertex, under many permutations at once.

Let r be a vertex's residuals on the untested columns, scaled to length 1. Let Q be an orthonormal
basis of the design, with the tested columns last and its rows permuted. The kernels start from
the *projections* ``u = Q'r``. The whole model explains ``|u|**2``, the tested columns explain the
squares of the last entries of u, and ``1 - |u|**2`` is left unexplained. So::

    F = (explained by the tested columns / n_tested) / (unexplained / degrees of freedom)

A *score* is t for one tested column, and the square root of F for several.

The kernels work on a *chunk*, which is a run of consecutive vertices. A *pattern* is a set of
rows whose values are missing, together with the vertices that lack exactly those rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array, Double1, Double2, Double3, Float2, Float3, Index1, as_index
from ..geometry.jit import Kernel, inline
from .patterns import MissingPattern

# The unexplained fraction is kept above this, so that a perfect fit has a finite score.
_MIN_UNEXPLAINED = 1e-6
# A column whose pivot in Cholesky's method is below this has been lost with the missing rows.
_MIN_PIVOT = 1e-9
# This stands in `PackedPatterns.centring_weights` for a row that does not end its group.
_GROUP_CONTINUES = -1.0


class PackedPatterns(NamedTuple):
    """A chunk's patterns, laid end to end in flat arrays that a kernel can take.

    Attributes
    ----------
    row_starts : ndarray of shape (n_patterns + 1,)
        Where each pattern starts in `missing_rows` and `centring_weights`.
    missing_rows : ndarray
        The rows that each pattern lacks, sorted by the group that they share a mean with.
    centring_weights : ndarray
        At the last missing row of a group, 1 over the number of rows that the group has left. It
        is negative at the group's other missing rows, and 0 if the design has no groups.
    vertex_starts : ndarray of shape (n_patterns + 1,)
        Where each pattern starts in `vertices`.
    vertices : ndarray
        Each pattern's vertices, counted from the start of the chunk.
    n_free_rows : ndarray of shape (n_patterns,)
        The number of rows that each pattern has, less one for each group's mean.
    """

    row_starts: Index1
    missing_rows: Index1
    centring_weights: Double1
    vertex_starts: Index1
    vertices: Index1
    n_free_rows: Double1


def pack_patterns(patterns: Sequence[MissingPattern], groups: Array | None) -> PackedPatterns:
    """Lay one or more patterns end to end, as `score_incomplete_vertices` takes them.

    ``groups`` gives, for each row, the group that it shares a mean with, if the design has such.
    """
    row_lists = []
    weight_lists = []
    n_free_rows = []
    for pattern in patterns:
        missing_rows = np.flatnonzero(~pattern.is_present)
        if groups is None:
            weights = np.zeros(len(missing_rows))
            n_means = 0
        else:
            missing_rows = missing_rows[np.argsort(groups[missing_rows], kind="stable")]
            n_present_by_group = np.bincount(groups, weights=pattern.is_present)
            weights = _centring_weights(groups[missing_rows], n_present_by_group)
            n_means = int(np.count_nonzero(n_present_by_group))

        row_lists.append(missing_rows)
        weight_lists.append(weights)
        n_free_rows.append(pattern.is_present.sum() - n_means)

    vertex_lists = [pattern.vertices for pattern in patterns]
    return PackedPatterns(
        row_starts=_start_offsets(row_lists),
        missing_rows=as_index(np.concatenate(row_lists)),
        centring_weights=np.concatenate(weight_lists),
        vertex_starts=_start_offsets(vertex_lists),
        vertices=as_index(np.concatenate(vertex_lists)),
        n_free_rows=np.array(n_free_rows, float),
    )


def _centring_weights(groups_of_missing_rows: Array, n_present_by_group: Array) -> Array:
    """Return one pattern's `PackedPatterns.centring_weights`, given its rows' groups in order."""
    ends_its_group = np.diff(groups_of_missing_rows, append=-1) != 0
    n_present = np.maximum(n_present_by_group[groups_of_missing_rows], 1)
    return np.where(ends_its_group, 1 / n_present, _GROUP_CONTINUES)


def _start_offsets(arrays: Sequence[Array]) -> Index1:
    """Return where each array starts when all are concatenated, and lastly their total length."""
    lengths = [len(array) for array in arrays]
    return as_index(np.cumsum([0, *lengths]))


@Kernel
def score_complete_vertices(
    projections: Float3, n_tested: int, degrees_of_freedom: float, scores: Float2, chunk_start: int
) -> None:
    """Fill a chunk's columns of ``scores``, as if none of its values were missing.

    ``projections`` has shape (n_permutations, n_columns, n_chunk_vertices), and ``scores`` has
    shape (n_permutations, n_vertices). ``chunk_start`` is the chunk's first vertex.
    """
    n_permutations, n_columns, n_chunk_vertices = projections.shape
    explained_by_untested = np.empty(n_chunk_vertices, np.float32)
    explained_by_tested = np.empty(n_chunk_vertices, np.float32)

    for permutation in range(n_permutations):
        explained_by_untested[:] = 0
        explained_by_tested[:] = 0
        for j in range(n_columns):
            is_tested = j >= n_columns - n_tested
            explained = explained_by_tested if is_tested else explained_by_untested
            projection = projections[permutation, j]
            for v in range(n_chunk_vertices):
                explained[v] += projection[v] * projection[v]

        last_projection = projections[permutation, n_columns - 1]
        chunk_scores = scores[permutation, chunk_start : chunk_start + n_chunk_vertices]
        for v in range(n_chunk_vertices):
            unexplained = np.float32(1) - explained_by_untested[v] - explained_by_tested[v]
            unexplained = max(unexplained, np.float32(_MIN_UNEXPLAINED))
            f = explained_by_tested[v] * degrees_of_freedom / (np.float32(n_tested) * unexplained)
            score = np.sqrt(f)
            is_negative_t = n_tested == 1 and last_projection[v] < 0
            chunk_scores[v] = -score if is_negative_t else score


@inline
def _fill_gram(
    gram: Double2,
    basis: Double2,
    missing_rows: Index1,
    centring_weights: Double1,
    missing_sum: Double1,
) -> None:
    """Fill the lower triangle of ``gram`` with Q'Q, where Q is ``basis`` without the missing rows.

    The whole basis has the identity as its Gram matrix, so the missing rows' products are taken
    from that. ``missing_sum`` is working space of shape (n_columns,), which starts and ends as 0.
    """
    n_columns = len(gram)
    for j in range(n_columns):
        for k in range(j + 1):
            gram[j, k] = 1.0 if j == k else 0.0

    for i in range(len(missing_rows)):
        row = basis[missing_rows[i]]
        for j in range(n_columns):
            missing_sum[j] += row[j]
            for k in range(j + 1):
                gram[j, k] -= row[j] * row[k]

        # After a group's last missing row, the rows that it has left are centred anew.
        if centring_weights[i] >= 0:
            for j in range(n_columns):
                for k in range(j + 1):
                    gram[j, k] -= centring_weights[i] * missing_sum[j] * missing_sum[k]
            missing_sum[:] = 0


@inline
def _factorise(matrix: Double2) -> int:
    """Replace the lower triangle of a Gram matrix by its Cholesky factor, and return its rank.

    The diagonal is stored inverted. It is 0 for a column that depends on those before it.
    """
    rank = 0
    for j in range(len(matrix)):
        for k in range(j + 1):
            value = matrix[j, k]
            for m in range(k):
                value -= matrix[j, m] * matrix[k, m]

            if k < j:
                matrix[j, k] = value * matrix[k, k]
            elif value > _MIN_PIVOT:
                matrix[j, j] = 1 / np.sqrt(value)
                rank += 1
            else:
                matrix[j, j] = 0.0
    return rank


@Kernel
def score_incomplete_vertices(
    projections: Float3,
    bases: Double3,
    n_tested: int,
    row_starts: Index1,
    missing_rows: Index1,
    centring_weights: Double1,
    vertex_starts: Index1,
    vertices: Index1,
    n_free_rows: Double1,
    scores: Float2,
    chunk_start: int,
) -> None:
    """Overwrite ``scores`` at the vertices of a chunk that lack some rows.

    Without those rows, the basis Q is not orthonormal. With Cholesky's factor L of Q'Q, solving
    ``L x = u`` gives the projections x on a basis that is.

    ``projections`` has shape (n_permutations, n_columns, n_chunk_vertices), ``bases`` has shape
    (n_permutations, n_rows, n_columns), and ``scores`` has shape (n_permutations, n_vertices).
    The six arrays from ``row_starts`` to ``n_free_rows`` are the fields of `PackedPatterns`.
    """
    n_permutations, _, n_columns = bases.shape
    factor = np.empty((n_columns, n_columns))
    missing_sum = np.zeros(n_columns)
    solved = np.empty(n_columns)

    for permutation in range(n_permutations):
        basis = bases[permutation]
        for pattern in range(len(n_free_rows)):
            rows = slice(row_starts[pattern], row_starts[pattern + 1])
            _fill_gram(factor, basis, missing_rows[rows], centring_weights[rows], missing_sum)
            rank = _factorise(factor)
            degrees_of_freedom = max(n_free_rows[pattern] - rank, 0.0)

            for i in range(vertex_starts[pattern], vertex_starts[pattern + 1]):
                v = vertices[i]
                explained = 0.0
                explained_by_tested = 0.0
                for j in range(n_columns):
                    value = np.float64(projections[permutation, j, v])
                    for k in range(j):
                        value -= factor[j, k] * solved[k]
                    solved[j] = value * factor[j, j]

                    is_tested = j >= n_columns - n_tested
                    explained += solved[j] ** 2
                    explained_by_tested += solved[j] ** 2 if is_tested else 0.0

                unexplained = max(1 - explained, _MIN_UNEXPLAINED)
                score = np.sqrt(explained_by_tested * degrees_of_freedom / (n_tested * unexplained))
                is_negative_t = n_tested == 1 and solved[-1] < 0
                scores[permutation, chunk_start + v] = -score if is_negative_t else score
