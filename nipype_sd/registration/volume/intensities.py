"""Making two images' intensities comparable: by histogram, by bias field, or locally.

The images here are scalar, with their background at 0.
"""

from dataclasses import replace

import numpy as np

from ...geometry.arrays import Array, Float4, as_float
from .grid import VoxelGrid
from .images import Volume
from .interpolation import sample
from .lattice import apply_affine, inside_grid, voxel_coordinates
from .preprocessing import erode
from .smoothing import blur
from .subsampling import subsample

QUANTILES = np.linspace(0, 1, 33)[1:-1]
"""The quantiles at which two histograms are matched. The last is about the 97th percentile."""

# Matching histograms.
_TOP_QUANTILE = 0.999  # anything brighter is clipped
_N_HISTOGRAM_SAMPLES = 200_000  # voxels
_MIN_SHARED_SAMPLES = 100  # with no more in both fields of view, the whole image is sampled
_RIM_WIDTH = 2  # voxels
_MIN_INTERIOR_FRACTION = 0.5  # of a mask, that must survive the loss of each layer of its rim
_LAST_BIN = 4095  # of the table in which intensities are looked up

# Matching bias fields.
_N_BIAS_SAMPLES = 20_000  # voxels
_MIN_BIAS_SAMPLES = 1000  # with fewer that are tissue in both images, nothing is fitted
_MIN_TISSUE_INTENSITY = 0.25  # where the brightest tissue is 1
_N_REWEIGHTINGS = 5
_OUTLIER_LOG_RATIO = 0.1  # a sample that is further than this from the fit counts for less
_BIAS_SHRINK_FACTOR = 4  # the field is evaluated on voxels so much larger, and then interpolated


def match_histogram(image: Volume, reference: Volume, *, aligned: bool = False) -> Volume:
    """Return the image with the quantiles of its interior moved onto those of the reference's.

    The result is scaled so that the reference's 97th percentile is 1. If the two are ``aligned``,
    only the tissue that is in both fields of view counts.
    """
    image_levels = _measure_levels(image, within=reference.space if aligned else None)
    reference_levels = _measure_levels(reference, within=image.space if aligned else None)
    reference_97th_percentile = _measure_levels(reference, within=None)[-2]

    top = image_levels[-1]
    table = _make_lookup_table(image_levels, reference_levels / reference_97th_percentile, top)
    bins = image.values * np.float32(_LAST_BIN / top) + 0.5
    return replace(image, values=table[np.minimum(bins, _LAST_BIN).astype(np.int16)])


def remap_intensities(values: Array, old_levels: Array, new_levels: Array) -> Array:
    """Return the values under the piecewise linear map from rising old levels to new ones.

    0 stays 0, and anything brighter than the last level is shifted as far as that level is.
    """
    top = max(values.max(), old_levels[-1]) + 1e-6
    new_top = top + new_levels[-1] - old_levels[-1]
    table = _make_lookup_table(np.r_[0, old_levels, top], np.r_[0, new_levels, new_top], top)
    bins = (values * np.float32(_LAST_BIN / top) + 0.5).astype(np.int16)
    return table[bins]


def _make_lookup_table(old_levels: Array, new_levels: Array, top: float) -> Array:
    """Return the new intensity for each bin of old intensities from 0 to ``top``."""
    bin_centres = np.linspace(0, top, _LAST_BIN + 1)
    return as_float(np.interp(bin_centres, old_levels, new_levels))


def _measure_levels(image: Volume, within: VoxelGrid | None) -> Array:
    """Return 0, then the intensities at the ``QUANTILES`` of an image's interior, then its top.

    If a grid is given, only the voxels ``within`` its field of view count.
    """
    flat_indices = np.flatnonzero(_remove_rim(image.foreground()))
    flat_indices = subsample(flat_indices, _N_HISTOGRAM_SAMPLES)
    if within is not None:
        indices = np.column_stack(np.unravel_index(flat_indices, image.values.shape))
        points = apply_affine(image.affine, indices)
        is_shared = inside_grid(within.shape, within.indices(points)) > 0
        if is_shared.sum() > _MIN_SHARED_SAMPLES:
            flat_indices = flat_indices[is_shared]

    levels = np.quantile(image.values.ravel()[flat_indices], [*QUANTILES, _TOP_QUANTILE])
    return np.r_[0, levels]


def _remove_rim(mask: Array) -> Array:
    """Return a mask without its rim, which is dark in an interpolated image and not in another."""
    for _ in range(_RIM_WIDTH):
        interior = erode(mask)
        if np.count_nonzero(interior) < _MIN_INTERIOR_FRACTION * np.count_nonzero(mask):
            break
        mask = interior
    return mask


def match_bias_field(moving: Volume, fixed: Volume) -> Volume:
    """Return the moving image with the fixed one's bias field in place of its own.

    The two must be aligned, with their brightest tissue at 1. The log of their ratio is fitted by
    a quadratic in position. Without this, the wide windows of a coarse level's local correlation
    would take a slope of brightness for a shift.
    """
    flat_indices, points = fixed.tissue(_N_BIAS_SAMPLES)
    moving_values = moving.at(points)
    fixed_values = fixed.values.ravel()[flat_indices]
    is_tissue = np.minimum(moving_values, fixed_values) > _MIN_TISSUE_INTENSITY
    if np.count_nonzero(is_tissue) < _MIN_BIAS_SAMPLES:
        return moving

    indices = moving.space.indices(points[is_tissue])
    low = indices.min(axis=0)
    high = indices.max(axis=0)
    log_ratios = np.log(fixed_values[is_tissue] / moving_values[is_tissue])
    coefficients = _fit_robustly(quadratic_terms(indices, low, high), log_ratios)

    shape = moving.values.shape
    coarse_shape = tuple(size // _BIAS_SHRINK_FACTOR + 2 for size in shape)
    coarse_indices = _BIAS_SHRINK_FACTOR * voxel_coordinates(coarse_shape)
    coarse_gains = np.exp(quadratic_terms(coarse_indices, low, high) @ coefficients)

    to_coarse = np.eye(4)
    to_coarse[:3] /= _BIAS_SHRINK_FACTOR
    gains = sample(coarse_gains.reshape(*coarse_shape, 1), voxel_coordinates(shape, to_coarse))
    return replace(moving, values=moving.values * gains.reshape(shape))


def quadratic_terms(points: Array, low: Array, high: Array) -> Array:
    """Return the design matrix (n_points, 10) of a quadratic in three coordinates.

    The points are clipped to the box from ``low`` to ``high``, so the fit is never extrapolated.
    """
    centre = (low + high) / 2
    x, y, z = ((points.clip(low, high) - centre) / (high - low + 1)).T
    return np.column_stack([np.ones_like(x), x, y, z, x * x, y * y, z * z, x * y, x * z, y * z])


def _fit_robustly(design_matrix: Array, log_ratios: Array) -> Array:
    """Return the coefficients by iteratively reweighted least squares.

    Tissues that do not yet correspond come to count for little.
    """
    weights = np.ones_like(log_ratios)
    for _ in range(_N_REWEIGHTINGS):
        coefficients = np.linalg.lstsq(design_matrix * weights[:, None], log_ratios * weights)[0]
        residuals = log_ratios - design_matrix @ coefficients
        weights = 1 / np.hypot(1, residuals / _OUTLIER_LOG_RATIO)
    return coefficients


def normalise_locally(channels: Float4, weights: Array, window_sd: float) -> Float4:
    """Return each channel of an image (X, Y, Z, n_channels) less its local mean, over its local SD.

    The better two images correlate locally, the less they differ after this. ``weights`` (X, Y, Z)
    says how much each voxel counts in the Gaussian windows, whose SD is in voxels.
    """
    weights = as_float(weights[..., None])
    total_weight = blur(weights, window_sd) + np.float32(1e-6)
    mean = blur(weights * channels, window_sd) / total_weight
    mean_square = blur(weights * channels * channels, window_sd) / total_weight
    variance = np.maximum(mean_square - mean * mean, 0)

    # The SD is kept above a tenth of the mean, and above 0.01, so that flat regions stay flat.
    sd = np.sqrt(variance + np.float32(0.01) * mean * mean + np.float32(1e-4))
    return (channels - mean) / sd
