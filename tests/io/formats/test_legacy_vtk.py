"""Legacy VTK files, laid out as VTK 9 writes them."""

import numpy as np
import pytest

from nipype_sd.errors import InputError
from nipype_sd.io import read_surface

POINTS = np.array([[0, 0, 0], [10, 0, 0], [0, 10, 0], [10, 10, 32], [0, 20, 13]])
FACES = [[0, 1, 2], [2, 1, 3], [2, 3, 4]]
TYPES = {
    "float": "f4",
    "double": "f8",
    "unsigned_char": "u1",
    "short": "i2",
    "int": "i4",
    "unsigned_int": "u4",
    "long": "i8",
    "vtkIdType": "i4",
    "vtktypeint32": "i4",
    "vtktypeint64": "i8",
    "vtktypeuint64": "u8",
}
METADATA = (
    "METADATA\nCOMPONENT_NAMES\nPOLYGONS\n\nz\nINFORMATION 1\nNAME N LOCATION L\nDATA 2 0 1\n"
)

pytestmark = pytest.mark.parametrize("encoding", ["ASCII", "BINARY", "ASCII with CRLF"])


def read(tmp_path, encoding, *parts, dataset="POLYDATA"):
    """Read a file of lines, of bytes, and of arrays that are given with their NumPy type."""
    line_end = b"\r\n" if "CRLF" in encoding else b"\n"
    header = f"# vtk DataFile Version 5.1\nPOINTS 1 float\n{encoding.split()[0]}\nDATASET {dataset}"
    content = b""
    for part in (header, *parts):
        if isinstance(part, str):
            content += part.encode().replace(b"\n", line_end)
        elif isinstance(part, bytes):
            content += part
        elif encoding == "BINARY":
            content += np.array(part[0], ">" + part[1]).tobytes()
        else:
            content += " ".join(map(str, np.ravel(part[0]))).encode()
        content += line_end
    (tmp_path / "a.vtk").write_bytes(content)
    vertices, faces = read_surface(tmp_path / "a.vtk")
    assert np.array_equal(vertices, POINTS)
    return faces.tolist()


FLOAT_POINTS = ("POINTS 5 float", (POINTS, "f4"))


def test_numbers_may_have_any_type(tmp_path, encoding):
    for name, dtype in [*TYPES.items(), ("long", "i4")]:
        points = (f"POINTS 5 {name}", (POINTS, dtype))
        offsets = (f"POLYGONS 4 9\nOFFSETS {name}", ([0, 3, 6, 9], dtype))
        corners = (f"CONNECTIVITY {name}", (FACES, dtype))
        assert read(tmp_path, encoding, *points, *offsets, *corners) == FACES


def test_what_is_not_the_mesh_is_passed_over(tmp_path, encoding):
    strings = b"\xcfPOINTS 1 float\n\xc0" if encoding == "BINARY" else "POINTS%201\n"
    field = ("FIELD FieldData 2\nnames 1 2 string", strings, "POINTS 3 1 int", ([10] * 3, "i4"))
    lines = ("LINES 1 3", ([2, 0, 1], "i4"))
    polygons = ("POLYGONS 3 12", (np.c_[[3, 3, 3], FACES], "i4"))
    values = ("CELL_DATA 4\nFIELD FieldData 1\nPOLYGONS 1 4 int", ([1, 2, 3, 4], "i4"))
    parts = (*field, METADATA, *FLOAT_POINTS, METADATA, *lines, *polygons, *values)
    assert read(tmp_path, encoding, *parts) == FACES


def test_strips_and_polygons_become_triangles(tmp_path, encoding):
    strip = ("TRIANGLE_STRIPS 1 7", ([6, 0, 1, 2, 3, 4, 4], "i4"))
    assert read(tmp_path, encoding, *FLOAT_POINTS, *strip) == FACES

    cells = ("CELLS 3 12", ([4, 2, 0, 1, 3, 2, 0, 1, 3, 2, 3, 4], "i4"))
    types = ("CELL_TYPES 3", ([9, 3, 6], "i4"))
    faces = read(tmp_path, encoding, *FLOAT_POINTS, *cells, *types, dataset="UNSTRUCTURED_GRID")
    assert faces == [[2, 0, 1], [2, 1, 3], [2, 3, 4]]


def test_a_sound_file_that_is_no_surface_is_not_called_damaged(tmp_path, encoding):
    tetrahedron = ("CELLS 1 5", ([4, 0, 1, 2, 3], "i4"), "CELL_TYPES 1", ([10], "i4"))
    for dataset, parts, said in (
        ("POLYDATA", ("LINES 1 4", ([3, 0, 1, 2], "i4")), "has lines, but no triangles"),
        ("UNSTRUCTURED_GRID", tetrahedron, "solids.*Extract Surface"),
        ("STRUCTURED_POINTS", (), "an image"),
    ):
        with pytest.raises(InputError, match=said) as error:
            read(tmp_path, encoding, *FLOAT_POINTS, *parts, dataset=dataset)
        assert "backup" not in str(error.value)


def test_a_file_that_is_cut_short_is_refused(tmp_path, encoding):
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, encoding, *FLOAT_POINTS, "POLYGONS 3 12", ([3, 0, 1, 2], "i4"))
