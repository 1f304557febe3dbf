"""TSV tables, their JSON sidecars, and JSON files."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .atomic import write_bytes
from .files import PathLike

_MISSING = "n/a"
_FORMULA = ("=", "+", "-", "@", "\t", "\r")

COLUMNS: dict[str, dict[str, str]] = {
    "participant_id": {"Description": "The subject."},
    "session_id": {"Description": "The session, if the dataset has any."},
    "fold": {"Description": "The cross-validation fold that the subject was left out in, from 1."},
    "structure": {
        "Description": "The region's name. One that a spreadsheet would run as a formula, because "
        "it starts with =, +, - or @, has an apostrophe put before it."
    },
    "dice": {
        "Description": "For a subject, the share of its labelled white-surface area that was "
        "predicted correctly. For a structure, twice the area common to prediction and reference "
        "over the sum of their areas."
    },
    "boundary_error": {
        "Description": "Mean straight distance, both ways, between the predicted and reference "
        "borders on the white surface. For a subject, the mean over its structures.",
        "Units": "mm",
    },
    "r_sulc": {"Description": "Correlation of sulcal depth with the atlas's mean, by area."},
    "r_curv": {"Description": "Correlation of curvature with the atlas's mean, by area."},
    "distortion": {
        "Description": "Mean absolute log2 of each triangle's area, registered sphere over input "
        "sphere, weighted by white-surface area."
    },
    "folds": {"Description": "Triangles of the registered sphere that face inward."},
}


def write_json(path: PathLike, content: Any) -> Path:
    """NaN is written as null."""
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return write_bytes(Path(path), (json.dumps(plain, indent=2) + "\n").encode())


def read_json(path: PathLike) -> Any:
    return json.loads(Path(path).read_bytes())


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return _MISSING
    if isinstance(value, float):
        return f"{value:.5f}"
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else str(value)


def write_table(
    path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]
) -> tuple[Path, Path]:
    """Write a table and the sidecar that describes its columns."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    sidecar = write_json(path.with_suffix(".json"), {column: COLUMNS[column] for column in columns})
    return write_bytes(path, text.getvalue().encode()), sidecar


def read_column(path: Path, column: str) -> list[float]:
    """A numeric column, with NaN for what is missing."""
    with path.open(newline="", encoding="utf-8") as file:
        cells = [row[column] for row in csv.DictReader(file, delimiter="\t")]
    return [math.nan if cell == _MISSING else float(cell) for cell in cells]
