"""Run the loop of Spherical Demons (Yeo et al. 2008) on one grid.

Each iteration improves the warp s in the paper's two steps:

1. Find a velocity v by Gauss-Newton, and compose its flow with the warp: ``c = s o exp(v)``.
2. Smooth c, as a field of tangent vectors, to get the next s.

A warp is held as positions, of shape (n_vertices, 3): the unit vector to which it takes each
vertex of the grid.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from ...geometry.arrays import Array, Float2
from ...geometry.folded_triangles import undo_folding_steps
from ...geometry.icosphere import icosphere
from ...geometry.sphere import RADIUS
from ...geometry.tangent import exponential, smooth, to_positions, to_tangent_components
from ..rotation import rotate
from .cost import DemonsCost
from .update import gauss_newton_step

ALONG_EDGES_ONLY = 1.0
"""The bias with which smoothing acts like springs along the edges, leaving local rotation free."""

_ITERATIONS_PER_CALIBRATION = 5
_MAX_STEP_IN_EDGES = 2.0
_DAMPING = 10.0  # in units of the noise, so a step is near its longest only for a gross misfit
_MIN_TRIANGLE_AREA = 0.02  # in squared edge lengths; a triangle starts at 0.43


@dataclass(frozen=True)
class DemonsLevel:
    """The settings of one run of the loop.

    Attributes
    ----------
    grid_level : int
        How often the icosahedron is subdivided to make the grid.
    n_iterations : int
        How often the two steps are repeated.
    smoothing_mm : float
        The SD of the smoothing kernel, in mm on the sphere of radius 100.
    importance : mapping of str to float
        The built-in features to compare, and how much each counts before the user's weights.
    """

    grid_level: int
    n_iterations: int
    smoothing_mm: float
    importance: Mapping[str, float]


def run_demons_level(
    level: DemonsLevel, cost: DemonsCost, rotation: Array, positions: Float2, rest_positions: Float2
) -> Float2:
    """Improve a warp by the iterations of one level, and return its new positions.

    The subject's vertices go to `positions`, and the fixed `rotation` then takes them into the
    target. Only the departure from `rest_positions` is smoothed, so smoothing draws the warp
    towards those and not towards the identity.
    """
    grid = icosphere(level.grid_level)
    smoothing_radians = level.smoothing_mm / RADIUS
    max_step = _MAX_STEP_IN_EDGES * grid.spacing
    min_area = _MIN_TRIANGLE_AREA * grid.spacing**2
    rest_vectors = to_tangent_components(grid, rest_positions)

    last_triangles = None  # the search for each point in the target starts where it last lay
    for iteration in range(level.n_iterations):
        in_target = grid.sphere.locate(rotate(positions, rotation), last_triangles)
        last_triangles = in_target.face
        warped_target = in_target.interpolate(cost.target_mean)
        if iteration % _ITERATIONS_PER_CALIBRATION == 0:
            subject_maps, weights = cost.calibrate(in_target)

        # Step 1: find the velocity v, and compose c = s o exp(v).
        velocity = gauss_newton_step(
            grid, subject_maps, warped_target, weights, positions, _DAMPING, max_step
        )
        flowed = exponential(grid, velocity)
        composed = grid.sphere.locate(flowed, grid.home).carry(positions)

        # Step 2: smooth c by parallel transport.
        departure = to_tangent_components(grid, composed) - rest_vectors
        departure = smooth(grid, departure, smoothing_radians, ALONG_EDGES_ONLY)
        new_positions = to_positions(grid, rest_vectors + departure)

        # The corners of a triangle that shrank too far are put back, so that none is ever folded.
        undo_folding_steps(positions, new_positions, grid.sphere.faces, min_area)
        positions = new_positions

    return positions
