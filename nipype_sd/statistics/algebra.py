"""Means within groups of rows, and orthonormal bases."""

import numpy as np

from ..geometry.arrays import Array

NEGLIGIBLE = 1e-7
"""The share of its length below which a column is taken to have nothing left."""


def numbered(labels: Array) -> Array:
    """The same groups, numbered from 0."""
    return np.unique(labels, axis=0, return_inverse=True)[1].ravel()


def group_means(values: Array, groups: Array) -> Array:
    """For each of the numbered groups, the mean of its rows."""
    counts = np.bincount(groups)
    if len(counts) == 1:
        return values.mean(axis=0, keepdims=True)
    ordered = values[np.argsort(groups, kind="stable")]
    return np.add.reduceat(ordered, np.cumsum(counts) - counts) / counts[:, None]


def centred(values: Array, groups: Array | None) -> Array:
    """Each row less its group's mean, which is as if each group had a column in the model."""
    if groups is None:
        return values
    means = group_means(values, groups)
    return values - (means if len(means) == 1 else means[groups])


def orthonormal(columns: Array, groups: Array | None = None) -> tuple[Array, Array]:
    """By Gram-Schmidt, a basis of the centred columns, and which of them added to it."""
    basis, kept = np.zeros(columns.shape[::-1]), np.zeros(columns.shape[1], bool)
    floors = NEGLIGIBLE * np.linalg.norm(columns, axis=0)
    for j, column in enumerate(centred(columns, groups).T):
        for _ in range(2):  # once leaves too much of a nearly collinear column
            column = column - (basis[:j] @ column) @ basis[:j]
        if (length := np.linalg.norm(column)) > floors[j]:
            basis[j], kept[j] = column / length, True
    return basis[kept].T, kept
