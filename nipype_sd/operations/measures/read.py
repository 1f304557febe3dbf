"""Read a subject's measures, such as thickness, with its masked vertices marked as missing."""

from collections.abc import Mapping

import numpy as np

from ...geometry.arrays import Array
from ...geometry.hemisphere import Hemisphere
from ...io.endings import PathLike
from ...io.vertex_data import read_measure


def read_masked_measures(
    measure_files: Mapping[str, PathLike], hemisphere: Hemisphere, mesh_file: PathLike
) -> dict[str, Array]:
    """Read a hemisphere's measures, in the order of their names, with NaN outside its mask.

    Each has shape (n_vertices,). If one does not fit the mesh, the error names ``mesh_file``.
    """
    n_vertices = len(hemisphere.white)
    measures = {}
    for name in sorted(measure_files):
        values = read_measure(measure_files[name], mesh_file, n_vertices)
        measures[name] = set_masked_to_nan(values, hemisphere.mask)
    return measures


def set_masked_to_nan(values: Array, mask: Array | None) -> Array:
    """Return a map in double precision, with NaN where the mask is False. None masks nothing."""
    is_used = True if mask is None else mask
    return values + np.where(is_used, 0, np.nan)
