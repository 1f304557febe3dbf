"""Interfaces that measure how far apart registered subjects' own borders lie.

Each subject is compared with some others, its *partners*. A subject's *number* is its position
among all the subjects that are compared.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ..operations.borders import (
    BorderFiles,
    measure_border_distances,
    sample_borders,
    write_borders_table,
)
from . import base, specs


class _BordersInputSpec(base.Inputs):
    """The inputs that say where each subject's borders lie."""

    sphere = specs.files("Registered sphere of each subject.", mandatory=True)
    white = specs.files("White surface of each subject.", mandatory=True)
    labels = specs.optional_files("Own parcellation of each subject, or '' if it has none.")
    areas = specs.named_files(
        "Single areas, by name: for each subject a .label file, or '' if it lacks the area."
    )


class _BordersInterface(base.Interface):
    """The base of the Interfaces that read subjects' borders."""

    def _list_border_files(self) -> list[BorderFiles]:
        """Return each subject's files, without the areas that it lacks."""
        surfaces = self._zip_inputs("sphere", "white")
        labels = self._get_per_subject("labels")
        areas = self._get_dict_per_subject("areas")

        subjects = []
        for i, (sphere, white) in enumerate(surfaces):
            present_areas = {name: path for name, path in areas[i].items() if path}
            subjects.append(BorderFiles(sphere, white, labels[i] or None, present_areas))
        return subjects


class _SampleBordersOutputSpec(TraitedSpec):
    """The outputs of SampleBorders."""

    out_files = specs.output_files("Work file of each subject's border points, for MeasureBorders.")


class SampleBorders(_BordersInterface):
    """Take points along each subject's borders, in the common space."""

    input_spec = _BordersInputSpec
    output_spec = _SampleBordersOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's points."""
        return {"out_files": sample_borders(self._list_border_files(), folder)}


class _MeasureBordersInputSpec(_BordersInputSpec):
    """The inputs of MeasureBorders."""

    samples = specs.files("Border points of all the partners, from SampleBorders.", mandatory=True)
    sampled = traits.List(
        traits.Int, mandatory=True, desc="For each file in samples, the number of its subject."
    )
    partners = traits.List(
        traits.List(traits.Int),
        mandatory=True,
        desc="For each subject, the numbers of the subjects that it is compared with.",
    )


class _MeasureBordersOutputSpec(TraitedSpec):
    """The outputs of MeasureBorders."""

    out_files = specs.output_files(
        "Work file of each subject's distances from its partners, in mm, for BordersTable."
    )


class MeasureBorders(_BordersInterface):
    """Measure, on each subject's white surface, how far its partners' borders lie from its own."""

    input_spec = _MeasureBordersInputSpec
    output_spec = _MeasureBordersOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's distances."""
        samples_by_number = dict(self._zip_inputs("sampled", "samples"))
        distance_files = measure_border_distances(
            self._list_border_files(), self.inputs.partners, samples_by_number, folder
        )
        return {"out_files": distance_files}


class _BordersTableInputSpec(specs.TableInputs):
    """The inputs of BordersTable."""

    distances = specs.files(
        "Distances of each subject, from MeasureBorders, in the order of the subjects' numbers.",
        mandatory=True,
    )


class BordersTable(base.Interface):
    """Tabulate, for each subject and structure, the mean distance from its partners' borders."""

    input_spec = _BordersTableInputSpec
    output_spec = specs.TableOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the table."""
        files = write_borders_table(self.inputs.rows, self.inputs.distances, folder)
        return base.make_table_outputs(files)
