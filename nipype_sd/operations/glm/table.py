"""Read a table of covariates, such as ``participants.tsv``, and find its columns by name."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Self

from ...errors import InputError
from ...io.formats.spreadsheet import Row, Sheet, find_decimal_mark, find_table, parse_sheet
from ...io.formats.text import decode, has_undecoded_bytes
from ...io.formats.workbook import is_workbook, read_sheets
from ...io.limits import read_file
from ...io.problems import as_input_error
from ...messages import abbreviate_list, warn
from .headings import (
    is_id_heading,
    is_session_heading,
    is_visit_heading,
    may_be_status,
    may_name_people,
)
from .missing_codes import is_declared_code
from .scan_ids import ScanId
from .spelling import is_missing, normalise_name

# This many of the first columns are kept whatever their headings, since one may hold the IDs.
_N_LEADING_COLUMNS = 50

_QDEC_HEADER = re.compile(r"^fsid[ \t]", re.MULTILINE)
_QDEC_SUBJECTS_DIR = re.compile(r"^subjects_dir[ \t]+\S*/.*$", re.MULTILINE | re.IGNORECASE)

# `decode` keeps each byte that is not UTF-8 as the surrogate character at this code plus the byte.
_SURROGATE_OFFSET = 0xDC00
_SURROGATES_TO_WINDOWS_1252 = {
    _SURROGATE_OFFSET + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


@dataclass(frozen=True)
class CovariateTable:
    """A table of covariates, with every cell still as text.

    Attributes
    ----------
    path : Path
        The table's file, which messages name.
    header : tuple of str
        The names of the columns that were kept.
    rows : list of Row
        The rows under the header, each with its line number in the file.
    missing_codes : sequence of str
        The codes that the user says stand for a missing value.
    id_column, session_column : int or None
        The indices of the columns that say whose each row is. Unless the user names them, they are
        None until `choose_key_columns` has compared the table with the scans.
    from_workbook : bool
        Whether the file is a workbook, whose numbers are stored as numbers.
    """

    path: Path
    header: tuple[str, ...]
    rows: list[Row]
    missing_codes: Sequence[str] = ()
    id_column: int | None = None
    session_column: int | None = None
    from_workbook: bool = False

    @classmethod
    def read(
        cls,
        path: Path,
        needed_columns: Sequence[str] | None = None,
        *,
        id_column: str | None = None,
        session_column: str | None = None,
        missing_codes: Sequence[str] = (),
    ) -> Self:
        """Read a text file or a workbook.

        If `needed_columns` are given, the rest of a wide table is dropped as it is read, but for
        the columns that may hold IDs or sessions.
        """
        names = [*(needed_columns or ()), id_column, session_column]
        wanted = _WantedColumns(
            names=frozenset(normalise_name(name) for name in names if name),
            keep_all=needed_columns is None,
        )
        remedy = "Save it as CSV, TSV or Excel, with a participant_id column and full rows."
        with as_input_error(path, remedy):
            sheet, from_workbook = _read_sheet(path, wanted)
            if sheet is None or sheet.header is None:
                raise ValueError("none of its columns is headed participant_id")
            sheet.check_widths()

            rows = [row for row in sheet.rows if row.cells != sheet.header]
            if not rows:
                raise ValueError("it has no IDs under its header")

        table = cls(path, sheet.header, rows, missing_codes, from_workbook=from_workbook)
        return replace(
            table,
            id_column=table._find_key_column(id_column, "--id-column"),
            session_column=table._find_key_column(session_column, "--session-column"),
        )

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark of the whole table, or None if it shows neither or both."""
        with suppress(ValueError):
            return find_decimal_mark(chain.from_iterable(row.cells for row in self.rows))
        return None

    def find_column(self, name: str) -> int | None:
        """Return the index of a column. Letter case and spacing count only to break a tie.

        The result is None for a column of sessions that the table lacks, since the scans' own
        names give those. Any other name that fits no column, or several, raises InputError.
        """
        column = self._look_up(name)
        if column is not None:
            return column
        if is_session_heading(name) and name != "SES":
            return None
        raise InputError(
            f"{self.path}: has no column {name}. It has {self._list_headings()}. "
            "In a formula, a name with spaces or signs goes in `backticks`."
        )

    def find_field(self, name: str) -> int:
        """Return the index of the column that a field of ``--maps`` names, or raise InputError."""
        column = self._look_up(name)
        if column is None:
            raise InputError(
                f"{self.path}: has no column {name}, which --maps has as {{{name}}}. A field is "
                f"{{hemi}}, or one of {self._list_headings()}."
            )
        return column

    def heading(self, column: int | None) -> str | None:
        """Return a column's heading, or its place if it has none. No column gives None."""
        if column is None:
            return None
        return self.header[column] or f"number {column + 1}"

    def holds_sessions(self, column: int | None) -> bool:
        """Return True if a column from `find_column` names sessions, and so is never a quantity."""
        if column is None:
            return True
        if may_be_status(self.header[column]):
            return column == self.session_column
        return is_session_heading(self.header[column])

    def cell(self, scan: ScanId, row: Row, column: int | None) -> str:
        """Return a scan's value, given its row and an index from `find_column`."""
        if column is None:
            return scan.session or ""
        # One row may serve several sessions, so a scan's own name says which session it is.
        if column == self.session_column and scan.session and self.holds_sessions(column):
            return scan.session
        return row.cells[column]

    def is_missing(self, cell: str) -> bool:
        """Return True if a cell has a usual mark of a missing value, or one of the user's codes."""
        return is_missing(cell) or is_declared_code(cell, self.missing_codes)

    def _look_up(self, name: str) -> int | None:
        """Return the index of the column of that name, or None. Raise InputError for several."""
        matches = [i for i, heading in enumerate(self.header) if heading == name]
        if not matches:
            headings = [normalise_name(heading) for heading in self.header]
            matches = [i for i, heading in enumerate(headings) if heading == normalise_name(name)]

        if len(matches) > 1:
            raise InputError(f"{self.path}: has {len(matches)} columns called {name}. Rename some.")
        return matches[0] if matches else None

    def _find_key_column(self, name: str | None, option: str) -> int | None:
        """Return the index of the column that an option names, or None if it was not given."""
        if not name:
            return None
        column = self._look_up(name)
        if column is None:
            raise InputError(
                f"{self.path}: has no column {name}. Give {option} one of {self._list_headings()}."
            )
        return column

    def _list_headings(self) -> str:
        """Return the first headings, for a message."""
        headings = [heading for heading in self.header if heading]
        if len(headings) < _N_LEADING_COLUMNS:
            return abbreviate_list(headings, 30)
        return f"{', '.join(headings[:30])} and more"


@dataclass(frozen=True)
class _WantedColumns:
    """The normalised names of the columns that a test asks for, by which its table is found."""

    names: frozenset[str]
    keep_all: bool

    def is_header(self, cells: Sequence[str]) -> bool:
        """Return True if a row has the heading of a column of IDs, or of a wanted column."""
        return any(is_id_heading(cell) or normalise_name(cell) in self.names for cell in cells)

    def count_in(self, header: Sequence[str]) -> int:
        """Return how many of the wanted columns a header has."""
        return len(self.names.intersection(normalise_name(heading) for heading in header))

    def select(self, header: Sequence[str]) -> list[int]:
        """Return the indices of the columns to keep."""
        kept = []
        for column, heading in enumerate(header):
            if self.keep_all or column < _N_LEADING_COLUMNS or self._is_of_use(heading):
                kept.append(column)
        return kept

    def _is_of_use(self, heading: str) -> bool:
        """Return True if a column is wanted, or may hold IDs or sessions."""
        if normalise_name(heading) in self.names or may_name_people(heading):
            return True
        return is_id_heading(heading) or is_session_heading(heading) or is_visit_heading(heading)


def _read_sheet(path: Path, wanted: _WantedColumns) -> tuple[Sheet | None, bool]:
    """Return the table in a file, if it has one, and whether the file is a workbook."""
    content = read_file(path)
    if is_workbook(content):
        return _choose_sheet(path, content, wanted), True

    text = _decode_text(path, content)
    del content  # A large study's table is hundreds of megabytes.
    if path.suffix.lower() == ".dat" and _QDEC_HEADER.search(text):
        # In FreeSurfer's qdec.table.dat, any white space separates, and one line may name a folder.
        text = _QDEC_SUBJECTS_DIR.sub("", text).replace("\t", " ")
    return parse_sheet(text, wanted.is_header, wanted.select), False


def _choose_sheet(path: Path, content: bytes, wanted: _WantedColumns) -> Sheet | None:
    """Return the workbook's sheet that has most of the wanted columns. Warn if several do."""
    sheets = {}
    scores = {}
    for name, rows in read_sheets(content):
        sheet = find_table(rows, wanted.is_header, wanted.select)
        if sheet is not None and sheet.header:
            sheets[name] = sheet
            has_ids = any(is_id_heading(heading) for heading in sheet.header)
            scores[name] = (wanted.count_in(sheet.header), bool(sheet.rows), has_ids)
    if not sheets:
        return None

    best_names = [name for name in sheets if scores[name] == max(scores.values())]
    if len(best_names) > 1:
        warn(
            f"{path}: the sheets {abbreviate_list(best_names)} all have the model's columns. Only "
            f"{best_names[0]} was read. To use another, move it to the front."
        )
    return sheets[best_names[0]]


def _decode_text(path: Path, content: bytes) -> str:
    """Decode a file as Unicode, or else as Windows-1252, and compose its accented letters."""
    text = decode(content)
    if not text.isascii() and has_undecoded_bytes(text):
        text = text.translate(_SURROGATES_TO_WINDOWS_1252)
        warn(f"{path}: is not Unicode, so its accents were read as Windows-1252.")
    return unicodedata.normalize("NFC", text)
