"""The finished template: averaging it at full resolution, and registering a brain to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array, as_float
from ...registration.volume.affine import fit_affine_to_images
from ...registration.volume.algorithm import VolumeDemons, fit_velocity
from ...registration.volume.grid import ALIGNED_SPACE, VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.levels import TEMPLATE_LEVELS
from ...registration.volume.preprocessing import dilate
from ...registration.volume.smoothing import blur
from ...registration.volume.transform import Transform
from .brain import CROP_MARGIN, Brain
from .draft import MAJORITY, Draft
from .fitting import RoundFit, fit_affine_to_warp
from .rounds import ANYONE, make_ras_grid
from .sums import VolumeSums

_GRID_MARGIN = 2  # coarse voxels round everyone's brain
_TIE_BREAKING_SD = 0.5  # voxels; an even number of subjects can split equally over a wide band
_SHARPENING_SD = 1.0
_SHARPENING = 0.0


@dataclass(frozen=True, eq=False)
class VolumeTemplate:
    """A cohort's mean brain, to which subjects are registered.

    Attributes
    ----------
    mean : ndarray of shape (X, Y, Z)
        The mean intensity, with the brightest tissue near 1. It is 0 outside the mask.
    variance : ndarray of shape (X, Y, Z)
        The variance of the registered brains' intensities, on that scale.
    mask : ndarray of bool, of shape (X, Y, Z)
        True where most subjects have brain.
    affine : ndarray of shape (4, 4)
        The matrix from a voxel's index to RAS coordinates in mm.
    subjects : int
        The number of brains that were averaged.
    """

    mean: Array
    variance: Array
    mask: Array
    affine: Array
    subjects: int

    @property
    def image(self) -> Volume:
        """The mean, with the brain mask as its ``mask``."""
        return Volume(self.mean, self.affine, self.mask, space_code=ALIGNED_SPACE)

    @property
    def grid(self) -> VoxelGrid:
        """The template's grid."""
        return self.image.space

    @cached_property
    def target(self) -> Volume:
        """The mean, as brains are registered to it."""
        return replace(self.image, mask=None).cropped(CROP_MARGIN * self.grid.spacing.min())


class FineAverage:
    """The voxels of the finished template at which the brains are averaged.

    Attributes
    ----------
    grid : VoxelGrid
        The template's grid, which holds everyone's registered brain.
    is_averaged : ndarray of bool, of shape (X, Y, Z)
        True in and near anyone's brain.
    """

    def __init__(self, draft: Draft) -> None:
        """Lay out the template that follows the last round's draft."""
        self._draft = draft
        is_anyone = draft.probability > ANYONE
        points = draft.grid.points()[is_anyone.ravel()]
        self.grid = make_ras_grid(points, draft.voxel_size, _GRID_MARGIN * draft.spacing)

        near_anyone = Volume(dilate(is_anyone), draft.grid.affine)
        self.is_averaged = near_anyone.nearest(self.grid.points()).reshape(self.grid.shape)

    @cached_property
    def _previous_points(self) -> Array:
        """The averaged voxels (n_points, 3) in the draft that the last round's warps start from."""
        return self._draft.in_previous(self.grid.points()[self.is_averaged.ravel()])

    def add_brain(self, sums: VolumeSums, brain: Brain, fit: RoundFit) -> None:
        """Add a brain at its own resolution, through its last round's warp and the shape update.

        The two are composed, so that the image is interpolated only once.
        """
        affine = fit_affine_to_warp(fit.transform, self._draft)
        brain = brain.with_bias_field_of(self._draft.target, affine)
        sums.add_brain(brain.at(fit.transform.to_moving(self._previous_points)))


def make_template(sums: VolumeSums, grid: VoxelGrid, is_averaged: Array) -> VolumeTemplate:
    """Return the template of sums that were taken at the marked voxels (X, Y, Z) of a grid."""
    mean, variance, probability = np.zeros((3, *grid.shape), np.float32)
    mean[is_averaged], variance[is_averaged], probability[is_averaged] = sums.average()

    smoothed_probability = blur(probability[..., None], _TIE_BREAKING_SD)[..., 0]
    mask = ndimage.binary_fill_holes(smoothed_probability >= MAJORITY)

    # Near the edge, the mean is that of the subjects that have brain there. So the template ends
    # as abruptly as a stripped brain does.
    mean = mask * mean / np.maximum(probability, MAJORITY)
    return VolumeTemplate(as_float(mean), variance, mask, grid.affine, sums.subjects)


def register_to_template(brain: Brain, template: VolumeTemplate, method: VolumeDemons) -> Transform:
    """Return the warp from a template into a brain, which folds no cell of either's whole grid.

    It depends on nothing else, so a subject gets the same warp whether or not it was in the cohort.
    """
    target = template.target
    affine = fit_affine_to_images(brain.image, target).matrix

    images = brain.with_bias_field_of(target, affine).paired_with(target, affine, method.metric)
    transform = fit_velocity(method, images, affine, TEMPLATE_LEVELS[method.metric])
    return transform.without_folds(template.grid, brain.field_of_view)
