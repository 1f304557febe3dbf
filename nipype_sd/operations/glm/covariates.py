"""Read each scan's covariates from the text of a table, as quantities or as factors.

A column of numbers is a *quantity*. A column of text is a *factor*, and its distinct values are
its *levels*. A column that could be either is refused, or is read with a warning.
"""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...io.formats.spreadsheet import Row, find_decimal_mark, parse_number
from ...messages import abbreviate_list, warn
from .missing_codes import find_codes_among_levels, find_codes_among_numbers
from .scan_ids import ScanId
from .spelling import normalise_name, strip_zero_decimals
from .table import CovariateTable

# A column of text with no more levels than this is always accepted as a factor.
_FEW_LEVELS = 4
# This matches the start of a measurement that was written as text, such as "31 y" or "<5".
_STARTS_WITH_NUMBER = re.compile(r"\W?\d")

# An outlier is further from the median than this many times the spread between these quantiles.
_OUTLIER_DISTANCE = 10
_SPREAD_QUANTILES = (0.2, 0.8)


class FactorColumn(NamedTuple):
    """A factor's levels in sorted order, and the index of each scan's level among them."""

    levels: list[str]
    level_indices: Array


@dataclass(frozen=True)
class Covariates:
    """The scans that have every value that the model needs, each with its row of the table.

    Attributes
    ----------
    table : CovariateTable
        The table, with its columns of IDs and of sessions chosen.
    scans : list of ScanId
        The scans that are in the model.
    rows : list of Row
        The row of each of those scans.
    dropped : dict
        The names of the scans and rows that were left out, by the reason.
    """

    table: CovariateTable
    scans: list[ScanId]
    rows: list[Row]
    dropped: dict[str, list[str]]

    @property
    def id_heading(self) -> str | None:
        """The heading of the column by which rows were joined to subjects."""
        return self.table.heading(self.table.id_column)

    @property
    def session_heading(self) -> str | None:
        """The heading of the column by which rows were joined to sessions, if there is one."""
        return self.table.heading(self.table.session_column)

    def as_factor(self, name: str) -> FactorColumn:
        """Read a column as a factor. Spellings such as ``F`` and ``f`` count as one level."""
        cells = self._cells(name)
        self._warn_of_codes_among_levels(name, cells)

        spellings_by_key: dict[str, list[str]] = defaultdict(list)
        for cell in dict.fromkeys(cells):
            key = strip_zero_decimals(normalise_name(cell))
            spellings_by_key[key].append(cell)
        for spellings in spellings_by_key.values():
            if len(spellings) > 1:
                quoted = abbreviate_list(repr(spelling) for spelling in spellings)
                warn(f"{self.table.path}: in {name}, {quoted} count as one level.")

        levels = []
        index_by_spelling = {}
        for index, key in enumerate(_sort_levels(spellings_by_key.keys())):
            levels.append(min(spellings_by_key[key]))
            for spelling in spellings_by_key[key]:
                index_by_spelling[spelling] = index
        return FactorColumn(levels, np.array([index_by_spelling[cell] for cell in cells]))

    def as_numbers(self, name: str) -> Array | None:
        """Return each scan's number in a column, or None if the column is a factor.

        Raises InputError if it is unclear which of the two the column is.
        """
        cells = self._cells(name)
        if self.table.holds_sessions(self.table.find_column(name)):
            return None

        is_text = np.array([not _is_number(cell) for cell in cells])
        if is_text.all():
            self._check_is_factor(name, cells)
            return None
        if is_text.any():
            raise self._mixed_column_error(name, cells, is_text)

        decimal_mark = self._find_decimal_mark(name, cells)
        values = np.array([parse_number(cell, decimal_mark) for cell in cells], float)
        codes = find_codes_among_numbers(values)
        self._warn_of_codes(name, [f"{code:.12g}" for code in codes], np.isin(values, codes))
        self._warn_of_outliers(name, values, codes)
        return values

    def _cells(self, name: str) -> list[str]:
        """Return each scan's text in a column."""
        column = self.table.find_column(name)
        scans_and_rows = zip(self.scans, self.rows, strict=True)
        return [self.table.cell(scan, row, column) for scan, row in scans_and_rows]

    def _column_error(self, name: str, complaint: str) -> InputError:
        """Return an error that names the table and the column, and goes on with the complaint."""
        return InputError(f"{self.table.path}: column {name} {complaint}")

    def _check_is_factor(self, name: str, cells: list[str]) -> None:
        """Refuse a column of text that has so many levels that it is hardly meant as a factor."""
        levels = {normalise_name(cell) for cell in cells}
        if len(levels) <= _FEW_LEVELS:
            return

        looks_like_measurements = all(_STARTS_WITH_NUMBER.match(level) for level in levels)
        n_people = len({scan.person for scan in self.scans})
        if looks_like_measurements or len(levels) > n_people / 2:
            raise self._column_error(
                name,
                f"has {len(levels)} different texts, such as {cells[0]!r}. {_type_remedy(name)}",
            )

    def _mixed_column_error(self, name: str, cells: list[str], is_text: Array) -> InputError:
        """Return the error for a column of both numbers and text, which quotes the rarer kind."""
        is_mostly_numbers = np.count_nonzero(is_text) <= len(cells) / 2
        is_odd = is_text if is_mostly_numbers else ~is_text
        odd_cells = [f"{cells[i]!r} in line {self.rows[i].line}" for i in np.flatnonzero(is_odd)]
        examples = abbreviate_list(dict.fromkeys(odd_cells))
        return self._column_error(name, f"mixes numbers and text: {examples}. {_type_remedy(name)}")

    def _find_decimal_mark(self, name: str, cells: list[str]) -> str:
        """Return the point or the comma, whichever marks the decimals in a column of numbers."""
        try:
            column_mark = find_decimal_mark(cells)
        except ValueError as error:
            complaint = f"is unclear: {error}. Use one of them throughout."
            raise self._column_error(name, complaint) from error
        if column_mark is not None:
            return column_mark

        # A number such as 1,234 can be read both ways. The rest of the table may settle it.
        ambiguous_cells = [cell for cell in cells if "." in cell or "," in cell]
        if not ambiguous_cells:
            return "."
        example = ambiguous_cells[0]
        if self.table.from_workbook and not any("," in cell for cell in cells):
            return "."
        table_mark = self.table.decimal_mark

        if table_mark is None:
            if any("," in cell for cell in cells):
                raise self._column_error(
                    name,
                    f"has {example!r}, whose comma may mark decimals or thousands. "
                    "Write decimal points, and do not group thousands.",
                )
            return "."

        if table_mark not in example:
            number = parse_number(example, table_mark)
            warn(f"{self.table.path}: in {name}, {example!r} was read as {number:g}.")
        return table_mark

    def _warn_of_codes_among_levels(self, name: str, cells: list[str]) -> None:
        """Warn of a factor's levels that look like codes of a missing value."""
        numbers = [parse_number(cell) for cell in cells]
        if None in numbers:
            codes = find_codes_among_levels(list(dict.fromkeys(cells)))
            self._warn_of_codes(name, codes, np.isin(cells, codes))
        else:
            values = np.array(numbers, float)
            numeric_codes = find_codes_among_numbers(values)
            codes = [f"{code:.12g}" for code in numeric_codes]
            self._warn_of_codes(name, codes, np.isin(values, numeric_codes))

    def _warn_of_codes(self, name: str, codes: list[str], has_code: Array) -> None:
        """Warn that codes, if there are any, were fitted in the scans that `has_code` marks."""
        if not codes:
            return
        cells = self._cells(name)
        places = [f"{cells[i]} in line {self.rows[i].line}" for i in np.flatnonzero(has_code)]
        warn(
            f"{self.table.path}: {name} has values far from the rest: "
            f"{abbreviate_list(dict.fromkeys(places), 3)}. They look like codes for a missing "
            "value, but were fitted as they stand. To leave those scans out, give --missing "
            f"{shlex.join(codes)}, or write n/a."
        )

    def _warn_of_outliers(self, name: str, values: Array, codes: list[float]) -> None:
        """Warn of values, besides the `codes`, so far from the rest that they may be codes too."""
        is_code = np.isin(values, codes)
        if is_code.all():
            return
        low, high = np.quantile(values[~is_code], _SPREAD_QUANTILES)
        if high <= low or len(np.unique(values)) <= 2:
            return

        distances = np.abs(values - np.median(values[~is_code]))
        outliers = np.flatnonzero(~is_code & (distances > _OUTLIER_DISTANCE * (high - low)))
        descriptions = [f"{values[i]:g} in line {self.rows[i].line}" for i in outliers]
        if descriptions:
            examples = abbreviate_list(dict.fromkeys(descriptions))
            warn(
                f"{self.table.path}: {name} has values far from the rest: {examples}. "
                "If they stand for missing ones, give them to --missing, or write n/a."
            )


def _is_number(cell: str) -> bool:
    """Return True if a cell is a number, with either a decimal point or a decimal comma."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def _sort_levels(levels: Iterable[str]) -> list[str]:
    """Sort levels by their value if all are numbers, and otherwise alphabetically."""
    alphabetical = sorted(levels)
    value_by_level = {}
    for level in alphabetical:
        value = parse_number(level.replace(",", "."))
        if value is None:
            return alphabetical
        value_by_level[level] = value
    return sorted(alphabetical, key=lambda level: value_by_level[level])


def _type_remedy(name: str) -> str:
    """Return the advice for a column that is neither plainly a quantity nor plainly a factor."""
    return (
        "Write plain numbers, and give any code for a missing value to --missing; or if it is a "
        f"factor, use C({name})."
    )
