"""A sphere for one closed surface, so that a mean shape can be stored as other atlases are."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from ...geometry.arrays import Array, as_float, unit
from ...geometry.folds import unfold
from ...geometry.icosphere import icosphere
from ...geometry.mesh import vertex_areas
from ...geometry.sphere import Sphere
from ...geometry.surface import AREA
from ...geometry.tangent import exponential, gradient
from .modes import factorised
from .shape import Shape

_PASSES = 4  # of the density's blur


def chart(shape: Shape) -> Sphere:
    """The mesh on a sphere, with about its own areas."""
    mass = shape.graph.mass / shape.graph.mass.sum()
    diffuse = factorised(sparse.diags_array(shape.graph.mass) + AREA / 20 * shape.graph.laplacian)
    points = shape.vertices.astype(float)
    for _ in range(8):  # towards a harmonic map, which has no fold
        points = diffuse(mass[:, None] * points)
        points -= mass @ points
        spread, axes = np.linalg.eigh(points.T @ (mass[:, None] * points))
        points = unit(points @ (axes / np.sqrt(spread) @ axes.T))
    for level in (2, 3, 4, 5):
        for _ in range(12):
            points = _spread_out(as_float(points), mass, level)
    with suppress(ValueError):  # it is only sampled, which a knot in a spike does not upset
        points = unfold(points, shape.surface.faces)
    return Sphere.from_mesh(points, shape.surface.faces)


def _spread_out(points: Array, mass: Array, level: int) -> Array:
    """Let points flow down the slope of their own density."""
    grid = icosphere(level)
    location = grid.sphere.locate(points)
    corners, shares = grid.sphere.faces[location.face], location.weights * mass[:, None]
    density = np.bincount(corners.ravel(), shares.ravel(), len(grid.vertices))
    density = grid.blur(density / vertex_areas(grid.vertices, grid.sphere.faces), _PASSES)
    slope = gradient(grid, as_float(np.log(density + 0.01 * density.mean()))[:, None])[..., 0].T
    return location.carry(exponential(grid, as_float(-slope * grid.spacing**2), 3))
