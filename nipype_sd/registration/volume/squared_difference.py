"""The demons' force, which lowers the squared difference of two images.

A force is a move at each voxel, in voxels. The images may have any number of channels.
"""

import numpy as np

from ...geometry.arrays import Float4
from ...geometry.jit import Kernel

_RIDGE = 1e-3  # with several channels, this fraction of a system's trace is added to its diagonal


def demons_force(fixed: Float4, moving: Float4, max_move: float, noise: float, out: Float4) -> None:
    """Fill ``out`` (X, Y, Z, 3) with each voxel's move to where ``moving`` is like ``fixed``.

    The images have shape (X, Y, Z, n_channels + 1). The last channel says how much each voxel
    counts, from 0 to 1, and the move is scaled by both images' weights.

    The move u is a damped Gauss-Newton step, which solves ``(J J' + damping) u = J r``. Here r is
    the difference of the images, and J (3, n_channels) is the mean of their gradients. The damping
    is ``(r' r + noise**2) / (2 max_move)**2``, which keeps the move within ``max_move`` voxels.
    """
    if fixed.shape != moving.shape or out.shape != (*fixed.shape[:3], 3):
        raise ValueError("The images must be on one lattice.")
    n_lines = out.shape[0] * out.shape[1]
    _solve_for_moves.over(n_lines, fixed, moving, max_move, noise, out)


@Kernel
def _solve_for_moves(
    start: int,
    stop: int,
    fixed: Float4,
    moving: Float4,
    max_move: float,
    noise: float,
    out: Float4,
) -> None:
    """Fill lines of ``out`` along z as :func:`demons_force` says, with 0 at the grid's edge."""
    size_x, size_y, size_z = fixed.shape[:3]
    quarter = np.float32(0.25)
    n_channels = np.uint64(fixed.shape[3] - 1)
    weight_channel = n_channels

    for line in range(start, stop):
        i, j = line // size_y, line % size_y
        out[i, j] = 0
        if not (0 < i < size_x - 1 and 0 < j < size_y - 1):
            continue

        for k in range(1, size_z - 1):
            weight = fixed[i, j, k, weight_channel] * moving[i, j, k, weight_channel]
            if weight == 0:
                continue

            # Sum over the channels the matrix J J', the vector J r, and the misfit r' r.
            xx = xy = xz = yy = yz = zz = np.float32(0)
            pull_x = pull_y = pull_z = np.float32(0)
            misfit = np.float32(0)
            for c in range(n_channels):
                # The gradient (x, y, z) is the mean of both images' central differences.
                fixed_x = fixed[i + 1, j, k, c] - fixed[i - 1, j, k, c]
                fixed_y = fixed[i, j + 1, k, c] - fixed[i, j - 1, k, c]
                fixed_z = fixed[i, j, k + 1, c] - fixed[i, j, k - 1, c]
                x = (fixed_x + moving[i + 1, j, k, c] - moving[i - 1, j, k, c]) * quarter
                y = (fixed_y + moving[i, j + 1, k, c] - moving[i, j - 1, k, c]) * quarter
                z = (fixed_z + moving[i, j, k + 1, c] - moving[i, j, k - 1, c]) * quarter
                residual = fixed[i, j, k, c] - moving[i, j, k, c]

                xx += x * x
                xy += x * y
                xz += x * z
                yy += y * y
                yz += y * z
                zz += z * z
                pull_x += residual * x
                pull_y += residual * y
                pull_z += residual * z
                misfit += residual * residual
            damping = (misfit + noise * noise) * quarter / (max_move * max_move)

            if n_channels == 1:  # the move is along the one gradient, so no matrix is inverted
                scale = weight / (xx + yy + zz + damping)
                out[i, j, k, 0] = pull_x * scale
                out[i, j, k, 1] = pull_y * scale
                out[i, j, k, 2] = pull_z * scale
                continue

            # Invert the damped matrix by its cofactors, in double precision.
            damping += np.float32(_RIDGE) * (xx + yy + zz)
            damped_xx = np.float64(xx + damping)
            damped_yy = np.float64(yy + damping)
            damped_zz = np.float64(zz + damping)
            cofactor_xx = damped_yy * damped_zz - yz * yz
            cofactor_xy = xz * yz - xy * damped_zz
            cofactor_xz = xy * yz - xz * damped_yy
            cofactor_yy = damped_xx * damped_zz - xz * xz
            cofactor_yz = xy * xz - damped_xx * yz
            cofactor_zz = damped_xx * damped_yy - xy * xy
            determinant = damped_xx * cofactor_xx + xy * cofactor_xy + xz * cofactor_xz

            factor = weight / determinant
            move_x = cofactor_xx * pull_x + cofactor_xy * pull_y + cofactor_xz * pull_z
            out[i, j, k, 0] = move_x * factor
            move_y = cofactor_xy * pull_x + cofactor_yy * pull_y + cofactor_yz * pull_z
            out[i, j, k, 1] = move_y * factor
            move_z = cofactor_xz * pull_x + cofactor_yz * pull_y + cofactor_zz * pull_z
            out[i, j, k, 2] = move_z * factor
