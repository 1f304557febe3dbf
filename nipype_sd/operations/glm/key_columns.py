"""Choose the columns that say whose each row of a table is, by comparing them with the scans."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...errors import InputError
from ...io.formats.spreadsheet import Row
from ...io.problems import as_input_error
from ...messages import abbreviate_list, warn
from .headings import (
    SESSION_COLUMN,
    IdHeading,
    classify_id_heading,
    find_id_pattern,
    is_id_heading,
    is_session_heading,
    is_visit_heading,
    may_be_status,
)
from .scan_ids import ScanFinder, ScanId
from .spelling import is_missing, normalise_name, strip_zero_decimals
from .table import CovariateTable

# An age, a code or a row's number can equal a subject's label by chance.
_SMALL_NUMBER = re.compile(r"[-+]?(0|[1-9]\d{0,3})([.,]\d*)?")
_LETTER = re.compile(r"[^\W\d_]")


def choose_key_columns(
    table: CovariateTable, scans: Sequence[ScanId], needed_columns: Iterable[int | None]
) -> CovariateTable:
    """Return the table with its columns of IDs and of sessions, where the user has named none.

    Raises InputError if no column has the subjects' IDs, or if two that might disagree.
    """
    model_columns = [column for column in needed_columns if column is not None]
    id_column = table.id_column
    if id_column is None:
        id_column = _choose_id_column(table, scans, model_columns)
    elif not _match_ids(table, scans, id_column).n_people:
        raise _no_match_error(table, scans, [id_column])

    visits = _Visits(table, scans, id_column)
    session_column = table.session_column
    if session_column is None:
        session_column = _choose_session_column(visits, model_columns)
    elif visits.rows_by_person and not visits.match(session_column):
        raise InputError(f"{visits.describe_mismatch(session_column)} Correct --session-column.")
    return replace(table, id_column=id_column, session_column=session_column)


# The column of IDs


@dataclass(frozen=True)
class _IdMatch:
    """How well one column's values name the subjects.

    Attributes
    ----------
    column : int
        The column's index.
    heading : IdHeading
        What its heading says of it.
    person_by_line : dict
        The person of each row that has one, by the row's line.
    has_names : bool
        Whether the matching values are mostly more than small numbers, which may match by chance.
    counts_rows : bool
        Whether the values only count the rows.
    """

    column: int
    heading: IdHeading
    person_by_line: dict[int, str]
    has_names: bool
    counts_rows: bool

    @property
    def n_people(self) -> int:
        """The number of subjects that have a row."""
        return len(set(self.person_by_line.values()))

    def agrees_with(self, other: "_IdMatch") -> bool:
        """Return True if the two columns share some rows' people, and dispute none."""
        shared_lines = self.person_by_line.keys() & other.person_by_line.keys()
        if not shared_lines:
            return set(self.person_by_line.values()).isdisjoint(other.person_by_line.values())
        return all(self.person_by_line[line] == other.person_by_line[line] for line in shared_lines)

    def outranks(self, other: "_IdMatch") -> bool:
        """Return True if this is plainly the column of IDs, though the other one disagrees."""
        has_far_more = self.n_people > 2 * other.n_people
        if self.heading == IdHeading.OTHER:
            return has_far_more and (other.heading == IdHeading.OTHER or not other.has_names)
        if other.heading == IdHeading.OTHER:  # That may name each person's twin, for one.
            has_far_fewer = other.n_people > 2 * self.n_people
            is_row_number = self.counts_rows and self.heading != IdHeading.BIDS
            return has_far_more or not (is_row_number or has_far_fewer)

        if self.has_names != other.has_names:
            has_enough = 2 * self.n_people >= other.n_people
            is_as_sure = self.heading <= other.heading and has_enough
            is_row_number = other.counts_rows and other.heading != IdHeading.BIDS
            if self.has_names:
                return is_as_sure or is_row_number or has_far_more
            return self.heading < other.heading and has_far_more and not self.counts_rows
        if self.heading < other.heading:
            is_surer = self.heading == IdHeading.BIDS or other.counts_rows
            return self.n_people > other.n_people or (is_surer and self.n_people == other.n_people)
        return has_far_more and not self.counts_rows


def _choose_id_column(
    table: CovariateTable, scans: Sequence[ScanId], model_columns: Sequence[int]
) -> int:
    """Return the index of the column whose values name the subjects."""
    headed_columns = [i for i, heading in enumerate(table.header) if is_id_heading(heading)]
    other_columns = []
    for column in range(len(table.header)):
        if column not in headed_columns and column not in model_columns:
            other_columns.append(column)

    matches = [_match_ids(table, scans, column) for column in headed_columns]
    n_people = len({scan.person for scan in scans})
    if not any(match.has_names and match.n_people > n_people / 2 for match in matches):
        for column in other_columns:
            if _may_hold_names(table, column):
                match = _match_ids(table, scans, column)
                if match.has_names:
                    matches.append(match)

    matches = [match for match in matches if match.n_people]
    if not matches:
        raise _no_match_error(table, scans, headed_columns)

    matches.sort(key=lambda match: (-match.n_people, match.heading))
    for match in matches:
        if all(match.agrees_with(other) or match.outranks(other) for other in matches):
            if match.counts_rows and match.heading == IdHeading.RECORD:
                _warn_of_unmatched_subject_column(table, match, matches)
                _warn_of_rival_numbers(table, scans, match, other_columns)
            return match.column

    first = matches[0]
    rival = next(other for other in matches if not first.agrees_with(other))
    raise InputError(
        f"{table.path}: the columns {table.heading(first.column)} and "
        f"{table.heading(rival.column)} both match subjects ({first.n_people} and "
        f"{rival.n_people}), but give them different rows. Name the right one with --id-column."
    )


def _may_hold_names(table: CovariateTable, column: int) -> bool:
    """Return True if a column has anything but small numbers, and so is worth matching."""
    cells = (row.cells[column] for row in table.rows)
    return any(not is_missing(cell) and not _SMALL_NUMBER.fullmatch(cell) for cell in cells)


def _match_ids(table: CovariateTable, scans: Sequence[ScanId], column: int) -> _IdMatch:
    """Look up each of a column's values among the scans."""
    finder = ScanFinder(scans, find_id_pattern(table.header[column]))
    cells = [row.cells[column] for row in table.rows]
    person_by_cell = {cell: _find_person(finder, cell) for cell in set(cells)}

    person_by_line = {}
    n_names = 0
    for row, cell in zip(table.rows, cells, strict=True):
        person = person_by_cell[cell]
        if person is not None:
            person_by_line[row.line] = person
            if not _SMALL_NUMBER.fullmatch(cell):
                n_names += 1

    # Numbers that are padded with zeros to one width are all names, from 100 on too.
    has_one_width = len({len(cell) for cell in cells}) == 1
    is_padded = has_one_width and any(re.fullmatch(r"0\d+", cell) for cell in cells)
    return _IdMatch(
        column=column,
        heading=classify_id_heading(table.header[column]),
        person_by_line=person_by_line,
        has_names=is_padded or n_names > len(person_by_line) / 2,
        counts_rows=_counts_rows(cells),
    )


def _find_person(finder: ScanFinder, cell: str) -> str | None:
    """Return the person whom a cell names, or None if it names nobody."""
    if is_missing(cell):
        return None
    try:
        scans = finder.find(cell, session="")
    except ValueError:  # It could be several people, which joining the rows will report.
        return cell
    return scans[0].person if scans else None


def _counts_rows(cells: Sequence[str]) -> bool:
    """Return True if the cells count up from 0 or 1."""
    numbers = [strip_zero_decimals(cell) for cell in cells if cell]
    from_zero = [str(number) for number in range(len(numbers))]
    from_one = [str(number + 1) for number in range(len(numbers))]
    return numbers in (from_zero, from_one)


def _warn_of_rival_numbers(
    table: CovariateTable, scans: Sequence[ScanId], chosen: _IdMatch, columns: Sequence[int]
) -> None:
    """Warn if the rows' numbers were taken for IDs, though other numbers name as many subjects."""
    for column in columns:
        cells = [row.cells[column] for row in table.rows]
        if len(set(cells)) < len(cells) or _counts_rows(cells):
            continue
        rival = _match_ids(table, scans, column)
        if rival.n_people >= chosen.n_people and not rival.agrees_with(chosen):
            warn(
                f"{table.path}: rows were joined to subjects by {table.heading(chosen.column)}, "
                f"which may only number them, and {table.heading(column)} matches as many. Name "
                "the right one with --id-column."
            )


def _warn_of_unmatched_subject_column(
    table: CovariateTable, chosen: _IdMatch, matches: Sequence[_IdMatch]
) -> None:
    """Warn if only the rows' numbers match, though another column is headed as the subjects'."""
    matched_columns = [match.column for match in matches]
    for column, heading in enumerate(table.header):
        if classify_id_heading(heading) < chosen.heading and column not in matched_columns:
            chosen_heading = table.header[chosen.column]
            warn(
                f"{table.path}: rows were joined to subjects by {chosen_heading}, which may only "
                f"number them, since {heading} matches no subject. Correct {heading}, or confirm "
                f'with --id-column "{chosen_heading}".'
            )


def _no_match_error(
    table: CovariateTable, scans: Sequence[ScanId], columns: Sequence[int]
) -> InputError:
    """Return the error for a table in which those columns, which might hold IDs, match nobody."""
    subjects = f"a subject with maps ({abbreviate_list(scans, 3)})"
    if not columns:
        headings = abbreviate_list(filter(None, table.header), 30)
        return InputError(
            f"{table.path}: none of its columns is headed participant_id, or plainly names "
            f"{subjects}. Give --id-column one of {headings}."
        )

    examples = []
    for column in columns:
        ids = [row.cells[column] for row in table.rows if row.cells[column]]
        examples.append(f"{table.heading(column)}: {abbreviate_list(ids, 3) or 'empty'}")
    return InputError(
        f"{table.path}: none of its IDs ({'; '.join(examples)}) is of {subjects}. Give the table "
        "of this study, or name its column of IDs with --id-column."
    )


# The column of sessions


class _Visits:
    """The rows of each person whose scans have sessions."""

    def __init__(self, table: CovariateTable, scans: Sequence[ScanId], id_column: int) -> None:
        """Group the table's rows by person."""
        self.table = table
        self.scans = [scan for scan in scans if scan.session]
        self.id_column = id_column
        self._finder = ScanFinder(scans, find_id_pattern(table.header[id_column]))

        # Where an ID names a visit, its rows are not compared with those of the person's others.
        self.rows_by_person: dict[tuple[ScanId, ...], list[Row]] = defaultdict(list)
        for row in table.rows:
            scans_of_row = self._find_scans(row)
            if any(scan.session for scan in scans_of_row):
                self.rows_by_person[tuple(scans_of_row)].append(row)

    def match(self, column: int) -> dict[int, ScanId]:
        """Return the scan of each row whose cell names one of its person's sessions, by line."""
        scan_by_line = {}
        for scans, rows in self.rows_by_person.items():
            for row in rows:
                scan = self._find_visit(scans[0].person, row.cells[column])
                if scan is not None and scan in scans:
                    scan_by_line[row.line] = scan
        return scan_by_line

    def list_filled_cells(self, column: int) -> list[str]:
        """Return the values that these people have in a column."""
        cells = [row.cells[column] for rows in self.rows_by_person.values() for row in rows]
        return [cell for cell in cells if not is_missing(cell)]

    def count_people_varying(self, column: int) -> int:
        """Return how many people have different values in a column, from one row to another."""
        n_people = 0
        for rows in self.rows_by_person.values():
            if len({normalise_name(row.cells[column]) for row in rows}) > 1:
                n_people += 1
        return n_people

    def describe_mismatch(self, column: int) -> str:
        """Return a sentence that says that a column's values are not the scans' sessions."""
        values = abbreviate_list(dict.fromkeys(self.list_filled_cells(column)), 3)
        sessions = abbreviate_list(dict.fromkeys(scan.session for scan in self.scans), 3)
        return (
            f"{self.table.path}: no value of {self.table.heading(column)} ({values}) is a session "
            f"of that person's scans ({sessions})."
        )

    def _find_visit(self, person: str, session: str) -> ScanId | None:
        """Return the person's scan in a session, or None if the session is missing or unknown."""
        if is_missing(session):
            return None
        with as_input_error(self.table.path, "Write the session in full."):
            scans = self._finder.find_visit(person, session)
        return scans[0] if scans else None

    def _find_scans(self, row: Row) -> list[ScanId]:
        """Return a row's scans, or none if its ID is missing or unclear."""
        row_id = row.cells[self.id_column]
        if is_missing(row_id):
            return []
        try:
            return self._finder.find(row_id, session="")
        except ValueError:  # Joining the rows will report this.
            return []


def _choose_session_column(visits: _Visits, model_columns: Sequence[int]) -> int | None:
    """Return the index of the column whose values name the scans' sessions, if there is one."""
    if not visits.rows_by_person:
        return None

    header = visits.table.header
    columns = [column for column, heading in enumerate(header) if is_session_heading(heading)]
    columns.sort(key=lambda column: normalise_name(header[column]) != SESSION_COLUMN)
    for column in columns:
        if _names_sessions(visits, column):
            return column

    # A row serves all of its person's scans, so another column is sought only if rows differ.
    visit_column = None
    if any(visits.count_people_varying(column) for column in model_columns):
        visit_column = _choose_visit_column(visits)

    if visit_column is None:
        for column in columns:
            is_covariate = may_be_status(header[column]) or column in model_columns
            if normalise_name(header[column]) == SESSION_COLUMN or not is_covariate:
                _report_other_sessions(visits, column)
    return visit_column


def _report_other_sessions(visits: _Visits, column: int) -> None:
    """Warn of a column that is headed as sessions but matches none, or refuse BIDS's own labels."""
    mismatch = visits.describe_mismatch(column)
    if all(cell.startswith("ses-") for cell in visits.list_filled_cells(column)):
        raise InputError(
            f"{mismatch} Correct them; or remove the column, so that a row serves all of its "
            "person's scans."
        )
    warn(
        f"{mismatch} So rows were joined by their IDs alone. If that is wrong, write the sessions "
        "as the scans have them."
    )


def _names_sessions(visits: _Visits, column: int) -> bool:
    """Return True if a column that is headed as sessions are also has sessions in it."""
    cells = visits.list_filled_cells(column)
    heading = visits.table.header[column]
    if not cells:  # Each row then serves all of its person's scans.
        return not may_be_status(heading)

    n_matches = len(visits.match(column))
    if not n_matches:
        return False
    if not may_be_status(heading) or any(_LETTER.search(cell) for cell in cells):
        return True

    # A status of 1 to 5 matches sessions 1 and 2 by chance, but it stays the same in a person.
    n_with_several_rows = sum(len(rows) > 1 for rows in visits.rows_by_person.values())
    if n_with_several_rows:
        return visits.count_people_varying(column) > n_with_several_rows / 2
    if len(set(cells)) == 1:
        return True
    if n_matches < len(cells):
        return False
    if all(len(scans) == 1 for scans in visits.rows_by_person):
        return True

    warn(
        f"{visits.table.path}: {heading} was not taken for the session, though its values could "
        f"be. If each row is for that session alone, give --session-column {heading}."
    )
    return False


def _choose_visit_column(visits: _Visits) -> int | None:
    """Return the column, such as ``VISCODE``, that gives a row to the most scans, if any does."""
    table = visits.table
    matches = {}
    for column, heading in enumerate(table.header):
        if is_visit_heading(heading) and visits.count_people_varying(column):
            matches[column] = visits.match(column)

    n_scans = {column: len(set(match.values())) for column, match in matches.items()}
    best = max(n_scans, key=lambda column: n_scans[column], default=None)
    if best is None or not n_scans[best]:
        return None

    for column, match in matches.items():
        if n_scans[column] == n_scans[best] and match != matches[best]:
            raise InputError(
                f"{table.path}: the columns {table.header[best]} and {table.header[column]} both "
                "match sessions, but give them different rows. Name the right one with "
                "--session-column."
            )
    return best
