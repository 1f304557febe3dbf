"""The result of a volume registration, in both directions."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Array, Float3, Float4
from ...geometry.jit import Kernel
from .images import Space
from .lattice import apply, blur, flow, inside, sample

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

    def without_folds(self, fixed: Space, moving: Space) -> "Transform":
        """With the velocity smoothed wherever a field on either grid would crush or fold a voxel.

        An exact flow never folds, but one that is sampled can, and differently on each grid.
        """
        grids = {
            1: _part_near(fixed, self.space, np.eye(4)),
            -1: _part_near(moving, self.space, self.affine),
        }
        return replace(self, velocity=_unfolded(self.velocity, grids))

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


def _unfolded(velocity: Float4, grids: dict[int, Space]) -> Float4:
    """``grids`` lie in the velocity's voxels, and are keyed by the time that each one flows for."""
    pending = _crushed(velocity, grids)
    for turn in range(_MOST_TURNS):
        if not len(pending):
            return velocity
        # A voxel's path is as long as the velocity there, and any part of it can be at fault.
        paths = [flow(velocity, pending, time, _STEPS) for time in np.linspace(-1, 1, 9)]
        marks = np.zeros((*velocity.shape[:3], 1), np.float32)
        visited = np.concatenate(paths).round().clip(0, np.subtract(marks.shape[:3], 1))
        marks[tuple(visited.astype(int).T)] = 1
        width = 1 + turn / 2
        share = np.minimum(blur(marks, width) * np.float32(20 * width**2), 1)
        velocity = velocity + share * (blur(velocity, width) - velocity)
        pending = _crushed(velocity, grids, blur(share, 3))
    pending = _crushed(velocity, grids)
    return _unfolded(velocity * np.float32(0.8), grids) if len(pending) else velocity


def _crushed(velocity: Float4, grids: dict[int, Space], changed: Float4 | None = None) -> Array:
    """The grids' points (N, 3) whose Jacobian is too small: of all, or where it has ``changed``."""
    found = []
    for time, grid in grids.items():
        places = grid.points()
        if changed is None:
            small = jacobian(flow(velocity, places, time, _STEPS), grid) < _LEAST_JACOBIAN
        else:
            within = sample(changed, places).reshape(*grid.shape, 1) > 1e-4
            chosen = np.flatnonzero(blur(within, 0.6))  # with their neighbours
            places[chosen] = flow(velocity, places[chosen], time, _STEPS)
            small = within[..., 0] & (jacobian(places, grid) < _LEAST_JACOBIAN)
        found.append(apply(grid.affine, np.argwhere(small)))
    return np.concatenate(found)


def _part_near(grid: Space, lattice: Space, matrix: Array) -> Space:
    """The part of a grid near a lattice that ``matrix`` moves, placed in that lattice's voxels."""
    corners = grid.indices(apply(matrix, lattice.corners))
    low = np.clip(np.floor(corners.min(axis=0)) - 1, 0, np.subtract(grid.shape, 2))
    high = np.clip(np.ceil(corners.max(axis=0)) + 2, low + 2, grid.shape)
    affine = np.linalg.solve(matrix @ lattice.affine, grid.affine)
    affine[:3, 3] += affine[:3, :3] @ low
    return Space(tuple(int(n) for n in high - low), affine)
