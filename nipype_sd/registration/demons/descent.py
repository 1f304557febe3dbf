"""One level of Spherical Demons: the paper's loop."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...geometry.arrays import Array, Float2
from ...geometry.folded_triangles import hold_back
from ...geometry.icosphere import icosphere
from ...geometry.sphere import RADIUS
from ...geometry.tangent import exponential, smooth, to_positions, to_vectors
from ..rotation import rotate
from .cost import Cost
from .update import gauss_newton_step

_CALIBRATE_EVERY = 5  # iterations
_LONGEST_STEP = 2.0  # edges
_DAMPING = 10.0  # in units of the noise, so the step is near its longest only for a gross misfit
_LEAST_AREA = 0.02  # of a squared edge; a triangle starts at 0.43


@dataclass(frozen=True)
class DemonsLevel:
    grid: int
    iterations: int
    width: float  # SD of the smoothing kernel, mm on the sphere
    importance: Mapping[str, float]


def descend(
    level: DemonsLevel, cost: Cost, rotation: Array, positions: Float2, rest: Float2
) -> Float2:
    """Better places for the grid's vertices, which ``rotation`` then takes into the target.

    Smoothing draws them towards ``rest``.
    """
    grid = icosphere(level.grid)
    width, longest = level.width / RADIUS, _LONGEST_STEP * grid.spacing
    near, relaxed = None, to_vectors(grid, rest)
    for iteration in range(level.iterations):
        in_target = grid.sphere.locate(rotate(positions, rotation), near)
        if iteration % _CALIBRATE_EVERY == 0:
            subject, weights = cost.calibrate(in_target)
        seen = in_target.interpolate(cost.mean)
        velocity = gauss_newton_step(grid, subject, seen, weights, positions, _DAMPING, longest)
        composed = grid.sphere.locate(exponential(grid, velocity), grid.home).carry(positions)
        strained = smooth(grid, to_vectors(grid, composed) - relaxed, width, 1.0)
        smoothed = to_positions(grid, relaxed + strained)
        hold_back(positions, smoothed, grid.sphere.faces, _LEAST_AREA * grid.spacing**2)
        positions, near = smoothed, in_target.face
    return positions
