"""Write the HTML report of a group run: a section for each hemisphere, and the page round them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from ..evaluation.group_maps import GroupMaps
from ..geometry.arrays import Array
from ..labels.parcellation import Parcellation
from ..qc.outliers import SURFACE_RULES
from .charts import choose_ticks
from .flagging import SubjectMeasures, summarise_subjects
from .regions import draw_parcellation, paint_regions
from .render import DEPTH_COLOURS, VARIANCE_COLOURS, ColourScale, View
from .templating import Row, fill_template, title_parcellation

# The measures of a structure that are painted on the mean shape, in order, with their titles.
_PAINTED_MEASURES = {
    "dice": "Dice",
    "boundary_error": "Boundary error (mm)",
    "pair_error": "Error between subjects (mm)",
}
_BEST_TO_WORST_COLOURS = ("#ffffd9", "#fed976", "#fd8d3c", "#d7301f", "#7f0023")

_SUBJECT_MEASURES = SubjectMeasures(
    titles={
        "r_sulc": "Sulcal depth correlation",
        "r_curv": "Curvature correlation",
        "distortion": "Distortion",
        "folds": "Folded triangles",
        "dice": "Dice",
        "boundary_error": "Boundary error (mm)",
    },
    charted=("dice", "boundary_error", "r_sulc", "distortion"),
    rules=SURFACE_RULES,
)

_MAX_LOW_DICE = 0.9  # The colours of Dice start no higher, so that a high one is never dark.
_ABOVE_ANY_DICE = 2  # This sorts a structure with no Dice last.


def render_report(*, command: str, runs: Sequence[Row], sections: Sequence[str]) -> str:
    """Return the HTML of the whole report.

    Parameters
    ----------
    command
        The command line that was run.
    runs
        Each hemisphere's settings, as its ``run.json`` has them.
    sections
        Each hemisphere's HTML, from `render_section`.
    """
    parts = [Markup(html) for html in sections]  # section() has escaped them already.
    return fill_template("page.html", command=command, runs=runs, parts=parts)


def render_section(
    *,
    hemi: str,
    pictures: Mapping[str, Any],
    registration: Sequence[Row],
    scores: Sequence[Row],
    structures: Sequence[Row],
    borders: Sequence[Row],
    draw_subject: Callable[[int], list[str]],
    regions: Mapping[str, Iterable[Row]] | None = None,
    labelled_shape: tuple[Parcellation, Sequence[View]] | None = None,
    pages: Sequence[str | None] = (),
) -> str:
    """Return the HTML of one hemisphere's part of the report.

    Parameters
    ----------
    hemi
        ``"L"`` or ``"R"``.
    pictures
        The pictures of the atlas, under ``mean``, ``variance``, ``rounds`` and ``parcellations``.
    registration
        The rows of the registration table, one for each subject.
    scores, structures
        The rows of cross-validation's tables of subjects and of structures, if there are any.
    borders
        The rows of the table of boundary errors between subjects, if there are any.
    draw_subject
        A function from a subject's position in ``registration`` to its lateral and medial picture.
        It is called only for the worst few of the flagged subjects.
    regions
        The rows of each standard parcellation's long table, by its BIDS entities. They must be in
        the order of ``pictures["parcellations"]``.
    labelled_shape
        The subjects' commonest labels, and views of the mean shape on the same mesh.
    pages
        For each row of ``registration``, the name of the subject's own page, or None.
    """
    structure_rows = _summarise_structures(structures, borders)
    region_figures: list[Row] = []
    region_colours = {}
    if labelled_shape:
        labels, views = labelled_shape
        picture = draw_parcellation(labels, views)
        region_colours = picture["colours"]
        region_figures.append({"title": "Parcellation", "images": picture["images"], "scale": None})
        region_figures.extend(_paint_measures(structure_rows, labels, views))

    return fill_template(
        "section.html",
        hemi=hemi,
        domain=hemi,
        pictures=pictures,
        depth=DEPTH_COLOURS,
        variance=VARIANCE_COLOURS,
        structures=structure_rows,
        region_figures=region_figures,
        region_colours=region_colours,
        parcellations=_summarise_parcellations(regions or {}, pictures),
        **summarise_subjects(_SUBJECT_MEASURES, registration, scores, pages, draw_subject),
    )


def _summarise_structures(scores: Sequence[Row], borders: Sequence[Row]) -> list[Row]:
    """Return a row of means over subjects for each structure, with the lowest Dice first."""
    dice = _average_by_structure(scores, "dice")
    boundary_errors = _average_by_structure(scores, "boundary_error")
    pair_errors = _average_by_structure(borders, "pair_error")

    names = dice.keys() | boundary_errors.keys() | pair_errors.keys()
    return [
        {
            "name": name,
            "dice": dice.get(name, np.nan),
            "boundary_error": boundary_errors.get(name, np.nan),
            "pair_error": pair_errors.get(name, np.nan),
        }
        for name in sorted(names, key=lambda name: (dice.get(name, _ABOVE_ANY_DICE), name))
    ]


def _paint_measures(
    structure_rows: Sequence[Row], labels: Parcellation, views: Sequence[View]
) -> list[Row]:
    """Return a figure of each measure that any of the parcellation's regions has."""
    figures: list[Row] = []
    for measure, title in _PAINTED_MEASURES.items():
        value_by_region = {}
        for row in structure_rows:
            if row["name"] in labels.table and np.isfinite(row[measure]):
                value_by_region[row["name"]] = row[measure]
        if not value_by_region:
            continue

        scale = choose_colour_scale(measure, value_by_region.values())
        images = paint_regions(labels, value_by_region, scale, views)
        figures.append({"title": title, "images": images, "scale": scale})
    return figures


def choose_colour_scale(measure: str, values: Collection[float]) -> ColourScale:
    """Return colours that span the structures' values of a measure, and are darker for worse."""
    ticks = choose_ticks(min(values), max(values))
    if measure == "dice":
        low = min(ticks[0], _MAX_LOW_DICE)
        return ColourScale(low, min(ticks[-1], 1), _BEST_TO_WORST_COLOURS[::-1])
    return ColourScale(ticks[0], ticks[-1], _BEST_TO_WORST_COLOURS)


def _average_by_structure(rows: Sequence[Row], column: str) -> dict[str, Any]:
    """Return the mean of a column's finite values, for each structure that has any."""
    values_by_structure = defaultdict(list)
    for row in rows:
        if np.isfinite(row[column]):
            values_by_structure[row["structure"]].append(row[column])
    return {structure: np.mean(values) for structure, values in values_by_structure.items()}


def _summarise_parcellations(
    regions: Mapping[str, Iterable[Row]], pictures: Mapping[str, Any]
) -> list[Row]:
    """Return the title, pictures, colours and table of each standard parcellation."""
    parcellations: list[Row] = []
    for i, (entities, rows) in enumerate(regions.items()):
        picture = pictures["parcellations"][i]
        columns, cells_by_region = _summarise_regions(rows)
        parcellations.append(
            {
                "name": title_parcellation(entities),
                "images": picture["images"],
                "colours": picture["colours"],
                "columns": columns,
                "rows": cells_by_region,
            }
        )
    return parcellations


def _summarise_regions(
    rows: Iterable[Row],
) -> tuple[list[str], dict[str, list[tuple[float, float]]]]:
    """Average a long table of regions over its subjects.

    Returns
    -------
    columns
        The headings: the area, and then each measure.
    cells_by_region
        For each region, the mean and the SD in each column. They are NaN with too few values.
    """
    moments = _sum_moments_by_region(rows)

    columns = []
    for moments_by_column in moments.values():
        for column in moments_by_column:
            if column not in columns:
                columns.append(column)

    cells_by_region = {}
    for region, moments_by_column in moments.items():
        region_moments = np.array([moments_by_column[column] for column in columns]).T
        statistics = GroupMaps.from_moments(region_moments)
        standard_deviations = np.sqrt(statistics.rms)  # rms is the residual mean square.
        cells_by_region[region] = list(zip(statistics.mean, standard_deviations, strict=True))
    return columns, cells_by_region


def _sum_moments_by_region(rows: Iterable[Row]) -> dict[str, dict[str, Array]]:
    """Return the count, sum and sum of squares of the finite values, by region and then column.

    A long table can be large, so its rows are read one at a time.
    """
    moments: dict[str, dict[str, Array]] = defaultdict(lambda: defaultdict(lambda: np.zeros(3)))
    first_measure = None
    for row in rows:
        measure = row["measure"]
        if not first_measure:
            first_measure = measure

        values_by_column = {}
        if measure == first_measure:  # A region's area is repeated for each measure.
            values_by_column["Area (mm²)"] = row["area"]
        values_by_column[measure] = row["mean"]
        values_by_column[f"{measure}, total"] = row.get("sum", np.nan)

        for column, value in values_by_column.items():
            if np.isfinite(value):
                moments[row["structure"]][column] += (1, value, value**2)
    return moments
