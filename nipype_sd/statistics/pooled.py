"""The pooled test at every vertex, as observed and under Freedman and Lane's permutations.

Freedman and Lane (1983) fit the untested columns alone, permute the residuals r of that fit, and
fit the whole model to them. Let Q be an orthonormal basis of the design, with the tested columns
last. Permuting r is the same as permuting the rows of Q, so one matrix product Q'r serves many
permutations and many vertices. The `pooled_scoring` module turns that product into scores.

A *score* is t for one tested column, and the square root of F for several. A *row* of the design
is a scan, or the mean of several scans. A *chunk* is a run of consecutive vertices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array, Float2
from .algebra import centre_in_groups, group_sums, number_groups, orthonormalise
from .design import Design
from .estimates import Estimates, partial_correlations, varies_beyond_rounding
from .patterns import VERTICES_PER_CHUNK, MissingPattern, find_patterns
from .pooled_scoring import (
    PackedPatterns,
    pack_patterns,
    score_complete_vertices,
    score_incomplete_vertices,
)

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

    Attributes
    ----------
    estimates : Estimates
        The fit of the whole model.
    residuals : ndarray of shape (n_present_rows, n_pattern_vertices)
        As in `_ResidualChunk`.
    noise_squares : ndarray of shape (n_present_rows,)
        Each row's squared residuals of the whole model, in units of each vertex's variance, and
        summed over the tested vertices.
    """

    estimates: Estimates
    residuals: Array
    noise_squares: Array


@dataclass(frozen=True, eq=False)
class PooledFit:
    """The pooled fit to the data as observed, with all that is needed to refit it when shuffled.

    Attributes
    ----------
    design : Design
        The model that was fitted.
    estimates : Estimates
        The fit to the data as observed.
    noise_variances : ndarray of shape (n_rows,)
        Each row's mean squared residual over the tested vertices that it has, in units of each
        vertex's variance.
    """

    design: Design
    estimates: Estimates
    noise_variances: Array
    _basis: Array
    _chunks: list[_ResidualChunk]

    def score_unshuffled(self) -> Array:
        """Return the observed scores, rounded as those of the permutations are."""
        return self.score_permutations(self._basis[None])[0]

    def score_shuffles(self, count: int, random: np.random.Generator) -> Float2:
        """Return the scores under ``count`` random shuffles, of shape (count, n_vertices)."""
        bases = [self.design.shuffles.apply(self._basis, random) for _ in range(count)]
        return self.score_permutations(np.array(bases))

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
        scores = np.empty((n_permutations, len(self.estimates.scores)), np.float32)
        for chunk in self._chunks:
            projections = (basis_vectors @ chunk.residuals).reshape(n_permutations, n_columns, -1)
            score_complete_vertices(projections, n_tested, self.design.freedom, scores, chunk.start)
            if chunk.patterns is not None:
                score_incomplete_vertices(
                    projections, bases, n_tested, *chunk.patterns, scores, chunk.start
                )
        return scores


def fit_pooled(values: Array, design: Design) -> PooledFit:
    """Fit the model at each vertex, to the rows that the vertex has.

    ``values`` has shape (n_scans, n_vertices). A value that is not finite counts as missing.
    """
    n_vertices = values.shape[1]
    estimates = Estimates.untested(design.tested, n_vertices)
    noise_squares = np.zeros(len(design.columns))
    n_tested_vertices = np.zeros(len(design.columns))
    chunks = []

    for start in range(0, n_vertices, VERTICES_PER_CHUNK):
        rows = _scans_to_rows(values[:, start : start + VERTICES_PER_CHUNK], design)
        residuals = np.zeros(rows.shape, np.float32)
        incomplete_patterns = []

        for pattern in find_patterns(rows):
            selection = _index_of_pattern(pattern, n_chunk_vertices=rows.shape[1])
            fit = _fit_pattern(rows[selection], design, pattern.is_present)
            if fit is None:
                continue

            estimates.fill(start + pattern.vertices, fit.estimates)
            residuals[selection] = fit.residuals
            noise_squares[pattern.is_present] += fit.noise_squares
            n_tested_vertices[pattern.is_present] += np.isfinite(fit.estimates.scores).sum()
            if not pattern.is_present.all():
                incomplete_patterns.append(pattern)

        packed_patterns = None
        if incomplete_patterns:
            packed_patterns = pack_patterns(incomplete_patterns, design.groups)
        chunks.append(_ResidualChunk(start, residuals, packed_patterns))

    with np.errstate(invalid="ignore"):  # A row that has no tested vertex gets NaN.
        noise_variances = noise_squares / n_tested_vertices
    return PooledFit(design, estimates, noise_variances, design.basis, chunks)


def _scans_to_rows(scan_values: Array, design: Design) -> Array:
    """Return the values of the design's rows in double precision.

    A row's value is the mean of those that its scans have, and is not finite if they have none.
    """
    scan_values = scan_values.astype(float)
    if design.averaged is None:
        return scan_values

    is_present = np.isfinite(scan_values)
    sums = group_sums(np.where(is_present, scan_values, 0), design.averaged)
    counts = group_sums(is_present.astype(int), design.averaged)
    with np.errstate(invalid="ignore"):
        return sums / counts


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
    varies = varies_beyond_rounding(residual_squares, values)
    residual_squares[~varies] = np.nan

    # Test how much of the rest the tested columns explain.
    projections = tested_basis.T @ residuals
    explained = np.sum(projections**2, axis=0)
    unexplained = np.maximum(residual_squares - explained, _MIN_UNEXPLAINED * residual_squares)
    scores = np.sqrt(explained * degrees_of_freedom / (n_tested * unexplained))
    if n_tested == 1:
        scores = np.copysign(scores, projections[0])

    to_coefficients = np.linalg.inv(tested_basis.T @ columns[:, -n_tested:])
    residual_sd = np.sqrt(unexplained / degrees_of_freedom)
    estimates = Estimates.where_tested(
        varies,
        effects=to_coefficients @ projections,
        standard_errors=np.outer(np.linalg.norm(to_coefficients, axis=1), residual_sd),
        effect_freedoms=degrees_of_freedom,
        scores=scores,
        freedom=degrees_of_freedom,
        residual_sd=residual_sd,
        partial_r=partial_correlations(projections, unexplained),
    )

    noise = residuals - tested_basis @ projections
    noise_squares = noise**2 @ np.nan_to_num(residual_sd**-2)

    # Scale each vertex's residuals to length 1, or to 0 if it is not tested.
    residuals *= np.nan_to_num(residual_squares**-0.5)
    return _PatternFit(estimates, residuals, noise_squares)
