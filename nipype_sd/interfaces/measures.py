"""What the Interfaces that read subjects' measures share: their inputs, and their base class."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..io.descriptions.measures import MeasureDescription
from ..operations.batch.files import HemisphereFiles
from . import base, specs


def format_descriptions(descriptions: Mapping[str, MeasureDescription]) -> dict[str, Any]:
    """Return measures' descriptions as the value of a node's ``descriptions`` input."""
    return {name: description.sidecar_fields() for name, description in descriptions.items()}


def parse_descriptions(fields_by_name: Mapping[str, Any]) -> dict[str, MeasureDescription]:
    """Return the descriptions that a node's ``descriptions`` input holds."""
    descriptions = {}
    for name, fields in fields_by_name.items():
        descriptions[name] = MeasureDescription.from_sidecar_fields(fields)
    return descriptions


class MeasureInputs(specs.RegisteredInputs):
    """The inputs of registered hemispheres with their measures."""

    measures = specs.measures()
    descriptions = specs.descriptions()
    cortex = specs.optional_files(
        "Cortex of each subject, outside which its measures are missing, as a .label file or a "
        "map that is 0 elsewhere (default, or for '': all vertices)."
    )


class MeasureInterface(base.Interface):
    """The base of the Interfaces whose inputs are `MeasureInputs`."""

    def _list_subjects(self) -> list[HemisphereFiles]:
        """Return each subject's files, with its cortex label and its measures' descriptions."""
        descriptions = parse_descriptions(self.inputs.descriptions)
        cortex_files = self._get_per_subject("cortex")

        subjects = []
        for subject, cortex in zip(super()._list_subjects(), cortex_files, strict=True):
            subjects.append(replace(subject, cortex=cortex or None, descriptions=descriptions))
        return subjects
