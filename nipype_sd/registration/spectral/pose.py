"""Resolving the signs, order and mixing of two surfaces' separate modes."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations, product

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ...geometry.arrays import Array, unit
from ..features import SHAPE
from .shape import EDGE, MODES, ShapeLevel

_TRIED, _SAMPLE, _POLISHED = 300, 150, 5
_GUIDE = "guide"  # the flat maps in use, as one
_MASKED = 0.1


def with_ones(points: Array) -> Array:
    return np.column_stack([points, np.ones(len(points))])


def fit(source: Array, target: Array, weights: Array) -> Array:
    """The matrix that takes rows of ``source`` closest to those of ``target``, if need be flat."""
    counted = source * weights[:, None]
    return np.linalg.pinv(counted.T @ source, 1e-9) @ (counted.T @ target)


def carried_normals(normals: Array, affine: Array) -> Array:
    """Normals (N, 3) under affine maps (..., 4, 3). A mirror turns them inward."""
    cofactors = np.cross(affine[..., [1, 2, 0], :], affine[..., [2, 0, 1], :])
    return unit(normals @ cofactors) * np.linalg.norm(normals, axis=1, keepdims=True)


@functools.cache
def _turns() -> Array:
    """Every reordering and change of sign of three modes, and mixtures, for when two are alike."""
    plain = [
        np.eye(3)[list(order)] * signs
        for order, signs in product(permutations(range(3)), product((1, -1), repeat=3))
    ]
    mixed = Rotation.from_quat(np.random.default_rng(0).normal(size=(_TRIED, 4))).as_matrix()
    return np.concatenate([plain, mixed, -mixed])


def _scores(moving: ShapeLevel, fixed: ShapeLevel, chosen: Array, matches: Array) -> Array:
    """For maps (M, N) of the chosen patches: how well the maps, normals and an affine fit agree."""
    own = {name: moving.maps[name][chosen] for name in (_GUIDE, *SHAPE)}
    seen = {name: fixed.maps[name][matches] for name in own}
    source = with_ones(own["position"])
    affine = np.linalg.pinv(source, 1e-6) @ seen["position"]
    misfit = ((source @ affine - seen["position"]) ** 2).mean(axis=(1, 2))
    facing = (carried_normals(own["normal"], affine) * seen["normal"]).sum(axis=2).mean(axis=1)
    counts, squares = moving.valid[chosen] * fixed.valid[matches], (own[_GUIDE] - seen[_GUIDE]) ** 2
    # Masked patches count a little, and as unrelated maps would.
    counted = counts * squares.sum(axis=2) + _MASKED * (1 - counts) * 2
    depth = counted.sum(axis=1) / (counts + _MASKED * (1 - counts)).sum(axis=1)
    # A map that crowds everything into one part would fit an affine map well.
    reached = (np.diff(np.sort(matches), axis=1) > 0).mean(axis=1)
    return 2 * reached + facing - depth / 2 - 5 * misfit / (fixed.maps["position"] ** 2).mean()


def _polish(moving: ShapeLevel, fixed: ShapeLevel, match: Array, counts: tuple[int, ...]) -> Array:
    """Closest points in so many modes, turn by turn, with depth and place as coordinates too."""
    weights, source = moving.graph.mass, with_ones(moving.maps["position"])
    guided = 0.15 * (min(moving.valid.mean(), fixed.valid.mean()) > 0.5)
    for count in counts:
        affine = fit(source, fixed.maps["position"][match], weights)
        normals = carried_normals(moving.maps["normal"], affine)
        ours = [source @ affine / 60, 0.1 * normals, guided * moving.maps[_GUIDE]]
        wanted = [
            fixed.maps["position"] / 60,
            0.1 * fixed.maps["normal"],
            guided * fixed.maps[_GUIDE],
        ]
        if count:
            own, theirs = (_whitened(level.modes[:, :count]) for level in (moving, fixed))
            left, _, right = np.linalg.svd((own * weights[:, None]).T @ theirs[match])
            ours, wanted = [*ours, own @ left @ right], [*wanted, theirs]
        match = KDTree(np.hstack(wanted)).query(np.hstack(ours))[1]
    return match


def _whitened(points: Array) -> Array:
    """Along their main axes, and of length about 1. A flat set stays flat."""
    points = points - points.mean(axis=0)
    spread, axes = np.linalg.eigh(points.T @ points / len(points))
    return points @ axes / np.sqrt(np.maximum(spread, 0.01 * spread.max()) * len(spread))


def _guided(level: ShapeLevel, importance: Mapping[str, float]) -> ShapeLevel:
    flat = {name: share for name, share in importance.items() if name not in (*SHAPE, EDGE)}
    columns = [
        level.maps[name] * float(np.sqrt(share / sum(flat.values()) / level.maps[name].shape[1]))
        for name, share in flat.items()
    ]
    guide = np.hstack(columns or [0 * level.maps["sulc"]])
    return replace(level, maps={**level.maps, _GUIDE: guide})


def mirror_image(level: ShapeLevel) -> ShapeLevel:
    flipped = {name: level.maps[name] * [-1, 1, 1] for name in SHAPE}
    return replace(level, maps={**level.maps, **flipped})


def rough_match(
    moving: ShapeLevel, fixed: ShapeLevel, importance: Mapping[str, float]
) -> tuple[Array, float]:
    """For each moving patch, a fixed one; and a score, from about 1 for unlike shapes to 3.

    Starts come from the first three modes and, since other proportions can make those quite other
    modes, also from the surfaces' main axes.
    """
    moving, fixed = _guided(moving, importance), _guided(fixed, importance)
    everyone, matches = np.arange(len(moving.modes)), []
    chosen = everyone[:: max(1, len(everyone) // _SAMPLE)]
    for pair, counts in (
        ((moving.modes[:, :3], fixed.modes[:, :3]), (3, 3, 3, 4, 6, 8, 8, MODES, MODES)),
        ((moving.maps["position"], fixed.maps["position"]), (0,) * 9),
    ):
        own, theirs = map(_whitened, pair)
        tree = KDTree(theirs)
        scores = _scores(moving, fixed, chosen, tree.query(own[chosen] @ _turns())[1])
        best = np.argsort(-scores, kind="stable")
        # Each half turn about a main axis is tried, as a nearly symmetric shape scores all alike.
        half_turns = best[best < 8][: 0 if counts[0] else 4]
        for turn in _turns()[np.union1d(best[:_POLISHED], half_turns)]:
            matches.append(_polish(moving, fixed, tree.query(own @ turn)[1], counts))
    scores = _scores(moving, fixed, everyone, np.array(matches))
    return matches[scores.argmax()], float(scores.max())
