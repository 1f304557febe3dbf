"""Two runs on the same subjects, compared structure by structure."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..geometry.arrays import Array
from .significance import OneSided, paired_t_test, pseudo_values, q_values, sign_flip_test

Key: TypeAlias = tuple[str, str, str]
"""Structure, person and session."""

Row: TypeAlias = dict[str, Any]


def _by_person(a: Mapping[Key, Any], b: Mapping[Key, Any]) -> dict[str, list[Array]]:
    """By structure, for each person, the values (sessions, run, ...) that both runs have."""
    found: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for key in sorted(a.keys() & b.keys()):
        if np.isfinite([a[key], b[key]]).all():
            found[key[0]][key[1]].append([a[key], b[key]])
    return {name: [np.array(rows) for rows in people.values()] for name, people in found.items()}


def _row(name: str, subjects: int, means: Array, b_better: OneSided) -> Row:
    return {
        "structure": name,
        "subjects": subjects,
        "a": float(means[0]),
        "b": float(means[1]),
        "b_minus_a": float(means[1] - means[0]),
        "p_b_better": b_better.p_positive,
        "p_a_better": b_better.p_negative,
    }


def _with_q_values(rows: list[Row]) -> list[Row]:
    for side in "ba":
        adjusted = q_values(np.array([row[f"p_{side}_better"] for row in rows]))
        for row, q in zip(rows, adjusted.tolist(), strict=True):
            row[f"q_{side}_better"] = q
    return rows


def compare_dice(a: Mapping[Key, float], b: Mapping[Key, float]) -> list[Row]:
    """Paired one-sided t-tests. A person's sessions are averaged first."""
    rows = []
    for name, people in _by_person(a, b).items():
        scores = np.array([sessions.mean(axis=0) for sessions in people])
        t, p_values = paired_t_test(scores[:, 1] - scores[:, 0])
        rows.append({**_row(name, len(scores), scores.mean(axis=0), p_values), "t": t})
    return _with_q_values(rows)


def compare_pair_errors(
    a: Mapping[Key, tuple[int, float]], b: Mapping[Key, tuple[int, float]]
) -> list[Row]:
    """Permutation tests on boundary error, given each subject's count of pairs and their mean."""
    rows = []
    for name, people in _by_person(a, b).items():
        pairs = np.array([sessions[:, 0, 0].sum() for sessions in people])
        errors = np.array([np.average(s[:, :, 1], axis=0, weights=s[:, 0, 0]) for s in people])
        p_values = sign_flip_test(pseudo_values(errors[:, 0] - errors[:, 1], pairs))
        rows.append(_row(name, len(pairs), np.average(errors, axis=0, weights=pairs), p_values))
    return _with_q_values(rows)
