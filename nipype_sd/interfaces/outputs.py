"""Interfaces that fill a study's output folder: the atlas's files, the tables, and the copying."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ..io.atomic import copy
from ..io.stored.dataset import describe_output_folder
from ..operations.atlas.export import ATLAS_ENDINGS as ATLAS_ENDINGS
from ..operations.atlas.export import MESHES as MESHES
from ..operations.atlas.export import export_atlas, export_atlas_meshes
from ..operations.labels import label_atlas
from ..operations.scores import SubjectScores, write_score_tables
from ..operations.tables import write_registration_table, write_run_record
from . import base, specs

# These are the kinds of table that a run may make. Record has an input for each.
_TABLE_KINDS = ("registration", "scores", "structures", "borders")


class _ExportAtlasInputSpec(base.Inputs):
    """The inputs of ExportAtlas."""

    atlas = specs.atlas("Atlas to write out.", mandatory=True)
    hemi = specs.hemi(mandatory=True)
    space = traits.Str(mandatory=True, desc="Name of the atlas, as in the space- of its outputs.")
    settings = traits.Dict(
        usedefault=True,
        desc="Settings of the registration method, which the atlas file keeps so that later "
        "subjects use them too (default: none).",
    )


class _ExportAtlasOutputSpec(TraitedSpec):
    """The outputs of ExportAtlas."""

    out_files = specs.output_files(
        "The atlas file, its FreeSurfer template, and its GIFTI meshes and maps, in the order of "
        "ATLAS_ENDINGS."
    )


class ExportAtlas(base.Interface):
    """Write an atlas with its companions: a FreeSurfer template and GIFTI files."""

    input_spec = _ExportAtlasInputSpec
    output_spec = _ExportAtlasOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the atlas's files."""
        inputs = self.inputs
        files = export_atlas(inputs.atlas, inputs.hemi, inputs.space, inputs.settings, folder)
        return {"out_files": files}


class _ExportMeshInputSpec(base.Inputs):
    """The inputs of ExportMesh."""

    atlas = specs.atlas("Atlas whose mesh to write.", mandatory=True)
    hemi = specs.hemi(mandatory=True)


class _ExportMeshOutputSpec(TraitedSpec):
    """The outputs of ExportMesh."""

    out_files = specs.output_files("The atlas's sphere and then its mean white surface, as GIFTI.")


class ExportMesh(base.Interface):
    """Write only an atlas's sphere and mean white surface, as ExportAtlas writes them."""

    input_spec = _ExportMeshInputSpec
    output_spec = _ExportMeshOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the two meshes."""
        return {"out_files": export_atlas_meshes(self.inputs.atlas, self.inputs.hemi, folder)}


class _ExportLabelsInputSpec(base.Inputs):
    """The inputs of ExportLabels."""

    atlas = specs.atlas("Atlas whose mesh the labels go onto.", mandatory=True)
    hemi = specs.hemi(mandatory=True)
    classifier = File(exists=True, mandatory=True, desc="Classifier that was trained on the atlas.")


class _ExportLabelsOutputSpec(TraitedSpec):
    """The outputs of ExportLabels."""

    out_file = File(exists=True, desc="GIFTI labels on the atlas's mesh.")


class ExportLabels(base.Interface):
    """Write the commonest label of a classifier's training subjects at each vertex of the atlas."""

    input_spec = _ExportLabelsInputSpec
    output_spec = _ExportLabelsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the atlas's labels."""
        inputs = self.inputs
        return {"out_file": label_atlas(inputs.atlas, inputs.classifier, inputs.hemi, folder)}


class _RegistrationTableInputSpec(specs.TableInputs):
    """The inputs of RegistrationTable."""

    quality = specs.files("JSON record of each subject's registration.", mandatory=True)


class RegistrationTable(base.Interface):
    """Tabulate each subject's fit, distortion and verdict."""

    input_spec = _RegistrationTableInputSpec
    output_spec = specs.TableOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the table."""
        files = write_registration_table(self._zip_inputs("rows", "quality"), folder)
        return base.make_table_outputs(files)


class _ScoreTablesInputSpec(specs.TableInputs):
    """The inputs of ScoreTables, which are the outputs of DiceOverlap and BoundaryError."""

    dice = InputMultiObject(traits.Float, mandatory=True, desc="Overall Dice of each subject.")
    error = InputMultiObject(
        traits.Float, mandatory=True, desc="Mean boundary error of each subject, in mm."
    )
    structure_dice = InputMultiObject(
        traits.Dict, mandatory=True, desc="For each subject, the Dice of each structure by name."
    )
    structure_error = InputMultiObject(
        traits.Dict,
        mandatory=True,
        desc="For each subject, the boundary error of each structure by name, in mm.",
    )
    missed = InputMultiObject(
        traits.Dict,
        mandatory=True,
        desc="For each subject, a dictionary whose keys are the structures that the prediction "
        "lacks.",
    )


class ScoreTablesOutputs(TraitedSpec):
    """The outputs of an Interface that writes cross-validation's tables."""

    subjects_table = File(exists=True, desc="TSV table with a row for each subject.")
    structures_table = File(
        exists=True, desc="TSV table with a row for each subject and structure."
    )
    out_files = specs.output_files(
        "The table of subjects and the table of structures, each followed by its JSON sidecar."
    )


class ScoreTables(base.Interface):
    """Tabulate cross-validated Dice and boundary error, by subject and by structure."""

    input_spec = _ScoreTablesInputSpec
    output_spec = ScoreTablesOutputs

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write both tables."""
        columns = ("rows", "dice", "error", "structure_dice", "structure_error", "missed")
        subjects = []
        for row, dice, error, structure_dice, structure_error, missed in self._zip_inputs(*columns):
            scores = SubjectScores(
                subject_row=row,
                dice=dice,
                boundary_error=error,
                structure_dice=structure_dice,
                structure_error=structure_error,
                missed=list(missed),
            )
            subjects.append(scores)

        by_subject, by_structure = write_score_tables(subjects, folder)
        return {
            "subjects_table": by_subject.table,
            "structures_table": by_structure.table,
            "out_files": [*by_subject, *by_structure],
        }


class _RecordInputSpec(base.Inputs):
    """The inputs of Record. Its tables are not read, but make it wait for their nodes."""

    content = traits.Dict(mandatory=True, desc="Settings of the run, by name.")
    registration = File(exists=True, desc="Table of the registrations, if the run made one.")
    scores = File(exists=True, desc="Cross-validation's table of subjects, if the run made one.")
    structures = File(
        exists=True, desc="Cross-validation's table of structures, if the run made one."
    )
    borders = File(
        exists=True, desc="Table of boundary error between subjects, if the run made one."
    )


class _RecordOutputSpec(TraitedSpec):
    """The outputs of Record."""

    out_file = File(exists=True, desc="JSON record of the run's settings and kinds of table.")


class Record(base.Interface):
    """Write a run's settings as JSON, with the kinds of table that the run made."""

    input_spec = _RecordInputSpec
    output_spec = _RecordOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the record."""
        table_kinds = [kind for kind in _TABLE_KINDS if self._get_optional(kind)]
        return {"out_file": write_run_record(self.inputs.content, table_kinds, folder)}


class _CopiesOutputSpec(TraitedSpec):
    """The outputs of CopyFolder."""

    out_files = specs.output_files("The copy of each file, at its destination.")


class _CopyFolderInputSpec(base.Inputs):
    """The inputs of CopyFolder."""

    beside = File(exists=True, mandatory=True, desc="Any output of the node whose files to copy.")
    destination = traits.Str(mandatory=True, hash_files=False, desc="Folder to copy them into.")


class CopyFolder(base.Interface):
    """Copy each file that one node wrote into a folder, under its name and whole or not at all."""

    input_spec = _CopyFolderInputSpec
    output_spec = _CopiesOutputSpec
    _always_run = True  # This restores files that were deleted from the output folder.

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Copy the other node's files, leaving out Nipype's own."""
        node_folder = Path(self.inputs.beside).parent
        copies = []
        for path in sorted(node_folder.iterdir()):
            if path.is_file() and not _is_nipype_file(path):
                copies.append(copy(path, Path(self.inputs.destination, path.name)))
        return {"out_files": copies}


def _is_nipype_file(path: Path) -> bool:
    """Tell whether a file in a node's folder is Nipype's hash file or one of its pickles."""
    return path.match("_0x*") or path.suffix == ".pklz"


class _DescribeInputSpec(base.Inputs):
    """The inputs of Describe."""

    folder = traits.Str(mandatory=True, hash_files=False, desc="Output folder of the study.")
    of_volumes = traits.Bool(
        False, usedefault=True, desc="Whether the study is of volumes (default: of surfaces)."
    )


class Describe(base.Interface):
    """Write the files that make an output folder a BIDS dataset."""

    input_spec = _DescribeInputSpec
    output_spec = TraitedSpec
    _always_run = True  # This restores files that were deleted from the output folder.

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write into the study's output folder, not the node's own. There are no outputs."""
        describe_output_folder(Path(self.inputs.folder), of_volumes=self.inputs.of_volumes)
        return {}
