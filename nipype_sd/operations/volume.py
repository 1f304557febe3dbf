"""One volume registration's files: reading and checking them all, and writing the results."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..defaults import TENSOR_AXES, TensorAxes
from ..errors import InputError
from ..evaluation.volumes import fibre_errors, image_errors, label_dice
from ..io.atomic import check_writable, write_bytes
from ..io.formats.bundles import BundleFile, bundle_name
from ..io.formats.tables import write_json, write_table
from ..io.formats.volumes import (
    TensorLayout,
    read_mask,
    read_tensors,
    read_volume,
    write_field,
    write_volume,
)
from ..io.hashes import file_hash
from ..io.problems import collect_problems, raise_problems
from ..messages import warn, warnings_about
from ..registration.volume import Bundle, Transform, Volume, VolumeDemons
from ..registration.volume.images import VoxelGrid
from ..registration.volume.jacobian import jacobian
from ..registration.volume.lattice import inside, voxels

VERSION = 1
NAMES = {
    "warped": "warped.nii.gz",
    "labels": "labels.nii.gz",
    "field": "warp.nii.gz",
    "inverse_field": "inverse_warp.nii.gz",
    "jacobian": "jacobian.nii.gz",
    "errors": "errors.tsv",
    "picture": "picture.png",
    "record": "registration.json",
}
ERROR_COLUMNS = ["measure", "structure", "unregistered", "affine", "registered"]
# Each mask's image, and the field of its Volume that it fills.
_MASKS = {
    "moving_mask": ("moving", "mask"),
    "fixed_mask": ("fixed", "mask"),
    "exclude": ("moving", "exclude"),
    "fixed_exclude": ("fixed", "exclude"),
}
IMAGES = ("moving", "fixed", "labels", "fixed_labels", *_MASKS)


@dataclass(frozen=True, kw_only=True)
class VolumeFiles:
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
        for axes in filter(None, (self.tensor_axes, self.fixed_tensor_axes)):
            if axes not in TENSOR_AXES:
                raise InputError(f"The tensors' axes must be one of {TENSOR_AXES}, not {axes!r}.")
            if not self.tensors:
                raise InputError("Only tensors have axes. Give --tensors too, or leave those out.")

    def paths(self) -> list[Path]:
        single = (getattr(self, name) for name in IMAGES)
        return [*filter(None, single), *self.moving_bundles, *self.fixed_bundles]


@dataclass(frozen=True, eq=False)
class VolumeJob:
    """Make one with :meth:`read`. Bundles are by name."""

    files: VolumeFiles
    images: dict[str, Volume]
    layout: TensorLayout | None
    moving_bundles: dict[str, BundleFile]
    fixed_bundles: dict[str, BundleFile]

    @classmethod
    def read(cls, files: VolumeFiles, folder: Path) -> "VolumeJob":
        """Raises InputError with a line for each problem, also with the output ``folder``."""
        problems: list[str] = []
        images, layout = {}, None
        for name in ("moving", "fixed", "labels", "fixed_labels"):
            with collect_problems(problems):
                if (path := getattr(files, name)) and files.tensors and "labels" not in name:
                    own = files.fixed_tensor_axes if name == "fixed" else None
                    images[name], layout = read_tensors(path, own or files.tensor_axes)
                elif path:
                    images[name] = read_volume(path)
        for name, (side, field) in _MASKS.items():
            with collect_problems(problems):
                if (path := getattr(files, name)) and not getattr(files, side):
                    raise InputError(f"{path}: is a mask with no image. Give both images.")
                if path and side in images:
                    images[side] = _with_mask(images[side], getattr(files, side), field, path)
        bundles = [
            _by_name(paths, problems) for paths in (files.moving_bundles, files.fixed_bundles)
        ]
        with collect_problems(problems):
            _check_folder(files, folder)
        raise_problems(problems)
        job = cls(files, images, layout, *bundles)
        job._check()
        return job

    @property
    def pairs(self) -> dict[str, tuple[Bundle, Bundle]]:
        names = sorted(self.moving_bundles.keys() & self.fixed_bundles.keys())
        return {n: (self.moving_bundles[n].bundle, self.fixed_bundles[n].bundle) for n in names}

    def _check(self) -> None:
        files, pairs = self.files, self.pairs
        if bool(files.moving) != bool(files.fixed) or not (files.fixed or files.fixed_bundles):
            raise InputError("Give both a moving and a fixed image, or both sides' bundles.")
        if (files.labels and not files.fixed) or (files.fixed_labels and not files.labels):
            raise InputError(
                f"{files.labels or files.fixed_labels}: needs the images, and the moving labels."
            )
        if files.fixed_bundles and not pairs:
            raise InputError(
                f"{files.fixed_bundles[0]}: has no moving bundle of its name, and nor has any "
                "other. Name the two sides' files alike, in folders of their own."
            )
        for side, own, fate in (
            ("moving", self.moving_bundles, "is warped, but guides nothing"),
            ("fixed", self.fixed_bundles, "is not used"),
        ):
            for name, file in own.items():
                if name not in pairs and files.fixed_bundles:
                    warn(f"{file.path}: has no partner called {name}, so {fate}.")
                if side in self.images and not _reaches(
                    self.images[side].space, file.bundle.points
                ):
                    raise InputError(
                        f"{file.path}: lies wholly outside {getattr(files, side)}. "
                        "Give it in that image's scanner coordinates."
                    )
        if files.fixed:
            self._check_images()

    def _check_images(self) -> None:
        files, moving, fixed = self.files, self.images["moving"], self.images["fixed"]
        for path, image in ((files.moving, moving), (files.fixed, fixed)):
            if not self.pairs and not np.ptp(image.values):
                raise InputError(f"{path}: is the same at every voxel. Give another, or bundles.")
            axes = image.affine[:3, :3] / image.space.spacing
            if not np.allclose(axes.T @ axes, np.eye(3), atol=1e-3):
                warn(f"{path}: has a sheared grid, on which ITK and ANTs misread a field.")
        if not files.ignore_position and not _overlap(moving.space, fixed.space):
            raise InputError(
                f"{files.moving}: does not overlap {files.fixed} in scanner space. Check their "
                "headers, or give --ignore-position to start from their centres."
            )
        for name, side in (("labels", "moving"), ("fixed_labels", "fixed")):
            if (
                name in self.images
                and (values := self.images[name].values).dtype.kind == "f"
                and (values != np.rint(values)).any()
            ):
                raise InputError(f"{getattr(files, name)}: is not of whole numbers. Give labels.")
            if name in self.images and not _overlap(
                self.images[name].space, self.images[side].space
            ):
                raise InputError(
                    f"{getattr(files, name)}: does not overlap {getattr(files, side)}. "
                    "Give that image's own labels."
                )

    def run(self, method: VolumeDemons, folder: Path, draw: Callable[..., bytes]) -> dict[str, Any]:
        """Register and write. Returns the paths, by their keys in NAMES."""
        moving, fixed, pairs = self.images.get("moving"), self.images.get("fixed"), self.pairs
        with warnings_about(f"{self.files.moving} to {self.files.fixed}"):
            transform = method.register(moving, fixed, list(pairs.values()))
        (folder / NAMES["record"]).unlink(missing_ok=True)  # written last, it marks a whole result
        here = fixed.space if fixed else transform.space
        there = moving.space if moving else _around(self.moving_bundles, transform)
        if not moving:
            transform = transform.without_folds(here, there)
        rows = fibre_errors(pairs, transform)
        written: dict[str, Any] = self._write_on_fixed_grid(transform, here, folder, rows)
        written["inverse_field"] = write_field(
            folder / NAMES["inverse_field"], transform.on_grid(there, inverse=True), there
        )
        written["bundles"] = [
            file.write(folder, transform.to_fixed(file.bundle.points), here)
            for file in self.moving_bundles.values()
        ]
        written["errors"] = write_table(folder / NAMES["errors"], ERROR_COLUMNS, rows)[0]
        picture = draw(moving, fixed, list(pairs.values()), transform)
        written["picture"] = write_bytes(folder / NAMES["picture"], picture)
        record = {
            "NipypeSDVolumeVersion": VERSION,
            "Version": __version__,
            "Settings": asdict(method),
            "Inputs": {str(path): file_hash(path) for path in self.files.paths()},
            "AffineFixedToMovingRAS": transform.affine.tolist(),
        }
        written["record"] = write_json(folder / NAMES["record"], record)
        return written

    def _write_on_fixed_grid(
        self, transform: Transform, space: VoxelGrid, folder: Path, rows: list[dict[str, Any]]
    ) -> dict[str, Path]:
        places = transform.on_grid(space)
        written = {"field": write_field(folder / NAMES["field"], places, space)}
        volumes: dict[str, Any] = {"jacobian": (jacobian(places, space), space.affine)}
        if moving := self.images.get("moving"):
            rows[:0] = image_errors(moving, self.images["fixed"], transform)
            if rows and rows[0]["registered"] > 1.1 * rows[0]["unregistered"] + 0.03:
                warn(f"The two sides agree less than they did. See {NAMES['picture']}.")
            warped = Volume(moving.warped(places, space), space.affine)
            nifti = self.layout and self.layout.tool == "NIfTI"
            intent = ("symmetric matrix", (3,)) if nifti else None
            volumes["warped"] = (
                self.layout.stored(warped) if self.layout else warped.values,
                space.affine,
                intent,
            )
        if labels := self.images.get("labels"):
            volumes["labels"] = labels.nearest(places).reshape(space.shape), space.affine
            if "fixed_labels" in self.images:
                rows += label_dice(labels, self.images["fixed_labels"], transform)
        for name in {"warped", "labels"} - volumes.keys():  # an earlier run's would mislead
            (folder / NAMES[name]).unlink(missing_ok=True)
        return written | {
            n: write_volume(folder / NAMES[n], *parts) for n, parts in volumes.items()
        }


def _with_mask(image: Volume, source: Path, field: str, path: Path) -> Volume:
    """The image read from ``source``, with the file at ``path`` as its mask or its exclude."""
    mask, shown = read_mask(path, image), image.shown()
    if not shown.values.any():
        return image
    share = mask[shown.foreground()].mean()
    if field == "mask" and share < 0.02:
        raise InputError(
            f"{path}: holds {share:.0%} of the tissue of {source}. Give that image's own brain "
            "mask, which is 1 in the brain. A lesion goes to --exclude."
        )
    if field == "exclude" and share > 0.7:
        raise InputError(
            f"{path}: would exclude {share:.0%} of the tissue of {source}. Give a mask that is 1 "
            "in the lesion and 0 elsewhere."
        )
    if not mask.any():
        warn(f"{path}: marks no voxel of {source}, so nothing is excluded.")
        return image
    return replace(image, mask=mask) if field == "mask" else replace(image, exclude=mask)


def _by_name(paths: Sequence[Path], problems: list[str]) -> dict[str, BundleFile]:
    found: dict[str, BundleFile] = {}
    for path in paths:
        with collect_problems(problems):
            if other := found.get(bundle_name(path)):
                raise InputError(f"{path}: has the same bundle's name as {other.path}. Rename one.")
            found[bundle_name(path)] = BundleFile.read(path)
    return found


def _check_folder(files: VolumeFiles, folder: Path) -> None:
    check_writable(folder)
    names = [*NAMES.values(), "errors.json", *(path.name for path in files.moving_bundles)]
    outputs = {(folder / name).resolve() for name in names}
    for path in files.paths():
        if path.resolve() in outputs:
            raise InputError(f"{path}: would be written over. Give -o another folder.")
    for path in files.moving_bundles:
        if path.name in NAMES.values():
            raise InputError(f"{path}: has the name of another output. Rename it.")


def _reaches(space: VoxelGrid, points: Any) -> bool:
    return bool(inside(space.shape, space.indices(points)).any())


def _overlap(first: VoxelGrid, second: VoxelGrid) -> bool:
    return any(
        _reaches(a, voxels((20, 20, 20), b.affine @ np.diag([*(np.subtract(b.shape, 1) / 19), 1])))
        for a, b in ((first, second), (second, first))
    )


def _around(bundles: dict[str, BundleFile], transform: Transform) -> VoxelGrid:
    points = np.concatenate([file.bundle.points for file in bundles.values()])
    spacing = transform.space.spacing[0]
    return VoxelGrid.around(points, np.eye(3), spacing, 16 * spacing)
