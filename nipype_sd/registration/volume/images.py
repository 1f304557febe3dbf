"""An image in scanner space: resampling it, and telling its tissue from its background."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array, Float4, as_float
from .grid import SCANNER_SPACE, VoxelGrid
from .interpolation import sample
from .lattice import apply_affine, inside_grid, voxel_coordinates
from .preprocessing import (
    blur_within_field_of_view,
    dilate,
    fill_gap,
    find_foreground,
    zero_background,
)
from .smoothing import blur
from .subsampling import round_up_to_odd
from .tensors import DIAGONAL, extract_rotations, jacobian_matrices, rotate_tensors

_BATCH_SIZE = 200_000  # points, so that their indices stay in the cache
_SD_PER_FWHM = 0.42  # of a Gaussian
_FILL_SD = 1.5  # voxels, with which values are continued into an excluded region


@dataclass(frozen=True, eq=False)
class Volume:
    """An image of intensities, labels or diffusion tensors, placed in scanner space.

    Attributes
    ----------
    values : ndarray of shape (X, Y, Z) or (X, Y, Z, 6)
        Intensities or labels, or tensors along the RAS axes as xx, xy, yy, xz, yz, zz.
    affine : ndarray of shape (4, 4)
        The matrix from a voxel's index to RAS coordinates in mm.
    mask : ndarray of bool, of shape (X, Y, Z), optional
        True in the brain. Nothing outside it guides a registration.
    exclude : ndarray of bool, of shape (X, Y, Z), optional
        True in what the other image lacks, such as a lesion. That guides nothing, and moves with
        the tissue round it.
    space_code : int, default 1
        NIfTI's code for the space that the affine leads to, such as 1 for the scanner's or 4 for
        MNI 152. It is only kept for the files that are written on this image's grid.
    itk_affine : ndarray of shape (4, 4), optional
        Where ITK places the image's file, if its header contradicts itself so that this differs
        from ``affine``. It too is only kept for the files that are written.

    Raises
    ------
    ValueError
        If an axis has fewer than two voxels, the affine is singular or not finite, or a mask is
        not a boolean array on the image's grid.

    Examples
    --------
    A cube of tissue, in voxels of 2 mm:

    >>> values = np.zeros((10, 10, 10), np.float32)
    >>> values[3:7, 3:7, 3:7] = 100
    >>> image = Volume(values, affine=np.diag([2.0, 2.0, 2.0, 1.0]))
    >>> image.at(np.array([[8.0, 8.0, 8.0], [5.0, 8.0, 8.0]])).tolist()
    [100.0, 50.0]
    >>> image.cropped(margin=0).values.shape
    (6, 6, 6)
    """

    values: Array
    affine: Array
    mask: Array | None = None
    exclude: Array | None = None
    space_code: int = SCANNER_SPACE
    itk_affine: Array | None = None

    def __post_init__(self) -> None:
        """Check the arrays. Each message is worded to follow the name of a file."""
        shape = self.values.shape[:3]
        if self.values.ndim < 3 or min(shape) < 2:
            raise ValueError(f"it is not a volume: its size is {self.values.shape}")
        if not np.isfinite(self.affine).all() or abs(np.linalg.det(self.affine)) < 1e-12:
            raise ValueError("its header does not place it in space")
        for mask in (self.mask, self.exclude):
            if mask is not None and (mask.shape != shape or mask.dtype != bool):
                raise ValueError("its masks must be of True and False, on its own grid")

    @property
    def space(self) -> VoxelGrid:
        """The image's grid.

        Returns
        -------
        grid : VoxelGrid
            The number of voxels along each axis, and the affine.
        """
        return VoxelGrid(self.values.shape[:3], self.affine, self.space_code, self.itk_affine)

    @property
    def channels(self) -> Float4:
        """The values with an axis of channels, copied only if need be.

        Returns
        -------
        channels : ndarray of float32, of shape (X, Y, Z, n_channels)
            One channel for intensities, or six for tensors.
        """
        return as_float(self.values.reshape(*self.values.shape[:3], -1))

    def at(self, points: Array) -> Array:
        """Interpolate the image linearly at points.

        Parameters
        ----------
        points : ndarray of shape (n_points, 3)
            RAS coordinates in mm.

        Returns
        -------
        values : ndarray of shape (n_points,) or (n_points, 6)
            The image at each point. Outside the image it is 0, as in ITK.
        """
        channels = self.channels
        n_batches = 1 + len(points) // _BATCH_SIZE
        batches = []
        for batch in np.array_split(points, n_batches):
            indices = self.space.indices(batch)
            batches.append(
                sample(channels, indices) * inside_grid(channels.shape, indices)[:, None]
            )
        return np.concatenate(batches).reshape(len(points), *self.values.shape[3:])

    def nearest(self, points: Array) -> Array:
        """Read the nearest voxel to each point, as labels need.

        Parameters
        ----------
        points : ndarray of shape (n_points, 3)
            RAS coordinates in mm.

        Returns
        -------
        labels : ndarray of shape (n_points,)
            The value at each point, in the image's own type. Outside the image it is 0.
        """
        labels = np.zeros(len(points), self.values.dtype)
        for first in range(0, len(points), _BATCH_SIZE):
            indices = self.space.indices(points[first : first + _BATCH_SIZE])
            rows_inside = np.flatnonzero(inside_grid(self.values.shape, indices) > 0)
            i, j, k = (indices[rows_inside] + 0.5).astype(np.int32).T
            labels[first + rows_inside] = self.values[i, j, k]
        return labels

    def warped(self, places: Array, space: VoxelGrid) -> Array:
        """Resample the image through a warp. Tensors turn with the tissue.

        Parameters
        ----------
        places : ndarray of shape (n_voxels, 3)
            For each voxel of ``space``, in C order, the point of this image that it goes to, in
            mm. :meth:`Transform.on_grid` gives these.
        space : VoxelGrid
            The grid of the result.

        Returns
        -------
        values : ndarray of shape ``space.shape`` or ``(*space.shape, 6)``
            The warped image. It is 0 where this image does not reach.
        """
        values = self.at(places)
        if values.ndim == 1:
            return values.reshape(space.shape)

        tissue = np.flatnonzero(values.any(axis=1))
        jacobians = jacobian_matrices(places.reshape(*space.shape, 3), tissue)
        jacobians = jacobians @ np.linalg.inv(space.affine[:3, :3])  # by mm, not by voxel
        values[tissue] = rotate_tensors(values[tissue], extract_rotations(jacobians).mT)
        return values.reshape(*space.shape, *values.shape[1:])

    def on(self, space: VoxelGrid) -> tuple[Float4, Array]:
        """Resample the image onto another grid, smoothing it first so that it does not alias.

        Parameters
        ----------
        space : VoxelGrid
            The grid of the result.

        Returns
        -------
        channels : ndarray of shape ``(*space.shape, n_channels)``
            The resampled image. Beyond its edge, it continues with the values there.
        weights : ndarray of shape ``space.shape``
            How much each voxel counts. That is 0 where the image does not reach or is excluded,
            and 1 well away from there.
        """
        indices = voxel_coordinates(space.shape, np.linalg.inv(self.affine) @ space.affine)
        channels = self.channels
        weights = inside_grid(self.values.shape, indices)

        # The smoothing brings a voxel's width up to that of the new grid's voxels.
        voxel_ratio = space.spacing.min() / self.space.spacing
        smoothing_sd = _SD_PER_FWHM * np.sqrt(np.maximum(voxel_ratio**2 - 1, 0))

        if self.exclude is not None:
            gap = self.exclude[..., None]
            channels = fill_gap(channels, gap, np.hypot(2 * smoothing_sd, _FILL_SD))
            # A voxel's weight falls to 0 where half of it is excluded.
            weights *= np.maximum(1 - 2 * sample(blur(gap, smoothing_sd), indices)[:, 0], 0)

        channels = blur_within_field_of_view(channels, smoothing_sd)
        resampled = sample(channels, indices).reshape(*space.shape, -1)
        return resampled, weights.reshape(space.shape)

    def shown(self) -> "Volume":
        """Set the background to 0, and likewise all that is masked out or excluded.

        Returns
        -------
        image : Volume
            The image as a registration sees it. Its ``exclude`` is one voxel wider, because a
            drawn border leaves some of a lesion outside it.
        """
        is_scalar = self.values.ndim == 3
        if self.mask is None and self.exclude is None:
            return self.cleaned() if is_scalar else self

        is_visible = np.ones(self.values.shape[:3], bool) if self.mask is None else self.mask
        exclude = None
        if self.exclude is not None:
            exclude = dilate(self.exclude)
            is_visible = is_visible & ~exclude

        if is_scalar:
            # Finding the background can shift the hidden voxels from 0, so they are hidden again.
            values = zero_background(self.values * is_visible) * is_visible
        else:
            values = self.values * is_visible[..., None]
        return replace(self, values=values, exclude=exclude)

    def cleaned(self) -> "Volume":
        """Shift the intensities so that the background is 0, and raise any that are below it.

        Such values come from the ringing of spline interpolation, for example.

        Returns
        -------
        image : Volume
            The image with float32 intensities of 0 or more.
        """
        return replace(self, values=zero_background(self.values))

    def foreground(self) -> Array:
        """Find the tissue in an image whose background is 0, as after :meth:`cleaned`.

        Returns
        -------
        is_foreground : ndarray of bool, of shape (X, Y, Z)
            True where the image is above the darkest tenth of its range. A tensor's brightness is
            the sum of its components' magnitudes.
        """
        if self.values.ndim == 3:
            return find_foreground(self.values)
        return find_foreground(np.abs(self.values).sum(axis=3))

    def cropped(self, margin: float) -> "Volume":
        """Cut away the background round the tissue.

        Parameters
        ----------
        margin : float
            How much background to keep on each side of the :meth:`foreground`, in mm.

        Returns
        -------
        image : Volume
            The smaller image, in float32, with its masks. It lies where it did in scanner space.
        """
        is_foreground = self.foreground()
        slices = []
        for axis, voxel_size in enumerate(self.space.spacing):
            other_axes = tuple(other for other in range(3) if other != axis)
            occupied = np.flatnonzero(is_foreground.any(axis=other_axes))
            n_spare = 1 + int(margin / voxel_size)
            slices.append(slice(max(occupied[0] - n_spare, 0), occupied[-1] + n_spare + 1))
        box = tuple(slices)

        first_voxel = [axis_slice.start for axis_slice in box]
        affine = self.affine.copy()
        affine[:3, 3] = apply_affine(self.affine, np.array([first_voxel]))[0]

        mask = None if self.mask is None else self.mask[box]
        exclude = None if self.exclude is None else self.exclude[box]
        return Volume(as_float(self.values[box]), affine, mask, exclude, self.space_code)

    def tissue(self, most: int) -> tuple[Array, Array]:
        """Take an even sample of the voxels in the :meth:`foreground`.

        Parameters
        ----------
        most : int
            The greatest number of voxels to take.

        Returns
        -------
        flat_indices : ndarray of shape (n_points,)
            Each voxel's index in the flattened image, in C order.
        points : ndarray of shape (n_points, 3)
            Each voxel's RAS coordinates in mm.
        """
        flat_indices = np.flatnonzero(self.foreground())
        stride = round_up_to_odd(len(flat_indices) // most + 1)
        flat_indices = flat_indices[::stride]
        indices = np.column_stack(np.unravel_index(flat_indices, self.values.shape[:3]))
        return flat_indices, apply_affine(self.affine, indices)


class ImagePair(NamedTuple):
    """The two images of a registration."""

    moving: Volume
    fixed: Volume


def as_scalar_image(image: Volume) -> Volume:
    """Return a scalar image as it is, and a tensor image as the mean of each tensor's diagonal."""
    if image.values.ndim == 3:
        return image
    return replace(image, values=image.values[..., DIAGONAL].mean(axis=3))
