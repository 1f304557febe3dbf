"""A stand-in for Nipype's Interface to FreeSurfer's mris_register."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, TraitedSpec, traits

from ..errors import InputError
from ..io.atlas import atlas_identity, read_atlas
from ..io.checks import REMAKE_SPHERE
from ..io.files import blaming, write_sphere
from ..io.names import hemi_in_name
from ..io.subject import read_hemisphere
from ..registration.demons import Demons
from ..registration.features import extract_features
from . import base


class _RegisterInputSpec(base.Inputs):
    in_surf = File(exists=True, resolve=True, mandatory=True, desc="the sphere, such as lh.sphere")
    target = base.atlas("a .tif template, an atlas file or 'fsaverage'", mandatory=True)
    in_sulc = File(exists=True, resolve=True, mandatory=True, desc="sulcal depth")
    curv = traits.Bool(requires=["in_smoothwm"], desc="also align in_smoothwm's curvature")
    in_smoothwm = File(exists=True, resolve=True, desc="the white surface, smoothed or not")
    out_file = File(
        hash_files=False, desc="by default in_surf's name with .reg, in the node's folder"
    )
    smoothness = base.smoothness()
    args = traits.Str(desc="mris_register's flags have no meaning here, so this must be empty")
    subjects_dir = Directory(desc="accepted and not used")
    environ = traits.Dict(desc="accepted and not used")


class _RegisterOutputSpec(TraitedSpec):
    out_file = File(exists=True, desc="the registered sphere")


class Register(base.Interface):
    """Spherical Demons with the inputs and output of ``nipype.interfaces.freesurfer.Register``."""

    input_spec = _RegisterInputSpec
    output_spec = _RegisterOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        if self._given("args"):
            raise InputError(
                f"Register cannot pass on {inputs.args!r}. See the manual's table of flags."
            )
        hemi = hemi_in_name(inputs.in_surf) or atlas_identity(inputs.target)[1]
        target = read_atlas(inputs.target, hemi).target
        if self._given("curv"):
            subject = read_hemisphere(inputs.in_surf, inputs.in_sulc, None, inputs.in_smoothwm)
        else:  # the last two are placeholders, whose features are dropped below
            subject = read_hemisphere(
                inputs.in_surf, inputs.in_sulc, inputs.in_sulc, inputs.in_surf
            )
        features = extract_features(subject)
        if not self._given("curv"):
            features = {"sulc": features["sulc"]}
        with blaming(inputs.in_surf, REMAKE_SPHERE):
            vertices = Demons(inputs.smoothness).register(features, target).deform(subject.sphere)
        path = folder / (self._given("out_file") or f"{Path(inputs.in_surf).name}.reg")
        return {
            "out_file": write_sphere(
                path, vertices, subject.sphere.faces, hemi, like=inputs.in_surf
            )
        }
