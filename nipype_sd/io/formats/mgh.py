"""Parse and format per-vertex maps and labels in FreeSurfer's MGH format.

MGH is a format for volumes, and ``.mgz`` is the same gzipped. Its numbers are big-endian::

    version, width, height, depth, n_frames    32-bit integers
    data type, geometry and padding            up to byte 284
    values                                     the first axis changes fastest
    repetition time and other optional fields

On a surface the vertices run along the first axis, and each frame is one map. The repetition time
is in milliseconds.
"""

import math

import numpy as np
from nibabel import MGHImage

from ..limits import gunzip
from .contents import LABEL, MILLISECOND, SERIES, SHAPE, TIME_STEP, TIME_UNIT, FileContents, Layer

_HEADER_BYTES = 284
_SHAPE_OFFSET = 4  # in bytes


def parse(content: bytes, n_vertices: int | None = None) -> FileContents:
    """Return a file's frames as layers. Several with a repetition time are a time series.

    `n_vertices` is not needed. It is there because every format's ``parse`` takes it.
    """
    content = gunzip(content)
    if _is_cut_short(content):
        raise ValueError("it holds less than its header claims, so it is cut short or damaged")

    try:
        with np.errstate(all="ignore"):
            image = MGHImage.from_bytes(content)
            values = np.asarray(image.dataobj)
            time_step = float(image.header["tr"])
    except Exception as error:  # nibabel passes on whatever a damaged header causes
        cause = str(error).replace("\n", " ")
        raise ValueError(f"it is not a whole MGH file ({cause})") from error

    # Older tools wrap a long list of vertices over the first three axes.
    n_voxels = int(np.prod(values.shape[:3]))
    frames = values.reshape(n_voxels, -1, order="F").T

    intent = SERIES if time_step > 0 and len(frames) > 1 else SHAPE
    meta = {TIME_STEP: f"{time_step:.9g}", TIME_UNIT: MILLISECOND} if time_step > 0 else {}
    return FileContents([Layer(frame, intent, meta) for frame in frames])


def _is_cut_short(content: bytes) -> bool:
    """Return whether a file lacks part of its header, or has fewer bytes than it claims values."""
    if len(content) < _HEADER_BYTES:
        return True
    shape = np.frombuffer(content, ">u4", count=4, offset=_SHAPE_OFFSET).tolist()
    return math.prod(shape) > len(content)


def format_contents(contents: FileContents, hemi: str | None) -> bytes:
    """Return an uncompressed file with a frame for each layer.

    Labels are written as their keys alone. The format has no place for `hemi`.
    """
    holds_labels = all(layer.intent == LABEL for layer in contents.layers)
    columns = contents.columns.astype(np.int32 if holds_labels else np.float32)

    volume = columns[:, None, None, :]
    if columns.shape[1] == 1:
        volume = volume[..., 0]

    image = MGHImage(volume, np.eye(4))
    image.header["tr"] = contents.time_step_in(MILLISECOND)
    return image.to_bytes()
