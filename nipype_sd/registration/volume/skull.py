"""Telling a head from a brain."""

import numpy as np

from ...geometry.icosphere import icosphere
from .images import Volume

_SAMPLES = 150  # along each ray, from the centre out to three times the RMS radius
_DEEPEST = 0.45  # of the RMS radius: how far under the scalp the brain must have begun


def skull_contrast(image: Volume) -> float:
    """How much darker a layer under the image's surface is than those above and below, 0 to 1.

    Bone is dark between scalp and brain in most directions from the centre, at about one depth.
    A brain's sulci are dark too, but in few directions at any one depth.
    """
    points = image.tissue(20_000)[1]
    radius = np.sqrt(points.var(axis=0).sum())
    distances = np.linspace(3 * radius, 0, _SAMPLES)
    rays = points.mean(axis=0) + icosphere(3).vertices[:, None] * distances[:, None]
    seen = image.at(rays.reshape(-1, 3)).reshape(rays.shape[:2])
    surface = (seen > 0.25).argmax(axis=1)
    depths = surface[:, None] + np.arange(int(_DEEPEST / 3 * _SAMPLES))
    layers = np.quantile(np.take_along_axis(seen, depths.clip(0, _SAMPLES - 1), 1), 0.35, axis=0)
    above, below = np.maximum.accumulate(layers), np.maximum.accumulate(layers[::-1])[::-1]
    return float((1 - (layers + 0.05) / (np.minimum(above, below) + 0.05)).max())
