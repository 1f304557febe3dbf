"""Tables of points."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...doubts import some, warn
from ...geometry.arrays import Array
from .spreadsheet import Row, Sheet, parse_number, parse_sheet

_HEADING = re.compile(r"([xyzras])[\s_]*[(\[]?(mm)?[)\]]?", re.IGNORECASE)


def _columns(cells: Sequence[str]) -> list[int]:
    """Where x, y and z are in a header. Empty if it is none."""
    names = [found[1].lower() if (found := _HEADING.fullmatch(cell)) else "" for cell in cells]
    axes = next((axes for axes in ("xyz", "ras") if set(axes) <= set(names)), "")
    if any(names.count(axis) > 1 for axis in axes):
        raise ValueError("it has two columns for one axis")
    return [names.index(axis) for axis in axes]


def _is_point(cells: Sequence[str]) -> bool:
    numbers = sum(parse_number(cell.replace(",", ".")) is not None for cell in cells)
    return numbers >= max(3, len(cells) / 2)


@dataclass(frozen=True, eq=False)
class PointTable:
    """A table, the ``columns`` that hold x, y and z, and its decimal ``mark``."""

    sheet: Sheet
    columns: list[int]
    mark: str

    def format(self, points: Array, separator: str) -> bytes:
        """With other points. Of three columns, it is bare x, y and z, with that ``separator``."""
        text, header = io.StringIO(), self.sheet.header
        if not header or len(header) == 3:
            np.savetxt(text, points, "%.4f", separator)
            return text.getvalue().encode()
        writer = csv.writer(text, delimiter=self.sheet.separator, lineterminator="\n")
        writer.writerow(header)
        for row, point in zip(self.sheet.rows, points, strict=True):
            new = dict(zip(self.columns, (f"{x:.4f}" for x in point), strict=True))
            writer.writerow(
                new[i].replace(".", self.mark) if i in new else cell
                for i, cell in enumerate(row.cells)
            )
        return text.getvalue().encode(errors="surrogateescape")


def parse(text: str) -> tuple[Array, PointTable]:
    """A point (N, 3) for every row, and the table."""
    sheet = parse_sheet(text, lambda cells: bool(_columns(cells)))
    comments = [
        Row(line, tuple(re.split(r"[\s,;|]+", own.strip().lstrip("# \t"))))
        for line, own in enumerate(text.split("\n"), 1)
        if own.lstrip().startswith("#")
    ]
    # NumPy writes a header as a comment.
    headers = [sheet.header] if sheet.header else [c for _, c in comments if len(c) == 3]
    columns = next(filter(None, map(_columns, headers)), [0, 1, 2])
    for line, cells in () if sheet.header else sheet.rows:
        if len(cells) != 3:
            raise ValueError(f"line {line} is not three numbers, and no header names x, y and z")
    sheet.check_widths()
    read = {row.line for row in sheet.rows}
    skipped = sorted(
        n for n, cells in (*sheet.titles, *comments) if n not in read and _is_point(cells)
    )
    if skipped:
        warn(
            f"what looks like a point is left out as a title or a comment, in line {some(skipped)}."
        )
    if sheet.header and sheet.header[:4] == ("x", "y", "z", "t"):
        warn("is headed as ANTs' tables are, which are in LPS. It is read as RAS.")
    # No head is a metre wide, so a comma never groups thousands.
    mark = "," if any("," in row.cells[i] for row in sheet.rows for i in columns) else "."
    points = [[_number(row, i, mark) for i in columns] for row in sheet.rows]
    return np.array(points, float).reshape(-1, 3), PointTable(sheet, columns, mark)


def _number(row: Row, column: int, mark: str) -> float:
    cell = row.cells[column]
    if mark == "," and "." in cell and parse_number(cell) is not None:
        raise ValueError(f"line {row.line} has a decimal point, in {cell!r}, but others a comma")
    if (number := parse_number(cell, mark)) is None:
        raise ValueError(f"line {row.line} has {cell!r} in place of a coordinate")
    return number
