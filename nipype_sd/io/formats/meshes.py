"""Parse and format other tools' meshes: PLY, OBJ, STL, OFF and legacy VTK.

The first four go through trimesh, which is kept from renumbering the vertices, since a subject's
maps rely on their order. No light library reads VTK's POLYDATA, or the MNI's format that shares
the ending ``.obj``, so those two have modules of their own.
"""

import codecs
import io
import logging
import re
import warnings
from dataclasses import dataclass

import numpy as np

from ...errors import DefectError
from ...geometry.arrays import Array
from ..limits import check_vertices
from .contents import POINTSET, FileContents, Layer
from .legacy_vtk import format_vtk, parse_vtk
from .mni_obj import is_mni_obj, parse_mni_obj
from .slicer import mark_axes

# These find the number of triangles that a header claims, in the formats that have one.
_FACE_COUNT_IN_HEADER = {
    "ply": re.compile(rb"element face (?P<n_faces>\d+)"),
    "off": re.compile(
        rb"""
        OFF (?: \s | \#.* )+       # white space and comments
        \d+ \s+                    # the number of vertices
        (?P<n_faces> \d+ )
        """,
        re.VERBOSE,
    ),
}

_OBJ_VERTEX_OR_FACE_LINE = re.compile(
    rb"""
    ^ [ \t]*
    (?P<statement> [vf] [ \t] [^\r\n\#]* )    # "v x y z" or "f i j k", up to any comment
    """,
    re.VERBOSE | re.MULTILINE,
)
_OBJ_TEXTURE_AND_NORMAL_INDICES = re.compile(rb"/\S*")  # a corner may be "vertex/texture/normal"


@dataclass(frozen=True)
class MeshFormat:
    """One mesh format, with the same functions as the module of any other surface format.

    Attributes
    ----------
    ending : {"ply", "obj", "stl", "off", "vtk"}
        The ending of its files, without the dot.
    """

    ending: str

    def parse(self, content: bytes, n_vertices: int | None = None) -> FileContents:
        """Return a file's surface as its contents. `n_vertices` is not needed."""
        vertices, faces = self.parse_surface(content)
        return FileContents(points=Layer(vertices, POINTSET), faces=faces)

    def parse_surface(self, content: bytes) -> tuple[Array, Array]:
        """Return the vertices (n_vertices, 3), in the file's order, and triangles (n_faces, 3)."""
        try:
            with warnings.catch_warnings(action="ignore"):
                if self.ending == "vtk":
                    vertices, faces = parse_vtk(content)
                elif self.ending == "obj" and is_mni_obj(content):
                    vertices, faces = parse_mni_obj(content)
                else:
                    vertices, faces = _parse_with_trimesh(content, self.ending)
        except DefectError:
            raise
        except Exception as error:  # trimesh passes on whatever NumPy raises
            format_name = self.ending.upper()
            raise ValueError(f"it is not a whole {format_name} surface ({error})") from error

        check_vertices(len(vertices))
        return vertices, faces

    def format_surface(self, vertices: Array, faces: Array, axes: str | None = None) -> bytes:
        """Return a file of vertices (n_vertices, 3) and triangles (n_faces, 3).

        `axes` is "RAS" or "LPS", if the file is to be marked so for 3D Slicer.
        """
        content = self._format_unmarked(vertices, faces)
        return mark_axes(content, self.ending, axes) if axes else content

    def _format_unmarked(self, vertices: Array, faces: Array) -> bytes:
        """Return a file that holds nothing but the vertices and triangles."""
        if self.ending == "vtk":
            return format_vtk(vertices, faces)

        import trimesh  # slow to import, and seldom needed

        mesh = trimesh.Trimesh(vertices, faces, process=False)
        text_or_bytes = mesh.export(file_type=self.ending)
        if isinstance(text_or_bytes, str):
            return text_or_bytes.encode()
        return bytes(text_or_bytes)


def _parse_with_trimesh(content: bytes, ending: str) -> tuple[Array, Array]:
    """Return the vertices and triangles of a PLY, Wavefront OBJ, STL or OFF file."""
    import trimesh  # slow to import, and seldom needed

    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    content = content.removeprefix(codecs.BOM_UTF8)
    if ending == "obj":
        content = _keep_only_obj_geometry(content)

    mesh = trimesh.load_mesh(
        io.BytesIO(content),
        ending,
        skip_materials=True,
        process=False,
        maintain_order=True,
        fix_texture=False,
    )
    vertices = np.asarray(mesh.vertices)
    faces = np.asarray(mesh.faces)

    _check_faces_complete(content, ending, len(faces))
    if ending == "stl":
        return _merge_equal_corners(vertices, faces)
    return vertices, faces


def _keep_only_obj_geometry(content: bytes) -> bytes:
    """Return an OBJ file with nothing but its vertices, and its faces' vertex indices.

    Given textures or groups, trimesh would split and renumber the vertices.
    """
    statements = _OBJ_VERTEX_OR_FACE_LINE.findall(content)
    geometry = _OBJ_TEXTURE_AND_NORMAL_INDICES.sub(b"", b"\n".join(statements))
    return geometry.replace(b"\t", b" ")


def _check_faces_complete(content: bytes, ending: str, n_faces: int) -> None:
    """Raise ValueError if no triangle was read, or fewer than the file's header claims."""
    if not n_faces:
        raise ValueError("it has no triangles")
    if ending in _FACE_COUNT_IN_HEADER:
        claim = _FACE_COUNT_IN_HEADER[ending].search(content)
        if claim and n_faces < int(claim["n_faces"]):
            raise ValueError("it is cut short")


def _merge_equal_corners(corners: Array, faces: Array) -> tuple[Array, Array]:
    """Return the vertices and triangles of an STL mesh, where each triangle has its own corners.

    Corners at equal coordinates become one vertex. Vertices are numbered as they are first met.
    """
    without_negative_zeros = corners + 0.0
    _, first_corner_of_point, point_of_corner = np.unique(
        without_negative_zeros, axis=0, return_index=True, return_inverse=True
    )

    # The distinct points come sorted by their coordinates. Renumber them by their first corners.
    points_as_met = first_corner_of_point.argsort()
    vertex_of_point = points_as_met.argsort()
    vertex_of_corner = vertex_of_point[point_of_corner.ravel()]

    vertices = corners[first_corner_of_point[points_as_met]]
    return vertices, vertex_of_corner[faces]
