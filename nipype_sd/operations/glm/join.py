"""Join the rows of a table of covariates to a study's scans, by ID and never by position."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ...errors import InputError
from ...io.formats.spreadsheet import Row
from ...io.problems import as_input_error, collect_problems, raise_problems
from ...messages import abbreviate_list, warn
from .covariates import Covariates
from .headings import find_id_pattern
from .key_columns import choose_key_columns
from .scan_ids import ScanFinder, ScanId
from .spelling import is_missing, normalise_name
from .table import CovariateTable


def join_table_to_scans(
    table: CovariateTable, scans: Sequence[ScanId], needed_columns: Iterable[str]
) -> Covariates:
    """Give each scan its row of the table, and warn of the scans and rows that are left out.

    A scan is left out if it has no row, or no value in one of the needed columns. InputError is
    raised if that leaves none.
    """
    columns = {name: table.find_column(name) for name in needed_columns}
    table = choose_key_columns(table, scans, columns.values())
    row_by_scan, rows_without_scan = _match_rows(table, scans, columns)

    dropped_by_reason = {}
    if rows_without_scan:
        dropped_by_reason["no map"] = rows_without_scan
    return keep_complete_scans(table, scans, row_by_scan, columns, dropped_by_reason)


def keep_complete_scans(
    table: CovariateTable,
    scans: Sequence[ScanId],
    row_by_scan: Mapping[ScanId, Row],
    columns: Mapping[str, int | None],
    already_dropped: Mapping[str, list[str]],
) -> Covariates:
    """Return the covariates of the scans that have a value in each column, and warn of the rest.

    ``already_dropped`` has the names of the rows that were left out before, by the reason.
    """
    dropped_by_reason: dict[str, list[str]] = defaultdict(list, already_dropped)
    complete_scans = []
    for scan in scans:
        reason = _reason_to_drop(table, scan, row_by_scan.get(scan), columns)
        if reason is None:
            complete_scans.append(scan)
        else:
            dropped_by_reason[reason].append(str(scan))

    for reason, names in dropped_by_reason.items():
        warn(
            f"{table.path}: {len(names)} left out for having {reason}: "
            f"{abbreviate_list(names, 20)}."
        )
    if not complete_scans:
        raise InputError(
            f"{table.path}: nobody has a value in each of {abbreviate_list(columns, 9)}. "
            "Fill them in, or use other columns."
        )

    rows = [row_by_scan[scan] for scan in complete_scans]
    return Covariates(table, complete_scans, rows, dict(dropped_by_reason))


def _match_rows(
    table: CovariateTable, scans: Sequence[ScanId], columns: Mapping[str, int | None]
) -> tuple[dict[ScanId, Row], list[str]]:
    """Return each scan's first row that has values, and a description of each row that has no scan.

    Raises InputError if an ID is ambiguous, or if two rows of one scan differ in ``columns``.
    """
    assert table.id_column is not None
    finder = ScanFinder(scans, find_id_pattern(table.header[table.id_column]))
    row_by_scan: dict[ScanId, Row] = {}
    rows_without_scan = []
    problems: list[str] = []

    for row in table.rows:
        row_id = row.cells[table.id_column]
        session = ""
        if table.session_column is not None:
            session = row.cells[table.session_column]

        scans_of_row: list[ScanId] = []
        if not is_missing(row_id):
            with collect_problems(problems), as_input_error(table.path, "Write the ID in full."):
                scans_of_row = finder.find(row_id, session)
        if not scans_of_row:
            id_and_session = f"{row_id or 'no ID'} {session}".strip()
            rows_without_scan.append(f"{id_and_session} (line {row.line})")

        for scan in scans_of_row:
            # REDCap gives each repeated form a row, in which all other forms' columns are empty.
            if scan not in row_by_scan or is_empty_row(table, row_by_scan[scan], columns.values()):
                row_by_scan[scan] = row
            if is_empty_row(table, row, columns.values()):
                continue

            first_row = row_by_scan[scan]
            conflicts = differing_columns(table, first_row, row, columns.values())
            if conflicts:
                problems.append(
                    f"{table.path}: lines {first_row.line} and {row.line} are both of "
                    f"{scan.person}, but differ in {abbreviate_list(conflicts)}. Remove one, or "
                    "tell sessions apart in a session_id column, or in one that --session-column "
                    "names."
                )

    raise_problems(problems)
    return row_by_scan, rows_without_scan


def is_empty_row(table: CovariateTable, row: Row, columns: Iterable[int | None]) -> bool:
    """Return True if a row has no value in any of those of the columns that the table has."""
    return all(column is None or table.is_missing(row.cells[column]) for column in columns)


def differing_columns(
    table: CovariateTable, first_row: Row, second_row: Row, columns: Iterable[int | None]
) -> list[str]:
    """Return the headings of those of the columns in which two rows have different values."""
    headings = []
    for column in columns:
        if column is None:  # This is a column of sessions that the table does not have.
            continue
        first = first_row.cells[column]
        second = second_row.cells[column]
        are_both_missing = table.is_missing(first) and table.is_missing(second)
        if normalise_name(first) != normalise_name(second) and not are_both_missing:
            headings.append(table.header[column])
    return headings


def _reason_to_drop(
    table: CovariateTable, scan: ScanId, row: Row | None, columns: Mapping[str, int | None]
) -> str | None:
    """Return why a scan cannot be in the model, or None if it has a value in every column."""
    if row is None:
        return "no row in the table"

    empty_columns = []
    for name, column in columns.items():
        if table.is_missing(table.cell(scan, row, column)):
            empty_columns.append(name)
    if empty_columns:
        return f"no value of {', '.join(empty_columns)}"
    return None
