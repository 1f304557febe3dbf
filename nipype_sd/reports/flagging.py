"""Rank a cohort's subjects for the report, with the doubtful ones first.

A subject is *flagged* if its registration got a warning, or if it is an outlier in its cohort.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..geometry.arrays import Array
from ..qc.outliers import OUTLIER_THRESHOLD, OutlierRules, Outliers
from ..qc.verdict import SOUND
from .charts import DotChart, make_dot_chart
from .templating import Row

_MAX_PICTURED_SUBJECTS = 8

# A browser is slow to lay out a long table, so that starts with only its first rows shown.
_MAX_ROWS_OF_SHORT_TABLE = 2000
_N_FIRST_ROWS = 500


class SubjectMeasures(NamedTuple):
    """The measures by which the subjects of one kind of study are ranked.

    Attributes
    ----------
    titles
        The measures in the table of subjects, in order, with their headings.
    charted
        Those of them that get a chart, in order.
    rules
        The rules by which a subject is an outlier. Each charted measure has one.
    """

    titles: Mapping[str, str]
    charted: Sequence[str]
    rules: OutlierRules


@dataclass(frozen=True)
class _SubjectSummary:
    """One subject's line in the report's table.

    Attributes
    ----------
    position
        The index of its row in the registration table.
    name
        Its participant and session.
    values
        Its value of each measure, or NaN.
    outlying_measures
        The measures on which it is an outlier.
    warning_kinds
        Its verdict, such as ``"poor fit"``, or nothing if that is sound.
    page
        The name of its own page, or None if it has none.
    """

    position: int
    name: str
    values: dict[str, float]
    outlying_measures: list[str]
    warning_kinds: str
    page: str | None


def summarise_subjects(
    measures: SubjectMeasures,
    registration: Sequence[Row],
    scores: Sequence[Row],
    pages: Sequence[str | None],
    draw_subject: Callable[[int], Any],
) -> dict[str, Any]:
    """Return what a section's template needs for its tiles, its flagged subjects and their table.

    The arguments after the first are as for `render_section`.
    """
    names = [_name_subject(row) for row in registration]
    rows = _join_scores(registration, scores)
    columns = _extract_columns(rows, measures)

    outliers = Outliers.among(columns, measures.rules)
    has_warning = np.array([bool(_get_warning_kinds(row)) for row in rows])
    is_flagged = (outliers.worst > OUTLIER_THRESHOLD) | has_warning
    n_flagged = int(np.count_nonzero(is_flagged))

    # Subjects with a warning come first, and then the worst outliers. lexsort's last key leads.
    worst_first = np.lexsort((-outliers.worst, ~has_warning)).tolist()
    subjects = []
    for position in worst_first:
        page = pages[position] if pages else None
        subjects.append(_summarise_subject(position, rows, columns, outliers, page))
    pictured_subjects = subjects[: min(n_flagged, _MAX_PICTURED_SUBJECTS)]
    is_short_table = len(subjects) <= _MAX_ROWS_OF_SHORT_TABLE

    return {
        "titles": measures.titles,
        "means": {measure: float(np.nanmean(values)) for measure, values in columns.items()},
        "n_folded": int(columns["folds"].sum()),
        "n_flagged": n_flagged,
        "threshold": OUTLIER_THRESHOLD,
        "subjects": subjects,
        "pictured": [(subject, draw_subject(subject.position)) for subject in pictured_subjects],
        "charts": _make_charts(measures, columns, names, is_flagged),
        "n_shown_rows": len(subjects) if is_short_table else _N_FIRST_ROWS,
    }


def _name_subject(row: Row) -> str:
    """Return a row's participant, followed by its session if it has one."""
    if row.get("session_id"):
        return f"{row['participant_id']} {row['session_id']}"
    return row["participant_id"]


def _get_warning_kinds(row: Row) -> str:
    """Return the verdict in a registration's row, or nothing if that is sound or missing."""
    verdict = row.get("verdict") or SOUND
    return "" if verdict == SOUND else verdict


def _join_scores(registration: Sequence[Row], scores: Sequence[Row]) -> list[Row]:
    """Return the registration's rows, each with the same subject's scores added if it has any."""
    scores_by_name = {_name_subject(row): row for row in scores}

    joined_rows: list[Row] = []
    for row in registration:
        joined_row = dict(row)
        joined_row.update(scores_by_name.get(_name_subject(row), {}))
        joined_rows.append(joined_row)
    return joined_rows


def _extract_columns(rows: Sequence[Row], measures: SubjectMeasures) -> dict[str, Array]:
    """Return the values (n_subjects,) of each measure that any subject has. NaN marks a gap."""
    columns = {}
    for measure in measures.titles:
        values = np.array([row.get(measure, np.nan) for row in rows], float)
        if np.isfinite(values).any():
            columns[measure] = values
    return columns


def _summarise_subject(
    position: int,
    rows: Sequence[Row],
    columns: Mapping[str, Array],
    outliers: Outliers,
    page: str | None,
) -> _SubjectSummary:
    """Return the table's line for the subject at this position in ``rows``."""
    return _SubjectSummary(
        position=position,
        name=_name_subject(rows[position]),
        values={measure: float(values[position]) for measure, values in columns.items()},
        outlying_measures=outliers.outlying_measures(position),
        warning_kinds=_get_warning_kinds(rows[position]),
        page=page,
    )


def _make_charts(
    measures: SubjectMeasures, columns: Mapping[str, Array], names: Sequence[str], is_flagged: Array
) -> list[DotChart]:
    """Return a chart for each of the charted measures that the cohort has."""
    charts = []
    for measure in measures.charted:
        if measure not in columns:
            continue
        title = measures.titles[measure]
        high_is_bad = measures.rules[measure].high_is_bad
        chart = make_dot_chart(title, columns[measure], names, is_flagged, high_is_bad=high_is_bad)
        charts.append(chart)
    return charts
