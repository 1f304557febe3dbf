"""Represent a parcellation: named, numbered and coloured regions on a mesh.

A region has two numbers. Its index is its position in the parcellation's table, and its key is the
number by which files know it. Between subjects, regions are matched by name.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ..geometry.arrays import Array, Index1, as_index, distinct_values
from ..geometry.resampling import Resampler

Colour: TypeAlias = tuple[int, int, int]
"""Red, green and blue, each from 0 to 255."""

Table: TypeAlias = Mapping[str, Colour]
"""Region names in index order, with their colours."""

Region: TypeAlias = tuple[int, str, Colour]
"""A region's key, name and colour."""

UNKNOWN = "unknown"
"""The name of the region for vertices that have no other."""

UNKNOWN_COLOUR = (25, 5, 25)
"""The colour of the unknown region."""

NO_LABEL = -1
"""The key of vertices that have no label. It is never listed in a file's table."""

# A region's name is matched against these in lower case, without separators or the words below.
_NO_LABEL_NAME = re.compile(r"unknown|background|unlabell?ed|unassigned|nolabel|none")
_MEDIAL_WALL_NAME = re.compile(r".*medialwall|corpuscallosum")
_IGNORED_WORDS = {"l", "r", "lh", "rh", "left", "right", "ctx", "roi"}


@cache
def is_cortex(name: str) -> bool:
    """Return False for the usual names of the medial wall and of what nobody labelled."""
    if _means_no_label(name):
        return False
    return _MEDIAL_WALL_NAME.fullmatch(_core_of_name(name)) is None


def _means_no_label(name: str) -> bool:
    """Return True for the usual names of what nobody labelled."""
    core_name = _core_of_name(name)
    if not core_name:
        return "???" in name  # Workbench's name for unlabelled vertices
    return _NO_LABEL_NAME.fullmatch(core_name) is not None


def _core_of_name(name: str) -> str:
    """Return a region's name in lower case, without separators or words for its hemisphere."""
    name_without_key = re.sub(r" #-?\d+$", "", name)  # a repeated name ends in " #KEY"
    words = re.split(r"[\W_]+", name_without_key.lower())
    return "".join(word for word in words if word not in _IGNORED_WORDS)


def make_up_colour(key: int) -> Colour:
    """Make up a colour for a region that has none. Neighbouring keys get unlike colours."""
    # Each channel starts at 40, and wraps round in prime steps of its own.
    red = 40 + key * 67 % 211
    green = 40 + key * 139 % 199
    blue = 40 + key * 101 % 193
    return red, green, blue


@dataclass(frozen=True, eq=False)
class Parcellation:
    """A region for each vertex of a mesh.

    Attributes
    ----------
    index : ndarray of shape (n_vertices,)
        The position of each vertex's region in `table`.
    table : mapping of str to tuple of int
        The regions' names in index order, each with its red, green and blue from 0 to 255.
    keys : mapping of str to int, optional
        By name, the number by which files know each region. Unless every region has one, the
        indices serve as keys.
    blank : str, optional
        The region, if any, whose vertices a FreeSurfer annotation left without a colour.

    Raises
    ------
    ValueError
        If `index` is not one position in `table` for each vertex, or two regions share a key.

    Examples
    --------
    >>> regions = [(1024, "precentral", (60, 20, 220)), (1022, "postcentral", (220, 20, 20))]
    >>> labels = Parcellation.from_keys(np.array([1022, 1022, 1024, 0]), regions)
    >>> labels.names.tolist()
    ['postcentral', 'postcentral', 'precentral', 'unknown']
    >>> labels.index.tolist()
    [1, 1, 0, 2]
    >>> labels.cortex
    ['precentral', 'postcentral']
    """

    index: Index1
    table: Table
    keys: Mapping[str, int] = field(default_factory=dict)
    blank: str | None = None

    def __post_init__(self) -> None:
        """Check the indices and the keys, and make the indices integers if they are not."""
        n_regions = len(self.table)
        if not _is_valid_index(self.index, n_regions):
            raise ValueError(f"Labels must be one index below {n_regions} for each vertex.")
        if self.index.dtype.kind not in "iu":
            object.__setattr__(self, "index", as_index(self.index))  # the dataclass is frozen

        if len(set(self.keys.values())) < len(self.keys):
            raise ValueError("Each region must have a key of its own.")

    @classmethod
    def from_keys(cls, keys: Array, regions: Iterable[Region]) -> "Parcellation":
        """Make a parcellation from a key for each vertex, and a list of regions, as files have.

        Parameters
        ----------
        keys : ndarray of shape (n_vertices,)
            The key of each vertex's region. A vertex whose key is not listed goes to the region
            ``unknown``, which is added if need be. The key -1, listed or not, means no label, as
            does any negative key that is not listed. Such a vertex goes to the table's own region
            for that, such as ``???``, or else to an added ``unknown`` that has the key -1.
        regions : iterable of (int, str, tuple of int)
            Each region's key, name and colour. They keep their order, and of two with one key the
            first counts. A region with no name is called by its key, or ``unknown`` if that is not
            above 0. One whose name is taken is called ``NAME #KEY``.

        Returns
        -------
        parcellation : Parcellation
            The parcellation, which remembers the keys.
        """
        table: dict[str, Colour] = {}
        name_by_key: dict[int, str] = {}
        for key, name, colour in regions:
            if key != NO_LABEL and key not in name_by_key:
                unique_name = make_unique_name(name, key, taken=table)
                table[unique_name] = colour
                name_by_key[key] = unique_name
        key_by_name = {name: key for key, name in name_by_key.items()}

        used_keys, position_in_used_keys = distinct_values(np.asarray(keys))
        unlisted_keys = [key for key in used_keys.tolist() if key not in name_by_key]
        if unlisted_keys:
            name, key = _choose_region_of_unlisted(unlisted_keys, key_by_name)
            table.setdefault(name, UNKNOWN_COLOUR)
            key_by_name[name] = key
            name_by_key.update(dict.fromkeys(unlisted_keys, name))

        used_names = [name_by_key[key] for key in used_keys.tolist()]
        index = _indices_in_table(used_names, table)[position_in_used_keys]
        return cls(index, table, key_by_name)

    @classmethod
    def from_numbers(cls, numbers: Array, regions: Iterable[Region] = ()) -> "Parcellation":
        """Make a parcellation from a map in which every number above 0 is a region, listed or not.

        Parameters
        ----------
        numbers : ndarray of shape (n_vertices,)
            The key of each vertex's region, as an integer.
        regions : iterable of (int, str, tuple of int), optional
            The key, name and colour of any regions that are known, as for :meth:`from_keys`.
            Each other region is called by its key, and gets a colour that is made up.

        Returns
        -------
        parcellation : Parcellation
            The parcellation. A 0 that is not listed is ``unknown``, and negative numbers are as
            in :meth:`from_keys`.
        """
        all_regions = list(regions)
        for key in np.unique(numbers).tolist():
            if key >= 0:
                colour = make_up_colour(key) if key > 0 else UNKNOWN_COLOUR
                all_regions.append((key, "", colour))  # this is passed over if the key is listed
        return cls.from_keys(numbers, all_regions)

    @property
    def names(self) -> Array:
        """Return the name of the region at each vertex.

        Returns
        -------
        names : ndarray of str, of shape (n_vertices,)
            The names, as they are in `table`.
        """
        return np.array(list(self.table))[self.index]

    @property
    def numbering(self) -> dict[str, int]:
        """Return the key of each region.

        Returns
        -------
        numbering : dict of str to int
            A new dictionary, by name and in the order of `table`. It has the regions' `keys` if
            all have one, and otherwise their indices.
        """
        if all(name in self.keys for name in self.table):
            return {name: int(self.keys[name]) for name in self.table}
        return {name: i for i, name in enumerate(self.table)}

    @property
    def numbers(self) -> Array:
        """Return the key of the region at each vertex.

        Returns
        -------
        numbers : ndarray of int, of shape (n_vertices,)
            The keys, as :attr:`numbering` gives them.
        """
        return np.array(list(self.numbering.values()))[self.index]

    @property
    def regions(self) -> list[Region]:
        """Return the table as a file has it, where regions may share a name.

        Returns
        -------
        regions : list of (int, str, tuple of int)
            Each region's key, its name without any `` #KEY`` that made it unique, and its colour.
            The key -1 means no label, and is left out.
        """
        return [
            (key, name.removesuffix(f" #{key}"), self.table[name])
            for name, key in self.numbering.items()
            if key != NO_LABEL
        ]

    @property
    def cortex(self) -> list[str]:
        """Return the regions of cortex that have at least one vertex.

        Returns
        -------
        names : list of str
            Their names, in the order of `table`. The medial wall and what is unlabelled are left
            out, and are recognised by their usual names.
        """
        sizes = np.bincount(self.index.astype(np.intp), minlength=len(self.table))
        return [
            name
            for name, size in zip(self.table, sizes, strict=True)
            if size > 0 and is_cortex(name)
        ]

    def resampled(self, resampler: Resampler) -> "Parcellation":
        """Carry the parcellation to another mesh.

        Parameters
        ----------
        resampler : Resampler
            Resamples from this parcellation's mesh to the other.

        Returns
        -------
        parcellation : Parcellation
            The same regions, on the other mesh.
        """
        return replace(self, index=resampler.labels(self.index))

    def indexed_by(self, table: Table) -> Index1:
        """Return each vertex's region as a position in another table.

        Parameters
        ----------
        table : mapping of str to tuple of int
            Region names in index order, with their colours. It must have all of these regions.

        Returns
        -------
        index : ndarray of shape (n_vertices,)
            The position of each vertex's region in `table`.

        Raises
        ------
        KeyError
            If `table` lacks one of this parcellation's regions.
        """
        return _indices_in_table(self.table, table)[self.index]


def _is_valid_index(index: Array, n_regions: int) -> bool:
    """Tell whether an array is a vector of whole numbers from 0 to ``n_regions - 1``."""
    if index.ndim != 1:
        return False
    if not 0 <= index.min() <= index.max() < n_regions:
        return False
    if index.dtype.kind == "f":
        return not (index % 1).any()
    return True


def make_unique_name(name: str, key: int, taken: Collection[str]) -> str:
    """Return a name for a region that is not blank, and is not among those that are taken."""
    if not name.strip():
        name = str(key) if key > 0 else UNKNOWN
    while name in taken:
        name = f"{name} #{key}"
    return name


def _choose_region_of_unlisted(
    unlisted_keys: Sequence[int], key_by_name: Mapping[str, int]
) -> tuple[str, int]:
    """Return the name and key of the region, old or new, for the keys that a table lacks."""
    if UNKNOWN in key_by_name:
        return UNKNOWN, key_by_name[UNKNOWN]

    if max(unlisted_keys) < 0:
        for name, key in key_by_name.items():
            if key == 0 and _means_no_label(name):
                return name, key
        return UNKNOWN, NO_LABEL

    listed_keys = key_by_name.values()
    free_key = max(listed_keys) + 1 if 0 in listed_keys else 0
    return UNKNOWN, free_key


def _indices_in_table(names: Iterable[str], table: Table) -> Index1:
    """Return the position of each name in a table."""
    index_by_name = {name: i for i, name in enumerate(table)}
    return as_index([index_by_name[name] for name in names])


def merge_tables(parcellations: Sequence[Parcellation]) -> tuple[Table, dict[str, int]]:
    """Return a table that has every region of the parcellations once, and each region's key.

    Regions are matched by name. Where the parcellations disagree, those with the commonest
    numbering decide, and a region whose key is already taken gets a new one.
    """
    ranked = _sort_commonest_numbering_first(parcellations)

    colours: dict[str, Colour] = {}
    preferred_keys: dict[str, int] = {}
    for parcellation in ranked:
        for name, key in parcellation.numbering.items():
            colours.setdefault(name, parcellation.table[name])
            preferred_keys.setdefault(name, key)

    name_by_key: dict[int, str] = {}
    highest_key = max(preferred_keys.values())
    for name, key in preferred_keys.items():
        if key in name_by_key:
            highest_key += 1
            key = highest_key
        name_by_key[key] = name

    # If the commonest table is in the order of its keys, so is the merged one.
    commonest_keys = list(ranked[0].numbering.values())
    if commonest_keys == sorted(commonest_keys):
        name_by_key = dict(sorted(name_by_key.items()))

    table = {name: colours[name] for name in name_by_key.values()}
    keys = {name: key for key, name in name_by_key.items()}
    return table, keys


def _sort_commonest_numbering_first(parcellations: Sequence[Parcellation]) -> list[Parcellation]:
    """Sort parcellations by how many of them have the same names and keys, in the same order."""

    def hashable_numbering(parcellation: Parcellation) -> tuple[tuple[str, int], ...]:
        """Return the names and keys in a form that can be counted."""
        return tuple(parcellation.numbering.items())

    counts = Counter(hashable_numbering(parcellation) for parcellation in parcellations)
    return sorted(parcellations, key=lambda parcellation: -counts[hashable_numbering(parcellation)])
