"""The force that raises two images' local correlation."""

import numpy as np

from ...geometry.arrays import Array, Float3, Float4, Index2
from ...geometry.jit import Kernel
from .smoothing import blur, spans_of

_SUMS = 6  # the weight, then f, m, ff, mm and fm, each times the weight


@Kernel
def _products(
    start: int, stop: int, spans: Index2, fixed: Float3, moving: Float3, out: Float3
) -> None:
    if not (fixed.shape[2] == moving.shape[2] == 2 and out.shape[2] == _SUMS):
        raise ValueError("An image must have values and weights.")
    for n in range(start, stop):
        for k in range(spans[n, 0], spans[n, 1]):
            f, m, w = fixed[n, k, 0], moving[n, k, 0], fixed[n, k, 1] * moving[n, k, 1]
            out[n, k, 0], out[n, k, 1], out[n, k, 2] = w, w * f, w * m
            out[n, k, 3], out[n, k, 4], out[n, k, 5] = w * f * f, w * m * m, w * f * m


@Kernel
def _coefficients(start: int, stop: int, spans: Index2, floor: float, sums: Float3) -> None:
    """Turn each window's sums into the derivative of its correlation, which is linear.

    By a moving value m it is a f - b m - c, and by a fixed value f it is a m - d f - e.
    """
    if sums.shape[2] != _SUMS:
        raise ValueError("A window must have all its sums.")
    zero, one = np.float32(0), np.float32(1)
    for n in range(start, stop):
        for k in range(spans[n, 0], spans[n, 1]):
            share = one / (sums[n, k, 0] + np.float32(1e-20))
            f, m = sums[n, k, 1] * share, sums[n, k, 2] * share
            over_f = one / (max(sums[n, k, 3] * share - f * f, zero) + floor)
            over_m = one / (max(sums[n, k, 4] * share - m * m, zero) + floor)
            covariance, a = sums[n, k, 5] * share - f * m, np.sqrt(over_f * over_m)
            b, d = a * covariance * over_m, a * covariance * over_f
            sums[n, k, 0], sums[n, k, 1], sums[n, k, 2] = a, b, a * f - b * m
            sums[n, k, 3], sums[n, k, 4], sums[n, k, 5] = d, a * m - d * f, zero


@Kernel
def _ascend(
    start: int,
    stop: int,
    spans: Index2,
    fixed: Float4,
    moving: Float4,
    terms: Float4,
    longest: float,
    out: Float4,
) -> None:
    sizes, one = out.shape, np.uint64(1)
    if not (fixed.shape[3] == moving.shape[3] == 2 and terms.shape[3] == _SUMS and sizes[3] == 3):
        raise ValueError("An image must have values and weights.")
    for line in range(start, stop):
        i, j = line // sizes[1], line % sizes[1]
        out[i, j] = 0
        if not (0 < i < sizes[0] - 1 and 0 < j < sizes[1] - 1):
            continue
        for k in range(max(one, spans[line, 0]), min(np.uint64(sizes[2] - 1), spans[line, 1])):
            f, m = fixed[i, j, k, 0], moving[i, j, k, 0]
            # A half for central differences, and a half as each side goes half way.
            weight = np.float32(0.25) * fixed[i, j, k, 1] * moving[i, j, k, 1]
            by_m = weight * (terms[i, j, k, 0] * f - terms[i, j, k, 1] * m - terms[i, j, k, 2])
            by_f = weight * (terms[i, j, k, 0] * m - terms[i, j, k, 3] * f - terms[i, j, k, 4])
            x = by_m * (moving[i + 1, j, k, 0] - moving[i - 1, j, k, 0])
            y = by_m * (moving[i, j + 1, k, 0] - moving[i, j - 1, k, 0])
            z = by_m * (moving[i, j, k + one, 0] - moving[i, j, k - one, 0])
            x -= by_f * (fixed[i + 1, j, k, 0] - fixed[i - 1, j, k, 0])
            y -= by_f * (fixed[i, j + 1, k, 0] - fixed[i, j - 1, k, 0])
            z -= by_f * (fixed[i, j, k + one, 0] - fixed[i, j, k - one, 0])
            scale = longest / max(np.sqrt(x * x + y * y + z * z), longest)
            out[i, j, k, 0], out[i, j, k, 1], out[i, j, k, 2] = x * scale, y * scale, z * scale


class LocalCorrelation:
    """The sum, over a Gaussian window round every voxel, of two images' correlation in it.

    Only the ``region`` (X, Y, Z) is looked at, which must reach some voxels into the background.
    ``window`` is the Gaussian's SD in voxels. Variation below ``noise`` counts for little.
    """

    def __init__(self, region: Array, window: float, noise: float) -> None:
        self._spans, self._window, self._floor = spans_of(region), window, noise**2
        self._sums, self._smooth = np.zeros((2, *region.shape, _SUMS), np.float32)

    def force(self, fixed: Float4, moving: Float4, longest: float, out: Float4) -> None:
        """Put in ``out`` (X, Y, Z, 3) its gradient, cut to ``longest``, by a move between the two.

        Each image has two channels: its values, and how far each counts, from 0 to 1.
        """
        shape, spans = self._sums.shape[:3], self._spans
        if not fixed.shape[:3] == moving.shape[:3] == out.shape[:3] == shape:
            raise ValueError("The images must be on one lattice.")

        def lines(array: Float4) -> Float3:
            return array.reshape(len(spans), shape[2], -1)

        _products.over(len(spans), spans, lines(fixed), lines(moving), lines(self._sums))
        blur(self._sums, self._window, self._smooth, spans)
        _coefficients.over(len(spans), spans, self._floor, lines(self._smooth))
        blur(self._smooth, self._window, self._sums, spans)  # a voxel lies in many windows
        _ascend.over(len(spans), spans, fixed, moving, self._sums, longest, out)
