"""Parse and format FreeSurfer's annotations, the ``.annot`` files that hold a parcellation.

They are parsed here because nibabel misreads those with black or unlisted colours.

An annotation knows a vertex's region only by its *packed colour*, which is
``red + 256 * green + 65536 * blue``. Black, which is 0, also means that a vertex has no label. The
region of such vertices is called the *blank* one.

Numbers are big-endian 32-bit integers, and a string is its length and then its bytes::

    n_vertices
    vertex index, packed colour              for each vertex
    1                                        says that a colour table follows

The table has one of two layouts. In the old one, a region's key is its position::

    n_entries, the table's file name
    name, red, green, blue, transparency     for each entry

In the new one, which we write, each entry has its key::

    -2                                       the layout's version, negated
    n_slots, the table's file name, n_entries
    key, name, red, green, blue, transparency     for each entry
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array, distinct_values
from ...labels.parcellation import NO_LABEL, UNKNOWN, Colour, Parcellation, Region, make_up_colour
from ...messages import abbreviate_list, warn
from ..limits import check_vertices
from .freesurfer_binary import CREATOR, BigEndianReader, pack_integers, pack_string

_HAS_COLOUR_TABLE = 1
_NEW_LAYOUT = -2
_BLACK = 0
_N_COLOURS = 2**24
_OPAQUE = 0  # a transparency
_UNLISTED_KEY = 2**31  # no entry of a table has this key, which does not fit in its integers
_KEY_LIMIT = 2**16  # FreeSurfer makes room for every key up to the highest, so ours stay below this


class _ColourEntry(NamedTuple):
    """One entry of an annotation's colour table."""

    key: int
    name: str
    packed_colour: int


def _pack_colour(colour: Colour) -> int:
    """Return red, green and blue as the one number that an annotation stores for a vertex."""
    red, green, blue = colour
    return red + (green << 8) + (blue << 16)


def _unpack_colour(packed_colour: int) -> Colour:
    """Return the red, green and blue of a packed colour."""
    red = packed_colour & 255
    green = (packed_colour >> 8) & 255
    blue = packed_colour >> 16
    return red, green, blue


def _name_filler(key: int) -> str:
    """Return the name of a *filler*: an entry that we write only to fill a gap between keys."""
    return f"unused_{key}"


def parse_annotation(content: bytes) -> Parcellation:
    """Return an annotation's parcellation.

    A vertex whose colour is not in the table is unknown. Where regions share a colour, the first
    has all their vertices, as in FreeSurfer, and there is a warning.
    """
    reader = BigEndianReader(content)
    vertex_colours = _read_vertex_colours(reader)
    entries = _read_colour_table(reader)

    distinct_colours, index_among_distinct = distinct_values(vertex_colours)
    used_colours: set[int] = set(distinct_colours.tolist())

    first_entry_of_colour: dict[int, _ColourEntry] = {}
    for entry in entries:
        first_entry_of_colour.setdefault(entry.packed_colour, entry)
    _warn_of_shared_colours(entries, first_entry_of_colour, used_colours)

    # Each distinct colour is looked up once, and its key is then spread to its vertices.
    key_of_colour = {colour: entry.key for colour, entry in first_entry_of_colour.items()}
    distinct_keys = [key_of_colour.get(colour, _UNLISTED_KEY) for colour in distinct_colours]
    vertex_keys = np.array(distinct_keys)[index_among_distinct]

    labels = Parcellation.from_keys(vertex_keys, _list_regions(entries, used_colours))
    if _BLACK in used_colours:
        return _mark_blank_region(labels, vertex_colours)
    return labels


def _read_vertex_colours(reader: BigEndianReader) -> Array:
    """Read the packed colour of each vertex, of shape (n_vertices,). One not listed is black."""
    n_vertices = reader.read_integer()
    rows = reader.read_array(">i4", 2 * n_vertices).reshape(-1, 2)
    check_vertices(n_vertices)

    vertex_indices = rows[:, 0]
    if not n_vertices or vertex_indices.min() < 0 or vertex_indices.max() >= n_vertices:
        raise ValueError("it is not a FreeSurfer annotation")

    vertex_colours = np.zeros(n_vertices, np.int64)
    vertex_colours[vertex_indices] = rows[:, 1]
    return vertex_colours


def _read_colour_table(reader: BigEndianReader) -> list[_ColourEntry]:
    """Read the colour table, in its old or its new layout."""
    table_flag, n_entries_or_version = reader.read_integers(2)
    is_new_layout = n_entries_or_version == _NEW_LAYOUT
    is_old_layout = n_entries_or_version > 0
    if table_flag != _HAS_COLOUR_TABLE or not (is_new_layout or is_old_layout):
        raise ValueError("it has no colour table to name its regions")

    if is_new_layout:
        _n_slots = reader.read_integer()
        _file_name = reader.read_string()
        n_entries = reader.read_integer()
    else:
        _file_name = reader.read_string()
        n_entries = n_entries_or_version

    entries = []
    for position in range(n_entries):
        key = reader.read_integer() if is_new_layout else position
        name = reader.read_string()
        if key < 0:
            raise ValueError("its colour table is damaged")
        red, green, blue, _transparency = (value & 255 for value in reader.read_integers(4))
        entries.append(_ColourEntry(key, name, _pack_colour((red, green, blue))))
    return entries


def _warn_of_shared_colours(
    entries: list[_ColourEntry],
    first_entry_of_colour: dict[int, _ColourEntry],
    used_colours: set[int],
) -> None:
    """Warn of the regions whose vertices go to an earlier region of the same colour."""
    confusions = []
    for entry in entries:
        # FreeSurfer pads some tables with black entries, and black also means "no label".
        if entry.packed_colour == _BLACK or entry.packed_colour not in used_colours:
            continue
        first_entry = first_entry_of_colour[entry.packed_colour]
        if first_entry.key != entry.key:
            confusions.append(f"{entry.name!r} as {first_entry.name!r}")

    if confusions:
        warn(
            "regions share colours, so any vertices are read under one name: "
            f"{abbreviate_list(confusions, 3)}."
        )


def read_colour_table(reader: BigEndianReader) -> list[Region]:
    """Read a colour table with the flag before it, as an annotation or an MGH file has one."""
    entries = _read_colour_table(reader)
    return [(key, name, _unpack_colour(packed_colour)) for key, name, packed_colour in entries]


def _list_regions(entries: list[_ColourEntry], used_colours: set[int]) -> list[Region]:
    """Return the table's entries as regions, without the fillers that no vertex uses."""
    regions = []
    for entry in entries:
        is_filler = entry.name == _name_filler(entry.key)
        if not is_filler or entry.packed_colour in used_colours:
            regions.append((entry.key, entry.name, _unpack_colour(entry.packed_colour)))
    return regions


def _mark_blank_region(labels: Parcellation, vertex_colours: Array) -> Parcellation:
    """Mark the region of the black vertices as blank, unless it has coloured vertices too."""
    first_black_vertex = np.argmax(vertex_colours == _BLACK)
    region_index = labels.index[first_black_vertex]
    colours_in_region = vertex_colours[labels.index == region_index]
    if (colours_in_region != _BLACK).any():
        return labels
    return replace(labels, blank=list(labels.table)[region_index])


def format_annotation(labels: Parcellation) -> bytes:
    """Return a parcellation as an annotation.

    Black and repeated colours are changed slightly, so that each region has its own. Gaps between
    keys are filled with unused entries, without which nibabel misnames regions. Vertices that have
    no label are black, and get no entry.
    """
    if not labels.regions:  # A colour table may not be empty.
        return format_annotation(replace(labels, keys={}))

    keys = list(labels.numbering.values())
    if not all(key == NO_LABEL or 0 <= key < _KEY_LIMIT for key in keys):
        warn(f"an annotation's numbers are from 0 to {_KEY_LIMIT - 1}, so regions are renumbered.")
        return format_annotation(_number_from_zero(labels))

    blank_key = None if labels.blank is None else labels.numbering.get(labels.blank)
    regions = _fill_gaps_between_keys(_choose_table_regions(labels))
    entries = _make_colours_distinct(regions, blank_key)

    colour_of_key = {entry.key: entry.packed_colour for entry in entries}
    colour_of_key[NO_LABEL] = _BLACK
    if blank_key is not None:
        colour_of_key[blank_key] = _BLACK
    region_colours = np.array([colour_of_key[key] for key in keys])

    n_vertices = len(labels.index)
    rows = np.column_stack([np.arange(n_vertices), region_colours[labels.index]])
    return pack_integers(n_vertices) + rows.astype(">i4").tobytes() + _format_colour_table(entries)


def _number_from_zero(labels: Parcellation) -> Parcellation:
    """Return the labels with keys that count up from 0. What has no label keeps its key."""
    keys = labels.numbering
    listed_names = [name for name, key in keys.items() if key != NO_LABEL]
    for new_key, name in enumerate(listed_names):
        keys[name] = new_key
    return replace(labels, keys=keys)


def _choose_table_regions(labels: Parcellation) -> list[Region]:
    """Return the regions that the colour table should list.

    Reading adds a last region, "unknown", for black vertices that the table does not list. That one
    is left out again, unless it is the only one.
    """
    regions = labels.regions
    last_key, _, _ = regions[-1]
    ends_in_blank_unknown = labels.blank == UNKNOWN and labels.numbering.get(UNKNOWN) == last_key
    if ends_in_blank_unknown and len(regions) > 1:
        return regions[:-1]
    return regions


def _fill_gaps_between_keys(regions: list[Region]) -> list[Region]:
    """Return the regions, and after them a filler for each free key below their highest."""
    keys = {key for key, _, _ in regions}
    free_keys = [key for key in range(max(keys)) if key not in keys]
    fillers = [(key, _name_filler(key), make_up_colour(key)) for key in free_keys]
    return regions + fillers


def _make_colours_distinct(regions: list[Region], blank_key: int | None) -> list[_ColourEntry]:
    """Return an entry for each region, with the first free packed colour from its own onwards.

    Only the blank region may be black.
    """
    entries = []
    taken_colours = {_BLACK}
    for key, name, colour in regions:
        packed_colour = _pack_colour(colour)
        while packed_colour in taken_colours:
            if packed_colour == _BLACK and key == blank_key:
                break
            packed_colour = (packed_colour + 1) % _N_COLOURS
        taken_colours.add(packed_colour)
        entries.append(_ColourEntry(key, name, packed_colour))
    return entries


def _format_colour_table(entries: list[_ColourEntry]) -> bytes:
    """Return a colour table in the new layout, in the order of the keys, which have no gaps."""
    n_entries = len(entries)
    pieces = [
        pack_integers(_HAS_COLOUR_TABLE, _NEW_LAYOUT, n_entries),
        pack_string(CREATOR),  # in place of the table's file name
        pack_integers(n_entries),
    ]
    for entry in sorted(entries, key=lambda entry: entry.key):
        red, green, blue = _unpack_colour(entry.packed_colour)
        pieces.append(pack_integers(entry.key))
        pieces.append(pack_string(entry.name))
        pieces.append(pack_integers(red, green, blue, _OPAQUE))
    return b"".join(pieces)
