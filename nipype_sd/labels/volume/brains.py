"""Put a brain on its working grid, with intensities that can be compared with another's.

A brain's *working grid* is a box of its own grid, with the axes in RAS order. An axis whose voxels
are far from the working spacing is resampled to it. So the fusion's scales, which are in working
voxels, mean the same for every brain.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ...geometry.arrays import Array, as_float
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.interpolation import sample
from ...registration.volume.lattice import find_box, make_affine, voxel_coordinates
from ...registration.volume.preprocessing import blur_within_field_of_view
from ...registration.volume.smoothing import blur
from ...registration.volume.subsampling import subsample

BRIGHT_LEVEL = 160
"""The byte that stands for bright tissue, such as white matter in a T1-weighted image."""

_BRIGHT_PERCENTILE = 90
_N_SAMPLES = 100_000  # voxels, from which that percentile is estimated

_MAX_WORKING_VOXELS = 12_000_000  # in the template's box; this bounds time and memory
_MAX_SPACING_RATIO = 1.3  # an axis is resampled if its voxels differ from the spacing by more
_SD_PER_FWHM = 0.42  # of a Gaussian

_BIAS_SD = 0.11  # as a fraction of the cube root of the brain's volume: 12 mm in an adult
_BIAS_NODES_PER_SD = 4
_BIAS_MAX_BRIGHTNESS = 1.3  # a brighter voxel, such as a vessel's, counts as only this bright
_BIAS_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class WorkingBrain:
    """A brain on its working grid.

    Attributes
    ----------
    image : ndarray of uint8, of shape (X, Y, Z)
        Its intensities, from `standardise`. They are 0 where it is excluded.
    affine : ndarray of shape (4, 4)
        The matrix from a voxel's index to RAS coordinates in mm.
    exclude : ndarray of bool, of shape (X, Y, Z), or None
        True where the image must guide nothing.
    """

    image: Array
    affine: Array
    exclude: Array | None = None

    @classmethod
    def from_volume(cls, shown: Volume, grid: VoxelGrid) -> "WorkingBrain":
        """Resample a brain, as `Volume.shown` gives it, onto a grid from `make_working_grid`."""
        box = covering_box(shown.space, grid)
        to_box = _round_if_whole(np.linalg.solve(shown.affine @ from_box(box), grid.affine))
        indices = voxel_coordinates(grid.shape, to_box)

        # Where the working voxels are the larger, smoothing keeps the image from aliasing.
        voxel_ratio = np.abs(to_box[:3, :3]).max(axis=1)
        smoothing_sd = _SD_PER_FWHM * np.sqrt(np.maximum(voxel_ratio**2 - 1, 0))
        channels = blur_within_field_of_view(as_float(shown.values[box])[..., None], smoothing_sd)
        image = standardise(sample(channels, indices).reshape(grid.shape))

        exclude = None
        if shown.exclude is not None:
            exclude = sample(shown.exclude[box][..., None], indices).reshape(grid.shape) > 0
        return cls(image, grid.affine, exclude)

    @property
    def grid(self) -> VoxelGrid:
        """The working grid."""
        return VoxelGrid(self.image.shape, self.affine)

    def crop(self, box: tuple[slice, ...]) -> "WorkingBrain":
        """Return a box of the brain. Each slice must give its start."""
        exclude = None if self.exclude is None else self.exclude[box]
        return WorkingBrain(self.image[box], self.affine @ from_box(box), exclude)


def choose_spacing(template_grid: VoxelGrid) -> float:
    """Return the working spacing in mm: the template's, unless that would be too many voxels."""
    voxel_volume = abs(np.linalg.det(template_grid.affine))
    excess = max(np.prod(template_grid.shape) / _MAX_WORKING_VOXELS, 1)
    return float(np.cbrt(voxel_volume * excess))


def find_brain(shown: Volume) -> Array:
    """Return where a brain is, as `Volume.shown` gives it: its mask, or else all but background."""
    is_brain = shown.values > 0 if shown.mask is None else shown.mask
    return is_brain if shown.exclude is None else is_brain | shown.exclude


def covering_box(grid: VoxelGrid, other: VoxelGrid) -> tuple[slice, ...]:
    """Return the box of a grid's voxels that covers another grid, as far as the first reaches."""
    return box_round(np.round(grid.indices(other.corners), 2), grid.shape)


def box_round(indices: Array, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Return the box of a grid that holds voxel coordinates (n_points, 3), as far as it reaches.

    The box has at least two voxels along each axis, so that it can be interpolated.
    """
    last = np.subtract(shape, 1)
    lowest = [indices[:, axis].min() for axis in range(3)]
    highest = [indices[:, axis].max() for axis in range(3)]
    low = np.clip(np.floor(lowest), 0, last - 1)
    high = np.clip(np.ceil(highest), low + 1, last)
    return tuple(slice(int(start), int(stop) + 1) for start, stop in zip(low, high, strict=True))


def from_box(box: tuple[slice, ...]) -> Array:
    """Return the 4-by-4 matrix from the voxels of a box to those of its grid."""
    return make_affine(np.eye(3), np.array([axis.start for axis in box]))


def make_working_grid(grid: VoxelGrid, wanted: Array, spacing: float, margin: float) -> VoxelGrid:
    """Return the working grid that holds a mask on a brain's own grid, with a margin in mm."""
    low, high = find_box(wanted)
    n_spare = np.ceil(np.round(margin / grid.spacing, 2))
    low = np.maximum(low - n_spare, 0)
    high = np.minimum(high + n_spare, np.subtract(grid.shape, 1))

    to_own_voxels = np.eye(4)
    to_own_voxels[:3] = 0
    shape = [0, 0, 0]
    for own_axis, ras_axis in enumerate(_find_nearest_ras_axes(grid)):
        sign = np.copysign(1, grid.affine[ras_axis, own_axis])
        step = spacing / grid.spacing[own_axis]
        if 1 / _MAX_SPACING_RATIO < step < _MAX_SPACING_RATIO:
            step = 1
        to_own_voxels[own_axis, ras_axis] = sign * step
        to_own_voxels[own_axis, 3] = low[own_axis] if sign > 0 else high[own_axis]
        n_steps = np.ceil(np.round((high[own_axis] - low[own_axis]) / step, 2))
        shape[ras_axis] = max(int(n_steps), 1) + 1
    return VoxelGrid(tuple(shape), grid.affine @ to_own_voxels)


def _find_nearest_ras_axes(grid: VoxelGrid) -> tuple[int, ...]:
    """Return, for each axis of a grid, a different one of the RAS axes that it lies nearest to."""
    cosines = np.abs(grid.affine[:3, :3]) / grid.spacing
    return max(permutations(range(3)), key=lambda ras_axes: cosines[ras_axes, (0, 1, 2)].sum())


def _round_if_whole(matrix: Array) -> Array:
    """Return a matrix between two grids' voxels, without the rounding error of whole entries."""
    whole = np.round(matrix)
    return np.where(np.abs(matrix - whole) < 1e-6, whole, matrix)


def standardise(intensities: Array) -> Array:
    """Return an image (X, Y, Z) with a background of 0 as bytes, without its gain and bias field.

    The image is divided by the local level of its bright tissue, which then has `BRIGHT_LEVEL`.
    Only the background is 0.
    """
    is_tissue = intensities > 0
    n_voxels = np.count_nonzero(is_tissue)
    if not n_voxels:
        return np.zeros(intensities.shape, np.uint8)

    image: Array = as_float(intensities)
    image = image / _estimate_bias(image, sd=_BIAS_SD * np.cbrt(n_voxels))
    image *= BRIGHT_LEVEL / _measure_bright_level(image)
    return np.clip(np.rint(image), is_tissue, 255).astype(np.uint8)


def _measure_bright_level(intensities: Array) -> np.float32:
    """Return the intensity of an image's bright tissue."""
    tissue = intensities[intensities > 0]
    return np.float32(np.percentile(subsample(tissue, _N_SAMPLES), _BRIGHT_PERCENTILE))


def _estimate_bias(image: Array, sd: float) -> Array:
    """Return the local mean of an image, in which bright voxels count most. `sd` is in voxels."""
    step = int(np.clip(sd / _BIAS_NODES_PER_SD, 1, min(image.shape) - 1))
    nodes = image[::step, ::step, ::step, None]
    if not nodes.any():
        return np.ones_like(image)

    bias = np.ones_like(nodes)
    for _ in range(_BIAS_ROUNDS):
        corrected = nodes / bias
        corrected = np.minimum(corrected / _measure_bright_level(corrected), _BIAS_MAX_BRIGHTNESS)
        weights = corrected**2
        bias *= (blur(weights * corrected, sd / step) + 1e-4) / (blur(weights, sd / step) + 1e-4)

    to_nodes = make_affine(np.eye(3) / step, np.zeros(3))
    return sample(bias, voxel_coordinates(image.shape, to_nodes)).reshape(image.shape)
