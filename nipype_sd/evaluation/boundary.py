"""Measure the distance between the borders of two parcellations of one mesh."""

import numpy as np

from ..geometry.arrays import Array
from ..geometry.mesh import checked_faces, checked_points, edges
from ..geometry.winding import wind_consistently
from ..labels.parcellation import Parcellation, is_cortex
from .overlap import Scores, index_by_common_names


def boundary_error(
    predicted: Parcellation, reference: Parcellation, vertices: Array, faces: Array
) -> Scores:
    """Measure the mean distance between each structure's predicted and reference borders.

    A structure's border is the set of midpoints of the edges that leave it. The straight distance
    from each point to the nearest one on the other border is averaged, and so are the two
    directions. Structures are matched by name. Those that are not cortex, such as the medial wall,
    get no score.

    Parameters
    ----------
    predicted, reference : Parcellation
        Two parcellations of the mesh.
    vertices : ndarray of shape (n_vertices, 3)
        Coordinates of the surface to measure on, usually the white surface in mm.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle.

    Returns
    -------
    scores : Scores
        Errors in the units of `vertices`. The overall error is the mean over structures.

        A structure that the prediction misses counts as wrong by its own width, or by as much as
        the worst one that was found if that is more. One that only the prediction has is NaN, and
        is left out of the mean.

    Raises
    ------
    ValueError
        If the mesh is not valid, or a parcellation does not have a label for each vertex.

    See Also
    --------
    dice : Measure the overlap of the same structures.

    Examples
    --------
    Two parcellations cut a sphere into front and back, 10 mm apart. The borders follow the
    edges of a coarse mesh, so their corners come a little closer.

    >>> from nipype_sd.evaluation import boundary_error
    >>> from nipype_sd.io import read_surface
    >>> from nipype_sd.labels import Parcellation
    >>> vertices, faces = read_surface("bids_examples/freesurfer/sub-01/surf/lh.sphere")
    >>> table = {"back": (0, 0, 255), "front": (255, 0, 0)}
    >>> reference = Parcellation((vertices[:, 1] > 0).astype(int), table)
    >>> predicted = Parcellation((vertices[:, 1] > 10).astype(int), table)
    >>> round(boundary_error(predicted, reference, vertices, faces).overall)
    9
    """
    names, predicted_index, reference_index = index_by_common_names(
        predicted, reference, len(vertices)
    )
    n_vertices = len(checked_points(vertices))
    mesh_edges = edges(wind_consistently(checked_faces(faces, n_vertices)))

    predicted_borders = _find_border_points(predicted_index, mesh_edges, vertices)
    reference_borders = _find_border_points(reference_index, mesh_edges, vertices)
    regions_with_border = sorted(predicted_borders.keys() | reference_borders.keys())
    regions = [region for region in regions_with_border if is_cortex(names[region])]

    errors = {}
    for region in regions:
        if region in predicted_borders and region in reference_borders:
            errors[region] = _mean_distance(predicted_borders[region], reference_borders[region])

    worst_error = max(errors.values(), default=0.0)
    missed_regions = [region for region in regions if region not in predicted_borders]
    for region in missed_regions:
        points = np.concatenate([vertices[reference_index == region], reference_borders[region]])
        errors[region] = max(measure_width(points), worst_error)

    return Scores(
        overall=float(np.mean(list(errors.values()))) if errors else np.nan,
        structures={names[region]: errors.get(region, np.nan) for region in regions},
        missed=tuple(names[region] for region in missed_regions),
    )


def find_border_edges(vertex_regions: Array, mesh_edges: Array) -> dict[int, Array]:
    """Return the edges (n, 2) that leave each region, for the regions that have a border.

    ``vertex_regions`` (n_vertices,) has each vertex's region, and ``mesh_edges`` (n_edges, 2) the
    two vertices of each edge.
    """
    crosses_border = vertex_regions[mesh_edges[:, 0]] != vertex_regions[mesh_edges[:, 1]]
    crossing_edges = mesh_edges[crosses_border]
    end_regions = vertex_regions[crossing_edges]

    edges_by_region = {}
    for region in np.unique(end_regions).tolist():
        touches_region = (end_regions[:, 0] == region) | (end_regions[:, 1] == region)
        edges_by_region[region] = crossing_edges[touches_region]
    return edges_by_region


def _find_border_points(
    vertex_regions: Array, mesh_edges: Array, vertices: Array
) -> dict[int, Array]:
    """Return the midpoints (n, 3) of the edges that leave each region."""
    edges_by_region = find_border_edges(vertex_regions, mesh_edges)
    return {region: vertices[border].mean(axis=1) for region, border in edges_by_region.items()}


def _mean_distance(first_points: Array, second_points: Array) -> float:
    """Return the mean distance from a point of one set to the nearest of the other, both ways."""
    from scipy.spatial import KDTree  # SciPy is slow to import, and sdtool register does without.

    distances_to_first, _ = KDTree(first_points).query(second_points)
    distances_to_second, _ = KDTree(second_points).query(first_points)
    return float(distances_to_first.mean() + distances_to_second.mean()) / 2


def measure_width(points: Array) -> float:
    """Return the diagonal of the box round a structure's points (n, 3), along their main axes."""
    points = points.astype(float)
    points -= points.mean(axis=0)

    _, main_axes = np.linalg.eigh(points.T @ points)
    box_sides = np.ptp(points @ main_axes, axis=0)
    return float(np.linalg.norm(box_sides))
