"""Telling a hemisphere from its mirror image, which no rotation can match."""

from collections.abc import Sequence

from ..geometry.arrays import Array, as_float
from ..geometry.icosphere import at_level, icosphere
from .rotation import search_rotation

# After rotation, depth correlates 0.5 to 0.8 between brains, and under 0.4 if one is mirrored.
_ALIKE, _MARGIN = 0.45, 0.12


def is_mirrored(depth: Array, references: Sequence[Array]) -> bool | None:
    """Whether a map on a grid is a mirror image of the references; None if it is like none."""
    grid, depth, straight = icosphere(4).sphere, at_level(depth, 4), 0.0
    for reference in references:
        straight = max(straight, search_rotation(depth, reference)[1])
        if straight > _ALIKE:
            return False
    mirror = grid.locate(grid.vertices * as_float([-1, 1, 1])).interpolate(depth)
    fits = (search_rotation(mirror, reference)[1] for reference in references)
    return any(fit > max(_ALIKE, straight + _MARGIN) for fit in fits) or None
