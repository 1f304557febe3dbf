"""What a study of volumes refuses, before any work starts."""

import shutil
import subprocess
import sys
from dataclasses import fields

import pytest

from nipype_sd.cli.sdtool import main as sdtool_main
from nipype_sd.errors import InputError
from nipype_sd.io.stored.dataset import describe_output_folder
from nipype_sd.operations.register import RegisterOptions
from nipype_sd.study import plan_study
from nipype_sd.study.options import Options
from nipype_sd.study.rules import SURFACE_FLAGS
from nipype_sd.workflows import init_study_wf, init_volume_template_wf

from helpers import FREESURFER, ROOT, command

VOLUMES = ROOT / "bids_examples" / "volumes"
GEOMETRIC = ["--method", "geometric"]

SURFACE_VALUES = {
    "features": ["thickness"],
    "hcp_mesh": "32k",
    "hemi": "L",
    "new_spheres": True,
    "use_registration": "sphere.reg",
    "symmetric": True,
    "measures": ["thickness"],
    "fwhm": 5,
    "output_spaces": ["fsLR"],
    "cifti_output": True,
    "parcellations": ["Desikan2006"],
    "as_msmsulc": True,
    "classifier": "vote",
    "areas": ["V1"],
}
USED = {
    *("input_dir", "output_dir", "level", "method", "smoothness", "rounds", "atlas"),
    *("participant_label", "participant_list", "share", "session_label", "fs_subjects_dir"),
    *("bids_filter", "bids_filter_file", "skip_bad_subjects", "mask", "exclude"),
    *("labels", "leave_out", "strict_cv", "no_report"),
    *("nprocs", "omp_nthreads", "mem_gb", "work_dir", "use_plugin", "verbose"),
}


def plan(folder, level="group", **options):
    options = {"participant_label": ["01", "02", "07"], "nprocs": 1, **options}
    return plan_study(VOLUMES, folder, level, method="geometric", **options)


def refusal(*arguments):
    return command("nipype-sd", *arguments, ok=False).stderr


def test_every_option_is_either_used_or_refused():
    refused = {flag.removeprefix("--").replace("-", "_") for flag in SURFACE_FLAGS}
    assert refused == SURFACE_VALUES.keys()
    assert not refused & USED
    assert refused | USED == {option.name for option in fields(Options)}


@pytest.mark.parametrize("name", SURFACE_VALUES)
def test_an_option_for_surfaces_is_refused_by_name(tmp_path, name):
    with pytest.raises(InputError, match=f"^--{name.replace('_', '-')} is for surfaces"):
        plan(tmp_path, **{name: SURFACE_VALUES[name]})


def test_the_command_refuses_them_all_at_once_and_writes_nothing(tmp_path):
    options = Options(
        input_dir=VOLUMES,
        output_dir=tmp_path / "out",
        level="group",
        method="geometric",
        **SURFACE_VALUES,
    )
    message = refusal(*options.command().split()[1:])
    assert all(flag in message for flag in SURFACE_FLAGS)
    assert not (tmp_path / "out").exists()


def test_the_plan_has_the_options_and_the_workflow_a_template_for_each_strict_fold(tmp_path):
    study = plan(tmp_path, labels="regions", leave_out=1, strict_cv=True, rounds=1, smoothness=2)
    (job,) = study.jobs
    assert [subject.name for subject in job.subjects] == ["sub-01", "sub-02", "sub-07"]
    assert (job.rounds, job.method.smoothness, job.parcellation) == (1, 2, "regions")

    names = init_study_wf(study).list_node_names()
    assert len([name for name in names if name.endswith("template_finish")]) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothness": 0.3}, "smoothness"),
        ({"labels": "regions"}, "leaves nobody to train on"),
        ({"labels": "aparc"}, "Give --labels one of: regions"),
        ({"exclude": "lesion"}, "as for every subject"),
        ({"atlas": "fsaverage"}, "is an atlas of surfaces"),
        ({"atlas": ROOT / "tests/io/stored/v2_output"}, "is an atlas of surfaces"),
        ({"atlas": VOLUMES / "sub-01/anat/sub-01_desc-brain_T1w.nii.gz"}, "is an image"),
        ({"atlas": "nowhere"}, "is missing"),
        ({"level": "participant"}, "has no template to register to"),
    ],
)
def test_what_cannot_work_is_refused_in_planning(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, **options)


def test_a_folder_holds_either_surfaces_or_volumes(tmp_path):
    shutil.copytree(ROOT / "tests/io/stored/v2_output", tmp_path / "surfaces")
    message = refusal(VOLUMES, tmp_path / "surfaces", "group", *GEOMETRIC)
    assert "holds a study of surfaces" in message

    describe_output_folder(tmp_path / "volumes", of_volumes=True)
    assert "holds a study of volumes" in refusal(FREESURFER, tmp_path / "volumes", "participant")


def test_the_tools_for_surfaces_say_what_a_folder_of_volumes_is(tmp_path):
    folder = tmp_path / "volumes"
    describe_output_folder(folder, of_volumes=True)
    message = refusal(FREESURFER, tmp_path / "out", "participant", "--atlas", folder)
    assert "has a template of volumes" in message

    register = ["register", FREESURFER / "sub-01", folder, "--hemi", "L", "-o", tmp_path / "sphere"]
    assert "a study of volumes" in command("sdtool", *register, ok=False).stderr

    model = ["--table", FREESURFER / "participants.tsv", "--formula", "age", "--test", "age"]
    glm = ["glm", folder, *model, "--measure", "thickness", "-o", tmp_path / "result"]
    assert "a study of volumes" in command("sdtool", *glm, ok=False).stderr


def test_registering_one_hemisphere_by_the_method_for_volumes_names_the_right_command(capsys):
    with pytest.raises(SystemExit):
        sdtool_main(["register", "a", "b", "-o", "sphere", *GEOMETRIC])
    assert "sdtool register-volume" in capsys.readouterr().err

    with pytest.raises(InputError, match="sdtool register-volume"):
        RegisterOptions(method="geometric", output="sphere")


@pytest.mark.parametrize(
    "arguments", [{"count": 0}, {"count": 2, "n_labelled": 3}, {"count": 2, "people": ["a"]}]
)
def test_the_workflow_factory_refuses_counts_that_do_not_agree(arguments):
    with pytest.raises(InputError, match="count"):
        init_volume_template_wf(**arguments)


@pytest.mark.slow
def test_planning_surfaces_imports_no_reader_of_volumes():
    code = (
        "import sys, nipype_sd.study.run, nipype_sd.operations.register;"
        "print({'nibabel', 'nipype', 'scipy.ndimage'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
