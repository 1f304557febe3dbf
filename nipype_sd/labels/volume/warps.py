"""A warp between a brain and the template, kept small enough to store one for each teacher."""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.interpolation import sample
from ...registration.volume.lattice import apply_affine, fit_affine_to_points
from .brains import box_round, covering_box, from_box

_N_FITTED_PER_AXIS = 16  # nodes, to which the linear part is fitted


@dataclass(frozen=True, eq=False)
class CoarseWarp:
    """A smooth map of points in mm: an affine matrix, plus a displacement on a coarse grid.

    Beyond the grid, the displacement is that at its edge. The attributes' names are part of the
    format of a stored classifier.

    Attributes
    ----------
    linear : ndarray of shape (4, 4)
        The affine matrix.
    affine : ndarray of shape (4, 4)
        The matrix from the index of a node of the coarse grid to its position in mm.
    displacement : ndarray of float16, of shape (X, Y, Z, 3)
        What is added to the result of `linear` at each node, in mm.
    """

    linear: Array
    affine: Array
    displacement: Array

    @classmethod
    def from_places(cls, places: Array, nodes: VoxelGrid) -> "CoarseWarp":
        """Return the map that takes the nodes of a grid to their `places` (n_nodes, 3)."""
        ends = places.reshape(*nodes.shape, 3)
        starts = nodes.points()
        linear = _fit_affine(starts.reshape(ends.shape), ends)
        displacement = ends - apply_affine(linear, starts).reshape(ends.shape)
        return cls(linear, nodes.affine, displacement.astype(np.float16))

    @property
    def grid(self) -> VoxelGrid:
        """The coarse grid."""
        return VoxelGrid(self.displacement.shape[:3], self.affine)

    def at(self, points: Array) -> Float2:
        """Return where points (n_points, 3) go."""
        indices = apply_affine(np.linalg.inv(self.affine), points)

        # Only the part that is needed is widened to float32, since the points often lie close.
        box = box_round(indices, self.displacement.shape[:3])
        indices = apply_affine(np.linalg.inv(from_box(box)), indices)
        return apply_affine(self.linear, points) + sample(as_float(self.displacement[box]), indices)


def choose_nodes(grid: VoxelGrid, spacing: float, within: VoxelGrid) -> tuple[slice, ...]:
    """Return slices that take a field's voxels about `spacing` mm apart, to cover another grid."""
    nodes = []
    for axis, voxel_size in zip(covering_box(grid, within), grid.spacing, strict=True):
        last = axis.stop - 1
        step = int(np.clip(round(spacing / voxel_size), 1, last - axis.start))
        nodes.append(slice(axis.start, last + step, step))
    return tuple(nodes)


def _fit_affine(starts: Array, ends: Array) -> Array:
    """Return the affine matrix that best takes a grid's points (X, Y, Z, 3) to their ends."""
    sparse = tuple(slice(0, None, 1 + size // _N_FITTED_PER_AXIS) for size in starts.shape[:3])
    return fit_affine_to_points(starts[sparse].reshape(-1, 3), ends[sparse].reshape(-1, 3))
