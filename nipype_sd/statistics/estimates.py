"""What least squares gives at each vertex, whichever test estimates its variance."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..geometry.arrays import Array

# Values that vary by less than this fraction of their size are constant, in single precision.
_ROUNDING_ERROR = 1e-6


@dataclass(frozen=True, eq=False)
class Estimates:
    """The fit at some vertices. Every array is NaN at those that are not tested.

    Attributes
    ----------
    effects, standard_errors : ndarray of shape (n_tested, n_vertices)
        The coefficients of the tested columns, and their standard errors.
    effect_freedoms : ndarray of shape (n_tested, n_vertices)
        The degrees of freedom of each of those standard errors.
    scores : ndarray of shape (n_vertices,)
        t for one tested column, and the square root of F for several.
    freedom : ndarray of shape (n_vertices,)
        The degrees of freedom of t, or of F's denominator.
    residual_sd : ndarray of shape (n_vertices,)
        The standard deviation of what the model leaves unexplained.
    partial_r : ndarray of shape (n_vertices,)
        The correlation of the values with the tested columns, given the other columns.
    """

    effects: Array
    standard_errors: Array
    effect_freedoms: Array
    scores: Array
    freedom: Array
    residual_sd: Array
    partial_r: Array

    @classmethod
    def untested(cls, n_tested: int, n_vertices: int) -> Self:
        """Return estimates that are NaN everywhere, for `fill` to fill."""
        return cls(
            effects=np.full((n_tested, n_vertices), np.nan),
            standard_errors=np.full((n_tested, n_vertices), np.nan),
            effect_freedoms=np.full((n_tested, n_vertices), np.nan),
            scores=np.full(n_vertices, np.nan),
            freedom=np.full(n_vertices, np.nan),
            residual_sd=np.full(n_vertices, np.nan),
            partial_r=np.full(n_vertices, np.nan),
        )

    @classmethod
    def where_tested(cls, is_tested: Array, **arrays: Array | float) -> Self:
        """Return estimates that have these attributes at the tested vertices, and NaN elsewhere."""
        return cls(**{name: np.where(is_tested, array, np.nan) for name, array in arrays.items()})

    def fill(self, vertices: Array, estimates: Self) -> None:
        """Copy in the estimates of some of the vertices."""
        for field in fields(self):
            getattr(self, field.name)[..., vertices] = getattr(estimates, field.name)


def varies_beyond_rounding(residual_squares: Array, values: Array) -> Array:
    """Return whether the untested columns leave more than rounding error of each vertex's values.

    ``residual_squares`` has the sum of squares that they leave, of shape (n_vertices,).
    """
    value_squares = np.einsum("ij,ij->j", values, values)
    return residual_squares > _ROUNDING_ERROR**2 * value_squares


def partial_correlations(projections: Array, unexplained: Array) -> Array:
    """Return each vertex's partial correlation, which has a sign if one column is tested.

    ``projections``, of shape (n_tested, n_vertices), are on the tested part of an orthonormal
    basis. ``unexplained`` has the sum of squares that the whole model leaves.
    """
    explained = np.sum(projections**2, axis=0)
    with np.errstate(invalid="ignore"):  # A constant vertex has none.
        correlations = np.sqrt(explained / (explained + unexplained))
    if len(projections) == 1:
        return np.copysign(correlations, projections[0])
    return correlations
