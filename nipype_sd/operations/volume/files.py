"""The files that a volume registration reads, and the names of those that it writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...defaults import TENSOR_AXES, TensorAxes
from ...errors import InputError

IMAGE_FIELDS = (
    "moving",
    "fixed",
    "labels",
    "fixed_labels",
    "moving_mask",
    "fixed_mask",
    "exclude",
    "fixed_exclude",
)
"""The fields of `VolumeFiles` that each hold the path of an image."""

OUTPUT_NAMES = {
    "warped": "warped.nii.gz",
    "labels": "labels.nii.gz",
    "field": "warp.nii.gz",
    "inverse_field": "inverse_warp.nii.gz",
    "jacobian": "jacobian.nii.gz",
    "errors": "errors.tsv",
    "picture": "picture.png",
    "record": "registration.json",
}
"""The name of each file that is written, by the name of the Interface's output."""


@dataclass(frozen=True, kw_only=True)
class VolumeFiles:
    """The input files of a volume registration, and the options that say how to read them.

    Attributes
    ----------
    moving, fixed : Path or None
        The image to warp, and its target. Both are left out to register bundles alone.
    moving_bundles, fixed_bundles : sequence of Path
        Streamlines, surfaces or tables of points. A moving and a fixed file pair up by name.
    labels : Path or None
        The moving image's labels, to carry across.
    fixed_labels : Path or None
        The fixed image's labels, which only score the result.
    tensors : bool
        Whether the two images hold diffusion tensors.
    ignore_position : bool
        Whether to accept images that do not overlap in scanner space.
    moving_mask, fixed_mask : Path or None
        Each image's brain mask.
    exclude, fixed_exclude : Path or None
        A lesion in the moving image, and one in the fixed image. A lesion guides nothing.
    tensor_axes : {"voxel", "fsl", "scanner"} or None
        The axes that both images' tensors are along. By default they are guessed.
    fixed_tensor_axes : {"voxel", "fsl", "scanner"} or None
        The axes of the fixed image's tensors, if they differ.
    """

    moving: Path | None = None
    fixed: Path | None = None
    moving_bundles: Sequence[Path] = ()
    fixed_bundles: Sequence[Path] = ()
    labels: Path | None = None
    fixed_labels: Path | None = None
    tensors: bool = False
    ignore_position: bool = False
    moving_mask: Path | None = None
    fixed_mask: Path | None = None
    exclude: Path | None = None
    fixed_exclude: Path | None = None
    tensor_axes: TensorAxes | None = None
    fixed_tensor_axes: TensorAxes | None = None

    def __post_init__(self) -> None:
        """Refuse tensor axes that are unknown, or that are given for images without tensors."""
        for axes in (self.tensor_axes, self.fixed_tensor_axes):
            if not axes:
                continue
            if axes not in TENSOR_AXES:
                raise InputError(f"The tensors' axes must be one of {TENSOR_AXES}, not {axes!r}.")
            if not self.tensors:
                raise InputError("Only tensors have axes. Give --tensors too, or leave those out.")

    def paths(self) -> list[Path]:
        """Return every file that was given: first the images, and then the bundles."""
        images = [getattr(self, name) for name in IMAGE_FIELDS]
        given_images = [path for path in images if path]
        return [*given_images, *self.moving_bundles, *self.fixed_bundles]
