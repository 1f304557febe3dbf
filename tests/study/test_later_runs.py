"""What a user sees after several runs into one folder, with an atlas that has a classifier."""

import shutil

import pytest

from nipype_sd.io.stored.pages import Section, SectionHeader, read_sections
from nipype_sd.messages import collect_warnings
from nipype_sd.study import Results

from helpers import FREESURFER, command

COMMON = ["--measures", "thickness", "--nprocs", 1, "--no-report"]
BOTH = ["--participant-label", "01", "02"]


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    folder = tmp_path_factory.mktemp("atlas")
    training = ["--labels", "regions", "--leave-out", 0, "--classifier", "vote", "--rounds", 0]
    command("nipype-sd", FREESURFER, folder, "group", *BOTH, *training, *COMMON)
    return folder


@pytest.fixture(scope="module")
def jobs_output(atlas, tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")
    command("nipype-sd", FREESURFER, folder, "participant", "--atlas", atlas, *BOTH, *COMMON)
    return folder


@pytest.mark.parametrize("gathers", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_groups_default_table_is_the_whole_hemispheres(gathers, atlas, jobs_output, tmp_path):
    assert "region01" in set(Results(jobs_output).table("regions")["structure"])
    if gathers:
        shutil.copytree(jobs_output, tmp_path, dirs_exist_ok=True)
    done = command("nipype-sd", FREESURFER, tmp_path, "group", "--atlas", atlas, *BOTH, *COMMON)
    assert ("took 2 " in done.stdout + done.stderr) == gathers

    results = Results(tmp_path)
    assert list(results.table("regions")["structure"]) == ["whole hemisphere"] * 2
    assert results.table("regions_wide").shape == (2, 5)
    assert "region01" in set(results.table("regions", parcellation="regions")["structure"])
    assert (tmp_path / "sub-01/anat/sub-01_hemi-L_regions.tsv").exists()


def test_a_subject_that_is_dropped_for_good_leaves_no_warning(atlas, jobs_output, tmp_path):
    shutil.copytree(jobs_output, tmp_path, dirs_exist_ok=True)
    options = ["--atlas", atlas, *COMMON]
    command("nipype-sd", FREESURFER, tmp_path, "participant", "--participant-label", "03", *options)
    command("nipype-sd", FREESURFER, tmp_path, "group", *BOTH, *options)
    with collect_warnings() as warnings:
        Results(tmp_path).table("t_histogram")
    assert "Run the group level again" in warnings[0]

    shutil.rmtree(tmp_path / "sub-03")
    with collect_warnings() as warnings:
        Results(tmp_path).table("t_histogram")
        table = Results(tmp_path).table("registration")
    assert warnings == []
    assert list(table["participant_id"]) == ["sub-01", "sub-02"]


@pytest.mark.slow
def test_a_damaged_classifier_stops_only_a_run_that_needs_it(atlas, tmp_path):
    copy = shutil.copytree(atlas / "tpl-study", tmp_path / "atlas")
    next(copy.glob("*_classifier.npz")).write_text("damaged")
    folders = [FREESURFER, tmp_path / "out"]
    options = ["--atlas", copy, "--participant-label", "13", *COMMON]

    command("nipype-sd", *folders, "participant", *options, ok=False)
    command("nipype-sd", *folders, "group", *options, "--labels", "regions", ok=False)
    done = command("nipype-sd", *folders, "group", *options)
    assert "this classifier is left out" in done.stderr


def test_a_damaged_page_has_no_section_to_keep(tmp_path):
    section = Section(SectionHeader(hemi="L", verdict="sound", n_warnings=0, key=""), "<p>0.91</p>")
    text = f"<html>{section.format()}</body></html>\n"
    page = tmp_path / "sub-01.html"
    page.write_text(text)
    assert read_sections(page) == [section]

    for damaged in (text.replace("0.91", ""), text[:-10]):
        page.write_text(damaged)
        assert read_sections(page) == []
