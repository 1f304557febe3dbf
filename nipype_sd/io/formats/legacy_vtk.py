"""Parse and format triangle meshes in VTK's legacy format, the ``.vtk`` files.

Each section is a line of text and then numbers, which are text too or else big-endian binary::

    # vtk DataFile Version 3.0
    a title
    ASCII or BINARY
    DATASET POLYDATA
    POINTS n_vertices float
    x y z ...
    POLYGONS n_cells n_numbers          or CELLS, in an unstructured grid
    3 i j k ...                         each cell's number of corners, and then its corners

From version 5 on, the cells' sizes are listed apart from their corners::

    POLYGONS n_cells+1 n_corners
    OFFSETS vtktypeint64
    0 3 6 ...
    CONNECTIVITY vtktypeint64
    i j k ...
"""

import re

import numpy as np

from ...geometry.arrays import Array

_LINE_END = rb"[ \t\r]*\n"
_POINTS_LINE = re.compile(rb"POINTS +(?P<n_vertices>\d+) +(?P<type>float|double)" + _LINE_END)
_CELLS_LINE = re.compile(rb"(?:POLYGONS|CELLS) +(?P<count>\d+) +(?P<n_numbers>\d+)" + _LINE_END)
_CONNECTIVITY_LINE = re.compile(rb"CONNECTIVITY +(?P<type>vtktypeint\d\d)" + _LINE_END)

_NUMPY_TYPE = {b"float": "f4", b"double": "f8", b"vtktypeint64": "i8", b"vtktypeint32": "i4"}
_FILE_HEADER = b"# vtk DataFile Version 3.0\ncreated by nipype_sd\nBINARY\nDATASET POLYDATA\n"
_NOT_TRIANGLES = "not all of its cells are triangles"


def parse_vtk(content: bytes) -> tuple[Array, Array]:
    """Return a file's vertices, of shape (n_vertices, 3), and its triangles, (n_faces, 3)."""
    third_line = content.split(b"\n", 3)[2]
    is_binary = third_line.strip().upper() == b"BINARY"

    points_line = _find_line(_POINTS_LINE, content, start=0)
    n_coordinates = 3 * int(points_line["n_vertices"])
    dtype = _NUMPY_TYPE[points_line["type"]]
    coordinates = _read_numbers(content, points_line.end(), n_coordinates, dtype, is_binary)

    search_start = points_line.end()
    if is_binary:
        search_start += coordinates.nbytes  # Binary numbers might happen to spell a keyword.
    faces = _parse_faces(content, search_start, is_binary)
    return coordinates.reshape(-1, 3), faces


def _parse_faces(content: bytes, start: int, is_binary: bool) -> Array:
    """Return the triangles of the first section of cells after the byte `start`."""
    cells_line = _find_line(_CELLS_LINE, content, start)
    n_numbers = int(cells_line["n_numbers"])

    is_version_5 = content.startswith(b"OFFSETS", cells_line.end())
    if is_version_5:
        corners_line = _find_line(_CONNECTIVITY_LINE, content, cells_line.end())
        n_cells = int(cells_line["count"]) - 1
        if n_numbers != 3 * n_cells:
            raise ValueError(_NOT_TRIANGLES)
        dtype = _NUMPY_TYPE[corners_line["type"]]
        corners = _read_numbers(content, corners_line.end(), n_numbers, dtype, is_binary)
        return corners.reshape(-1, 3)

    n_cells = int(cells_line["count"])
    if n_numbers != 4 * n_cells:
        raise ValueError(_NOT_TRIANGLES)
    sizes_and_corners = _read_numbers(content, cells_line.end(), n_numbers, "i4", is_binary)
    return sizes_and_corners.reshape(-1, 4)[:, 1:]


def _find_line(pattern: re.Pattern[bytes], content: bytes, start: int) -> re.Match[bytes]:
    """Return the line that opens a section, from the byte `start` on, or raise ValueError."""
    line = pattern.search(content, start)
    if line is None:
        raise ValueError("it lacks POINTS or POLYGONS; of strips, make triangles first")
    return line


def _read_numbers(content: bytes, start: int, n_numbers: int, dtype: str, is_binary: bool) -> Array:
    """Read numbers from the byte `start` on. Raises ValueError if there are too few."""
    if is_binary:
        return np.frombuffer(content, f">{dtype}", count=n_numbers, offset=start).astype(dtype)
    words = content[start:].split(None, n_numbers)[:n_numbers]
    return np.array(words, dtype).reshape(n_numbers)


def format_vtk(vertices: Array, faces: Array) -> bytes:
    """Return a binary file of version 3.0 of vertices (n_vertices, 3) and triangles."""
    sizes_and_corners = np.column_stack([np.full(len(faces), 3), faces])
    pieces = [
        _FILE_HEADER,
        b"POINTS %d float\n" % len(vertices),
        vertices.astype(">f4").tobytes(),
        b"\nPOLYGONS %d %d\n" % (len(faces), sizes_and_corners.size),
        sizes_and_corners.astype(">i4").tobytes(),
        b"\n",
    ]
    return b"".join(pieces)
