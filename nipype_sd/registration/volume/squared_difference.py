"""The demons' force between two images of any number of channels."""

import numpy as np

from ...geometry.arrays import Float4
from ...geometry.jit import Kernel


@Kernel
def _solve(
    start: int,
    stop: int,
    fixed: Float4,
    moving: Float4,
    longest: float,
    noise: float,
    out: Float4,
) -> None:
    sizes, quarter, channels = fixed.shape, np.float32(0.25), np.uint64(fixed.shape[3] - 1)
    for line in range(start, stop):
        i, j = line // sizes[1], line % sizes[1]
        out[i, j] = 0
        if not (0 < i < sizes[0] - 1 and 0 < j < sizes[1] - 1):
            continue
        for k in range(1, sizes[2] - 1):
            weight = fixed[i, j, k, channels] * moving[i, j, k, channels]
            if weight == 0:
                continue
            xx = xy = xz = yy = yz = zz = px = py = pz = misfit = np.float32(0)
            for c in range(channels):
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
            if channels == 1:
                scale = weight / (xx + yy + zz + stiffness)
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
            inverse = weight / (a * aa + xy * ab + xz * ac)
            out[i, j, k, 0] = (aa * px + ab * py + ac * pz) * inverse
            out[i, j, k, 1] = (ab * px + bb * py + bc * pz) * inverse
            out[i, j, k, 2] = (ac * px + bc * py + cc * pz) * inverse


def demons_force(fixed: Float4, moving: Float4, longest: float, noise: float, out: Float4) -> None:
    """Put in ``out`` the move, up to ``longest`` voxels, to where ``moving`` is like ``fixed``.

    It is a Gauss-Newton step on the mean of their gradients. Each image's last channel is how far
    its voxels count, from 0 to 1.
    """
    if fixed.shape != moving.shape or out.shape != (*fixed.shape[:3], 3):
        raise ValueError("The images must be on one lattice.")
    _solve.over(out.shape[0] * out.shape[1], fixed, moving, longest, noise, out)
