"""Score a displacement field in ITK's convention. It shares no code with nipype_sd.

python volume_score.py FIELD FIXED_IMAGE FIXED_LABELS MOVING_LABELS
"""

import json
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np

_LEAST_REGION = 100  # cubic mm; smaller ones are mostly stray voxels
_LEAST_VOLUME = 0.01  # so that a folded voxel has a logarithm
_MOST_SHEARED = 200_000  # voxels at which shear is measured


def _moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T.astype(np.float32) + matrix[:3, 3].astype(np.float32)


class Field:
    """A grid's voxels in RAS mm, ``starts`` (X, Y, Z, 3), and the ``ends`` that they go to."""

    def __init__(self, path: Path) -> None:
        image = nib.load(path)
        self.affine, shape = image.affine, image.shape[:3]
        grid = np.meshgrid(*(np.arange(n, dtype=np.float32) for n in shape), indexing="ij")
        self.starts = _moved(self.affine, np.stack(grid, axis=3))
        self.ends = np.ascontiguousarray(image.get_fdata(dtype=np.float32).reshape(*shape, 3))
        self.ends[..., :2] *= -1  # from LPS
        self.ends += self.starts

    def slopes(self, chosen: np.ndarray) -> np.ndarray:
        """The Jacobian matrices (N, 3, 3) at chosen voxels, by central differences."""
        along = [np.gradient(self.ends, axis=axis)[chosen] for axis in range(3)]
        return np.stack(along, axis=2) @ np.linalg.inv(self.affine[:3, :3])

    def _corner_volumes(self, slab: np.ndarray) -> Iterator[np.ndarray]:
        x, y, z = (np.diff(slab, axis=axis) for axis in range(3))
        for i, j, k in product((slice(-1), slice(1, None)), repeat=3):
            yield np.sum(x[:, j, k] * np.cross(y[i, :, k], z[i, j]), axis=3)

    def folded_cells(self) -> int:
        """Cells, on the whole grid, in which linear interpolation turns a corner inside out."""
        side, count = np.sign(np.linalg.det(self.affine)), 0
        for first in range(len(self.ends) - 1):
            volumes = np.array(list(self._corner_volumes(self.ends[first : first + 2])))
            count += int(np.count_nonzero(~(side * volumes > 0).all(axis=0)))
        return count


def values_at(path: Path, points: np.ndarray) -> np.ndarray:
    """The nearest voxel's value, and 0 outside the image."""
    image = nib.load(path)
    padded = np.pad(np.asarray(image.dataobj).reshape(image.shape[:3]), 1)
    indices = np.floor(_moved(np.linalg.inv(image.affine), points) + 1.5).astype(np.int32)
    return padded[tuple(indices[..., a].clip(0, padded.shape[a] - 1) for a in range(3))]


def mean_dice(field: Field, fixed_labels: Path, moving_labels: Path) -> float:
    """Every region of the fixed labels counts alike, whatever its size."""
    wanted, found = values_at(fixed_labels, field.starts), values_at(moving_labels, field.ends)
    own, other, shared = (
        dict(zip(*np.unique(labels[labels != 0], return_counts=True), strict=True))
        for labels in (wanted, found, wanted[wanted == found])
    )
    least = _LEAST_REGION / abs(np.linalg.det(field.affine))
    each = [2 * shared.get(k, 0) / (n + other.get(k, 0)) for k, n in own.items() if n >= least]
    return float(np.mean(each))


def score(path: Path, image: Path, fixed_labels: Path, moving_labels: Path) -> dict[str, float]:
    """Dice, and how much the field deforms the brain, which is where ``image`` is above 0.

    Deformation is the SD of the logarithm of the change in volume. Shear is the change of shape
    that it cannot see: the RMS distance of the three stretches' logarithms from their mean.
    """
    field = Field(path)
    slopes = field.slopes(values_at(image, field.starts) > 0)
    some = slopes[:: 1 + len(slopes) // _MOST_SHEARED]
    stretches = np.log(np.linalg.svd(some, compute_uv=False).clip(_LEAST_VOLUME))
    return {
        "Dice": mean_dice(field, fixed_labels, moving_labels),
        "deformation": float(np.log(np.linalg.det(slopes).clip(_LEAST_VOLUME)).std()),
        "shear": float(np.sqrt(3 * stretches.var(axis=1).mean())),
        "folded cells": field.folded_cells(),
    }


if __name__ == "__main__":
    print(json.dumps(score(*map(Path, sys.argv[1:]))))
