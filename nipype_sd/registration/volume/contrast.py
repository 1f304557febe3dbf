"""Telling whether two aligned images are of one contrast, as two T1s are and a T1 and a T2 are not.

Outline, scalp and fluid can look alike in two contrasts, so they say little. What tells them apart
is whether white matter is the brighter tissue in both. So only the *core* is compared, which is
the part that is well inside both images' outlines.
"""

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array, Float4, correlation
from .grid import VoxelGrid
from .images import Volume
from .intensities import normalise_locally
from .lattice import rms_radius
from .smoothing import blur

MIN_CONTRAST_LIKENESS = -0.05
"""Under this `measure_contrast_likeness`, two images are of different contrasts."""

MIN_LIKENESS_BY_CHANCE = -0.2
"""The same limit for images that may not be aligned, which chance can take a little below 0."""

_N_TISSUE_POINTS = 20_000
_VOXELS_PER_RADIUS = 16  # of the coarse grid, in the smaller tissue's RMS radius
_BRIGHTEST_QUANTILE = 0.97
_MIN_TISSUE_INTENSITY = 0.1  # where the brightest tissue is 1
_MIN_KNOWN_WEIGHT = 0.5  # a voxel that counts for less is excluded or out of view

# Finding the core.
_CLOSING_RADIUS = 2  # voxels; gaps as narrow as sulci and bone are not outside the outline
_MIN_RELATIVE_DEPTH = 0.3  # of the deepest voxel's, which leaves out a scalp and a skull

# Comparing the images there.
_FLUID_FRACTION = 0.25  # of the core: each image's darkest part, which may be fluid
_SURROUNDINGS_SD = 4  # voxels; a voxel is dark relative to these, since there may be a bias field
_WINDOW_SD = 2  # voxels, over which the images are normalised
_MIN_VOXELS = 500
_MIN_TEXTURE = 0.1  # the SD of a normalised image whose intensities vary by about 1 %


def measure_contrast_likeness(first: Volume, second: Volume) -> float:
    """Return how far the same tissues are bright in two aligned images, from -1 to 1.

    This is the lower of two local correlations: in all of the core, and in the core without what is
    dark in either image. The second tells a FLAIR from a T1, though fluid is dark in both.

    Parameters
    ----------
    first, second : Volume
        Scalar images of any brightness and on any grids, with their background at 0, as after
        :meth:`Volume.shown`. They must lie on each other in scanner space, as after an affine
        start. What either excludes is left out.

    Returns
    -------
    likeness : float
        About 0.5 for two people's brains of one contrast, about 0 for images that are not aligned,
        and under `MIN_CONTRAST_LIKENESS` for different contrasts. It is NaN if the images share too
        little, or if either is too even inside, to tell.
    """
    if not (first.values.any() and second.values.any()):
        return np.nan
    pair, is_known = _overlay(first, second)
    is_core = _find_core(pair.min(axis=3) > _MIN_TISSUE_INTENSITY) & is_known
    if is_core.sum() < _MIN_VOXELS:
        return np.nan

    in_core = _correlate_locally(pair, is_core)
    without_fluid = _correlate_locally(pair, _leave_out_darkest(pair, is_core))
    return float(np.fmin(in_core, without_fluid))


def _overlay(first: Volume, second: Volume) -> tuple[Float4, Array]:
    """Return two images as channels on a coarse grid, with their brightest tissue at 1.

    Also return where on that grid both are in view and not excluded.
    """
    radii = []
    brightest = []
    for image in (first, second):
        flat_indices, points = image.tissue(_N_TISSUE_POINTS)
        radii.append(max(float(rms_radius(points)), image.space.spacing.min()))
        brightest.append(np.quantile(image.values.ravel()[flat_indices], _BRIGHTEST_QUANTILE))

    smaller = (first, second)[int(np.argmin(radii))]
    spacing = max(min(radii) / _VOXELS_PER_RADIUS, smaller.space.spacing.min())
    grid = VoxelGrid.around(smaller.space.corners, np.eye(3), spacing, margin=0)
    first_values, first_weights = first.on(grid)
    second_values, second_weights = second.on(grid)

    pair = np.concatenate([first_values, second_values], axis=3) / np.array(brightest, np.float32)
    return pair, np.minimum(first_weights, second_weights) > _MIN_KNOWN_WEIGHT


def _find_core(is_tissue: Array) -> Array:
    """Return what is well inside the outline of the tissue, with its ventricles."""
    padding = _CLOSING_RADIUS + 1
    closed = ndimage.binary_closing(np.pad(is_tissue, padding), iterations=_CLOSING_RADIUS)
    depths = ndimage.distance_transform_edt(ndimage.binary_fill_holes(closed))
    depths = depths[padding:-padding, padding:-padding, padding:-padding]
    return depths > _MIN_RELATIVE_DEPTH * depths.max()


def _leave_out_darkest(pair: Float4, is_core: Array) -> Array:
    """Return the core without the voxels that are darkest for their place, in either image."""
    weights = is_core[..., None]
    surroundings = blur(pair * weights, _SURROUNDINGS_SD) / (blur(weights, _SURROUNDINGS_SD) + 1e-6)
    relative = pair / (surroundings + 1e-6)
    limits = np.quantile(relative[is_core], _FLUID_FRACTION, axis=0)
    return is_core & (relative >= limits).all(axis=3)


def _correlate_locally(pair: Float4, region: Array) -> float:
    """Return the correlation of two locally normalised channels, or NaN if either is even."""
    normalised = normalise_locally(pair, region, _WINDOW_SD)[region]
    if normalised.std(axis=0).min() < _MIN_TEXTURE:
        return np.nan
    return correlation(normalised[:, 0], normalised[:, 1])
