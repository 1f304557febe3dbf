"""Gaussian smoothing of images of shape (X, Y, Z, n_channels).

A *line* is the voxels along z at one x and y. Lines are numbered in C order. Work can be limited to
a *span* of each line, given as its start and stop along z.
"""

import functools

import numpy as np

from ...geometry.arrays import Array, Float1, Float4, Index2, as_float, as_index
from ...geometry.jit import Kernel, inline

GAUSSIAN_REACH = 2.5
"""How far a Gaussian is followed from its centre, in SDs."""

_NEGLIGIBLE_SD = 0.1  # voxels
_MIN_SAMPLED_SD = 0.7  # voxels; a sampled Gaussian that is any narrower has too small a variance


def blur(
    image: Array, width: float | Array, out: Float4 | None = None, spans: Index2 | None = None
) -> Float4:
    """Return an image (X, Y, Z, n_channels) convolved with a Gaussian, taking it as 0 outside.

    ``width`` is the Gaussian's SD in voxels, or one SD for each axis. ``out`` is another array of
    the image's shape, to save making one. If ``spans`` (n_lines, 2) are given, only those are
    written, and each pass takes the rest of its result as 0.
    """
    image = as_float(image)
    n_lines = image.shape[0] * image.shape[1]
    size_z = image.shape[2]
    if out is None:
        out = np.zeros(image.shape, np.float32)
    if spans is None:
        spans = np.tile(as_index([0, size_z]), (n_lines, 1))
    if out.shape != image.shape or len(spans) != n_lines or spans.max() > size_z:
        raise ValueError("The result and the spans must be on the image's lattice.")

    taps_x, taps_y, taps_z = [_gaussian_taps(float(sd)) for sd in np.broadcast_to(width, 3)]
    _convolve.over(n_lines, image, spans, taps_x, taps_y, taps_z, out)
    return out


def find_spans(mask: Array) -> Index2:
    """Return the shortest span of each line that holds all its voxels of a mask (X, Y, Z)."""
    lines = mask.reshape(-1, mask.shape[2])
    starts = lines.argmax(axis=1)
    stops = mask.shape[2] - lines[:, ::-1].argmax(axis=1)
    spans = np.column_stack([starts, stops])
    spans[~lines.any(axis=1)] = 0
    return as_index(spans)


@functools.lru_cache(64)
def _gaussian_taps(sd: float) -> Float1:
    """Return the weights of a Gaussian with an SD in voxels, from its centre outwards."""
    if sd < _NEGLIGIBLE_SD:
        return np.ones(1, np.float32)
    if sd < _MIN_SAMPLED_SD:
        return as_float([1 - sd**2, sd**2 / 2])  # three taps with just that variance

    distances = np.arange(np.ceil(GAUSSIAN_REACH * sd) + 1)
    taps = np.exp(-((distances / sd) ** 2) / 2)
    sum_over_both_sides = 2 * taps.sum() - 1
    return as_float(taps / sum_over_both_sides)


@Kernel
def _convolve(
    start: int,
    stop: int,
    image: Float4,
    spans: Index2,
    taps_x: Float1,
    taps_y: Float1,
    taps_z: Float1,
    out: Float4,
) -> None:
    """Fill the ``spans`` of ``out`` with ``image``, convolved along each axis with its taps.

    Each slice of constant x gets all three passes at once, while it is in the cache. ``start`` and
    ``stop`` count lines, and the slices that are done are those whose first line is in that range.
    """
    size_x, size_y, size_z, n_channels = image.shape
    line_length = size_z * n_channels
    slice_length = size_y * line_length
    padding = (len(taps_z) - 1) * n_channels
    source = image.reshape(-1)
    target = out.reshape(-1)

    after_x = np.empty(slice_length, np.float32)  # one slice, after the pass along x
    after_y = np.empty(line_length + 2 * padding, np.float32)  # one line, with zeros at its ends

    first_slice = (start + size_y - 1) // size_y
    stop_slice = (stop + size_y - 1) // size_y
    for i in range(first_slice, stop_slice):
        for j in range(size_y):
            line = i * size_y + j
            low = spans[line, 0] * n_channels
            high = spans[line, 1] * n_channels
            result = after_x[j * line_length : (j + 1) * line_length]
            result[:low] = 0
            result[high:] = 0
            offset = line * line_length + low
            _sum_taps(source, offset, slice_length, i, size_x, taps_x, result[low:high])

        for j in range(size_y):
            line = i * size_y + j
            low = spans[line, 0] * n_channels
            high = spans[line, 1] * n_channels
            after_y[low : low + padding] = 0
            after_y[high + padding : high + 2 * padding] = 0
            result = after_y[low + padding : high + padding]
            _sum_taps(after_x, j * line_length + low, line_length, j, size_y, taps_y, result)

            # The padding keeps every tap along z in range. So the position and size that are
            # given are those of the middle of an axis that is long enough for all of them.
            n_taps = len(taps_z)
            result = target[line * line_length + low : line * line_length + high]
            _sum_taps(after_y, low + padding, n_channels, n_taps, 2 * n_taps, taps_z, result)


@inline
def _sum_taps(
    source: Float1, offset: int, stride: int, position: int, size: int, taps: Float1, out: Float1
) -> None:
    """Fill ``out`` with a run of ``source``, convolved along one axis with symmetric ``taps``.

    The run begins at ``offset``, and is at ``position`` on an axis of length ``size``. Its
    neighbours along that axis are ``stride`` apart. Several taps share each loop over the run.
    """
    centre = np.uint64(offset)
    centre_weight = taps[0]
    before, before_weight = _find_tap(-1, taps, offset, stride, position, size)
    after, after_weight = _find_tap(1, taps, offset, stride, position, size)
    for n in range(np.uint64(len(out))):
        out[n] = (
            centre_weight * source[centre + n]
            + before_weight * source[before + n]
            + after_weight * source[after + n]
        )

    for tap in range(2, len(taps), 2):
        before, before_weight = _find_tap(-tap, taps, offset, stride, position, size)
        after, after_weight = _find_tap(tap, taps, offset, stride, position, size)
        far_before, far_before_weight = _find_tap(-tap - 1, taps, offset, stride, position, size)
        far_after, far_after_weight = _find_tap(tap + 1, taps, offset, stride, position, size)
        for n in range(np.uint64(len(out))):
            out[n] += (
                before_weight * source[before + n]
                + after_weight * source[after + n]
                + far_before_weight * source[far_before + n]
                + far_after_weight * source[far_after + n]
            )


@inline
def _find_tap(
    shift: int, taps: Float1, offset: int, stride: int, position: int, size: int
) -> tuple[np.uint64, np.float32]:
    """Return where the run that is ``shift`` steps along the axis begins, and its weight.

    Beyond the image or the taps, the weight is 0 and the run is the central one, so that it can be
    read safely. The other arguments are those of :func:`_sum_taps`.
    """
    if abs(shift) < len(taps) and 0 <= position + shift < size:
        return np.uint64(offset + shift * stride), taps[abs(shift)]
    return np.uint64(offset), np.float32(0)
