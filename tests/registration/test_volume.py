from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import ndimage
from scipy.linalg import expm, logm, polar
from scipy.spatial.transform import Rotation

from benchmarks.volumes import errors, fibre_error, make_phantom
from nipype_sd.geometry import use_threads
from nipype_sd.registration.volume import Bundle, Transform, VolumeDemons, tensors
from nipype_sd.registration.volume.bundle_force import impose_moves
from nipype_sd.registration.volume.bundles import closest_distance, currents_distance
from nipype_sd.registration.volume.correlation import LocalCorrelation
from nipype_sd.registration.volume.descent import Descent, Stiffness
from nipype_sd.registration.volume.grid import VoxelGrid
from nipype_sd.registration.volume.images import Volume
from nipype_sd.registration.volume.intensities import match_histogram
from nipype_sd.registration.volume.interpolation import flow, sample
from nipype_sd.registration.volume.jacobian import jacobian, least_jacobian
from nipype_sd.registration.volume.lattice import apply_affine, voxel_coordinates
from nipype_sd.registration.volume.sides import HalfwayImages
from nipype_sd.registration.volume.smoothing import blur
from nipype_sd.registration.volume.squared_difference import demons_force

from helpers import synthetic_head

RANDOM = np.random.default_rng(0)


@pytest.fixture(scope="module")
def phantom():
    return make_phantom(synthetic_head(), count=30)


def test_sampling_and_smoothing_are_scipys():
    image, points = RANDOM.random((9, 8, 7, 2)), RANDOM.uniform(-2, 10, (200, 3))
    expected = ndimage.map_coordinates(image[..., 1], points.T, order=1, mode="nearest")
    assert np.allclose(sample(image, points)[:, 1], expected, atol=1e-5)
    expected = ndimage.gaussian_filter(image, (2, 1.2, 0.8, 0), mode="constant", truncate=2.5)
    assert np.allclose(blur(image, np.array([2, 1.2, 0.8])), expected, atol=1e-5)


def test_a_linear_velocity_flows_as_its_matrix_exponential():
    rates, shape = np.array([[0.1, -0.3, 0], [0.3, 0, 0.1], [0, 0.05, -0.2]]), (21, 21, 21)
    velocity = ((voxel_coordinates(shape) - 10) @ rates.T).reshape(*shape, 3).astype(np.float32)
    points = RANDOM.uniform(-4, 4, (50, 3))
    assert np.allclose(flow(velocity, points + 10, 1, 4) - 10, points @ expm(rates).T, atol=0.01)
    middle = jacobian(flow(velocity, voxel_coordinates(shape), 1, 4), VoxelGrid(shape, np.eye(4)))[
        10, 10, 10
    ]
    assert middle == pytest.approx(np.exp(np.trace(rates)), rel=0.01)


def counted(image, weights=1):
    return np.concatenate([image, np.ones_like(image[..., :1]) * weights], axis=3, dtype=np.float32)


@pytest.mark.parametrize("channels", [1, 6])
def test_the_force_is_the_gauss_newton_step(channels):
    fixed, moving = RANDOM.random((2, 3, 3, 3, channels)).astype(np.float32)
    slopes = np.array(np.gradient((fixed + moving) / 2, axis=(0, 1, 2)))[:, 1, 1, 1]
    residual = (fixed - moving)[1, 1, 1]
    normal = slopes @ slopes.T + (residual @ residual + 0.1**2) / (4 * 1.5**2) * np.eye(3)
    force = np.empty((3, 3, 3, 3), np.float32)
    demons_force(counted(fixed), counted(moving), 1.5, 0.1, force)
    assert np.allclose(
        force[1, 1, 1], np.linalg.solve(normal, slopes @ residual), rtol=0.02, atol=1e-3
    )


def test_the_force_of_local_correlation_is_its_gradient():
    random, shape = np.random.default_rng(2), (19, 19, 19)
    fixed, moving = (
        blur(random.random((*shape, 2)) * 8 - 3.5, 1.5).astype(float).transpose(3, 0, 1, 2)
    )

    def mean(values):
        return ndimage.gaussian_filter(values, 1.2, mode="constant", truncate=2.5)

    def correlation(f, m):
        ff, mm, fm = (mean(a * b) - mean(a) * mean(b) for a, b in ((f, f), (m, m), (f, m)))
        return np.sum(fm / np.sqrt((ff + 0.05**2) * (mm + 0.05**2)), where=mean(f**0) > 0.9999)

    expected = []
    for axis in range(3):  # each image moves half way, at one voxel
        step = np.zeros(shape)
        step[9, 9, 9] = 1e-4 / 2
        f, m = (np.gradient(image, axis=axis) * step for image in (fixed, moving))
        gain = correlation(fixed - f, moving + m) - correlation(fixed + f, moving - m)
        expected.append(gain / 2e-4)
    force, images = np.empty((*shape, 3), np.float32), (fixed[..., None], moving[..., None])
    LocalCorrelation(np.ones(shape, bool), 1.2, 0.05).compute_force(
        *map(counted, images), 99, force
    )
    assert np.linalg.norm(force[9, 9, 9] - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize(("axis", "kept"), [(0, 1 - 0.1 * np.sin(0.8) ** 2), (1, 1)])
def test_a_change_of_volume_is_resisted_and_a_shear_is_not(axis, kept):
    velocity = np.zeros((16, 16, 16, 3), np.float32)
    velocity[..., axis] = np.sin(0.8 * np.arange(16))[:, None, None]
    before = velocity.copy()
    Descent(velocity, Stiffness(0, 0, bulk=0.1)).take_step(np.zeros_like(velocity))
    inner = (slice(2, -2),) * 3
    assert np.allclose(velocity[inner], kept * before[inner], atol=1e-5)


def test_the_least_jacobian_is_that_of_a_cells_eight_corners():
    space = VoxelGrid((4, 5, 6), np.diag([-1.0, 2, 3, 1]))
    places = (space.points() + RANDOM.normal(0, 0.5, (120, 3))).astype(np.float32)
    found, grid = least_jacobian(places, space), places.reshape(4, 5, 6, 3)
    for cell in np.ndindex(found.shape):
        edges = [np.diff(grid[*(slice(i, i + 2) for i in cell)], axis=a) for a in range(3)]
        corners = [
            np.linalg.det([edges[0][0, j, k], edges[1][i, 0, k], edges[2][i, j, 0]]) / -6
            for i, j, k in product((0, 1), repeat=3)
        ]
        assert found[cell] == pytest.approx(min(corners), abs=1e-4)


@pytest.mark.parametrize("sides", [(1, 1, 1), (0.5, 0.5, 0.5), (-0.8, 0.8, 2.5)])
def test_a_wild_velocity_is_smoothed_until_neither_grid_folds(sides):
    lattice = VoxelGrid((24, 24, 24), np.eye(4))
    fade = blur(np.ones((*lattice.shape, 1)), 2) ** 16
    velocity = blur(np.random.default_rng(1).normal(size=(*lattice.shape, 3)) * 25, 1) * fade
    turn = expm([[0.1, 0.4, 0, 1], [-0.4, 0, 0.2, 2], [0, -0.2, 0, 0], [0, 0, 0, 0]])
    affine = np.diag([*sides, 1.0])
    affine[:3, 3] = 12.3 - 16 * np.sign(sides)
    grid = VoxelGrid(tuple(int(32 / abs(side)) for side in sides), affine)

    def least(found):
        return [
            least_jacobian(go(grid.points()), grid).min()
            for go in (found.to_moving, found.to_fixed)
        ]

    wild = Transform(turn, lattice, velocity)
    assert max(least(wild)) < 0 < min(least(wild.without_folds(grid, grid)))


def test_bundles_overrule_the_images_only_inside_their_balls():
    update = np.ones((12, 12, 12, 3), np.float32)
    impose_moves(
        update, [(np.array([[5.0, 5, 5], [5, 5, 7]]), np.array([[2.0, 0, 0], [4, 0, 0]]))], 1.5
    )
    assert update[5, 5, 3:10, 0] == pytest.approx([1, 2, 2, 3, 4, 4, 1])
    assert (update != 1).any(axis=3).sum() == 33


def helix(radius, count=60):
    t = np.linspace(0, 3, count)
    return Bundle(
        np.column_stack([radius * np.cos(t), radius * np.sin(t), 8 * t]), np.array([count])
    )


def test_the_currents_distance_is_the_double_sum():
    def product(a, b):
        (p, s), (q, t) = (
            ((c.points[1:] + c.points[:-1]) / 2, np.diff(c.points, axis=0)) for c in (a, b)
        )
        return np.sum(np.exp(-((p[:, None] - q) ** 2).sum(axis=2) / (2 * 5**2)) * (s @ t.T))

    a, b = helix(20), helix(24, 45)
    expected = np.sqrt(1 - 2 * product(a, b) / (product(a, a) + product(b, b)))
    assert currents_distance(a, b, 5) == pytest.approx(expected, rel=0.05)
    assert currents_distance(a, replace(a, points=a.points[::-1]), 5) < 0.01
    assert closest_distance(a, b) == pytest.approx(4, abs=0.05)


def test_tensors_logarithms_and_rotations():
    turn = Rotation.random(random_state=0).as_matrix()
    pair = [np.diag([1.7, 0.4, 0.3]), turn @ np.diag([1.0, 0.9, 0.5]) @ turn.T]
    logs = tensors.log_tensors(np.array([m[np.tril_indices(3)] for m in pair], np.float32))
    distance = np.linalg.norm(logm(pair[0]) - logm(pair[1]))
    assert np.linalg.norm(logs[0] - logs[1]) * np.log(20) == pytest.approx(distance, rel=1e-3)
    assert np.allclose(
        tensors.extract_rotations((turn @ pair[1])[None])[0], polar(turn @ pair[1])[0], atol=1e-4
    )


def test_tensors_that_differ_by_the_flows_turn_meet_half_way():
    space, rates = (
        VoxelGrid((15, 15, 15), np.eye(4)),
        np.array([[0, -0.6, 0], [0.6, 0, 0], [0, 0, 0]]),
    )

    def turned(share):
        turn = expm(share * rates)
        matrix = turn @ np.diag([3.0, 1, 1.5]) @ turn.T
        return tensors.log_tensors(
            np.tile(matrix[np.tril_indices(3)], (*space.shape, 1)).astype("f4")
        )

    images = Volume(turned(1), space.affine), Volume(turned(0), space.affine)
    sides = HalfwayImages(images, space, np.eye(4), "ssd")
    sides.force(
        ((voxel_coordinates(space.shape) - 7) @ rates.T).reshape(*space.shape, 3).astype(np.float32)
    )
    for carried in sides.carried:
        assert np.allclose(carried[7, 7, 7, :6], turned(0.5)[7, 7, 7], atol=0.005)


def test_bundles_improve_on_images_alone_and_so_do_tensors(phantom):
    scalar = errors(phantom, VolumeDemons(gamma=0))
    for metric in ("closest", "currents"):
        joint = errors(phantom, VolumeDemons(bundle_metric=metric))
        assert joint["fibre error, mm"] < scalar["fibre error, mm"] / 2
        assert joint["left out, mm"] < scalar["left out, mm"]
        assert joint["image error"] < 1.1 * scalar["image error"]
    assert errors(phantom, VolumeDemons(), tensors=True)["left out, mm"] < scalar["left out, mm"]


def misplacement(transform, image, matrix):
    points = image.space.points()[image.foreground().ravel()]
    return np.linalg.norm(transform.to_moving(points) - apply_affine(matrix, points), axis=1).mean()


def test_a_turned_head_under_a_bias_field():
    fixed, matrix = synthetic_head(), np.eye(4)
    matrix[:3] = np.column_stack(
        [1.1 * Rotation.from_rotvec([0.6, 0, 0.3]).as_matrix(), [20, -9, 4]]
    )
    moving = replace(fixed, values=3 * fixed.values + 40, affine=matrix @ fixed.affine)
    assert misplacement(VolumeDemons().register(moving, fixed), fixed, matrix) < 0.3
    bias = np.linspace(0.55, 1.45, len(fixed.values))[:, None, None]
    biased = replace(moving, values=(fixed.values * bias).astype(np.float32))
    ssd, lcc = (
        misplacement(VolumeDemons(metric=m).register(biased, fixed), fixed, matrix)
        for m in ("ssd", "lcc")
    )
    assert lcc < min(0.6, ssd / 2)


@pytest.mark.slow
def test_whole_bundles_and_threads():
    def bundle(radius, seed):
        offsets = np.random.default_rng(seed).normal(0, 1.5, (1000, 1, 3))
        points = helix(radius, 100).points + offsets
        points[..., 0] += (radius - 20) * np.sin(points[..., 2] / 4)
        return Bundle(points.reshape(-1, 3), np.full(1000, 100))

    pairs = [(bundle(24, 0), bundle(20, 1))]
    found = VolumeDemons().register(None, None, pairs)
    with use_threads(2):
        assert np.array_equal(VolumeDemons().register(None, None, pairs).velocity, found.velocity)
    start = Transform(found.affine, found.space, 0 * found.velocity)
    assert fibre_error(found, pairs) < 0.8 * fibre_error(start, pairs)


@pytest.mark.parametrize("form", ["ringing", "z-scores", "slab"])
def test_an_image_in_another_form_stays_in_place(form):
    fixed = synthetic_head()
    values, affine = fixed.values.copy(), fixed.affine.copy()
    if form == "ringing":
        values[3, 3, 3], values[20, 20, 20] = -300, -50
    elif form == "z-scores":
        values = np.where(values > 1, (values - 80) / 25, 0)
    else:
        values, affine[2, 3] = values[:, :, 20:32], affine[2, 3] + 40
    moving = replace(fixed, values=values, affine=affine)
    assert misplacement(VolumeDemons().register(moving, fixed), moving.cleaned(), np.eye(4)) < 0.5


def test_the_dark_rim_of_an_interpolated_image_does_not_upset_its_intensities():
    radius = np.linalg.norm(np.indices((48, 48, 48)) - 23.5, axis=0)
    stripes = 80 + 20 * np.sin(np.arange(48) / 2.5)
    sharp = Volume(np.where(radius < 20, stripes, 0).astype(np.float32), np.eye(4))
    soft = replace(sharp, values=3 * blur(sharp.channels, 0.7)[..., 0])
    difference = match_histogram(soft, sharp).values - match_histogram(sharp, sharp).values
    assert abs(difference[radius < 16]).mean() < 0.01
