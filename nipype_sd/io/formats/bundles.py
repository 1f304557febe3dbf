"""Read a set of points into scanner RAS, and write its file again with the points moved.

Volume registration calls any such set a *bundle*. Its file may hold streamlines (trk or tck), a
surface, or a table of points. What else the file holds is kept, so that it can be written back.
"""

import gzip
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array, as_float
from ...messages import warnings_about
from ...registration.volume import Bundle
from ...registration.volume.images import VoxelGrid
from ...registration.volume.lattice import apply_affine
from ..atomic import write_bytes
from ..endings import check_surface_name, has_ending, is_gifti, is_mesh
from ..files import read_marked_hemi, read_surface, read_whole_content
from ..limits import gunzip, read_file
from ..names import hemi_in_name
from ..problems import as_input_error
from . import scanner
from .meshes import MeshFormat
from .points import PointTable, parse_point_table
from .slicer import find_marked_axes
from .streamlines import StreamlineFile, is_streamlines, is_trk_without_affine, parse_streamlines
from .text import decode

_BUNDLE_ENDING = re.compile(
    r"""
    \. (?: trk | tck | surf\.gii | gii | txt | csv | tsv | ply | obj | off | vtk )
    (?: \.gz )? $
    """,
    re.VERBOSE | re.IGNORECASE,
)
_SUBJECT_AND_SESSION_PREFIX = re.compile(r"^(?:(?:sub|ses)-[^_]*_)+")
_STREAMLINE_ENDING_IN_NAME = re.compile(r"\.(?:trk|tck)", re.IGNORECASE)
_IMAGE_ENDING_IN_NAME = re.compile(r"\.(?:nii|mgh|mgz)", re.IGNORECASE)

_SEPARATOR_OF_TABLE_ENDING = {".txt": " ", ".csv": ",", ".tsv": "\t"}


def bundle_name(path: Path) -> str:
    """Return the name by which two subjects' files of one bundle pair up.

    That is the file's name without its ending, and without any leading ``sub-X_`` or ``ses-Y_``.
    """
    without_ending = _BUNDLE_ENDING.sub("", path.name)
    return _SUBJECT_AND_SESSION_PREFIX.sub("", without_ending)


@dataclass(frozen=True, eq=False)
class BundleFile:
    """A bundle, with all that is needed to write its file again.

    Attributes
    ----------
    path : Path
        The file that it was read from.
    bundle : Bundle
        Its points, in scanner RAS and mm.
    other_content : StreamlineFile, PointTable or ndarray of shape (n_faces, 3)
        What else the file holds: the streamlines' header and data, the rest of a table, or a
        surface's triangles.
    marked_axes : {"RAS", "LPS"} or None
        The axes that 3D Slicer marked a mesh with. It is written in the same.
    """

    path: Path
    bundle: Bundle
    other_content: StreamlineFile | PointTable | Array
    marked_axes: str | None = None

    @classmethod
    def read(cls, path: Path) -> "BundleFile":
        """Read streamlines, a table or a surface. Raises InputError if it is none of them."""
        remedy = "Give a trk or tck file, a surface, or a table of x, y and z in mm."
        with as_input_error(path, remedy), warnings_about(path):
            return cls._parse(path, gunzip(read_file(path)))

    @classmethod
    def _parse(cls, path: Path, content: bytes) -> "BundleFile":
        """Parse a file as streamlines if its content says so, and otherwise as its name says."""
        if is_trk_without_affine(content):
            raise InputError(
                f"{path}: has no voxel-to-RAS affine, so its place in the image is unknown. "
                "Save it again with its reference image, as DIPY and TrackVis can."
            )
        if is_streamlines(content):
            bundle, streamline_file = parse_streamlines(content)
            return cls(path, bundle, streamline_file)

        if path.suffix.lower() in _SEPARATOR_OF_TABLE_ENDING:
            points, table = parse_point_table(decode(content))
            with np.errstate(over="ignore"):  # Bundle refuses a point that becomes infinite.
                return cls(path, Bundle(as_float(points)), table)

        if _STREAMLINE_ENDING_IN_NAME.search(path.name):
            raise ValueError("it does not hold streamlines")
        if _IMAGE_ENDING_IN_NAME.search(path.name):
            raise InputError(f"{path}: is an image, not a bundle. Put images before the options.")

        vertices, faces = read_surface(path)
        if has_ending(path, ".stl"):  # A bundle is written under its own name.
            raise InputError(
                f"{path}: is STL, which is not written, as it does not keep the vertices' order. "
                "Save it as PLY or VTK, as 3D Slicer and MeshLab can."
            )
        check_surface_name(path)

        axes = None
        if is_mesh(path):
            axes = find_marked_axes(content)
            to_scanner = scanner.find_mesh_to_scanner(axes)
        else:
            to_scanner = scanner.find_surface_to_scanner(gunzip(read_whole_content(path)))
        return cls(path, Bundle(apply_affine(to_scanner, vertices)), faces, axes)

    def write(self, folder: Path, points: Array, space: VoxelGrid) -> Path:
        """Write the file into a folder, under its own name but with other points.

        `points` has shape (n_points, 3), in scanner RAS and mm. `space` is the grid of the image
        that they belong to, which some formats record. Returns the new file's path.
        """
        path = folder / self.path.name
        if isinstance(self.other_content, PointTable):
            separator = _SEPARATOR_OF_TABLE_ENDING[path.suffix.lower()]
            content = self.other_content.format(points, separator)
        elif isinstance(self.other_content, StreamlineFile):
            content = self.other_content.format(points, space)
        else:
            faces = self.other_content
            if is_mesh(path):
                content = self._format_mesh(points, faces)
            elif is_gifti(path):
                hemi = hemi_in_name(path) or read_marked_hemi(self.path)
                content = scanner.format_gifti(points, faces, hemi, space)
            else:
                content = scanner.format_freesurfer(points, faces, space)

        if has_ending(path, ".gz"):
            content = gzip.compress(content, mtime=0)  # with no date, so that a rerun is identical
        return write_bytes(path, content)

    def _format_mesh(self, points: Array, faces: Array) -> bytes:
        """Return another tool's mesh, with the axes and the mark that its file had."""
        if self.marked_axes:
            points = apply_affine(scanner.find_mesh_to_scanner(self.marked_axes), points)
        mesh_format = MeshFormat(self.path.suffix.lower().removeprefix("."))
        return mesh_format.format_surface(points, faces, self.marked_axes)
