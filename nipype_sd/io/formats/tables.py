"""Write and read our own TSV tables, their JSON sidecars, and other JSON files.

The tables follow BIDS. They are UTF-8, with a line of column names and then a line for each row.
Cells are separated by tabs, and a missing value is ``n/a``. Beside each table is a *sidecar*, a
JSON file of the same name that describes its columns.
"""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..atomic import write_bytes, write_pieces
from ..endings import PathLike

_MISSING = "n/a"

# A spreadsheet would run a cell that starts so as a formula, unless an apostrophe comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

# Every other column is read as numbers.
_TEXT_COLUMNS = {"participant_id", "session_id", "structure", "measure", "labels", "verdict"}

COUNTS = ("fold", "folds", "missed", "number", "pairs", "round", "subjects", "t_from", "t_to")
"""The columns that hold whole numbers."""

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
    "r_image": {
        "Description": "Correlation of the warped brain's detail with the template's, in the "
        "template's brain. Slow changes of brightness are taken out of both."
    },
    "brain_overlap": {"Description": "Dice of the warped brain and the template's, as wholes."},
    "least_jacobian": {
        "Description": "The least Jacobian of the warp from the template into the subject, at any "
        "corner of any cell. It is 0 or less where a cell is folded."
    },
    "size_ratio": {
        "Description": "The subject's width over the template's: the cube root of the determinant "
        "of the affine map that is nearest to the warp."
    },
    "stretch": {"Description": "That map's largest stretch of an axis over its smallest."},
    "rotation": {"Description": "The angle by which that map turns the head.", "Units": "degrees"},
    "number": {"Description": "The region's number in the label images."},
    "volume": {"Description": "The region's volume on the subject's own grid.", "Units": "mm^3"},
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
    "mean": {
        "Description": "The unsmoothed map's mean by area, over the vertices that have a value."
    },
    "sum": {"Description": "In place of the mean, for an amount such as area: its total."},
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
"""What a sidecar says about each of the usual columns, by the column's name."""


def write_json(path: PathLike, content: Any) -> Path:
    """Write indented JSON, with null for NaN and infinity, and return the path.

    A file that has this very content already is left untouched.
    """
    # JSON has no NaN, but Python writes one. Reading that text back finds each, however deep.
    without_nan = json.loads(json.dumps(content), parse_constant=lambda _: None)
    encoded = (json.dumps(without_nan, indent=2) + "\n").encode()

    path = Path(path)
    if path.is_file() and path.read_bytes() == encoded:
        return path
    return write_bytes(path, encoded)


def read_json(path: PathLike) -> Any:
    """Read a JSON file."""
    return json.loads(Path(path).read_bytes())


def write_table(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[Mapping[str, Any]],
    described: Mapping[str, Mapping[str, str]] | None = None,
) -> tuple[Path, Path]:
    """Write a table and its sidecar, and return their paths in that order.

    Each row maps names of `columns` to values. One that is absent, None or NaN is written as
    missing. `described` has the sidecar's entries for columns that `COLUMNS` lacks, or that mean
    something else here.
    """
    descriptions: dict[str, Mapping[str, str]] = dict(COLUMNS)
    descriptions.update(described or {})
    sidecar = {_format_cell(column): descriptions[column] for column in columns}

    sidecar_path = write_json(path.with_suffix(".json"), sidecar)
    table_path = write_pieces(path, _format_lines(columns, rows))
    return table_path, sidecar_path


def _format_lines(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Iterator[bytes]:
    """Yield a table's lines one at a time, starting with the names of its columns."""
    yield _format_line(columns)
    for row in rows:
        yield _format_line([row.get(column) for column in columns])


def _format_line(values: Iterable[Any]) -> bytes:
    """Return one line of a table, with quotation marks round any cell that needs them."""
    line = io.StringIO()
    writer = csv.writer(line, delimiter="\t", lineterminator="\n")
    writer.writerow(_format_cell(value) for value in values)
    return line.getvalue().encode()


def _format_cell(value: Any) -> str:
    """Return a value as a cell's text. A float has six significant digits."""
    if value is None:
        return _MISSING
    if isinstance(value, float):
        return _MISSING if math.isnan(value) else f"{value:.6g}"
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"
    return str(value)


def read_table(path: PathLike) -> list[dict[str, Any]]:
    """Read the rows of a table that `write_table` wrote.

    Every number is a float. A missing number is NaN, and missing text is None.
    """
    return list(iterate_rows(path))


def iterate_rows(path: PathLike) -> Iterator[dict[str, Any]]:
    """Yield a table's rows one at a time, with values as `read_table` gives them."""
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file, delimiter="\t", restval=_MISSING):
            yield {column: _parse_cell(column, cell) for column, cell in row.items()}


def _parse_cell(column: str, cell: str) -> float | str | None:
    """Return a cell's value, as a number or as text according to its column."""
    if column not in _TEXT_COLUMNS:
        if cell == _MISSING:
            return math.nan
        # The cells beyond the header come as a list. As text, that too raises ValueError.
        return float(str(cell))

    if cell == _MISSING and column != "structure":  # a region may really be called "n/a"
        return None
    is_escaped_formula = cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS)
    return cell[1:] if is_escaped_formula else cell
