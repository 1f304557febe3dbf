"""Inflating a white surface, and the sulcal depth that follows from it.

The surface flows as heat does under its own first metric. As in FreeSurfer, a vertex's depth is
how far it moves along its normal on the way. The flow runs on a grid of the sphere, so its cost
does not grow with the mesh, and its reach is in proportion to the surface's size.
"""

import numpy as np

from ..arrays import Array, Float1, Float2, Index2, as_float
from ..icosphere import at_level, icosphere
from ..jit import Kernel
from ..mesh import face_areas, vertex_areas, vertex_normals
from ..sphere import Sphere
from .spherical import rest_shapes

_LEVEL, _STEPS = 5, 36
_STEP, _MOMENTUM = 0.26, 0.6  # the first is for equilateral triangles, whose weights add to 3.46
_MOST_LOAD = 5.2  # of those weights, beyond which a step would overshoot
_DETAIL = 0.7  # how much the folds count that are too fine for the grid


@Kernel
def _pull(points: Float2, faces: Index2, rest: Float2, rates: Float1, velocity: Float2) -> None:
    for f in range(len(faces)):
        for k in range(3):
            b, c = faces[f, (k + 1) % 3], faces[f, (k + 2) % 3]
            for x in range(3):
                force = 0.5 * rest[f, k] * (points[c, x] - points[b, x])
                velocity[b, x] += rates[b] * force
                velocity[c, x] -= rates[c] * force


def inflate(white: Array, sphere: Sphere) -> tuple[Array, Array]:
    """The inflated surface (V, 3), with the white one's area, and the depth (V,) in its unit.

    Depth is positive in sulci, and 0 on average.
    """
    grid, finer = icosphere(_LEVEL).sphere, icosphere(_LEVEL + 1)
    middle = white.mean(axis=0, dtype=float)
    white = as_float(white - middle)
    points = at_level(sphere.locate(finer.vertices).interpolate(white), _LEVEL)
    places = grid.locate(sphere.vertices)
    normals = vertex_normals(white, sphere.faces)
    normals += places.interpolate(vertex_normals(points, grid.faces))
    detail = np.einsum("vx,vx->v", places.interpolate(points) - white, normals) / 2

    rest = rest_shapes(points, grid.faces, face_areas(points, grid.faces))
    sizes = np.abs(rest[:, :3]) / 2
    load = np.bincount(grid.faces.ravel(), (sizes.sum(axis=1)[:, None] - sizes).ravel())
    mass = vertex_areas(points, grid.faces)
    rates = as_float(_STEP / np.maximum(mass / mass.mean(), load / _MOST_LOAD))
    velocity, depth = np.zeros_like(points), np.zeros(len(points), np.float32)
    for _ in range(_STEPS):
        velocity *= _MOMENTUM
        _pull(points, grid.faces, rest, rates, velocity)
        depth += np.einsum("vx,vx->v", velocity, vertex_normals(points, grid.faces))
        points += velocity

    places = finer.sphere.locate(sphere.vertices)
    depth = places.interpolate(finer.refine(depth)) + _DETAIL * detail
    inflated = places.interpolate(finer.blur(finer.refine(points), 2))
    areas = vertex_areas(white, sphere.faces)
    inflated *= np.sqrt(areas.sum() / face_areas(inflated, sphere.faces).sum())
    inflated += middle - inflated.mean(axis=0)
    return inflated, as_float(depth - np.average(depth, weights=areas))
