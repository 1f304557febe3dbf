"""NIfTI headers that place an image in two ways, space codes, and the bytes that are written."""

import zlib

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from nipype_sd.errors import InputError
from nipype_sd.io.formats import deflate
from nipype_sd.io.formats.volumes import (
    read_field,
    read_mask,
    read_tensors,
    read_volume,
    write_field,
    write_on_grid,
    write_volume,
)
from nipype_sd.messages import collect_warnings

from helpers import command, synthetic_head

SHAPE = (10, 11, 12)
NUMBERED = np.arange(1, np.prod(SHAPE) + 1, dtype=np.int16).reshape(SHAPE)
TURN = Rotation.from_rotvec([0.1, -0.2, 0.3]).as_matrix()
QFORM = from_matvec(TURN * [2, 2.5, 3], [-10, -12, -9])
SFORMS = {
    "mirror": from_matvec(np.diag([-1, 1, 1])) @ QFORM,
    "reversed axis": QFORM @ np.diag([-1, 1, 1, 1]),
    "shift": from_matvec(np.eye(3), [0, 4, 0]) @ QFORM,
    "rotation": from_matvec(TURN) @ QFORM,
    "scale": from_matvec(1.2 * np.eye(3)) @ QFORM,
    "shear": from_matvec(np.array([[1, 0.2, 0], [0, 1, 0], [0, 0, 1]])) @ QFORM,
}
BOTH_SET = [(1, 1), (1, 2), (2, 1), (4, 4)]


def save(path, values, sform, qform=QFORM, codes=(1, 1)):
    image = nib.Nifti1Image(values, None)
    image.header.set_sform(sform, codes[0])
    image.header.set_qform(qform, codes[1])
    image.to_filename(path)
    return path


def read_with_warnings(path):
    with collect_warnings() as warnings:
        return read_volume(path), warnings


def resample_by_itk(image_path, reference_path, field_path):
    field = sitk.DisplacementFieldTransform(sitk.ReadImage(field_path, sitk.sitkVectorFloat64))
    image = sitk.ReadImage(image_path)
    resampled = sitk.Resample(
        image, sitk.ReadImage(reference_path), field, sitk.sitkNearestNeighbor
    )
    return sitk.GetArrayFromImage(resampled).T


@pytest.mark.parametrize("codes", BOTH_SET)
@pytest.mark.parametrize("kind", SFORMS)
def test_forms_that_disagree_get_a_warning_and_the_sform_is_used(tmp_path, kind, codes):
    image, (warning,) = read_with_warnings(
        save(tmp_path / "a.nii", NUMBERED, SFORMS[kind], codes=codes)
    )
    assert "a.nii: its sform and qform" in warning
    assert ("left and right" in warning) == (kind in ("mirror", "reversed axis"))
    assert image.affine == pytest.approx(SFORMS[kind], abs=1e-5)


@pytest.mark.parametrize("codes", [(2, 0), (0, 1)])
def test_a_form_that_is_not_set_is_not_compared(tmp_path, codes):
    path = save(tmp_path / "a.nii", NUMBERED, SFORMS["mirror"], codes=codes)
    image, warnings = read_with_warnings(path)
    assert not warnings
    assert image.space_code == max(codes)


def test_a_header_with_neither_form_is_refused(tmp_path):
    with pytest.raises(InputError, match="neither an sform nor a qform"):
        read_volume(save(tmp_path / "a.nii", NUMBERED, QFORM, codes=(0, 0)))


def test_voxel_sizes_that_disagree_with_the_sform_get_a_warning(tmp_path):
    path = save(tmp_path / "a.nii", NUMBERED, SFORMS["scale"], codes=(2, 0))
    assert "pixdim" in read_with_warnings(path)[1][0]


@pytest.mark.parametrize("short_of_half_turn", [0, 3e-4, 6e-4, 1.1e-3, 2e-3])
def test_the_rounding_of_a_quaternion_gets_no_warning(tmp_path, short_of_half_turn):
    turn = Rotation.from_rotvec((np.pi - short_of_half_turn) * np.array([0, 0.8, 0.6]))
    affine = from_matvec(0.5 * turn.as_matrix(), [90, -120, 70])
    path = save(tmp_path / "a.nii", np.zeros((500, 400, 2), np.uint8), affine, affine, (2, 1))
    assert not read_with_warnings(path)[1]


def test_tensors_with_forms_that_disagree_get_a_warning(tmp_path):
    tensors = np.tile(np.float32([3, 0, 0, 2, 0, 1]), (*SHAPE, 1))
    with collect_warnings() as warnings:
        read_tensors(save(tmp_path / "a.nii", tensors, SFORMS["shift"]), "fsl")
    assert "sform and qform" in warnings[0]


@pytest.mark.parametrize("codes", [*BOTH_SET, (1, 0), (2, 0), (0, 1)])
@pytest.mark.parametrize("kind", SFORMS)
def test_itk_pairs_the_same_voxels_as_we_do(tmp_path, kind, codes):
    if kind == "shear" and not codes[1]:
        pytest.skip("ITK cannot read this file.")
    odd_path = save(tmp_path / "odd.nii", NUMBERED, SFORMS[kind], codes=codes)
    sound_path = save(tmp_path / "sound.nii", NUMBERED, QFORM)

    for moving_path, fixed_path in [(odd_path, sound_path), (sound_path, odd_path)]:
        moving, _ = read_with_warnings(moving_path)
        fixed, _ = read_with_warnings(fixed_path)
        # Each voxel goes to the moving voxel that is opposite it along the second axis.
        places = moving.space.points().reshape(*SHAPE, 3)[:, ::-1].reshape(-1, 3)
        field = write_field(tmp_path / "field.nii.gz", places, fixed.space, into=moving.space)

        assert np.array_equal(resample_by_itk(moving_path, fixed_path, field), NUMBERED[:, ::-1])
        assert np.abs(read_field(field, into=moving.space)[0] - places).max() < 2e-3

        written = write_on_grid(tmp_path / "warped.nii.gz", NUMBERED, fixed.space)
        assert np.allclose(nib.load(written).affine, nib.load(fixed_path).affine, atol=1e-4)
        assert sitk.ReadImage(written).IsSameImageGeometryAs(sitk.ReadImage(fixed_path), 1e-4, 1e-4)


def test_a_sheared_grid_is_written_with_no_qform_to_contradict_it(tmp_path):
    path = write_volume(tmp_path / "a.nii.gz", NUMBERED, SFORMS["shear"])
    image, warnings = read_with_warnings(path)
    assert not warnings
    assert image.affine == pytest.approx(SFORMS["shear"], abs=1e-5)


def test_a_mask_that_ants_made_lies_on_its_image(tmp_path):
    image, _ = read_with_warnings(save(tmp_path / "a.nii", NUMBERED, SFORMS["shift"], codes=(2, 1)))
    mask = (NUMBERED % 3 == 0).astype(np.uint8)
    assert np.array_equal(read_mask(save(tmp_path / "mask.nii", mask, QFORM), image), mask)


def test_a_registration_keeps_each_sides_space_code_and_suits_itk(tmp_path):
    head = synthetic_head()
    shifted = from_matvec(np.eye(3), [8, 0, -6]) @ head.affine
    labels = np.digitize(head.values, [30, 85]).astype(np.uint8)
    moving = save(tmp_path / "moving.nii", head.values, head.affine, shifted, codes=(2, 1))
    labels_path = save(tmp_path / "labels.nii", labels, head.affine, shifted, codes=(2, 1))
    fixed = save(tmp_path / "fixed.nii", head.values, head.affine, head.affine, codes=(4, 4))

    out = tmp_path / "out"
    command("sdtool", "register-volume", moving, fixed, "-o", out, "--apply-labels", labels_path)
    for name in ("warped", "labels", "jacobian", "warp"):
        assert nib.load(out / f"{name}.nii.gz").header["sform_code"] == 4
    assert nib.load(out / "inverse_warp.nii.gz").header["sform_code"] == 2

    assert np.array_equal(resample_by_itk(labels_path, fixed, out / "warp.nii.gz"), labels)
    back = resample_by_itk(out / "labels.nii.gz", moving, out / "inverse_warp.nii.gz")
    assert np.array_equal(back, labels)


def test_the_same_image_gives_the_same_bytes(tmp_path):
    first = write_volume(tmp_path / "first.nii.gz", NUMBERED, QFORM)
    second = write_volume(tmp_path / "second.nii.gz", np.asfortranarray(NUMBERED), QFORM)
    assert first.read_bytes() == second.read_bytes()


def test_isal_is_not_used_at_a_level_that_hashes_an_address():
    """That changes the bytes of only one run in hundreds, so repeating a run would not find it."""
    is_isal = deflate.compressobj is not zlib.compressobj
    assert not (is_isal and deflate.REPEATABLE_COMPRESSION in (1, 2))
