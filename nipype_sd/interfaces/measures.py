"""Turn the descriptions of subjects' measures into an input of an Interface, and back."""

from collections.abc import Mapping
from typing import Any

from ..io.descriptions.measures import MeasureDescription


def format_descriptions(descriptions: Mapping[str, MeasureDescription]) -> dict[str, Any]:
    """Return measures' descriptions as the value of a node's ``descriptions`` input."""
    return {name: description.sidecar_fields() for name, description in descriptions.items()}


def parse_descriptions(fields_by_name: Mapping[str, Any]) -> dict[str, MeasureDescription]:
    """Return the descriptions that a node's ``descriptions`` input holds."""
    descriptions = {}
    for name, fields in fields_by_name.items():
        descriptions[name] = MeasureDescription.from_sidecar_fields(fields)
    return descriptions
