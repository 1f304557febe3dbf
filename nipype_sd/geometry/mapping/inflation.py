"""Inflating a white surface, and measuring the sulcal depth that follows from it.

The surface's coordinates diffuse as heat does, under the metric that it has at the start. As in
FreeSurfer, a vertex's depth is how far it moves along its normal on the way. The flow runs on an
icosahedral grid, so its cost does not grow with the mesh, and its reach is in proportion to the
surface's size.
"""

import numpy as np

from ..arrays import Array, Float1, Float2, Index2, as_float
from ..icosphere import icosphere, resample_to_level
from ..jit import Kernel
from ..mesh import face_areas, vertex_areas, vertex_normals
from ..sphere import Sphere
from .rest_shapes import measure_rest_shapes

_GRID_LEVEL = 5
_N_STEPS = 36
_MOMENTUM = 0.6

# This step suits equilateral triangles, where the weights of a vertex's edges add up to 3.46.
_STEP_SIZE = 0.26
# Where those weights add up to more than this, a full step would overshoot.
_MAX_TOTAL_WEIGHT = 5.2

# How much the cortical folding that is too fine for the grid counts towards depth.
_FINE_DEPTH_WEIGHT = 0.7


def inflate(white: Array, sphere: Sphere) -> tuple[Array, Array]:
    """Inflate a white surface, and measure its sulcal depth.

    Parameters
    ----------
    white : ndarray of shape (n_vertices, 3)
        Coordinates of the white surface, in any unit.
    sphere : Sphere
        The same mesh on the sphere, as from `make_sphere`.

    Returns
    -------
    inflated : ndarray of shape (n_vertices, 3)
        Coordinates of the inflated surface, which has the white surface's area and centroid.
    sulcal_depth : ndarray of shape (n_vertices,)
        Depth in the unit of `white`. It is positive in sulci, and its mean by area is 0.

    Raises
    ------
    ValueError
        If `white` does not have three finite coordinates for each of the sphere's vertices.

    Examples
    --------
    >>> from nipype_sd.geometry import make_sphere
    >>> from nipype_sd.io import read_surface
    >>> white, faces = read_surface("bids_examples/freesurfer/sub-01/surf/lh.white")
    >>> sphere = Sphere.from_mesh(*make_sphere(white, faces))
    >>> inflated, sulcal_depth = inflate(white, sphere)
    >>> inflated.shape == white.shape
    True
    """
    grid = icosphere(_GRID_LEVEL).sphere
    fine_grid = icosphere(_GRID_LEVEL + 1)
    centroid = white.mean(axis=0, dtype=float)
    white = as_float(white - centroid)

    # Sample the surface on the fine grid, and average that down to the grid of the flow.
    fine_points = sphere.locate(fine_grid.vertices).interpolate(white)
    grid_points = resample_to_level(fine_points, _GRID_LEVEL)
    fine_depth = _measure_fine_depth(white, sphere, grid_points, grid)
    grid_inflated, grid_depth = _run_heat_flow(grid_points, grid.faces)

    # Bring the results back to the surface's own vertices.
    location = fine_grid.sphere.locate(sphere.vertices)
    depth = location.interpolate(fine_grid.refine(grid_depth)) + _FINE_DEPTH_WEIGHT * fine_depth
    inflated = location.interpolate(fine_grid.blur(fine_grid.refine(grid_inflated), passes=2))

    white_areas = vertex_areas(white, sphere.faces)
    inflated *= np.sqrt(white_areas.sum() / face_areas(inflated, sphere.faces).sum())
    inflated += centroid - inflated.mean(axis=0)
    return inflated, as_float(depth - np.average(depth, weights=white_areas))


def _measure_fine_depth(white: Float2, sphere: Sphere, grid_points: Float2, grid: Sphere) -> Array:
    """Return how far each white vertex (V,) lies below the smoother surface that the grid holds.

    The distance is taken along the mean of the two surfaces' normals.
    """
    location = grid.locate(sphere.vertices)
    summed_normals = vertex_normals(white, sphere.faces)
    summed_normals += location.interpolate(vertex_normals(grid_points, grid.faces))
    offsets = location.interpolate(grid_points) - white
    return np.einsum("vx,vx->v", offsets, summed_normals) / 2


def _run_heat_flow(points: Float2, faces: Index2) -> tuple[Float2, Float1]:
    """Return the points (V, 3) after the flow, and how far each moved outward (V,) on the way."""
    rest_shapes = measure_rest_shapes(points, faces, face_areas(points, faces))
    step_sizes = _choose_step_sizes(points, faces, rest_shapes)

    points = points.copy()
    velocity = np.zeros_like(points)
    depth = np.zeros(len(points), np.float32)
    for _ in range(_N_STEPS):
        velocity *= _MOMENTUM
        _add_edge_forces(points, faces, rest_shapes, step_sizes, velocity)
        depth += np.einsum("vx,vx->v", velocity, vertex_normals(points, faces))
        points += velocity
    return points, depth


def _choose_step_sizes(points: Float2, faces: Index2, rest_shapes: Float2) -> Float1:
    """Return each vertex's step size (V,): inverse to its area, but too small to overshoot."""
    # Each side weighs half the cotangent opposite it, and a corner has the two sides beside it.
    side_weights = np.abs(rest_shapes[:, :3]) / 2
    corner_weights = side_weights.sum(axis=1)[:, None] - side_weights
    total_weights = np.bincount(faces.ravel(), corner_weights.ravel())

    areas = vertex_areas(points, faces)
    mass = np.maximum(areas / areas.mean(), total_weights / _MAX_TOTAL_WEIGHT)
    return as_float(_STEP_SIZE / mass)


@Kernel
def _add_edge_forces(
    points: Float2, faces: Index2, rest_shapes: Float2, step_sizes: Float1, velocity: Float2
) -> None:
    """Add to `velocity` (V, 3) the pull of each edge on its two ends, times their step sizes.

    Each side of a triangle pulls as a spring whose stiffness is half the cotangent of the opposite
    angle. The first three columns of `rest_shapes` (F, 4) hold those cotangents.
    """
    for f in range(len(faces)):
        for k in range(3):
            b, c = faces[f, (k + 1) % 3], faces[f, (k + 2) % 3]
            for axis in range(3):
                force = 0.5 * rest_shapes[f, k] * (points[c, axis] - points[b, axis])
                velocity[b, axis] += step_sizes[b] * force
                velocity[c, axis] -= step_sizes[c] * force
