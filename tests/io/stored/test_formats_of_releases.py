"""Files that earlier releases wrote must keep giving the same results. Never rewrite stored/."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from nipype_sd.errors import InputError
from nipype_sd.geometry import Hemisphere, Sphere
from nipype_sd.io import read_atlas, read_classifier, write_atlas, write_classifier
from nipype_sd.labels import Classifier
from nipype_sd.messages import collect_warnings
from nipype_sd.registration import Demons, extract_features
from nipype_sd.study import Results

from helpers import command, mm

STORED = Path(__file__).parent


@pytest.fixture(scope="module")
def case():
    """A synthetic subject on its true sphere, and what the first classifier made of it."""
    arrays = np.load(STORED / "subject.npz")
    sphere = Sphere.from_mesh(arrays["sphere"], arrays["faces"])
    return Hemisphere(sphere, arrays["sulc"], arrays["curv"], arrays["white"]), arrays


def test_a_version_1_atlas_still_places_a_subject(case):
    subject, atlas = case[0], read_atlas(STORED / "v1_atlas.npz", "L")
    assert (atlas.subjects, set(atlas.target.variance)) == (
        4,
        {"sulc", "curv", "normal", "position"},
    )
    warp = Demons().register(extract_features(subject), atlas.target)
    assert mm(warp(subject.sphere.vertices), subject.sphere.vertices).mean() < 3


def test_a_version_1_classifier_still_gives_its_labels(case):
    subject, expected = case
    prediction = read_classifier(STORED / "v1_classifier.npz").predict(subject)
    assert (prediction.labels.names == expected["labels"]).mean() > 0.999
    assert np.abs(prediction.confidence - expected["confidence"]).mean() < 1e-3


def test_a_version_1_output_folder_can_still_be_compared(tmp_path):
    done = command("sdtool", "compare", STORED / "v1_output", STORED / "v1_output", "-o", tmp_path)
    assert "Dice over 4 subjects" in done.stdout
    assert "Boundary error between subjects" in done.stdout


def test_saving_changes_no_prediction(aligned, tmp_path):
    classifier = Classifier.train(aligned[:4])
    loaded = read_classifier(write_classifier(tmp_path / "a.npz", classifier))
    before, after = (c.predict(aligned[5][0]) for c in (classifier, loaded))
    assert np.array_equal(before.confidence, after.confidence)


def test_a_later_version_another_kind_and_a_damaged_file_are_named(tmp_path):
    path = write_atlas(tmp_path / "a.npz", read_atlas(STORED / "v1_atlas.npz"), "L")
    with pytest.raises(InputError, match="it is a nipype_sd atlas, not a nipype_sd classifier"):
        read_classifier(path)
    cut = Path(shutil.copy(path, tmp_path / "cut.npz"))
    cut.write_bytes(cut.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"cut\.npz: it is not a whole"):
        read_atlas(cut)
    arrays = dict(np.load(path))
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | {"version": 99})
    np.savez(path, **arrays)
    with pytest.raises(InputError, match="Upgrade nipype_sd"):
        read_atlas(path)


def test_a_version_2_classifier_still_gives_its_keys(case):
    subject, expected = case
    labels = read_classifier(STORED / "v2_classifier.npz").predict(subject).labels
    assert labels.numbering == {f"region{k:02d}": 1000 + 2 * k for k in range(1, 15)}
    assert (labels.names == expected["labels"]).mean() > 0.95


def test_a_version_2_output_folder_still_gives_its_current_rows():
    """It has the tables of a group run on 01 and 02, and of 03 later. 04 is on an earlier atlas."""
    results = Results(STORED / "v2_output")
    with collect_warnings() as warnings:
        regions = results.table("regions")
    assert list(regions.participant_id) == ["sub-01", "sub-02", "sub-03"]
    assert "sub-04 (it was made with an earlier atlas)" in warnings[0]
    assert list(results.table("registration").verdict) == ["sound"] * 3
