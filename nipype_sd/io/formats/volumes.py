"""Read NIfTI and MGZ volumes, masks and diffusion tensors, and write volumes and warps as NIfTI.

An image is returned with its *affine*, the 4-by-4 matrix from a voxel's indices to RAS in mm. A
warp is written as a displacement field in ITK's convention.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...defaults import TensorAxes
from ...errors import InputError
from ...geometry.arrays import Array, as_float
from ...messages import warn
from ...registration.volume.grid import SCANNER_SPACE, VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.lattice import apply_affine
from ...registration.volume.tensors import rotate_tensors, to_matrices
from ..atomic import write_pieces
from ..endings import PathLike, has_ending
from ..limits import check_bytes, gunzip, read_file
from ..problems import as_input_error
from .deflate import REPEATABLE_COMPRESSION, compressobj
from .mask_levels import find_mask_level
from .nifti_forms import describe_disagreement, read_grid, set_grid

# These are the bytes at which each version of NIfTI has its magic string.
_NIFTI1_MAGIC_POSITION = slice(344, 348)
_NIFTI2_MAGIC_POSITION = slice(4, 8)
_NIFTI_CLASS_OF_MAGIC = {b"n+1\0": nib.Nifti1Image, b"n+2\0": nib.Nifti2Image}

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
_RAS_TO_LPS = (-1, -1, 1)
_STEPS_PER_VOXEL = 1024  # rounded to these, a displacement field compresses by a third


# Reading


def _read_image(path: PathLike, missing: float = 0) -> tuple[Array, VoxelGrid]:
    """Read an image's values, of its own type, and its grid. Warn if its header is ambiguous.

    Axes of length 1 after the third are dropped, and whatever is not finite becomes `missing`.
    """
    image, values = _load_image(path)
    if isinstance(image, nib.MGHImage):
        grid = VoxelGrid(values.shape[:3], image.affine)
    else:
        grid = read_grid(image.header)
        disagreement = describe_disagreement(image.header, grid)
        if disagreement:
            warn(f"{path}: {disagreement}")

    further_axes = [length for length in values.shape[3:] if length > 1]
    values = values.reshape(*values.shape[:3], *further_axes)
    if values.ndim >= 3:
        values = _as_fortran_order(values.T).T  # C order, in half of the time that NumPy takes
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        values = np.nan_to_num(values, nan=missing, posinf=missing, neginf=missing)
    return values, grid


def _load_image(path: PathLike) -> tuple[Any, Array]:
    """Return nibabel's image for a file, and its values as they are stored."""
    content = gunzip(read_file(path))
    image, values = _decode_image(content, _choose_image_class(path, content))
    if values.dtype.kind not in "iuf":
        raise ValueError("its voxels are not real numbers")
    return image, values


def _as_volume(values: Array, grid: VoxelGrid) -> Volume:
    """Return values as an image on a grid. Raises ValueError if their shape or its place is bad."""
    return Volume(values, grid.affine, space_code=grid.space_code, itk_affine=grid.itk_affine)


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


def read_volume(path: PathLike, missing: float = 0) -> Volume:
    """Read a 3D image, whose values keep their own type. What is not finite becomes `missing`."""
    with as_input_error(path, "Give a 3D NIfTI or MGZ image."):
        values, grid = _read_image(path, missing)
        if values.ndim > 3:
            n_volumes = math.prod(values.shape[3:])
            remedy = "Give one of them"
            if n_volumes == _N_TENSOR_COMPONENTS:
                remedy += ", or --tensors if it holds diffusion tensors"
            raise InputError(f"{path}: is a 4D image of {n_volumes} volumes. {remedy}.")
        return _as_volume(values, grid)


def read_mask(path: PathLike, image: Volume) -> Array:
    """Read a mask as True and False on the grid of `image`, by nearest neighbour if it has another.

    Probabilities, and a binary mask that was resampled, are True above half of their full value.
    Labels are all True. See `mask_levels`.
    """
    stored_mask = place_like(read_volume(path), image)
    threshold, is_guess = find_mask_level(stored_mask.values)
    if is_guess:
        warn(
            f"{path}: may hold probabilities or a stripped image. It is taken for an image, so "
            "every voxel above 0 is inside. Save it as 0 and 1 to settle that."
        )
    mask = Volume(stored_mask.values > threshold, stored_mask.affine)

    grid = image.space
    if mask.space.matches(grid):
        return mask.values
    return mask.nearest(grid.points()).reshape(grid.shape)


def place_like(companion: Volume, image: Volume) -> Volume:
    """Return a mask or labels on their image's own grid, if ITK sees the two on one grid.

    Whatever ANTs makes from an image with an ambiguous header has only ITK's reading of that
    header. Any other mask or labels are returned as they are.
    """
    is_one_grid_in_itk = _as_itk_places(companion.space).matches(_as_itk_places(image.space))
    if is_one_grid_in_itk and not companion.space.matches(image.space):
        return _as_volume(companion.values, image.space)
    return companion


def _as_itk_places(grid: VoxelGrid) -> VoxelGrid:
    """Return a grid where ITK places its file."""
    if grid.itk_affine is None:
        return grid
    return replace(grid, affine=grid.itk_affine, itk_affine=None)


def read_field(
    path: PathLike,
    into: VoxelGrid | None,
    choose_voxels: Callable[[VoxelGrid], tuple[slice, ...]] | None = None,
) -> tuple[Array, VoxelGrid]:
    """Read a displacement field in ITK's convention, as `write_field` writes it.

    `into` is the grid of the image that the field leads into. It may be None if that image's
    header is known to be unambiguous, as a template's of ours is. Returns the point in RAS mm that
    each voxel goes to, of shape (n_voxels, 3) and in C order, and the field's own grid.

    `choose_voxels` is given that grid, and returns three slices with their starts and steps. The
    points and the grid are then those of the chosen voxels alone, which saves time and memory.
    """
    with as_input_error(path, "Give a displacement field, as ANTs or this package writes."):
        image, field = _load_image(path)
        if isinstance(image, nib.MGHImage) or field.shape[3:] != (1, 3):
            raise ValueError("it is not a NIfTI image of shape (X, Y, Z, 1, 3)")
        grid = read_grid(image.header)
        del image  # It holds a second copy of the values.
        if not np.isfinite(field).all():
            raise ValueError("some of its displacements are not finite")

    if choose_voxels is not None:
        box = choose_voxels(grid)
        field = field[box]
        grid = _take_voxels(grid, box, field.shape[:3])

    places = _as_itk_places(grid).points()
    destinations = places.reshape(*grid.shape, 3)
    for j in range(grid.shape[1]):  # slice by slice, the transposition stays in the cache
        for axis, sign in enumerate(_RAS_TO_LPS):
            destinations[:, j, :, axis] += sign * as_float(field[:, j, :, 0, axis])

    if into is not None and into.itk_affine is not None:
        places = apply_affine(into.affine @ np.linalg.inv(into.itk_affine), places)
    return places, grid


def _take_voxels(grid: VoxelGrid, box: tuple[slice, ...], shape: tuple[int, ...]) -> VoxelGrid:
    """Return the grid, of this shape, of the voxels that three slices take from another."""
    to_whole = np.diag([*(axis.step for axis in box), 1])
    to_whole[:3, 3] = [axis.start for axis in box]
    itk_affine = None if grid.itk_affine is None else grid.itk_affine @ to_whole
    return replace(grid, shape=shape, affine=grid.affine @ to_whole, itk_affine=itk_affine)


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
        values, grid = _read_image(path)
        if values.shape[3:] != (_N_TENSOR_COMPONENTS,):
            raise ValueError("it does not hold tensors")

        layout = TensorLayout(_identify_component_order(values), along)
        _as_volume(values, grid)  # This raises if the shape or the affine is unusable.
        if along is None and layout.tool == "NIfTI" and _is_right_handed(grid.affine):
            warn(
                f"{path}: does not say what its tensors are along, so the voxel axes are a guess. "
                "That is right for ANTs, but mirrors DIPY's in this right-handed image. Give "
                "--tensor-axes voxel for ANTs, or fsl for DIPY with FSL's or BIDS's bvecs."
            )

        tensors = as_float(values[..., _COMPONENT_ORDER[layout.tool]])
        tensors = rotate_tensors(tensors, layout.compute_axes(grid.affine))
        return _as_volume(tensors, grid), layout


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
    """Write an image on a new grid, given by its affine and its space code, as `write_on_grid`."""
    return write_on_grid(path, values, VoxelGrid(values.shape[:3], affine, space_code), intent)


def write_on_grid(
    path: PathLike, values: Array, grid: VoxelGrid, intent: tuple[Any, ...] | None = None
) -> Path:
    """Write an image as gzipped NIfTI, a slice at a time, and return its path.

    The file has the grid's space code, and lies where the file that the grid came from does. The
    values keep their type. `intent` is a tuple of the arguments for nibabel's ``set_intent``, such
    as ``("vector",)``. The same content always gives the same bytes.
    """
    header = _format_header(values.shape, values.dtype, grid, intent)
    return write_pieces(Path(path), _gzip_in_pieces(header, _slice_as_stored(values)))


def _format_header(
    shape: tuple[int, ...], dtype: Any, grid: VoxelGrid, intent: tuple[Any, ...] | None
) -> bytes:
    """Return all that comes before the values in a NIfTI file."""
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype(dtype)
    set_grid(header, grid)
    header.set_slope_inter(1, 0)
    header.set_data_offset(header.single_vox_offset)
    if intent:
        header.set_intent(*intent)
    return header.binaryblock.ljust(header.single_vox_offset, b"\0")


def _slice_as_stored(values: Array) -> Array:
    """Return an image's slices along z as rows, in the order in which NIfTI stores them."""
    voxels_per_slice = values.shape[0] * values.shape[1]
    return _as_fortran_order(values).T.reshape(-1, voxels_per_slice)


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
    compressor = compressobj(REPEATABLE_COMPRESSION, wbits=_GZIP_HEADER)
    yield compressor.compress(header)
    for image_slice in slices:
        yield compressor.compress(image_slice.data.cast("B"))
    yield compressor.flush()


def write_field(
    path: PathLike, places: Array, space: VoxelGrid, into: VoxelGrid | None = None
) -> Path:
    """Write a warp as the displacement field that ITK and ANTs read, and return its path.

    `places`, of shape (n_voxels, 3), is the point in RAS mm that each voxel of the grid `space`
    goes to. The file has shape (X, Y, Z, 1, 3), and holds each voxel's displacement in LPS mm,
    rounded to about a thousandth of a mm, or of a voxel if that is smaller.

    `into` is the grid of the image that those points are in. Where either image's header is
    ambiguous, the displacements are between the places that ITK gives the two, so that ITK pairs
    the same voxels as we do.
    """
    if into is not None and into.itk_affine is not None:
        places = apply_affine(into.itk_affine @ np.linalg.inv(into.affine), places)

    header = _format_header((*space.shape, 1, 3), np.float32, space, ("vector",))
    slices = _slice_displacements(places, _as_itk_places(space))
    return write_pieces(Path(path), _gzip_in_pieces(header, slices))


def _slice_displacements(places: Array, grid: VoxelGrid) -> Iterator[Array]:
    """Yield the rounded displacements from a grid's voxels to places, as a field stores them."""
    n_x, n_y, n_z = grid.shape
    destinations = places.reshape(n_x, n_y, n_z, 3)

    # The step is a power of two, so that a rounded value ends in bits of zero.
    voxel_size_exponent = min(round(math.log2(grid.spacing.min())), 0)
    steps_per_mm = _STEPS_PER_VOXEL / 2.0**voxel_size_exponent
    mm_per_step = np.float32(1 / steps_per_mm)

    # Only one component is held at a time. It is made by slices along y, which stay in the cache.
    first_slice_points = VoxelGrid((n_x, 1, n_z), grid.affine).points().reshape(n_x, n_z, 3)
    component = np.empty(grid.shape, np.float32, order="F")
    for axis, sign in enumerate(_RAS_TO_LPS):
        for j in range(n_y):
            displacements = destinations[:, j, :, axis] - first_slice_points[..., axis]
            displacements -= np.float32(j * grid.affine[axis, 1])
            steps = np.rint(displacements * np.float32(sign * steps_per_mm))
            component[:, j] = steps * mm_per_step
        yield from _slice_as_stored(component)
