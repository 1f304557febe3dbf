"""From forces to a velocity: resisting change of volume, smoothing, and momentum."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Float1, Float3, Float4
from ...geometry.jit import Kernel
from .smoothing import blur

_MOST_BULK = 0.5  # a step beyond this could overshoot


@dataclass(frozen=True)
class Stiffness:
    """How forces move a velocity.

    Attributes
    ----------
    fluid, diffusion
        The SDs, in voxels, that smooth the update and the velocity.
    bulk
        The weight of the penalty on change of volume, half the squared divergence.
    momentum
        The share of each step that is taken again in the next.
    """

    fluid: float
    diffusion: float
    bulk: float = 0
    momentum: float = 0

    def scaled(self, factor: float) -> "Stiffness":
        if self.momentum and factor < 1:  # a narrower update would overshoot, and only make folds
            return replace(self, diffusion=self.diffusion * factor**0.5, bulk=self.bulk * factor**4)
        bulk = min(self.bulk * factor**2, _MOST_BULK)
        return Stiffness(self.fluid * factor, self.diffusion * factor, bulk, self.momentum)


@Kernel
def _divergence(start: int, stop: int, v: Float4, out: Float3) -> None:
    """Twice the divergence, within the lattice's rim."""
    sizes, one = out.shape, np.uint64(1)
    for line in range(start, stop):
        i, j = line // sizes[1], line % sizes[1]
        if 0 < i < sizes[0] - 1 and 0 < j < sizes[1] - 1:
            for k in range(one, np.uint64(sizes[2] - 1)):
                ahead = v[i + 1, j, k, 0] + v[i, j + 1, k, 1] + v[i, j, k + one, 2]
                out[i, j, k] = ahead - v[i - 1, j, k, 0] - v[i, j - 1, k, 1] - v[i, j, k - one, 2]


@Kernel
def _add_slope(start: int, stop: int, values: Float3, weight: float, out: Float4) -> None:
    """Add twice the gradient, within the lattice's rim."""
    sizes, one = values.shape, np.uint64(1)
    for line in range(start, stop):
        i, j = line // sizes[1], line % sizes[1]
        if 0 < i < sizes[0] - 1 and 0 < j < sizes[1] - 1:
            for k in range(one, np.uint64(sizes[2] - 1)):
                out[i, j, k, 0] += weight * (values[i + 1, j, k] - values[i - 1, j, k])
                out[i, j, k, 1] += weight * (values[i, j + 1, k] - values[i, j - 1, k])
                out[i, j, k, 2] += weight * (values[i, j, k + one] - values[i, j, k - one])


@Kernel
def _advance(
    start: int, stop: int, velocity: Float1, momentum: float, step: Float1, update: Float1
) -> None:
    """Add the update to the step, and put the velocity after that step in the update's place."""
    for n in range(start, stop):
        step[n] = momentum * step[n] + update[n]
        update[n] = velocity[n] + step[n]


class Descent:
    """A velocity (X, Y, Z, 3), changed in place by each force that it is given."""

    def __init__(self, velocity: Float4, stiffness: Stiffness) -> None:
        self.velocity, self._stiffness = velocity, stiffness
        self._step, self._spare = np.zeros((2, *velocity.shape), np.float32)
        self._swelling = np.zeros(velocity.shape[:3], np.float32)

    def push(self, force: Float4) -> None:
        """Take one step. The force is written over."""
        velocity, stiffness = self.velocity, self._stiffness
        if force.shape != velocity.shape:
            raise ValueError("The force must be on the velocity's lattice.")
        if stiffness.bulk:
            lines = velocity.shape[0] * velocity.shape[1]
            _divergence.over(lines, velocity, self._swelling)
            _add_slope.over(lines, self._swelling, stiffness.bulk / 4, force)
        update = blur(force, stiffness.fluid, self._spare)
        arrays = velocity.ravel(), stiffness.momentum, self._step.ravel(), update.ravel()
        _advance.over(velocity.size, *arrays)
        blur(update, stiffness.diffusion, velocity)
