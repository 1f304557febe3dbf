"""Per-vertex maps in FreeSurfer's MGH format."""

import math

import numpy as np
from nibabel import MGHImage

from ..geometry.arrays import Array
from .limits import gunzipped

_HEADER = 284  # bytes


def kind(content: bytes) -> str:
    return "maps"


def parse_maps(content: bytes) -> Array:
    """One or more values a vertex, shape (V, K)."""
    plain = gunzipped(content)
    if len(plain) < _HEADER or math.prod(np.frombuffer(plain, ">u4", 4, 4).tolist()) > len(plain):
        raise ValueError("it holds less than its header claims, so it is cut short or damaged")
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(MGHImage.from_bytes(plain).dataobj)
    except Exception as error:  # nibabel passes on whatever a damaged header causes
        raise ValueError(f"it is not a whole MGH file ({error})".replace("\n", " ")) from error
    # Older tools fold a long list of vertices into the first three axes.
    return values.reshape(int(np.prod(values.shape[:3])), -1, order="F")


def format_maps(columns: Array) -> bytes:
    values = columns.astype(np.float32)[:, None, None]
    return MGHImage(values[..., 0] if columns.shape[1] == 1 else values, np.eye(4)).to_bytes()
