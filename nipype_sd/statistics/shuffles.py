"""The rearrangements of a design's rows that are all equally likely if there is no effect."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array
from .algebra import centre_in_groups


@dataclass(frozen=True, eq=False)
class Shuffles:
    """A way to rearrange rows at random: by permuting them, or by flipping their signs.

    Attributes
    ----------
    exchangeable_groups : ndarray of shape (n_rows,), or None
        Each row's group, numbered from 0. A row changes places only with rows of its own group.
        If this is None, the rows stay in place and their signs are flipped instead.
    """

    exchangeable_groups: Array | None

    def apply(self, columns: Array, random: np.random.Generator) -> Array:
        """Return a copy of ``columns``, (n_rows, n_columns), with its rows rearranged at random."""
        groups = self.exchangeable_groups
        random_keys = random.random(len(columns))
        if groups is None:
            signs = np.where(random_keys < 0.5, -1, 1)
            return columns * signs[:, None]

        # Both orders list the rows group by group. Inside each group, the second one is random.
        original_order = np.argsort(groups, kind="stable")
        random_order = np.lexsort((random_keys, groups))
        shuffled = np.empty_like(columns)
        shuffled[original_order] = columns[random_order]
        return shuffled

    def movable_fraction(self, columns: Array) -> float:
        """Return the fraction of the columns' sum of squares that rearranging can move.

        Permuting within groups leaves each group's mean as it is, so that part cannot move.
        """
        movable = centre_in_groups(columns, self.exchangeable_groups)
        return float(np.sum(movable**2) / np.sum(columns**2))
