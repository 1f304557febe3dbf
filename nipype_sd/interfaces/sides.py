"""What needs both hemispheres: CIFTI files, a symmetric atlas, and asymmetry."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..defaults import HEMIS
from ..evaluation.group_maps import moments
from ..io.atomic import write_bytes
from ..io.files import read_contents, read_maps, write_maps
from ..io.formats.cifti import Dense, format_dense
from ..io.formats.contents import Contents, Layer
from ..io.fsaverage import fsaverage5
from ..io.spaces import FSLR32
from ..io.standard.meshes import cortex_of, on_fsaverage
from ..io.stored import scratch
from ..io.stored.atlas import read_atlas, write_atlas
from . import base


class _MirrorAtlasInputSpec(base.Inputs):
    atlas = File(exists=True, mandatory=True, desc="of left hemispheres and mirrored right ones")


class _MirrorAtlasOutputSpec(TraitedSpec):
    L = File(exists=True)
    R = File(exists=True)


class MirrorAtlas(base.Interface):
    """The two sides of a symmetric atlas."""

    input_spec = _MirrorAtlasInputSpec
    output_spec = _MirrorAtlasOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        left = replace(read_atlas(self.inputs.atlas, "L"), symmetric=True)
        sides = {"L": left, "R": left.mirrored()}
        return {h: write_atlas(folder / f"{h}_atlas.npz", atlas, h) for h, atlas in sides.items()}


class _PairsInputSpec(base.Inputs):
    L = base.files("the left hemisphere's files", mandatory=True)
    R = base.files("the right one's, in the same order", mandatory=True)
    names = traits.List(traits.Str, mandatory=True, desc="what each pair holds")


class _AsymmetryOutputSpec(TraitedSpec):
    maps = OutputMultiObject(File(exists=True))
    moments = File(exists=True, desc="for GroupStatistics")


class Asymmetry(base.Interface):
    """Left minus right, of maps on a symmetric atlas."""

    input_spec = _PairsInputSpec
    output_spec = _AsymmetryOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        written, sums = [], dict.fromkeys(self.inputs.names, np.zeros(1))
        for i, (left, right, name) in enumerate(self._rows(*HEMIS, "names")):
            values = (read_maps(left) - read_maps(right))[:, 0]
            sums[name] = sums[name] + moments(values)
            written.append(write_maps(folder / f"{i}.shape.gii", values, "L", f"{name} L-R"))
        return {"maps": written, "moments": scratch.write_arrays(folder / "moments.npz", sums)}


class _JoinCiftiInputSpec(_PairsInputSpec):
    L_templates = base.templates()
    R_templates = base.templates()


class JoinCifti(base.Interface):
    """Pairs of maps or labels on fs_LR as CIFTI files, with the HCP's vertices and signs."""

    input_spec = _JoinCiftiInputSpec
    output_spec = base.FilesOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        kept, written = {h: cortex_of(self._given(f"{h}_templates")) for h in HEMIS}, []
        for i, (*paths, name) in enumerate(self._rows(*HEMIS, "names")):
            sides = {h: self._read(h, path, name) for h, path in zip(HEMIS, paths, strict=True)}
            written.append(write_bytes(folder / f"{i}.nii", format_dense(Dense(sides, kept))))
        return {"out_files": written}

    def _read(self, hemi: str, path: str, name: str) -> Contents:
        contents = read_contents(path)
        values, intent = contents.layers[0].values, contents.layers[0].intent
        if not contents.regions and (folding := re.match("sulc|curv", name)):
            # The HCP's are positive on gyri. The subject's own file may have either sign.
            standard, mesh = fsaverage5(hemi), self._given(f"{hemi}_templates")
            places = standard.sphere.locate(on_fsaverage(FSLR32, hemi, mesh).vertices)
            in_sulci = places.interpolate(getattr(standard, folding[0]))
            if np.nansum((values - np.nanmean(values)) * in_sulci) > 0:
                values = -values
        return replace(contents, layers=[Layer(values, intent, {"Name": name})])
