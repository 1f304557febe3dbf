"""Files that are named in no tool's way are known, or else get a warning."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import write_maps, write_sphere
from nipype_sd.io.cortex import has_blank_wall
from nipype_sd.io.descriptions.agreement import check_same_axes, check_same_space
from nipype_sd.io.descriptions.measures import describe_measure_file
from nipype_sd.io.descriptions.meshes import describe_mesh
from nipype_sd.io.descriptions.spheres import (
    SphereDescription,
    describe_atlas,
    describe_sphere,
    write_registered_sphere,
)
from nipype_sd.io.formats import gifti
from nipype_sd.io.formats.contents import LABEL, TIME_STEP, TIME_UNIT, FileContents, Layer
from nipype_sd.io.formats.slicer import mark_axes
from nipype_sd.io.names import hemi_in_name, name_for_other_hemi
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.resample.files import resample_file
from nipype_sd.operations.resample.kinds import announce_kinds
from nipype_sd.operations.resample.timing import settle_time_step
from nipype_sd.operations.sphere import MappedSurface

MESH = icosphere(3).sphere
X, Y, _ = MESH.vertices.T
IS_WALL = X > 0.85
FSAVERAGE = describe_atlas("fsaverage", "L")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def warnings_of(function, *arguments):
    with collect_warnings() as warnings:
        function(*arguments)
    return " ".join(warnings)


def describe(name):
    return describe_sphere(name, MESH.vertices, "L")


@pytest.mark.parametrize(
    ("name", "kind", "is_warned_of"),
    [
        ("Tstat_lh.area.mgh", "map", True),
        ("zstat1_lh_area.mgh", "map", True),
        ("cohens_d_lh_area.mgh", "map", True),
        ("pvals.lh.area.mgh", "map", True),
        ("lh.area.sub-01_zscore.mgh", "map", True),
        ("area_lh_bert.mgh", "map", True),
        ("sub-01_hemi-L_acq-area_values.shape.gii", "map", True),
        ("age_lh.area.mgh", "amount", True),
        ("100307.L.midthickness_va.32k_fs_LR.shape.gii", "amount", False),
        ("bert.L.midthickness_MSMAll_va.32k_fs_LR.shape.gii", "amount", False),
        ("sub-01_lh.area.mgh", "amount", False),
        ("sub-01_lh_area.mgh", "amount", False),
        ("area.lh.sub01.mgh", "amount", False),
        ("lh.area.sub-01_acq-fast_T1w", "amount", False),
        ("area_lh_native.mgh", "amount", False),
        ("sub-01_hemi-L_surf-fsnative_label-area.func.gii", "amount", False),
        ("sub-01_hemi-L_meas-area_morph.shape.gii", "amount", False),
        ("sub-VA01_hemi-L_myelin.shape.gii", "map", False),
        ("vol2surf_lh.bold.mgh", "map", False),
    ],
)
def test_an_amount_is_known_or_the_guess_is_told(name, kind, is_warned_of):
    measure = describe_measure_file(name)
    assert measure.kind == kind
    assert bool(warnings_of(announce_kinds, [kind], measure, name)) == is_warned_of


@pytest.mark.parametrize(
    "name",
    ["lh.thickness.sub01.gii", "thickness_lh_native.mgh", "sub-1_hemi-L_label-thickness.func.gii"],
)
def test_thickness_is_known_among_other_words(name):
    assert describe_measure_file(name).zero_is_missing


def test_only_a_positive_measure_has_a_blank_wall():
    assert has_blank_wall(np.where(IS_WALL, 0, 2 + Y), MESH.faces)
    mask = np.where(IS_WALL, 0, 1.0)
    signed = np.where(IS_WALL, 0, Y + 0.01)
    thresholded = np.maximum(Y, 0)
    for values in (mask, signed, thresholded):
        assert not has_blank_wall(values, MESH.faces)


def test_a_blank_wall_is_told_of_until_a_sidecar_settles_it():
    sphere = write_sphere("lh.sphere.reg", MESH.vertices, MESH.faces)
    for name in ("lh.x.mgh", "lh.pvals.mgh"):
        write_maps(name, np.where(IS_WALL, 0, 2 + Y))
    assert "patch of zeros" in warnings_of(resample_file, "lh.x.mgh", sphere, sphere, "o.gii")
    assert not warnings_of(resample_file, "lh.pvals.mgh", sphere, sphere, "o.gii")
    for is_missing in (True, False):
        Path("lh.x.mgh.json").write_text(json.dumps({"ZeroIsMissing": is_missing}))
        assert not warnings_of(resample_file, "lh.x.mgh", sphere, sphere, "o.gii")


@pytest.mark.parametrize(
    ("name", "mesh"),
    [
        ("lh.myelin_164k_fs_LR.func.gii", "fsLR"),
        ("fs_LR.164k.L.myelin.func.gii", "fsLR"),
        ("sub-1_hemi-L_space-nativepro_surf-fsLR-32k_label-pial.surf.gii", "fsLR"),
        ("lh.thickness_fsaverage6.mgh", "fsaverage"),
        ("sub01_lh2fsaverage6_20.mgh", "fsaverage"),
        ("lh.x_fsaverage5_to_fsLR.mgh", "fsLR"),
        ("lh.x_from_fsaverage.mgh", None),
        ("lh.alternative.mgh", None),
        ("bert_lh_sphere_on_fsaverage.gii", None),
    ],
)
def test_a_mesh_is_named_with_any_punctuation(name, mesh):
    assert describe_mesh(name).template == mesh


def test_a_side_is_named_with_any_punctuation():
    assert hemi_in_name("1_lh2fsaverage5_20.mgh") == "L"
    assert name_for_other_hemi(Path("area-rh.mgh")) == Path("area-lh.mgh")
    assert hemi_in_name("lh-rh.mgh") is None
    assert hemi_in_name("sub-rh_area.mgh") is None


@pytest.mark.parametrize(
    ("name", "space"),
    [
        ("fsLR-32k.L.sphere.surf.gii", "fsLR"),
        ("fs_LR.32k.L.sphere.surf.gii", "fsLR"),
        ("conte69_32k_lh_sphere.gii", "fsLR"),
        ("fsLR-32k.L.sphere.reg.surf.gii", None),
        ("sub01_lh_sphere", "native"),
        ("sub-01_hemi-L_space-T1w_sphere", "native"),
        ("template_lh_sphere", None),
    ],
)
def test_a_space_is_named_with_any_punctuation(name, space):
    assert describe(name).space == space


def test_fslr_is_known_by_its_vertices_or_suspected_by_their_number():
    vertices = np.zeros((32_492, 3))
    vertices[[10_830, 21_661]] = [[-0.366, 0.605, -0.707], [0.039, 0.389, -0.920]]
    assert describe_sphere("ball.gii", vertices, "L").space == "fsLR"
    unknown = describe_sphere("ball.gii", -vertices, "L")
    assert "as many vertices as fs_LR" in warnings_of(check_same_space, unknown, FSAVERAGE)


@pytest.mark.parametrize("name", ["ball", "ball.gii", "ball.vtk"])
def test_a_sphere_that_we_made_is_unregistered(name):
    white = write_sphere("white", MESH.vertices, MESH.faces)
    MappedSurface(white, "L", MESH.vertices, MESH.vertices, MESH.faces).write("sphere", name)
    assert "is unregistered" in warnings_of(check_same_space, describe(name), FSAVERAGE)


@pytest.mark.parametrize("ending", ["vtk", "ply", "obj", "off"])
def test_a_registered_sphere_keeps_its_space_in_any_format(ending):
    target = SphereDescription("target", space="fsLR")
    path = write_registered_sphere(f"ball.{ending}", MESH.vertices, MESH.faces, "L", target)
    assert describe(path).space == "fsLR"


def test_spheres_in_ras_and_lps_are_told_of_unless_we_registered_them():
    content = write_sphere("ball.vtk", MESH.vertices, MESH.faces).read_bytes()
    for axes in ("RAS", "LPS"):
        Path(f"{axes}.vtk").write_bytes(mark_axes(content, "vtk", axes))
    write_registered_sphere("ours.vtk", MESH.vertices, MESH.faces, "L", FSAVERAGE, like="LPS.vtk")

    assert "half a turn" in warnings_of(check_same_axes, describe("RAS.vtk"), describe("LPS.vtk"))
    assert not warnings_of(check_same_axes, describe("LPS.vtk"), describe("LPS.vtk"))
    assert not warnings_of(check_same_axes, describe("RAS.vtk"), describe("ours.vtk"))


@pytest.mark.parametrize(("step", "is_warned_of"), [("2", True), ("720", False)])
def test_a_step_of_a_few_milliseconds_is_doubted(step, is_warned_of):
    series = FileContents(
        [Layer(np.ones((4, 3)), meta={TIME_STEP: step, TIME_UNIT: "MILLISECOND"})]
    )
    assert bool(warnings_of(settle_time_step, series, "a.mgh", "a.dtseries.nii")) == is_warned_of


def test_a_missing_label_does_not_join_the_region_with_key_zero():
    regions = [(0, "V1", (1, 2, 3)), (1, "V2", (4, 5, 6))]
    with_nan = FileContents([Layer(np.array([0, np.nan, 1]), LABEL)], regions=regions)

    image = nib.GiftiImage()
    for key, name, _ in regions:
        image.labeltable.labels.append(nib.gifti.GiftiLabel(key, 0, 0, key, 1))
        image.labeltable.labels[-1].label = name
    image.add_gifti_data_array(nib.gifti.GiftiDataArray(np.int32([0, 2]), "node index"))
    image.add_gifti_data_array(nib.gifti.GiftiDataArray(np.uint8([0, 1]), "label"))
    sparse = gifti.parse(image.to_bytes(), 3)

    for contents in (with_nan, sparse):
        assert contents.parcellation().names.tolist() == ["V1", "unknown", "V2"]
