"""Write the figures of each subject's regions as tables.

A *region row* holds a ``structure``'s ``area``. If the subject has measures, there is one row for
each region and ``measure``, which also holds the ``mean``, or for an amount such as volume the
``sum``. The *long* table lists those rows. The *wide* table has one row for each subject.

In a study of volumes, a region row holds a ``structure``'s ``number`` and ``volume`` instead.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..io.descriptions.measures import MeasureDescription
from ..io.endings import PathLike
from ..io.formats.tables import COLUMNS, read_json, write_json, write_table
from ..io.stored.derivatives import built_in_name
from .tables import TableRow

VOLUME_COLUMNS = ("number", "structure", "volume")
"""The columns of a region row in a study of volumes."""


class SubjectRegions(NamedTuple):
    """The columns that name one subject, and its region rows."""

    subject_row: TableRow
    region_rows: Sequence[TableRow]


@dataclass(frozen=True)
class _StoredRegions:
    """A cohort's region rows, which each pass over the subjects reads anew from the files."""

    subject_rows: Sequence[TableRow]
    row_files: Sequence[PathLike]

    def __iter__(self) -> Iterator[SubjectRegions]:
        """Yield each subject in turn, with only that one in memory."""
        for subject_row, path in zip(self.subject_rows, self.row_files, strict=True):
            yield SubjectRegions(subject_row, read_json(path))


class RegionFiles(NamedTuple):
    """A subject's JSON work file of region rows, and its two tables, which have sidecars."""

    rows: Path
    long: Path
    wide: Path


class _WideCell(NamedTuple):
    """One figure of a subject, with its column in the wide table and in the long one."""

    wide_column: str
    long_column: str
    value: float


def write_subject_regions(
    prefix: Path,
    subject_row: TableRow,
    region_rows: Sequence[TableRow],
    measures: Mapping[str, MeasureDescription],
) -> RegionFiles:
    """Write one subject's region rows and tables, under names that start with ``prefix``."""
    subject = SubjectRegions(subject_row, region_rows)
    columns = _list_surface_columns(measures)
    long, _, wide, _ = write_long_and_wide(prefix, list(subject_row), columns, [subject])
    return RegionFiles(write_json(f"{prefix}.json", region_rows), long, wide)


def write_region_tables(
    subject_rows: Sequence[TableRow],
    row_files: Sequence[PathLike],
    measures: Mapping[str, MeasureDescription],
    folder: Path,
) -> list[Path]:
    """Write a cohort's long and wide table, with only one subject in memory at a time.

    ``subject_rows`` has the columns that name each subject, and ``row_files`` has their work files
    from `write_subject_regions`. Return the long table, its sidecar, the wide one and its sidecar.
    """
    cohort = _StoredRegions(subject_rows, row_files)
    columns = _list_surface_columns(measures)
    return write_long_and_wide(folder / "0", list(subject_rows[0]), columns, cohort)


def _list_surface_columns(measures: Mapping[str, MeasureDescription]) -> list[str]:
    """Return the columns of a region row on a surface that has these measures."""
    columns = ["structure", "area", "measure", "mean"]
    if any(description.is_amount for description in measures.values()):
        columns.append("sum")
    return columns


def write_long_and_wide(
    prefix: Path,
    naming_columns: Sequence[str],
    region_columns: Sequence[str],
    subjects: Iterable[SubjectRegions],
) -> list[Path]:
    """Write both tables and their sidecars, under names that start with ``prefix``.

    That takes three passes over ``subjects``, which therefore cannot be a generator.
    """
    long_columns = [*naming_columns, *region_columns]
    long_rows = _make_long_rows(subjects)
    long_files = write_table(Path(f"{prefix}_long.tsv"), long_columns, long_rows)

    descriptions = _describe_wide_columns(subjects)
    wide_columns = [*naming_columns, *descriptions]
    wide_rows = (_make_wide_row(subject) for subject in subjects)
    wide_files = write_table(Path(f"{prefix}_wide.tsv"), wide_columns, wide_rows, descriptions)

    return [*long_files, *wide_files]


def _make_long_rows(subjects: Iterable[SubjectRegions]) -> Iterator[TableRow]:
    """Yield every region row, after the columns that name its subject."""
    for subject in subjects:
        for region_row in subject.region_rows:
            yield {**subject.subject_row, **region_row}


def _make_wide_row(subject: SubjectRegions) -> TableRow:
    """Return all of a subject's figures as one row."""
    row = dict(subject.subject_row)
    for cell in _list_wide_cells(subject):
        row[cell.wide_column] = cell.value
    return row


def _describe_wide_columns(subjects: Iterable[SubjectRegions]) -> dict[str, dict[str, str]]:
    """Return the sidecar's entry for each wide column that any subject has, in order."""
    descriptions = {}
    for subject in subjects:
        for cell in _list_wide_cells(subject):
            standard_description = COLUMNS[cell.long_column]
            descriptions[cell.wide_column] = {**standard_description, "LongName": cell.wide_column}
    return descriptions


def _list_wide_cells(subject: SubjectRegions) -> Iterator[_WideCell]:
    """Yield each figure in a subject's region rows once, under a column of its own."""
    averaged_measures = {row["measure"] for row in subject.region_rows if "mean" in row}
    area_name = built_in_name("area", averaged_measures)

    cells = []
    structures = set()
    for row in subject.region_rows:
        structure = row["structure"]
        if "volume" in row:
            cells.append(_WideCell(f"{structure}_volume", "volume", row["volume"]))
        elif structure not in structures:  # Its area comes again with each measure.
            structures.add(structure)
            cells.append(_WideCell(f"{structure}_{area_name}", "area", row["area"]))
        if "mean" in row:
            cells.append(_WideCell(f"{structure}_{row['measure']}", "mean", row["mean"]))
        if "sum" in row:
            cells.append(_WideCell(f"{structure}_{row['measure']}_sum", "sum", row["sum"]))

    # Names can still meet, as the sum of "area" does with the mean of "area_sum".
    taken_columns = set(subject.subject_row)
    for cell in cells:
        column = cell.wide_column
        while column in taken_columns:
            column = f"{column}_{cell.long_column}"
        taken_columns.add(column)
        yield cell._replace(wide_column=column)
