"""Tell the zeros with which other tools fill the medial wall from zeros that are measurements.

The *wall* of a measure that we do not know is found from all of the maps together. It is where
every map is 0. Each scan's own wall may reach a little further, into a *fringe* around that.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...geometry.arrays import Array
from ...geometry.mesh import edges

# If more of the values outside the wall than this are 0, as in maps of lesions, zero is a value.
_MAX_ZEROS_OUTSIDE = 0.2


def find_wall(values: Array, faces: Array) -> Array:
    """Return True at the vertices where a 0 is no measurement, from one hemisphere's maps.

    ``values`` has shape (n_scans, n_vertices), with NaN for missing values.
    """
    n_zeros = np.zeros(values.shape[1], int)
    n_present = np.zeros(values.shape[1], int)
    for row in values:
        n_zeros += row == 0
        n_present += np.isfinite(row)

    is_wall = n_zeros == n_present
    if n_zeros[~is_wall].sum() > _MAX_ZEROS_OUTSIDE * n_present[~is_wall].sum():
        return np.zeros_like(is_wall)

    # Zeros that are measurements soon join up over more of the cortex than a fringe covers.
    with_fringe = _grow(is_wall, is_wall | (n_zeros > 0), faces)
    if np.count_nonzero(with_fringe & ~is_wall) <= np.count_nonzero(is_wall & (n_zeros > 0)):
        return with_fringe
    return is_wall


def blank_zeros(values: Array, is_blanked: Array) -> int:
    """Turn the maps' zeros at some vertices into NaN, and return how many vertices had any."""
    had_zero = np.zeros(values.shape[1], bool)
    for row in values:
        is_zero = (row == 0) & is_blanked
        row[is_zero] = np.nan
        had_zero |= is_zero
    return int(np.count_nonzero(had_zero))


def _grow(is_seed: Array, is_allowed: Array, faces: Array) -> Array:
    """Return True at the allowed vertices that other allowed ones connect to a seed."""
    mesh_edges = edges(faces)
    tails, heads = mesh_edges[is_allowed[mesh_edges].all(axis=1)].T
    n_vertices = len(is_seed)
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(n_vertices, n_vertices))
    _, patch_of_vertex = connected_components(graph, directed=False)
    return np.isin(patch_of_vertex, patch_of_vertex[is_seed])
