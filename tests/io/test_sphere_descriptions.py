"""What a sphere's or a map's name, sidecar and header say of its space and its mesh."""

import json
from pathlib import Path

import pytest

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import write_sphere
from nipype_sd.io.checks import SubjectCheck, check_given_spaces
from nipype_sd.io.descriptions import Source
from nipype_sd.io.descriptions.meshes import describe_mesh
from nipype_sd.io.descriptions.spheres import (
    describe_atlas,
    describe_sphere,
    write_registered_sphere,
)
from nipype_sd.io.fsaverage import fsaverage5

MESH = icosphere(1).sphere


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def describe(name):
    return describe_sphere(name, MESH.vertices, "L")


@pytest.mark.parametrize(
    ("name", "space", "mesh"),
    [
        ("bert/surf/lh.sphere", "native", None),
        ("sub-01/surf/lh.sphere.reg", "fsaverage", "native"),
        ("lh.fsaverage.sphere.reg", "fsaverage", None),
        ("bert/xhemi/surf/lh.fsaverage_sym.sphere.reg", "fsaverage_sym", None),
        ("fsaverage6/surf/lh.sphere", "fsaverage", "fsaverage"),
        ("fsaverage_sym/surf/lh.sphere.reg", "fsaverage_sym", "fsaverage_sym"),
        ("lh.sphere.truth", None, None),
        ("1.L.sphere.native.surf.gii", "native", "native"),
        ("1.L.sphere.reg.native.surf.gii", "fsaverage", "native"),
        ("1.L.sphere.reg.reg_LR.native.surf.gii", "fsLR", "native"),
        ("1.L.sphere.MSMAll.native.surf.gii", "fsLR", "native"),
        ("L.sphere.32k_fs_LR.surf.gii", "fsLR", "fsLR"),
        ("fs_LR-deformed_to-fsaverage.L.sphere.32k_fs_LR.surf.gii", "fsaverage", "fsLR"),
        ("fsaverage5_std_sphere.L.10k_fsavg_L.surf.gii", "fsaverage", "fsaverage"),
        ("fsaverage.L.sphere.164k_fs_L.surf.gii", "fsaverage", "fsaverage"),
        ("fsaverage.L_LR.spherical_std.164k_fs_LR.surf.gii", "fsLR", "fsLR"),
        ("fs_L-to-fs_LR_fsaverage.L_LR.spherical_std.164k_fs_L.surf.gii", "fsLR", "fsaverage"),
        ("tpl-fsLR_space-fsaverage_hemi-L_den-32k_sphere.surf.gii", "fsaverage", "fsLR"),
        ("tpl-fsaverage_hemi-L_den-41k_desc-std_sphere.surf.gii", "fsaverage", "fsaverage"),
        ("sub-1_hemi-L_sphere.surf.gii", "native", "native"),
        ("sub-1_hemi-L_desc-reg_sphere.surf.gii", "fsaverage", "native"),
        ("sub-1_hemi-L_space-fsLR_desc-reg_sphere.surf.gii", "fsLR", "native"),
        ("sub-1_hemi-L_desc-msmsulc_sphere.surf.gii", "fsLR", "native"),
        ("sub-1_hemi-left_space-T2w_sphere.surf.gii", "native", "native"),
        ("sub-1_hemi-left_from-native_to-dhcpSym40_mode-sphere.surf.gii", "dhcpSym", "native"),
        ("sub-1_hemi-L_desc-made_sphere.surf.gii", "native", "native"),
        ("sub-1_hemi-L_space-study_desc-demons_sphere.surf.gii", "study", "native"),
        ("tpl-study_hemi-L_space-fsaverage_sphere.surf.gii", "fsaverage", "study"),
    ],
)
def test_a_spheres_name_gives_its_space_and_its_mesh(name, space, mesh):
    description = describe(name)
    assert (description.space, description.mesh.template) == (space, mesh)


@pytest.mark.parametrize(
    ("name", "mesh"),
    [
        ("lh.thickness", None),
        ("lh.thickness.fwhm10.fsaverage.mgh", "fsaverage"),
        ("fsaverage/label/lh.aparc.annot", "fsaverage"),
        ("S1200.MyelinMap_BC_MSMAll.32k_fs_LR.dscalar.nii", "fsLR"),
        ("sub-1_hemi-L_space-fsaverage6_bold.func.gii", "fsaverage"),
        ("sub-1_task-a_bold_space-fsaverage5.L.func.gii", "fsaverage"),
        ("sub-1_hemi-L_space-fsaverage_sym_thickness.shape.gii", "fsaverage_sym"),
        ("sub-1_hemi-L_space-fsnative_bold.func.gii", "native"),
        ("sub-1_hemi-L_space-T1w_pial.surf.gii", None),
        ("sub-1_hemi-L_space-fsLR_desc-demons_strainJ.shape.gii", "native"),
        ("sub-1_hemi-L_space-study_desc-spectral_white.surf.gii", "native"),
        ("tpl-study_hemi-L_space-fsLR_den-32k_desc-mean_white.surf.gii", "fsLR"),
    ],
)
def test_a_maps_name_gives_its_mesh(name, mesh):
    assert describe_mesh(name).template == mesh


def test_cat12s_spheres_are_known_by_their_central_surface():
    assert describe("lh.sphere.reg.T1.gii").space is None
    Path("lh.central.T1.gii").touch()
    assert describe("lh.sphere.reg.T1.gii").space == "fsaverage"
    assert describe("lh.sphere.T1.gii").is_unregistered


def test_a_copy_of_fsaverages_sphere_is_not_unregistered():
    assert describe_sphere("lh.sphere", fsaverage5("L").sphere.vertices, "L").space == "fsaverage"


@pytest.mark.parametrize("name", ["lh.sphere", "lh.sphere.surf.gii"])
def test_the_sidecar_decides_before_the_header_and_that_before_the_name(name):
    target = describe_atlas("fsaverage", "L")
    write_registered_sphere(name, 100 * MESH.vertices, MESH.faces, "L", target)
    assert (describe(name).space, describe(name).source) == ("fsaverage", Source.HEADER)

    # Another tool has moved the vertices, and has kept the header.
    assert describe_sphere(name, -MESH.vertices, "L").source == Source.NAME

    Path(f"{name}.json").write_text(json.dumps({"Space": "fs_LR"}))
    assert (describe(name).space, describe(name).source) == ("fsLR", Source.SIDECAR)


@pytest.mark.parametrize("content", ["[1]", "{", '{"Space": 3, "Mesh": [], "TargetSphere": 1}'])
def test_a_sidecar_that_makes_no_sense_says_nothing(content):
    write_sphere("lh.sphere.reg", MESH.vertices, MESH.faces)
    Path("lh.sphere.reg.json").write_text(content)
    assert describe("lh.sphere.reg").space == "fsaverage"


@pytest.mark.parametrize(
    ("spheres", "atlas", "standard", "problem", "warning"),
    [
        (["reg", "reg"], "fsaverage", True, "", ""),
        (["MSMSulc", "MSMSulc"], "fsaverage", False, "is in the space fsLR", ""),
        (["MSMSulc", "MSMSulc"], None, True, "", ""),
        (["reg", "reg", "MSMSulc"], None, False, "is in the space fsLR", ""),
        (["", ""], "fsaverage", False, "", "is unregistered"),
        (["", ""], None, True, "", "is unregistered"),
        (["", ""], None, False, "", ""),
    ],
)
def test_another_tools_spheres_must_be_in_the_atlases_space(
    spheres, atlas, standard, problem, warning
):
    names = [f"1.L.sphere.{sphere}.native.surf.gii".replace("..", ".") for sphere in spheres]
    checks = [SubjectCheck(registered=describe(name)) for name in names]
    check_given_spaces(checks, atlas, for_standard_spaces=standard)
    for expected, found in ((problem, checks[-1].problems), (warning, checks[-1].warnings)):
        assert len(found) == bool(expected)
        assert expected in "".join(found)
