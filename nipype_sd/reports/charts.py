"""Where a chart's marks go. The template draws them as SVG."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 350, 12, 150


@dataclass(frozen=True)
class Dot:
    x: float
    y: float
    name: str
    value: float
    flagged: bool


@dataclass(frozen=True)
class DotChart:
    """A dot for each subject, worst first."""

    title: str
    dots: list[Dot]
    ticks: list[tuple[float, str]]
    radius: float


def dot_chart(
    title: str, values: Array, names: Sequence[str], flagged: Array, *, high_is_bad: bool
) -> DotChart:
    order = np.argsort(-values if high_is_bad else values, kind="stable")
    order = order[np.isfinite(values[order])]
    ticks = round_ticks(values[order].min(), values[order].max())
    xs = _LEFT + (np.arange(len(order)) + 0.5) * (_RIGHT - _LEFT) / len(order)

    def height(value: float) -> float:
        return round(float(np.interp(value, ticks[[0, -1]], [_BOTTOM, _TOP])), 1)

    dots = [
        Dot(round(x, 1), height(values[i]), names[i], float(values[i]), bool(flagged[i]))
        for x, i in zip(xs.tolist(), order, strict=True)
    ]
    labelled = [(height(tick), f"{round(tick, 10):g}") for tick in ticks]
    return DotChart(title, dots, labelled, 3.5 if len(dots) < 100 else 1.8)


def round_ticks(low: float, high: float) -> Array:
    """A few round numbers that span the range."""
    rough = max(high - low, 1e-3) / 4
    decade = 10 ** np.floor(np.log10(rough))
    step = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= rough)
    return np.arange(np.floor(low / step), np.floor(high / step) + 2) * step
