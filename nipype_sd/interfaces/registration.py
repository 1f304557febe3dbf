"""Registering subjects to an atlas or to another subject."""

from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..errors import InputError
from ..evaluation.quality import registration_quality
from ..io.atlas import read_atlas
from ..io.files import blaming, write_sphere
from ..io.subject import PARTS, read_hemisphere
from ..io.tables import write_json
from ..registration.demons import Demons
from ..registration.features import Target, extract_features
from ..registration.method import Method
from . import base

_FIXED = [f"fixed_{part}" for part in PARTS]


def _fixed(desc: str) -> Any:
    return File(exists=True, resolve=True, xor=["atlas"], desc=f"the target subject's {desc}")


class _RegisterInputSpec(base.HemisphereInputs):
    hemi = base.hemi(mandatory=True)
    atlas = base.atlas("the target: an atlas file or 'fsaverage'", xor=_FIXED)
    fixed_sphere = _fixed("sphere")
    fixed_sulc = _fixed("sulcal depth")
    fixed_curv = _fixed("curvature")
    fixed_white = _fixed("white surface")


class _RegisterOutputSpec(TraitedSpec):
    registered_sphere = OutputMultiObject(
        File(exists=True), desc="GIFTI: the subject's mesh, each vertex at its place on the target"
    )
    quality = OutputMultiObject(
        File(exists=True), desc="JSON: the method and its settings, fit, distortion and folds"
    )


class _Register(base.Interface):
    """A method's Interface names its dataclass, and has an input for each of its settings."""

    output_spec = _RegisterOutputSpec
    _method: ClassVar[type[Method]]

    def _target(self) -> Target:
        if self._given("atlas"):
            return read_atlas(self.inputs.atlas, self.inputs.hemi).target
        fixed = [self._given(name) for name in _FIXED]
        if not all(fixed):
            raise InputError(f"{type(self).__name__} needs atlas, or all of {', '.join(_FIXED)}.")
        return Target(extract_features(read_hemisphere(*fixed)))

    def _work(self, folder: Path) -> dict[str, Any]:
        settings = {field.name: getattr(self.inputs, field.name) for field in fields(self._method)}
        method, target = self._method(**settings), self._target()
        spheres, qualities = [], []
        for source, stem, subject in zip(
            self.inputs.sphere, self._stems(), self._hemispheres(), strict=True
        ):
            warp = method.register(extract_features(subject), target)
            with blaming(source):
                vertices, faces = warp.deform(subject.sphere), subject.sphere.faces
            quality = registration_quality(subject, vertices, target)
            sidecar = {"Method": method.name, "Settings": settings, "Quality": quality}
            path = folder / f"{stem}_desc-reg_sphere.surf.gii"
            spheres.append(write_sphere(path, vertices, faces, self.inputs.hemi))
            qualities.append(write_json(folder / f"{stem}_desc-reg_sphere.json", sidecar))
        return {"registered_sphere": spheres, "quality": qualities}


class _SphericalDemonsInputSpec(_RegisterInputSpec):
    smoothness = traits.Float(
        Demons.smoothness, usedefault=True, desc="larger gives less distortion and a looser fit"
    )


class SphericalDemons(_Register):
    """Register one subject, or each of a list, by Spherical Demons.

    The target is ``atlas``, or the subject given by the four ``fixed_*`` inputs.
    """

    input_spec = _SphericalDemonsInputSpec
    _method = Demons


REGISTER: dict[str, type[_Register]] = {Demons.name: SphericalDemons}
"""Each method's Interface."""
