"""One subject's brain, prepared once for every registration and average that it takes part in."""

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array, as_float
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import ImagePair, Volume
from ...registration.volume.intensities import match_bias_field, match_histogram
from ...registration.volume.lattice import inside_grid, make_affine, rms_radius

CROP_MARGIN = 4
"""How many voxels of background are kept round a brain or a template when it is registered."""

# Without a mask, anything darker is taken for the ringing or noise round a stripped brain.
_MIN_BRAIN_INTENSITY = 0.02
_N_RADIUS_POINTS = 20_000
_MIN_KNOWN_WEIGHT = 0.5  # a coarse voxel that counts for less is excluded
# The side that stands for an oblong voxel is at least this fraction of an equally large cube's.
_MIN_FRACTION_OF_CUBE = 0.69


class BrainSummary(NamedTuple):
    """A brain's size and a hash of its content, by which brains are sorted whatever their names.

    Attributes
    ----------
    volume : float
        The brain's volume, in mm³.
    content_hash : str
        A hash of the prepared image and of its place in the scanner.
    radius : float
        The root mean square distance of its tissue from its centre, in mm.
    voxel_size : float
        The side, in mm, of the cubic voxel that would keep the scan's detail.
    """

    volume: float
    content_hash: str
    radius: float
    voxel_size: float


class BrainSamples(NamedTuple):
    """What one brain has at some points. Each array has shape (n_points,).

    Attributes
    ----------
    intensity : ndarray
        The image's value.
    inside : ndarray
        How far the point is inside the brain, from 0 to 1.
    weight : ndarray
        1 where the scan shows the point, and 0 beyond its field of view or in a lesion.
    """

    intensity: Array
    inside: Array
    weight: Array

    def divided_by(self, factors: Array) -> "BrainSamples":
        """Return the samples with their intensities divided by factors (n_points,), where not 0."""
        return self._replace(intensity=self.intensity / np.where(factors > 0, factors, 1))


@dataclass(frozen=True, eq=False)
class Brain:
    """A brain that is cut out of its scan, with a background of 0 and its brightest tissue near 1.

    Attributes
    ----------
    image : Volume
        The intensities, with any lesion as ``exclude``.
    inside : ndarray of shape (X, Y, Z)
        The fraction of each voxel that is brain.
    field_of_view : VoxelGrid
        The scan's whole grid. What lies beyond it is unknown, and not background.
    """

    image: Volume
    inside: Array
    field_of_view: VoxelGrid

    @classmethod
    def from_scan(cls, scan: Volume) -> "Brain":
        """Prepare a scan that has no skull, or has a ``mask``. Raise InputError if it is empty."""
        shown = scan.shown()
        if not shown.values.any():
            raise InputError("It shows no brain: all its voxels are alike. Check it and its masks.")
        cropped = _in_ras_order(shown.cropped(CROP_MARGIN * scan.space.spacing.min()))
        image = match_histogram(cropped, cropped)  # which only scales it, and clips bright spots

        inside = image.mask
        if inside is None:
            inside = image.values > _MIN_BRAIN_INTENSITY
        return cls(replace(image, mask=None), inside, scan.space)

    def summarise(self) -> BrainSummary:
        """Measure the brain and its voxels, and hash its content."""
        grid = self.image.space
        voxel_volume = abs(float(np.linalg.det(grid.affine)))
        _, points = self.image.tissue(_N_RADIUS_POINTS)

        digest = hashlib.sha256(self.image.values.tobytes())
        digest.update(grid.affine.tobytes())

        middle_side = float(np.median(grid.spacing))
        return BrainSummary(
            volume=float(self.inside.sum(dtype=float)) * voxel_volume,
            content_hash=digest.hexdigest(),
            radius=float(rms_radius(points.astype(float))),
            voxel_size=max(middle_side, _MIN_FRACTION_OF_CUBE * voxel_volume ** (1 / 3)),
        )

    def coarsened(self, spacing: float) -> "Brain":
        """Return the brain on voxels of about ``spacing`` mm, along its own axes and in its box."""
        fine = self.image.space
        fine_shape = np.array(fine.shape)
        shape = np.clip(np.rint(fine_shape * fine.spacing / spacing), 2, fine_shape).astype(int)
        if np.array_equal(shape, fine_shape):
            return self

        ratios = fine_shape / shape
        coarse_to_fine = make_affine(np.diag(ratios), (ratios - 1) / 2)
        grid = VoxelGrid(tuple(shape.tolist()), fine.affine @ coarse_to_fine)
        both = np.stack([self.image.values, as_float(self.inside)], axis=3)
        channels, weights = replace(self.image, values=both).on(grid)

        exclude = None
        if self.image.exclude is not None:
            exclude = weights < _MIN_KNOWN_WEIGHT
        image = Volume(as_float(channels[..., 0]), grid.affine, exclude=exclude)
        return replace(self, image=image, inside=as_float(channels[..., 1]))

    def paired_with(self, target: Volume, affine: Array, metric: str) -> ImagePair:
        """Return the brain laid on a target and given its brightness, and that target.

        ``affine`` (4, 4) goes from the target's coordinates to the brain's.
        """
        moving = replace(self.image, affine=np.linalg.solve(affine, self.image.affine))
        moving = match_bias_field(moving, target)
        if metric == "ssd":
            moving = match_histogram(moving, target, aligned=True)
        return ImagePair(moving, target)

    def at(self, points: Array) -> BrainSamples:
        """Interpolate the brain at points (n_points, 3) of its scanner space, in mm."""
        affine = self.image.affine
        view = self.field_of_view
        weight = inside_grid(view.shape, view.indices(points))
        if self.image.exclude is not None:
            weight *= Volume(self.image.exclude, affine).at(points) == 0
        return BrainSamples(self.image.at(points), Volume(self.inside, affine).at(points), weight)


def _in_ras_order(image: Volume) -> Volume:
    """Return the same image with its axes swapped and reversed to be the nearest to RAS.

    Samples of voxels are then the same however the file stored them.
    """
    directions = image.affine[:3, :3] / image.space.spacing
    order = [0, 0, 0]
    closeness = np.abs(directions)
    for _ in range(3):
        ras_axis, voxel_axis = np.unravel_index(closeness.argmax(), closeness.shape)
        order[ras_axis] = int(voxel_axis)
        closeness[ras_axis] = -1
        closeness[:, voxel_axis] = -1
    signs = np.where(directions[range(3), order] < 0, -1, 1)

    def reorder(values: Array | None) -> Array | None:
        """Return one of the image's arrays in the new order."""
        if values is None:
            return None
        reversed_axes = tuple(np.flatnonzero(signs < 0).tolist())
        return np.ascontiguousarray(np.flip(values.transpose(order), reversed_axes))

    first_voxel = np.zeros(3)
    first_voxel[order] = np.where(signs < 0, np.array(image.values.shape)[order] - 1, 0)
    affine = image.affine @ make_affine(np.eye(3)[:, order] * signs, first_voxel)
    values = reorder(image.values)
    assert values is not None
    return Volume(values, affine, reorder(image.mask), reorder(image.exclude))
