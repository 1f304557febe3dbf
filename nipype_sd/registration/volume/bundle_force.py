"""The bundles' force."""

from collections.abc import Sequence

import numpy as np

from ...geometry.arrays import Array, Float2, Float4, as_float, unit
from ...geometry.jit import Kernel
from .bundles import _CURRENT_SD, _KERNEL_VARIANCE, Bundle, _currents
from .interpolation import sample
from .smoothing import blur


def currents_moves(fixed: Bundle, moving: Bundle, cell: float) -> tuple[Array, Array]:
    """Places on both bundles, and at each the move from fixed to moving that the currents ask for.

    It is the gradient of their squared distance, scaled so that a lone line would move all the way.
    """
    fields, atoms, low, cell = _currents(fixed, moving, cell)
    places, tangents = (np.concatenate(parts) for parts in zip(*atoms, strict=True))
    a, b = (blur(field, _CURRENT_SD) for field in fields)
    slopes = np.stack(np.gradient(b - a, axis=(0, 1, 2)), axis=3).reshape(*a.shape[:3], -1)
    density = (np.linalg.norm(a, axis=3) + np.linalg.norm(b, axis=3))[..., None]
    seen = sample(np.concatenate([slopes, density], axis=3), (places - low) / cell)
    slopes, tangents = seen[:, :-1].reshape(len(seen), 3, -1), unit(tangents)
    moves = np.einsum("nxc,nc->nx", slopes, tangents)
    if tangents.shape[1] == 3:  # sliding a line along itself changes nothing
        moves -= np.einsum("nx,nxc->nc", tangents, slopes)
    return places, moves * cell * _KERNEL_VARIANCE / (seen[:, -1:] + 1e-3 * density.max() + 1e-30)


@Kernel
def _spread(points: Float2, moves: Float2, radius: float, sums: Float4) -> None:
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for i in range(max(int(np.ceil(x - radius)), 0), min(int(x + radius) + 1, sums.shape[0])):
            for j in range(
                max(int(np.ceil(y - radius)), 0), min(int(y + radius) + 1, sums.shape[1])
            ):
                for k in range(
                    max(int(np.ceil(z - radius)), 0), min(int(z + radius) + 1, sums.shape[2])
                ):
                    r = np.sqrt((i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2) / radius
                    if r < 1:
                        weight = (1 - r) ** 4 * (4 * r + 1) + 1e-9
                        for c in range(3):
                            sums[i, j, k, c] += weight * moves[n, c]
                        sums[i, j, k, 3] += weight


def impose(update: Float4, pulls: Sequence[tuple[Array, Array]], radius: float) -> None:
    """Within ``radius`` of any point, replace the update by an interpolation of the points' moves.

    Wendland's radial basis function is scaled to add up to 1, so there is no system to solve.
    """
    sums = np.zeros((*update.shape[:3], 4), np.float32)
    for points, moves in pulls:
        _spread(as_float(points), as_float(moves), radius, sums)
    within = sums[sums[..., 3] > 0]
    update[sums[..., 3] > 0] = within[:, :3] / within[:, 3:]
