"""The steps of building an atlas."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..atlas.average import Sums
from ..atlas.build import choose_seeds, register_and_sum, seed_atlas, upright
from ..errors import InputError
from ..io.fsaverage import fsaverage
from ..io.stored import scratch
from ..io.stored.atlas import read_atlas, write_atlas
from ..io.subject import PARTS
from ..registration.features import extract_features
from ..registration.method import ON_SPHERES, Rigid
from ..registration.warp import Warp
from . import base


class _FeaturesOutputSpec(TraitedSpec):
    features = OutputMultiObject(File(exists=True), desc="for the other steps of this workflow")


class ExtractFeatures(base.Interface):
    """Sample subjects on the common grid once, so that the rounds need not read their meshes."""

    input_spec = base.GuidedInputs
    output_spec = _FeaturesOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        return {
            "features": [
                scratch.write_features(folder / f"{i}_features.npz", extract_features(subject))
                for i, subject in enumerate(self._hemispheres())
            ]
        }


class _CohortInputSpec(base.Inputs):
    features = base.files("from ExtractFeatures", mandatory=True)
    hemi = base.hemi(mandatory=True)


class _SeedInputSpec(_CohortInputSpec):
    weights = base.weights()


class SeedAtlas(base.Interface):
    """A first atlas from a few subjects, which their content picks, not their order."""

    input_spec = _SeedInputSpec
    output_spec = base.AtlasOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        paths = self.inputs.features
        chosen = choose_seeds([scratch.read_seed_rank(path) for path in paths])
        sample = [scratch.read_features(paths[i]) for i in chosen]
        atlas = seed_atlas(sample, fsaverage(self.inputs.hemi), Rigid(weights=self.inputs.weights))
        return {"atlas": write_atlas(folder / "atlas.npz", atlas, self.inputs.hemi)}


class _RoundInputSpec(_CohortInputSpec):
    atlas = File(exists=True, mandatory=True, desc="the last round's atlas")
    method = traits.Enum(*ON_SPHERES, mandatory=True, desc="the method's name")
    settings = traits.Dict(usedefault=True, desc="the method's settings")


class _RoundOutputSpec(TraitedSpec):
    sums = File(exists=True, desc="for AverageAtlas")


class RegisterAndSum(base.Interface):
    """One worker's share of a round: register some subjects to the atlas, and add them up."""

    input_spec = _RoundInputSpec
    output_spec = _RoundOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        sums = register_and_sum(
            map(scratch.read_features, self.inputs.features),
            read_atlas(self.inputs.atlas, self.inputs.hemi).target,
            ON_SPHERES[self.inputs.method](**self.inputs.settings),
        )
        return {"sums": scratch.write_sums(folder / "sums.npz", sums)}


class _AverageAtlasInputSpec(base.GuidedInputs):
    hemi = base.hemi(mandatory=True)
    sphere = base.files("each subject's registered sphere", xor=["sums"])
    white = base.files("the white surface")
    sums = base.files("in place of subjects, the shares of a round", xor=list(PARTS))


class AverageAtlas(base.Interface):
    """Average registered subjects into an atlas file, holding one at a time.

    Given spheres, the atlas is in their space. Given the shares of a round of
    ``init_coregistration_wf``, the subjects' mean warp is taken out of it.
    """

    input_spec = _AverageAtlasInputSpec
    output_spec = base.AtlasOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        if self._given("sums"):
            shares = (scratch.read_sums(path) for path in self.inputs.sums)
        elif self._given("sphere") and self._given("white"):
            identity = Warp.from_rotation(np.eye(3))
            shares = (Sums.of(extract_features(s), identity) for s in self._hemispheres())
        else:
            raise InputError("AverageAtlas needs each subject's sphere and white.")
        atlas = upright(sum(shares, Sums()).atlas(), fsaverage(self.inputs.hemi))
        return {"atlas": write_atlas(folder / "atlas.npz", atlas, self.inputs.hemi)}
