"""A linear model that is ready to fit: its rows, its columns, and the test that it gets."""

from dataclasses import dataclass

from ..geometry.arrays import Array
from .algebra import orthonormalise
from .sampling import Sampling
from .sandwich import SandwichModel
from .shuffles import Shuffles


@dataclass(frozen=True, eq=False)
class Design:
    """A model that is ready to fit. A *row* is a scan, or the mean of several scans.

    Attributes
    ----------
    columns : ndarray of shape (n_rows, n_columns)
        The design matrix, without the columns that the means of `groups` make needless.
    names : list of str
        The name of each column.
    tested : int
        How many of the last columns are tested.
    groups : ndarray of shape (n_rows,), or None
        For each row, the group that it shares a mean with. None if the columns hold all means.
    sampling : Sampling
        Each scan's person, unit and site.
    shuffles : Shuffles
        How the rows are rearranged to find the family-wise p.
    freedom : float
        The test's degrees of freedom, where no value is missing.
    account : str
        Sentences on the test and on what it assumes.
    sandwich : SandwichModel or None
        The model as the sandwich test takes it, or None for the pooled test.
    averaged : ndarray of shape (n_scans,), or None
        Each scan's row, or None if each scan is a row.
    has_parametric_p : bool
        Whether Student's and Fisher's distributions give the uncorrected p. If not, shuffles do.
    is_fallback : bool
        Whether the pooled test stands in for the sandwich test, because a group is too small.
    """

    columns: Array
    names: list[str]
    tested: int
    groups: Array | None
    sampling: Sampling
    shuffles: Shuffles
    freedom: float
    account: str
    sandwich: SandwichModel | None = None
    averaged: Array | None = None
    has_parametric_p: bool = True
    is_fallback: bool = False

    @property
    def basis(self) -> Array:
        """An orthonormal basis of the columns, once centred in their groups."""
        return orthonormalise(self.columns, self.groups).vectors
