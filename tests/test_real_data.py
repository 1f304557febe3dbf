"""Accuracy on real brains, by a scorer that shares no code with the product."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_sd.evaluation.phantom import random_warp
from nipype_sd.io import find_subject, read_atlas, read_labels
from nipype_sd.io.fsaverage import fsaverage
from nipype_sd.registration import Demons, Target, extract_features

from helpers import command, folded, load_sphere, mm


@pytest.fixture(scope="module")
def score(real_data):
    scorer = real_data.parent / "tools" / "score.py"
    if not scorer.exists():
        pytest.skip(f"no scorer at {scorer}")
    return lambda *arguments: json.loads(command("python", scorer, *arguments).stdout)


@pytest.fixture(scope="module")
def output(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    options = ["--labels", "labels.DKT31.manual", "--nprocs", 2]
    command("nipype-sd", real_data / "cohort", folder, "group", *options)
    return folder


def test_the_cohort_is_aligned(real_data, output, score):
    scores = score("cohort", real_data / "cohort", output / "{subject}/**/*hemi-L*_sphere.surf.gii")
    assert scores["pair_dice"] >= 0.83
    assert scores["vote_dice"] >= 0.878
    assert scores["distortion"] <= 0.25
    assert [folded(*load_sphere(p)) for p in output.glob("sub-*/anat/*.surf.gii")] == [0] * 40


def test_left_out_subjects_are_labelled_as_well_as_we_report(real_data, output, score):
    pattern = output / "{subject}/**/*hemi-L*desc-cv*_dseg.label.gii"
    dice = score("labels", real_data / "cohort", pattern)["dice"]
    table = pd.read_csv(next(output.glob("group/*_subjects.tsv")), sep="\t")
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


def test_the_native_pair(real_data, score, tmp_path):
    pair = [real_data / "native" / name for name in ("OAS1_0001", "OAS1_0003")]
    command("sdtool", "register", *pair, "--hemi", "L", "-o", tmp_path / "a")
    scores = score("pair", *pair, tmp_path / "a")
    assert scores["r_sulc"] >= 0.82
    assert scores["r_curv"] >= 0.52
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
