import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nipype_sd import defaults
from nipype_sd.io import find_subjects, read_labels
from nipype_sd.registration.method import METHODS

from helpers import BIDS, FREESURFER, ROOT, as_process, command, folded, load_sphere, results

SPHERE = "sub-13/anat/sub-13_hemi-L_space-study_desc-demons_sphere.surf.gii"


@pytest.mark.parametrize("cohort", [FREESURFER, BIDS])
@pytest.mark.parametrize("atlas", ["", "tpl-study/tpl-study_hemi-L_atlas.npz"])
def test_participant_level_repeats_the_group_levels_result(group_output, tmp_path, cohort, atlas):
    options = [
        "--participant-label",
        "13",
        "--atlas",
        group_output[0] / atlas,
        "--measures",
        "thickness",
    ]
    command("nipype-sd", cohort, tmp_path, "participant", *options)
    own = results(tmp_path / "sub-13")
    # Only a run that trains a classifier makes no tables of the whole hemisphere.
    for table in ("regions", "desc-regions_wide"):
        for extension in ("tsv", "json"):
            assert own.pop(f"anat/sub-13_hemi-L_{table}.{extension}")
    assert own == results(group_output[0] / "sub-13")
    rows = own["anat/sub-13_hemi-L_seg-regions_regions.tsv"].splitlines()[1:]
    all_rows = (group_output[0] / "group/hemi-L_seg-regions_regions.tsv").read_bytes().splitlines()
    assert rows == [row for row in all_rows if row.startswith(b"sub-13")] != []


def test_participant_level_takes_the_output_folders_atlas_else_fsaverage(group_output, tmp_path):
    arguments = ["nipype-sd", FREESURFER, tmp_path, "participant", "--participant-label", "13"]
    command(*arguments)
    assert (tmp_path / SPHERE.replace("study", "fsaverage")).exists()
    shutil.copytree(group_output[0] / "tpl-study", tmp_path / "tpl-study")
    command(*arguments)
    assert (tmp_path / SPHERE).read_bytes() == (group_output[0] / SPHERE).read_bytes()


def test_later_subjects_get_the_atlass_own_settings(small_cohort, group_output, tmp_path):
    output = tmp_path / "out"
    settings = ["--smoothness", 2, "--features", "thickness=2"]
    command("nipype-sd", small_cohort, output, "group", *settings, "--rounds", 0, "--no-report")
    expected = results(output / "sub-02")
    shutil.rmtree(output / "sub-02")
    arguments = ["nipype-sd", small_cohort, output, "participant", "--participant-label", "02"]
    with ThreadPoolExecutor(2) as pool:  # the same job twice at once
        list(pool.map(lambda _: as_process(*arguments), range(2)))
    assert results(output / "sub-02") == expected
    command(
        "sdtool",
        "register",
        small_cohort / "sub-02",
        output,
        "--hemi",
        "L",
        "-o",
        tmp_path / "a.gii",
    )
    assert (tmp_path / "a.gii").read_bytes() in expected.values()
    assert (
        "is another atlas than" in command(*arguments, "--atlas", group_output[0], ok=False).stderr
    )


def test_a_classifier_of_an_earlier_atlas_is_not_used(group_output, small_cohort, tmp_path):
    shutil.copytree(group_output[0] / "tpl-study", tmp_path / "out/tpl-study")
    command("nipype-sd", small_cohort, tmp_path / "out", "group", "--rounds", 0, "--no-report")
    done = command("nipype-sd", small_cohort, tmp_path / "out", "participant")
    assert "trained on an earlier atlas" in done.stderr
    assert not results(tmp_path / "out", "sub-*.label.gii")


def test_sdtool_gives_the_same_sphere_in_both_formats(group_output, tmp_path):
    expected = load_sphere(group_output[0] / SPHERE)
    for moving, name in (
        (FREESURFER / "sub-13", "lh.sphere.reg"),
        (BIDS / "derivatives/surfaces/sub-13/anat", "new folder/a.surf.gii"),
    ):
        options = ["--hemi", "L", "-o", tmp_path / name, "--threads", 2]
        done = command("sdtool", "register", moving, group_output[0], *options)
        assert (done.stdout.endswith("0 folded triangles: sound\n"), done.stderr) == (True, "")
        assert all(map(np.array_equal, load_sphere(tmp_path / name), expected))
        assert folded(*expected) == 0


def test_sdtool_register_imports_nothing_heavy(tmp_path):
    script = (
        "import sys; from nipype_sd.cli.sdtool import main; assert main(sys.argv[1:]) == 0; "
        "print({'nipype', 'pandas', 'matplotlib', 'nibabel', 'scipy.sparse'} & set(sys.modules))"
    )
    pair = FREESURFER / "sub-01", FREESURFER / "sub-02"
    done = as_process(
        "python", "-c", script, "register", *pair, "--hemi", "L", "-o", tmp_path / "a"
    )
    assert done.stdout.endswith("\nset()\n")


def test_input_is_checked_before_nipype_is_imported(small_cohort, tmp_path):
    (small_cohort / "sub-02/surf/lh.white").write_bytes(b"")
    script = (
        "import sys; from nipype_sd.cli.app import main; "
        "print(main(sys.argv[1:]), 'nipype' in sys.modules)"
    )
    done = as_process("python", "-c", script, small_cohort, tmp_path / "out", "group")
    assert done.stdout == "1 False\n"


def test_the_bundled_examples_are_what_sdtool_example_writes(tmp_path):
    command("sdtool", "example", tmp_path)
    bundled = results(ROOT / "bids_examples")
    assert results(tmp_path).keys() == bundled.keys()
    assert sum(map(len, bundled.values())) < 10e6
    for layout, hemi in (("freesurfer", "L"), ("bids", "R")):
        new, old = (
            find_subjects(root / layout, hemi, labels="regions")[4]
            for root in (tmp_path, ROOT / "bids_examples")
        )
        assert np.allclose(new.read().white, old.read().white, atol=0.05)
        assert (read_labels(new.labels).names == read_labels(old.labels).names).mean() > 0.999
    assert "exists already" in command("sdtool", "example", tmp_path, ok=False).stderr


def test_the_help_names_the_methods_that_there_are_and_imports_nothing_slow():
    assert tuple(METHODS) == defaults.METHODS
    script = (
        "import sys; from nipype_sd.cli import app, sdtool; app.build_parser().format_help(); "
        "sdtool.build_parser(); print('numpy' in sys.modules)"
    )
    assert as_process("python", "-c", script).stdout == "False\n"
