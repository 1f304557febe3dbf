"""Per-vertex maps and labels in FreeSurfer's MGH format."""

import math

import numpy as np
from nibabel import MGHImage

from ..limits import gunzipped
from .contents import LABEL, SERIES, SHAPE, TIME_STEP, Contents, Layer

_HEADER = 284  # bytes


def parse(content: bytes, count: int | None = None) -> Contents:
    plain = gunzipped(content)
    if len(plain) < _HEADER or math.prod(np.frombuffer(plain, ">u4", 4, 4).tolist()) > len(plain):
        raise ValueError("it holds less than its header claims, so it is cut short or damaged")
    try:
        with np.errstate(all="ignore"):
            image = MGHImage.from_bytes(plain)
            values, step = np.asarray(image.dataobj), float(image.header["tr"])
    except Exception as error:  # nibabel passes on whatever a damaged header causes
        raise ValueError(f"it is not a whole MGH file ({error})".replace("\n", " ")) from error
    # Older tools fold a long list of vertices into the first three axes.
    columns = values.reshape(int(np.prod(values.shape[:3])), -1, order="F").T
    intent = SERIES if step > 0 and len(columns) > 1 else SHAPE
    meta = {TIME_STEP: f"{step:.9g}"} if step > 0 else {}
    return Contents([Layer(column, intent, meta) for column in columns])


def format_contents(contents: Contents, hemi: str | None) -> bytes:
    labels = all(layer.intent == LABEL for layer in contents.layers)
    values = contents.columns.astype(np.int32 if labels else np.float32)[:, None, None]
    image = MGHImage(values[..., 0] if values.shape[3] == 1 else values, np.eye(4))
    image.header["tr"] = contents.time_step
    return image.to_bytes()
