"""Standard spaces, CIFTI and parcellations, on brains whose true place on fsaverage is known."""

import json
import shutil
import subprocess
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_sd.geometry import vertex_areas
from nipype_sd.io import read_labels, read_map, write_labels, write_maps
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.operations.example.phantom import random_warp
from nipype_sd.study import Results, run_study

from helpers import FREESURFER, folded, in_process, mm, sdtool, tool, validated, write_subject
from templates import FSLR, KEPT, SPHERE, TO_FSAVERAGE, cells, fs_lr, vertices_of, wave

pytestmark = pytest.mark.usefixtures("templates")
SPACES = {"fsaverage5": 10_242, "fsaverage:den-41k": 40_962, "fsLR": 32_492}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """fsaverage under three warps. The last has no labels, and the HCP's sign of depth."""
    folder, random = tmp_path_factory.mktemp("cohort"), np.random.default_rng(0)
    for number in (1, 2, 3):
        for hemi in "LR":
            brain, side = fsaverage5(hemi), f"{hemi.lower()}h"
            truth = brain.sphere.vertices
            warped = brain.sphere.moved(random_warp(random, 0.04)(truth))
            sulc = brain.sulc * (-1 if number == 3 else 1) + random.normal(0, 0.02, len(truth))
            own = replace(brain, sphere=warped, sulc=sulc, white=brain.white * (0.9 + number / 20))
            subject = write_subject(folder / f"sub-{number}", own, side)
            write_maps(subject / f"surf/{side}.thickness", wave(truth))
            if number < 3:
                write_labels(subject / f"label/{side}.own.annot", cells(truth))
    return folder


@pytest.fixture(scope="module")
def study(cohort, template_home, tmp_path_factory):
    folder = tmp_path_factory.mktemp("standard")
    for hemi in "LR":
        on_fsaverage = TO_FSAVERAGE[hemi].apply(fs_lr(hemi)[0])
        write_labels(folder / f"mine.{hemi}.label.gii", cells(on_fsaverage), hemi)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEMPLATEFLOW_HOME", str(template_home))
        return run_study(
            cohort,
            folder / "out",
            "group",
            output_spaces=list(SPACES),
            cifti_output=True,
            as_msmsulc=True,
            parcellations=["Destrieux2009", folder / "mine.L.label.gii"],
            measures=["thickness", "sulc"],
            labels="own",
            leave_out=0,
            rounds=1,
            nprocs=1,
        )


@pytest.mark.parametrize("hemi", "LR")
def test_spheres_land_on_their_true_places(study, hemi):
    truth = fsaverage5(hemi).sphere.vertices
    for space, places in (("fsaverage", truth), ("fsLR", TO_FSAVERAGE[hemi].inv().apply(truth))):
        vertices, faces = study.sphere("sub-2", hemi, space=space)
        assert mm(vertices, places).mean() < 1.5
        assert folded(vertices, faces) == 0
    start = study.folder / f"sub-2/anat/sub-2_hemi-{hemi}_space-fsLR_desc-msmsulc_sphere"
    assert np.array_equal(vertices_of(f"{start}.surf.gii"), vertices)
    sidecar = json.loads(start.with_suffix(".json").read_text())
    assert "not by MSM" in sidecar["Description"]
    assert sidecar["FromFsaverageBy"].startswith(f"tpl-fsLR_space-fsaverage_hemi-{hemi}")


@pytest.mark.parametrize("space", SPACES)
def test_measures_are_in_each_meshs_own_order(study, templates, space):
    places = vertices_of(templates / SPHERE.format("R"))[: SPACES[space]]
    if space == "fsLR":
        places = TO_FSAVERAGE["R"].apply(vertices_of(templates / FSLR.format("R")))
    maps = study.maps("thickness", "R", space=space).values
    assert np.abs(maps - wave(places)).mean() < 0.03
    assert np.allclose(study.group_map("thickness", "mean", "R", space=space), maps.mean(0))
    white = fsaverage5("R").white, fsaverage5("R").sphere.faces
    assert study.areas("R", space=space).sum() == pytest.approx(vertex_areas(*white).sum(), 0.01)
    shape, faces = study.mesh("R", space=space)
    assert len(shape) == len(faces) / 2 + 2 == SPACES[space]
    for name in (None, "Destrieux2009", "mine"):
        labels = study.parcellation("R", space=space, name=name)
        assert (labels.names == cells(places).names).mean() > 0.96


def test_cifti_has_the_hcps_vertices_and_signs(study):
    for number, sign in ((1, -1), (3, 1)):
        for measure, factor in (("thickness", 1), ("sulc", sign)):
            name = f"sub-{number}/anat/sub-{number}_space-fsLR_den-91k_{measure}.dscalar.nii"
            image = nib.load(study.folder / name)
            sides = [
                study.maps(measure, h, space="fsLR").values[number - 1, : KEPT[h]] for h in "LR"
            ]
            assert np.array_equal(image.get_fdata(), factor * np.concatenate(sides)[None])
    assert image.nifti_header.get_intent()[0] == "ConnDenseScalar"
    assert [name[-4:] for name, _, _ in image.header.get_axis(1).iter_structures()] == [
        "LEFT",
        "IGHT",
    ]
    said = subprocess.check_output([tool("wb_command"), "-file-information", study.folder / name])
    assert b"29696 out of 32492" in said


@pytest.mark.parametrize(
    "name",
    [
        "sub-3/anat/sub-3_space-fsLR_den-91k_seg-own_dseg.dlabel.nii",
        "tpl-study/tpl-study_space-fsLR_den-91k_atlas-Destrieux2009_dseg.dlabel.nii",
    ],
)
def test_dense_labels_keep_the_sides_apart(study, name):
    image = nib.load(study.folder / name)
    table = image.header.get_axis(0).label[0]
    found = np.array([table[key][0] for key in image.get_fdata()[0].astype(int)])
    expected = [
        "???" if region == "Medial_wall" else f"{h}_{region}"
        for h in "LR"
        for region in cells(TO_FSAVERAGE[h].apply(fs_lr(h)[0])).names[: KEPT[h]]
    ]
    assert (found == expected).mean() > 0.96
    subprocess.check_output([tool("wb_command"), "-file-information", study.folder / name])


@pytest.mark.parametrize("name", ["Destrieux2009", "mine"])
def test_parcellations_reach_each_subject_and_its_tables(study, cohort, name):
    labels, brain = study.labels("sub-2", "L", parcellation=name), fsaverage5("L")
    assert (labels.names == cells(brain.sphere.vertices).names).mean() > 0.97
    inside, areas = labels.names == "=1+1", vertex_areas(brain.white, brain.sphere.faces)
    mean = np.average(read_map(cohort / "sub-2/surf/lh.thickness")[inside], weights=areas[inside])
    long = study.table("regions", "L", parcellation=name).set_index("participant_id").loc["sub-2"]
    row = long[(long.structure == "=1+1") & (long.measure == "thickness")].iloc[0]
    assert (row["area"], row["mean"]) == pytest.approx((areas[inside].sum(), mean), 1e-4)
    assert "Medial_wall" not in set(long.structure)
    wide = pd.read_csv(study.folder / f"group/hemi-L_atlas-{name}_desc-regions_wide.tsv", sep="\t")
    assert wide.loc[1, ["'=1+1_area", "'=1+1_thickness"]].tolist() == [row["area"], row["mean"]]


def test_labels_and_a_parcellation_of_one_name_stay_apart(study, tmp_path):
    copy = shutil.copytree(study.folder, tmp_path / "out", ignore=shutil.ignore_patterns(".work"))
    for path in [*copy.rglob("*atlas-mine*")]:
        path.rename(path.with_name(path.name.replace("atlas-mine", "atlas-own")))
    for part in copy.glob("logs/*/*_outputs.json"):
        part.write_text(part.read_text().replace("atlas-mine", "atlas-own"))
    found = Results(copy)
    assert found.parcellations == ["seg-own", "atlas-Destrieux2009", "atlas-own"]
    for name, was in (("own", "own"), ("atlas-own", "mine"), ("aparc.a2009s", "Destrieux2009")):
        tables = found.table("regions", parcellation=name), study.table("regions", parcellation=was)
        pd.testing.assert_frame_equal(*tables)


def test_a_model_is_fitted_on_a_standard_mesh_and_its_regions(study, tmp_path, capsys):
    (tmp_path / "t.csv").write_text("ID,age\n3,50\n1,20\n2,70\n")
    words = [
        "glm",
        study.folder,
        "--table",
        tmp_path / "t.csv",
        "--formula",
        "age",
        "--test",
        "age",
    ]
    words += ["--measure", "sulc", "--space", "fsLR", "--permutations", 9, "-o", tmp_path / "glm"]
    assert "Regions of seg-own" in sdtool(capsys, *words).out
    sdtool(capsys, *words, "--parcellation", "mine")
    slopes = np.polyfit([20, 70, 50], study.maps("sulc", "R", space="fsLR").values, 1)[0]
    effect = read_map(tmp_path / "glm/hemi-R_stat-effect_statmap.shape.gii")
    assert len(effect) == 32_492 and np.allclose(effect, slopes, atol=1e-6)
    assert "'=1+1" in set(pd.read_csv(tmp_path / "glm/regions.tsv", sep="\t").structure)
    refused = sdtool(capsys, *words, "--parcellation", "Yeo2011", ok=False).err
    assert "It has seg-own, atlas-Destrieux2009" in refused


def test_the_report_shows_them_as_text_and_the_folder_is_valid(study):
    page = (study.folder / "report.html").read_text()
    assert page.count("<b>Destrieux2009</b>: 8 regions") == 2
    assert "&lt;b&gt;two" in page
    assert "<b>two" not in page
    assert not validated(study.folder)


def test_a_later_participant_gets_the_groups_results_and_both_sides_are_redone(
    study, cohort, tmp_path, capsys
):
    arguments = [cohort, tmp_path, "participant", "--atlas", study.folder, "--nprocs", 1]
    arguments += ["--participant-label", 3, "--cifti-output", "--parcellations", "Destrieux"]
    assert "takes curv, sulc, thickness" in in_process(capsys, *arguments)
    name = "sub-3/anat/sub-3_space-fsLR_den-91k_thickness.dscalar.nii"
    ours, groups = (nib.load(folder / name).get_fdata() for folder in (tmp_path, study.folder))
    assert np.array_equal(ours, groups)
    wide = Results(tmp_path).table("regions_wide", parcellation="Destrieux2009")
    assert wide.hemi.tolist() == ["L", "R"]
    assert "Up to date already: 2" in in_process(capsys, *arguments)
    next(tmp_path.glob("sub-3/anat/*hemi-R*strainJ*.gii")).unlink()
    assert "Up to date" not in in_process(capsys, *arguments)


def test_the_users_own_fsaverage_serves_and_other_brains_get_a_warning(
    templates, tmp_path, monkeypatch, capsys
):
    folder = tmp_path / "freesurfer/subjects/fsaverage"
    mesh = nib.load(templates / SPHERE.format("L")).agg_data()
    (folder / "surf").mkdir(parents=True)
    nib.freesurfer.write_geometry(folder / "surf/lh.sphere.reg", *mesh)
    write_labels(folder / "label/lh.aparc.annot", cells(mesh[0]))
    write_labels(folder / "label/rh.aparc.annot", cells(mesh[0]))
    monkeypatch.setenv("FREESURFER_HOME", str(tmp_path / "freesurfer"))
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "none"))
    options = ["--participant-label", "01", "02", "--rounds", 0, "--no-report", "--nprocs", 1]
    said = in_process(
        capsys, FREESURFER, tmp_path / "out", "group", *options, "--parcellations", "Desikan2006"
    )
    assert "atlas is unlike fsaverage" in said
    table = Results(tmp_path / "out").table("regions", parcellation="Desikan2006")
    assert len(table) == 2 * 8
    assert (table.area > 0).all()
    assert not (tmp_path / "none").exists()


def test_bad_requests_are_refused_before_any_work(templates, tmp_path, capsys):
    labels = read_labels(next(templates.glob("*/*L*Destrieux*")))
    order = np.random.default_rng(0).permutation(len(labels.index))
    write_labels(tmp_path / "lh.shuffled.annot", replace(labels, index=labels.index[order]))
    write_labels(tmp_path / "nameless.annot", labels)
    write_labels(tmp_path / "rh.right.annot", labels)
    shutil.copy(FREESURFER / "sub-01/label/lh.regions.annot", tmp_path)
    for options, message in [
        (["--output-spaces", "MNI152NLin2009cAsym"], "Give fsaverage5"),
        (["--output-spaces", "fsLR:den-59k"], "32k vertices"),
        (["--cifti-output"], "needs both hemispheres"),
        (["--parcellations", "Schaefer"], "Schaefer2018:seg-{7n,17n,kong17n}:scale-{100,200,"),
        (["--parcellations", "Glasser"], "Desikan2006, Destrieux2005"),
        (["--parcellations", tmp_path / "lh.shuffled.annot"], "is scattered on fsaverage"),
        (["--parcellations", tmp_path / "nameless.annot"], "does not say its hemisphere"),
        (["--parcellations", tmp_path / "rh.right.annot"], "is not of hemisphere L"),
        (["--parcellations", tmp_path / "lh.regions.annot"], "it has 2562 vertices"),
        (["--parcellations", tmp_path / "lh.absent.annot"], "is missing"),
    ]:
        assert message in in_process(
            capsys, FREESURFER, tmp_path / "out", "group", *options, ok=False
        )
        assert not (tmp_path / "out").exists()
