"""The affine start: a 4-by-4 matrix from fixed to moving scanner coordinates."""

from collections.abc import Sequence

import numpy as np

from ...geometry.arrays import Array
from ..rotation import about, nearest_rotation
from .bundles import Bundle, closest_pairs
from .images import Space, Volume, locally_normalised, matched
from .lattice import apply, inside, sample

_TILT = np.radians(35)
_MOST_POINTS = 40_000


def _moments(image: Volume) -> tuple[Array, float]:
    """The foreground's centre, and its RMS radius."""
    chosen = np.flatnonzero(image.foreground())
    indices = np.unravel_index(chosen[:: len(chosen) // _MOST_POINTS | 1], image.values.shape)
    points = apply(image.affine, np.column_stack(indices)).astype(float)
    return points.mean(axis=0), max(
        float(np.sqrt(points.var(axis=0).sum())), image.space.spacing.min()
    )


def _refine(
    moving: Volume, fixed: Volume, starts: Sequence[Array], spacing: float, local: bool
) -> Array:
    """The best matrix that Gauss-Newton reaches on the squared difference, from any start."""
    spaces = [Space.around(v.space.corners, np.eye(3), spacing, 0) for v in (moving, fixed)]
    (source, reach), (target, known) = moving.on(spaces[0]), fixed.on(spaces[1])
    if local:
        source, target = locally_normalised(source, 3), locally_normalised(target, 3)
    chosen = np.flatnonzero(known)[:: 1 + int(known.sum()) // _MOST_POINTS | 1]
    points, wanted = spaces[1].points()[chosen], target.ravel()[chosen]
    slopes = np.gradient(source[..., 0], spacing)
    source = np.stack([source[..., 0], reach, *slopes], axis=3)
    centre = points.mean(axis=0)
    levers = np.column_stack([(points - centre) / points.std(), np.ones(len(points))])
    best, lowest = starts[0], np.inf
    for matrix in starts:
        for _ in range(15):
            indices = spaces[0].indices(apply(matrix, points))
            seen = sample(source, indices)
            counts = inside(source.shape, indices) * (seen[:, 1] > 0.99)
            residual = (wanted - seen[:, 0]) * counts
            cost = residual @ residual / max((wanted**2 + seen[:, 0] ** 2) @ counts, 1e-9)
            if cost < lowest and counts.mean() > 0.05 and np.linalg.det(matrix) > 0:
                best, lowest = matrix, cost
            system = (seen[:, 2:, None] * (levers * counts[:, None])[:, None]).reshape(-1, 12)
            normal = system.T @ system
            damped = normal + (1e-3 * np.trace(normal) / 12 + 1e-12) * np.eye(12)
            step = 1.5 * np.linalg.solve(damped, system.T @ residual).reshape(3, 4)
            linear = step[:, :3] / points.std()
            matrix = matrix + np.vstack(
                [np.column_stack([linear, step[:, 3] - linear @ centre]), [0] * 4]
            )
            if np.abs(step).max() < 0.01 * spacing:
                break
    return best


def from_images(moving: Volume, fixed: Volume, local: bool) -> Array:
    """From scalar images of matched intensity. The heads may differ by some 60 degrees in pose."""
    (there, own_size), (here, size) = _moments(moving), _moments(fixed)
    starts = [np.eye(4)]
    for axis in (np.zeros(3), *np.eye(3), *-np.eye(3)):
        linear = about(_TILT * axis) * np.clip(own_size / size, 0.5, 2)
        starts.append(np.vstack([np.column_stack([linear, there - linear @ here]), [0, 0, 0, 1]]))
    matrix = _refine(moving, fixed, starts, size / 8, local)
    if local or abs(np.log(own_size / size)) < 0.05:
        return _refine(moving, fixed, [matrix], size / 16, local)
    # One may be a slab, whose histogram was matched to the wrong part of the other's.
    placed = Volume(moving.values, np.linalg.solve(matrix, moving.affine))
    moving = Volume(matched(placed, fixed, aligned=True).values, moving.affine)
    return _refine(moving, fixed, [matrix, np.eye(4)], size / 16, local)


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
