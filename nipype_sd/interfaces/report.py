"""Interfaces that make a study's HTML report: the pictures, each hemisphere's section, the page."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..operations.report import draw_atlas, write_report, write_report_section
from . import base, specs


class _DrawAtlasInputSpec(base.Inputs):
    """The inputs of DrawAtlas."""

    atlas = specs.atlas("Finished atlas.", mandatory=True)
    hemi = specs.hemi(mandatory=True)
    round_atlases = specs.files("Atlas after each round of building it, the rigid round first.")
    first_round = traits.Str(
        "Rotation only",
        usedefault=True,
        desc="Caption of the first round's picture (default: 'Rotation only').",
    )
    parcellations = specs.files("Label files to draw, on the atlas's mesh.")


class _DrawAtlasOutputSpec(TraitedSpec):
    """The outputs of DrawAtlas."""

    out_file = File(exists=True, desc="Work file of the pictures, for ReportSection.")


class DrawAtlas(base.Interface):
    """Draw the report's pictures of the atlas, which can be done while other steps still run."""

    input_spec = _DrawAtlasInputSpec
    output_spec = _DrawAtlasOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the pictures."""
        pictures_file = draw_atlas(
            self.inputs.atlas,
            self.inputs.hemi,
            folder,
            round_atlas_files=self._get_list("round_atlases"),
            first_round_caption=self.inputs.first_round,
            parcellation_files=self._get_list("parcellations"),
        )
        return {"out_file": pictures_file}


class _ReportSectionInputSpec(specs.RegisteredInputs):
    """The inputs of ReportSection."""

    # A change to these three changes the spheres too, and hashing them would read the whole cohort.
    sulc = specs.sulc(hash_files=False)
    curv = specs.curv(hash_files=False)
    white = specs.files("White surface of each subject.", mandatory=True, hash_files=False)

    atlas = specs.atlas("Finished atlas.", mandatory=True)
    pictures = File(exists=True, mandatory=True, desc="Pictures of the atlas, from DrawAtlas.")
    registration = File(exists=True, mandatory=True, desc="Table of the registrations.")
    scores = File(exists=True, desc="Cross-validation's table of subjects.")
    structures = File(exists=True, desc="Cross-validation's table of structures.")
    borders = File(exists=True, desc="Table of boundary error between subjects.")
    names = traits.List(
        traits.Str,
        usedefault=True,
        desc="Name of each parcellation in pictures, in their order (default: none).",
    )
    regions = specs.files("Long table of regions, for each parcellation in names.")
    commonest_labels = File(exists=True, desc="Commonest labels on the atlas's mesh, to paint.")
    pages = traits.List(
        traits.Str,
        usedefault=True,
        desc="Name of each subject's own page, or an empty text if it has none (default: none).",
    )


class _ReportSectionOutputSpec(TraitedSpec):
    """The outputs of ReportSection."""

    out_file = File(exists=True, desc="HTML of the hemisphere's section, for WriteReport.")


class ReportSection(base.Interface):
    """Write one hemisphere's part of the report. Only flagged subjects' meshes are read."""

    input_spec = _ReportSectionInputSpec
    output_spec = _ReportSectionOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the section."""
        section_file = write_report_section(
            self._list_subjects(),
            self.inputs.atlas,
            self.inputs.hemi,
            folder,
            pictures_file=self.inputs.pictures,
            registration_table=self.inputs.registration,
            scores_table=self._get_optional("scores"),
            structures_table=self._get_optional("structures"),
            borders_table=self._get_optional("borders"),
            region_tables=dict(self._zip_inputs("names", "regions")),
            labels_file=self._get_optional("commonest_labels"),
            pages=[page or None for page in self.inputs.pages],
        )
        return {"out_file": section_file}


class _WriteReportInputSpec(base.Inputs):
    """The inputs of WriteReport."""

    sections = specs.files("Section of each hemisphere, from ReportSection.", mandatory=True)
    runs = traits.List(
        traits.Dict, mandatory=True, desc="Settings of each hemisphere, as its run.json has them."
    )
    command = traits.Str(mandatory=True, desc="Command line of the run, to show in the report.")


class _WriteReportOutputSpec(TraitedSpec):
    """The outputs of WriteReport."""

    out_file = File(exists=True, desc="The report, as one HTML page.")


class WriteReport(base.Interface):
    """Write the report as one page that needs no other file."""

    input_spec = _WriteReportInputSpec
    output_spec = _WriteReportOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the page."""
        inputs = self.inputs
        return {"out_file": write_report(inputs.sections, inputs.runs, inputs.command, folder)}
