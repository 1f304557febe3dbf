"""Write the HTML of a study of volumes: the group's report, and a scan's section of its page."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from ..evaluation.group_maps import GroupMaps
from ..geometry.arrays import Array
from ..labels.parcellation import Region
from ..qc.outliers import VOLUME_RULES
from ..registration.volume.images import Volume
from .charts import choose_ticks, make_round_chart
from .flagging import SubjectMeasures, summarise_subjects
from .page import choose_colour_scale
from .render import VARIANCE_COLOURS, ColourScale
from .slices import Slices
from .subject import MAX_NAMED_REGIONS, STRAIN_COLOURS
from .templating import Row, fill_template

_SUBJECT_MEASURES = SubjectMeasures(
    titles={
        "r_image": "Image correlation",
        "brain_overlap": "Brain overlap",
        "distortion": "Distortion",
        "size_ratio": "Size ratio",
        "folds": "Folded cells",
        "dice": "Dice",
        "boundary_error": "Boundary error (mm)",
    },
    charted=("dice", "boundary_error", "r_image", "distortion"),
    rules=VOLUME_RULES,
)

# The measures of a region that are painted on the template, in order, with their titles.
_PAINTED_MEASURES = {"dice": "Dice", "boundary_error": "Boundary error (mm)"}

# The headings of the table of rounds. Any other column is headed by its own name.
_ROUND_TITLES = {
    "round": "Round",
    "subjects": "Subjects averaged",
    "shape_change": "Change of shape (mm)",
    "intensity_change": "Change of intensity (fraction)",
    "r_image": "Subjects' correlation with it",
    "sharpness": "Sharpness (1/mm)",
    "brain_volume": "Brain volume (mL)",
}
_CHARTED_ROUND_COLUMNS = ("shape_change", "intensity_change", "r_image", "sharpness")

_HIGH_VARIANCE_QUANTILE = 0.99
_ABOVE_ANY_DICE = 2  # This sorts a region with no Dice last.


class Figure(NamedTuple):
    """A picture as a data URI, with its caption's title, the rest of it, and any colour scale."""

    image: str
    title: str
    note: str = ""
    scale: ColourScale | None = None


class DoubtfulSubject(NamedTuple):
    """A flagged subject's warnings, each of which is to follow its name, and its figures."""

    warnings: Sequence[str]
    figures: Sequence[Figure]


class NamedLabels(NamedTuple):
    """A volume of labels, the words for whose they are, and the regions that it may have."""

    title: str
    labels: Volume
    regions: Sequence[Region]


@dataclass(frozen=True)
class ReportedLabels:
    """One parcellation's part in the report. Each table's rows are read once, one at a time.

    Attributes
    ----------
    name
        The parcellation's name.
    commonest
        The labelled subjects' commonest labels on the template, or None.
    volume_rows
        The rows of the cohort's long table of regions.
    score_rows
        The rows of cross-validation's table of structures, if there are any.
    """

    name: str
    commonest: NamedLabels | None
    volume_rows: Iterable[Row]
    score_rows: Iterable[Row] = ()


@dataclass(frozen=True)
class ReportedTemplate:
    """The template's part in the report.

    Attributes
    ----------
    mean
        The mean image, with the brain mask as its ``mask``.
    variance
        The variance between subjects.
    round_rows
        The rows of the table of rounds, if this run built the template.
    round_means
        The mean after each of those rounds, which is read only when it is drawn.
    """

    mean: Volume
    variance: Volume
    round_rows: Sequence[Row] = ()
    round_means: Iterable[Volume] = ()


def render_volume_report(
    *,
    command: str,
    run: Row,
    template: ReportedTemplate,
    registration: Sequence[Row],
    scores: Sequence[Row],
    parcellations: Sequence[ReportedLabels],
    draw_subject: Callable[[int], DoubtfulSubject],
    pages: Sequence[str | None] = (),
) -> str:
    """Return the HTML of the whole report.

    ``run`` has the settings, as ``run.json`` does. ``draw_subject`` gives what is shown of the
    subject at a position in ``registration``, and is called only for the worst few of the flagged.
    The other arguments are as for `render_report` and `render_section`.
    """
    slices = Slices.through(template.mean)
    mean_strip = slices.sample(template.mean)

    section = fill_template(
        "volume_section.html",
        domain="volume",
        template_figures=_draw_template(template, slices, mean_strip),
        rounds=_summarise_rounds(template, slices),
        parcellations=[_summarise_labels(each, slices, mean_strip) for each in parcellations],
        **summarise_subjects(_SUBJECT_MEASURES, registration, scores, pages, draw_subject),
    )
    return fill_template(
        "volume_page.html",
        command=command,
        runs=[run],
        parts=[Markup(section)],  # Its template has escaped it already.
        parcellation_names=[each.name for each in parcellations],
    )


# The template


def _draw_template(template: ReportedTemplate, slices: Slices, mean_strip: Array) -> list[Figure]:
    """Return the figures of the mean and, unless it is 0 everywhere, of the variance."""
    figures = [Figure(slices.draw_image(mean_strip), "Mean")]

    # The variance is shown as an SD in per cent, which a reader can judge without knowing units.
    in_brain = slices.find_brain(template.mean)
    if not in_brain.any():
        return figures
    variance = np.maximum(slices.sample(template.variance), 0)
    percent = 100 * np.sqrt(variance) / mean_strip[in_brain].mean()
    high = np.quantile(percent[in_brain], _HIGH_VARIANCE_QUANTILE)
    if high > 0:
        scale = ColourScale(0, choose_ticks(0, high)[-1], VARIANCE_COLOURS.colours)
        note = "as the SD between subjects, in per cent of the brain's mean intensity"
        figures.append(Figure(slices.draw_map(percent, scale, in_brain), "Variance", note, scale))
    return figures


def _summarise_rounds(template: ReportedTemplate, slices: Slices) -> Row | None:
    """Return the rounds' ``figures``, ``charts``, ``titles`` and ``rows``, or None if none ran."""
    rows = template.round_rows
    if not rows:
        return None
    names = [f"{row['round']:.0f}" for row in rows]
    titles = {column: _ROUND_TITLES.get(column, column) for column in rows[0]}

    figures = []
    for name, mean in zip(names, template.round_means, strict=False):
        note = "after affine fits alone" if name == "0" else ""
        figures.append(Figure(slices.draw_image(slices.sample(mean)), f"Round {name}", note))

    charts = []
    for column in _CHARTED_ROUND_COLUMNS:
        values = np.array([row.get(column) for row in rows], float)
        if np.isfinite(values).any():
            charts.append(make_round_chart(titles[column], values, names))
    return {"figures": figures, "charts": charts, "titles": titles, "rows": rows}


# Regions


def _summarise_labels(reported: ReportedLabels, slices: Slices, mean_strip: Array) -> Row:
    """Return one parcellation's ``name``, ``figures`` and ``rows``, with the lowest Dice first."""
    volumes = _summarise_by_structure(reported.volume_rows, ("number", "volume"))
    scores = _summarise_by_structure(reported.score_rows, (*_PAINTED_MEASURES, "missed"))
    regions = reported.commonest.regions if reported.commonest else ()
    colours = {name: colour for _, name, colour in regions}
    numbers = {name: number for number, name, _ in regions}

    rows: list[Row] = []
    for name in volumes.keys() | scores.keys():
        row: Row = {
            "name": name,
            "colour": colours.get(name),
            "number": numbers.get(name, volumes[name]["number"].mean),
            "volume": volumes[name]["volume"],
            "dice": scores[name]["dice"].mean,
            "boundary_error": scores[name]["boundary_error"].mean,
            "missed": scores[name]["missed"].total,
        }
        rows.append(row)
    rows.sort(key=_order_of_region)

    figures = []
    if reported.commonest:
        figures = _paint_template(reported.commonest, rows, slices, mean_strip)
    is_validated = any(np.isfinite(row["dice"]) for row in rows)
    return {"name": reported.name, "figures": figures, "rows": rows, "validated": is_validated}


def _order_of_region(row: Row) -> tuple[float, float, str]:
    """Return the key that sorts regions by their Dice, and then by their numbers."""
    dice = np.nan_to_num(row["dice"], nan=_ABOVE_ANY_DICE)
    return dice, np.nan_to_num(row["number"]), row["name"]


class _Statistics(NamedTuple):
    """One column's finite values for one region, over subjects. With too few, a figure is NaN."""

    n_values: int = 0
    total: float = 0
    mean: float = np.nan
    sd: float = np.nan


def _summarise_by_structure(
    rows: Iterable[Row], columns: Sequence[str]
) -> Mapping[str, Mapping[str, _Statistics]]:
    """Return the statistics of some columns of a table, by structure and then by column.

    The rows are read one at a time. A structure or a column that the table lacks has no values.
    """
    moments: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(3))
    for row in rows:
        for column in columns:
            value = row[column]
            if np.isfinite(value):
                moments[row["structure"], column] += (1, value, value**2)

    statistics: dict[str, dict[str, _Statistics]] = defaultdict(lambda: defaultdict(_Statistics))
    for (structure, column), sums in moments.items():
        count, total, _ = sums
        group = GroupMaps.from_moments(sums[:, None])
        sd = np.sqrt(group.rms[0])  # rms is the residual mean square.
        statistics[structure][column] = _Statistics(int(count), total, total / count, sd)
    return statistics


def _paint_template(
    commonest: NamedLabels, rows: Sequence[Row], slices: Slices, mean_strip: Array
) -> list[Figure]:
    """Return a figure of the commonest labels, and one of each score that any region has."""
    numbers = slices.sample_labels(commonest.labels)
    colours = {number: colour for number, _, colour in commonest.regions}
    picture = slices.draw_regions(mean_strip, numbers, colours)
    figures = [Figure(picture, commonest.title, "on the mean")]

    for measure, title in _PAINTED_MEASURES.items():
        scored_rows = [row for row in rows if row["colour"] and np.isfinite(row[measure])]
        if not scored_rows:
            continue
        values = np.array([row[measure] for row in scored_rows])
        scale = choose_colour_scale(measure, values)
        shades = {}
        for row, shade in zip(scored_rows, scale.to_colours(values), strict=True):
            shades[row["number"]] = shade
        picture = slices.draw_regions(mean_strip, numbers, shades, opacity=1)
        figures.append(Figure(picture, title, scale=scale))
    return figures


# One subject


def draw_warped_brain(warped: Volume, template: Volume, slices: Slices) -> Figure:
    """Return the figure of a warped brain under the template's outline, in the latter's slices."""
    picture = slices.draw_image(slices.sample(warped), slices.trace(template))
    note = "under the template's brain (red) and its brighter tissue (blue)"
    return Figure(picture, "Warped", note)


def draw_volume_change(log_jacobian: Volume, template: Volume, slices: Slices) -> Figure:
    """Return the figure of a subject's local volume against the template's, less its mean."""
    in_brain = slices.find_brain(template)
    log2_ratios = slices.sample(log_jacobian) / np.log(2)
    if in_brain.any():
        log2_ratios -= log2_ratios[in_brain].mean()

    scale = STRAIN_COLOURS["strainJ"]
    note = "the subject's over the template's, as log2, without the brain's overall size"
    return Figure(slices.draw_map(log2_ratios, scale, in_brain), "Local volume", note, scale)


def draw_own_image(image: Volume, labels: Sequence[NamedLabels], slices: Slices) -> list[Figure]:
    """Return a figure of a subject's image as its header places it, and one for each of labels."""
    strip = slices.sample(image)
    figures = [Figure(slices.draw_image(strip), "As it came", "placed by its own header")]
    for each in labels:
        colours = {number: colour for number, _, colour in each.regions}
        picture = slices.draw_regions(strip, slices.sample_labels(each.labels), colours)
        figures.append(Figure(picture, each.title))
    return figures


def render_volume_section(
    *,
    space: str,
    quality: Mapping[str, Any],
    warnings: Sequence[str],
    template_figures: Sequence[Figure],
    own_figures: Sequence[Figure],
    regions: Mapping[str, Sequence[tuple[Region, float]]],
) -> str:
    """Return the HTML of the volume's part of a scan's page.

    ``regions`` lists the regions of each set of labels, by its title, each with its volume in mm³.
    """
    html = fill_template(
        "subject_volume.html",
        space=space,
        titles=_SUBJECT_MEASURES.titles,
        quality=quality,
        warnings=warnings,
        template_figures=template_figures,
        own_figures=own_figures,
        regions=regions,
        max_named_regions=2 * MAX_NAMED_REGIONS,  # for both hemispheres
    )
    return html.encode(errors="replace").decode()  # A warning may name a path that is not UTF-8.
