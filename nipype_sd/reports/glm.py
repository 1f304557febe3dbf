"""Write the HTML page of a linear model's results: its maps, clusters, regions and design.

Each cluster gets a scatter plot of the scans' means over it. Positions in a plot are in the SVG's
own units, with y running downwards.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..geometry.arrays import Array, as_float, as_index, unit_vectors
from ..geometry.mesh import faces_across
from ..geometry.sphere import Sphere
from .charts import MANY_DOTS, choose_ticks, format_tick, to_svg_position
from .render import ColourScale, lateral_and_medial, to_data_uri
from .templating import Row, fill_template

# The edges of a scatter plot's plotting area. templates/glm.html draws its axes to match.
_LEFT = 56
_RIGHT = 350
_TOP = 12
_BOTTOM = 170

_CURVE_POINTS = 25  # A curve is drawn as straight lines between this many points.
_LARGE_RADIUS = 3.5
_SMALL_RADIUS = 1.6
_SERIES_COLOURS = ("#1d5fa7", "#d9730d", "#1b8a5a", "#a23b8f", "#6b6b6b", "#b59b00")

# A factor's levels are 1 apart. At each, the series stand side by side in a band of this width.
_LEVEL_WIDTH = 0.6
# A series' dots are spread over its strip of that band, but for this fraction at either edge.
_STRIP_MARGIN = 0.15
_STRIP_USED = 0.7
_GOLDEN_FRACTION = 0.618  # Its multiples, modulo 1, are evenly spread however many there are.

_T_COLOURS = ("#053061", "#4393c3", "#e4e4e4", "#e0684b", "#67001f")  # blue, grey at 0, red
_F_COLOURS = _T_COLOURS[2:]
_MIN_SCALE_LIMIT = 3  # The colour scale of t or F reaches at least this far.
_FAINTEST_CLUSTER_FRACTION = 0.25  # of the scale, so that every cluster stands out from the grey

# The grey levels, out of 255, of a design column's lowest and highest value.
_LIGHT_GREY = 245
_DARK_GREY = 40

_ABOVE_ANY_P = 2  # This sorts a region with no p-value last.


@dataclass(frozen=True, eq=False)
class PlottedHemisphere:
    """One hemisphere's results, and the surface to draw them on.

    Attributes
    ----------
    hemi
        ``"L"``, ``"R"``, or ``"LR"`` for asymmetry, which is drawn on the left hemisphere.
    shape : (n_vertices, 3)
        The mean white surface, in mm.
    faces : (n_faces, 3)
        Vertex indices of each triangle.
    statistic : (n_vertices,)
        t or F, which is NaN where nothing was tested.
    clusters : (n_vertices,)
        The number of each vertex's significant cluster, or 0.
    """

    hemi: str
    shape: Array
    faces: Array
    statistic: Array
    clusters: Array


class _HemispherePictures(NamedTuple):
    """A hemisphere's lateral and medial pictures, of its clusters alone and of the whole map."""

    hemi: str
    corrected: list[str]
    uncorrected: list[str]


class _ScatterDot(NamedTuple):
    """A dot's position and colour, and the name and value that it shows."""

    x: float
    y: float
    colour: str
    name: str
    value: float


class _ScatterLine(NamedTuple):
    """The positions of a line's two ends, and its colour."""

    x1: float
    y1: float
    x2: float
    y2: float
    colour: str


@dataclass(frozen=True)
class _ScatterAxes:
    """The values at the two ends of each axis, which turn values into positions."""

    x_range: tuple[float, float]
    y_range: tuple[float, float]

    def to_svg_x(self, x: float) -> float:
        """Return the position of a value on the horizontal axis."""
        return to_svg_position(x, self.x_range, (_LEFT, _RIGHT))

    def to_svg_y(self, y: float) -> float:
        """Return the position of a value on the vertical axis."""
        return to_svg_position(y, self.y_range, (_BOTTOM, _TOP))

    def make_line(self, x1: float, y1: float, x2: float, y2: float, colour: str) -> _ScatterLine:
        """Return the line between two points that are given as values."""
        return _ScatterLine(
            self.to_svg_x(x1), self.to_svg_y(y1), self.to_svg_x(x2), self.to_svg_y(y2), colour
        )


def coefficient_key(figure: str, column: str, tested: Sequence[str]) -> str:
    """Return the key in a table's row of a figure, such as ``"se"``, of one of the tested columns.

    It includes the column's name only if several are tested.
    """
    return figure if len(tested) == 1 else f"{figure}_{column}"


def render_glm_page(
    *,
    record: Row,
    surfaces: Sequence[PlottedHemisphere],
    clusters: Sequence[Row],
    plots: Sequence[Row],
    regions: Sequence[Row],
    matrix: Array,
    factors: Mapping[str, Mapping[str, int]],
) -> str:
    """Return the HTML of the page.

    Parameters
    ----------
    record
        The test's settings and summary, as ``glm.json`` has them.
    surfaces
        Each hemisphere's results.
    clusters, regions
        The rows of the table of clusters, and of the table of regions.
    plots
        The `make_scatter_plot` of each of the first few clusters, in their order.
    matrix : (n_scans, n_columns)
        The design matrix.
    factors
        For each factor, the number of scans at each level. The reference level is first.
    """
    scale = _choose_colour_scale(surfaces, record["Statistic"])
    return fill_template(
        "glm.html",
        record=record,
        options=record["Options"],
        scale=scale,
        pictures=[_draw_hemisphere(surface, scale) for surface in surfaces],
        clusters=clusters,
        plots=plots,
        regions=sorted(regions, key=_significance_key),
        design=_draw_design(matrix),
        ranges=list(zip(matrix.min(axis=0), matrix.max(axis=0), strict=True)),
        factors=factors,
        coefficient_key=coefficient_key,
    )


def _choose_colour_scale(surfaces: Sequence[PlottedHemisphere], statistic_name: str) -> ColourScale:
    """Return one scale for every hemisphere's map of ``"t"`` or of ``"F"``."""
    largest = max(np.abs(np.nan_to_num(surface.statistic)).max() for surface in surfaces)
    limit = float(f"{max(largest, _MIN_SCALE_LIMIT):.2g}")  # rounded to two significant digits
    if statistic_name == "t":
        return ColourScale(-limit, limit, _T_COLOURS)
    return ColourScale(0, limit, _F_COLOURS)


def _draw_hemisphere(surface: PlottedHemisphere, scale: ColourScale) -> _HemispherePictures:
    """Draw a hemisphere's statistic, in its clusters alone and everywhere."""
    shape = as_float(surface.shape)
    faces = as_index(surface.faces)
    # A view needs no more of a sphere than its triangles, so these vertices need not be a real one.
    mesh = Sphere(unit_vectors(shape), faces, faces_across(faces, len(shape)))
    views = lateral_and_medial(mesh, shape, "R" if surface.hemi == "R" else "L")

    statistic = np.nan_to_num(surface.statistic)
    magnitude = np.maximum(np.abs(statistic), scale.high * _FAINTEST_CLUSTER_FRACTION)
    in_clusters = np.where(surface.clusters > 0, np.sign(statistic) * magnitude, 0)

    return _HemispherePictures(
        hemi=surface.hemi,
        corrected=[view.draw(in_clusters, scale) for view in views],
        uncorrected=[view.draw(statistic, scale) for view in views],
    )


def _significance_key(region: Row) -> tuple[float, ...]:
    """Return a key that sorts regions by their corrected p, and then by their uncorrected one."""
    return tuple(np.nan_to_num([region["pfwe"], region["p"]], nan=_ABOVE_ANY_P))


def _draw_design(design_matrix: Array) -> str:
    """Return a picture of the design with a row of pixels for each column, as a data URI.

    Each column runs from light at its lowest value to dark at its highest. A constant one is dark.
    """
    column_ranges = np.ptp(design_matrix, axis=0)
    above_lowest = design_matrix - design_matrix.min(axis=0)
    divisors = np.maximum(column_ranges, 1e-300)  # never 0
    darkness = np.where(column_ranges > 0, above_lowest / divisors, 1)

    grey_levels = _LIGHT_GREY - (_LIGHT_GREY - _DARK_GREY) * darkness.T
    return to_data_uri(grey_levels.astype(np.uint8), "PNG")


def make_scatter_plot(
    *,
    names: Sequence[str],
    x: Array,
    y: Array,
    axis: str,
    levels: Sequence[str] | None,
    series: Sequence[str],
    basis: Callable[[Array], Array] | None = None,
) -> dict[str, Any]:
    """Lay out a scatter plot, for `render_glm_page` to draw.

    Each series gets lines: at its mean for each level of a factor, or along its trend.

    Parameters
    ----------
    names
        Each dot's name.
    x : (n_dots,)
        Each dot's value of a quantity or, with ``levels``, the index of its level.
    y : (n_dots,)
        Each dot's value on the vertical axis.
    axis
        The title of the horizontal axis.
    levels
        The names of the factor's levels, or None for a quantity.
    series
        The name of each dot's series. Each series has its own colour.
    basis
        For a curved trend, a function from values of ``x`` to the columns of the curve's basis.
    """
    if levels:
        x_ticks = list(enumerate(levels))
        x_range = (-0.5, len(levels) - 0.5)
    else:
        x_ticks = [(value, format_tick(value)) for value in choose_ticks(x.min(), x.max())]
        x_range = (x_ticks[0][0], x_ticks[-1][0])
    y_tick_values = choose_ticks(y.min(), y.max())
    axes = _ScatterAxes(x_range, y_range=(y_tick_values[0], y_tick_values[-1]))

    colours = _colour_series(series)
    if levels:
        dot_xs, lines = _lay_out_levels(x, y, series, colours, axes)
    else:
        dot_xs = x.astype(float)
        lines = _make_trend_lines(x, y, series, colours, axes, basis)

    dots = []
    for dot_x, value, series_name, name in zip(dot_xs, y, series, names, strict=True):
        colour = colours[series_name]
        dots.append(_ScatterDot(axes.to_svg_x(dot_x), axes.to_svg_y(value), colour, name, value))

    return {
        "axis": axis,
        "dots": dots,
        "lines": lines,
        "radius": _LARGE_RADIUS if len(dots) < MANY_DOTS else _SMALL_RADIUS,
        "x_ticks": [(axes.to_svg_x(value), text) for value, text in x_ticks],
        "y_ticks": [(axes.to_svg_y(value), format_tick(value)) for value in y_tick_values],
        "legend": [(name, colour) for name, colour in colours.items() if name],
    }


def _colour_series(series: Sequence[str]) -> dict[str, str]:
    """Return the colour of each distinct series, in order of their names."""
    names = sorted(set(series))
    return {name: _SERIES_COLOURS[i % len(_SERIES_COLOURS)] for i, name in enumerate(names)}


def _lay_out_levels(
    level_indices: Array,
    y: Array,
    series: Sequence[str],
    colours: Mapping[str, str],
    axes: _ScatterAxes,
) -> tuple[Array, list[_ScatterLine]]:
    """Give each series a strip beside the others at every level of a factor.

    Returns
    -------
    dot_xs : (n_dots,)
        Each dot's value on the horizontal axis, spread over its strip so that few overlap.
    lines
        A line across each strip, at the mean of its dots.
    """
    strip_width = _LEVEL_WIDTH / len(colours)
    dot_xs = level_indices.astype(float)
    lines = []

    for i, (series_name, colour) in enumerate(colours.items()):
        in_series = np.array([name == series_name for name in series])
        strip_offset = i * strip_width - _LEVEL_WIDTH / 2

        jitter = (np.arange(np.count_nonzero(in_series)) * _GOLDEN_FRACTION) % 1
        dot_xs[in_series] += strip_offset + strip_width * (_STRIP_MARGIN + _STRIP_USED * jitter)

        for level in np.unique(level_indices[in_series]):
            mean = y[in_series & (level_indices == level)].mean()
            strip_start = level + strip_offset
            lines.append(axes.make_line(strip_start, mean, strip_start + strip_width, mean, colour))

    return dot_xs, lines


def _make_trend_lines(
    x: Array,
    y: Array,
    series: Sequence[str],
    colours: Mapping[str, str],
    axes: _ScatterAxes,
    basis: Callable[[Array], Array] | None,
) -> list[_ScatterLine]:
    """Return the least-squares line or curve of each series whose ``x`` varies."""
    lines = []
    for series_name, colour in colours.items():
        in_series = np.array([name == series_name for name in series])
        low = x[in_series].min()
        high = x[in_series].max()
        if low == high:
            continue

        if basis is None:
            xs = np.array([low, high])
            ys = np.polynomial.Polynomial.fit(x[in_series], y[in_series], deg=1)(xs)
        else:
            xs = np.linspace(low, high, _CURVE_POINTS)
            ys = _fit_curve(basis(x[in_series]), y[in_series], basis(xs))
        for start, end in pairwise(zip(xs, ys, strict=True)):
            lines.append(axes.make_line(start[0], start[1], end[0], end[1], colour))
    return lines


def _fit_curve(columns: Array, y: Array, new_columns: Array) -> Array:
    """Fit an intercept and some columns to ``y``, and return the prediction for new rows."""
    column_means = columns.mean(axis=0)
    coefficients = np.linalg.lstsq(columns - column_means, y - y.mean())[0]
    return y.mean() + (new_columns - column_means) @ coefficients
