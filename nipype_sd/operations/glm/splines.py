"""The bases of the splines that a formula may use, as formulaic computes them."""

import numpy as np
from formulaic.transforms import TRANSFORMS

from ...geometry.arrays import Array


def spline_basis(function: str, df: int, sample: Array, numbers: Array) -> Array:
    """Evaluate a spline's basis, with knots at the quantiles of a sample.

    The basis is shifted to be 0 at the sample's mean. A term that the spline interacts with is
    therefore tested at the mean, and not at the smallest value.

    Parameters
    ----------
    function : str
        ``"bs"`` for a cubic B-spline, or ``"cr"`` for a natural cubic spline.
    df : int
        The degrees of freedom, as formulaic counts them. Those of ``cr`` include the intercept.
    sample : ndarray of shape (n_scans,)
        The numbers that place the knots.
    numbers : ndarray of shape (n_numbers,)
        Where to evaluate the basis, inside the range of the sample.

    Returns
    -------
    basis : ndarray of shape (n_numbers, n_columns)
        There are `df` columns for ``bs``, and one fewer for ``cr``.
    """
    transform = TRANSFORMS[function]
    knots: dict[str, object] = {}
    transform(sample, df=df, _state=knots)  # The first call stores the knots.

    columns = transform(np.append(numbers, sample.mean()), df=df, _state=knots)
    basis = np.column_stack(list(columns.values()))
    if function == "cr":
        basis = basis[:, 1:]  # Its columns add up to the intercept, which the model already has.
    return basis[:-1] - basis[-1]
