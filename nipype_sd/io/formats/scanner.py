"""Find where a surface file's vertices lie in the scanner, and say so in the files that we write.

FreeSurfer keeps vertices about the centre of the scan, as if the scan were *conformed*: as if its
voxels ran left, inferior and anterior. To place them in the scanner's RAS takes the *scan
geometry*. Here that is an array of shape (4, 3), whose rows are the true directions of the scan's
three voxel axes, and its centre in mm.

A FreeSurfer surface has the geometry in a footer, after its triangles::

    2, 0 or 1              32-bit integers: the tag useRealRAS, and 1 if it is in scanner RAS
    20                     the tag of the lines of text that follow
    valid = 1  # volume info valid
    filename = orig.mgz
    volume = 256 256 256
    voxelsize = 1 1 1
    xras   = -1 0 0        and likewise yras, zras, and cras for the centre

A GIFTI surface may have the same in the metadata of its points, as ``VolGeomX_R`` to
``VolGeomC_S``. Its points also have a coordinate system: the space that they are in, and a matrix
from there to a second space.
"""

import re
from collections.abc import Iterable

import numpy as np
from nibabel import gifti as nibabel_gifti
from nibabel.affines import from_matvec

from ...geometry.arrays import Array
from ...messages import warn
from ...registration.volume.images import VoxelGrid
from . import freesurfer, gifti
from .contents import POINTSET
from .freesurfer_binary import pack_integers

_CONFORMED_AXES = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])  # as columns, in RAS
_RIGHT_ANGLE_TOLERANCE = 0.1  # on the dot products of the axes
_IDENTITY_TOLERANCE = 1e-3

_FOOTER_IN_SCANNER_RAS = pack_integers(2, 1)
_FOOTER_GEOMETRY_TAG = pack_integers(20)
_FOOTER_ROW_NAMES = ("xras", "yras", "zras", "cras")
_FOOTER_ROW_VALUES = rb"\s*=\s*(?P<r>\S+) +(?P<a>\S+) +(?P<s>\S+)"  # follows the row's name
_FOOTER_NOT_VALID = re.compile(rb"valid\s*=\s*0")

_GIFTI_SHAPE_KEYS = ("VolGeomWidth", "VolGeomHeight", "VolGeomDepth")
_GIFTI_SPACING_KEYS = ("VolGeomXsize", "VolGeomYsize", "VolGeomZsize")
_GIFTI_GEOMETRY_KEYS = (
    ("VolGeomX_R", "VolGeomX_A", "VolGeomX_S"),
    ("VolGeomY_R", "VolGeomY_A", "VolGeomY_S"),
    ("VolGeomZ_R", "VolGeomZ_A", "VolGeomZ_S"),
    ("VolGeomC_R", "VolGeomC_A", "VolGeomC_S"),
)

# These are NIfTI's codes for spaces, which GIFTI uses too.
_UNKNOWN_SPACE = 0
_SCANNER_SPACE = 1

_NOT_PLACED = "does not say where it lies in the scanner, so"


# Reading


def find_surface_to_scanner(content: bytes) -> Array:
    """Return the 4-by-4 matrix from a FreeSurfer or GIFTI surface's vertices to scanner RAS.

    The content must be known to hold a sound surface. Where the matrix is a guess, there is a
    warning.
    """
    if freesurfer.is_surface(content):
        return _find_freesurfer_to_scanner(content)
    return _find_gifti_to_scanner(content)


def find_mesh_to_scanner(axes: str | None) -> Array:
    """Return the matrix to scanner RAS for a PLY, OBJ, OFF or VTK file. It is its own inverse.

    `axes` is the file's mark, from `slicer.find_marked_axes`. Without one, there is a warning.
    """
    if axes == "LPS":
        return np.diag([-1.0, -1.0, 1.0, 1.0])
    if axes == "RAS":
        return np.eye(4)
    warn(
        f"{_NOT_PLACED} its vertices are taken as scanner RAS. Those from ITK and ANTs are in LPS."
    )
    return np.eye(4)


def _find_freesurfer_to_scanner(content: bytes) -> Array:
    """Return the matrix to scanner RAS that a FreeSurfer surface's footer gives."""
    footer = freesurfer.format_footer(content)
    if footer.startswith(_FOOTER_IN_SCANNER_RAS):
        return np.eye(4)

    geometry = _parse_footer_geometry(footer)
    if geometry is None:
        warn(f"{_NOT_PLACED} its vertices are taken as scanner coordinates.")
        return np.eye(4)
    return _geometry_to_matrix(geometry)


def _parse_footer_geometry(footer: bytes) -> Array | None:
    """Return the scan geometry in a footer, or None if it is incomplete or marked as not valid."""
    if _FOOTER_NOT_VALID.search(footer):
        return None

    rows = []
    for name in _FOOTER_ROW_NAMES:
        row = re.search(b"\n" + name.encode() + _FOOTER_ROW_VALUES, footer)
        if row is None:
            return None
        rows.append(row)
    return np.array([(float(row["r"]), float(row["a"]), float(row["s"])) for row in rows])


def _find_gifti_to_scanner(content: bytes) -> Array:
    """Return the matrix to scanner RAS from a GIFTI surface's coordinate system or metadata."""
    image = nibabel_gifti.GiftiImage.from_bytes(content)
    points = image.get_arrays_from_intent(POINTSET)[0]
    points_space = points.coordsys.dataspace
    transform_space = points.coordsys.xformspace
    transform = np.reshape(points.coordsys.xform, (4, 4))

    if transform_space == _SCANNER_SPACE and not _is_identity(transform):
        if points_space == _SCANNER_SPACE:
            warn("says it is in scanner space, yet has a transform to there, which is applied.")
        return transform
    if _SCANNER_SPACE in (points_space, transform_space):
        return np.eye(4)

    metadata_matrix = _geometry_to_matrix(_read_gifti_geometry(points))
    if _is_identity(metadata_matrix):
        if not _is_identity(transform):
            warn("has a transform, but not to scanner space. Its vertices are taken as they are.")
        return np.eye(4)

    # The metadata stay in a file even after its points are moved into the scanner's space, as by
    # the HCP's pipelines. So they are applied only to points whose space is unknown.
    if points_space == _UNKNOWN_SPACE:
        warn(
            f"{_NOT_PLACED} it is moved by its VolGeom metadata, "
            "as a file from mris_convert must be."
        )
        return metadata_matrix
    warn(f"{_NOT_PLACED} its VolGeom metadata are taken as already applied, as in the HCP's files.")
    return np.eye(4)


def _read_gifti_geometry(points: nibabel_gifti.GiftiDataArray) -> Array:
    """Return the scan geometry in the points' metadata.

    Whatever they lack is as in a conformed scan whose centre is at the origin.
    """
    geometry = np.vstack([_CONFORMED_AXES.T, np.zeros(3)])
    for row, keys in enumerate(_GIFTI_GEOMETRY_KEYS):
        for column, key in enumerate(keys):
            if key in points.meta:
                geometry[row, column] = float(points.meta[key])
    return geometry


def _geometry_to_matrix(geometry: Array) -> Array:
    """Return the 4-by-4 matrix from FreeSurfer's coordinates in a scan to scanner RAS."""
    axes = geometry[:3]
    centre = geometry[3]
    if not np.allclose(axes @ axes.T, np.eye(3), atol=_RIGHT_ANGLE_TOLERANCE):
        raise ValueError("the axes of the scan that it names are not at right angles")

    conformed_to_true_axes = axes.T @ _CONFORMED_AXES.T
    return np.asarray(from_matvec(conformed_to_true_axes, centre))


def _is_identity(matrix: Array) -> bool:
    """Return whether a 4-by-4 matrix is the identity, but for rounding."""
    return np.allclose(matrix, np.eye(4), atol=_IDENTITY_TOLERANCE)


# Writing


def format_freesurfer(vertices: Array, faces: Array, grid: VoxelGrid) -> bytes:
    """Return a FreeSurfer surface that is marked as in scanner RAS, with an image's geometry."""
    lines = [
        "valid = 1  # volume info valid",
        "filename = warped.nii.gz",
        f"volume = {_format_row(grid.shape)}",
        f"voxelsize = {_format_row(grid.spacing)}",
    ]
    for name, row in zip(_FOOTER_ROW_NAMES, _grid_to_geometry(grid), strict=True):
        lines.append(f"{name}   = {_format_row(row)}")
    text = "\n".join(lines) + "\n"

    footer = _FOOTER_IN_SCANNER_RAS + _FOOTER_GEOMETRY_TAG + text.encode()
    return freesurfer.format_surface(vertices, faces) + footer


def format_gifti(vertices: Array, faces: Array, hemi: str | None, grid: VoxelGrid) -> bytes:
    """Return a GIFTI surface that is marked as in scanner RAS, with an image's geometry."""
    unmarked_surface = gifti.format_surface(vertices, faces, hemi, "Anatomical")
    image = nibabel_gifti.GiftiImage.from_bytes(unmarked_surface)
    points, triangles = image.darrays
    points.coordsys = nibabel_gifti.GiftiCoordSystem(_SCANNER_SPACE, _SCANNER_SPACE)
    triangles.coordsys = None  # The standard allows a coordinate system for points only.

    _set_numbers(points, _GIFTI_SHAPE_KEYS, grid.shape)
    _set_numbers(points, _GIFTI_SPACING_KEYS, grid.spacing)
    for keys, row in zip(_GIFTI_GEOMETRY_KEYS, _grid_to_geometry(grid), strict=True):
        _set_numbers(points, keys, row)
    return bytes(image.to_bytes())


def _grid_to_geometry(grid: VoxelGrid) -> Array:
    """Return the scan geometry of an image's grid."""
    axes_as_columns = grid.affine[:3, :3] / grid.spacing
    i, j, k = np.divide(grid.shape, 2)
    centre = grid.affine[:3] @ [i, j, k, 1]
    return np.vstack([axes_as_columns.T, centre])


def _format_row(numbers: Iterable[float]) -> str:
    """Return numbers as text for a footer, with spaces between them."""
    return " ".join(f"{number:.10g}" for number in numbers)


def _set_numbers(
    array: nibabel_gifti.GiftiDataArray, keys: Iterable[str], numbers: Iterable[float]
) -> None:
    """Put each number into a GIFTI array's metadata, under its key."""
    for key, number in zip(keys, numbers, strict=True):
        array.meta[key] = f"{number:.10g}"
