"""Compare our label fusion with ANTs' joint label fusion, on the same warped teachers and mask.

The teachers are carried onto one brain by the fields in a finished output folder, with SciPy. The
*mask* is where any of them has a label. ANTs takes long over each voxel of it, so both tools label
only a *box*: a cube in the left hemisphere that is grown until it has enough of those voxels.
Nothing but the scores sees that brain's own labels.
"""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from .measure import time_command
from .printing import Row, format_decimals, print_table
from .volume_pairs import Subject
from .volume_score import Field, apply_affine, dice_over_regions, sample_nearest
from .volume_study_score import StudyFolder, read_values

BOX_VOXELS = 65_000
"""The voxels of the mask that the box holds by default. ANTs takes about two minutes over them."""

_WORKERS = Path(__file__).with_name("volume_fusion_workers.py")
_ANTS_METHODS = ("antsJointFusion's defaults", "ANTsPy's defaults")
_OUR_METHODS = ("ours", "ours, with no correction")

_MAX_TEACHERS = 10
_MARGIN = 6  # voxels round a box, which hold ANTs' patches at their farthest search
_LEFT_QUANTILE = 0.15  # of the mask's x coordinates, at which the box is centred
_WHITE_PERCENTILE = 90  # Every image is scaled so that this percentile of its brain is 1.

Box = tuple[slice, ...]


@dataclass(frozen=True)
class _WarpedTeachers:
    """A brain's image and its true labels, with the teachers' images and labels on its grid."""

    affine: np.ndarray
    image: np.ndarray
    truth: np.ndarray
    teacher_images: list[np.ndarray]
    teacher_labels: list[np.ndarray]
    mask: np.ndarray

    def score(self, labels: np.ndarray, box: Box) -> dict[str, str]:
        """Return the Dice in a box of labels that are on this grid, as a row's cells.

        The box cuts slivers off some regions, which make the mean over regions noisy. The pooled
        Dice counts every voxel alike.
        """
        truth = self.truth[box]
        predicted = labels[box]
        n_shared = np.count_nonzero(truth[truth == predicted])
        scores = {
            "Dice in the box": dice_over_regions(truth, predicted, abs(np.linalg.det(self.affine))),
            "pooled": 2 * n_shared / (np.count_nonzero(truth) + np.count_nonzero(predicted)),
        }
        return format_decimals(scores, 4)


def compare_fusions(
    folder: StudyFolder, subjects: Sequence[Subject], scratch: Path, peer_python: str, n_voxels: int
) -> None:
    """Print each method's Dice in a box of the first subject, and its CPU time."""
    target, *others = subjects
    warped = _warp_teachers(folder, target, others[:_MAX_TEACHERS])
    box = _choose_box(warped, n_voxels)
    whole_brain = ndimage.find_objects(warped.mask.astype(np.uint8))[0]

    runs = [(method, method, box, peer_python) for method in _ANTS_METHODS]
    runs += [(method, method, box, "python") for method in _OUR_METHODS]
    runs.append(("ours, labelling the whole brain", "ours", whole_brain, "python"))

    rows: list[Row] = []
    ants_seconds_per_voxel = np.inf
    for name, method, fused_box, python in runs:
        labels, seconds = _fuse(warped, fused_box, method, python, scratch / "fusion")
        n_fused = int(warped.mask[fused_box].sum())
        if method in _ANTS_METHODS:
            ants_seconds_per_voxel = min(ants_seconds_per_voxel, seconds / n_fused)

        row = {
            "method": name,
            **warped.score(labels, box),
            "voxels fused": n_fused,
            "CPU s": f"{seconds:.2f}",
        }
        if method not in _ANTS_METHODS:
            share = seconds / n_fused / ants_seconds_per_voxel
            row["time a voxel, over the quicker ANTs'"] = f"1/{1 / share:.0f}"
        rows.append(row)

    written_dice = warped.score(read_values(folder.prediction(target)), box)
    rows.append({"method": "the study's desc-cv file", **written_dice})

    limits = ", ".join(f"{axis.start}:{axis.stop}" for axis in box)
    n_teachers = len(warped.teacher_images)
    print_table(f"Fusion of {n_teachers} teachers in voxels [{limits}] of {target.name}", rows)


def _warp_teachers(
    folder: StudyFolder, target: Subject, teachers: Sequence[Subject]
) -> _WarpedTeachers:
    """Carry the teachers through the template, interpolating each one's voxels once."""
    image = _read_scaled(target.image)
    near_brain = _widen(ndimage.find_objects((image > 0).astype(np.uint8))[0], _MARGIN)
    to_template = Field(folder.inverse_field(target))
    in_template = to_template.ends[near_brain]

    teacher_images = []
    teacher_labels = []
    for teacher in teachers:
        field = Field(folder.field(teacher))
        coordinates = [
            _interpolate(field.ends[..., i], field.affine, in_template) for i in range(3)
        ]
        in_teacher = np.stack(coordinates, axis=3)

        teacher_image = np.zeros(image.shape, np.float32)
        affine = nib.load(teacher.image).affine
        teacher_image[near_brain] = _interpolate(_read_scaled(teacher.image), affine, in_teacher)
        teacher_images.append(teacher_image)

        labels = np.zeros(image.shape, np.int32)
        labels[near_brain] = sample_nearest(teacher.labels, in_teacher)
        teacher_labels.append(labels)

    return _WarpedTeachers(
        affine=to_template.affine,
        image=image,
        truth=sample_nearest(target.labels, to_template.starts),
        teacher_images=teacher_images,
        teacher_labels=teacher_labels,
        mask=np.any(teacher_labels, axis=0),
    )


def _read_scaled(path: Path) -> np.ndarray:
    """Return a brain on the scale that all have, which ANTs' squared differences need."""
    values = read_values(path).astype(np.float32)
    return values / np.float32(np.percentile(values[values > 0], _WHITE_PERCENTILE))


def _interpolate(values: np.ndarray, affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return an image, interpolated linearly, at points (X, Y, Z, 3) in RAS mm."""
    indices = np.moveaxis(apply_affine(np.linalg.inv(affine), points), 3, 0)
    return ndimage.map_coordinates(values, indices, order=1, mode="nearest")


def _choose_box(warped: _WarpedTeachers, n_voxels: int) -> Box:
    """Return the smallest cube round a point in the left hemisphere with so many mask voxels."""
    voxels = np.argwhere(warped.mask)
    points = apply_affine(warped.affine, voxels)
    centre = points.mean(axis=0)
    centre[0] = np.quantile(points[:, 0], _LEFT_QUANTILE)
    centre_voxel = np.rint(apply_affine(np.linalg.inv(warped.affine), centre)).astype(int)

    distances = np.sort(np.abs(voxels - centre_voxel).max(axis=1))
    half_side = int(distances[:n_voxels][-1])
    return _widen(tuple(slice(index, index + 1) for index in centre_voxel.tolist()), half_side)


def _widen(box: Box, margin: int) -> Box:
    """Return a box with a margin of voxels on each side."""
    return tuple(slice(max(axis.start - margin, 0), axis.stop + margin) for axis in box)


def _fuse(
    warped: _WarpedTeachers, box: Box, method: str, python: str, folder: Path
) -> tuple[np.ndarray, float]:
    """Label the mask in a box, in another process. Return the whole grid's labels, and seconds."""
    mask = np.zeros(warped.mask.shape, np.uint8)
    mask[box] = warped.mask[box]
    arrays = {"image": warped.image, "mask": mask}
    for i, image in enumerate(warped.teacher_images):
        arrays[f"teacher{i:02d}_image"] = image
        arrays[f"teacher{i:02d}_labels"] = warped.teacher_labels[i]

    # Both tools work in voxels, so the files need not say where they lie.
    with_margin = _widen(box, _MARGIN)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, values in arrays.items():
        nib.Nifti1Image(values[with_margin], np.eye(4)).to_filename(folder / f"{name}.nii")

    time_command(python, _WORKERS, method, folder)
    labels = np.zeros(mask.shape, np.int32)
    labels[with_margin] = read_values(folder / "fused.nii")
    seconds = float((folder / "seconds.txt").read_text())
    shutil.rmtree(folder)
    return labels, seconds
