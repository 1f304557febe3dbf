"""Gaussian smoothing."""

import functools

import numpy as np

from ...geometry.arrays import Array, Float1, Float4, Index2, as_float, as_index
from ...geometry.jit import Kernel, inline


@inline
def _pair(
    tap: int, taps: Float1, at: int, stride: int, place: int, size: int
) -> tuple[np.uint64, np.float32, np.uint64, np.float32]:
    """Where the rows ``tap`` before and after start, and their weights. Those beyond weigh 0."""
    low, high = tap < len(taps) and place >= tap, tap < len(taps) and place + tap < size
    weight = taps[min(tap, len(taps) - 1)]
    before, after = np.uint64(at - low * tap * stride), np.uint64(at + high * tap * stride)
    return before, weight * np.float32(low), after, weight * np.float32(high)


@inline
def _weigh(
    source: Float1, at: int, stride: int, place: int, size: int, taps: Float1, out: Float1
) -> None:
    """A row's weighted sum with those ``stride`` apart. It is at ``place`` of ``size`` rows."""
    middle, weight = np.uint64(at), taps[0]
    a, p, b, q = _pair(1, taps, at, stride, place, size)
    for n in range(np.uint64(len(out))):
        out[n] = weight * source[middle + n] + p * source[a + n] + q * source[b + n]
    for tap in range(2, len(taps), 2):
        a, p, b, q = _pair(tap, taps, at, stride, place, size)
        c, r, d, s = _pair(tap + 1, taps, at, stride, place, size)
        for n in range(np.uint64(len(out))):
            out[n] += p * source[a + n] + q * source[b + n] + r * source[c + n] + s * source[d + n]


@Kernel
def _convolve(
    start: int,
    stop: int,
    image: Float4,
    spans: Index2,
    x: Float1,
    y: Float1,
    z: Float1,
    out: Float4,
) -> None:
    """All three axes of a slice at once, while it is in the cache. Items are lines along z."""
    slices, lines, depth, channels = image.shape
    length, pad = depth * channels, (len(z) - 1) * channels
    source, target = image.reshape(-1), out.reshape(-1)
    sheet, row = np.empty(lines * length, np.float32), np.empty(length + 2 * pad, np.float32)
    for i in range((start + lines - 1) // lines, (stop + lines - 1) // lines):
        for j in range(lines):
            low, high = spans[i * lines + j, 0] * channels, spans[i * lines + j, 1] * channels
            own, at = sheet[j * length : (j + 1) * length], (i * lines + j) * length
            own[:low], own[high:] = 0, 0
            _weigh(source, at + low, lines * length, i, slices, x, own[low:high])
        for j in range(lines):
            low, high = spans[i * lines + j, 0] * channels, spans[i * lines + j, 1] * channels
            at = (i * lines + j) * length
            row[low : low + pad], row[high + pad : high + 2 * pad] = 0, 0
            _weigh(sheet, j * length + low, length, j, lines, y, row[low + pad : high + pad])
            _weigh(row, low + pad, channels, len(z), 2 * len(z), z, target[at + low : at + high])


@functools.lru_cache(64)
def _taps(sd: float) -> Float1:
    """A Gaussian's weights from its middle outwards."""
    if sd < 0.1:
        return np.ones(1, np.float32)
    if sd < 0.7:  # a sampled Gaussian this narrow has too small a variance
        return as_float([1 - sd**2, sd**2 / 2])
    taps = np.exp(-((np.arange(np.ceil(2.5 * sd) + 1) / sd) ** 2) / 2)
    return as_float(taps / (2 * taps.sum() - 1))


def spans_of(mask: Array) -> Index2:
    """For each line along z, the start and stop of the stretch that holds a mask's voxels."""
    lines = mask.reshape(-1, mask.shape[2])
    ends = np.column_stack([lines.argmax(axis=1), mask.shape[2] - lines[:, ::-1].argmax(axis=1)])
    return as_index(ends * lines.any(axis=1, keepdims=True))


def blur(
    image: Array, width: float | Array, out: Float4 | None = None, spans: Index2 | None = None
) -> Float4:
    """Convolved with a Gaussian of SD ``width`` voxels, or of one for each axis; 0 lies beyond.

    ``out`` is another array of that shape, to spare making one. With ``spans``, only those are
    written, and each pass takes the rest as 0.
    """
    image, lines = as_float(image), image.shape[0] * image.shape[1]
    out = np.zeros(image.shape, np.float32) if out is None else out
    spans = np.tile(as_index([0, image.shape[2]]), (lines, 1)) if spans is None else spans
    if out.shape != image.shape or len(spans) != lines or spans.max() > image.shape[2]:
        raise ValueError("The result and the spans must be on the image's lattice.")
    taps = (_taps(float(sd)) for sd in np.broadcast_to(width, 3))
    _convolve.over(lines, image, spans, *taps, out)
    return out
