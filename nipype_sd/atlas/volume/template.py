"""The finished template: averaging it at full resolution, and registering a brain to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.arrays import Array, as_float
from ...registration.volume.affine import fit_affine_at_any_size
from ...registration.volume.algorithm import VolumeDemons, fit_velocity
from ...registration.volume.grid import ALIGNED_SPACE, VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.levels import LAST_LEVELS, PAIR_LEVELS
from ...registration.volume.preprocessing import blur_within_field_of_view, dilate
from ...registration.volume.smoothing import blur
from ...registration.volume.transform import Transform
from .brain import CROP_MARGIN, Brain
from .draft import Draft
from .fitting import RoundFit
from .rounds import ANYONE, make_ras_grid
from .sums import VolumeSums

_GRID_MARGIN = 2  # coarse voxels round everyone's brain
# Of voxels that are brain equally often, those with more brain round them come first.
_TIE_BREAKING_SD = 1.0  # voxels
_TIE_BREAKING_WEIGHT = 0.01

# Sharpening makes up for the interpolation, and for the rounds' coarse warps.
_SHARPENING = 1.0
_SHARPENING_SD = 1.0  # voxels
_MIN_SHARPENED = 0.25  # of a voxel's value, so that no dark tissue becomes background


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
        True in the voxels that are most often brain, as many as a subject has on average.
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
    def _points(self) -> Array:
        """The centres (n_points, 3) of the averaged voxels, in mm."""
        return self.grid.points()[self.is_averaged.ravel()]

    @cached_property
    def _previous_points(self) -> Array:
        """The averaged voxels (n_points, 3) in the draft that the last round's warps start from."""
        return self._draft.in_previous(self._points)

    def add_brain(self, sums: VolumeSums, brain: Brain, fit: RoundFit) -> None:
        """Add a brain at its own resolution, through its last round's warp and the shape update.

        The two are composed, so that the image is interpolated only once.
        """
        draft = self._draft
        brain_places = fit.transform.to_moving(draft.in_previous(draft.brain_points))
        bias_field = draft.measure_bias_field(brain.at(brain_places))

        samples = brain.at(fit.transform.to_moving(self._previous_points))
        sums.add_brain(samples.divided_by(bias_field.at(self._points)))

    def finish(self, sums: VolumeSums) -> VolumeTemplate:
        """Return the template of all the brains' sums, with its mean sharpened."""
        return make_template(sums, self.grid, self.is_averaged, _SHARPENING)


def make_template(
    sums: VolumeSums, grid: VoxelGrid, is_averaged: Array, sharpening: float = 0
) -> VolumeTemplate:
    """Return the template of sums that were taken at the marked voxels (X, Y, Z) of a grid."""
    mean, variance, probability = np.zeros((3, *grid.shape), np.float32)
    mean[is_averaged], variance[is_averaged], probability[is_averaged] = sums.average()

    mask = _choose_mask(probability)

    # The mean ends where the mask does, as a stripped brain's image does.
    mean = as_float(mask * _sharpen(mean, sharpening))
    return VolumeTemplate(mean, variance, mask, grid.affine, sums.subjects)


def _sharpen(mean: Array, amount: float) -> Array:
    """Return an image (X, Y, Z) with an ``amount`` more of its finest detail."""
    smoothed = blur_within_field_of_view(mean[..., None], np.full(3, _SHARPENING_SD))[..., 0]
    return np.maximum(mean + np.float32(amount) * (mean - smoothed), _MIN_SHARPENED * mean)


def _choose_mask(probability: Array) -> Array:
    """Return the voxels that are most often brain, as many as a registered brain has on average.

    This is Vorob'ev's mean of the brains. A majority would close each sulcus whose place varies.
    """
    smoothed = blur(probability[..., None], _TIE_BREAKING_SD)[..., 0]
    ranking = probability + _TIE_BREAKING_WEIGHT * smoothed
    n_voxels = max(round(float(probability.sum(dtype=float))), 1)
    level = np.partition(ranking.ravel(), -n_voxels)[-n_voxels]
    return ranking >= level


def register_to_template(
    brain: Brain, template: VolumeTemplate, method: VolumeDemons, start: Transform | None = None
) -> Transform:
    """Return the warp from a template into a brain, which folds no cell of either's whole grid.

    One of the template's own brains has a ``start``, which is its warp of the last round. The mean
    of those is the identity, and the finest level alone changes that little.
    """
    target = template.target
    if start is None:
        affine = fit_affine_at_any_size(brain.image, target).matrix
        levels = PAIR_LEVELS[method.metric]
    else:
        affine = start.affine
        levels = LAST_LEVELS[method.metric]

    images = brain.paired_with(target, affine, method.metric)
    transform = fit_velocity(method, images, affine, levels, start)
    return transform.without_folds(template.grid, brain.field_of_view)
