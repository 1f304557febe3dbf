"""Parse and format FreeSurfer's surfaces, per-vertex maps and ``.label`` files.

They are parsed here because nibabel trusts the counts in a header, and takes longer to import than
a registration takes to run. Binary numbers are big-endian, and have 32 bits.

A surface, such as ``lh.white``::

    FF FF FE                  the magic number
    text, one or two LFs      who made it
    n_vertices, n_faces       integers
    x, y, z                   floats, for each vertex
    three vertex indices      integers, for each triangle
    footer                    optional tags, such as the scan's geometry

A map in the "curv" format, such as ``lh.thickness``::

    FF FF FF                                   the magic number
    n_vertices, n_faces, n_values_per_vertex   integers; the last is 1
    value                                      a float, for each vertex

A ``.label`` file, which is text that lists the vertices of one region::

    #!ascii label ...         a comment
    n_listed
    vertex x y z value        a line for each listed vertex

Annotations have a module of their own.
"""

import struct

import numpy as np

from ...errors import DefectError
from ...geometry.arrays import Array
from ...labels.parcellation import Parcellation
from ..limits import check_vertices
from .annotation import format_annotation, parse_annotation
from .contents import POINTSET, FileContents, Layer
from .freesurfer_binary import CREATOR, BigEndianReader, pack_integers

_SURFACE_MAGIC = b"\xff\xff\xfe"
_MAP_MAGIC = b"\xff\xff\xff"
_BYTES_PER_NUMBER = 4
_MAX_COMMENT_BYTES = 198  # FreeSurfer reads the line, with its end, into 200 bytes
_COMMAND_LINE_TAG = 3  # FreeSurfer's tag for the command that made a file


def is_surface(content: bytes) -> bool:
    """Return whether the content starts as a FreeSurfer triangle surface does."""
    return content.startswith(_SURFACE_MAGIC)


def is_map(content: bytes) -> bool:
    """Return whether the content starts as a FreeSurfer per-vertex map does."""
    return content.startswith(_MAP_MAGIC)


def parse(content: bytes, n_vertices: int | None = None) -> FileContents:
    """Parse a surface, a map or an annotation, whichever the content is.

    `n_vertices` is not needed. It is there because every format's ``parse`` takes it.
    """
    if is_surface(content):
        vertices, faces = parse_surface(content)
        return FileContents(points=Layer(vertices, POINTSET), faces=faces)
    if is_map(content):
        return FileContents([Layer(parse_map(content))])
    return FileContents.of_labels(parse_annotation(content))  # an annotation has no magic number


def parse_surface(content: bytes) -> tuple[Array, Array]:
    """Return a surface's vertices, of shape (n_vertices, 3), and its triangles, (n_faces, 3)."""
    if is_map(content):
        raise DefectError(
            "it is not a FreeSurfer triangle surface, but a per-vertex map",
            "Give a surface, such as lh.white or lh.sphere.",
        )
    if not is_surface(content) or b"\n" not in content:
        raise ValueError("it is not a FreeSurfer triangle surface")

    reader = BigEndianReader(content, _find_end_of_comment(content))
    n_vertices, n_faces = reader.read_integers(2)
    check_vertices(n_vertices)
    vertices = reader.read_array(">f4", 3 * n_vertices).reshape(-1, 3)
    faces = reader.read_array(">i4", 3 * n_faces).reshape(-1, 3)
    return vertices, faces


def _find_end_of_comment(content: bytes) -> int:
    """Return the position after a surface's comment, which ends in one line feed or two."""
    position = content.index(b"\n") + 1
    if content.startswith(b"\n", position):
        position += 1
    return position


def format_footer(content: bytes) -> bytes:
    """Return what follows a surface's triangles: the scan's geometry, for FreeSurfer's tools."""
    vertices, faces = parse_surface(content)
    n_numbers = 2 + vertices.size + faces.size  # the two counts come first
    footer_start = _find_end_of_comment(content) + _BYTES_PER_NUMBER * n_numbers
    return content[footer_start:]


def read_surface_record(content: bytes) -> bytes:
    """Return the record that `format_surface` put after our name, or nothing for other files."""
    start = _SURFACE_MAGIC + f"{CREATOR} ".encode()
    if not content.startswith(start):
        return b""
    return content[len(start) : content.index(b"\n")]


def format_surface(vertices: Array, faces: Array, record: str = "") -> bytes:
    """Return a surface file, without a footer, of vertices (n_vertices, 3) and triangles.

    `record` is a line of text to keep in the header. It is left out if FreeSurfer could not read
    so long a line.
    """
    comment = f"{CREATOR} {record}".strip().encode()
    if len(comment) > _MAX_COMMENT_BYTES:
        comment = CREATOR.encode()
    header = _SURFACE_MAGIC + comment + b"\n\n" + pack_integers(len(vertices), len(faces))
    return header + vertices.astype(">f4").tobytes() + faces.astype(">i4").tobytes()


def parse_map(content: bytes) -> Array:
    """Return the values of a file in the curv format, of shape (n_vertices,)."""
    if is_surface(content):
        raise DefectError(
            "it is not a FreeSurfer per-vertex map, but a surface", "Give a map, such as lh.sulc."
        )
    if not is_map(content):
        raise ValueError("it is not a FreeSurfer per-vertex map")

    reader = BigEndianReader(content, len(_MAP_MAGIC))
    n_vertices, _n_faces, n_values_per_vertex = reader.read_integers(3)
    check_vertices(n_vertices)
    if n_values_per_vertex != 1:
        raise ValueError(f"it has {n_values_per_vertex} values a vertex, not one")
    return reader.read_array(">f4", n_vertices)


def format_map(values: Array, faces: int = 0) -> bytes:
    """Return a file in the curv format. `faces` is the number of triangles, for its header."""
    n_values_per_vertex = 1
    header = _MAP_MAGIC + pack_integers(len(values), faces, n_values_per_vertex)
    return header + values.astype(">f4").tobytes()


def format_creator_tag() -> bytes:
    """Return a tag that says that we made a file, to be put after a map.

    The curv format has no place for this, but its readers stop before they reach it.
    """
    text = CREATOR.encode() + b"\0"
    tag_and_length = struct.pack(">iq", _COMMAND_LINE_TAG, len(text))  # the length has 64 bits
    return tag_and_length + text


def format_labels(labels: Parcellation) -> bytes:
    """Return a parcellation in FreeSurfer's format for one, the annotation."""
    return format_annotation(labels)


def parse_vertex_list(text: str) -> Array:
    """Return the vertex indices that a ``.label`` file lists, of shape (n_listed,)."""
    lines_after_comment = text.split("\n")[1:]
    first_words = [line.split()[0] for line in lines_after_comment if line.strip()]
    try:
        n_claimed = int(first_words[0])
        indices = np.array([int(word) for word in first_words[1:]], np.int64)
    except (ValueError, IndexError, OverflowError) as error:
        raise ValueError("it is not a FreeSurfer label file") from error

    if n_claimed != len(indices):
        raise ValueError(f"it claims {n_claimed} vertices but lists {len(indices)}")
    return indices
