"""Run one volume registration from its files, and write its results into a folder.

A *bundle* is a file of streamlines, a surface or a table of points. The registration is guided by
two images, by pairs of bundles, or by both.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from ... import __version__
from ...evaluation.volumes import fibre_errors, image_errors, label_dice
from ...geometry.arrays import Array
from ...io.atomic import write_bytes
from ...io.formats.tables import write_json, write_table
from ...io.formats.volumes import TensorLayout, write_field, write_on_grid
from ...io.hashes import file_hash
from ...io.problems import collect_problems, raise_problems
from ...messages import warn, warnings_about
from ...registration.volume import Bundle, Transform, Volume, VolumeDemons
from ...registration.volume.images import VoxelGrid
from ...registration.volume.jacobian import jacobian
from .checks import check_inputs_agree, check_output_folder
from .files import OUTPUT_NAMES, VolumeFiles
from .inputs import VolumeInputs, read_volume_inputs

FORMAT_VERSION = 1
"""The version of the output folder's format, which ``registration.json`` states."""

ERROR_COLUMNS = ["measure", "structure", "unregistered", "affine", "registered"]
"""The columns of ``errors.tsv``. The last three are the stages at which each error is measured."""

DrawPicture: TypeAlias = Callable[
    [Volume | None, Volume | None, Sequence[tuple[Bundle, Bundle]], Transform], bytes
]
"""Draws a PNG of a result, from the moving image, the fixed image, the pairs and the transform."""

# A warning is given if the final error exceeds the first one times this factor, plus this margin.
_MAX_ERROR_FACTOR = 1.1
_MAX_ERROR_MARGIN = 0.03

# Without images, the inverse field's grid reaches this many voxels beyond the moving bundles.
_BUNDLE_MARGIN = 16
# This is NIfTI's intent for 3-by-3 symmetric matrices, and its parameters.
_TENSOR_INTENT = ("symmetric matrix", (3,))


@dataclass(frozen=True, eq=False)
class VolumeJob:
    """A volume registration whose inputs are read and checked. Make one with `read`."""

    inputs: VolumeInputs

    @classmethod
    def read(cls, files: VolumeFiles, folder: Path) -> Self:
        """Read and check all the files, and check the ``folder`` that the results will go to.

        Raises InputError, with a line for each file that cannot be read.
        """
        problems: list[str] = []
        inputs = read_volume_inputs(files, problems)
        with collect_problems(problems):
            check_output_folder(files, folder)
        raise_problems(problems)

        check_inputs_agree(inputs)
        return cls(inputs)

    def run(self, method: VolumeDemons, folder: Path, draw: DrawPicture) -> dict[str, Any]:
        """Register, and write the results into a folder.

        Returns the path of each file by its key in `OUTPUT_NAMES`, and under ``"bundles"`` a list
        of the paths of the warped bundles.
        """
        inputs = self.inputs
        bundle_pairs = list(inputs.bundle_pairs.values())
        with warnings_about(f"{inputs.files.moving} to {inputs.files.fixed}"):
            transform = method.register(inputs.moving, inputs.fixed, bundle_pairs)

        # The record marks a whole result. So an earlier one goes first, and ours is written last.
        record_path = folder / OUTPUT_NAMES["record"]
        record_path.unlink(missing_ok=True)

        if inputs.moving is not None and inputs.fixed is not None:
            fixed_grid = inputs.fixed.space
            moving_grid = inputs.moving.space
        else:
            fixed_grid = transform.space
            moving_grid = _grid_around_moving_bundles(inputs, spacing=fixed_grid.spacing[0])
            transform = transform.without_folds(fixed_grid, moving_grid)

        written: dict[str, Any] = _write_on_fixed_grid(
            inputs, transform, fixed_grid, moving_grid, folder
        )
        written["inverse_field"] = _write_inverse_field(transform, fixed_grid, moving_grid, folder)
        error_rows = _measure_errors(inputs, transform)
        written["bundles"] = _write_bundles(inputs, transform, fixed_grid, folder)

        errors_path = folder / OUTPUT_NAMES["errors"]
        write_table(errors_path, ERROR_COLUMNS, error_rows)
        written["errors"] = errors_path

        picture = draw(inputs.moving, inputs.fixed, bundle_pairs, transform)
        written["picture"] = write_bytes(folder / OUTPUT_NAMES["picture"], picture)
        written["record"] = write_json(record_path, _make_record(inputs.files, method, transform))
        return written


def _grid_around_moving_bundles(inputs: VolumeInputs, spacing: float) -> VoxelGrid:
    """Return a grid along the scanner's axes, of this spacing in mm, that holds the bundles."""
    points = np.concatenate([file.bundle.points for file in inputs.moving_bundles.values()])
    return VoxelGrid.around(points, np.eye(3), spacing, margin=_BUNDLE_MARGIN * spacing)


def _write_on_fixed_grid(
    inputs: VolumeInputs,
    transform: Transform,
    grid: VoxelGrid,
    moving_grid: VoxelGrid,
    folder: Path,
) -> dict[str, Path]:
    """Write the field, its Jacobian, and the warped image and labels. Return their paths by key."""
    paths = {key: folder / name for key, name in OUTPUT_NAMES.items()}
    moving_positions = transform.on_grid(grid)  # This is where each voxel lies in the moving image.

    written = {}
    written["field"] = write_field(paths["field"], moving_positions, grid, into=moving_grid)
    written["jacobian"] = write_on_grid(paths["jacobian"], jacobian(moving_positions, grid), grid)
    if inputs.moving is not None:
        warped = inputs.moving.warped(moving_positions, grid)
        written["warped"] = _write_image(paths["warped"], warped, grid, inputs.tensor_layout)
    if inputs.labels is not None:
        labels = inputs.labels.nearest(moving_positions).reshape(grid.shape)
        written["labels"] = write_on_grid(paths["labels"], labels, grid)

    # If an earlier run wrote one of these and this run did not, the old file would mislead.
    for key in ("warped", "labels"):
        if key not in written:
            paths[key].unlink(missing_ok=True)
    return written


def _write_image(
    path: Path, values: Array, grid: VoxelGrid, tensor_layout: TensorLayout | None
) -> Path:
    """Write a scalar image as it is, or an image of tensors in the given layout."""
    if tensor_layout is None:
        return write_on_grid(path, values, grid)

    intent = _TENSOR_INTENT if tensor_layout.tool == "NIfTI" else None
    return write_on_grid(path, tensor_layout.stored(Volume(values, grid.affine)), grid, intent)


def _write_inverse_field(
    transform: Transform, fixed_grid: VoxelGrid, moving_grid: VoxelGrid, folder: Path
) -> Path:
    """Write, on the moving grid, the displacement into the fixed image."""
    fixed_positions = transform.on_grid(moving_grid, inverse=True)
    path = folder / OUTPUT_NAMES["inverse_field"]
    return write_field(path, fixed_positions, moving_grid, into=fixed_grid)


def _write_bundles(
    inputs: VolumeInputs, transform: Transform, fixed_grid: VoxelGrid, folder: Path
) -> list[Path]:
    """Write each moving bundle in the fixed image's scanner space, under its own file name."""
    paths = []
    for bundle_file in inputs.moving_bundles.values():
        warped_points = transform.to_fixed(bundle_file.bundle.points)
        paths.append(bundle_file.write(folder, warped_points, fixed_grid))
    return paths


def _measure_errors(inputs: VolumeInputs, transform: Transform) -> list[dict[str, Any]]:
    """Return the rows of ``errors.tsv``: the image error, the bundles' errors, and Dice."""
    rows = fibre_errors(inputs.bundle_pairs, transform)
    if inputs.moving is not None and inputs.fixed is not None:
        rows = image_errors(inputs.moving, inputs.fixed, transform) + rows
        if rows and _has_grown(rows[0]):
            warn(f"The two sides agree less than they did. See {OUTPUT_NAMES['picture']}.")

    if inputs.labels is not None and inputs.fixed_labels is not None:
        rows += label_dice(inputs.labels, inputs.fixed_labels, transform)
    return rows


def _has_grown(error_row: dict[str, Any]) -> bool:
    """Return True if an error is clearly larger after the registration than it was before."""
    limit = _MAX_ERROR_FACTOR * error_row["unregistered"] + _MAX_ERROR_MARGIN
    return error_row["registered"] > limit


def _make_record(files: VolumeFiles, method: VolumeDemons, transform: Transform) -> dict[str, Any]:
    """Return the content of ``registration.json``."""
    return {
        "NipypeSDVolumeVersion": FORMAT_VERSION,
        "Version": __version__,
        "Settings": asdict(method),
        "Inputs": {str(path): file_hash(path) for path in files.paths()},
        "AffineFixedToMovingRAS": transform.affine.tolist(),
    }
