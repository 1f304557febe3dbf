import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_sd.geometry import area_distortion, count_folds
from nipype_sd.geometry.folded_triangles import repair_folded_triangles, undo_folding_steps
from nipype_sd.geometry.icosphere import icosphere

from helpers import directions, folded, mm, random_directions

GRID = icosphere(4).sphere


def shaken(seed, size):
    noise = np.random.default_rng(seed).normal(0, size, GRID.vertices.shape)
    return directions(GRID.vertices + noise).astype(np.float32)


def test_folds_are_counted():
    points = shaken(0, 0.03)
    assert count_folds(points, GRID.faces) == folded(points, GRID.faces) > 0
    assert count_folds(GRID.vertices * [-1, 1, 1], GRID.faces) == len(GRID.faces)


@given(st.integers(0, 1000), st.floats(0.015, 0.025))
def test_scattered_folds_are_repaired(seed, size):
    repaired = repair_folded_triangles(shaken(seed, size), GRID.faces)
    assert repaired.dtype == np.float32
    assert folded(repaired, GRID.faces) == 0
    assert np.allclose(np.linalg.norm(repaired, axis=1), 100, atol=1e-3)


@pytest.mark.parametrize(
    "damage", [[-1, 1, 1], [0, 1, 1], [0, 0, 1]], ids=["mirror", "line", "dot"]
)
def test_a_knot_is_repaired_and_the_rest_left_alone(damage):
    points = GRID.vertices.copy()
    height = GRID.vertices[:, 2]
    points[height > 0.98] = directions(points[height > 0.98] * damage)
    assert folded(points, GRID.faces) > 10
    repaired = repair_folded_triangles(points, GRID.faces)
    assert folded(repaired, GRID.faces) == 0
    assert mm(repaired, points)[height < 0.8].max() < 1e-4


def test_a_hopeless_tangle_is_refused():
    with pytest.raises(ValueError, match="too tangled"):
        repair_folded_triangles(random_directions(len(GRID.vertices)), GRID.faces)


@given(st.integers(0, 1000))
def test_the_guard_leaves_no_fold_and_keeps_most_of_a_step(seed):
    step = shaken(seed, 0.02)
    guarded = step.copy()
    undo_folding_steps(GRID.vertices, guarded, GRID.faces, 1e-5)
    assert folded(step, GRID.faces) > 0 == folded(guarded, GRID.faces)
    assert (guarded == step).all(axis=1).mean() > 0.6


def test_distortion_of_a_moebius_map_matches_its_known_area_factor():
    sphere = icosphere(5).sphere
    a = 0.3
    x, y, z = sphere.vertices.T
    scale = np.sqrt(1 - a * a)
    moved = np.column_stack([scale * x, scale * y, z + a]) / (1 + a * z)[:, None]
    heights = np.linspace(-1, 1, 10001)
    expected = np.abs(np.log2((1 - a * a) / (1 + a * heights) ** 2)).mean()
    measured = area_distortion(sphere.vertices, 100 * moved, sphere.faces, sphere.vertices)
    assert measured == pytest.approx(expected, rel=5e-3)


def test_a_long_thin_spike_that_was_shrunk_to_a_dot_is_opened():
    grid = icosphere(5).sphere  # the spike must be under a tenth of the mesh, or it is refused
    points = grid.vertices
    faces = grid.faces[1:].tolist()
    tip = grid.faces[0].tolist()
    for _ in range(40):  # a tube of three vertices round
        ring = list(range(len(points), len(points) + 3))
        points = np.r_[points, [points[grid.faces[0]].mean(axis=0)] * 3]
        for k in range(3):
            faces += [[tip[k], tip[k - 2], ring[k - 2]], [tip[k], ring[k - 2], ring[k]]]
        tip = ring
    faces = np.array([*faces, tip], np.uint32)
    assert folded(repair_folded_triangles(directions(points), faces), faces) == 0
