"""The rotation that best aligns two maps on the sphere, from any starting orientation."""

import functools

import numpy as np

from ..geometry.arrays import Array, as_float
from ..geometry.icosphere import at_level, icosphere, level_of
from ..geometry.sphere import Location
from ..geometry.tangent import gradient_weights

_SEARCH_LEVEL = 3  # 642 axes, 9 degrees apart
_FINAL_LEVEL = 4
_RINGS, _SPINS = 10, 32
_CANDIDATES = 6
_DISTINCT = np.radians(25)


def about(vector: Array) -> Array:
    """The rotation matrix about ``vector`` by its length in radians."""
    angle = np.linalg.norm(vector)
    cross = np.cross(np.eye(3), vector / max(float(angle), 1e-30))
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def nearest_rotation(matrix: Array) -> Array:
    """The rotation closest to a 3-by-3 matrix."""
    left, _, right = np.linalg.svd(matrix.astype(float))
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return left @ right


def fit_rotation(source: Array, target: Array) -> Array:
    """The rotation R that brings ``source @ R.T`` closest to ``target``."""
    return nearest_rotation(target.T.astype(float) @ source.astype(float))


def rotate(points: Array, rotation: Array) -> Array:
    """Points (N, 3) turned by a rotation matrix, in float32."""
    return as_float(points) @ as_float(rotation.T)


@functools.cache
def _polar_views() -> tuple[Array, Location]:
    """A frame about each axis, and rings of points of equal area about that axis."""
    grid = icosphere(_SEARCH_LEVEL)
    frames = np.concatenate([grid.frames, grid.vertices[:, None]], axis=1)
    height = ((np.arange(_RINGS) + 0.5) * 2 / _RINGS - 1)[:, None]
    spin = np.arange(_SPINS) * 2 * np.pi / _SPINS
    radius = np.sqrt(1 - height**2)
    rings = np.stack(np.broadcast_arrays(radius * np.cos(spin), radius * np.sin(spin), height), -1)
    points = as_float(rings.reshape(-1, 3)) @ frames
    return frames.astype(float), grid.sphere.locate(points.reshape(-1, 3))


def _candidates(moving: Array, fixed: Array) -> list[Array]:
    """The best few distinct rotations of 20,544 that cover all orientations."""
    frames, views = _polar_views()
    seen = views.interpolate(moving).reshape(len(frames), -1)
    first = Location(views.sphere, views.face[: seen.shape[1]], views.weights[: seen.shape[1]])
    wanted = first.interpolate(fixed).reshape(_RINGS, _SPINS)
    spun = np.stack([np.roll(wanted - wanted.mean(), k, axis=1).ravel() for k in range(_SPINS)])
    scores = (seen @ spun.T).ravel()
    top = np.argpartition(-scores, 200)[:200]
    found: list[Array] = []
    for index in top[np.argsort(-scores[top], kind="stable")]:
        axis, spin = divmod(index, _SPINS)
        rotation = frames[0].T @ _spins()[spin] @ frames[axis]
        if all(np.vdot(rotation, other) < 1 + 2 * np.cos(_DISTINCT) for other in found):
            found.append(rotation)
            if len(found) == _CANDIDATES:
                break
    return found


@functools.cache
def _spins() -> list[Array]:
    return [about(np.array([0, 0, -2 * np.pi * k / _SPINS])) for k in range(_SPINS)]


def _refine(moving: Array, fixed: Array, starts: list[Array], steps: int) -> tuple[Array, float]:
    """The best rotation that Gauss-Newton reaches from the starts, and its correlation."""
    grid = icosphere(level_of(moving))
    moving, fixed = ((m - m.mean()) / max(m.std(), 1e-12) for m in (moving, fixed))
    differences = moving[grid.ring] - moving[:, None]
    gradient = np.einsum("vk,vka,vax->vx", differences, gradient_weights(grid.level), grid.frames)
    slopes = np.cross(grid.vertices, gradient).astype(float)
    solver = np.linalg.pinv(slopes.T @ slopes) @ slopes.T
    best, best_fit = starts[0], -np.inf
    for rotation in starts:
        near = None
        for _ in range(steps):
            location = grid.sphere.locate(rotate(grid.vertices, rotation), near)
            seen, near = location.interpolate(fixed), location.face
            fit = float(seen @ moving) / len(moving)
            if fit > best_fit:
                best, best_fit = rotation, fit
            # Only the share of the gradient that both maps have pulls, so lengthen the step.
            step = solver @ (moving - seen) / max(fit, 0.5)
            if step @ step < (0.01 * grid.spacing) ** 2:
                break
            rotation = rotation @ about(step)
    return nearest_rotation(best), best_fit


def search_rotation(moving: Array, fixed: Array) -> tuple[Array, float]:
    """The rotation that takes a map on a grid onto another, and their correlation after it."""
    moving, fixed = at_level(moving, _FINAL_LEVEL), at_level(fixed, _FINAL_LEVEL)
    coarse = at_level(moving, _SEARCH_LEVEL), at_level(fixed, _SEARCH_LEVEL)
    start, _ = _refine(*coarse, _candidates(*coarse), steps=6)
    return _refine(moving, fixed, [start], steps=10)
