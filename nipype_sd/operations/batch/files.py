"""Describe the input files of a batch of subjects, and name their outputs.

A description holds no arrays. Operations read one subject at a time, so that their memory does
not grow with the batch.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...geometry.arrays import Array
from ...geometry.hemisphere import Hemisphere
from ...geometry.sphere import MIRROR
from ...geometry.surface import Surface
from ...io.descriptions.measures import MeasureDescription
from ...io.endings import PathLike
from ...io.names import other_hemi
from ...io.subject import read_bare, read_hemisphere

# These are taken off the end of an input's name, in this order, to leave the subject's part of it.
_ENDINGS_TO_REMOVE = (".gii", ".surf", "_sphere", "_desc-reg", "_white")


@dataclass(frozen=True, kw_only=True)
class HemisphereFiles:
    """The files of one subject's hemisphere, all on one mesh.

    Attributes
    ----------
    white
        The white surface.
    sphere
        The spherical surface, unregistered or registered. Spectral matching needs none.
    sulc, curv
        Sulcal depth and curvature, or None to compute them from the white surface.
    maps
        Further per-vertex maps to register on, by name.
    measures
        Per-vertex maps to analyse, such as thickness, by name. `read` leaves them unread.
    descriptions
        What each of the measures is, by name.
    cortex
        The vertices that are cortex, or None if that is not known. It limits only the measures.
    mask, exclude
        The vertices to use, and those to leave out, or None for no limit.
    modes
        The white surface's eigenmodes for spectral matching, or None to compute them.
    mirror
        True if the files are of the other hemisphere, and are to be read as its mirror image.
    """

    white: PathLike
    sphere: PathLike | None = None
    sulc: PathLike | None = None
    curv: PathLike | None = None
    maps: Mapping[str, PathLike] = field(default_factory=dict)
    measures: Mapping[str, PathLike] = field(default_factory=dict)
    descriptions: Mapping[str, MeasureDescription] = field(default_factory=dict)
    cortex: PathLike | None = None
    mask: PathLike | None = None
    exclude: PathLike | None = None
    modes: PathLike | None = None
    mirror: bool = False

    @property
    def mesh_file(self) -> PathLike:
        """The file by which messages name the mesh: the sphere, or else the white surface."""
        return self.sphere or self.white

    def read(self) -> Hemisphere:
        """Read and check the files, and mirror the hemisphere if `mirror` says so."""
        hemisphere = read_hemisphere(
            self.sphere,
            self.sulc,
            self.curv,
            self.white,
            maps=self.maps,
            mask=self.mask,
            exclude=self.exclude,
        )
        return hemisphere.mirrored() if self.mirror else hemisphere

    def read_without_sphere(self, *, closed: bool) -> Surface:
        """Read all but the sphere. With ``closed``, the surface must have a sphere's topology."""
        surface = read_bare(
            self.white,
            self.sulc,
            self.curv,
            maps=self.maps,
            mask=self.mask,
            exclude=self.exclude,
            closed=closed,
        )
        return surface.mirrored() if self.mirror else surface

    def undo_mirroring(self, vertices: Array, faces: Array, hemi: str | None) -> "OutputMesh":
        """Return a result in the handedness of the subject's own files.

        ``vertices``, ``faces`` and ``hemi`` describe the result for the subject as it was read.
        """
        if not self.mirror:
            return OutputMesh(vertices, faces, hemi)

        true_hemi = other_hemi(hemi) if hemi else None
        # Mirroring turns triangles inside out, which reversing their corners undoes.
        return OutputMesh(vertices * MIRROR, faces[:, ::-1], true_hemi)


class OutputMesh(NamedTuple):
    """A mesh to write: vertices (n_vertices, 3), faces (n_faces, 3), and L, R or None."""

    vertices: Array
    faces: Array
    hemi: str | None


class LeftRightFiles(NamedTuple):
    """The files of one map or parcellation on both hemispheres, and its name."""

    left: PathLike
    right: PathLike
    name: str


def make_output_stems(surface_files: Iterable[PathLike], hemi: str | None) -> list[str]:
    """Return how the names of each subject's outputs start, given one of its surfaces.

    A stem that an earlier subject has already gets the subject's position added to it.
    """
    stems: list[str] = []
    for position, surface_file in enumerate(surface_files):
        stem = _make_output_stem(Path(surface_file), hemi)
        if stem in stems:
            stem = f"{stem}_{position}"
        stems.append(stem)
    return stems


def _make_output_stem(surface_file: Path, hemi: str | None) -> str:
    """Return the name of a FreeSurfer subject's folder, or the start of any other file's name."""
    if surface_file.parent.name == "surf":
        subject = surface_file.parent.parent.name
        return f"{subject}_hemi-{hemi}" if hemi else subject

    stem = surface_file.name
    for ending in _ENDINGS_TO_REMOVE:
        stem = stem.removesuffix(ending)
    return stem
