"""FreeSurfer's surface, curvature, annotation and label files.

They are parsed here because nibabel misreads annotations with black or unlisted colours, trusts
the counts in a header, and takes longer to import than a registration takes to run.
"""

import struct
from dataclasses import replace

import numpy as np

from ...geometry.arrays import Array, distinct_values
from ...labels.parcellation import UNKNOWN, Colour, Parcellation, Region, colour_for
from ...messages import abbreviate_list, warn
from ..limits import check_vertices
from .contents import Contents, Layer

_TRIANGLES, _CURVATURE = b"\xff\xff\xfe", b"\xff\xff\xff"
_MAKER, _COMMAND_TAG = b"created by nipype_sd", 3
_MOST_KEYS = 2**16  # FreeSurfer makes room for every index up to the highest


class _Cursor:
    """Big-endian values in turn, never past the end."""

    def __init__(self, content: bytes, position: int = 0) -> None:
        self._content, self._position = content, position

    def array(self, dtype: str, count: int) -> Array:
        end = self._position + count * np.dtype(dtype).itemsize
        if count < 0 or end > len(self._content):
            raise ValueError("it holds less than its header claims, so it is cut short or damaged")
        values = np.frombuffer(self._content, dtype, count, self._position)
        self._position = end
        return values.astype(values.dtype.newbyteorder("="))

    def integers(self, count: int) -> list[int]:
        return self.array(">i4", count).tolist()

    def text(self) -> str:
        raw = self.array("u1", *self.integers(1)).tobytes().split(b"\0")[0]
        raw = bytes(byte if byte >= 32 else 32 for byte in raw)  # XML cannot hold control codes
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")


def _body(content: bytes) -> int:
    start = content.index(b"\n") + 1
    return start + (content[start : start + 1] == b"\n")


def parse_surface(content: bytes) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3)."""
    if not content.startswith(_TRIANGLES) or b"\n" not in content:
        raise ValueError("it is not a FreeSurfer triangle surface")
    cursor = _Cursor(content, _body(content))
    vertices, faces = cursor.integers(2)
    check_vertices(vertices)
    points = cursor.array(">f4", 3 * vertices).reshape(-1, 3)
    return points, cursor.array(">i4", 3 * faces).reshape(-1, 3)


def footer(content: bytes) -> bytes:
    """What follows a surface's triangles: the scan's geometry, which FreeSurfer's tools use."""
    vertices, faces = parse_surface(content)
    return content[_body(content) + 8 + 4 * (vertices.size + faces.size) :]


def format_surface(vertices: Array, faces: Array) -> bytes:
    counts = struct.pack(">ii", len(vertices), len(faces))
    body = vertices.astype(">f4").tobytes() + faces.astype(">i4").tobytes()
    return _TRIANGLES + _MAKER + b"\n\n" + counts + body


def parse_maps(content: bytes) -> Array:
    """One value a vertex, shape (V, 1)."""
    if not content.startswith(_CURVATURE):
        raise ValueError("it is not a FreeSurfer per-vertex map")
    cursor = _Cursor(content, len(_CURVATURE))
    vertices, _, each = cursor.integers(3)
    check_vertices(vertices)
    if each != 1:
        raise ValueError(f"it has {each} values a vertex, not one")
    return cursor.array(">f4", vertices)[:, None]


def format_map(values: Array, faces: int = 0) -> bytes:
    return _CURVATURE + struct.pack(">iii", len(values), faces, 1) + values.astype(">f4").tobytes()


def stamp() -> bytes:
    """To follow a map, whose format has no place to say what made it. Readers stop before it."""
    return struct.pack(">iq", _COMMAND_TAG, len(_MAKER) + 1) + _MAKER + b"\0"


def is_surface(content: bytes) -> bool:
    return content.startswith(_TRIANGLES)


def parse(content: bytes, count: int | None = None) -> Contents:
    """A surface, a map or an annotation, whichever the content is."""
    if is_surface(content):
        points, faces = parse_surface(content)
        return Contents(points=Layer(points, "pointset"), faces=faces)
    if content.startswith(_CURVATURE):
        return Contents([Layer(parse_maps(content)[:, 0])])
    return Contents.of_labels(parse_labels(content))


def parse_vertex_list(text: str) -> Array:
    """The vertices of a ``.label`` file: a comment, a count, then a row for each."""
    rows = [row.split() for row in text.split("\n")[1:] if row.strip()]
    try:
        count, vertices = int(rows[0][0]), np.array([int(row[0]) for row in rows[1:]], np.int64)
    except (ValueError, IndexError, OverflowError) as error:
        raise ValueError("it is not a FreeSurfer label file") from error
    if count != len(vertices):
        raise ValueError(f"it claims {count} vertices but lists {len(vertices)}")
    return vertices


def _packed(colour: Colour) -> int:
    return colour[0] + (colour[1] << 8) + (colour[2] << 16)


def parse_labels(content: bytes) -> Parcellation:
    """An annotation. A vertex is known by its colour; one that is not in the table is unknown.

    Where regions share a colour, the first has its vertices, as in FreeSurfer.
    """
    cursor = _Cursor(content)
    (count,) = cursor.integers(1)
    vertex, colour = cursor.array(">i4", 2 * count).reshape(-1, 2).T
    check_vertices(count)
    if not count or vertex.min() < 0 or vertex.max() >= count:
        raise ValueError("it is not a FreeSurfer annotation")
    colours = np.zeros(count, np.int64)
    colours[vertex] = colour
    used, inverse = distinct_values(colours)
    owners: dict[int, Region] = {}
    regions, shared = [], []
    for key, name, rgb in _parse_colour_table(cursor):
        owner = owners.setdefault(_packed(rgb), (key, name, rgb))
        # FreeSurfer pads some tables with black entries, and black also means "no label".
        if owner[0] != key and any(rgb) and _packed(rgb) in used:
            shared.append(f"{name!r} as {owner[1]!r}")
        if name != _filler(key) or _packed(rgb) in used:
            regions.append((key, name, rgb))
    if shared:
        warn(
            "regions share colours, so any vertices are read under one name: "
            f"{abbreviate_list(shared, 3)}."
        )
    keys = np.array([owners[c][0] if c in owners else -1 for c in used.tolist()])
    labels = Parcellation.from_keys(keys[inverse], regions)
    if 0 in used:
        region = labels.index[np.argmax(colours == 0)]
        if not colours[labels.index == region].any():
            return replace(labels, blank=list(labels.table)[region])
    return labels


def _filler(key: int) -> str:
    return f"unused_{key}"


def _parse_colour_table(cursor: _Cursor) -> list[Region]:
    has_table, entries = cursor.integers(2)
    indexed = entries == -2  # the newer layout puts its version, negated, here
    if has_table != 1 or (entries <= 0 and not indexed):
        raise ValueError("it has no colour table to name its regions")
    if indexed:
        cursor.integers(1)
    cursor.text()
    regions = []
    for i in range(cursor.integers(1)[0] if indexed else entries):
        key, name = cursor.integers(1)[0] if indexed else i, cursor.text()
        if key < 0:
            raise ValueError("its colour table is damaged")
        red, green, blue, _ = (value & 255 for value in cursor.integers(4))
        regions.append((key, name, (red, green, blue)))
    return regions


def format_labels(labels: Parcellation) -> bytes:
    """An annotation. Black and repeated colours are changed slightly, so that each is its own.

    Gaps between keys are filled with unused entries, without which nibabel misnames regions.
    """

    def text(value: str) -> bytes:
        return struct.pack(">i", len(value.encode()) + 1) + value.encode() + b"\0"

    regions, names = labels.regions, list(labels.table)
    blank = names.index(labels.blank) if labels.blank in names else None
    listed = regions[:-1] if labels.blank == names[-1] == UNKNOWN and names[1:] else regions
    if not all(0 <= key < _MOST_KEYS for key, _, _ in regions):
        warn(f"an annotation's numbers are from 0 to {_MOST_KEYS - 1}, so regions are renumbered.")
        return format_labels(replace(labels, keys={}))
    gaps = sorted({*range(max(key for key, _, _ in listed))} - {key for key, _, _ in listed})
    entries, taken = {}, {0}
    for i, (key, name, colour) in enumerate(
        [*listed, *((k, _filler(k), colour_for(k)) for k in gaps)]
    ):
        packed = _packed(colour)
        while packed in taken and not (i == blank and not packed):
            packed = (packed + 1) % 2**24
        taken.add(packed)
        entries[key] = name, packed
    table = [
        struct.pack(">iii", 1, -2, len(entries)),
        text(_MAKER.decode()),
        struct.pack(">i", len(entries)),
    ]
    for key, (name, packed) in sorted(entries.items()):
        channels = struct.pack(">iiii", packed & 255, packed >> 8 & 255, packed >> 16, 0)
        table += [struct.pack(">i", key), text(name), channels]
    colours = np.array(
        [0 if i == blank else entries[key][1] for i, (key, _, _) in enumerate(regions)]
    )
    rows = np.column_stack([np.arange(len(labels.index)), colours[labels.index]])
    return struct.pack(">i", len(rows)) + rows.astype(">i4").tobytes() + b"".join(table)
