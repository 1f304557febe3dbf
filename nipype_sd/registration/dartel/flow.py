"""Represent the result of Surface DARTEL: a rotation, and a stationary velocity field."""

from dataclasses import dataclass

from ...geometry.arrays import Array, Float2
from ...geometry.icosphere import find_grid_level, icosphere
from ...geometry.tangent import exponential, to_tangent_components
from ..rotation import rotate
from ..warp import Warp

_MIN_SQUARINGS = 8  # so the flow is followed in at least 256 steps


@dataclass(frozen=True, eq=False)
class Flow:
    """A rotation of the sphere, followed by flowing along a velocity field for unit time.

    :meth:`Dartel.flow` returns one, which goes from the subject's sphere to the target's.

    Attributes
    ----------
    rotation : ndarray of shape (3, 3)
        The rotation matrix, which is applied first.
    velocity : ndarray of shape (n_vertices, 3)
        A tangent vector at each vertex of an icosahedral grid, in radians per unit time.
    """

    rotation: Array
    velocity: Float2

    def inverse(self) -> "Flow":
        """Return the flow that undoes this one.

        Returns
        -------
        inverse : Flow
            The rotation undone, and the velocity negated. As a flow's rotation comes first, the
            velocity field is turned back by that rotation too.
        """
        sphere = icosphere(find_grid_level(self.velocity)).sphere
        rotated_vertices = sphere.locate(rotate(sphere.vertices, self.rotation))
        velocity = rotated_vertices.interpolate(self.velocity)

        inverse_rotation = self.rotation.T
        return Flow(inverse_rotation, rotate(-velocity, inverse_rotation))

    def warp(self) -> Warp:
        """Follow the velocity by scaling and squaring, to get a warp that can be applied.

        Returns
        -------
        warp : Warp
            The rotation and the flow together.
        """
        grid = icosphere(find_grid_level(self.velocity))
        positions = exponential(grid, to_tangent_components(grid, self.velocity), _MIN_SQUARINGS)
        after_flow = Warp.from_positions(positions).target

        # The warp starts from the points that the rotation takes to the grid's vertices.
        before_rotation = grid.sphere.moved(rotate(grid.vertices, self.rotation.T))
        return Warp(before_rotation, after_flow)
