"""The page of a linear model's results."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from ..geometry.arrays import Array, as_float, as_index, unit
from ..geometry.mesh import faces_across
from ..geometry.sphere import Sphere
from .charts import round_ticks
from .page import Row, templates
from .render import Scale, lateral_and_medial

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 350, 12, 170
_SIGNED = ("#053061", "#4393c3", "#e4e4e4", "#e0684b", "#67001f")
_SERIES = ("#1d5fa7", "#d9730d", "#1b8a5a", "#a23b8f", "#6b6b6b", "#b59b00")


@dataclass(frozen=True, eq=False)
class PlottedHemisphere:
    """A hemisphere's mean shape, with each vertex's statistic and its cluster's number."""

    hemi: str
    shape: Array
    faces: Array
    statistic: Array
    clusters: Array


def plot(
    *,
    names: Sequence[str],
    x: Array,
    y: Array,
    axis: str,
    levels: Sequence[str] | None,
    series: Sequence[str],
) -> dict[str, Any]:
    """A dot for each name. Each series gets a line: its mean at each level, or its trend."""
    kinds, ticks = sorted({*series}), round_ticks(y.min(), y.max())
    kind = np.array([kinds.index(name) for name in series])
    marks = np.arange(len(levels)) if levels else round_ticks(x.min(), x.max())
    ends = [-0.5, len(levels) - 0.5] if levels else marks[[0, -1]]

    def at(across: float, up: float) -> tuple[float, float]:
        return (
            round(float(np.interp(across, ends, [_LEFT, _RIGHT])), 1),
            round(float(np.interp(up, ticks[[0, -1]], [_BOTTOM, _TOP])), 1),
        )

    width, lines, places = 0.6 / len(kinds), [], x.astype(float)
    for k in range(len(kinds)):
        own, colour = kind == k, _SERIES[k % len(_SERIES)]
        if levels:
            left = k * width - 0.3
            places[own] += left + width * (0.15 + 0.7 * (np.arange(own.sum()) * 0.618 % 1))
            for level in np.unique(x[own]):
                mean = y[own & (x == level)].mean()
                lines.append((*at(level + left, mean), *at(level + left + width, mean), colour))
        elif np.ptp(x[own]):
            trend = np.polynomial.Polynomial.fit(x[own], y[own], 1)
            low, high = x[own].min(), x[own].max()
            lines.append((*at(low, trend(low)), *at(high, trend(high)), colour))
    return {
        "axis": axis,
        "dots": [
            (*at(place, value), _SERIES[k % len(_SERIES)], name, value)
            for place, value, k, name in zip(places, y, kind, names, strict=True)
        ],
        "lines": lines,
        "radius": 3.5 if len(names) < 100 else 1.6,
        "heights": [(at(0, tick)[1], f"{round(tick, 10):g}") for tick in ticks],
        "marks": [
            (at(mark, 0)[0], levels[i] if levels else f"{round(mark, 10):g}")
            for i, mark in enumerate(marks)
        ],
        "series": [(name, _SERIES[k % len(_SERIES)]) for k, name in enumerate(kinds) if name],
    }


def _picture(matrix: Array) -> str:
    """The design, with each column from its lowest value in white to its highest in black."""
    spans = np.ptp(matrix, axis=0)
    shades = np.where(spans > 0, (matrix - matrix.min(axis=0)) / np.maximum(spans, 1e-300), 1)
    content = io.BytesIO()
    Image.fromarray((245 - 205 * shades.T).astype(np.uint8)).save(content, "PNG")
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def page(
    *,
    record: Row,
    surfaces: Sequence[PlottedHemisphere],
    clusters: Sequence[Row],
    plots: Sequence[Row],
    regions: Sequence[Row],
    matrix: Array,
    factors: Mapping[str, Mapping[str, int]],
) -> str:
    """``record`` is as ``glm.json``, and ``factors`` counts the scans at each level."""
    largest = max(np.abs(np.nan_to_num(surface.statistic)).max() for surface in surfaces)
    top = float(f"{max(largest, 3):.2g}")
    scale = Scale(-top, top, _SIGNED) if record["Statistic"] == "t" else Scale(0, top, _SIGNED[2:])
    pictures = []
    for surface in surfaces:
        shape, values = as_float(surface.shape), np.nan_to_num(surface.statistic)
        faces = as_index(surface.faces)  # a view needs no more of the sphere than its triangles
        mesh = Sphere(unit(shape), faces, faces_across(faces, len(shape)))
        views = lateral_and_medial(mesh, shape, surface.hemi[0])
        # The faintest colour that a cluster has must still stand out from none.
        strong = np.sign(values) * np.maximum(np.abs(values), top / 4) * (surface.clusters > 0)
        drawn = [[view.draw(shown, scale) for view in views] for shown in (strong, values)]
        pictures.append((surface.hemi, *drawn))
    ranked = sorted(regions, key=lambda row: tuple(np.nan_to_num([row["pfwe"], row["p"]], nan=2)))
    return (
        templates()
        .get_template("glm.html")
        .render(
            record=record,
            options=record["Options"],
            scale=scale,
            pictures=pictures,
            clusters=clusters,
            plots=plots,
            regions=ranked,
            design=_picture(matrix),
            ranges=list(zip(matrix.min(axis=0), matrix.max(axis=0), strict=True)),
            factors=factors,
        )
    )
