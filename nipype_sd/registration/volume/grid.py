"""Voxel grids."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...geometry.arrays import Array
from .lattice import apply, voxels


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """A lattice's size, and the 4-by-4 matrix from its indices to RAS in mm."""

    shape: tuple[int, ...]
    affine: Array

    @property
    def spacing(self) -> Array:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def corners(self) -> Array:
        return apply(self.affine, np.array(list(product(*((0, n - 1) for n in self.shape)))))

    def points(self) -> Array:
        """Every voxel's place (N, 3) in mm."""
        return voxels(self.shape, self.affine)

    def indices(self, points: Array) -> Array:
        return apply(np.linalg.inv(self.affine), points)

    def matches(self, other: "VoxelGrid") -> bool:
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3)

    @classmethod
    def around(cls, points: Array, axes: Array, spacing: float, margin: float) -> "VoxelGrid":
        """A cubic lattice along orthonormal ``axes`` (3, 3) that holds the points."""
        low, high = (points @ axes).min(axis=0) - margin, (points @ axes).max(axis=0) + margin
        affine = np.eye(4)
        affine[:3] = np.column_stack([axes * spacing, axes @ low])
        return cls(tuple(int(n) + 2 for n in (high - low) / spacing), affine)
