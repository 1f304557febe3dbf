"""Accuracy on real brains, by a scorer that shares no code with the product."""

import os
import shutil
import subprocess
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls

from benchmarks import starts, volume_itk, volume_score, volumes
from benchmarks.score import Brain, alignment, deformation, prediction
from benchmarks.spectral import squashed
from nipype_sd.geometry import Resampler, Sphere, vertex_areas
from nipype_sd.io import (
    find_subject,
    read_atlas,
    read_labels,
    read_map,
    read_maps,
    read_surface,
    read_template,
    write_maps,
    write_sphere,
    write_template,
)
from nipype_sd.io.fsaverage import fsaverage, fsaverage5
from nipype_sd.operations.example.phantom import random_warp
from nipype_sd.qc.quality import registration_quality
from nipype_sd.registration import Demons, Target, extract_features
from nipype_sd.registration.volume import VolumeDemons

from helpers import (
    against_workbench,
    as_process,
    command,
    directions,
    folded,
    in_process,
    load_sphere,
    mm,
    sdtool,
    tool,
)

MANUAL_LABELS = "labels.DKT31.manual"


def score_pair(moving, fixed, sphere):
    return Brain(moving).fit(sphere, Brain(fixed)) | Brain(moving).deformation(sphere)


def left_results(real_data, output, pattern):
    """The cohort's left hemispheres, and the file of each that matches the pattern."""
    brains = [Brain(folder) for folder in sorted(real_data.glob("cohort/sub-*"))]
    assert len(brains) == 20
    return brains, [next(output.glob(f"{b.folder.name}/anat/*hemi-L*{pattern}")) for b in brains]


@pytest.fixture(scope="module")
def output(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    options = ["--labels", MANUAL_LABELS, "--nprocs", 2]
    command("nipype-sd", real_data / "cohort", folder, "group", *options)
    return folder


def test_the_cohort_is_aligned(real_data, output):
    brains, spheres = left_results(real_data, output, "_sphere.surf.gii")
    scores = alignment(brains, spheres, MANUAL_LABELS) | deformation(brains, spheres, None)
    assert scores["pair Dice"] >= 0.83
    assert scores["vote Dice"] >= 0.878
    assert scores["distortion"] <= 0.25
    assert [folded(*load_sphere(p)) for p in output.glob("sub-*/anat/*.surf.gii")] == [0] * 40


def test_left_out_subjects_are_labelled_as_well_as_we_report(real_data, output):
    brains, predicted = left_results(real_data, output, "desc-cv_dseg.label.gii")
    dice = prediction(brains, predicted, MANUAL_LABELS)["label Dice"]
    table = pd.read_csv(next(output.glob("group/*desc-cv_subjects.tsv")), sep="\t")
    assert dice >= 0.885
    assert table.dice.mean() == pytest.approx(dice, abs=2e-4)


@pytest.mark.parametrize("hemi", "LR")
def test_the_atlas_lies_like_fsaverage(output, hemi):
    atlas, reference = (
        read_atlas(output / f"tpl-study/tpl-study_hemi-{hemi}_atlas.npz"),
        fsaverage(hemi),
    )
    assert np.corrcoef(atlas.target.mean["sulc"], reference.target.mean["sulc"])[0, 1] > 0.6
    assert np.linalg.norm(atlas.shape - reference.shape, axis=1).mean() < 10


def test_the_native_pair(real_data, tmp_path):
    pair = [real_data / "native" / name for name in ("OAS1_0001", "OAS1_0003")]
    command("sdtool", "register", *pair, "--hemi", "L", "-o", tmp_path / "a")
    scores = score_pair(*pair, tmp_path / "a")
    assert scores["r sulc"] >= 0.82
    assert scores["r curv"] >= 0.52
    assert scores["distortion"] <= 0.25
    assert scores["folds"] == 0
    command("sdtool", "register", *pair[::-1], "--hemi", "L", "-o", tmp_path / "b.surf.gii")
    assert folded(*load_sphere(pair[1] / "surf/lh.sphere")) > 0
    assert folded(*load_sphere(tmp_path / "b.surf.gii")) == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("subject", ["native/OAS1_0001", "cohort/sub-05"])
def test_a_known_warp_of_a_real_brain_is_recovered(real_data, subject, seed):
    fixed = find_subject(real_data / subject, "L").read()
    moved = random_warp(np.random.default_rng(seed), size=0.06)(fixed.sphere.vertices)
    moving = replace(fixed, sphere=fixed.sphere.moved(moved))
    warp = Demons().register(extract_features(moving), Target(extract_features(fixed)))
    assert mm(warp(moved), fixed.sphere.vertices).mean() < 1


def test_freesurfers_own_annotations_are_read(real_data):
    paths = sorted(real_data.glob("freesurfer8/*/label/*.annot"))
    assert paths
    for path in paths:
        index, _, names = nib.freesurfer.read_annot(path)
        expected = np.array([name.decode() for name in names])[index]
        assert np.array_equal(read_labels(path).names[index > 0], expected[index > 0])


@pytest.mark.parametrize("hemi", "LR")
def test_registration_to_fsaverage_agrees_with_freesurfers(real_data, tmp_path, hemi):
    folder, path = real_data / "freesurfer8/OASIS_0001", tmp_path / "sphere.reg"
    command("sdtool", "register", folder, "fsaverage", "--hemi", hemi, "-o", path)
    ours, faces, geometry = nib.freesurfer.read_geometry(path, read_metadata=True)
    theirs = load_sphere(folder / f"surf/{hemi.lower()}h.sphere.reg")[0]
    assert "cras" in geometry
    assert folded(ours, faces) == 0
    assert np.median(mm(ours, theirs)) <= {"L": 2.6, "R": 3.3}[hemi]
    assert np.percentile(mm(ours, theirs), 95) <= 8
    subject, target = find_subject(folder, hemi).read(), fsaverage(hemi).target
    ours, theirs = (registration_quality(subject, points, target) for points in (ours, theirs))
    assert ours["r_sulc"] >= theirs["r_sulc"]
    assert ours["distortion"] <= theirs["distortion"]


def test_the_atlass_own_registration_takes_a_subject_to_fsaverage(real_data, output, tmp_path):
    folder, template = real_data / "cohort/sub-03", output / "tpl-study/tpl-study_hemi-L_"
    spheres = ["--from-sphere", f"{template}sphere.surf.gii", "--to-sphere"]
    spheres.append(next(output.glob("sub-03/anat/*hemi-L*sphere.surf.gii")))
    command(
        "sdtool",
        "resample",
        f"{template}space-fsaverage_sphere.surf.gii",
        *spheres,
        "-o",
        tmp_path / "a",
    )
    command("sdtool", "register", folder, "fsaverage", "--hemi", "L", "-o", tmp_path / "b")
    assert folded(*load_sphere(tmp_path / "a")) == 0
    assert np.median(mm(load_sphere(tmp_path / "a")[0], load_sphere(tmp_path / "b")[0])) < 4


def test_resampling_agrees_with_workbench_under_long_slivers(real_data, output, tmp_path):
    files = find_subject(real_data / "cohort/sub-02", "L", labels="labels.DKT31.manual")
    old = read_surface(next(output.glob("sub-02/anat/*hemi-L*sphere.surf.gii")))
    new = read_surface(output / "tpl-study/tpl-study_hemi-L_sphere.surf.gii")
    maps = read_map(files.curv), read_labels(files.labels)
    differences, agreement = against_workbench(tmp_path, old, new, *maps)
    print(
        f"slivers: largest difference {differences.max():.2g} SD, labels agree on {agreement:.5f}"
    )
    assert agreement >= 0.999
    # Workbench projects in float32, which can fail on a sliver. There, ours must be exact.
    disputed = np.flatnonzero(differences >= 1e-3)
    assert len(disputed) <= 3
    ours = read_map(tmp_path / "ours_in.func.gii")
    for vertex in [*disputed, differences.argmax()]:
        exact = value_at_closest_point(*old, maps[0], new[0][vertex])
        assert abs(ours[vertex] - exact) < 1e-3 * maps[0].std()


def value_at_closest_point(vertices, faces, values, point):
    corners = directions(vertices)[faces] - directions(point)
    near = np.flatnonzero(np.linalg.norm(corners, axis=2).min(axis=1) < 0.2)
    fits = [nnls(np.vstack([corners[f].T, np.ones(3)]), [0, 0, 0, 1]) for f in near]
    best = np.argmin([distance for _, distance in fits])
    return np.average(values[faces[near[best]]], weights=fits[best][0])


def test_the_chimpanzee_template(real_data, tmp_path):
    path = real_data / "templates/lh.chimpanzee.tif"
    frames = read_template(path)
    assert (
        read_template(write_template(tmp_path / "copy.tif", frames)).tobytes() == frames.tobytes()
    )
    atlas = read_atlas(path, "L")
    assert atlas.subjects == 28
    assert np.corrcoef(atlas.target.mean["sulc"], fsaverage("L").target.mean["sulc"])[0, 1] > 0.6
    command("nipype-sd", real_data / "native", tmp_path / "out", "group", "--atlas", path)
    table = pd.read_csv(
        tmp_path / "out/group/hemi-L_space-chimpanzee_desc-demons_registration.tsv", sep="\t"
    )
    assert table.r_sulc.min() > 0.6
    assert table.folds.max() == 0


def test_depth_and_curvature_computed_from_white_resemble_freesurfers(real_data):
    files = find_subject(real_data / "freesurfer8/OASIS_0001", "L")
    theirs, ours = files.read(), replace(files, sulc=None, curv=None).read()
    assert np.corrcoef(ours.sulc, theirs.sulc)[0, 1] > 0.98
    assert np.corrcoef(ours.curv, theirs.curv)[0, 1] > 0.94


def test_a_made_sphere_distorts_less_than_freesurfers(real_data, tmp_path, capsys):
    brain = Brain(real_data / "freesurfer8/OASIS_0001")
    white, made = brain.surf("white"), tmp_path / "lh.sphere"
    sdtool(capsys, "sphere", white, "-o", made)
    ours, theirs = (brain.deformation(sphere, white) for sphere in (made, brain.surf("sphere")))
    assert ours["distortion"] <= min(0.3, theirs["distortion"])
    assert ours["shear"] <= theirs["shear"]
    assert ours["folds"] == 0


@pytest.mark.parametrize("towards", ["fsaverage5", "the subject"])
def test_resampling_real_data_agrees_with_workbench(real_data, tmp_path, towards):
    folder, template = real_data / "freesurfer8/OASIS_0001", fsaverage5("L").sphere
    meshes = [
        read_surface(folder / "surf/lh.sphere.reg"),
        (100 * template.vertices, template.faces),
    ]
    values = read_map(folder / "surf/lh.thickness")
    labels = read_labels(folder / "label/lh.aparc.a2009s.annot")
    if towards == "the subject":
        index = Resampler.barycentric(Sphere.from_mesh(*meshes[0]), template).labels(labels.index)
        meshes, values, labels = meshes[::-1], fsaverage5("L").curv, replace(labels, index=index)
    differences, agreement = against_workbench(tmp_path, *meshes, values, labels)
    worst = differences.max()
    print(f"to {towards}: largest difference {worst:.2g} SD, labels agree on {agreement:.5f}")
    assert worst < 1e-3
    assert agreement >= 0.999


@pytest.mark.parametrize(
    ("method", "sulc", "curv"), [("dartel", 0.78, 0.40), ("spectral", 0.70, 0.4)]
)
def test_the_native_pair_by_the_other_methods(real_data, tmp_path, method, sulc, curv):
    pair = [real_data / "native" / name for name in ("OAS1_0001", "OAS1_0003")]
    command("sdtool", "register", *pair, "--hemi", "L", "--method", method, "-o", tmp_path / "a")
    scores = score_pair(*pair, tmp_path / "a")
    assert (scores["r sulc"] >= sulc, scores["r curv"] >= curv, scores["folds"]) == (True, True, 0)
    assert method == "spectral" or scores["distortion"] <= 0.27


def test_a_real_cortex_squashed(real_data):
    found = squashed(*read_surface(real_data / "cohort/sub-01/surf/lh.white"))
    assert found["mean error, mm"] <= 0.5
    assert found["Jacobian not positive"] == found["flipped"] == 0


def test_the_other_hemisphere_is_noticed(real_data, tmp_path):
    for path in real_data.glob("freesurfer8/*/surf/rh.*"):
        (tmp_path / "a/surf").mkdir(parents=True, exist_ok=True)
        (tmp_path / "a/surf" / f"l{path.name[1:]}").symlink_to(path)
    assert (
        "left/right mix-up"
        in command("nipype-sd", tmp_path, tmp_path / "out", "group", ok=False).stderr
    )


def test_a_volume_pair(real_data, tmp_path):
    moving, fixed = (real_data / "volumes" / name for name in ("sub-07", "sub-01"))
    images = moving / volumes.T1, fixed / volumes.T1
    done = command("sdtool", "register-volume", *images, "-o", tmp_path)
    assert "warning" not in done.stderr
    labels = fixed / volumes.LABELS, moving / volumes.LABELS
    figures = volume_score.score(tmp_path / "warp.nii.gz", images[1], *labels)
    assert figures["Dice"] > 0.66
    assert figures["deformation"] < 0.4
    assert figures["shear"] < 0.65
    assert figures["folded cells"] == 0
    assert volume_score.Field(tmp_path / "inverse_warp.nii.gz").folded_cells() == 0
    assert nib.load(tmp_path / "jacobian.nii.gz").get_fdata().min() > 0
    assert volume_itk.by_simpleitk(tmp_path, images[0])["there and back, voxels"] < 0.1


@pytest.mark.parametrize("metric", ["closest", "currents"])
def test_real_bundles_alone(real_data, metric):
    for row in volumes.points_only(real_data, VolumeDemons(bundle_metric=metric), "25"):
        assert row["registered, mm"] < 0.75 * row["affine, mm"]
        assert row["least Jacobian"] > 0


@pytest.mark.parametrize("share", [0.1, 0.2, 0.33])
def test_any_patch_of_a_real_brain_is_placed_or_doubted(real_data, output, share):
    rows = starts.masks(real_data / "cohort", output, share, repeats=1)
    assert not any(row["wrong"] and (share > 0.1 or not row["warned"]) for row in rows)


def test_a_macaque_with_another_medial_wall(real_data):
    assert max(row["degrees"] for row in starts.macaques(real_data, amounts=(20,))) < 6


def test_no_sound_subject_is_doubted(real_data, output, tmp_path, capsys):
    for path in output.glob("group/*registration.tsv"):
        assert set(pd.read_csv(path, sep="\t").verdict) == {"sound"}
    pair = sorted(real_data.glob("native/*"))
    for moving in (*pair, real_data / "freesurfer8/OASIS_0001", real_data / "cohort/sub-12"):
        for fixed in ("fsaverage", output, pair[1]):
            printed = sdtool(capsys, "register", moving, fixed, "--hemi", "L", "-o", tmp_path / "a")
            assert "warning" not in printed.err


def test_a_person_is_not_a_chimpanzee(real_data, tmp_path, capsys):
    sides = real_data / "native/OAS1_0003", real_data / "templates/lh.chimpanzee.tif"
    printed = sdtool(capsys, "register", *sides, "--hemi", "L", "-o", tmp_path / "a")
    assert "another species" in printed.err


def test_two_reconstructions_of_one_person_are_noticed(real_data, tmp_path, capsys):
    (tmp_path / "in").mkdir()
    for folder in (*real_data.glob("native/*"), *real_data.glob("freesurfer8/*")):
        (tmp_path / "in" / folder.name).symlink_to(folder)
    printed = in_process(capsys, tmp_path / "in", tmp_path / "out", "group", "--hemi", "L")
    assert printed.count("warning") == 1
    assert "sub-OAS10001 and sub-OASIS0001 seem to be the same brain" in printed


def test_other_tools_label_files(real_data, caplog):
    floats = next(real_data.glob("others/labels/*.label.gii"))
    assert np.array_equal(read_labels(floats).numbers, nib.load(floats).agg_data())
    assert len(read_labels(real_data / "others/labels/lh.PALS_B12_Brodmann.annot").cortex) > 40
    assert "share colours" in caplog.text


@pytest.fixture(scope="module")
def standard(real_data, tmp_path_factory):
    """The FreeSurfer subject's folder, and how the names of its results on real templates start."""
    folder = tmp_path_factory.mktemp("standard")
    home = shutil.copytree(real_data / "templateflow", folder / "templateflow")
    options = ["--cifti-output", "--parcellations", "Desikan2006", "--nprocs", 1]
    environment = os.environ | {"TEMPLATEFLOW_HOME": str(home)}
    done = as_process(
        "nipype-sd",
        real_data / "freesurfer8",
        folder / "out",
        "participant",
        *options,
        env=environment,
    )
    assert "warning" not in done.stderr
    return real_data / "freesurfer8/OASIS_0001", f"{folder}/out/sub-OASIS0001/anat/sub-OASIS0001_"


def test_desikan_labels_agree_with_freesurfers(standard):
    subject, start = standard
    ours = read_labels(f"{start}hemi-L_atlas-Desikan2006_dseg.label.gii")
    theirs = read_labels(subject / "label/lh.aparc.annot")
    areas = vertex_areas(*read_surface(subject / "surf/lh.white")) * (theirs.names != "unknown")
    assert np.average(ours.names == theirs.names, weights=areas) >= 0.93


def test_thickness_on_fslr_is_workbenchs(real_data, standard, tmp_path):
    subject, start = standard
    old = f"{start}hemi-L_space-fsLR_desc-demons_sphere.surf.gii"
    new = real_data / "templateflow/tpl-fsLR/tpl-fsLR_hemi-L_den-32k_sphere.surf.gii"
    thickness = read_map(subject / "surf/lh.thickness")
    values = write_maps(tmp_path / "in.shape.gii", thickness, "L")
    cortex = write_maps(tmp_path / "cortex.shape.gii", 1.0 * (thickness > 0), "L")
    white = write_sphere(tmp_path / "old.surf.gii", *read_surface(subject / "surf/lh.white"), "L")
    surfaces, output = (white, tmp_path / "new.surf.gii"), tmp_path / "out.shape.gii"
    options = ["-area-surfs", *surfaces, "-current-roi", cortex]
    for words in (
        ["-surface-resample", white, old, new, "BARYCENTRIC", surfaces[1]],
        ["-metric-resample", values, old, new, "ADAP_BARY_AREA", output, *options],
    ):
        subprocess.run([tool("wb_command"), *words], check=True)
    ours = read_maps(f"{start}hemi-L_space-fsLR_den-32k_thickness.shape.gii")[:, 0]
    theirs = read_map(output)
    is_measured = np.isfinite(ours)
    assert np.mean(is_measured == (theirs > 0)) > 0.99  # Workbench fills the medial wall with 0.
    print(r := np.corrcoef(ours[is_measured], theirs[is_measured])[0, 1])
    assert r >= 0.999
    assert nib.load(f"{start}space-fsLR_den-91k_thickness.dscalar.nii").shape == (1, 59_412)
