"""From spheres to statistics: measures, masks, other tools' spheres, resampling and comparison."""

import re
import shutil
import subprocess
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_sd.geometry import smooth_map, vertex_areas
from nipype_sd.io import read_labels, read_map, read_maps, read_surface, write_maps
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.operations.example.phantom import make_phantom

from helpers import (
    FREESURFER,
    ROOT,
    against_workbench,
    as_process,
    command,
    in_process,
    load_sphere,
    mm,
    results,
    tool,
    write_subject,
)

ONE, TWO = (FREESURFER / name / "surf" for name in ("sub-01", "sub-02"))
TRUE_SPHERES = ["--from-sphere", ONE / "lh.sphere.truth", "--to-sphere", TWO / "lh.sphere.truth"]


def table(path):
    return pd.read_csv(path, sep="\t")


def write_label(path, vertices):
    rows = "".join(f"{v} 0 0 0 0\n" for v in vertices)
    path.write_text(f"#!ascii label\n{len(vertices)}\n{rows}")


def test_measures_are_stacked_in_the_listed_order_and_summarised(group_output):
    folder = group_output[0]
    stack = np.array(nib.load(folder / "group/hemi-L_space-study_thickness.func.gii").agg_data())
    subjects = table(folder / "group/hemi-L_space-study_thickness_subjects.tsv").participant_id
    assert stack.shape == (13, 40962)
    for row, name in zip(stack, subjects, strict=True):
        assert np.array_equal(
            row, nib.load(next(folder.glob(f"{name}/anat/*thickness*.gii"))).agg_data()
        )
    groups = table(FREESURFER / "participants.tsv").group.to_numpy()
    assert np.corrcoef(stack)[groups[:, None] == groups].min() > 0.95
    t = nib.load(folder / "group/hemi-L_space-study_stat-t_thickness.shape.gii").agg_data()
    assert np.allclose(t, stats.ttest_1samp(stack.astype(float), 0).statistic, rtol=1e-4)
    histogram = table(folder / "group/hemi-L_space-study_stat-t_histogram.tsv")
    assert np.allclose(histogram.groupby("measure").share.sum(), 1, atol=1e-4)


def test_regional_means_use_own_labels_or_else_predicted_ones(group_output):
    rows = table(group_output[0] / "group/hemi-L_seg-regions_regions.tsv")
    rows = rows[rows.structure == "region03"].set_index("participant_id")
    for number, source, tolerance in ((2, "own", 1e-4), (13, "predicted", 0.1)):
        phantom, row = make_phantom(number), rows.loc[f"sub-{number:02d}"]
        areas = vertex_areas(phantom.hemisphere.white, phantom.hemisphere.sphere.faces)
        areas *= phantom.labels.names == "region03"
        assert row.labels == source
        assert row.area == pytest.approx(areas.sum(), rel=tolerance)
        assert row["mean"] == pytest.approx(np.average(phantom.thickness, weights=areas), tolerance)


def test_on_fsaverage_maps_are_in_fsaverage5s_order_smoothed_and_masked(tmp_path):
    template, surf = fsaverage5("L"), tmp_path / "in/sub-01/surf"
    faces, wall = template.sphere.faces, template.white[:, 0] > -5
    surf.mkdir(parents=True)
    surf.with_name("label").mkdir()
    nib.freesurfer.write_geometry(
        surf / "lh.sphere", 100 * template.sphere.vertices[:, [1, 2, 0]], faces
    )
    nib.freesurfer.write_geometry(surf / "lh.white", template.white, faces)
    write_maps(surf / "lh.height.mgz", np.where(wall, 1e6, template.white[:, 2]))
    write_label(surf.with_name("label") / "lh.cortex.label", np.flatnonzero(~wall))
    options = ["--measures", "height", "--fwhm", 7.5, "--mask", "cortex"]
    done = command("nipype-sd", tmp_path / "in", tmp_path / "out", "participant", *options)
    assert "No sulc beside" in done.stderr
    name = "sub-01/anat/sub-01_hemi-L_space-fsaverage_desc-fwhm7p5_height.shape.gii"
    found = nib.load(tmp_path / "out" / name).agg_data()
    expected = smooth_map(np.where(wall, np.nan, template.white[:, 2]), template.white, faces, 7.5)
    assert np.isnan(found[wall]).mean() > 0.6
    assert np.nanmedian(np.abs(found - expected)) < 1
    assert np.nanmax(found) < 100


def test_a_spike_is_smoothed_to_the_width_asked_for(tmp_path, capsys):
    brain = fsaverage5("L")
    ball = (
        brain.sphere.vertices * (70 + 0.2 * brain.sulc)[:, None]
    )  # so that distances are plain to see
    folder = write_subject(tmp_path / "in/a", replace(brain, white=ball))
    write_maps(folder / "surf/lh.spike", 1.0 * (np.arange(len(ball)) == 5000))
    options = "--use-registration", "sphere", "--atlas", "fsaverage", "--no-report"
    in_process(
        capsys,
        folder.parent,
        tmp_path / "out",
        "group",
        *options,
        "--measures",
        "spike",
        "--fwhm",
        20,
    )
    found = read_map(next(tmp_path.glob("out/sub-a/anat/*spike.shape.gii")))
    area = vertex_areas(ball, brain.sphere.faces)[found > found.max() / 2].sum()
    assert 2 * np.sqrt(area / np.pi) == pytest.approx(20, rel=0.06)


@pytest.mark.parametrize("fwhm", [0, 15])
def test_areas_keep_their_total_and_are_summed_by_region(small_cohort, tmp_path, capsys, fwhm):
    areas = vertex_areas(*read_surface(ONE / "lh.white"))
    for surf in small_cohort.glob("*/surf"):
        write_maps(surf / "lh.area", vertex_areas(*read_surface(surf / "lh.white")))
    options = "--labels", "regions", "--leave-out", 0, "--measures", "area", "thickness"
    quick = "--use-registration", "sphere.truth", "--no-report", "--fwhm", fwhm
    in_process(capsys, small_cohort, tmp_path / "out", "group", *options, *quick)
    found = read_map(next(tmp_path.glob("out/sub-01/anat/*area.shape.gii")))
    assert found.sum() == pytest.approx(areas.sum(), rel=1e-5)
    rows = table(tmp_path / "out/group/hemi-L_seg-regions_regions.tsv").set_index("measure")
    assert np.allclose(rows["sum"]["area"], rows.area["area"], rtol=1e-4)
    assert rows["mean"]["area"].isna().all() and rows["sum"]["thickness"].isna().all()


@pytest.mark.slow
def test_a_lesion_changes_nobodys_sphere_once_excluded(small_cohort, tmp_path):
    surf = small_cohort / "sub-02/surf"
    lesion = read_surface(surf / "lh.sphere")[0][:, 0] > 70
    write_label(small_cohort / "sub-02/label/lh.lesion.label", np.flatnonzero(lesion))
    spheres = []
    for value in (0, 40):
        write_maps(surf / "lh.sulc", np.where(lesion, value, read_map(surf / "lh.sulc")))
        command("nipype-sd", small_cohort, tmp_path / "out", "group", "--exclude", "lesion")
        spheres.append([load_sphere(p)[0] for p in sorted(tmp_path.glob("out/sub-*/*/*.surf.gii"))])
    assert max(mm(*pair).max() for pair in zip(*spheres, strict=True)) < 0.05


def test_areas_that_only_some_subjects_have(small_cohort, tmp_path):
    for number, areas in ((1, "AB"), (2, "AB"), (4, "A")):
        truth = read_surface(small_cohort / f"sub-0{number}/surf/lh.sphere.truth")[0]
        for name in areas:
            inside = np.flatnonzero(truth[:, "AB".index(name)] > 60)
            write_label(small_cohort / f"sub-0{number}/label/lh.{name}.label", inside)
    command(
        "nipype-sd", small_cohort, tmp_path / "out", "group", "--areas", "A", "B", "--no-report"
    )
    rows = table(tmp_path / "out/group/hemi-L_desc-pairs_borders.tsv")
    found = [f"{row.participant_id[4:]}{row.structure}{row.pairs}" for row in rows.itertuples()]
    assert found == ["01A2", "01B1", "02A2", "02B1", "04A2"]
    assert rows.pair_error.max() < 3


def test_another_tools_spheres_are_evaluated_and_compared(group_output, tmp_path):
    """Unregistered spheres stand for a poor tool, and the true ones for a perfect one."""
    options = ["group", "--labels", "regions", "--leave-out", 5, "--classifier", "vote"]
    for name in ("sphere", "sphere.truth"):
        command("nipype-sd", FREESURFER, tmp_path / name, *options, "--use-registration", name)
    assert not results(tmp_path / "sphere/sub-01", "*_sphere.*")
    perfect = table(tmp_path / "sphere.truth/group/hemi-L_seg-regions_desc-cv_subjects.tsv")
    assert perfect.dice.min() > 0.97

    done = command("sdtool", "compare", tmp_path / "sphere", group_output[0], "-o", tmp_path / "c")
    assert done.stdout.count("B better in 14 and A in 0 of 14 structures") == 2
    a, b = (
        table(folder / "group/hemi-L_seg-regions_desc-cv_subjects.tsv").dice
        for folder in (tmp_path / "sphere", group_output[0])
    )
    (overall,) = table(tmp_path / "c/hemi-L_desc-overall_dice.tsv").itertuples()
    assert overall.p_b_better == pytest.approx(
        stats.ttest_rel(b, a, alternative="greater").pvalue, 1e-4
    )
    rows = table(tmp_path / "c/hemi-L_desc-structures_dice.tsv").set_index("structure")
    names = read_labels(
        tmp_path / "sphere/tpl-study/tpl-study_hemi-L_seg-regions_dseg.label.gii"
    ).names
    improvement = read_maps(tmp_path / "c/hemi-L_space-study_improvement.shape.gii")[:, 0]
    assert np.allclose(improvement, (100 * (rows.b / rows.a - 1))[names], rtol=1e-3)
    refused = command(
        "sdtool", "compare", FREESURFER, group_output[0], "-o", tmp_path / "d", ok=False
    )
    assert "Give a group run's output" in refused.stderr


def test_resampling_agrees_with_workbench(tmp_path):
    old, new = make_phantom(1, level=6), make_phantom(2, level=5)
    meshes = [(100 * p.truth, p.hemisphere.sphere.faces) for p in (old, new)]
    differences, agreement = against_workbench(tmp_path, *meshes, old.hemisphere.sulc, old.labels)
    assert differences.max() < 1e-3
    assert agreement >= 0.999


@pytest.mark.parametrize("name", ["lh.out", "out.mgz", "out.func.gii"])
def test_a_map_in_each_format(tmp_path, name):
    options = ["--interpolation", "area", "--area-surface", ONE / "lh.white", "-o", tmp_path / name]
    command("sdtool", "resample", ONE / "lh.thickness", *TRUE_SPHERES, *options)
    assert np.corrcoef(read_map(tmp_path / name), read_map(TWO / "lh.thickness"))[0, 1] > 0.97


def test_several_maps_a_surface_and_a_label_file(tmp_path):
    def resample(source, name):
        command("sdtool", "resample", source, *TRUE_SPHERES, "-o", tmp_path / name)
        return tmp_path / name

    old, new = (read_surface(folder / "lh.sphere.truth") for folder in (ONE, TWO))
    maps = resample(write_maps(tmp_path / "xyz.mgh", old[0]), "xyz.func.gii")
    assert np.allclose(np.transpose(nib.load(maps).agg_data()), new[0], atol=0.5)
    vertices, faces = load_sphere(resample(ONE / "lh.white", "white.surf.gii"))
    assert np.array_equal(faces, new[1])
    assert np.linalg.norm(vertices - read_surface(TWO / "lh.white")[0], axis=1).mean() < 6
    write_label(tmp_path / "lh.top.label", np.flatnonzero(old[0][:, 2] > 50))
    top = read_labels(resample(tmp_path / "lh.top.label", "top.label.gii"))
    assert ((top.names == "top") == (new[0][:, 2] > 50)).mean() > 0.98


def test_resampling_mistakes_are_named(tmp_path):
    def refusal(source, name="out.func.gii", spheres=TRUE_SPHERES):
        return command(
            "sdtool", "resample", source, *spheres, "-o", tmp_path / name, ok=False
        ).stderr

    assert "has 9 vertices" in refusal(write_maps(tmp_path / "short", np.arange(9.0)))
    assert "of the right" in refusal(shutil.copy(ONE / "lh.sulc", tmp_path / "rh.sulc"))
    assert "is no name for surface" in refusal(ONE / "lh.white")
    assert not (tmp_path / "out.func.gii").exists()


def test_workbench_opens_every_gifti_with_its_structure(group_output):
    kinds = {"surf": "Surface", "label": "Label", "shape": "Metric", "func": "Metric"}
    paths = [
        p for p in results(group_output[0], "*.gii") if not re.match(r"sub-(0[2-9]|1[0-2])", p)
    ]
    assert len(paths) > 20
    for path in paths:
        words = [tool("wb_command"), "-file-information", group_output[0] / path]
        done = subprocess.run(words, capture_output=True, text=True, check=True)
        assert re.search(rf"Type:\s+{kinds[path.split('.')[-2]]}", done.stdout)
        assert re.search(r"Structure:\s+CortexLeft", done.stdout)
        assert "WARNING" not in done.stderr


@pytest.mark.slow
def test_the_manuals_python_examples_run(tmp_path):
    (tmp_path / "bids_examples").symlink_to(ROOT / "bids_examples")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    start = "from nipype import Node, Workflow, Function\n"
    start += "workflow = Workflow('yours', '.')\n"
    start += "workflow.add_nodes([Node(Function(function='def f(): pass'), 'f')])\n"
    printed = as_process("python", "-c", start + "\n".join(blocks), cwd=tmp_path).stdout
    assert [float(dice) > 0.95 for dice in re.findall(r"^0\.\d+$", printed, re.M)] == [True] * 2
