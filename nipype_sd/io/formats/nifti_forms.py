"""Read and write where a NIfTI header places its image.

A header has two matrices from voxels to mm, the *sform* and the *qform*, each with a *space code*
that is 0 if it is not set. We place an image by its sform if that is set, as nibabel and FSL do.
ITK, and so ANTs, often takes the qform, and always takes its voxel sizes from ``pixdim``. So where
these disagree, a grid also has an *ITK affine*, and fields are written to suit that.
"""

from itertools import product
from typing import Any

import numpy as np
from nibabel.spatialimages import HeaderDataError

from ...errors import DefectError
from ...geometry.arrays import Array
from ...registration.volume.grid import SCANNER_SPACE, VoxelGrid

# The lowest three bits of NIfTI's xyzt_units are the unit of length. Any other code counts as mm.
_LENGTH_UNIT_BITS = 0b111
_MILLIMETRES_PER_UNIT = {1: 1000, 3: 0.001}  # metres and microns

# Two matrices agree if they put each voxel at one place, to within the sum of these. The second
# allows for the qform's quaternion, which is imprecise near a half turn.
_TOLERANCE_IN_VOXELS = 0.1
_TOLERANCE_PER_MM = 2e-3  # of the distance from the first voxel

_ITK_TOLERANCE = 1e-4  # within which ITK takes axes to be at right angles, or origins to be equal


def read_grid(header: Any) -> VoxelGrid:
    """Return the grid of a NIfTI header, in mm. Raises DefectError if it has neither matrix."""
    if not (header["sform_code"] or header["qform_code"]):
        raise DefectError(
            "its header has neither an sform nor a qform, so left and right are unknown",
            "Convert it again from DICOM, or copy the header of an image on the same grid.",
        )
    shape = (*header.get_data_shape(), 1, 1)[:3]
    space_code = int(header["sform_code"] or header["qform_code"])
    affine = _in_millimetres(header, header.get_best_affine())
    grid = VoxelGrid(shape, affine, space_code)
    if not (header["sform_code"] and _is_usable(affine)):
        return grid

    itk_affine = _find_itk_affine(header, grid)
    if itk_affine is None or _agrees(grid, itk_affine):
        return grid
    return VoxelGrid(shape, affine, space_code, itk_affine)


def describe_disagreement(header: Any, grid: VoxelGrid) -> str | None:
    """Return a warning, to follow a file's name, if its header places the image in two ways."""
    if not (header["sform_code"] and _is_usable(grid.affine)):
        return None

    qform = _read_qform(header)
    if qform is not None and not _agrees(grid, qform):
        if np.linalg.det(qform) * np.linalg.det(grid.affine) < 0:
            fault = "its sform and qform mirror each other, so left and right may be swapped"
        else:
            distance = _measure_distances(grid, qform).max()
            fault = f"its sform and qform disagree, by up to {distance:.3g} mm"
    elif not _agrees(grid, _with_pixdim(header, grid)):
        fault = "its sform disagrees with its voxel sizes (pixdim)"
    else:
        return None

    choice = "The sform is used."
    if grid.itk_affine is not None:
        choice = "The sform is used, though ITK and ANTs place this file otherwise."
    return f"{fault}. {choice} Check which is right, make the header agree, and run again."


def set_grid(header: Any, grid: VoxelGrid) -> None:
    """Make a header place its image as the file that the grid came from does, in ITK too."""
    header.set_xyzt_units("mm")
    header.set_sform(grid.affine, grid.space_code)
    if grid.itk_affine is not None:
        header.set_qform(grid.itk_affine, SCANNER_SPACE)
        return

    header.set_qform(grid.affine, grid.space_code)
    if not _agrees(grid, header.get_qform()):  # A qform cannot hold a shear.
        header["qform_code"] = 0


def _find_itk_affine(header: Any, grid: VoxelGrid) -> Array | None:
    """Return the matrix by which ITK 5 places an image that has an sform, or None if it cannot."""
    qform = _read_qform(header)
    axes = grid.affine[:3, :3] / grid.spacing
    if not np.allclose(axes @ axes.T, np.eye(3), rtol=0, atol=_ITK_TOLERANCE):
        return qform
    if qform is None or grid.space_code == SCANNER_SPACE or _only_reverses_axes(grid, qform):
        return _with_pixdim(header, grid)
    return qform


def _only_reverses_axes(grid: VoxelGrid, qform: Array) -> bool:
    """Return whether a qform is the sform but for the signs of its axes, which ITK overlooks."""
    signs = np.sign(np.sum(grid.affine[:3, :3] * qform[:3, :3], axis=0))
    return np.allclose(qform * [*signs, 1], grid.affine, rtol=0, atol=_ITK_TOLERANCE)


def _read_qform(header: Any) -> Array | None:
    """Return the qform in mm, or None if it is not set or is not a placement at all."""
    if not header["qform_code"]:
        return None
    try:
        with np.errstate(all="ignore"):
            qform = _in_millimetres(header, header.get_qform())
    except (HeaderDataError, ValueError):
        return None
    return qform if _is_usable(qform) else None


def _with_pixdim(header: Any, grid: VoxelGrid) -> Array:
    """Return a grid's affine with the header's voxel sizes, if it has any, in place of its own."""
    voxel_sizes = header["pixdim"][1:4].astype(float) * _millimetres_per_unit(header)
    if not np.isfinite(voxel_sizes).all():
        return grid.affine
    return grid.affine * [*(voxel_sizes / grid.spacing), 1]


def _millimetres_per_unit(header: Any) -> float:
    """Return the length of a header's unit, in mm."""
    return _MILLIMETRES_PER_UNIT.get(int(header["xyzt_units"]) & _LENGTH_UNIT_BITS, 1)


def _in_millimetres(header: Any, affine: Array) -> Array:
    """Return one of a header's matrices in mm."""
    scale = _millimetres_per_unit(header)
    return affine * [[scale], [scale], [scale], [1]]


def _is_usable(affine: Array) -> bool:
    """Return whether a matrix is finite, and gives each voxel a place of its own."""
    return bool(np.isfinite(affine).all() and np.linalg.det(affine) != 0)


def _list_corners(grid: VoxelGrid) -> Array:
    """Return the indices (8, 4) of a grid's corner voxels, each followed by a 1."""
    first_and_last = [(0, size - 1) for size in grid.shape]
    return np.array(list(product(*first_and_last, [1])))


def _measure_distances(grid: VoxelGrid, affine: Array) -> Array:
    """Return how far another matrix moves each of a grid's eight corners, in mm."""
    return np.linalg.norm(_list_corners(grid) @ (affine - grid.affine).T, axis=1)


def _agrees(grid: VoxelGrid, affine: Array) -> bool:
    """Return whether another matrix places a grid's voxels as its own does, but for rounding."""
    from_first_voxel = np.linalg.norm(_list_corners(grid)[:, :3] @ grid.affine[:3, :3].T, axis=1)
    limits = _TOLERANCE_IN_VOXELS * grid.spacing.min() + _TOLERANCE_PER_MM * from_first_voxel
    return bool((_measure_distances(grid, affine) <= limits).all())
