"""Smoothing along a surface in millimetres, and the measures of cortical folding that use it.

All of it rests on the surface's Laplacian, whose eigenmodes are to a surface what sine waves are to
a line. A mode's eigenvalue is its squared spatial frequency, in 1/mm².

SciPy is imported inside the functions, as it is slow to import and sdtool register does without it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array, SparseArray
from .mesh import checked_faces, checked_points, face_areas, vertex_areas, vertex_normals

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

    # Side k of a triangle is the one opposite corner k.
    side_starts = faces[:, [1, 2, 0]]
    side_ends = faces[:, [2, 0, 1]]
    sides = vertices[side_ends].astype(float) - vertices[side_starts]

    min_areas = _MIN_RELATIVE_AREA * np.einsum("fkx,fkx->f", sides, sides) + 1e-12
    areas = np.maximum(face_areas(vertices, faces), min_areas)

    # An angle's cotangent is minus the dot product of the sides beside it, over twice the area.
    dot_products = np.einsum("fkx,fkx->fk", sides[:, [1, 2, 0]], sides[:, [2, 0, 1]])
    half_cotangents = -dot_products / (4 * areas)[:, None]

    # Each is entered in both directions, and entries for the same edge are summed.
    rows = np.concatenate([side_starts.ravel(), side_ends.ravel()], dtype=np.int32)
    columns = np.concatenate([side_ends.ravel(), side_starts.ravel()], dtype=np.int32)
    weights = np.tile(half_cotangents.ravel(), 2)
    return csr_array((weights, (rows, columns)), shape=(len(vertices), len(vertices)))


@dataclass(frozen=True, eq=False)
class Laplacian:
    """A surface's cotangent Laplacian, and the filters that are built on it.

    Attributes
    ----------
    matrix : sparse array of shape (V, V)
        The Laplacian in 1/mm², with the sign that makes its eigenvalues positive.
    max_eigenvalue : float
        An upper bound on those eigenvalues.
    mass : ndarray of shape (V,)
        The area of each vertex in mm², raised where its triangles are tiny.
    """

    matrix: SparseArray
    max_eigenvalue: float
    mass: Array

    @classmethod
    def from_mesh(cls, vertices: Array, faces: Array) -> "Laplacian":
        """Build the Laplacian of a mesh whose vertices (V, 3) are in mm."""
        from scipy.sparse import diags_array

        off_diagonal = -cotangent_weights(vertices, faces)
        stiffness = off_diagonal - diags_array(off_diagonal.sum(axis=1))

        # No eigenvalue exceeds the greatest row sum over mass, and a filter's cost grows with that.
        # A few tiny triangles would set the cost of every filter, so their vertices gain mass.
        row_sums = abs(stiffness).sum(axis=1)
        mass = vertex_areas(vertices, faces)
        max_eigenvalue = _EIGENVALUE_HEADROOM * row_sums.sum() / mass.sum()
        mass = np.maximum(mass, row_sums / max_eigenvalue + 1e-30)

        matrix = (diags_array(1 / mass) @ stiffness).tocsr()
        return cls(matrix, float(max_eigenvalue), mass)

    def filter(self, values: Array, gain: Callable[[Array], Array], reach: float) -> Array:
        """Return the maps (V,) or (V, K) with each eigenmode scaled by ``gain(eigenvalue)``.

        No mode is computed: the gain is expanded as a Chebyshev series in the Laplacian. `reach` is
        about how far the filter spreads a point, in mm, and sets the number of terms.
        """
        from scipy.sparse import eye_array

        n_terms = _MIN_CHEBYSHEV_TERMS + int(np.sqrt(self.max_eigenvalue) * reach)
        coefficients = _chebyshev_coefficients(gain, self.max_eigenvalue, n_terms)

        # X is the Laplacian, rescaled to have eigenvalues from -1 to 1. The polynomials follow
        # from T(0) = 1, T(1) = X and T(n + 1) = 2 X T(n) - T(n - 1).
        twice_x = (4 / self.max_eigenvalue * self.matrix - 2 * eye_array(len(values))).tocsr()
        previous_term = values.astype(float)
        term = twice_x @ values / 2
        filtered = coefficients[0] * previous_term + coefficients[1] * term
        for coefficient in coefficients[2:]:
            next_term = twice_x @ term - previous_term
            previous_term = term
            term = next_term
            filtered += coefficient * term
        return filtered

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
        weights = np.maximum(self.filter(is_finite.astype(float), gaussian_gain, reach), 1e-9)
        smoothed = self.filter(np.where(is_finite, values, 0), gaussian_gain, reach) / weights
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


def _chebyshev_coefficients(
    gain: Callable[[Array], Array], max_eigenvalue: float, n_terms: int
) -> Array:
    """Return the first Chebyshev coefficients of `gain` on the range 0 to `max_eigenvalue`."""
    from scipy.fft import dct

    n_nodes = 2 * n_terms
    nodes = np.cos(np.pi * (np.arange(n_nodes) + 0.5) / n_nodes)
    eigenvalues = (nodes + 1) * max_eigenvalue / 2

    coefficients = dct(gain(eigenvalues))[:n_terms] / n_nodes
    coefficients[0] /= 2
    return coefficients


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
    curvature_vectors = laplacian.matrix @ vertices.astype(float)
    return -np.einsum("vx,vx->v", curvature_vectors, normals) / 2
