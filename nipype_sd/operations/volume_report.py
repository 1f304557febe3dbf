"""Make the HTML report of a study of volumes from its files.

The tables of regions are read a row at a time, and only the few subjects that are pictured have
their images read. So the memory does not grow with the cohort's images or regions.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..evaluation.volume_labels import region_volumes
from ..io.atomic import write_bytes
from ..io.endings import PathLike
from ..io.formats.label_names import name_regions, read_label_names
from ..io.formats.tables import iterate_rows, read_json, read_table
from ..io.formats.volumes import read_volume
from ..io.stored.volume_template import read_volume_template
from ..io.volume_subject import read_brain, read_label_volume
from ..messages import collect_warnings
from ..registration.volume.images import Volume
from ..reports.slices import Slices
from ..reports.volume_page import (
    DoubtfulSubject,
    NamedLabels,
    ReportedLabels,
    ReportedTemplate,
    draw_own_image,
    draw_warped_brain,
    render_volume_report,
)


class ReportedSubject(NamedTuple):
    """One subject's files, and the name of its own page. What it lacks is an empty text.

    ``labels`` are its own, and ``cv_labels`` those that were predicted while it was left out.
    """

    image: PathLike
    mask: PathLike
    warped: PathLike
    quality: PathLike
    labels: PathLike
    cv_labels: PathLike
    page: str


class ParcellationFiles(NamedTuple):
    """A parcellation's name, its long table of regions, and any commonest labels and names."""

    name: str
    regions: PathLike
    commonest_labels: PathLike
    label_names: PathLike


def write_volume_report(
    subjects: Sequence[ReportedSubject],
    template_file: PathLike,
    folder: Path,
    *,
    command: str,
    run: Mapping[str, Any],
    rounds_table: PathLike | None,
    round_template_files: Sequence[PathLike],
    registration_table: PathLike,
    scores_table: PathLike | None,
    structures_table: PathLike | None,
    parcellations: Sequence[ParcellationFiles],
) -> Path:
    """Write the whole page.

    ``subjects`` are in the order of the registration table, and ``run`` has the settings of
    ``run.json``. The tables of scores and structures are cross-validation's, of the parcellation
    that ``run`` names.
    """
    stored = read_volume_template(template_file)
    mean = stored.image
    template = ReportedTemplate(
        mean=mean,
        variance=Volume(stored.variance, stored.affine),
        round_rows=read_table(rounds_table) if rounds_table else [],
        round_means=map(read_volume, round_template_files),
    )

    names_file: PathLike = ""
    reported_labels = []
    for files in parcellations:
        is_validated = files.name == run["Parcellation"]
        if is_validated:
            names_file = files.label_names
        reported_labels.append(
            _read_parcellation(files, structures_table if is_validated else None)
        )

    html = render_volume_report(
        command=command,
        run=run,
        template=template,
        registration=read_table(registration_table),
        scores=read_table(scores_table) if scores_table else [],
        parcellations=reported_labels,
        draw_subject=lambda position: _draw_doubtful(subjects[position], mean, names_file),
        pages=[subject.page or None for subject in subjects],
    )
    return write_bytes(folder / "report.html", html.encode(errors="replace"))


def read_named_labels(title: str, path: PathLike, names_file: PathLike | None) -> NamedLabels:
    """Read a volume of labels, with the name and the colour of each region that it has."""
    labels = read_label_volume(path)
    regions = name_regions(region_volumes(labels), read_label_names(names_file or None))
    return NamedLabels(title, labels, regions)


def _read_parcellation(
    files: ParcellationFiles, structures_table: PathLike | None
) -> ReportedLabels:
    """Return a parcellation's part in the report. Its tables are not read yet."""
    commonest = None
    if files.commonest_labels:
        commonest = read_named_labels("Commonest labels", files.commonest_labels, files.label_names)
    score_rows = iterate_rows(structures_table) if structures_table else ()
    return ReportedLabels(files.name, commonest, iterate_rows(files.regions), score_rows)


def _draw_doubtful(
    subject: ReportedSubject, template: Volume, names_file: PathLike
) -> DoubtfulSubject:
    """Return a subject's warnings, and the figures that show what may have gone wrong with it."""
    warnings = read_json(subject.quality)["Warnings"]

    with collect_warnings():  # Screening has given these files' warnings already.
        image = read_brain(subject.image, subject.mask).shown()
        labels = []
        if subject.cv_labels and not warnings:  # It may be flagged for its labels.
            labels.append(read_named_labels("Its own labels", subject.labels, names_file))
            labels.append(read_named_labels("Predicted labels", subject.cv_labels, names_file))

    own_figure, *label_figures = draw_own_image(image, labels, Slices.through(image))
    warped = read_volume(subject.warped).cleaned()
    warped_figure = draw_warped_brain(warped, template, Slices.through(template))
    return DoubtfulSubject(warnings, [own_figure, warped_figure, *label_figures])
