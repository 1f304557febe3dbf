"""Represent a registration's result: an invertible map of the sphere onto itself."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array, unit_vectors
from ..geometry.folded_triangles import repair_folded_triangles
from ..geometry.icosphere import find_grid_level, icosphere
from ..geometry.mesh import checked_points
from ..geometry.sphere import Sphere
from .rotation import fit_rotation, nearest_rotation, rotate

_ROTATION_GRID_LEVEL = 3  # rotations are held on, and fitted to, this grid of 642 vertices
_ROTATION_TOLERANCE = 0.01  # how far an entry of a matrix may be from the nearest rotation's


@dataclass(frozen=True, eq=False)
class Warp:
    """The map that takes each triangle of one spherical mesh onto the same triangle of another.

    Neither mesh has a folded triangle, so the map is one to one and its inverse is exact.
    A registration's warp goes from the subject's sphere to the target's.

    Attributes
    ----------
    source : Sphere
        A mesh on the unit sphere, before the warp.
    target : Sphere
        The same triangles, with each vertex where the warp takes it.

    Raises
    ------
    ValueError
        If the two spheres do not have the same triangles.

    Examples
    --------
    >>> quarter_turn = Warp.from_rotation(np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]))
    >>> x_axis = np.array([[1.0, 0.0, 0.0]])
    >>> np.allclose(quarter_turn(x_axis), [0, 1, 0], atol=1e-5)
    True
    >>> np.allclose(quarter_turn.inverse()(x_axis), [0, -1, 0], atol=1e-5)
    True
    >>> np.allclose(quarter_turn.then(quarter_turn)(x_axis), [-1, 0, 0], atol=1e-5)
    True
    """

    source: Sphere
    target: Sphere

    def __post_init__(self) -> None:
        """Refuse two spheres whose triangles differ."""
        if self.source.faces is self.target.faces:
            return
        if not np.array_equal(self.source.faces, self.target.faces):
            raise ValueError("A warp's two spheres must have the same triangles, wound alike.")

    @classmethod
    def from_positions(cls, positions: Array) -> "Warp":
        """Make the warp that takes the vertices of an icosahedral grid to given positions.

        Parameters
        ----------
        positions : ndarray of shape (n_vertices, 3)
            A unit vector for each vertex of a grid, which has ``10 * 4**level + 2`` of them.

        Returns
        -------
        warp : Warp
            The warp. Where `positions` would fold a triangle, they are moved enough to open it.

        Raises
        ------
        ValueError
            If no grid has so many vertices, or the positions are not finite or are too tangled.
        """
        sphere = icosphere(find_grid_level(positions)).sphere
        unfolded = repair_folded_triangles(checked_points(positions), sphere.faces, radius=1)
        return cls(sphere, sphere.moved(unfolded))

    @classmethod
    def from_rotation(cls, rotation: Array) -> "Warp":
        """Make the warp that rotates the sphere.

        Parameters
        ----------
        rotation : array-like of shape (3, 3)
            A rotation matrix.

        Returns
        -------
        warp : Warp
            The warp that takes each point ``p`` to ``rotation @ p``.

        Raises
        ------
        ValueError
            If `rotation` is not a rotation matrix, to within 0.01 in each entry.
        """
        rotation = np.asarray(rotation)
        if not _is_rotation(rotation):
            raise ValueError("That is not a 3-by-3 rotation matrix.")
        return cls.from_positions(rotate(icosphere(_ROTATION_GRID_LEVEL).vertices, rotation))

    def __call__(self, points: Array) -> Array:
        """Return where the warp takes some points.

        Parameters
        ----------
        points : ndarray of shape (n_points, 3)
            Points on a sphere of any radius about the origin.

        Returns
        -------
        warped : ndarray of shape (n_points, 3)
            Unit vectors, in float32.

        Raises
        ------
        ValueError
            If `points` has another shape, or is not finite.
        """
        in_source = self.source.locate(unit_vectors(checked_points(points)))
        return in_source.carry(self.target.vertices)

    def inverse(self) -> "Warp":
        """Return the warp that undoes this one.

        Returns
        -------
        inverse : Warp
            The exact inverse, which has `source` and `target` swapped.
        """
        return Warp(self.target, self.source)

    def then(self, other: "Warp") -> "Warp":
        """Compose this warp with another.

        Parameters
        ----------
        other : Warp
            The warp to apply second.

        Returns
        -------
        composed : Warp
            This warp followed by `other`. It is exact at the vertices of the finer of their meshes.
        """
        if len(other.source.vertices) > len(self.source.vertices):
            # The result has the first warp's mesh, so compose the inverses, which swap places.
            backwards = other.inverse().then(self.inverse())
            return backwards.inverse()

        positions = repair_folded_triangles(
            other(self.target.vertices), self.source.faces, radius=1
        )
        return Warp(self.source, self.source.moved(positions))

    def rotation(self) -> Array:
        """Return the rotation that is closest to this warp.

        Returns
        -------
        rotation : ndarray of shape (3, 3)
            The matrix of least squared distance from the warp, over the whole sphere.
        """
        points = icosphere(_ROTATION_GRID_LEVEL).vertices
        return fit_rotation(points, self(points))

    def deform(self, sphere: Sphere) -> Array:
        """Apply the warp to a subject's mesh, giving its registered sphere as it is written.

        Parameters
        ----------
        sphere : Sphere
            The subject's own mesh, before registration.

        Returns
        -------
        vertices : ndarray of shape (n_vertices, 3)
            The mesh's vertices after the warp, in float32 and at radius 100. No triangle is
            folded or flat, even if one was in `sphere`.

        Raises
        ------
        ValueError
            If the mesh is too tangled for its folded triangles to be opened.
        """
        return repair_folded_triangles(self(sphere.vertices), sphere.faces)


def _is_rotation(matrix: Array) -> bool:
    """Tell whether an array is a 3-by-3 rotation matrix, or very nearly one."""
    if matrix.shape != (3, 3):
        return False
    return np.allclose(matrix, nearest_rotation(matrix), atol=_ROTATION_TOLERANCE)
