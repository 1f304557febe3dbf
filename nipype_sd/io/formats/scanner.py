"""Where a surface file's vertices lie in the scanner, and saying so in the files that we write.

FreeSurfer keeps vertices about the centre of the scan, as if its voxels ran left, inferior and
anterior. The file carries the scan's true axes and centre: in a footer, or in GIFTI's metadata.
"""

import re
import struct

import numpy as np
from nibabel import gifti as nibabel_gifti
from nibabel.affines import from_matvec

from ...geometry.arrays import Array
from ...messages import warn
from ...registration.volume.images import VoxelGrid
from . import freesurfer, gifti

_CONFORMED = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])  # those axes, as columns
_IN_SCANNER = struct.pack(">ii", 2, 1)  # FreeSurfer's tag useRealRAS, and its value
_GEOMETRY = struct.pack(">i", 20)
_UNKNOWN, _SCANNER = 0, 1  # NIfTI's codes of spaces
_UNSAID = "does not say where it lies in the scanner, so"


def _matrix(geometry: Array) -> Array:
    """From rows (4, 3) of the scan's three axes and its centre."""
    if not np.allclose(geometry[:3] @ geometry[:3].T, np.eye(3), atol=0.1):
        raise ValueError("the axes of the scan that it names are not at right angles")
    return np.asarray(from_matvec(geometry[:3].T @ _CONFORMED.T, geometry[3]))


def to_scanner(content: bytes) -> Array:
    """The 4-by-4 matrix from a sound surface's vertices to RAS. It warns where that is a guess."""
    return _of_freesurfer(content) if freesurfer.is_surface(content) else _of_gifti(content)


def of_mesh(content: bytes) -> Array:
    """The same for PLY, OBJ, OFF and VTK, in which only 3D Slicer names the axes."""
    if b"SPACE=LPS" in content[:1000]:
        raise ValueError("it is in LPS, so must first be saved in RAS, as 3D Slicer can")
    warn(f"{_UNSAID} its vertices are taken as scanner RAS. Those from ITK and ANTs are in LPS.")
    return np.eye(4)


def _of_freesurfer(content: bytes) -> Array:
    footer = freesurfer.footer(content)
    if footer.startswith(_IN_SCANNER):
        return np.eye(4)
    rows = [re.search(rb"\n%cras\s*=\s*(\S+) +(\S+) +(\S+)" % axis, footer) for axis in b"xyzc"]
    if not all(rows) or re.search(rb"valid\s*=\s*0", footer):
        warn(f"{_UNSAID} its vertices are taken as scanner coordinates.")
        return np.eye(4)
    return _matrix(np.array([[float(x) for x in row.groups()] for row in rows if row]))


def _of_gifti(content: bytes) -> Array:
    points = nibabel_gifti.GiftiImage.from_bytes(content).get_arrays_from_intent("pointset")[0]
    system, usual = points.coordsys, np.vstack([_CONFORMED.T, np.zeros(3)])
    own = np.reshape(system.xform, (4, 4))
    if system.xformspace == _SCANNER and not _is_identity(own):
        if system.dataspace == _SCANNER:
            warn("says it is in scanner space, yet has a transform to there, which is applied.")
        return own
    if _SCANNER in (system.dataspace, system.xformspace):
        return np.eye(4)
    names = [f"VolGeom{row}_{column}" for row in "XYZC" for column in "RAS"]
    geometry = [float(points.meta.get(name, x)) for name, x in zip(names, usual.flat, strict=True)]
    matrix = _matrix(np.reshape(geometry, (4, 3)))
    if _is_identity(matrix):
        if not _is_identity(own):
            warn("has a transform, but not to scanner space. Its vertices are taken as they are.")
        return np.eye(4)
    # The metadata outlive a move into the scanner's space, as by the HCP's pipelines.
    if system.dataspace == _UNKNOWN:
        warn(f"{_UNSAID} it is moved by its VolGeom metadata, as a file from mris_convert must be.")
        return matrix
    warn(f"{_UNSAID} its VolGeom metadata are taken as already applied, as in the HCP's files.")
    return np.eye(4)


def _is_identity(matrix: Array) -> bool:
    return np.allclose(matrix, np.eye(4), atol=1e-3)


def _geometry(space: VoxelGrid) -> Array:
    centre = space.affine[:3] @ [*np.divide(space.shape, 2), 1]
    return np.vstack([(space.affine[:3, :3] / space.spacing).T, centre])


def format_freesurfer(vertices: Array, faces: Array, space: VoxelGrid) -> bytes:
    """A surface in scanner RAS that belongs to an image in ``space``."""
    rows = {"volume": space.shape, "voxelsize": space.spacing}
    rows |= {f"{axis}ras  ": row for axis, row in zip("xyzc", _geometry(space), strict=True)}
    lines = ["valid = 1  # volume info valid", "filename = warped.nii.gz"]
    lines += [f"{name} = {' '.join(f'{x:.10g}' for x in row)}" for name, row in rows.items()]
    footer = _IN_SCANNER + _GEOMETRY + "".join(f"{line}\n" for line in lines).encode()
    return freesurfer.format_surface(vertices, faces) + footer


def format_gifti(vertices: Array, faces: Array, hemi: str | None, space: VoxelGrid) -> bytes:
    """The same in GIFTI."""
    plain = gifti.format_surface(vertices, faces, hemi, "Anatomical")
    image = nibabel_gifti.GiftiImage.from_bytes(plain)
    points, triangles = image.darrays
    points.coordsys, triangles.coordsys = nibabel_gifti.GiftiCoordSystem(_SCANNER, _SCANNER), None
    names = ["Width", "Height", "Depth", "Xsize", "Ysize", "Zsize"]
    names += [f"{row}_{column}" for row in "XYZC" for column in "RAS"]
    values = *space.shape, *space.spacing, *_geometry(space).flat
    points.meta.update({f"VolGeom{n}": f"{x:.10g}" for n, x in zip(names, values, strict=True)})
    return bytes(image.to_bytes())
