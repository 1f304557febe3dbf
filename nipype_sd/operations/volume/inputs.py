"""Read a volume registration's images, masks, labels and bundles.

A *bundle* is a file of streamlines, a surface or a table of points. A moving and a fixed bundle
that have the same name are a *pair*, which guides the registration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...defaults import TensorAxes
from ...errors import InputError
from ...io.formats.bundles import BundleFile, bundle_name
from ...io.formats.volumes import TensorLayout, place_like, read_mask, read_tensors, read_volume
from ...io.problems import collect_problems
from ...io.volume_subject import MAX_LESION_FRACTION, MIN_BRAIN_FRACTION
from ...messages import warn
from ...registration.volume import Bundle, Volume
from .files import VolumeFiles


@dataclass(frozen=True, eq=False)
class VolumeInputs:
    """What the files of a volume registration hold. An image that was not given is None.

    Attributes
    ----------
    files : VolumeFiles
        The files, which messages name.
    moving, fixed : Volume or None
        The two images, each with its brain mask and its lesion.
    labels, fixed_labels : Volume or None
        The labels of the moving image, and those of the fixed image.
    tensor_layout : TensorLayout or None
        How the fixed image stores its tensors. The warped image is stored in the same way.
    moving_bundles, fixed_bundles : dict
        Each bundle, by its name.
    """

    files: VolumeFiles
    moving: Volume | None
    fixed: Volume | None
    labels: Volume | None
    fixed_labels: Volume | None
    tensor_layout: TensorLayout | None
    moving_bundles: dict[str, BundleFile]
    fixed_bundles: dict[str, BundleFile]

    @property
    def bundle_pairs(self) -> dict[str, tuple[Bundle, Bundle]]:
        """The moving and the fixed bundle of each name that has both, sorted by name."""
        pairs = {}
        for name in sorted(self.moving_bundles.keys() & self.fixed_bundles.keys()):
            pairs[name] = (self.moving_bundles[name].bundle, self.fixed_bundles[name].bundle)
        return pairs


def read_volume_inputs(files: VolumeFiles, problems: list[str]) -> VolumeInputs:
    """Read every file. Each that is faulty adds a line to ``problems``, and is left out."""
    moving = None
    fixed = None
    tensor_layout = None
    with collect_problems(problems):
        moving, _ = _read_image(files.moving, files.tensors, files.tensor_axes)
    with collect_problems(problems):
        fixed_axes = files.fixed_tensor_axes or files.tensor_axes
        fixed, tensor_layout = _read_image(files.fixed, files.tensors, fixed_axes)

    labels = _read_labels(files.labels, moving, problems)
    fixed_labels = _read_labels(files.fixed_labels, fixed, problems)

    with collect_problems(problems):
        moving = _attach_mask(moving, files.moving, files.moving_mask, is_lesion=False)
    with collect_problems(problems):
        fixed = _attach_mask(fixed, files.fixed, files.fixed_mask, is_lesion=False)
    with collect_problems(problems):
        moving = _attach_mask(moving, files.moving, files.exclude, is_lesion=True)
    with collect_problems(problems):
        fixed = _attach_mask(fixed, files.fixed, files.fixed_exclude, is_lesion=True)

    return VolumeInputs(
        files=files,
        moving=moving,
        fixed=fixed,
        labels=labels,
        fixed_labels=fixed_labels,
        tensor_layout=tensor_layout,
        moving_bundles=_read_bundles(files.moving_bundles, problems),
        fixed_bundles=_read_bundles(files.fixed_bundles, problems),
    )


def _read_image(
    path: Path | None, holds_tensors: bool, tensor_axes: TensorAxes | None
) -> tuple[Volume | None, TensorLayout | None]:
    """Return an image, if its path was given, and the layout of its tensors, if it holds any."""
    if not path:
        return None, None
    if holds_tensors:
        return read_tensors(path, tensor_axes)
    return read_volume(path), None


def _read_labels(path: Path | None, image: Volume | None, problems: list[str]) -> Volume | None:
    """Return an image's labels, or None if their path was not given or they cannot be read."""
    if path:
        with collect_problems(problems):
            labels = read_volume(path)
            return labels if image is None else place_like(labels, image)
    return None


def _attach_mask(
    image: Volume | None, image_path: Path | None, mask_path: Path | None, *, is_lesion: bool
) -> Volume | None:
    """Return an image with a brain mask or a lesion attached, if the path of one was given."""
    if not mask_path:
        return image
    if not image_path:
        raise InputError(f"{mask_path}: is a mask with no image. Give both images.")
    if image is None:  # It could not be read, and that is reported already.
        return None

    mask = read_mask(mask_path, image)
    visible_image = image.shown()
    if not visible_image.values.any():
        return image

    tissue_fraction = mask[visible_image.foreground()].mean()
    if not is_lesion and tissue_fraction < MIN_BRAIN_FRACTION:
        raise InputError(
            f"{mask_path}: holds {tissue_fraction:.0%} of the tissue of {image_path}. Give that "
            "image's own brain mask, which is 1 in the brain. A lesion goes to --exclude."
        )
    if is_lesion and tissue_fraction > MAX_LESION_FRACTION:
        raise InputError(
            f"{mask_path}: would exclude {tissue_fraction:.0%} of the tissue of {image_path}. "
            "Give a mask that is 1 in the lesion and 0 elsewhere."
        )
    if not mask.any():
        warn(f"{mask_path}: marks no voxel of {image_path}, so nothing is excluded.")
        return image

    if is_lesion:
        return replace(image, exclude=mask)
    return replace(image, mask=mask)


def _read_bundles(paths: Sequence[Path], problems: list[str]) -> dict[str, BundleFile]:
    """Return bundles by name. Each that is faulty, or repeats a name, adds to ``problems``."""
    bundles: dict[str, BundleFile] = {}
    for path in paths:
        with collect_problems(problems):
            name = bundle_name(path)
            if name in bundles:
                raise InputError(
                    f"{path}: has the same bundle's name as {bundles[name].path}. Rename one."
                )
            bundles[name] = BundleFile.read(path)
    return bundles
