"""The rearrangements of a design's rows that are all equally likely if there is no effect."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array


@dataclass(frozen=True, eq=False)
class Shuffles:
    """A way to rearrange rows at random: by permuting them, or by flipping their signs.

    Attributes
    ----------
    groups : ndarray of shape (n_rows,)
        Each row's group, numbered from 0.
    flips_signs : bool
        If true, the rows stay in place, and all those of a group get one random sign. If false, a
        row changes places with rows of its own group.
    """

    groups: Array
    flips_signs: bool = False

    def draw_signs(self, random: np.random.Generator) -> Array:
        """Return -1 or 1 for each row, at random, but the same for all the rows of a group."""
        random_keys = random.random(self.groups.max() + 1)
        return np.where(random_keys < 0.5, -1, 1)[self.groups]

    def apply(self, columns: Array, random: np.random.Generator) -> Array:
        """Return a copy of ``columns``, (n_rows, n_columns), with its rows rearranged at random."""
        if self.flips_signs:
            return columns * self.draw_signs(random)[:, None]

        # Both orders list the rows group by group. Inside each group, the second one is random.
        original_order = np.argsort(self.groups, kind="stable")
        random_order = np.lexsort((random.random(len(columns)), self.groups))
        shuffled = np.empty_like(columns)
        shuffled[original_order] = columns[random_order]
        return shuffled
