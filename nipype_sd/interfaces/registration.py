"""Registering subjects to an atlas or to another subject."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any, ClassVar

from nipype.interfaces.base import File, traits

from ..errors import InputError
from ..geometry.arrays import Array
from ..geometry.hemisphere import Hemisphere
from ..geometry.sphere import RADIUS
from ..io.files import write_sphere
from ..io.formats.tables import write_json
from ..io.problems import check_count
from ..io.stored.atlas import read_atlas
from ..io.subject import PARTS, read_hemisphere, read_sphere
from ..operations.judged import announced, judge_for, register_and_judge
from ..operations.strain import write_strain
from ..qc.verdict import Verdict
from ..registration.dartel import Dartel
from ..registration.demons.algorithm import Demons
from ..registration.features import Target, extract_features, fingerprint
from ..registration.settings import Settings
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
    names = base.names()
    in_atlas = base.in_atlas()


class _Register(base.Interface):
    """A method's Interface names its dataclass."""

    input_spec = _RegisterInputSpec
    output_spec = base.RegisterOutputs
    _method: ClassVar[type[Settings]]

    def _target(self) -> tuple[Target, int]:
        """The target, and how many it is the mean of if our subjects are among them."""
        if self._given("atlas"):
            atlas = read_atlas(self.inputs.atlas, self.inputs.hemi)
            return atlas.target, atlas.subjects * self.inputs.in_atlas
        fixed = {name: self._given(f"fixed_{name}") for name in (*PARTS, "maps", "mask", "exclude")}
        if not (fixed["sphere"] and fixed["white"]):
            raise InputError(f"{type(self).__name__} needs atlas, or fixed_sphere and fixed_white.")
        return Target(extract_features(read_hemisphere(**fixed))), 0

    def _work(self, folder: Path) -> dict[str, Any]:
        settings = {field.name: getattr(self.inputs, field.name) for field in fields(self._method)}
        method, (target, members) = self._method(**settings), self._target()
        judge = judge_for(target, method, self.inputs.hemi, members)
        identity = fingerprint(target.mean)
        written = []
        for i, (stem, subject) in enumerate(zip(self._stems(), self._hemispheres(), strict=True)):
            vertices, verdict = register_and_judge(self.inputs.sphere[i], subject, judge)
            start = folder / f"{stem}_desc-reg"
            result = self._in_own_frame(i, vertices, subject.sphere.faces)
            files, verdict = _with_strain(start, subject, vertices, result[2], verdict)
            sidecar = {"Method": method.name, "Settings": settings, "Target": identity}
            files["quality"] = write_json(f"{start}_sphere.json", sidecar | verdict.record())
            files["registered_sphere"] = write_sphere(f"{start}_sphere.surf.gii", *result)
            written.append(files)
        return base.by_field(written)


def _with_strain(
    stem: Path, subject: Hemisphere, vertices: Array, hemi: str, verdict: Verdict
) -> tuple[dict[str, Path], Verdict]:
    before = RADIUS * subject.sphere.vertices
    files, figures = write_strain(stem, before, vertices, subject.sphere.faces, hemi)
    return files, replace(verdict, quality={**verdict.quality, **figures})


class SphericalDemons(_Register):
    """Register one subject, or each of a list, by Spherical Demons.

    The target is ``atlas``, or the subject given by the ``fixed_*`` inputs.
    """

    _method = Demons


class SurfaceDartel(_Register):
    """Register one subject, or each of a list, by surface DARTEL. Inputs are SphericalDemons's."""

    _method = Dartel
    _family = Dartel.name


class _AssessInputSpec(base.MaskedInputs):
    hemi = base.hemi(mandatory=True)
    atlas = base.atlas("the space that the spheres are in", mandatory=True)
    registered_sphere = base.files("another tool's result", mandatory=True)
    in_atlas = base.in_atlas()


class AssessRegistration(base.Interface):
    """The fit, distortion and folds of spheres that are registered already."""

    input_spec = _AssessInputSpec
    output_spec = base.RegisterOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        atlas, written = read_atlas(self.inputs.atlas, self.inputs.hemi), []
        members = atlas.subjects * self.inputs.in_atlas
        judge = replace(judge_for(atlas.target, Settings(), None, members), given=True)
        for i, subject in enumerate(self._hemispheres()):
            path = self._column("registered_sphere")[i]
            vertices = read_sphere(path).vertices
            check_count(path, len(vertices), self.inputs.sphere[i], len(subject.sulc))
            verdict = announced(path, judge(subject, vertices))
            files, verdict = _with_strain(
                folder / str(i), subject, RADIUS * vertices, self.inputs.hemi, verdict
            )
            written.append({**files, "quality": write_json(folder / f"{i}.json", verdict.record())})
        return base.by_field(written)


REGISTER: dict[str, type[base.Interface]] = {
    Spectral.name: SpectralMatch,
    Demons.name: SphericalDemons,
    Dartel.name: SurfaceDartel,
}
"""Each method's Interface."""
