"""Score a displacement field in ITK's convention, with none of nipype_sd's code.

The field carries the moving labels to the fixed image, where they are scored against the fixed
labels. Its deformation and folds are measured too, and all scores are printed as JSON.

Usage: python volume_score.py FIELD FIXED_IMAGE FIXED_LABELS MOVING_LABELS
"""

import json
import sys
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np

_MIN_REGION_VOLUME = 100  # in cubic mm; smaller regions are mostly stray voxels
_MIN_SCALE = 0.01  # Stretches and Jacobians are clipped here, so that a fold has a logarithm.
_MAX_SHEAR_VOXELS = 200_000  # Shear is slow to compute, so it is measured on a sample.


class Field:
    """A displacement field, read from a NIfTI file whose vectors are in LPS mm.

    Attributes
    ----------
    affine : ndarray of shape (4, 4)
        The map from the field's voxel indices to RAS mm.
    starts : ndarray of shape (n_x, n_y, n_z, 3)
        The position of each voxel, in RAS mm.
    ends : ndarray of shape (n_x, n_y, n_z, 3)
        The position to which the field takes each voxel, in RAS mm.
    """

    def __init__(self, path: Path) -> None:
        image = nib.load(path)
        shape = image.shape[:3]
        self.affine = image.affine

        axes = [np.arange(size, dtype=np.float32) for size in shape]
        voxel_indices = np.stack(np.meshgrid(*axes, indexing="ij"), axis=3)
        self.starts = apply_affine(self.affine, voxel_indices)

        displacements = image.get_fdata(dtype=np.float32).reshape(*shape, 3)
        self.ends = np.ascontiguousarray(displacements)
        self.ends[..., :2] *= -1  # This turns LPS into RAS.
        self.ends += self.starts

    def slopes(self, mask: np.ndarray) -> np.ndarray:
        """Return the 3 by 3 Jacobian matrix at each voxel of a mask, by central differences."""
        derivatives = [np.gradient(self.ends, axis=axis)[mask] for axis in range(3)]
        per_voxel = np.stack(derivatives, axis=2)
        voxels_per_mm = np.linalg.inv(self.affine[:3, :3])
        return per_voxel @ voxels_per_mm

    def folded_cells(self) -> int:
        """Count the cells of eight voxels in which linear interpolation inverts any corner."""
        handedness = np.sign(np.linalg.det(self.affine))
        n_folded = 0
        for x in range(len(self.ends) - 1):  # One slab of cells at a time takes little memory.
            volumes = _corner_volumes(self.ends[x : x + 2])
            is_unfolded = (handedness * volumes > 0).all(axis=0)
            n_folded += int(np.count_nonzero(~is_unfolded))
        return n_folded


def apply_affine(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return points under a 4 by 4 affine matrix, keeping single precision to save memory."""
    affine = affine.astype(np.float32)
    return points @ affine[:3, :3].T + affine[:3, 3]


def _corner_volumes(points: np.ndarray) -> np.ndarray:
    """Return the signed volume that the three edges span at each corner of each cell of a grid.

    The first axis of the result runs over a cell's eight corners, and the others over the cells.
    """
    x_edges = np.diff(points, axis=0)
    y_edges = np.diff(points, axis=1)
    z_edges = np.diff(points, axis=2)
    lower_side = slice(None, -1)
    upper_side = slice(1, None)

    volumes = []
    for x_side, y_side, z_side in product((lower_side, upper_side), repeat=3):
        x_edge = x_edges[:, y_side, z_side]
        y_edge = y_edges[x_side, :, z_side]
        z_edge = z_edges[x_side, y_side, :]
        volumes.append(np.sum(x_edge * np.cross(y_edge, z_edge), axis=3))
    return np.array(volumes)


def sample_nearest(path: Path, points: np.ndarray) -> np.ndarray:
    """Return the value of an image's nearest voxel to each point in RAS mm, and 0 outside it."""
    image = nib.load(path)
    values = np.asarray(image.dataobj).reshape(image.shape[:3])

    # Every point outside the image is clipped onto this border of zeros.
    border = 1
    padded = np.pad(values, border)
    coordinates = apply_affine(np.linalg.inv(image.affine), points)
    indices = np.floor(coordinates + (border + 0.5)).astype(np.int32)
    i, j, k = (indices[..., axis].clip(0, size - 1) for axis, size in enumerate(padded.shape))
    return padded[i, j, k]


def mean_dice(field: Field, fixed_labels: Path, moving_labels: Path) -> float:
    """Return the mean Dice of the fixed labels' regions, which count alike whatever their size."""
    truth = sample_nearest(fixed_labels, field.starts)
    carried = sample_nearest(moving_labels, field.ends)
    return dice_over_regions(truth, carried, abs(np.linalg.det(field.affine)))


def dice_over_regions(
    truth: np.ndarray,
    predicted: np.ndarray,
    voxel_volume: float,
    min_volume: float = _MIN_REGION_VOLUME,
) -> float:
    """Return the mean Dice of the true regions that have at least `min_volume` cubic mm."""
    true_sizes = _count_voxels(truth)
    predicted_sizes = _count_voxels(predicted)
    shared_sizes = _count_voxels(truth[truth == predicted])

    min_size = min_volume / voxel_volume
    dice_of_regions = []
    for label, true_size in true_sizes.items():
        if true_size >= min_size:
            total_size = true_size + predicted_sizes.get(label, 0)
            dice_of_regions.append(2 * shared_sizes.get(label, 0) / total_size)
    return float(np.mean(dice_of_regions))


def _count_voxels(labels: np.ndarray) -> dict[float, int]:
    """Return the number of voxels that have each label other than 0."""
    used_labels, counts = np.unique(labels[labels != 0], return_counts=True)
    return dict(zip(used_labels, counts, strict=True))


def score(
    field_file: Path, fixed_image: Path, fixed_labels: Path, moving_labels: Path
) -> dict[str, float]:
    """Measure how well a field aligns labels, and how much it deforms the brain.

    Parameters
    ----------
    field_file : Path
        The displacements from the fixed image to the moving one.
    fixed_image : Path
        The skull-stripped fixed image. The brain is where it is above 0.
    fixed_labels, moving_labels : Path
        The two label images, in which 0 is unlabelled.

    Returns
    -------
    scores : dict
        "Dice" is the mean over regions. "deformation" is the SD of the log Jacobian determinant in
        the brain. "shear" is the change of shape, which that cannot see: the RMS distance of the
        three log stretches from their mean. "folded cells" are counted on the whole grid.
    """
    field = Field(field_file)
    is_brain = sample_nearest(fixed_image, field.starts) > 0
    jacobians = field.slopes(is_brain)
    log_determinants = np.log(np.linalg.det(jacobians).clip(min=_MIN_SCALE))

    stride = 1 + len(jacobians) // _MAX_SHEAR_VOXELS
    stretches = np.linalg.svd(jacobians[::stride], compute_uv=False)
    log_stretches = np.log(stretches.clip(min=_MIN_SCALE))
    mean_squared_distance = 3 * log_stretches.var(axis=1).mean()

    return {
        "Dice": mean_dice(field, fixed_labels, moving_labels),
        "deformation": float(log_determinants.std()),
        "shear": float(np.sqrt(mean_squared_distance)),
        "folded cells": field.folded_cells(),
    }


if __name__ == "__main__":
    paths = [Path(argument) for argument in sys.argv[1:]]
    print(json.dumps(score(*paths)))
