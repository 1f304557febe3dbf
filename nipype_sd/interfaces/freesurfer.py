"""A stand-in for Nipype's Interface to FreeSurfer's mris_register."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, TraitedSpec, traits

from ..errors import InputError
from ..io.files import write_sphere
from ..io.names import hemi_in_name
from ..io.stored.atlas import atlas_identity, read_atlas
from ..io.subject import read_hemisphere
from ..operations.judged import judge_for, register_and_judge
from ..registration.demons.algorithm import Demons
from ..registration.features import MASK, extract_features
from . import base


class _MrisRegisterInputSpec(base.Inputs):
    in_surf = File(exists=True, resolve=True, mandatory=True, desc="the sphere, such as lh.sphere")
    target = base.atlas("a .tif template, an atlas file or 'fsaverage'", mandatory=True)
    in_sulc = File(exists=True, resolve=True, mandatory=True, desc="sulcal depth")
    curv = traits.Bool(requires=["in_smoothwm"], desc="as in mris_register, this is the default")
    in_smoothwm = File(exists=True, resolve=True, desc="white; by default ?h.smoothwm by in_surf")
    out_file = File(
        hash_files=False, desc="by default in_surf's name with .reg, in the node's folder"
    )
    smoothness = base.smoothness()
    args = traits.Str(desc="-nocurv; mris_register's other flags have no meaning here")
    subjects_dir = Directory(desc="accepted and not used")
    environ = traits.Dict(desc="accepted and not used")


class _RegisterOutputSpec(TraitedSpec):
    out_file = File(exists=True, desc="the registered sphere")


class Register(base.Interface):
    """Spherical Demons with the inputs and output of ``nipype.interfaces.freesurfer.Register``."""

    input_spec = _MrisRegisterInputSpec
    output_spec = _RegisterOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        if (flags := (self._given("args") or "").strip()) not in ("", "-curv", "-nocurv"):
            raise InputError(f"Register cannot pass on {flags!r}. See the manual's table of flags.")
        hemi = hemi_in_name(inputs.in_surf) or atlas_identity(inputs.target)[1]
        weights = {"curv": 0.0} if flags == "-nocurv" else {}
        judge = judge_for(
            read_atlas(inputs.target, hemi).target, Demons(inputs.smoothness, weights), hemi
        )
        beside = Path(inputs.in_surf).with_name(f"{str(hemi).lower()}h.smoothwm")
        if white := self._given("in_smoothwm") or (beside.exists() and beside):
            subject = read_hemisphere(inputs.in_surf, inputs.in_sulc, None, white)
            features = extract_features(subject)
        else:  # the last two are placeholders, whose features are dropped
            sphere, sulc = inputs.in_surf, inputs.in_sulc
            subject = read_hemisphere(sphere, sulc, sulc, sphere)
            features = {k: m for k, m in extract_features(subject).items() if k in ("sulc", MASK)}
        vertices, _ = register_and_judge(inputs.in_surf, subject, judge, features)
        path = folder / (self._given("out_file") or f"{Path(inputs.in_surf).name}.reg")
        return {
            "out_file": write_sphere(
                path, vertices, subject.sphere.faces, hemi, like=inputs.in_surf
            )
        }
