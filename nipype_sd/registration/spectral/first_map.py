"""The first map: one spectral embedding bent onto the other, with depth as a further coordinate.

Each moving patch has a place in the fixed surface's embedding: a linear map of its own spectral
coordinates, plus a smooth offset. In turn, each place moves to the closest point of the fixed
embedding as extended by the maps, and the offsets are smoothed over the moving graph.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...geometry.arrays import Array
from .pose import carried_normals, fit, with_ones
from .shape import ShapeLevel

_CALIBRATE_EVERY = 4
_DAMPING = 3.0
_LEAST_NOISE = 0.003  # of a map's own variance
_PASS_SD = 0.62  # of one smoothing pass, in spacings


@dataclass(frozen=True, eq=False)
class _Tangents:
    """About each fixed patch, coordinates in which its neighbours lie one unit away.

    Attributes
    ----------
    into : (N, K, 2)
        From an offset in spectral coordinates to those.
    modes, maps : (N, 2, K) and (N, 2, C)
        Slopes along them.
    """

    into: Array
    modes: Array
    maps: Array

    @classmethod
    def of(cls, level: ShapeLevel, maps: Array) -> "_Tangents":
        links = level.graph.weights
        counts = np.diff(links.indptr)
        slots = np.arange(min(counts.max(), 12))
        real = slots < counts[:, None]
        ring = links.indices[
            np.minimum(links.indptr[:-1, None] + slots, links.indptr[1:, None] - 1)
        ]
        offsets, changes = ((m[ring] - m[:, None]) * real[..., None] for m in (level.modes, maps))
        spread = offsets.transpose(0, 2, 1) @ offsets
        axes = offsets[:, :2].transpose(0, 2, 1) + 1e-3 * offsets.std() * np.eye(spread.shape[1], 2)
        for _ in range(3):  # towards the two main directions
            axes = spread @ axes
            axes = axes @ _inverse_root(axes.transpose(0, 2, 1) @ axes)
        flat = offsets @ axes
        scale = _inverse_root(
            flat.transpose(0, 2, 1) @ flat * (2 / real.sum(axis=1))[:, None, None]
        )
        solver = (flat @ scale).transpose(0, 2, 1) * (2 / real.sum(axis=1))[:, None, None]
        return cls(axes @ scale, solver @ offsets, solver @ changes)


def _inverse_root(matrices: Array) -> Array:
    """The inverse transposed Cholesky factor of 2-by-2 matrices, which may be singular."""
    aa, ab, bb = matrices[:, 0, 0] + 1e-30, matrices[:, 0, 1], matrices[:, 1, 1]
    rest = np.sqrt(np.maximum(bb - ab**2 / aa, 1e-12 * (aa + bb)))
    return np.stack([1 / np.sqrt(aa), -ab / aa / rest, 0 * aa, 1 / rest], axis=1).reshape(-1, 2, 2)


def _smoothed(averaging: Any, values: Array, passes: int) -> Array:
    for _ in range(passes):
        values = averaging @ values
    return values


def _calibrated(moving: ShapeLevel, seen: Mapping[str, Array], weights: Array) -> Array:
    """The moving maps as columns, with the difference in pose and proportions taken out."""
    maps, source = dict(moving.maps), with_ones(moving.maps["position"])
    if "position" in seen:
        affine = fit(source, seen["position"], weights)
        maps |= {"position": source @ affine, "normal": carried_normals(maps["normal"], affine)}
    return np.hstack([maps[name] for name in seen])


def align(
    moving: ShapeLevel,
    fixed: ShapeLevel,
    places: Array,
    importance: Mapping[str, float],
    width: float,
    iterations: int,
) -> Array:
    """Better places (N, K). ``width`` is the SD of the offsets' smoothing, in mm."""
    columns = [fixed.maps[name].shape[1] for name in importance]
    maps = np.hstack([fixed.maps[name] for name in importance])
    shares = np.repeat(np.divide(list(importance.values()), columns), columns)
    tangents, tree, own = _Tangents.of(fixed, maps), KDTree(fixed.modes), with_ones(moving.modes)
    covered = fixed.averaging @ (1 - fixed.valid) == 0
    passes = max(1, round((width / moving.spacing / _PASS_SD) ** 2))
    for iteration in range(iterations):
        near = tree.query(places, eps=0.2)[1]
        local = (places - fixed.modes[near])[:, None] @ tangents.into[near]
        local /= np.maximum(1, np.linalg.norm(local, axis=2, keepdims=True))
        slopes = tangents.maps[near]
        seen, counts = maps[near] + (local @ slopes)[:, 0], moving.valid * covered[near]
        if iteration % _CALIBRATE_EVERY == 0:
            mass = moving.graph.mass * counts + 1e-12
            named = dict(
                zip(importance, np.split(seen, np.cumsum(columns[:-1], dtype=int), 1), strict=True)
            )
            subject = _calibrated(moving, named, mass)
            noise = mass @ (subject - seen) ** 2 / mass.sum() + _LEAST_NOISE * maps.var(axis=0)
            precision = shares / shares.sum() / (noise + 1e-9)
        residual, weighted = (subject - seen) * counts[:, None], slopes * precision
        curvature = weighted @ slopes.transpose(0, 2, 1)
        curvature += (_DAMPING + residual**2 @ precision)[:, None, None] / 16 * np.eye(2)
        root = _inverse_root(curvature)
        local += (
            (weighted @ residual[..., None]).transpose(0, 2, 1) @ root @ root.transpose(0, 2, 1)
        )
        places = fixed.modes[near] + (local @ tangents.modes[near])[:, 0]
        linear = own @ fit(own, places, moving.graph.mass)
        places = linear + _smoothed(moving.averaging, places - linear, passes)
    return places


def refined(
    places: Array, coarse: ShapeLevel, modes: Array, averaging: Any, parent: Array
) -> Array:
    """Places for finer nodes, given their modes, their smoothing pass, and the patch of each."""
    own = with_ones(coarse.modes)
    linear = fit(own, places, coarse.graph.mass)
    passes = 1 + round(len(parent) / len(own))
    return with_ones(modes) @ linear + _smoothed(averaging, (places - own @ linear)[parent], passes)
