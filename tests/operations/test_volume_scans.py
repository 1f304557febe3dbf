"""What real scans bring to sdtool register-volume: folds, lesions, skulls, and tensors' axes."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.volume_score import Field
from nipype_sd.io.formats.volumes import read_tensors
from nipype_sd.messages import collect_warnings
from nipype_sd.registration.volume.tensors import to_matrices

from helpers import sdtool, slow, synthetic_head

HEAD = synthetic_head()
BRAIN = np.pad(HEAD.values, 5)
AFFINE = HEAD.affine @ nib.affines.from_matvec(np.eye(3), [-5, -5, -5])
INSIDE = BRAIN > 1


def skulled(values):
    depth = ndimage.distance_transform_edt(values < 30)
    return values + 110 * ndimage.gaussian_filter(1.0 * ((depth > 3) & (depth < 6)), 0.6)


@pytest.fixture
def register(tmp_path, capsys):
    """Save arrays and register them. Returns the warnings, and how far each voxel moved, in mm."""

    def run(moving, fixed, *words, affine=AFFINE, ok=True, **files):
        def saved(name, values):
            own = AFFINE if name.startswith("fixed") else affine
            nib.Nifti1Image(values.astype("f4"), own).to_filename(tmp_path / f"{name}.nii")
            return tmp_path / f"{name}.nii"

        for name, values in files.items():
            words += (f"--{name.replace('_', '-')}", saved(name, values))
        images = saved("moving", moving), saved("fixed", fixed)
        said = sdtool(capsys, "register-volume", *images, "-o", tmp_path / "out", *words, ok=ok).err
        if not ok:
            assert not (tmp_path / "out").exists()
            return said
        field = nib.load(tmp_path / "out/warp.nii.gz").get_fdata()[:, :, :, 0]
        return said, np.linalg.norm(field, axis=3)

    return run


@pytest.mark.parametrize(
    ("metric", "smoothness"),
    [("lcc", 0.5), slow("ssd", 0.5), slow("ssd", 1), *(slow("lcc", s) for s in (1, 2, 8))],
)
def test_no_cell_of_either_field_folds(register, tmp_path, metric, smoothness):
    """The two have blotches that do not correspond, and the moving one has a finer, turned grid."""
    noise = np.random.default_rng(0).normal(size=(2, *BRAIN.shape))
    moving, fixed = BRAIN * (1 + 0.8 * np.sign(ndimage.gaussian_filter(noise, (0, 2, 2, 2))))
    turn = nib.affines.from_matvec(Rotation.from_rotvec([0.2, 0, 0.3]).as_matrix())
    words = "--metric", metric, "--smoothness", smoothness
    register(moving.repeat(2, 0), fixed, *words, affine=turn @ AFFINE @ np.diag([0.5, 1, 1, 1]))
    fields = [Field(tmp_path / "out" / name) for name in ("warp.nii.gz", "inverse_warp.nii.gz")]
    assert [field.folded_cells() for field in fields] == [0, 0]


@pytest.mark.parametrize(("metric", "option"), [("lcc", "exclude"), ("ssd", "fixed_exclude")])
def test_an_excluded_lesion_moves_by_under_half_a_voxel(register, metric, option):
    lesion = np.linalg.norm(np.indices(BRAIN.shape).T - [40, 33, 27], axis=3).T < 6
    images = [np.where(lesion, 10, BRAIN), BRAIN][:: 1 if option == "exclude" else -1]
    assert register(*images, "--metric", metric)[1][lesion].max() > 2
    said, moves = register(*images, "--metric", metric, **{option: lesion})
    assert moves[lesion].max() < 1
    assert "warning" not in said


@pytest.mark.parametrize("side", ["moving", slow("fixed")])
def test_a_skull_on_one_side_is_named_and_its_mask_cures_it(register, side):
    images = [skulled(BRAIN), BRAIN][:: 1 if side == "moving" else -1]
    said, moves = register(*images)
    assert "warning" in said
    assert f"--{side}-mask" in said
    said, moves = register(*images, **{f"{side}_mask": INSIDE})
    assert "warning" not in said
    assert moves[INSIDE].mean() < 0.2


@pytest.mark.slow
def test_two_skulls_need_no_mask_and_may_have_one(register):
    head = skulled(BRAIN)
    for masks in ({}, {"moving_mask": INSIDE}):
        said, moves = register(head, head, **masks)
        assert "warning" not in said
        assert moves[INSIDE].mean() < 0.3


def test_a_wrong_mask_is_refused(register):
    for files, said in (
        ({"moving_mask": ~INSIDE}, "moving_mask.nii: holds 0% of the tissue"),
        ({"fixed_mask": 0 * INSIDE}, "fixed_mask.nii: holds 0% of the tissue"),
        ({"exclude": INSIDE}, "exclude.nii: would exclude 100%"),
    ):
        assert said in register(BRAIN, BRAIN, ok=False, **files)
    assert "nothing is excluded" in register(BRAIN, BRAIN, exclude=0 * INSIDE)[0]


def test_a_start_that_fails_is_said_to(register):
    other = np.where(INSIDE, 170 - np.maximum(BRAIN, 60), 0)  # as a T2 is to a T1
    assert "warning" in (said := register(other, BRAIN)[0])
    assert "The affine start seems to have failed" in said


def test_a_head_upside_down_is_found_and_doubted(register, tmp_path):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=BRAIN.shape), 1.5)
    brain = INSIDE * (80 + 30 * np.tanh(20 * noise))  # BRAIN's layers fit themselves in any pose
    said = register(brain, brain, affine=np.diag([1, -1, -1, 1]) @ AFFINE)[0]
    assert "turns the head by 180 degrees" in said
    assert np.abs(nib.load(tmp_path / "out/warped.nii.gz").get_fdata() - brain).mean() < 0.5


def fibre(direction):
    return np.eye(3) + 2 * np.outer(direction, direction)


@pytest.mark.parametrize(
    ("voxel_x", "axes", "wanted", "guessed"),
    [
        (1, None, [1, 1, 0], True),
        (1, "voxel", [1, 1, 0], False),
        (1, "fsl", [-1, 1, 0], False),
        (1, "scanner", [1, 1, 0], False),
        (-1, None, [-1, 1, 0], False),
        (-1, "voxel", [-1, 1, 0], False),
        (-1, "fsl", [-1, 1, 0], False),
        (-1, "scanner", [1, 1, 0], False),
    ],
)
def test_the_axes_of_tensors(voxel_x, axes, wanted, guessed, tmp_path):
    values = np.broadcast_to(fibre([1, 1, 0])[np.tril_indices(3)], (4, 4, 4, 1, 6))
    nib.Nifti1Image(values, np.diag([voxel_x, 2.0, 3, 1])).to_filename(tmp_path / "t.nii")
    with collect_warnings() as warnings:
        image, layout = read_tensors(tmp_path / "t.nii", axes)
    assert np.allclose(to_matrices(image.values[1, 1, 1]), fibre(wanted), atol=1e-5)
    assert np.allclose(layout.stored(image), values, atol=1e-5)
    assert ["--tensor-axes" in warning for warning in warnings] == [True] * guessed


def test_tensors_are_written_along_the_fixed_images_axes(register, tmp_path):
    by_dipy, by_ants = (
        BRAIN[..., None, None] * fibre([x, 1, 0])[np.tril_indices(3)] / 1e5 for x in (-1, 1)
    )
    assert "--tensors too" in register(BRAIN, BRAIN, "--tensor-axes", "fsl", ok=False)
    words = "--tensors", "--tensor-axes", "fsl", "--fixed-tensor-axes", "voxel"
    assert "warning" not in register(by_dipy, by_ants, *words)[0]
    warped = nib.load(tmp_path / "out/warped.nii.gz").get_fdata()
    assert np.abs(warped - by_ants).sum() < 0.02 * by_ants.sum()
