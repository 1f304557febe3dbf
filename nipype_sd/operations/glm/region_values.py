"""Find each scan's value of a measure in each region of a parcellation.

The value is the measure's mean over the region. For an *amount*, such as area or volume, it is
the sum instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError, MissingTableError, OutdatedResultsError
from ...geometry.arrays import Array
from ...io.names import bids_label
from ...io.stored.derivatives import ASYMMETRY_HEMI
from ...io.stored.results import Results
from ...messages import abbreviate_list, warn
from .folder_maps import scan_ids_of
from .maps import MeasureMaps, mean_by_area
from .scan_ids import ScanId


class RegionId(NamedTuple):
    """A region of one hemisphere."""

    hemi: str
    name: str


@dataclass(frozen=True, eq=False)
class RegionValues:
    """Each scan's value in each region.

    Attributes
    ----------
    regions : list of RegionId
        The region of each column of `values`.
    values : ndarray of shape (n_scans, n_regions)
        The values, with NaN for missing ones.
    description : str
        A phrase for the test's record, which says how the values were computed.
    """

    regions: list[RegionId]
    values: Array
    description: str


def find_region_values(
    results: Results,
    parcellation: str | None,
    measure: MeasureMaps,
    scans: Sequence[ScanId],
    vertex_values: Array,
) -> RegionValues | None:
    """Read the regions' values from the output folder's tables, or else compute them from maps.

    ``vertex_values`` has the maps of ``scans``, with shape (n_scans, n_vertices) and the
    hemispheres side by side. If the folder has no regions, the result is None, unless a
    parcellation was asked for by name, which raises InputError.
    """
    region_values = _read_from_tables(results, parcellation, measure, scans)
    if region_values is None:
        region_values = compute_region_values(measure, vertex_values)

    if region_values is None and parcellation:
        available = abbreviate_list(results.parcellations, 9) or "none"
        raise InputError(
            f"{results.folder}: has no parcellation {parcellation}. It has {available}. "
            "Make it with --labels or --parcellations."
        )
    return region_values


def _read_from_tables(
    results: Results, parcellation: str | None, measure: MeasureMaps, scans: Sequence[ScanId]
) -> RegionValues | None:
    """Return the values in the output folder's table of regions, or None if it has none."""
    hemis = [mesh.hemi for mesh in measure.meshes]
    if ASYMMETRY_HEMI in hemis:
        return None
    try:
        table = results.table("regions", parcellation=parcellation)
    except (MissingTableError, OutdatedResultsError):
        return None

    is_of_measure = table["measure"].map(bids_label) == bids_label(measure.name)
    table = table[is_of_measure & table["hemi"].isin(hemis)]
    if table.empty:
        return None

    scans_without_rows = set(scans) - set(scan_ids_of(table))
    if scans_without_rows:
        names = abbreviate_list(sorted(scans_without_rows, key=str))
        if all(mesh.parcellation is not None for mesh in measure.meshes):
            warn(f"The table of regions lacks {names}, so all regions' values come from the maps.")
            return None
        warn(f"Regions are tested without {names}, whom the table of regions lacks.")

    has_sums = "sum" in table and table["sum"].notna().any()
    statistic = "sum" if has_sums else "mean"
    entry_scans = scan_ids_of(table)
    entry_regions = list(map(RegionId, table["hemi"], table["structure"]))

    # The table has an entry for each scan and region. Spread those out into a matrix.
    regions = list(dict.fromkeys(entry_regions))
    column_by_region = {region: j for j, region in enumerate(regions)}
    row_by_scan = {scan: i for i, scan in enumerate(scans)}
    values = np.full((len(scans), len(regions)), np.nan)
    for scan, region, value in zip(entry_scans, entry_regions, table[statistic], strict=True):
        if scan in row_by_scan:
            values[row_by_scan[scan], column_by_region[region]] = value

    description = f"each subject's {statistic} of the unsmoothed map on its own surface"
    return RegionValues(regions, values, description)


def compute_region_values(measure: MeasureMaps, vertex_values: Array) -> RegionValues | None:
    """Return each map's mean or sum over each region of the mesh, or None if it has no regions."""
    is_summed = measure.is_amount
    regions = []
    columns = []
    for mesh in measure.meshes:
        if mesh.parcellation is None:
            continue

        hemisphere_values = vertex_values[:, mesh.span]
        all_names = list(mesh.parcellation.table)
        for name in mesh.parcellation.cortex:
            vertices = np.flatnonzero(mesh.parcellation.index == all_names.index(name))
            if mesh.mask is not None and not mesh.mask[vertices].any():
                continue
            regions.append(RegionId(mesh.hemi, name))
            if is_summed:
                columns.append(_sum_rows(hemisphere_values, vertices))
            else:
                columns.append(mean_by_area(hemisphere_values, mesh.areas, vertices))

    if not regions:
        return None
    statistic = "sum" if is_summed else "mean"
    description = f"the {statistic} of each map over the atlas's region"
    return RegionValues(regions, np.column_stack(columns), description)


def _sum_rows(values: Array, vertices: Array) -> Array:
    """Return the sum of each row's finite values at some vertices, or NaN if it has none there."""
    sums = np.full(len(values), np.nan)
    for i, row in enumerate(values):
        in_region = row[vertices]
        is_present = np.isfinite(in_region)
        if is_present.any():
            sums[i] = in_region[is_present].sum(dtype=float)
    return sums
