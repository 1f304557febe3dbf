"""The parts of the fusion of volumes, each against a plain statement of it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from nipype_sd.labels.volume.brains import WorkingBrain
from nipype_sd.labels.volume.choice import MOST_TEACHERS, Applicant, choose_teachers
from nipype_sd.labels.volume.fusion import fuse_labels
from nipype_sd.labels.volume.joint import solve_weights
from nipype_sd.labels.volume.patches import NOISE, OFFSETS, count_votes
from nipype_sd.labels.volume.teachers import Teacher, carry_teachers
from nipype_sd.labels.volume.warps import CoarseWarp
from nipype_sd.operations.example.volume_phantom import make_volume_phantom
from nipype_sd.registration.volume.grid import VoxelGrid
from nipype_sd.registration.volume.lattice import make_affine


def applicant(number, **changes):
    name = str(number)
    plain = Applicant(image_file="", person=name, fingerprint=name, fit=0.9, has_failed=False)
    return replace(plain, **changes)


def test_the_best_fitting_teach_whatever_their_order():
    applicants = [applicant(number, fit=number // 3 / 100) for number in range(120)]
    chosen = [applicants[i] for i in choose_teachers(applicants)]
    shuffled = list(np.random.default_rng(0).permutation(applicants))
    assert [shuffled[i] for i in choose_teachers(shuffled)] == chosen
    assert len(chosen) == MOST_TEACHERS
    assert min(int(teacher.person) for teacher in chosen) >= 120 - MOST_TEACHERS - 2


def test_no_person_or_image_teaches_twice_or_when_left_out_or_failed():
    applicants = [
        applicant(0),
        applicant(1, person="0", fit=0.95),
        applicant(2, fingerprint="1"),
        applicant(3, has_failed=True),
        applicant(4),
        applicant(5),
    ]
    assert choose_teachers(applicants, left_out={"4"}) == [1, 5]


def test_teachers_that_err_alike_share_one_weight():
    errors = np.array([[9, 0], [9, 0], [0, 9]], np.float32)
    weights = solve_weights(errors @ errors.T)
    assert weights == pytest.approx([0.25, 0.25, 0.5], abs=0.02)


def test_a_perfect_match_gives_equal_weights():
    assert solve_weights(np.zeros((4, 4), np.float32)) == pytest.approx([0.25] * 4)


@pytest.mark.slow
def test_votes_are_those_of_plain_numpy_across_tiles_and_at_the_edges():
    random = np.random.default_rng(0)
    shape = (50, 7, 9)
    image = random.integers(100, 120, shape, np.uint8)
    images = random.integers(100, 120, (2, *shape), np.uint8)
    numbers = np.array([0, 3, 300, 301, 65535], np.uint16)
    labels = random.choice(numbers, (2, *shape))
    voxels = np.argwhere(random.random(shape) < 0.5)
    weights = random.uniform(0.1, 1, (len(voxels), 2))

    def pad(values):
        return np.pad(values, 3, mode="edge").astype(float)

    def sum_patches(values):
        return 27 * ndimage.uniform_filter(values, 3)

    expected = np.zeros((len(voxels), len(numbers)))
    for t in range(2):
        for offset in OFFSETS:
            shifted = np.roll(pad(images[t]), -offset, axis=(0, 1, 2))
            likeness = (NOISE / (NOISE + sum_patches((pad(image) - shifted) ** 2))) ** 3
            ballots = weights[:, t] * sum_patches(likeness)[tuple(voxels.T + 3)]
            voted = pad(labels[t])[tuple((voxels + offset).T + 3)]
            expected += ballots[:, None] * (voted[:, None] == numbers)
    expected /= expected.sum(axis=1, keepdims=True)

    votes = count_votes(image, images, labels, voxels, weights)
    assert votes.shares == pytest.approx(np.sort(expected)[:, :0:-1], abs=1e-5)
    own_shares = np.take_along_axis(expected, np.searchsorted(numbers, votes.candidates), axis=1)
    assert np.abs(own_shares - votes.shares)[votes.shares > 0].max() < 1e-5


@pytest.mark.slow
def test_a_teacher_is_carried_as_scipy_resamples_it_even_beyond_the_templates_grid():
    random = np.random.default_rng(0)
    image = random.integers(0, 256, (12, 14, 11), np.uint8)
    labels = random.integers(0, 3, image.shape, np.uint8)
    matrix = make_affine(np.eye(3) + random.normal(0, 0.1, (3, 3)), np.array([0.3, -1.2, 0.6]))
    template_grid = VoxelGrid((6, 7, 5), np.eye(4))
    places = VoxelGrid(template_grid.shape, matrix).points()
    warp = CoarseWarp.from_places(places, template_grid)
    teacher = Teacher(WorkingBrain(image, np.eye(4)), np.array([0, 5, 9]), labels, warp, None)

    grid = VoxelGrid((13, 12, 14), np.eye(4))
    carried = carry_teachers([teacher], np.array([0, 2, 5, 9]), grid, None)

    indices = VoxelGrid(grid.shape, matrix).points().T
    is_inside = ((indices.T > -0.5) & (np.subtract(image.shape, 0.5) > indices.T)).all(axis=1)
    linear = ndimage.map_coordinates(image.astype(float), indices, order=1, mode="nearest")
    nearest = ndimage.map_coordinates(labels, indices, order=0, mode="nearest")
    linear *= ndimage.map_coordinates(image, indices, order=0, mode="nearest") > 0
    assert np.abs(carried.images.ravel() - linear * is_inside).max() < 0.51
    assert np.array_equal(carried.labels.ravel(), np.array([0, 2, 3])[nearest] * is_inside)


@pytest.mark.slow
def test_shifted_teachers_give_the_true_labels_within_a_mask():
    phantom = make_volume_phantom(1, voxel_size=4)
    image = phantom.image.values
    truth = phantom.labels.values
    shifts = 0.8 * np.vstack([np.eye(3), -np.eye(3)]) + 0.2
    images = [ndimage.shift(image, shift, order=1) * (i + 1.0) for i, shift in enumerate(shifts)]
    labels = [ndimage.shift(truth, shift, order=0) for shift in shifts]

    voted = fuse_labels(image, images, labels, correct=False)
    assert np.sum(voted != truth) < 0.5 * min(np.sum(own != truth) for own in labels)

    mask = np.zeros(image.shape, bool)
    mask[15:25] = True
    masked = fuse_labels(image, images, labels, mask, correct=False)
    assert not masked[~mask].any()
    assert np.mean(masked[mask] == voted[mask]) > 0.99


def test_teachers_on_another_grid_are_refused():
    with pytest.raises(ValueError, match="on the image's grid"):
        fuse_labels(np.ones((4, 4, 4)), [np.ones((4, 4, 5))], [np.ones((4, 4, 5))])


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 2, 2), (3, 40, 5)])
@pytest.mark.parametrize("number", [0, 7])
def test_teachers_that_give_every_voxel_one_label_are_followed(shape, number):
    image = np.random.default_rng(0).random(shape)
    labels = np.full(shape, number)
    assert np.array_equal(fuse_labels(image, [image, 0 * image], [labels, labels]), labels)
