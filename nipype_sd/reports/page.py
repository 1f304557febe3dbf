"""The report's HTML. Jinja escapes everything that it is given, so users' text stays text."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ..evaluation.group_maps import GroupMaps
from ..qc.outliers import THRESHOLD, Outliers
from ..qc.verdict import SOUND
from .charts import dot_chart
from .render import DEPTH, VARIANCE

Row: TypeAlias = Mapping[str, Any]

_MOST_PICTURED = 8
_TITLES = {
    "r_sulc": "Sulcal depth correlation",
    "r_curv": "Curvature correlation",
    "distortion": "Distortion",
    "folds": "Folded triangles",
    "dice": "Dice",
    "boundary_error": "Boundary error (mm)",
}
_PAPERS = {
    **dict.fromkeys(("Desikan2006", "aparc"), "Desikan et al., 2006"),
    **dict.fromkeys(("Destrieux2009", "aparca2009s"), "Destrieux et al., 2010"),
    "Schaefer2018": "Schaefer et al., 2018",
    "Yeo2011": "Yeo et al., 2011",
}
_CHARTED = {"dice": False, "boundary_error": True, "r_sulc": False, "distortion": True}


@functools.cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("nipype_sd.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = lambda v, digits=3: f"{v:.{digits}f}" if v == v else ""
    environment.filters["credited"] = _credited
    return environment


def subject_name(row: Row) -> str:
    return " ".join(filter(None, (row["participant_id"], row.get("session_id"))))


def section(
    *,
    hemi: str,
    pictures: Mapping[str, Any],
    registration: Sequence[Row],
    scores: Sequence[Row],
    structures: Sequence[Row],
    borders: Sequence[Row],
    draw_subject: Callable[[int], list[str]],
    regions: Mapping[str, Iterable[Row]] | None = None,
) -> str:
    """One hemisphere's part of the page, from its tables' rows."""
    names = [subject_name(row) for row in registration]
    scored = {subject_name(row): row for row in scores}
    rows = [{**row, **scored.get(name, {})} for name, row in zip(names, registration, strict=True)]
    columns = {key: np.array([row.get(key, np.nan) for row in rows], float) for key in _TITLES}
    columns = {key: values for key, values in columns.items() if np.isfinite(values).any()}
    outliers = Outliers.among(columns)
    doubts = [(row.get("verdict") or SOUND).removeprefix(SOUND) for row in rows]
    doubted = np.array([bool(doubt) for doubt in doubts])
    flagged = (outliers.worst > THRESHOLD) | doubted
    subjects = [
        {
            "position": i,
            "name": names[i],
            "cells": {key: float(values[i]) for key, values in columns.items()},
            "reasons": outliers.reasons(i),
            "doubt": doubts[i],
        }
        for i in np.lexsort((-outliers.worst, ~doubted)).tolist()
    ]
    pictured = subjects[: min(int(flagged.sum()), _MOST_PICTURED)]
    return (
        templates()
        .get_template("section.html")
        .render(
            hemi=hemi,
            pictures=pictures,
            depth=DEPTH,
            variance=VARIANCE,
            titles=_TITLES,
            means={key: float(np.nanmean(values)) for key, values in columns.items()},
            folds=int(columns["folds"].sum()),
            flagged=int(flagged.sum()),
            threshold=THRESHOLD,
            subjects=subjects,
            pictured=[(subject, draw_subject(subject["position"])) for subject in pictured],
            charts=[
                dot_chart(_TITLES[key], columns[key], names, flagged, high_is_bad=high_is_bad)
                for key, high_is_bad in _CHARTED.items()
                if key in columns
            ],
            structures=_by_structure(structures, borders),
            parcellations=[
                {"name": _title(name), **pictures["parcellations"][k], **_by_region(own)}
                for k, (name, own) in enumerate((regions or {}).items())
            ],
        )
    )


def _by_structure(scores: Sequence[Row], borders: Sequence[Row]) -> list[dict[str, Any]]:
    """Each structure's means over subjects, lowest Dice first."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for rows, keys in ((scores, ("dice", "boundary_error")), (borders, ("pair_error",))):
        for row in rows:
            for key in keys:
                if np.isfinite(row[key]):
                    found[row["structure"]][key].append(row[key])
    keys_in_order = ("dice", "boundary_error", "pair_error")
    table: list[dict[str, Any]] = [
        {"name": name} | {k: np.mean(values[k]) if values[k] else np.nan for k in keys_in_order}
        for name, values in found.items()
    ]
    return sorted(table, key=lambda row: (np.nan_to_num(row["dice"], nan=2), row["name"]))


def _title(entities: str) -> str:
    return entities.removeprefix("atlas-").replace("_", " ")


def _credited(entities: str) -> str:
    name = _title(entities)
    return ", ".join([name, *(paper for key, paper in _PAPERS.items() if name.split()[0] == key)])


def _by_region(rows: Iterable[Row]) -> dict[str, Any]:
    """The mean and SD over subjects of each region's area and measures, from a long table."""
    sums: dict[str, dict[str, Any]] = defaultdict(lambda: defaultdict(lambda: np.zeros(3)))
    first = None
    for row in rows:
        first = first or row["measure"]  # a region's area is repeated for each measure
        cells = {"Area (mm²)": row["area"]} if row["measure"] == first else {}
        cells |= {row["measure"]: row["mean"], f"{row['measure']}, total": row.get("sum", np.nan)}
        for column, value in cells.items():
            if np.isfinite(value):
                sums[row["structure"]][column] += 1, value, value**2
    columns = list(dict.fromkeys(column for own in sums.values() for column in own))
    table = {}
    for name, own in sums.items():
        maps = GroupMaps.of(np.array([own[column] for column in columns]).T)
        table[name] = list(zip(maps.mean, np.sqrt(maps.rms), strict=True))
    return {"columns": columns, "rows": table}


def page(*, command: str, runs: Sequence[Row], sections: Sequence[str]) -> str:
    """The whole report. ``runs`` describes each hemisphere's job, as its ``run.json`` does."""
    parts = [Markup(part) for part in sections]  # escaped already, by section()
    return templates().get_template("page.html").render(command=command, runs=runs, parts=parts)
