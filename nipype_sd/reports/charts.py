"""Work out where the marks of a chart go. The HTML templates draw them as SVG.

Positions are in the SVG's own units, with y running downwards. They are rounded to one decimal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array

MANY_DOTS = 100
"""From this many dots on, a chart's dots are drawn smaller."""

# The edges of a dot chart's plotting area. templates/by_subject.html draws its axes to match.
_LEFT = 52
_RIGHT = 350
_TOP = 12
_BOTTOM = 150

# Of more subjects than this, a chart has the worst, and evenly spaced ones of the rest.
_MAX_DOTS = 500
_N_WORST_DOTS = 100

_LARGE_RADIUS = 3.5
_SMALL_RADIUS = 1.8

_ROUGH_N_INTERVALS = 4  # between an axis's ticks
_MIN_AXIS_RANGE = 1e-3  # so that values that are all the same still get an axis


@dataclass(frozen=True)
class Dot:
    """One subject's dot: its position, the name and value that it shows, and whether it is red."""

    x: float
    y: float
    name: str
    value: float
    flagged: bool


@dataclass(frozen=True)
class DotChart:
    """A chart of one measure, with a dot for each subject, the worst first, or for each round.

    Attributes
    ----------
    title
        The measure's name.
    dots
        The dots, from left to right.
    ticks
        The y position and the text of each tick of the vertical axis.
    radius
        The radius of each dot.
    """

    title: str
    dots: list[Dot]
    ticks: list[tuple[float, str]]
    radius: float


def make_dot_chart(
    title: str, values: Array, names: Sequence[str], is_flagged: Array, *, high_is_bad: bool
) -> DotChart:
    """Lay out a chart of each subject's value (n_subjects,). A subject with NaN gets no dot."""
    worst_first = np.argsort(-values if high_is_bad else values, kind="stable")
    worst_first = worst_first[np.isfinite(values[worst_first])]
    n_dots = len(worst_first)

    tick_values = choose_ticks(values[worst_first].min(), values[worst_first].max())
    value_range = (tick_values[0], tick_values[-1])

    dots = []
    for rank in _choose_ranks(n_dots):
        subject = worst_first[rank]
        x = round(_LEFT + (rank + 0.5) * (_RIGHT - _LEFT) / n_dots, 1)
        y = to_svg_position(values[subject], value_range, (_BOTTOM, _TOP))
        dots.append(Dot(x, y, names[subject], float(values[subject]), bool(is_flagged[subject])))

    radius = _LARGE_RADIUS if n_dots < MANY_DOTS else _SMALL_RADIUS
    return DotChart(title, dots, _place_ticks(tick_values), radius)


def make_round_chart(title: str, values: Array, names: Sequence[str]) -> DotChart:
    """Lay out a chart of a figure (n_rounds,) in the rounds' order, on an axis that includes 0."""
    tick_values = choose_ticks(min(np.nanmin(values), 0), max(np.nanmax(values), 0))
    value_range = (tick_values[0], tick_values[-1])

    dots = []
    for position in np.flatnonzero(np.isfinite(values)).tolist():
        x = round(_LEFT + (position + 0.5) * (_RIGHT - _LEFT) / len(values), 1)
        y = to_svg_position(values[position], value_range, (_BOTTOM, _TOP))
        dots.append(Dot(x, y, names[position], float(values[position]), flagged=False))
    return DotChart(title, dots, _place_ticks(tick_values), _LARGE_RADIUS)


def _place_ticks(tick_values: Array) -> list[tuple[float, str]]:
    """Return the y position and the text of each tick of a vertical axis."""
    value_range = (tick_values[0], tick_values[-1])
    ticks = []
    for tick_value in tick_values:
        y = to_svg_position(tick_value, value_range, (_BOTTOM, _TOP))
        ticks.append((y, format_tick(tick_value)))
    return ticks


def _choose_ranks(n_subjects: int) -> list[int]:
    """Return the ranks, from 0 for the worst, of the subjects that get a dot."""
    if n_subjects <= _MAX_DOTS:
        return list(range(n_subjects))
    spaced_ranks = np.linspace(_N_WORST_DOTS, n_subjects - 1, _MAX_DOTS - _N_WORST_DOTS)
    return [*range(_N_WORST_DOTS), *spaced_ranks.round().astype(int).tolist()]


def choose_ticks(low: float, high: float) -> Array:
    """Return a few evenly spaced round numbers that span the range from ``low`` to ``high``."""
    rough_step = max(high - low, _MIN_AXIS_RANGE) / _ROUGH_N_INTERVALS
    power_of_ten = 10 ** np.floor(np.log10(rough_step))
    round_steps = [factor * power_of_ten for factor in (1, 2, 5, 10)]
    step = next(step for step in round_steps if step >= rough_step)

    first_multiple = np.floor(low / step)
    last_multiple = np.floor(high / step) + 1
    return np.arange(first_multiple, last_multiple + 1) * step


def format_tick(value: float) -> str:
    """Return a tick's text, without the error that floating point adds to a round number."""
    return f"{round(value, 10):g}"


def to_svg_position(
    value: float, value_range: tuple[float, float], svg_range: tuple[float, float]
) -> float:
    """Return where a value lies on an axis, given the values and the positions of its two ends."""
    return round(float(np.interp(value, value_range, svg_range)), 1)
