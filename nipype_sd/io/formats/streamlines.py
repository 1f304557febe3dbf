"""TrackVis and MRtrix streamlines.

They are walked here because nibabel drops a streamline of no points, after which the others no
longer match their weights. Writing changes only the coordinates.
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
from ...registration.volume.lattice import apply

_TRK, _TCK = b"TRACK", b"mrtrix tracks"
_CUT_SHORT = "it is not a whole tractogram: it holds less than it claims"


def is_streamlines(content: bytes) -> bool:
    return content.startswith((_TRK, _TCK))


def is_unplaced(content: bytes) -> bool:
    """True for a trk file that has no voxel-to-RAS affine, as those of its first version."""
    if not content.startswith(_TRK) or len(content) < TrkFile.HEADER_SIZE:
        return False
    return not any(content[500:504]) or content[992:996].strip(b"\0") == b"\1"


@dataclass(frozen=True, eq=False)
class Streamlines:
    """A file as its ``head`` and the numbers in its ``body``, where points start at ``places``."""

    head: bytes
    body: Array
    places: Array

    def format(self, points: Array, space: VoxelGrid) -> bytes:
        """The file with other points, in RAS mm, which belong to an image in ``space``."""
        head, body = self.head, self.body.copy()
        if head.startswith(_TRK):
            header = np.frombuffer(head, header_2_dtype.newbyteorder(body.dtype.byteorder)).copy()
            header[Field.VOXEL_TO_RASMM], header[Field.VOXEL_SIZES] = space.affine, space.spacing
            header[Field.DIMENSIONS] = space.shape
            header[Field.VOXEL_ORDER] = "".join(aff2axcodes(space.affine))
            header[Field.ORIGIN] = header["image_orientation_patient"] = 0
            to_ras = get_affine_trackvis_to_rasmm(header[0])
            head, points = header.tobytes(), apply(np.linalg.inv(to_ras), points)
        for axis in range(3):
            body[self.places + axis] = points[:, axis]
        return head + body.tobytes()


def parse(content: bytes) -> tuple[Bundle, Streamlines]:
    """The streamlines that have points, in RAS mm; and the file."""
    if content.startswith(_TCK):
        to_ras, (start, body) = np.eye(4), _open_tck(content)
        places, lengths = _walk_tck(body)
    else:
        (header, to_ras), start = _open_trk(content), TrkFile.HEADER_SIZE
        body = _numbers(content, start, f"{header[Field.ENDIANNESS]}f4")
        places, lengths = _walk_trk(body, header)
    with np.errstate(all="ignore"):
        points = apply(to_ras, np.column_stack([body[places + axis] for axis in range(3)]))
    return Bundle(points, lengths[lengths > 0]), Streamlines(content[:start], body, places)


def _numbers(content: bytes, start: int, kind: str) -> Array:
    if start > len(content):
        raise ValueError(_CUT_SHORT)
    return np.frombuffer(content, kind, (len(content) - start) // np.dtype(kind).itemsize, start)


def _open_trk(content: bytes) -> tuple[Any, Array]:
    """The header, and the matrix from its points to RAS."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            header = TrkFile._read_header(io.BytesIO(content))
            return header, get_affine_trackvis_to_rasmm(header)
    except Exception as error:  # nibabel passes on whatever a damaged header causes
        cause = " ".join(str(error).split())
        raise ValueError(f"it is not a whole tractogram ({cause})") from error


def _open_tck(content: bytes) -> tuple[int, Array]:
    """Where the numbers start, and those."""
    if not (end := re.search(rb"\nEND\r?\n", content)):
        raise ValueError(_CUT_SHORT)
    fields = dict(re.findall(rb"\n(datatype|file) *: *([^\r\n]*)", content[: end.start()]))
    kind = re.match(rb"float(32|64)(be)?", fields.get(b"datatype", b"float32").lower())
    place = re.match(rb"\. +(\d+)", fields.get(b"file", b". %d" % end.end()))
    if not (kind and place and int(place[1]) >= end.end()):
        raise ValueError("its header does not lead to real numbers in the same file")
    start = int(place[1])
    return start, _numbers(content, start, f"{'>' if kind[2] else '<'}f{int(kind[1]) // 8}")


def _walk_trk(body: Array, header: Any) -> tuple[Array, Array]:
    """A streamline is its count of points, those with their scalars, and its own properties."""
    counts, claimed = body.view(f"{body.dtype.byteorder}i4"), int(header[Field.NB_STREAMLINES])
    width = 3 + int(header[Field.NB_SCALARS_PER_POINT])
    properties = int(header[Field.NB_PROPERTIES_PER_STREAMLINE])
    if width < 3 or properties < 0:
        raise ValueError("it is not a whole tractogram: its header is damaged")
    firsts, at = [], 0
    while at < len(body) and counts[at] >= 0:
        firsts.append(at + 1)
        at += 1 + int(counts[at]) * width + properties
    if at != len(body) or len(firsts) < claimed:
        raise ValueError(_CUT_SHORT)
    starts = np.array(firsts, int)
    lengths = counts[starts - 1].astype(int)
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before * width, lengths) + np.arange(lengths.sum()) * width, lengths


def _walk_tck(body: Array) -> tuple[Array, Array]:
    """A point of NaN ends each streamline, and one of infinities ends the file."""
    rows = body[: len(body) // 3 * 3].reshape(-1, 3)
    gaps: Array = np.logical_and.reduce(np.isnan(rows), axis=1)
    if not (len(rows) and np.isinf(rows[-1]).all() and gaps[-2:-1].all()):
        raise ValueError(_CUT_SHORT)
    return 3 * np.flatnonzero(~gaps[:-1]), np.diff(np.flatnonzero(gaps), prepend=-1) - 1
