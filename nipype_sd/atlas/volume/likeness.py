"""Telling whether two aligned images are of one kind: of one contrast, and with the same parts.

An image's *outline* is its tissue with the sulci and ventricles filled in. Its *core* is that
without the rim, in which an affine fit and skull stripping leave brains to differ.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array
from ...registration.volume.contrast import MIN_CONTRAST_LIKENESS, measure_contrast_likeness
from ...registration.volume.images import Volume
from ...registration.volume.lattice import apply_affine, rms_radius
from ...registration.volume.subsampling import subsample
from .brain import Brain

_RIM_DEPTH = 1 / 12  # of the tissue's RMS radius, which gives 5 mm for an adult
_N_POINTS = 20_000
_MAX_MISSING_FRACTION = 0.05  # of a core
_MIN_INSIDE = 0.5  # of a voxel


def is_like(brain: Brain, reference: Volume, matrix: Array) -> bool:
    """Return whether a brain has a reference's contrast, and lacks no large part of it.

    The ``matrix`` (4, 4) goes from the reference's coordinates to the brain's.
    """
    if lacks_part(brain, reference, matrix):
        return False
    aligned = replace(brain.image, affine=np.linalg.solve(matrix, brain.image.affine))
    is_other_contrast = measure_contrast_likeness(aligned, reference) < MIN_CONTRAST_LIKENESS
    return not is_other_contrast  # A likeness of NaN says nothing against it.


def lacks_part(brain: Brain, reference: Volume, matrix: Array) -> bool:
    """Return whether a brain's scan shows background in a large part of a reference's core."""
    return _measure_missing_fraction(brain, reference, matrix) > _MAX_MISSING_FRACTION


def _measure_missing_fraction(brain: Brain, reference: Volume, matrix: Array) -> float:
    """Return the fraction of a reference's core that is in a brain's view, but not its outline."""
    places = apply_affine(matrix, _sample_core(reference))
    if not len(places):
        return 0.0
    outline = ndimage.binary_fill_holes(ndimage.maximum_filter(brain.inside >= _MIN_INSIDE, size=3))
    is_outside = Volume(outline, brain.image.affine).nearest(places) == 0
    return float(np.mean(is_outside * brain.at(places).weight))


def _sample_core(image: Volume) -> Array:
    """Return an even sample of points (n_points, 3) in an image's core, in mm."""
    _, tissue_points = image.tissue(_N_POINTS)
    depth = _RIM_DEPTH * float(rms_radius(tissue_points)) / image.space.spacing.min()
    outline = ndimage.binary_fill_holes(image.foreground())
    core = ndimage.binary_erosion(outline, iterations=max(round(depth), 1))
    return image.space.points()[subsample(np.flatnonzero(core), _N_POINTS)]
