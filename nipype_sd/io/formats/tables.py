"""TSV tables, their JSON sidecars, and JSON files."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from ..atomic import write_bytes, write_pieces
from ..files import PathLike

_MISSING = "n/a"
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_TEXT = {"participant_id", "session_id", "structure", "measure", "labels", "verdict"}

COUNTS = ("fold", "folds", "missed", "pairs", "subjects", "t_from", "t_to")
"""The columns of whole numbers."""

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
        "borders on the white surface. For a subject, the mean over its structures. A missed "
        "structure counts as wrong by its own width, or as much as the worst that was found.",
        "Units": "mm",
    },
    "missed": {"Description": "How many of the reference's structures the prediction lacks."},
    "r_sulc": {"Description": "Correlation of sulcal depth with the atlas's, inside the masks."},
    "r_curv": {"Description": "Correlation of curvature with the atlas's, inside the masks."},
    "distortion": {
        "Description": "Mean absolute log2 of each triangle's area, registered sphere over input "
        "sphere, weighted by white-surface area. For spectral matching, of its share of the mean "
        "shape over its share of the white surface."
    },
    "folds": {"Description": "Triangles of the registered sphere that face inward."},
    "areal_strain": {
        "Description": "Mean over vertices of the absolute log2 of J, the change of area between "
        "the surfaces that distortion compares."
    },
    "areal_strain_p95": {"Description": "Its 95th percentile."},
    "shape_strain": {
        "Description": "Mean over vertices of the log2 of R, the larger stretch over the smaller."
    },
    "shape_strain_p95": {"Description": "Its 95th percentile."},
    "verdict": {
        "Description": "sound; or the doubts about this registration: poor fit, ambiguous, other "
        "size, other species or mirror image. The sphere's sidecar has them in full."
    },
    "pairs": {"Description": "How many other subjects with this structure the subject met."},
    "pair_error": {
        "Description": "Mean straight distance between this subject's own border and another's, "
        "carried across by their registrations, on both white surfaces; the mean over its pairs.",
        "Units": "mm",
    },
    "measure": {
        "Description": "The map, where depth and curvature are sulc and curv, standardised. For "
        "volumes: image_error, the RMS difference of matched intensities; fibre_error, the mean "
        "distance in mm to the other bundle; currents_distance, from 0 to 1; or the labels' dice."
    },
    "labels": {
        "Description": "Whether the regions are the subject's own, predicted, or an atlas's."
    },
    "area": {"Description": "The region's area on the subject's white surface.", "Units": "mm^2"},
    "mean": {"Description": "The unsmoothed map's mean by area, without masked or NaN vertices."},
    "sum": {"Description": "In place of the mean, for vertex areas and volumes: their total."},
    "unregistered": {"Description": "The measure with both sides as they lay in the scanner."},
    "affine": {"Description": "The measure after the affine start."},
    "registered": {"Description": "The measure in the end."},
    "t_from": {"Description": "The lowest T value of the bin."},
    "t_to": {"Description": "The T value at which the next bin starts."},
    "share": {"Description": "The share of the mean shape's area that has such a T value."},
    "subjects": {"Description": "How many people both runs have a value for."},
    "a": {"Description": "The mean in run A: Dice, or boundary error in mm."},
    "b": {"Description": "The same in run B."},
    "b_minus_a": {"Description": "Their difference."},
    "t": {"Description": "Student's t of the paired differences, B minus A."},
    "p_b_better": {"Description": "One-sided p-value: higher Dice, or lower error, in B."},
    "p_a_better": {"Description": "One-sided p-value: higher Dice, or lower error, in A."},
    "q_b_better": {"Description": "p_b_better adjusted over structures (Benjamini-Hochberg)."},
    "q_a_better": {"Description": "p_a_better adjusted over structures (Benjamini-Hochberg)."},
}


def write_json(path: PathLike, content: Any) -> Path:
    """NaN is written as null."""
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    encoded, path = (json.dumps(plain, indent=2) + "\n").encode(), Path(path)
    return path if path.is_file() and path.read_bytes() == encoded else write_bytes(path, encoded)


def read_json(path: PathLike) -> Any:
    return json.loads(Path(path).read_bytes())


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return _MISSING
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else str(value)


def write_table(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[Mapping[str, Any]],
    described: Mapping[str, Mapping[str, str]] | None = None,
) -> tuple[Path, Path]:
    """Write a table and the sidecar that describes its columns, by default as COLUMNS does."""
    known = {**COLUMNS, **(described or {})}
    sidecar = write_json(path.with_suffix(".json"), {_cell(c): known[c] for c in columns})
    lines = chain([columns], ([row.get(column) for column in columns] for row in rows))
    return write_pieces(path, map(_line, lines)), sidecar


def _line(cells: Iterable[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerow(map(_cell, cells))
    return text.getvalue().encode()


def read_table(path: PathLike) -> list[dict[str, Any]]:
    """The rows that :func:`write_table` wrote. Missing text is None, and a missing number NaN."""
    return list(rows_of(path))


def rows_of(path: PathLike) -> Iterator[dict[str, Any]]:
    """The same, one at a time."""
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file, delimiter="\t", restval=_MISSING):
            yield {column: _value(column, cell) for column, cell in row.items()}


def _value(column: str, cell: str) -> Any:
    if column not in _TEXT:
        return math.nan if cell == _MISSING else float(str(cell))
    if cell == _MISSING and column != "structure":
        return None
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA) else cell
