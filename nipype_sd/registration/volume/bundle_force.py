"""The bundles' force: the geometric update of Geometric Demons.

A *force* is a move, in voxels, at each voxel of a grid. Each pair of bundles is carried half way
along the velocity, from either end, and the moves that would bring the two together are found at
their points. Within a ball round each point, those moves replace the images' force.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...defaults import BundleMetric
from ...geometry.arrays import Array, Float2, Float4, as_float
from ...geometry.jit import Kernel
from .bundles import Bundle, BundlePair, closest_pairs, to_currents
from .currents import find_current_moves
from .descent import MAX_MOVE
from .grid import VoxelGrid
from .interpolation import flow

_CURRENT_SPACING = 1.0  # voxels, between the points of a streamline and in the currents' own grid
_CLOSEST_POINT_SPACING = 0.5  # voxels, between the points that are kept for finding the closest


class HalfwayBundles:
    """Pairs of bundles in one level's voxel coordinates, to be compared half way between them."""

    def __init__(
        self, pairs: Sequence[BundlePair], grid: VoxelGrid, metric: BundleMetric, radius: float
    ) -> None:
        """Take pairs in mm, with the moving bundles placed by the affine start.

        The bundles will overrule the images within ``radius`` voxels of their points.
        """
        self._metric = metric
        self._radius = radius
        self._pairs = [
            BundlePair(self._to_grid(pair.moving, grid), self._to_grid(pair.fixed, grid))
            for pair in pairs
        ]

    def impose_force(self, velocity: Float4, force: Float4) -> None:
        """Replace ``force`` in place, near the bundles, by theirs under this velocity."""
        pulls = [self._find_moves(velocity, pair) for pair in self._pairs]
        impose_moves(force, pulls, self._radius)

    def _to_grid(self, bundle: Bundle, grid: VoxelGrid) -> Bundle:
        """Return a bundle in a grid's voxels, with no more points than the grid can tell apart."""
        in_voxels = replace(bundle, points=grid.indices(bundle.points))
        if self._metric == "currents":
            return in_voxels.resampled(_CURRENT_SPACING)
        return Bundle(in_voxels.thinned(_CLOSEST_POINT_SPACING))

    def _find_moves(self, velocity: Float4, pair: BundlePair) -> tuple[Array, Array]:
        """Return half-way points (n, 3) of both bundles, and their moves from fixed to moving."""
        fixed_points = flow(velocity, pair.fixed.points, time=0.5, n_steps=1)
        moving_points = flow(velocity, pair.moving.points, time=-0.5, n_steps=1)

        if self._metric == "currents":
            fixed_current, moving_current = to_currents(
                replace(pair.fixed, points=fixed_points), replace(pair.moving, points=moving_points)
            )
            points, moves = find_current_moves(fixed_current, moving_current, _CURRENT_SPACING)
        else:
            fixed_rows, moving_rows = closest_pairs(fixed_points, moving_points)
            points = np.concatenate([fixed_points, moving_points])
            moves = moving_points[moving_rows] - fixed_points[fixed_rows]

        # As in the images' force, a gross misfit moves no further than a fair one.
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        scale = MAX_MOVE / np.maximum(lengths, MAX_MOVE)
        return points, moves * scale


def impose_moves(force: Float4, pulls: Sequence[tuple[Array, Array]], radius: float) -> None:
    """Within ``radius`` voxels of any point, replace the force by a mean of the points' moves.

    Each of the ``pulls`` is a set of points (n, 3) and their moves (n, 3). The mean is weighted by
    Wendland's radial basis function, scaled to add up to 1, so there is no system to solve.
    """
    sums = np.zeros((*force.shape[:3], 4), np.float32)
    for points, moves in pulls:
        _accumulate_moves(as_float(points), as_float(moves), radius, sums)

    is_near_point = sums[..., 3] > 0
    near_sums = sums[is_near_point]
    force[is_near_point] = near_sums[:, :3] / near_sums[:, 3:]


@Kernel
def _accumulate_moves(points: Float2, moves: Float2, radius: float, sums: Float4) -> None:
    """Add each point's weighted move, and its weight, to ``sums`` (X, Y, Z, 4) in a ball round it.

    The weight is Wendland's function ``(1 - r)**4 (4 r + 1)`` of r, the distance over ``radius``.
    """
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        first_i = max(int(np.ceil(x - radius)), 0)
        first_j = max(int(np.ceil(y - radius)), 0)
        first_k = max(int(np.ceil(z - radius)), 0)
        stop_i = min(int(x + radius) + 1, sums.shape[0])
        stop_j = min(int(y + radius) + 1, sums.shape[1])
        stop_k = min(int(z + radius) + 1, sums.shape[2])

        for i in range(first_i, stop_i):
            for j in range(first_j, stop_j):
                for k in range(first_k, stop_k):
                    r = np.sqrt((i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2) / radius
                    if r < 1:
                        weight = (1 - r) ** 4 * (4 * r + 1) + 1e-9
                        for axis in range(3):
                            sums[i, j, k, axis] += weight * moves[n, axis]
                        sums[i, j, k, 3] += weight
