"""Read a subject's measures without the medial wall, and warn where that cannot be found.

The *medial wall* is the part of a hemisphere's surface that is not cortex. Most tools fill a
measure with zeros there, which would lower every mean and smoothed value that reaches into it.
"""

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..geometry.mesh import edges
from ..messages import warn
from .descriptions.measures import MeasureDescription
from .endings import PathLike
from .files import read_surface
from .subject import SubjectFiles
from .vertex_data import read_measure, read_region

# As fractions of a mesh's vertices. A human medial wall has about 0.05 to 0.1 of them.
_MIN_CORTEX = 0.05
_MIN_WALL = 0.01
_MAX_WALL = 0.2
_MAX_ZEROS = 0.5  # In a map with more, such as a lesion's, zero is plainly a value.

_MIN_POSITIVE = 0.99  # Noise may take a few of a measure's values below zero.


def read_cortex(path: PathLike, mesh_path: PathLike, n_vertices: int) -> Array:
    """Read a subject's cortex label, as True or False at each vertex of the mesh."""
    is_cortex = read_region(path, mesh_path, n_vertices)
    if is_cortex.mean() < _MIN_CORTEX:
        raise InputError(
            f"{path}: has only {is_cortex.mean():.0%} of the vertices, so is not the cortex. "
            "Make it again, or remove it."
        )
    return is_cortex


def find_missing(values: Array, description: MeasureDescription, is_cortex: Array | None) -> Array:
    """Return True at each vertex where a measure (n_vertices,) has no true value.

    `is_cortex` is the subject's cortex label, or None if it has none.
    """
    is_missing = np.isnan(values)
    is_zero = values == 0
    if description.zero_is_missing:
        is_missing |= is_zero

    if is_cortex is None:
        return is_missing
    if description.covers_wall:
        # Even of these measures, some tools blank the wall, as the HCP does of its curvature.
        return is_missing | (is_zero & ~is_cortex)
    return is_missing | ~is_cortex


def check_medial_wall(subject: SubjectFiles, n_vertices: int, label_path: PathLike) -> None:
    """Check the cortex label, and warn of each measure whose medial wall would count as zeros.

    `label_path` is where the subject's cortex label is looked for. A faulty label, or a measure
    that is left with no value, raises InputError.
    """
    mesh_path = subject.sphere or subject.white
    is_cortex = None
    if subject.cortex:
        is_cortex = read_cortex(subject.cortex, mesh_path, n_vertices)

    is_unmasked = np.ones(n_vertices, bool)
    if subject.mask:
        is_unmasked &= read_region(subject.mask, mesh_path, n_vertices)
    if subject.exclude:
        is_unmasked &= ~read_region(subject.exclude, mesh_path, n_vertices)

    for name, path in subject.measures.items():
        values = read_measure(path, mesh_path, n_vertices)
        is_missing = find_missing(values, subject.descriptions[name], is_cortex)
        if is_missing.all():
            raise InputError(f"{path}: is 0 or NaN all over the cortex. Make it again.")

        is_counted_zero = (values == 0) & is_unmasked & ~is_missing
        if is_cortex is None and _looks_like_wall(is_counted_zero, mesh_path):
            warn(
                f"{path}: has a large patch of zeros, which count in means and in smoothing. If "
                f"that is the medial wall, make it NaN, or add the cortex label {label_path}."
            )


def _looks_like_wall(is_zero: Array, mesh_path: PathLike) -> bool:
    """Return whether a map's zeros include one connected patch that could be the medial wall."""
    if not _MIN_WALL <= is_zero.mean() <= _MAX_ZEROS:
        return False

    _, faces = read_surface(mesh_path)
    return _count_largest_patch(is_zero, faces) >= _MIN_WALL * len(is_zero)


def has_blank_wall(values: Array, faces: Array) -> bool:
    """Return whether a map (n_vertices,) of an unknown kind looks like a measure with a wall of 0.

    Such a measure is positive and varies. That rules out a mask, and a statistic with two signs.
    Its zeros are few and lie together, which rules out a map that was thresholded.
    """
    is_zero = values == 0
    if not _MIN_WALL <= is_zero.mean() <= _MAX_WALL:
        return False

    measured = values[np.isfinite(values) & ~is_zero]
    if not len(measured) or np.mean(measured > 0) < _MIN_POSITIVE:
        return False
    is_mask = np.isclose(measured, measured.max()).mean() > 0.5  # Its edge may be blended.
    if is_mask:
        return False
    least_patch = max(_MIN_WALL * len(values), np.count_nonzero(is_zero) / 2)
    return bool(_count_largest_patch(is_zero, faces) >= least_patch)


def _count_largest_patch(is_zero: Array, faces: Array) -> int:
    """Return the number of vertices in the largest connected patch of a map's zeros."""
    # These are imported only when needed, to start sooner.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    mesh_edges = edges(faces)
    tails, heads = mesh_edges[is_zero[mesh_edges].all(axis=1)].T
    n_vertices = len(is_zero)
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(n_vertices, n_vertices))
    _, patch_of_vertex = connected_components(graph, directed=False)
    return int(np.bincount(patch_of_vertex[is_zero]).max())
