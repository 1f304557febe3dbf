"""DARTEL's Gauss-Newton step on one chart (Ashburner 2007).

The cost is half the weighted squared difference between the subject and the target seen through the
flow, over the subject's sphere. A change of velocity at a place moves whatever passes it at any
time, so the cost's derivatives are integrals over time, taken here by Simpson's rule.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Double3, Float1, Float3, as_float
from ...geometry.jit import Kernel, inline
from .chart import chart, padded, sample
from .multigrid import System, elastic_force

_LEAST_NOISE = 0.01  # of a map's own variance: a perfect match must not weigh infinitely
_DAMPING = 0.1  # of the data's mean curvature, as in Levenberg and Marquardt


@inline
def _area_ratio(origins: Float3, i: int, j: int, scale: np.float32) -> np.float32:
    volume = np.float32(0)
    for x in range(3):
        y, z = (x + 1) % 3, (x + 2) % 3
        down = (
            origins[i + 1, j, y] - origins[i - 1, j, y],
            origins[i + 1, j, z] - origins[i - 1, j, z],
        )
        east = (
            origins[i, j + 1, y] - origins[i, j - 1, y],
            origins[i, j + 1, z] - origins[i, j - 1, z],
        )
        volume += origins[i, j, x] * (down[0] * east[1] - down[1] * east[0])
    return max(volume * scale, np.float32(0))


@Kernel
def _accumulate(
    subject: Float3,
    target: Float3,
    origins: Float3,
    weights: Float1,
    force: Double3,
    curvature: Double3,
) -> None:
    """Add one moment's share. ``target`` and ``origins`` are padded."""
    count, step = len(weights), np.float32(np.pi / len(subject))
    for i in range(1, len(subject) + 1):
        per_row = np.float32(0.5) / step
        per_column = per_row / np.float32(np.sin((i - 0.5) * step))
        for j in range(1, subject.shape[1] + 1):
            area = _area_ratio(origins, i, j, np.float32(0.25)) * subject[i - 1, j - 1, count]
            aa = ab = bb = pull_a = pull_b = np.float32(0)
            for k in range(count):
                a = (target[i + 1, j, k] - target[i - 1, j, k]) * per_row
                b = (target[i, j + 1, k] - target[i, j - 1, k]) * per_column
                weight = area * weights[k] * target[i, j, count + k]
                residual = weight * (subject[i - 1, j - 1, k] - target[i, j, k])
                aa, ab, bb = aa + weight * a * a, ab + weight * a * b, bb + weight * b * b
                pull_a, pull_b = pull_a + residual * a, pull_b + residual * b
            force[i - 1, j - 1, 0] += pull_a
            force[i - 1, j - 1, 1] += pull_b
            curvature[i - 1, j - 1, 0] += aa
            curvature[i - 1, j - 1, 1] += ab
            curvature[i - 1, j - 1, 2] += bb


@dataclass(frozen=True, eq=False)
class Images:
    """K maps on one chart.

    Attributes
    ----------
    subject : (R, 2R, K + 1)
        Its maps, then 1 where they are valid.
    target : (R, 2R, 2 K)
        Its maps, then each one's precision.
    """

    subject: Float3
    target: Float3

    def noise(self, seen: Array) -> Array:
        """Each map's mean squared difference, given the target as ``seen`` through the flow."""
        count = self.subject.shape[2] - 1
        areas = as_float(chart(len(seen)).areas)[:, None]
        weights = (areas * self.subject[..., count] * (seen[..., count] > 1e-3)).ravel()
        squares = (self.subject[..., :count] - seen[..., :count]) ** 2
        squares += _LEAST_NOISE * seen[..., :count] ** 2
        return weights @ squares.reshape(-1, count) / max(weights.sum(), 1e-12) + 1e-12

    def derivatives(self, velocity: Array, shares: Array) -> tuple[Array, Array, Array]:
        """Minus the cost's gradient (R, 2R, 2), its Gauss-Newton blocks, and each map's weight."""
        grid = chart(len(velocity))
        vectors = grid.vectors(velocity)
        (half, whole), (half_back, whole_back) = grid.flow(vectors), grid.flow(-vectors)
        seen = sample(self.target, whole)
        weights = shares / self.noise(seen)
        force, curvature = np.zeros_like(velocity), np.zeros((*velocity.shape[:2], 3))
        for share, origins, subject, target in (
            (1 / 6, grid.points, self.subject, seen),
            (4 / 6, half_back, sample(self.subject, half_back), sample(self.target, half)),
            (1 / 6, whole_back, sample(self.subject, whole_back), self.target),
        ):
            moment = subject, padded(target), padded(origins), as_float(share * weights)
            _accumulate(*moment, force, curvature)
        return force, curvature, weights

    def improve(self, velocity: Array, shares: Array, stiffness: float, rest: Array) -> Array:
        """The velocity after one step, drawn towards ``rest``. ``shares`` weigh the maps."""
        force, curvature, _ = self.derivatives(velocity, shares / stiffness)
        areas = chart(len(velocity)).areas[:, None, None]
        curvature[..., ::2] += areas * _DAMPING * curvature[..., ::2].sum() / (8 * np.pi)
        return velocity + System(curvature).solve(force + elastic_force(velocity - rest))
