"""Invertible maps of the sphere onto itself."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array, unit
from ..geometry.folded_triangles import unfold
from ..geometry.icosphere import icosphere, level_of
from ..geometry.mesh import checked_points
from ..geometry.sphere import Sphere
from .rotation import fit_rotation, nearest_rotation, rotate


@dataclass(frozen=True, eq=False)
class Warp:
    """The map that takes each triangle of ``source`` onto the same triangle of ``target``.

    Neither sphere has a fold, so the map is one to one and its inverse is exact.
    """

    source: Sphere
    target: Sphere

    def __post_init__(self) -> None:
        ours, theirs = self.source.faces, self.target.faces
        if ours is not theirs and not np.array_equal(ours, theirs):
            raise ValueError("A warp's two spheres must have the same triangles, wound alike.")

    @classmethod
    def from_positions(cls, positions: Array) -> "Warp":
        """The warp that takes an icosahedral grid's vertices to unit ``positions``."""
        grid = icosphere(level_of(positions)).sphere
        return cls(grid, grid.moved(unfold(checked_points(positions), grid.faces, radius=1)))

    @classmethod
    def from_rotation(cls, rotation: Array) -> "Warp":
        """The warp that multiplies each point by a 3-by-3 rotation matrix."""
        rotation = np.asarray(rotation)
        if rotation.shape != (3, 3) or not np.allclose(
            rotation, nearest_rotation(rotation), atol=0.01
        ):
            raise ValueError("That is not a 3-by-3 rotation matrix.")
        return cls.from_positions(rotate(icosphere(3).vertices, rotation))

    def __call__(self, points: Array) -> Array:
        """Where points (N, 3) of any radius go, as unit vectors."""
        return self.source.locate(unit(checked_points(points))).carry(self.target.vertices)

    def inverse(self) -> "Warp":
        """The warp that undoes this one."""
        return Warp(self.target, self.source)

    def then(self, other: "Warp") -> "Warp":
        """This warp followed by ``other``, exact at the vertices of the finer of their meshes."""
        if len(other.source.vertices) > len(self.source.vertices):
            return other.inverse().then(self.inverse()).inverse()
        positions = unfold(other(self.target.vertices), self.source.faces, radius=1)
        return Warp(self.source, self.source.moved(positions))

    def rotation(self) -> Array:
        """The rotation matrix closest to this warp."""
        points = icosphere(3).vertices
        return fit_rotation(points, self(points))

    def deform(self, sphere: Sphere) -> Array:
        """A mesh's vertices after the warp, as they are written: float32, radius 100, no fold."""
        return unfold(self(sphere.vertices), sphere.faces)
