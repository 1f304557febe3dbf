"""Warn if the pooled test is used on scans whose noise goes with what is tested."""

import numpy as np
from scipy import special

from ..geometry.arrays import Array
from ..messages import abbreviate_list, warn
from .algebra import orthonormalise
from .design import Design

# The spreads differ if chance would rarely give so large a difference, and it is large enough.
_SIGNIFICANCE_LEVEL = 0.001
_MIN_RATIO_OF_SPREADS = 1.2
_MIN_RESIDUAL_SHARE = 0.01
_TINY_VARIANCE = 1e-12


def warn_of_unequal_spreads(design: Design, noise_variances: Array) -> None:
    """Warn if rows that differ in the tested columns differ in their noise too.

    ``noise_variances`` has each row's mean squared residual over the vertices, in any unit, or NaN.
    As in Breusch and Pagan's test, it is regressed on the tested columns and on their squares.
    """
    leverages = np.sum(design.basis**2, axis=1)
    if design.groups is not None:
        leverages += 1 / np.bincount(design.groups)[design.groups]
    has_residual = np.isfinite(noise_variances) & (leverages < 1 - _MIN_RESIDUAL_SHARE)
    variances = noise_variances[has_residual] / (1 - leverages[has_residual])

    # The cube root of a variance is close to normal, even if it comes from one vertex.
    roots = np.cbrt(variances)
    tested_columns = design.columns[has_residual, -design.tested :]
    predictors = np.column_stack([np.ones(len(roots)), tested_columns, tested_columns**2])
    basis = orthonormalise(predictors).vectors
    n_rows, rank = basis.shape
    if not 1 < rank < n_rows:
        return

    fitted = basis @ (basis.T @ roots)
    explained = np.sum((fitted - roots.mean()) ** 2) / (rank - 1)
    unexplained = max(np.sum((roots - fitted) ** 2) / (n_rows - rank), _TINY_VARIANCE)
    p = special.fdtrc(rank - 1, n_rows - rank, explained / unexplained)
    ratio_of_spreads = (fitted.max() / max(fitted.min(), _TINY_VARIANCE)) ** (3 / 2)

    if p < _SIGNIFICANCE_LEVEL and ratio_of_spreads > _MIN_RATIO_OF_SPREADS:
        warn(
            f"{abbreviate_list(design.names[-design.tested :])}: the spread of the values differs "
            "with it, but this test assumes equal variance, so p may be far too small or too "
            'large. Give --variance unequal, or variance="unequal" in Python.'
        )
