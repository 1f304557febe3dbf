"""The demons' Gauss-Newton step, solved at each vertex on its own (Yeo et al. 2008, eq. 7)."""

import numpy as np

from ...geometry.arrays import Float2, Float3, Index2
from ...geometry.icosphere import Grid
from ...geometry.jit import Kernel, inline
from ...geometry.tangent import gradient_weights


@inline
def _gradient(
    ring: Index2, stencil: Float3, values: Float2, v: int, column: int
) -> tuple[np.float32, np.float32]:
    a = b = np.float32(0)
    for k in range(6):
        difference = values[ring[v, k], column] - values[v, column]
        a, b = a + stencil[v, k, 0] * difference, b + stencil[v, k, 1] * difference
    return a, b


@Kernel
def _solve(
    start: int,
    stop: int,
    ring: Index2,
    stencil: Float3,
    subject: Float2,
    target: Float2,
    weights: Float2,
    positions: Float2,
    damping: float,
    longest: float,
    out: Float2,
) -> None:
    for v in range(start, stop):
        aa = ab = bb = pull_a = pull_b = misfit = np.float32(0)
        for c in range(np.uint32(subject.shape[1])):
            a, b = _gradient(ring, stencil, target, v, c)
            weight, residual = weights[v, c], subject[v, c] - target[v, c]
            aa, ab, bb = aa + weight * a * a, ab + weight * a * b, bb + weight * b * b
            pull_a, pull_b = pull_a + weight * residual * a, pull_b + weight * residual * b
            misfit += weight * residual * residual
        # The paper's 1 / sigma_x^2. Growing with the misfit, it bounds the step by ``longest``.
        stiffness = (damping + misfit) / (np.float32(4) * longest * longest)
        for k in range(3):
            a, b = _gradient(ring, stencil, positions, v, k)
            aa, ab, bb = aa + stiffness * a * a, ab + stiffness * a * b, bb + stiffness * b * b
        scale = np.float32(1) / (aa * bb - ab * ab)
        a, b = (bb * pull_a - ab * pull_b) * scale, (aa * pull_b - ab * pull_a) * scale
        # The bound is on the move in the target; this one matters where the warp compresses.
        scale = longest / np.maximum(longest, np.sqrt(a * a + b * b))
        out[v, 0], out[v, 1] = a * scale, b * scale


def gauss_newton_step(
    grid: Grid,
    subject: Float2,
    target: Float2,
    weights: Float2,
    positions: Float2,
    damping: float,
    longest: float,
) -> Float2:
    """The velocity (V, 2) that best reduces the weighted squared difference of two sets of maps.

    ``subject``, ``target`` and ``weights`` are (V, C); the last two are already seen through the
    warp, which takes the vertices to ``positions``. No vector is over ``longest`` radians.
    """
    out = np.empty((len(subject), 2), np.float32)
    stencil = gradient_weights(grid.level)
    _solve.over(
        len(out), grid.ring, stencil, subject, target, weights, positions, damping, longest, out
    )
    return out
