"""Interfaces that register volumes and fibre bundles, and tabulate a cohort's errors.

The *moving* image and bundles are warped onto the *fixed* ones.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..defaults import BUNDLE_METRICS, METRICS, TENSOR_AXES
from ..operations.tables import concatenate_tables
from ..operations.volume import ERROR_COLUMNS, VolumeFiles, VolumeJob
from ..registration.volume import VolumeDemons
from ..reports.volume import draw_registration
from . import base, specs


class _GeometricDemonsInputSpec(base.Inputs):
    """The inputs of GeometricDemons."""

    moving = specs.file(
        "Image to warp, as NIfTI or MGZ. Leave both images out to register bundles alone."
    )
    fixed = specs.file("Target image, as NIfTI or MGZ, of the same contrast as the moving one.")
    moving_bundles = specs.files(
        "Bundles to warp: .trk or .tck streamlines, surfaces, or tables of points. Each that has a "
        "fixed bundle of its name also guides the warp."
    )
    fixed_bundles = specs.files("Target bundles, which are paired with the moving ones by name.")
    labels = specs.file("Label image of the moving image, to carry across.")
    fixed_labels = specs.file(
        "Label image of the fixed image. It is only used to score the carried labels."
    )
    moving_mask = specs.file("Brain mask of the moving image.")
    fixed_mask = specs.file("Brain mask of the fixed image.")
    exclude = specs.file("Mask of a lesion in the moving image, which is to guide nothing.")
    fixed_exclude = specs.file("Mask of a lesion in the fixed image, which is to guide nothing.")
    tensors = traits.Bool(
        False, usedefault=True, desc="Whether the images hold diffusion tensors (default: False)."
    )
    tensor_axes = traits.Enum(
        *TENSOR_AXES,
        desc="Axes that the tensors are along: 'voxel' for ANTs, 'fsl' for FSL and DIPY, or "
        "'scanner' for MRtrix (default: guessed from the order of their values).",
    )
    fixed_tensor_axes = traits.Enum(
        *TENSOR_AXES, desc="Axes that the fixed image's tensors are along (default: tensor_axes)."
    )
    ignore_position = traits.Bool(
        False,
        usedefault=True,
        desc="Whether to accept images that do not overlap in scanner space (default: False).",
    )
    gamma = traits.Float(
        VolumeDemons.gamma,
        usedefault=True,
        desc="Distance from a bundle within which it overrules the images, in voxels (default: "
        f"{VolumeDemons.gamma:g}). At 0 the bundles are ignored.",
    )
    metric = traits.Enum(
        *METRICS,
        usedefault=True,
        desc="How images are compared: 'lcc', by local correlation, or 'ssd', by squared "
        f"difference (default: '{METRICS[0]}'). Tensors always use squared difference.",
    )
    bundle_metric = traits.Enum(
        *BUNDLE_METRICS,
        usedefault=True,
        desc="How bundles are compared: 'closest', by closest points, or as 'currents', which "
        f"weigh a bundle's dense core most (default: '{BUNDLE_METRICS[0]}').",
    )
    smoothness = specs.smoothness(lowest=0.5)


class _GeometricDemonsOutputSpec(TraitedSpec):
    """The outputs of GeometricDemons."""

    warped = File(exists=True, desc="Moving image on the fixed grid, as NIfTI.")
    labels = File(exists=True, desc="Labels of the moving image on the fixed grid, as NIfTI.")
    bundles = specs.output_files("Each moving bundle in the fixed space, in its own format.")
    field = File(
        exists=True, desc="ITK displacement field from the fixed grid into the moving image, in mm."
    )
    inverse_field = File(
        exists=True, desc="ITK displacement field from the moving grid into the fixed image, in mm."
    )
    jacobian = File(
        exists=True,
        desc="Jacobian determinant on the fixed grid, as NIfTI: moving volume over fixed volume.",
    )
    errors = File(
        exists=True,
        desc="TSV table of image error, fibre error and Dice: before registration, after the "
        "affine start, and in the end.",
    )
    picture = File(exists=True, desc="PNG picture of the result, for checking it by eye.")
    record = File(
        exists=True, desc="JSON record of the settings, the inputs' hashes and the affine start."
    )


class GeometricDemons(base.Interface):
    """Register an image, fibre bundles, or both together, by log-domain demons.

    This is ``sdtool register-volume`` as an Interface. It takes one subject, not a list.

    See Also
    --------
    nipype_sd.workflows.init_volume_wf : Register a cohort to one target.

    Examples
    --------
    >>> register = GeometricDemons(metric="lcc", smoothness=1.5)

    Give it two skull-stripped T1 images of your own:

    >>> register.inputs.moving = "moving.nii.gz"  # doctest: +SKIP
    >>> register.inputs.fixed = "fixed.nii.gz"  # doctest: +SKIP
    >>> warped_image = register.run().outputs.warped  # doctest: +SKIP
    """

    input_spec = _GeometricDemonsInputSpec
    output_spec = _GeometricDemonsOutputSpec
    _kernel_family = "volume"

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Register, and write the warp and all that it carries across."""
        inputs = self.inputs
        method = VolumeDemons(inputs.gamma, inputs.metric, inputs.bundle_metric, inputs.smoothness)
        files = VolumeFiles(
            moving=self._get_path("moving"),
            fixed=self._get_path("fixed"),
            moving_bundles=[Path(path) for path in self._get_list("moving_bundles")],
            fixed_bundles=[Path(path) for path in self._get_list("fixed_bundles")],
            labels=self._get_path("labels"),
            fixed_labels=self._get_path("fixed_labels"),
            moving_mask=self._get_path("moving_mask"),
            fixed_mask=self._get_path("fixed_mask"),
            exclude=self._get_path("exclude"),
            fixed_exclude=self._get_path("fixed_exclude"),
            tensors=inputs.tensors,
            tensor_axes=self._get_optional("tensor_axes"),
            fixed_tensor_axes=self._get_optional("fixed_tensor_axes"),
            ignore_position=inputs.ignore_position,
        )
        registration = VolumeJob.read(files, folder)
        return registration.run(method, folder, draw_registration)

    def _get_path(self, name: str) -> Path | None:
        """Return a file input as a Path, or None if it is not set."""
        path = self._get_optional(name)
        return Path(path) if path else None


class _ErrorsTableInputSpec(specs.TableInputs):
    """The inputs of ErrorsTable."""

    errors = specs.files("Table of each subject's errors, from GeometricDemons.", mandatory=True)


class ErrorsTable(base.Interface):
    """Gather a cohort's image errors, fibre errors and Dice into one table."""

    input_spec = _ErrorsTableInputSpec
    output_spec = specs.TableOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the table."""
        subject_tables = self._zip_inputs("rows", "errors")
        columns = ["participant_id", *ERROR_COLUMNS]
        files = concatenate_tables(subject_tables, columns, folder / "errors.tsv")
        return base.make_table_outputs(files)
