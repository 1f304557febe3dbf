"""Score the files that ``nipype-sd --method geometric`` wrote, with none of nipype_sd's code.

A subject's *field* is on the template's grid and leads into the subject. Its *inverse field* is on
the subject's grid and leads into the template.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

from .volume_pairs import Subject
from .volume_score import Field, dice_over_regions


@dataclass(frozen=True)
class StudyFolder:
    """A finished output folder, whose files are found by their documented names."""

    path: Path

    @property
    def template(self) -> Path:
        """The template's mean."""
        return self._find("tpl-studyvol/*_desc-brain_T1w.nii.gz")

    @property
    def mask(self) -> Path:
        """The template's brain mask."""
        return self._find("tpl-studyvol/*_desc-brain_mask.nii.gz")

    def field(self, subject: Subject) -> Path:
        """Return a subject's field."""
        return self._find(f"{subject.name}/anat/*_from-T1w_to-studyvol_mode-image_xfm.nii.gz")

    def inverse_field(self, subject: Subject) -> Path:
        """Return a subject's inverse field."""
        return self._find(f"{subject.name}/anat/*_from-studyvol_to-T1w_mode-image_xfm.nii.gz")

    def prediction(self, subject: Subject) -> Path:
        """Return a subject's cross-validated labels."""
        return self._find(f"{subject.name}/anat/*_desc-cv_dseg.nii.gz")

    def _find(self, pattern: str) -> Path:
        """Return the one file that matches a pattern, or exit."""
        paths = list(self.path.glob(pattern))
        if len(paths) != 1:
            raise SystemExit(f"{self.path}: has {len(paths)} files like {pattern}, and needs one.")
        return paths[0]


def read_values(path: Path) -> np.ndarray:
    """Return an image's values in their own type."""
    return np.asarray(nib.load(path).dataobj).squeeze()


def measure_voxel_volume(path: Path) -> float:
    """Return the volume of an image's voxels, in cubic mm."""
    return float(abs(np.linalg.det(nib.load(path).affine)))


def are_on_one_grid(first: Path, second: Path) -> bool:
    """Return whether two images have the same shape and the same place."""
    first_image = nib.load(first)
    second_image = nib.load(second)
    if first_image.shape[:3] != second_image.shape[:3]:
        return False
    return np.allclose(first_image.affine, second_image.affine, atol=1e-3)


def measure_largest_difference(first: Path, second: Path) -> float:
    """Return the largest difference of two images' values. On different grids it is infinite."""
    if not are_on_one_grid(first, second):
        return np.inf
    return float(np.abs(np.subtract(read_values(first), read_values(second), dtype=float)).max())


def score_prediction(folder: StudyFolder, subject: Subject) -> dict[str, float]:
    """Return a subject's cross-validated Dice, over its sizeable regions and over all of them."""
    prediction = folder.prediction(subject)
    if not are_on_one_grid(prediction, subject.labels):
        raise SystemExit(f"{prediction}: is not on the grid of {subject.labels}.")

    truth = read_values(subject.labels)
    predicted = read_values(prediction)
    voxel_volume = measure_voxel_volume(subject.labels)
    return {
        "Dice": dice_over_regions(truth, predicted, voxel_volume),
        "with regions under 100 mm³": dice_over_regions(truth, predicted, voxel_volume, 0),
    }


def measure_bias(folder: StudyFolder, subjects: Sequence[Subject]) -> dict[str, float]:
    """Return how far the template is from the subjects' mean size and mean shape.

    A subject's brain is where its image is above 0. The rigid part is taken out in two ways: from
    each warp before they are averaged, and from their mean. The second also counts the shrinking
    that comes of averaging heads which were scanned at different tilts. So it is also given for
    the rigid parts alone: that is what exact copies of the template would score in these poses.
    """
    is_brain = read_values(folder.mask) > 0
    template_volume = is_brain.sum() * measure_voxel_volume(folder.mask)

    volumes = []
    for subject in subjects:
        n_voxels = np.count_nonzero(read_values(subject.image) > 0)
        volumes.append(n_voxels * measure_voxel_volume(subject.image))

    mean_ends = np.zeros((is_brain.sum(), 3))
    mean_residuals = np.zeros_like(mean_ends)
    mean_rigid_ends = np.zeros_like(mean_ends)
    for subject in subjects:
        field = Field(folder.field(subject))
        starts = field.starts[is_brain].astype(float)
        ends = field.ends[is_brain].astype(float)
        mean_ends += ends / len(subjects)
        mean_residuals += remove_rigid_part(starts, ends) / len(subjects)
        mean_rigid_ends += _fit_rotation(ends, starts).apply(starts) / len(subjects)

    return {
        "template's brain, ml": template_volume / 1000,
        "subjects' mean, ml": float(np.mean(volumes)) / 1000,
        "difference, %": 100 * float(template_volume / np.mean(volumes) - 1),
        "RMS mm, each warp's rigid part out": _rms_length(mean_residuals),
        "RMS mm, the mean's rigid part out": _rms_length(remove_rigid_part(starts, mean_ends)),
        "the same, of the poses alone": _rms_length(remove_rigid_part(starts, mean_rigid_ends)),
    }


def remove_rigid_part(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the displacements (n_points, 3) that are left once the ends are moved back rigidly."""
    starts = starts - starts.mean(axis=0)
    ends = ends - ends.mean(axis=0)
    return _fit_rotation(starts, ends).apply(ends) - starts


def _fit_rotation(targets: np.ndarray, points: np.ndarray) -> Rotation:
    """Return the turn about their centre that takes points closest to targets, about theirs."""
    rotation, _ = Rotation.align_vectors(
        targets - targets.mean(axis=0), points - points.mean(axis=0)
    )
    return rotation


def _rms_length(vectors: np.ndarray) -> float:
    """Return the root mean square length of vectors (n_points, 3)."""
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=1))))
