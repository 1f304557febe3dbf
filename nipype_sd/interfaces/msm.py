"""A stand-in for the node of sMRIPrep that runs Multimodal Surface Matching (MSM)."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..io.descriptions.spheres import list_describing_files
from ..operations.depth import register_depth
from . import base, specs

_UNUSED = "It is accepted as sMRIPrep's Interface accepts it, and is not used."


class _MSMSulcInputSpec(base.Inputs):
    """The inputs of MSMSulc."""

    in_mesh = specs.file("Sphere of the subject.", mandatory=True)
    reference_mesh = specs.file("Sphere of the target (default: in_mesh).")
    in_data = specs.file("Sulcal depth of the subject, on in_mesh.", mandatory=True)
    reference_data = specs.file(
        "Sulcal depth of the target, on reference_mesh and with the same sign as in_data.",
        mandatory=True,
    )
    out_base = traits.Str(
        hash_files=False,
        desc="Start of the output's name, which 'sphere.reg.surf.gii' follows (default: the name "
        "of in_mesh up to its first dot, and then '_msm').",
    )
    smoothness = specs.smoothness()
    config_file = specs.file(f"File of MSM's settings. {_UNUSED}")
    verbose = traits.Bool(desc=f"MSM's flag for more messages. {_UNUSED}")

    def list_found_files(self) -> list[Path]:
        """Return the files that say which space the target is in, which the result records."""
        found_files = []
        for sphere in self.list_values("reference_mesh") or self.list_values("in_mesh"):
            found_files.extend(list_describing_files(sphere))
        return found_files


class _MSMSulcOutputSpec(TraitedSpec):
    """The outputs of MSMSulc."""

    warped_mesh = File(
        exists=True,
        desc="Registered sphere, as GIFTI: in_mesh, with each vertex at its place on the target.",
    )


class MSMSulc(base.Interface):
    """Register a sphere by its sulcal depth, with the inputs and output of sMRIPrep's ``MSM``.

    Importing it as ``MSM`` replaces that node in a workflow. The method is Spherical Demons, not
    MSM.

    See Also
    --------
    SphericalDemons : Register by the white surface's shape as well.

    Examples
    --------
    >>> moving = "bids_examples/freesurfer/sub-01/surf"
    >>> fixed = "bids_examples/freesurfer/sub-02/surf"
    >>> msm = MSMSulc(
    ...     in_mesh=f"{moving}/lh.sphere",
    ...     in_data=f"{moving}/lh.sulc",
    ...     reference_mesh=f"{fixed}/lh.sphere",
    ...     reference_data=f"{fixed}/lh.sulc",
    ...     out_base="lh.",
    ... )
    >>> registered_sphere = msm.run().outputs.warped_mesh  # doctest: +SKIP
    """

    input_spec = _MSMSulcInputSpec
    output_spec = _MSMSulcOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the registered sphere."""
        inputs = self.inputs
        reference_mesh = self._get_optional("reference_mesh") or inputs.in_mesh
        moving = (inputs.in_mesh, inputs.in_data)
        fixed = (reference_mesh, inputs.reference_data)

        mesh_stem = Path(inputs.in_mesh).name.split(".")[0]
        out_base = self._get_optional("out_base") or f"{mesh_stem}_msm"
        output_file = folder / f"{out_base}sphere.reg.surf.gii"

        return {"warped_mesh": register_depth(moving, fixed, output_file, inputs.smoothness)}
