"""The Jacobian of a sampled field, and smoothing a velocity until no cell of it folds."""

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array, Flag1, Float2, Float3, Float4, Index1, as_index
from ...geometry.jit import Kernel, inline
from .images import VoxelGrid
from .lattice import apply, blur, flow

STEPS = 4  # of the midpoint rule, in unit time
_LEAST_JACOBIAN, _MOST_TURNS = 0.02, 9
_BLOCK = 4  # voxels; changes to the velocity are tracked on cubes of this side
_REACH = 8  # voxels round a change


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


def jacobian(places: Array, space: VoxelGrid) -> Float3:
    """The change of volume at each voxel, by central differences of where the voxels (N, 3) go."""
    out = np.empty(space.shape, np.float32)
    scale = 1 / np.linalg.det(space.affine)
    _determinants.over(space.shape[0] * space.shape[1], places.reshape(*space.shape, 3), scale, out)
    return out


@inline
def _edge(rows: Float3, row: int, k: int, other: int, m: int) -> tuple[float, float, float]:
    return (
        rows[other, 0, m] - rows[row, 0, k],
        rows[other, 1, m] - rows[row, 1, k],
        rows[other, 2, m] - rows[row, 2, k],
    )


@inline
def _triple(a: tuple[float, ...], b: tuple[float, ...], c: tuple[float, ...]) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@Kernel
def _corner_determinants(start: int, stop: int, places: Float4, scale: float, out: Float3) -> None:
    depth, one = np.uint64(out.shape[2]), np.uint64(1)
    rows = np.empty((4, 3, out.shape[2] + 1), np.float32)  # a line of cells' four edges along z
    for line in range(start, stop):
        i, j = line // out.shape[1], line % out.shape[1]
        for row in range(4):
            for k in range(depth + one):
                for c in range(3):
                    rows[row, c, k] = places[i + row // 2, j + row % 2, k, c]
        least = out[i, j]
        least[:] = np.inf
        for row in range(4):
            for k in range(depth):
                z = _edge(rows, row, k, row, k + one)
                for m in (k, k + one):
                    x, y = _edge(rows, row & 1, m, row | 2, m), _edge(rows, row & 2, m, row | 1, m)
                    volume = scale * _triple(x, y, z)
                    least[k] = volume if volume < least[k] else least[k]


def least_jacobian(places: Array, space: VoxelGrid) -> Float3:
    """For each cell between eight voxels, the least of the Jacobians at its corners.

    These are the Jacobians of the field as ITK and ANTs interpolate it. One can be negative where
    central differences are all positive.
    """
    out = np.empty([n - 1 for n in space.shape], np.float32)
    scale, lines = 1 / np.linalg.det(space.affine), out.shape[0] * out.shape[1]
    _corner_determinants.over(lines, places.reshape(*space.shape, 3), scale, out)
    return out


def unfolded(velocity: Float4, grids: dict[int, VoxelGrid]) -> tuple[Float4, list[Float2]]:
    """The smoothed velocity, and where each grid's voxels then flow to.

    ``grids`` lie in the velocity's voxels, and are keyed by the time that each one flows for.
    """
    velocity = velocity.copy()
    while True:
        fields = [_Field(velocity, grid, time) for time, grid in grids.items()]
        for turn in range(_MOST_TURNS):
            pending = np.concatenate([field.crushed() for field in fields])
            if not len(pending):
                return velocity, [field.ends for field in fields]
            # A voxel's path is as long as the velocity there, and any part of it can be at fault.
            paths = [flow(velocity, pending, time, STEPS) for time in np.linspace(-1, 1, 9)]
            near = _smooth_round(velocity, np.concatenate(paths), width=1 + turn / 2)
            for field in fields:
                field.follow(velocity, near)
        fields.clear()
        velocity *= np.float32(0.8)


def _smooth_round(velocity: Float4, points: Array, width: float) -> Array:
    """Smooth in place. Returns which blocks are within reach of a change."""
    shape = np.array(velocity.shape[:3])
    visited = points.round().clip(0, shape - 1).astype(int)
    blocks = np.zeros(-(-shape // _BLOCK), bool)
    blocks[tuple(visited.T // _BLOCK)] = True

    def widened(voxels: float) -> Array:
        return np.asarray(ndimage.maximum_filter(blocks, 2 * int(np.ceil(voxels / _BLOCK)) + 1))

    patches = ndimage.label(widened(2 * np.ceil(2.5 * width)))[0]  # room for two Gaussians
    owners = patches[tuple(visited.T // _BLOCK)]
    for number, cubes in enumerate(ndimage.find_objects(patches), 1):
        box = tuple(slice(part.start * _BLOCK, part.stop * _BLOCK) for part in cubes)
        marks = np.zeros((*velocity[box].shape[:3], 1), np.float32)
        marks[tuple((visited[owners == number] - [part.start for part in box]).T)] = 1
        share = np.minimum(blur(marks, width) * np.float32(3 * width**3), 1)
        velocity[box] += share * (blur(velocity[box], width) - velocity[box])
    return widened(2.5 * width + _REACH)


@Kernel
def _flag_touched(
    start: int, stop: int, starts: Float2, ends: Float2, near: Flag1, sizes: Index1, out: Flag1
) -> None:
    for n in range(start, stop):
        first, last, length = 0, 0, np.float32(0)
        for c in range(3):
            size = int(sizes[c])
            first = first * size + min(max(int(starts[n, c]), 0) // _BLOCK, size - 1)
            last = last * size + min(max(int(ends[n, c]), 0) // _BLOCK, size - 1)
            length = max(length, abs(ends[n, c] - starts[n, c]))
        out[n] = near[first] or near[last] or length > 1.5 * _REACH


class _Field:
    """Where a grid's voxels flow to."""

    def __init__(self, velocity: Float4, grid: VoxelGrid, time: int) -> None:
        self._grid, self._time, self._starts = grid, time, grid.points()
        self.ends = flow(velocity, self._starts, time, STEPS)

    def crushed(self) -> Array:
        """The centres of the cells that fold, or nearly."""
        least = least_jacobian(self.ends, self._grid)
        cells = np.unravel_index(np.flatnonzero(least < _LEAST_JACOBIAN), least.shape)
        return apply(self._grid.affine, np.column_stack(cells) + 0.5)

    def follow(self, velocity: Float4, near: Array) -> None:
        """Retrace the paths that begin or end ``near`` a change, or are too long to tell."""
        touched, sizes = np.empty(len(self.ends), np.bool_), as_index(near.shape)
        _flag_touched.over(len(touched), self._starts, self.ends, near.ravel(), sizes, touched)
        chosen = np.flatnonzero(touched)
        self.ends[chosen] = flow(velocity, self._starts[chosen], self._time, STEPS)
