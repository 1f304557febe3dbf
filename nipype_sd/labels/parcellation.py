"""Named, numbered regions on a mesh. Between subjects, regions are matched by name."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ..geometry.arrays import Array, Index1, as_index, distinct_values
from ..geometry.resampling import Resampler

Colour: TypeAlias = tuple[int, int, int]
Table: TypeAlias = Mapping[str, Colour]
"""Region names in index order, with their red, green and blue from 0 to 255."""

Region: TypeAlias = tuple[int, str, Colour]
"""A region's key, name and colour."""

UNKNOWN = "unknown"
"""The region of vertices that have none."""

DARK = (25, 5, 25)
_NOT_CORTEX = re.compile(
    r".*medialwall|unknown|background|corpuscallosum|unlabell?ed|unassigned|nolabel|none"
)
_SIDES = {"l", "r", "lh", "rh", "left", "right", "ctx", "roi"}


@cache
def is_cortex(name: str) -> bool:
    """False for the usual names of the medial wall, and of what nobody labelled."""
    words = re.split(r"[\W_]+", re.sub(r" #-?\d+$", "", name).lower())
    core = "".join(word for word in words if word not in _SIDES)
    return not (_NOT_CORTEX.fullmatch(core) or (not core and "???" in name))


def colour_for(key: int) -> Colour:
    """For a region that has none. Neighbouring keys get unlike colours."""
    return 40 + key * 67 % 211, 40 + key * 139 % 199, 40 + key * 101 % 193


@dataclass(frozen=True, eq=False)
class Parcellation:
    """For each vertex, the index (V,) of its region in the table.

    Attributes
    ----------
    keys
        By name, the number by which files know each region. Unless all have one, it is the index.
    blank
        The region, if any, whose vertices an annotation left without a colour.
    """

    index: Index1
    table: Table
    keys: Mapping[str, int] = field(default_factory=dict)
    blank: str | None = None

    def __post_init__(self) -> None:
        index, count = self.index, len(self.table)
        if index.ndim != 1 or not 0 <= index.min() <= index.max() < count or not _whole(index):
            raise ValueError(f"Labels must be one index below {count} for each vertex.")
        if index.dtype.kind not in "iu":
            object.__setattr__(self, "index", as_index(index))
        if len({*self.keys.values()}) < len(self.keys):
            raise ValueError("Each region must have a key of its own.")

    @classmethod
    def from_keys(cls, keys: Array, regions: Iterable[Region]) -> "Parcellation":
        """From a key a vertex, and each region's key, name and colour, which keep their order.

        A region with no name is called by its key, and one whose name is taken ``NAME #KEY``.
        A vertex whose key is not listed is unknown.
        """
        table: dict[str, Colour] = {}
        place: dict[int, int] = {}
        for key, name, colour in regions:
            if key not in place:
                name = name if name.strip() else str(key) if key > 0 else UNKNOWN
                while name in table:
                    name = f"{name} #{key}"
                place[key], table[name] = len(table), colour
        used, inverse = distinct_values(np.asarray(keys))
        own = [*place]
        if UNKNOWN not in table and not place.keys() >= {*used.tolist()}:
            own.append(max(own) + 1 if 0 in own else 0)
            table[UNKNOWN] = DARK
        unknown = [*table, UNKNOWN].index(UNKNOWN)
        index = as_index([place.get(key, unknown) for key in used.tolist()])[inverse]
        return cls(index, table, dict(zip(table, own, strict=True)))

    @classmethod
    def from_numbers(cls, numbers: Array, regions: Iterable[Region] = ()) -> "Parcellation":
        """As :meth:`from_keys`, where every number above 0 is a region, listed or not."""
        others = (
            (key, "", colour_for(key) if key > 0 else DARK) for key in np.unique(numbers).tolist()
        )
        return cls.from_keys(numbers, [*regions, *others])

    @property
    def names(self) -> Array:
        """The region's name at each vertex."""
        return np.array(list(self.table))[self.index]

    @property
    def numbering(self) -> dict[str, int]:
        """Each region's key, by its name."""
        if self.keys.keys() >= self.table.keys():
            return {name: int(self.keys[name]) for name in self.table}
        return {name: i for i, name in enumerate(self.table)}

    @property
    def numbers(self) -> Array:
        """The region's key at each vertex."""
        return np.array(list(self.numbering.values()))[self.index]

    @property
    def regions(self) -> list[Region]:
        """The table as a file has it, where regions may share a name."""
        return [
            (key, name.removesuffix(f" #{key}"), self.table[name])
            for name, key in self.numbering.items()
        ]

    @property
    def cortex(self) -> list[str]:
        """The regions of cortex that have a vertex."""
        sizes = np.bincount(self.index.astype(np.intp), minlength=len(self.table))
        return [n for n, size in zip(self.table, sizes, strict=True) if size and is_cortex(n)]

    def resampled(self, resampler: Resampler) -> "Parcellation":
        return replace(self, index=resampler.labels(self.index))

    def indexed_by(self, table: Table) -> Index1:
        """The indices into another table, which has all of these regions."""
        position = {name: i for i, name in enumerate(table)}
        return as_index([position[name] for name in self.table])[self.index]


def _whole(values: Array) -> bool:
    return values.dtype.kind != "f" or not (values % 1).any()


def merged(parcellations: Sequence[Parcellation]) -> tuple[Table, dict[str, int]]:
    """Every region once, by name, and its key.

    Where the tables disagree, the commonest has its way, and a region whose key is taken gets a
    new one.
    """
    counts = Counter(tuple(each.numbering.items()) for each in parcellations)
    table: dict[str, Colour] = {}
    wanted: dict[str, int] = {}
    ranked = sorted(parcellations, key=lambda each: -counts[tuple(each.numbering.items())])
    for each in ranked:
        for name, key in each.numbering.items():
            table.setdefault(name, each.table[name])
            wanted.setdefault(name, key)
    names, spare = dict[int, str](), max(wanted.values())
    for name, key in wanted.items():
        spare += key in names
        names[spare if key in names else key] = name
    listed = list(ranked[0].numbering.values())
    keys = sorted(names) if listed == sorted(listed) else list(names)
    return {names[key]: table[names[key]] for key in keys}, {names[key]: key for key in keys}
