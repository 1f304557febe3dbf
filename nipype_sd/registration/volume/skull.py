"""Telling an image of a whole head from one of a brain alone, by the dark layer of the skull."""

import numpy as np

from ...geometry.arrays import Array
from ...geometry.icosphere import icosphere
from .images import Volume
from .lattice import rms_radius

MAX_SKULL_CONTRAST = 0.25
"""An image whose `skull_contrast` is above this is taken to have a skull."""

_N_TISSUE_POINTS = 20_000  # from which the centre and the RMS radius are estimated
_ICOSPHERE_LEVEL = 3  # a ray goes through each of its 642 vertices
_RAY_LENGTH = 3  # in RMS radii
_SAMPLES_PER_RAY = 150
_MAX_BRAIN_DEPTH = 0.45  # in RMS radii: how far under the scalp the brain must have begun
_SURFACE_INTENSITY = 0.25  # a ray enters the head where the image first exceeds this
_LAYER_QUANTILE = 0.35  # a layer's intensity is this quantile over the rays
_INTENSITY_OFFSET = 0.05  # added to two intensities before their ratio is taken


def skull_contrast(image: Volume) -> float:
    """Return how much darker a layer under the surface is than those above and below, from 0 to 1.

    The image is scalar, with its brightest tissue at 1. Bone is dark between scalp and brain in
    most directions from the centre, at about one depth. A brain's sulci are dark too, but in few
    directions at any one depth.
    """
    profiles = _sample_inward_rays(image)
    surface = (profiles > _SURFACE_INTENSITY).argmax(axis=1)

    n_layers = int(_MAX_BRAIN_DEPTH / _RAY_LENGTH * _SAMPLES_PER_RAY)
    layer_samples = (surface[:, None] + np.arange(n_layers)).clip(0, _SAMPLES_PER_RAY - 1)
    by_depth = np.take_along_axis(profiles, layer_samples, axis=1)
    layers = np.quantile(by_depth, _LAYER_QUANTILE, axis=0)

    brightest_above = np.maximum.accumulate(layers)
    brightest_below = np.maximum.accumulate(layers[::-1])[::-1]
    surroundings = np.minimum(brightest_above, brightest_below)
    contrasts = 1 - (layers + _INTENSITY_OFFSET) / (surroundings + _INTENSITY_OFFSET)
    return float(contrasts.max())


def _sample_inward_rays(image: Volume) -> Array:
    """Return the image (n_rays, n_samples) along rays from outside the head to its centre."""
    _, tissue_points = image.tissue(_N_TISSUE_POINTS)
    centre = tissue_points.mean(axis=0)
    distances = np.linspace(_RAY_LENGTH * rms_radius(tissue_points), 0, _SAMPLES_PER_RAY)
    directions = icosphere(_ICOSPHERE_LEVEL).vertices

    ray_points = centre + directions[:, None] * distances[:, None]
    return image.at(ray_points.reshape(-1, 3)).reshape(ray_points.shape[:2])
