"""Locating points on a triangle mesh, and interpolating per-vertex values at them.

The mesh may be given any *embedding*: coordinates for its vertices in any number of dimensions,
such as their positions in space or their spectral coordinates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...geometry.arrays import Array, Float2, Index1, Index2, as_float, as_index
from ...geometry.closest import descend_to_closest_faces
from ...geometry.jit import Kernel
from ...geometry.mesh import corners_by_vertex

_START_TOLERANCE = 0.5  # a search may start at a vertex this fraction further than the nearest
_MAX_NEIGHBOURS = 96  # vertices in one Gaussian mean
_GAUSSIAN_SD = 0.7  # in edges


@dataclass(frozen=True, eq=False)
class MeshLocations:
    """Points on a mesh, in barycentric coordinates.

    Attributes
    ----------
    faces : ndarray of shape (n_faces, 3)
        The vertex indices of all the mesh's triangles.
    face : ndarray of shape (n_points,)
        The triangle that each point lies in.
    weights : ndarray of shape (n_points, 3)
        The weight of each corner of that triangle.
    """

    faces: Index2
    face: Index1
    weights: Float2

    def interpolate(self, values: Array) -> Array:
        """Return per-vertex values (n_vertices, ...) at the points, in shape (n_points, ...)."""
        corner_values = values[self.faces[self.face]]
        return np.einsum("nk,nk...->n...", self.weights, corner_values)

    def nearest(self) -> Index1:
        """Return each point's vertex of greatest weight, for values that cannot be blended."""
        return self.faces[self.face, self.weights.argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class MeshLocator:
    """A mesh's triangles (n_faces, 3), ready to be searched in any embedding."""

    faces: Index2
    n_vertices: int

    @cached_property
    def _corners_by_vertex(self) -> tuple[Index1, Index1]:
        """Where each vertex's corners start in a list, and that list of ``4 * face + corner``."""
        return corners_by_vertex(self.faces, self.n_vertices)

    def locate(
        self, embedding: Array, points: Array, start_faces: Index1 | None = None
    ) -> MeshLocations:
        """Return the closest location on the mesh to each of the points (n_points, n_dimensions).

        The vertices are at ``embedding`` (n_vertices, n_dimensions). Each search walks from
        triangle to triangle. It begins in ``start_faces``, or else at a vertex near the point.
        """
        first_corner, corners = self._corners_by_vertex
        if start_faces is None:
            tree = KDTree(embedding, balanced_tree=False, compact_nodes=False)
            _, near_vertices = tree.query(points, eps=_START_TOLERANCE)
            start_faces = corners[first_corner[near_vertices]] >> 2

        face = as_index(start_faces).copy()
        weights = np.empty((len(points), 3), np.float32)
        descend_to_closest_faces.over(
            len(face),
            as_float(embedding),
            self.faces,
            first_corner,
            corners,
            as_float(points),
            face,
            weights,
        )
        return MeshLocations(self.faces, face, weights)

    def gaussian_mean(self, embedding: Array, points: Array, face: Index1, values: Array) -> Array:
        """Interpolate values (n_vertices, n_columns) with a Gaussian: the paper's equation 2.

        Each of the points (n_points, n_dimensions) lies in or near its triangle in ``face``.
        Distances are measured in ``embedding``. The result has shape (n_points, n_columns).
        """
        first_corner, corners = self._corners_by_vertex
        means = np.zeros((len(points), values.shape[1]), np.float32)
        _gaussian_mean.over(
            len(points),
            as_float(embedding),
            self.faces,
            first_corner,
            corners,
            as_float(points),
            face,
            as_float(values),
            means,
        )
        return means


@Kernel
def _gaussian_mean(
    start: int,
    stop: int,
    embedding: Float2,
    faces: Index2,
    first_corner: Index1,
    corners: Index1,
    points: Float2,
    face: Index1,
    values: Float2,
    means: Float2,
) -> None:
    """Fill ``means``, which starts at 0, with the Gaussian mean of ``values`` round each point.

    A point's neighbours are the vertices of all triangles that touch its own, which is in ``face``.
    ``corners[first_corner[v]:first_corner[v + 1]]`` holds ``4 * face + corner`` for each triangle
    at vertex v. ``points`` and ``embedding`` hold the coordinates of the points and the vertices.
    """
    neighbours = np.empty(_MAX_NEIGHBOURS, np.uint32)
    last_listed_for = np.full(len(embedding), -1)  # the last point that had each vertex
    squared_distances = np.empty(_MAX_NEIGHBOURS)
    for point in range(start, stop):
        # List each neighbour once, with its squared distance.
        n_neighbours = 0
        least_square = np.inf
        sum_of_squares = 0.0
        for k in range(3):
            corner_vertex = faces[face[point], k]
            for i in range(first_corner[corner_vertex], first_corner[corner_vertex + 1]):
                for corner in range(3):
                    vertex = faces[corners[i] >> 2, corner]
                    if last_listed_for[vertex] != point and n_neighbours < _MAX_NEIGHBOURS:
                        square = 0.0
                        for axis in range(embedding.shape[1]):
                            square += (embedding[vertex, axis] - points[point, axis]) ** 2
                        last_listed_for[vertex] = point
                        neighbours[n_neighbours] = vertex
                        squared_distances[n_neighbours] = square
                        n_neighbours += 1
                        least_square = min(least_square, square)
                        sum_of_squares += square

        # The Gaussian's width follows the edges here, whose squared length is taken to be the
        # neighbours' mean excess over the nearest one, divided by 1.5.
        mean_excess = sum_of_squares / n_neighbours - least_square
        variance = _GAUSSIAN_SD**2 * mean_excess / 1.5 + 1e-30

        total_weight = 0.0
        for i in range(n_neighbours):
            weight = np.exp((least_square - squared_distances[i]) / (2 * variance))
            total_weight += weight
            for column in range(values.shape[1]):
                means[point, column] += weight * values[neighbours[i], column]
        for column in range(values.shape[1]):
            means[point, column] /= total_weight
