"""The Interface that tabulates each region's area and the mean of each measure in it.

A *measure* is a per-vertex map such as thickness. The *long* table has a row for each subject,
region and measure. The *wide* table has one row for each subject.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec

from ..operations.regions import write_region_tables
from . import base, specs
from .measures import parse_descriptions


class _RegionTablesInputSpec(specs.TableInputs):
    """The inputs of RegionTables."""

    regions = specs.files("Work file of each subject, from ApplyRegistration.", mandatory=True)
    descriptions = specs.descriptions()


class RegionTablesOutputs(TraitedSpec):
    """The outputs of an Interface that writes a cohort's tables of regions."""

    out_files = specs.output_files("The long table, its sidecar, the wide table and its sidecar.")


class RegionTables(base.Interface):
    """Write a cohort's regional figures as a long table and a wide one."""

    input_spec = _RegionTablesInputSpec
    output_spec = RegionTablesOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the tables."""
        inputs = self.inputs
        measures = parse_descriptions(inputs.descriptions)
        return {"out_files": write_region_tables(inputs.rows, inputs.regions, measures, folder)}
