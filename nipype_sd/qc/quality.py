"""Compute the figures that say, without labels, how well one registration went."""

import numpy as np

from ..geometry.arrays import Array, correlation, unit_vectors
from ..geometry.folded_triangles import area_distortion, count_folds
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import find_grid_level, icosphere
from ..geometry.mesh import face_areas, vertex_areas
from ..registration.features import MASK, Target, valid_vertices

_WHOLLY_UNMASKED = 0.9999  # An interpolated mask is above this only if no masked vertex is in it.
_TINY_AREA = 1e-15  # This is added to each area, so that a flat triangle has a finite logarithm.


def registration_quality(
    subject: Hemisphere, registered: Array, target: Target
) -> dict[str, float]:
    """Return a registration's figures, by their names in the registration table.

    Parameters
    ----------
    subject
        The hemisphere, on its sphere as it was before registration.
    registered : (n_vertices, 3)
        The vertices of its registered sphere.
    target
        What it was registered to.

    Returns
    -------
    quality
        ``r_sulc`` and ``r_curv`` are the correlations of sulcal depth and curvature with the
        target's, inside both masks. ``distortion`` is the mean absolute log2 of the triangles'
        change in area. Those three are weighted by white-surface area. ``folds`` is the number of
        folded triangles.
    """
    faces = subject.sphere.faces
    target_grid = icosphere(find_grid_level(target.mean["sulc"]))
    location = target_grid.sphere.locate(unit_vectors(registered))

    weights = vertex_areas(subject.white, faces)
    if subject.mask is not None:
        weights *= subject.mask
    if MASK in target.mean:
        weights *= location.interpolate(valid_vertices(target.mean)) > _WHOLLY_UNMASKED

    target_sulc = location.interpolate(target.mean["sulc"])
    target_curv = location.interpolate(target.mean["curv"])
    return {
        "r_sulc": correlation(subject.sulc, target_sulc, weights),
        "r_curv": correlation(subject.curv, target_curv, weights),
        "distortion": area_distortion(subject.sphere.vertices, registered, faces, subject.white),
        "folds": count_folds(registered, faces),
    }


def mean_areal_distortion(before: Array, after: Array, faces: Array) -> float:
    """Return the areal distortion between two shapes (n_vertices, 3) of one mesh, of any size.

    It is the mean absolute log2 of the change in each triangle's fraction of the total area,
    weighted by the triangle's area before.
    """
    areas_before = face_areas(before, faces) + _TINY_AREA
    areas_after = face_areas(after, faces) + _TINY_AREA
    ratios = areas_after / areas_before * areas_before.sum() / areas_after.sum()
    return float(np.average(np.abs(np.log2(ratios)), weights=areas_before))


def strain_figures(areal: Array, shape: Array) -> dict[str, float]:
    """Return the mean and the 95th percentile of the absolute areal and shape strain.

    Both maps are (n_vertices,), as log2. Values that are not finite are left out.
    """
    figures = {}
    for name, strain in (("areal_strain", areal), ("shape_strain", shape)):
        magnitudes = np.sort(np.abs(strain[np.isfinite(strain)]))
        figures[name] = float(magnitudes.mean(dtype=float))
        figures[f"{name}_p95"] = float(magnitudes[int(0.95 * len(magnitudes))])
    return figures
