from dataclasses import replace

import numpy as np
import pytest

from nipype_sd.geometry import area_distortion, use_threads
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.geometry.tangent import gradient_weights
from nipype_sd.operations.example.phantom import make_phantom, random_warp
from nipype_sd.registration import Demons, Target, extract_features
from nipype_sd.registration.demons.update import gauss_newton_step
from nipype_sd.registration.method import Rigid

from helpers import directions, folded, mm


def register(moving, fixed, method=None):
    warp = (method or Demons()).register(extract_features(moving), Target(extract_features(fixed)))
    return warp.deform(moving.sphere)


def test_the_step_solves_the_papers_normal_equations():
    grid = icosphere(2)
    random = np.random.default_rng(0)
    subject, target, weights = random.uniform(0.1, 1, (3, 162, 4)).astype(np.float32)
    positions = directions(grid.vertices + random.normal(0, 0.02, (162, 3))).astype(np.float32)
    step = gauss_newton_step(grid, subject, target, weights, positions, 3.0, 0.5)
    for v, stencil in enumerate(gradient_weights(2)):
        m = stencil.T @ (target[grid.ring[v]] - target[v])
        b = stencil.T @ (positions[grid.ring[v]] - positions[v])
        residual = subject[v] - target[v]
        w = np.diag(weights[v])
        stiffness = (3.0 + residual @ w @ residual) / (4 * 0.5**2)
        expected = np.linalg.solve(m @ w @ m.T + stiffness * b @ b.T, m @ w @ residual)
        assert np.allclose(step[v], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_known_warp_and_any_rotation_are_recovered(seed):
    fixed = make_phantom(1, level=5).hemisphere
    warp = random_warp(np.random.default_rng(seed), size=0.06)
    moving = replace(fixed, sphere=fixed.sphere.moved(warp(fixed.sphere.vertices)))
    assert mm(register(moving, fixed, Rigid()), fixed.sphere.vertices).mean() > 3
    assert mm(register(moving, fixed), fixed.sphere.vertices).mean() < 1


def test_a_subject_stays_put_against_itself(phantoms):
    subject = phantoms[0].hemisphere
    assert mm(register(subject, subject), subject.sphere.vertices).max() < 0.2


def test_two_subjects_come_close_to_their_true_correspondence(phantoms, aligned):
    moving = phantoms[0]
    fixed = aligned[1][0]
    rigid, full = (
        mm(register(moving.hemisphere, fixed, method), moving.truth).mean()
        for method in (Rigid(), Demons())
    )
    assert full < 0.6 * rigid


def test_units_and_the_heads_pose_do_not_matter(phantoms):
    moving = phantoms[0].hemisphere
    fixed = phantoms[1].hemisphere
    other = replace(
        moving,
        sulc=moving.sulc / 10 + 1,
        curv=3 * moving.curv,
        white=1.3 * moving.white[:, [1, 2, 0]] + 40,
    )
    assert mm(register(other, fixed), register(moving, fixed)).max() < 0.05


def test_smoothness_trades_fit_for_distortion_and_never_folds(phantoms):
    moving = phantoms[0].hemisphere
    fixed = phantoms[1].hemisphere
    mesh = moving.sphere
    distortions = []
    fits = []
    for smoothness in (0.25, 1, 4):
        points = register(moving, fixed, Demons(smoothness))
        assert folded(points, mesh.faces) == 0
        distortions.append(area_distortion(mesh.vertices, points, mesh.faces, moving.white))
        seen = fixed.sphere.locate(directions(points)).interpolate(fixed.sulc)
        fits.append(np.corrcoef(seen, moving.sulc)[0, 1])
    assert distortions[0] > distortions[1] > distortions[2]
    assert fits[0] > fits[1] > fits[2]


def test_noise_and_a_folded_input_give_no_fold(phantoms):
    subject = phantoms[0].hemisphere
    random = np.random.default_rng(0)
    vertices = subject.sphere.vertices.copy()
    vertices[::100] = directions(vertices[::100] + random.normal(0, 0.08, vertices[::100].shape))
    assert folded(vertices, subject.sphere.faces) > 10
    sulc, curv = random.normal(size=(2, len(vertices)))
    moving = replace(subject, sphere=subject.sphere.moved(vertices), sulc=sulc, curv=curv)
    assert folded(register(moving, phantoms[1].hemisphere, Demons(0.25)), subject.sphere.faces) == 0


def test_threads_do_not_change_the_result(phantoms):
    moving = phantoms[0].hemisphere
    fixed = phantoms[1].hemisphere
    with use_threads(3):
        threaded = register(moving, fixed)
    assert np.array_equal(threaded, register(moving, fixed))
