"""Find the value above which a stored mask is inside.

A mask is saved in one of three ways:

- *Fractions* fade from nothing to a *full value*, which is usually 1, 100 or 255. Probabilities
  do, and so does a binary mask that was resampled, whose ringing may overshoot at both ends. They
  are cut at a half.
- *Labels* are even within each region, and all of them are inside.
- A *stripped image* has a brain's own intensities, and is inside wherever it is above 0.

The range of the values cannot tell these apart, since an atlas may have 100 regions and FreeSurfer
has a label 255. So the *middle voxels*, which are neither faint nor nearly full, are counted and
compared with their neighbours.
"""

from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array

_LARGE_FULL_VALUES = (100, 255)
_MAX_OVERSHOOT = 1.6  # ringing stays under this times the full value, and label 2 is over it
_MIN_PEAK = 0.75  # of the full value

# A plateau is at the full value, whatever that is.
_PLATEAU_TOLERANCE = 0.05
_MIN_PLATEAU = 0.5  # of the voxels above half of the peak
_MIN_UPPER_SHARE = 0.1  # those voxels' share of all that are not faint; fewer are a bright speck

# These are fractions of the full value.
_FAINT = 0.03
_LOWEST_MIDDLE = 0.1
_HIGHEST_MIDDLE = 0.9

# These are fractions of the middle voxels. Those of labels are level, and few lie on a slope.
_MIN_SLOPING = 0.6
_MAX_LEVEL = 0.01

# A stripped image is rough, is largely of middle voxels, and has a hump in its histogram.
_MIN_IN_TROUGHS = 0.05  # of the middle voxels
_MIN_MIDDLE_SHARE = 0.4  # of the voxels that are not faint
_N_BINS = 5
_MIN_HUMP = 1.5  # the fullest bin's count over the lowest bin's


class MaskLevel(NamedTuple):
    """The value above which a mask is inside, and whether that is only a guess."""

    threshold: float
    is_guess: bool = False


class _MiddleVoxels(NamedTuple):
    """The fractions of the middle voxels that lie in each way among their six neighbours.

    A voxel is *sloping* if it is between its two neighbours along some axis, *in a trough* if it
    is below both along some axis, and *level* if it equals all six.
    """

    sloping: float
    in_troughs: float
    level: float


def find_mask_level(values: Array) -> MaskLevel:
    """Return the value above which a mask of shape (X, Y, Z) is inside."""
    peak = float(values.max())
    if peak <= _MAX_OVERSHOOT:
        return MaskLevel(0.5)

    full_value = _find_full_value(values, peak)
    if full_value is None:
        return MaskLevel(0.5)

    is_middle = (values > _LOWEST_MIDDLE * full_value) & (values < _HIGHEST_MIDDLE * full_value)
    if not is_middle.any():
        return MaskLevel(0.5)
    middle = _compare_with_neighbours(values, is_middle)
    if middle.sloping < _MIN_SLOPING or middle.level > _MAX_LEVEL:
        return MaskLevel(0.5)

    if middle.in_troughs > _MIN_IN_TROUGHS and _has_tissue_histogram(values, full_value):
        # Only probabilities are likely to peak at just such a value.
        return MaskLevel(0.5, is_guess=round(peak) in _LARGE_FULL_VALUES)
    return MaskLevel(full_value / 2)


def _has_tissue_histogram(values: Array, full_value: float) -> bool:
    """Return whether the values gather in the middle of their range, and not at its ends."""
    fractions = values[values > _FAINT * full_value] / full_value
    counts, _ = np.histogram(fractions, _N_BINS, range=(_FAINT, _HIGHEST_MIDDLE))
    is_largely_middle = counts.sum() > _MIN_MIDDLE_SHARE * len(fractions)
    return bool(is_largely_middle and counts.max() > _MIN_HUMP * counts[0])


def _find_full_value(values: Array, peak: float) -> float | None:
    """Return the full value that a mask has if it holds fractions, or None if it cannot do so."""
    has_few_steps = peak < _MIN_PEAK * min(_LARGE_FULL_VALUES)
    if has_few_steps and np.allclose(values, np.rint(values), atol=1e-3):
        return None

    upper_values = values[values > peak / 2]
    median = float(np.median(upper_values))
    is_on_plateau = np.abs(upper_values - median) < _PLATEAU_TOLERANCE * median
    upper_share = len(upper_values) / np.count_nonzero(values > _FAINT * median)
    if is_on_plateau.mean() > _MIN_PLATEAU and upper_share > _MIN_UPPER_SHARE:
        return median

    for full_value in _LARGE_FULL_VALUES:
        if _MIN_PEAK * full_value <= peak <= _MAX_OVERSHOOT * full_value:
            return full_value
    return None


def _compare_with_neighbours(values: Array, is_middle: Array) -> _MiddleVoxels:
    """Return how the middle voxels lie among their neighbours."""
    own = values[is_middle]
    is_sloping = np.zeros(len(own), bool)
    is_in_trough = np.zeros(len(own), bool)
    is_level = np.ones(len(own), bool)
    for axis in range(3):
        before = np.roll(values, 1, axis)[is_middle]
        after = np.roll(values, -1, axis)[is_middle]
        lower = np.minimum(before, after)
        higher = np.maximum(before, after)
        is_sloping |= (lower < own) & (own < higher)
        is_in_trough |= own < lower
        is_level &= (lower == own) & (own == higher)
    return _MiddleVoxels(is_sloping.mean(), is_in_trough.mean(), is_level.mean())
