"""Interfaces that tabulate each region's area and the mean of each measure in it.

A *measure* is a per-vertex map such as thickness. The *long* table has a row for each subject,
region and measure. The *wide* table has one row for each subject.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..operations.regions import measure_regions, write_region_tables
from . import base, specs
from .measures import MeasureInputs, MeasureInterface, parse_descriptions


class _MeasureRegionsInputSpec(MeasureInputs):
    """The inputs of MeasureRegions."""

    labels = specs.files(
        "Parcellation of each subject (default: the whole hemisphere as one region)."
    )


class _MeasureRegionsOutputSpec(TraitedSpec):
    """The outputs of MeasureRegions."""

    out_file = File(exists=True, desc="Work file of every subject's regions, for RegionTables.")


class MeasureRegions(MeasureInterface):
    """Measure each region's area, and each measure's mean in it, for a batch of subjects."""

    input_spec = _MeasureRegionsInputSpec
    output_spec = _MeasureRegionsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the batch's figures."""
        label_files = self._get_per_subject("labels", default=None)
        return {"out_file": measure_regions(self._list_subjects(), label_files, folder)}


class _RegionTablesInputSpec(specs.TableInputs):
    """The inputs of RegionTables."""

    regions = specs.files("Work file of each batch, from MeasureRegions.", mandatory=True)
    descriptions = specs.descriptions()
    apart = traits.Bool(
        False,
        usedefault=True,
        desc="Whether each subject gets tables of its own, in place of tables of all subjects "
        "(default: False).",
    )


class _RegionTablesOutputSpec(TraitedSpec):
    """The outputs of RegionTables."""

    out_files = specs.output_files(
        "The long table, its sidecar, the wide table and its sidecar. With apart, these four for "
        "each subject in turn."
    )


class RegionTables(base.Interface):
    """Write the regions' figures as a long table and a wide one."""

    input_spec = _RegionTablesInputSpec
    output_spec = _RegionTablesOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the tables."""
        inputs = self.inputs
        measures = parse_descriptions(inputs.descriptions)
        files = write_region_tables(
            inputs.rows, inputs.regions, measures, folder, per_subject=inputs.apart
        )
        return {"out_files": files}
