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

TRIANGLE_STRIPS, LINES and VERTICES are laid out as POLYGONS are. A FIELD of other arrays may come
first, and METADATA may follow any array. Values at the points or cells come last, and are not read.
"""

from typing import NamedTuple

import numpy as np

from ...errors import DefectError
from ...geometry.arrays import Array
from .vtk_stream import VtkStream

_FILE_HEADER = b"# vtk DataFile Version 3.0\ncreated by nipype_sd\nBINARY\nDATASET POLYDATA\n"
_CELL_SECTIONS = ("vertices", "lines", "polygons", "triangle_strips", "cells")
_AFTER_THE_MESH = ("point_data", "cell_data", "")

# These are VTK's codes for the types of an unstructured grid's cells.
_POINT_AND_LINE_TYPES = (0, 1, 2, 3, 4)
_POLYGON_TYPES = (5, 7, 9)
_STRIP_TYPE = 6

_EXTRACT_SURFACE = "In ParaView, apply Extract Surface and Triangulate, and save the result."


class _Cells(NamedTuple):
    """Cells of any size: where each starts in the list of all their corners, and its size."""

    starts: Array
    sizes: Array
    corners: Array

    def select(self, is_wanted: Array) -> "_Cells":
        """Return some of the cells."""
        return _Cells(self.starts[is_wanted], self.sizes[is_wanted], self.corners)


def parse_vtk(content: bytes) -> tuple[Array, Array]:
    """Return a file's vertices, of shape (n_vertices, 3), and its triangles, (n_faces, 3).

    Strips and larger polygons are cut into triangles. Lines and single points are left out.
    """
    stream = _open_dataset(content)
    vertices = None
    cell_types = None
    cells_by_section = {}
    while (keyword := stream.read_word()) not in _AFTER_THE_MESH:
        if keyword == "field":
            stream.skip_field()
        elif keyword == "points":
            n_vertices = stream.read_count()
            vertices = stream.read_array(n_vertices, 3, stream.read_word()).reshape(-1, 3)
        elif keyword in _CELL_SECTIONS:
            cells_by_section[keyword] = _read_cells(stream)
        elif keyword == "cell_types":
            cell_types = stream.read_array(stream.read_count(), 1, "int")
        elif cells_by_section and not keyword[0].isdigit():
            break  # Some tools end with values or remarks that VTK would not write.
        else:
            raise ValueError(f"it has {keyword[:20]!r} where a section should start")

    if vertices is None:
        raise ValueError("it lacks POINTS")
    if "cells" in cells_by_section:
        cells_by_section = _sort_grid_cells(cells_by_section["cells"], cell_types)
    return vertices, _triangulate(cells_by_section)


def _open_dataset(content: bytes) -> VtkStream:
    """Return a stream that is past the file's header, and refuse a file that holds no mesh."""
    if b"<VTKFile" in content[:200]:
        raise DefectError(
            "it is in VTK's XML format, not the legacy one",
            "End its name in .vtp or .vtu, open it in ParaView, and save its surface as PLY.",
        )
    stream = VtkStream(content)
    if not stream.skip_word_if("dataset"):
        raise ValueError("it lacks DATASET")

    dataset = stream.read_word()
    if dataset in ("structured_points", "structured_grid", "rectilinear_grid"):
        raise DefectError(
            f"it holds an image or grid ({dataset.upper()}), not a surface",
            "Give a surface, such as ParaView's Contour makes of it.",
        )
    return stream


def _read_cells(stream: VtkStream) -> _Cells:
    """Read a section of cells, from just after its keyword."""
    count = stream.read_count()
    n_numbers = stream.read_count()
    if not stream.skip_word_if("offsets"):
        return _split_at_sizes(stream.read_array(n_numbers, 1, "int"), count)

    offsets = stream.read_array(count, 1, stream.read_word()).astype(np.int64)
    if not stream.skip_word_if("connectivity"):
        raise ValueError("it lacks CONNECTIVITY")
    corners = stream.read_array(n_numbers, 1, stream.read_word())

    sizes = np.diff(offsets)
    if count and (offsets[0] != 0 or offsets[-1] != n_numbers or (sizes < 0).any()):
        raise ValueError("its OFFSETS do not fit its CONNECTIVITY")
    return _Cells(offsets[:-1], sizes, corners)


def _split_at_sizes(numbers: Array, n_cells: int) -> _Cells:
    """Return the cells of a file before version 5, where each one's size precedes its corners."""
    if len(numbers) == 4 * n_cells and (numbers[::4] == 3).all():
        starts = np.arange(1, len(numbers), 4)  # All are triangles, which needs no loop.
        return _Cells(starts, numbers[starts - 1], numbers)

    size_positions = []
    position = 0
    while position < len(numbers) and numbers[position] >= 0:
        size_positions.append(position)
        position += int(numbers[position]) + 1
    if position != len(numbers) or len(size_positions) != n_cells:
        raise ValueError("its cells' sizes do not add up")
    return _Cells(np.array(size_positions) + 1, numbers[size_positions], numbers)


def _sort_grid_cells(cells: _Cells, cell_types: Array | None) -> dict[str, _Cells]:
    """Return an unstructured grid's cells under the sections that POLYDATA would have them in."""
    if cell_types is None and (cells.sizes == 3).all():
        return {"polygons": cells}
    if cell_types is None or len(cell_types) != len(cells.sizes):
        raise ValueError("it lacks the CELL_TYPES of its cells")

    is_polygon = np.isin(cell_types, _POLYGON_TYPES)
    is_strip = cell_types == _STRIP_TYPE
    is_other = ~(is_polygon | is_strip | np.isin(cell_types, _POINT_AND_LINE_TYPES))
    if is_other.any():
        raise DefectError(
            f"{is_other.sum()} of its cells are not triangles or polygons, but solids or others "
            f"(VTK's type {cell_types[is_other][0]})",
            _EXTRACT_SURFACE,
        )
    return {"polygons": cells.select(is_polygon), "triangle_strips": cells.select(is_strip)}


def _triangulate(cells_by_section: dict[str, _Cells]) -> Array:
    """Return the triangles of the polygons and then of the strips, or refuse a file with none."""
    triangles = []
    if "polygons" in cells_by_section:
        triangles.append(_cut_polygons(cells_by_section["polygons"]))
    if "triangle_strips" in cells_by_section:
        triangles.append(_cut_strips(cells_by_section["triangle_strips"]))
    if any(len(part) for part in triangles):
        return np.vstack(triangles)

    if "lines" in cells_by_section:
        raise DefectError(
            "it has lines, but no triangles",
            "Give a surface. As a bundle, convert streamlines to .tck with MRtrix's tckconvert.",
        )
    raise DefectError(
        "it has points, but no triangles",
        "If it was cut short, restore it. Otherwise give a surface.",
    )


def _list_triangles(cells: _Cells) -> tuple[Array, Array]:
    """Return where each triangle's cell starts, and which of that cell's triangles it is."""
    n_triangles = np.maximum(cells.sizes.astype(np.int64) - 2, 0)
    n_before = np.cumsum(n_triangles) - n_triangles
    rank_in_cell = np.arange(n_triangles.sum()) - np.repeat(n_before, n_triangles)
    return np.repeat(cells.starts, n_triangles), rank_in_cell


def _cut_polygons(polygons: _Cells) -> Array:
    """Return each polygon as a fan of triangles round its first corner."""
    start, rank = _list_triangles(polygons)
    return polygons.corners[np.column_stack([start, start + rank + 1, start + rank + 2])]


def _cut_strips(strips: _Cells) -> Array:
    """Return the triangles of strips, in which any three successive corners make one."""
    start, rank = _list_triangles(strips)
    triangles = strips.corners[(start + rank)[:, None] + np.arange(3)]

    is_backward = rank % 2 == 1
    triangles[is_backward] = triangles[is_backward][:, [1, 0, 2]]

    # A strip turns a corner by naming a vertex twice, which makes no triangle.
    repeats_vertex = (triangles == triangles[:, [1, 2, 0]]).any(axis=1)
    return triangles[~repeats_vertex]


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
