"""The rough match, which resolves the signs, order and mixing of two surfaces' separate modes.

It works on patches, which are small groups of neighbouring vertices. A *pairing* gives one fixed
patch for each moving patch. Many rotations and reflections of the moving surface's first three
modes are scored, the best are refined by closest points, and the best of those pairings wins.

The *guide* is one map whose columns are all the maps in use that a rotation does not change, such
as sulcal depth.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ...geometry.arrays import Array
from ..features import SHAPE_FEATURES
from .linear_fit import append_ones, fit_linear_map, transform_normals
from .shape import BOUNDARY_MAP, N_MODES, ShapeLevel

_GUIDE = "guide"  # the guide's name among a level's maps

# The search over orientations.
_N_RANDOM_ROTATIONS = 300
_N_SIGN_CHANGES = 8  # the first orientations, which keep the three axes in order
_N_SAMPLED_PATCHES = 150  # on which an orientation is scored
_N_REFINED = 5  # of the best orientations
_N_HALF_TURNS = 4  # the changes of sign that do not mirror the surface

# How many modes each iteration of the refinement uses, after either kind of start.
_MODE_SCHEDULE = (3, 3, 3, 4, 6, 8, 8, N_MODES, N_MODES)
_NO_MODE_SCHEDULE = (0,) * len(_MODE_SCHEDULE)

# The scale of each further coordinate in the refinement, beside modes of length about 1.
_POSITION_UNIT = 60  # mm
_NORMAL_SCALE = 0.1
_GUIDE_SCALE = 0.15
_MIN_UNMASKED_FRACTION = 0.5  # of each surface; with no more, the refinement ignores the guide

# In a score, masked patches count a little, and differ as two unrelated standardised maps would.
_MASKED_WEIGHT = 0.1
_UNRELATED_SQUARED_DIFFERENCE = 2

_MIN_AXIS_VARIANCE = 0.01  # as a fraction of the greatest, so that whitening leaves a flat set flat


class RoughMatch(NamedTuple):
    """The fixed patch for each moving patch, and a score from about 1 for unlike shapes to 3."""

    pairing: Array
    likeness: float


def find_rough_match(
    moving: ShapeLevel, fixed: ShapeLevel, importance: Mapping[str, float]
) -> RoughMatch:
    """Pair the patches of two surfaces in any pose. ``importance`` weights the maps, by name.

    Starts come from the first three modes. Other proportions can make those quite other modes, so
    starts also come from the surfaces' principal axes.
    """
    moving = _add_guide(moving, importance)
    fixed = _add_guide(fixed, importance)

    pairings = []
    for start in _find_starts(moving, fixed, moving.modes[:, :3], fixed.modes[:, :3]):
        pairings.append(_refine_pairing(moving, fixed, start, _MODE_SCHEDULE))

    # A nearly symmetric shape scores all the half turns about its axes alike, so each is refined.
    starts_from_axes = _find_starts(
        moving, fixed, moving.maps["position"], fixed.maps["position"], with_half_turns=True
    )
    for start in starts_from_axes:
        pairings.append(_refine_pairing(moving, fixed, start, _NO_MODE_SCHEDULE))

    scores = _score_pairings(moving, fixed, np.arange(moving.n_patches), np.array(pairings))
    return RoughMatch(pairings[scores.argmax()], float(scores.max()))


def mirror_level(level: ShapeLevel) -> ShapeLevel:
    """Return a level with left and right swapped in its positions and normals."""
    maps = dict(level.maps)
    for name in SHAPE_FEATURES:
        maps[name] = maps[name] * [-1, 1, 1]
    return replace(level, maps=maps)


def _add_guide(level: ShapeLevel, importance: Mapping[str, float]) -> ShapeLevel:
    """Return the level with the guide among its maps.

    The guide's columns are scaled so that its squared difference is the weighted mean of the maps'.
    """
    names = [name for name in importance if name not in (*SHAPE_FEATURES, BOUNDARY_MAP)]
    total_importance = sum(importance[name] for name in names)

    scaled_maps = []
    for name in names:
        values = level.maps[name]
        column_weight = importance[name] / total_importance / values.shape[1]
        scaled_maps.append(values * float(np.sqrt(column_weight)))

    guide = np.hstack(scaled_maps) if scaled_maps else np.zeros_like(level.maps["sulc"])
    return replace(level, maps={**level.maps, _GUIDE: guide})


def _find_starts(
    moving: ShapeLevel,
    fixed: ShapeLevel,
    moving_points: Array,
    fixed_points: Array,
    *,
    with_half_turns: bool = False,
) -> list[Array]:
    """Return the pairings by closest points, for the best orientations of the moving points.

    Each set of points has shape (n_patches, 3), and is first whitened.
    """
    moving_points = _whiten(moving_points)
    tree = KDTree(_whiten(fixed_points))
    orientations = _list_orientations()

    stride = max(1, moving.n_patches // _N_SAMPLED_PATCHES)
    sampled_patches = np.arange(0, moving.n_patches, stride)
    _, sampled_pairings = tree.query(moving_points[sampled_patches] @ orientations)
    scores = _score_pairings(moving, fixed, sampled_patches, sampled_pairings)

    ranking = np.argsort(-scores, kind="stable")
    best = ranking[:_N_REFINED]
    if with_half_turns:
        sign_changes = ranking[ranking < _N_SIGN_CHANGES]
        best = np.union1d(best, sign_changes[:_N_HALF_TURNS])

    starts = []
    for orientation in orientations[np.sort(best)]:
        _, pairing = tree.query(moving_points @ orientation)
        starts.append(pairing)
    return starts


@functools.cache
def _list_orientations() -> Array:
    """Return the orthogonal matrices (n_orientations, 3, 3) to try on three modes or axes.

    First come all reorderings with all changes of sign. Then come random mixtures, for when two
    modes are alike.
    """
    signed_permutations = []
    for order in permutations(range(3)):
        for signs in product((1, -1), repeat=3):
            signed_permutations.append(np.eye(3)[list(order)] * signs)

    quaternions = np.random.default_rng(0).normal(size=(_N_RANDOM_ROTATIONS, 4))
    rotations = Rotation.from_quat(quaternions).as_matrix()
    return np.concatenate([signed_permutations, rotations, -rotations])


def _whiten(points: Array) -> Array:
    """Return the points centred, along their principal axes, and scaled to a length of about 1."""
    centred = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    variances = np.maximum(variances, _MIN_AXIS_VARIANCE * variances.max())
    return centred @ axes / np.sqrt(variances * len(variances))


def _score_pairings(
    moving: ShapeLevel, fixed: ShapeLevel, patches: Array, pairings: Array
) -> Array:
    """Score each of the ``pairings`` (n_pairings, n_patches) of the moving ``patches``.

    The score rises with the fraction of patches that have a partner of their own, and with the
    agreement of the normals. It falls with the guide's difference and the affine map's misfit.
    """
    moving_positions = append_ones(moving.maps["position"][patches])
    fixed_positions = fixed.maps["position"][pairings]
    affines = np.linalg.pinv(moving_positions, rcond=1e-6) @ fixed_positions
    misfit = ((moving_positions @ affines - fixed_positions) ** 2).mean(axis=(1, 2))
    squared_size = (fixed.maps["position"] ** 2).mean()

    moving_normals = transform_normals(moving.maps["normal"][patches], affines)
    fixed_normals = fixed.maps["normal"][pairings]
    normal_agreement = (moving_normals * fixed_normals).sum(axis=2).mean(axis=1)

    guide_difference = _compare_guides(moving, fixed, patches, pairings)

    # Without this term, a pairing that crowds everything into one part would fit an affine well.
    is_new_partner = np.diff(np.sort(pairings), axis=1) > 0
    coverage = is_new_partner.mean(axis=1)

    return 2 * coverage + normal_agreement - guide_difference / 2 - 5 * misfit / squared_size


def _compare_guides(
    moving: ShapeLevel, fixed: ShapeLevel, patches: Array, pairings: Array
) -> Array:
    """Return the guide's mean squared difference under each pairing of the moving ``patches``."""
    differences = moving.maps[_GUIDE][patches] - fixed.maps[_GUIDE][pairings]
    squared_differences = (differences**2).sum(axis=2)

    is_unmasked = moving.unmasked[patches] * fixed.unmasked[pairings] > 0
    weights = np.where(is_unmasked, 1, _MASKED_WEIGHT)
    squared_differences = np.where(is_unmasked, squared_differences, _UNRELATED_SQUARED_DIFFERENCE)
    return (weights * squared_differences).sum(axis=1) / weights.sum(axis=1)


def _refine_pairing(
    moving: ShapeLevel, fixed: ShapeLevel, pairing: Array, mode_schedule: Sequence[int]
) -> Array:
    """Improve a pairing by iterated closest points, with one iteration for each number of modes.

    Position, normal and the guide are further coordinates. Each iteration fits an affine map to
    the positions and an orthogonal one to the modes, and then pairs the patches again.
    """
    mass = moving.graph.mass
    moving_positions = append_ones(moving.maps["position"])
    unmasked_fraction = min(moving.unmasked.mean(), fixed.unmasked.mean())
    guide_scale = _GUIDE_SCALE if unmasked_fraction > _MIN_UNMASKED_FRACTION else 0.0

    for n_modes in mode_schedule:
        affine = fit_linear_map(moving_positions, fixed.maps["position"][pairing], mass)
        moving_coordinates = [
            moving_positions @ affine / _POSITION_UNIT,
            _NORMAL_SCALE * transform_normals(moving.maps["normal"], affine),
            guide_scale * moving.maps[_GUIDE],
        ]
        fixed_coordinates = [
            fixed.maps["position"] / _POSITION_UNIT,
            _NORMAL_SCALE * fixed.maps["normal"],
            guide_scale * fixed.maps[_GUIDE],
        ]

        if n_modes:
            moving_modes = _whiten(moving.modes[:, :n_modes])
            fixed_modes = _whiten(fixed.modes[:, :n_modes])
            covariance = (moving_modes * mass[:, None]).T @ fixed_modes[pairing]
            left_vectors, _, right_vectors = np.linalg.svd(covariance)  # orthogonal Procrustes
            moving_coordinates.append(moving_modes @ left_vectors @ right_vectors)
            fixed_coordinates.append(fixed_modes)

        tree = KDTree(np.hstack(fixed_coordinates))
        _, pairing = tree.query(np.hstack(moving_coordinates))
    return pairing
