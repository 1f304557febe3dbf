"""Draw a parcellation on a surface, and paint a number for each of its regions on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..labels.parcellation import Parcellation, is_cortex
from .render import ColourScale, View

_GREY = (200, 200, 200)  # for what is not cortex, or has no value


def draw_parcellation(labels: Parcellation, views: Sequence[View]) -> dict[str, Any]:
    """Return a parcellation's ``images`` in each view, and its regions' ``colours`` by name."""
    colours = {}
    for name, colour in labels.table.items():
        colours[name] = colour if is_cortex(name) else _GREY

    region_colours = np.array(list(colours.values()))
    images = [view.draw_regions(labels.index, region_colours) for view in views]
    return {"images": images, "colours": colours}


def paint_regions(
    labels: Parcellation,
    value_by_region: Mapping[str, float],
    scale: ColourScale,
    views: Sequence[View],
) -> list[str]:
    """Return a picture in each view, with each region in its value's colour, or grey with none."""
    values = np.array([value_by_region.get(name, np.nan) for name in labels.table])
    region_colours = scale.to_colours(values)
    region_colours[~np.isfinite(values)] = _GREY
    return [view.draw_regions(labels.index, region_colours) for view in views]
