"""The pieces of a volume template, against known answers."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nipype_sd.atlas.volume.brain import Brain, BrainSamples, BrainSummary
from nipype_sd.atlas.volume.draft import Draft
from nipype_sd.atlas.volume.first_guess import choose_first_brains, choose_voxel_size
from nipype_sd.atlas.volume.fitting import is_sound_fit
from nipype_sd.atlas.volume.shape import find_usual_pose, fit_rigid, invert_displacement
from nipype_sd.atlas.volume.sums import VolumeSums
from nipype_sd.atlas.volume.template import make_template
from nipype_sd.errors import InputError
from nipype_sd.io.stored.archive import write_archive
from nipype_sd.io.stored.volume_template import (
    find_volume_template,
    read_template_identity,
    read_volume_template,
    write_volume_template,
)
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.template.progress import warn_of_doubtful_rounds
from nipype_sd.operations.template.register import choose_method
from nipype_sd.registration.volume import Volume
from nipype_sd.registration.volume.grid import VoxelGrid
from nipype_sd.registration.volume.lattice import make_affine

GRID = VoxelGrid((24, 24, 24), make_affine(2 * np.eye(3), np.full(3, -23)))
POINTS = GRID.points()


def ball(radius, centre=0):
    return (np.linalg.norm(POINTS - centre, axis=1) < radius).astype(np.float32)


def turn(degrees, shift=0):
    return make_affine(Rotation.from_euler("x", degrees, degrees=True).as_matrix(), shift)


def add_up(samples):
    sums = VolumeSums()
    for brain in samples:
        sums.add_brain(brain)
    return sums


def template_of(*insides):
    sums = add_up(BrainSamples(inside, inside, np.ones_like(inside)) for inside in insides)
    return make_template(sums, GRID, np.ones(GRID.shape, bool))


def draft_of(mean, number=3, usual_agreement=0.7):
    mean = mean.reshape(GRID.shape)
    still = np.zeros((*GRID.shape, 3), np.float32)
    return Draft(GRID, mean, np.float32(mean > 0), still, number, 1.0, usual_agreement)


def test_sums_give_the_weighted_moments_in_any_order_and_batches():
    intensity, inside, weight = np.random.default_rng(0).uniform(0.1, 1, (3, 5, 50))
    weight[0, :20] = 0  # a scan that ends short
    brains = [BrainSamples(*arrays) for arrays in zip(intensity, inside, weight, strict=True)]
    averages = add_up(brains).average()

    mean = np.average(intensity, axis=0, weights=weight)
    variance = np.average((intensity - mean) ** 2, axis=0, weights=weight)
    np.testing.assert_allclose(averages.mean, mean, atol=1e-5)
    np.testing.assert_allclose(averages.variance, variance, atol=1e-5)

    batched = add_up(brains[:2:-1])
    batched.add_sums(add_up(brains[:3]))
    np.testing.assert_array_equal(batched.average(), averages)


def test_the_mask_has_the_mean_volume_even_where_two_brains_tie():
    insides = [ball(15, [4, 0, 0]), ball(17, [-4, 0, 0])]
    template = template_of(*insides)
    assert template.mask.sum() == pytest.approx(np.sum(insides) / 2, rel=0.01)
    np.testing.assert_array_equal(template.mean > 0, template.mask)


def test_the_rigid_part_leaves_out_a_stretch():
    rigid = turn(40, [5, -60, 2])
    places = POINTS * [1.2, 0.9, 1] @ rigid[:3, :3].T + rigid[:3, 3]
    np.testing.assert_allclose(fit_rigid(POINTS, places), rigid, atol=1e-5)


def test_the_usual_pose_ignores_a_head_that_is_upside_down():
    poses = np.array([turn(10, 1), turn(20, 2), turn(30, 3), turn(170, 900), turn(20, 2)])
    np.testing.assert_allclose(find_usual_pose(poses, np.zeros(3)), turn(20, 2), atol=1e-9)


def test_a_displacement_is_inverted():
    displacement = (0.1 * POINTS).reshape(*GRID.shape, 3)
    np.testing.assert_allclose(
        invert_displacement(displacement, GRID, POINTS), POINTS / 1.1, atol=0.01
    )


def test_a_bias_field_is_found_from_the_part_that_a_scan_shows():
    draft = draft_of(ball(18) * (1 + 0.3 * np.sin(POINTS[:, 0])))
    points = draft.brain_points
    factors = 1.2 + 0.01 * points[:, 1]
    is_shown = points[:, 2] > -8
    intensity = draft.mean.ravel()[draft.brain_sample] * factors * is_shown
    samples = BrainSamples(intensity, is_shown, np.float32(is_shown))
    found = draft.measure_bias_field(samples).at(points)
    np.testing.assert_allclose(found[is_shown], factors[is_shown], atol=0.02)


def test_a_brain_is_prepared_alike_however_its_file_stores_it():
    values = (ball(14, [3, 0, -2]) * (60 + POINTS @ [1, 0.5, 0.25])).reshape(GRID.shape)
    reordering = np.array([[0, 1, 0, 0], [0, 0, -1, 23], [1, 0, 0, 0], [0, 0, 0, 1]])
    stored = np.ascontiguousarray(values.transpose(2, 0, 1)[:, :, ::-1])
    first = Brain.from_scan(Volume(values, GRID.affine)).image
    second = Brain.from_scan(Volume(stored, GRID.affine @ reordering)).image
    np.testing.assert_array_equal(first.values, second.values)
    np.testing.assert_array_equal(first.affine, second.affine)


def test_the_first_brains_differ_and_are_of_usual_size_in_any_order():
    summaries = [BrainSummary(size, f"{size}", 57, 1) for size in range(12)] * 3
    for ordered in (summaries, summaries[::-1]):
        assert [ordered[i].volume for i in choose_first_brains(ordered)] == [3, 5, 6, 8]
    assert choose_first_brains(summaries[:1]) == [0]


@pytest.mark.parametrize(
    ("sizes", "expected"), [([1, 1, 0.7, 3, 1.2], 1), ([2, 1], 1), ([0.2, 0.2], 0.6)]
)
def test_the_voxel_size_is_the_usual_one_within_what_memory_allows(sizes, expected):
    assert choose_voxel_size([BrainSummary(1, "", 57, size) for size in sizes]) == expected


@pytest.mark.parametrize(
    ("scales", "agreement", "is_sound"),
    [
        ((1.1, 0.9, 1), 0.5, True),
        ((1, 1, 1), 0.2, False),
        ((10, 10, 10), 0.7, False),
        ((1.9, 1, 1), 0.7, False),
    ],
)
def test_only_a_plausible_fit_is_averaged(scales, agreement, is_sound):
    assert is_sound_fit(np.diag([*scales, 1]), agreement, usual_agreement=0.7) == is_sound


@pytest.mark.parametrize(
    ("row", "draft", "expected"),
    [
        ({}, {}, None),
        ({"shape_change": 0.9}, {}, "has not settled"),
        ({"intensity_change": 0.1}, {}, "has not settled"),
        ({"subjects": 1}, {}, "one brain alone"),
        ({}, {"number": 0}, "affine fits alone"),
        ({}, {"usual_agreement": 0.1}, "may be wrong"),
    ],
)
def test_a_doubtful_template_is_warned_of(row, draft, expected):
    row = {"subjects": 12, "shape_change": 0.25, "intensity_change": 0.02} | row
    with collect_warnings() as warnings:
        warn_of_doubtful_rounds(draft_of(ball(18), **draft), [row])
    assert [expected in warning for warning in warnings] == ([True] if expected else [])


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "tpl-studyvol" / "tpl-studyvol_template.npz"
    return write_volume_template(path, template_of(ball(15)), settings={"smoothness": 2})


def test_a_stored_template_is_found_and_read_back(stored, tmp_path):
    assert {find_volume_template(path) for path in (stored, stored.parent, tmp_path)} == {stored}
    np.testing.assert_array_equal(read_volume_template(stored).mean.ravel(), ball(15))

    other = write_volume_template(tmp_path / "other.npz", template_of(ball(16)))
    assert read_template_identity(other).content_hash != read_template_identity(stored).content_hash


def test_new_subjects_get_the_templates_settings_unless_told_otherwise(stored):
    assert choose_method(stored, smoothness=None).smoothness == 2
    assert choose_method(stored, smoothness=1).smoothness == 1


def test_a_faulty_template_is_refused_by_name(stored, tmp_path):
    with np.load(stored) as archive:
        np.savez(tmp_path / "edited.npz", **{**archive, "mean": 2 * archive["mean"]})
    (tmp_path / "cut.npz").write_bytes(stored.read_bytes()[:5000])
    write_archive(tmp_path / "atlas.npz", "atlas", 1, {}, {})
    write_archive(tmp_path / "later.npz", "volume template", 99, {}, {})

    causes = {
        "edited": "have changed",
        "cut": "not a whole",
        "atlas": "is a nipype_sd atlas",
        "later": "Upgrade",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.npz.*{cause}"):
            read_volume_template(tmp_path / f"{name}.npz")
