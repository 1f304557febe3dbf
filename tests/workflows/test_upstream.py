"""Workflows whose files come from other nodes."""

import runpy
import shutil

import pandas as pd
import pytest

from nipype_sd.errors import InputError
from nipype_sd.io import find_subjects, read_labels
from nipype_sd.plugins import LocalPlugin
from nipype_sd.registration import Spectral
from nipype_sd.study import Results, plan_study, run_study
from nipype_sd.workflows import (
    init_coregistration_wf,
    init_cross_validation_wf,
    init_participant_wf,
    init_study_wf,
)

from helpers import FREESURFER, ROOT, results, slow

SUBJECTS = ["sub-01", "sub-02", "sub-03", "sub-04"]
OPTIONS = {"participant_label": SUBJECTS, "labels": "regions", "leave_out": 2, "no_report": True}


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    return run_study(FREESURFER, tmp_path_factory.mktemp("study"), "group", **OPTIONS)


@pytest.mark.parametrize("plugin", [slow("Linear"), slow("MultiProc"), "LocalPlugin"])
def test_a_workflow_that_first_makes_its_surfaces_gives_the_commands_results(
    command, tmp_path, plugin
):
    build = runpy.run_path(str(ROOT / "workflows/after_your_own_nodes.py"))["build"]
    workflow = build(str(FREESURFER), "regions", str(tmp_path), SUBJECTS)
    if plugin == "MultiProc":
        workflow.config["execution"]["poll_sleep_duration"] = 0.05
    workflow.run(LocalPlugin({"n_procs": 2}) if plugin == "LocalPlugin" else plugin, {"n_procs": 2})
    ours, theirs = results(tmp_path / "spheres"), results(command.folder, "sub-*sphere.surf.gii")
    assert [ours[name] for name in sorted(ours)] == [theirs[name] for name in sorted(theirs)]
    table = pd.read_csv(tmp_path / "tables/subjects.tsv", sep="\t")
    pd.testing.assert_frame_equal(table, command.table("cv_subjects").drop(columns="hemi"))


def test_the_whole_graph_is_a_workflow_like_any_other(command, tmp_path):
    workflow = init_study_wf(
        plan_study(FREESURFER, tmp_path / "out", "group", **OPTIONS), name="mine"
    )
    workflow.base_dir = tmp_path
    workflow.run(LocalPlugin({"n_procs": 2}))
    assert results(tmp_path / "out") == results(command.folder)
    assert len(Results(tmp_path / "out").table("registration")) == 4


def test_files_of_one_name_give_outputs_of_their_own(command, tmp_path):
    workflow = init_participant_wf(count=2, hemi="L", label=True)
    inputs = workflow.inputs.inputnode
    subjects = find_subjects(FREESURFER, "L", labels="regions")[4:6]
    for part in ("sphere", "white", "sulc", "curv"):
        for k in "01":
            (tmp_path / k).mkdir(exist_ok=True)
        setattr(
            inputs,
            part,
            [
                shutil.copy(getattr(s, part), tmp_path / k)
                for k, s in zip("01", subjects, strict=True)
            ],
        )
    inputs.atlas, inputs.classifier = (
        str(next(command.folder.glob(f"tpl-*/*{name}.npz"))) for name in ("atlas", "classifier")
    )
    workflow.base_dir = tmp_path
    workflow.run("Linear")
    predicted = sorted(tmp_path.glob("participant_wf/label_*/*dseg.label.gii"))
    assert len({path.name for path in predicted}) == 2
    for path, subject in zip(predicted, subjects, strict=True):
        assert (read_labels(path).names == read_labels(subject.labels).names).mean() > 0.9


def test_a_list_of_the_wrong_length_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workflow = init_coregistration_wf(count=3, hemi="L", method=Spectral())
    workflow.inputs.inputnode.white = [str(FREESURFER / "sub-01/surf/lh.white")] * 2
    with pytest.raises(RuntimeError, match=r"inputnode\.white has 2 files.* count=3"):
        workflow.run("Linear")
    with pytest.raises(InputError, match="count, and hemi"):
        init_coregistration_wf(count=3)


def test_a_persons_scans_share_a_fold():
    workflow = init_cross_validation_wf(count=4, hemi="L", people=list("abab"), leave_out=1)
    rows = workflow.get_node("tables").inputs.rows
    assert [(r["participant_id"][4:], r["session_id"][4:], r["fold"]) for r in rows] == [
        ("a", "1", 1),
        ("a", "2", 1),
        ("b", "1", 2),
        ("b", "2", 2),
    ]
