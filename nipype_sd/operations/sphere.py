"""Making a white surface's sphere, inflated surface and folding maps."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..errors import InputError
from ..geometry.arrays import Array
from ..geometry.diffusion import curvature
from ..geometry.folded_triangles import count_folds
from ..geometry.mapping.inflation import inflate
from ..geometry.sphere import Sphere
from ..io.atomic import protect
from ..io.files import (
    PathLike,
    check_map_name,
    check_surface_name,
    hemi_marked,
    write_maps,
    write_surface,
)
from ..io.names import hemi_in_name
from ..io.subject import read_with_new_sphere
from ..qc.quality import stretch


@dataclass(frozen=True, eq=False)
class Shapes:
    """A white surface from the file ``source``, its sphere, and what follows from the two."""

    source: PathLike
    hemi: str | None
    white: Array
    sphere: Array
    faces: Array

    @classmethod
    def of(cls, white: PathLike, hemi: str | None = None) -> "Shapes":
        arrays = read_with_new_sphere(white)
        return cls(white, hemi or hemi_in_name(white) or hemi_marked(white), *arrays)

    @cached_property
    def _inflation(self) -> tuple[Array, Array]:
        return inflate(self.white, Sphere.from_mesh(self.sphere, self.faces))

    @property
    def quality(self) -> tuple[float, int]:
        """The sphere's distortion of area, and its folds."""
        return stretch(self.white, self.sphere, self.faces), count_folds(self.sphere, self.faces)

    def write(self, what: str, path: PathLike) -> Path:
        """The ``sphere``, ``inflated``, ``sulc`` or ``curv``."""
        if what == "sphere":
            return self.write_surface(path, self.sphere, "Spherical")
        if what == "inflated":
            return self.write_surface(path, self._inflation[0], "Inflated")
        values = self._inflation[1] if what == "sulc" else curvature(self.white, self.faces)
        return write_maps(path, values, self.hemi, what)

    def write_surface(self, path: PathLike, vertices: Array, kind: str) -> Path:
        return write_surface(path, vertices, self.faces, self.hemi, kind, self.source)


def make_files(white: Path, outputs: dict[str, Path]) -> Shapes:
    """``outputs`` says where each of :meth:`Shapes.write`'s goes."""
    for what, path in outputs.items():
        protect(path, white)
        (check_map_name if what == "sulc" else check_surface_name)(path)
    if len({path.resolve() for path in outputs.values()}) < len(outputs):
        raise InputError(f"{outputs['sphere']}: two outputs have one name. Give each its own.")
    shapes = Shapes.of(white)
    for what, path in outputs.items():
        shapes.write(what, path)
    return shapes
