"""Check that a volume registration's inputs fit together, and that no output would replace one."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...io.atomic import check_writable
from ...io.formats.bundles import BundleFile
from ...messages import warn
from ...registration.volume import Volume
from ...registration.volume.images import VoxelGrid
from ...registration.volume.lattice import inside_grid, voxel_coordinates
from .files import OUTPUT_NAMES, VolumeFiles
from .inputs import VolumeInputs

_ERRORS_SIDECAR = "errors.json"
# A grid is sheared if the cosine between two of its axes is above this.
_MAX_AXIS_COSINE = 1e-3
# To tell whether two grids overlap, this many points along each axis of each are tried.
_N_SAMPLES_PER_AXIS = 20


def check_output_folder(files: VolumeFiles, folder: Path) -> None:
    """Refuse a folder that cannot be written, or in which an output would replace another file."""
    check_writable(folder)
    bundle_names = [path.name for path in files.moving_bundles]
    output_names = [*OUTPUT_NAMES.values(), _ERRORS_SIDECAR, *bundle_names]
    output_paths = {(folder / name).resolve() for name in output_names}

    for path in files.paths():
        if path.resolve() in output_paths:
            raise InputError(f"{path}: would be written over. Give -o another folder.")
    for path in files.moving_bundles:
        if path.name in OUTPUT_NAMES.values():
            raise InputError(f"{path}: has the name of another output. Rename it.")


def check_inputs_agree(inputs: VolumeInputs) -> None:
    """Refuse inputs that are each readable, but that cannot be registered together."""
    _check_nothing_is_lacking(inputs)
    _check_bundles(inputs)
    if inputs.moving is not None and inputs.fixed is not None:
        _check_images(inputs, inputs.moving, inputs.fixed)


def _check_nothing_is_lacking(inputs: VolumeInputs) -> None:
    """Refuse a set of files that has no target, or that lacks a file which another one needs."""
    files = inputs.files
    has_only_one_image = bool(files.moving) != bool(files.fixed)
    has_target = files.fixed or files.fixed_bundles
    if has_only_one_image or not has_target:
        raise InputError("Give both a moving and a fixed image, or both sides' bundles.")

    if files.labels and not files.fixed:
        raise InputError(f"{files.labels}: needs the images. Give both, or leave the labels out.")
    if files.fixed_labels and not files.labels:
        raise InputError(
            f"{files.fixed_labels}: needs the images, and the moving labels. "
            "Give those with --apply-labels."
        )

    if files.fixed_bundles and not inputs.bundle_pairs:
        raise InputError(
            f"{files.fixed_bundles[0]}: has no moving bundle of its name, and nor has any "
            "other. Name the two sides' files alike, in folders of their own."
        )


def _check_bundles(inputs: VolumeInputs) -> None:
    """Warn of each bundle that has no partner, and refuse one that lies outside its image."""
    for name, bundle in inputs.moving_bundles.items():
        # With no fixed bundles at all, the moving ones are plainly meant only to be warped.
        if inputs.fixed_bundles and name not in inputs.fixed_bundles:
            warn(f"{bundle.path}: has no partner called {name}, so is warped, but guides nothing.")
        _check_bundle_meets_image(bundle, inputs.moving, inputs.files.moving)

    for name, bundle in inputs.fixed_bundles.items():
        if name not in inputs.moving_bundles:
            warn(f"{bundle.path}: has no partner called {name}, so is not used.")
        _check_bundle_meets_image(bundle, inputs.fixed, inputs.files.fixed)


def _check_bundle_meets_image(
    bundle_file: BundleFile, image: Volume | None, image_path: Path | None
) -> None:
    """Refuse a bundle that has no point inside its image, if it has an image."""
    if image is not None and not _contains_any(image.space, bundle_file.bundle.points):
        raise InputError(
            f"{bundle_file.path}: lies wholly outside {image_path}. "
            "Give it in that image's scanner coordinates."
        )


def _check_images(inputs: VolumeInputs, moving: Volume, fixed: Volume) -> None:
    """Refuse images that cannot guide a registration, and labels that do not suit them."""
    files = inputs.files
    for path, image in ((files.moving, moving), (files.fixed, fixed)):
        if not inputs.bundle_pairs and np.ptp(image.values) == 0:
            raise InputError(f"{path}: is the same at every voxel. Give another, or bundles.")
        # With a qform beside the sheared sform, the fields suit ITK, and reading has warned.
        if _is_sheared(image) and image.itk_affine is None:
            warn(f"{path}: has a sheared grid, so ITK and ANTs cannot read a field on it.")

    if not files.ignore_position and not _grids_overlap(moving.space, fixed.space):
        raise InputError(
            f"{files.moving}: does not overlap {files.fixed} in scanner space. Check their "
            "headers, or give --ignore-position to start from their centres."
        )

    if inputs.labels is not None:
        _check_labels(inputs.labels, files.labels, moving, files.moving)
    if inputs.fixed_labels is not None:
        _check_labels(inputs.fixed_labels, files.fixed_labels, fixed, files.fixed)


def _check_labels(
    labels: Volume, labels_path: Path | None, image: Volume, image_path: Path | None
) -> None:
    """Refuse labels that are not whole numbers, or that lie nowhere near their image."""
    values = labels.values
    is_stored_as_floats = values.dtype.kind == "f"
    if is_stored_as_floats and (values != np.rint(values)).any():
        raise InputError(f"{labels_path}: is not of whole numbers. Give labels.")
    if not _grids_overlap(labels.space, image.space):
        raise InputError(
            f"{labels_path}: does not overlap {image_path}. Give that image's own labels."
        )


def _is_sheared(image: Volume) -> bool:
    """Return True if the axes of an image's grid are not at right angles."""
    unit_axes = image.affine[:3, :3] / image.space.spacing
    cosines = unit_axes.T @ unit_axes
    return not np.allclose(cosines, np.eye(3), atol=_MAX_AXIS_COSINE)


def _contains_any(grid: VoxelGrid, points: Array) -> bool:
    """Return True if any of the points, (n_points, 3) in scanner space, lies inside a grid."""
    return bool(inside_grid(grid.shape, grid.indices(points)).any())


def _grids_overlap(first: VoxelGrid, second: VoxelGrid) -> bool:
    """Return True if two grids share some part of scanner space."""
    if _contains_any(first, _sample_points(second)):
        return True
    return _contains_any(second, _sample_points(first))


def _sample_points(grid: VoxelGrid) -> Array:
    """Return points in scanner space that are spread evenly over a grid, from corner to corner."""
    last_voxel = np.subtract(grid.shape, 1)
    x_step, y_step, z_step = last_voxel / (_N_SAMPLES_PER_AXIS - 1)
    sample_to_voxel = np.diag([x_step, y_step, z_step, 1])
    return voxel_coordinates((_N_SAMPLES_PER_AXIS,) * 3, grid.affine @ sample_to_voxel)
