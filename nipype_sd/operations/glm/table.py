"""Read a table of covariates, such as ``participants.tsv``, and find its columns by name."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from ...errors import InputError
from ...io.formats.spreadsheet import Row, parse_sheet
from ...io.formats.text import decode, has_undecoded_bytes, id_column
from ...io.limits import read_file
from ...io.problems import as_input_error
from ...messages import abbreviate_list, warn
from .scan_ids import ScanId
from .spelling import normalise_name

SESSION_COLUMN = "session_id"
"""What BIDS calls the column of sessions."""

_SESSION_COLUMN_NAMES = re.compile(r"ses(sion)?[ _-]?(id|label)?", re.IGNORECASE)

# `decode` keeps each byte that is not UTF-8 as the surrogate character at this code plus the byte.
_SURROGATE_OFFSET = 0xDC00
_SURROGATES_TO_WINDOWS_1252 = {
    _SURROGATE_OFFSET + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def is_session_column(name: str) -> bool:
    """Return True for the names that a column of sessions may have, such as ``Session ID``."""
    return _SESSION_COLUMN_NAMES.fullmatch(name) is not None


@dataclass(frozen=True)
class CovariateTable:
    """A table of covariates, with every cell still as text.

    Attributes
    ----------
    path : Path
        The table's file, which messages name.
    header : tuple of str
        The names of the columns.
    rows : list of Row
        The rows under the header, each with its line number in the file.
    """

    path: Path
    header: tuple[str, ...]
    rows: list[Row]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a CSV or TSV file that has a column of participants' IDs."""
        remedy = "Save it as CSV or TSV, with a participant_id column and full rows."
        with as_input_error(path, remedy):
            sheet = parse_sheet(_read_text(path), lambda cells: id_column(cells) is not None)
            if sheet.header is None:
                raise ValueError("none of its columns is headed participant_id")
            sheet.check_widths()

            ids_column = id_column(sheet.header) or 0
            if not any(row.cells[ids_column] for row in sheet.rows):
                raise ValueError("it has no IDs under its header")

        rows_without_repeated_headers = [row for row in sheet.rows if row.cells != sheet.header]
        return cls(path, sheet.header, rows_without_repeated_headers)

    @cached_property
    def participant_column(self) -> int:
        """The index of the column of participants' IDs."""
        return id_column(self.header) or 0

    @cached_property
    def session_column(self) -> int | None:
        """The index of the column of sessions, if any. Of several, ``session_id`` is preferred."""
        candidates = [i for i, name in enumerate(self.header) if is_session_column(name)]
        for i in candidates:
            if normalise_name(self.header[i]) == SESSION_COLUMN:
                return i
        return candidates[0] if candidates else None

    def find_column(self, name: str) -> int | None:
        """Return the index of a column. Letter case and spacing count only to break a tie.

        The result is None for a column of sessions that the table lacks, since the scans' own
        names give those. Any other name that fits no column, or several, raises InputError.
        """
        matches = [i for i, heading in enumerate(self.header) if heading == name]
        if not matches:
            headings = [normalise_name(heading) for heading in self.header]
            matches = [i for i, heading in enumerate(headings) if heading == normalise_name(name)]

        if len(matches) > 1:
            raise InputError(f"{self.path}: has {len(matches)} columns called {name}. Rename some.")
        if matches:
            return matches[0]
        if is_session_column(name):
            return None

        column_names = [heading for heading in self.header if heading]
        raise InputError(
            f"{self.path}: has no column {name}. It has {abbreviate_list(column_names, 30)}. "
            "In a formula, a name with spaces or signs goes in `backticks`."
        )

    def cell(self, scan: ScanId, row: Row, column: int | None) -> str:
        """Return a scan's value, given its row and an index from `find_column`."""
        if column is None:
            return scan.session or ""
        # One row may serve several sessions, so a scan's own name says which session it is.
        if column == self.session_column and scan.session:
            return scan.session
        return row.cells[column]


def _read_text(path: Path) -> str:
    """Read a file as Unicode, or else as Windows-1252, and compose its accented letters."""
    text = decode(read_file(path))
    if has_undecoded_bytes(text):
        text = text.translate(_SURROGATES_TO_WINDOWS_1252)
        warn(f"{path}: is not Unicode, so its accents were read as Windows-1252.")
    return unicodedata.normalize("NFC", text)
