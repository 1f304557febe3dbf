"""Named regions on a mesh. Between subjects, regions are matched by name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..geometry.arrays import Array, Index1, as_index

Colour: TypeAlias = tuple[int, int, int]
Table: TypeAlias = Mapping[str, Colour]
"""Region names in index order, with their red, green and blue from 0 to 255."""

UNKNOWN = "unknown"
"""The region of vertices that have none."""

_NOT_CORTEX = {UNKNOWN, "???", "medial_wall"}


def is_cortex(name: str) -> bool:
    """False for the names that FreeSurfer, Workbench and the HCP give to what nobody labelled."""
    return name.lower().removeprefix("l_").removeprefix("r_") not in _NOT_CORTEX


def merge_tables(tables: Iterable[Table]) -> Table:
    """Every region once, by name, with the unlabelled first. The first colour seen is kept."""
    merged: dict[str, Colour] = {}
    for table in tables:
        merged = {**table, **merged}
    return {name: merged[name] for name in sorted(merged, key=lambda n: (is_cortex(n), n))}


@dataclass(frozen=True, eq=False)
class Parcellation:
    """For each vertex, the index (V,) of its region in the table."""

    index: Index1
    table: Table

    def __post_init__(self) -> None:
        if self.index.ndim != 1 or self.index.min() < 0 or self.index.max() >= len(self.table):
            raise ValueError(f"Labels must be one index below {len(self.table)} for each vertex.")

    @classmethod
    def from_keys(cls, keys: Array, regions: Iterable[tuple[int, str, Colour]]) -> "Parcellation":
        """From a key a vertex, and each region's key, name and colour.

        Regions of one name are joined, and a vertex whose key is not listed is unknown.
        """
        regions = list(regions)
        names = {key: name for key, name, _ in reversed(regions)}
        used = np.unique(keys)
        found = [names.get(key, UNKNOWN) for key in used.tolist()]
        listed = {name: colour for _, name, colour in reversed(regions)}
        table = merge_tables([listed, dict.fromkeys(found, (25, 5, 25))])
        return cls(_positions(found, table)[np.searchsorted(used, keys)], table)

    @property
    def names(self) -> Array:
        """The region's name at each vertex."""
        return np.array(list(self.table))[self.index]

    def indexed_by(self, table: Table) -> Index1:
        """The indices into another table, which has all of these regions."""
        return _positions(self.table, table)[self.index]


def _positions(names: Iterable[str], table: Table) -> Index1:
    position = {name: i for i, name in enumerate(table)}
    return as_index([position[name] for name in names])
