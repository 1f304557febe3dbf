"""Two images on one level's lattice, each carried half way along a velocity."""

import numpy as np

from ...geometry.arrays import Array, Float4
from ..rotation import nearest_rotation
from .correlation import LocalCorrelation
from .grid import VoxelGrid
from .images import Volume
from .intensities import QUANTILES, remapped
from .interpolation import flow, sample
from .lattice import rows, voxels
from .smoothing import blur
from .squared_difference import demons_force
from .tensors import rotations_of, slopes_at, turned_logarithms

LONGEST = 1.5  # voxels that a force can ask for
_NOISE, _LOCAL_NOISE = 0.03, 0.05  # of the brightest tissue's intensity
_LEAST_TISSUE = 0.3  # likewise
_WINDOW = 1.2  # SD in voxels, of local correlation
_STEPS = 1
_BATCH = 500_000  # points carried at a time, to spare memory


class HalfwayImages:
    """``images`` are the moving one, placed by the affine ``matrix``, and the fixed one."""

    def __init__(
        self, images: tuple[Volume, Volume], space: VoxelGrid, matrix: Array, metric: str
    ) -> None:
        (moving, reach), (fixed, known) = (image.on(space) for image in images)
        self._tensors = fixed.shape[3] > 1
        tissue = (np.abs(moving[..., :1]) + np.abs(fixed[..., :1]) > 0.05).astype(np.float32)
        near = blur(tissue, 2)[..., 0] > 0.02
        self._active = np.flatnonzero(near)
        self._points = rows(voxels(space.shape))[self._active].view(np.float32).reshape(-1, 3)
        if self._tensors:  # from RAS to the lattice's axes, and undoing the affine's rotation
            self._grid = voxels(space.shape)
            axes = space.affine[:3, :3].T / space.spacing[0]
            turn = nearest_rotation(matrix[:3, :3]).T
            moving, fixed = turned_logarithms(moving, axes @ turn), turned_logarithms(fixed, axes)
        # The last channel says how far each voxel counts.
        self.images = [
            np.concatenate([values, counts[..., None]], axis=3)
            for values, counts in ((fixed, known), (moving, reach))
        ]
        self.carried = [image.copy() for image in self.images]
        self._force = np.empty((*space.shape, 3), np.float32)
        self._local = LocalCorrelation(near, _WINDOW, _LOCAL_NOISE) if metric == "lcc" else None

    def match_again(self, velocity: Float4) -> None:
        """Match the intensities of tissue that now corresponds, whatever its share of each head."""
        if self._tensors or self._local:
            return
        points = self._points[:: len(self._points) // 100_000 | 1]
        fixed, moving = (
            sample(image, flow(velocity, points, time, _STEPS))
            for image, time in zip(self.images, (-0.5, 0.5), strict=True)
        )
        both = (np.minimum(fixed, moving) > [_LEAST_TISSUE, 0.5]).all(axis=1)
        if both.sum() > 1000:
            own, wanted = (np.quantile(values[both, 0], QUANTILES) for values in (moving, fixed))
            for image in (self.images[1], self.carried[1]):
                image[..., 0] = remapped(image[..., 0], own, wanted)

    def force(self, velocity: Float4) -> Float4:
        """The move at each voxel that would make the two more alike. The array is used again."""
        batch = velocity.size if self._tensors else _BATCH  # turning needs all the places at once
        for image, carried, time in zip(self.images, self.carried, (-0.5, 0.5), strict=True):
            for first in range(0, len(self._points), batch):
                part = slice(first, first + batch)
                places = flow(velocity, self._points[part], time, _STEPS)
                values = sample(image, places)
                if self._tensors:
                    self._turn(values, places)
                rows(carried)[self._active[part]] = rows(values)
        fixed, moving = self.carried
        if self._local:
            self._local.force(fixed, moving, LONGEST, self._force)
        else:
            demons_force(fixed, moving, LONGEST, _NOISE, self._force)
        return self._force

    def _turn(self, values: Array, places: Array) -> None:
        """Turn, in place, the tensors that were fetched from ``places``."""
        self._grid[self._active] = places
        slopes = slopes_at(self._grid.reshape(self._force.shape), self._active)
        values[:, :-1] = turned_logarithms(values[:, :-1], rotations_of(slopes).transpose(0, 2, 1))
