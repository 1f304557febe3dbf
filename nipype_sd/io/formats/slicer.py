"""Read and write the mark by which 3D Slicer says whether a mesh's axes are RAS or LPS.

The mark is ``SPACE=RAS`` or ``SPACE=LPS``, in the title of a VTK or STL file and in a comment of a
PLY or OBJ file. Slicer takes a file without it to be in LPS, and so turns one in RAS half round.
"""

import re

_MARK = re.compile(rb"SPACE=(?P<axes>RAS|LPS)")
_HEADER_BYTES = 4096  # The mark is within this many.

# How many lines must come before the mark's, and what starts that line.
_PLACE_BY_ENDING = {"ply": (2, b"comment "), "obj": (0, b"# "), "off": (1, b"# ")}


def find_marked_axes(content: bytes) -> str | None:
    """Return "RAS" or "LPS", as a mesh file is marked, or None if it is not."""
    mark = _MARK.search(content, 0, _HEADER_BYTES)
    return mark["axes"].decode() if mark else None


def mark_axes(content: bytes, ending: str, axes: str) -> bytes:
    """Return an unmarked VTK, PLY, OBJ or OFF file with the mark where Slicer looks for it."""
    mark = b"SPACE=" + axes.encode()
    if ending == "vtk":
        version, title, rest = content.split(b"\n", 2)
        return b"\n".join([version, title + b". " + mark, rest])

    n_lines_before, comment = _PLACE_BY_ENDING[ending]
    *lines_before, rest = content.split(b"\n", n_lines_before)
    return b"\n".join([*lines_before, comment + mark, rest])
