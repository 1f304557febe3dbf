"""One atlas for both sides, on right hemispheres that are mirror images of other left ones."""

import json

import numpy as np
import pytest

from nipype_sd.io import read_map, read_maps, write_labels, write_maps
from nipype_sd.labels import Parcellation
from nipype_sd.labels.sides import as_other_side, have_corresponding_regions, other_name
from nipype_sd.study import Results, plan_study, run_study
from nipype_sd.workflows import init_study_wf

from helpers import folded, in_process, mm, sdtool, write_subject


def named(labels, side, offset):
    regions = [(offset + key, f"ctx-{side}-{name}", rgb) for key, name, rgb in labels.regions]
    return Parcellation.from_keys(labels.numbers + offset, regions)


def write_cohort(folder, phantoms, labelled):
    """The right side is thinner by 0.5 mm."""
    for k in range(3):
        for side, phantom in (("lh", phantoms[k]), ("rh", phantoms[k + 3])):
            brain = phantom.hemisphere if side == "lh" else phantom.hemisphere.mirrored()
            subject = write_subject(folder / f"sub-{k}", brain, side)
            thickness = 2.5 + phantom.truth[:, 0] - 0.5 * (side == "rh")
            write_maps(subject / f"surf/{side}.thickness", thickness)
            if (side, k) in labelled:
                labels = named(phantom.labels, side, 1000 if side == "lh" else 2000)
                write_labels(subject / f"label/{side}.own.annot", labels)
    return folder


@pytest.fixture(scope="module")
def study(phantoms, tmp_path_factory):
    folder = tmp_path_factory.mktemp("symmetric")
    write_cohort(folder / "in", phantoms, [("lh", 0), ("lh", 1), ("lh", 2)])
    options = {"measures": "thickness", "labels": "own", "leave_out": 1, "nprocs": 1}
    return run_study(folder / "in", folder / "out", "group", symmetric=True, rounds=1, **options)


def test_the_sides_share_their_vertices(study):
    (left, _), (right, faces) = (study.mesh(hemi) for hemi in "LR")
    assert np.array_equal(left * [-1, 1, 1], right)
    assert np.linalg.det((right - right.mean(axis=0))[faces]).sum() > 0
    assert study.atlas("R").subjects == 6
    assert folded(*study.sphere("sub-1", "R")) == 0
    header = np.load(study.folder / "tpl-study/tpl-study_hemi-R_atlas.npz")["header"]
    assert json.loads(str(header))["version"] == 2


def test_asymmetry_is_left_minus_right(study):
    subjects, values = study.maps("thickness", "LR")
    assert subjects.participant_id.tolist() == ["sub-0", "sub-1", "sub-2"]
    assert np.abs(values - 0.5).mean() < 0.03
    mean = read_map(study.folder / "group/space-study_meas-asymmetry_stat-mean_thickness.shape.gii")
    assert np.allclose(mean, values.mean(axis=0), atol=1e-6)


def test_one_sides_labels_teach_the_other(study, phantoms):
    predicted, truth = study.labels("sub-1", "R"), named(phantoms[4].labels, "rh", 0)
    assert (predicted.names == truth.names).mean() > 0.9


def test_a_left_out_persons_other_side_is_left_out_too(phantoms, tmp_path):
    cohort = write_cohort(tmp_path / "in", phantoms, [(s, k) for s in ("lh", "rh") for k in (0, 1)])
    options = {"labels": "own", "leave_out": 1, "classifier": "vote", "rounds": 0, "nprocs": 1}
    options |= {"symmetric": True, "strict_cv": True, "no_report": True}
    workflow = init_study_wf(plan_study(cohort, tmp_path / "out", "group", **options))
    teachers = workflow.get_node("L_cv_fold1_train").inputs.labels
    assert teachers == [str(cohort / f"sub-1/label/{side}.own.annot") for side in ("lh", "rh")]
    found = run_study(cohort, tmp_path / "out", "group", **options)
    assert found.table("cv_subjects").dice.min() > 0.8
    assert found.labels("sub-2", "R").numbers.min() == 2000


def test_a_map_crosses_sides_through_symmetric_spheres_only(study, tmp_path, capsys):
    surf = study.folder.parent / "in/sub-0/surf"
    spheres = [next(study.folder.glob(f"sub-0/anat/*hemi-{h}*sphere.surf.gii")) for h in "LR"]
    words = ["resample", surf / "lh.thickness", "--hemi", "R", "-o", tmp_path / "a.func.gii"]
    said = sdtool(capsys, *words, "--from-sphere", spheres[0], "--to-sphere", spheres[1])
    difference = read_maps(tmp_path / "a.func.gii")[:, 0] - read_map(surf / "rh.thickness")
    assert np.abs(difference - 0.5).mean() < 0.03
    assert not said.err
    said = sdtool(
        capsys, *words, "--from-sphere", surf / "lh.sphere", "--to-sphere", surf / "rh.sphere"
    )
    assert "warning" in said.err
    assert "unrelated" in said.err


def test_participants_need_a_symmetric_atlas(study, tmp_path, capsys):
    arguments = [study.folder.parent / "in", tmp_path, "participant", "--symmetric"]
    assert "is not a symmetric atlas" in in_process(capsys, *arguments, ok=False)
    options = ["--atlas", study.folder, "--measures", "thickness", "--participant-label", 2]
    in_process(capsys, *arguments, *options, "--nprocs", 1)
    assert np.array_equal(
        Results(tmp_path).maps("thickness", "LR")[1][0], study.maps("thickness", "LR")[1][2]
    )


@pytest.mark.slow
def test_spectral_matching_builds_one_too(study, phantoms, tmp_path):
    options = {"method": "spectral", "participant_label": "0", "no_report": True, "nprocs": 1}
    found = run_study(study.folder.parent / "in", tmp_path, "group", symmetric=True, **options)
    left, right = found.sphere("sub-0", "L")[0], found.sphere("sub-0", "R")[0] * [-1, 1, 1]
    nearest = (phantoms[0].truth @ phantoms[3].truth.T).argmax(axis=1)
    assert np.median(mm(left, right[nearest])) < 8


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("ctx-lh-insula", "ctx-rh-insula"),
        ("R_V1_ROI", "L_V1_ROI"),
        ("7Networks_LH_Vis_1", "7Networks_RH_Vis_1"),
        ("Left insula", "Right insula"),
        ("lingual", "lingual"),
    ],
)
def test_a_name_changes_side(name, other):
    assert (other_name(name), other_name(other)) == (other, name)


def test_the_other_sides_labels_take_this_sides_keys(phantoms):
    left, right = named(phantoms[0].labels, "lh", 1000), named(phantoms[1].labels, "rh", 2000)
    assert np.array_equal(as_other_side(right, left).numbers, right.numbers - 1000)
    assert have_corresponding_regions(left.cortex, right.cortex)
    assert not have_corresponding_regions(left.cortex, right.cortex[:-4])
