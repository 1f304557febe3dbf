"""Fibre bundles and other point sets: their distances, and the moves that would shorten those."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...geometry.arrays import Array
from .smoothing import blur

_CURRENT_SD = 1.2  # cells
_KERNEL_VARIANCE = 2 * (_CURRENT_SD**2 + 1 / 6)  # of sharing out and blurring, on both sides
_MOST_CELLS = 2e6


@dataclass(frozen=True, eq=False)
class Bundle:
    """Points (N, 3) in mm. With ``lengths``, they are lines of so many points each."""

    points: Array
    lengths: Array | None = None

    def __post_init__(self) -> None:
        if self.points.ndim != 2 or self.points.shape[1] != 3 or not len(self.points):
            raise ValueError("it has no points")
        if not (np.abs(self.points) < 1e4).all():
            raise ValueError("it has points that are not finite, or are over 10 m away")
        if self.lengths is not None and self.lengths.sum() != len(self.points):
            raise ValueError("its lines' lengths do not add up to its points")

    @cached_property
    def segments(self) -> Array:
        """The first point of each piece of line. Without lines, there is none."""
        if self.lengths is None:
            return np.empty(0, int)
        return np.delete(np.arange(len(self.points)), np.cumsum(self.lengths) - 1)

    def thinned(self, cell: float) -> Array:
        """About one point in each cube of that side that the bundle passes through."""
        points = self.resampled(cell).points
        cubes = ((points - points.min(axis=0)) / cell).astype(np.int64)
        return points[np.unique(cubes @ [1 << 40, 1 << 20, 1], return_index=True)[1]]

    def resampled(self, step: float) -> "Bundle":
        """With each line's points evenly spaced, at most ``step`` apart."""
        if self.lengths is None or not len(self.segments):
            return self
        along = np.r_[
            0, np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1) + 1e-6, dtype=float)
        ]
        ends = np.cumsum(self.lengths)
        first, last = along[ends - self.lengths], along[ends - 1]
        counts = 2 + ((last - first) / step).astype(int)
        line = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(len(line)) - (np.cumsum(counts) - counts)[line]) / (counts[line] - 1)
        wanted = first[line] + shares * (last - first)[line]
        return Bundle(np.column_stack([np.interp(wanted, along, x) for x in self.points.T]), counts)

    def oriented(self, like: "Bundle") -> "Bundle":
        """With each line running as the other bundle's longest does, as currents need."""
        if self.lengths is None or like.lengths is None:
            return self
        shares, longest = np.linspace(0, 1, 8), like.lengths.argmax()
        first = np.cumsum(self.lengths) - self.lengths
        model = like.points[
            like.lengths[:longest].sum() + (shares * (like.lengths[longest] - 1)).astype(int)
        ]
        own = self.points[first[:, None] + (shares * (self.lengths[:, None] - 1)).astype(int)]
        reverse = (
            np.einsum(
                "lpx,px->l",
                np.diff(own, axis=1),
                np.diff(model, axis=0) - np.diff(model[::-1], axis=0),
            )
            < 0
        )
        line, order = np.repeat(np.arange(len(first)), self.lengths), np.arange(len(self.points))
        order = np.where(reverse[line], (2 * first + self.lengths - 1)[line] - order, order)
        return replace(self, points=self.points[order])


def closest_pairs(fixed: Array, moving: Array) -> tuple[Array, Array]:
    """Each point of either set with its closest in the other: their fixed and moving rows."""
    there, back = (
        KDTree(a, balanced_tree=False).query(b)[1] for a, b in ((moving, fixed), (fixed, moving))
    )
    return np.r_[np.arange(len(fixed)), back], np.r_[there, np.arange(len(moving))]


def closest_distance(first: Bundle, second: Bundle) -> float:
    """The mean distance in mm from a point of one bundle to the other's lines, both ways."""
    step = float(np.clip(np.ptp(first.points, axis=0).max() / 200, 0.01, 0.25))
    means = [
        KDTree(a.resampled(step).points).query(b.points)[0].mean()
        for a, b in ((first, second), (second, first))
    ]
    return float(np.mean(means))


def _atoms(bundle: Bundle, lines: bool) -> tuple[Array, Array]:
    """Places, and what stands at each: a piece of the mean line, or a share of the points."""
    if not lines or bundle.lengths is None:
        return bundle.points, np.full((len(bundle.points), 1), 1 / len(bundle.points))
    starts, ends = bundle.points[bundle.segments], bundle.points[bundle.segments + 1]
    return (starts + ends) / 2, (ends - starts) / len(bundle.lengths)


def _currents(first: Bundle, second: Bundle, cell: float) -> tuple[Any, Any, Array, float]:
    """Both as smooth fields on one small lattice, their atoms, and its corner and cell size."""
    lines = bool(len(first.segments) and len(second.segments))
    atoms = [_atoms(bundle, lines) for bundle in (first, second)]
    both = np.concatenate([first.points, second.points])
    cell = max(cell, float(np.prod(np.ptp(both, axis=0)) / _MOST_CELLS) ** (1 / 3))
    low, shape = both.min(axis=0) - 4 * cell, (np.ptp(both, axis=0) / cell).astype(int) + 10
    fields = []
    for places, weights in atoms:
        cells, shares = np.divmod((places - low) / cell, 1)
        field = np.zeros((shape.prod(), weights.shape[1]))
        for corner in product((0, 1), repeat=3):
            index = np.ravel_multi_index(tuple((cells + corner).astype(int).T), tuple(shape))
            share = np.where(corner, shares, 1 - shares).prod(axis=1)
            np.add.at(field, index, share[:, None] * weights)
        fields.append(blur(field.reshape(*shape, -1), _CURRENT_SD))
    return fields, atoms, low, cell


def currents_distance(first: Bundle, second: Bundle, width: float) -> float:
    """The distance of two currents under a Gaussian kernel of SD ``width``, over their sizes.

    It needs no correspondence of points, and is 0 for equal bundles and 1 for distant ones.
    Sets without lines are compared as measures.
    """
    cell = width / np.sqrt(_KERNEL_VARIANCE)
    first, second = (each.oriented(first).resampled(cell / 2) for each in (first, second))
    a, b = _currents(first, second, cell)[0]
    return float(np.sqrt(np.vdot(a - b, a - b) / max(np.vdot(a, a) + np.vdot(b, b), 1e-30)))
