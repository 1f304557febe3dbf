"""Make a white surface's sphere, its inflated surface, and its maps of cortical folding."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from ..errors import InputError
from ..geometry.arrays import Array
from ..geometry.diffusion import curvature
from ..geometry.folded_triangles import count_folds
from ..geometry.mapping.inflation import inflate
from ..geometry.sphere import Sphere
from ..io.atomic import check_output_file
from ..io.descriptions.spheres import write_unregistered_sphere
from ..io.endings import PathLike, check_map_name, check_surface_name
from ..io.files import read_marked_hemi, write_maps, write_surface
from ..io.names import hemi_in_name
from ..io.subject import read_with_new_sphere
from ..qc.quality import mean_areal_distortion


@dataclass(frozen=True, eq=False)
class MappedSurface:
    """A white surface and the sphere that was made of it, from which the other outputs follow.

    Attributes
    ----------
    white_path : path-like
        The file of the white surface. The surfaces that are written take its scan geometry.
    hemi : {"L", "R"} or None
        The hemisphere to mark the outputs with, if it is known.
    white, sphere : ndarray of shape (n_vertices, 3)
        The vertices on the white surface, and on the sphere.
    faces : ndarray of shape (n_faces, 3)
        The vertex indices of each triangle.
    """

    white_path: PathLike
    hemi: str | None
    white: Array
    sphere: Array
    faces: Array

    @classmethod
    def from_white(cls, white: PathLike, hemi: str | None = None) -> Self:
        """Read a white surface and make its sphere. By default, its file tells the hemisphere."""
        white_vertices, sphere_vertices, faces = read_with_new_sphere(white)
        hemi = hemi or hemi_in_name(white) or read_marked_hemi(white)
        return cls(white, hemi, white_vertices, sphere_vertices, faces)

    @property
    def quality(self) -> tuple[float, int]:
        """The sphere's distortion of area, and its number of folded triangles."""
        distortion = mean_areal_distortion(self.white, self.sphere, self.faces)
        return distortion, count_folds(self.sphere, self.faces)

    def write(self, output_name: str, path: PathLike) -> Path:
        """Write the output called ``sphere``, ``inflated``, ``sulc`` or ``curv`` to a file."""
        if output_name == "sphere":
            return write_unregistered_sphere(
                path, self.sphere, self.faces, self.hemi, like=self.white_path
            )
        if output_name == "inflated":
            inflated_vertices, _ = self._inflated_and_depth
            return write_surface(
                path, inflated_vertices, self.faces, self.hemi, "Inflated", like=self.white_path
            )
        if output_name == "sulc":
            _, sulcal_depth = self._inflated_and_depth
            return write_maps(path, sulcal_depth, self.hemi, output_name)
        return write_maps(path, curvature(self.white, self.faces), self.hemi, output_name)

    @cached_property
    def _inflated_and_depth(self) -> tuple[Array, Array]:
        """The inflated surface's vertices and the sulcal depth, which are computed together."""
        return inflate(self.white, Sphere.from_mesh(self.sphere, self.faces))


def write_sphere_files(white: Path, outputs: dict[str, Path]) -> MappedSurface:
    """Make a white surface's sphere and write the outputs, as ``sdtool sphere`` does.

    ``outputs`` has the path of the ``sphere``, and may have those of ``inflated`` and ``sulc``.
    """
    for output_name, path in outputs.items():
        check_output_file(path, white)
        if output_name == "sulc":
            check_map_name(path)
        else:
            check_surface_name(path)
    distinct_paths = {path.resolve() for path in outputs.values()}
    if len(distinct_paths) < len(outputs):
        raise InputError(f"{outputs['sphere']}: two outputs have one name. Give each its own.")

    shapes = MappedSurface.from_white(white)
    for output_name, path in outputs.items():
        shapes.write(output_name, path)
    return shapes
