"""The result of a volume registration, in both directions."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Array, Float4
from .folds import STEPS, unfolded
from .images import Space
from .lattice import apply, flow, inside


@dataclass(frozen=True, eq=False)
class Transform:
    """Unit time along a stationary velocity in the fixed image's space, then an affine matrix.

    The ``velocity`` is in voxels of ``space``, and falls to 0 at its edge.
    """

    affine: Array
    space: Space
    velocity: Float4

    def to_moving(self, points: Array) -> Array:
        """Where points (N, 3) of the fixed image, in mm, lie in the moving one."""
        return apply(self.affine @ self.space.affine, self._flow(self.space.indices(points), 1))

    def to_fixed(self, points: Array) -> Array:
        """The inverse of :meth:`to_moving`, by the negated velocity."""
        indices = apply(np.linalg.inv(self.affine @ self.space.affine), points)
        return apply(self.space.affine, self._flow(indices, -1))

    def without_folds(self, fixed: Space, moving: Space) -> "Transform":
        """With the velocity smoothed wherever a field on either grid would crush or fold a voxel.

        An exact flow never folds, but one that is sampled can, and differently on each grid.
        """
        grids = {
            1: _part_near(fixed, self.space, np.eye(4)),
            -1: _part_near(moving, self.space, self.affine),
        }
        return replace(self, velocity=unfolded(self.velocity, grids))

    def _flow(self, indices: Array, time: float) -> Array:
        within = np.flatnonzero(inside(self.space.shape, indices))
        rows = indices.view("V12").ravel()  # NumPy picks whole items far faster than rows
        chosen = rows[within].view(np.float32).reshape(-1, 3)
        rows[within] = flow(self.velocity, chosen, time, STEPS).view("V12").ravel()
        return indices


def _part_near(grid: Space, lattice: Space, matrix: Array) -> Space:
    """The part of a grid near a lattice that ``matrix`` moves, placed in that lattice's voxels."""
    corners = grid.indices(apply(matrix, lattice.corners))
    low = np.clip(np.floor(corners.min(axis=0)) - 1, 0, np.subtract(grid.shape, 2))
    high = np.clip(np.ceil(corners.max(axis=0)) + 2, low + 2, grid.shape)
    affine = np.linalg.solve(matrix @ lattice.affine, grid.affine)
    affine[:3, 3] += affine[:3, :3] @ low
    return Space(tuple(int(n) for n in high - low), affine)
