"""Gather subjects' results into a run's tables, and record which tables the run made.

Every table is a TSV file with a JSON *sidecar* that describes its columns. Its rows start with the
columns that name the subject, such as ``participant_id``, which the caller gives as a dictionary.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ..io.endings import PathLike
from ..io.formats.tables import read_json, read_table, write_json, write_table

TableRow: TypeAlias = Mapping[str, Any]
"""The cells of one row, or of some of its columns, by the column's name."""

ColumnDescriptions: TypeAlias = Mapping[str, Mapping[str, str]]
"""What a sidecar says about some columns, by the column's name."""


class TableFiles(NamedTuple):
    """A TSV table, and the JSON sidecar that describes its columns."""

    table: Path
    sidecar: Path


def write_table_files(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[TableRow],
    described: ColumnDescriptions | None = None,
) -> TableFiles:
    """Write a table and its sidecar. ``described`` has the columns that differ from the usual."""
    table, sidecar = write_table(path, columns, rows, described)
    return TableFiles(table, sidecar)


def write_registration_table(
    quality_files: Iterable[tuple[TableRow, PathLike]], folder: Path
) -> TableFiles:
    """Write a table of each subject's fit, distortion and verdict.

    ``quality_files`` pairs the columns that name each subject with its registration's JSON file.
    """
    rows = read_registration_rows(quality_files)
    return write_table_files(folder / "registration.tsv", list(rows[0]), rows)


def read_registration_rows(
    quality_files: Iterable[tuple[TableRow, PathLike]],
) -> list[dict[str, Any]]:
    """Return each subject's row of the registration table, from its naming columns and its JSON."""
    rows = []
    for subject_row, quality_file in quality_files:
        record = read_json(quality_file)
        rows.append({**subject_row, **record["Quality"], "verdict": record["Verdict"]})
    return rows


def concatenate_tables(
    subject_tables: Iterable[tuple[TableRow, PathLike]], columns: Sequence[str], path: Path
) -> TableFiles:
    """Write the subjects' own tables as one, reading one at a time.

    ``subject_tables`` pairs the columns that name each subject with its table.
    """
    return write_table_files(path, columns, _read_named_rows(subject_tables))


def _read_named_rows(subject_tables: Iterable[tuple[TableRow, PathLike]]) -> Iterator[TableRow]:
    """Yield every row of each subject's table, with the columns that name the subject."""
    for subject_row, table_file in subject_tables:
        for row in read_table(table_file):
            yield {**subject_row, **row}


def write_run_record(settings: Mapping[str, Any], table_kinds: Sequence[str], folder: Path) -> Path:
    """Write a run's settings as JSON, with the kinds of table that the run made."""
    return write_json(folder / "run.json", {**settings, "Tables": list(table_kinds)})
