"""Name the files of one scan of a cohort of volumes, and read its brain and its labels.

Every reader here raises an `InputError` that names the file at fault.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..registration.volume.grid import VoxelGrid
from ..registration.volume.images import Volume
from .endings import PathLike
from .formats.volumes import place_like, read_mask, read_volume
from .names import bids_name

MAX_LABEL_NUMBER = 2**31 - 1
"""The highest number that a region may have. Labels are held and written as 32-bit integers."""

MIN_BRAIN_FRACTION = 0.02
"""A brain mask must hold at least this fraction of its image's tissue."""

MAX_LESION_FRACTION = 0.7
"""A lesion may hold at most this fraction of its image's tissue."""

# A file that keeps labels as floats, or as scaled integers, may be this far from whole numbers.
_ROUNDING_TOLERANCE = 0.1


@dataclass(frozen=True, kw_only=True)
class VolumeSubjectFiles:
    """The files of one scan of a cohort of volumes. They need not be on one grid.

    Attributes
    ----------
    participant : str
        The subject's BIDS label, without ``sub-``.
    session : str, optional
        The session's BIDS label, without ``ses-``.
    image : Path
        The image of the brain, or with `mask` of the whole head.
    mask : Path, optional
        The brain mask. Without one, the image must have no skull.
    exclude : Path, optional
        A mask of what must not guide the registration, such as a lesion.
    labels : Path, optional
        The subject's own labels.
    label_names : Path, optional
        The file from which `read_label_names` reads the regions' names and colours.
    """

    participant: str
    session: str | None = None
    image: Path
    mask: Path | None = None
    exclude: Path | None = None
    labels: Path | None = None
    label_names: Path | None = None

    @property
    def name(self) -> str:
        """The start of the scan's BIDS file names, such as ``sub-01`` or ``sub-01_ses-a``."""
        return bids_name(self.participant, self.session)

    def paths(self) -> list[Path]:
        """List every file of the scan once, even if it serves several purposes."""
        paths = [self.image, self.mask, self.exclude, self.labels, self.label_names]
        return [path for path in dict.fromkeys(paths) if path]

    def read(self) -> Volume:
        """Read the files that registration uses, with `read_brain`."""
        return read_brain(self.image, self.mask, self.exclude)


def read_brain(
    image: PathLike, mask: PathLike | None = None, exclude: PathLike | None = None
) -> Volume:
    """Read an image on its own whole grid, with its brain mask and its lesion attached.

    The values keep their type, and are 0 outside the brain mask. A lesion that marks no voxel is
    left off. `Volume.shown` gives the image as a registration sees it.
    """
    brain = read_volume(image)
    if mask:
        brain = apply_brain_mask(brain, image, mask)
    if exclude:
        brain = attach_lesion(brain, exclude)
    return brain


def apply_brain_mask(head: Volume, image_path: PathLike, mask_path: PathLike) -> Volume:
    """Return an image that is 0 outside the brain mask in a file, and has that mask attached."""
    is_brain = read_mask(mask_path, head)
    if not is_brain.any():
        raise InputError(
            f"{mask_path}: marks no voxel of {image_path}. "
            "Give that image's own brain mask, which is 1 in the brain."
        )
    return replace(head, values=head.values * is_brain, mask=is_brain)


def attach_lesion(brain: Volume, path: PathLike) -> Volume:
    """Return an image with the mask in a file as its ``exclude``, unless that marks no voxel."""
    is_excluded = read_mask(path, brain)
    if not is_excluded.any():
        return brain
    return replace(brain, exclude=is_excluded)


def read_label_volume(path: PathLike, grid: VoxelGrid | None = None) -> Volume:
    """Read labels as 32-bit integers with the file's own numbers, in which 0 is no label.

    They are on the file's own grid. If another `grid` is given, such as their image's, they are
    brought onto it by nearest neighbour.
    """
    stored = read_volume(path)
    labels = replace(stored, values=_as_label_numbers(path, stored.values))
    if grid is None:
        return labels

    values = np.broadcast_to(np.int32(0), grid.shape)
    on_grid = Volume(values, grid.affine, space_code=grid.space_code, itk_affine=grid.itk_affine)
    labels = place_like(labels, on_grid)
    if labels.space.matches(grid):
        return replace(on_grid, values=labels.values)
    return replace(on_grid, values=labels.nearest(grid.points()).reshape(grid.shape))


def _as_label_numbers(path: PathLike, values: Array) -> Array:
    """Return a file's values as 32-bit integers, or refuse them if they cannot be labels."""
    lowest = values.min().item()
    highest = values.max().item()

    if round(lowest) < 0:
        raise InputError(
            f"{path}: has the negative number {lowest:g}. Give labels that are 0 in the background "
            "and above 0 in each region, and resample labels only by nearest neighbour."
        )
    if round(highest) > MAX_LABEL_NUMBER:
        raise InputError(
            f"{path}: has the number {highest:.0f}, and labels go up to {MAX_LABEL_NUMBER}. "
            "Give the regions lower numbers."
        )

    numbers = values.astype(np.int32, copy=False)
    if values.dtype.kind == "f" and not np.array_equal(values, numbers.astype(values.dtype)):
        whole_values = np.rint(values)
        if np.abs(values - whole_values).max() > _ROUNDING_TOLERANCE:
            raise _fractions_error(path, highest)
        numbers = whole_values.astype(np.int32)
    return numbers


def _fractions_error(path: PathLike, highest: float) -> InputError:
    """Return the error about supposed labels that are not whole numbers."""
    if highest <= 1 + _ROUNDING_TOLERANCE:
        return InputError(
            f"{path}: holds fractions from 0 to 1, as probabilities are, and not labels. "
            "Give a file that has a whole number for each region."
        )
    return InputError(
        f"{path}: is not of whole numbers, as happens when labels are interpolated. "
        "Resample the original labels by nearest neighbour, or give them on their own grid."
    )
