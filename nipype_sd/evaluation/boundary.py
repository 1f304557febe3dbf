"""Distance between the borders of two parcellations of one mesh."""

import numpy as np

from ..geometry.arrays import Array
from ..geometry.mesh import checked_faces, checked_points, edges
from ..geometry.winding import wound_alike
from ..labels.parcellation import Parcellation, is_cortex
from .overlap import Scores, common_indices


def boundary_error(
    predicted: Parcellation, reference: Parcellation, vertices: Array, faces: Array
) -> Scores:
    """Mean distance between each structure's two borders, in the surface's units.

    A border is the midpoints of the edges that leave the structure. The straight distance from
    each to the nearest on the other border is averaged, both ways. The overall figure is the
    mean over structures. A structure that the prediction misses counts as wrong by its own
    width, or as much as the worst that was found. One that only it has is NaN and is left out.
    """
    names, *indices = common_indices(predicted, reference, len(vertices))
    all_edges = edges(wound_alike(checked_faces(faces, len(checked_points(vertices)))))
    ours, theirs = (
        {i: vertices[cut].mean(axis=1) for i, cut in border_edges(index, all_edges).items()}
        for index in indices
    )
    cortex = [i for i in sorted(ours.keys() | theirs.keys()) if is_cortex(names[i])]
    errors = {i: _mean_distance(ours[i], theirs[i]) for i in cortex if i in ours and i in theirs}
    missed, worst = [i for i in cortex if i not in ours], max(errors.values(), default=0.0)
    errors |= {i: max(_width(vertices[indices[1] == i], theirs[i]), worst) for i in missed}
    return Scores(
        float(np.mean(list(errors.values()))) if errors else np.nan,
        {names[i]: errors.get(i, np.nan) for i in cortex},
        tuple(names[i] for i in missed),
    )


def _width(inside: Array, border: Array) -> float:
    """The diagonal of the box round a structure, along its own main axes."""
    points = np.concatenate([inside, border]).astype(float)
    points -= points.mean(axis=0)
    return float(np.linalg.norm(np.ptp(points @ np.linalg.eigh(points.T @ points)[1], axis=0)))


def border_edges(index: Array, all_edges: Array) -> dict[int, Array]:
    """For each region that has a border, the edges (E, 2) that leave it."""
    cut = all_edges[index[all_edges[:, 0]] != index[all_edges[:, 1]]]
    sides = index[cut]
    return {i: cut[(sides[:, 0] == i) | (sides[:, 1] == i)] for i in np.unique(sides).tolist()}


def _mean_distance(a: Array, b: Array) -> float:
    from scipy.spatial import KDTree  # slow to import, and sdtool register does without

    return float(KDTree(a).query(b)[0].mean() + KDTree(b).query(a)[0].mean()) / 2
