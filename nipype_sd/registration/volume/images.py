"""Images in scanner space, and making two of them comparable."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Array, Float4, as_float
from .grid import VoxelGrid
from .interpolation import sample
from .lattice import apply, inside, voxels
from .smoothing import blur
from .tensors import rotations_of, slopes_at, turned

_BATCH = 200_000  # points, whose indices stay in the cache
_FILL = 1.5  # SD in voxels, with which values are continued into an excluded part


@dataclass(frozen=True, eq=False)
class Volume:
    """An image.

    Attributes
    ----------
    values : (X, Y, Z) or (X, Y, Z, 6)
        Intensities, or diffusion tensors in RAS as xx, xy, yy, xz, yz, zz.
    affine : (4, 4)
        From a voxel's index to RAS in mm.
    mask : (X, Y, Z), optional
        True in the brain. Nothing outside it guides a registration.
    exclude : (X, Y, Z), optional
        True in what the other image lacks, such as a lesion. It moves with the tissue round it.
    """

    values: Array
    affine: Array
    mask: Array | None = None
    exclude: Array | None = None

    def __post_init__(self) -> None:
        if self.values.ndim < 3 or min(self.values.shape[:3]) < 2:
            raise ValueError(f"it is not a volume: its size is {self.values.shape}")
        if not np.isfinite(self.affine).all() or abs(np.linalg.det(self.affine)) < 1e-12:
            raise ValueError("its header does not place it in space")
        for part in (self.mask, self.exclude):
            if part is not None and (part.shape != self.values.shape[:3] or part.dtype != bool):
                raise ValueError("its masks must be of True and False, on its own grid")

    @property
    def space(self) -> VoxelGrid:
        return VoxelGrid(self.values.shape[:3], self.affine)

    @property
    def channels(self) -> Float4:
        return as_float(self.values.reshape(*self.values.shape[:3], -1))

    def at(self, points: Array) -> Array:
        """Linear interpolation at points (N, 3) in mm; 0 outside the image, as in ITK."""
        channels, values = self.channels, []
        for some in np.array_split(points, 1 + len(points) // _BATCH):
            indices = self.space.indices(some)
            values.append(sample(channels, indices) * inside(channels.shape, indices)[:, None])
        return np.concatenate(values).reshape(len(points), *self.values.shape[3:])

    def warped(self, places: Array, space: VoxelGrid) -> Array:
        """The image on a lattice whose voxels go to ``places``. Tensors turn with the tissue."""
        values = self.at(places)
        if values.ndim > 1:
            tissue = np.flatnonzero(values.any(axis=1))
            slopes = slopes_at(places.reshape(*space.shape, 3), tissue) @ np.linalg.inv(
                space.affine[:3, :3]
            )
            values[tissue] = turned(values[tissue], rotations_of(slopes).transpose(0, 2, 1))
        return values.reshape(*space.shape, *values.shape[1:])

    def nearest(self, points: Array) -> Array:
        """The same for labels."""
        out = np.zeros(len(points), self.values.dtype)
        for first in range(0, len(points), _BATCH):
            indices = self.space.indices(points[first : first + _BATCH])
            known = np.flatnonzero(inside(self.values.shape, indices) > 0)
            out[first + known] = self.values[tuple((indices[known] + 0.5).astype(np.int32).T)]
        return out

    def on(self, space: VoxelGrid) -> tuple[Float4, Array]:
        """The channels on another lattice, without aliasing; and how far each voxel counts.

        That is 0 where the image does not reach or is excluded, and 1 well away from there.
        """
        indices = voxels(space.shape, np.linalg.inv(self.affine) @ space.affine)
        widths = 0.42 * np.sqrt(np.maximum((space.spacing.min() / self.space.spacing) ** 2 - 1, 0))
        smooth, counts = self.channels, inside(self.values.shape, indices)
        if self.exclude is not None:  # continued inwards, so that its border is no edge
            gap, wide = self.exclude[..., None], np.hypot(2 * widths, _FILL)
            smooth = np.where(gap, blur(smooth * ~gap, wide) / (blur(~gap, wide) + 1e-6), smooth)
            counts *= np.maximum(1 - 2 * sample(blur(gap, widths), indices)[:, 0], 0)
        smooth = blur(smooth, widths)
        if widths.max() > 0.1:  # so that the edge of the field of view is not darkened
            for axis, size in enumerate(self.values.shape[:3]):
                kept = blur(np.ones((size, 1, 1, 1)), np.array([widths[axis], 0, 0]))
                smooth /= kept.reshape(-1, *[1] * (3 - axis))
        values = sample(smooth, indices).reshape(*space.shape, -1)
        return values, counts.reshape(space.shape)

    def shown(self) -> "Volume":
        """With the background at 0, and likewise all that is masked out or excluded."""
        if self.mask is None and self.exclude is None:
            return self.cleaned() if self.values.ndim == 3 else self
        # A drawn border leaves some of a lesion outside it.
        exclude = None if self.exclude is None else ~_eroded(~self.exclude)
        kept = np.ones(self.values.shape[:3], bool) if self.mask is None else self.mask
        kept = kept if exclude is None else kept & ~exclude
        kept = kept if self.values.ndim == 3 else kept[..., None]
        values = Volume(self.values * kept, self.affine).shown().values * kept
        return replace(self, values=values, exclude=exclude)

    def cleaned(self) -> "Volume":
        """Intensities with the background at 0, and nothing below it, as after spline ringing."""
        values, some = (
            as_float(self.values),
            np.sort(self.values.ravel()[:: self.values.size // 200_000 | 1]),
        )
        levels, counts = np.unique(some, return_counts=True)
        stripped = counts.max() > 0.1 * len(some) and levels[counts.argmax()] < levels[-1]
        background = np.float32(levels[counts.argmax()] if stripped else some[len(some) // 20])
        if len(tissue := some[some != background]):
            low, lower, high = np.quantile(tissue, [0.005, 0.2, 0.98])
            if background - lower > 0.15 * (high - background):  # z-scores on a background of 0
                values, background = (
                    np.where(values == background, np.float32(low), values),
                    np.float32(low),
                )
        return replace(self, values=np.maximum(values - background, 0))

    def foreground(self) -> Array:
        """True where a cleaned image is above the darkest tenth of its range."""
        size = self.values if self.values.ndim == 3 else np.abs(self.values).sum(axis=3)
        some = size.ravel()[:: size.size // 200_000 | 1]
        return size > 0.1 * (np.quantile(some[some > 0], 0.98) if some.max() > 0 else size.max())

    def cropped(self, margin: float) -> "Volume":
        """Without the background that is over ``margin`` mm from anything."""
        mask, affine, box = self.foreground(), self.affine.copy(), []
        for axis, size in enumerate(self.space.spacing):
            used = np.flatnonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
            extra = 1 + int(margin / size)
            box.append(slice(max(used[0] - extra, 0), used[-1] + extra + 1))
        affine[:3, 3] = apply(self.affine, np.array([[part.start for part in box]]))[0]
        parts = (None if part is None else part[tuple(box)] for part in (self.mask, self.exclude))
        return Volume(as_float(self.values[tuple(box)]), affine, *parts)

    def tissue(self, most: int) -> tuple[Array, Array]:
        """At most so many voxels of the foreground, evenly chosen: flat indices, and places."""
        chosen = np.flatnonzero(self.foreground())
        chosen = chosen[:: len(chosen) // most + 1 | 1]
        indices = np.unravel_index(chosen, self.values.shape[:3])
        return chosen, apply(self.affine, np.column_stack(indices))


def _eroded(mask: Array) -> Array:
    inner = mask.copy()
    for axis in range(3):
        own, around = np.moveaxis(inner, axis, 0), np.moveaxis(mask, axis, 0)
        own[1:] &= around[:-1]
        own[:-1] &= around[1:]
    return inner
