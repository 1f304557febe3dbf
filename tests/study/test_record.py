"""An output folder's record: every current subject is seen, and never a stale file."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from nipype_sd.errors import InputError
from nipype_sd.io import write_labels, write_maps
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.labels import Parcellation
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.publish import run as publishing
from nipype_sd.study import Results, run_study

from helpers import FREESURFER, command, write_vertex_list

N_VERTICES = 2562
LABELS = {"labels": "regions", "leave_out": 0, "classifier": "vote"}


class Study:
    """A few synthetic subjects, each with one thickness everywhere, and their output folder."""

    def __init__(self, root, n_subjects):
        self.input_dir = root / "in"
        self.output_dir = root / "out"
        self.names = [f"sub-{number:02}" for number in range(1, n_subjects + 1)]
        self.thickness = {}
        for number, name in enumerate(self.names, start=1):
            shutil.copytree(FREESURFER / name, self.input_dir / name)
            self.set_thickness(name, float(number))

    def set_thickness(self, name, value):
        write_maps(self.input_dir / name / "surf/lh.thickness", np.full(N_VERTICES, value))
        self.thickness[name] = value

    def run(self, level, names, **options):
        """Run a level on some subjects, without the steps that take long."""
        options = {"measures": ["thickness"], "nprocs": 1, **options}
        if level == "group":
            options["no_report"] = True
            if "atlas" not in options:
                options["rounds"] = 0
        run_study(self.input_dir, self.output_dir, level, participant_label=names, **options)

    @property
    def results(self):
        return Results(self.output_dir)


def thickness_in_maps(results, **options):
    subjects, values = results.maps("thickness", **options)
    return dict(zip(subjects.participant_id, values.mean(axis=1).round(3), strict=True))


def thickness_in_table(results, **options):
    table = results.table("regions", **options)
    return table.groupby("participant_id")["mean"].mean().round(3).to_dict()


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Two subjects with labels at group level, and then a third at participant level."""
    study = Study(tmp_path_factory.mktemp("record"), 3)
    study.run("group", ["01", "02"], **LABELS)
    study.run("participant", ["03"])
    shutil.copytree(study.input_dir, study.input_dir.with_name("in_at_first"))
    shutil.copytree(study.output_dir, study.output_dir.with_name("out_at_first"))
    return study


@pytest.fixture
def study(first_run):
    """The first run's folders as they were, in their own place so that finished work is reused."""
    for folder in (first_run.input_dir, first_run.output_dir):
        shutil.rmtree(folder)
        shutil.copytree(folder.with_name(f"{folder.name}_at_first"), folder)
    return first_run


def test_a_subject_added_at_participant_level_is_everywhere(study):
    results = study.results
    with collect_warnings() as warnings:
        assert thickness_in_maps(results) == {"sub-01": 1, "sub-02": 2, "sub-03": 3}
        assert thickness_in_table(results) == {"sub-01": 1, "sub-02": 2, "sub-03": 3}
        assert list(results.table("registration").participant_id) == study.names
        assert list(results.table("regions_wide").participant_id) == study.names
        assert np.allclose(results.group_map("thickness"), 2)
        assert np.allclose(results.group_map("thickness", "t"), 2 * np.sqrt(3), rtol=1e-3)
    assert warnings == []


def test_a_map_that_only_the_group_level_makes_says_whom_it_lacks(study):
    with collect_warnings() as warnings:
        study.results.group_map("depth")
    assert "Some have changed or joined since" in warnings[0]


def test_the_model_sees_a_subject_added_at_participant_level(study, tmp_path):
    (tmp_path / "table.csv").write_text("participant_id,age\nsub-01,20\nsub-02,30\nsub-03,45\n")
    model = ["--formula", "age", "--test", "age", "--measure", "thickness", "--permutations", 9]
    table = ["--table", tmp_path / "table.csv"]
    command("sdtool", "glm", study.output_dir, *table, *model, "-o", tmp_path / "result")

    slope = np.polyfit([20, 30, 45], [1, 2, 3], 1)[0]
    regions = pd.read_csv(tmp_path / "result/regions.tsv", sep="\t")
    assert np.allclose(regions.effect, slope, rtol=1e-4)


def test_both_levels_write_the_same_rows(study):
    tables = ("registration", "regions", "regions_wide")
    of_group = {name: study.results.table(name) for name in tables}
    study.run("participant", ["01", "02"])

    for name in ("regions", "regions_wide"):
        pd.testing.assert_frame_equal(study.results.table(name), of_group[name])
    assert list(study.results.table("registration")) == list(of_group["registration"])
    assert set(study.results.table("regions").labels) == {"own"}


def test_a_rerun_on_corrected_data_sets_the_earlier_table_aside(study):
    study.set_thickness("sub-01", 5)
    study.run("group", ["01", "02"])

    with collect_warnings() as warnings:
        assert thickness_in_table(study.results) == {"sub-01": 5, "sub-02": 2, "sub-03": 3}
        assert thickness_in_table(study.results, parcellation="regions") == {
            "sub-02": 2,
            "sub-03": 3,
        }
    assert "withheld, for sub-01 (a later run had another measure thickness)" in warnings[0]

    name = "hemi-L_seg-regions_regions.tsv"
    assert not (study.output_dir / "group" / name).exists()
    assert (study.output_dir / f"logs/outdated/{name}.old").exists()


def test_a_result_that_one_subject_never_got_says_so(study):
    study.run("group", ["01", "02"], fwhm=5)
    with collect_warnings() as warnings:
        assert list(thickness_in_maps(study.results)) == ["sub-01", "sub-02"]
    assert "never made for sub-03" in warnings[0]


def test_a_group_run_that_builds_the_same_atlas_again_outdates_nobody(study):
    with collect_warnings() as warnings:
        study.run("group", ["01", "02"], **LABELS)
        assert list(thickness_in_table(study.results)) == study.names
    assert warnings == []


def test_results_on_an_earlier_atlas_are_withheld(study):
    study.run("group", ["02", "03"])

    with collect_warnings() as warnings:
        assert thickness_in_maps(study.results) == {"sub-02": 2, "sub-03": 3}
    assert "sub-01 (it was made with an earlier atlas)" in warnings[0]
    with pytest.raises(InputError, match="earlier atlas"):
        study.results.sphere("sub-01")


def test_an_input_that_changed_is_named_and_once_the_folder_moves_on_withheld(study):
    results = study.results
    study.set_thickness("sub-01", 5)
    with collect_warnings() as warnings:
        assert thickness_in_maps(study.results)["sub-01"] == 1
    assert "sub-01/surf/lh.thickness" in warnings[0]

    results.maps("thickness")  # A reader that is open must notice the next run.
    study.set_thickness("sub-03", 6)
    study.run("participant", ["03"])
    with collect_warnings() as warnings:
        assert thickness_in_maps(results) == {"sub-02": 2, "sub-03": 6}
    assert "sub-01 (its input measure thickness has changed)" in warnings[0]


def test_touched_inputs_and_a_moved_folder_stay_current(study, tmp_path):
    for path in study.input_dir.rglob("lh.*"):
        os.utime(path, (0, 0))
    shutil.rmtree(study.input_dir / "sub-02")
    moved = shutil.move(study.output_dir, tmp_path / "moved")
    study.output_dir.mkdir()

    with collect_warnings() as warnings:
        assert thickness_in_table(Results(moved)) == {"sub-01": 1, "sub-02": 2, "sub-03": 3}
    assert warnings == []


def test_subjects_that_were_registered_in_different_ways_are_pointed_out(study):
    study.run("participant", ["03"], smoothness=2)
    with collect_warnings() as warnings:
        study.results.maps("thickness")
    assert "not made in the same way for everyone" in warnings[0]


def test_a_lesion_or_a_cortex_label_that_is_drawn_later_outdates_earlier_maps(study):
    write_vertex_list(study.input_dir / "sub-02/label/lh.lesion.label", range(10))
    study.run("participant", ["01", "02", "03"], exclude="lesion")

    write_vertex_list(study.input_dir / "sub-01/label/lh.lesion.label", range(10))
    write_vertex_list(study.input_dir / "sub-03/label/lh.cortex.label", range(2000))
    study.run("participant", ["01", "03"], exclude="lesion", measures=["curv"])
    with collect_warnings() as warnings:
        assert list(study.results.maps("thickness").subjects.participant_id) == ["sub-02"]
        study.results.table("regions")
    assert "sub-01 (only one of its runs registered with an input exclude)" in warnings[0]
    assert "sub-03 (a later run had another cortex label)" in warnings[0]
    assert 'Measures is ["curv"] for sub-01, sub-03, but ["thickness"] for sub-02' in warnings[1]


def test_two_parcellations_of_one_name_and_two_atlases_are_not_pooled_in_silence(
    study, tmp_path, templates
):
    for version, (name, options) in enumerate((("02", {}), ("03", {"atlas": "fsaverage"}))):
        is_front = fsaverage5("L").sphere.vertices[:, 1] > 0.1 * version
        labels = Parcellation(is_front.astype(int), {"back": (0, 0, 255), "front": (255, 0, 0)})
        path = write_labels(tmp_path / f"{version}/lh.mine.label.gii", labels)
        study.run("participant", [name], parcellations=[str(path)], **options)

    with collect_warnings() as warnings:
        study.results.table("regions", parcellation="mine")
    assert 'Atlas is "study" for sub-02, but "fsaverage" for sub-03' in warnings[-1]
    assert "The parcellation's SHA-256" in warnings[-1]


def test_a_copy_gives_what_the_folder_gives(study, tmp_path):
    study.set_thickness("sub-01", 5)
    copy = shutil.copytree(study.output_dir, tmp_path / "copy", copy_function=shutil.copy)
    assert thickness_in_maps(Results(copy)) == {"sub-01": 1, "sub-02": 2, "sub-03": 3}


def test_a_subject_that_is_skipped_is_withheld_and_one_that_is_removed_is_gone(study):
    (study.input_dir / "sub-03/surf/lh.white").write_text("damaged")
    study.run("participant", ["02", "03"], share="2/2", skip_bad_subjects=True)
    with collect_warnings() as warnings:
        assert list(thickness_in_maps(study.results)) == ["sub-01", "sub-02"]
    assert "sub-03 (a later run skipped it" in warnings[0]

    shutil.rmtree(study.output_dir / "sub-03")
    with collect_warnings() as warnings:
        assert list(thickness_in_maps(study.results)) == ["sub-01", "sub-02"]
    assert warnings == []


def test_a_comparison_leaves_out_rows_that_are_out_of_date(group_output, tmp_path):
    ignore_work = shutil.ignore_patterns(".work")
    copy = shutil.copytree(group_output[0], tmp_path / "copy", ignore=ignore_work)
    run_study(FREESURFER, copy, "participant", participant_label=["01"], smoothness=2)
    done = command("sdtool", "compare", group_output[0], copy, "-o", tmp_path / "compared")
    assert "Dice over 11 subjects" in done.stdout
    assert "sub-01 (a later run registered with other options). Run the group level" in done.stderr


def test_without_a_record_maps_that_an_earlier_run_left_are_checked(study):
    study.run("group", ["01", "02", "03"], measures=["curv"])
    shutil.rmtree(study.output_dir / "logs")
    with pytest.raises(InputError, match="earlier atlas"):
        study.results.maps("thickness")

    for sidecar in study.output_dir.glob("sub-*/anat/*thickness.json"):
        sidecar.write_text("{}")  # Version 1's do not name the atlas.
    with collect_warnings() as warnings:
        study.results.maps("thickness")
    assert "older than the atlas for sub-01, sub-02, sub-03" in warnings[0]


def test_a_run_that_dies_while_publishing_leaves_no_new_file_under_an_old_entry(study, monkeypatch):
    def die(*_):
        raise InputError("The machine was switched off.")

    study.set_thickness("sub-03", 6)
    with monkeypatch.context() as patch:
        patch.setattr(publishing, "copy_with_sidecar", die)
        with pytest.raises(InputError, match="switched off"):
            study.run("participant", ["03"])

    with collect_warnings() as warnings:
        assert list(thickness_in_maps(study.results)) == ["sub-01", "sub-02"]
    assert "did not finish" in warnings[0]

    study.run("participant", ["03"])
    assert thickness_in_maps(study.results)["sub-03"] == 6


def test_a_measures_sidecar_says_what_it_is(study):
    sidecar = study.output_dir / "sub-01/anat/sub-01_hemi-L_space-study_thickness.json"
    assert json.loads(sidecar.read_text())["ZeroIsMissing"] is True
    sidecar = study.output_dir / "group/hemi-L_space-study_stat-t_thickness.json"
    assert json.loads(sidecar.read_text())["ZeroIsMissing"] is False


def make_version_1(study):
    """Take from the output folder all that the earlier release did not write."""
    folder = study.output_dir
    paths = [*folder.glob("logs/*/*_outputs.json"), *folder.glob("sub-0[12]/anat/*regions*.[tj]s*")]
    for path in paths:
        path.unlink()
    description = folder / "dataset_description.json"
    description.write_text(
        description.read_text().replace('LayoutVersion": 2', 'LayoutVersion": 1')
    )


def test_a_folder_of_version_1_opens_with_the_subjects_of_both_levels(study):
    make_version_1(study)
    with collect_warnings() as warnings:
        assert thickness_in_maps(study.results) == {"sub-01": 1, "sub-02": 2, "sub-03": 3}
        assert thickness_in_table(study.results) == {"sub-01": 1, "sub-02": 2, "sub-03": 3}
    assert warnings == []


def test_a_folder_of_version_1_takes_a_participant_run(study):
    make_version_1(study)
    study.set_thickness("sub-02", 7)
    study.run("participant", ["02"])
    with collect_warnings() as warnings:
        assert thickness_in_maps(study.results) == {"sub-01": 1, "sub-02": 7, "sub-03": 3}
        assert thickness_in_table(study.results) == {"sub-01": 1, "sub-02": 7, "sub-03": 3}
        assert np.allclose(study.results.group_map("thickness"), 11 / 3)
    assert warnings == []


def test_a_folder_of_version_1_takes_a_group_run_that_replaces_its_atlas(study):
    make_version_1(study)
    study.run("group", ["02", "03"])
    with collect_warnings() as warnings:
        assert thickness_in_maps(study.results) == {"sub-02": 2, "sub-03": 3}
    assert "sub-01 (it was made with an earlier atlas)" in warnings[0]


def draw_run(study, rng):
    """Change some inputs at random, and return the level, subjects and options of a run."""
    for name in study.names:
        if rng.random() < 0.25:
            study.set_thickness(name, float(rng.integers(10, 1000)))

    level = rng.choice(["group", "participant"])
    n_subjects = rng.integers(2 if level == "group" else 1, len(study.names) + 1)
    names = sorted(rng.choice(study.names, n_subjects, replace=False).tolist())

    options = {"smoothness": float(rng.choice([1, 1, 2]))}
    if rng.random() < 0.2:
        options["measures"] = []
    elif rng.random() < 0.3:
        options["fwhm"] = 5
    if rng.random() < 0.25:
        options["atlas"] = "fsaverage"
    if level == "group" and rng.random() < 0.4:
        options.update(LABELS)
    if level == "participant" and len(list(study.output_dir.glob("tpl-*/*.npz"))) > 1:
        options.setdefault("atlas", next(study.output_dir.glob("tpl-*/*_atlas.npz")))
    return str(level), names, options


def read_or_explain(read, results, **options):
    """Return each subject's thickness as a reader gives it, and all that the reader says."""
    with collect_warnings() as said:
        try:
            values = read(results, **options)
        except InputError as error:
            values = {}
            said.append(f"error: {error}")
    return values, " ".join(said)


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
def test_after_any_runs_each_subject_has_its_current_values_or_a_reason(seed, tmp_path):
    rng = np.random.default_rng(seed)
    study = Study(tmp_path, 4)
    seen = set()
    for _ in range(4 if seed == 0 else 8):
        level, names, options = draw_run(study, rng)
        study.run(level, names, **options)
        seen.update(names)
        is_measured = "measures" not in options
        if level == "participant" and study.results.settings():
            # It may have used another atlas than the group's, whose maps are the default.
            is_measured = is_measured and "atlas" not in options

        readings = [
            read_or_explain(thickness_in_maps, study.results, fwhm=options.get("fwhm", 0)),
            read_or_explain(thickness_in_table, study.results),
        ]
        for values, said in readings:
            for name in seen:
                if name in values and values[name] != pytest.approx(study.thickness[name]):
                    assert f"{name}/surf/lh.thickness" in said
                    assert name not in names
                elif name not in values:
                    assert name in said or "error" in said

        if is_measured:
            maps, _ = readings[0]
            assert set(names) <= set(maps)
