"""Linear algebra for design matrices: means within groups of rows, and orthonormal bases.

A group is a set of rows that share a mean, such as the sessions of a person or the people of a
site. An argument called ``groups`` has shape (n_rows,) and gives each row's group. Groups are
numbered from 0 without gaps, as `number_groups` numbers them.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array

NEGLIGIBLE = 1e-7
"""A column that shrinks below this fraction of its length is taken to have nothing left."""


class OrthonormalBasis(NamedTuple):
    """An orthonormal basis of the space that the columns of a matrix span.

    Attributes
    ----------
    vectors : ndarray of shape (n_rows, rank)
        One basis vector for each independent column, in the order of the columns.
    is_independent : ndarray of bool, of shape (n_columns,)
        True for each column that is not a combination of the columns before it.
    """

    vectors: Array
    is_independent: Array


def number_groups(labels: Array) -> Array:
    """Return a group number from 0 for each label, such that equal labels get the same number."""
    _, groups = np.unique(labels, return_inverse=True)
    return groups


def group_sums(values: Array, groups: Array) -> Array:
    """Return the sum of each group's rows of ``values``, with a row for each group."""
    group_sizes = np.bincount(groups)
    sorted_by_group = values[np.argsort(groups, kind="stable")]
    if len(group_sizes) == len(groups):
        return sorted_by_group

    # Add every group's first row, then every second row, and so on. NumPy's reduceat is far slower.
    group_starts = np.cumsum(group_sizes) - group_sizes
    sums = sorted_by_group[group_starts]
    for place in range(1, group_sizes.max()):
        long_groups = np.flatnonzero(group_sizes > place)
        sums[long_groups] += sorted_by_group[group_starts[long_groups] + place]
    return sums


def group_means(values: Array, groups: Array) -> Array:
    """Return the mean of each group's rows of ``values``, with shape (n_groups, n_columns)."""
    group_sizes = np.bincount(groups)
    if len(group_sizes) == 1:
        return values.mean(axis=0, keepdims=True)
    return group_sums(values, groups) / group_sizes[:, None]


def centre_in_groups(values: Array, groups: Array | None) -> Array:
    """Subtract its group's mean from each row of ``values``, of shape (n_rows, n_columns).

    This has the same effect as giving each group a column of its own in the model. If ``groups``
    is None, the values are returned as they are.
    """
    if groups is None:
        return values

    means = group_means(values, groups)
    if len(means) == 1:
        return values - means
    return values - means[groups]


def orthonormalise(columns: Array, groups: Array | None = None) -> OrthonormalBasis:
    """Return an orthonormal basis of ``columns``, (n_rows, n_columns), by Gram-Schmidt's method.

    If ``groups`` is given, the columns are first centred within each group.
    """
    n_rows, n_columns = columns.shape
    vectors = np.zeros((n_columns, n_rows))
    is_independent = np.zeros(n_columns, bool)
    negligible_lengths = NEGLIGIBLE * np.linalg.norm(columns, axis=0)

    for j, column in enumerate(centre_in_groups(columns, groups).T):
        earlier_vectors = vectors[:j]
        remainder = column
        for _ in range(2):  # One projection leaves too much of a nearly collinear column.
            remainder = remainder - (earlier_vectors @ remainder) @ earlier_vectors

        length = np.linalg.norm(remainder)
        if length > negligible_lengths[j]:
            vectors[j] = remainder / length
            is_independent[j] = True

    return OrthonormalBasis(vectors[is_independent].T, is_independent)
