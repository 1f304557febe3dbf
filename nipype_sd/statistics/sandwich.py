"""The sandwich estimator of a linear model's variance, and its degrees of freedom.

Let Q be an orthonormal basis of the design with the tested columns last, and T its tested part.
The *projections* ``T'y`` of a vertex's values y measure the effect. With residuals e, their
covariance is estimated as the sum over independent units g of ``u_g u_g'``, where::

    u_g = W_g' e_g        W_g = (I - Q_g Q_g')**(-1/2) T_g

The *weights* W undo the shrinking of residuals by the fit. This is the estimator CR2 of Bell and
McCaffrey (2002), which is HC2 if each unit is one scan. The degrees of freedom match its variance
under equal and independent noise, as Pustejovsky and Tipton (2018) describe.

A *score* is t for one tested column, and the square root of F for several.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.arrays import Array
from .algebra import centre_in_groups, group_sums, number_groups, orthonormalise
from .estimates import Estimates, partial_correlations, varies_beyond_rounding

# A unit whose leverage is within this of 1, in some direction, has no residual in that direction.
_MIN_RESIDUAL_SHARE = 1e-6
# If a larger share of the effect's variance lies in such directions, it cannot be estimated.
_MAX_UNSEEN_VARIANCE = 0.01
_MIN_FREEDOM = 0.5
# The covariance is kept above this fraction of the values' variance, so that scores are finite.
_MIN_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False)
class SandwichModel:
    """A model as the sandwich test takes it, with a row for each scan.

    Attributes
    ----------
    columns : ndarray of shape (n_scans, n_columns)
        The design matrix, with a column for each site. The untested columns may be collinear.
    n_tested : int
        How many of the last columns are tested.
    units : ndarray of shape (n_scans,)
        Each scan's independent unit, numbered from 0.
    own_means : ndarray of shape (n_scans,), or None
        Each scan's person, if each person has their own mean.
    """

    columns: Array
    n_tested: int
    units: Array
    own_means: Array | None

    def estimator_for(self, is_present: Array) -> "SandwichEstimator | None":
        """Return the estimator for the marked scans, or None if they cannot show the effect."""
        units = number_groups(self.units[is_present])
        own_means = None
        if self.own_means is not None:
            own_means = number_groups(self.own_means[is_present])

        columns = self.columns[is_present]
        basis, is_independent = orthonormalise(columns, own_means)
        if not is_independent[-self.n_tested :].all():
            return None

        tested_basis = basis[:, -self.n_tested :]
        estimator = SandwichEstimator(
            basis=basis,
            weights=_find_weights(basis, self.n_tested, units),
            to_coefficients=np.linalg.inv(tested_basis.T @ columns[:, -self.n_tested :]),
            units=units,
            own_means=own_means,
        )
        if estimator.unseen_variance > _MAX_UNSEEN_VARIANCE or estimator.freedom < _MIN_FREEDOM:
            return None
        return estimator


@dataclass(frozen=True, eq=False)
class SandwichEstimator:
    """All that the fit needs of the design, for vertices that have values in the same scans.

    Attributes
    ----------
    basis : ndarray of shape (n_rows, rank)
        The orthonormal basis Q.
    weights : ndarray of shape (n_rows, n_tested)
        The weights W.
    to_coefficients : ndarray of shape (n_tested, n_tested)
        The matrix that turns projections into the tested columns' coefficients.
    units, own_means
        As in `SandwichModel`, for these rows.
    """

    basis: Array
    weights: Array
    to_coefficients: Array
    units: Array
    own_means: Array | None

    @property
    def n_tested(self) -> int:
        """The number of tested columns."""
        return self.weights.shape[1]

    @cached_property
    def loadings(self) -> Array:
        """``W_g' Q_g``, which carries the fit into ``u_g``, of shape (n_units, n_tested, rank)."""
        return group_sums(self.weights[:, :, None] * self.basis[:, None, :], self.units)

    @cached_property
    def _weight_squares(self) -> Array:
        """``W_g' W_g``, of shape (n_units, n_tested, n_tested)."""
        return group_sums(self.weights[:, :, None] * self.weights[:, None, :], self.units)

    @property
    def unseen_variance(self) -> float:
        """The share of the effect's variance that leaves no trace in the residuals."""
        seen_variance = np.sum(self.weights**2) - np.sum(self.loadings**2)
        return float(self.n_tested - seen_variance)

    @cached_property
    def unit_influences(self) -> Array:
        """How much each unit counts in the variance of the effect, of shape (n_units,)."""
        return np.trace(self._weight_squares, axis1=1, axis2=2)

    @cached_property
    def hotelling_freedom(self) -> float:
        """The degrees of freedom of t, or of the denominator of Hotelling's F."""
        return _wishart_freedom(self.loadings, self._weight_squares) - self.n_tested + 1

    @property
    def wald_to_f(self) -> float:
        """The factor that turns Wald's statistic into Hotelling's F. It is 1 for a t test."""
        wishart_freedom = self.hotelling_freedom + self.n_tested - 1
        return self.hotelling_freedom / (self.n_tested * wishart_freedom)

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom that give the uncorrected p.

        Hotelling's are an average over the directions of the effect. But the far tail of F, which
        decides the false discovery rate, is that of the direction that rests on the fewest units,
        such as the smallest group against the rest. The most influential unit points to it.
        """
        if self.n_tested == 1:
            return self.hotelling_freedom

        _, directions = np.linalg.eigh(self._weight_squares[self.unit_influences.argmax()])
        return min(self.hotelling_freedom, self._freedom_along(directions[:, -1]))

    @cached_property
    def coefficient_freedoms(self) -> Array:
        """The degrees of freedom of each tested coefficient's own t, of shape (n_tested,)."""
        if self.n_tested == 1:
            return np.array([self.freedom])
        return np.array([self._freedom_along(row) for row in self.to_coefficients])

    def _freedom_along(self, direction: Array) -> float:
        """Return the degrees of freedom of the t of one weighted sum of the projections."""
        unit_row = direction[None] / np.linalg.norm(direction)
        weight_squares = unit_row @ self._weight_squares @ unit_row.T
        return _wishart_freedom(unit_row @ self.loadings, weight_squares)

    def unit_products(self, residuals: Array) -> Array:
        """Return the sum of ``u_g u_g'`` over units, of shape (n_vertices, n_tested, n_tested).

        ``residuals`` has shape (n_rows, n_vertices).
        """
        unit_scores = group_sums(self.weights[:, :, None] * residuals[:, None, :], self.units)
        return np.einsum("gjv,gkv->vjk", unit_scores, unit_scores)

    def estimate(self, values: Array) -> Estimates:
        """Fit the model to ``values``, of shape (n_rows, n_vertices), by least squares."""
        centred_values = centre_in_groups(values, self.own_means)
        all_projections = self.basis.T @ centred_values
        projections = all_projections[-self.n_tested :]
        residuals = centred_values - self.basis @ all_projections

        explained = np.sum(projections**2, axis=0)
        unexplained = np.einsum("ij,ij->j", residuals, residuals)
        is_tested = varies_beyond_rounding(explained + unexplained, values)

        least_variance = np.where(is_tested, _MIN_VARIANCE * (explained + unexplained), 1)
        covariances = self.unit_products(residuals)
        covariances += least_variance[:, None, None] * np.eye(self.n_tested)

        solved = np.linalg.solve(covariances, projections.T[:, :, None])[:, :, 0]
        wald_statistics = np.sum(projections.T * solved, axis=1)
        scores = np.sqrt(self.wald_to_f * wald_statistics)
        if self.n_tested == 1:
            scores = np.copysign(scores, projections[0])

        coefficient_variances = np.einsum(
            "ij,vjk,ik->iv", self.to_coefficients, covariances, self.to_coefficients
        )
        n_rows, rank = self.basis.shape
        n_means = 0 if self.own_means is None else self.own_means.max() + 1
        return Estimates.where_tested(
            is_tested,
            effects=self.to_coefficients @ projections,
            standard_errors=np.sqrt(coefficient_variances),
            effect_freedoms=self.coefficient_freedoms[:, None],
            scores=scores,
            freedom=self.freedom,
            residual_sd=np.sqrt(unexplained / (n_rows - rank - n_means)),
            partial_r=partial_correlations(projections, unexplained),
        )


def _find_weights(basis: Array, n_tested: int, units: Array) -> Array:
    """Return the weights W, of shape (n_rows, n_tested). Units of one size are done together."""
    weights = np.empty((len(basis), n_tested))
    size_of_own_unit = np.bincount(units)[units]
    rows_by_unit = np.argsort(units, kind="stable")

    for size in np.unique(size_of_own_unit):
        rows = rows_by_unit[size_of_own_unit[rows_by_unit] == size].reshape(-1, size)
        unit_bases = basis[rows]
        directions, leverages = _find_leverages(unit_bases)

        residual_shares = 1 - leverages
        residual_shares[residual_shares < _MIN_RESIDUAL_SHARE] = np.inf  # These get no weight.
        components = directions.transpose(0, 2, 1) @ unit_bases[:, :, -n_tested:]
        weights[rows] = directions @ (components / np.sqrt(residual_shares)[:, :, None])
    return weights


def _find_leverages(unit_bases: Array) -> tuple[Array, Array]:
    """Return the eigenvectors and eigenvalues of each ``Q_g Q_g'``, given the stacked ``Q_g``."""
    n_units, size, _ = unit_bases.shape
    if size == 1:
        return np.ones((n_units, 1, 1)), np.sum(unit_bases**2, axis=2)

    directions, singular_values, _ = np.linalg.svd(unit_bases, full_matrices=False)
    return directions, singular_values**2


def _wishart_freedom(loadings: Array, weight_squares: Array) -> float:
    """Return the degrees of freedom of the Wishart matrix that varies as much as the sandwich.

    For one tested column, they are Satterthwaite's. Under noise of variance 1, the covariance of
    ``u_g`` with ``u_h`` is ``C = W_g' W_g - B_g B_g'`` if g is h, and ``C = -B_g B_h'`` otherwise,
    where B are the loadings. The variances of the sandwich's entries then add up to the sum of
    ``trace(C C) + trace(C)**2`` over all pairs of units.
    """
    n_units, n_tested, rank = loadings.shape
    flat_loadings = loadings.reshape(n_units, -1)
    moments = (flat_loadings.T @ flat_loadings).reshape(n_tested, rank, n_tested, rank)

    # First take every pair to be of two different units, which needs no loop over pairs.
    total_variance = np.einsum("sktl,tksl->", moments, moments) + np.sum(moments**2)

    # Then put the right term in the place of the wrong one, for each unit with itself.
    loading_squares = loadings @ loadings.transpose(0, 2, 1)
    total_variance -= _sum_of_trace_terms(loading_squares)
    total_variance += _sum_of_trace_terms(weight_squares - loading_squares)
    return float(n_tested * (n_tested + 1) / total_variance)


def _sum_of_trace_terms(matrices: Array) -> float:
    """Return the sum of ``trace(C C) + trace(C)**2`` over a stack of symmetric matrices C."""
    traces = np.trace(matrices, axis1=1, axis2=2)
    return float(np.sum(matrices**2) + np.sum(traces**2))
