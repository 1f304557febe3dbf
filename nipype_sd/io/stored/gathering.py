"""Read the subjects' current maps and rows into one array or table.

One of the cohort's files is read in place of the subjects' own if it has just those entries.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ...geometry.arrays import Array
from ..files import read_maps
from ..formats.tables import read_json, read_table
from ..problems import as_input_error
from .entries import Entry, FolderRecord, Selection
from .outputs import Role, name_scan_in_row, read_scans, scan_of_row

Row: TypeAlias = dict[str, Any]

_STACK_ENDING = ".func.gii"
_FILE_IS_GONE = "its file is gone"


class SubjectMaps:
    """The maps of a selection of entries, to be read one at a time.

    Attributes
    ----------
    selection : Selection
        The entries whose maps can be read, and why the others cannot.
    scans : list of str
        The scans that have a map, in the order of the group run's stack if that has them all.
    """

    def __init__(self, record: FolderRecord, selection: Selection) -> None:
        """Find each scan's file: its own, or else a stack that has its map."""
        self._scans_by_stack: dict[Path, dict[str, int]] = {}
        stack = _find_group_file(record, selection.current, Role.STACK)

        self._path_by_scan = {}
        for scan, entry in selection.current.items():
            for path in (record.path(entry), stack):
                if path and self._has_map(path, scan):
                    self._path_by_scan[scan] = path
                    break

        self.selection = _keep_only(selection, self._path_by_scan)
        self.scans = list(self.selection.current)
        if stack and set(self._list_stack(stack)) == set(self.scans):
            self.scans = list(self._list_stack(stack))

    def __iter__(self) -> Iterator[Array]:
        """Yield each scan's map, of shape (n_vertices,)."""
        maps_by_stack: dict[Path, dict[str, Array]] = {}
        for scan in self.scans:
            path = self._path_by_scan[scan]
            if not path.name.endswith(_STACK_ENDING):
                yield read_maps(path)[:, 0]
                continue
            if path not in maps_by_stack:
                maps = read_maps(path).T
                maps_by_stack[path] = dict(zip(self._list_stack(path), maps, strict=True))
            yield maps_by_stack[path][scan]

    def _has_map(self, path: Path, scan: str) -> bool:
        """Return whether a scan's own file is there, or a stack is and has the scan."""
        if not path.exists():
            return False
        return not path.name.endswith(_STACK_ENDING) or scan in self._list_stack(path)

    def _list_stack(self, stack: Path) -> dict[str, int]:
        """Return the position of each scan's map in a stack, in order, from the table beside it."""
        if stack not in self._scans_by_stack:
            table = stack.with_name(stack.name.removesuffix(_STACK_ENDING) + "_subjects.tsv")
            scans = read_scans(table) if table.exists() else []
            self._scans_by_stack[stack] = {scan: i for i, scan in enumerate(scans)}
        return self._scans_by_stack[stack]


def gather_rows(
    record: FolderRecord, selection: Selection, role: Role
) -> tuple[list[Row], Selection]:
    """Return the selected scans' rows of a table, and the selection of those that had any."""
    group_table = _find_group_file(record, selection.current, role)
    scans_by_path = defaultdict(set)
    for scan, entry in selection.current.items():
        scans_by_path[group_table or record.path(entry)].add(scan)

    rows = []
    for path, scans in scans_by_path.items():
        if path.exists():
            rows += _read_rows(path, scans)

    if len(scans_by_path) > 1:
        position_by_scan = {scan: position for position, scan in enumerate(selection.current)}
        rows.sort(key=lambda row: position_by_scan[scan_of_row(row)])
    return rows, _keep_only(selection, {scan_of_row(row): row for row in rows})


def _find_group_file(
    record: FolderRecord, entry_by_scan: Mapping[str, Entry], role: Role
) -> Path | None:
    """Return the cohort's file of a role that was gathered from just these entries, if any."""
    if not entry_by_scan:
        return None
    any_entry = next(iter(entry_by_scan.values()))
    gathering = record.find_gathering(any_entry.key._replace(role=role), entry_by_scan)
    return record.path(gathering) if gathering else None


def _read_rows(path: Path, scans: set[str]) -> list[Row]:
    """Read these scans' rows of a table, or the one row that a registration's sidecar holds."""
    with as_input_error(path):
        if path.suffix == ".tsv":
            return [row for row in read_table(path) if scan_of_row(row) in scans]

        (scan,) = scans
        sidecar = read_json(path)
        row = {**name_scan_in_row(scan), **sidecar["Quality"]}
        if "Verdict" in sidecar:  # The first release gave none.
            row["verdict"] = sidecar["Verdict"]
        return [row]


def _keep_only(selection: Selection, found: Mapping[str, object]) -> Selection:
    """Return a selection in which the scans that were not `found` are withheld."""
    current = {}
    withheld = dict(selection.withheld)
    for scan, entry in selection.current.items():
        if scan in found:
            current[scan] = entry
        else:
            withheld[scan] = _FILE_IS_GONE
    return Selection(current, withheld)
