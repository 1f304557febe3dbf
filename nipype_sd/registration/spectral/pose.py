"""Resolving the signs, order and mixing of two surfaces' separate modes."""

import functools
from itertools import permutations, product

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ...geometry.arrays import Array, unit
from .shape import Level

_TRIED, _SAMPLE, _POLISHED = 400, 150, 6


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


def _scores(moving: Level, fixed: Level, chosen: Array, matches: Array) -> Array:
    """For maps (M, N) of the chosen patches: how well depth, normals and an affine fit agree."""
    own = {name: moving.maps[name][chosen] for name in ("sulc", "position", "normal")}
    seen = {name: fixed.maps[name][matches] for name in own}
    source = with_ones(own["position"])
    affine = np.linalg.pinv(source, 1e-6) @ seen["position"]
    misfit = ((source @ affine - seen["position"]) ** 2).mean(axis=(1, 2))
    facing = (carried_normals(own["normal"], affine) * seen["normal"]).sum(axis=2).mean(axis=1)
    depth = ((own["sulc"] - seen["sulc"]) ** 2).mean(axis=(1, 2))
    return facing - depth / 2 - 5 * misfit / (fixed.maps["position"] ** 2).mean()


def _polish(moving: Level, fixed: Level, match: Array) -> Array:
    """Closest points in ever more modes, with depth and position as further coordinates."""
    weights, source = moving.graph.mass, with_ones(moving.maps["position"])
    for count in (3, 3, 3, 4, 6, 8, 8, moving.modes.shape[1], moving.modes.shape[1]):
        own, theirs = (level.modes[:, :count] for level in (moving, fixed))
        own, theirs = (modes / modes.std(axis=0) / np.sqrt(count) for modes in (own, theirs))
        left, _, right = np.linalg.svd((own * weights[:, None]).T @ theirs[match])
        placed = source @ fit(source, fixed.maps["position"][match], weights)
        ours = [own @ left @ right, placed / 60, 0.15 * moving.maps["sulc"]]
        wanted = [theirs, fixed.maps["position"] / 60, 0.15 * fixed.maps["sulc"]]
        match = KDTree(np.hstack(wanted)).query(np.hstack(ours))[1]
    return match


def rough_match(moving: Level, fixed: Level) -> Array:
    """For each moving patch, a fixed one."""
    own, theirs = (level.modes[:, :3] / level.modes[:, :3].std(axis=0) for level in (moving, fixed))
    tree, everyone = KDTree(theirs), np.arange(len(own))
    chosen = everyone[:: max(1, len(own) // _SAMPLE)]
    scores = _scores(moving, fixed, chosen, tree.query(own[chosen] @ _turns())[1])
    starts = _turns()[np.argsort(-scores, kind="stable")[:_POLISHED]]
    matches = np.array([_polish(moving, fixed, tree.query(own @ turn)[1]) for turn in starts])
    return matches[_scores(moving, fixed, everyone, matches).argmax()]
