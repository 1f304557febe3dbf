"""The public array functions put right what they can, and refuse the rest."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_sd.evaluation import boundary_error, dice
from nipype_sd.geometry import (
    Resampler,
    Sphere,
    Surface,
    area_distortion,
    count_folds,
    smooth_map,
    vertex_areas,
)
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.labels import Parcellation
from nipype_sd.registration import Warp

from helpers import folded, mm, random_directions

BALL = icosphere(3).sphere
V = BALL.vertices
F = BALL.faces.astype(int)
LABELS = Parcellation(1 * (V[:, 0] > 0), {"a": (1, 1, 1), "b": (2, 2, 2)})
SAME = Resampler.barycentric(BALL, BALL)
WRONG = {
    "near too short": lambda: BALL.locate(V, np.zeros(5, np.uint32)),
    "near too high": lambda: BALL.locate(V, np.full(len(V), 10**8, np.uint32)),
    "near negative": lambda: BALL.locate(V, np.full(len(V), -1)),
    "locate in 2D": lambda: BALL.locate(V[:, :2]),
    "locate NaN": lambda: BALL.locate(V * np.nan),
    "areas in 2D": lambda: vertex_areas(V[:, :2], F),
    "areas in 4D": lambda: vertex_areas(np.c_[V, V[:, 0]], F),
    "faces that wrap round": lambda: vertex_areas(V, F + 2**32),
    "fractional faces": lambda: vertex_areas(V, F / 2),
    "folds in 2D": lambda: count_folds(V[:, :2], F),
    "smoothing in 2D": lambda: smooth_map(V[:, 0], V[:, :2], F, 1),
    "smoothing too few": lambda: smooth_map(V[:9, 0], V, F, 1),
    "a negative width": lambda: smooth_map(V[:, 0], V, F, -1),
    "distortion of another mesh": lambda: area_distortion(V, np.r_[V, V], F, V),
    "a sphere by hand": lambda: Sphere(V[:9], BALL.faces, BALL.across),
    "a flat sphere": lambda: Sphere.from_mesh(V * [1, 1, 0], F),
    "an open sphere": lambda: Sphere.from_mesh(V, F[1:]),
    "a surface by hand": lambda: Surface(V, BALL.faces + 9, V[:, 0], V[:, 0]),
    "a warp of two meshes": lambda: Warp(BALL, icosphere(2).sphere),
    "a mirror as a rotation": lambda: Warp.from_rotation(-np.eye(3)),
    "too few areas": lambda: Resampler.area_preserving(BALL, BALL, np.ones(1)),
    "labels in columns": lambda: SAME.labels(F[: len(V)]),
    "fractional labels": lambda: replace(LABELS, index=LABELS.index / 2),
    "NaN areas": lambda: dice(LABELS, LABELS, V[:, 0] * np.nan),
    "borders on negative faces": lambda: boundary_error(LABELS, LABELS, V, F - 1),
}


@pytest.mark.parametrize("case", WRONG)
def test_what_would_crash_or_mislead_is_refused(case):
    with pytest.raises(ValueError, match=r"\w"):
        WRONG[case]()


@given(st.integers(0, 1000), st.sampled_from([0, 0.001, 0.3, 0.5, 1]))
def test_a_sphere_is_centred_and_wound_outward(seed, backwards):
    random = np.random.default_rng(seed)
    faces = np.where(random.random((len(F), 1)) < backwards, F[:, ::-1], F)
    sphere = Sphere.from_mesh(70 * V + random.normal(0, 100, 3), faces)
    assert folded(sphere.vertices, sphere.faces) == 0
    points = random_directions(300, seed)
    assert mm(sphere.locate(points).interpolate(V), points).max() < 0.01


@pytest.mark.parametrize("kept", [slice(None), slice(64, None)], ids=["closed", "open"])
def test_a_surfaces_triangles_are_wound_alike(kept):
    used, faces = np.unique(F[kept], return_inverse=True)
    faces = faces.reshape(-1, 3)
    mixed = np.where(np.arange(len(faces))[:, None] % 7, faces, faces[:, ::-1])
    assert np.array_equal(Surface.from_mesh(V[used] * [1, 2, 3], mixed).faces, faces)


def test_a_band_with_one_side_is_refused():
    angle = np.arange(60) * np.pi / 30
    middle = np.c_[np.cos(angle), np.sin(angle), 0 * angle]
    across = middle * np.cos(angle / 2)[:, None] + np.outer(np.sin(angle / 2), [0, 0, 1])
    k = np.arange(120)
    faces = np.c_[k, (k + 1) % 120, (k + 60) % 120]
    with pytest.raises(ValueError, match="only one side"):
        Surface.from_mesh(np.r_[5 * middle + across, 5 * middle - across], _band(faces))


def _band(faces):
    first = faces[:60]
    return np.r_[first, np.c_[first[:, 1], (first[:, 2] + 1) % 120, first[:, 2]]]


def test_negative_labels_an_off_centre_sphere_and_a_mask_of_numbers(phantoms):
    assert np.array_equal(SAME.labels(5 - 9 * LABELS.index), 5 - 9 * LABELS.index)
    assert area_distortion(V, 100 * V + 60, F, V) < 1e-4
    brain = phantoms[0].hemisphere
    assert np.array_equal(replace(brain, mask=2 * (brain.sulc > 0)).mask, brain.sulc > 0)
