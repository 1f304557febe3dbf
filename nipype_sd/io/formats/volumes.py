"""Read NIfTI and MGZ volumes, masks and diffusion tensors, and write volumes and warps as NIfTI.

An image is returned with its *affine*, the 4-by-4 matrix from a voxel's indices to RAS in mm. A
warp is written as a displacement field in ITK's convention.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...defaults import TensorAxes
from ...errors import DefectError, InputError
from ...geometry.arrays import Array, as_float
from ...messages import warn
from ...registration.volume.grid import SCANNER_SPACE, VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.tensors import rotate_tensors, to_matrices
from ..atomic import write_pieces
from ..endings import PathLike, has_ending
from ..limits import check_bytes, gunzip, read_file
from ..problems import as_input_error
from .deflate import FASTEST_COMPRESSION, compressobj

# These are the bytes at which each version of NIfTI has its magic string.
_NIFTI1_MAGIC_POSITION = slice(344, 348)
_NIFTI2_MAGIC_POSITION = slice(4, 8)
_NIFTI_CLASS_OF_MAGIC = {b"n+1\0": nib.Nifti1Image, b"n+2\0": nib.Nifti2Image}

# The lowest three bits of NIfTI's xyzt_units are the unit of length. Any other code counts as mm.
_LENGTH_UNIT_BITS = 0b111
_MILLIMETRES_PER_UNIT = {1: 1000, 3: 0.001}  # metres and microns

# For each tool, where among a voxel's six values it keeps xx, xy, yy, xz, yz and zz.
_COMPONENT_ORDER = {
    "NIfTI": [0, 1, 2, 3, 4, 5],
    "FSL": [0, 1, 3, 2, 4, 5],
    "MRtrix": [0, 3, 1, 4, 5, 2],
}
_USUAL_AXES = {"NIfTI": "voxel", "FSL": "fsl", "MRtrix": "scanner"}
_N_TENSOR_COMPONENTS = 6
_TENSOR_SAMPLE_STEP = 11  # the order is told from one in this many of the non-zero tensors

_GZIP_HEADER = 31  # zlib's code for a stream that has gzip's header
_STEPS_PER_VOXEL = 1024  # rounded to these, a displacement field compresses by a third


# Reading


def _read_image(path: PathLike) -> tuple[Array, Array, int]:
    """Read an image's values, of its own type, its affine in mm, and its space code.

    Axes of length 1 after the third are dropped, and whatever is not finite becomes 0.
    """
    content = gunzip(read_file(path))
    image_class = _choose_image_class(path, content)
    is_nifti = image_class is not nib.MGHImage

    image, values = _decode_image(content, image_class)
    if values.dtype.kind not in "iuf":
        raise ValueError("its voxels are not real numbers")
    if is_nifti and not (image.header["sform_code"] or image.header["qform_code"]):
        raise DefectError(
            "its header has neither an sform nor a qform, so left and right are unknown",
            "Convert it again from DICOM, or copy the header of an image on the same grid.",
        )

    further_axes = [length for length in values.shape[3:] if length > 1]
    values = values.reshape(*values.shape[:3], *further_axes)
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=0, neginf=0)

    mm_per_unit: float = 1
    if is_nifti:
        unit_code = int(image.header["xyzt_units"]) & _LENGTH_UNIT_BITS
        mm_per_unit = _MILLIMETRES_PER_UNIT.get(unit_code, 1)
    affine = np.diag([mm_per_unit, mm_per_unit, mm_per_unit, 1]) @ image.affine
    space_code = SCANNER_SPACE
    if is_nifti:
        space_code = int(image.header["sform_code"] or image.header["qform_code"])
    return values, affine, space_code


def _choose_image_class(path: PathLike, content: bytes) -> Any:
    """Return nibabel's class for a file: NIfTI by its magic string, or else MGH by its name."""
    for position in (_NIFTI1_MAGIC_POSITION, _NIFTI2_MAGIC_POSITION):
        magic = content[position]
        if magic in _NIFTI_CLASS_OF_MAGIC:
            return _NIFTI_CLASS_OF_MAGIC[magic]
    if has_ending(path, ".mgh", ".mgz"):
        return nib.MGHImage
    raise ValueError("it is not a single-file NIfTI or an MGZ image")


def _decode_image(content: bytes, image_class: Any) -> tuple[Any, Array]:
    """Return nibabel's image and its values, unless the header claims more than there can be."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            image = image_class.from_bytes(content)
            n_values = math.prod(int(length) for length in image.shape)
            n_claimed_bytes = n_values * image.get_data_dtype().itemsize
            check_bytes(n_claimed_bytes)
            if n_claimed_bytes > len(content):
                raise ValueError("it holds less than its header claims")
            return image, np.asanyarray(image.dataobj)
    except Exception as error:  # nibabel passes on whatever a damaged header causes
        cause_on_one_line = " ".join(str(error).split())
        raise ValueError(f"it is not a whole image ({cause_on_one_line})") from error


def read_volume(path: PathLike) -> Volume:
    """Read a 3D image, whose values keep their own type. Whatever is not finite becomes 0."""
    with as_input_error(path, "Give a 3D NIfTI or MGZ image."):
        values, affine, space_code = _read_image(path)
        if values.ndim > 3:
            n_volumes = math.prod(values.shape[3:])
            remedy = "Give one of them"
            if n_volumes == _N_TENSOR_COMPONENTS:
                remedy += ", or --tensors if it holds diffusion tensors"
            raise InputError(f"{path}: is a 4D image of {n_volumes} volumes. {remedy}.")
        return Volume(values, affine, space_code=space_code)


def read_mask(path: PathLike, image: Volume) -> Array:
    """Read a mask as True and False on the grid of `image`, by nearest neighbour if it has another.

    It is True where the file is above 0. A file with no value over 1 may hold probabilities or
    fractions, so that is True above a half.
    """
    stored_mask = read_volume(path)
    threshold = 0.5 if stored_mask.values.max() <= 1 else 0
    mask = Volume(stored_mask.values > threshold, stored_mask.affine)

    grid = image.space
    if mask.space.matches(grid):
        return mask.values
    return mask.nearest(grid.points()).reshape(grid.shape)


@dataclass(frozen=True)
class TensorLayout:
    """How a file stores its diffusion tensors.

    Attributes
    ----------
    tool : {"NIfTI", "FSL", "MRtrix"}
        Whose order the six components are in. ANTs and DIPY use the NIfTI standard's.
    along : {"voxel", "fsl", "scanner"} or None
        The axes that the tensors are along. FSL's are the voxel axes, with x reversed in a
        right-handed image. None means those that the tool usually takes.
    """

    tool: str
    along: TensorAxes | None = None

    def compute_axes(self, affine: Array) -> Array:
        """Return the tensors' axes in RAS, as the columns of an orthogonal 3-by-3 matrix."""
        along = self.along or _USUAL_AXES[self.tool]
        if along == "scanner":
            return np.eye(3)

        # The voxel axes may be sheared, so take the orthogonal matrix that is nearest to them.
        unit_voxel_axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
        u, _, v_transposed = np.linalg.svd(unit_voxel_axes)
        axes = u @ v_transposed

        if along == "fsl" and _is_right_handed(affine):
            return axes * [-1, 1, 1]
        return axes

    def stored(self, image: Volume) -> Array:
        """Return an image's tensors, which are in RAS, as a file of this layout stores them.

        The shape is (X, Y, Z, 6), or (X, Y, Z, 1, 6) as the NIfTI standard has it.
        """
        ras_to_axes = self.compute_axes(image.affine).T
        values = np.empty_like(image.values)
        values[..., _COMPONENT_ORDER[self.tool]] = rotate_tensors(image.values, ras_to_axes)
        if self.tool == "NIfTI":
            return values[:, :, :, None]
        return values


def _is_right_handed(affine: Array) -> bool:
    """Return whether an image's voxel axes are right-handed, as RAS is."""
    return bool(np.linalg.det(affine) > 0)


def read_tensors(path: PathLike, along: TensorAxes | None = None) -> tuple[Volume, TensorLayout]:
    """Read an image of diffusion tensors, and return it with how the file stores them.

    The tensors come back in RAS, as xx, xy, yy, xz, yz and zz. `along` names the axes that they are
    along in the file, which no file says. By default these are guessed from the components' order.
    """
    remedy = "Give an image of six values a voxel, as dtifit --save_tensor writes."
    with as_input_error(path, remedy):
        values, affine, space_code = _read_image(path)
        if values.shape[3:] != (_N_TENSOR_COMPONENTS,):
            raise ValueError("it does not hold tensors")

        layout = TensorLayout(_identify_component_order(values), along)
        Volume(values, affine)  # This raises if the shape or the affine is unusable.
        if along is None and layout.tool == "NIfTI" and _is_right_handed(affine):
            warn(
                f"{path}: does not say what its tensors are along, so the voxel axes are a guess. "
                "That is right for ANTs, but mirrors DIPY's in this right-handed image. Give "
                "--tensor-axes voxel for ANTs, or fsl for DIPY with FSL's or BIDS's bvecs."
            )

        tensors = as_float(values[..., _COMPONENT_ORDER[layout.tool]])
        tensors = rotate_tensors(tensors, layout.compute_axes(affine))
        return Volume(tensors, affine, space_code=space_code), layout


def _identify_component_order(values: Array) -> str:
    """Return the tool in whose order an image of shape (X, Y, Z, 6) has its tensors' components.

    Only the right order makes the tensors positive definite. Raises ValueError if no order does so
    for at least half of them.
    """
    is_tissue = values.any(axis=3)
    sample = values[is_tissue][::_TENSOR_SAMPLE_STEP].astype(float)

    fraction_of_tool = {}
    for tool, order in _COMPONENT_ORDER.items():
        fraction_of_tool[tool] = _measure_positive_definite_fraction(sample[:, order])

    best_tool = max(fraction_of_tool, key=lambda tool: fraction_of_tool[tool])
    if fraction_of_tool[best_tool] < 0.5:
        raise ValueError("most of its tensors are not positive definite, in any known order")
    return best_tool


def _measure_positive_definite_fraction(tensors: Array) -> float:
    """Return the fraction of tensors, of shape (n, 6), that are positive definite; 0 of none."""
    if not len(tensors):
        return 0.0
    smallest_eigenvalues = np.linalg.eigvalsh(to_matrices(tensors))[:, 0]
    return float(np.mean(smallest_eigenvalues > 0))


# Writing


def write_volume(
    path: PathLike,
    values: Array,
    affine: Array,
    intent: tuple[Any, ...] | None = None,
    *,
    space_code: int = SCANNER_SPACE,
) -> Path:
    """Write an image as gzipped NIfTI, a slice at a time, and return its path.

    The values keep their type. `intent` is a tuple of the arguments for nibabel's ``set_intent``,
    such as ``("vector",)``. `space_code` is NIfTI's code for the space that the affine leads to.
    Give that of the image or the grid that the affine is from.
    """
    image = nib.Nifti1Image(values, affine, dtype=values.dtype)
    image.set_qform(affine, space_code)
    image.set_sform(affine, space_code)

    header = image.header
    header.set_xyzt_units("mm")
    header.set_slope_inter(1, 0)
    header.set_data_offset(header.single_vox_offset)
    if intent:
        header.set_intent(*intent)
    padded_header = header.binaryblock.ljust(header.single_vox_offset, b"\0")

    voxels_per_slice = values.shape[0] * values.shape[1]
    slices = _as_fortran_order(values).T.reshape(-1, voxels_per_slice)
    return write_pieces(Path(path), _gzip_in_pieces(padded_header, slices))


def write_on_grid(
    path: PathLike, values: Array, grid: VoxelGrid, intent: tuple[Any, ...] | None = None
) -> Path:
    """Write an image with a grid's affine and space code, as `write_volume` does."""
    return write_volume(path, values, grid.affine, intent, space_code=grid.space_code)


def _as_fortran_order(values: Array) -> Array:
    """Return the values with the first axis changing fastest in memory, as NIfTI stores them."""
    if values.flags.fortran:
        return values

    reordered = np.empty(values.shape, values.dtype, order="F")
    for j in range(values.shape[1]):  # slice by slice, the transposition stays in the cache
        reordered[:, j] = values[:, j]
    return reordered


def _gzip_in_pieces(header: bytes, slices: Iterable[Array]) -> Iterator[bytes]:
    """Yield, in pieces, a gzip file of the header and then the bytes of each slice."""
    compressor = compressobj(FASTEST_COMPRESSION, wbits=_GZIP_HEADER)
    yield compressor.compress(header)
    for image_slice in slices:
        yield compressor.compress(image_slice.data.cast("B"))
    yield compressor.flush()


def write_field(path: PathLike, places: Array, space: VoxelGrid) -> Path:
    """Write a warp as the displacement field that ITK and ANTs read, and return its path.

    `places`, of shape (n_voxels, 3), is the point in RAS mm that each voxel of the grid `space`
    goes to. The file has shape (X, Y, Z, 1, 3), and holds each voxel's displacement in LPS mm,
    rounded to about a thousandth of a mm, or of a voxel if that is smaller. It has the grid's
    space code.
    """
    n_x, n_y, n_z = space.shape
    destinations = places.reshape(n_x, n_y, n_z, 3)
    field = np.empty((n_x, n_y, n_z, 1, 3), np.float32, order="F")

    # The step is a power of two, so that a rounded value ends in bits of zero.
    voxel_size_exponent = min(round(math.log2(space.spacing.min())), 0)
    steps_per_mm = _STEPS_PER_VOXEL / 2.0**voxel_size_exponent
    ras_mm_to_lps_steps = as_float([[-steps_per_mm], [-steps_per_mm], [steps_per_mm]])
    mm_per_step = np.float32(1 / steps_per_mm)

    # The field is made one slice along y at a time. A slice's points have shape (3, n_x * n_z).
    first_slice_points = VoxelGrid((n_x, 1, n_z), space.affine).points().T
    slice_to_next = space.affine[:3, 1:2]
    for j in range(n_y):
        slice_destinations = destinations[:, j].reshape(-1, 3).T
        displacements = np.subtract(slice_destinations, first_slice_points, order="C")
        displacements -= as_float(j * slice_to_next)
        displacements = np.rint(displacements * ras_mm_to_lps_steps) * mm_per_step
        field[:, j, :, 0] = displacements.reshape(3, n_x, n_z).transpose(1, 2, 0)
    return write_volume(path, field, space.affine, ("vector",), space_code=space.space_code)
