"""The Interface that takes the regions' names out of a classifier of volumes."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec

from ..io.formats.label_names import write_label_names
from ..io.stored.volume_classifier import read_classifier_identity
from . import base, specs


class _ExportLabelNamesInputSpec(base.Inputs):
    """The inputs of ExportLabelNames."""

    classifier = specs.file("Classifier of volumes, from a group run.", mandatory=True)


class _ExportLabelNamesOutputSpec(TraitedSpec):
    """The outputs of ExportLabelNames."""

    label_names = File(exists=True, desc="BIDS table of the regions' numbers, names and colours.")


class ExportLabelNames(base.Interface):
    """Write the table of a classifier's regions, as its training wrote it."""

    input_spec = _ExportLabelNamesInputSpec
    output_spec = _ExportLabelNamesOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the table."""
        regions = read_classifier_identity(self.inputs.classifier).regions
        return {"label_names": write_label_names(folder / "dseg.tsv", regions.values())}
