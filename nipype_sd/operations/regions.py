"""Measure each region of each subject, and write the results as tables.

A *region row* holds a ``structure``'s ``area``. If the subject has measures, there is one row for
each region and ``measure``, which also holds the ``mean``, or for an amount such as volume the
``sum``. The *long* table lists those rows. The *wide* table has one row for each subject.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ..evaluation.regions import regional_means
from ..geometry.mesh import vertex_areas
from ..io.descriptions.measures import MeasureDescription
from ..io.endings import PathLike
from ..io.formats.tables import COLUMNS, read_json, write_json, write_table
from ..io.stored.derivatives import built_in_name
from ..io.vertex_data import read_labels_for
from .batch.files import HemisphereFiles
from .measures.read import read_masked_measures
from .tables import TableRow


class _SubjectRegions(NamedTuple):
    """The columns that name one subject, and its region rows."""

    subject_row: TableRow
    region_rows: list[TableRow]


@dataclass(frozen=True)
class _StoredRegions:
    """A cohort's region rows, which each pass over the subjects reads anew from the files."""

    subject_rows: Sequence[TableRow]
    batch_files: Sequence[PathLike]

    def __iter__(self) -> Iterator[_SubjectRegions]:
        """Yield each subject in turn, with one batch's file in memory at a time."""
        batches = (read_json(path) for path in self.batch_files)
        rows_by_subject = chain.from_iterable(batches)
        for subject_row, region_rows in zip(self.subject_rows, rows_by_subject, strict=True):
            yield _SubjectRegions(subject_row, region_rows)


class _WideCell(NamedTuple):
    """One figure of a subject, with its column in the wide table and in the long one."""

    wide_column: str
    long_column: str
    value: float


def measure_regions(
    subjects: Sequence[HemisphereFiles], label_files: Sequence[PathLike | None], folder: Path
) -> Path:
    """Write a JSON work file that lists each subject's region rows.

    ``label_files`` has each subject's parcellation, or None to take its whole hemisphere.
    """
    rows_by_subject = []
    for subject, label_file in zip(subjects, label_files, strict=True):
        hemisphere = subject.read()
        areas = vertex_areas(hemisphere.white, hemisphere.sphere.faces)
        measures = read_masked_measures(subject, hemisphere)
        amounts = {name for name in measures if subject.descriptions[name].is_amount}

        labels = None
        if label_file:
            labels = read_labels_for(label_file, subject.white, len(areas))

        rows_by_subject.append(regional_means(measures, areas, labels, amounts))
    return write_json(folder / "regions.json", rows_by_subject)


def write_region_tables(
    subject_rows: Sequence[TableRow],
    batch_files: Sequence[PathLike],
    measures: Mapping[str, MeasureDescription],
    folder: Path,
    *,
    per_subject: bool,
) -> list[Path]:
    """Write a long and a wide table: of all subjects together, or of each subject alone.

    ``subject_rows`` has the columns that name each subject, and ``batch_files`` has the files from
    `measure_regions` in the same order. Only one batch is in memory at a time. Return the long
    table, its sidecar, the wide table and its sidecar; with ``per_subject``, for each in turn.
    """
    naming_columns = list(subject_rows[0])
    cohort = _StoredRegions(subject_rows, batch_files)
    if not per_subject:
        return _write_long_and_wide(folder / "0", naming_columns, measures, cohort)

    files = []
    for i, subject in enumerate(cohort):
        files += _write_long_and_wide(folder / str(i), naming_columns, measures, [subject])
    return files


def _write_long_and_wide(
    prefix: Path,
    naming_columns: Sequence[str],
    measures: Mapping[str, MeasureDescription],
    subjects: Iterable[_SubjectRegions],
) -> list[Path]:
    """Write both tables and their sidecars, under names that start with ``prefix``.

    That takes three passes over ``subjects``, which therefore cannot be a generator.
    """
    long_columns = [*naming_columns, "structure", "area", "measure", "mean"]
    if any(description.is_amount for description in measures.values()):
        long_columns.append("sum")
    long_rows = _make_long_rows(subjects)
    long_files = write_table(Path(f"{prefix}_long.tsv"), long_columns, long_rows)

    descriptions = _describe_wide_columns(subjects)
    wide_columns = [*naming_columns, *descriptions]
    wide_rows = (_make_wide_row(subject) for subject in subjects)
    wide_files = write_table(Path(f"{prefix}_wide.tsv"), wide_columns, wide_rows, descriptions)

    return [*long_files, *wide_files]


def _make_long_rows(subjects: Iterable[_SubjectRegions]) -> Iterator[TableRow]:
    """Yield every region row, after the columns that name its subject."""
    for subject in subjects:
        for region_row in subject.region_rows:
            yield {**subject.subject_row, **region_row}


def _make_wide_row(subject: _SubjectRegions) -> TableRow:
    """Return all of a subject's figures as one row."""
    row = dict(subject.subject_row)
    for cell in _list_wide_cells(subject):
        row[cell.wide_column] = cell.value
    return row


def _describe_wide_columns(subjects: Iterable[_SubjectRegions]) -> dict[str, dict[str, str]]:
    """Return the sidecar's entry for each wide column that any subject has, in order."""
    descriptions = {}
    for subject in subjects:
        for cell in _list_wide_cells(subject):
            standard_description = COLUMNS[cell.long_column]
            descriptions[cell.wide_column] = {**standard_description, "LongName": cell.wide_column}
    return descriptions


def _list_wide_cells(subject: _SubjectRegions) -> Iterator[_WideCell]:
    """Yield each figure in a subject's region rows once, under a column of its own."""
    averaged_measures = {row["measure"] for row in subject.region_rows if "mean" in row}
    area_name = built_in_name("area", averaged_measures)

    cells = []
    structures = set()
    for row in subject.region_rows:
        structure = row["structure"]
        if structure not in structures:  # Its area comes again with each measure.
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
