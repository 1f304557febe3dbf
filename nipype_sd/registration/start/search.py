"""Rotations worth trying: those that match the maps, and those that the shapes suggest."""

import functools

import numpy as np

from ...geometry.arrays import Array, as_float, unit
from ...geometry.icosphere import icosphere
from ...geometry.sphere import Location
from ...geometry.tangent import gradient_weights
from ..features import centred
from ..rotation import about, degrees_apart, fit_rotation, nearest_rotation, rotate
from .likeness import MaskedMaps, trust

_AXES_LEVEL = 3  # 642 axes, 9 degrees apart
_RINGS, _SPINS = 10, 32
_DISTINCT = 12  # degrees
_FEWEST_PEAKS, _MOST_PEAKS = 4, 40
_NEAR_THE_TOP = 0.7  # of the best correlation
_ALIKE_AXES = 0.75  # two of a shape's main axes whose lengths are in this ratio may be mixed


@functools.cache
def _polar_views(level: int) -> tuple[Array, Location, Array]:
    """A frame about each axis, rings of points of equal area about it, and the turns of a ring."""
    grid, fineness = icosphere(_AXES_LEVEL), 2 ** (level - _AXES_LEVEL)
    count = fineness * _RINGS
    frames = np.concatenate([grid.frames, grid.vertices[:, None]], axis=1)
    height = ((np.arange(count) + 0.5) * 2 / count - 1)[:, None]
    spin = np.arange(fineness * _SPINS) * 2 * np.pi / (fineness * _SPINS)
    radius = np.sqrt(1 - height**2)
    rings = np.stack(np.broadcast_arrays(radius * np.cos(spin), radius * np.sin(spin), height), -1)
    points = as_float(rings.reshape(-1, 3)) @ frames
    spins = about(-spin[:, None] * [0, 0, 1])
    return frames.astype(float), icosphere(level).sphere.locate(points.reshape(-1, 3)), spins


def by_maps(own: MaskedMaps, target: MaskedMaps) -> Array:
    """The best distinct rotations (K, 3, 3), of 20,544 or more that cover all orientations."""
    frames, views, spins = _polar_views(own.grid.level)
    size = len(views.face) // len(frames)
    first = Location(views.sphere, views.face[:size], views.weights[:size])
    shifts = (np.arange(len(spins)) - np.arange(len(spins))[:, None]) % len(spins)

    def seen(values: Array) -> Array:
        return views.interpolate(values).reshape(len(frames), -1)

    def spun(values: Array) -> Array:
        return first.interpolate(values).reshape(-1, len(spins))[:, shifts].swapaxes(1, 2)

    def summed(ours: Array, theirs: Array) -> Array:
        return ours @ theirs.reshape(size, -1)

    masked = min(own.kept.min(), target.kept.min()) < 0.999
    if masked:
        a, b = seen(own.kept), spun(target.kept)
        overlap = summed(a, b) + 1e-6
    scores = np.zeros((len(frames), len(spins)))
    for share, ours, theirs in zip(own.shares, own.flat.T, target.flat.T, strict=False):
        if not masked:  # then every rotation sees the same means and variances
            scores += share * summed(seen(_standard(ours)), spun(_standard(theirs))) / size
            continue
        x, xx = seen(ours * own.kept), seen(ours**2 * own.kept)
        y, yy = spun(theirs * target.kept), spun(theirs**2 * target.kept)
        mean_x, mean_y = summed(x, b) / overlap, summed(a, y) / overlap
        spread = (summed(xx, b) / overlap - mean_x**2) * (summed(a, yy) / overlap - mean_y**2)
        scores += share * (summed(x, y) / overlap - mean_x * mean_y) / np.sqrt(spread.clip(1e-6))
    if masked:
        scores *= trust(overlap / overlap.max())
    ranked = np.argpartition(-scores.ravel(), 1000)[:1000]
    ranked = ranked[np.argsort(-scores.ravel()[ranked], kind="stable")]
    axis, spin = np.divmod(ranked, len(spins))
    rotations = frames[0].T @ spins[spin] @ frames[axis]
    peaks = distinct(rotations, _MOST_PEAKS)
    high = scores.ravel()[ranked[peaks]] > _NEAR_THE_TOP * scores.max()
    return rotations[peaks[: max(_FEWEST_PEAKS, high.sum())]]


def _standard(values: Array) -> Array:
    return (values - values.mean()) / max(values.std(), 1e-12)


def distinct(rotations: Array, most: int) -> Array:
    """The positions of the first rotations that are not near an earlier one."""
    left, found = np.arange(len(rotations)), list[int]()
    while len(left) and len(found) < most:
        found.append(left[0])
        left = left[degrees_apart(rotations[left], rotations[left[0]]) > _DISTINCT]
    return np.array(found)


def by_shape(own: Array, target: Array) -> Array:
    """From two white surfaces on the axes' grid: as their heads lie, and with like main axes."""
    grid = icosphere(_AXES_LEVEL).vertices
    own, target = centred(own.astype(float)), centred(target.astype(float))
    (lengths, ours), (_, theirs) = (np.linalg.eigh(p.T @ p) for p in (own, target))
    ours, theirs = (axes * np.linalg.det(axes) for axes in (ours, theirs))
    turns = [np.diag(signs) for signs in ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))]
    for axis, (short, long) in ((2, lengths[:2]), (0, lengths[1:])):
        if short > _ALIKE_AXES**2 * long:
            turns += [about(np.eye(3)[axis] * np.pi / 2) @ turn for turn in turns[:4]]
    heads = np.array([np.eye(3), *(theirs @ np.array(turns) @ ours.T)])
    return fit_rotation(target, grid) @ heads @ fit_rotation(grid, own)


def refined(own: MaskedMaps, target: MaskedMaps, rotations: Array, steps: int) -> Array:
    """The rotations (K, 3, 3) after Gauss-Newton steps on the flat maps' correlation."""
    grid, count = own.grid, own.flat.shape[1]
    if not count:
        return rotations
    differences = (own.flat[grid.ring] - own.flat[:, None]).swapaxes(1, 2)
    gradient = differences @ gradient_weights(grid.level) @ grid.frames
    slopes = np.cross(grid.vertices[:, None], gradient).swapaxes(0, 1)
    inner = own.kept * (own.kept[grid.ring].min(axis=1) > 0)
    used = np.flatnonzero(inner)
    slopes, points, flat = slopes[:, used], grid.vertices[used], own.flat[used].T
    outer = np.einsum("cvx,cvy->cvxy", slopes, slopes).reshape(count, -1, 9)
    rotations, moving = rotations.copy(), np.arange(len(rotations))
    shares = own.shares[:count, None, None] / own.shares[:count].sum()
    for _ in range(steps if len(used) else 0):
        seen = target.at(rotate(points, rotations[moving]))
        weights = inner[used] * seen[..., -1] ** 4
        weights /= weights.sum(axis=1, keepdims=True) + 1e-9

        def mean(values: Array, weights: Array = weights) -> Array:
            return (weights * values).sum(axis=-1, keepdims=True)

        ours, theirs = flat[:, None], np.moveaxis(seen[..., :count], 2, 0)
        ours, theirs = ours - mean(ours), theirs - mean(theirs)
        size = np.sqrt(mean(ours**2)) + 1e-6
        ours, theirs = ours / size, theirs / (np.sqrt(mean(theirs**2)) + 1e-6)
        pull = (shares / size * ((weights * (ours - theirs)) @ slopes)).sum(axis=0)
        # Only the share of the gradient that both maps have pulls, so lengthen the step.
        stiffness = shares / size**2 * mean(ours * theirs).clip(0.5) * (weights @ outer)
        stiffness = stiffness.sum(axis=0).reshape(-1, 3, 3) + 1e-3 * np.eye(3)
        step = np.linalg.solve(stiffness, pull[..., None])[..., 0]
        length = np.linalg.norm(step, axis=1)
        step = unit(step) * np.minimum(length, grid.spacing)[:, None]
        rotations[moving] = rotations[moving] @ about(step)
        if not len(moving := moving[length > 0.01 * grid.spacing]):
            break
    return nearest_rotation(rotations)
