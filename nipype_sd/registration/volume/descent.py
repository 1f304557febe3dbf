"""Updating a velocity from a force, with smoothing, momentum and resistance to change of volume.

A *force* is the move, in voxels, that the images or the bundles ask for at each voxel. Kernels
count *lines*, which are the voxels along z at one x and y.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Float1, Float3, Float4
from ...geometry.jit import Kernel
from .smoothing import blur

MAX_MOVE = 1.5
"""The longest move that a force can ask for, in voxels."""

_MAX_BULK = 0.5  # with more, a step could overshoot


@dataclass(frozen=True)
class Stiffness:
    """How forces change a velocity.

    Attributes
    ----------
    fluid_sd : float
        The SD, in voxels, with which each force is smoothed.
    diffusion_sd : float
        The SD, in voxels, with which the velocity is smoothed after each step.
    bulk : float
        The weight of the penalty on change of volume, which is half the squared divergence.
    momentum : float
        The fraction of each step that is taken again in the next.
    """

    fluid_sd: float
    diffusion_sd: float
    bulk: float = 0
    momentum: float = 0

    def scale(self, smoothness: float) -> "Stiffness":
        """Return the stiffness for a user's ``smoothness``, of which 1 changes nothing."""
        if self.momentum and smoothness < 1:
            # The force keeps its smoothing, as a narrower one would overshoot and only fold cells.
            return replace(
                self,
                diffusion_sd=self.diffusion_sd * smoothness**0.5,
                bulk=self.bulk * smoothness**4,
            )
        return replace(
            self,
            fluid_sd=self.fluid_sd * smoothness,
            diffusion_sd=self.diffusion_sd * smoothness,
            bulk=min(self.bulk * smoothness**2, _MAX_BULK),
        )


class Descent:
    """A velocity (X, Y, Z, 3) that is changed in place by each force that it is given."""

    def __init__(self, velocity: Float4, stiffness: Stiffness) -> None:
        """Start from a velocity, with no momentum."""
        self.velocity = velocity
        self._stiffness = stiffness
        self._last_step, self._scratch = np.zeros((2, *velocity.shape), np.float32)
        self._divergence = np.zeros(velocity.shape[:3], np.float32)

    def take_step(self, force: Float4) -> None:
        """Smooth the force, add it to the velocity, and smooth that. The force is written over."""
        if force.shape != self.velocity.shape:
            raise ValueError("The force must be on the velocity's lattice.")
        stiffness = self._stiffness
        if stiffness.bulk:
            self._resist_change_of_volume(force)

        update = blur(force, stiffness.fluid_sd, out=self._scratch)
        _advance_with_momentum.over(
            self.velocity.size,
            self.velocity.ravel(),
            stiffness.momentum,
            self._last_step.ravel(),
            update.ravel(),
        )
        new_velocity = update  # the kernel has put it there
        blur(new_velocity, stiffness.diffusion_sd, out=self.velocity)

    def _resist_change_of_volume(self, force: Float4) -> None:
        """Add to the force the gradient of the velocity's divergence, times the bulk weight."""
        n_lines = self.velocity.shape[0] * self.velocity.shape[1]
        weight = self._stiffness.bulk / 4  # each of the two kernels gives twice its derivative
        _doubled_divergence.over(n_lines, self.velocity, self._divergence)
        _add_doubled_gradient.over(n_lines, self._divergence, weight, force)


@Kernel
def _doubled_divergence(start: int, stop: int, velocity: Float4, out: Float3) -> None:
    """Fill ``out`` with twice the velocity's divergence, but leave the grid's edge as it is."""
    size_x, size_y, size_z = out.shape
    one = np.uint64(1)
    for line in range(start, stop):
        i, j = line // size_y, line % size_y
        if 0 < i < size_x - 1 and 0 < j < size_y - 1:
            for k in range(one, np.uint64(size_z - 1)):
                out[i, j, k] = (
                    velocity[i + 1, j, k, 0]
                    + velocity[i, j + 1, k, 1]
                    + velocity[i, j, k + one, 2]
                    - velocity[i - 1, j, k, 0]
                    - velocity[i, j - 1, k, 1]
                    - velocity[i, j, k - one, 2]
                )


@Kernel
def _add_doubled_gradient(
    start: int, stop: int, values: Float3, weight: float, out: Float4
) -> None:
    """Add twice the weighted gradient of ``values`` to ``out``, but not at the grid's edge."""
    size_x, size_y, size_z = values.shape
    one = np.uint64(1)
    for line in range(start, stop):
        i, j = line // size_y, line % size_y
        if 0 < i < size_x - 1 and 0 < j < size_y - 1:
            for k in range(one, np.uint64(size_z - 1)):
                out[i, j, k, 0] += weight * (values[i + 1, j, k] - values[i - 1, j, k])
                out[i, j, k, 1] += weight * (values[i, j + 1, k] - values[i, j - 1, k])
                out[i, j, k, 2] += weight * (values[i, j, k + one] - values[i, j, k - one])


@Kernel
def _advance_with_momentum(
    start: int, stop: int, velocity: Float1, momentum: float, step: Float1, update: Float1
) -> None:
    """Turn the last ``step`` into the next, and replace ``update`` by the velocity after that step.

    The arrays are flattened fields of one shape.
    """
    for n in range(start, stop):
        step[n] = momentum * step[n] + update[n]
        update[n] = velocity[n] + step[n]
