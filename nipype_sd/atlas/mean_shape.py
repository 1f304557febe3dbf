"""Using an atlas with spectral matching, for subjects that have no sphere.

Such a subject is matched to the atlas's mean shape, which is its mean white surface. Each point of
that surface has a position on the atlas's sphere, so the match also gives a registered sphere.
"""

from dataclasses import dataclass, field

from ..errors import InputError
from ..geometry.arrays import Array, unit_vectors
from ..geometry.conventions import is_sphere
from ..geometry.folded_triangles import repair_folded_triangles
from ..geometry.icosphere import icosphere, resample_to_level
from ..geometry.mapping.spherical import make_sphere
from ..geometry.sphere import Sphere
from ..geometry.surface import Surface
from ..registration.features import (
    BUILT_IN,
    MASK,
    extract_features,
    features_at_level,
    valid_vertices,
)
from ..registration.spectral import Spectral
from ..registration.spectral.correspondence import Match
from ..registration.spectral.shape import Shape
from .average import Atlas
from .build import seed_atlas

# A subject with this many vertices meets the atlas at its full resolution, and a smaller one meets
# it on the next coarser grid.
_MIN_VERTICES_FOR_FULL_GRID = 20_000
_FULL_GRID_LEVEL = 6
_COARSE_GRID_LEVEL = 5


def reference_atlas(shape: Shape, like: Atlas | None = None) -> Atlas:
    """Make a first atlas from one closed surface, by mapping it onto a sphere.

    The result is oriented like the atlas `like`, if it resembles that.
    """
    surface = shape.surface
    sphere_vertices, faces = make_sphere(surface.vertices, surface.faces)
    hemisphere = surface.on(Sphere.from_mesh(sphere_vertices, faces))
    return seed_atlas([extract_features(hemisphere)], like)


@dataclass(frozen=True, eq=False)
class MeanShape:
    """An atlas's mean white surface, to match subjects to. Its eigenmodes are computed once.

    Attributes
    ----------
    atlas : Atlas
        The atlas, which must have a white surface.
    """

    atlas: Atlas
    _shape_by_level: dict[int, Shape] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Refuse an atlas that has only a sphere."""
        if is_sphere(self.atlas.shape):
            raise InputError("A .tif template has no surface to match to. Use another --method.")

    def place(self, subject: Shape, method: Spectral) -> tuple[Array, Match]:
        """Match a closed surface to the atlas, and return its registered sphere and the match.

        The sphere's vertices (V, 3) are as they are written: float32, at radius 100, and with no
        folded triangle.
        """
        if len(subject.vertices) >= _MIN_VERTICES_FOR_FULL_GRID:
            level = _FULL_GRID_LEVEL
        else:
            level = _COARSE_GRID_LEVEL
        if level not in self._shape_by_level:
            self._shape_by_level[level] = Shape.from_surface(self._surface_at(level))

        match = method.match(subject, self._shape_by_level[level])
        on_unit_sphere = unit_vectors(match.pull(icosphere(level).vertices))
        return repair_folded_triangles(on_unit_sphere, subject.surface.faces), match

    def _surface_at(self, level: int) -> Surface:
        """Return the mean white surface, with the atlas's mean maps, on the grid of `level`."""
        mean = features_at_level(self.atlas.target.mean, level)
        user_maps = {name: values for name, values in mean.items() if name not in BUILT_IN}
        mask = None
        if MASK in mean:
            mask = valid_vertices(mean) > 0

        vertices = resample_to_level(self.atlas.shape, level)
        faces = icosphere(level).sphere.faces
        return Surface(vertices, faces, mean["sulc"], mean["curv"], user_maps, mask)
