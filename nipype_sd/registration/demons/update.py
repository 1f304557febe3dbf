"""Take the Gauss-Newton step of Spherical Demons (Yeo et al. 2008, eq. 7).

Each vertex is solved on its own. Its velocity v, which has components a and b along the vertex's
two tangents, satisfies the 2-by-2 system ``hessian v = force``, where::

    hessian = sum(w m m') + stiffness * B B'
    force = sum(w r m)

The sums are over the maps. For each, w is its weight, r is the subject minus the warped target,
and m is the gradient of the warped target. B, of shape (2, 3), is the gradient of the warp.
The stiffness is the paper's ``1 / sigma_x**2``.
"""

import numpy as np

from ...geometry.arrays import Float2, Float3, Index2
from ...geometry.icosphere import IcosphereGrid
from ...geometry.jit import Kernel, inline
from ...geometry.tangent import gradient_weights


def gauss_newton_step(
    grid: IcosphereGrid,
    subject: Float2,
    warped_target: Float2,
    weights: Float2,
    positions: Float2,
    damping: float,
    max_step: float,
) -> Float2:
    """Return the velocity that best reduces the weighted squared difference of two sets of maps.

    Parameters
    ----------
    grid : IcosphereGrid
        The subject's grid.
    subject, warped_target : ndarray of shape (n_vertices, n_maps)
        The subject's maps, and the target's at the places to which the warp takes the vertices.
    weights : ndarray of shape (n_vertices, n_maps)
        The weight of each squared difference.
    positions : ndarray of shape (n_vertices, 3)
        Where the warp takes each vertex.
    damping : float
        Shortens the step at a vertex whose weighted squared difference is not far above this.
    max_step : float
        The greatest length of a velocity, in radians.

    Returns
    -------
    velocity : ndarray of shape (n_vertices, 2)
        The components along each vertex's two tangents, in radians.
    """
    velocity = np.empty((len(subject), 2), np.float32)
    _solve_for_velocity.over(
        len(velocity),
        grid.ring,
        gradient_weights(grid.level),
        subject,
        warped_target,
        weights,
        positions,
        damping,
        max_step,
        velocity,
    )
    return velocity


@inline
def _gradient(
    neighbours: Index2, stencil: Float3, values: Float2, vertex: int, column: int
) -> tuple[np.float32, np.float32]:
    """Return the slopes of one column of `values` along a vertex's two tangents."""
    slope_a = np.float32(0)
    slope_b = np.float32(0)
    for k in range(6):
        difference = values[neighbours[vertex, k], column] - values[vertex, column]
        slope_a += stencil[vertex, k, 0] * difference
        slope_b += stencil[vertex, k, 1] * difference
    return slope_a, slope_b


@Kernel
def _solve_for_velocity(
    start: int,
    stop: int,
    neighbours: Index2,
    stencil: Float3,
    subject: Float2,
    warped_target: Float2,
    weights: Float2,
    positions: Float2,
    damping: float,
    max_step: float,
    velocity: Float2,
) -> None:
    """Fill `velocity` (n_vertices, 2) by solving the module's system at each vertex.

    `neighbours` (n_vertices, 6) lists the vertices around each, and `stencil` (n_vertices, 6, 2)
    turns differences from them into a gradient. The rest are as in :func:`gauss_newton_step`.
    """
    for vertex in range(start, stop):
        hessian_aa = hessian_ab = hessian_bb = np.float32(0)
        force_a = force_b = np.float32(0)
        misfit = np.float32(0)

        # Add up the maps' terms.
        for column in range(np.uint32(subject.shape[1])):
            slope_a, slope_b = _gradient(neighbours, stencil, warped_target, vertex, column)
            weight = weights[vertex, column]
            residual = subject[vertex, column] - warped_target[vertex, column]
            hessian_aa += weight * slope_a * slope_a
            hessian_ab += weight * slope_a * slope_b
            hessian_bb += weight * slope_b * slope_b
            force_a += weight * residual * slope_a
            force_b += weight * residual * slope_b
            misfit += weight * residual * residual

        # Add the warp's term. As the stiffness grows with the misfit, the move in the target is
        # at most max_step.
        stiffness = (damping + misfit) / (np.float32(4) * max_step * max_step)
        for axis in range(3):
            slope_a, slope_b = _gradient(neighbours, stencil, positions, vertex, axis)
            hessian_aa += stiffness * slope_a * slope_a
            hessian_ab += stiffness * slope_a * slope_b
            hessian_bb += stiffness * slope_b * slope_b

        # Solve by Cramer's rule.
        inverse_determinant = np.float32(1) / (hessian_aa * hessian_bb - hessian_ab * hessian_ab)
        step_a = (hessian_bb * force_a - hessian_ab * force_b) * inverse_determinant
        step_b = (hessian_aa * force_b - hessian_ab * force_a) * inverse_determinant

        # Where the warp compresses, a short move in the target is a long one on the subject's
        # grid, so that is limited too.
        length = np.sqrt(step_a * step_a + step_b * step_b)
        shortening = max_step / np.maximum(max_step, length)
        velocity[vertex, 0] = step_a * shortening
        velocity[vertex, 1] = step_b * shortening
