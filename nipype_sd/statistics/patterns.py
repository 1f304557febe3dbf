"""Group vertices by which of their values are missing, so that each group shares one fit."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array

MIN_COVERAGE = 0.75
"""The fraction of the rows that must have a value for a vertex to be tested."""

VERTICES_PER_CHUNK = 1024
"""How many vertices are worked on at once. Their products stay in the processor's cache."""


class MissingPattern(NamedTuple):
    """Vertices that all have values in the same rows.

    Attributes
    ----------
    is_present : ndarray of bool, of shape (n_rows,)
        True for the rows that have values.
    vertices : ndarray of int
        The vertices, in rising order.
    """

    is_present: Array
    vertices: Array


def find_patterns(values: Array) -> Iterator[MissingPattern]:
    """Yield the patterns of ``values``, (n_rows, n_vertices), but for those with too few rows."""
    n_rows, n_vertices = values.shape
    coverage = np.empty(n_vertices)
    vertices_by_rows: dict[bytes, list[int]] = defaultdict(list)

    for start in range(0, n_vertices, VERTICES_PER_CHUNK):
        chunk = slice(start, start + VERTICES_PER_CHUNK)
        is_present = np.isfinite(values[:, chunk])
        coverage[chunk] = is_present.mean(axis=0)
        is_incomplete = (coverage[chunk] >= MIN_COVERAGE) & (coverage[chunk] < 1)
        for vertex in np.flatnonzero(is_incomplete).tolist():
            packed_rows = np.packbits(is_present[:, vertex]).tobytes()
            vertices_by_rows[packed_rows].append(start + vertex)

    complete_vertices = np.flatnonzero(coverage == 1)
    if len(complete_vertices) > 0:
        yield MissingPattern(np.ones(n_rows, bool), complete_vertices)
    for vertices in vertices_by_rows.values():
        yield MissingPattern(np.isfinite(values[:, vertices[0]]), np.array(vertices))
