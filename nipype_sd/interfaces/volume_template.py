"""Interfaces that build a template of volumes, write it out, and register subjects to it.

Each scan is *prepared* once. A *draft* is the template between two rounds, on coarse voxels. In a
round, every batch of brains is registered to the last draft and added up, and those *sums* are
averaged into the next draft. Last, the brains are added up and averaged at full resolution.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..defaults import METRICS
from ..io.stored.derivatives import STUDY_VOLUME
from ..operations.batch.files import make_output_stems
from ..operations.template import build
from ..operations.template.export import export_volume_template
from ..operations.template.register import LastRound, choose_method, register_scans
from ..registration.volume import VolumeDemons
from . import base, specs


class _BrainInputSpec(base.Inputs):
    """The inputs of a step that reads subjects' scans."""

    image = specs.files(
        "Image of each subject's brain, as NIfTI or MGZ. One that has a skull needs a mask.",
        mandatory=True,
    )
    mask = specs.optional_files("Brain mask of each subject, or '' for one that needs none.")
    exclude = specs.optional_files(
        "Mask of each subject's lesion, which is to count for nothing, or '' for one with none."
    )


class _VolumeInterface(base.Interface):
    """The base of the Interfaces that run the kernels of volume registration."""

    _subject_input = "image"
    _kernel_family = "volume"

    def _list_scans(self) -> list[build.BrainFiles]:
        """Return each subject's image with its masks."""
        columns = [self._get_per_subject(name) for name in build.BrainFiles._fields]
        return [build.BrainFiles(*files) for files in zip(*columns, strict=True)]


def _draft(desc: str) -> specs.Trait:
    """Return the input that takes a draft's work file."""
    return specs.file(desc, mandatory=True)


def _settings() -> specs.Trait:
    """Return the input that takes the settings with which a template is built."""
    return traits.Dict(
        usedefault=True, desc="The metric and smoothness, by name (default: the method's own)."
    )


class _PrepareBrainsOutputSpec(TraitedSpec):
    """The outputs of PrepareBrains."""

    brains = specs.output_files("Work file of each subject's cropped and scaled brain.")


class PrepareBrains(_VolumeInterface):
    """Crop and scale each brain once, so that the rounds need not read its scan."""

    input_spec = _BrainInputSpec
    output_spec = _PrepareBrainsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each prepared brain."""
        return {"brains": build.write_prepared_brains(self._list_scans(), folder)}


class _PreparedBrainsInputSpec(base.Inputs):
    """The inputs of a step that takes prepared brains."""

    brains = specs.files("Work file of each subject's brain.", mandatory=True)


class _DraftOutputSpec(TraitedSpec):
    """The outputs of a step that makes a draft."""

    draft = File(exists=True, desc="Work file of the template so far, for the next round.")


class GuessTemplate(_VolumeInterface):
    """Make a first guess from a few brains, which are chosen by their size, not their order."""

    input_spec = _PreparedBrainsInputSpec
    output_spec = _DraftOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the first draft."""
        return {"draft": build.write_first_guess(self.inputs.brains, folder)}


class _RegisterAndSumVolumesInputSpec(_PreparedBrainsInputSpec):
    """The inputs of RegisterAndSumVolumes."""

    draft = _draft("Draft of the last round, or the first guess.")
    fits = specs.files("Each brain's fit in the last round. The affine round has none.")
    settings = _settings()


class _SumsOutputSpec(TraitedSpec):
    """The outputs of a step that adds up a batch of brains."""

    sums = File(exists=True, desc="Work file of the registered brains' sums.")


class _RegisterAndSumVolumesOutputSpec(_SumsOutputSpec):
    """The outputs of RegisterAndSumVolumes."""

    fits = specs.output_files("Work file of each brain's fit, for the next round.")
    brains = specs.output_files("Work file of each brain on coarse voxels, for the next round.")


class RegisterAndSumVolumes(_VolumeInterface):
    """Do one batch's part of a round: register its brains to the draft, and add them up."""

    input_spec = _RegisterAndSumVolumesInputSpec
    output_spec = _RegisterAndSumVolumesOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the batch's sums and fits."""
        inputs = self.inputs
        method = VolumeDemons(**inputs.settings)
        fits = self._get_list("fits")
        return build.register_and_sum_batch(inputs.brains, fits, inputs.draft, method, folder)


class _EndRoundInputSpec(base.Inputs):
    """The inputs of EndRound."""

    sums = specs.files("Sums of each batch, from RegisterAndSumVolumes.", mandatory=True)
    draft = _draft("Draft that the round's brains were registered to.")


class _EndRoundOutputSpec(_DraftOutputSpec):
    """The outputs of EndRound."""

    image = File(exists=True, desc="The new draft's mean on its coarse voxels, as NIfTI.")


class EndRound(_VolumeInterface):
    """Average a round's sums, and move the average to the cohort's mean shape."""

    input_spec = _EndRoundInputSpec
    output_spec = _EndRoundOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the next draft."""
        return build.average_round(self.inputs.sums, self.inputs.draft, folder)


class _SumVolumesInputSpec(_PreparedBrainsInputSpec):
    """The inputs of SumVolumes."""

    draft = _draft("Draft of the last round.")
    fits = specs.files("Each brain's fit in the last round.", mandatory=True)


class SumVolumes(_VolumeInterface):
    """Add up one batch's brains at full resolution, through their last round's warps."""

    input_spec = _SumVolumesInputSpec
    output_spec = _SumsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the batch's sums."""
        inputs = self.inputs
        return {"sums": build.sum_batch_finely(inputs.brains, inputs.fits, inputs.draft, folder)}


class _FinishTemplateInputSpec(base.Inputs):
    """The inputs of FinishTemplate."""

    sums = specs.files("Sums of each batch, from SumVolumes.", mandatory=True)
    draft = _draft("Draft of the last round.")
    settings = _settings()


class _TemplateOutputSpec(TraitedSpec):
    """The outputs of a step that makes a template."""

    template = File(exists=True, desc="File of the template's mean, variance and brain mask.")


class _FinishTemplateOutputSpec(_TemplateOutputSpec):
    """The outputs of FinishTemplate."""

    rounds_table = File(exists=True, desc="TSV table of how each round changed the template.")
    rounds_files = specs.output_files("That table, and its JSON sidecar.")


class FinishTemplate(_VolumeInterface):
    """Average the sums at full resolution, and warn if the template has not settled."""

    input_spec = _FinishTemplateInputSpec
    output_spec = _FinishTemplateOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the template and the rounds table."""
        inputs = self.inputs
        return build.finish_template(inputs.sums, inputs.draft, inputs.settings, folder)


class _AverageVolumesOutputSpec(_TemplateOutputSpec):
    """The outputs of AverageVolumes."""

    mean = File(exists=True, desc="Mean image, with its brightest tissue near 1, as NIfTI.")
    variance = File(exists=True, desc="Variance of the scaled images, as NIfTI.")
    mask = File(exists=True, desc="Brain mask, of the subjects' mean volume, as NIfTI.")


class AverageVolumes(_VolumeInterface):
    """Average registered brains into a template, holding one in memory at a time.

    The images must be on one grid, which the template keeps. Each is scaled so that its brightest
    tissue is near 1. A lesion counts for nothing. The order of the subjects changes no bit.

    See Also
    --------
    GeometricDemons : Register an image to the mean.

    Examples
    --------
    Give it warped images of your own:

    >>> average = AverageVolumes()
    >>> average.inputs.image = ["sub-01/warped.nii.gz", "sub-02/warped.nii.gz"]  # doctest: +SKIP
    >>> mean_image = average.run().outputs.mean  # doctest: +SKIP
    """

    input_spec = _BrainInputSpec
    output_spec = _AverageVolumesOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the template and its images."""
        return build.average_registered_volumes(self._list_scans(), folder)


class _ExportVolumeTemplateInputSpec(base.Inputs):
    """The inputs of ExportVolumeTemplate."""

    template = specs.file("File of the template.", mandatory=True)
    space = traits.Str(
        STUDY_VOLUME, usedefault=True, desc=f"Name of the template (default: '{STUDY_VOLUME}')."
    )


class _ExportVolumeTemplateOutputSpec(TraitedSpec):
    """The outputs of ExportVolumeTemplate."""

    out_files = specs.output_files("The files of the template's folder, under their final names.")


class ExportVolumeTemplate(_VolumeInterface):
    """Write a template as the files that TemplateFlow's client and fMRIPrep take."""

    input_spec = _ExportVolumeTemplateInputSpec
    output_spec = _ExportVolumeTemplateOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the files that `list_template_files` names."""
        inputs = self.inputs
        return {"out_files": export_volume_template(inputs.template, inputs.space, folder)}


class _RegisterToTemplateInputSpec(_BrainInputSpec):
    """The inputs of RegisterToTemplate."""

    template = specs.file("File of the template, from a group run.", mandatory=True)
    metric = traits.Enum(
        *METRICS, desc="How images are compared: 'lcc' or 'ssd' (default: as the template's were)."
    )
    smoothness = traits.Float(
        desc="Factor on the warp's smoothing, from 0.5 to 8 (default: the template's own)."
    )
    fits = specs.files(
        "If the template is a mean of these subjects, each one's fit in its last round, to go on "
        "from (default: each is registered afresh).",
        requires=["draft"],
    )
    draft = specs.file("Draft of that last round. It is needed with fits.")


class _RegisterToTemplateOutputSpec(TraitedSpec):
    """The outputs of RegisterToTemplate."""

    field = specs.output_files(
        "ITK displacement field from the template's grid into each subject, in mm. It brings the "
        "subject's images onto the template."
    )
    inverse_field = specs.output_files(
        "ITK displacement field from each subject's whole grid into the template, in mm."
    )
    warped = specs.output_files("Each subject's brain on the template's grid, as NIfTI.")
    log_jacobian = specs.output_files(
        "Natural logarithm of each subject's local volume over the template's, as NIfTI."
    )
    quality = specs.output_files("JSON record of each registration's figures and verdict.")


class RegisterToTemplate(_VolumeInterface):
    """Register brains to a stored template at full resolution, and judge each result."""

    input_spec = _RegisterToTemplateInputSpec
    output_spec = _RegisterToTemplateOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's warps, images and verdict."""
        inputs = self.inputs
        method = choose_method(
            inputs.template,
            metric=self._get_optional("metric"),
            smoothness=self._get_optional("smoothness"),
        )
        last_round = None
        if self._get_optional("fits"):
            last_round = LastRound(inputs.draft, self._get_per_subject("fits"))

        files = register_scans(
            self._list_scans(), self._list_stems(), inputs.template, method, folder, last_round
        )
        return base.group_by_output(files)

    def _list_stems(self) -> list[str]:
        """Return how the names of each subject's outputs start, which is as its image's does."""
        names = [Path(image).name.partition(".")[0] for image in self.inputs.image]
        return make_output_stems(names, hemi=None)
