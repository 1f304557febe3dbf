"""A study from Python, the flags that fMRIPrep's users pass, and the BIDS validator."""

import dataclasses
import inspect
import json
import logging
import re
import shlex
import shutil
from pathlib import Path

import nibabel as nib
import nipype
import numpy as np
import pandas as pd
import pytest

from nipype_sd.cli.app import build_parser
from nipype_sd.cli.parsing import dataclass_from_arguments
from nipype_sd.errors import InputError
from nipype_sd.geometry import vertex_areas
from nipype_sd.io import find_subjects, read_surface
from nipype_sd.study import Results, plan_study, run_study
from nipype_sd.study.options import Options

from helpers import BIDS, FREESURFER, ROOT, as_process, validated


def parsed(words):
    return dataclass_from_arguments(Options, build_parser().parse_args(words))


def test_keywords_are_the_commands_options():
    options = Options(
        input_dir="in",
        output_dir="my out",
        level="participant",
        hemi="lh",
        measures="thickness",
        features=["myelin=2", "curv"],
        bids_filter={"run": 1},
        share="1/4",
        fwhm=5,
        atlas=Path("a"),
        no_report=True,
    )
    assert parsed(shlex.split(options.command())[1:]) == options
    assert (options.hemi, options.features) == (("L",), {"myelin": 2, "curv": 1})
    flags = {action.dest for action in build_parser()._actions}
    assert flags - {"help", "version", "notrack", "skip_bids_validator"} == vars(options).keys()


def documented_parameters(function):
    """Return the type and the description of each entry under a docstring's Parameters."""
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    return dict(re.findall(r"^(\w+) : (.+(?:\n    .+)+)", section, re.MULTILINE))


@pytest.mark.parametrize("function", [run_study, plan_study])
def test_the_signature_has_every_option_with_its_default(function):
    parameters = inspect.signature(function).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty]
    keywords = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}

    defaults = dataclasses.asdict(Options(input_dir="in", output_dir="out", level="group"))
    assert required == ["input_dir", "output_dir", "level"]
    assert keywords == {name: value for name, value in defaults.items() if name not in required}


def test_both_docstrings_describe_every_option_alike():
    documented = documented_parameters(run_study)
    assert documented.keys() == {field.name for field in dataclasses.fields(Options)}
    assert documented_parameters(plan_study) == documented


@pytest.mark.parametrize(
    "wrong",
    [{"nprocs": 0}, {"leave_out": 1.5}, {"hemi": "X"}, {"participant_label": [7]}, {"method": "x"}],
)
def test_a_wrong_keyword_is_named(wrong, tmp_path):
    with pytest.raises(InputError, match=next(iter(wrong))):
        run_study(FREESURFER, tmp_path, "group", **wrong)


@pytest.mark.parametrize(
    ("words", "field", "value"),
    [
        ("--n_cpus 3", "nprocs", 3),
        ("--nthreads 3 --notrack", "nprocs", 3),
        ("--mem_mb 2500", "mem_gb", 2.5),
        ("--mem 8G", "mem_gb", 8),
        ("--mem-mb 700MB", "mem_gb", pytest.approx(0.7)),
        ("-vv", "verbose", 2),
    ],
)
def test_fmripreps_flags(words, field, value):
    assert getattr(parsed(["in", "out", "group", *words.split()]), field) == value


def test_verbose_logs_each_step(tmp_path):
    words = FREESURFER, tmp_path, "participant", "--participant-label", "01", "--nprocs", 1
    assert "[Node] Executing" in as_process("nipype-sd", *words, "-v").stdout


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"session": "a", "suffix": "T1w"}, ["1 a", "1 aacqx"]),
        ({"session": ["a", "b"], "acquisition": None}, ["1 a", "1 b"]),
        ({"session": "*", "subject": 2}, ["2 c"]),
    ],
)
def test_a_filter_file_chooses_scans(tmp_path, query, expected):
    for k, name in enumerate(("1_ses-a", "1_ses-a_acq-x", "1_ses-b", "2_ses-c"), 1):
        shutil.copytree(FREESURFER / f"sub-0{k}", tmp_path / f"in/sub-{name}")
    (path := tmp_path / "f.json").write_text(
        json.dumps({"bold": {"run": 9}, "t1w": query}), "utf-16"
    )
    (job,) = plan_study(tmp_path / "in", tmp_path / "out", "group", bids_filter_file=path).jobs
    assert [f"{s.participant} {s.session}" for s in job.subjects] == expected


def test_results_are_the_folders_files(group_output):
    folder, found = group_output[0], Results(group_output[0])
    assert found.tables == [
        "registration",
        "cv_subjects",
        "cv_structures",
        "borders",
        "regions",
        "regions_wide",
        "t_histogram",
    ]
    for name, ending in (("cv_subjects", "cv_subjects"), ("regions", "_regions")):
        expected = pd.read_csv(next(folder.glob(f"group/*{ending}.tsv")), sep="\t")
        pd.testing.assert_frame_equal(found.table(name), expected.assign(hemi="L"))
    subjects, values = found.maps("thickness")
    stack = nib.load(folder / "group/hemi-L_space-study_thickness.func.gii").agg_data()
    assert np.array_equal(values, stack)
    assert list(subjects.participant_id) == [f"sub-{k:02d}" for k in range(1, 14)]
    assert np.allclose(found.group_map("thickness"), values.mean(axis=0), atol=1e-5)
    totals = [vertex_areas(*read_surface(s.white)).sum() for s in find_subjects(FREESURFER, "L")]
    assert found.areas().sum() == pytest.approx(np.mean(totals), rel=1e-5)
    assert len(found.mesh()[0]) == len(found.parcellation().index) == values.shape[1]
    assert len(found.sphere("sub-13")[0]) == len(found.labels("13").index) == 2562
    assert found.atlas().subjects == 13
    with pytest.raises(InputError, match="has no map of myelin"):
        found.maps("myelin")


def test_the_first_releases_folder_opens():
    found = Results(ROOT / "tests/io/stored/v1_output")
    assert [len(found.table(name)) for name in found.tables] == [4, 4, 56, 56, 387]
    assert len(found.parcellation().cortex) == 14
    with pytest.raises(InputError, match="Give the OUTPUT_DIR"):
        Results(BIDS)


def test_a_group_output_is_valid_bids(group_output):
    assert not validated(group_output[0])
    for path in group_output[0].rglob("*space-study*.gii"):
        if ".work" not in path.parts:
            sidecar = json.loads(path.with_name(path.name.split(".")[0] + ".json").read_text())
            reference = sidecar["SpatialReference"].removeprefix("bids::")
            own_mesh = "_strain" in path.name
            assert reference == "orig" if own_mesh else (group_output[0] / reference).exists()


def test_a_participant_run_from_python_is_quiet_valid_and_opens(group_output, tmp_path, capfd):
    (tmp_path / ".bidsignore").write_text("group/\nmine")
    level = nipype.logging.getLogger("nipype.workflow").level
    chosen = {"participant_label": ["02", "13"], "measures": "thickness", "fwhm": 5}
    found = run_study(FREESURFER, tmp_path, "participant", atlas=group_output[0], **chosen)
    assert capfd.readouterr() == ("", "")
    assert logging.getLogger("nipype.workflow").level == level
    assert not validated(tmp_path)
    assert (tmp_path / ".bidsignore").read_text().startswith("group/\nmine\n")
    assert list(found.table("registration").verdict) == ["sound"] * 2
    assert found.maps("thickness").values.shape == (2, len(found.mesh()[0]))
