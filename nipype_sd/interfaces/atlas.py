"""Interfaces for the steps of building an atlas.

A subject's *features* are its maps, sampled on the grid that all subjects share. A few subjects
make the *seed*, which is the first atlas. Then, in each *round*, every batch of subjects is
registered to the last atlas and added up, and those *sums* are averaged into the next atlas.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..errors import InputError
from ..io.subject import PARTS
from ..operations.atlas.build import (
    average_batch_sums,
    average_registered_subjects,
    make_seed_atlas,
    sum_registered_batch,
    write_subject_features,
)
from ..registration.method import ON_SPHERES
from . import base, specs


class _ExtractFeaturesOutputSpec(TraitedSpec):
    """The outputs of ExtractFeatures."""

    features = specs.output_files(
        "Work file of each subject's features, for SeedAtlas and RegisterAndSum."
    )


class ExtractFeatures(base.Interface):
    """Sample subjects on the common grid once, so that the rounds need not read their meshes."""

    input_spec = specs.FeatureInputs
    output_spec = _ExtractFeaturesOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's features."""
        return {"features": write_subject_features(self._list_subjects(), folder)}


class _ExtractedFeaturesInputSpec(base.Inputs):
    """The inputs of a step that takes subjects as their features."""

    features = specs.files("Features of each subject, from ExtractFeatures.", mandatory=True)
    hemi = specs.hemi(mandatory=True)


class _SeedAtlasInputSpec(_ExtractedFeaturesInputSpec):
    """The inputs of SeedAtlas."""

    weights = specs.weights()


class SeedAtlas(base.Interface):
    """Make a first atlas from a few subjects, which are chosen by their size, not their order."""

    input_spec = _SeedAtlasInputSpec
    output_spec = specs.AtlasOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the seed."""
        inputs = self.inputs
        return {"atlas": make_seed_atlas(inputs.features, inputs.weights, inputs.hemi, folder)}


class _RegisterAndSumInputSpec(_ExtractedFeaturesInputSpec):
    """The inputs of RegisterAndSum."""

    atlas = File(exists=True, mandatory=True, desc="Atlas file of the last round, or the seed.")
    method = traits.Enum(*ON_SPHERES, mandatory=True, desc="Name of the registration method.")
    settings = traits.Dict(
        usedefault=True, desc="Settings of the method, by name (default: the method's own)."
    )


class _RegisterAndSumOutputSpec(TraitedSpec):
    """The outputs of RegisterAndSum."""

    sums = File(exists=True, desc="Work file of the registered subjects' sums, for AverageAtlas.")


class RegisterAndSum(base.Interface):
    """Do one batch's part of a round: register its subjects to the atlas, and add them up."""

    input_spec = _RegisterAndSumInputSpec
    output_spec = _RegisterAndSumOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the batch's sums."""
        inputs = self.inputs
        method = ON_SPHERES[inputs.method](**inputs.settings)
        sums_file = sum_registered_batch(inputs.features, inputs.atlas, method, inputs.hemi, folder)
        return {"sums": sums_file}


class _AverageAtlasInputSpec(specs.FeatureInputs):
    """The inputs of AverageAtlas."""

    hemi = specs.hemi(mandatory=True)
    sphere = specs.files(
        "Registered sphere of each subject. It is needed unless sums is given.", xor=["sums"]
    )
    white = specs.files("White surface of each subject. It is needed unless sums is given.")
    sums = specs.files(
        "In place of subjects, the work files that the batches of one round of "
        "init_coregistration_wf wrote.",
        xor=list(PARTS),
    )


class AverageAtlas(base.Interface):
    """Average registered subjects into an atlas file, holding one subject in memory at a time.

    Given spheres, the atlas is in their space. Given the sums of a round of
    ``init_coregistration_wf``, the subjects' mean warp is taken out of it.

    See Also
    --------
    SphericalDemons : Register further subjects to the atlas.

    Examples
    --------
    >>> surf = ["bids_examples/freesurfer/sub-01/surf", "bids_examples/freesurfer/sub-02/surf"]
    >>> average = AverageAtlas(
    ...     sphere=[f"{folder}/lh.sphere.truth" for folder in surf],
    ...     white=[f"{folder}/lh.white" for folder in surf],
    ...     hemi="L",
    ... )
    >>> atlas_file = average.run().outputs.atlas  # doctest: +SKIP
    """

    input_spec = _AverageAtlasInputSpec
    output_spec = specs.AtlasOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the average of the sums, or else of the subjects."""
        hemi = self.inputs.hemi
        if self._get_optional("sums"):
            return {"atlas": average_batch_sums(self.inputs.sums, hemi, folder)}
        if self._get_optional("sphere") and self._get_optional("white"):
            return {"atlas": average_registered_subjects(self._list_subjects(), hemi, folder)}
        raise InputError("AverageAtlas needs each subject's sphere and white.")
