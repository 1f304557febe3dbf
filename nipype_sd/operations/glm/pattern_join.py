"""Make a study's scans from the rows of a table, and the files that ``--maps`` gives for them.

Each file is one scan, however many rows lead to it. The table alone says whose it is, and scans of
one person must be seen as such, or they would count as independent.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ...errors import InputError
from ...io.formats.spreadsheet import Row
from ...messages import abbreviate_list, warn
from .covariates import Covariates
from .headings import IdHeading, classify_id_heading, is_session_heading, is_visit_heading
from .join import differing_columns, is_empty_row, keep_complete_scans
from .map_pattern import MapPattern
from .pattern_files import FileByHemi, find_files_of_rows
from .repeat_scans import MAX_MEAN_SCANS, split_visit_id
from .scan_ids import ScanId
from .spelling import is_missing, normalise_name, strip_zero_decimals
from .table import CovariateTable

_ROWS_DISAGREE = "one map but rows that disagree"
_ADD_FIELD = "Remove the wrong row; or if they are different scans, add a column to --maps."


def join_table_to_files(
    table: CovariateTable, pattern: MapPattern, hemis: Sequence[str], needed_columns: Iterable[str]
) -> tuple[Covariates, dict[ScanId, FileByHemi]]:
    """Return the scans' covariates and files, and warn of the rows that are left out.

    A row is left out if it has no file, no ID, or no value in one of the needed columns. So are
    all the rows of a file, if they disagree. ``hemis`` are those that the user asked for, if any.
    """
    columns = {name: table.find_column(name) for name in needed_columns}
    files_by_line = find_files_of_rows(table, pattern, hemis)
    fields = [table.find_field(field) for field in pattern.columns]
    rows = [row for row in table.rows if row.line in files_by_line]

    id_column = table.id_column
    if id_column is None:
        id_column = _choose_id_column(table, rows, fields)

    dropped: dict[str, list[str]] = defaultdict(list)
    rows_by_file = defaultdict(list)
    for row in table.rows:
        if row.line not in files_by_line:
            dropped["no map"].append(_name_row(row, id_column))
        elif is_missing(row.cells[id_column]):
            dropped[f"no {table.heading(id_column)}"].append(_name_row(row, id_column))
        else:
            first_path = next(iter(files_by_line[row.line].values()))
            rows_by_file[os.path.realpath(first_path)].append(row)

    table = replace(table, id_column=id_column)
    rows, disputed = _choose_row_of_each_file(table, rows_by_file, list(columns.values()))
    table, row_by_scan = _name_scans(table, rows, fields)
    covariates = keep_complete_scans(table, list(row_by_scan), row_by_scan, columns, dropped)
    if disputed:
        covariates.dropped[_ROWS_DISAGREE] = disputed
    return covariates, {scan: files_by_line[row.line] for scan, row in row_by_scan.items()}


def _name_row(row: Row, id_column: int) -> str:
    """Return a row's ID and line, for a message."""
    return f"{row.cells[id_column] or 'no ID'} (line {row.line})"


def _normalise_id(cell: str) -> str:
    """Return an ID in a form in which ``sub-``, letter case and a final ``.0`` do not count."""
    return strip_zero_decimals(normalise_name(cell).removeprefix("sub-"))


def _count_values(rows: Sequence[Row], column: int) -> int:
    """Return how many different values the rows have in a column."""
    return len({row.cells[column] for row in rows if not is_missing(row.cells[column])})


def _names_visits(heading: str) -> bool:
    """Return True for the heading of a column of sessions, or of IDs of single scans."""
    return is_session_heading(heading) or is_visit_heading(heading)


def _choose_id_column(table: CovariateTable, rows: Sequence[Row], fields: Sequence[int]) -> int:
    """Return the column that says whose a scan is: a field, unless another's heading is surer."""

    def rank_heading(column: int) -> tuple[IdHeading, bool]:
        """Return a key that sorts first the heading that most surely stands over people."""
        heading = table.header[column]
        return classify_id_heading(heading), _names_visits(heading)

    field = min(fields, key=lambda column: (rank_heading(column), -_count_values(rows, column)))

    # The files may be named by the scan, as by OASIS's MRI ID, while another column has the person.
    candidates = [field]
    n_field_values = _count_values(rows, field)
    for column, heading in enumerate(table.header):
        n_filled = sum(not is_missing(row.cells[column]) for row in rows)
        n_values = _count_values(rows, column)
        if n_values < 2 or n_filled <= len(rows) / 2:
            continue
        heading_kind = classify_id_heading(heading)
        # A heading such as ID may as well stand over the numbers of rows, or of a few cohorts.
        may_group_scans = n_field_values / MAX_MEAN_SCANS < n_values < n_field_values
        is_of_people = heading_kind < IdHeading.RECORD
        if is_of_people or (heading_kind == IdHeading.RECORD and may_group_scans):
            candidates.append(column)
    chosen = min(candidates, key=rank_heading)

    for column in candidates:
        is_of_people = classify_id_heading(table.header[column]) < IdHeading.RECORD
        is_filled = not any(is_missing(row.cells[column]) for row in rows)
        if is_of_people and is_filled and _count_values(rows, column) < _count_values(rows, chosen):
            raise InputError(
                f"{table.path}: the columns {table.heading(chosen)} and {table.heading(column)} "
                "may both name people, but disagree on which scans are of one person. Name the "
                "right one with --id-column."
            )
    return chosen


def _choose_row_of_each_file(
    table: CovariateTable, rows_by_file: Mapping[str, list[Row]], columns: list[int | None]
) -> tuple[list[Row], list[str]]:
    """Return a row for each file whose rows agree, and the IDs of the files whose rows do not."""
    assert table.id_column is not None
    compared_columns = list(dict.fromkeys([table.id_column, table.session_column, *columns]))

    chosen_rows = []
    disputed_ids = []
    disputes = []
    for rows in rows_by_file.values():
        # REDCap gives each repeated form a row, in which all other forms' columns are empty.
        filled_rows = [row for row in rows if not is_empty_row(table, row, columns)] or rows
        headings = []
        for row in filled_rows[1:]:
            headings += differing_columns(table, filled_rows[0], row, compared_columns)
        if not headings:
            chosen_rows.append(filled_rows[0])
            continue

        row_id = filled_rows[0].cells[table.id_column]
        lines = abbreviate_list(row.line for row in filled_rows)
        disputed_ids.append(row_id)
        disputes.append(f"{row_id} (lines {lines} differ in {', '.join(dict.fromkeys(headings))})")

    if len(disputes) > len(chosen_rows):
        raise InputError(
            f"{table.path}: most maps have several rows, which disagree: "
            f"{abbreviate_list(disputes, 3)}. {_ADD_FIELD}"
        )
    if not chosen_rows:
        raise InputError(
            f"{table.path}: no row that has a map has a value of {table.heading(table.id_column)}. "
            "Name the column of IDs with --id-column."
        )
    if disputes:
        warn(
            f"{table.path}: {len(disputes)} left out for having {_ROWS_DISAGREE}: "
            f"{abbreviate_list(disputes, 20)}. {_ADD_FIELD}"
        )
    return chosen_rows, disputed_ids


def _name_scans(
    table: CovariateTable, rows: Sequence[Row], fields: Sequence[int]
) -> tuple[CovariateTable, dict[ScanId, Row]]:
    """Return the table with its column of sessions, if it has just one, and each scan's row."""
    assert table.id_column is not None
    name_by_key: dict[str, str] = {}
    rows_by_person = defaultdict(list)
    visit_by_line = {}
    for row in rows:
        name, visit_by_line[row.line] = split_visit_id(row.cells[table.id_column])
        person = name_by_key.setdefault(_normalise_id(name), name)
        rows_by_person[person].append(row)

    session_columns = _choose_session_columns(table, list(rows_by_person.values()), fields)
    row_by_scan: dict[ScanId, Row] = {}
    for person, own_rows in rows_by_person.items():
        for row in own_rows:
            parts = [row.cells[column] for column in session_columns]
            if table.session_column is None:
                parts.insert(0, visit_by_line[row.line])
            scan = ScanId(person, "_".join(part for part in parts if part) or None)
            if scan in row_by_scan:
                raise InputError(
                    f"{table.path}: lines {row_by_scan[scan].line} and {row.line} are both of "
                    f"{scan}, but have different maps. Give different people IDs that differ in "
                    "more than letter case, and a person's scans a column for --session-column."
                )
            row_by_scan[scan] = row

    has_visit_ids = table.session_column is None and any(visit_by_line.values())
    is_one_column = len(session_columns) == 1 and not has_visit_ids
    return replace(table, session_column=session_columns[0] if is_one_column else None), row_by_scan


def _choose_session_columns(
    table: CovariateTable, rows_of_people: Sequence[list[Row]], fields: Sequence[int]
) -> list[int]:
    """Return the columns that tell a person's scans apart. Warn if that is a guess."""
    assert table.id_column is not None
    other_fields = [column for column in fields if column != table.id_column]
    columns = [column for column in other_fields if is_session_heading(table.header[column])]
    if table.session_column is not None:
        columns = [table.session_column]

    guessed_headings = []
    for column in other_fields:
        if _adds_distinction(rows_of_people, [table.id_column, *columns], column):
            columns.append(column)
            if not _names_visits(table.header[column]):
                guessed_headings.append(table.header[column])

    # Where the files are named without the ID, the ID can only be there to group them by person.
    if guessed_headings and table.id_column in fields:
        warn(
            f"{table.path}: maps that share {table.heading(table.id_column)} and differ in "
            f"{', '.join(guessed_headings)} count as repeat scans of one person. If they are, say "
            "so with --session-column. If not, give --id-column a column that tells people apart."
        )
    return columns


def _adds_distinction(rows_of_people: Sequence[list[Row]], columns: list[int], other: int) -> bool:
    """Return True if another column tells apart some rows of a person that these columns do not."""
    for rows in rows_of_people:
        keys = [tuple(row.cells[column] for column in columns) for row in rows]
        longer_keys = [(*key, row.cells[other]) for key, row in zip(keys, rows, strict=True)]
        if len(set(longer_keys)) > len(set(keys)):
            return True
    return False
