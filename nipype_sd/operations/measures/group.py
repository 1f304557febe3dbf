"""Summarise a cohort's maps, once every batch of subjects has been resampled onto one mesh.

The statistics come from *moments*: each map's count, sum and sum of squares at every vertex. A
*stack* is one GIFTI file with every subject's map of a measure. A measure's moments are taken from
the subjects' files as they are stacked, and those of anatomy come summed for each batch.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...evaluation.group_maps import GroupMaps, subject_moments
from ...geometry.arrays import Array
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
from .anatomy import SIGNATURES_KEY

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
    measures: Sequence[str],
    moments_files: Sequence[PathLike] = (),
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
    measures : sequence of str
        The names of the measures, sorted.
    moments_files : sequence of path, optional
        Each batch's moments of anatomy, which give the built-in maps.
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

    group_maps = {}
    for name, moments in _sum_moments(moments_files).items():
        group_maps[built_in_name(name, measures)] = GroupMaps.from_moments(moments)

    stacks = []
    subject_names = [scan_of_row(row) for row in subject_rows]
    for position, measure in enumerate(measures):
        stack = folder / f"stack_{measure}.func.gii"
        moments = _write_stack(stack, subject_names, map_files[position :: len(measures)], hemi)
        group_maps[measure] = GroupMaps.from_moments(moments)
        stacks.append(stack)

    area_name = built_in_name(WHITE_AREA, measures)
    statistic_files = _write_group_maps(group_maps, area_name, hemi, folder)

    histogram = None
    if atlas_file:
        maps_with_t = {name: maps for name, maps in group_maps.items() if name != area_name}
        histogram = _write_t_histogram(maps_with_t, atlas_file, hemi, folder)

    subjects_table = None
    if measures:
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


def _sum_moments(moments_files: Iterable[PathLike]) -> dict[str, Array]:
    """Add up the batches' moments of each map."""
    summed_moments: dict[str, Array] = {}
    for path in moments_files:
        for name, moments in scratch.read_arrays(path).items():
            summed_moments[name] = summed_moments.get(name, 0) + moments
    return summed_moments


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


def _write_stack(
    path: Path, subject_names: Sequence[str], map_files: Sequence[PathLike], hemi: str
) -> Array:
    """Write a measure's stack, with one subject's map in memory at a time. Return its moments."""
    moments: Array = np.zeros(1)

    def read_and_sum() -> Iterator[tuple[str, Array]]:
        """Yield each subject's name and map, once that has been added to the moments."""
        nonlocal moments
        for name, map_file in zip(subject_names, map_files, strict=True):
            values = read_maps(map_file)[:, 0]
            moments = moments + subject_moments(values)
            yield name, values

    write_pieces(path, gifti.stream_maps(read_and_sum(), len(subject_names), hemi))
    return moments
