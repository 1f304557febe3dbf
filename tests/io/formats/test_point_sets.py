"""Surfaces, streamlines and tables as point sets: where they are read to, and how written."""

import gzip
import struct

import nibabel as nib
import numpy as np
import pytest
import trimesh
from nibabel.affines import apply_affine, from_matvec
from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage
from nibabel.streamlines import Tractogram
from scipy.spatial.transform import Rotation

from nipype_sd.errors import InputError
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io.formats.bundles import BundleFile
from nipype_sd.messages import collect_warnings
from nipype_sd.registration.volume.images import VoxelGrid

LIA = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
AXES = {
    "conformed": LIA,
    "oblique": Rotation.from_rotvec([0.3, -0.1, 0.2]).as_matrix() @ LIA,
    "RAS": np.eye(3),
    "sagittal": np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]),
}
FIXED = VoxelGrid((30, 40, 50), from_matvec(AXES["oblique"] * [1, 2, 3], [5, -60, 30]))
POINTS = icosphere(1).vertices * [20.0, 30, 15] + [4, -9, 2]
FACES = icosphere(1).sphere.faces


def read(path):
    with collect_warnings() as warnings:
        return BundleFile.read(path), " ".join(warnings)


def shifted(file, tmp_path):
    """The path of the file written again, with its points 1, 2 and 3 mm further on."""
    (tmp_path / "out").mkdir(exist_ok=True)
    return file.write(tmp_path / "out", file.bundle.points + np.array([1, 2, 3]), FIXED)


def scan(axes):
    """A scan's header, and the matrix from its surfaces to the scanner, by nibabel."""
    affine = from_matvec(axes * [0.8, 1, 1.5], [40, -70, 25])
    header = nib.MGHImage(np.zeros((20, 30, 10), "u1"), affine).header
    return header, header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())


def save_gifti(path, points, system=None, meta=None):
    arrays = [
        GiftiDataArray(points.astype("f4"), "pointset", coordsys=system, meta=meta),
        GiftiDataArray(FACES.astype("i4"), "triangle"),
    ]
    content = GiftiImage(darrays=arrays).to_bytes()
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


@pytest.mark.parametrize("axes", AXES)
def test_a_surface_reaches_the_scanner_by_its_whole_geometry(axes, tmp_path):
    header, matrix = scan(AXES[axes])
    stored = apply_affine(np.linalg.inv(matrix), POINTS)
    rows = [*header["Mdc"], header["Pxyz_c"]]
    info = {"head": [2, 0, 20], "valid": "1", "filename": "a.mgz", "volume": header["dims"][:3]}
    info |= {"voxelsize": header["delta"]} | {f"{a}ras": rows[i] for i, a in enumerate("xyzc")}
    nib.freesurfer.write_geometry(tmp_path / "lh.white", stored, FACES, volume_info=info)
    meta = {
        f"VolGeom{a}_{b}": str(rows[i][j])
        for i, a in enumerate("XYZC")
        for j, b in enumerate("RAS")
    }
    for path, guessed in (
        (tmp_path / "lh.white", False),
        (save_gifti(tmp_path / "a.gii.gz", stored, GiftiCoordSystem(0, 1, matrix), meta), False),
        (save_gifti(tmp_path / "b.gii", POINTS, GiftiCoordSystem(1, 0, matrix), meta), False),
        (save_gifti(tmp_path / "c.gii", stored, GiftiCoordSystem(0, 3), meta), True),
        (save_gifti(tmp_path / "d.gii", POINTS, GiftiCoordSystem(3, 3), meta), True),
        (save_gifti(tmp_path / "e.gii", POINTS, GiftiCoordSystem(0, 4, matrix)), True),
        (save_gifti(tmp_path / "f.gii", POINTS), False),
    ):
        file, warnings = read(path)
        assert np.allclose(file.bundle.points, POINTS, atol=1e-3), path
        assert (path.name in warnings) == guessed
        again, warnings = read(shifted(file, tmp_path))
        assert np.allclose(again.bundle.points - POINTS, [1, 2, 3], atol=1e-3)
        assert not warnings


def test_a_surface_is_written_with_the_fixed_images_geometry(tmp_path):
    header = nib.MGHImage(np.zeros(FIXED.shape, "u1"), FIXED.affine).header
    wanted = [FIXED.shape, header["delta"], *header["Mdc"], header["Pxyz_c"]]
    nib.freesurfer.write_geometry(tmp_path / "lh.white", POINTS, FACES)
    file, warnings = read(tmp_path / "lh.white")
    assert "taken as scanner coordinates" in warnings
    footer = shifted(file, tmp_path).read_bytes().rpartition(struct.pack(">3i", 2, 1, 20))[2]
    rows = [line.split("=")[1].split() for line in footer.decode().splitlines()[2:]]
    assert np.allclose(np.array(rows, float), wanted, atol=1e-4)
    file = read(save_gifti(tmp_path / "a.gii", POINTS))[0]
    points = nib.load(shifted(file, tmp_path)).darrays[0]
    assert points.coordsys.dataspace == 1
    rows = [[points.meta[f"VolGeom{a}_{b}"] for b in "RAS"] for a in "XYZC"]
    assert np.allclose(np.array(rows, float), wanted[2:], atol=1e-4)


def test_other_meshes_keep_their_format_and_are_a_guess(tmp_path):
    path = tmp_path / "a.obj"
    mesh = trimesh.Trimesh(POINTS, FACES, process=False)
    mesh.export(path)
    file, warnings = read(path)
    assert "taken as scanner RAS" in warnings
    written = trimesh.load_mesh(shifted(file, tmp_path), process=False)
    assert np.allclose(written.vertices - POINTS, [1, 2, 3], atol=1e-4)
    path.write_text("# 3D Slicer output. SPACE=LPS\n" + path.read_text())
    file, warnings = read(path)
    assert not warnings
    assert np.allclose(file.bundle.points, POINTS * [-1, -1, 1], atol=1e-4)
    mesh.export(tmp_path / "a.stl")
    with pytest.raises(InputError, match=r"the vertices' order\. Save it as PLY"):
        read(tmp_path / "a.stl")


LINES = [POINTS[:0], POINTS[:5], POINTS[:0], POINTS[:0], POINTS[5:6], POINTS[6:9], POINTS[:0]]


@pytest.mark.parametrize("kind", ["Float32LE", "Float32BE", "Float64LE"])
def test_empty_streamlines_keep_their_place_in_tck(kind, tmp_path):
    dtype = {"L": "<f", "B": ">f"}[kind[-2]] + str(int(kind[5:7]) // 8)
    head = f"mrtrix tracks\ndatatype: {kind}\ncount: 7\ntimestamp: 5\nfile: . 91\nEND\n"
    head = head.encode().ljust(91, b"\0")
    rows = np.vstack([*(np.vstack([line, [np.nan] * 3]) for line in LINES), [np.inf] * 3])
    (tmp_path / "a.tck").write_bytes(head + rows.astype(dtype).tobytes())
    file = read(tmp_path / "a.tck")[0]
    assert list(file.bundle.lengths) == [5, 1, 3]
    content = shifted(file, tmp_path).read_bytes()
    assert content.startswith(head)
    found = np.frombuffer(content, dtype, offset=91).reshape(-1, 3)
    assert np.allclose(found, rows + np.array([1, 2, 3]), atol=1e-4, equal_nan=True)
    (tmp_path / "a.tck").write_bytes(content[:-40])
    with pytest.raises(InputError, match=r"a\.tck: it is not a whole"):
        read(tmp_path / "a.tck")


def test_empty_streamlines_keep_their_place_and_their_weights_in_trk(tmp_path):
    data = {"weight": [[1.0], [3.0]]}, {"fa": [LINES[1][:, :1], LINES[5][:, :1]]}
    path = tmp_path / "a.trk"
    nib.streamlines.save(Tractogram([LINES[1], LINES[5]], *data, np.eye(4)), str(path))
    content = path.read_bytes()
    empty = struct.pack("<if", 0, 2)  # a streamline of no points, and of weight 2
    second = 1000 + 4 * (2 + 5 * 4)  # the byte at which the second streamline starts
    path.write_bytes(
        content[:988] + struct.pack("<i", 3) + content[992:second] + empty + content[second:]
    )
    written = nib.streamlines.load(str(shifted(read(path)[0], tmp_path)), lazy_load=True)
    assert np.allclose(written.affine, FIXED.affine, atol=1e-4)
    assert [len(line) for line in written.streamlines] == [5, 0, 3]
    assert np.allclose(list(written.streamlines)[2] - LINES[5], [1, 2, 3], atol=1e-3)
    assert np.ravel(list(written.tractogram.data_per_streamline["weight"])).tolist() == [1, 2, 3]
    assert np.allclose(list(written.tractogram.data_per_point["fa"])[2], LINES[5][:, :1])


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2 3\n4\t5  6e0\n",
        "x,y,z\n1.5 -2 3\n4 5 6\n",
        '"X (mm)","Y (mm)","Z (mm)"\r\n"1.5","-2","3"\r\n"4","5","6"\r\n',
        "z,x,y,\n3,1.5,-2,\n,,,\n6,4,5,\n",
        "# z y x\n3 -2 1.5\n6 5 4\n",
        "sep=;\nx;y;z\n1,5;\u22122;3\n4;5;6\n",
        "Electrodes\n\nname\tx\ty\tz\tsize\nA 1\t1.5\t-2\t3\tn/a\nA 2\t4\t5\t6\t\n",
        "Landmarks\nAC,1.5,-2,3\nPC,4,5,6\n",
        ",x,y,z\n0,1.5,-2,3\n1,4,5,6\n",
        "label,r,a,s\n7,1.5,-2,3\n8,4,5,6\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_they_are_saved(text, encoding, tmp_path):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    file, warnings = read(tmp_path / "a.csv")
    assert file.bundle.points.tolist() == [[1.5, -2, 3], [4, 5, 6]]
    assert not warnings
    assert read(shifted(file, tmp_path))[0].bundle.points.tolist() == [[2.5, 0, 6], [5, 7, 9]]


def test_a_tables_other_columns_are_kept(tmp_path):
    (tmp_path / "a.csv").write_text('name;z;y;x\n"a; b";3;2;1,5\n')
    written = shifted(read(tmp_path / "a.csv")[0], tmp_path).read_text()
    assert written == 'name;z;y;x\n"a; b";6,0000;4,0000;2,5000\n'


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x,y,z\n1,2,3\n4,,6\n", "line 3 has '' in place"),
        ("x,y,z\n1,2,3\n#N/A,5,6\n", "line 3 has '#N/A'"),
        ("x,y,z\n1,5,2,3\n", "line 2 has 4 cells"),
        ("1,5;2\n3,5;4\n", "line 1 is neither"),
        ("1,2,3,4\n", "line 1 is neither"),
        ("1,2.5,3.5,n/a\n2,4,5,6\n", "line 2 is neither"),
        ("i,j,k\n1,2,3\n", "line 1 is neither"),
        ("x;y;z\n1,5;2.5;3\n", "line 2 has a decimal point"),
        ("x,y,z\n", "no points"),
    ],
)
def test_a_table_in_doubt_is_refused_by_its_line(text, said, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=rf"a\.csv: .*{said}"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,x,y,z\n#1,1,2,3\nb,4,5,6\n", "left out as a title or a comment, in line 2"),
        ("1,2,3\nx,y,z\n4,5,6\n", "left out as a title or a comment, in line 1"),
        ("name,x,y,z\na,1,2,3\nTotal,1,2,3\n", "line 3 looks like a summary"),
        ("x,y,z,t\n1,2,3,0\n", "LPS"),
    ],
)
def test_no_row_is_dropped_or_guessed_in_silence(text, said, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert said in read(tmp_path / "a.csv")[1]
