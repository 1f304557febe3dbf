"""Distance between the borders of two parcellations of one mesh."""

import numpy as np
from scipy.spatial import KDTree

from ..geometry.arrays import Array
from ..geometry.mesh import edges
from ..labels.parcellation import Parcellation, is_cortex
from .overlap import Scores, common_indices


def boundary_error(
    predicted: Parcellation, reference: Parcellation, vertices: Array, faces: Array
) -> Scores:
    """Mean distance between each structure's two borders, in the surface's units.

    A border is the midpoints of the edges that leave the structure. The straight distance from
    each to the nearest on the other border is averaged, both ways. The overall figure is the
    mean over structures. A structure that either side lacks has NaN and is left out of it.
    """
    names, *indices = common_indices(predicted, reference, len(vertices))
    all_edges = edges(faces)
    ours, theirs = (
        {i: vertices[cut].mean(axis=1) for i, cut in border_edges(index, all_edges).items()}
        for index in indices
    )
    structures = {}
    for i in sorted(ours.keys() | theirs.keys()):
        if is_cortex(names[i]):
            both = i in ours and i in theirs
            structures[names[i]] = _mean_distance(ours[i], theirs[i]) if both else np.nan
    defined = [value for value in structures.values() if np.isfinite(value)]
    return Scores(float(np.mean(defined)) if defined else np.nan, structures)


def border_edges(index: Array, all_edges: Array) -> dict[int, Array]:
    """For each region that has a border, the edges (E, 2) that leave it."""
    cut = all_edges[index[all_edges[:, 0]] != index[all_edges[:, 1]]]
    sides = index[cut]
    return {i: cut[(sides[:, 0] == i) | (sides[:, 1] == i)] for i in np.unique(sides).tolist()}


def _mean_distance(a: Array, b: Array) -> float:
    return float(KDTree(a).query(b)[0].mean() + KDTree(b).query(a)[0].mean()) / 2
