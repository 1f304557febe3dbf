"""Parse tables as people save them from a spreadsheet or an editor.

Nothing about the layout is given, so it is worked out from the text::

    Our study, 2024          *titles*: any rows above the table
    # a comment              left out, as empty rows are
    id;age;weight            a header, or none
    "a; b";31;70,5           rows, whose cells may be quoted

The separator is a tab, a semicolon, a bar, a comma or white space. Numbers may have a decimal point
or a decimal comma, and grouped thousands. The text must have LF line ends, as it has from
``text.decode``. Cells stay text, and `parse_number` reads those that are numbers.
"""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

_SEPARATORS = "\t;|,"  # the earlier, the less likely to be part of a cell
_WHITE_SPACE = " "  # as a separator, this stands for any run of white space

_N_SAMPLE_LINES = 200  # the separator is guessed from this many
_COMMON_SEPARATOR_FRACTION = 0.8  # of the number of lines that the commonest separator is in
_MAX_HEADER_ROW = 20  # a header is looked for in this many rows
_N_EARLY_ROWS = 2 * _MAX_HEADER_ROW  # this many rows are split to find where the table starts

# This is parsed as a last line. A quotation mark that is never closed swallows it, and so shows.
_END_OF_TEXT = "\0"

_COMMENT_LINE = re.compile(
    r"""
    \s* \#
    (?! [\t;|,] | N/A )     # but not a first cell that is just "#", or Excel's "#N/A"
    (?! (?: NULL | DIV/0 | VALUE | REF | NUM ) ! | NAME \? )   # or another of its errors
    """,
    re.VERBOSE,
)
_QUOTED_TEXT = re.compile('"[^"]*"')
_UNICODE_MINUS = "\u2212"


def _compile_number_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    """Return a pattern for a number. An apostrophe or a space may also group its thousands."""
    return re.compile(
        rf"""
        [-+]?
        (?:
            (?:
                [1-9] \d{{0,2}} (?: [{thousands_mark}'\u2019\s] \d{{3}} )+   # 1,234,567
                | \d+                                                        # or 1234567,
            )
            (?: [{decimal_mark}] \d* )?                                      # and any fraction
            | [{decimal_mark}] \d+                                           # or only .5
        )
        (?: [eE] [-+]? \d+ )?                                                # any exponent
        """,
        re.VERBOSE,
    )


_NUMBER_WITH_DECIMAL_MARK = {
    ".": _compile_number_pattern(decimal_mark=".", thousands_mark=","),
    ",": _compile_number_pattern(decimal_mark=",", thousands_mark="."),
}
_THOUSANDS_MARK_FOR_DECIMAL_MARK = {
    ".": re.compile(r"[,'\u2019\s]"),
    ",": re.compile(r"[.'\u2019\s]"),
}


class Row(NamedTuple):
    """One row of a table: the line of the file that it starts on, counted from 1, and its cells."""

    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Sheet:
    """A table, without its empty rows and ``#`` comments.

    Cells have no white space round them. Empty cells at a row's end are dropped, and then added up
    to the header's width. None is added where white space separates, since there a short row does
    not say which cell it lacks.

    Attributes
    ----------
    separator : str
        The character between cells. A space stands for any run of white space.
    titles : list of Row
        The rows above the table.
    header : tuple of str, or None
        The names of the columns, if the table has any.
    rows : list of Row
        The rows of data.
    """

    separator: str
    titles: list[Row]
    header: tuple[str, ...] | None
    rows: list[Row]

    def check_widths(self) -> None:
        """Raise ValueError for a row that is not as wide as the header, or else the first row."""
        if not self.rows:
            return
        width = len(self.header or self.rows[0].cells)
        model = "the header" if self.header else "the first row"
        for line, cells in self.rows:
            if len(cells) != width:
                raise ValueError(f"line {line} has {len(cells)} cells, but {model} has {width}")


# Finding the table


def parse_sheet(
    text: str,
    is_header: Callable[[Sequence[str]], bool] | None = None,
    select_columns: Callable[[Sequence[str]], list[int]] | None = None,
) -> Sheet:
    """Split text into a table, finding its separator, its header and where it starts.

    With `is_header`, the header is the fullest early row whose cells pass that test. If none does,
    every row is data. Without it, the table starts at the first row that is mostly numbers, and the
    row above that is the header if it has no number and is wide enough.

    `select_columns` is given the header that `is_header` found, and returns the indices of the
    columns to keep. The others are dropped row by row, and each row's width is checked first.

    Raises ValueError if rows would be lost, as to a quotation mark that is not closed.
    """
    # Comments are emptied and not removed, so that the other lines keep their numbers.
    lines = ["" if _COMMENT_LINE.match(line) else line for line in text.split("\n")]
    separators = _rank_separators(lines)
    if is_header is None:
        return _parse_table_of_numbers(lines, separators[0])

    for separator in separators:
        header_index = _find_header(lines, separator, is_header)
        if header_index is not None and select_columns is not None:
            return _select(_iterate_rows(lines, separator), separator, header_index, select_columns)
        if header_index is not None:
            rows = _split_rows(lines, separator)
            return _make_sheet(separator, rows, data_start=header_index + 1, has_header=True)

    rows = _split_rows(lines, separators[0])
    return _make_sheet(separators[0], rows, data_start=0, has_header=False)


def find_table(
    rows: Iterator[Row],
    is_header: Callable[[Sequence[str]], bool],
    select_columns: Callable[[Sequence[str]], list[int]],
) -> Sheet | None:
    """Return the table in rows that are already split, as a workbook's are, or None if it has none.

    The header is found and the columns are selected as by `parse_sheet`.
    """
    early_rows = list(islice(rows, _MAX_HEADER_ROW))
    header_index = _find_fullest_header(early_rows, is_header, min_cells=1)
    if header_index is None:
        return None

    # A cell with no heading is a note beside the table, and shifts nothing.
    width = len(early_rows[header_index].cells)
    cut_rows = (Row(row.line, row.cells[:width]) for row in chain(early_rows, rows))
    return _select(cut_rows, "\t", header_index, select_columns)


def _select(
    rows: Iterator[Row],
    separator: str,
    header_index: int,
    select_columns: Callable[[Sequence[str]], list[int]],
) -> Sheet:
    """Return the table under the header at that index, with only the selected columns."""
    *titles, header_row = islice(rows, header_index + 1)
    header = header_row.cells
    for row in (*titles, header_row):
        _check_quotes_closed(row, separator, n_columns=len(header))
    columns = select_columns(header)

    data_rows = []
    for row in rows:
        _check_quotes_closed(row, separator, n_columns=len(header))
        cells = row.cells if separator == _WHITE_SPACE else _pad_row(row, len(header)).cells
        if len(cells) != len(header):
            raise ValueError(
                f"line {row.line} has {len(cells)} cells, but the header has {len(header)}"
            )
        data_rows.append(Row(row.line, tuple(cells[column] for column in columns)))
    return Sheet(separator, titles, tuple(header[column] for column in columns), data_rows)


def _find_header(
    lines: list[str], separator: str, is_header: Callable[[Sequence[str]], bool]
) -> int | None:
    """Return the index of the fullest early row that passes `is_header`, or None if none does."""
    rows = _split_rows(lines, separator, max_rows=_N_EARLY_ROWS)[:_MAX_HEADER_ROW]
    min_cells = 2 if separator == _WHITE_SPACE else 1
    return _find_fullest_header(rows, is_header, min_cells)


def _find_fullest_header(
    rows: list[Row], is_header: Callable[[Sequence[str]], bool], min_cells: int
) -> int | None:
    """Return the index of the fullest row that is wide enough and passes `is_header`, or None."""
    candidates = []
    for index, row in enumerate(rows):
        if len(row.cells) >= min_cells and is_header(row.cells):
            candidates.append(index)
    return max(candidates, key=lambda index: len(_list_filled_cells(rows[index])), default=None)


def _parse_table_of_numbers(lines: list[str], separator: str) -> Sheet:
    """Return the table that starts at the first row of numbers, with any header above that."""
    rows = _split_rows(lines, separator)
    data_start = _find_first_row_of_numbers(rows)

    has_header = False
    if data_start > 0:
        cells_above = rows[data_start - 1].cells
        is_wide_enough = len(cells_above) >= len(rows[data_start].cells)
        has_header = is_wide_enough and _count_numbers(cells_above) == 0
    return _make_sheet(separator, rows, data_start, has_header=has_header)


def _find_first_row_of_numbers(rows: list[Row]) -> int:
    """Return the index of the first early row whose filled cells are half numbers, or else 0."""
    early_rows = [_list_filled_cells(row) for row in rows[:_N_EARLY_ROWS]]

    # Above a table of several columns, a lone number is a title.
    rows_of_several_cells = [cells for cells in early_rows if len(cells) > 1]
    has_several_columns = len(rows_of_several_cells) >= len(early_rows) / 2
    min_numbers = 2 if has_several_columns else 1

    for index, cells in enumerate(early_rows):
        if _count_numbers(cells) >= max(min_numbers, len(cells) / 2):
            return index
    return 0


def _list_filled_cells(row: Row) -> list[str]:
    """Return a row's cells that are not empty."""
    return [cell for cell in row.cells if cell]


def _count_numbers(cells: Sequence[str]) -> int:
    """Return how many cells are numbers, with either decimal mark."""
    numeric_cells = [cell for cell in cells if _list_possible_marks(cell)]
    return len(numeric_cells)


def _make_sheet(separator: str, rows: list[Row], data_start: int, *, has_header: bool) -> Sheet:
    """Divide rows into titles, any header, and the data, which start at the index `data_start`."""
    if has_header:
        titles = rows[: data_start - 1]
        header = rows[data_start - 1].cells
    else:
        titles = rows[:data_start]
        header = None

    for row in rows:
        _check_quotes_closed(row, separator, n_columns=len(header or row.cells))

    data_rows = rows[data_start:]
    if header and separator != _WHITE_SPACE:
        data_rows = [_pad_row(row, len(header)) for row in data_rows]
    return Sheet(separator, titles, header, data_rows)


def _check_quotes_closed(row: Row, separator: str, n_columns: int) -> None:
    """Raise ValueError if a quoted cell has swallowed other rows, or the end of the text.

    A cell may span several lines. But one of those that has a full row's separators is a row.
    """
    if "\n" not in "".join(row.cells):
        return

    separators_in_full_row = max(1, n_columns - 1)
    for cell in row.cells:
        for later_line in cell.split("\n")[1:]:
            if _END_OF_TEXT in later_line or later_line.count(separator) >= separators_in_full_row:
                raise ValueError(
                    f"a quotation mark in line {row.line} is not closed, and hides some rows"
                )


def _pad_row(row: Row, width: int) -> Row:
    """Return a row with empty cells added up to that width."""
    n_lacking = width - len(row.cells)
    return Row(row.line, row.cells + ("",) * n_lacking)


# Finding the separator, and splitting at it


def _rank_separators(lines: list[str]) -> list[str]:
    """Return every separator, the likeliest first.

    Those that are in the most lines lead. White space comes last, unless it is in more than half of
    the lines and the best other separator is not.
    """
    filled_lines = [line for line in lines if line.strip()]
    # A separator between quotation marks does not count, so one letter stands in for such text.
    sample = [_QUOTED_TEXT.sub("q", line) for line in filled_lines[:_N_SAMPLE_LINES]]

    n_lines_with = {}
    for separator in _SEPARATORS:
        separated_lines = [line for line in sample if _is_separated_by(line, separator)]
        n_lines_with[separator] = len(separated_lines)

    min_common_lines = max(1, _COMMON_SEPARATOR_FRACTION * max(n_lines_with.values()))
    common = [separator for separator in _SEPARATORS if n_lines_with[separator] >= min_common_lines]
    rare = [separator for separator in _SEPARATORS if separator not in common]
    ranked = common + rare

    spaced_lines = [line for line in sample if len(line.split()) > 1]
    half_of_lines = len(sample) / 2
    if len(spaced_lines) > half_of_lines and n_lines_with[ranked[0]] <= half_of_lines:
        return [_WHITE_SPACE, *ranked]
    return [*ranked, _WHITE_SPACE]


def _is_separated_by(line: str, separator: str) -> bool:
    """Return whether a line has the character as a separator.

    In a line of several words, neither a decimal comma nor a trailing tab counts.
    """
    words = line.split()
    if len(words) > 1 and separator == ",":
        return any(_has_separating_comma(word) for word in words)
    if len(words) > 1 and separator == "\t":
        return separator in line.rstrip()
    return separator in line


def _has_separating_comma(word: str) -> bool:
    """Return whether a word has a comma that is not the decimal mark inside a number."""
    if word.endswith(","):
        return True
    return "," in word and parse_number(word, ",") is None


def _split_rows(lines: list[str], separator: str, max_rows: int | None = None) -> list[Row]:
    """Return the rows that are not empty, up to `max_rows`, without their trailing empty cells."""
    return list(islice(_iterate_rows(lines, separator), max_rows))


def _iterate_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield the rows that are not empty, without their trailing empty cells."""
    if separator == _WHITE_SPACE:
        lines = (" ".join(line.split()) for line in lines)
    ended_lines = (f"{line}\n" for line in chain(lines, [_END_OF_TEXT]))
    reader = csv.reader(ended_lines, delimiter=separator, skipinitialspace=True)

    line_number = 1  # where the next row starts; a quoted cell may span several lines
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells != [_END_OF_TEXT]:
                yield Row(line_number, tuple(cells))
            line_number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"from line {line_number} on, it is not a table ({error})") from error


# Numbers


def parse_number(cell: str, decimal_mark: str = ".") -> float | None:
    """Return the finite number that a cell holds, in which thousands may be grouped.

    Anything else, such as ``nan``, gives None. `decimal_mark` is a point or a comma.
    """
    cell = cell.replace(_UNICODE_MINUS, "-")
    if not _NUMBER_WITH_DECIMAL_MARK[decimal_mark].fullmatch(cell):
        return None

    ungrouped = _THOUSANDS_MARK_FOR_DECIMAL_MARK[decimal_mark].sub("", cell)
    number = float(ungrouped.replace(",", "."))
    return number if math.isfinite(number) else None


def _list_possible_marks(cell: str) -> list[str]:
    """Return the decimal marks with which a cell reads as a number: none, one or both."""
    return [mark for mark in (".", ",") if parse_number(cell, mark) is not None]


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the cells use, a point or a comma, or None if none settles it.

    A cell such as ``1,234`` settles nothing, since it can be read both ways. Raises ValueError if
    some cells need one mark, and some the other.
    """
    first_cell_needing: dict[str, str] = {}
    for cell in cells:
        marks = _list_possible_marks(cell)
        if len(marks) == 1:
            first_cell_needing.setdefault(marks[0], cell)

    if len(first_cell_needing) > 1:
        raise ValueError(
            f"it has both a decimal point, in {first_cell_needing['.']!r}, "
            f"and a comma, in {first_cell_needing[',']!r}"
        )
    return next(iter(first_cell_needing), None)
