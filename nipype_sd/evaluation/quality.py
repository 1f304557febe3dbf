"""How well one registration went, judged without labels."""

from ..geometry.arrays import Array, correlation, unit
from ..geometry.folds import area_distortion, count_folds
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere, level_of
from ..geometry.mesh import vertex_areas
from ..registration.features import Target


def registration_quality(
    subject: Hemisphere, registered: Array, target: Target
) -> dict[str, float]:
    """Correlation of sulc and curv with the target's, distortion and folds, by white area."""
    faces = subject.sphere.faces
    location = icosphere(level_of(target.mean["sulc"])).sphere.locate(unit(registered))
    areas = vertex_areas(subject.white, faces)
    return {
        "r_sulc": correlation(subject.sulc, location.interpolate(target.mean["sulc"]), areas),
        "r_curv": correlation(subject.curv, location.interpolate(target.mean["curv"]), areas),
        "distortion": area_distortion(subject.sphere.vertices, registered, faces, subject.white),
        "folds": count_folds(registered, faces),
    }
