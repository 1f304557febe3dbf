"""Comparing two group runs on the same subjects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..defaults import HEMIS
from ..errors import InputError
from ..evaluation.comparison import Key, Row, compare_dice, compare_pair_errors
from ..io.atomic import check_writable
from ..io.files import as_input_error, read_labels, write_maps
from ..io.formats.tables import read_json, read_table, write_table
from ..io.stored.derivatives import Outputs

_FDR = 0.05
_OVERALL = "all structures"
_COLUMNS = ["structure", "subjects", "a", "b", "b_minus_a"]
_P, _Q = ["p_b_better", "p_a_better"], ["q_b_better", "q_a_better"]


@dataclass(frozen=True)
class _GroupRun:
    """One hemisphere of an output folder, as its last group run left it."""

    outputs: Outputs
    parcellation: str | None
    tables: Sequence[str]

    @classmethod
    def at(cls, folder: Path, hemi: str) -> "_GroupRun | None":
        path = Outputs(folder, hemi, "", "").record()
        if not path.exists():
            return None
        with as_input_error(path, "Run the group level again."):
            record = read_json(path)
            try:
                outputs = Outputs(folder, hemi, record["Space"], "")
                return cls(outputs, record["Parcellation"], record["Tables"])
            except (KeyError, TypeError) as error:
                raise ValueError("it is not the record of a run") from error

    def dice(self, rows: str) -> dict[Key, Any]:
        table = self.outputs.scores_table(str(self.parcellation), rows)
        return _keyed(table, lambda row: row["dice"])

    def pair_errors(self) -> dict[Key, Any]:
        return _keyed(self.outputs.borders_table(), lambda row: (row["pairs"], row["pair_error"]))


def _keyed(table: Path, value: Callable[[Row], Any]) -> dict[Key, Any]:
    with as_input_error(table, "Run the group level again."):
        try:
            return {
                (
                    row.get("structure", _OVERALL),
                    row["participant_id"],
                    row.get("session_id") or "",
                ): value(row)
                for row in read_table(table)
            }
        except KeyError as error:
            raise ValueError(f"it has no column {error}") from error


def compare(first: Path, second: Path, output: Path) -> list[str]:
    """Write the tests' tables. Returns their account."""
    check_writable(output)
    for folder in (first, second):
        if not any(_GroupRun.at(folder, hemi) for hemi in HEMIS):
            raise InputError(f"{folder}: has no group/hemi-*_run.json. Give a group run's output.")
    lines: list[str] = []
    writes: list[Callable[[], Any]] = []
    for hemi in HEMIS:
        a, b = _GroupRun.at(first, hemi), _GroupRun.at(second, hemi)
        if a and b:
            prefix = output / f"hemi-{hemi}"
            found = _labels(a, b, prefix, writes) + _borders(a, b, prefix, writes)
            lines += [f"Hemisphere {hemi}", *found] if found else []
    if not lines:
        raise InputError(
            f"{first} and {second}: have no labelled subjects of one hemisphere in common. "
            "Run both on the same subjects, with the same --labels or --areas."
        )
    for write in writes:
        write()
    return lines


def _table(prefix: Path, name: str, columns: list[str], rows: list[Row]) -> Callable[[], Any]:
    return lambda: write_table(
        prefix.with_name(f"{prefix.name}_{name}.tsv"), _COLUMNS + columns, rows
    )


def _winners(rows: list[Row]) -> str:
    b, a = (sum(row[column] <= _FDR for row in rows) for column in _Q)
    return f"B better in {b} and A in {a} of {len(rows)} structures (FDR {_FDR})"


def _labels(a: _GroupRun, b: _GroupRun, prefix: Path, writes: list[Callable[[], Any]]) -> list[str]:
    if "scores" not in a.tables or "scores" not in b.tables:
        return []
    if a.parcellation != b.parcellation:
        raise InputError(
            f"{a.outputs.folder}: was run with --labels {a.parcellation}, but {b.outputs.folder} "
            f"with {b.parcellation}. Run both with the same."
        )
    overall, structures = (compare_dice(a.dice(r), b.dice(r)) for r in ("subjects", "structures"))
    if not overall:
        return []
    labels = read_labels(a.outputs.atlas_labels(str(a.parcellation)))
    gains = {row["structure"]: 100 * row["b_minus_a"] / (row["a"] or np.nan) for row in structures}
    improvement = np.array([gains.get(name, np.nan) for name in labels.table])[labels.index]
    path = prefix.with_name(f"{prefix.name}_space-{a.outputs.space}_improvement.shape.gii")
    writes += [
        _table(prefix, "desc-overall_dice", ["t", *_P], overall),
        _table(prefix, "desc-structures_dice", ["t", *_P, *_Q], structures),
        lambda: write_maps(path, improvement, a.outputs.hemi, "Dice of B over A, %"),
    ]
    (row,) = overall
    return [
        f"  Dice over {row['subjects']} subjects: A {row['a']:.4f}, B {row['b']:.4f}; "
        f"one-sided p {row['p_b_better']:.2g} that B is better, {row['p_a_better']:.2g} that A is",
        f"  Dice: {_winners(structures)}",
    ]


def _borders(
    a: _GroupRun, b: _GroupRun, prefix: Path, writes: list[Callable[[], Any]]
) -> list[str]:
    if "borders" not in a.tables or "borders" not in b.tables:
        return []
    first, second = a.pair_errors(), b.pair_errors()
    shared = {key[0] for key in first} & {key[0] for key in second}
    counts = [{k: v[0] for k, v in run.items() if k[0] in shared} for run in (first, second)]
    if not counts[0].keys() & counts[1].keys():
        return []
    if counts[0] != counts[1]:
        return ["  Boundary error: not compared, as the runs' pairs of subjects differ"]
    rows = compare_pair_errors(first, second)
    writes.append(_table(prefix, "desc-structures_borders", _P + _Q, rows))
    means = [np.mean([row[run] for row in rows]) for run in "ab"]
    return [
        f"  Boundary error between subjects: A {means[0]:.2f} mm, B {means[1]:.2f} mm",
        f"  Boundary error: {_winners(rows)}",
    ]
