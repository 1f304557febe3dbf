"""A table of covariates, and whose each row is. Rows join scans by ID, never by position."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...io.files import as_input_error
from ...io.formats.spreadsheet import Row, find_decimal_mark, parse_number, parse_sheet
from ...io.formats.text import decode, id_column, undecoded
from ...io.limits import read_file
from ...io.names import bids_label
from ...io.problems import collect_problems, raise_problems
from ...messages import abbreviate_list, warn

SESSION = "session_id"

_SESSION = re.compile(r"ses(sion)?[ _-]?(id|label)?", re.IGNORECASE)
_MISSING = {"", "n/a", "na", "n.a.", "nan", "#n/a", "<na>", "null", ".", "-", "?"}
_MOST_CODES = 10
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class ScanId(NamedTuple):
    """As an output folder names it: ``sub-01``, and ``ses-a`` or None."""

    person: str
    session: str | None

    def __str__(self) -> str:
        return "_".join(filter(None, self))


def normalise_name(text: str) -> str:
    """What is left of a name when letter case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


@dataclass(frozen=True)
class Table:
    path: Path
    header: tuple[str, ...]
    rows: list[Row]

    @classmethod
    def read(cls, path: Path) -> "Table":
        with as_input_error(
            path, "Save it as CSV or TSV, with a participant_id column and full rows."
        ):
            if undecoded(text := decode(read_file(path))):
                text = text.translate(_WINDOWS)
                warn(f"{path}: is not Unicode, so its accents were read as Windows-1252.")
            text = unicodedata.normalize("NFC", text)
            sheet = parse_sheet(text, lambda cells: id_column(cells) is not None)
            if sheet.header is None:
                raise ValueError("none of its columns is headed participant_id")
            sheet.check_widths()
            if not any(row.cells[id_column(sheet.header) or 0] for row in sheet.rows):
                raise ValueError("it has no IDs under its header")
        return cls(path, sheet.header, [row for row in sheet.rows if row.cells != sheet.header])

    @cached_property
    def sessions(self) -> int | None:
        """The column of the session, if there is one."""
        found = [i for i, name in enumerate(self.header) if _SESSION.fullmatch(name)]
        return min(found, key=lambda i: normalise_name(self.header[i]) != SESSION, default=None)

    def column(self, name: str) -> int | None:
        """Where a name stands. None for the session, which the scans' own names give."""
        found = [i for i, own in enumerate(self.header) if own == name]
        found = found or [
            i for i, own in enumerate(self.header) if normalise_name(own) == normalise_name(name)
        ]
        if len(found) > 1:
            raise InputError(f"{self.path}: has {len(found)} columns called {name}. Rename some.")
        if not found and not _SESSION.fullmatch(name):
            raise InputError(
                f"{self.path}: has no column {name}. It has "
                f"{abbreviate_list(filter(None, self.header), 30)}. "
                "In a formula, a name with spaces or signs goes in `backticks`."
            )
        return found[0] if found else None

    def cell(self, scan: ScanId, row: Row, column: int | None) -> str:
        """A scan's value. One row may serve several sessions, so each scan names its own."""
        if column is None or (column == self.sessions and scan.session):
            return scan.session or ""
        return row.cells[column]


@dataclass(frozen=True)
class Covariates:
    """The scans that have all that the model needs, each with its row of the table."""

    table: Table
    scans: list[ScanId]
    rows: list[Row]
    dropped: dict[str, list[str]]
    """By reason, who is not among them."""

    @classmethod
    def join(cls, table: Table, scans: Sequence[ScanId], needed: Iterable[str]) -> "Covariates":
        columns = {name: table.column(name) for name in needed}
        dropped: dict[str, list[str]] = defaultdict(list)
        own = _rows_by_scan(table, scans, [c for c in columns.values() if c is not None], dropped)
        if not own:
            at = id_column(table.header) or 0
            raise InputError(
                f"{table.path}: none of its IDs "
                f"({abbreviate_list((r.cells[at] for r in table.rows), 3)}) "
                f"is of a subject with maps ({abbreviate_list(scans, 3)}). Give the "
                "table of this study."
            )
        kept = []
        for scan in scans:
            if scan not in own:
                dropped["no row in the table"].append(str(scan))
            elif lacking := [
                name for name, at in columns.items() if _is_missing(table.cell(scan, own[scan], at))
            ]:
                dropped[f"no value of {', '.join(lacking)}"].append(str(scan))
            else:
                kept.append(scan)
        for reason, names in dropped.items():
            warn(
                f"{table.path}: {len(names)} left out for having {reason}: "
                f"{abbreviate_list(names, 20)}."
            )
        if not kept:
            raise InputError(
                f"{table.path}: nobody has a value in each of {abbreviate_list(columns, 9)}. "
                "Fill them in, or use other columns."
            )
        return cls(table, kept, [own[scan] for scan in kept], dict(dropped))

    def _cells(self, name: str) -> list[str]:
        at = self.table.column(name)
        return [self.table.cell(*own, at) for own in zip(self.scans, self.rows, strict=True)]

    def _fault(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.table.path}: column {name} {cause}")

    def levels(self, name: str) -> tuple[list[str], Array]:
        """A column's distinct values in sorted order, and the place of each scan's among them."""
        cells = self._cells(name)
        spellings: dict[str, list[str]] = defaultdict(list)
        for cell in dict.fromkeys(cells):
            spellings[_whole(normalise_name(cell))].append(cell)
        for same in spellings.values():
            if len(same) > 1:
                warn(
                    f"{self.table.path}: in {name}, {abbreviate_list(map(repr, same))} "
                    "count as one level."
                )
        numbers = {key: parse_number(key.replace(",", ".")) for key in spellings}
        keys = sorted(spellings)
        if None not in numbers.values():
            keys.sort(key=lambda key: numbers[key] or 0)
        place = {cell: i for i, key in enumerate(keys) for cell in spellings[key]}
        return [min(spellings[key]) for key in keys], np.array([place[cell] for cell in cells])

    def numbers(self, name: str) -> Array | None:
        """A column's numbers, or None if it is a factor. Raises InputError if that is unclear."""
        cells = self._cells(name)
        text = [all(parse_number(cell, mark) is None for mark in ".,") for cell in cells]
        remedy = f"Write plain numbers, and n/a for none; or if it is a factor, use C({name})."
        if _SESSION.fullmatch(name):
            return None
        if all(text):
            distinct = {*map(normalise_name, cells)}
            measured = all(re.match(r"\W?\d", cell) for cell in distinct)
            if len(distinct) > (4 if measured else max(4, len({s.person for s in self.scans}) / 2)):
                example = f"{len(distinct)} different texts, such as {cells[0]!r}"
                raise self._fault(name, f"has {example}. {remedy}")
            return None
        if any(text):
            odd = [i for i, is_text in enumerate(text) if is_text == (2 * sum(text) <= len(text))]
            where = abbreviate_list(
                dict.fromkeys(f"{cells[i]!r} in line {self.rows[i].line}" for i in odd)
            )
            raise self._fault(name, f"mixes numbers and text: {where}. {remedy}")
        mark = self._decimal_mark(name, cells)
        values = np.array([parse_number(cell, mark) for cell in cells], float)
        self._doubt(name, values)
        return values

    def _decimal_mark(self, name: str, cells: list[str]) -> str:
        try:
            mark = find_decimal_mark(cells)
        except ValueError as error:
            raise self._fault(name, f"is unclear: {error}. Use one of them throughout.") from error
        unclear = next((cell for cell in cells if re.search("[.,]", cell)), None)
        if mark or unclear is None:
            return mark or "."
        with suppress(ValueError):
            mark = find_decimal_mark(cell for row in self.table.rows for cell in row.cells)
        if mark is None and any("," in cell for cell in cells):
            raise self._fault(
                name,
                f"has {unclear!r}, whose comma may mark decimals or thousands. "
                "Write decimal points, and do not group thousands.",
            )
        if mark and mark not in unclear:
            number = parse_number(unclear, mark)
            warn(f"{self.table.path}: in {name}, {unclear!r} was read as {number:g}.")
        return mark or "."

    def _doubt(self, name: str, values: Array) -> None:
        distinct = np.unique(values)
        coded = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
        if coded and 3 <= len(distinct) <= min(_MOST_CODES, len(values) / 2):
            warn(
                f"{self.table.path}: {name} was taken as a quantity. If its {len(distinct)} values "
                f"are codes of groups, write C({name})."
            )
        low, high = np.quantile(values, [0.2, 0.8])
        if high > low and len(distinct) > 2:
            far = np.flatnonzero(np.abs(values - np.median(values)) > 10 * (high - low))
            if where := abbreviate_list(
                dict.fromkeys(f"{values[i]:g} in line {self.rows[i].line}" for i in far)
            ):
                warn(
                    f"{self.table.path}: {name} has values far from the rest: {where}. "
                    "If they stand for missing ones, write n/a."
                )


def _is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def _whole(text: str) -> str:
    """Without the decimals that a spreadsheet gave to a whole number."""
    return re.sub(r"^(\d+)[.,]00?$", r"\1", text)


def _spellings(name: str, prefix: str) -> list[str]:
    """Keys to look an ID up by, from the strictest to one without letter case or leading zeros."""
    label = bids_label(_whole(re.sub(f"(?i)^{prefix}-", "", name)))
    bare = re.sub(f"^{prefix}(?=.)", "", label.lower())
    return [f"={label}", f"~{label.lower()}", re.sub(r"(?<!\d)0+(?=\d)", "", bare)]


class _Index:
    """Finds the BIDS labels of one kind, however a table spells them."""

    def __init__(self, labels: Iterable[str], prefix: str) -> None:
        self._prefix, self._labels = prefix, defaultdict[str, list[str]](list)
        for label in dict.fromkeys(labels):
            for key in _spellings(label, prefix):
                self._labels[key].append(label)

    def find(self, name: str) -> str | None:
        keys = (key for key in _spellings(name, self._prefix) if key in self._labels)
        found = self._labels[key] if (key := next(keys, "")) else [None]
        if len(found) > 1:
            raise ValueError(f"{name!r} could be any of {abbreviate_list(found)}")
        return found[0]


class _Scans:
    def __init__(self, scans: Sequence[ScanId]) -> None:
        self._of: dict[str, list[ScanId]] = defaultdict(list)
        for scan in scans:
            self._of[scan.person].append(scan)
        self._people = _Index(self._of, "sub")

    def find(self, name: str, session: str) -> list[ScanId]:
        """A row with no session is for all of its person's scans."""
        if person := self._people.find(name):
            own = self._of[person]
            if _is_missing(session) or own == [ScanId(person, None)]:
                return own
            return self._visit(person, session)
        for cut in re.finditer(r"[\W_]", name):  # the name of one visit, such as X1_MR2
            if (person := self._people.find(name[: cut.start()])) and (
                found := self._visit(person, name[cut.end() :]) or self._visit(person, name)
            ):
                return found
        return []

    def _visit(self, person: str, session: str) -> list[ScanId]:
        found = _Index(filter(None, (s.session for s in self._of[person])), "ses").find(session)
        return [ScanId(person, found)] if found else []


def _rows_by_scan(
    table: Table, scans: Sequence[ScanId], used: list[int], dropped: dict[str, list[str]]
) -> dict[ScanId, Row]:
    index, own, problems = _Scans(scans), dict[ScanId, Row](), list[str]()
    ids, sessions = id_column(table.header) or 0, table.sessions
    for row in table.rows:
        name, session = row.cells[ids], "" if sessions is None else row.cells[sessions]
        found: list[ScanId] = []
        with collect_problems(problems), as_input_error(table.path, "Write the ID in full."):
            found = [] if _is_missing(name) else index.find(name, session)
        if not found:
            dropped["no map"].append(f"{name or 'no ID'} {session}".strip() + f" (line {row.line})")
        for scan in found:
            first = own.setdefault(scan, row)
            if differing := [
                at
                for at in used
                if normalise_name(first.cells[at]) != normalise_name(row.cells[at])
            ]:
                problems.append(
                    f"{table.path}: lines {first.line} and {row.line} are both of {scan.person}, "
                    "but differ in "
                    f"{abbreviate_list(table.header[at] for at in differing)}. Remove one, or "
                    f"tell sessions apart in a {SESSION} column."
                )
    raise_problems(problems)
    return own
