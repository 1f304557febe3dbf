"""The sandwich test at every vertex, as observed and with the signs of whole units flipped.

The untested columns are fitted alone, which leaves the *null residuals* r. Each unit's are
multiplied by a random sign ``s_g``, and the whole model is fitted to the result. This is the wild
bootstrap of Guillaume and Nichols (2015). In the `sandwich` module's letters, with loadings B::

    P = sum of s_g Q_g' r_g        u_g = s_g z_g - B_g P        z_g = W_g' r_g

The last entries of P are the effect. Entry (j, k) of its covariance, the sum of ``u_g u_g'``, is::

    (sum of z_gj z_gk) - P . D_jk
    D_jk = (sum of s_g (z_gj B_gk + z_gk B_gj)) - (sum of B_gj B_gk') P

The first sum does not depend on the signs. P and D are linear in r, so one matrix product gives
them for many flips and many vertices, provided that those vertices lack the same scans. The few
that do not are refitted one by one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array, Float2, Float3, Index1, as_float, as_index
from .algebra import centre_in_groups, orthonormalise
from .design import Design
from .estimates import Estimates
from .flip_scoring import RareVertices, score_products, score_rare_vertices
from .patterns import VERTICES_PER_CHUNK, MissingPattern, find_patterns
from .sandwich import SandwichEstimator, SandwichModel

# With fewer vertices than this, a pattern does not repay a matrix product of its own.
_MIN_VERTICES_OF_COMMON_PATTERN = 16
# A large model takes a few flips at a time, so that its product has no more rows than this.
_MAX_PRODUCT_ROWS = 2048
_MIN_LEVERAGE = 1e-12


class _NullFit(NamedTuple):
    """The fit of the untested columns to a chunk of vertices that have the same scans.

    The null residuals are worked out anew for each batch of flips, because keeping them would
    double the memory that a study needs.

    Attributes
    ----------
    vertices : ndarray of shape (n_chunk_vertices,)
        The vertices, all of which are tested.
    coefficients : ndarray of shape (n_null_columns, n_chunk_vertices)
        The coefficients of `_null_columns`.
    scales : ndarray of shape (n_chunk_vertices,)
        The factors that bring each vertex's null residuals to a length of 1.
    unit_products : ndarray of shape (n_pairs, n_chunk_vertices)
        The sums of ``z_gj z_gk`` for the scaled residuals, in the order of `numpy.tril_indices`.
    """

    vertices: Index1
    coefficients: Array
    scales: Array
    unit_products: Float2


class _CommonPattern(NamedTuple):
    """Many vertices that have the same scans.

    Attributes
    ----------
    is_present : ndarray of bool, of shape (n_scans,)
        True for those scans, which are the pattern's rows.
    null_columns : ndarray of shape (n_rows, n_null_columns)
        The result of `_null_columns`.
    operator : ndarray of shape (1 + n_pairs, rank, n_rows)
        The matrices that turn flipped null residuals into P, and into each ``D_jk``.
    wald_to_f : float
        As in `SandwichEstimator`.
    chunks : list of _NullFit
        The vertices.
    """

    is_present: Array
    null_columns: Array
    operator: Float3
    wald_to_f: float
    chunks: list[_NullFit]


@dataclass(frozen=True, eq=False)
class FlipFit:
    """The sandwich fit to the data as observed, with all that is needed to refit it under flips.

    Attributes
    ----------
    design : Design
        The model that was fitted.
    estimates : Estimates
        The fit to the data as observed.
    """

    design: Design
    estimates: Estimates
    _values: Array
    _common_patterns: list[_CommonPattern]
    _rare_vertices: list[RareVertices]

    def score_unshuffled(self) -> Array:
        """Return the observed scores, rounded as those of the flips are."""
        return self.score_flips(np.ones((1, len(self._values))))[0]

    def score_shuffles(self, count: int, random: np.random.Generator) -> Float2:
        """Return the scores under ``count`` random flips, of shape (count, n_vertices)."""
        signs = [self.design.shuffles.draw_signs(random) for _ in range(count)]
        return self.score_flips(np.array(signs))

    def score_flips(self, signs: Array) -> Float2:
        """Return the scores, (n_flips, n_vertices), given each scan's signs, (n_flips, n_scans).

        The scans of a unit must share their sign. Vertices that are not tested score 0.
        """
        signs = as_float(signs)
        if signs.shape[1] != len(self._values):
            raise ValueError("The signs are not of this design.")

        scores = np.zeros((len(signs), self._values.shape[1]), np.float32)
        for pattern in self._common_patterns:
            n_product_rows = pattern.operator.shape[0] * pattern.operator.shape[1]
            n_flips_at_once = max(1, _MAX_PRODUCT_ROWS // n_product_rows)
            for first in range(0, len(signs), n_flips_at_once):
                flips = slice(first, first + n_flips_at_once)
                self._score_common_pattern(pattern, signs[flips], scores[flips])

        signs_by_scan = as_float(signs.T)
        for rare_vertices in self._rare_vertices:
            score_rare_vertices(signs_by_scan, *rare_vertices, scores)
        return scores

    def _score_common_pattern(self, pattern: _CommonPattern, signs: Array, scores: Float2) -> None:
        """Fill the columns of ``scores`` that belong to a pattern's vertices."""
        n_matrices, rank, n_rows = pattern.operator.shape
        row_signs = as_float(signs[:, pattern.is_present])
        flipped_operators = (row_signs[:, None, None, :] * pattern.operator).reshape(-1, n_rows)

        for chunk in pattern.chunks:
            residuals = _take_values(self._values, pattern.is_present, chunk.vertices)
            residuals -= pattern.null_columns @ chunk.coefficients
            residuals *= chunk.scales
            products = flipped_operators @ as_float(residuals)
            score_products(
                products.reshape(len(signs), n_matrices, rank, -1),
                chunk.unit_products,
                self.design.tested,
                pattern.wald_to_f,
                chunk.vertices,
                scores,
            )


def fit_sandwich(values: Array, design: Design) -> FlipFit:
    """Fit the model at each vertex, to the scans that the vertex has.

    ``values`` has shape (n_scans, n_vertices). A value that is not finite counts as missing.
    """
    model = design.sandwich
    assert model is not None
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(float)

    estimates = Estimates.untested(model.n_tested, values.shape[1])
    common_patterns = []
    rare_vertices = []
    whole_model = _WholeModel.from_model(model)

    for pattern in find_patterns(values):
        estimator = model.estimator_for(pattern.is_present)
        if estimator is None:
            continue

        null_fits = list(_fit_pattern(values, pattern, estimator, estimates))
        n_pairs = model.n_tested * (model.n_tested + 1) // 2
        n_product_rows = (1 + n_pairs) * estimator.basis.shape[1]
        if len(pattern.vertices) >= max(_MIN_VERTICES_OF_COMMON_PATTERN, n_product_rows):
            common_patterns.append(_make_common_pattern(values, pattern, estimator, null_fits))
            continue
        for null_fit in null_fits:
            rare_vertices.append(whole_model.describe(values, pattern, estimator, null_fit))

    return FlipFit(design, estimates, values, common_patterns, rare_vertices)


def _take_values(values: Array, is_present: Array, vertices: Array) -> Array:
    """Return a copy of the values of some scans at some vertices."""
    first_vertex = int(vertices[0])
    if vertices[-1] - first_vertex == len(vertices) - 1:  # A slice is far quicker to copy.
        return values[is_present, first_vertex : first_vertex + len(vertices)]

    columns = values[:, vertices] if values.flags.f_contiguous else values.take(vertices, axis=1)
    return columns if is_present.all() else columns[is_present]


def _null_columns(estimator: SandwichEstimator) -> Array:
    """Return the columns whose fit is taken off to give the null residuals.

    If people have their own means, those need not come off, as neither Q nor W sees them. A column
    of ones then takes off the values' overall level, which would cost precision.
    """
    untested_basis = estimator.basis[:, : -estimator.n_tested]
    if estimator.own_means is None:
        return untested_basis
    return np.column_stack([untested_basis, np.ones(len(untested_basis))])


def _fit_pattern(
    values: Array, pattern: MissingPattern, estimator: SandwichEstimator, estimates: Estimates
) -> Iterator[_NullFit]:
    """Fill in the estimates of a pattern's vertices, and yield the null fit of each chunk."""
    for start in range(0, len(pattern.vertices), VERTICES_PER_CHUNK):
        vertices = pattern.vertices[start : start + VERTICES_PER_CHUNK]
        chunk_values = _take_values(values, pattern.is_present, vertices).astype(float, copy=False)
        chunk_estimates = estimator.estimate(chunk_values)
        estimates.fill(vertices, chunk_estimates)

        is_tested = np.isfinite(chunk_estimates.scores)
        if is_tested.all():
            yield _fit_null_model(chunk_values, vertices, estimator, values.dtype)
        elif is_tested.any():
            chunk_values = chunk_values[:, is_tested]
            yield _fit_null_model(chunk_values, vertices[is_tested], estimator, values.dtype)


def _fit_null_model(
    values: Array, vertices: Array, estimator: SandwichEstimator, precision: np.dtype
) -> _NullFit:
    """Fit the untested columns to ``values``, of shape (n_rows, n_chunk_vertices).

    Each row is weighted by 1 over the root of its leverage. Without that, the fit takes up a part
    of a small group's chance difference, which the flips then lack. Five noisy patients would be
    found to differ from many controls in 8 % of null studies.
    """
    untested_basis = estimator.basis[:, : -estimator.n_tested]
    leverages = np.maximum(np.sum(estimator.basis**2, axis=1), _MIN_LEVERAGE)
    weighted_basis = untested_basis / np.sqrt(leverages)[:, None]

    centred_values = centre_in_groups(values, estimator.own_means)
    coefficients = np.linalg.solve(
        weighted_basis.T @ untested_basis, weighted_basis.T @ centred_values
    )
    residuals = centred_values - untested_basis @ coefficients
    if estimator.own_means is not None:
        coefficients = np.vstack([coefficients, values.mean(axis=0)])

    scales = np.einsum("ij,ij->j", residuals, residuals) ** -0.5
    pair_rows, pair_columns = np.tril_indices(estimator.n_tested)
    unit_products = estimator.unit_products(residuals)[:, pair_rows, pair_columns].T
    return _NullFit(
        vertices=as_index(vertices),
        coefficients=coefficients.astype(precision),
        scales=scales.astype(precision),
        unit_products=as_float(unit_products * scales**2),
    )


def _make_common_pattern(
    values: Array, pattern: MissingPattern, estimator: SandwichEstimator, chunks: list[_NullFit]
) -> _CommonPattern:
    """Work out the matrices that give P and each ``D_jk``, as the module's docstring has them."""
    weights = estimator.weights
    loadings = estimator.loadings
    row_loadings = loadings[estimator.units]

    matrices = [estimator.basis.T]
    for j, k in zip(*np.tril_indices(estimator.n_tested), strict=True):
        cross_terms = weights[:, j] * row_loadings[:, k].T + weights[:, k] * row_loadings[:, j].T
        loading_products = loadings[:, j].T @ loadings[:, k]
        matrices.append(cross_terms - loading_products @ estimator.basis.T)

    return _CommonPattern(
        is_present=pattern.is_present,
        null_columns=_null_columns(estimator).astype(values.dtype),
        operator=as_float(np.array(matrices)),
        wald_to_f=estimator.wald_to_f,
        chunks=chunks,
    )


class _WholeModel(NamedTuple):
    """What the rare patterns share. Its attributes are those of `RareVertices`."""

    basis: Float2
    scans_by_unit: Index1
    unit_starts: Index1

    @classmethod
    def from_model(cls, model: SandwichModel) -> "_WholeModel":
        """Find the basis of a model when no scan is missing, and list each unit's scans."""
        unit_ends = np.cumsum(np.bincount(model.units))
        return cls(
            basis=as_float(orthonormalise(model.columns, model.own_means).vectors),
            scans_by_unit=as_index(np.argsort(model.units, kind="stable")),
            unit_starts=as_index(np.append(0, unit_ends)),
        )

    def describe(
        self,
        values: Array,
        pattern: MissingPattern,
        estimator: SandwichEstimator,
        null_fit: _NullFit,
    ) -> RareVertices:
        """Return what the kernel needs in order to refit the vertices of a rare pattern."""
        is_present = pattern.is_present
        present_values = _take_values(values, is_present, null_fit.vertices)
        present_residuals = present_values - _null_columns(estimator) @ null_fit.coefficients
        present_residuals = centre_in_groups(present_residuals, estimator.own_means)

        residuals = np.zeros((len(null_fit.vertices), len(values)), np.float32)
        residuals[:, is_present] = (present_residuals * null_fit.scales).T
        weights = np.zeros((len(values), estimator.n_tested), np.float32)
        weights[is_present] = estimator.weights

        return RareVertices(
            whole_basis=self.basis,
            scans_by_unit=self.scans_by_unit,
            unit_starts=self.unit_starts,
            to_own_basis=as_float(np.linalg.pinv(estimator.basis.T @ self.basis[is_present])),
            weights=weights,
            wald_to_f=estimator.wald_to_f,
            residuals=residuals,
            vertices=null_fit.vertices,
        )
