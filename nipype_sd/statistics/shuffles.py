"""The rearrangements of a study's rows that are equally likely if there is no effect."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array
from .algebra import centred, numbered


@dataclass(frozen=True, eq=False)
class Shuffles:
    """Rows change places inside their unit, and whole units with others of their kind.

    Each array has a number for each row. Only rows of one ``sort`` take each other's place.
    With ``flips`` nothing moves, and each unit's residuals change sign instead.
    """

    units: Array
    kinds: Array
    sorts: Array
    flips: bool = False

    @classmethod
    def inside(cls, units: Array, sorts: Array | None = None) -> "Shuffles":
        return cls(units, units, np.zeros_like(units) if sorts is None else sorts)

    @classmethod
    def whole(cls, units: Array, sorts: Array) -> "Shuffles":
        """Units are of a kind if they have as many rows of each sort."""
        contents = np.zeros((units.max() + 1, sorts.max() + 1), int)
        np.add.at(contents, (units, sorts), 1)
        return cls(units, numbered(contents)[units], sorts)

    @classmethod
    def flipping(cls, units: Array) -> "Shuffles":
        return cls(units, units, np.zeros_like(units), flips=True)

    def apply(self, columns: Array, random: np.random.Generator) -> Array:
        """The rows, rearranged at random."""
        lots = random.random(self.units.max() + 1)[self.units]
        if self.flips:
            return columns * np.where(lots < 0.5, -1, 1)[:, None]
        moved = np.empty_like(columns)
        new = np.lexsort((random.random(len(lots)), self.sorts, lots, self.kinds))
        moved[np.lexsort((self.sorts, self.units, self.kinds))] = columns[new]
        return moved

    def reach(self, columns: Array) -> float:
        """The share of the columns' sum of squares that rearranging can move."""
        cells = None if self.flips else numbered(np.column_stack([self.kinds, self.sorts]))
        return float(np.sum(centred(columns, cells) ** 2) / np.sum(columns**2))
