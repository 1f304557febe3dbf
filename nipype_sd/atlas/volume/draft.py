"""The template as it stands between two rounds, and the figures of how it has changed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...geometry.arrays import Array, as_float
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.intensities import quadratic_terms
from ...registration.volume.interpolation import sample
from ...registration.volume.preprocessing import erode
from ...registration.volume.subsampling import subsample
from .brain import CROP_MARGIN, BrainSamples

_MAJORITY = 0.5  # of the subjects
_N_BRAIN_POINTS = 20_000

# Fitting a brain's bias field.
_UNSEEN_WEIGHT = 0.05
_BIAS_SHRINK = 4  # the field is evaluated on voxels so much larger, and then interpolated
_MAX_BIAS = 4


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
        return self.probability >= _MAJORITY * self.probability.max()

    @cached_property
    def majority_target(self) -> Volume:
        """The mean where most subjects have brain, and 0 elsewhere."""
        return Volume(self.mean * self.is_brain, self.grid.affine)

    @cached_property
    def brain_sample(self) -> Array:
        """The flat indices of an even sample of the brain's voxels."""
        return subsample(np.flatnonzero(self.is_brain), _N_BRAIN_POINTS)

    @cached_property
    def brain_points(self) -> Array:
        """The centres (n_points, 3) of the voxels in that sample, in mm."""
        return self.grid.points()[self.brain_sample]

    def in_previous(self, points: Array) -> Array:
        """Return where points (n_points, 3) of this draft lay in the draft before, in mm."""
        return points + sample(self.to_previous, self.grid.indices(points))

    def measure_bias_field(self, samples: BrainSamples) -> Volume:
        """Return how much brighter than the draft a registered brain is, at each voxel.

        The ``samples`` are the brain's at the :attr:`brain_points`. The factor is a quadratic in
        position. It is fitted with the draft as the predictor, so that its mean over the cohort is
        1, and the draft's own brightness does not drift from round to round.
        """
        points = self.brain_points
        low = points.min(axis=0)
        high = points.max(axis=0)
        expected = self.mean.ravel()[self.brain_sample]
        design_matrix = quadratic_terms(points, low, high) * expected[:, None]

        # Where the scan shows nothing, the factor is drawn weakly to 1.
        weights = np.maximum(samples.weight, _UNSEEN_WEIGHT)
        observed = np.where(samples.weight > 0, samples.intensity, expected)
        coefficients = np.linalg.lstsq(design_matrix * weights[:, None], observed * weights)[0]

        grid = VoxelGrid.around(self.grid.corners, np.eye(3), _BIAS_SHRINK * self.spacing, margin=0)
        factors = quadratic_terms(grid.points(), low, high) @ coefficients
        factors = factors.clip(1 / _MAX_BIAS, _MAX_BIAS)
        return Volume(as_float(factors).reshape(grid.shape), grid.affine)

    def measure_sharpness(self) -> float:
        """Return the RMS slope of the mean inside the brain, per mm, over its mean there."""
        is_interior = erode(erode(self.is_brain))
        if not is_interior.any():
            is_interior = self.is_brain
        squared_slope = np.square(np.gradient(self.mean, self.spacing)).sum(axis=0)
        return float(np.sqrt(squared_slope[is_interior].mean()) / self.mean[is_interior].mean())
