import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io.fsaverage import fsaverage
from nipype_sd.operations.example.phantom import random_warp
from nipype_sd.registration import Target, Warp
from nipype_sd.registration.method import Rigid

from helpers import mm, random_directions

POINTS = random_directions(2000)


@given(st.integers(0, 10_000))
def test_any_rotation_of_a_noisy_brain_is_found(seed):
    grid = icosphere(6)
    fixed = fsaverage("L").target.mean["sulc"]
    truth = Rotation.random(random_state=seed)
    moving = grid.sphere.locate(truth.apply(grid.vertices)).interpolate(fixed)
    noise = grid.blur(np.random.default_rng(seed).normal(size=len(fixed)), 15)
    # The search ends on a grid whose vertices are 4 degrees apart.
    for loudness, degrees in ((0, 0.4), (1, 3)):
        subject = {"sulc": moving + loudness * noise / noise.std()}
        found = Rigid().register(subject, Target({"sulc": fixed})).rotation()
        assert np.degrees((Rotation.from_matrix(found) * truth.inv()).magnitude()) < degrees


def test_a_rotation_is_an_exact_warp():
    rotation = Rotation.random(random_state=0)
    warp = Warp.from_rotation(rotation.as_matrix())
    assert mm(warp(100 * POINTS), rotation.apply(POINTS)).max() < 1e-3
    assert np.allclose(warp.rotation(), rotation.as_matrix(), atol=1e-5)


@given(st.integers(0, 1000))
def test_a_warp_inverts_exactly(seed):
    warp = random_warp(np.random.default_rng(seed), size=0.1)
    assert mm(warp.inverse()(warp(POINTS)), POINTS).max() < 1e-3
    assert mm(warp(warp.inverse()(POINTS)), POINTS).max() < 1e-3


def test_warps_compose_in_the_order_written():
    random = np.random.default_rng(0)
    warps = [random_warp(random, size=0.08) for _ in range(2)]
    turn = Warp.from_rotation(Rotation.random(random_state=1).as_matrix())
    for first, second in (warps, (turn, warps[0]), (warps[0], turn)):
        assert mm(first.then(second)(POINTS), second(first(POINTS))).mean() < 0.1
    assert mm(warps[0].then(warps[0].inverse())(POINTS), POINTS).max() < 1e-3


def test_points_that_are_nowhere_are_refused():
    with pytest.raises(ValueError, match="finite"):
        Warp.from_rotation(np.eye(3))(np.full((1, 3), np.nan))
