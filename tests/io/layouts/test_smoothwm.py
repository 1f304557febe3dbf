"""Older fMRIPrep's smoothwm stands in for a missing white surface."""

import logging

import pytest

from nipype_sd.io import find_subject, find_subjects
from nipype_sd.messages import collect_warnings

from helpers import touch


@pytest.mark.parametrize("name", ["hemi-R_smoothwm.surf.gii", "T1w_smoothwm.R.surf.gii"])
def test_smoothwm_is_read_with_a_message(tmp_path, name, monkeypatch, caplog):
    touch(tmp_path, f"sub-1/anat/sub-1_{name}", f"sub-1/anat/sub-1_{name.replace('R', 'L')}")
    monkeypatch.setattr(logging.getLogger("nipype_sd"), "propagate", True)
    with caplog.at_level(logging.INFO, "nipype_sd"), collect_warnings() as warnings:
        subjects = [*find_subjects(tmp_path, "R"), find_subject(tmp_path / "sub-1", "R")]
    assert [subject.white.name for subject in subjects] == [f"sub-1_{name}"] * 2
    assert caplog.text.count("smoothwm stands in") == 2
    assert not warnings


def test_white_is_preferred_and_a_mixed_cohort_gets_a_warning(tmp_path):
    names = ["sub-1_hemi-L_white", "sub-1_hemi-L_smoothwm", "sub-2_hemi-L_smoothwm"]
    touch(tmp_path, *(f"{name[:5]}/anat/{name}.surf.gii" for name in names))
    with collect_warnings() as warnings:
        subjects = find_subjects(tmp_path, "L")
    assert [subject.white.name.split(".")[0] for subject in subjects] == [names[0], names[2]]
    assert [warning[:22] for warning in warnings] == ["sub-2: smoothwm stands"]


def test_a_freesurfer_folder_is_preferred(tmp_path):
    touch(tmp_path, "sub-1/anat/sub-1_hemi-L_smoothwm.surf.gii")
    touch(tmp_path, "sourcedata/freesurfer/sub-1/surf/lh.white")
    assert find_subjects(tmp_path, "L")[0].white.name == "lh.white"
