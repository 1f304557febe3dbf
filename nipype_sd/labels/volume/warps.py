"""A warp between a brain and the template, kept small enough to store one for each teacher."""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.interpolation import sample
from ...registration.volume.lattice import apply_affine, make_affine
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
    def from_places(
        cls, places: Array, grid: VoxelGrid, spacing: float, within: VoxelGrid | None = None
    ) -> "CoarseWarp":
        """Thin out the `places` (n_voxels, 3) that the voxels of a grid go to.

        The nodes are about `spacing` mm apart. If another grid is given as `within`, only the
        nodes that cover it are kept.
        """
        whole_box = covering_box(grid, within or grid)
        low = np.array([axis.start for axis in whole_box])
        high = np.array([axis.stop - 1 for axis in whole_box])

        steps = np.clip(np.round(spacing / grid.spacing), 1, high - low).astype(int)
        box = tuple(slice(*limits) for limits in zip(low, high + steps, steps, strict=True))
        ends = places.reshape(*grid.shape, 3)[box]
        nodes = VoxelGrid(ends.shape[:3], grid.affine @ make_affine(np.diag(steps), low))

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


def _fit_affine(starts: Array, ends: Array) -> Array:
    """Return the affine matrix that best takes a grid's points (X, Y, Z, 3) to their ends."""
    sparse = tuple(slice(0, None, 1 + size // _N_FITTED_PER_AXIS) for size in starts.shape[:3])
    sources = starts[sparse].reshape(-1, 3).astype(float)
    design = np.column_stack([sources, np.ones(len(sources))])
    coefficients, *_ = np.linalg.lstsq(design, ends[sparse].reshape(-1, 3), rcond=None)
    return make_affine(coefficients[:3].T, coefficients[3])
