"""Making intensities comparable."""

from dataclasses import replace

import numpy as np

from ...geometry.arrays import Array, Float4, as_float
from .grid import VoxelGrid
from .images import Volume, _eroded
from .lattice import apply, inside
from .smoothing import blur

QUANTILES = np.linspace(0, 1, 33)[1:-1]
_RIM = 2  # voxels


def _interior(mask: Array) -> Array:
    """Without the rim, which is dark in an image that was interpolated and not in another."""
    for _ in range(_RIM):
        inner = _eroded(mask)
        if np.count_nonzero(inner) < 0.5 * np.count_nonzero(mask):
            break
        mask = inner
    return mask


def _quantiles(image: Volume, within: VoxelGrid | None) -> Array:
    chosen = np.flatnonzero(_interior(image.foreground()))
    chosen = chosen[:: len(chosen) // 200_000 | 1]
    if within is not None:
        points = apply(image.affine, np.column_stack(np.unravel_index(chosen, image.values.shape)))
        shared = inside(within.shape, within.indices(points)) > 0
        chosen = chosen[shared] if shared.sum() > 100 else chosen
    return np.r_[0, np.quantile(image.values.ravel()[chosen], [*QUANTILES, 0.999])]


def matched(image: Volume, like: Volume, *, aligned: bool = False) -> Volume:
    """A cleaned image with its interior's quantiles put on another's, whose 97th becomes 1.

    If the two are ``aligned``, only what both cover counts.
    """
    own, wanted = (
        _quantiles(a, b.space if aligned else None) for a, b in ((image, like), (like, image))
    )
    table = np.interp(np.linspace(0, own[-1], 4096), own, wanted / _quantiles(like, None)[-2])
    bins = image.values * np.float32(4095 / own[-1]) + 0.5
    return replace(image, values=as_float(table)[np.minimum(bins, 4095).astype(np.int16)])


def remapped(values: Array, own: Array, wanted: Array) -> Array:
    """With 0 kept, the levels ``own`` put on ``wanted``, and anything brighter shifted alike."""
    top = max(values.max(), own[-1]) + 1e-6
    levels = np.r_[0, own, top], np.r_[0, wanted, top + wanted[-1] - own[-1]]
    table = as_float(np.interp(np.linspace(0, top, 4096), *levels))
    return table[(values * np.float32(4095 / top) + 0.5).astype(np.int16)]


def locally_normalised(image: Float4, counts: Array, width: float) -> Float4:
    """Less its local mean, over its local SD. Two such differ less the better they correlate.

    ``counts`` (X, Y, Z) weighs the voxels in those.
    """
    weights = as_float(counts[..., None])
    total = blur(weights, width) + np.float32(1e-6)
    mean = blur(weights * image, width) / total
    variance = np.maximum(blur(weights * image * image, width) / total - mean * mean, 0)
    return (image - mean) / np.sqrt(variance + np.float32(0.01) * mean * mean + np.float32(1e-4))
