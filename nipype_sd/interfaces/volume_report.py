"""The Interface that makes the HTML report of a study of volumes."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..operations.volume_report import ParcellationFiles, ReportedSubject, write_volume_report
from . import base, specs


class _VolumeReportInputSpec(base.Inputs):
    """The inputs of VolumeReport."""

    # A change to these changes the tables too, and hashing them would read the whole cohort.
    image = specs.files("Image of each subject.", mandatory=True, hash_files=False)
    mask = specs.optional_files("Brain mask of each subject.", hash_files=False)
    warped = specs.files("Each subject's brain on the template.", mandatory=True, hash_files=False)
    labels = specs.optional_files("Each subject's own labels.", hash_files=False)
    cv_labels = specs.optional_files("Each subject's cross-validated labels.", hash_files=False)

    quality = specs.files("JSON record of each subject's registration.", mandatory=True)
    pages = traits.List(
        traits.Str, desc="Name of each subject's own page, or an empty text if it has none."
    )

    template = specs.file("Stored template.", mandatory=True)
    rounds_table = specs.file("Table of the rounds that built the template, if this run did.")
    round_templates = specs.files("Mean image after each of those rounds.")
    registration = specs.file("Table of the registrations.", mandatory=True)
    scores = specs.file("Cross-validation's table of subjects.")
    structures = specs.file("Cross-validation's table of structures.")

    names = traits.List(traits.Str, desc="Name of each parcellation.")
    regions = specs.files("Long table of regions, for each parcellation in names.")
    commonest_labels = specs.optional_files("Commonest labels, for each parcellation in names.")
    label_names = specs.optional_files("Table of regions' names, for each parcellation in names.")

    run = traits.Dict(mandatory=True, desc="Settings of the run, as its run.json has them.")
    command = traits.Str(mandatory=True, desc="Command line of the run, to show in the report.")


class _VolumeReportOutputSpec(TraitedSpec):
    """The outputs of VolumeReport."""

    out_file = File(exists=True, desc="The report, as one HTML page.")


class VolumeReport(base.Interface):
    """Write the report as one page that needs no other file. Only flagged subjects are read."""

    input_spec = _VolumeReportInputSpec
    output_spec = _VolumeReportOutputSpec
    _subject_input = "image"

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the page."""
        subject_inputs = ("image", "mask", "warped", "quality", "labels", "cv_labels", "pages")
        subjects = zip(*map(self._get_per_subject, subject_inputs), strict=True)
        parcellations = self._zip_inputs("names", "regions", "commonest_labels", "label_names")

        report_file = write_volume_report(
            [ReportedSubject(*files) for files in subjects],
            self.inputs.template,
            folder,
            command=self.inputs.command,
            run=self.inputs.run,
            rounds_table=self._get_optional("rounds_table"),
            round_template_files=self._get_list("round_templates"),
            registration_table=self.inputs.registration,
            scores_table=self._get_optional("scores"),
            structures_table=self._get_optional("structures"),
            parcellations=[ParcellationFiles(*files) for files in parcellations],
        )
        return {"out_file": report_file}
