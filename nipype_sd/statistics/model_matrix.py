"""A design matrix that has been checked, with the tested columns moved to its end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..messages import abbreviate_list
from .algebra import NEGLIGIBLE, centre_in_groups, orthonormalise

_MAX_LISTED_COLUMNS = 8
# A column that makes up less than this share of a collinear one is not named as its source.
_MIN_COLLINEAR_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """The columns of a linear model.

    Attributes
    ----------
    columns : ndarray of shape (n_rows, n_columns)
        The design matrix.
    names : list of str
        The name of each column.
    n_tested : int
        How many of the last columns are tested.
    """

    columns: Array
    names: list[str]
    n_tested: int

    @property
    def tested_columns(self) -> Array:
        """The tested columns, of shape (n_rows, n_tested)."""
        return self.columns[:, -self.n_tested :]

    @property
    def tested_names(self) -> str:
        """The names of the tested columns, as a message gives them."""
        return abbreviate_list(self.names[-self.n_tested :])

    def select(self, is_kept: Array) -> Self:
        """Return the model with only the marked columns, which must include the tested ones."""
        names = [self.names[j] for j in np.flatnonzero(is_kept)]
        return type(self)(self.columns[:, is_kept], names, self.n_tested)

    def within(self, groups: Array | None) -> Self | None:
        """Return the columns that are still needed if each group of rows has its own mean.

        The result is None if those means leave a tested column nothing of its own.
        """
        is_independent = orthonormalise(self.columns, groups).is_independent
        if not is_independent[-self.n_tested :].all():
            return None
        return self.select(is_independent)

    def varies_in(self, groups: Array) -> Array:
        """Return, for each group, whether the tested columns differ between its rows."""
        deviations = np.abs(centre_in_groups(self.tested_columns, groups))
        differs = deviations > NEGLIGIBLE * np.abs(self.tested_columns).max(axis=0)
        return np.bincount(groups, weights=differs.any(axis=1)) > 0

    def has_means_of(self, groups: Array) -> bool:
        """Return whether the untested columns can give each group its own mean."""
        untested_columns = self.columns[:, : -self.n_tested]
        rank = orthonormalise(untested_columns).is_independent.sum()
        rank_within_groups = orthonormalise(untested_columns, groups).is_independent.sum()
        return bool(rank - rank_within_groups == groups.max() + 1)


def check_model_matrix(
    matrix: Array, tested: Sequence[int], names: Sequence[str] | None
) -> ModelMatrix:
    """Return a design matrix with its tested columns last, or raise InputError if it is unsound."""
    matrix = np.asarray(matrix, float)
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise InputError("The design must be finite numbers, with a row for each scan.")

    n_rows, n_columns = matrix.shape
    if not names:
        names = [f"column {j}" for j in range(n_columns)]
    if len(names) != n_columns:
        raise InputError(f"The design has {n_columns} columns, but there are {len(names)} names.")
    if len(tested) == 0 or not all(-n_columns <= j < n_columns for j in tested):
        raise InputError(f"Give the columns to test by their numbers, from 0 to {n_columns - 1}.")
    if n_rows <= n_columns:
        raise InputError(
            f"The model has {n_columns} columns ({abbreviate_list(names, _MAX_LISTED_COLUMNS)}), "
            f"but only {n_rows} scans. Use fewer terms, or more people."
        )

    _refuse_collinear_columns(matrix, names)
    with_ones = np.column_stack([matrix, np.ones(n_rows)])
    if orthonormalise(with_ones).is_independent[-1]:
        raise InputError("The design has no intercept. Add a column of ones.")

    tested_columns = list(dict.fromkeys(int(j) % n_columns for j in tested))
    untested_columns = [j for j in range(n_columns) if j not in tested_columns]
    order = untested_columns + tested_columns
    return ModelMatrix(matrix[:, order], [names[j] for j in order], len(tested_columns))


def _refuse_collinear_columns(matrix: Array, names: Sequence[str]) -> None:
    """Refuse the first column that is a combination of those before it, and name those."""
    is_independent = orthonormalise(matrix).is_independent
    if is_independent.all():
        return

    j = int(is_independent.argmin())
    if not matrix[:, j].any():
        raise InputError(f"{names[j]}: is 0 for everyone. Merge some levels, or drop that term.")

    unit_columns = matrix[:, : j + 1] / np.linalg.norm(matrix[:, : j + 1], axis=0)
    shares = np.linalg.lstsq(unit_columns[:, :j], unit_columns[:, j])[0]
    sources = [names[k] for k in np.flatnonzero(np.abs(shares) > _MIN_COLLINEAR_SHARE).tolist()]
    raise InputError(
        f"{names[j]}: is collinear with {abbreviate_list(sources, _MAX_LISTED_COLUMNS)}, so their "
        "effects cannot be told apart. Take one of them out of the formula."
    )
