"""The images' force: two images on one level's grid, each carried half way along a velocity.

A *force* is the move, in voxels, that would make the two images more alike at each voxel. Only the
*active* voxels are carried, which are those in or near the tissue of either image. Intensities are
scaled so that the brightest tissue is about 1.
"""

from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array, Float2, Float4
from ..rotation import nearest_rotation
from .correlation import LocalCorrelation
from .descent import MAX_MOVE
from .grid import VoxelGrid
from .images import Volume
from .intensities import QUANTILES, remap_intensities
from .interpolation import flow, sample
from .lattice import voxel_coordinates
from .smoothing import blur
from .squared_difference import demons_force
from .subsampling import subsample
from .tensors import extract_rotations, jacobian_matrices, rotate_log_tensors

# The times for which a half-way point flows, to reach either image.
_TO_FIXED = -0.5
_TO_MOVING = 0.5

_SSD_NOISE = 0.03  # an intensity
_LCC_NOISE = 0.05  # an intensity
_LCC_WINDOW_SD = 1.2  # voxels
_BATCH_SIZE = 500_000  # points that are carried at a time, to spare memory

# The active voxels are found by smoothing a mask of the tissue.
_MIN_SUMMED_INTENSITY = 0.05  # of the two images, in that mask
_ACTIVE_SD = 2  # voxels
_MIN_SMOOTHED_MASK = 0.02

# Histograms are matched again on voxels whose intensity and weight exceed these in both images.
_MIN_INTENSITY_AND_WEIGHT = (0.3, 0.5)
_N_HISTOGRAM_SAMPLES = 100_000
_MIN_HISTOGRAM_SAMPLES = 1000


class _WeightedImages(NamedTuple):
    """Two images (X, Y, Z, n_channels + 1), whose last channel says how much each voxel counts."""

    fixed: Float4
    moving: Float4


class HalfwayImages:
    """Two images on one level's grid, to be compared half way between them.

    Attributes
    ----------
    images : _WeightedImages
        The images as they were resampled onto the grid.
    carried : _WeightedImages
        The same, carried half way along the velocity that :meth:`force` was last given.
    """

    def __init__(
        self, images: tuple[Volume, Volume], space: VoxelGrid, matrix: Array, metric: str
    ) -> None:
        """Resample the moving and the fixed image, given in that order, onto the grid ``space``.

        The moving one has been laid on the fixed one by the affine ``matrix``, which goes from
        fixed to moving coordinates. Tensors are given as logarithms. The ``metric`` is ``"lcc"``
        for local correlation, or ``"ssd"`` for squared difference.
        """
        moving_image, fixed_image = images
        moving, moving_weights = moving_image.on(space)
        fixed, fixed_weights = fixed_image.on(space)

        is_active = _find_active_voxels(moving, fixed)
        self._active_indices = np.flatnonzero(is_active)
        self._active_points = _take_rows(voxel_coordinates(space.shape), self._active_indices)

        self._has_tensors = fixed.shape[3] > 1
        if self._has_tensors:
            self._warp = voxel_coordinates(space.shape)  # where each voxel was last carried from
            # The tensors go from the RAS axes to the grid's, less the affine start's rotation.
            ras_to_grid = space.affine[:3, :3].T / space.spacing[0]
            moving_to_fixed = nearest_rotation(matrix[:3, :3]).T
            moving = rotate_log_tensors(moving, ras_to_grid @ moving_to_fixed)
            fixed = rotate_log_tensors(fixed, ras_to_grid)

        self.images = _WeightedImages(
            fixed=np.concatenate([fixed, fixed_weights[..., None]], axis=3),
            moving=np.concatenate([moving, moving_weights[..., None]], axis=3),
        )
        self.carried = _WeightedImages(self.images.fixed.copy(), self.images.moving.copy())
        self._force = np.empty((*space.shape, 3), np.float32)

        self._correlation = None
        if metric == "lcc":
            self._correlation = LocalCorrelation(is_active, _LCC_WINDOW_SD, _LCC_NOISE)

    def rematch_histograms(self, velocity: Float4) -> None:
        """Match the intensities on the tissue that corresponds under a velocity.

        Unlike whole histograms, these do not depend on how much of each tissue a head has. Only
        scalar images that are compared by squared difference are changed.
        """
        if self._has_tensors or self._correlation is not None:
            return

        points = subsample(self._active_points, _N_HISTOGRAM_SAMPLES)
        fixed = sample(self.images.fixed, flow(velocity, points, _TO_FIXED, n_steps=1))
        moving = sample(self.images.moving, flow(velocity, points, _TO_MOVING, n_steps=1))
        is_tissue = (np.minimum(fixed, moving) > _MIN_INTENSITY_AND_WEIGHT).all(axis=1)
        if is_tissue.sum() <= _MIN_HISTOGRAM_SAMPLES:
            return

        moving_levels = np.quantile(moving[is_tissue, 0], QUANTILES)
        fixed_levels = np.quantile(fixed[is_tissue, 0], QUANTILES)
        for image in (self.images.moving, self.carried.moving):
            image[..., 0] = remap_intensities(image[..., 0], moving_levels, fixed_levels)

    def force(self, velocity: Float4) -> Float4:
        """Return the force (X, Y, Z, 3) under a velocity. The next call writes over the result."""
        self._carry(self.images.fixed, velocity, _TO_FIXED, out=self.carried.fixed)
        self._carry(self.images.moving, velocity, _TO_MOVING, out=self.carried.moving)

        fixed, moving = self.carried
        if self._correlation is None:
            demons_force(fixed, moving, MAX_MOVE, _SSD_NOISE, out=self._force)
        else:
            self._correlation.compute_force(fixed, moving, MAX_MOVE, out=self._force)
        return self._force

    def _carry(self, image: Float4, velocity: Float4, time: float, out: Float4) -> None:
        """Fill each active voxel of ``out`` with the image at the point that the voxel flows to."""
        # Turning tensors needs the whole warp at once.
        batch_size = velocity.size if self._has_tensors else _BATCH_SIZE
        for first in range(0, len(self._active_points), batch_size):
            batch = slice(first, first + batch_size)
            sources = flow(velocity, self._active_points[batch], time, n_steps=1)
            values = sample(image, sources)
            if self._has_tensors:
                self._reorient_tensors(values, sources)
            _as_records(out)[self._active_indices[batch]] = _as_records(values)

    def _reorient_tensors(self, values: Array, sources: Array) -> None:
        """Turn in place the active voxels' tensors, which were read at the points ``sources``."""
        self._warp[self._active_indices] = sources
        jacobians = jacobian_matrices(self._warp.reshape(self._force.shape), self._active_indices)
        tensors = values[:, :-1]  # The last channel says how much each voxel counts.
        tensors[:] = rotate_log_tensors(tensors, extract_rotations(jacobians).mT)


def _find_active_voxels(moving: Float4, fixed: Float4) -> Array:
    """Return a mask (X, Y, Z) of the voxels in or near tissue, judged by the first channel."""
    is_tissue = np.abs(moving[..., :1]) + np.abs(fixed[..., :1]) > _MIN_SUMMED_INTENSITY
    return blur(is_tissue, _ACTIVE_SD)[..., 0] > _MIN_SMOOTHED_MASK


def _as_records(array: Array) -> Array:
    """Return a flat view in which the last axis is one item, which NumPy indexes far faster."""
    n_bytes = array.shape[-1] * array.itemsize
    return array.view(f"V{n_bytes}").ravel()


def _take_rows(points: Float2, rows: Array) -> Float2:
    """Return ``points[rows]`` for points (n_points, 3), faster than plain indexing does."""
    return _as_records(points)[rows].view(np.float32).reshape(-1, 3)
