"""Write the HTML page of ``sdtool compare``, which paints each region's gain on the mean shape."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..labels.parcellation import Parcellation
from .charts import choose_ticks
from .regions import paint_regions
from .render import ColourScale, View
from .templating import Row, fill_template

# As in Figure 1 of the Spherical Demons paper, yellow is better and blue is worse.
_GAIN_COLOURS = ("#1b4f9c", "#6fa8dc", "#ffffff", "#ffe14d", "#e69500")
_MIN_GAIN_LIMIT = 1.0  # per cent, so that runs that hardly differ get pale pictures


def paint_gains(
    title: str, gain_by_region: Mapping[str, float], labels: Parcellation, views: Sequence[View]
) -> Row | None:
    """Return a figure of each region's gain in per cent, or None if no region has one."""
    gains = np.array([gain_by_region.get(name, np.nan) for name in labels.table])
    gains = gains[np.isfinite(gains)]
    if not len(gains):
        return None

    limit = choose_ticks(0, max(np.abs(gains).max(), _MIN_GAIN_LIMIT))[-1]
    scale = ColourScale(-limit, limit, _GAIN_COLOURS)
    images = paint_regions(labels, gain_by_region, scale, views)
    return {"title": title, "scale": scale, "images": images}


def render_comparison(
    name_a: str, name_b: str, hemispheres: Sequence[Row], false_discovery_rate: float
) -> str:
    """Return the HTML of the page.

    Each hemisphere has its ``hemi``, the ``lines`` of its summary, its ``figures`` from
    `paint_gains`, and its ``tests``. A test has a ``title``, ``rows`` and ``gains``.
    """
    return fill_template(
        "comparison.html",
        name_a=name_a,
        name_b=name_b,
        hemispheres=hemispheres,
        false_discovery_rate=false_discovery_rate,
    )
