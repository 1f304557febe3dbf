"""A stored classifier of voxels must go on giving the labels that it gave when it was written."""

from pathlib import Path

import numpy as np
import pytest

from nipype_sd.io.stored.volume_classifier import read_classifier_identity, read_volume_classifier
from nipype_sd.labels.volume.warps import CoarseWarp
from nipype_sd.registration.volume import Volume

FOLDER = Path(__file__).parent


def test_version_1_opens_whole():
    classifier = read_volume_classifier(FOLDER / "v1_volume_classifier.npz")
    identity = read_classifier_identity(FOLDER / "v1_volume_classifier.npz")
    teachers = classifier.teachers

    assert classifier.spacing == 8
    assert classifier.corrector.hidden.shape == (16, 24)
    assert classifier.numbers.tolist() == [0, *identity.regions]
    assert len(identity.regions) == 16
    assert [teacher.brain.image.sum() for teacher in teachers] == [314117, 321024, 331718]
    assert [np.count_nonzero(teacher.labels) for teacher in teachers] == [2044, 2231, 2385]
    assert {teacher.from_template.grid.shape for teacher in teachers} == {(11, 13, 10)}


@pytest.mark.slow
def test_version_1_gives_its_labels():
    path = FOLDER / "v1_volume_classifier.npz"
    with np.load(FOLDER / "volume_subject.npz") as subject:
        image = Volume(subject["image"], subject["affine"])
        expected = subject["v1_labels"]
    identity = CoarseWarp.from_places(image.space.points(), image.space)

    labels = read_volume_classifier(path).predict(image, lambda _: identity)
    assert np.mean((labels == expected)[expected > 0]) > 0.995
    assert read_classifier_identity(path).regions[1001] == (1001, "left-frontal", (200, 60, 60))
