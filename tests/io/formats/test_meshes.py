"""Other tools' mesh files, written here as those tools write them."""

import struct

import numpy as np
import pytest

from nipype_sd.errors import InputError
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import read_labels, read_map, read_surface, write_sphere
from nipype_sd.io.hashes import file_hash

POINTS = np.vstack([[9, 9, 9], icosphere(1).vertices, [8, 8, 8]]).astype("f4")  # two are unused
FACES = icosphere(1).sphere.faces.astype(int) + 1
CELLS = np.column_stack([np.full(len(FACES), 3), FACES])
V, F = len(POINTS), len(FACES)
VTK = "# vtk DataFile Version 5.1\nPOLYGONS 1 2\n{}\nDATASET POLYDATA\n" + f"POINTS {V} float\n"
PLY = f"ply\nformat {{}} 1.0\nelement vertex {V}\n" + "".join(
    f"property float {x}\n" for x in "xyz"
)
PLY += f"element face {F}\nproperty list uchar int vertex_index\nend_header\n"


def rows(values, form="{} {} {}"):
    return "".join(form.format(*row) + "\n" for row in np.asarray(values).tolist())


FILES = {
    "a.ply": PLY.format("ascii") + rows(POINTS) + rows(FACES, "3 {} {} {}"),
    "b.PLY": PLY.format("binary_big_endian").encode()
    + POINTS.astype(">f4").tobytes()
    + b"".join(struct.pack(">B3i", *row) for row in CELLS),
    "a.off": f"OFF\r\n# made\r\n{V} {F} 0\r\n" + rows(POINTS) + rows(FACES, "3 {} {} {}"),
    "a.obj": "mtllib none.mtl\n"
    + rows(POINTS, "v {} {} {}")
    + "vt 0 0\nvt 1 1\nusemtl a\n"
    + rows(FACES[:9] + 1, "f {}/1 {}/2 {}/1")
    + "g b\nusemtl b\n"
    + rows(FACES[9:] + 1, "f {}/2 {}/2 {}/1"),
    "civet.obj": f"P 0.3 0.3 0.4 10 1 {V}\n{rows(POINTS)}\n{rows(POINTS)}\n{F}\n0 1 1 1 1\n"
    + " ".join(map(str, range(3, 3 * F + 1, 3)))
    + f"\n\n{rows(FACES)}",
    "a.vtk": VTK.format("ASCII")
    + rows(POINTS)
    + f"POLYGONS {F} {4 * F}\n"
    + rows(FACES, "3 {} {} {}"),
    "b.vtk": VTK.format("BINARY").encode()
    + POINTS.astype(">f4").tobytes()
    + f"\nPOLYGONS {F + 1} {3 * F}\nOFFSETS vtktypeint64\n".encode()
    + np.arange(0, 3 * F + 1, 3).astype(">i8").tobytes()
    + b"\nCONNECTIVITY vtktypeint64\n"
    + FACES.astype(">i8").tobytes(),
    "a.stl": bytes(80)
    + struct.pack("<i", F)
    + b"".join(bytes(12) + corners.astype("<f4").tobytes() + bytes(2) for corners in POINTS[FACES]),
}


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", FILES)
def test_a_mesh_keeps_its_order_and_a_cut_one_is_refused(tmp_path, name):
    vertices, faces = read_surface(written(tmp_path / name, FILES[name]))
    assert np.array_equal(vertices[faces], POINTS[FACES])
    assert len(vertices) == V - 2 if name.endswith("stl") else np.array_equal(vertices, POINTS)
    if name != "a.obj":  # which does not say how much it holds
        with pytest.raises(InputError, match=name):
            read_surface(written(tmp_path / name, FILES[name][:-200]))


@pytest.mark.parametrize("ending", ["ply", "obj", "off", "vtk"])
def test_what_is_written_reads_back(tmp_path, ending):
    vertices, faces = read_surface(write_sphere(tmp_path / f"a.{ending}", POINTS, FACES))
    assert np.allclose(vertices, POINTS, atol=1e-7)
    assert np.array_equal(faces, FACES)


def test_gifti_may_keep_its_data_in_another_file(tmp_path):
    array = (
        '<DataArray Intent="NIFTI_INTENT_{}" DataType="NIFTI_TYPE_{}32" Dimensionality="2" '
        'ArrayIndexingOrder="ColumnMajorOrder" Dim0="{}" Dim1="3" Encoding="ExternalFileBinary" '
        'Endian="LittleEndian" ExternalFileName="a.dat" ExternalFileOffset="{}"><Data/></DataArray>'
    )
    arrays = array.format("POINTSET", "FLOAT", V, 0) + array.format("TRIANGLE", "INT", F, 12 * V)
    path = written(
        tmp_path / "a.gii", f'<GIFTI Version="1.0" NumberOfDataArrays="2">{arrays}</GIFTI>'
    )
    with pytest.raises(InputError, match=r"a\.dat: is missing"):
        read_surface(path)
    data = written(tmp_path / "a.dat", POINTS.T.tobytes() + FACES.T.astype("<i4").tobytes())
    assert all(map(np.array_equal, read_surface(path), (POINTS, FACES)))
    before = file_hash(path)
    written(data, data.read_bytes()[:-8])
    assert file_hash(path) != before
    with pytest.raises(InputError, match="does not fit the file that holds its data"):
        read_surface(path)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.dfs", b"DFS_LE v2.0\0", "BrainSuite"),
        ("a.vtp", b"<VTKFile>", "Save it as PLY"),
        ("sig.nii.gz", b"\x1f\x8b", "mri_convert"),
        ("a.dscalar.nii", b"\x1c\2\0\0", "cifti-separate"),
        ("lh.white", b'<?xml version="1.0"?><GIFTI>', "End its name in .gii"),
        ("lh.values", b"0.25\n" * 99, "plain text"),
        ("lh.white", b"/annex/objects/MD5E-s1--0\n", "datalad get"),
    ],
)
def test_a_sound_file_that_is_not_read_is_not_called_damaged(tmp_path, name, content, said):
    for read in (read_surface, read_map, read_labels):
        with pytest.raises(InputError, match=said) as error:
            read(written(tmp_path / name, content))
        assert "damaged" not in str(error.value).replace(str(tmp_path), "")
