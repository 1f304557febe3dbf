"""Decode text files as people save them, and parse lists of participants.

A list of participants is either one ID on each line, or a table with a column of IDs and perhaps
one of sessions. Lines that start with ``#`` are comments.
"""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from ..limits import read_file
from ..problems import as_input_error
from .spreadsheet import Row, parse_number, parse_sheet

# UTF-32 must come first, since its little-endian mark starts as UTF-16's does.
_ENCODING_OF_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
_ZIP_MAGIC = b"PK\3\4"  # an .xlsx or .ods file starts so
_WINDOWS_OR_MAC_LINE_END = re.compile("\r+\n|\r")
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of a stray byte

_ID_HEADING = re.compile(
    r"""
    (?: participant | subject | subj | sub ) s?     # "Subjects",
    [ _-]? (?: ids? | labels? )?                    # "subject ID", "participant_label"
    | ids?                                          # or just "ID"
    """,
    re.VERBOSE | re.IGNORECASE,
)
_COLUMN_SEPARATOR = re.compile("[\t,;|]")
_PADDING_ROUND_ID = " \t,;\xa0"  # spaces of any kind, and the separators of empty cells


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, into lines ending in LF.

    Bytes of some other code page are let through, since they may be where they do no harm.
    `has_undecoded_bytes` finds them. Raises ValueError if the content is not text.
    """
    encoding = _detect_wide_encoding(content)
    if encoding is None:
        text = content.decode("utf-8", "surrogateescape")
    else:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            raise ValueError(f"it is not whole {encoding} text") from error

    if "\0" in text or content.startswith(_ZIP_MAGIC):
        raise ValueError("it is not plain text")

    text = text.replace(_BYTE_ORDER_MARK, "")
    text = _WINDOWS_OR_MAC_LINE_END.sub("\n", text)
    return text.rstrip(_DOS_END_OF_FILE)


def _detect_wide_encoding(content: bytes) -> str | None:
    """Return the name of the content's encoding if it is UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in _ENCODING_OF_BYTE_ORDER_MARK.items():
        if content.startswith(mark):
            return encoding

    # With no mark, UTF-16 shows in the zero byte of a first character that is ASCII.
    if content[0:1] == b"\0":
        return "utf-16-be"
    if content[1:2] == b"\0":
        return "utf-16-le"
    return None


def has_undecoded_bytes(text: str) -> bool:
    """Return whether text from `decode` has bytes of a code page, whose meaning is unknown."""
    return _ESCAPED_BYTE.search(text) is not None


def id_column(header: Sequence[str]) -> int | None:
    """Return the index of the header's cell that stands over the participants' IDs, or None."""
    headings = [cell.lower() for cell in header]
    if "participant_id" in headings:
        return headings.index("participant_id")
    if _is_one_cell_split_at_space(headings):
        return None

    for column, heading in enumerate(headings):
        if _ID_HEADING.fullmatch(heading):
            return column
    return None


def _is_one_cell_split_at_space(cells: Sequence[str]) -> bool:
    """Return whether two cells are really one line of a list, such as "Subject ID" or "sub 01"."""
    if len(cells) != 2:
        return False
    is_one_heading = _ID_HEADING.fullmatch(" ".join(cells)) is not None
    ends_in_number = parse_number(cells[1]) is not None
    return is_one_heading or ends_in_number


def read_participants(path: Path) -> list[str]:
    """Read a list of participants, as `parse_participants` does. Raises InputError if it cannot."""
    with as_input_error(path, "Save it as UTF-8, with one ID a line or a participant_id column."):
        return parse_participants(read_file(path))


def parse_participants(content: bytes) -> list[str]:
    """Return the IDs in a table or a plain list, in their order and each once.

    Where a table has a ``session_id`` column, an ID is followed by its session: ``sub-01_ses-a``.
    """
    text = decode(content)
    sheet = parse_sheet(text, is_header=lambda cells: id_column(cells) is not None)
    entries = _list_table_ids(sheet.header, sheet.rows) if sheet.header else _list_plain_ids(text)

    ids = [entry.strip() for entry in entries if entry.strip()]
    for participant_id in ids:
        if has_undecoded_bytes(participant_id):
            raise ValueError(f"it is not Unicode, so the ID {participant_id!a} is unclear")
    if not ids:
        raise ValueError("it lists nobody")
    return list(dict.fromkeys(ids))


def _list_table_ids(header: Sequence[str], rows: Sequence[Row]) -> list[str]:
    """Return each row's ID, with its session if it has one. A row may give an empty ID."""
    headings = [cell.lower() for cell in header]
    participant_column = id_column(header)
    session_column = headings.index("session_id") if "session_id" in headings else None

    ids = []
    for row in rows:
        participant_id = _get_cell(row, participant_column)
        session = _get_cell(row, session_column)
        if participant_id and session not in ("", "n/a"):
            participant_id += f"_ses-{session.removeprefix('ses-')}"
        ids.append(participant_id)
    return ids


def _get_cell(row: Row, column: int | None) -> str:
    """Return a row's cell, or an empty one if there is no such column or the row is too short."""
    if column is None or column >= len(row.cells):
        return ""
    return row.cells[column]


def _list_plain_ids(text: str) -> list[str]:
    """Return the ID on each line that is no comment. Raises ValueError if a line has columns."""
    ids = []
    for line in text.split("\n"):
        if line.lstrip().startswith("#"):
            continue
        entry = line.strip(_PADDING_ROUND_ID).strip("\"'")
        if _COLUMN_SEPARATOR.search(entry):
            raise ValueError(f"it has columns, as in {entry!r}, but none is headed participant_id")
        ids.append(entry)
    return ids
