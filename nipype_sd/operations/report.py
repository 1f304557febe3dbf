"""Make a study's HTML report from its files: the pictures, each hemisphere's section, and the page.

A picture is a JPEG image, held as a data URI so that the page needs no other file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ..geometry.icosphere import icosphere, resample_to_level
from ..io.atomic import write_bytes
from ..io.endings import PathLike
from ..io.files import read_labels
from ..io.formats.tables import iterate_rows, read_json, read_table, write_json
from ..io.stored.atlas import atlas_mesh, read_atlas
from ..labels.parcellation import Parcellation
from ..registration.features import FEATURE_GRID_LEVEL, Target, extract_features
from ..reports.page import render_report, render_section
from ..reports.regions import draw_parcellation
from ..reports.render import DEPTH_COLOURS, VARIANCE_COLOURS, View, lateral_and_medial
from .batch.files import HemisphereFiles

# A map of variance whose standard deviation is no more than this is flat, and is not drawn.
_FLAT_VARIANCE = 1e-6
# Mean curvature is multiplied by this, and then drawn in the colours of sulcal depth.
_CURVATURE_CONTRAST = 1.5


def draw_atlas(
    atlas_file: PathLike,
    hemi: str,
    folder: Path,
    *,
    round_atlas_files: Sequence[PathLike],
    first_round_caption: str,
    parcellation_files: Sequence[PathLike],
) -> Path:
    """Write the report's pictures of an atlas to a JSON work file.

    They show the mean and variance of sulcal depth, the mean curvature after each round of
    building the atlas, and each parcellation, which must be on the atlas's mesh.
    """
    views = _make_views(atlas_file, hemi)
    target = read_atlas(atlas_file, hemi).target

    mean_depth = resample_to_level(target.mean["sulc"], FEATURE_GRID_LEVEL)
    mean_pictures = [view.draw(mean_depth, DEPTH_COLOURS) for view in views]
    variance_pictures = _draw_depth_variance(target, views)

    lateral_view = views[0]
    rounds = []
    for number, path in enumerate(round_atlas_files):
        caption = first_round_caption if number == 0 else f"Round {number}"
        rounds.append(_draw_round(read_atlas(path).target, caption, lateral_view))

    parcellations = []
    for path in parcellation_files:
        labels = _move_to_feature_grid(read_labels(path), atlas_file, hemi)
        parcellations.append(draw_parcellation(labels, views))

    pictures = {
        "mean": mean_pictures,
        "variance": variance_pictures,
        "rounds": rounds,
        "parcellations": parcellations,
    }
    return write_json(folder / "pictures.json", pictures)


def _make_views(atlas_file: PathLike, hemi: str) -> list[View]:
    """Return the lateral and medial views of an atlas's mean white surface, on the feature grid."""
    mean_shape = resample_to_level(read_atlas(atlas_file, hemi).shape, FEATURE_GRID_LEVEL)
    return lateral_and_medial(icosphere(FEATURE_GRID_LEVEL).sphere, mean_shape, hemi)


def _draw_depth_variance(target: Target, views: Sequence[View]) -> list[str]:
    """Return a picture of the variance of sulcal depth in each view, or none if it is flat."""
    if target.variance and target.variance["sulc"].std() > _FLAT_VARIANCE:
        variance = resample_to_level(target.variance["sulc"], FEATURE_GRID_LEVEL)
        return [view.draw(variance, VARIANCE_COLOURS) for view in views]
    return []


def _draw_round(target: Target, caption: str, view: View) -> dict[str, Any]:
    """Return one round's caption, its picture of mean curvature, and its mean variance of depth."""
    mean_variance = None
    if target.variance:
        mean_variance = float(target.variance["sulc"].mean())
    image = view.draw(_CURVATURE_CONTRAST * target.mean["curv"], DEPTH_COLOURS)
    return {"name": caption, "image": image, "variance": mean_variance}


def _move_to_feature_grid(labels: Parcellation, atlas_file: PathLike, hemi: str) -> Parcellation:
    """Return labels that are on the atlas's mesh as labels on the grid that the views show."""
    atlas_sphere, _ = atlas_mesh(atlas_file, hemi)
    nearest_vertices = atlas_sphere.locate(icosphere(FEATURE_GRID_LEVEL).vertices).nearest()
    return replace(labels, index=labels.index[nearest_vertices])


def write_report_section(
    subjects: Sequence[HemisphereFiles],
    atlas_file: PathLike,
    hemi: str,
    folder: Path,
    *,
    pictures_file: PathLike,
    registration_table: PathLike,
    scores_table: PathLike | None,
    structures_table: PathLike | None,
    borders_table: PathLike | None,
    region_tables: Mapping[str, PathLike],
    labels_file: PathLike | None,
    pages: Sequence[str | None],
) -> Path:
    """Write one hemisphere's part of the report, from its tables and `draw_atlas`'s pictures.

    ``subjects`` are in the order of the registration table, and only those that the report flags
    are read. The tables of scores and structures are cross-validation's. ``region_tables`` has the
    long table of each pictured parcellation, by name and in the order of the pictures.
    ``labels_file`` has the commonest labels on the atlas's mesh, and ``pages`` has the name of each
    subject's own page, or None.
    """
    # The views are made only if some subject is drawn.
    get_views = cache(_make_views)

    def draw_subject(position: int) -> list[str]:
        """Return a picture of one subject's registered sulcal depth in each view."""
        views = get_views(atlas_file, hemi)
        depth = extract_features(subjects[position].read())["sulc"]
        return [view.draw(depth, DEPTH_COLOURS) for view in views]

    labelled_shape = None
    if labels_file:
        mesh, mean_shape = atlas_mesh(atlas_file, hemi)
        labelled_shape = (read_labels(labels_file), lateral_and_medial(mesh, mean_shape, hemi))

    html = render_section(
        hemi=hemi,
        pictures=read_json(pictures_file),
        registration=read_table(registration_table),
        scores=_read_optional_table(scores_table),
        structures=_read_optional_table(structures_table),
        borders=_read_optional_table(borders_table),
        regions={name: iterate_rows(path) for name, path in region_tables.items()},
        draw_subject=draw_subject,
        labelled_shape=labelled_shape,
        pages=pages,
    )
    return write_bytes(folder / "section.html", html.encode())


def _read_optional_table(path: PathLike | None) -> list[dict[str, Any]]:
    """Return a table's rows, or no rows if the run has no such table."""
    return read_table(path) if path else []


def write_report(
    section_files: Sequence[PathLike], runs: Sequence[Mapping[str, Any]], command: str, folder: Path
) -> Path:
    """Write the whole page, from each hemisphere's section and the settings of its run."""
    sections = [Path(path).read_text("utf-8") for path in section_files]
    html = render_report(command=command, runs=runs, sections=sections)
    return write_bytes(folder / "report.html", html.encode(errors="replace"))
