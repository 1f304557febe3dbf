"""Dice, boundary error and volumes of labels on voxels, against plain statements and SimpleITK."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from nipype_sd.evaluation.volume_labels import volume_boundary_error, volume_dice
from nipype_sd.io.formats.tables import read_json, read_table
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.volume_scores import (
    score_label_volume,
    write_cohort_volumes,
    write_subject_volumes,
    write_volume_score_tables,
)

NAMES = {3: "small", 17: "middle", 2_000_035: "large"}

OBLIQUE = np.eye(4)
OBLIQUE[:3, :3] = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix() @ [
    [-0.8, 0.3, 0],
    [0, 1.1, 0],
    [0, 0, 3],
]


def blobs(seed, shape=(12, 11, 9)):
    """Ragged regions that reach the edges of the grid."""
    noise = np.random.default_rng(0).normal(size=(4, *shape))
    noise += 0.6 * np.random.default_rng(seed).normal(size=noise.shape)
    winners = ndimage.gaussian_filter(noise, (0, 1.5, 1.5, 1.5)).argmax(axis=0)
    return np.array([0, *NAMES], np.int32)[winners]


def plain_border(mask, affine):
    """The centre and the area of each face between a voxel of the mask and anything else."""
    inside = {tuple(voxel) for voxel in np.argwhere(mask)}
    points = []
    areas = []
    for voxel in inside:
        for axis in range(3):
            edges = np.delete(affine[:3, :3], axis, axis=1)
            for step in (np.eye(3, dtype=int)[axis], -np.eye(3, dtype=int)[axis]):
                if tuple(voxel + step) not in inside:
                    points.append(affine[:3, :3] @ (voxel + step / 2))
                    areas.append(np.sqrt(np.linalg.det(edges.T @ edges)))
    return np.array(points), np.array(areas)


def save(path, labels, affine):
    nib.save(nib.Nifti1Image(labels, affine, dtype=labels.dtype), path)
    return path


def test_dice_is_simpleitks():
    sitk = pytest.importorskip("SimpleITK")
    predicted = blobs(1)
    reference = blobs(2)
    overlap = sitk.LabelOverlapMeasuresImageFilter()
    overlap.Execute(sitk.GetImageFromArray(predicted), sitk.GetImageFromArray(reference))
    expected = {name: overlap.GetDiceCoefficient(number) for number, name in NAMES.items()}

    scores = volume_dice(predicted, reference, NAMES)
    assert scores.structures == pytest.approx(expected)
    assert scores.overall == pytest.approx(np.mean(list(expected.values())))


@pytest.mark.parametrize("affine", [np.eye(4), OBLIQUE], ids=["cubes", "oblique"])
@pytest.mark.parametrize("shift", [0, 20], ids=["near", "far"])
def test_boundary_error_is_the_plain_mean_over_faces(affine, shift):
    predicted = np.pad(blobs(1), [(shift, 0), (0, 0), (0, 0)])
    reference = np.pad(blobs(2), [(0, shift), (0, 0), (0, 0)])
    expected = {}
    for number, name in NAMES.items():
        first_points, first_areas = plain_border(predicted == number, affine)
        second_points, second_areas = plain_border(reference == number, affine)
        distances = cdist(first_points, second_points)
        one_way = np.average(distances.min(axis=1), weights=first_areas)
        other_way = np.average(distances.min(axis=0), weights=second_areas)
        expected[name] = (one_way + other_way) / 2

    scores = volume_boundary_error(predicted, reference, affine, NAMES)
    assert scores.structures == pytest.approx(expected, rel=1e-5)
    assert scores.overall == pytest.approx(np.mean(list(expected.values())), rel=1e-5)


def test_two_balls_borders_are_as_far_apart_as_simpleitk_finds_them():
    sitk = pytest.importorskip("SimpleITK")
    spacing = (0.5, 0.5, 1.0)
    x, y, z = np.ogrid[-13:13:0.5, -13:13:0.5, -13:13:1.0]
    radii = np.sqrt(x**2 + y**2 + z**2)
    small = 3 * (radii < 7).astype(np.int32)
    large = 3 * (radii < 11).astype(np.int32)

    image = sitk.GetImageFromArray(small.T)
    image.SetSpacing(spacing)
    distances = sitk.SignedMaurerDistanceMap(image, squaredDistance=False, useImageSpacing=True)
    contour = sitk.GetArrayFromImage(sitk.LabelContour(sitk.GetImageFromArray(large.T))) > 0
    expected = sitk.GetArrayFromImage(distances)[contour].mean()

    # SimpleITK measures between voxels' centres and not their faces, so the two differ a little.
    error = volume_boundary_error(small, large, np.diag([*spacing, 1]), NAMES).overall
    assert error == pytest.approx(expected, abs=0.25)
    assert error == pytest.approx(4, abs=0.35)


def test_a_missed_region_counts_against_the_mean_and_an_invented_one_does_not():
    reference = np.zeros((20, 8, 8), np.int32)
    reference[:4] = 3
    reference[10:14, :1, :1] = 17
    predicted = np.where(reference == 17, 2_000_035, reference)

    dice = volume_dice(predicted, reference, NAMES)
    assert dice.structures == {"small": 1, "middle": 0, "large": 0}
    assert (dice.overall, dice.missed) == (0.5, ("middle",))

    errors = volume_boundary_error(predicted, reference, np.eye(4), NAMES)
    assert errors.structures["middle"] == pytest.approx(np.sqrt(4**2 + 1 + 1), abs=0.25)
    assert np.isnan(errors.structures["large"])
    assert errors.overall == pytest.approx(errors.structures["middle"] / 2)


def test_true_labels_are_scored_where_they_lie_whatever_their_grid(tmp_path):
    labels = blobs(1)
    predicted = save(tmp_path / "predicted.nii", labels, OBLIQUE)

    # The same labels, with each voxel cut in three, two axes swapped, and a margin.
    finer = np.pad(labels.repeat(3, axis=2), 2).transpose(1, 0, 2)
    to_coarse = np.array([[0, 1, 0, -2], [1, 0, 0, -2], [0, 0, 1 / 3, -1], [0, 0, 0, 1]])
    reference = save(tmp_path / "reference.nii", finer, OBLIQUE @ to_coarse)

    scores = read_json(score_label_volume(predicted, reference, None, tmp_path / "scores.json"))
    assert (scores["dice"], scores["boundary_error"]) == (1, 0)
    assert list(scores["structure_dice"]) == ["3", "17", "2000035"]


def test_the_cohorts_tables_have_the_surfaces_columns_and_warn_of_an_outlier(tmp_path):
    truth = save(tmp_path / "truth.nii", blobs(1), np.eye(4))
    good = save(tmp_path / "good.nii", blobs(2), np.eye(4))
    bad = save(tmp_path / "bad.nii", np.where(blobs(2) == 3, 0, blobs(2))[::-1], np.eye(4))
    score_files = []
    for i, predicted in enumerate([good, good, bad, good]):
        scores = score_label_volume(predicted, truth, None, tmp_path / f"{i}.json")
        score_files.append(({"participant_id": f"sub-{i}", "fold": 1}, scores))

    with collect_warnings() as warnings:
        by_subject, by_structure = write_volume_score_tables(score_files, tmp_path)

    rows = read_table(by_subject.table)
    assert list(rows[0]) == ["participant_id", "fold", "dice", "boundary_error", "missed"]
    assert [row["missed"] for row in rows] == [0, 0, 1, 0]
    assert len(read_table(by_structure.table)) == 4 * 3
    assert "surface" not in by_subject.sidecar.read_text()
    assert [warning.split(" (")[0] for warning in warnings] == [
        "sub-2: is an outlier in cross-validation"
    ]


def test_volumes_are_in_cubic_mm_and_gather_into_the_cohorts_tables(tmp_path):
    names = tmp_path / "dseg.tsv"
    names.write_text("index\tname\n3\t=small\n17\tmiddle\n")
    subjects = {"own": blobs(1), "predicted": np.where(blobs(2) == 17, 0, blobs(2))}
    tables = []
    for origin, labels in subjects.items():
        row = {"participant_id": f"sub-{origin}", "labels": origin}
        path = save(tmp_path / f"{origin}.nii", labels, OBLIQUE)
        long, _ = write_subject_volumes(path, names, row, tmp_path / origin)
        tables.append((row, long))

    long, _, wide, wide_sidecar = write_cohort_volumes(tables, tmp_path)

    assert long.read_text().splitlines()[3].startswith("sub-own\town\t2000035\t2000035\t")
    own, predicted = read_table(wide)
    voxel_volume = 0.8 * 1.1 * 3
    assert own["middle_volume"] == pytest.approx(np.sum(blobs(1) == 17) * voxel_volume, rel=1e-5)
    assert np.isnan(predicted["middle_volume"])
    assert predicted["labels"] == "predicted"
    assert read_json(wide_sidecar)["middle_volume"]["Units"] == "mm^3"
    assert read_table(long)[0]["structure"] == "=small"
