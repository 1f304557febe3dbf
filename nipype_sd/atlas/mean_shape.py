"""An atlas as a surface, for subjects that have no sphere."""

from dataclasses import dataclass, field

from ..errors import InputError
from ..geometry.arrays import Array, unit
from ..geometry.conventions import is_sphere
from ..geometry.folded_triangles import unfold
from ..geometry.icosphere import at_level, icosphere
from ..geometry.mapping.spherical import make_sphere
from ..geometry.sphere import Sphere
from ..geometry.surface import Surface
from ..registration.features import BUILT_IN, MASK, extract_features, features_at, valid
from ..registration.spectral import Spectral
from ..registration.spectral.correspondence import Match
from ..registration.spectral.shape import Shape
from .average import Atlas
from .build import seed_atlas

_FINE_MESH = 20_000  # vertices from which a subject meets the atlas at its full resolution


def reference_atlas(shape: Shape, like: Atlas | None = None) -> Atlas:
    """One closed surface as the first atlas."""
    sphere = Sphere.from_mesh(*make_sphere(shape.surface.vertices, shape.surface.faces))
    return seed_atlas([extract_features(shape.surface.on(sphere))], like)


@dataclass(frozen=True, eq=False)
class MeanShape:
    """An atlas to match subjects to. Its modes are worked out once."""

    atlas: Atlas
    _shapes: dict[int, Shape] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if is_sphere(self.atlas.shape):
            raise InputError("A .tif template has no surface to match to. Use another --method.")

    def place(self, subject: Shape, method: Spectral) -> tuple[Array, Match]:
        """A closed surface's vertices on the atlas's sphere, as they are written; and its match."""
        level = 6 if len(subject.vertices) >= _FINE_MESH else 5
        grid = icosphere(level).sphere
        if level not in self._shapes:
            mean = features_at(self.atlas.target.mean, level)
            maps = {name: values for name, values in mean.items() if name not in BUILT_IN}
            mask = valid(mean) > 0 if MASK in mean else None
            vertices = at_level(self.atlas.shape, level)
            surface = Surface(vertices, grid.faces, mean["sulc"], mean["curv"], maps, mask)
            self._shapes[level] = Shape.of(surface)
        found = method.match(subject, self._shapes[level])
        return unfold(unit(found.pull(grid.vertices)), subject.surface.faces), found
