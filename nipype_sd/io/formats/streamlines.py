"""Parse streamlines from TrackVis (``.trk``) and MRtrix (``.tck``), and write them with new points.

They are parsed here because nibabel drops a streamline of no points, after which the others no
longer match their weights. Writing changes only the coordinates, and the grid in a trk header.

A trk file is a binary header of 1000 bytes, and then 32-bit numbers. Its coordinates are in mm
along the axes of an image, which the header places in RAS. Each streamline is::

    n_points                     an integer
    x, y, z, any scalars         floats, for each point
    any properties               floats, for the streamline as a whole

A tck file is a header of text, and then rows of three floats, in RAS mm::

    mrtrix tracks
    datatype: Float32LE
    file: . 91                   the byte at which the floats start
    END
    x y z                        for each point of a streamline
    NaN NaN NaN                  after each streamline
    Inf Inf Inf                  at the end of the file
"""

import io
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel import aff2axcodes
from nibabel.streamlines import Field, TrkFile
from nibabel.streamlines.trk import get_affine_trackvis_to_rasmm, header_2_dtype

from ...geometry.arrays import Array
from ...registration.volume import Bundle
from ...registration.volume.images import VoxelGrid
from ...registration.volume.lattice import apply_affine

_TRK_MAGIC = b"TRACK"
_TRK_AFFINE_LAST_ELEMENT = slice(500, 504)  # these bytes are 0 if no affine was recorded
_TRK_VERSION = slice(992, 996)

_TCK_MAGIC = b"mrtrix tracks"
_TCK_END_LINE = re.compile(rb"\nEND\r?\n")
_TCK_FIELD = re.compile(rb"\n(?P<name>datatype|file) *: *(?P<value>[^\r\n]*)")
_TCK_FLOAT_TYPE = re.compile(rb"float(?P<n_bits>32|64)(?P<big_endian>be)?")
_TCK_OFFSET_IN_SAME_FILE = re.compile(rb"\. +(?P<offset>\d+)")

_CUT_SHORT = "it is not a whole tractogram: it holds less than it claims"


@dataclass(frozen=True, eq=False)
class StreamlineFile:
    """A trk or tck file, taken apart so that its points can be replaced.

    Attributes
    ----------
    header : bytes
        All that comes before the numbers.
    body : ndarray of shape (n_numbers,)
        All the numbers, as floats of the file's own type and byte order.
    point_starts : ndarray of shape (n_points,)
        The index in `body` of each point's x, which its y and z follow.
    """

    header: bytes
    body: Array
    point_starts: Array

    def format(self, points: Array, grid: VoxelGrid) -> bytes:
        """Return the file with other points, of shape (n_points, 3) and in RAS mm.

        `grid` is that of the image that they belong to, which a trk header must describe.
        """
        header = self.header
        body = self.body.copy()
        if header.startswith(_TRK_MAGIC):
            header, trk_to_ras = _set_trk_grid(header, body.dtype.byteorder, grid)
            points = apply_affine(np.linalg.inv(trk_to_ras), points)

        for axis in range(3):
            body[self.point_starts + axis] = points[:, axis]
        return header + body.tobytes()


def is_streamlines(content: bytes) -> bool:
    """Return whether the content starts as a trk or a tck file does."""
    return content.startswith((_TRK_MAGIC, _TCK_MAGIC))


def is_trk_without_affine(content: bytes) -> bool:
    """Return whether this is a trk file that has no voxel-to-RAS affine, as in its version 1."""
    if not content.startswith(_TRK_MAGIC) or len(content) < TrkFile.HEADER_SIZE:
        return False
    is_affine_recorded = any(content[_TRK_AFFINE_LAST_ELEMENT])
    is_version_1 = content[_TRK_VERSION].strip(b"\0") == b"\1"  # in either byte order
    return is_version_1 or not is_affine_recorded


def parse_streamlines(content: bytes) -> tuple[Bundle, StreamlineFile]:
    """Return a trk or tck file's non-empty streamlines, in RAS mm, and the file taken apart."""
    if content.startswith(_TCK_MAGIC):
        file_to_ras = np.eye(4)
        body_start, dtype = _parse_tck_header(content)
        body = _view_body(content, body_start, dtype)
        point_starts, lengths = _locate_tck_points(body)
    else:
        trk_header, file_to_ras = _parse_trk_header(content)
        body_start = TrkFile.HEADER_SIZE
        body = _view_body(content, body_start, f"{trk_header[Field.ENDIANNESS]}f4")
        point_starts, lengths = _locate_trk_points(body, trk_header)

    with np.errstate(all="ignore"):
        points = np.column_stack([body[point_starts + axis] for axis in range(3)])
        points = apply_affine(file_to_ras, points)

    bundle = Bundle(points, lengths[lengths > 0])
    return bundle, StreamlineFile(content[:body_start], body, point_starts)


def _view_body(content: bytes, start: int, dtype: str) -> Array:
    """Return, without copying, as many numbers as there are from the byte `start` on."""
    if start > len(content):
        raise ValueError(_CUT_SHORT)
    n_numbers = (len(content) - start) // np.dtype(dtype).itemsize
    return np.frombuffer(content, dtype, count=n_numbers, offset=start)


# TrackVis


def _parse_trk_header(content: bytes) -> tuple[dict[str, Any], Array]:
    """Return a trk header's fields, and the 4-by-4 matrix from the file's points to RAS mm."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            header = TrkFile._read_header(io.BytesIO(content))
            return header, get_affine_trackvis_to_rasmm(header)
    except Exception as error:  # nibabel passes on whatever a damaged header causes
        cause_on_one_line = " ".join(str(error).split())
        raise ValueError(f"it is not a whole tractogram ({cause_on_one_line})") from error


def _locate_trk_points(body: Array, header: dict[str, Any]) -> tuple[Array, Array]:
    """Return where each point starts in a trk file's body, and each streamline's number of them."""
    n_claimed_streamlines = int(header[Field.NB_STREAMLINES])
    n_scalars = int(header[Field.NB_SCALARS_PER_POINT])
    n_properties = int(header[Field.NB_PROPERTIES_PER_STREAMLINE])
    if n_scalars < 0 or n_properties < 0:
        raise ValueError("it is not a whole tractogram: its header is damaged")
    numbers_per_point = 3 + n_scalars

    # Hop from each streamline's count of points to the next one's.
    as_integers = body.view(f"{body.dtype.byteorder}i4")
    count_positions = []
    position = 0
    while position < len(body) and as_integers[position] >= 0:
        count_positions.append(position)
        n_points = int(as_integers[position])
        position += 1 + n_points * numbers_per_point + n_properties
    if position != len(body) or len(count_positions) < n_claimed_streamlines:
        raise ValueError(_CUT_SHORT)

    streamline_starts = np.array(count_positions, int)
    lengths = as_integers[streamline_starts].astype(int)
    first_point_starts = streamline_starts + 1

    # If the points lay end to end, point i would start at i * numbers_per_point. The counts and
    # properties between the streamlines shift all the points of a streamline alike.
    n_points_before = np.cumsum(lengths) - lengths
    shifts = first_point_starts - n_points_before * numbers_per_point
    point_starts = np.arange(lengths.sum()) * numbers_per_point
    point_starts += np.repeat(shifts, lengths)
    return point_starts, lengths


def _set_trk_grid(header: bytes, byte_order: Any, grid: VoxelGrid) -> tuple[bytes, Array]:
    """Return a trk header that describes `grid`, and the matrix from its points to RAS mm."""
    fields = np.frombuffer(header, header_2_dtype.newbyteorder(byte_order)).copy()
    fields[Field.VOXEL_TO_RASMM] = grid.affine
    fields[Field.VOXEL_SIZES] = grid.spacing
    fields[Field.DIMENSIONS] = grid.shape
    fields[Field.VOXEL_ORDER] = "".join(aff2axcodes(grid.affine))
    fields[Field.ORIGIN] = 0
    fields["image_orientation_patient"] = 0

    trk_to_ras = get_affine_trackvis_to_rasmm(fields[0])
    return fields.tobytes(), trk_to_ras


# MRtrix


def _parse_tck_header(content: bytes) -> tuple[int, str]:
    """Return the byte at which a tck file's numbers start, and their NumPy type."""
    end_line = _TCK_END_LINE.search(content)
    if end_line is None:
        raise ValueError(_CUT_SHORT)
    header_end = end_line.end()

    fields = {b"datatype": b"float32", b"file": b". %d" % header_end}  # the defaults
    for field in _TCK_FIELD.finditer(content[: end_line.start()]):
        fields[field["name"]] = field["value"]

    float_type = _TCK_FLOAT_TYPE.match(fields[b"datatype"].lower())
    location = _TCK_OFFSET_IN_SAME_FILE.match(fields[b"file"])
    if float_type is None or location is None or int(location["offset"]) < header_end:
        raise ValueError("its header does not lead to real numbers in the same file")

    byte_order = ">" if float_type["big_endian"] else "<"
    n_bytes = int(float_type["n_bits"]) // 8
    return int(location["offset"]), f"{byte_order}f{n_bytes}"


def _locate_tck_points(body: Array) -> tuple[Array, Array]:
    """Return where each point starts in a tck file's body, and each streamline's number of them."""
    n_rows = len(body) // 3
    rows = body[: 3 * n_rows].reshape(-1, 3)
    is_separator = np.asarray(np.isnan(rows).all(axis=1))

    ends_in_infinity = n_rows > 0 and np.isinf(rows[-1]).all()
    is_last_streamline_closed = n_rows < 2 or is_separator[-2]
    if not (ends_in_infinity and is_last_streamline_closed):
        raise ValueError(_CUT_SHORT)

    point_starts = 3 * np.flatnonzero(~is_separator[:-1])
    separator_rows = np.flatnonzero(is_separator)
    lengths = np.diff(separator_rows, prepend=-1) - 1
    return point_starts, lengths
