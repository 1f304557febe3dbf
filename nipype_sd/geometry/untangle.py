"""Laying out small patches of a mesh anew, so that none of their triangles is folded.

Averaging each vertex with its neighbours shrinks a narrow protrusion to a dot, and so do
eigenmodes. Instead, each patch is projected onto a plane, with its rim held still. There this
minimises an energy of angle and area distortion that grows without bound as a triangle flips over
(Garanzha et al. 2021).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .arrays import Array, Double2, Index2, SparseArray, as_index, unit_vectors
from .jit import Kernel

_AREA_WEIGHT = 0.7  # the fraction of the energy that is for areas; the rest is for angles

# A patch is left as it is if it has too many vertices, spans too much of a sphere, or has no area.
_MAX_FREE_VERTICES = 3000
_MIN_COSINE = 0.2  # of the angle between any of its vertices and its centre
_MIN_MEAN_AREA = 1e-16

# The energy is minimised in stages, with half as much softening in each as in the last.
_MAX_STAGES = 8
_FIRST_SOFTENING = 0.5
_TOLERANCE_PER_STAGE = 0.008  # A stage ends when, at its present rate, it would gain less in all.
_STEPS_PER_STAGE = 80
_STEPS_PER_STAGE_ON_SPHERE = 600
_GOOD_ENOUGH_AREA = 0.05  # The stages end when every triangle has this fraction of the mean area.


class _TangledPatch(NamedTuple):
    """A connected set of vertices that may move, and the triangles that have any of them.

    Attributes
    ----------
    vertex_indices : ndarray of shape (N,)
        The vertices of those triangles: first the free ones, and then the rim.
    n_free : int
        How many are free to move.
    faces : ndarray of shape (F, 3)
        The triangles, as indices into `vertex_indices`.
    """

    vertex_indices: Array
    n_free: int
    faces: Index2


def add_neighbour_rings(links: SparseArray, vertices: Array, rings: int) -> Array:
    """Return the given vertex indices, with those that are up to `rings` edges away from them.

    `links` (V, V) is the mesh's adjacency matrix, in CSR format.
    """
    for _ in range(rings):
        neighbours = links[vertices].indices
        vertices = np.union1d(vertices, neighbours)
    return vertices


def untangle(
    points: Array, faces: Array, links: SparseArray, loose: Array, radius: float = 0
) -> None:
    """Move some vertices in place, so that no triangle at them is folded, as far as that can be.

    Parameters
    ----------
    points : ndarray of shape (V, K)
        The vertices, in any number of dimensions.
    faces : ndarray of shape (F, 3)
        The triangles.
    links : sparse array of shape (V, V)
        The mesh's adjacency matrix.
    loose : ndarray
        Indices of the vertices that may move. Each connected patch moves within its own plane.
    radius : float
        If it is not 0, the points are on a sphere of this radius about the origin, and each patch
        is taken to its plane and back by exact central projection.
    """
    for patch in _find_patches(faces, links, loose, len(points)):
        _untangle_patch(points, patch, radius)


def _find_patches(
    faces: Array, adjacency: SparseArray, free_vertices: Array, n_vertices: int
) -> Iterator[_TangledPatch]:
    """Yield each connected patch of the free vertices that has a rim and is not too large."""
    free_adjacency = adjacency[free_vertices][:, free_vertices]
    n_patches, patch_numbers = connected_components(free_adjacency, directed=False)
    patch_of_vertex = np.full(n_vertices, -1)  # A vertex that may not move is in no patch.
    patch_of_vertex[free_vertices] = patch_numbers

    # A triangle belongs to the patch of its free corners, if it has any.
    patch_of_face = np.maximum(patch_of_vertex[faces[:, 0]], patch_of_vertex[faces[:, 1]])
    patch_of_face = np.maximum(patch_of_face, patch_of_vertex[faces[:, 2]])
    is_in_patch = patch_of_face >= 0
    faces = faces[is_in_patch]
    patch_of_face = patch_of_face[is_in_patch]

    index_in_patch = np.empty(n_vertices, int)
    for patch_number in range(n_patches):
        patch_faces = faces[patch_of_face == patch_number]
        members = np.unique(patch_faces)
        is_free = patch_of_vertex[members] >= 0
        interior = members[is_free]
        rim = members[~is_free]
        if len(rim) < 3 or len(interior) > _MAX_FREE_VERTICES:
            continue

        vertex_indices = np.concatenate([interior, rim])
        index_in_patch[vertex_indices] = np.arange(len(vertex_indices))
        yield _TangledPatch(vertex_indices, len(interior), as_index(index_in_patch[patch_faces]))


def _untangle_patch(points: Array, patch: _TangledPatch, radius: float) -> None:
    """Project a patch onto the plane of its rim, lay it out there, and update `points`."""
    n_free = patch.n_free
    is_on_sphere = radius != 0
    centre = points[patch.vertex_indices[n_free:]].mean(axis=0)
    patch_points = points[patch.vertex_indices].astype(float)

    if is_on_sphere:
        # Project onto the plane that touches the unit sphere at the centre.
        centre = unit_vectors(centre.astype(float))
        heights = patch_points @ centre
        if heights.min() < _MIN_COSINE * radius:
            return
        patch_points = patch_points / heights[:, None]

    _, _, rim_axes = np.linalg.svd(patch_points[n_free:] - centre, full_matrices=False)
    plane_axes = rim_axes[:2]
    planar_points = (patch_points - centre) @ plane_axes.T

    # Scale the plane, and mirror it if need be, so that the mean signed double area is 1.
    sides = planar_points[patch.faces[:, 1:]] - planar_points[patch.faces[:, :1]]
    mean_area = np.linalg.det(sides).mean()
    if not abs(mean_area) > _MIN_MEAN_AREA:
        return
    scale = np.array([1, np.sign(mean_area)]) / np.sqrt(abs(mean_area))
    planar_points *= scale

    n_steps = _STEPS_PER_STAGE_ON_SPHERE if is_on_sphere else _STEPS_PER_STAGE
    _minimise_distortion(planar_points, patch.faces, n_free, n_steps)

    new_points = (planar_points[:n_free] / scale) @ plane_axes + centre
    if is_on_sphere:
        new_points = radius * unit_vectors(new_points)
    points[patch.vertex_indices[:n_free]] = new_points


def _minimise_distortion(points: Array, faces: Index2, n_free: int, n_steps: int) -> None:
    """Move the first `n_free` of the planar points (N, 2) in place, in stages of `n_steps`."""
    from scipy.optimize import minimize  # It is slow to import, and seldom needed.

    def evaluate(free_coordinates: Array, softening: float) -> tuple[float, Array]:
        """Move the free points to the given coordinates, and return the energy and its gradient."""
        points[:n_free] = free_coordinates.reshape(-1, 2)
        gradient = np.zeros_like(points)
        energy, _ = _distortion_energy(points, faces, softening, gradient)
        return energy, gradient[:n_free].ravel()

    softening = _FIRST_SOFTENING
    for _ in range(_MAX_STAGES):
        result = minimize(
            evaluate,
            points[:n_free].flatten(),
            args=(softening,),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": n_steps, "ftol": _TOLERANCE_PER_STAGE / n_steps, "maxcor": 5},
        )
        points[:n_free] = result.x.reshape(-1, 2)

        _, least_area = _distortion_energy(points, faces, softening, np.zeros_like(points))
        if least_area > _GOOD_ENOUGH_AREA:
            return
        softening /= 2


@Kernel
def _distortion_energy(
    points: Double2, faces: Index2, softening: float, gradient: Double2
) -> tuple[float, float]:
    """Return the energy of planar points (N, 2) and the least area, and add to `gradient` (N, 2).

    A triangle's area A is the cross product of its sides u and v, and is 1 at best. Its stretch S
    is the sum of its squared sides over sqrt(3), which is 2 A if it is equilateral and else more.
    With w as `_AREA_WEIGHT`, its energy is ``((1 - w) S + w (A**2 + 1)) / A``.

    In the denominator, A is softened to ``(A + sqrt(A**2 + softening**2)) / 2``. That is always
    positive, so a folded triangle has a large but finite energy, from which it can recover.
    """
    total_energy = 0.0
    least_area = np.inf
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        ux, uy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        vx, vy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
        area = ux * vy - uy * vx
        stretch = 2 / np.sqrt(3) * (ux * (ux - vx) + vx * vx + uy * (uy - vy) + vy * vy)

        root = np.sqrt(area * area + softening * softening)
        # The second form is the same number, without cancellation between a negative area and root.
        soft_area = (area + root) / 2 if area > 0 else softening * softening / (root - area) / 2
        energy = ((1 - _AREA_WEIGHT) * stretch + _AREA_WEIGHT * (area * area + 1)) / soft_area

        # The chain rule, through the area and the stretch, gives the gradient at corners b and c.
        area_slope = 2 * _AREA_WEIGHT * area / soft_area - energy / root
        stretch_slope = (1 - _AREA_WEIGHT) * 2 / np.sqrt(3) / soft_area
        bx = stretch_slope * (2 * ux - vx) + area_slope * vy
        by = stretch_slope * (2 * uy - vy) - area_slope * vx
        cx = stretch_slope * (2 * vx - ux) - area_slope * uy
        cy = stretch_slope * (2 * vy - uy) + area_slope * ux

        gradient[b, 0] += bx
        gradient[b, 1] += by
        gradient[c, 0] += cx
        gradient[c, 1] += cy
        gradient[a, 0] = gradient[a, 0] - bx - cx
        gradient[a, 1] = gradient[a, 1] - by - cy

        total_energy += energy
        least_area = min(least_area, area)
    return total_energy, least_area
