"""Regional summaries of a subject's maps."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..geometry.arrays import Array
from ..labels.parcellation import Parcellation, is_cortex

WHOLE = "whole hemisphere"


def regional_means(
    measures: Mapping[str, Array],
    areas: Array,
    labels: Parcellation | None,
    amounts: Collection[str] = (),
) -> list[dict[str, Any]]:
    """A row for each region and measure: the region's area, and the mean by area without NaNs.

    The measures named in ``amounts`` get their sum instead. With none, a row has only the area.
    """
    labels = labels or Parcellation(np.zeros(len(areas), np.uint32), {WHOLE: (0, 0, 0)})

    def by_region(values: Array) -> list[float]:
        return np.bincount(labels.index, values, len(labels.table)).tolist()

    if not measures:
        sizes = zip(labels.table, by_region(areas), strict=True)
        return [{"structure": name, "area": a} for name, a in sizes if is_cortex(name) and a > 0]
    rows = []
    for measure, values in measures.items():
        summed, weights = measure in amounts, areas * np.isfinite(values)
        totals = by_region(np.nan_to_num(values) * (1 if summed else weights))
        sums = by_region(areas), by_region(weights), totals
        for name, area, weight, total in zip(labels.table, *sums, strict=True):
            if is_cortex(name) and area > 0:
                value = total / (1 if summed else weight) if weight else np.nan
                row = {"structure": name, "area": area, "measure": measure}
                rows.append(row | {"sum" if summed else "mean": value})
    return rows
