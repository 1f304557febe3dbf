"""Smoothing along a surface in millimetres, and the measures of cortical folding that use it.

All of it rests on the surface's Laplacian, whose eigenmodes are to a surface what sine waves are to
a line. A mode's eigenvalue is its squared spatial frequency, in 1/mm².

SciPy is imported inside the functions, as it is slow to import and sdtool register does without it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, Double1, Double2, Index1, Index2, SparseArray
from .chebyshev import PackedLaplacian, chebyshev_coefficients
from .jit import Kernel
from .mesh import (
    checked_faces,
    checked_points,
    corners_by_vertex,
    face_areas,
    vertex_areas,
    vertex_normals,
)

HEMISPHERE_AREA = 90_000.0
"""The area of a human hemisphere, in mm². At this size, a width means the same on any surface."""

_CURVATURE_FWHM = 3.5  # mm
_TREND_SD = 22.0  # mm: bending that is broader than this is overall shape, not cortical folding
_DEPTH_REACH = 14.0  # mm: how far from a vertex bending counts towards its sulcal depth

# A triangle counts as having at least this area, as a fraction of the sum of its squared sides.
_MIN_RELATIVE_AREA = 1e-3
# The Laplacian's eigenvalues are kept below this multiple of their bound at an average vertex.
_EIGENVALUE_HEADROOM = 5
_MIN_CHEBYSHEV_TERMS = 8


def cotangent_weights(vertices: Array, faces: Array) -> SparseArray:
    """Return a symmetric sparse matrix (V, V) of each edge's cotangent weight.

    That is half the sum of the cotangents of the angles opposite the edge. Between equilateral
    triangles it is 0.58.
    """
    from scipy.sparse import csr_array

    n_vertices = len(vertices)
    areas = face_areas(vertices, faces)
    faces = checked_faces(faces, n_vertices)
    half_cotangents = np.empty(faces.shape)
    _fill_half_cotangents(np.array(vertices, float, order="C"), faces, areas, half_cotangents)

    row_starts = np.zeros(n_vertices + 1, np.uint32)
    neighbours = np.empty(2 * faces.size, np.uint32)
    weights = np.empty(2 * faces.size)
    corner_starts, corners = corners_by_vertex(faces, n_vertices)
    _sum_by_edge(faces, corner_starts, corners, half_cotangents, row_starts, neighbours, weights)

    n_entries = row_starts[-1]
    columns = neighbours[:n_entries].view(np.int32)
    return csr_array(
        (weights[:n_entries], columns, row_starts.view(np.int32)), shape=(n_vertices, n_vertices)
    )


@Kernel
def _fill_half_cotangents(
    points: Double2, faces: Index2, areas: Double1, half_cotangents: Double2
) -> None:
    """Fill `half_cotangents` (F, 3) with half the cotangent of the angle at each corner.

    A cotangent is the dot product of the sides that leave the corner, over twice the area. The
    sides that leave the first corner are u and v, and a name such as uv is a dot product.
    """
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        x, y, z = points[a, 0], points[a, 1], points[a, 2]
        ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
        vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
        uu = ux * ux + uy * uy + uz * uz
        uv = ux * vx + uy * vy + uz * vz
        vv = vx * vx + vy * vy + vz * vz

        sum_of_squared_sides = 2 * (uu + vv - uv)
        area = max(areas[f], _MIN_RELATIVE_AREA * sum_of_squared_sides + 1e-12)
        half_cotangents[f, 0] = uv / (4 * area)
        half_cotangents[f, 1] = (uu - uv) / (4 * area)
        half_cotangents[f, 2] = (vv - uv) / (4 * area)


@Kernel
def _sum_by_edge(
    faces: Index2,
    corner_starts: Index1,
    corners: Index1,
    half_cotangents: Double2,
    row_starts: Index1,
    neighbours: Index1,
    weights: Double1,
) -> None:
    """Fill a sparse matrix's rows with the sum of the `half_cotangents` opposite each edge.

    `corner_starts` and `corners` are from `corners_by_vertex`. `neighbours` and `weights` need room
    for two entries for each corner, of which only the first ``row_starts[-1]`` mean anything after.
    """
    # List the two edges at each corner. Most are listed twice for their vertex.
    for i in range(len(corners)):
        f = corners[i] >> 2
        k = corners[i] & 3
        next_corner = np.uint32((k + 1) % 3)
        previous_corner = np.uint32((k + 2) % 3)
        neighbours[2 * i] = faces[f, next_corner]
        weights[2 * i] = half_cotangents[f, previous_corner]
        neighbours[2 * i + 1] = faces[f, previous_corner]
        weights[2 * i + 1] = half_cotangents[f, next_corner]

    # Merge the repeats, in place.
    n_vertices = len(corner_starts) - 1
    sums = np.zeros(n_vertices)
    last_seen_from = np.full(n_vertices, n_vertices, np.uint32)
    n_entries = 0
    for vertex in range(n_vertices):
        for i in range(2 * corner_starts[vertex], 2 * corner_starts[vertex + 1]):
            neighbour = neighbours[np.uint32(i)]
            sums[neighbour] += weights[np.uint32(i)]
            neighbours[np.uint32(n_entries)] = neighbour
            n_entries += last_seen_from[neighbour] != vertex  # An `if` would be mispredicted.
            last_seen_from[neighbour] = vertex

        row_starts[vertex + 1] = n_entries
        for entry in range(row_starts[vertex], row_starts[vertex + 1]):
            weights[entry] = sums[neighbours[entry]]
            sums[neighbours[entry]] = 0


@dataclass(frozen=True, eq=False)
class Laplacian:
    """A surface's cotangent Laplacian, and the filters that are built on it.

    It is in 1/mm², and has the sign that makes its eigenvalues positive.

    Attributes
    ----------
    weights : sparse array of shape (V, V)
        The cotangent weight of each edge.
    max_eigenvalue : float
        An upper bound on the eigenvalues.
    mass : ndarray of shape (V,)
        The area of each vertex in mm², raised where its triangles are tiny.
    """

    weights: SparseArray
    max_eigenvalue: float
    mass: Array

    @classmethod
    def from_mesh(cls, vertices: Array, faces: Array) -> "Laplacian":
        """Build the Laplacian of a mesh whose vertices (V, 3) are in mm."""
        weights = cotangent_weights(vertices, faces)

        # No eigenvalue exceeds the greatest row sum over mass, and a filter's cost grows with that.
        # A few tiny triangles would set the cost of every filter, so their vertices gain mass.
        row_sums = _absolute_row_sums(weights)
        mass = vertex_areas(vertices, faces)
        max_eigenvalue = _EIGENVALUE_HEADROOM * row_sums.sum() / mass.sum()
        mass = np.maximum(mass, row_sums / max_eigenvalue + 1e-30)
        return cls(weights, float(max_eigenvalue), mass)

    def apply(self, values: Array) -> Array:
        """Return the Laplacian of the maps (V, K)."""
        diagonal = self.weights @ np.ones(len(values))
        return (diagonal[:, None] * values - self.weights @ values) / self.mass[:, None]

    @cached_property
    def _packed(self) -> PackedLaplacian:
        """The Laplacian in the form that filters use."""
        return PackedLaplacian.from_weights(self.weights, self.mass, self.max_eigenvalue)

    def filter(self, values: Array, gain: Callable[[Array], Array], reach: float) -> Array:
        """Return the maps (V, ...) with each eigenmode scaled by ``gain(eigenvalue)``.

        No mode is computed: the gain is expanded as a Chebyshev series in the Laplacian. `reach` is
        about how far the filter spreads a point, in mm, and sets the number of terms.
        """
        n_terms = _MIN_CHEBYSHEV_TERMS + int(np.sqrt(self.max_eigenvalue) * reach)
        coefficients = chebyshev_coefficients(gain, self.max_eigenvalue, n_terms)
        columns = values.reshape(len(values), -1)
        return self._packed.sum_series(coefficients, columns).reshape(values.shape)

    def smooth(self, values: Array, fwhm: float) -> Array:
        """Return the maps (V,) or (V, K) convolved with a Gaussian that is `fwhm` mm wide.

        NaNs stay NaN, and do not affect their neighbours.
        """
        sd = fwhm / np.sqrt(8 * np.log(2))
        reach = 3 * sd

        def gaussian_gain(eigenvalues: Array) -> Array:
            """Return the factor by which the Gaussian damps each mode."""
            return np.exp(-eigenvalues * sd**2 / 2)

        is_finite = np.isfinite(values)
        if is_finite.all():
            return self.filter(values, gaussian_gain, reach)

        # Smooth with zeros in the gaps, and divide by the weight that fell outside the gaps.
        values_and_weights = np.stack([np.where(is_finite, values, 0), is_finite], axis=-1)
        filtered = self.filter(values_and_weights, gaussian_gain, reach)
        smoothed = filtered[..., 0] / np.maximum(filtered[..., 1], 1e-9)
        return np.where(is_finite, smoothed, np.nan)

    def spread(self, amounts: Array, fwhm: float) -> Array:
        """Smooth amounts (V,), such as vertex areas, so that their total stays the same.

        The Gaussian is `fwhm` mm wide. NaNs stay NaN, and count for nothing.
        """
        density = amounts / self.mass
        smoothed = self.smooth(density, fwhm) * self.mass

        # Next to NaNs, and only there, smoothing a density does not preserve its integral.
        smoothed_total = np.nansum(smoothed)
        if smoothed_total == 0:
            return smoothed
        return smoothed * (np.nansum(amounts) / smoothed_total)


def _absolute_row_sums(weights: SparseArray) -> Array:
    """Return the sum of magnitudes in each row (V,) of the Laplacian, before dividing by mass."""
    from scipy.sparse import csr_array

    # Unlike abs(weights), this does not sort each row first.
    magnitudes = csr_array((np.abs(weights.data), weights.indices, weights.indptr), weights.shape)
    ones = np.ones(weights.shape[1])
    diagonal = weights @ ones
    return np.abs(diagonal) + magnitudes @ ones


def smooth_map(values: Array, vertices: Array, faces: Array, fwhm: float) -> Array:
    """Smooth per-vertex values along a surface with a Gaussian kernel.

    Parameters
    ----------
    values : ndarray of shape (n_vertices,) or (n_vertices, n_maps)
        Maps to smooth. NaN marks a missing value, which stays missing and does not affect its
        neighbours.
    vertices : ndarray of shape (n_vertices, 3)
        Coordinates of the anatomical surface, in mm.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle.
    fwhm : float
        Full width of the kernel at half maximum, in mm.

    Returns
    -------
    smoothed : ndarray
        Smoothed maps in float64, in the shape of `values`.

    Raises
    ------
    ValueError
        If the mesh is invalid, `values` does not fit it, or `fwhm` is negative or not finite.

    Examples
    --------
    >>> from nipype_sd.io import read_map, read_surface
    >>> surf = "bids_examples/freesurfer/sub-01/surf"
    >>> vertices, faces = read_surface(f"{surf}/lh.white")
    >>> thickness = read_map(f"{surf}/lh.thickness")
    >>> smoothed = smooth_map(thickness, vertices, faces, fwhm=10)
    >>> bool(smoothed.std() < thickness.std())
    True
    """
    vertices = np.asarray(vertices)
    n_vertices = len(checked_points(vertices))
    faces = checked_faces(faces, n_vertices)
    if len(values) != n_vertices or np.ndim(values) > 2:
        raise ValueError(f"Values of shape {np.shape(values)} for {n_vertices} vertices.")
    if not 0 <= fwhm < np.inf:
        raise ValueError(f"The width must be 0 or more, not {fwhm}.")

    return Laplacian.from_mesh(vertices, faces).smooth(np.asarray(values), fwhm)


def curvature(vertices: Array, faces: Array) -> Array:
    """Return the mean curvature (V,), positive in sulci, smoothed in proportion to the surface."""
    laplacian = Laplacian.from_mesh(vertices, faces)
    raw_curvature = _unsmoothed_curvature(vertices, faces, laplacian)
    relative_size = np.sqrt(laplacian.mass.sum() / HEMISPHERE_AREA)
    return laplacian.smooth(raw_curvature, _CURVATURE_FWHM * relative_size)


def compute_sulc_and_curv(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """Return the sulcal depth and the mean curvature, each (V,), of a surface that has no sphere.

    Both are positive in sulci. The surface should be of a human hemisphere's size, in mm. Depth is
    curvature summed over the neighbourhood, by a screened Poisson equation, and has median 0.
    """
    laplacian = Laplacian.from_mesh(vertices, faces)
    raw_curvature = _unsmoothed_curvature(vertices, faces, laplacian)

    depth = laplacian.filter(raw_curvature, _depth_gain, reach=3 * _DEPTH_REACH)
    smoothed_curvature = laplacian.smooth(raw_curvature, _CURVATURE_FWHM)
    return depth - np.median(depth), smoothed_curvature


def _depth_gain(eigenvalues: Array) -> Array:
    """Return the factor that turns each mode of the curvature into one of sulcal depth."""
    high_pass = -np.expm1(-eigenvalues * _TREND_SD**2 / 2)  # 1 minus a broad Gaussian's gain
    return 2 * high_pass / (eigenvalues + _DEPTH_REACH**-2)


def _unsmoothed_curvature(vertices: Array, faces: Array, laplacian: Laplacian) -> Array:
    """Return the mean curvature (V,), positive in sulci, whichever way the mesh is wound."""
    normals = vertex_normals(vertices, faces)
    points_inward = np.vdot(normals, vertices - vertices.mean(axis=0)) < 0
    if points_inward:
        normals = -normals

    # The Laplacian of the coordinates is twice the mean curvature long, and points out of a gyrus.
    curvature_vectors = laplacian.apply(vertices.astype(float))
    return -np.einsum("vx,vx->v", curvature_vectors, normals) / 2
