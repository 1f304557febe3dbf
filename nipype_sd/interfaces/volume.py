"""Registering volumes and fibre bundles."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..defaults import BUNDLE_METRICS, METRICS, TENSOR_AXES
from ..io.formats.tables import read_table, write_table
from ..operations.volume import ERROR_COLUMNS, IMAGES, VolumeFiles, VolumeJob
from ..registration.volume import VolumeDemons
from ..reports.volume import picture
from . import base


def _image(desc: str) -> Any:
    return File(exists=True, resolve=True, desc=desc)


class _GeometricDemonsInputSpec(base.Inputs):
    moving = _image("NIfTI or MGZ; leave both images out to register bundles alone")
    fixed = _image("the target image")
    moving_bundles = base.files("trk, tck, surfaces or tables of points, paired by name")
    fixed_bundles = base.files("the target's")
    labels = _image("the moving image's labels, to carry across")
    fixed_labels = _image("the target's labels, only to score those against")
    moving_mask = _image("the moving image's brain")
    fixed_mask = _image("the target's")
    exclude = _image("a lesion in the moving image, which is to guide nothing")
    fixed_exclude = _image("the same in the target")
    tensors = traits.Bool(False, usedefault=True, desc="the images hold diffusion tensors")
    tensor_axes = traits.Enum(*TENSOR_AXES, desc="what they are along; else it is guessed")
    fixed_tensor_axes = traits.Enum(*TENSOR_AXES, desc="the target's, if they differ")
    ignore_position = traits.Bool(False, usedefault=True, desc="accept images that do not overlap")
    gamma = traits.Float(VolumeDemons.gamma, usedefault=True, desc="the bundles' reach, in voxels")
    metric = traits.Enum(*METRICS, usedefault=True, desc="local correlation, or squared difference")
    bundle_metric = traits.Enum(*BUNDLE_METRICS, usedefault=True)
    smoothness = base.smoothness()


class _GeometricDemonsOutputSpec(TraitedSpec):
    warped = File(exists=True, desc="the moving image on the fixed grid")
    labels = File(exists=True, desc="its labels, likewise")
    bundles = OutputMultiObject(File(exists=True), desc="each moving bundle, in the fixed space")
    field = File(exists=True, desc="ITK displacements from the fixed grid into the moving image")
    inverse_field = File(exists=True, desc="the same from the moving grid into the fixed image")
    jacobian = File(exists=True, desc="on the fixed grid, moving volume over fixed volume")
    errors = File(exists=True, desc="TSV: image and fibre error, and Dice, at each stage")
    picture = File(exists=True)
    record = File(exists=True, desc="JSON: settings, input hashes and the affine start")


class GeometricDemons(base.Interface):
    """Register an image, fibre bundles, or both together, by log-domain demons."""

    input_spec = _GeometricDemonsInputSpec
    output_spec = _GeometricDemonsOutputSpec
    _family = "volume"

    def _work(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        method = VolumeDemons(inputs.gamma, inputs.metric, inputs.bundle_metric, inputs.smoothness)
        given: dict[str, Any] = {
            "tensors": inputs.tensors,
            "ignore_position": inputs.ignore_position,
            "tensor_axes": self._given("tensor_axes"),
            "fixed_tensor_axes": self._given("fixed_tensor_axes"),
        }
        for name in IMAGES:
            given[name] = self._given(name) and Path(self._given(name))
        for name in ("moving_bundles", "fixed_bundles"):
            given[name] = [Path(path) for path in self._given(name) or []]
        return VolumeJob.read(VolumeFiles(**given), folder).run(method, folder, picture)


class _ErrorsTableInputSpec(base.TableInputs):
    errors = base.files("each subject's, from GeometricDemons", mandatory=True)


class ErrorsTable(base.Interface):
    """A cohort's errors in one table."""

    input_spec = _ErrorsTableInputSpec
    output_spec = base.TableOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        rows = (who | row for who, path in self._rows("rows", "errors") for row in read_table(path))
        files = write_table(folder / "errors.tsv", ["participant_id", *ERROR_COLUMNS], rows)
        return {"table": files[0], "out_files": list(files)}
