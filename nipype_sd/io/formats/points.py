"""Tables of points."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from ...geometry.arrays import Array
from ...messages import abbreviate_list, warn
from .spreadsheet import Row, Sheet, parse_number, parse_sheet

_HEADING = re.compile(r"([xyzras])[\s_]*[(\[]?(mm)?[)\]]?", re.IGNORECASE)
_SUMMARY = re.compile(r"(total|sum|mean|average):?", re.IGNORECASE)
_GAP = re.compile(r"[\s,;|]+")


def _columns(cells: Sequence[str]) -> list[int]:
    """Where x, y and z are in a header. Empty if it is none."""
    names = [found[1].lower() if (found := _HEADING.fullmatch(cell)) else "" for cell in cells]
    axes = next((axes for axes in ("xyz", "ras") if set(axes) <= set(names)), "")
    if any(names.count(axis) > 1 for axis in axes):
        raise ValueError("it has two columns for one axis")
    return [names.index(axis) for axis in axes]


def _numeric(cells: Sequence[str]) -> list[int]:
    return [i for i, cell in enumerate(cells) if parse_number(cell.replace(",", ".")) is not None]


def _is_point(cells: Sequence[str]) -> bool:
    return len(_numeric(cells)) >= max(3, len(cells) / 2)


@dataclass(frozen=True, eq=False)
class PointTable:
    """A table, the ``columns`` that hold x, y and z, and its decimal ``mark``."""

    sheet: Sheet
    columns: list[int]
    mark: str

    def format(self, points: Array, separator: str) -> bytes:
        """With other points. Of three columns, it is bare x, y and z, with that ``separator``."""
        text, header = io.StringIO(), self.sheet.header
        if len(self.sheet.rows[0].cells) == 3:
            np.savetxt(text, points, "%.4f", separator)
            return text.getvalue().encode()
        writer = csv.writer(text, delimiter=self.sheet.separator, lineterminator="\n")
        writer.writerows([header] if header else [])
        for row, point in zip(self.sheet.rows, points, strict=True):
            new = dict(zip(self.columns, (f"{x:.4f}" for x in point), strict=True))
            writer.writerow(
                new[i].replace(".", self.mark) if i in new else cell
                for i, cell in enumerate(row.cells)
            )
        return text.getvalue().encode(errors="surrogateescape")


def parse(text: str) -> tuple[Array, PointTable]:
    """A point (N, 3) for every row, and the table."""
    lines = [line.strip() for line in text.split("\n")]
    comments = [
        Row(number, tuple(_GAP.split(line.lstrip("# \t"))))
        for number, line in enumerate(lines, 1)
        if line.startswith("#")
    ]
    text = _evenly_spaced(lines) or text
    sheet = parse_sheet(text, lambda cells: bool(_columns(cells)))
    if sheet.header:
        columns = _columns(sheet.header)
    else:
        sheet, columns = _without_header(sheet, comments)
    sheet.check_widths()
    read = {row.line for row in sheet.rows}
    skipped = sorted(
        n for n, cells in (*sheet.titles, *comments) if n not in read and _is_point(cells)
    )
    if skipped:
        warn(
            "what looks like a point is left out as a title or a comment, in line "
            f"{abbreviate_list(skipped)}."
        )
    if sheet.header and sheet.header[:4] == ("x", "y", "z", "t"):
        warn("is headed as ANTs' tables are, which are in LPS. It is read as RAS.")
    if sheet.rows and any(map(_SUMMARY.fullmatch, sheet.rows[-1].cells)):
        warn(f"line {sheet.rows[-1].line} looks like a summary, but is read as a point.")
    # No head is a metre wide, so a comma never groups thousands.
    mark = "," if any("," in row.cells[i] for row in sheet.rows for i in columns) else "."
    points = [[_number(row, i, mark) for i in columns] for row in sheet.rows]
    return np.array(points, float).reshape(-1, 3), PointTable(sheet, columns, mark)


def _evenly_spaced(lines: list[str]) -> str | None:
    """If every line is three words, however they are spaced: the text with single spaces."""
    rows = [re.sub(r"(?i)^x\W+y\W+z$", "x y z", line).split() for line in lines]
    full = (row for row in rows if row and row[0][0] != "#")
    if all(len(row) == 3 and not any(map(_GAP.search, row)) for row in full):
        return "\n".join(map(" ".join, rows))
    return None


def _without_header(sheet: Sheet, comments: list[Row]) -> tuple[Sheet, list[int]]:
    """The sheet with its titles set apart, and the only three columns of numbers."""
    rows = sheet.rows
    titles = list(takewhile(lambda row: len(row.cells) < 3 and not _numeric(row.cells), rows))
    if not (rows := rows[len(titles) :]):
        raise ValueError("it has no points")
    columns, width = _numeric(rows[0].cells), len(rows[0].cells)
    for line, cells in rows[: 1 if width == 3 else None]:
        if len(columns) != 3 or _numeric(cells) != columns:
            raise ValueError(f"line {line} is neither three numbers, nor a header with x, y and z")
    # NumPy writes a header as a comment.
    named = (_columns(comment.cells) for comment in comments if len(comment.cells) == width)
    return replace(sheet, titles=titles, rows=rows), next(filter(None, named), columns)


def _number(row: Row, column: int, mark: str) -> float:
    cell = row.cells[column]
    if mark == "," and "." in cell and parse_number(cell) is not None:
        raise ValueError(f"line {row.line} has a decimal point, in {cell!r}, but others a comma")
    if (number := parse_number(cell, mark)) is None:
        raise ValueError(f"line {row.line} has {cell!r} in place of a coordinate")
    return number
