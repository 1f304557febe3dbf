"""The result of a volume registration, which maps points in both directions."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array, Float4
from .grid import VoxelGrid
from .interpolation import flow
from .lattice import apply_affine, voxel_coordinates
from .unfolding import N_FLOW_STEPS, unfold_velocity

# The times for which points flow along the velocity, on their way to either image.
_TO_MOVING = 1
_TO_FIXED = -1


class _TracedGrid(NamedTuple):
    """A grid, and where the voxels of its overlap with the velocity's grid flow to."""

    grid: VoxelGrid
    ends: Array


@dataclass(frozen=True, eq=False)
class Transform:
    """An invertible map from a fixed image's scanner space to a moving image's.

    A point flows for unit time along a stationary velocity in the fixed image's space, and is then
    moved by an affine matrix. :meth:`VolumeDemons.register` returns one.

    Attributes
    ----------
    affine : ndarray of shape (4, 4)
        The matrix from the fixed image's RAS coordinates to the moving image's, in mm.
    space : VoxelGrid
        The grid that the velocity is stored on. Points outside it follow the affine matrix alone.
    velocity : ndarray of float32, of shape ``(*space.shape, 3)``
        The velocity, in voxels of ``space``. It falls to 0 at the grid's edge.

    Examples
    --------
    A velocity of one voxel along x, on voxels of 2 mm:

    >>> from nipype_sd.registration.volume import Volume
    >>> grid = Volume(np.zeros((10, 10, 10)), np.diag([2.0, 2.0, 2.0, 1.0])).space
    >>> velocity = np.zeros((10, 10, 10, 3), np.float32)
    >>> velocity[1:-1, 1:-1, 1:-1, 0] = 1
    >>> transform = Transform(np.eye(4), grid, velocity)
    >>> transform.to_moving(np.array([[8.0, 8.0, 8.0]])).tolist()
    [[10.0, 8.0, 8.0]]
    >>> transform.to_fixed(np.array([[10.0, 8.0, 8.0]])).tolist()
    [[8.0, 8.0, 8.0]]
    """

    affine: Array
    space: VoxelGrid
    velocity: Float4
    # The paths that without_folds has traced, by their time, kept for on_grid to use.
    _traced: dict[int, _TracedGrid] = field(default_factory=dict, init=False, repr=False)

    def to_moving(self, points: Array) -> Array:
        """Map points from the fixed image into the moving one.

        Parameters
        ----------
        points : ndarray of shape (n_points, 3)
            RAS coordinates in the fixed image's scanner space, in mm.

        Returns
        -------
        moving_points : ndarray of shape (n_points, 3)
            The matching coordinates in the moving image's scanner space.
        """
        indices = flow(self.velocity, self.space.indices(points), _TO_MOVING, N_FLOW_STEPS)
        return apply_affine(self.affine @ self.space.affine, indices)

    def to_fixed(self, points: Array) -> Array:
        """Map points from the moving image into the fixed one, by the negated velocity.

        This is the inverse of :meth:`to_moving`.

        Parameters
        ----------
        points : ndarray of shape (n_points, 3)
            RAS coordinates in the moving image's scanner space, in mm.

        Returns
        -------
        fixed_points : ndarray of shape (n_points, 3)
            The matching coordinates in the fixed image's scanner space.
        """
        indices = apply_affine(np.linalg.inv(self.affine @ self.space.affine), points)
        ends = flow(self.velocity, indices, _TO_FIXED, N_FLOW_STEPS)
        return apply_affine(self.space.affine, ends)

    def on_grid(self, grid: VoxelGrid, *, inverse: bool = False) -> Array:
        """Map every voxel of a grid, faster than :meth:`to_moving` or :meth:`to_fixed` would.

        Parameters
        ----------
        grid : VoxelGrid
            A grid in the fixed image's scanner space, such as that image's ``space``.
        inverse : bool, default False
            If True, the grid is in the moving image's scanner space, and is mapped to the fixed.

        Returns
        -------
        places : ndarray of shape (n_voxels, 3)
            Where each voxel goes, in mm and in C order, as :meth:`Volume.warped` takes it.
        """
        if inverse:
            time = _TO_FIXED
            fixed_to_source = self.affine
            fixed_to_target = np.eye(4)
        else:
            time = _TO_MOVING
            fixed_to_source = np.eye(4)
            fixed_to_target = self.affine

        box, overlap = _find_overlap(grid, self.space, fixed_to_source)
        if time in self._traced and self._traced[time].grid.matches(grid):
            ends = self._traced.pop(time).ends  # it is large, and is wanted only once
        else:
            ends = flow(self.velocity, overlap.points(), time, N_FLOW_STEPS)

        # Outside the velocity's grid, the map is affine.
        voxel_to_fixed = np.linalg.solve(fixed_to_source, grid.affine)
        places = voxel_coordinates(grid.shape, fixed_to_target @ voxel_to_fixed)
        overlap_places = apply_affine(fixed_to_target @ self.space.affine, ends)
        places.reshape(*grid.shape, 3)[box] = overlap_places.reshape(*overlap.shape, 3)
        return places

    def without_folds(self, fixed: VoxelGrid, moving: VoxelGrid) -> "Transform":
        """Smooth the velocity wherever the map, as sampled on either grid, folds or crushes a cell.

        A cell is the box between eight neighbouring voxels. An exact flow folds none, but one that
        is sampled can, and differently on each grid.

        Parameters
        ----------
        fixed : VoxelGrid
            The grid on which :meth:`to_moving` will be sampled.
        moving : VoxelGrid
            The grid on which :meth:`to_fixed` will be sampled.

        Returns
        -------
        transform : Transform
            The transform whose Jacobian is positive at every corner of every cell of both grids.
        """
        _, fixed_overlap = _find_overlap(fixed, self.space, np.eye(4))
        _, moving_overlap = _find_overlap(moving, self.space, self.affine)
        overlaps = {_TO_MOVING: fixed_overlap, _TO_FIXED: moving_overlap}
        velocity, ends = unfold_velocity(self.velocity, overlaps)

        transform = replace(self, velocity=velocity)
        transform._traced[_TO_MOVING] = _TracedGrid(fixed, ends[_TO_MOVING])
        transform._traced[_TO_FIXED] = _TracedGrid(moving, ends[_TO_FIXED])
        return transform


def _find_overlap(
    grid: VoxelGrid, velocity_grid: VoxelGrid, fixed_to_scanner: Array
) -> tuple[tuple[slice, ...], VoxelGrid]:
    """Return the box of a grid's voxels that covers the velocity's grid, as slices and as a grid.

    ``fixed_to_scanner`` is the matrix from the velocity's scanner space to that of ``grid``. The
    grid that is returned has an affine into the velocity's voxel coordinates, not into mm.
    """
    # The box has a voxel to spare on each side, and at least two voxels along each axis.
    corners = grid.indices(apply_affine(fixed_to_scanner, velocity_grid.corners))
    starts = np.clip(np.floor(corners.min(axis=0)) - 1, 0, np.subtract(grid.shape, 2))
    stops = np.clip(np.ceil(corners.max(axis=0)) + 2, starts + 2, grid.shape)
    box = tuple(slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))

    shape = tuple(int(size) for size in stops - starts)
    affine = np.linalg.solve(fixed_to_scanner @ velocity_grid.affine, grid.affine)
    affine[:3, 3] += affine[:3, :3] @ starts
    return box, VoxelGrid(shape, affine)
