"""Tables as people save them. Give it what ``text.decode`` returns; cells stay text."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

SPACES = " "
"""As a separator, any run of white space."""

_SEPARATORS = "\t;|,"  # the earlier, the less likely to be part of a cell
_MOST_TITLES = 20
_COMMENT = re.compile(r"\s*#(?![\t;|,]|N/A)")
_END = "\0"
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{group}'\u2019\s]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    """Where it starts in the file, from 1."""
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Sheet:
    """A table without its empty rows and ``#`` comments. Cells have no white space round them.

    Empty cells at a row's end are dropped, then added up to the header's width. Nothing is added
    where spaces separate, since there a short row does not say which cell it lacks.
    """

    separator: str
    titles: list[Row]
    header: tuple[str, ...] | None
    rows: list[Row]

    def check_widths(self) -> None:
        """Raise ValueError for a row that is not as wide as the header, or else the first row."""
        width = len(self.header or (self.rows[0].cells if self.rows else ()))
        for line, cells in self.rows:
            if len(cells) != width:
                other = "the header" if self.header else "the first row"
                raise ValueError(f"line {line} has {len(cells)} cells, but {other} has {width}")


def parse_sheet(text: str, is_header: Callable[[Sequence[str]], bool] | None = None) -> Sheet:
    """Find the separator, and where the table starts. Raises ValueError if rows would be lost.

    With ``is_header``, the header is the fullest early row that passes it; if none does, all are
    rows. Without, the table starts at the first row that is mostly numbers, and the row above it is
    the header if it has no number and is wide enough.
    """
    lines = ["" if _COMMENT.match(line) else line for line in text.split("\n")]
    separators = _likely_separators(lines)
    for separator in separators if is_header else ():
        rows = _split(lines, separator, 2 * _MOST_TITLES)[:_MOST_TITLES]
        wide = [i for i, row in enumerate(rows) if len(row.cells) > (separator == SPACES)]
        if found := [i for i in wide if is_header and is_header(rows[i].cells)]:
            at = max(found, key=lambda i: sum(map(bool, rows[i].cells)))
            return _sheet(separator, _split(lines, separator), at + 1, headed=True)
    rows = _split(lines, separators[0])
    start = 0 if is_header else _first_of_numbers(rows)
    above = rows[start - 1].cells if start else ()
    headed = bool(above) and len(above) >= len(rows[start].cells) and not _count_numbers(above)
    return _sheet(separators[0], rows, start, headed=headed)


def _likely_separators(lines: list[str]) -> list[str]:
    """Best first: one that is in most lines, then spaces, then the rest."""
    sample = [re.sub('"[^"]*"', "q", line) for line in lines if line.strip()][:200]

    def splits(line: str, separator: str) -> bool:
        words = line.split()
        if separator == "," and len(words) > 1:
            return any("," in w and (w[-1] == "," or parse_number(w, ",") is None) for w in words)
        return separator in (line.rstrip() if separator == "\t" and len(words) > 1 else line)

    counts = {s: sum(splits(line, s) for line in sample) for s in _SEPARATORS}
    common = [s for s in _SEPARATORS if counts[s] and counts[s] >= 0.8 * max(counts.values())]
    ranked = [*common, *(s for s in _SEPARATORS if s not in common)]
    spaced = sum(len(line.split()) > 1 for line in sample)
    if 2 * counts[ranked[0]] <= len(sample) < 2 * spaced:
        return [SPACES, *ranked]
    return [*ranked, SPACES]


def _split(lines: list[str], separator: str, most: int | None = None) -> list[Row]:
    if separator == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(
        (f"{line}\n" for line in (*lines, _END)), delimiter=separator, skipinitialspace=True
    )
    rows: list[Row] = []
    line = 1
    try:
        for found in reader:
            cells = [cell.strip() for cell in found]
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells != [_END]:
                rows.append(Row(line, tuple(cells)))
            if len(rows) == most:
                break
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"from line {line} on, it is not a table ({error})") from error
    return rows


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(any(parse_number(cell, mark) is not None for mark in _NUMBERS) for cell in cells)


def _first_of_numbers(rows: list[Row]) -> int:
    early = [[cell for cell in row.cells if cell] for row in rows[: 2 * _MOST_TITLES]]
    fewest = 2 if 2 * sum(len(cells) > 1 for cells in early) >= len(early) else 1
    counts = ((_count_numbers(cells), len(cells)) for cells in early)
    return next((i for i, (n, of) in enumerate(counts) if n >= max(fewest, of / 2)), 0)


def _sheet(separator: str, rows: list[Row], start: int, *, headed: bool) -> Sheet:
    header = rows[start - 1].cells if headed else None
    for line, cells in rows:
        inner = [part for cell in cells for part in cell.split("\n")[1:]]
        width = max(2, len(header or cells))
        if any(_END in part or part.count(separator) >= width - 1 for part in inner):
            raise ValueError(f"a quotation mark in line {line} is not closed, and hides some rows")
    body = rows[start:]
    if header and separator != SPACES:
        body = [Row(line, cells + ("",) * (len(header) - len(cells))) for line, cells in body]
    return Sheet(separator, rows[: start - headed], header, body)


def parse_number(cell: str, decimal_mark: str = ".") -> float | None:
    """A cell's number, in which thousands may be grouped. None for all else, such as ``nan``."""
    cell = cell.replace("\u2212", "-")
    if not _NUMBERS[decimal_mark].fullmatch(cell):
        return None
    number = float(re.sub(rf"[^-+\deE{decimal_mark}]", "", cell).replace(",", "."))
    return number if abs(number) < float("inf") else None


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """The point or the comma, or None if no cell settles it: ``1,234`` can be read both ways.

    Raises ValueError if some cells need one, and some the other.
    """
    needing: dict[str, str] = {}
    for cell in cells:
        marks = [mark for mark in _NUMBERS if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            needing.setdefault(marks[0], cell)
    if len(needing) > 1:
        raise ValueError(
            f"it has both a decimal point, in {needing['.']!r}, and a comma, in {needing[',']!r}"
        )
    return next(iter(needing), None)
