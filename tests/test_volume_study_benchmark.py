"""The scoring of a study of volumes, on written files whose figures are known."""

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.volume_cohorts import link_cohort, scramble_labels
from benchmarks.volume_pairs import Subject
from benchmarks.volume_study_score import StudyFolder, measure_bias, read_values, score_prediction

AFFINE = np.diag([5.0, 5, 5, 1])
POINTS = 5.0 * np.moveaxis(np.indices((8, 8, 8)), 0, 3)


def save(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(values.astype(np.float32), AFFINE).to_filename(path)
    return path


@pytest.mark.parametrize("mean_scale", [1, 1.1])
def test_the_mean_warp_is_measured_without_each_subjects_pose(tmp_path, mean_scale):
    save(tmp_path / "tpl-studyvol/a_desc-brain_mask.nii.gz", np.ones((8, 8, 8)))
    image = save(tmp_path / "image.nii.gz", np.ones((8, 8, 10)))
    subjects = []
    for name, sign in (("sub-01", 1), ("sub-02", -1)):
        turn = Rotation.from_rotvec([0, 0, 0.3 * sign]).as_matrix()
        ends = (mean_scale + 0.05 * sign) * POINTS @ turn.T + [7, 0, 3 * sign]
        field = ((ends - POINTS) * [-1, -1, 1])[:, :, :, None]
        save(tmp_path / f"{name}/anat/a_from-T1w_to-studyvol_mode-image_xfm.nii.gz", field)
        subjects.append(Subject(name, image, image))

    figures = measure_bias(StudyFolder(tmp_path), subjects)
    radius = np.sqrt(POINTS.reshape(-1, 3).var(axis=0).sum())
    expected = pytest.approx((mean_scale - 1) * radius, abs=1e-3)
    assert figures["RMS mm, each warp's rigid part out"] == expected
    assert figures["difference, %"] == pytest.approx(-20)


def test_regions_count_alike_in_the_dice(tmp_path):
    x = np.indices((8, 8, 8))[0]
    labels = save(tmp_path / "labels.nii.gz", np.where(x < 2, 5, 9))
    save(tmp_path / "sub-01/anat/a_desc-cv_dseg.nii.gz", np.where(x < 1, 5, 9))
    scores = score_prediction(StudyFolder(tmp_path), Subject("sub-01", labels, labels))
    assert scores["Dice"] == pytest.approx((2 / 3 + 12 / 13) / 2)


def test_scrambling_linked_labels_leaves_the_original(tmp_path):
    values = np.indices((8, 8, 8))[0]
    labels = save(tmp_path / "labels.nii.gz", values)
    (subject,) = link_cohort(tmp_path / "bids", [Subject("a", labels, labels)])
    scramble_labels(subject)
    assert np.array_equal(read_values(labels), values)
    assert np.mean(read_values(subject.labels) == values) < 0.3
