"""Read and check every file of one scan of a cohort of volumes, before the work starts.

What rules a scan out is a *problem*, and is raised as an `InputError`. What only may spoil its
result is a warning. `check_volume_subject` runs every check and lists both kinds.
"""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..labels.parcellation import Region
from ..messages import collect_warnings, warn
from ..registration.volume.images import Volume
from ..registration.volume.outline import fill_outline, thin_out
from ..registration.volume.skull import MAX_SKULL_CONTRAST, skull_contrast
from .formats.volumes import read_volume
from .hashes import file_hash
from .problems import as_input_error, collect_problems
from .volume_label_checks import check_label_volume, find_label_names
from .volume_subject import (
    MAX_LESION_FRACTION,
    MIN_BRAIN_FRACTION,
    VolumeSubjectFiles,
    apply_brain_mask,
    attach_lesion,
)

_N_TISSUE_POINTS = 20_000
_MIN_N_TISSUE_POINTS = 64
_BRIGHTEST_QUANTILE = 0.98

_MIN_FLATNESS = 1e-4  # a brain's least variance along any axis, as a fraction of its greatest
_MIN_N_INTENSITIES = 2  # a brain that has fewer is taken for a mask
_MIN_STRIPPED_BACKGROUND = 0.2  # the fraction of a stripped image's voxels that have one value

# A brain whose RMS radius is outside these bounds, in mm, is taken to be in another unit.
_MIN_RADIUS = 0.5  # a mouse's is about 4
_MAX_RADIUS = 1000  # a human's is about 55

# Each of these is a fraction, of the brain unless it says otherwise.
_ALL_TISSUE = 0.98  # of the image's tissue
_MIN_MASK_ON_HEAD = 0.75  # of the mask; below this it is refused
_USUAL_MASK_ON_HEAD = 0.92  # and below this there is a warning
_MAX_HARMLESS_NAN = 0.001
_MAX_NAN = 0.2


@dataclass
class VolumeCheck:
    """What reading one scan's volumes showed.

    Attributes
    ----------
    problems : list of str
        The messages that rule the scan out.
    warnings : list of str
        The warnings, which do not.
    voxels : int
        The number of voxels in the image's whole grid, or 0 if that could not be read.
    voxel_size : list of float
        The three sides of a voxel, in mm.
    extents : list of float
        The brain's SD along each of its principal axes, in mm, from the shortest to the longest.
    has_skull : bool
        Whether the image seems to have a skull, even after masking.
    fingerprint : str
        A hash of the brain's intensities, which is the same for a copy in another format.
    regions : dict of str to int
        The number of each region that its labels have, by the region's name.
    label_names : str or None
        The path of the file that names the regions, if one does.
    hashes : dict of str to str
        The SHA-256 of each file, by its path. Once there is a problem, a hash is left empty.
    """

    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    voxels: int = 0
    voxel_size: list[float] = field(default_factory=list)
    extents: list[float] = field(default_factory=list)
    has_skull: bool = False
    fingerprint: str = ""
    regions: dict[str, int] = field(default_factory=dict)
    label_names: str | None = None
    hashes: dict[str, str] = field(default_factory=dict)


def check_volume_subject(
    files: VolumeSubjectFiles, is_named_as_brain: bool, standard_names: Path | None
) -> VolumeCheck:
    """Read all of a scan's files, and return their problems and warnings without raising.

    `is_named_as_brain` is whether the image's name says that it has no skull. `standard_names` is
    the table for labels that have none of their own.
    """
    check = VolumeCheck()
    with collect_warnings() as warnings:
        brain = None
        with collect_problems(check.problems):
            brain = _examine_brain(check, files, is_named_as_brain)
        if brain is None:
            _check_masks_are_readable(check, files)

        if files.labels:
            table: dict[int, Region] = {}
            with collect_problems(check.problems):
                table_path, table = find_label_names(files, standard_names)
                files = replace(files, label_names=table_path)
                check.label_names = str(table_path) if table_path else None
            with collect_problems(check.problems):
                check.regions = check_label_volume(files, brain, table)

        for path in files.paths():
            with collect_problems(check.problems), as_input_error(path):
                check.hashes[str(path)] = "" if check.problems else file_hash(path)

    check.problems = list(dict.fromkeys(check.problems))
    check.warnings = list(dict.fromkeys(warnings))
    return check


def _check_masks_are_readable(check: VolumeCheck, files: VolumeSubjectFiles) -> None:
    """Add a problem for each mask that cannot be read, so that all are listed at once."""
    for path in (files.mask, files.exclude):
        if path:
            with collect_problems(check.problems):
                read_volume(path)


def _examine_brain(
    check: VolumeCheck, files: VolumeSubjectFiles, is_named_as_brain: bool
) -> Volume:
    """Check what registration uses, fill in what `check` says of it, and return the brain."""
    head, is_nan = _read_head(files.image)
    check.voxels = head.values.size
    check.voxel_size = head.space.spacing.tolist()

    brain = head
    if files.mask:
        brain = apply_brain_mask(head, files.image, files.mask)
        _check_mask(files, thin_out(replace(head, mask=brain.mask)))

    coarse_brain = thin_out(brain).shown()
    check.fingerprint = _check_intensities(files.image, brain.values)
    check.extents = _measure_extents(files.image, coarse_brain)
    if files.exclude:
        brain = attach_lesion(brain, files.exclude)
        _check_lesion(files, thin_out(brain).exclude, coarse_brain)
    if is_nan is not None:
        _check_nan(files.image, brain, is_nan)

    check.has_skull = _has_skull(coarse_brain)
    if not files.mask and not is_named_as_brain:
        _check_is_stripped(files, thin_out(head), check.has_skull)
    return brain


def _read_head(path: Path) -> tuple[Volume, Array | None]:
    """Read an image as registration will, and where it is not finite, or None if nowhere."""
    head = read_volume(path, missing=np.nan)
    is_nan = None
    if head.values.dtype.kind == "f" and np.isnan(head.values.sum()):
        is_nan = np.isnan(head.values)
        if is_nan.all():
            raise InputError(f"{path}: has no value that is a finite number. Make it again.")
        head = replace(head, values=np.where(is_nan, 0, head.values))

    if head.values.min() == head.values.max():
        raise InputError(f"{path}: is the same at every voxel. Restore it, or make it again.")
    return head, is_nan


def _check_mask(files: VolumeSubjectFiles, head: Volume) -> None:
    """Refuse a brain mask, attached to the whole `head`, that holds little of it or lies off it."""
    assert head.mask is not None
    is_tissue = head.cleaned().foreground()
    tissue_in_mask = (is_tissue & head.mask).sum() / max(int(is_tissue.sum()), 1)

    remedy = "Give that image's own brain mask, which is 1 in the brain."
    if tissue_in_mask < MIN_BRAIN_FRACTION:
        raise InputError(
            f"{files.mask}: holds {tissue_in_mask:.0%} of the tissue of {files.image}. {remedy} "
            "A lesion goes to --exclude."
        )

    # A loose mask round a stripped brain does no harm, as long as it holds all of that.
    if tissue_in_mask > _ALL_TISSUE:
        return
    mask_on_head = fill_outline(is_tissue)[head.mask].mean()
    message = f"{files.mask}: {1 - mask_on_head:.0%} of it lies off {files.image}. {remedy}"
    if mask_on_head < _MIN_MASK_ON_HEAD:
        raise InputError(message)
    if mask_on_head < _USUAL_MASK_ON_HEAD:
        warn(message)


def _check_intensities(path: Path, values: Array) -> str:
    """Refuse a brain that has no contrast, and return a hash of its intensities, in any order."""
    intensities = np.sort(values[values != 0].astype(np.float32))
    n_intensities = 1 + np.count_nonzero(np.diff(intensities))
    if n_intensities < _MIN_N_INTENSITIES:
        raise InputError(
            f"{path}: has no contrast in the brain, as a mask has none. Give the T1w image itself."
        )
    return hashlib.sha256(intensities.tobytes()).hexdigest()


def _measure_extents(path: Path, brain: Volume) -> list[float]:
    """Return a brain's SD along its principal axes in mm, or refuse one of an impossible size."""
    _, points = brain.tissue(_N_TISSUE_POINTS)
    if len(points) < _MIN_N_TISSUE_POINTS:
        raise InputError(f"{path}: is all but empty. Restore it, or make it again.")

    variances = np.linalg.eigvalsh(np.cov(points.T)).clip(0)
    radius = np.sqrt(variances.sum())
    if variances[0] < _MIN_FLATNESS * variances[-1]:
        raise InputError(f"{path}: has tissue in only one plane. Give an image of the whole brain.")
    if not _MIN_RADIUS < radius < _MAX_RADIUS:
        raise InputError(
            f"{path}: has a brain whose radius is about {radius:.2g} mm. "
            "Put the voxel sizes and their unit right in its header."
        )
    return np.sqrt(variances).tolist()


def _check_lesion(files: VolumeSubjectFiles, is_excluded: Array | None, brain: Volume) -> None:
    """Refuse a lesion that is most of a brain, and warn of one that marks nothing."""
    if is_excluded is None:
        warn(f"{files.exclude}: marks no voxel of {files.image}, so nothing is excluded.")
        return

    fraction = is_excluded[brain.foreground()].mean()
    if fraction > MAX_LESION_FRACTION:
        raise InputError(
            f"{files.exclude}: would exclude {fraction:.0%} of the tissue of {files.image}. "
            "Give a mask that is 1 in the lesion and 0 elsewhere."
        )


def _check_nan(path: Path, brain: Volume, is_nan: Array) -> None:
    """Warn of NaN inside a brain, and refuse much of it. As background or lesion it is no fault."""
    coarse_brain = thin_out(brain)
    is_inside = coarse_brain.mask
    if is_inside is None:
        is_inside = _fill_holes(coarse_brain.values != 0)

    is_hole = is_inside & thin_out(replace(brain, values=is_nan)).values
    if coarse_brain.exclude is not None:
        is_hole &= ~coarse_brain.exclude

    fraction = is_hole.sum() / is_inside.sum()
    message = (
        f"{path}: {fraction:.1%} of the brain is NaN or infinite, which counts as background. "
        "Make it again, or mask those voxels with --exclude."
    )
    if fraction > _MAX_NAN:
        raise InputError(message)
    if fraction > _MAX_HARMLESS_NAN:
        warn(message)


def _fill_holes(is_tissue: Array) -> Array:
    """Return a mask with the voxels added that have no path to the outside."""
    from scipy.ndimage import binary_fill_holes  # slow to import, and seldom needed

    return binary_fill_holes(is_tissue)


def _has_skull(brain: Volume) -> bool:
    """Return whether an image, whose background is 0, has a dark layer just under its surface."""
    brightest = np.quantile(brain.values[brain.foreground()], _BRIGHTEST_QUANTILE)
    scaled = Volume((brain.values / brightest).astype(np.float32), brain.affine)
    return skull_contrast(scaled) > MAX_SKULL_CONTRAST


def _check_is_stripped(files: VolumeSubjectFiles, head: Volume, has_skull: bool) -> None:
    """Refuse an image that has no mask, unless it looks as if its skull has been stripped."""
    _, counts = np.unique(head.values, return_counts=True)
    has_flat_background = counts.max() > _MIN_STRIPPED_BACKGROUND * head.values.size
    if has_skull or not has_flat_background:
        raise InputError(
            f"{files.image}: seems to be of a whole head, and has no brain mask. Put one beside "
            f"it as {files.name}_desc-brain_mask.nii.gz, as sMRIPrep or SynthStrip can make. If "
            f"it has no skull, name it {files.name}_desc-brain_T1w{''.join(files.image.suffixes)}."
        )
