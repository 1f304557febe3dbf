"""The linear model at every vertex, as observed and under Freedman and Lane's permutations.

Freedman and Lane (1983) fit the untested columns alone, permute the residuals r of that fit, and
fit the whole model to them. Let Q be an orthonormal basis of the design, with the tested columns
last. Permuting r is the same as permuting the rows of Q, so one matrix product Q'r serves many
permutations and many vertices. The `pooled_scoring` module turns that product into scores.

A *score* is t for one tested column, and the square root of F for several. A *row* of the design
is a scan, or the mean of several scans. A *chunk* is a run of consecutive vertices.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array, Float2
from .algebra import centre_in_groups, group_means, number_groups, orthonormalise
from .design import Design
from .pooled_scoring import (
    MissingPattern,
    PackedPatterns,
    pack_patterns,
    score_complete_vertices,
    score_incomplete_vertices,
)

MIN_COVERAGE = 0.75
"""The fraction of the rows that must have a value for a vertex to be tested."""

# The products of this many vertices stay in the processor's cache.
_VERTICES_PER_CHUNK = 1024
# Values that vary by less than this fraction of their size are constant, in single precision.
_ROUNDING_ERROR = 1e-6
# The unexplained fraction is kept above this, so that a perfect fit has a finite score.
_MIN_UNEXPLAINED = 1e-14


class _ResidualChunk(NamedTuple):
    """What is kept of a chunk in order to score it under permutations.

    Attributes
    ----------
    start : int
        The chunk's first vertex.
    residuals : ndarray of shape (n_rows, n_chunk_vertices)
        Each vertex's residuals on the untested columns, scaled to length 1. They are 0 where a
        value is missing, and at vertices that are not tested.
    patterns : PackedPatterns or None
        Which vertices lack which rows, if any tested vertex lacks some.
    """

    start: int
    residuals: Float2
    patterns: PackedPatterns | None


class _PatternFit(NamedTuple):
    """The fit at vertices that all have the same rows.

    ``residuals`` is as in `_ResidualChunk`, and the other fields are as in `ObservedFit`.
    """

    residuals: Array
    effects: Array
    scores: Array
    degrees_of_freedom: Array


@dataclass(frozen=True, eq=False)
class ObservedFit:
    """The fit to the data as observed, with all that is needed to refit it under a permutation.

    The three arrays are NaN at the vertices that are not tested.

    Attributes
    ----------
    design : Design
        The model that was fitted.
    effects : ndarray of shape (n_tested, n_vertices)
        The coefficients of the tested columns.
    scores : ndarray of shape (n_vertices,)
        t for one tested column, and the square root of F for several.
    degrees_of_freedom : ndarray of shape (n_vertices,)
        The degrees of freedom of the residuals, which are fewer where values are missing.
    """

    design: Design
    effects: Array
    scores: Array
    degrees_of_freedom: Array
    _chunks: list[_ResidualChunk]

    def score_permutations(self, bases: Array) -> Float2:
        """Return the scores under several rearrangements of the design's orthonormal basis.

        ``bases`` has shape (n_permutations, n_rows, n_columns). The result has shape
        (n_permutations, n_vertices), and is 0 at the vertices that are not tested.
        """
        bases = np.ascontiguousarray(bases, float)
        n_permutations, n_rows, n_columns = bases.shape
        if (n_rows, n_columns) != self.design.columns.shape:
            raise ValueError("The bases are not of this design.")

        n_tested = self.design.tested
        basis_vectors = bases.transpose(0, 2, 1).reshape(-1, n_rows).astype(np.float32)
        scores = np.empty((n_permutations, len(self.scores)), np.float32)
        for chunk in self._chunks:
            projections = (basis_vectors @ chunk.residuals).reshape(n_permutations, n_columns, -1)
            score_complete_vertices(projections, n_tested, self.design.freedom, scores, chunk.start)
            if chunk.patterns is not None:
                score_incomplete_vertices(
                    projections, bases, n_tested, *chunk.patterns, scores, chunk.start
                )
        return scores


def fit_observed(values: Array, design: Design) -> ObservedFit:
    """Fit the model at each vertex, to the rows that the vertex has.

    ``values`` has shape (n_scans, n_vertices). A value that is not finite counts as missing.
    """
    n_vertices = values.shape[1]
    effects = np.full((design.tested, n_vertices), np.nan)
    scores = np.full(n_vertices, np.nan)
    degrees_of_freedom = np.full(n_vertices, np.nan)
    chunks = []

    for start in range(0, n_vertices, _VERTICES_PER_CHUNK):
        rows = _scans_to_rows(values[:, start : start + _VERTICES_PER_CHUNK], design)
        residuals = np.zeros(rows.shape, np.float32)
        incomplete_patterns = []

        for pattern in _find_patterns(np.isfinite(rows)):
            selection = _index_of_pattern(pattern, n_chunk_vertices=rows.shape[1])
            fit = _fit_pattern(rows[selection], design, pattern.is_present)
            if fit is None:
                continue

            vertices = start + pattern.vertices
            residuals[selection] = fit.residuals
            effects[:, vertices] = fit.effects
            scores[vertices] = fit.scores
            degrees_of_freedom[vertices] = fit.degrees_of_freedom
            if not pattern.is_present.all():
                incomplete_patterns.append(pattern)

        packed_patterns = None
        if incomplete_patterns:
            packed_patterns = pack_patterns(incomplete_patterns, design.groups)
        chunks.append(_ResidualChunk(start, residuals, packed_patterns))

    return ObservedFit(design, effects, scores, degrees_of_freedom, chunks)


def _scans_to_rows(scan_values: Array, design: Design) -> Array:
    """Return the values of the design's rows in double precision, with NaN for missing ones."""
    scan_values = scan_values.astype(float)
    scan_values[~np.isfinite(scan_values)] = np.nan
    if design.averaged is None:
        return scan_values
    return group_means(scan_values, design.averaged)


def _find_patterns(is_present: Array) -> Iterator[MissingPattern]:
    """Group vertices by which rows they have, and leave out those that have too few.

    ``is_present`` has shape (n_rows, n_chunk_vertices).
    """
    coverage = is_present.mean(axis=0)

    complete_vertices = np.flatnonzero(coverage == 1)
    if len(complete_vertices) > 0:
        yield MissingPattern(np.ones(len(is_present), bool), complete_vertices)

    incomplete_vertices = np.flatnonzero((coverage >= MIN_COVERAGE) & (coverage < 1))
    vertices_by_rows: dict[bytes, list[int]] = defaultdict(list)
    for vertex in incomplete_vertices.tolist():
        vertices_by_rows[is_present[:, vertex].tobytes()].append(vertex)
    for vertices in vertices_by_rows.values():
        yield MissingPattern(is_present[:, vertices[0]], np.array(vertices))


def _index_of_pattern(pattern: MissingPattern, n_chunk_vertices: int) -> slice | tuple[Array, ...]:
    """Return the index that picks a pattern's rows and vertices out of its chunk."""
    is_whole_chunk = pattern.is_present.all() and len(pattern.vertices) == n_chunk_vertices
    if is_whole_chunk:
        return slice(None)  # A slice makes no copy.
    return np.ix_(pattern.is_present, pattern.vertices)


def _fit_pattern(values: Array, design: Design, is_present: Array) -> _PatternFit | None:
    """Fit the model to ``values``, (n_present_rows, n_vertices), by least squares.

    The result is None if the rows that are present leave no degrees of freedom, or cannot tell a
    tested column from the others.
    """
    n_tested = design.tested
    columns = design.columns[is_present]
    groups = None
    n_means = 0
    if design.groups is not None:
        groups = number_groups(design.groups[is_present])
        n_means = groups.max() + 1

    basis, is_independent = orthonormalise(columns, groups)
    degrees_of_freedom = len(columns) - basis.shape[1] - n_means
    if degrees_of_freedom < 1 or not is_independent[-n_tested:].all():
        return None
    untested_basis = basis[:, :-n_tested]
    tested_basis = basis[:, -n_tested:]

    # Take off what the groups' means and the untested columns explain.
    residuals = centre_in_groups(values, groups)
    residuals = residuals - untested_basis @ (untested_basis.T @ residuals)
    residual_squares = np.einsum("ij,ij->j", residuals, residuals)

    # Where only rounding error is left, the vertex is not tested.
    value_squares = np.einsum("ij,ij->j", values, values)
    varies = residual_squares > _ROUNDING_ERROR**2 * value_squares
    residual_squares[~varies] = np.nan

    # Test how much of the rest the tested columns explain.
    projections = tested_basis.T @ residuals
    explained = np.sum(projections**2, axis=0)
    unexplained = np.maximum(residual_squares - explained, _MIN_UNEXPLAINED * residual_squares)
    scores = np.sqrt(explained * degrees_of_freedom / (n_tested * unexplained))
    if n_tested == 1:
        scores = np.copysign(scores, projections[0])
    effects = np.linalg.solve(tested_basis.T @ columns[:, -n_tested:], projections)

    # Scale each vertex's residuals to length 1, or to 0 if it is not tested.
    residuals *= np.nan_to_num(residual_squares**-0.5)
    return _PatternFit(
        residuals=residuals,
        effects=np.where(varies, effects, np.nan),
        scores=scores,
        degrees_of_freedom=np.where(varies, degrees_of_freedom, np.nan),
    )
