"""Interfaces that score volumes of labels, and write the tables of a study of volumes."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec

from ..operations.volume_scores import (
    score_label_volume,
    write_cohort_volumes,
    write_subject_volumes,
    write_volume_registration_table,
    write_volume_score_tables,
)
from . import base, specs
from .outputs import RegistrationTable, ScoreTablesOutputs
from .regions import RegionTablesOutputs

_LABEL_NAMES = "Table of the regions' names. By default a region is named by its number."


class VolumeRegistrationTable(RegistrationTable):
    """Tabulate each brain's fit, distortion and verdict, and warn of the cohort's outliers."""

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the table."""
        files = write_volume_registration_table(self._zip_inputs("rows", "quality"), folder)
        return base.make_table_outputs(files)


class _ScoreLabelVolumesInputSpec(base.Inputs):
    """The inputs of ScoreLabelVolumes."""

    predicted = specs.files("Labels to score, of each subject.", mandatory=True)
    reference = specs.files(
        "Right labels of each subject, on any grid. Regions are matched by number.", mandatory=True
    )
    label_names = specs.file(_LABEL_NAMES)


class _ScoreLabelVolumesOutputSpec(TraitedSpec):
    """The outputs of ScoreLabelVolumes."""

    scores = specs.output_files("Work file of each subject's scores, for VolumeScoreTables.")


class ScoreLabelVolumes(base.Interface):
    """Measure the Dice overlap and the boundary error of each region of predicted labels."""

    input_spec = _ScoreLabelVolumesInputSpec
    output_spec = _ScoreLabelVolumesOutputSpec
    _kernel_family = "volume scores"

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's scores."""
        names_file = self._get_optional("label_names")
        score_files = []
        for i, (predicted, reference) in enumerate(self._zip_inputs("predicted", "reference")):
            path = folder / f"{i}_scores.json"
            score_files.append(score_label_volume(predicted, reference, names_file, path))
        return {"scores": score_files}


class _VolumeScoreTablesInputSpec(specs.TableInputs):
    """The inputs of VolumeScoreTables."""

    scores = specs.files("Work file of each subject, from ScoreLabelVolumes.", mandatory=True)


class VolumeScoreTables(base.Interface):
    """Tabulate cross-validated Dice and boundary error, and warn of the cohort's outliers."""

    input_spec = _VolumeScoreTablesInputSpec
    output_spec = ScoreTablesOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the table of subjects and the table of structures."""
        score_files = self._zip_inputs("rows", "scores")
        by_subject, by_structure = write_volume_score_tables(score_files, folder)
        return {
            "subjects_table": by_subject.table,
            "structures_table": by_structure.table,
            "out_files": [*by_subject, *by_structure],
        }


class _RegionVolumesInputSpec(specs.TableInputs):
    """The inputs of RegionVolumes."""

    labels = specs.files("Labels of each subject.", mandatory=True)
    label_names = specs.file(_LABEL_NAMES)


class _RegionVolumesOutputSpec(TraitedSpec):
    """The outputs of RegionVolumes."""

    long = specs.output_files("Table of each subject, with a row for each region.")
    wide = specs.output_files("Table of each subject, with a column for each region.")


class RegionVolumes(base.Interface):
    """Write each subject's tables of its regions' volumes, in mm³, each with a sidecar."""

    input_spec = _RegionVolumesInputSpec
    output_spec = _RegionVolumesOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write each subject's long and wide table."""
        names_file = self._get_optional("label_names")
        subjects = []
        for i, (row, labels) in enumerate(self._zip_inputs("rows", "labels")):
            long, wide = write_subject_volumes(labels, names_file, row, folder / str(i))
            subjects.append({"long": long, "wide": wide})
        return base.group_by_output(subjects)


class _RegionVolumeTablesInputSpec(specs.TableInputs):
    """The inputs of RegionVolumeTables."""

    regions = specs.files("Long table of each subject, from RegionVolumes.", mandatory=True)


class RegionVolumeTables(base.Interface):
    """Write the volumes of a cohort's regions as a long table and a wide one."""

    input_spec = _RegionVolumeTablesInputSpec
    output_spec = RegionTablesOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the tables."""
        return {"out_files": write_cohort_volumes(self._zip_inputs("rows", "regions"), folder)}
