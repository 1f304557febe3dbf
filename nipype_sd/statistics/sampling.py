"""Work out which scans of a study are independent of each other.

A *unit* is a set of scans that is independent of all others: a person, or a family. A *block* is
what the user gave besides people. Blocks are either families, which are units, or sites, which
each get their own mean. People, blocks and units are all numbered from 0, without gaps.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from .algebra import number_groups
from .model_matrix import ModelMatrix

BlockKind: TypeAlias = Literal["sites", "families"]

# Blocks of unknown kind are families if there are this many, and most people's is this small.
_MIN_FAMILIES = 10
_MAX_USUAL_FAMILY_SIZE = 8


@dataclass(frozen=True, eq=False)
class Sampling:
    """How a study's scans belong together. Each array has shape (n_scans,).

    Attributes
    ----------
    people : ndarray
        Each scan's person.
    units : ndarray
        Each scan's independent unit: its person, or its block.
    sites : ndarray or None
        Each scan's site, if the blocks are to have their own means.
    block_kind : {"sites", "families"} or None
        What the blocks were taken to be, if there are any.
    """

    people: Array
    units: Array
    sites: Array | None = None
    block_kind: BlockKind | None = None

    @property
    def n_people(self) -> int:
        """The number of people."""
        return int(self.people.max()) + 1

    @property
    def n_units(self) -> int:
        """The number of independent units."""
        return int(self.units.max()) + 1

    @property
    def has_repeat_scans(self) -> bool:
        """Whether anyone has more than one scan."""
        return self.n_people < len(self.people)

    @property
    def units_are_blocks(self) -> bool:
        """Whether any unit has more than one person."""
        return self.n_units < self.n_people

    @property
    def scans_are_independent(self) -> bool:
        """Whether every scan is a unit of its own."""
        return self.n_units == len(self.units)

    @property
    def unit_name(self) -> str:
        """What one unit is called in a message."""
        if not self.units_are_blocks:
            return "person"
        return "site" if self.block_kind == "sites" else "family"

    @property
    def units_name(self) -> str:
        """What several units are called in a message."""
        if not self.units_are_blocks:
            return "people"
        return "sites" if self.block_kind == "sites" else "families"


def find_sampling(
    model: ModelMatrix, people: Array | None, blocks: Array | None, block_kind: BlockKind | None
) -> Sampling:
    """Return the sampling of a study, given a label of each scan's person and block.

    Without ``people``, each scan is of a different person. Without ``block_kind``, the blocks'
    number and size tell it. Sites inside which the tested columns cannot be told from the others
    are units, like families, because only whole sites can then be compared.
    """
    n_scans = len(model.columns)
    people = np.arange(n_scans) if people is None else _number_labels(people, n_scans, "people")
    if blocks is None:
        return Sampling(people, units=people)

    blocks = _number_labels(blocks, n_scans, "blocks")
    if block_kind is None:
        block_kind = _guess_block_kind(people, blocks)
    if block_kind == "sites" and model.within(blocks) is not None:
        return Sampling(people, units=people, sites=blocks, block_kind=block_kind)

    _refuse_people_in_two_blocks(people, blocks)
    return Sampling(people, units=blocks, block_kind=block_kind)


def _number_labels(labels: Array, n_scans: int, name: str) -> Array:
    """Return a number for each scan's label, or raise InputError if a scan has none."""
    labels = np.asarray(labels)
    is_nan = labels != labels
    if labels.shape != (n_scans,) or is_nan.any():
        raise InputError(f"{name} must have one label for each of the design's {n_scans} rows.")
    return number_groups(labels.astype(str))


def _guess_block_kind(people: Array, blocks: Array) -> BlockKind:
    """Tell families, which are many and small, from sites."""
    memberships = np.unique(np.column_stack([people, blocks]), axis=0)
    members_blocks = memberships[:, 1]
    block_sizes = np.bincount(members_blocks)
    usual_size = np.median(block_sizes[members_blocks])
    if len(block_sizes) >= _MIN_FAMILIES and usual_size <= _MAX_USUAL_FAMILY_SIZE:
        return "families"
    return "sites"


def _refuse_people_in_two_blocks(people: Array, blocks: Array) -> None:
    """Refuse blocks that share a person, since those are not independent."""
    memberships = np.unique(np.column_stack([people, blocks]), axis=0)
    n_split_people = np.count_nonzero(np.bincount(memberships[:, 0]) > 1)
    if n_split_people > 0:
        raise InputError(
            f"The sessions of {n_split_people} people are in different blocks. Give each person "
            "one block."
        )
