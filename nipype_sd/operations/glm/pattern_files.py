"""Find the files that the pattern of ``--maps`` gives for each row of a table.

A table may not spell an ID as the files do: a spreadsheet drops leading zeros, and ``sub-`` comes
and goes. One spelling is chosen for each field and used for all rows, so that no row can take a
file that is another's.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ...defaults import HEMIS
from ...errors import InputError
from ...io.endings import is_cifti
from ...io.files import read_marked_hemi
from ...io.names import hemi_in_name
from ...messages import warn
from .map_pattern import HEMI_SPELLINGS, MapPattern
from .spelling import is_missing, strip_zero_decimals
from .table import CovariateTable

FileByHemi: TypeAlias = dict[str, Path]
"""The files that one scan has, by their hemisphere."""

_Cells: TypeAlias = Mapping[str, str]

_BIDS_PREFIX = re.compile(r"^(sub|ses)-")
_MAX_DIGITS = 8  # Numbers are padded with zeros to at most this width.
# Other spellings are tried on this many of the rows that have no file, and no more than so many.
_N_TRIAL_ROWS = 8
_MAX_SPELLINGS = 1000


class _CellSpelling(NamedTuple):
    """A way to write an ID: with this prefix, and if it is a number, with this many digits."""

    prefix: str
    n_digits: int | None

    def spell(self, cell: str) -> str:
        """Return a cell's text, written in this way."""
        label = strip_zero_decimals(_BIDS_PREFIX.sub("", cell))
        if self.n_digits is not None and label.isdecimal():
            label = label.lstrip("0").zfill(self.n_digits)
        return self.prefix + label


@dataclass(frozen=True)
class _Search:
    """One way to fill in a pattern. A field whose spelling is None has its cell as it stands."""

    pattern: MapPattern
    word_by_hemi: Mapping[str, str]
    spellings: Mapping[str, _CellSpelling | None]

    def list_paths(self, cells: _Cells) -> FileByHemi:
        """Return where a row's file of each hemisphere would be."""
        spelt_cells = {}
        for field, cell in cells.items():
            spelling = self.spellings.get(field)
            spelt_cells[field] = cell if spelling is None else spelling.spell(cell)
        words = self.word_by_hemi
        return {hemi: self.pattern.fill(spelt_cells, word) for hemi, word in words.items()}

    def find_files(self, cells: _Cells) -> FileByHemi:
        """Return the files that a row has. A broken link counts, so that reading reports it."""
        paths = self.list_paths(cells)
        return {hemi: path for hemi, path in paths.items() if os.path.lexists(path)}

    def count_files(self, rows: Sequence[_Cells]) -> int:
        """Return how many different files some rows have."""
        paths: set[Path] = set()
        for cells in rows:
            paths.update(self.find_files(cells).values())
        return len(paths)


def find_files_of_rows(
    table: CovariateTable, pattern: MapPattern, hemis: Sequence[str]
) -> dict[int, FileByHemi]:
    """Return the files of each row that has any, by the row's line.

    ``hemis`` are the hemispheres that the user asked for, if any. InputError is raised if no row
    has a file, or if none has one of such a hemisphere.
    """
    cells_by_line = _read_fields(table, pattern)
    rows = list(cells_by_line.values())
    wanted_hemis = list(dict.fromkeys(hemis or HEMIS))
    search = _choose_search(pattern, wanted_hemis, rows)

    files_by_line = {}
    for line, cells in cells_by_line.items():
        files = search.find_files(cells)
        if files:
            files_by_line[line] = files
    if not files_by_line:
        raise _no_files_error(table, pattern, search.list_paths(rows[0])[wanted_hemis[0]])

    first_cells = cells_by_line[next(iter(files_by_line))]
    _warn_of_respelling(table, search, [cells_by_line[line] for line in files_by_line])
    if not pattern.has_hemi:
        return _keep_own_hemi(pattern, files_by_line, hemis)

    for hemi, path in search.list_paths(first_cells).items():
        if not any(hemi in files for files in files_by_line.values()):
            problem = f"{path}: is missing, as is every other map of hemisphere {hemi}."
            if hemis:
                raise InputError(f"{problem} Correct --maps or --hemi.")
            warn(f"{problem} So it is not tested. If that is meant, choose the other with --hemi.")
    return files_by_line


def _read_fields(table: CovariateTable, pattern: MapPattern) -> dict[int, _Cells]:
    """Return the cells that fill the pattern, by line, of each row that has them all."""
    if not pattern.columns:
        raise InputError(
            f"--maps {pattern.text}: names no column of the table, so every row would have the "
            "same file. Put a column's name in braces, as in 'maps/{participant_id}_{hemi}.mgh'."
        )
    column_by_field = {field: table.find_field(field) for field in pattern.columns}

    cells_by_line: dict[int, _Cells] = {}
    for row in table.rows:
        cells = {field: row.cells[column] for field, column in column_by_field.items()}
        if not any(is_missing(cell) for cell in cells.values()):
            cells_by_line[row.line] = cells
    if not cells_by_line:
        raise InputError(
            f"{table.path}: no row has a value in each of {', '.join(pattern.columns)}, which "
            "--maps needs. Fill them in, or use other columns."
        )
    return cells_by_line


def _choose_search(pattern: MapPattern, hemis: Sequence[str], rows: Sequence[_Cells]) -> _Search:
    """Return the way to fill in the pattern that finds most files. Of equals, the plainest wins."""
    plain_searches = []
    for words in HEMI_SPELLINGS if pattern.has_hemi else HEMI_SPELLINGS[:1]:
        plain_searches.append(_Search(pattern, {hemi: words[hemi] for hemi in hemis}, {}))
    best = max(plain_searches, key=lambda search: search.count_files(rows))

    rows_without_file = [cells for cells in rows if not best.find_files(cells)]
    if not rows_without_file:
        return best
    step = max(len(rows_without_file) // _N_TRIAL_ROWS, 1)
    trial_rows = rows_without_file[::step]

    spellings_of_fields = []
    for field in pattern.columns:
        spellings_of_fields.append(_list_spellings([cells[field] for cells in trial_rows]))

    candidates = [best]
    for spellings in islice(product(*spellings_of_fields), _MAX_SPELLINGS):
        spelling_by_field = dict(zip(pattern.columns, spellings, strict=True))
        for plain_search in plain_searches:
            search = _Search(pattern, plain_search.word_by_hemi, spelling_by_field)
            if search.count_files(trial_rows):
                candidates.append(search)
    return max(candidates, key=lambda search: search.count_files(rows))


def _list_spellings(cells: Sequence[str]) -> list[_CellSpelling | None]:
    """Return the ways to write some cells that give different texts, with None for no change."""
    spelling_by_texts: dict[tuple[str, ...], _CellSpelling | None] = {tuple(cells): None}
    for prefix in ("", "sub-", "ses-"):
        for n_digits in (None, *range(1, _MAX_DIGITS + 1)):
            spelling = _CellSpelling(prefix, n_digits)
            texts = tuple(spelling.spell(cell) for cell in cells)
            spelling_by_texts.setdefault(texts, spelling)
    return list(spelling_by_texts.values())


def _warn_of_respelling(table: CovariateTable, search: _Search, rows: Sequence[_Cells]) -> None:
    """Warn of each field whose cells had to be written in another way, with an example."""
    for field, spelling in search.spellings.items():
        if spelling is None:
            continue
        for cells in rows:
            text = spelling.spell(cells[field])
            if text != cells[field]:
                warn(
                    f"{table.path}: to match the maps' names, {field} was written as {text} for "
                    f"{cells[field]}, and so on. To be sure, write it so in the table."
                )
                break


def _no_files_error(table: CovariateTable, pattern: MapPattern, tried_path: Path) -> InputError:
    """Return the error for a pattern that leads to no file at all."""
    remedy = "Correct --maps, whose path starts from the working directory."
    if any(sign in pattern.text for sign in "*?"):
        remedy = "--maps takes no wildcards: write the name in full, with columns in braces."
    return InputError(
        f"{tried_path}: is missing, as is the map of every other row of {table.path}. {remedy}"
    )


def _keep_own_hemi(
    pattern: MapPattern, files_by_line: Mapping[int, FileByHemi], hemis: Sequence[str]
) -> dict[int, FileByHemi]:
    """Give each file of a pattern that has no ``{hemi}`` to the one hemisphere that it is of."""
    path_by_line = {line: next(iter(files.values())) for line, files in files_by_line.items()}
    first_path = next(iter(path_by_line.values()))
    if is_cifti(first_path):  # It has both.
        return dict(files_by_line)

    hemi = None
    if len(set(hemis)) == 1:
        hemi = hemis[0]
    elif not hemis:
        hemi = read_marked_hemi(first_path) or hemi_in_name(first_path)
    if hemi is None:
        raise InputError(
            f"--maps {pattern.text}: does not say which hemisphere a file is of. Put {{hemi}} "
            "where the names have lh or rh, or give one side with --hemi."
        )
    return {line: {hemi: path} for line, path in path_by_line.items()}
