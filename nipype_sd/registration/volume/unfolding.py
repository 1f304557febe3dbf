"""Smoothing a velocity until its flow, as sampled on given grids, has no folded cell.

A *cell* is the box between eight neighbouring voxel centres. It is *crushed* if it is folded or
nearly so: if the Jacobian at one of its corners is too small. To save time, only the velocity round
crushed cells is smoothed, and only the paths near those changes are traced again. Changes are
tracked on *blocks*, which are small cubes of the velocity's voxels.
"""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array, Flag1, Float2, Float4, Index1, as_index
from ...geometry.jit import Kernel
from .grid import VoxelGrid
from .interpolation import flow
from .jacobian import least_jacobian
from .lattice import apply_affine
from .smoothing import GAUSSIAN_REACH, blur

N_FLOW_STEPS = 4
"""The number of steps of the midpoint rule in which a finished warp flows for unit time."""

_MIN_JACOBIAN = 0.02
_MAX_ROUNDS = 9  # of local smoothing, after which the whole velocity is scaled down
_SCALE_DOWN = 0.8
_PATH_TIMES = np.linspace(-1, 1, 9)  # at which a crushed cell's path is visited
_BLOCK_SIDE = 4  # voxels
_CHANGE_REACH = 8  # voxels; a path that begins or ends this near a change is traced again
_LONG_PATH = 1.5 * _CHANGE_REACH  # voxels; a longer path could cross a change, far from both ends


def unfold_velocity(
    velocity: Float4, grids: Mapping[int, VoxelGrid]
) -> tuple[Float4, dict[int, Float2]]:
    """Return a velocity (X, Y, Z, 3) that crushes no cell, and where the grids' voxels then go.

    Each of the ``grids`` has an affine into the velocity's voxel coordinates, and its key is the
    time that it flows for. The ends of its voxels' paths (n_voxels, 3) have the same key.
    """
    velocity = velocity.copy()
    while True:
        ends = _smooth_crushed_cells(velocity, grids)
        if ends is not None:
            return velocity, ends
        velocity *= np.float32(_SCALE_DOWN)


def _smooth_crushed_cells(
    velocity: Float4, grids: Mapping[int, VoxelGrid]
) -> dict[int, Float2] | None:
    """Smooth the velocity in place round the crushed cells, ever more widely, until none is left.

    Return the ends of each grid's paths, or None if crushed cells remain.
    """
    flowed_grids = [_FlowedGrid(velocity, grid, time) for time, grid in grids.items()]
    for round_number in range(_MAX_ROUNDS):
        crushed = np.concatenate([flowed.find_crushed_cells() for flowed in flowed_grids])
        if not len(crushed):
            return {flowed.time: flowed.ends for flowed in flowed_grids}

        # A cell's path is as long as the velocity there, and any part of it can be at fault.
        paths = np.concatenate([flow(velocity, crushed, t, N_FLOW_STEPS) for t in _PATH_TIMES])
        is_near_change = _smooth_near_points(velocity, paths, sd=1 + round_number / 2)
        for flowed in flowed_grids:
            flowed.retrace(velocity, is_near_change)
    return None


def _smooth_near_points(velocity: Float4, points: Array, sd: float) -> Array:
    """Smooth the velocity in place round points (n_points, 3), with an SD in voxels.

    Return a mask of the blocks that are within reach of a change.
    """
    shape = np.array(velocity.shape[:3])
    point_voxels = points.round().clip(0, shape - 1).astype(int)
    point_blocks = tuple(point_voxels.T // _BLOCK_SIDE)
    has_point = np.zeros(np.ceil(shape / _BLOCK_SIDE).astype(int), bool)
    has_point[point_blocks] = True

    # Each cluster of points is smoothed in a box of its own, with room for two Gaussians.
    clusters, _ = ndimage.label(_dilate_blocks(has_point, 2 * np.ceil(GAUSSIAN_REACH * sd)))
    cluster_of_point = clusters[point_blocks]
    for cluster, block_slices in enumerate(ndimage.find_objects(clusters), start=1):
        box = tuple(slice(s.start * _BLOCK_SIDE, s.stop * _BLOCK_SIDE) for s in block_slices)
        box_origin = [axis_slice.start for axis_slice in box]
        _blend_with_smoothed(
            velocity[box], point_voxels[cluster_of_point == cluster] - box_origin, sd
        )

    return _dilate_blocks(has_point, GAUSSIAN_REACH * sd + _CHANGE_REACH)


def _dilate_blocks(block_mask: Array, n_voxels: float) -> Array:
    """Return a mask of blocks, grown in every direction by at least so many voxels."""
    n_blocks = int(np.ceil(n_voxels / _BLOCK_SIDE))
    return np.asarray(ndimage.maximum_filter(block_mask, size=2 * n_blocks + 1))


def _blend_with_smoothed(velocity: Float4, marked_voxels: Array, sd: float) -> None:
    """Move a velocity in place towards its smoothed self, most of all at the marked voxels."""
    marks = np.zeros((*velocity.shape[:3], 1), np.float32)
    marks[tuple(marked_voxels.T)] = 1
    # The peak of a Gaussian falls with the cube of its SD, which this factor makes up for.
    blend = np.minimum(blur(marks, sd) * np.float32(3 * sd**3), 1)
    velocity += blend * (blur(velocity, sd) - velocity)


class _FlowedGrid:
    """A grid in a velocity's voxel coordinates, with the ``ends`` of its paths after ``time``."""

    def __init__(self, velocity: Float4, grid: VoxelGrid, time: int) -> None:
        """Trace the path of every voxel."""
        self._grid = grid
        self._starts = grid.points()
        self.time = time
        self.ends = flow(velocity, self._starts, time, N_FLOW_STEPS)

    def find_crushed_cells(self) -> Array:
        """Return the centres (n_cells, 3) of the crushed cells, before they flow."""
        jacobians = least_jacobian(self.ends, self._grid)
        cells = np.unravel_index(np.flatnonzero(jacobians < _MIN_JACOBIAN), jacobians.shape)
        return apply_affine(self._grid.affine, np.column_stack(cells) + 0.5)

    def retrace(self, velocity: Float4, is_near_change: Array) -> None:
        """Trace again the paths that may have changed, given a mask of the blocks near a change."""
        is_stale = np.empty(len(self.ends), np.bool_)
        _flag_stale_paths.over(
            len(is_stale),
            self._starts,
            self.ends,
            is_near_change.ravel(),
            as_index(is_near_change.shape),
            is_stale,
        )
        stale = np.flatnonzero(is_stale)
        self.ends[stale] = flow(velocity, self._starts[stale], self.time, N_FLOW_STEPS)


@Kernel
def _flag_stale_paths(
    start: int,
    stop: int,
    path_starts: Float2,
    path_ends: Float2,
    is_near_change: Flag1,
    blocks_shape: Index1,
    is_stale: Flag1,
) -> None:
    """Set ``is_stale`` for each path that begins or ends near a change, or is too long to tell.

    ``is_near_change`` is a flattened mask of the blocks, whose shape was ``blocks_shape``.
    """
    for n in range(start, stop):
        first_block = 0
        last_block = 0
        length = np.float32(0)
        for axis in range(3):
            n_blocks = int(blocks_shape[axis])
            first_index = max(int(path_starts[n, axis]), 0) // _BLOCK_SIDE
            last_index = max(int(path_ends[n, axis]), 0) // _BLOCK_SIDE
            first_block = first_block * n_blocks + min(first_index, n_blocks - 1)
            last_block = last_block * n_blocks + min(last_index, n_blocks - 1)
            length = max(length, abs(path_ends[n, axis] - path_starts[n, axis]))
        is_stale[n] = (
            is_near_change[first_block] or is_near_change[last_block] or length > _LONG_PATH
        )
