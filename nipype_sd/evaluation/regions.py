"""Summarise a subject's maps over each region of a parcellation."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..geometry.arrays import Array
from ..labels.parcellation import Parcellation, is_cortex

_WHOLE_HEMISPHERE = "whole hemisphere"


def regional_means(
    measures: Mapping[str, Array],
    areas: Array,
    labels: Parcellation | None,
    amounts: Collection[str] = (),
) -> list[dict[str, Any]]:
    """Return a table row for each measure and cortical region.

    Parameters
    ----------
    measures
        Maps (n_vertices,) by name. NaN marks a missing value, which is left out.
    areas : (n_vertices,)
        Each vertex's area, in mm².
    labels
        The parcellation. With None, the whole hemisphere is one region.
    amounts
        The names of the measures that add up, such as vertex areas or volumes.

    Returns
    -------
    rows
        Each has ``structure``, ``area``, ``measure``, and either the area-weighted ``mean`` or, for
        an amount, the ``sum``. That is NaN in a region with no values. If there are no measures,
        each region has one row, with only ``structure`` and ``area``.
    """
    if labels is None:
        labels = Parcellation(np.zeros(len(areas), np.uint32), {_WHOLE_HEMISPHERE: (0, 0, 0)})

    region_areas = {}
    for region, area in _sum_by_region(areas, labels).items():
        if is_cortex(region) and area > 0:
            region_areas[region] = area

    if not measures:
        return [{"structure": region, "area": area} for region, area in region_areas.items()]

    rows = []
    for measure, values in measures.items():
        is_amount = measure in amounts
        column = "sum" if is_amount else "mean"
        summaries = _summarise_map(values, areas, labels, is_amount=is_amount)
        for region, area in region_areas.items():
            rows.append(
                {"structure": region, "area": area, "measure": measure, column: summaries[region]}
            )
    return rows


def _summarise_map(
    values: Array, areas: Array, labels: Parcellation, *, is_amount: bool
) -> dict[str, float]:
    """Return a map's sum in each region if it is an amount, and else its area-weighted mean."""
    weights = np.where(np.isfinite(values), areas, 0)
    region_weights = _sum_by_region(weights, labels)

    terms = np.nan_to_num(values)
    if not is_amount:
        terms = terms * weights

    summaries = {}
    for region, total in _sum_by_region(terms, labels).items():
        if region_weights[region] == 0:
            summaries[region] = np.nan
        elif is_amount:
            summaries[region] = total
        else:
            summaries[region] = total / region_weights[region]
    return summaries


def _sum_by_region(values: Array, labels: Parcellation) -> dict[str, float]:
    """Return the sum of per-vertex values in each region, by the region's name."""
    sums = np.bincount(labels.index, weights=values, minlength=len(labels.table))
    return dict(zip(labels.table, sums.tolist(), strict=True))
