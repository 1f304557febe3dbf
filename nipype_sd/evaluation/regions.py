"""Regional summaries of a subject's maps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..geometry.arrays import Array
from ..labels.parcellation import Parcellation, is_cortex

WHOLE = "whole hemisphere"


def regional_means(
    measures: Mapping[str, Array], areas: Array, labels: Parcellation | None
) -> list[dict[str, Any]]:
    """A row for each region and measure: the region's area, and the mean by area without NaNs."""
    labels = labels or Parcellation(np.zeros(len(areas), np.uint32), {WHOLE: (0, 0, 0)})

    def by_region(values: Array) -> list[float]:
        return np.bincount(labels.index, values, len(labels.table)).tolist()

    rows = []
    for measure, values in measures.items():
        weights = areas * np.isfinite(values)
        sums = by_region(areas), by_region(weights), by_region(weights * np.nan_to_num(values))
        for name, area, weight, total in zip(labels.table, *sums, strict=True):
            if is_cortex(name) and area > 0:
                mean = total / weight if weight else np.nan
                rows.append({"structure": name, "area": area, "measure": measure, "mean": mean})
    return rows
