"""Registering subjects to an atlas or to another subject."""

from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..errors import InputError
from ..evaluation.quality import registration_quality
from ..io.atlas import read_atlas
from ..io.checks import REMAKE_SPHERE
from ..io.files import blaming, write_sphere
from ..io.problems import check_count
from ..io.subject import PARTS, read_hemisphere, read_sphere
from ..io.tables import write_json
from ..registration.dartel import Dartel
from ..registration.demons import Demons
from ..registration.features import Target, extract_features, fingerprint
from ..registration.method import Method
from ..registration.spectral import Spectral
from . import base
from .spectral import SpectralMatch

_FIXED = [f"fixed_{part}" for part in PARTS]


def _fixed(desc: str) -> Any:
    return File(exists=True, resolve=True, xor=["atlas"], desc=f"the target subject's {desc}")


class _RegisterInputSpec(base.GuidedInputs):
    hemi = base.hemi(mandatory=True)
    atlas = base.atlas("the target: an atlas file or 'fsaverage'", xor=_FIXED)
    fixed_sphere = _fixed("sphere")
    fixed_sulc = _fixed("sulcal depth")
    fixed_curv = _fixed("curvature")
    fixed_white = _fixed("white surface")
    fixed_mask = _fixed("vertices to use")
    fixed_exclude = _fixed("vertices to leave out")
    fixed_maps = traits.Dict(traits.Str, File(exists=True, resolve=True), desc="as maps")
    smoothness = base.smoothness()
    weights = base.weights()


class _RegisterOutputSpec(TraitedSpec):
    registered_sphere = OutputMultiObject(
        File(exists=True), desc="GIFTI: the subject's mesh, each vertex at its place on the target"
    )
    quality = OutputMultiObject(
        File(exists=True), desc="JSON: the method and its settings, fit, distortion and folds"
    )


class _Register(base.Interface):
    """A method's Interface names its dataclass."""

    input_spec = _RegisterInputSpec
    output_spec = _RegisterOutputSpec
    _method: ClassVar[type[Method]]

    def _target(self) -> Target:
        if self._given("atlas"):
            return read_atlas(self.inputs.atlas, self.inputs.hemi).target
        fixed = {name: self._given(f"fixed_{name}") for name in (*PARTS, "maps", "mask", "exclude")}
        if not (fixed["sphere"] and fixed["white"]):
            raise InputError(f"{type(self).__name__} needs atlas, or fixed_sphere and fixed_white.")
        return Target(extract_features(read_hemisphere(**fixed)))

    def _work(self, folder: Path) -> dict[str, Any]:
        settings = {field.name: getattr(self.inputs, field.name) for field in fields(self._method)}
        method, target = self._method(**settings), self._target()
        identity = fingerprint(target.mean)
        spheres, qualities = [], []
        for source, stem, subject in zip(
            self.inputs.sphere, self._stems(), self._hemispheres(), strict=True
        ):
            warp = method.register(extract_features(subject), target)
            with blaming(source, REMAKE_SPHERE):
                vertices, faces = warp.deform(subject.sphere), subject.sphere.faces
            quality = registration_quality(subject, vertices, target)
            sidecar = {
                "Method": method.name,
                "Settings": settings,
                "Target": identity,
                "Quality": quality,
            }
            path = folder / f"{stem}_desc-reg_sphere.surf.gii"
            spheres.append(write_sphere(path, vertices, faces, self.inputs.hemi))
            qualities.append(write_json(folder / f"{stem}_desc-reg_sphere.json", sidecar))
        return {"registered_sphere": spheres, "quality": qualities}


class SphericalDemons(_Register):
    """Register one subject, or each of a list, by Spherical Demons.

    The target is ``atlas``, or the subject given by the ``fixed_*`` inputs.
    """

    _method = Demons


class SurfaceDartel(_Register):
    """Register one subject, or each of a list, by surface DARTEL. Inputs are SphericalDemons's."""

    _method = Dartel


class _AssessInputSpec(base.HemisphereInputs):
    hemi = base.hemi(mandatory=True)
    atlas = base.atlas("the space that the spheres are in", mandatory=True)
    registered_sphere = base.files("another tool's result", mandatory=True)


class AssessRegistration(base.Interface):
    """The fit, distortion and folds of spheres that are registered already."""

    input_spec = _AssessInputSpec
    output_spec = _RegisterOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        target, written = read_atlas(self.inputs.atlas, self.inputs.hemi).target, []
        for i, subject in enumerate(self._hemispheres()):
            path = self._column("registered_sphere")[i]
            vertices = read_sphere(path).vertices
            check_count(path, len(vertices), self.inputs.sphere[i], len(subject.sulc))
            quality = registration_quality(subject, vertices, target)
            written.append(write_json(folder / f"{i}.json", {"Quality": quality}))
        return {"quality": written}


REGISTER: dict[str, type[base.Interface]] = {
    Spectral.name: SpectralMatch,
    Demons.name: SphericalDemons,
    Dartel.name: SurfaceDartel,
}
"""Each method's Interface."""
