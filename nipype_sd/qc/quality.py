"""How well one registration went, judged without labels."""

import numpy as np

from ..geometry.arrays import Array, correlation, unit
from ..geometry.folded_triangles import area_distortion, count_folds
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere, level_of
from ..geometry.mesh import face_areas, vertex_areas
from ..registration.features import MASK, Target, valid


def registration_quality(
    subject: Hemisphere, registered: Array, target: Target
) -> dict[str, float]:
    """Correlation of sulc and curv with the target's inside both masks, distortion and folds.

    All but the last are weighted by white-surface area.
    """
    faces = subject.sphere.faces
    location = icosphere(level_of(target.mean["sulc"])).sphere.locate(unit(registered))
    areas = vertex_areas(subject.white, faces)
    if subject.mask is not None:
        areas *= subject.mask
    if MASK in target.mean:
        areas *= location.interpolate(valid(target.mean)) > 0.9999
    return {
        "r_sulc": correlation(subject.sulc, location.interpolate(target.mean["sulc"]), areas),
        "r_curv": correlation(subject.curv, location.interpolate(target.mean["curv"]), areas),
        "distortion": area_distortion(subject.sphere.vertices, registered, faces, subject.white),
        "folds": count_folds(registered, faces),
    }


def stretch(before: Array, after: Array, faces: Array) -> float:
    """Mean |log2| of each triangle's change in its share of the area, by its own area."""
    old, new = (face_areas(points, faces) + 1e-15 for points in (before, after))
    return float(np.average(np.abs(np.log2(new / old * old.sum() / new.sum())), weights=old))


def strain_figures(areal: Array, shape: Array) -> dict[str, float]:
    """The mean and the 95th percentile over vertices of each strain's size."""
    figures = {}
    for name, values in (("areal_strain", areal), ("shape_strain", shape)):
        sizes = np.sort(np.abs(values[np.isfinite(values)]))
        figures[name] = float(sizes.mean(dtype=float))
        figures[f"{name}_p95"] = float(sizes[int(0.95 * len(sizes))])
    return figures
