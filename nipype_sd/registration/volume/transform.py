"""The result of a volume registration, in both directions."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...geometry.arrays import Array, Float4
from .grid import VoxelGrid
from .interpolation import flow
from .lattice import apply, voxels
from .unfolding import STEPS, unfolded


@dataclass(frozen=True, eq=False)
class Transform:
    """Unit time along a stationary velocity in the fixed image's space, then an affine matrix.

    The ``velocity`` is in voxels of ``space``, and falls to 0 at its edge.
    """

    affine: Array
    space: VoxelGrid
    velocity: Float4
    # By the time that it flows for: a grid, and where the search for folds took a part of it.
    _traced: dict[int, tuple[VoxelGrid, Array]] = field(
        default_factory=dict, init=False, repr=False
    )

    def to_moving(self, points: Array) -> Array:
        """Where points (N, 3) of the fixed image, in mm, lie in the moving one."""
        indices = flow(self.velocity, self.space.indices(points), 1, STEPS)
        return apply(self.affine @ self.space.affine, indices)

    def to_fixed(self, points: Array) -> Array:
        """The inverse of :meth:`to_moving`, by the negated velocity."""
        indices = apply(np.linalg.inv(self.affine @ self.space.affine), points)
        return apply(self.space.affine, flow(self.velocity, indices, -1, STEPS))

    def on_grid(self, grid: VoxelGrid, *, inverse: bool = False) -> Array:
        """:meth:`to_moving` of all a grid's voxels, or :meth:`to_fixed`, but faster."""
        time, before = (-1, self.affine) if inverse else (1, np.eye(4))
        box, part = _part_near(grid, self.space, before)
        if time in self._traced and self._traced[time][0].matches(grid):
            ends = self._traced.pop(time)[1]  # it is large, and is wanted once
        else:
            ends = flow(self.velocity, part.points(), time, STEPS)
        after = np.eye(4) if inverse else self.affine
        places = voxels(grid.shape, after @ np.linalg.solve(before, grid.affine))
        moved = apply(after @ self.space.affine, ends).reshape(*part.shape, 3)
        places.reshape(*grid.shape, 3)[box] = moved
        return places

    def without_folds(self, fixed: VoxelGrid, moving: VoxelGrid) -> "Transform":
        """With the velocity smoothed wherever a field on either grid would crush or fold a cell.

        An exact flow never folds, but one that is sampled can, and differently on each grid.
        """
        parts = {
            1: _part_near(fixed, self.space, np.eye(4))[1],
            -1: _part_near(moving, self.space, self.affine)[1],
        }
        velocity, ends = unfolded(self.velocity, parts)
        found = replace(self, velocity=velocity)
        found._traced.update({1: (fixed, ends[0]), -1: (moving, ends[1])})
        return found


def _part_near(
    grid: VoxelGrid, lattice: VoxelGrid, matrix: Array
) -> tuple[tuple[slice, ...], VoxelGrid]:
    """The part of a grid near a lattice that ``matrix`` moves; and that part in its voxels."""
    corners = grid.indices(apply(matrix, lattice.corners))
    low = np.clip(np.floor(corners.min(axis=0)) - 1, 0, np.subtract(grid.shape, 2))
    high = np.clip(np.ceil(corners.max(axis=0)) + 2, low + 2, grid.shape)
    affine = np.linalg.solve(matrix @ lattice.affine, grid.affine)
    affine[:3, 3] += affine[:3, :3] @ low
    box = tuple(slice(int(a), int(b)) for a, b in zip(low, high, strict=True))
    return box, VoxelGrid(tuple(int(n) for n in high - low), affine)
