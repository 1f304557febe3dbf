import struct

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_sd.errors import InputError
from nipype_sd.io import read_labels, read_map, read_surface, write_labels, write_sphere
from nipype_sd.io.atomic import write_bytes, write_pieces
from nipype_sd.io.formats.annotation import parse_annotation
from nipype_sd.io.formats.tables import write_table
from nipype_sd.io.subject import read_sphere
from nipype_sd.labels import Parcellation

from helpers import BIDS, FREESURFER, folded, load_sphere, mm

SUBJECT = FREESURFER / "sub-01"
ANAT = BIDS / "derivatives/surfaces/sub-01/anat"
FILES = [
    (read_surface, SUBJECT / "surf/lh.white"),
    (read_map, SUBJECT / "surf/lh.sulc"),
    (read_labels, SUBJECT / "label/lh.regions.annot"),
    (read_surface, ANAT / "sub-01_hemi-L_white.surf.gii"),
    (read_map, ANAT / "sub-01_hemi-L_sulc.shape.gii"),
    (read_labels, ANAT / "sub-01_hemi-L_seg-regions_dseg.label.gii"),
]


def test_what_nibabel_writes_is_read(tmp_path):
    vertices, faces = load_sphere(SUBJECT / "surf/lh.sphere")
    nib.freesurfer.write_geometry(tmp_path / "surface", vertices, faces)
    nib.freesurfer.write_morph_data(tmp_path / "map", vertices[:, 0])
    colours = np.array([[9, 8, 7, 0], [1, 2, 3, 0]])
    nib.freesurfer.write_annot(tmp_path / "annot", np.array([1, 0, -1]), colours, ["z", "a"])
    assert all(map(np.array_equal, read_surface(tmp_path / "surface"), (vertices, faces)))
    assert np.array_equal(read_map(tmp_path / "map"), vertices[:, 0])
    labels = read_labels(tmp_path / "annot")
    assert list(labels.names) == ["a", "z", "unknown"]
    assert labels.table["z"] == (9, 8, 7)


@pytest.mark.parametrize("name", ["lh.sphere.reg", "sphere.surf.gii"])
def test_nibabel_reads_our_spheres(tmp_path, name):
    mesh = read_surface(SUBJECT / "surf/lh.sphere")
    assert all(map(np.array_equal, load_sphere(write_sphere(tmp_path / name, *mesh, "R")), mesh))


def test_gifti_is_marked_as_workbench_needs(tmp_path):
    mesh = read_surface(SUBJECT / "surf/lh.sphere")
    points, faces = nib.load(write_sphere(tmp_path / "a.surf.gii", *mesh, "R")).darrays
    assert dict(points.meta) == {
        "AnatomicalStructurePrimary": "CortexRight",
        "GeometricType": "Spherical",
    }
    assert (points.data.dtype, faces.data.dtype) == (np.float32, np.int32)
    labels = nib.load(write_labels(tmp_path / "a.label.gii", read_labels(FILES[2][1]), "L"))
    assert labels.meta["AnatomicalStructurePrimary"] == "CortexLeft"
    assert labels.darrays[0].data.dtype == np.int32


@pytest.mark.parametrize("name", ["a.annot", "a.label.gii"])
def test_awkward_names_and_colours_survive(tmp_path, name):
    table = {"black": (0, 0, 0), "<b>&'é": (5, 5, 5), "same colour": (5, 5, 5)}
    labels = Parcellation(np.array([2, 0, 1, 1]), table)
    assert list(read_labels(write_labels(tmp_path / name, labels)).names) == list(labels.names)


def old_annotation(colours, regions):
    content = struct.pack(f">{1 + 2 * len(colours)}i", len(colours), *sum(enumerate(colours), ()))
    content += struct.pack(">iii", 1, len(regions), 1) + b"\0"
    for name, red in regions:
        content += struct.pack(">i", 2) + name + b"\0" + struct.pack(">iiii", red, 0, 0, 0)
    return content


def test_black_and_unlisted_colours_in_an_old_annotation():
    labels = parse_annotation(old_annotation([0, 7, 99], [(b"a", 0), (b"b", 7)]))
    assert list(labels.names) == ["a", "b", "unknown"]


def test_regions_that_share_a_colour_are_read_as_the_first_with_a_warning(tmp_path, caplog):
    (tmp_path / "a").write_bytes(old_annotation([7, 7], [(b"a", 7), (b"b", 7)]))
    labels = read_labels(tmp_path / "a")
    assert (list(labels.names), list(labels.table)) == (["a", "a"], ["a", "b"])
    assert f"warning: {tmp_path / 'a'}: regions share colours" in caplog.text
    assert "'b' as 'a'" in caplog.text


@pytest.mark.parametrize(("reader", "path"), FILES)
@given(share=st.floats(0, 0.99))
def test_a_file_cut_short_is_named(tmp_path_factory, reader, path, share):
    cut = tmp_path_factory.getbasetemp() / path.name
    cut.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=path.name):
        reader(cut)


@pytest.mark.parametrize("reader", [read_surface, read_map, read_labels])
def test_a_file_of_another_kind_is_named(reader):
    for other, path in FILES:
        if other is not reader and (reader, path) != (read_map, FILES[5][1]):
            with pytest.raises(InputError, match=path.name):
                reader(path)


def test_an_off_centre_inside_out_sphere_is_put_right(tmp_path):
    vertices, faces = read_surface(SUBJECT / "surf/lh.sphere")
    sphere = read_sphere(write_sphere(tmp_path / "a", vertices / 100 + [3, 0, 1], faces[:, ::-1]))
    assert mm(sphere.vertices, vertices).max() < 1e-3
    assert folded(sphere.vertices, sphere.faces) == 0


def test_a_white_surface_is_not_taken_for_a_sphere():
    with pytest.raises(InputError, match=r"lh\.white: it is not a sphere"):
        read_sphere(SUBJECT / "surf/lh.white")


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    path = write_bytes(tmp_path / "result", b"old")

    def fill_the_disk():
        yield b"ne"
        raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match=r"result: cannot be written \(No space"):
        write_pieces(path, fill_the_disk())
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("result", b"old")]


def test_names_stay_text_in_a_table(tmp_path):
    rows = [{"structure": 'a\t"b"', "dice": 0.5}, {"structure": "=1+1", "dice": float("nan")}]
    table = pd.read_csv(write_table(tmp_path / "t.tsv", ["structure", "dice"], rows)[0], sep="\t")
    assert list(table.structure) == ['a\t"b"', "'=1+1"]
    assert list(table.dice.isna()) == [False, True]
