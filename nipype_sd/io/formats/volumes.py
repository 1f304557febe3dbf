"""NIfTI and MGZ volumes, tensor images, and displacement fields in ITK's convention."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...defaults import TensorAxes
from ...errors import InputError
from ...geometry.arrays import Array, as_float
from ...messages import warn
from ...registration.volume.images import Volume, VoxelGrid
from ...registration.volume.tensors import to_matrices, turned
from ..atomic import write_pieces
from ..files import PathLike, as_input_error
from ..limits import check_bytes, gunzipped, read_file

try:  # several times as fast, where it has a wheel
    from isal.isal_zlib import compressobj
except ImportError:
    from zlib import compressobj  # type: ignore[assignment]

_STEPS_A_VOXEL = 1024  # rounded to these, a field compresses by a third
_REMEDY = "Give a 3D NIfTI or MGZ image."
# Where each tool keeps xx, xy, yy, xz, yz and zz.
_ORDERS = {"NIfTI": [0, 1, 2, 3, 4, 5], "FSL": [0, 1, 3, 2, 4, 5], "MRtrix": [0, 3, 1, 4, 5, 2]}
_USUAL_AXES = {"NIfTI": "voxel", "FSL": "fsl", "MRtrix": "scanner"}


def _load(path: PathLike) -> tuple[Array, Array]:
    content = gunzipped(read_file(path))
    kinds = {b"n+1\0": nib.Nifti1Image, b"n+2\0": nib.Nifti2Image}
    kind = kinds.get(content[344:348]) or kinds.get(content[4:8])
    if kind is None and not str(path).lower().endswith((".mgh", ".mgz")):
        raise ValueError("it is not a single-file NIfTI or an MGZ image")
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            image = (kind or nib.MGHImage).from_bytes(content)
            claimed = math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize
            check_bytes(claimed)
            if claimed > len(content):
                raise ValueError("it holds less than its header claims")
            values = np.asanyarray(image.dataobj)
    except Exception as error:  # nibabel passes on whatever a damaged header causes
        raise ValueError(f"it is not a whole image ({' '.join(str(error).split())})") from error
    if values.dtype.kind not in "iuf":
        raise ValueError("its voxels are not real numbers")
    if kind and not (image.header["sform_code"] or image.header["qform_code"]):
        raise ValueError(
            "its header has neither an sform nor a qform, so left and right are unknown"
        )
    values = values.reshape(*values.shape[:3], *(n for n in values.shape[3:] if n > 1))
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=0, neginf=0)
    unit = {1: 1000, 3: 0.001}.get(int(image.header["xyzt_units"]) & 7, 1) if kind else 1
    return values, np.diag([unit, unit, unit, 1]) @ image.affine


def read_volume(path: PathLike) -> Volume:
    """A 3D image, with its own type of values. NaN becomes 0."""
    with as_input_error(path, _REMEDY):
        values, affine = _load(path)
        if values.ndim > 3:
            count = math.prod(values.shape[3:])
            tensors = ", or --tensors if it holds diffusion tensors" * (count == 6)
            raise InputError(
                f"{path}: is a 4D image of {count} volumes. Give one of them{tensors}."
            )
        return Volume(values, affine)


def read_mask(path: PathLike, image: Volume) -> Array:
    """True on the image's grid where the file is above 0, or above a half if it is of shares."""
    mask = read_volume(path)
    marked = Volume(mask.values > (0.5 if mask.values.max() <= 1 else 0), mask.affine)
    if marked.space.matches(image.space):
        return marked.values
    return marked.nearest(image.space.points()).reshape(image.space.shape)


@dataclass(frozen=True)
class TensorLayout:
    """How tensors are stored: in which tool's order, and along which axes if not along its own."""

    tool: str
    along: TensorAxes | None = None

    def axes(self, affine: Array) -> Array:
        along = self.along or _USUAL_AXES[self.tool]
        if along == "scanner":
            return np.eye(3)
        left, _, right = np.linalg.svd(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
        mirrored = along == "fsl" and np.linalg.det(affine) > 0
        return left @ right * [-1 if mirrored else 1, 1, 1]

    def stored(self, image: Volume) -> Array:
        values = np.empty_like(image.values)
        values[..., _ORDERS[self.tool]] = turned(image.values, self.axes(image.affine).T)
        return values[:, :, :, None] if self.tool == "NIfTI" else values


def read_tensors(path: PathLike, along: TensorAxes | None = None) -> tuple[Volume, TensorLayout]:
    """Tensors in RAS. Of the tools' orders, only the right one makes them positive definite."""
    with as_input_error(
        path, "Give an image of six values a voxel, as dtifit --save_tensor writes."
    ):
        values, affine = _load(path)
        if values.shape[3:] != (6,):
            raise ValueError("it does not hold tensors")
        some = values[values.any(axis=3)][::11].astype(float)
        shares = {
            tool: np.mean(np.linalg.eigvalsh(to_matrices(some[:, order]))[:, 0] > 0)
            if len(some)
            else 0
            for tool, order in _ORDERS.items()
        }
        layout = TensorLayout(max(shares, key=shares.__getitem__), along)
        if shares[layout.tool] < 0.5:
            raise ValueError("most of its tensors are not positive definite, in any known order")
        Volume(values, affine)
        if along is None and layout.tool == "NIfTI" and np.linalg.det(affine) > 0:
            warn(
                f"{path}: does not say what its tensors are along, so the voxel axes are a guess. "
                "That is right for ANTs, but mirrors DIPY's in this right-handed image. Give "
                "--tensor-axes voxel for ANTs, or fsl for DIPY with FSL's or BIDS's bvecs."
            )
        return Volume(
            turned(as_float(values[..., _ORDERS[layout.tool]]), layout.axes(affine)), affine
        ), layout


def _compressed(header: bytes, pieces: Iterable[Array]) -> Iterator[bytes]:
    stream = compressobj(1, wbits=31)  # gzip's format
    yield stream.compress(header)
    yield from (stream.compress(piece.data.cast("B")) for piece in pieces)
    yield stream.flush()


def write_volume(path: PathLike, values: Array, affine: Array, intent: Any = None) -> Path:
    """Write compressed NIfTI, a slice at a time."""
    image = nib.Nifti1Image(values, affine, dtype=values.dtype)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    header = image.header
    header.set_xyzt_units("mm")
    header.set_slope_inter(1, 0)
    header.set_data_offset(header.single_vox_offset)
    if intent:
        header.set_intent(*intent)
    stored = np.empty(values.shape, values.dtype, "F") if not values.flags.fortran else values
    for j in range(values.shape[1]) if stored is not values else ():
        stored[:, j] = values[:, j]  # slice by slice, the transposition stays in the cache
    start = header.binaryblock.ljust(header.single_vox_offset, b"\0")
    slices = stored.T.reshape(-1, values.shape[0] * values.shape[1])
    return write_pieces(Path(path), _compressed(start, slices))


def write_field(path: PathLike, places: Array, space: VoxelGrid) -> Path:
    """Write where the voxels go (N, 3), in RAS, as ITK and ANTs read it: displacements in LPS."""
    field, places = np.empty((*space.shape, 1, 3), np.float32, "F"), places.reshape(*space.shape, 3)
    steps = _STEPS_A_VOXEL / 2.0 ** min(round(math.log2(space.spacing.min())), 0)  # to the mm
    first = VoxelGrid((space.shape[0], 1, space.shape[2]), space.affine).points().T
    scale = as_float([[-steps], [-steps], [steps]])
    for j in range(space.shape[1]):
        moves = np.subtract(places[:, j].reshape(-1, 3).T, first, order="C")
        moves -= as_float(j * space.affine[:3, 1:2])
        moves = np.rint(moves * scale) * np.float32(1 / steps)
        field[:, j, :, 0] = moves.reshape(3, *places[:, j].shape[:2]).transpose(1, 2, 0)
    return write_volume(path, field, space.affine, ("vector",))
