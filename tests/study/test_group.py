import json
import shutil
from itertools import combinations, product

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_sd.geometry import Sphere, vertex_areas
from nipype_sd.io import read_labels, read_map, write_labels
from nipype_sd.io.formats import freesurfer
from nipype_sd.labels import Parcellation

from helpers import BIDS, FREESURFER, command, directions, folded, load_sphere, mm, results, slow

OPTIONS = ["--labels", "regions", "--leave-out", 5, "--measures", "thickness"]
SPHERE = "sub-{0}/anat/sub-{0}_hemi-L_space-study_desc-demons_sphere.surf.gii"
LABELS = "sub-{0}/anat/sub-{0}_hemi-L_seg-regions_desc-{1}_dseg.label.gii"
SUBJECTS_TABLE = "group/hemi-L_seg-regions_desc-cv_subjects.tsv"


def group(cohort, output, *options):
    return command("nipype-sd", cohort, output, "group", *options)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}


def test_the_outputs_have_their_documented_names(group_output):
    names = {name for name in results(group_output[0]) if "sub-" not in name or "sub-01" in name}
    maps = [f"desc-{m}_{n}.shape.gii" for m in ("mean", "variance") for n in ("sulc", "curv")]
    atlas = [
        "atlas.npz",
        "folding.tif",
        "sphere.surf.gii",
        "space-fsaverage_sphere.surf.gii",
        *maps,
    ]
    atlas += [
        "desc-mean_white.surf.gii",
        "seg-regions_classifier.npz",
        "seg-regions_dseg.label.gii",
    ]
    tables = ["space-study_desc-demons_registration", "desc-pairs_borders", "seg-regions_regions"]
    tables += ["seg-regions_desc-cv_subjects", "seg-regions_desc-cv_structures"]
    tables += ["space-study_thickness_subjects", "space-study_stat-t_histogram"]
    statistics = product(("mean", "rms", "t"), ("depth", "curvature", "thickness"))
    assert (group_output[0] / "report.html").exists()
    tables += ["seg-regions_desc-regions_wide"]
    expected = {
        ".bidsignore",
        "README",
        "group/hemi-L_space-study_stat-mean_whitearea.shape.gii",
        *(SPHERE.format("01").replace("sphere.surf", f"strain{kind}.shape") for kind in "JR"),
        "dataset_description.json",
        SPHERE.format("01"),
        SPHERE.format("01").replace("surf.gii", "json"),
        LABELS.format("01", "cv"),
        LABELS.format("01", "cv").replace("dseg.label", "confidence.shape"),
        "sub-01/anat/sub-01_hemi-L_space-study_thickness.shape.gii",
        *(
            f"sub-01/anat/sub-01_hemi-L_seg-regions_{table}.{kind}"
            for table, kind in product(("regions", "desc-regions_wide"), ("tsv", "json"))
        ),
        "group/hemi-L_run.json",
        "group/hemi-L_space-study_thickness.func.gii",
        *(f"group/hemi-L_space-study_stat-{stat}_{name}.shape.gii" for stat, name in statistics),
        *(f"tpl-study/tpl-study_hemi-L_{name}" for name in atlas),
        *(f"group/hemi-L_{name}.{kind}" for name in tables for kind in ("tsv", "json")),
    }
    assert names == expected | {name.split(".")[0] + ".json" for name in expected if ".gii" in name}


def test_spheres_are_sound_and_match_the_known_correspondence(group_output):
    registered, truths = [], []
    for subject in ("01", "07", "13"):
        vertices, faces = load_sphere(group_output[0] / SPHERE.format(subject))
        truth, own_faces = load_sphere(FREESURFER / f"sub-{subject}/surf/lh.sphere.truth")
        assert np.array_equal(faces, own_faces)
        assert folded(vertices, faces) == 0
        assert np.allclose(np.linalg.norm(vertices, axis=1), 100, atol=1e-3)
        registered.append(Sphere.from_mesh(vertices, faces))
        truths.append(directions(truth))
    for a, b in combinations(range(3), 2):  # the example's warps put two subjects 13 mm apart
        assert (
            mm(registered[b].locate(registered[a].vertices).carry(truths[b]), truths[a]).mean() < 4
        )


def test_the_table_and_summary_report_the_labels_that_were_written(group_output):
    folder, done = group_output
    table = pd.read_csv(folder / SUBJECTS_TABLE, sep="\t")
    assert list(table.fold) == [1] * 5 + [2] * 5 + [3] * 2
    for name, reported in zip(table.participant_id, table.dice, strict=True):
        image = nib.load(folder / LABELS.format(name[4:], "cv"))
        predicted = [image.labeltable.get_labels_as_dict()[key] for key in image.agg_data()]
        index, _, names = nib.freesurfer.read_annot(FREESURFER / name / "label/lh.regions.annot")
        areas = vertex_areas(*load_sphere(FREESURFER / name / "surf/lh.white"))
        right = np.array(names).astype(str)[index] == predicted
        assert reported == pytest.approx(np.average(right, weights=areas), abs=1e-5)
    assert table.dice.min() > 0.92
    assert f"leave-5-out Dice {table.dice.mean():.3f}" in done.stdout
    assert len(done.stdout.splitlines()) <= 6
    assert all("Compiling" in line for line in done.stderr.splitlines())


def test_every_column_is_described(group_output):
    for path in (group_output[0] / "group").glob("*.tsv"):
        sidecar = json.loads(path.with_suffix(".json").read_text())
        assert list(sidecar) == list(pd.read_csv(path, sep="\t").columns)


def test_the_unlabelled_subject_gets_labels(group_output):
    from nipype_sd.operations.example.phantom import make_phantom

    labels = read_labels(group_output[0] / LABELS.format("13", "auto"))
    assert (labels.names == make_phantom(13).labels.names).mean() > 0.92


@pytest.mark.slow
def test_bids_input_under_linear_gives_the_same_bytes(group_output, tmp_path):
    group(BIDS, tmp_path, *OPTIONS, "--hemi", "L", "--nprocs", 2, "--omp_nthreads", 2)
    assert results(tmp_path) == results(group_output[0])


@pytest.mark.slow
def test_subject_order_changes_no_sphere_and_no_atlas(group_output, tmp_path):
    for number in range(1, 14):
        shutil.copytree(FREESURFER / f"sub-{number:02d}", tmp_path / f"in/sub-{14 - number:02d}")
    group(tmp_path / "in", tmp_path / "out")
    ours, theirs = results(tmp_path / "out"), results(group_output[0])
    assert ours[SPHERE.format("13")] == theirs[SPHERE.format("01")]
    assert all(ours[name] == theirs[name] for name in ours if name.startswith("tpl-"))


@pytest.mark.parametrize("strict", [[], slow(["--strict-cv"])], ids=["plain", "strict"])
def test_a_folds_own_labels_reach_neither_its_predictions_nor_any_sphere(tmp_path, strict):
    for number in range(1, 9):
        shutil.copytree(FREESURFER / f"sub-0{number}", tmp_path / f"in/sub-0{number}")
    options = ["--labels", "regions", "--leave-out", 4, "--rounds", 1, "--no-report", *strict]
    group(tmp_path / "in", tmp_path / "before", *options)
    random = np.random.default_rng(0)
    for path in sorted(tmp_path.glob("in/sub-0[1-4]/label/*.annot")):
        labels = read_labels(path)
        table = {**labels.table, "a new region": (1, 2, 3)}
        write_labels(path, Parcellation(random.integers(15, size=len(labels.index)), table))
    group(tmp_path / "in", tmp_path / "after", *options)
    before, after = (results(tmp_path / run, "sub-*.gii") for run in ("before", "after"))
    changed = {name for name in before if before[name] != after[name]}
    assert {name[:6] for name in changed} == {"sub-05", "sub-06", "sub-07", "sub-08"}
    assert all("desc-cv" in name for name in changed)


@pytest.mark.slow
def test_strict_cv_keeps_a_fold_out_of_the_atlas_too(small_cohort, tmp_path):
    def confidence_of_first_subject():
        found = []
        for strict in ([], ["--strict-cv"]):
            group(small_cohort, tmp_path / "out", "--labels", "regions", "--leave-out", 2, *strict)
            found.append(results(tmp_path / "out/sub-01", "*confidence*"))
        return found

    plain, strict = confidence_of_first_subject()
    shutil.copytree(FREESURFER / "sub-09", small_cohort / "sub-02", dirs_exist_ok=True)
    new_plain, new_strict = confidence_of_first_subject()
    assert new_plain != plain
    assert new_strict == strict


@pytest.mark.slow
def test_a_second_run_redoes_only_what_changed(small_cohort, tmp_path):
    output, options = tmp_path / "out", ["--labels", "regions", "--leave-out", 2]
    inputs = results(small_cohort)
    group(small_cohort, output, *options, "--nprocs", 2)
    first, before = results(output), stamps(output)
    (output / SPHERE.format("02")).unlink()
    group(small_cohort, output, *options, "--nprocs", 1)
    assert (results(output), stamps(output), results(small_cohort)) == (first, before, inputs)

    group(small_cohort, output, *options, "--classifier", "vote")
    redone = {path.name for path, stamp in stamps(output).items() if stamp != before[path]}
    assert redone == {"classifier.npz", "tpl-study_hemi-L_seg-regions_classifier.npz"}

    curv = small_cohort / "sub-04/surf/lh.curv"
    curv.write_bytes(freesurfer.format_map(read_map(curv)[::-1]))
    group(small_cohort, output, *options)
    assert results(output)[SPHERE.format("01")] != first[SPHERE.format("01")]


@pytest.mark.slow
def test_a_moved_output_folder_and_a_bracket_in_its_name(small_cohort, tmp_path):
    group(small_cohort, tmp_path / "first", "--rounds", 0)
    expected = results(tmp_path / "first")
    for name in ("second", "third [1]"):
        folder = next(tmp_path.glob("[fs]*")).rename(tmp_path / name)
        group(small_cohort, folder, "--rounds", 0)
        assert results(folder) == expected


def test_replacing_the_atlas_of_other_subjects_is_pointed_out(small_cohort, tmp_path):
    group(small_cohort, tmp_path / "out", "--rounds", 0, "--no-report")
    assert not (tmp_path / "out/report.html").exists()
    done = group(small_cohort, tmp_path / "out", "--participant-label", "01", "--no-report")
    assert "replaces the atlas of 3 spheres" in done.stderr


def test_both_hemispheres_by_default_and_a_given_atlas(tmp_path):
    people = ["--participant_label", "sub-01", "02", "13"]
    options = ["--atlas", "fsaverage", "--labels", "regions", "--leave-out", 0]
    group(BIDS, tmp_path, *people, *options)
    assert len(results(tmp_path, "*space-fsaverage_desc-demons_sphere.surf.gii")) == 6
    assert len(results(tmp_path, "*desc-auto_dseg.label.gii")) == 2
    assert len(results(tmp_path / "tpl-fsaverage", "*.npz")) == 4
    assert not results(tmp_path, "*desc-cv*")
