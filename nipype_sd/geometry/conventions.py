"""Recognising the conventions that a reconstruction was written in.

Tools differ in where they centre a sphere and whether they stretch it, in which way they wind
triangles, and in the sign that they give to sulcal depth and curvature.
"""

import numpy as np

from .arrays import Array, correlation
from .mesh import sample_faces, vertex_normals

# About how many vertices or triangles are looked at.
_SAMPLE_SIZE = 2000
_WINDING_SAMPLE_SIZE = 20_000

# Limits on the radial spread, which is the SD of the vertices' radii over their mean.
_EXACT_SPHERE_SPREAD = 1e-4  # A sphere below this needs no correction.
_MAX_SPREAD_TO_CORRECT = 0.1  # A white surface has about 0.3.
_MAX_SPREAD_WHEN_CORRECTED = 1e-3

# A correlation that is weaker than this does not tell a map's sign.
_DECISIVE_CORRELATION = 0.25
_MIN_FACES_TO_CORRELATE = 10


def centre_and_round_sphere(vertices: Array) -> Array:
    """Return a sphere about the origin, from one that may be off-centre or an ellipsoid.

    The vertices are (V, 3), and their radius is not preserved. Raises ValueError if they are
    nothing like a sphere.
    """
    sample = _sample_rows(vertices).astype(float)
    # A true sphere is left bit for bit as it is, since its slivers may not survive rounding errors.
    if _radial_spread(sample) < _EXACT_SPHERE_SPREAD:
        return vertices

    # The fits are made on coordinates between -1 and 1.
    centroid = sample.mean(axis=0)
    extent = np.abs(sample - centroid).max() or 1.0
    sample = (sample - centroid) / extent

    sphere_centre = _fit_sphere_centre(sample)
    sample -= sphere_centre
    if not _radial_spread(sample) < _MAX_SPREAD_TO_CORRECT:  # This refuses NaN too.
        raise ValueError("it is not a sphere")

    centred_vertices = (vertices - centroid) / extent - sphere_centre
    return _undo_stretch(centred_vertices, sample)


def _sample_rows(rows: Array) -> Array:
    """Return roughly `_SAMPLE_SIZE` evenly spaced rows, or all of them if there are few."""
    stride = max(1, len(rows) // _SAMPLE_SIZE)
    return rows[::stride]


def _radial_spread(points: Array) -> float:
    """Return the SD of the points' distances from the origin over their mean, or NaN for 0 / 0."""
    radii = np.linalg.norm(points, axis=1)
    mean_radius = radii.mean()
    if mean_radius == 0:
        return np.nan
    return float(radii.std() / mean_radius)


def _fit_sphere_centre(points: Array) -> Array:
    """Return the centre c of the least-squares sphere ``2 c.x + constant = x.x``."""
    design_matrix = np.column_stack([2 * points, np.ones(len(points))])
    squared_radii = (points**2).sum(axis=1)
    coefficients = np.linalg.lstsq(design_matrix, squared_radii)[0]
    return coefficients[:3]


def _undo_stretch(vertices: Array, sample: Array) -> Array:
    """Return the vertices under the affine map that makes a sphere of the ellipsoid of `sample`.

    The least-squares ellipsoid ``x.A x + 2 b.x = 1`` has its centre at ``-inverse(A) b``, and the
    square root of A makes it round. If the fit is no ellipsoid, the vertices stay as they are.
    """
    products = (sample[:, :, None] * sample[:, None]).reshape(-1, 9)
    design_matrix = np.column_stack([products, 2 * sample])
    coefficients = np.linalg.lstsq(design_matrix, np.ones(len(sample)))[0]
    quadratic_term = coefficients[:9].reshape(3, 3)
    linear_term = coefficients[9:]

    eigenvalues, axes = np.linalg.eigh(quadratic_term)
    if eigenvalues.min() <= 0:
        return vertices

    shift = axes @ ((linear_term @ axes) / eigenvalues)
    square_root = (axes * np.sqrt(eigenvalues)) @ axes.T
    return (vertices + shift) @ square_root


def is_sphere(vertices: Array) -> bool:
    """Return whether a surface is too round to be anatomy, whatever its centre and stretch."""
    try:
        corrected = centre_and_round_sphere(vertices)
    except ValueError:
        return False
    return _radial_spread(_sample_rows(corrected)) < _MAX_SPREAD_WHEN_CORRECTED


def is_wound_outward(vertices: Array, faces: Array) -> bool:
    """Return whether a closed surface's triangles are wound outward, by the sign of its volume."""
    sample = sample_faces(faces, _WINDING_SAMPLE_SIZE)
    a, b, c = vertices.take(sample.T, axis=0).astype(float)
    normals = np.cross(b - a, c - a)
    signed_volume = np.vdot(normals, a - a.mean(axis=0))
    return bool(signed_volume > 0)


def have_same_triangles(first: Array, second: Array) -> bool:
    """Return whether two arrays (F, 3) hold the same triangles, in any order and winding."""
    return bool(_checksum_faces(first) == _checksum_faces(second))


def _checksum_faces(faces: Array) -> np.integer:
    """Return a checksum that depends neither on the order of the triangles nor on their winding."""
    products = (faces[:, 0] + 1) * (faces[:, 1] + 1) * (faces[:, 2] + 1)
    return products.sum()


def correlate_with_concavity(
    white: Array, faces: Array, *maps: Array, keep: Array | None = None
) -> list[float]:
    """Return the correlation of each map (V,) with how concave the white surface is.

    This tells a map's sign: with FreeSurfer's, sulcal depth and curvature give 0.5 or more.
    The triangles must be wound outward. NaNs are left out. So are the vertices where the mask
    `keep` is False, unless the others give too weak a correlation to tell the sign.
    """
    sample = _sample_rows(faces)
    concavity = _clip_outliers(_face_concavity(white, vertex_normals(white, faces), sample))

    correlations = []
    for values in maps:
        if keep is not None and not keep.all():
            within_mask = _correlate_on_faces(np.where(keep, values, np.nan), sample, concavity)
            if abs(within_mask) > _DECISIVE_CORRELATION:
                correlations.append(within_mask)
                continue
        correlations.append(_correlate_on_faces(values, sample, concavity))
    return correlations


def _face_concavity(vertices: Array, normals: Array, faces: Array) -> Array:
    """Return how fast the normals converge along each triangle's sides, shape (F,), in 1/mm."""
    next_corners = faces[:, [1, 2, 0]]
    sides = vertices[faces] - vertices[next_corners]
    normal_changes = normals[faces] - normals[next_corners]

    convergence = -np.einsum("fkx,fkx->f", sides, normal_changes)
    squared_lengths = np.einsum("fkx,fkx->f", sides, sides)
    return convergence / (squared_lengths + 1e-12)


def _correlate_on_faces(values: Array, faces: Array, concavity: Array) -> float:
    """Return the correlation of a map (V,) with `concavity` (F,), or 0 if too little is finite."""
    face_values = values[faces].mean(axis=1, dtype=float)
    is_finite = np.isfinite(face_values)
    if is_finite.sum() < _MIN_FACES_TO_CORRELATE:
        return 0.0
    return correlation(concavity[is_finite], _clip_outliers(face_values[is_finite]))


def _clip_outliers(values: Array) -> Array:
    """Return the values clipped to their 5th and 95th percentiles."""
    low, high = np.quantile(values, [0.05, 0.95])
    return values.clip(low, high)
