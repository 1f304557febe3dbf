"""Preparing one image's array: finding its background, and tidying its edges and masks."""

import numpy as np

from ...geometry.arrays import Array, Float4, as_float
from .smoothing import blur
from .subsampling import subsample

_N_SAMPLES = 200_000  # voxels, from which an image's histogram is estimated
_MIN_FLAT_BACKGROUND = 0.1  # the fraction of voxels that must share one value, as after stripping
_DARK_PERCENTILE = 5  # the background's level in an image that has no flat background
_MAX_DEPTH_BELOW_BACKGROUND = 0.15  # as a fraction of the tissue's range above the background
_FOREGROUND_THRESHOLD = 0.1  # as a fraction of the brightest tissue's intensity
_DARKEST_QUANTILE = 0.005
_DARK_QUANTILE = 0.2
_BRIGHTEST_QUANTILE = 0.98
_MIN_DARKENING_SD = 0.1  # voxels; narrower smoothing leaves an image as it is


def zero_background(intensities: Array) -> Array:
    """Return intensities (X, Y, Z) in float32, with the background at 0 and nothing below it."""
    values = as_float(intensities)
    sorted_samples = np.sort(subsample(intensities.ravel(), _N_SAMPLES))
    background = _estimate_background(sorted_samples)

    tissue = sorted_samples[sorted_samples != background]
    if len(tissue):
        darkest, dark, brightest = np.quantile(
            tissue, [_DARKEST_QUANTILE, _DARK_QUANTILE, _BRIGHTEST_QUANTILE]
        )
        if background - dark > _MAX_DEPTH_BELOW_BACKGROUND * (brightest - background):
            # Much tissue is darker than the background, as with z-scores on a background of 0.
            values = np.where(values == background, np.float32(darkest), values)
            background = np.float32(darkest)
    return np.maximum(values - background, 0)


def _estimate_background(sorted_samples: Array) -> np.float32:
    """Return the commonest intensity if that is a flat background, and else a low percentile."""
    levels, counts = np.unique(sorted_samples, return_counts=True)
    commonest = levels[counts.argmax()]
    is_widespread = counts.max() > _MIN_FLAT_BACKGROUND * len(sorted_samples)
    if is_widespread and commonest < levels[-1]:
        return np.float32(commonest)
    return np.float32(sorted_samples[len(sorted_samples) * _DARK_PERCENTILE // 100])


def find_foreground(intensities: Array) -> Array:
    """Return a mask of the tissue, from intensities (X, Y, Z) whose background is 0."""
    samples = subsample(intensities.ravel(), _N_SAMPLES)
    if samples.max() > 0:
        brightest = np.quantile(samples[samples > 0], _BRIGHTEST_QUANTILE)
    else:
        brightest = intensities.max()
    return intensities > _FOREGROUND_THRESHOLD * brightest


def fill_gap(channels: Float4, gap: Array, sd: Array) -> Float4:
    """Return an image with the values round a gap continued into it, so that it has no edge.

    ``gap`` is a mask (X, Y, Z, 1). Each voxel in it gets the Gaussian mean of the voxels outside
    it. ``sd`` is that Gaussian's SD along each axis, in voxels.
    """
    local_mean = blur(channels * ~gap, sd) / (blur(~gap, sd) + 1e-6)
    return np.where(gap, local_mean, channels)


def blur_within_field_of_view(channels: Float4, sd: Array) -> Float4:
    """Smooth an image with an SD in voxels for each axis, without darkening it at its edges."""
    smoothed = blur(channels, sd)
    if sd.max() > _MIN_DARKENING_SD:
        for axis, size in enumerate(channels.shape[:3]):
            weight_in_view = blur(np.ones((size, 1, 1, 1)), np.array([sd[axis], 0, 0]))
            smoothed /= np.moveaxis(weight_in_view, 0, axis)
    return smoothed


def erode(mask: Array) -> Array:
    """Return a mask (X, Y, Z) without the voxels that share a face with one that is False."""
    eroded = mask.copy()
    for axis in range(3):
        eroded_view = np.moveaxis(eroded, axis, 0)
        mask_view = np.moveaxis(mask, axis, 0)
        eroded_view[1:] &= mask_view[:-1]
        eroded_view[:-1] &= mask_view[1:]
    return eroded


def dilate(mask: Array) -> Array:
    """Return a mask (X, Y, Z) with the voxels added that share a face with one that is True."""
    return ~erode(~mask)
