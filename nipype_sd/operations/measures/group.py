"""Summarise a cohort's maps, once every batch of subjects has been resampled onto one mesh.

The statistics come from the batches' *moments*: each map's count, sum and sum of squares at every
vertex. A *stack* is one GIFTI file with every subject's map of a measure.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...evaluation.group_maps import GroupMaps
from ...geometry.mesh import vertex_areas
from ...io.atomic import write_pieces
from ...io.endings import PathLike
from ...io.files import read_maps, write_maps
from ...io.formats import gifti
from ...io.stored import scratch
from ...io.stored.atlas import atlas_mesh
from ...io.stored.derivatives import WHITE_AREA, built_in_name
from ...io.stored.outputs import scan_of_row
from ...messages import warn
from ...qc.identity import describe_duplicate_brain, find_duplicate_brains
from ..tables import TableFiles, TableRow, write_table_files
from .resample import SIGNATURES_KEY

STATISTICS = ("mean", "rms", "t")
"""The group maps that are written of each map, in order. Vertex area gets only the mean."""


class GroupSummary(NamedTuple):
    """The files that summarise a cohort."""

    statistics: list[Path]
    """The `STATISTICS` of each built-in map, and then of each measure."""
    histogram: TableFiles | None
    """The histogram of each map's T values, if there is an atlas."""
    stacks: list[Path]
    """The stack of each measure."""
    subjects_table: TableFiles | None
    """The subjects in the order of the stacks, if there are stacks."""


def summarise_group(
    subject_rows: Sequence[TableRow],
    hemi: str,
    folder: Path,
    *,
    built_in: Sequence[str],
    measures: Sequence[str],
    moments_files: Sequence[PathLike],
    signature_files: Sequence[PathLike] = (),
    map_files: Sequence[PathLike] = (),
    atlas_file: PathLike | None = None,
) -> GroupSummary:
    """Write the group maps, the histogram of T, and a stack of each measure.

    Parameters
    ----------
    subject_rows : sequence of dict
        The columns that name each subject.
    hemi : {"L", "R"}
        The hemisphere whose mesh the maps are on.
    folder : Path
        Where to write.
    built_in : sequence of str
        The names of the maps that have moments but are not measures, such as sulcal depth,
        as `built_in_name` gives them.
    measures : sequence of str
        The names of the measures, sorted.
    moments_files : sequence of path
        Each batch's moments.
    signature_files : sequence of path, optional
        Each batch's signatures. With them, there is a warning if two people seem to be one.
    map_files : sequence of path, optional
        The first subject's map of each measure, then the second's, and so on.
    atlas_file : path, optional
        The atlas whose mesh the maps are on. Without it there is no histogram.

    Returns
    -------
    summary : GroupSummary
        The files that were written.
    """
    if signature_files:
        _warn_of_same_brains(subject_rows, signature_files)

    group_maps = _compute_group_maps([*built_in, *measures], moments_files)
    area_name = built_in_name(WHITE_AREA, measures)
    statistic_files = _write_group_maps(group_maps, area_name, hemi, folder)

    histogram = None
    if atlas_file:
        maps_with_t = {name: maps for name, maps in group_maps.items() if name != area_name}
        histogram = _write_t_histogram(maps_with_t, atlas_file, hemi, folder)

    stacks = []
    subjects_table = None
    if measures:
        stacks = _write_stacks(subject_rows, measures, map_files, hemi, folder)
        columns = list(subject_rows[0])
        subjects_table = write_table_files(folder / "subjects.tsv", columns, subject_rows)

    return GroupSummary(statistic_files, histogram, stacks, subjects_table)


def _warn_of_same_brains(
    subject_rows: Sequence[TableRow], signature_files: Iterable[PathLike]
) -> None:
    """Warn of each pair of subjects that are named as two people, but have one brain's folding."""
    signatures = np.concatenate(
        [scratch.read_arrays(path)[SIGNATURES_KEY] for path in signature_files]
    )
    people = [row["participant_id"] for row in subject_rows]
    for first, second in find_duplicate_brains(signatures, people):
        first_name = scan_of_row(subject_rows[first])
        second_name = scan_of_row(subject_rows[second])
        warn(describe_duplicate_brain(first_name, second_name))


def _compute_group_maps(
    names: Sequence[str], moments_files: Iterable[PathLike]
) -> dict[str, GroupMaps]:
    """Add up the batches' moments, and return the statistics of each named map."""
    summed_moments = {name: np.zeros(1) for name in names}
    for path in moments_files:
        batch_moments = scratch.read_arrays(path)
        for name in summed_moments:
            summed_moments[name] = summed_moments[name] + batch_moments[name]
    return {name: GroupMaps.from_moments(total) for name, total in summed_moments.items()}


def _write_group_maps(
    group_maps: Mapping[str, GroupMaps], area_name: str, hemi: str, folder: Path
) -> list[Path]:
    """Write each statistic of each map as a GIFTI file, but of vertex area only the mean."""
    files = []
    for name, maps in group_maps.items():
        statistics = ("mean",) if name == area_name else STATISTICS
        for statistic in statistics:
            path = folder / f"{statistic}_{name}.shape.gii"
            values = getattr(maps, statistic)
            files.append(write_maps(path, values, hemi, f"{name} {statistic}"))
    return files


def _write_t_histogram(
    group_maps: Mapping[str, GroupMaps], atlas_file: PathLike, hemi: str, folder: Path
) -> TableFiles:
    """Write, for each map, the fraction of the atlas's mean white surface in each unit bin of T."""
    sphere, mean_shape = atlas_mesh(atlas_file, hemi)
    areas = vertex_areas(mean_shape, sphere.faces)

    rows = []
    for name, maps in group_maps.items():
        lower_edges, area_fractions = maps.histogram(areas)
        for edge, fraction in zip(lower_edges, area_fractions, strict=True):
            rows.append({"measure": name, "t_from": edge, "t_to": edge + 1, "share": fraction})
    return write_table_files(folder / "t.tsv", ["measure", "t_from", "t_to", "share"], rows)


def _write_stacks(
    subject_rows: Sequence[TableRow],
    measures: Sequence[str],
    map_files: Sequence[PathLike],
    hemi: str,
    folder: Path,
) -> list[Path]:
    """Write each measure's stack, with only one subject's map in memory at a time."""
    subject_names = [scan_of_row(row) for row in subject_rows]
    n_measures = len(measures)

    stacks = []
    for position, measure in enumerate(measures):
        files_of_measure = map_files[position::n_measures]
        maps = (read_maps(path)[:, 0] for path in files_of_measure)
        named_maps = zip(subject_names, maps, strict=True)
        gifti_pieces = gifti.stream_maps(named_maps, len(subject_names), hemi)
        stacks.append(write_pieces(folder / f"stack_{measure}.func.gii", gifti_pieces))
    return stacks
