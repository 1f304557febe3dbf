"""Test, structure by structure, which of two runs on the same subjects is better.

The runs are called A and B. People are the independent units, so each person's sessions are
averaged first. Each structure gets a row with both runs' means, the p-values of both one-sided
tests, and those p-values adjusted for the false discovery rate over the structures.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..geometry.arrays import Array
from .significance import OneSidedPValues, paired_t_test, pseudo_values, q_values, sign_flip_test

Key: TypeAlias = tuple[str, str, str]
"""What a score is of: the structure, the person and the session."""

Row: TypeAlias = dict[str, Any]
"""One structure's figures, by column name."""

# The positions of the two runs along an array's run axis.
_RUN_A = 0
_RUN_B = 1


def compare_dice(run_a: Mapping[Key, float], run_b: Mapping[Key, float]) -> list[Row]:
    """Compare two runs' Dice scores by paired t-tests, and return a row for each structure."""
    rows = []
    for structure, people in _group_by_structure_and_person(run_a, run_b).items():
        dice = np.array([sessions.mean(axis=0) for sessions in people])  # (n_people, 2)
        t, p_values = paired_t_test(dice[:, _RUN_B] - dice[:, _RUN_A])

        row = _make_row(structure, len(people), dice.mean(axis=0), p_values)
        row["t"] = t
        rows.append(row)

    _add_q_values(rows)
    return rows


def compare_pair_errors(
    run_a: Mapping[Key, tuple[int, float]], run_b: Mapping[Key, tuple[int, float]]
) -> list[Row]:
    """Compare two runs' boundary errors between subjects, and return a row for each structure.

    Each value is the number of pairs that a scan is in, and its mean error over those pairs. The
    test flips the signs of jackknife pseudo-values, since scans share their pairs.
    """
    rows = []
    for structure, people in _group_by_structure_and_person(run_a, run_b).items():
        n_pairs, errors = _pool_sessions(people)
        improvements = errors[:, _RUN_A] - errors[:, _RUN_B]
        p_values = sign_flip_test(pseudo_values(improvements, n_pairs))

        mean_errors = np.average(errors, axis=0, weights=n_pairs)
        rows.append(_make_row(structure, len(people), mean_errors, p_values))

    _add_q_values(rows)
    return rows


def _group_by_structure_and_person(
    run_a: Mapping[Key, Any], run_b: Mapping[Key, Any]
) -> dict[str, list[Array]]:
    """Return, for each structure, an array of scores (n_sessions, 2 runs, ...) for each person.

    Only scores that both runs have, and that are finite in both, are kept.
    """
    scores: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for key in sorted(run_a.keys() & run_b.keys()):
        structure, person, _ = key
        both_runs = [run_a[key], run_b[key]]
        if np.isfinite(both_runs).all():
            scores[structure][person].append(both_runs)

    people_by_structure = {}
    for structure, sessions_by_person in scores.items():
        people = [np.array(sessions) for sessions in sessions_by_person.values()]
        people_by_structure[structure] = people
    return people_by_structure


def _pool_sessions(people: list[Array]) -> tuple[Array, Array]:
    """Return each person's number of pairs (n_people,) and mean error in each run (n_people, 2).

    A person's array is (n_sessions, 2 runs, 2), and its last axis has the number of pairs and the
    error. Sessions are weighted by their number of pairs in run A.
    """
    n_pairs = []
    errors = []
    for sessions in people:
        session_pairs = sessions[:, _RUN_A, 0]
        session_errors = sessions[:, :, 1]
        n_pairs.append(session_pairs.sum())
        errors.append(np.average(session_errors, axis=0, weights=session_pairs))
    return np.array(n_pairs), np.array(errors)


def _make_row(structure: str, n_people: int, means: Array, p_values: OneSidedPValues) -> Row:
    """Return a structure's row. The tested differences are positive where B is better."""
    return {
        "structure": structure,
        "subjects": n_people,
        "a": float(means[_RUN_A]),
        "b": float(means[_RUN_B]),
        "b_minus_a": float(means[_RUN_B] - means[_RUN_A]),
        "p_b_better": p_values.p_positive,
        "p_a_better": p_values.p_negative,
    }


def _add_q_values(rows: list[Row]) -> None:
    """Add to each row its two p-values, adjusted for the false discovery rate over the rows."""
    for hypothesis in ("b_better", "a_better"):
        p_values = np.array([row[f"p_{hypothesis}"] for row in rows])
        for row, q_value in zip(rows, q_values(p_values).tolist(), strict=True):
            row[f"q_{hypothesis}"] = q_value
