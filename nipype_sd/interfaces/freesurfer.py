"""A stand-in for Nipype's Interface to FreeSurfer's mris_register."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, TraitedSpec, traits

from ..defaults import HEMIS
from ..errors import InputError
from ..io.names import hemi_in_name
from ..operations.mris_register import name_smoothwm, register_like_freesurfer
from . import base, specs

_UNUSED = "It is accepted as FreeSurfer's Interface accepts it, and is not used."


class _MrisRegisterInputSpec(base.Inputs):
    """The inputs of Register."""

    in_surf = specs.file("Sphere to register, such as lh.sphere.", mandatory=True)
    target = specs.atlas("Atlas to register to.", mandatory=True)
    in_sulc = specs.file("Sulcal depth of the subject, such as lh.sulc.", mandatory=True)
    curv = traits.Bool(
        requires=["in_smoothwm"],
        desc="The -curv flag of mris_register. It changes nothing, because curvature is used "
        "whenever there is a white surface, unless args is '-nocurv'.",
    )
    in_smoothwm = specs.file(
        "White surface of the subject (default: the ?h.smoothwm beside in_surf). If there is none, "
        "sulcal depth alone guides the registration."
    )
    out_file = File(
        hash_files=False,
        desc="Where to write the registered sphere (default: in the node's folder, under the name "
        "of in_surf with .reg added).",
    )
    smoothness = specs.smoothness()
    args = traits.Str(
        desc="Flag of mris_register: '-nocurv' leaves curvature out, and '-curv' changes nothing. "
        "Its other flags have no meaning here, and are refused."
    )
    subjects_dir = Directory(desc=f"FreeSurfer's subjects folder. {_UNUSED}")
    environ = traits.Dict(desc=f"Environment variables, as a dictionary. {_UNUSED}")

    def list_found_files(self) -> list[Path]:
        """Return the smoothed white surfaces that may be taken from beside the sphere."""
        if self.list_values("in_smoothwm"):
            return []

        found_files: list[Path] = []
        for sphere in self.list_values("in_surf"):
            named_hemi = hemi_in_name(sphere)
            hemis = [named_hemi] if named_hemi else HEMIS  # Otherwise the atlas says which.
            found_files.extend(name_smoothwm(sphere, hemi) for hemi in hemis)
        return found_files


class _MrisRegisterOutputSpec(TraitedSpec):
    """The outputs of Register."""

    out_file = File(exists=True, desc="Registered sphere, in the format that its name implies.")


class Register(base.Interface):
    """Register a sphere, with the inputs and output of ``nipype.interfaces.freesurfer.Register``.

    Changing the import replaces that node in a workflow. The method is Spherical Demons, and
    FreeSurfer need not be installed.

    See Also
    --------
    SphericalDemons : The same method, with masks, further maps and a record of quality.

    Examples
    --------
    >>> surf = "bids_examples/freesurfer/sub-01/surf"
    >>> register = Register(
    ...     in_surf=f"{surf}/lh.sphere",
    ...     in_sulc=f"{surf}/lh.sulc",
    ...     in_smoothwm=f"{surf}/lh.white",
    ...     target="fsaverage",
    ... )
    >>> registered_sphere = register.run().outputs.out_file  # doctest: +SKIP
    """

    input_spec = _MrisRegisterInputSpec
    output_spec = _MrisRegisterOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the registered sphere."""
        inputs = self.inputs
        flags = (self._get_optional("args") or "").strip()
        if flags not in ("", "-curv", "-nocurv"):
            raise InputError(f"Register cannot pass on {flags!r}. Give -curv, -nocurv or no args.")

        output_name = self._get_optional("out_file") or f"{Path(inputs.in_surf).name}.reg"
        registered_sphere = register_like_freesurfer(
            sphere_file=inputs.in_surf,
            sulc_file=inputs.in_sulc,
            white_file=self._get_optional("in_smoothwm"),
            atlas_file=inputs.target,
            output_file=folder / output_name,
            smoothness=inputs.smoothness,
            use_curvature=flags != "-nocurv",
        )
        return {"out_file": registered_sphere}
