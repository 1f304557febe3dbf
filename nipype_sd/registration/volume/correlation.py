"""The force that raises two images' local correlation.

The measure is the sum, over a Gaussian window round every voxel, of the images' correlation in that
window. The force is its gradient by a move at each voxel. Below, f is a value of the fixed image, m
one of the moving image, and w the product of their weights. The derivative of one window's
correlation is linear in the values:

    by m, it is  a f - b m - c;     by f, it is  a m - d f - e.

A voxel lies in many windows, so its coefficients are the Gaussian-weighted sums of theirs.

Kernels count *lines*, which are the voxels along z at one x and y. They visit only a *span* of each
line, given as its start and stop.
"""

import numpy as np

from ...geometry.arrays import Array, Float3, Float4, Index2
from ...geometry.jit import Kernel
from .smoothing import blur, find_spans

# The channels of an image.
_VALUE, _WEIGHT = range(2)
# The channels of a working array. It first holds w, w f, w m, w f f, w m m and w f m, or their sums
# over windows. Later it holds the coefficients a to e, and one channel is unused.
_N_TERMS = 6
_W, _WF, _WM, _WFF, _WMM, _WFM = range(_N_TERMS)
_A, _B, _C, _D, _E, _UNUSED = range(_N_TERMS)


class LocalCorrelation:
    """The local correlation of two images on one grid, with the arrays that computing it needs."""

    def __init__(self, region: Array, window_sd: float, noise: float) -> None:
        """Prepare to look at the ``region``, a mask (X, Y, Z) that reaches into the background.

        ``window_sd`` is in voxels. Variation that is smaller than ``noise`` counts for little.
        """
        self._spans = find_spans(region)
        self._window_sd = window_sd
        self._noise_variance = noise**2
        self._by_voxel, self._by_window = np.zeros((2, *region.shape, _N_TERMS), np.float32)

    def compute_force(self, fixed: Float4, moving: Float4, max_move: float, out: Float4) -> None:
        """Fill ``out`` (X, Y, Z, 3) with the gradient, cut to a length of ``max_move`` voxels.

        Each image has two channels: its values, and how much each counts, from 0 to 1.
        """
        shape = self._by_voxel.shape[:3]
        if not fixed.shape[:3] == moving.shape[:3] == out.shape[:3] == shape:
            raise ValueError("The images must be on one lattice.")
        spans = self._spans
        n_lines = len(spans)

        _multiply_images.over(
            n_lines, spans, _as_lines(fixed), _as_lines(moving), _as_lines(self._by_voxel)
        )
        blur(self._by_voxel, self._window_sd, out=self._by_window, spans=spans)

        _sums_to_coefficients.over(n_lines, spans, self._noise_variance, _as_lines(self._by_window))
        blur(self._by_window, self._window_sd, out=self._by_voxel, spans=spans)

        _compute_gradient.over(n_lines, spans, fixed, moving, self._by_voxel, max_move, out)


def _as_lines(image: Float4) -> Float3:
    """Return a view of an image (X, Y, Z, n_channels) in shape (n_lines, Z, n_channels)."""
    size_x, size_y, size_z = image.shape[:3]
    return image.reshape(size_x * size_y, size_z, -1)


@Kernel
def _multiply_images(
    start: int, stop: int, spans: Index2, fixed: Float3, moving: Float3, out: Float3
) -> None:
    """Fill ``out`` (n_lines, Z, 6) with the weighted products of the two images' values."""
    if not (fixed.shape[2] == moving.shape[2] == 2 and out.shape[2] == _N_TERMS):
        raise ValueError("An image must have values and weights.")
    for line in range(start, stop):
        for k in range(spans[line, 0], spans[line, 1]):
            f = fixed[line, k, _VALUE]
            m = moving[line, k, _VALUE]
            w = fixed[line, k, _WEIGHT] * moving[line, k, _WEIGHT]
            out[line, k, _W] = w
            out[line, k, _WF] = w * f
            out[line, k, _WM] = w * m
            out[line, k, _WFF] = w * f * f
            out[line, k, _WMM] = w * m * m
            out[line, k, _WFM] = w * f * m


@Kernel
def _sums_to_coefficients(
    start: int, stop: int, spans: Index2, noise_variance: float, terms: Float3
) -> None:
    """Replace each window's sums in ``terms`` (n_lines, Z, 6) by its coefficients a to e."""
    if terms.shape[2] != _N_TERMS:
        raise ValueError("A window must have all its sums.")
    zero = np.float32(0)
    one = np.float32(1)
    for line in range(start, stop):
        for k in range(spans[line, 0], spans[line, 1]):
            inverse_weight = one / (terms[line, k, _W] + np.float32(1e-20))
            mean_f = terms[line, k, _WF] * inverse_weight
            mean_m = terms[line, k, _WM] * inverse_weight
            variance_f = max(terms[line, k, _WFF] * inverse_weight - mean_f * mean_f, zero)
            precision_f = one / (variance_f + noise_variance)
            variance_m = max(terms[line, k, _WMM] * inverse_weight - mean_m * mean_m, zero)
            precision_m = one / (variance_m + noise_variance)
            covariance = terms[line, k, _WFM] * inverse_weight - mean_f * mean_m

            a = np.sqrt(precision_f * precision_m)
            b = a * covariance * precision_m
            d = a * covariance * precision_f
            terms[line, k, _A] = a
            terms[line, k, _B] = b
            terms[line, k, _C] = a * mean_f - b * mean_m
            terms[line, k, _D] = d
            terms[line, k, _E] = a * mean_m - d * mean_f
            terms[line, k, _UNUSED] = zero


@Kernel
def _compute_gradient(
    start: int,
    stop: int,
    spans: Index2,
    fixed: Float4,
    moving: Float4,
    terms: Float4,
    max_move: float,
    out: Float4,
) -> None:
    """Fill ``out`` with the gradient by a move, from each voxel's coefficients in ``terms``.

    By the chain rule, it is the derivative by m times the moving image's slope, less the derivative
    by f times the fixed image's. It is 0 outside the spans, and at the grid's edge.
    """
    size_x, size_y, size_z, n_axes = out.shape
    one = np.uint64(1)
    if not (fixed.shape[3] == moving.shape[3] == 2 and terms.shape[3] == _N_TERMS and n_axes == 3):
        raise ValueError("An image must have values and weights.")

    for line in range(start, stop):
        i, j = line // size_y, line % size_y
        out[i, j] = 0
        if not (0 < i < size_x - 1 and 0 < j < size_y - 1):
            continue

        first_k = max(one, spans[line, 0])
        stop_k = min(np.uint64(size_z - 1), spans[line, 1])
        for k in range(first_k, stop_k):
            f = fixed[i, j, k, _VALUE]
            m = moving[i, j, k, _VALUE]
            # One half is for the central differences, and one because each image goes half way.
            weight = np.float32(0.25) * fixed[i, j, k, _WEIGHT] * moving[i, j, k, _WEIGHT]
            by_m = weight * (terms[i, j, k, _A] * f - terms[i, j, k, _B] * m - terms[i, j, k, _C])
            by_f = weight * (terms[i, j, k, _A] * m - terms[i, j, k, _D] * f - terms[i, j, k, _E])

            x = by_m * (moving[i + 1, j, k, _VALUE] - moving[i - 1, j, k, _VALUE])
            y = by_m * (moving[i, j + 1, k, _VALUE] - moving[i, j - 1, k, _VALUE])
            z = by_m * (moving[i, j, k + one, _VALUE] - moving[i, j, k - one, _VALUE])
            x -= by_f * (fixed[i + 1, j, k, _VALUE] - fixed[i - 1, j, k, _VALUE])
            y -= by_f * (fixed[i, j + 1, k, _VALUE] - fixed[i, j - 1, k, _VALUE])
            z -= by_f * (fixed[i, j, k + one, _VALUE] - fixed[i, j, k - one, _VALUE])

            length = np.sqrt(x * x + y * y + z * z)
            scale = max_move / max(length, max_move)
            out[i, j, k, 0] = x * scale
            out[i, j, k, 1] = y * scale
            out[i, j, k, 2] = z * scale
