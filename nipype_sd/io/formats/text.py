"""Text files as people save them, and lists of participants."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from ..files import as_input_error
from ..limits import read_file
from .spreadsheet import parse_number, parse_sheet

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEADER = re.compile(r"(participant|subject|subj?)s?[ _-]?(ids?|labels?)?|ids?", re.IGNORECASE)


def decode(content: bytes) -> str:
    """UTF-8, 16 or 32, with or without a byte-order mark. Lines come back ending in LF."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except UnicodeDecodeError as error:
        raise ValueError(f"it is not whole {encoding} text") from error
    if "\0" in text or content.startswith(b"PK\3\4"):
        raise ValueError("it is not plain text")
    return re.sub("\r+\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def undecoded(text: str) -> bool:
    """True if :func:`decode` met bytes of some code page here, whose meaning it cannot know."""
    return bool(re.search("[\udc80-\udcff]", text))


def id_column(header: Sequence[str]) -> int | None:
    """Which of a header's cells stands over the participants' IDs."""
    names = [cell.lower() for cell in header]
    if "participant_id" in names:
        return names.index("participant_id")
    if len(names) == 2 and (
        _HEADER.fullmatch(" ".join(names)) or parse_number(names[1]) is not None
    ):
        return None  # one cell, "Subject ID" or "sub 01", that was split at its space
    return next((i for i, name in enumerate(names) if _HEADER.fullmatch(name)), None)


def parse_participants(content: bytes) -> list[str]:
    """The IDs in a table's ``participant_id`` column, with any session; or a plain list's."""
    text = decode(content)
    sheet = parse_sheet(text, lambda cells: id_column(cells) is not None)
    if sheet.header and (column := id_column(sheet.header)) is not None:
        headings = [cell.lower() for cell in sheet.header]
        visit = headings.index("session_id") if "session_id" in headings else -1
        rows = [dict(enumerate(row.cells)) for row in sheet.rows]
        found = [_with_session(row.get(column, ""), row.get(visit, "")) for row in rows]
    else:
        lines = [line for line in text.split("\n") if not line.lstrip().startswith("#")]
        found = [line.strip(" \t,;\xa0").strip("\"'") for line in lines]
        if table := next((name for name in found if re.search("[\t,;|]", name)), None):
            raise ValueError(f"it has columns, as in {table!r}, but none is headed participant_id")
    names = [name for name in map(str.strip, found) if name]
    if garbled := next(filter(undecoded, names), None):
        raise ValueError(f"it is not Unicode, so the ID {garbled!a} is unclear")
    if not names:
        raise ValueError("it lists nobody")
    return list(dict.fromkeys(names))


def _with_session(name: str, session: str) -> str:
    return (
        f"{name}_ses-{session.removeprefix('ses-')}"
        if name and session not in ("", "n/a")
        else name
    )


def read_participants(path: Path) -> list[str]:
    with as_input_error(path, "Save it as UTF-8, with one ID a line or a participant_id column."):
        return parse_participants(read_file(path))
