"""The rearrangements of a study's rows that are equally likely if there is no effect."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array
from .algebra import centred


@dataclass(frozen=True, eq=False)
class Shuffles:
    """Rows change places with those of the same number in ``cells``; with None, change sign."""

    cells: Array | None

    def apply(self, columns: Array, random: np.random.Generator) -> Array:
        """The rows, rearranged at random."""
        lots = random.random(len(columns))
        if self.cells is None:
            return columns * np.where(lots < 0.5, -1, 1)[:, None]
        moved = np.empty_like(columns)
        moved[np.argsort(self.cells, kind="stable")] = columns[np.lexsort((lots, self.cells))]
        return moved

    def reach(self, columns: Array) -> float:
        """The share of the columns' sum of squares that rearranging can move."""
        return float(np.sum(centred(columns, self.cells) ** 2) / np.sum(columns**2))
