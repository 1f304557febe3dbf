"""A whole study of volumes, on the synthetic example cohort in coarser voxels."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_sd.errors import InputError
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.compare import compare_runs
from nipype_sd.operations.example.volume_phantom import REGIONS, make_volume_phantom
from nipype_sd.study import Results, plan_study, run_study
from nipype_sd.workflows import init_volume_template_wf

from helpers import ROOT, as_process, command, results, validated

pytestmark = pytest.mark.slow

VOLUMES = ROOT / "bids_examples" / "volumes"
GEOMETRIC = ["--method", "geometric", "--nprocs", "1"]
GROUP = ["group", *GEOMETRIC, "--labels", "regions", "--leave-out", "2", "--rounds", "1"]
VOXEL_SIZE = 6
LABELLED = ("01", "02", "03", "04")
FIELD = "from-T1w_to-studyvol_mode-image_xfm.nii.gz"
INVERSE_FIELD = "from-studyvol_to-T1w_mode-image_xfm.nii.gz"
OWN_LABELS = "seg-regions_dseg.nii.gz"


def anat(folder, subject, ending):
    return folder / f"sub-{subject}" / "anat" / f"sub-{subject}_{ending}"


def voxels(path):
    return np.asarray(nib.load(path).dataobj)


def mean_dice(predicted, reference):
    overlaps = []
    for number in np.unique(reference)[1:]:
        first = predicted == number
        second = reference == number
        overlaps.append(2 * np.sum(first & second) / (first.sum() + second.sum()))
    return np.mean(overlaps)


@cache
def phantom(subject):
    return make_volume_phantom(int(subject), VOXEL_SIZE)


def write_scan(prefix, subject):
    """Write a subject of the example cohort, which has labels for the first six."""
    volumes = {"desc-brain_T1w.nii.gz": phantom(subject).image}
    if subject < "07":
        volumes[OWN_LABELS] = phantom(subject).labels
    prefix.parent.mkdir(parents=True, exist_ok=True)
    for ending, volume in volumes.items():
        nib.save(nib.Nifti1Image(volume.values, volume.affine), f"{prefix}{ending}")


def write_cohort(folder, subjects):
    folder.mkdir()
    for path in VOLUMES.glob("*.*"):
        shutil.copy(path, folder)
    for subject in subjects:
        write_scan(anat(folder, subject, ""), subject)
    return folder


def step_times(output, pattern):
    """When each node that matches last ran."""
    return {path: path.stat().st_mtime_ns for path in output.glob(f".work/*/{pattern}/result_*")}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The input, the output and the finished command of four labelled brains and one more."""
    root = tmp_path_factory.mktemp("volumes")
    cohort = write_cohort(root / "in", [*LABELLED, "07"])
    return cohort, root / "out", command("nipype-sd", cohort, root / "out", *GROUP)


@pytest.fixture
def output_copy(study, tmp_path):
    return Path(shutil.copytree(study[1], tmp_path / "out", ignore=shutil.ignore_patterns(".work")))


def test_a_sound_cohort_gets_its_files_and_a_summary(study):
    _, output, done = study
    assert done.stderr.count("warning") == done.stderr.count("has not settled")
    assert "Volumes: 5 subjects registered to the studyvol template" in done.stdout
    assert "leave-2-out Dice 0." in done.stdout
    assert "labels predicted for 1 subject that had none" in done.stdout
    assert "hemi" not in " ".join(str(path.relative_to(output)) for path in output.rglob("*"))
    assert (output / "report.html").exists()

    for subject, desc in (("01", "cv"), ("07", "auto")):
        assert {path.name for path in anat(output, subject, "").parent.glob("*.nii.gz")} == {
            f"sub-{subject}_{FIELD}",
            f"sub-{subject}_{INVERSE_FIELD}",
            f"sub-{subject}_space-studyvol_desc-brain_T1w.nii.gz",
            f"sub-{subject}_space-studyvol_logjacobian.nii.gz",
            f"sub-{subject}_seg-regions_desc-{desc}_dseg.nii.gz",
        }
        names = pd.read_table(anat(output, subject, f"seg-regions_desc-{desc}_dseg.tsv"))
        assert list(zip(names["index"], names["name"], strict=True)) == [r[:2] for r in REGIONS]
    for image in output.glob("sub-*/anat/*.nii.gz"):
        assert "Description" in json.loads(Path(str(image).replace("nii.gz", "json")).read_text())


def test_the_output_passes_the_bids_validator(study):
    assert not validated(study[1])


def test_the_templates_mean_and_mask_have_no_sidecars_to_confuse_templateflow(study):
    folder = study[1] / "tpl-studyvol"
    assert len(list(folder.glob("*res-1_T1w.*"))) == len(list(folder.glob("*_mask.*"))) == 1


def test_the_tables_agree_with_the_written_labels(study):
    cohort, output, _ = study
    found = Results(output)
    assert found.hemis == []
    assert found.parcellations == ["seg-regions"]
    assert found.settings()["LeaveOut"] == 2
    assert set(found.tables) == {
        *("registration", "rounds", "cv_subjects", "cv_structures", "regions", "regions_wide")
    }

    scores = found.table("cv_subjects")
    assert "hemi" not in scores
    assert list(scores.fold) == [1, 1, 2, 2]
    for subject, dice in zip(LABELLED, scores.dice, strict=True):
        predicted = np.asarray(found.image("labels", subject).dataobj)
        expected = mean_dice(predicted, voxels(anat(cohort, subject, OWN_LABELS)))
        assert dice == pytest.approx(expected, abs=1e-3)
        assert dice > 0.8

    regions = found.table("regions").query("structure == 'cerebellum'").set_index("participant_id")
    assert list(regions.labels) == ["own"] * 4 + ["predicted"]
    predicted = found.image("labels", "07")
    volume = np.sum(np.asarray(predicted.dataobj) == 8) * np.prod(predicted.header.get_zooms())
    assert regions.volume["sub-07"] == pytest.approx(volume, rel=1e-4)


def test_an_unlabelled_brain_gets_its_true_labels(study):
    predicted = np.asarray(Results(study[1]).image("labels", "07").dataobj)
    assert mean_dice(predicted, phantom("07").labels.values) > 0.85


def test_results_opens_the_images_and_says_what_it_lacks(study):
    found = Results(study[1])
    shape = found.image("mean").shape
    assert {found.image(name).shape for name in ("variance", "mask", "labels")} == {shape}
    assert found.image("warped", "01").shape == found.image("log_jacobian", "01").shape == shape
    assert found.image("field", "sub-01").get_filename() == str(anat(study[1], "01", FIELD))

    with pytest.raises(InputError, match="Give one of mean"):
        found.image("field")
    with pytest.raises(InputError, match="Check the name"):
        found.image("field", "99")
    with pytest.raises(InputError, match=r"no scan sub-99\. Check the name\. It has sub-01, "):
        found.image("labels", "99")
    assert found.table("rounds")["round"].dtype.kind == "i"
    with pytest.raises(InputError, match="has volumes, and no surfaces"):
        found.maps("thickness")
    with pytest.raises(InputError, match="no hemispheres"):
        found.table("regions", "L")


def test_a_rerun_does_nothing_even_without_the_work_folder(study, output_copy):
    done = command("nipype-sd", study[0], output_copy, *GROUP)
    assert "Up to date already: 5 of the scans." in done.stdout
    assert not (output_copy / ".work").exists()


def test_two_processes_that_are_killed_resume_to_the_same_bytes(study, tmp_path):
    arguments = [study[0], tmp_path, *GROUP, "--nprocs", "2"]
    program = Path(sys.executable).with_name("nipype-sd")
    process = subprocess.Popen([program, *arguments], start_new_session=True)
    while not any(tmp_path.glob(".work/*/register_0/_node.pklz")):
        assert process.poll() is None
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()

    template_steps = step_times(tmp_path, "template_*_average")
    as_process("nipype-sd", *arguments)
    assert results(tmp_path) == results(study[1])
    assert step_times(tmp_path, "template_*_average") == template_steps != {}


def test_left_out_labels_reach_neither_their_prediction_nor_any_warp(study, tmp_path):
    cohort = write_cohort(tmp_path / "in", [*LABELLED, "07"])
    output = tmp_path / "out"
    command("nipype-sd", cohort, output, *GROUP)
    registration_steps = step_times(output, "template_finish") | step_times(output, "register_?")

    path = anat(cohort, "01", OWN_LABELS)
    image = nib.load(path)
    numbers, indices = np.unique(voxels(path), return_inverse=True)
    numbers[1:] = np.roll(numbers[1:], 3)
    nib.save(nib.Nifti1Image(numbers[indices].reshape(image.shape), None, image.header), path)
    anat(output, "02", FIELD).unlink()  # The rerun restores it.
    command("nipype-sd", cohort, output, *GROUP)

    assert results(output, "*_xfm.nii.gz") == results(study[1], "*_xfm.nii.gz")
    assert results(output, "sub-0[12]*dseg.nii.gz") == results(study[1], "sub-0[12]*dseg.nii.gz")
    assert Results(output).table("cv_subjects").dice[0] < 0.1

    # Neither fewer labels nor other folds register anyone again.
    path.unlink()
    command("nipype-sd", cohort, output, *GROUP, "--leave-out", "1")
    with collect_warnings() as warnings:
        assert list(Results(output).table("cv_subjects").fold) == [1, 2, 3]
    assert not warnings
    assert "desc-auto" in Results(output).image("labels", "01").get_filename()
    assert len(registration_steps) == 5
    assert all(path.stat().st_mtime_ns == then for path, then in registration_steps.items())


def test_strict_cross_validation_is_a_template_built_without_the_fold(study, tmp_path):
    chosen = ["--no-report", "--participant-label"]
    command("nipype-sd", study[0], tmp_path / "strict", *GROUP, "--strict-cv", *chosen, *LABELLED)

    output = tmp_path / "by_hand"
    command("nipype-sd", study[0], output, *GROUP, "--leave-out", "0", *chosen, "01", "02")
    command("nipype-sd", study[0], output, "participant", *GEOMETRIC, *chosen, "04")
    strict = voxels(anat(tmp_path / "strict", "04", "seg-regions_desc-cv_dseg.nii.gz"))
    assert np.array_equal(strict, voxels(anat(output, "04", "seg-regions_desc-auto_dseg.nii.gz")))


def test_the_participant_level_agrees_with_the_group_level(study, tmp_path):
    arguments = [study[0], tmp_path, "participant", *GEOMETRIC, "--participant-label", "07"]
    done = command("nipype-sd", *arguments, "--atlas", study[1] / "tpl-studyvol")
    assert "labelled with regions" in done.stdout
    assert (tmp_path / "sub-07.html").exists()
    assert results(tmp_path, "sub-07_*").keys() == results(study[1], "sub-07_*").keys()
    assert results(tmp_path, "sub-07*dseg.tsv") == results(study[1], "sub-07*dseg.tsv")
    labels = [anat(out, "07", "seg-regions_desc-auto_dseg.nii.gz") for out in (tmp_path, study[1])]
    assert mean_dice(*map(voxels, labels)) > 0.95
    assert Results(tmp_path).image("mean").shape == Results(study[1]).image("mean").shape
    assert "Up to date already" in command("nipype-sd", *arguments, "--atlas", study[1]).stdout


def test_later_runs_keep_the_warps_that_built_the_template(study, output_copy):
    command("nipype-sd", study[0], output_copy, "participant", *GEOMETRIC, "--share", "1/4")
    (output_copy / ".work/nipype_sd_group").mkdir()
    command("nipype-sd", study[0], output_copy, *GROUP[:-2], "--atlas", output_copy)
    assert results(output_copy, "*_xfm.nii.gz") == results(study[1], "*_xfm.nii.gz")
    assert results(output_copy, "*cv_*") == results(study[1], "*cv_*")


def test_shares_are_gathered_to_what_one_group_run_gives(study, tmp_path):
    cohort = write_cohort(tmp_path / "in", ["05", "06", "08"])
    options = [*GEOMETRIC, "--atlas", study[1]]
    for share in ("1/3", "3/3"):
        job = ["participant", *options, "--share", share, "--no-report"]
        command("nipype-sd", cohort, tmp_path / "jobs", *job)
    done = command("nipype-sd", cohort, tmp_path / "jobs", "group", *options)
    assert "Gathered: took 2 of the scans as they were, and did 1." in done.stdout

    command("nipype-sd", cohort, tmp_path / "once", "group", *options)
    assert results(tmp_path / "jobs") == results(tmp_path / "once")
    wide = Results(tmp_path / "jobs").table("regions_wide")
    assert list(wide.labels) == ["own", "own", "predicted"]


def test_a_job_that_skips_everyone_claims_no_labels(output_copy, tmp_path):
    cohort = write_cohort(tmp_path / "new", ["08"])
    anat(cohort, "08", "desc-brain_T1w.nii.gz").write_text("not an image")
    options = ["participant", *GEOMETRIC, "--skip-bad-subjects", "--share", "1/1"]
    summary = command("nipype-sd", cohort, output_copy, *options).stdout
    assert "nobody" in summary
    assert "labelled" not in summary


def test_gathering_keeps_the_classifiers_cross_validation(study, output_copy, tmp_path):
    cohort = write_cohort(tmp_path / "new", ["08"])
    options = {"method": "geometric", "atlas": output_copy, "nprocs": 1, "no_report": True}
    gathered = run_study(cohort, output_copy, "group", **options)

    for name in ("cv_subjects", "cv_structures"):
        assert gathered.table(name).equals(Results(study[1]).table(name))
    assert "Volumes" in compare_runs(study[1], output_copy, tmp_path / "comparison")


def test_added_subjects_are_current_until_their_input_or_the_template_changes(
    study, output_copy, tmp_path
):
    cohort = write_cohort(tmp_path / "in", ["08"])
    found = run_study(cohort, output_copy, "participant", method="geometric", nprocs=1)
    assert len(found.table("registration")) == len(found.table("regions_wide")) == 6

    first_field = anat(output_copy, "08", FIELD).read_bytes()
    write_scan(anat(cohort, "08", ""), "09")
    run_study(cohort, output_copy, "participant", method="geometric", nprocs=1)
    assert anat(output_copy, "08", FIELD).read_bytes() != first_field

    chosen = ["--rounds", "0", "--participant-label", "01", "02"]
    done = command("nipype-sd", study[0], output_copy, "group", *GEOMETRIC, *chosen)
    assert "replaces the template of 4 registrations" in done.stderr
    assert list(found.table("registration").participant_id) == ["sub-01", "sub-02"]
    assert not (output_copy / "sub-08.html").exists()
    assert not list(output_copy.glob("tpl-studyvol/*_dseg.*"))
    with pytest.raises(InputError, match="earlier atlas"):
        found.image("labels", "08")

    done = command("nipype-sd", cohort, output_copy, "participant", *GEOMETRIC)
    assert "is left out, as it was trained on an earlier atlas" in done.stderr
    assert found.image("field", "08")


def test_sessions_stay_in_one_fold_and_a_bad_scan_can_be_skipped(tmp_path):
    cohort = write_cohort(tmp_path / "in", [])
    for source, scan in zip(LABELLED, ("a_ses-1", "a_ses-2", "b_ses-1", "c_ses-1"), strict=True):
        folder = cohort.joinpath(*f"sub-{scan}".split("_"), "anat")
        write_scan(folder / f"sub-{scan}_", source)
    (folder / "sub-c_ses-1_desc-brain_T1w.nii.gz").write_text("not an image")

    options = [*GROUP, "--leave-out", "1", "--rounds", "0"]
    assert "sub-c" in command("nipype-sd", cohort, tmp_path / "out", *options, ok=False).stderr
    done = command("nipype-sd", cohort, tmp_path / "out", *options, "--skip-bad-subjects")
    assert "skipped 1 (sub-c_ses-1)" in done.stdout

    found = Results(tmp_path / "out")
    assert list(found.table("cv_subjects").fold) == [1, 1, 2]
    assert "sub-a/ses-2/anat/sub-a_ses-2_" in found.image("labels", "a_ses-2").get_filename()
    with pytest.raises(InputError, match="Name its session too: sub-a_ses-1, sub-a_ses-2"):
        found.image("labels", "a")
    assert not validated(tmp_path / "out")


def test_the_workflow_factory_gives_the_commands_results_under_a_plain_plugin(study, tmp_path):
    cohort, output, _ = study
    workflow = init_volume_template_wf(count=5, n_labelled=4, rounds=1)
    inputs = workflow.inputs.inputnode
    inputs.image = [str(anat(cohort, s, "desc-brain_T1w.nii.gz")) for s in (*LABELLED, "07")]
    inputs.labels = [str(anat(cohort, subject, OWN_LABELS)) for subject in LABELLED]
    inputs.label_names = str(cohort / "seg-regions_dseg.tsv")
    workflow.base_dir = str(tmp_path)
    graph = workflow.run(plugin="Linear")

    outputs = {node.name: node.result.outputs for node in graph}
    assert (
        Path(outputs["register_field"].out[0]).read_bytes()
        == anat(output, "01", FIELD).read_bytes()
    )
    (labels,) = outputs["fuse_labels"].out
    expected = voxels(anat(output, "07", "seg-regions_desc-auto_dseg.nii.gz"))
    assert np.array_equal(voxels(labels), expected)
    assert {"template", "field", "labels"} <= workflow.outputs.outputnode.get().keys()


def test_the_rounds_table_has_the_subjects_mean_brain_volume(study):
    n_voxels = [np.count_nonzero(phantom(subject).image.values) for subject in (*LABELLED, "07")]
    millilitres = np.mean(n_voxels) * VOXEL_SIZE**3 / 1000
    assert Results(study[1]).table("rounds").brain_volume.iloc[-1] == pytest.approx(
        millilitres, rel=0.01
    )


@pytest.mark.parametrize(("subjects", "is_warned"), [(LABELLED[:2], True), (LABELLED, False)])
def test_a_classifier_is_not_replaced_by_a_poorer_one_in_silence(
    study, output_copy, subjects, is_warned
):
    options = {"method": "geometric", "labels": "regions", "leave_out": 0, "atlas": output_copy}
    with collect_warnings() as warnings:
        plan_study(study[0], output_copy, "group", participant_label=subjects, **options)
    assert any("has 4 teachers" in warning for warning in warnings) == is_warned
