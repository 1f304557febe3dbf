"""The demons' force between two images of any number of channels."""

import numpy as np

from ...geometry.arrays import Float3, Float4
from ...geometry.jit import Kernel


@Kernel
def _solve(
    start: int,
    stop: int,
    fixed: Float4,
    moving: Float4,
    counts: Float3,
    longest: float,
    noise: float,
    out: Float4,
) -> None:
    sizes, quarter = fixed.shape, np.float32(0.25)
    for line in range(start, stop):
        i, j = line // sizes[1], line % sizes[1]
        if not (0 < i < sizes[0] - 1 and 0 < j < sizes[1] - 1):
            continue
        for k in range(1, sizes[2] - 1):
            if counts[i, j, k] == 0:
                continue
            xx = xy = xz = yy = yz = zz = px = py = pz = misfit = np.float32(0)
            for c in range(np.uint64(sizes[3])):
                x = fixed[i + 1, j, k, c] - fixed[i - 1, j, k, c]
                y = fixed[i, j + 1, k, c] - fixed[i, j - 1, k, c]
                z = fixed[i, j, k + 1, c] - fixed[i, j, k - 1, c]
                x = (x + moving[i + 1, j, k, c] - moving[i - 1, j, k, c]) * quarter
                y = (y + moving[i, j + 1, k, c] - moving[i, j - 1, k, c]) * quarter
                z = (z + moving[i, j, k + 1, c] - moving[i, j, k - 1, c]) * quarter
                residual = fixed[i, j, k, c] - moving[i, j, k, c]
                xx, xy, xz, yy, yz, zz = (
                    xx + x * x,
                    xy + x * y,
                    xz + x * z,
                    yy + y * y,
                    yz + y * z,
                    zz + z * z,
                )
                px, py, pz = px + residual * x, py + residual * y, pz + residual * z
                misfit += residual * residual
            stiffness = (misfit + noise * noise) * quarter / (longest * longest)
            if sizes[3] == 1:
                scale = np.float32(1) / (xx + yy + zz + stiffness)
                out[i, j, k, 0], out[i, j, k, 1], out[i, j, k, 2] = (
                    px * scale,
                    py * scale,
                    pz * scale,
                )
                continue
            stiffness += np.float32(1e-3) * (xx + yy + zz)
            a, b, d = (
                np.float64(xx + stiffness),
                np.float64(yy + stiffness),
                np.float64(zz + stiffness),
            )
            aa, ab, ac = b * d - yz * yz, xz * yz - xy * d, xy * yz - xz * b
            bb, bc, cc = a * d - xz * xz, xy * xz - a * yz, a * b - xy * xy
            inverse = 1 / (a * aa + xy * ab + xz * ac)
            out[i, j, k, 0] = (aa * px + ab * py + ac * pz) * inverse
            out[i, j, k, 1] = (ab * px + bb * py + bc * pz) * inverse
            out[i, j, k, 2] = (ac * px + bc * py + cc * pz) * inverse


def demons_force(
    fixed: Float4, moving: Float4, counts: Float3, longest: float, noise: float
) -> Float4:
    """The move (X, Y, Z, 3), of at most ``longest`` voxels, to where ``moving`` is like ``fixed``.

    It is a Gauss-Newton step on the mean of their gradients, and 0 where ``counts`` is.
    """
    if fixed.shape != moving.shape or counts.shape != fixed.shape[:3]:
        raise ValueError("The images must be on one lattice.")
    out = np.zeros((*counts.shape, 3), np.float32)
    _solve.over(counts.shape[0] * counts.shape[1], fixed, moving, counts, longest, noise, out)
    return out
