"""Images in scanner space, and making two of them comparable."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...geometry.arrays import Array, Float4, as_float
from .lattice import apply, blur, inside, sample, voxels
from .tensors import rotations_of, slopes_at, turned

_QUANTILES = np.linspace(0, 1, 33)[1:-1]


@dataclass(frozen=True, eq=False)
class Space:
    """A lattice's size, and the 4-by-4 matrix from its indices to RAS in mm."""

    shape: tuple[int, ...]
    affine: Array

    @property
    def spacing(self) -> Array:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def corners(self) -> Array:
        return apply(self.affine, np.array(list(product(*((0, n - 1) for n in self.shape)))))

    def points(self) -> Array:
        """Every voxel's place (N, 3) in mm."""
        return voxels(self.shape, self.affine)

    def indices(self, points: Array) -> Array:
        return apply(np.linalg.inv(self.affine), points)

    @classmethod
    def around(cls, points: Array, axes: Array, spacing: float, margin: float) -> "Space":
        """A cubic lattice along orthonormal ``axes`` (3, 3) that holds the points."""
        low, high = (points @ axes).min(axis=0) - margin, (points @ axes).max(axis=0) + margin
        affine = np.eye(4)
        affine[:3] = np.column_stack([axes * spacing, axes @ low])
        return cls(tuple(int(n) + 2 for n in (high - low) / spacing), affine)


@dataclass(frozen=True, eq=False)
class Volume:
    """An image.

    Attributes
    ----------
    values : (X, Y, Z) or (X, Y, Z, 6)
        Intensities, or diffusion tensors in RAS as xx, xy, yy, xz, yz, zz.
    affine : (4, 4)
        From a voxel's index to RAS in mm.
    """

    values: Array
    affine: Array

    def __post_init__(self) -> None:
        if self.values.ndim < 3 or min(self.values.shape[:3]) < 2:
            raise ValueError(f"it is not a volume: its size is {self.values.shape}")
        if not np.isfinite(self.affine).all() or abs(np.linalg.det(self.affine)) < 1e-12:
            raise ValueError("its header does not place it in space")

    @property
    def space(self) -> Space:
        return Space(self.values.shape[:3], self.affine)

    @property
    def channels(self) -> Float4:
        return as_float(self.values.reshape(*self.values.shape[:3], -1))

    def at(self, points: Array) -> Array:
        """Linear interpolation at points (N, 3) in mm; 0 outside the image, as in ITK."""
        indices = self.space.indices(points)
        values = sample(self.channels, indices) * inside(self.values.shape, indices)[:, None]
        return values.reshape(len(points), *self.values.shape[3:])

    def warped(self, places: Array, space: Space) -> Array:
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
        indices = self.space.indices(points)
        known = inside(self.values.shape, indices) > 0
        out = np.zeros(len(points), self.values.dtype)
        out[known] = self.values[tuple((indices[known] + 0.5).astype(np.int32).T)]
        return out

    def on(self, space: Space) -> tuple[Float4, Array]:
        """The channels on another lattice, without aliasing; and 1 where the image reaches."""
        indices = voxels(space.shape, np.linalg.inv(self.affine) @ space.affine)
        widths = 0.42 * np.sqrt(np.maximum((space.spacing.min() / self.space.spacing) ** 2 - 1, 0))
        values = sample(blur(self.channels, widths), indices).reshape(*space.shape, -1)
        return values, inside(self.values.shape, indices).reshape(space.shape)

    def foreground(self) -> Array:
        """True where the image is above the darkest tenth of its range."""
        size = self.values if self.values.ndim == 3 else np.abs(self.values).sum(axis=3)
        some = size[::2, ::2, ::2]
        low = some.min()
        high = np.quantile(some[some > low], 0.98) if some.max() > low else size.max()
        return size > low + 0.1 * (high - low)

    def cropped(self, margin: float) -> "Volume":
        """Without the background that is over ``margin`` mm from anything."""
        mask, affine, box = self.foreground(), self.affine.copy(), []
        for axis, size in enumerate(self.space.spacing):
            used = np.flatnonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
            extra = 1 + int(margin / size)
            box.append(slice(max(used[0] - extra, 0), used[-1] + extra + 1))
        affine[:3, 3] = apply(self.affine, np.array([[part.start for part in box]]))[0]
        return Volume(as_float(self.values[tuple(box)]), affine)


def matched(image: Volume, like: Volume) -> Volume:
    """The image with its foreground's quantiles put on another's, and that one's 97th at 1."""
    own, wanted = (
        np.r_[v.values.min(), np.quantile(v.values[v.foreground()][::5], [*_QUANTILES, 0.999])]
        for v in (image, like)
    )
    table = np.interp(
        np.linspace(own[0], own[-1], 4096), own, (wanted - wanted[0]) / (wanted[-2] - wanted[0])
    )
    bins = (image.values - np.float32(own[0])) * np.float32(4095 / (own[-1] - own[0])) + 0.5
    return replace(image, values=as_float(table)[np.minimum(bins, 4095).astype(np.int16)])


def locally_normalised(image: Float4, width: float) -> Float4:
    """Less its local mean, over its local SD. Two such differ less the better they correlate."""
    mean = blur(image, width)
    variance = np.maximum(blur(image * image, width) - mean * mean, 0)
    return (image - mean) / np.sqrt(variance + np.float32(0.01) * mean * mean + np.float32(1e-4))
