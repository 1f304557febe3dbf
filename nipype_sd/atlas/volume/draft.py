"""The template as it stands between two rounds, and the figures of how it has changed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...geometry.arrays import Array
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.interpolation import sample
from ...registration.volume.preprocessing import erode
from ...registration.volume.subsampling import subsample
from .brain import CROP_MARGIN

MAJORITY = 0.5
"""The fraction of subjects that must have brain at a voxel for it to be in the template's."""

_N_BRAIN_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class Draft:
    """An unfinished template, on coarse cubic voxels along the RAS axes.

    Attributes
    ----------
    grid : VoxelGrid
        The grid of the arrays.
    mean : ndarray of shape (X, Y, Z)
        The mean of the registered brains.
    probability : ndarray of shape (X, Y, Z)
        The fraction of them that have brain at each voxel.
    to_previous : ndarray of shape (X, Y, Z, 3)
        How far each voxel must move, in mm, to reach its place in the draft before. The warps of
        the round that made this draft start from there.
    number : int
        The round that made it. That is 0 for the affine round, and -1 for the first guess.
    voxel_size : float
        The side of the finished template's voxels, in mm.
    usual_agreement : float
        The median of the brains' agreements after their affine fits, by which a new fit is judged.
    """

    grid: VoxelGrid
    mean: Array
    probability: Array
    to_previous: Array
    number: int
    voxel_size: float
    usual_agreement: float

    @property
    def spacing(self) -> float:
        """The side of the draft's own voxels, in mm."""
        return float(self.grid.spacing[0])

    @cached_property
    def target(self) -> Volume:
        """The mean, as brains are registered to it."""
        return Volume(self.mean, self.grid.affine).cropped(CROP_MARGIN * self.voxel_size)

    @cached_property
    def is_brain(self) -> Array:
        """A mask (X, Y, Z) of where most subjects have brain."""
        return self.probability >= MAJORITY * self.probability.max()

    @cached_property
    def brain_sample(self) -> Array:
        """The flat indices of an even sample of the brain's voxels."""
        return subsample(np.flatnonzero(self.is_brain), _N_BRAIN_POINTS)

    def in_previous(self, points: Array) -> Array:
        """Return where points (n_points, 3) of this draft lay in the draft before, in mm."""
        return points + sample(self.to_previous, self.grid.indices(points))

    def measure_sharpness(self) -> float:
        """Return the RMS slope of the mean inside the brain, per mm, over its mean there."""
        is_interior = erode(erode(self.is_brain))
        if not is_interior.any():
            is_interior = self.is_brain
        squared_slope = np.square(np.gradient(self.mean, self.spacing)).sum(axis=0)
        return float(np.sqrt(squared_slope[is_interior].mean()) / self.mean[is_interior].mean())
