"""Rough and quick views of an image, by which to tell whether a mask or labels lie on it."""

import numpy as np

from ...geometry.arrays import Array
from .images import Volume
from .lattice import make_affine
from .preprocessing import dilate

_COARSE_LENGTH = 96  # voxels along an axis; with fewer, a skull is too thin to be seen


def thin_out(image: Volume) -> Volume:
    """Return an image and its masks with only every few voxels along their long axes."""
    steps = [max(length // _COARSE_LENGTH, 1) for length in image.values.shape]
    kept = tuple(slice(None, None, step) for step in steps)
    affine = image.affine @ make_affine(np.diag(steps), np.zeros(3))
    mask = None if image.mask is None else image.mask[kept]
    exclude = None if image.exclude is None else image.exclude[kept]
    return Volume(np.ascontiguousarray(image.values[kept]), affine, mask, exclude)


def fill_outline(is_tissue: Array) -> Array:
    """Return a mask (X, Y, Z) with its holes and furrows filled, and a margin of one voxel.

    A voxel is filled if it has tissue on both sides along each axis. So the result does not depend
    on whether the fluid in the sulci and ventricles counts as tissue.
    """
    is_inside = np.ones(is_tissue.shape, bool)
    for axis in range(3):
        is_inside &= np.logical_or.accumulate(is_tissue, axis)
        is_inside &= np.flip(np.logical_or.accumulate(np.flip(is_tissue, axis), axis), axis)
    return dilate(is_inside)
