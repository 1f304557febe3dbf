"""Other tools' meshes: PLY, OBJ, STL and OFF through trimesh; legacy VTK, and the MNI's OBJ.

No light library reads VTK's POLYDATA, which is how surfaces come, or the format of CIVET.
"""

import io
import logging
import re
import warnings
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array
from ..limits import check_vertices
from .contents import Contents, Layer

_CLAIMS = {"ply": rb"element face (\d+)", "off": rb"OFF(?:\s|#.*)+\d+\s+(\d+)"}  # of triangles
_VTK_TYPES = {b"float": "f4", b"double": "f8", b"vtktypeint64": "i8", b"vtktypeint32": "i4"}


@dataclass(frozen=True)
class MeshFormat:
    """By its files' ending, without the dot."""

    kind: str

    def parse_surface(self, content: bytes) -> tuple[Array, Array]:
        """Vertices (V, 3), in the file's order, and triangles (F, 3)."""
        own = {"vtk": _vtk, "obj": _mni if re.match(rb"\s*P\s", content) else None}.get(self.kind)
        try:
            with warnings.catch_warnings(action="ignore"):
                vertices, faces = own(content) if own else self._by_trimesh(content)
        except Exception as error:  # trimesh passes on whatever NumPy raises
            raise ValueError(f"it is not a whole {self.kind.upper()} surface ({error})") from error
        check_vertices(len(vertices))
        return vertices, faces

    def parse(self, content: bytes, count: int | None = None) -> Contents:
        points, faces = self.parse_surface(content)
        return Contents(points=Layer(points, "pointset"), faces=faces)

    def _by_trimesh(self, content: bytes) -> tuple[Array, Array]:
        import trimesh

        logging.getLogger("trimesh").setLevel(logging.CRITICAL)
        content = content.removeprefix(b"\xef\xbb\xbf")
        if self.kind == "obj":  # given textures or groups, it would split and renumber vertices
            lines = re.findall(rb"(?m)^[ \t]*([vf][ \t][^\r\n#]*)", content)
            content = re.sub(rb"/\S*", b"", b"\n".join(lines)).replace(b"\t", b" ")
        options = {"process": False, "maintain_order": True, "fix_texture": False}
        mesh = trimesh.load_mesh(io.BytesIO(content), self.kind, skip_materials=True, **options)
        vertices, faces = np.asarray(mesh.vertices), np.asarray(mesh.faces)
        if not len(faces):
            raise ValueError("it has no triangles")
        claim = re.search(_CLAIMS[self.kind], content) if self.kind in _CLAIMS else None
        if claim and len(faces) < int(claim[1]):
            raise ValueError("it is cut short")
        if self.kind != "stl":
            return vertices, faces
        # Each triangle has corners of its own. Equal ones are one vertex, numbered as first met.
        _, first, same = np.unique(vertices + 0.0, axis=0, return_index=True, return_inverse=True)
        return vertices[np.sort(first)], first.argsort().argsort()[same.ravel()][faces]

    def format_surface(self, vertices: Array, faces: Array) -> bytes:
        if self.kind == "vtk":
            cells = np.column_stack([np.full(len(faces), 3), faces])
            return b"%b\nPOINTS %d float\n%b\nPOLYGONS %d %d\n%b\n" % (
                b"# vtk DataFile Version 3.0\ncreated by nipype_sd\nBINARY\nDATASET POLYDATA",
                *(len(vertices), vertices.astype(">f4").tobytes()),
                *(len(faces), cells.size, cells.astype(">i4").tobytes()),
            )
        import trimesh

        written = trimesh.Trimesh(vertices, faces, process=False).export(file_type=self.kind)
        return written.encode() if isinstance(written, str) else bytes(written)


def _vtk(content: bytes) -> tuple[Array, Array]:
    binary = content.split(b"\n", 3)[2].strip().upper() == b"BINARY"

    def after(pattern: bytes, start: int = 0) -> re.Match[bytes]:
        if found := re.compile(pattern + rb"[ \t\r]*\n").search(content, start):
            return found
        raise ValueError("it lacks POINTS or POLYGONS; of strips, make triangles first")

    def numbers(header: re.Match[bytes], count: int, kind: str) -> Array:
        if binary:
            return np.frombuffer(content, f">{kind}", count, header.end()).astype(kind)
        return np.array(content[header.end() :].split(None, count)[:count], kind).reshape(count)

    header = after(rb"POINTS +(\d+) +(float|double)")
    points = numbers(header, 3 * int(header[1]), _VTK_TYPES[header[2]]).reshape(-1, 3)
    header = after(rb"(?:POLYGONS|CELLS) +(\d+) +(\d+)", header.end() + points.nbytes * binary)
    count, size = int(header[1]), int(header[2])
    if content.startswith(b"OFFSETS", header.end()):  # version 5 lists the sizes apart
        header = after(rb"CONNECTIVITY +(vtktypeint\d\d)", header.end())
        if size == 3 * (count - 1):
            return points, numbers(header, size, _VTK_TYPES[header[1]]).reshape(-1, 3)
    elif size == 4 * count:
        return points, numbers(header, size, "i4").reshape(-1, 4)[:, 1:]
    raise ValueError("not all of its cells are triangles")


def _mni(content: bytes) -> tuple[Array, Array]:
    """Five of lighting, the points, their normals, the colours, each polygon's end, the corners."""
    words = content.split()
    count = int(words[6])
    polygons, colouring = map(int, words[7 + 6 * count : 9 + 6 * count])
    start = 9 + 6 * count + 4 * (1, polygons, count)[colouring] + polygons
    if int(words[start - 1]) != 3 * polygons:
        raise ValueError("not all of its polygons are triangles")
    points = np.array(words[7 : 7 + 3 * count], float).reshape(count, 3)
    return points, np.array(words[start : start + 3 * polygons], int).reshape(polygons, 3)
