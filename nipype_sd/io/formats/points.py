"""Parse a table of points, as a spreadsheet saves it, and write it again with other coordinates.

Each row is a point, in mm. A header names the columns of coordinates x, y and z, or r, a and s, in
any order and among any others::

    name    x (mm)   y (mm)   z (mm)
    AC      1.5      -2       3

Without a header there must be just three columns of numbers. They are x, y and z, unless a comment
such as ``# z y x`` says otherwise.
"""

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

_AXIS_HEADING = re.compile(
    r"""
    (?P<axis> [xyzras] )
    [\s_]* [(\[]? (?: mm )? [)\]]?      # any unit, as in "x_mm", "X (mm)" or "x [mm]"
    """,
    re.VERBOSE | re.IGNORECASE,
)
_BARE_XYZ_HEADER = re.compile(r"^x\W+y\W+z$", re.IGNORECASE)
_SUMMARY_CELL = re.compile(r"(?:total|sum|mean|average):?", re.IGNORECASE)
_ANY_SEPARATORS = re.compile(r"[\s,;|]+")
_ANTS_HEADER = ("x", "y", "z", "t")


@dataclass(frozen=True, eq=False)
class PointTable:
    """A table of points, kept so that it can be written again with other coordinates.

    Attributes
    ----------
    sheet : Sheet
        The whole table, as text.
    coordinate_columns : list of int
        The indices of the columns that hold x, y and z.
    decimal_mark : str
        The point or the comma, as the coordinates have it.
    """

    sheet: Sheet
    coordinate_columns: list[int]
    decimal_mark: str

    def format(self, points: Array, separator: str) -> bytes:
        """Return the table with other points, of shape (n_rows, 3), to four decimal places.

        A table of three columns becomes bare x, y and z, with `separator` between them. A wider one
        keeps its header, its other columns, and its own separator and decimal mark.
        """
        text = io.StringIO()
        if len(self.sheet.rows[0].cells) == 3:
            np.savetxt(text, points, fmt="%.4f", delimiter=separator)
            return text.getvalue().encode()

        writer = csv.writer(text, delimiter=self.sheet.separator, lineterminator="\n")
        if self.sheet.header:
            writer.writerow(self.sheet.header)
        for row, point in zip(self.sheet.rows, points, strict=True):
            cells = list(row.cells)
            for column, coordinate in zip(self.coordinate_columns, point, strict=True):
                cells[column] = f"{coordinate:.4f}".replace(".", self.decimal_mark)
            writer.writerow(cells)

        # Bytes of a code page that could not be decoded go back as they were.
        return text.getvalue().encode(errors="surrogateescape")


def parse_point_table(text: str) -> tuple[Array, PointTable]:
    """Return a table's points, of shape (n_rows, 3), and the table itself.

    Raises ValueError, naming the line, if any row is not a point.
    """
    lines = [line.strip() for line in text.split("\n")]
    comments = _split_comments(lines)
    text = _respace_three_word_lines(lines) or text

    sheet = parse_sheet(text, is_header=lambda cells: bool(_find_coordinate_columns(cells)))
    if sheet.header:
        columns = _find_coordinate_columns(sheet.header)
    else:
        sheet = _set_titles_apart(sheet)
        columns = _find_columns_without_header(sheet.rows, comments)
    sheet.check_widths()

    _warn_of_skipped_points(sheet, comments)
    if sheet.header and sheet.header[: len(_ANTS_HEADER)] == _ANTS_HEADER:
        warn("is headed as ANTs' tables are, which are in LPS. It is read as RAS.")
    if sheet.rows and any(_SUMMARY_CELL.fullmatch(cell) for cell in sheet.rows[-1].cells):
        warn(f"line {sheet.rows[-1].line} looks like a summary, but is read as a point.")

    decimal_mark = _choose_decimal_mark(sheet.rows, columns)
    points = []
    for row in sheet.rows:
        points.append([_parse_coordinate(row, column, decimal_mark) for column in columns])
    return np.array(points, float).reshape(-1, 3), PointTable(sheet, columns, decimal_mark)


def _split_comments(lines: list[str]) -> list[Row]:
    """Return the lines that start with ``#`` as rows, split at separators of any kind."""
    comments = []
    for line_number, line in enumerate(lines, start=1):
        if line.startswith("#"):
            cells = _ANY_SEPARATORS.split(line.lstrip("# \t"))
            comments.append(Row(line_number, tuple(cells)))
    return comments


def _respace_three_word_lines(lines: list[str]) -> str | None:
    """Return the text with single spaces if every row is three words, however spaced, or else None.

    A header of just x, y and z counts as three words, whatever separates them.
    """
    respaced_lines = []
    for line in lines:
        words = _BARE_XYZ_HEADER.sub("x y z", line).split()
        is_row = bool(words) and not words[0].startswith("#")
        if is_row and (len(words) != 3 or any(_ANY_SEPARATORS.search(word) for word in words)):
            return None
        respaced_lines.append(" ".join(words))
    return "\n".join(respaced_lines)


def _find_coordinate_columns(cells: Sequence[str]) -> list[int]:
    """Return the indices of x, y and z in a header, or an empty list if the cells are no header."""
    axis_of_column = []
    for cell in cells:
        heading = _AXIS_HEADING.fullmatch(cell)
        axis_of_column.append(heading["axis"].lower() if heading else None)

    for axes in ("xyz", "ras"):
        if all(axis in axis_of_column for axis in axes):
            if any(axis_of_column.count(axis) > 1 for axis in axes):
                raise ValueError("it has two columns for one axis")
            return [axis_of_column.index(axis) for axis in axes]
    return []


def _find_numeric_columns(cells: Sequence[str]) -> list[int]:
    """Return the indices of the cells that are numbers, with a decimal point or comma."""
    numbers = [parse_number(cell.replace(",", ".")) for cell in cells]
    return [column for column, number in enumerate(numbers) if number is not None]


def _set_titles_apart(sheet: Sheet) -> Sheet:
    """Return a table that has no header with its first rows as titles, if they look like titles."""
    titles = list(takewhile(_is_title, sheet.rows))
    rows = sheet.rows[len(titles) :]
    if not rows:
        raise ValueError("it has no points")
    return replace(sheet, titles=titles, rows=rows)


def _is_title(row: Row) -> bool:
    """Return whether a row is too short to be a point, and has no number."""
    return len(row.cells) < 3 and not _find_numeric_columns(row.cells)


def _find_columns_without_header(rows: list[Row], comments: list[Row]) -> list[int]:
    """Return the indices of x, y and z in a table with just three columns of numbers."""
    numeric_columns = _find_numeric_columns(rows[0].cells)
    width = len(rows[0].cells)

    # Only a wider table leaves it open which columns are meant, so there all rows must agree.
    rows_to_check = rows[:1] if width == 3 else rows
    for line, cells in rows_to_check:
        if len(numeric_columns) != 3 or _find_numeric_columns(cells) != numeric_columns:
            raise ValueError(f"line {line} is neither three numbers, nor a header with x, y and z")

    # NumPy writes a header as a comment.
    for comment in comments:
        if len(comment.cells) == width:
            named_columns = _find_coordinate_columns(comment.cells)
            if named_columns:
                return named_columns
    return numeric_columns


def _warn_of_skipped_points(sheet: Sheet, comments: list[Row]) -> None:
    """Warn of any title or comment that looks like a point."""
    data_lines = {row.line for row in sheet.rows}
    skipped_lines = []
    for row in sheet.titles + comments:
        if row.line not in data_lines and _is_like_point(row):
            skipped_lines.append(row.line)

    if skipped_lines:
        warn(
            "what looks like a point is left out as a title or a comment, in line "
            f"{abbreviate_list(sorted(skipped_lines))}."
        )


def _is_like_point(row: Row) -> bool:
    """Return whether at least three of a row's cells, and at least half of them, are numbers."""
    n_numbers = len(_find_numeric_columns(row.cells))
    return n_numbers >= 3 and n_numbers >= len(row.cells) / 2


def _choose_decimal_mark(rows: list[Row], columns: list[int]) -> str:
    """Return the comma if any coordinate has one, and otherwise the point.

    No head is a metre wide, so in a coordinate a comma never groups thousands.
    """
    for row in rows:
        if any("," in row.cells[column] for column in columns):
            return ","
    return "."


def _parse_coordinate(row: Row, column: int, decimal_mark: str) -> float:
    """Return the number in a row's cell, or raise ValueError that names the line."""
    cell = row.cells[column]
    if decimal_mark == "," and "." in cell and parse_number(cell, ".") is not None:
        raise ValueError(f"line {row.line} has a decimal point, in {cell!r}, but others a comma")

    coordinate = parse_number(cell, decimal_mark)
    if coordinate is None:
        raise ValueError(f"line {row.line} has {cell!r} in place of a coordinate")
    return coordinate
