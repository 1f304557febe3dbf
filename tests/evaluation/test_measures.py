import numpy as np
import pytest

from nipype_sd.errors import InputError
from nipype_sd.evaluation import boundary_error, dice, make_folds
from nipype_sd.evaluation.cross_validation import share_classifiers
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.labels import Parcellation


def named(names):
    table = dict.fromkeys(names, (0, 0, 0))
    return Parcellation(np.array([list(table).index(name) for name in names]), table)


def test_dice_of_a_worked_case():
    reference = named(["a", "a", "b", "b", "c", "unknown"])
    predicted = named(["b", "a", "b", "unknown", "d", "a"])
    scores = dice(predicted, reference, np.array([1.0, 2, 3, 4, 5, 100]))
    assert scores.overall == pytest.approx(5 / 15)
    assert scores.structures == pytest.approx({"a": 4 / 105, "b": 6 / 11, "c": 0, "d": 0})


def test_labels_of_another_mesh_are_refused():
    with pytest.raises(ValueError, match="2 predicted and 1 reference"):
        dice(named(["a", "a"]), named(["a"]), np.ones(1))


def test_boundary_error_between_two_circles_of_latitude():
    sphere = icosphere(6).sphere
    latitude = np.arcsin(sphere.vertices[:, 2].clip(-1, 1))
    a, b = (named(np.where(latitude > edge, "north", "south")) for edge in (0.1, 0.3))
    scores = boundary_error(a, b, 50 * sphere.vertices, sphere.faces)
    assert scores.overall == pytest.approx(100 * np.sin(0.1), rel=0.04)
    assert scores.structures.keys() == {"north", "south"}
    assert boundary_error(a, a, 50 * sphere.vertices, sphere.faces).overall == 0


def test_a_structure_that_one_side_lacks_has_no_boundary_error():
    sphere = icosphere(3).sphere
    z = sphere.vertices[:, 2]
    reference = named(np.where(z > 0, "north", "south"))
    predicted = named(np.where(z > 0.8, "cap", reference.names))
    scores = boundary_error(predicted, reference, sphere.vertices, sphere.faces)
    assert np.isnan(scores.structures["cap"])
    assert scores.overall == pytest.approx(scores.structures["north"] / 2)


def test_folds_are_the_papers():
    folds = make_folds(range(39))
    assert [(fold[0], fold[-1]) for fold in folds] == [(0, 9), (10, 19), (20, 29), (30, 38)]


def test_a_persons_sessions_share_a_fold():
    assert make_folds(["a", "a", "b", "b", "c"], 1) == [[0, 1], [2, 3], [4]]


@pytest.mark.parametrize("leave_out", [10, 11])
def test_a_fold_that_leaves_nobody_is_refused(leave_out):
    with pytest.raises(InputError, match=r"nobody to train on.* at most 9"):
        make_folds(range(10), leave_out)


@pytest.mark.parametrize(("subjects", "groups"), [(20, 2), (40, 4), (60, 3), (200, 2), (2000, 2)])
def test_folds_share_a_classifier_only_if_it_loses_no_examples(subjects, groups):
    folds = make_folds(range(subjects), 10)
    shared = share_classifiers(folds, most=40)
    assert len(shared) == groups
    assert sorted(i for group in shared for i in group) == list(range(len(folds)))
    assert all(subjects - 10 * len(group) >= min(40, subjects - 10) for group in shared)


def test_a_structures_dice_counts_what_is_predicted_on_unlabelled_cortex():
    reference = named(["V1"] * 5 + ["unknown"] * 95)
    assert dice(named(["V1"] * 100), reference, np.ones(100)).structures == {"V1": 10 / 105}


@pytest.mark.parametrize("shift", [0, 0.1, 0.3])
def test_missing_a_structure_is_worse_than_misplacing_it(shift):
    sphere = icosphere(4).sphere
    x, _, z = sphere.vertices.T
    halves = [np.where(z > edge, "north", "south") for edge in (0, 0.2)]
    reference = named(np.where(z > 0.9, "cap", halves[0]))
    misplaced = named(np.where(z * np.cos(shift) + x * np.sin(shift) > 0.9, "cap", halves[1]))
    found, missed = (
        boundary_error(labels, reference, sphere.vertices, sphere.faces)
        for labels in (misplaced, named(halves[1]))
    )
    assert (found.missed, missed.missed) == ((), ("cap",))
    assert missed.structures["cap"] == pytest.approx(2 * np.sqrt(2 * 0.19), rel=0.05)
    assert missed.overall > found.overall


@pytest.mark.parametrize(
    "name",
    [
        *("Background+FreeSurfer_Defined_Medial_Wall", "corpuscallosum", "MEDIAL.WALL", "L_???"),
        *("ctx-lh-unknown", "R_Medial_wall", "lh.MedialWall", "Unlabeled", "unknown #7"),
    ],
)
def test_the_usual_names_of_the_medial_wall_are_not_scored(name):
    labels = named([name, "medialorbitofrontal", "L", "S_pericallosal", "额叶"])
    assert dice(labels, labels, np.ones(5)).structures.keys() == {*labels.table} - {name}
