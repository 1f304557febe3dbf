"""Read the maps that ``--maps`` gives, which are already on a standard mesh."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...defaults import HEMIS
from ...errors import InputError
from ...geometry.arrays import Array
from ...io.cortex import has_blank_wall
from ...io.descriptions.measures import (
    MeasureDescription,
    describe_measure,
    measure_in_file_name,
    states_zeros,
)
from ...io.names import hemi_in_name
from ...io.problems import collect_problems, raise_problems
from ...io.spaces import Space
from ...messages import abbreviate_list, warn
from .map_pattern import MapPattern
from .maps import HemisphereMesh, MeasureMaps, warn_of_scans_without_map
from .mesh_files import check_named_hemi, read_values_on, warn_of_other_mesh
from .options import GlmOptions
from .pattern_files import FileByHemi
from .scan_ids import ScanId
from .standard_meshes import read_standard_meshes
from .zeros import blank_zeros, find_wall

_UNNAMED_MEASURE = "the measure"
_MAX_PROBLEMS = 20  # A wrong --space is wrong for every file, so only this many are listed.
_N_INSPECTED_MAPS = 5  # This many maps are searched for a wall of zeros that was not found in all.


def name_measure(pattern: MapPattern, options: GlmOptions) -> str:
    """Return what the maps are of: by ``--measure``, the formula's left side, or their names."""
    response, _, _ = options.formula.rpartition("~")
    response = response.strip().strip("`")
    if response.lower() == "y":
        response = ""
    in_file_name = measure_in_file_name(pattern.fill_for_anyone("lh"))
    return options.measure or response or in_file_name or _UNNAMED_MEASURE


def read_pattern_maps(
    pattern: MapPattern,
    files: Mapping[ScanId, FileByHemi],
    scans: Sequence[ScanId],
    space: Space,
    options: GlmOptions,
) -> tuple[MeasureMaps, Array]:
    """Read these scans' maps, and return their description and their values.

    The values have shape (n_scans, n_vertices), with the hemispheres side by side. They are NaN
    outside the mask, in a medial wall of zeros, and in a hemisphere that a scan has no file of.
    """
    hemis = [hemi for hemi in HEMIS if any(hemi in files[scan] for scan in scans)]
    first_hemi, first_path = next(iter(files[scans[0]].items()))
    read_values_on(space, first_hemi, first_path)  # A wrong --space is refused before any fetching.
    warn_of_other_mesh(first_path, space)
    _check_sides(pattern, [files[scan] for scan in scans])

    name = name_measure(pattern, options)
    description = describe_measure(name, first_path)
    if description == MeasureDescription() and not options.measure:
        description = describe_measure(measure_in_file_name(first_path), first_path)

    meshes, shape_description = read_standard_meshes(space, hemis, options)
    values = _read_values(files, scans, space, meshes)
    zeros_description = _treat_zeros(values, meshes, description, first_path)
    _warn_of_empty_maps(values, meshes, files, scans)

    measure = MeasureMaps(
        name=name,
        meshes=meshes,
        is_amount=description.is_amount,
        fwhm=None,
        space=options.space,
        parcellation_name=_name_parcellation(options.parcellation),
        shape_description=shape_description,
        area_description=f"the area on {shape_description}",
        zeros_description=zeros_description,
    )
    return measure, values


def _name_parcellation(name_or_path: str | None) -> str | None:
    """Return what to call a parcellation: its name, or its files' without the folder and side."""
    if not name_or_path:
        return None
    return Path(name_or_path).name.removeprefix("{hemi}.")


def _check_sides(pattern: MapPattern, files_of_scans: Sequence[FileByHemi]) -> None:
    """Refuse files that are named as of the other hemisphere, or that are links to its files."""
    for files in files_of_scans:
        if pattern.has_hemi and len(set(map(os.path.realpath, files.values()))) < len(files):
            raise InputError(f"{files['R']}: is the same file as {files['L']}. Correct the link.")

        for hemi, path in files.items():
            # An ID may look like a side, so it counts only if the pattern itself names none.
            name = pattern.fill_for_anyone(f"{hemi.lower()}h")
            check_named_hemi(path, hemi, name)
            if not pattern.has_hemi and hemi_in_name(name) is None:
                check_named_hemi(path, hemi)


def _read_values(
    files: Mapping[ScanId, FileByHemi],
    scans: Sequence[ScanId],
    space: Space,
    meshes: Sequence[HemisphereMesh],
) -> Array:
    """Read each file straight into its place among the joined maps, and apply the mask."""
    values = np.full((len(scans), meshes[-1].span.stop), np.nan, np.float32)
    problems: list[str] = []
    for mesh in meshes:
        for row, scan in zip(values[:, mesh.span], scans, strict=True):
            if mesh.hemi in files[scan]:
                with collect_problems(problems):
                    row[:] = read_values_on(space, mesh.hemi, files[scan][mesh.hemi])
            if mesh.mask is not None:
                row[~mesh.mask] = np.nan
        scans_without_map = [scan for scan in scans if mesh.hemi not in files[scan]]
        warn_of_scans_without_map(mesh.hemi, scans_without_map)

    if len(problems) > _MAX_PROBLEMS:
        problems[_MAX_PROBLEMS:] = [f"{len(problems) - _MAX_PROBLEMS} more maps have problems."]
    raise_problems(problems)
    return values


def _treat_zeros(
    values: Array, meshes: Sequence[HemisphereMesh], description: MeasureDescription, path: Path
) -> str | None:
    """Turn the zeros that are no measurements into NaN, and return a sentence if there were any.

    ``path`` is one of the maps, whose sidecar may say that zeros are values.
    """
    if description.zero_is_missing:
        n_vertices = blank_zeros(values, np.ones(values.shape[1], bool))
        sentence = f"Values of 0, which {n_vertices} vertices had, were treated as missing."
        return sentence if n_vertices else None
    if states_zeros(path):
        return None

    n_vertices = 0
    for mesh in meshes:
        hemisphere_values = values[:, mesh.span]
        n_vertices += blank_zeros(hemisphere_values, find_wall(hemisphere_values, mesh.faces))
        if any(has_blank_wall(row, mesh.faces) for row in hemisphere_values[:_N_INSPECTED_MAPS]):
            warn(
                f"Some maps of hemisphere {mesh.hemi} have a large patch of zeros that others "
                "lack, and those count as measurements. If it is the medial wall, leave it out "
                "with --mask; or for thickness, give --measure thickness."
            )
    if not n_vertices:
        return None
    return (
        f"Values of 0 were treated as missing at the {n_vertices} vertices in or next to where "
        "all maps were 0, as on the medial wall; any others were fitted."
    )


def _warn_of_empty_maps(
    values: Array,
    meshes: Sequence[HemisphereMesh],
    files: Mapping[ScanId, FileByHemi],
    scans: Sequence[ScanId],
) -> None:
    """Warn of the files that have only zeros or missing values, as a failed step leaves them."""
    blank_paths = []
    zero_paths = []
    for mesh in meshes:
        if mesh.mask is not None and not mesh.mask.any():
            continue
        for row, scan in zip(values[:, mesh.span], scans, strict=True):
            if mesh.hemi not in files[scan]:
                continue
            if np.isnan(row).all():
                blank_paths.append(files[scan][mesh.hemi])
            elif not np.nan_to_num(row).any():
                zero_paths.append(files[scan][mesh.hemi])

    if blank_paths:
        warn(
            f"{abbreviate_list(blank_paths, 20)}: no vertex has a value, so nothing there is "
            "fitted. Make each again, or remove its row from the table."
        )
    if zero_paths:
        warn(
            f"{abbreviate_list(zero_paths, 20)}: every value is 0, and is fitted as such. If that "
            "is no measurement, make each again, or remove its row from the table."
        )
