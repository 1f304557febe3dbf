"""Making spheres."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..operations.sphere import Shapes
from . import base

_ENDINGS = {"sphere": "surf", "inflated": "surf", "sulc": "shape", "curv": "shape"}


class _MakeSphereInputSpec(base.Inputs):
    white = base.files("a closed surface with no handles", mandatory=True)
    hemi = base.hemi()
    names = base.names()
    inflated = traits.Bool(True, usedefault=True, desc="write the inflated surface too")


class _MakeSphereOutputSpec(TraitedSpec):
    sphere = OutputMultiObject(File(exists=True), desc="GIFTI: the mesh on a sphere of radius 100")
    inflated = OutputMultiObject(File(exists=True), desc="GIFTI: the inflated surface")
    sulc = OutputMultiObject(File(exists=True), desc="GIFTI: sulcal depth, positive in sulci")
    curv = OutputMultiObject(File(exists=True), desc="GIFTI: mean curvature, positive in sulci")


class MakeSphere(base.Interface):
    """Map one white surface, or each of a list, onto the sphere, and measure its folding."""

    input_spec = _MakeSphereInputSpec
    output_spec = _MakeSphereOutputSpec
    _leading = "white"
    _family = "sphere"

    def _work(self, folder: Path) -> dict[str, Any]:
        wanted = [what for what in _ENDINGS if what != "inflated" or self.inputs.inflated]
        written = []
        for stem, white in zip(self._stems(), self.inputs.white, strict=True):
            shapes = Shapes.of(white, self._given("hemi"))
            names = {what: f"{stem}_desc-made_{what}.{_ENDINGS[what]}.gii" for what in wanted}
            written.append({what: shapes.write(what, folder / n) for what, n in names.items()})
        return base.by_field(written)
