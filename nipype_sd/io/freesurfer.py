"""FreeSurfer's surface, curvature, annotation and label files.

They are parsed here because nibabel misreads annotations with black or unlisted colours, trusts
the counts in a header, and takes longer to import than a registration takes to run.
"""

import struct

import numpy as np

from ..geometry.arrays import Array
from ..labels.parcellation import Colour, Parcellation
from .limits import check_vertices

_TRIANGLES, _CURVATURE = b"\xff\xff\xfe", b"\xff\xff\xff"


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
    return _TRIANGLES + b"created by nipype_sd\n\n" + counts + body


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


def format_map(values: Array) -> bytes:
    return _CURVATURE + struct.pack(">iii", len(values), 0, 1) + values.astype(">f4").tobytes()


def kind(content: bytes) -> str:
    """What the file holds: a surface, maps or labels."""
    return {_TRIANGLES: "surface", _CURVATURE: "maps"}.get(content[:3], "labels")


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
    """An annotation. A vertex is known by its colour; one that is not in the table is unknown."""
    cursor = _Cursor(content)
    (count,) = cursor.integers(1)
    vertex, colour = cursor.array(">i4", 2 * count).reshape(-1, 2).T
    check_vertices(count)
    if not count or vertex.min() < 0 or vertex.max() >= count:
        raise ValueError("it is not a FreeSurfer annotation")
    keys = np.full(count, -1)
    keys[vertex] = colour
    regions = _parse_colour_table(cursor)
    owners: dict[int, str] = {}
    for key, name, _ in regions:
        # FreeSurfer pads some tables with black entries, and black also means "no label".
        if key and owners.setdefault(key, name) != name and key in keys:
            raise ValueError(
                f"regions {owners[key]!r} and {name!r} share a colour, so cannot be told apart"
            )
    return Parcellation.from_keys(keys, regions)


def _parse_colour_table(cursor: _Cursor) -> list[tuple[int, str, Colour]]:
    has_table, entries = cursor.integers(2)
    indexed = entries == -2  # the newer layout puts its version, negated, here
    if has_table != 1 or (entries <= 0 and not indexed):
        raise ValueError("it has no colour table to name its regions")
    if indexed:
        cursor.integers(1)
    cursor.text()
    regions = []
    for _ in range(cursor.integers(1)[0] if indexed else entries):
        if indexed:
            cursor.integers(1)
        name = cursor.text()
        red, green, blue, _ = (value & 255 for value in cursor.integers(4))
        regions.append((_packed((red, green, blue)), name, (red, green, blue)))
    return regions


def format_labels(labels: Parcellation) -> bytes:
    """An annotation. Black and repeated colours are changed slightly, so that each is its own."""

    def text(value: str) -> bytes:
        return struct.pack(">i", len(value.encode()) + 1) + value.encode() + b"\0"

    keys: list[int] = []
    table = struct.pack(">iii", 1, -2, len(labels.table)) + text("none")
    table += struct.pack(">i", len(labels.table))
    for i, (name, colour) in enumerate(labels.table.items()):
        key = _packed(colour)
        while key == 0 or key in keys:
            key = (key + 1) % 2**24
        keys.append(key)
        table += struct.pack(">i", i) + text(name)
        table += struct.pack(">iiii", key & 255, key >> 8 & 255, key >> 16, 0)
    rows = np.column_stack([np.arange(len(labels.index)), np.array(keys)[labels.index]])
    return struct.pack(">i", len(rows)) + rows.astype(">i4").tobytes() + table
