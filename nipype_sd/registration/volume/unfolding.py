"""Smoothing a velocity until no cell folds."""

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array, Flag1, Float2, Float4, Index1, as_index
from ...geometry.jit import Kernel
from .grid import VoxelGrid
from .interpolation import flow
from .jacobian import least_jacobian
from .lattice import apply
from .smoothing import blur

STEPS = 4  # of the midpoint rule, in unit time
_LEAST_JACOBIAN, _MOST_TURNS = 0.02, 9
_BLOCK = 4  # voxels; changes to the velocity are tracked on cubes of this side
_REACH = 8  # voxels round a change


def unfolded(velocity: Float4, grids: dict[int, VoxelGrid]) -> tuple[Float4, list[Float2]]:
    """The smoothed velocity, and where each grid's voxels then flow to.

    ``grids`` lie in the velocity's voxels, and are keyed by the time that each one flows for.
    """
    velocity = velocity.copy()
    while True:
        fields = [_Field(velocity, grid, time) for time, grid in grids.items()]
        for turn in range(_MOST_TURNS):
            pending = np.concatenate([field.crushed() for field in fields])
            if not len(pending):
                return velocity, [field.ends for field in fields]
            # A voxel's path is as long as the velocity there, and any part of it can be at fault.
            paths = [flow(velocity, pending, time, STEPS) for time in np.linspace(-1, 1, 9)]
            near = _smooth_round(velocity, np.concatenate(paths), width=1 + turn / 2)
            for field in fields:
                field.follow(velocity, near)
        fields.clear()
        velocity *= np.float32(0.8)


def _smooth_round(velocity: Float4, points: Array, width: float) -> Array:
    """Smooth in place. Returns which blocks are within reach of a change."""
    shape = np.array(velocity.shape[:3])
    visited = points.round().clip(0, shape - 1).astype(int)
    blocks = np.zeros(-(-shape // _BLOCK), bool)
    blocks[tuple(visited.T // _BLOCK)] = True

    def widened(voxels: float) -> Array:
        return np.asarray(ndimage.maximum_filter(blocks, 2 * int(np.ceil(voxels / _BLOCK)) + 1))

    patches = ndimage.label(widened(2 * np.ceil(2.5 * width)))[0]  # room for two Gaussians
    owners = patches[tuple(visited.T // _BLOCK)]
    for number, cubes in enumerate(ndimage.find_objects(patches), 1):
        box = tuple(slice(part.start * _BLOCK, part.stop * _BLOCK) for part in cubes)
        marks = np.zeros((*velocity[box].shape[:3], 1), np.float32)
        marks[tuple((visited[owners == number] - [part.start for part in box]).T)] = 1
        share = np.minimum(blur(marks, width) * np.float32(3 * width**3), 1)
        velocity[box] += share * (blur(velocity[box], width) - velocity[box])
    return widened(2.5 * width + _REACH)


@Kernel
def _flag_touched(
    start: int, stop: int, starts: Float2, ends: Float2, near: Flag1, sizes: Index1, out: Flag1
) -> None:
    for n in range(start, stop):
        first, last, length = 0, 0, np.float32(0)
        for c in range(3):
            size = int(sizes[c])
            first = first * size + min(max(int(starts[n, c]), 0) // _BLOCK, size - 1)
            last = last * size + min(max(int(ends[n, c]), 0) // _BLOCK, size - 1)
            length = max(length, abs(ends[n, c] - starts[n, c]))
        out[n] = near[first] or near[last] or length > 1.5 * _REACH


class _Field:
    """Where a grid's voxels flow to."""

    def __init__(self, velocity: Float4, grid: VoxelGrid, time: int) -> None:
        self._grid, self._time, self._starts = grid, time, grid.points()
        self.ends = flow(velocity, self._starts, time, STEPS)

    def crushed(self) -> Array:
        """The centres of the cells that fold, or nearly."""
        least = least_jacobian(self.ends, self._grid)
        cells = np.unravel_index(np.flatnonzero(least < _LEAST_JACOBIAN), least.shape)
        return apply(self._grid.affine, np.column_stack(cells) + 0.5)

    def follow(self, velocity: Float4, near: Array) -> None:
        """Retrace the paths that begin or end ``near`` a change, or are too long to tell."""
        touched, sizes = np.empty(len(self.ends), np.bool_), as_index(near.shape)
        _flag_touched.over(len(touched), self._starts, self.ends, near.ravel(), sizes, touched)
        chosen = np.flatnonzero(touched)
        self.ends[chosen] = flow(velocity, self._starts[chosen], self._time, STEPS)
