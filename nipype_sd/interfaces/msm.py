"""A stand-in for the MSM node of sMRIPrep."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..operations.depth import register_depth
from . import base


def _file(desc: str, **metadata: Any) -> Any:
    return File(exists=True, resolve=True, desc=desc, **metadata)


class _MSMSulcInputSpec(base.Inputs):
    in_mesh = _file("the subject's sphere", mandatory=True)
    reference_mesh = _file("the target's sphere; by default in_mesh")
    in_data = _file("the subject's sulcal depth", mandatory=True)
    reference_data = _file("the target's, with the same sign", mandatory=True)
    out_base = traits.Str(hash_files=False, desc="how the output's name starts")
    smoothness = base.smoothness()
    config_file = _file("MSM's settings, which are accepted and not used")
    verbose = traits.Bool(desc="accepted and not used")


class _MSMSulcOutputSpec(TraitedSpec):
    warped_mesh = File(exists=True, desc="in_mesh, with each vertex at its place on the target")


class MSMSulc(base.Interface):
    """Register a sphere by its sulcal depth, with the inputs and output of sMRIPrep's ``MSM``.

    The method is Spherical Demons, not MSM.
    """

    input_spec = _MSMSulcInputSpec
    output_spec = _MSMSulcOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        mesh = self.inputs.in_mesh
        start = self._given("out_base") or f"{Path(mesh).name.split('.')[0]}_msm"
        written = register_depth(
            (mesh, self.inputs.in_data),
            (self._given("reference_mesh") or mesh, self.inputs.reference_data),
            folder / f"{start}sphere.reg.surf.gii",
            self.inputs.smoothness,
        )
        return {"warped_mesh": written}
