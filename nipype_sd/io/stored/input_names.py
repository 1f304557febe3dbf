"""Name the files that a run reads, so that the record can say what each output is made from.

An input's name says what the file is to its subject, such as ``white`` or ``measure thickness``.
It stays the same if the file is moved, so a later run can tell whether it has the same input. The
names are stored, so they must never change.
"""

from collections.abc import Iterable

CORTEX_INPUT = "cortex label"
"""The name of the label that keeps a subject's medial wall out of its measures."""

_MEASURE_PREFIX = "measure "


def measure_inputs(measures: Iterable[str]) -> list[str]:
    """Return the names of the inputs that these measures' values come from."""
    return [CORTEX_INPUT, *(_MEASURE_PREFIX + measure for measure in measures)]


def measures_among(input_names: Iterable[str]) -> list[str]:
    """Return the measures whose inputs are among these."""
    names = [name for name in input_names if name.startswith(_MEASURE_PREFIX)]
    return [name.removeprefix(_MEASURE_PREFIX) for name in names]


def labels_input(entities: str) -> str:
    """Return the name of a subject's own labels, or of a standard parcellation's file."""
    return f"labels {entities}"


def classifier_input(entities: str) -> str:
    """Return the name of the classifier that predicts a parcellation."""
    return f"classifier {entities}"


def area_input(area: str) -> str:
    """Return the name of one of a subject's labelled areas."""
    return f"area {area}"
