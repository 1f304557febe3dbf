"""Give brains one contrast, since scanners differ in how much darker grey matter is than white.

Each image is raised to a power and scaled, so that its percentiles fit the others'. They are taken
at corresponding points, so a brain with larger ventricles does not pass for one of other contrast.
"""

import numpy as np

from ...geometry.arrays import Array

_PERCENTILES = np.arange(15, 95, 5)  # the darkest voxels depend on how the skull was stripped
_MIN_POINTS = 200
_MIN_SPREAD = 0.02  # the SD of the percentiles' logarithms, under which an image is flat
_MAX_POWER = 3


def measure_contrasts(samples: Array) -> Array:
    """Return some percentiles' logarithms for each image, in shape (n_images, n_percentiles).

    `samples` (n_images, n_points) has their values at corresponding points. Only the points at
    which all have tissue count. With too few of those, every image is taken to be flat.
    """
    in_tissue = samples[:, samples.all(axis=0)]
    if in_tissue.shape[1] < _MIN_POINTS:
        return np.zeros((len(samples), len(_PERCENTILES)))
    return np.log(np.percentile(in_tissue.astype(float), _PERCENTILES, axis=1)).T


def match_contrast(image: Array, own: Array, others: Array) -> Array:
    """Return an image of bytes with the median contrast of some others. Its background stays 0.

    `own` is its row of what `measure_contrasts` gave, and `others` has their rows.
    """
    wanted = np.median(others, axis=0)
    if min(own.std(), wanted.std()) < _MIN_SPREAD:
        return image

    power = np.clip(wanted.std() / own.std(), 1 / _MAX_POWER, _MAX_POWER)
    levels = np.exp(wanted.mean() + power * (np.log(np.arange(1, 256)) - own.mean()))
    table = np.r_[0, np.clip(np.rint(levels), 1, 255)].astype(np.uint8)
    return table[image]
