from dataclasses import replace

import numpy as np
import pytest

from nipype_sd.evaluation import dice
from nipype_sd.geometry import Hemisphere
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.geometry.mesh import edges
from nipype_sd.io import read_classifier, write_classifier
from nipype_sd.labels import Classifier, Parcellation
from nipype_sd.labels import classifier as classifier_module
from nipype_sd.labels.islands import find_pieces
from nipype_sd.operations.example.phantom import make_phantom

AXIS = np.array([2, 3, 6]) / 7  # along no row of the grid


def score(predicted, labels):
    return dice(predicted, labels, np.ones(len(labels.index))).overall


def two_regions(inside):
    return Parcellation.from_keys(inside, [(0, "out", (1, 1, 1)), (1, "in", (2, 2, 2))])


def ring_sulcus(height):
    """A ball with one sulcus round it, which is the border between two regions."""
    sphere = icosphere(5).sphere
    z = sphere.vertices @ AXIS
    depth = np.exp(-(((z - height) / 0.12) ** 2))
    white = sphere.vertices * (60 - 10 * depth[:, None])
    return Hemisphere(sphere, depth, depth**2, white), two_regions(z > height)


@pytest.mark.parametrize("kind", ["vote", "bayes", "fusion"])
def test_a_new_subject_is_labelled_without_islands(aligned, kind):
    subject, labels = aligned[0]
    prediction = Classifier.train(aligned[1:], kind).predict(subject)
    assert score(prediction.labels, labels) > 0.95
    pieces = find_pieces(prediction.labels.index, edges(subject.sphere.faces))
    assert len(pieces.regions) == len(set(pieces.regions)) == 14
    right = prediction.labels.names == labels.names
    assert 0 <= prediction.confidence.min() <= prediction.confidence.max() <= 1
    assert prediction.confidence[~right].mean() < 0.8 < 0.9 < prediction.confidence[right].mean()


def test_geometry_moves_a_border_into_the_subjects_own_sulcus():
    training = [ring_sulcus(height) for height in np.linspace(-0.1, 0.1, 9)]
    subject, labels = ring_sulcus(0.06)
    wrong = {
        kind: 1 - score(Classifier.train(training, kind).predict(subject).labels, labels)
        for kind in ("vote", "bayes", "fusion")
    }
    assert wrong["vote"] == pytest.approx(0.03, abs=0.005)  # the band between heights 0 and 0.06
    assert wrong["fusion"] < wrong["bayes"] < 0.7 * wrong["vote"]


def test_the_votes_confidence_is_the_share_of_the_majority():
    training = [ring_sulcus(height) for height in (-0.4, 0.2, 0.3, 0.4)]
    subject, _ = ring_sulcus(0)
    prediction = Classifier.train(training, "vote").predict(subject)
    band = np.abs(subject.sphere.vertices @ AXIS) < 0.1
    assert set(prediction.labels.names[band]) == {"out"}
    assert np.allclose(prediction.confidence[band], 0.75, atol=1e-4)


def test_a_region_that_comes_in_two_pieces_keeps_both():
    subject, _ = ring_sulcus(0)
    labels = two_regions(np.abs(subject.sphere.vertices @ AXIS) > 0.7)
    assert score(Classifier.train([(subject, labels)]).predict(subject).labels, labels) > 0.99


def test_training_order_and_table_order_change_nothing(aligned):
    def reversed_table(labels):
        table = dict(reversed(labels.table.items()))
        return Parcellation(labels.indexed_by(table), table)

    shuffled = [(subject, reversed_table(labels)) for subject, labels in aligned[:0:-1]]
    first, second = (Classifier.train(t).predict(aligned[0][0]) for t in (aligned[1:], shuffled))
    assert np.array_equal(first.labels.names, second.labels.names)
    assert np.array_equal(first.confidence, second.confidence)


def test_a_large_cohort_is_cut_to_a_bounded_number_of_examples(aligned, monkeypatch):
    monkeypatch.setattr(classifier_module, "MOST_EXAMPLES", 3)
    first, second = (Classifier.train(iter(order), "vote") for order in (aligned, aligned[::-1]))
    assert len(first.labels) == 3
    assert np.array_equal(first.labels, second.labels)


def test_one_region_everywhere_is_learnt(aligned):
    same = [(s, replace(labels, index=0 * labels.index)) for s, labels in aligned[:4]]
    prediction = Classifier.train(same).predict(aligned[5][0])
    assert set(prediction.labels.names) == {"region01"}


def test_predictions_keep_the_keys_and_order_of_tables_that_agree(aligned, tmp_path):
    keys = {name: 1100 - 7 * i for i, name in enumerate(aligned[0][1].table)}
    teachers = [(brain, replace(labels, keys=keys)) for brain, labels in aligned[:3]]
    odd = aligned[3][0], replace(aligned[3][1], keys={})
    path = write_classifier(tmp_path / "a.npz", Classifier.train([odd, *teachers], "vote"))
    predicted = read_classifier(path).predict(aligned[4][0]).labels
    assert list(predicted.numbering.items()) == list(keys.items())
    assert (predicted.numbers == 1100 - 7 * aligned[4][1].index.astype(int)).mean() > 0.95


def test_the_corrector_learns_from_other_people_only(aligned):
    """A pupil that is labelled from its own copy teaches that the best match is never wrong."""
    once = Classifier.train(aligned[:4])
    twice, leaky = (Classifier.train(aligned[:4] * 2, people=who) for who in ("abcd" * 2, None))
    first, second, third = (c.predict(aligned[5][0]).confidence for c in (once, twice, leaky))
    assert np.abs(second - first).mean() < 0.5 * np.abs(third - first).mean()
    assert Classifier.train(aligned[:2] * 2, people="abab").corrector is None


def test_a_region_that_cannot_be_learned_or_is_not_found_is_named(aligned, caplog):
    phantom = make_phantom(1, level=7)
    brain = replace(phantom.hemisphere, sphere=phantom.hemisphere.sphere.moved(phantom.truth))
    seen = brain.sphere.locate(icosphere(6).vertices).nearest()
    index = phantom.labels.index.copy()
    index[np.setdiff1d(np.arange(len(index)), seen)[0]] = 14
    labels = Parcellation(index, {**phantom.labels.table, "speck": (1, 2, 3)})
    classifier = Classifier.train([(brain, labels)], "vote")
    assert "to be learned: speck" in caplog.text
    own = aligned[0][1]
    assert classifier.lacking(replace(own, index=own.index.clip(1))) == ["region01"]
