"""A grid of voxels, and where it lies in scanner space."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...geometry.arrays import Array
from .lattice import apply_affine, make_affine, voxel_coordinates

SCANNER_SPACE = 1
"""NIfTI's code for coordinates that are the scanner's."""

ALIGNED_SPACE = 2
"""NIfTI's code for coordinates that are another image's, such as a study's own template."""

_AFFINE_TOLERANCE = 1e-3  # mm


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """A grid of voxels in scanner space.

    Attributes
    ----------
    shape : tuple of 3 int
        The number of voxels along each axis.
    affine : ndarray of shape (4, 4)
        The matrix from a voxel's index to RAS coordinates in mm.
    space_code : int, default 1
        NIfTI's code for the space that those coordinates are in, such as 1 for the scanner's or 4
        for MNI 152. It is only kept for the files that are written on this grid.
    itk_affine : ndarray of shape (4, 4), optional
        Where ITK places the grid's file, if its header contradicts itself so that this differs
        from ``affine``. It too is only kept for the files that are written.
    """

    shape: tuple[int, ...]
    affine: Array
    space_code: int = SCANNER_SPACE
    itk_affine: Array | None = None

    @classmethod
    def around(cls, points: Array, axes: Array, spacing: float, margin: float) -> "VoxelGrid":
        """Return a grid of cubic voxels that holds the points (n_points, 3), with a margin.

        The grid lies along the columns of ``axes``, an orthonormal matrix (3, 3). The points, the
        voxels' side ``spacing`` and the ``margin`` are in mm.
        """
        along_axes = points @ axes
        low = along_axes.min(axis=0) - margin
        high = along_axes.max(axis=0) + margin
        shape = tuple(int(n_steps) + 2 for n_steps in (high - low) / spacing)
        return cls(shape, make_affine(axes * spacing, axes @ low))

    @property
    def spacing(self) -> Array:
        """The three sides of a voxel, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def corners(self) -> Array:
        """The centres (8, 3) of the voxels at the grid's corners, in mm."""
        first_and_last = [(0, size - 1) for size in self.shape]
        corner_indices = np.array(list(product(*first_and_last)))
        return apply_affine(self.affine, corner_indices)

    def points(self) -> Array:
        """Return the centre of every voxel, in mm, in shape (n_voxels, 3) and in C order."""
        return voxel_coordinates(self.shape, self.affine)

    def indices(self, points: Array) -> Array:
        """Return the fractional voxel coordinates of points (n_points, 3) that are in mm."""
        return apply_affine(np.linalg.inv(self.affine), points)

    def matches(self, other: "VoxelGrid") -> bool:
        """Return whether another grid is the same as this one, but for rounding."""
        if self.shape != other.shape:
            return False
        return np.allclose(self.affine, other.affine, atol=_AFFINE_TOLERANCE)
