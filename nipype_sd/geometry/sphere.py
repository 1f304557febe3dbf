"""Triangulated unit spheres, and interpolation at points on them.

A point's weights are the barycentric coordinates of its central projection onto the plane of its
triangle. Interpolating positions with them maps great circles to great circles, so such a map has
an exact inverse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, Float2, Index1, Index2, as_float, unit_vectors
from .conventions import centre_and_round_sphere
from .jit import Kernel
from .mesh import checked_faces, checked_points, faces_across, sample_faces
from .point_location import CubeMap, walk_to_faces
from .winding import wind_consistently

RADIUS = 100.0
"""The radius of spheres in files. Lengths "on the sphere" are in mm at this radius."""

MIRROR = as_float([-1, 1, 1])
"""The factors on x, y and z that swap left and right."""

_WINDING_SAMPLE_SIZE = 200  # about how many triangles are looked at to tell which way they face
_UNIT_TOLERANCE = 0.01  # Vectors count as unit if their mean squared length is this close to 1.

# A mesh surrounds the origin evenly if its centroid is within this fraction of its least radius.
_MAX_CENTROID_OFFSET = 0.5

_FEW_COLUMNS = 7  # too few to fill one of the processor's vectors


@dataclass(frozen=True, eq=False)
class Sphere:
    """A closed triangle mesh on the unit sphere, wound outward.

    Make one with `from_mesh`, which converts the arrays and works out `across`.

    Attributes
    ----------
    vertices : ndarray of shape (n_vertices, 3)
        Unit vectors, in float32.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle, in uint32, anticlockwise as seen from outside.
    across : ndarray of shape (n_faces, 3)
        The triangle across the edge opposite each corner, in uint32.

    Raises
    ------
    ValueError
        If the arrays do not fit each other.

    Examples
    --------
    >>> import numpy as np
    >>> from nipype_sd.io import read_map, read_surface
    >>> surf = "bids_examples/freesurfer/sub-01/surf"
    >>> vertices, faces = read_surface(f"{surf}/lh.sphere")
    >>> sphere = Sphere.from_mesh(vertices, faces)
    >>> poles = sphere.locate(np.array([[0, 0, 1], [0, 0, -1]]))
    >>> poles.interpolate(read_map(f"{surf}/lh.thickness")).shape
    (2,)
    """

    vertices: Float2
    faces: Index2
    across: Index2

    def __post_init__(self) -> None:
        """Check the shapes and indices, since the kernels that read them do not."""
        arrays = (self.vertices, self.faces, self.across)
        have_three_columns = all(array.shape[1:] == (3,) for array in arrays)
        n_faces = len(self.faces)
        if not have_three_columns or len(self.across) != n_faces or not self.across.max() < n_faces:
            raise ValueError("These arrays are not a sphere's. Use Sphere.from_mesh.")
        checked_faces(self.faces, len(self.vertices))

    @classmethod
    def from_mesh(cls, vertices: Array, faces: Array) -> "Sphere":
        """Make a unit sphere from a spherical mesh as a file has it.

        Parameters
        ----------
        vertices : ndarray of shape (n_vertices, 3)
            Coordinates on a sphere of any radius and centre. It may be stretched to an ellipsoid.
        faces : ndarray of shape (n_faces, 3)
            Vertex indices of each triangle, wound either way.

        Returns
        -------
        sphere : Sphere
            The mesh, with its vertices and triangles in the same order.

        Raises
        ------
        ValueError
            If the arrays are not a mesh, or the mesh is not closed, or it is neither round nor
            evenly spread about the origin.
        """
        vertices = directions_from_centre(vertices)
        faces = checked_faces(faces, len(vertices))
        try:
            across = faces_across(faces, len(vertices))
        except ValueError:  # The mesh may be closed after all, but wound inconsistently.
            faces = wind_consistently(faces)
            across = faces_across(faces, len(vertices))

        signed_volumes = np.linalg.det(vertices[sample_faces(faces, _WINDING_SAMPLE_SIZE)])
        is_wound_inward = np.median(signed_volumes) < 0
        if is_wound_inward:
            faces = _reverse_corners(faces)
            across = _reverse_corners(across)
        return cls(vertices, faces, across)

    def moved(self, vertices: Array) -> "Sphere":
        """Return a sphere with the same triangles on other vertices.

        Parameters
        ----------
        vertices : ndarray of shape (n_vertices, 3)
            New positions on a sphere of any radius about the origin.

        Returns
        -------
        sphere : Sphere
            The moved mesh, at radius 1. It is not checked for folded triangles.

        Raises
        ------
        ValueError
            If `vertices` has the wrong shape, or is not finite.
        """
        if vertices.shape != self.vertices.shape:
            raise ValueError(f"Expected shape {self.vertices.shape}, not {vertices.shape}.")
        vertices = checked_points(vertices)

        mean_squared_radius = np.vdot(vertices, vertices) / len(vertices)
        if abs(mean_squared_radius - 1) > _UNIT_TOLERANCE:
            vertices = unit_vectors(vertices)
        return Sphere(vertices, self.faces, self.across)

    def mirrored(self) -> "Sphere":
        """Return the mirror image, with left and right swapped.

        Returns
        -------
        sphere : Sphere
            A copy with x negated, and still wound outward. Vertices keep their indices.
        """
        faces = _reverse_corners(self.faces)
        across = _reverse_corners(self.across)
        return Sphere(self.vertices * MIRROR, faces, across)

    def locate(self, points: Array, near: Index1 | None = None) -> "Location":
        """Find the triangle that each point lies in, and the weights of its corners.

        Parameters
        ----------
        points : ndarray of shape (n_points, 3)
            Unit vectors.
        near : ndarray of shape (n_points,), optional
            A triangle near each point, from which to search. By default, one is looked up.

        Returns
        -------
        location : Location
            Where the points lie. Its methods interpolate per-vertex data at them.

        Raises
        ------
        ValueError
            If `points` has the wrong shape or is not finite, or `near` does not name a triangle
            for each point.
        """
        points = checked_points(points)
        if near is None:
            face = self._cube_map.find_nearby_faces(points)
        else:
            face = np.array(near).astype(np.uint32, copy=False)  # The walk overwrites this copy.
            if face.shape != (len(points),) or face.max(initial=0) >= len(self.faces):
                raise ValueError(f"near must be a triangle below {len(self.faces)} for each point.")

        weights = np.empty((len(points), 3), np.float32)
        walk_to_faces.over(
            len(points), self.vertices, self.faces, self.across, points, face, weights
        )
        return Location(self, face, weights)

    @cached_property
    def _cube_map(self) -> CubeMap:
        """The table of a nearby triangle for every direction."""
        return CubeMap.from_sphere(self.vertices, self.faces)


def _reverse_corners(per_corner: Index2) -> Index2:
    """Return a table (F, 3) with each triangle's corners reversed, to face the other way."""
    return np.ascontiguousarray(per_corner[:, ::-1])


def directions_from_centre(vertices: Array) -> Float2:
    """Return a sphere's vertices (V, 3) as unit vectors from its own centre.

    A mesh that is not round is projected from the origin, if it surrounds that evenly.
    Otherwise this raises ValueError.
    """
    checked_points(vertices)
    vertices = np.asarray(vertices)  # They keep their own precision until the end.
    try:
        vertices = centre_and_round_sphere(vertices)
    except ValueError:
        least_radius = np.linalg.norm(vertices, axis=1).min()
        centroid_offset = np.linalg.norm(vertices.mean(axis=0))
        if centroid_offset >= _MAX_CENTROID_OFFSET * least_radius:
            raise
    return as_float(unit_vectors(vertices))


@dataclass(frozen=True, eq=False)
class Location:
    """Where some points lie on a sphere's mesh, as `Sphere.locate` finds it.

    Attributes
    ----------
    sphere : Sphere
        The mesh.
    face : ndarray of shape (n_points,)
        The triangle that each point lies in.
    weights : ndarray of shape (n_points, 3)
        The weights of that triangle's three corners, which add up to 1.
    """

    sphere: Sphere
    face: Index1
    weights: Float2

    def interpolate(self, values: Array) -> Array:
        """Interpolate per-vertex values at the points.

        Parameters
        ----------
        values : ndarray of shape (n_vertices, ...)
            Values at the sphere's vertices. A NaN spreads to every point in its triangles.

        Returns
        -------
        interpolated : ndarray of shape (n_points, ...)
            The values at the points, in float32.

        Raises
        ------
        ValueError
            If `values` does not have a row for each vertex.
        """
        columns = values.reshape(len(values), -1)
        interpolated = self._run_kernel(_interpolate_columns, columns)
        return interpolated.reshape(len(interpolated), *values.shape[1:])

    def carry(self, positions: Float2) -> Float2:
        """Return where the points go when the sphere's vertices go to new positions.

        Parameters
        ----------
        positions : ndarray of shape (n_vertices, 3)
            The new position of each vertex, on a sphere about the origin.

        Returns
        -------
        points : ndarray of shape (n_points, 3)
            The new positions of the points, as unit vectors in float32.

        Raises
        ------
        ValueError
            If `positions` does not have three coordinates for each vertex.
        """
        return self._run_kernel(_interpolate_directions, positions)

    def nearest(self) -> Index1:
        """Return the nearest vertex to each point, for values that cannot be blended, like labels.

        Returns
        -------
        vertex_indices : ndarray of shape (n_points,)
            The corner of each point's triangle that has the greatest weight.
        """
        heaviest_corner = self.weights.argmax(axis=1)
        return self.sphere.faces[self.face, heaviest_corner]

    def _run_kernel(self, kernel: Kernel, values: Array) -> Float2:
        """Return values (V, K) at the points (N, K), by one of the two interpolation kernels."""
        if len(values) != len(self.sphere.vertices):
            raise ValueError(f"{len(values)} values for {len(self.sphere.vertices)} vertices.")

        out = np.empty((len(self.face), values.shape[1]), np.float32)
        kernel.over(len(out), self.sphere.faces, self.face, self.weights, as_float(values), out)
        return out


@Kernel
def _interpolate_columns(
    start: int, stop: int, faces: Index2, face: Index1, weights: Float2, values: Float2, out: Float2
) -> None:
    """Fill `out` (N, K) with the weighted sum of `values` (V, K) over each point's triangle."""
    if not faces.shape[1] == weights.shape[1] == 3:
        raise ValueError("Triangles and weights must have three columns.")

    n_columns = np.uint32(values.shape[1])
    for i in range(start, stop):
        a, b, c = faces[face[i], 0], faces[face[i], 1], faces[face[i], 2]
        u, v, w = weights[i, 0], weights[i, 1], weights[i, 2]
        if n_columns > _FEW_COLUMNS:
            for k in range(n_columns):
                out[i, k] = u * values[a, k] + v * values[b, k] + w * values[c, k]
            continue

        # That loop is vectorised, and slow to start. This one has a fixed length, and is unrolled.
        for k in range(_FEW_COLUMNS):
            if k < n_columns:
                out[i, k] = u * values[a, k] + v * values[b, k] + w * values[c, k]


@Kernel
def _interpolate_directions(
    start: int, stop: int, faces: Index2, face: Index1, weights: Float2, values: Float2, out: Float2
) -> None:
    """Fill `out` (N, 3) with the weighted sum of the positions `values` (V, 3), at length 1."""
    if not faces.shape[1] == weights.shape[1] == values.shape[1] == out.shape[1] == 3:
        raise ValueError("Positions must have three columns.")

    for i in range(start, stop):
        a, b, c = faces[face[i], 0], faces[face[i], 1], faces[face[i], 2]
        u, v, w = weights[i, 0], weights[i, 1], weights[i, 2]
        x = u * values[a, 0] + v * values[b, 0] + w * values[c, 0]
        y = u * values[a, 1] + v * values[b, 1] + w * values[c, 1]
        z = u * values[a, 2] + v * values[b, 2] + w * values[c, 2]

        scale = np.float32(1) / np.sqrt(x * x + y * y + z * z)
        out[i, 0] = x * scale
        out[i, 1] = y * scale
        out[i, 2] = z * scale
