"""Test whether one group run is better than another, as ``sdtool compare`` does.

The two runs, A and B, are of the same subjects. They are compared by the Dice overlap of their
cross-validated labels, and by the error between different subjects' borders of the same area.
Runs on volumes have only the first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..defaults import DOMAINS, VOLUME
from ..errors import InputError
from ..evaluation.comparison import Key, Row, compare_dice, compare_pair_errors
from ..geometry.arrays import Array
from ..io.atomic import check_writable, write_bytes
from ..io.files import read_labels, write_maps
from ..io.formats.tables import read_json, read_table, write_table
from ..io.names import bids_label
from ..io.problems import as_input_error, check_count
from ..io.stored.atlas import atlas_mesh
from ..io.stored.caveats import report_selection
from ..io.stored.derivatives import OutputPaths, VolumeOutputPaths, domain_prefix
from ..io.stored.entries import FolderRecord
from ..io.stored.lookup import find_scored_parcellation
from ..io.stored.outputs import Role
from ..labels.parcellation import Parcellation
from ..reports.comparison import paint_gains, render_comparison
from ..reports.render import lateral_and_medial

PAGE_NAME = "comparison.html"
"""The name of the page that paints each region's gain."""

_FALSE_DISCOVERY_RATE = 0.05
_RUN_AGAIN = "Run the group level again."
# This is the structure of a row that is about a whole hemisphere.
_ALL_STRUCTURES = "all structures"

_MEAN_COLUMNS = ["structure", "subjects", "a", "b", "b_minus_a"]
_P_COLUMNS = ["p_b_better", "p_a_better"]
_Q_COLUMNS = ["q_b_better", "q_a_better"]
_OVERALL_DICE_COLUMNS = [*_MEAN_COLUMNS, "t", *_P_COLUMNS]
_STRUCTURE_DICE_COLUMNS = [*_MEAN_COLUMNS, "t", *_P_COLUMNS, *_Q_COLUMNS]
_BORDER_COLUMNS = [*_MEAN_COLUMNS, *_P_COLUMNS, *_Q_COLUMNS]


@dataclass(frozen=True)
class _GroupRun:
    """One hemisphere of an output folder, or its volumes, as its last group run left it.

    Attributes
    ----------
    outputs : OutputPaths or VolumeOutputPaths
        The paths of the run's files.
    parcellation : str or None
        The run's ``--labels``.
    tables : sequence of str
        The kinds of table that the run wrote, such as ``"scores"`` and ``"borders"``.
    record : FolderRecord
        The folder's record, which says whose rows of those tables are out of date.
    """

    outputs: OutputPaths | VolumeOutputPaths
    parcellation: str | None
    tables: Sequence[str]
    record: FolderRecord

    def read_dice(self, level: str) -> dict[Key, float]:
        """Read the Dice of each scan. ``level`` is ``"subjects"`` or ``"structures"``."""
        path = self.outputs.scores_table(str(self.parcellation), level)
        role = Role.CV_SUBJECTS if level == "subjects" else Role.CV_STRUCTURES
        return self._read_current_rows(path, role, itemgetter("dice"))

    def read_pair_errors(self) -> dict[Key, tuple[int, float]]:
        """Read how many other subjects each border was paired with, and its mean error in mm."""
        assert isinstance(self.outputs, OutputPaths)  # Only surfaces have this table.
        path = self.outputs.borders_table()
        return self._read_current_rows(path, Role.BORDERS, itemgetter("pairs", "pair_error"))

    def _read_current_rows(
        self, path: Path, role: Role, get_value: Callable[[Row], Any]
    ) -> dict[Key, Any]:
        """Read one value from each of a table's rows, but for those that are out of date."""
        values = _read_by_structure_and_scan(path, get_value)

        domain = self.outputs.domain
        entries = [
            each for each in self.record.find(domain, role) if self.record.path(each) == path
        ]
        selection = self.record.select(entries)
        report_selection(self.record, selection, domain, role, f"table {role}")

        current_values = {}
        for (structure, person, session), value in values.items():
            scan = f"{person}_{session}" if session else person
            if scan not in selection.withheld:
                current_values[structure, person, session] = value
        return current_values


@dataclass(frozen=True)
class _TestOutcome:
    """What a test has found. It is empty if the runs do not allow the test.

    Attributes
    ----------
    lines
        The lines to print about it.
    writers
        A function to write each of its files.
    title
        The name of the measure that it compares.
    rows
        Its result for each structure.
    gains
        By how many per cent each structure is better in B than in A.
    """

    lines: list[str] = field(default_factory=list)
    writers: list[Callable[[], object]] = field(default_factory=list)
    title: str = ""
    rows: list[Row] = field(default_factory=list)
    gains: dict[str, float] = field(default_factory=dict)


def compare_runs(first: Path, second: Path, output: Path) -> list[str]:
    """Compare two output folders, write the tests into ``output``, and return lines to print.

    ``first`` is run A, and ``second`` is run B. Nothing is written until every test is done.
    """
    check_writable(output)
    runs_a = _read_group_runs(first)
    runs_b = _read_group_runs(second)

    lines = []
    writers = []
    hemispheres = []
    for domain in DOMAINS:
        run_a = runs_a[domain]
        run_b = runs_b[domain]
        if run_a is None or run_b is None:
            continue

        dice = _test_dice(run_a, run_b, output)
        borders = _test_borders(run_a, run_b, output)
        if dice.lines or borders.lines:
            lines.append("Volumes" if domain == VOLUME else f"Hemisphere {domain}")
            hemispheres.append(_illustrate_tests(run_a, [dice, borders]))
        lines.extend(dice.lines + borders.lines)
        writers.extend(dice.writers + borders.writers)

    if not lines and (runs_a[VOLUME] or runs_b[VOLUME]):
        raise InputError(
            f"{first} and {second}: have no cross-validated volumes in common. Run both on the "
            "same subjects, with --method geometric and the same --labels."
        )
    if not lines:
        raise InputError(
            f"{first} and {second}: have no labelled subjects of one hemisphere in common. "
            "Run both on the same subjects, with the same --labels or --areas."
        )
    html = render_comparison(str(first), str(second), hemispheres, _FALSE_DISCOVERY_RATE)
    for write in writers:
        write()
    write_bytes(output / PAGE_NAME, html.encode(errors="replace"))
    return lines


def _illustrate_tests(run_a: _GroupRun, outcomes: Sequence[_TestOutcome]) -> dict[str, Any]:
    """Return one domain's part of the page. A hemisphere's has the gains painted on A's atlas."""
    outputs = run_a.outputs
    tests = [outcome for outcome in outcomes if outcome.rows]
    lines = []
    for outcome in outcomes:
        lines.extend(outcome.lines)

    figures = []
    if isinstance(outputs, OutputPaths):
        figures = _paint_tests(outputs, run_a.parcellation, tests)
    return {"hemi": outputs.domain, "lines": lines, "figures": figures, "tests": tests}


def _paint_tests(
    outputs: OutputPaths, parcellation: str | None, tests: Sequence[_TestOutcome]
) -> list[Any]:
    """Return a figure of each test's gains on a hemisphere's atlas, if that has labels."""
    figures = []
    atlas_path = outputs.atlas()
    labels_path = outputs.atlas_labels(str(parcellation))
    # A run with only --areas has no parcellation, and a folder may be shared without its atlas.
    if parcellation and atlas_path.exists() and labels_path.exists():
        labels = read_labels(labels_path)
        mesh, mean_shape = atlas_mesh(atlas_path, outputs.hemi)
        check_count(labels_path, len(labels.index), atlas_path, len(mean_shape))
        views = lateral_and_medial(mesh, mean_shape, outputs.hemi)
        for test in tests:
            figure = paint_gains(test.title, test.gains, labels, views)
            if figure:
                figures.append(figure)
    return figures


def _read_group_runs(folder: Path) -> dict[str, _GroupRun | None]:
    """Read each domain's last group run, and refuse a folder that has had none."""
    read_record = cache(partial(FolderRecord, folder))
    runs = {domain: _read_group_run(folder, domain, read_record) for domain in DOMAINS}
    if not any(runs.values()):
        raise InputError(
            f"{folder}: has no group/hemi-*_run.json or group/run.json. Give a group run's output."
        )
    return runs


def _read_group_run(
    folder: Path, domain: str, read_record: Callable[[], FolderRecord]
) -> _GroupRun | None:
    """Read the record of a domain's last group run, or return None if there was none."""
    # The path of the record depends on no space, so that is left empty.
    record_path = _make_paths(folder, domain, "").record()
    if not record_path.exists():
        return None

    with as_input_error(record_path, _RUN_AGAIN):
        settings = read_json(record_path)
        try:
            outputs = _make_paths(folder, domain, settings["Space"])
            parcellation = settings["Parcellation"]
            tables = settings["Tables"]
        except (KeyError, TypeError) as error:
            raise ValueError("it is not the record of a run") from error

    record = read_record()
    scored_parcellation = find_scored_parcellation(record, domain, settings)
    if scored_parcellation:
        parcellation = scored_parcellation
        tables = [*tables, "scores"]
    return _GroupRun(outputs, parcellation, tables, record)


def _make_paths(folder: Path, domain: str, space: str) -> OutputPaths | VolumeOutputPaths:
    """Return the paths of a domain's results. None that is read here depends on the method."""
    if domain == VOLUME:
        return VolumeOutputPaths(folder, space)
    return OutputPaths(folder, domain, space, "")


def _read_by_structure_and_scan(path: Path, get_value: Callable[[Row], Any]) -> dict[Key, Any]:
    """Read one value from each row of a table, keyed by its structure, person and session."""
    values = {}
    with as_input_error(path, _RUN_AGAIN):
        try:
            for row in read_table(path):
                structure = row.get("structure", _ALL_STRUCTURES)
                person = row["participant_id"]
                session = row.get("session_id") or ""
                values[structure, person, session] = get_value(row)
        except KeyError as error:
            raise ValueError(f"it has no column {error}") from error
    return values


def _test_dice(run_a: _GroupRun, run_b: _GroupRun, output: Path) -> _TestOutcome:
    """Compare the runs' Dice, overall and by structure, if both have it for the same subjects."""
    if "scores" not in run_a.tables or "scores" not in run_b.tables:
        return _TestOutcome()
    if bids_label(str(run_a.parcellation)) != bids_label(str(run_b.parcellation)):
        raise InputError(
            f"{run_a.outputs.folder}: was run with --labels {run_a.parcellation}, but "
            f"{run_b.outputs.folder} with {run_b.parcellation}. Run both with the same."
        )

    overall_rows = compare_dice(run_a.read_dice("subjects"), run_b.read_dice("subjects"))
    structure_rows = compare_dice(run_a.read_dice("structures"), run_b.read_dice("structures"))
    if not overall_rows:
        return _TestOutcome()
    gains = _compute_gains(structure_rows, high_is_better=True)

    paths = run_a.outputs
    prefix = domain_prefix(paths.domain)
    overall_path = output / f"{prefix}desc-overall_dice.tsv"
    structures_path = output / f"{prefix}desc-structures_dice.tsv"
    writers: list[Callable[[], object]] = [
        partial(write_table, overall_path, _OVERALL_DICE_COLUMNS, overall_rows),
        partial(write_table, structures_path, _STRUCTURE_DICE_COLUMNS, structure_rows),
    ]
    if isinstance(paths, OutputPaths):
        improvement = _map_gains(gains, read_labels(paths.atlas_labels(str(run_a.parcellation))))
        map_path = output / f"{prefix}space-{paths.space}_improvement.shape.gii"
        writers.append(
            partial(write_maps, map_path, improvement, paths.hemi, "Dice of B over A, %")
        )

    (overall,) = overall_rows
    overall_line = (
        f"  Dice over {overall['subjects']} subjects: A {overall['a']:.4f}, B {overall['b']:.4f}; "
        f"one-sided p {overall['p_b_better']:.2g} that B is better, "
        f"{overall['p_a_better']:.2g} that A is"
    )
    lines = [overall_line, f"  Dice: {_describe_winners(structure_rows)}"]
    return _TestOutcome(lines, writers, "Dice", structure_rows, gains)


def _compute_gains(structure_rows: list[Row], *, high_is_better: bool) -> dict[str, float]:
    """Return by how many per cent of A's value each structure is better in B."""
    sign = 1 if high_is_better else -1
    percent_by_structure = {}
    for row in structure_rows:
        if row["a"] != 0:
            percent_by_structure[row["structure"]] = sign * 100 * row["b_minus_a"] / row["a"]
    return percent_by_structure


def _map_gains(percent_by_structure: dict[str, float], labels: Parcellation) -> Array:
    """Return its structure's gain at each vertex, or NaN if that has none."""
    percent_by_label = np.array([percent_by_structure.get(name, np.nan) for name in labels.table])
    return percent_by_label[labels.index]


def _test_borders(run_a: _GroupRun, run_b: _GroupRun, output: Path) -> _TestOutcome:
    """Compare the runs' boundary errors, if both measured them on the same pairs of subjects."""
    if "borders" not in run_a.tables or "borders" not in run_b.tables:
        return _TestOutcome()

    errors_a = run_a.read_pair_errors()
    errors_b = run_b.read_pair_errors()
    if errors_a.keys().isdisjoint(errors_b):
        return _TestOutcome()

    shared_structures = _structures_in(errors_a) & _structures_in(errors_b)
    if _count_pairs(errors_a, shared_structures) != _count_pairs(errors_b, shared_structures):
        line = "  Boundary error: not compared, as the runs' pairs of subjects differ"
        return _TestOutcome([line])

    rows = compare_pair_errors(errors_a, errors_b)
    mean_a = np.mean([row["a"] for row in rows])
    mean_b = np.mean([row["b"] for row in rows])
    lines = [
        f"  Boundary error between subjects: A {mean_a:.2f} mm, B {mean_b:.2f} mm",
        f"  Boundary error: {_describe_winners(rows)}",
    ]
    path = output / f"hemi-{run_a.outputs.domain}_desc-structures_borders.tsv"
    writer = partial(write_table, path, _BORDER_COLUMNS, rows)
    gains = _compute_gains(rows, high_is_better=False)
    return _TestOutcome(lines, [writer], "Boundary error between subjects (mm)", rows, gains)


def _structures_in(pair_errors: dict[Key, tuple[int, float]]) -> set[str]:
    """Return the structures whose borders a run measured."""
    return {structure for structure, _person, _session in pair_errors}


def _count_pairs(pair_errors: dict[Key, tuple[int, float]], structures: set[str]) -> dict[Key, int]:
    """Return how many pairs each scan's border is in, for these structures alone."""
    n_pairs_by_key = {}
    for key, (n_pairs, _error) in pair_errors.items():
        structure, _person, _session = key
        if structure in structures:
            n_pairs_by_key[key] = n_pairs
    return n_pairs_by_key


def _describe_winners(rows: list[Row]) -> str:
    """Say in how many of the structures each run is significantly better."""
    b_wins = [row for row in rows if row["q_b_better"] <= _FALSE_DISCOVERY_RATE]
    a_wins = [row for row in rows if row["q_a_better"] <= _FALSE_DISCOVERY_RATE]
    return (
        f"B better in {len(b_wins)} and A in {len(a_wins)} of {len(rows)} structures "
        f"(FDR {_FALSE_DISCOVERY_RATE})"
    )
