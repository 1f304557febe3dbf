"""The result of a volume registration, in both directions."""

from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array, Float3, Float4
from ...geometry.jit import Kernel
from .images import Space
from .lattice import apply, blur, flow, inside, voxels

_STEPS = 4
_LEAST_JACOBIAN, _MOST_TURNS = 0.04, 8


@dataclass(frozen=True, eq=False)
class Transform:
    """Unit time along a stationary velocity in the fixed image's space, then an affine matrix.

    The ``velocity`` is in voxels of ``space``, and falls to 0 at its edge.
    """

    affine: Array
    space: Space
    velocity: Float4

    def to_moving(self, points: Array) -> Array:
        """Where points (N, 3) of the fixed image, in mm, lie in the moving one."""
        return apply(self.affine @ self.space.affine, self._flow(self.space.indices(points), 1))

    def to_fixed(self, points: Array) -> Array:
        """The inverse of :meth:`to_moving`, by the negated velocity."""
        indices = apply(np.linalg.inv(self.affine @ self.space.affine), points)
        return apply(self.space.affine, self._flow(indices, -1))

    def _flow(self, indices: Array, time: float) -> Array:
        within = np.flatnonzero(inside(self.space.shape, indices))
        rows = indices.view("V12").ravel()  # NumPy picks whole items far faster than rows
        chosen = rows[within].view(np.float32).reshape(-1, 3)
        rows[within] = flow(self.velocity, chosen, time, _STEPS).view("V12").ravel()
        return indices


@Kernel
def _determinants(start: int, stop: int, places: Float4, scale: float, out: Float3) -> None:
    sizes = out.shape
    for line in range(start, stop):
        i, j = line // sizes[1], line % sizes[1]
        i0, i1, j0, j1 = (
            max(i - 1, 0),
            min(i + 1, sizes[0] - 1),
            max(j - 1, 0),
            min(j + 1, sizes[1] - 1),
        )
        for k in range(sizes[2]):
            k0, k1 = max(k - 1, 0), min(k + 1, sizes[2] - 1)
            volume = np.float32(0)
            for x in range(3):
                y, z = (x + 1) % 3, (x + 2) % 3
                by, bz = (
                    places[i, j1, k, y] - places[i, j0, k, y],
                    places[i, j1, k, z] - places[i, j0, k, z],
                )
                cy, cz = (
                    places[i, j, k1, y] - places[i, j, k0, y],
                    places[i, j, k1, z] - places[i, j, k0, z],
                )
                volume += (places[i1, j, k, x] - places[i0, j, k, x]) * (by * cz - bz * cy)
            out[i, j, k] = volume * scale / np.float32((i1 - i0) * (j1 - j0) * (k1 - k0))


def jacobian(places: Array, space: Space) -> Float3:
    """The change of volume at each voxel, by central differences of where the voxels (N, 3) go."""
    out = np.empty(space.shape, np.float32)
    scale = 1 / np.linalg.det(space.affine)
    _determinants.over(space.shape[0] * space.shape[1], places.reshape(*space.shape, 3), scale, out)
    return out


def without_folds(velocity: Float4) -> Float4:
    """The velocity, smoothed wherever its flow or the inverse would crush or fold a voxel.

    An exact flow never folds, but one that is sampled on voxels can.
    """
    pending = _crushed(velocity)
    for turn in range(_MOST_TURNS):
        if not len(pending):
            return velocity
        # A voxel's path is as long as the velocity there, and any part of it can be at fault.
        paths = [flow(velocity, pending, time, _STEPS) for time in np.linspace(-1, 1, 9)]
        marks = np.zeros((*velocity.shape[:3], 1), np.float32)
        marks[
            tuple(
                np.concatenate(paths).round().clip(0, np.subtract(marks.shape[:3], 1)).astype(int).T
            )
        ] = 1
        width = 1 + turn / 2
        share = np.minimum(blur(marks, width) * np.float32(20 * width**2), 1)
        velocity += share * (blur(velocity, width) - velocity)
        pending = _crushed(velocity, blur(share, 3)[..., 0] > 1e-4)
    return without_folds(velocity * np.float32(0.8))


def _crushed(velocity: Float4, within: Array | None = None) -> Array:
    """The voxels (N, 3), of all or of those ``within``, whose Jacobian is too small either way."""
    space, found = Space(velocity.shape[:3], np.eye(4)), []
    for time in (1, -1):
        places = voxels(space.shape)
        if within is None:
            places = flow(velocity, places, time, _STEPS)
        else:
            chosen = np.flatnonzero(blur(within[..., None], 0.6)[..., 0])
            places[chosen] = flow(velocity, places[chosen], time, _STEPS)
        small = jacobian(places, space) < _LEAST_JACOBIAN
        found.append(np.argwhere(small if within is None else small & within))
    return np.concatenate(found)
