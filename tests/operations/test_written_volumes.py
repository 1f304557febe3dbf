"""The files of ``sdtool register-volume``, for two images that differ by a known affine map."""

import json

import nibabel as nib
import numpy as np
import pytest

from helpers import command, synthetic_head

FIXED_TO_MOVING = nib.affines.from_matvec(1.15 * np.eye(3), [6, -4, 3])


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """The moving head is the fixed one, enlarged and shifted."""
    folder = tmp_path_factory.mktemp("enlarged")
    head = synthetic_head()
    nib.save(nib.Nifti1Image(head.values, FIXED_TO_MOVING @ head.affine), folder / "moving.nii")
    nib.save(nib.Nifti1Image(head.values, head.affine), folder / "fixed.nii")

    images = [folder / "moving.nii", folder / "fixed.nii"]
    command("sdtool", "register-volume", *images, "-o", folder / "out")
    return folder / "out"


def test_the_jacobian_is_moving_volume_over_fixed_volume(output):
    jacobian = nib.load(output / "jacobian.nii.gz").get_fdata()
    in_head = synthetic_head().values > 30
    assert jacobian[in_head] == pytest.approx(np.linalg.det(FIXED_TO_MOVING), rel=0.1)


def test_the_recorded_affine_leads_from_the_fixed_image_to_the_moving_one(output):
    record = json.loads((output / "registration.json").read_text())
    affine = np.array(record["AffineFixedToMovingRAS"])
    assert affine[:3, :3] == pytest.approx(FIXED_TO_MOVING[:3, :3], abs=0.02)
    assert affine[:3, 3] == pytest.approx(FIXED_TO_MOVING[:3, 3], abs=0.5)
