"""The affine start: a 4-by-4 matrix from fixed to moving scanner coordinates."""

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array, Float4, as_float
from ..rotation import about, nearest_rotation
from .bundles import Bundle, closest_pairs
from .grid import VoxelGrid
from .images import Volume
from .intensities import locally_normalised
from .interpolation import sample
from .lattice import apply, inside

_TILT = np.radians(35)
_MOST_POINTS = 20_000
_ITERATIONS = 20
_WINDOW = 2  # SD in voxels, over which the images are normalised
LEAST_AGREEMENT = 0.3


def _moments(image: Volume) -> tuple[Array, float]:
    """The foreground's centre, and its RMS radius."""
    points = image.tissue(_MOST_POINTS)[1].astype(float)
    radius = float(np.sqrt(points.var(axis=0).sum()))
    return points.mean(axis=0), max(radius, image.space.spacing.min())


class _Scale:
    """Two images on coarse lattices of one ``spacing``. The fixed one's lies along RAS."""

    def __init__(self, moving: Volume, fixed: Volume, spacing: float) -> None:
        self._spacing = spacing
        self._space, lattice = (
            VoxelGrid.around(image.space.corners, np.eye(3), spacing, 0)
            for image in (moving, fixed)
        )
        (source, reach), (self._target, self._known) = moving.on(self._space), fixed.on(lattice)
        self._source, self._points = np.stack([source[..., 0], reach], axis=3), lattice.points()

    def _seen(self, matrix: Array) -> tuple[Float4, Array]:
        """The moving image on the fixed one's lattice, and how far each voxel counts in both."""
        indices = self._space.indices(apply(matrix, self._points))
        seen = sample(self._source, indices)
        counts = inside(self._source.shape, indices) * seen[:, 1] * self._known.ravel()
        return seen[:, 0].reshape(self._target.shape), counts.reshape(self._known.shape)

    def refined(self, start: Array) -> tuple[float, Array]:
        """The least cost, and its matrix, that Gauss-Newton reaches on the normalised images."""
        matrix, best, every = start, (np.inf, start), len(self._points) // _MOST_POINTS | 1
        points, tissue = self._points[::every], self._target[..., 0] > 0.1
        centre, spread = points.mean(axis=0), points.std(axis=0).mean()
        levers = as_float(np.column_stack([(points - centre) / spread, np.ones(len(points))]))
        for _ in range(_ITERATIONS):
            seen, counts = self._seen(matrix)
            if np.vdot(counts, tissue) < 0.3 * np.vdot(self._known, tissue):
                break
            pair = locally_normalised(np.concatenate([self._target, seen], 3), counts, _WINDOW)
            slopes = np.gradient((pair[..., 0] + pair[..., 1]) / 2, self._spacing)
            (wanted, found), weights = pair.reshape(-1, 2)[::every].T, counts.ravel()[::every]
            residual = (wanted - found) * weights
            cost = residual @ residual / max((wanted**2 + found**2) @ weights**2, 1e-9)
            if cost < best[0] and np.linalg.det(matrix) > 0:
                best = cost, matrix
            slopes = np.column_stack([slope.ravel()[::every] * weights for slope in slopes])
            system = (slopes[:, :, None] * levers[:, None]).reshape(-1, 12)
            normal = system.T @ system
            damped = normal + (1e-3 * np.trace(normal) / 12 + 1e-12) * np.eye(12)
            step = np.linalg.solve(damped, system.T @ residual).reshape(3, 4)
            linear = step[:, :3] / spread
            matrix = matrix @ _matrix(np.eye(3) + linear, step[:, 3] - linear @ centre)
            if np.abs(step).max() < 0.01 * self._spacing:
                break
        return best

    def agreement(self, matrix: Array) -> float:
        """How alike the two are within their outlines: 1 if equal, and about 0 if unrelated.

        The outlines are left out because one brain's fits another's in almost any pose.
        """
        seen, counts = self._seen(matrix)
        pair = np.concatenate([self._target, seen], axis=3)
        both = (pair.min(axis=3) > 0.25) & (counts > 0.5)
        within = ndimage.binary_erosion(both)
        within = within if within.sum() > 0.2 * both.sum() else both  # as in a thin slab
        a, b = locally_normalised(pair, within, _WINDOW)[within].T
        return float(1 - (a - b) @ (a - b) / (a @ a + b @ b + 0.02 * len(a))) if len(a) else 0


def _matrix(linear: Array, shift: Array) -> Array:
    return np.vstack([np.column_stack([linear, shift]), [0, 0, 0, 1]])


def _quarter_turns() -> list[Array]:
    turns = (
        np.eye(3)[list(a)] * s for a in permutations(range(3)) for s in product((1, -1), repeat=3)
    )
    return [turn for turn in turns if np.linalg.det(turn) > 0]


def from_images(moving: Volume, fixed: Volume) -> tuple[Array, float]:
    """From scalar images whose brightest tissue is 1: the matrix, and how well they then agree.

    It tries the poses near that of the headers, and only if those fail, all others.
    """
    (there, own_size), (here, size) = _moments(moving), _moments(fixed)
    if own_size < size:  # all of the smaller can lie on the other, so the cost is taken over it
        matrix, agreement = from_images(fixed, moving)
        return np.linalg.inv(matrix), agreement
    ratio = min(own_size / size, 2)
    coarse, fine = (_Scale(moving, fixed, size / parts) for parts in (8, 16))

    def best_of(starts: list[Array], kept: int) -> tuple[Array, float]:
        # Starts that end at about one cost have ended at one place.
        rough = {round(cost, 2): matrix for cost, matrix in map(coarse.refined, starts)}
        found = (fine.refined(rough[cost])[1] for cost in sorted(rough)[:kept])
        return max(((matrix, fine.agreement(matrix)) for matrix in found), key=lambda fit: fit[1])

    def posed(linear: Array, shift: Array | float = 0) -> Array:
        return _matrix(linear, there + shift - linear @ here)

    axes = np.zeros(3), *np.eye(3), *-np.eye(3)
    near = [np.eye(4), *(posed(about(_TILT * axis) * ratio) for axis in axes)]
    # The smaller may be a part of the other: a slab, or a head's brain.
    if ratio > 1.1 or fixed.exclude is not None or moving.exclude is not None:
        near += [posed(np.eye(3), 0.4 * own_size * axis) for axis in axes]
    first = best_of(near, 1 + 2 * (len(near) > 8))
    if first[1] >= LEAST_AGREEMENT:
        return first
    second = best_of([posed(turn * ratio) for turn in _quarter_turns()], 4)
    return second if second[1] >= LEAST_AGREEMENT else first


def from_bundles(pairs: Sequence[tuple[Bundle, Bundle]], cell: float) -> Array:
    """From moving and fixed bundles, by closest points. Where they say nothing, it is rigid."""
    sets = [[bundle.thinned(cell) for bundle in pair] for pair in pairs]
    there, here = np.mean([[points.mean(axis=0) for points in pair] for pair in sets], axis=0)
    matrix = np.eye(4)
    matrix[:3, 3] = there - here
    for _ in range(30):
        rows = [closest_pairs(apply(matrix, fixed), moving) for moving, fixed in sets]
        source = np.concatenate(
            [pair[1][row[0]] for pair, row in zip(sets, rows, strict=True)]
        ).astype(float)
        target = np.concatenate(
            [pair[0][row[1]] for pair, row in zip(sets, rows, strict=True)]
        ).astype(float)
        here, there = source.mean(axis=0), target.mean(axis=0)
        spread, cross = (source - here).T @ (source - here), (target - there).T @ (source - here)
        ridge = 0.03 * np.trace(spread) + 1e-9
        linear = (cross + ridge * nearest_rotation(cross + ridge * np.eye(3))) @ np.linalg.inv(
            spread + ridge * np.eye(3)
        )
        matrix[:3] = np.column_stack([linear, there - linear @ here])
    return matrix
