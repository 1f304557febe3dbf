"""Mapping a closed surface onto a sphere, with little distortion and no folded triangle.

As Praun and Hoppe (2003) do, this collapses the mesh to a tetrahedron, puts that on the sphere, and
then puts the other vertices back, level by level. At each level the vertices are relaxed: moved so
as to lower the cost of the distortion.

A triangle costs its area times ``w (J + 1/J) + R + 1/R``, where J is its change of area and R the
ratio of its two stretches. That is infinite for a flat triangle, so none ever folds over.
"""

import numpy as np

from ..arrays import Array, Float2, Index2, as_float, as_index, unit_vectors
from ..conventions import is_wound_outward
from ..folded_triangles import repair_folded_triangles
from ..mesh import checked_faces, checked_points, face_areas
from ..topology import has_spherical_topology, without_unused
from ..winding import wind_consistently
from .hierarchy import MeshLevel, build_hierarchy
from .placement import insert_vertices, relax_vertices
from .rest_shapes import measure_rest_shapes

# This is w above. Less aligns subjects no better, and more aligns them to fsaverage worse.
_AREAL_WEIGHT = 1.7

# Newton's steps are lengthened by this factor, which hastens the broad movements.
_OVERSHOOT = 1.8
_NO_OVERSHOOT = 1

# A level's new vertices are relaxed alone first. Then all its vertices are, for `_SWEEP_BUDGET`
# sweeps over the square root of their number, within limits.
_SWEEPS_OF_NEW_VERTICES = 2
_SWEEP_BUDGET = 600
_MIN_SWEEPS = 3
_MAX_SWEEPS = 100

# The first three vertices make a triangle that is wound outward.
_TETRAHEDRON = unit_vectors(np.array([[-1.0, 1, 1], [1, -1, 1], [1, 1, -1], [-1, -1, -1]]))
_TETRAHEDRON_FACES = 4


def make_sphere(vertices: Array, faces: Array) -> tuple[Float2, Index2]:
    """Map a closed surface onto a sphere, changing its areas and shapes as little as may be.

    Parameters
    ----------
    vertices : ndarray of shape (n_vertices, 3)
        Coordinates of the surface, such as a white surface, in any unit.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle, wound either way.

    Returns
    -------
    sphere_vertices : ndarray of shape (n_vertices, 3)
        The vertices on a sphere of radius 100 about the origin, in float32, with no folded
        triangle. The sphere is oriented as the surface is. A vertex that no triangle uses goes
        where its nearest used vertex does.
    faces : ndarray of shape (n_faces, 3)
        The triangles, wound outward.

    Raises
    ------
    ValueError
        Unless the mesh is one closed surface with a sphere's topology. The message says where its
        pieces, bad edges, holes and handles are.

    See Also
    --------
    inflate : Inflate the surface and measure its sulcal depth, given this sphere.

    Examples
    --------
    >>> from nipype_sd.geometry import count_folds
    >>> from nipype_sd.io import read_surface
    >>> white, faces = read_surface("bids_examples/freesurfer/sub-01/surf/lh.white")
    >>> sphere_vertices, faces = make_sphere(white, faces)
    >>> count_folds(sphere_vertices, faces)
    0
    """
    vertices = checked_points(vertices)
    compact = without_unused(vertices, checked_faces(faces, len(vertices)))
    points = vertices[compact.original_index]
    faces = wind_consistently(compact.faces)
    if not is_wound_outward(points, faces):
        faces = as_index(faces[:, ::-1])

    positions = _map_to_unit_sphere(points, faces)
    if positions is None:
        from ..defects import check_mesh  # It imports SciPy, which is slow.

        # This raises, with the defects and their places.
        check_mesh(points, faces, compact.original_index, closed=True, min_vertices=0)
        raise ValueError("it is not one closed surface")

    sphere_vertices = repair_folded_triangles(positions, faces)
    return sphere_vertices[compact.new_index], as_index(compact.original_index[faces])


def _map_to_unit_sphere(points: Array, faces: Index2) -> Array | None:
    """Return the vertices (V, 3) on the unit sphere, or None if the mesh cannot be mapped there."""
    areas = face_areas(points, faces)
    if not has_spherical_topology(faces, len(points)) or not areas.any():
        return None

    points = points - points.mean(axis=0, dtype=float)
    points /= np.abs(points).max()

    # Renumber the vertices and the triangles, so that neighbours lie close in memory.
    vertex_order = _order_spatially(points)
    new_index = np.empty(len(vertex_order), np.uint32)
    new_index[vertex_order] = np.arange(len(vertex_order))
    points = as_float(points[vertex_order])
    faces = new_index[faces]
    face_order = np.argsort(faces[:, 0])
    faces = faces[face_order]

    # Give even a flat triangle some area, and scale the total to that of the unit sphere.
    areas = areas[face_order] + 0.01 * np.median(areas) + 1e-6 * areas.mean()
    areas *= 4 * np.pi / areas.sum()

    levels = build_hierarchy(points, faces, areas)
    coarsest_faces = levels.pop().faces
    if len(coarsest_faces) != _TETRAHEDRON_FACES:
        return None

    positions = _place_tetrahedron(coarsest_faces, len(points))
    while levels:  # Each level is freed as soon as it has been used.
        _restore_level(levels.pop(), points, positions)
    return _rotate_onto(positions, points)[new_index]


def _order_spatially(points: Array) -> Array:
    """Return the order that sorts points, with coordinates from -1 to 1, by their cubic cell."""
    cells = np.floor(12 * (points + 1))  # There are 25 cells along each axis, from 0 to 24.
    cell_numbers = cells @ [25 * 25, 25, 1]
    return np.argsort(cell_numbers.astype(np.int16), kind="stable")


def _place_tetrahedron(faces: Index2, n_vertices: int) -> Array:
    """Return positions (V, 3), all 0 but those that make four triangles a regular tetrahedron."""
    positions = np.zeros((n_vertices, 3))
    # All four vertices go to the last corner, and then those of the first triangle to the others.
    positions[np.unique(faces)] = _TETRAHEDRON[3]
    positions[faces[0]] = _TETRAHEDRON[:3]
    return positions


def _restore_level(level: MeshLevel, points: Float2, positions: Array) -> None:
    """Add a level's vertices to `positions`, which hold the next coarser level's, and relax them.

    `points` (V, 3) are the surface's own coordinates, from which distortion is measured.
    """
    rest_shapes = measure_rest_shapes(points, level.faces, level.areas)

    def relax(free_vertices: Array, n_sweeps: int, overshoot: float) -> None:
        """Move the given vertices to lower this level's distortion."""
        relax_vertices(
            level.faces,
            rest_shapes,
            level.corner_starts,
            level.corners,
            free_vertices,
            n_sweeps,
            _AREAL_WEIGHT,
            overshoot,
            positions,
        )

    insert_vertices(level.faces, level.corner_starts, level.corners, level.collapses, positions)
    new_vertices = np.sort(level.removed_vertices)
    relax(new_vertices, _SWEEPS_OF_NEW_VERTICES, _NO_OVERSHOOT)

    faces_per_vertex = np.diff(level.corner_starts)
    all_vertices = as_index(np.flatnonzero(faces_per_vertex))
    n_sweeps = np.clip(_SWEEP_BUDGET / np.sqrt(len(all_vertices)), _MIN_SWEEPS, _MAX_SWEEPS)
    relax(all_vertices, int(n_sweeps), _OVERSHOOT)


def _rotate_onto(positions: Array, points: Array) -> Array:
    """Return `positions` (V, 3) under the rotation that brings them closest to `points` (V, 3)."""
    u, _, vt = np.linalg.svd(positions.T @ points)
    u[:, 2] *= np.linalg.det(u @ vt)  # This turns a reflection into a rotation.
    return positions @ (u @ vt)
