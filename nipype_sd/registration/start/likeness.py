"""How alike two hemispheres are under a correspondence, inside both masks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...geometry.icosphere import Grid, at_level, icosphere, level_of
from ..features import MASK, SHAPE, Features, centre, centred, valid
from ..rotation import nearest_rotation

LEVEL = 4
_LEAST_MISFIT = 0.02  # a perfect match of one map must not outweigh all the others
_OUTLINE = 0.3  # how much the whole surface counts where nearly all of it is masked
_ENOUGH_OVERLAP = 0.5  # of the smaller mask; a match over less counts in proportion


@dataclass(frozen=True, eq=False)
class MaskedMaps:
    """One side's features in use, on a coarse grid.

    Attributes
    ----------
    values : (V, C + 1)
        The flat maps, then any position and normal, each a mean of unmasked values. Last is the
        share of the vertex that is unmasked.
    shares : (flat maps + 2,)
        How much each flat map counts, then position and normal.
    outline : (V, 3)
        With position in use, the whole white surface, masked or not.
    """

    values: Float2
    shares: Array
    outline: Array | None

    @classmethod
    def of(cls, features: Features, importance: Mapping[str, float]) -> "MaskedMaps":
        flat = [name for name in importance if name not in SHAPE]
        shaped = SHAPE if len(flat) < len(importance) else ()
        shares = [importance[n] / features[n][0].size for n in flat for _ in features[n][0].flat]
        shares += [importance.get(name, 0) for name in SHAPE]
        keep, parts = valid(features), [features[name] for name in (*flat, *shaped)]
        if MASK in features:
            parts = [(part.T * keep).T for part in parts]
        sums = np.column_stack([at_level(as_float(part), LEVEL) for part in (*parts, keep)])
        if shaped:  # sums of squares about a far origin would drown in rounding
            position = sums[:, len(shares) - 2 :][:, :3]
            position -= sums[:, -1:] * centre(position) / sums[:, -1].mean()
        outline = centred(at_level(features["position"], LEVEL)) if shaped else None
        return cls(_means(sums), np.divide(shares, sum(shares)), outline)

    @property
    def grid(self) -> Grid:
        return icosphere(level_of(self.values))

    @property
    def flat(self) -> Array:
        return self.values[:, : len(self.shares) - 2]

    @property
    def kept(self) -> Array:
        return self.values[:, -1]

    @property
    def shaped(self) -> bool:
        return bool(self.shares[-2:].any())

    @cached_property
    def coarser(self) -> "MaskedMaps":
        sums = np.column_stack([self.values[:, :-1] * self.values[:, -1:], self.kept])
        outline = None if self.outline is None else self.grid.coarsen(self.outline)
        return MaskedMaps(_means(self.grid.coarsen(sums)), self.shares, outline)

    def at(self, points: Array) -> Array:
        """The values (K, N, C + 1) at unit points (K, N, 3)."""
        found = self.grid.sphere.locate(points.reshape(-1, 3)).interpolate(self.values)
        return found.reshape(*points.shape[:2], -1)


def _means(sums: Array) -> Float2:
    sums[:, :-1] /= np.maximum(sums[:, -1:], 1e-6)
    return as_float(sums)


def correlations(own: MaskedMaps, target: MaskedMaps, points: Array) -> tuple[Array, Array]:
    """For K maps of the own grid into the target (K, V, 3), each share's correlation; and overlap.

    Positions and normals are compared after the turn of the head that fits them best.
    """
    seen, flat = target.at(points), own.flat.shape[1]
    weights = (own.kept * seen[..., -1] ** 4)[..., None]  # steep, to shun the blend at a mask's rim
    total = weights.sum(axis=1, keepdims=True) + 1e-9
    share = np.swapaxes(weights / total, 1, 2)
    ours, theirs = (values - share @ values for values in (own.values[:, :-1], seen[..., :-1]))
    products = (share * np.swapaxes(theirs, 1, 2)) @ ours
    squares = [(share @ (values * values))[:, 0] + 1e-12 for values in (ours, theirs)]
    found = np.zeros((len(points), flat + 2))
    found[:, :flat] = (np.diagonal(products, 0, 1, 2) / np.sqrt(squares[0] * squares[1]))[:, :flat]
    if own.shaped:
        position, normal = (
            products[:, k, k]
            / np.sqrt(squares[0][:, k].sum(axis=1) * squares[1][:, k].sum(axis=1))[:, None, None]
            for k in (slice(flat, flat + 3), slice(flat + 3, flat + 6))
        )
        turn = nearest_rotation(position + normal)
        found[:, flat:] = np.column_stack([(m * turn).sum(axis=(1, 2)) for m in (position, normal)])
    smaller = min((own.kept**5).sum(), (target.kept**5).sum())
    return found, total[:, 0, 0] / max(smaller, 1e-9)


def likeness(own: MaskedMaps, target: MaskedMaps, points: Array) -> Array:
    """One score (K,) for each such map: minus the mean log misfit, which the warps raise too."""
    found, overlap = correlations(own, target, points)
    scores = -np.log(1 + _LEAST_MISFIT - found.clip(-1, 1)) @ own.shares
    scores = np.where(scores > 0, scores * trust(overlap), scores)
    if (hidden := 1 - min(own.kept.mean(), target.kept.mean())) > 0.01 and own.shaped:
        # A small patch looks like many others, but only one of them lies in that part of a brain.
        share = _OUTLINE * hidden
        scores = (1 - share) * scores + share * _outline_likeness(own, target, points)
    return scores


def _outline_likeness(own: MaskedMaps, target: MaskedMaps, points: Array) -> Array:
    assert own.outline is not None and target.outline is not None
    seen = target.grid.sphere.locate(points.reshape(-1, 3)).interpolate(target.outline)
    seen = seen.reshape(points.shape)
    seen -= seen.mean(axis=1, keepdims=True)
    products = seen.swapaxes(1, 2) @ own.outline
    sizes = np.linalg.norm(seen, axis=(1, 2)) * np.linalg.norm(own.outline) + 1e-12
    fit = (products * nearest_rotation(products)).sum(axis=(1, 2)) / sizes
    return -np.log(1 + _LEAST_MISFIT - fit.clip(-1, 1))


def trust(overlap: Array) -> Array:
    return np.minimum(overlap / _ENOUGH_OVERLAP, 1)
