"""GIFTI surfaces, maps and labels, written as Connectome Workbench needs them."""

import math
import re
import warnings
from base64 import b64decode
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from nibabel import gifti

from ..geometry.arrays import Array
from ..labels.parcellation import UNKNOWN, Parcellation
from .limits import MOST_BYTES, check_bytes, check_vertices, gunzipped, inflated_size

_STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}


def _check_claims(content: bytes) -> None:
    """Refuse, before nibabel decodes it, an array that is not of about the size that it claims."""
    total = 0
    for tag in re.finditer(rb"<DataArray\b[^>]*>", content):
        sizes = [int(size) for size in re.findall(rb"Dim\d\s*=\s*.\s*(\d{1,30})", tag[0])]
        check_vertices(max(sizes, default=0) // 2)  # a surface has twice as many triangles
        most = 8 * math.prod(sizes)
        check_bytes((total := total + most) // 2)
        if b"GZip" in tag[0]:
            start = content.find(b"<Data>", tag.end()) + len(b"<Data>")
            stream = content[start : content.find(b"</Data>", start)]
            # A smaller stream cannot inflate to more than the limit.
            if len(stream) > MOST_BYTES >> 10 and inflated_size(b64decode(stream), most) > most:
                raise ValueError("an array holds more than its header claims")


def _parse(content: bytes) -> Any:
    content = gunzipped(content)
    try:
        _check_claims(content)
        with warnings.catch_warnings(action="ignore"):
            image = gifti.GiftiImage.from_bytes(content)
    except Exception as error:  # nibabel passes on whatever its XML, base64 or zlib step raises
        raise ValueError(f"it is not a whole GIFTI file ({error})") from error
    if image is None or not image.darrays or any(array.data is None for array in image.darrays):
        raise ValueError("it is not a GIFTI file with data")
    if any(array.data.dtype.kind not in "iuf" or not array.data.size for array in image.darrays):
        raise ValueError("it has an array that is empty, or not of real numbers")
    return image


def parse_surface(content: bytes) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3)."""
    image = _parse(content)
    arrays = [image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle")]
    if any(len(found) != 1 or found[0].data.shape[1:] != (3,) for found in arrays):
        raise ValueError("it is not a surface: one array of points and one of triangles")
    return arrays[0][0].data, arrays[1][0].data


def _single_map(image: Any) -> Array:
    values = np.squeeze(image.darrays[0].data)
    if len(image.darrays) != 1 or values.ndim != 1:
        raise ValueError("it does not hold exactly one value a vertex")
    return values


def parse_maps(content: bytes) -> Array:
    """One or more values a vertex, shape (V, K)."""
    image = _parse(content)
    arrays = [np.squeeze(array.data) for array in image.darrays]
    if _kind(image) == "surface" or len({a.shape[:1] for a in arrays}) > 1 or not arrays[0].ndim:
        raise ValueError("it does not hold per-vertex maps")
    return np.column_stack(arrays)


def _kind(image: Any) -> str:
    if image.get_arrays_from_intent("pointset"):
        return "surface"
    named = image.labeltable.labels and image.darrays[0].data.dtype.kind in "iu"
    return "labels" if named else "maps"


def kind(content: bytes) -> str:
    """What the file holds: a surface, maps or labels."""
    return _kind(_parse(content))


def hemi_marked(content: bytes) -> str | None:
    """The hemisphere that the file says it is of."""
    found = re.search(
        rb"AnatomicalStructurePrimary(?:]]>)?\s*</Name>\s*<Value>\s*(?:<!\[CDATA\[)?"
        rb"Cortex(?:(L)eft|(R)ight)[]<\s]",
        gunzipped(content),
    )
    return found and (found[1] or found[2]).decode()


def parse_labels(content: bytes) -> Parcellation:
    """Labels. A vertex whose key is not in the table is unknown."""
    image = _parse(content)
    if not image.labeltable.labels:
        raise ValueError("it has no label table to name its regions")
    regions = []
    for label in image.labeltable.labels:
        red, green, blue = (round(255 * min(1, max(0, c or 0))) for c in label.rgba[:3])
        regions.append((label.key, getattr(label, "label", None) or UNKNOWN, (red, green, blue)))
    return Parcellation.from_keys(_single_map(image), regions)


def _structure(hemi: str | None) -> dict[str, str]:
    return {"AnatomicalStructurePrimary": _STRUCTURES[hemi]} if hemi else {}


def format_surface(
    vertices: Array, faces: Array, hemi: str | None, kind: str, *, compress: bool = False
) -> bytes:
    """``kind`` is Spherical or Anatomical. Compressing a mesh takes longer than registering it."""
    encoding = "B64GZ" if compress else "B64BIN"
    meta = {**_structure(hemi), "GeometricType": kind}
    arrays = [
        gifti.GiftiDataArray(vertices.astype(np.float32), "pointset", encoding=encoding, meta=meta),
        gifti.GiftiDataArray(faces.astype(np.int32), "triangle", encoding=encoding),
    ]
    arrays[1].coordsys = None  # the standard allows one for points only
    return gifti.GiftiImage(darrays=arrays).to_bytes()


def _format_data(arrays: list[Any], hemi: str | None, table: Any = None) -> bytes:
    meta = gifti.GiftiMetaData(_structure(hemi))
    return gifti.GiftiImage(darrays=arrays, meta=meta, labeltable=table).to_bytes()


def _data_array(name: str, values: Array, intent: str) -> Any:
    # Measured values hardly compress.
    encoding = "B64BIN" if intent == "shape" else "B64GZ"
    array = gifti.GiftiDataArray(values, intent, encoding=encoding, meta={"Name": name})
    array.coordsys = None
    return array


def format_maps(maps: Mapping[str, Array], hemi: str | None) -> bytes:
    """Named per-vertex maps."""
    return b"".join(stream_maps(maps.items(), len(maps), hemi))


def stream_maps(maps: Iterable[tuple[str, Array]], count: int, hemi: str | None) -> Iterator[bytes]:
    """A file of ``count`` maps in pieces, so that only one map is in memory at a time."""
    head, end, _ = _format_data([], hemi).rpartition(b"</GIFTI>")
    yield head.replace(b'NumberOfDataArrays="0"', b'NumberOfDataArrays="%d"' % count)
    for name, values in maps:
        yield _data_array(name, values.astype(np.float32), "shape").to_xml()
    yield end


def format_labels(labels: Parcellation, hemi: str | None) -> bytes:
    table = gifti.GiftiLabelTable()
    for key, (name, colour) in enumerate(labels.table.items()):
        label = gifti.GiftiLabel(key, *(c / 255 for c in colour), 1.0)
        label.label = name
        table.labels.append(label)
    array = _data_array("labels", labels.index.astype(np.int32), "label")
    return _format_data([array], hemi, table)
