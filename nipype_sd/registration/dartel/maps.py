"""What DARTEL aligns: the shape index and sulcal depth of a surface smoothed to some width."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...geometry.arrays import Array, as_float, unit
from ...geometry.icosphere import icosphere, level_of
from ...geometry.sphere import RADIUS
from ...geometry.tangent import gradient
from ..features import Features, posed, valid

SHAPE_INDEX = "position"
"""The feature that the shape index is made from, and named after."""

_BLUR_SD = 0.61  # of one pass, in grid spacings


def shape_index(surface: Array) -> Array:
    """Of a surface (V, 3) on a grid: -1 on a cap, -1/2 on a ridge, 0 on a saddle, 1 in a pit."""
    grid = icosphere(level_of(surface))
    a, b = gradient(grid, surface)
    turn_a, turn_b = gradient(grid, unit(np.cross(a, b)))

    def dot(first: Array, second: Array) -> Array:
        return np.einsum("vx,vx->v", first, second).astype(float)

    aa, ab, bb = dot(a, a), dot(a, b), dot(b, b)
    bend_a, bend_b, twist = dot(turn_a, a), dot(turn_b, b), (dot(turn_a, b) + dot(turn_b, a)) / 2
    mean = (aa * bend_b + bb * bend_a) / 2 - ab * twist
    product = (bend_a * bend_b - twist**2) * (aa * bb - ab**2)
    return as_float(-2 / np.pi * np.arctan2(mean, np.sqrt(np.maximum(mean**2 - product, 0))))


def smoothed_maps(
    features: Features, names: Iterable[str], widths: Sequence[float]
) -> Iterator[Array]:
    """For each of rising ``widths``, in mm: the named maps, then their validity, as columns."""
    grid, keep = icosphere(level_of(features["sulc"])), valid(features)
    features = posed(features) if SHAPE_INDEX in (names := list(names)) else features
    parts = [features[name].reshape(len(keep), -1) for name in names]
    # Masked values take no part in the smoothing.
    sums, done = np.column_stack([*parts, np.ones_like(keep)]) * keep[:, None], 0
    for width in widths:
        passes = round((width / RADIUS / grid.spacing / _BLUR_SD) ** 2)
        sums, done = grid.blur(sums, passes - done), passes
        means = sums[:, :-1] / np.maximum(sums[:, -1:], 1e-6)
        columns = np.split(means, np.cumsum([part.shape[1] for part in parts[:-1]], dtype=int), 1)
        maps = [
            shape_index(values) if name == SHAPE_INDEX else values
            for name, values in zip(names, columns, strict=True)
        ]
        # Derivatives reach further than values, so a gap is widened.
        yield np.column_stack([*maps, grid.blur(keep, 3) > 0.9999])
