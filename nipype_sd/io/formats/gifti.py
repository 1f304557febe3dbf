"""GIFTI surfaces, maps and labels, written as Connectome Workbench needs them."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import gifti
from nibabel.nifti1 import data_type_codes, intent_codes
from pybase64 import b64decode

from ...geometry.arrays import Array
from ...labels.parcellation import Parcellation, Region, colour_for
from ..limits import MOST_BYTES, check_bytes, check_vertices, gunzipped, inflated_size
from .contents import LABEL, Contents, Layer

_PLAIN = gifti.util.gifti_encoding_codes.code["B64BIN"]
_STRUCTURE = "AnatomicalStructurePrimary"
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


def _from_bytes(content: bytes) -> Any:
    """Plain base64 is lifted out first, as the XML parser takes ten times as long over it."""
    parts, lifted, done = [], {}, 0
    for i, tag in enumerate(re.finditer(rb"<DataArray\b[^>]*>", content)):
        start = content.find(b"<Data>", tag.end())
        end = content.find(b"<", start + 1)
        if b'"Base64Binary"' in tag[0] and start >= done and content.startswith(b"</Data>", end):
            parts.append(content[done:start])
            lifted[i], done = content[start + len(b"<Data>") : end], end + len(b"</Data>")
    image = gifti.GiftiImage.from_bytes(b"".join([*parts, content[done:]]))
    for i, text in lifted.items():
        array = image.darrays[i]
        dtype = data_type_codes.dtype[array.datatype]
        dtype = dtype.newbyteorder(gifti.util.gifti_endian_codes.byteorder[array.endian])
        order = gifti.util.array_index_order_codes.npcode[array.ind_ord]
        array.data = np.frombuffer(bytearray(b64decode(text)), dtype).reshape(
            array.dims, order=order
        )
    return image


def _parse(content: bytes) -> Any:
    content = gunzipped(content)
    try:
        _check_claims(content)
        with warnings.catch_warnings(action="ignore"):
            image = _from_bytes(content)
    except Exception as error:  # nibabel passes on whatever its XML, base64 or zlib step raises
        raise ValueError(f"it is not a whole GIFTI file ({error})") from error
    if image is None or not image.darrays or any(array.data is None for array in image.darrays):
        raise ValueError("it is not a GIFTI file with data")
    if any(array.data.dtype.kind not in "iuf" or not array.data.size for array in image.darrays):
        raise ValueError("it has an array that is empty, or not of real numbers")
    return image


def with_data_inside(path: Path, content: bytes) -> bytes:
    """A file that keeps its data in others, as one that does not."""
    _check_claims(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            image = gifti.GiftiImage.from_filename(path, mmap=False)
    except Exception as error:
        raise ValueError(f"it does not fit the file that holds its data ({error})") from error
    for array in image.darrays:
        array.encoding, array.ext_fname, array.ext_offset = _PLAIN, "", 0
    return bytes(image.to_bytes(mode="force"))


def parse_surface(content: bytes) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3)."""
    return _surface_of(_parse(content))


def _surface_of(image: Any) -> tuple[Array, Array]:
    arrays = [image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle")]
    if any(len(found) != 1 or found[0].data.shape[1:] != (3,) for found in arrays):
        raise ValueError("it is not a surface: one array of points and one of triangles")
    return arrays[0][0].data, arrays[1][0].data


def parse(content: bytes, count: int | None = None) -> Contents:
    """``count`` is the mesh's vertices, which a file that lists only some of them does not say."""
    image, mesh, layers = _parse(content), {}, []
    for array in image.darrays:
        intent = intent_codes.label.get(array.intent, "none")
        if intent in ("pointset", "triangle", "node index"):
            mesh[intent] = Layer(array.data, intent, dict(array.meta))
        else:
            layers.append(Layer(np.atleast_1d(np.squeeze(array.data)), intent, dict(array.meta)))
    if len({len(layer.values) for layer in layers}) > 1 or any(a.values.ndim > 2 for a in layers):
        raise ValueError("it does not hold per-vertex maps")
    if "node index" in mesh:
        layers = [_scattered(layer, mesh["node index"].values.ravel(), count) for layer in layers]
    regions = [_region(label) for label in image.labeltable.labels]
    faces = _surface_of(image)[1] if "pointset" in mesh else None
    return Contents(layers, mesh.get("pointset"), faces, dict(image.meta), regions)


def _scattered(layer: Layer, nodes: Array, count: int | None) -> Layer:
    if nodes.dtype.kind == "f" or not len(np.unique(nodes)) == len(nodes) == len(layer.values):
        raise ValueError("its node indices are not one whole number for each value")
    if not 0 <= nodes.min() <= nodes.max() < (count or len(nodes)):
        raise ValueError(
            f"it lists vertices outside the mesh's {count}"
            if count
            else "it lists only some vertices; sdtool resample, onto the same sphere, fills it in"
        )
    values = np.zeros((count or len(nodes), *layer.values.shape[1:]), layer.values.dtype)
    if len(values) > len(nodes) and values.dtype.kind == "f":
        values += np.nan
    values[nodes] = layer.values
    return Layer(values, layer.intent, layer.meta)


def _region(label: Any) -> Region:
    if None in label.rgba[:3]:
        return label.key, getattr(label, "label", None) or "", colour_for(label.key)
    red, green, blue = (round(255 * min(1, max(0, c))) for c in label.rgba[:3])
    return label.key, getattr(label, "label", None) or "", (red, green, blue)


def hemi_marked(content: bytes) -> str | None:
    """The hemisphere that the file says it is of."""
    found = re.search(
        rb"AnatomicalStructurePrimary(?:]]>)?\s*</Name>\s*<Value>\s*(?:<!\[CDATA\[)?"
        rb"Cortex(?:(L)eft|(R)ight)[]<\s]",
        gunzipped(content),
    )
    return found and (found[1] or found[2]).decode()


def _structure(hemi: str | None) -> dict[str, str]:
    return {_STRUCTURE: _STRUCTURES[hemi]} if hemi else {}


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


def _data_array(values: Array, intent: str, meta: Mapping[str, str]) -> Any:
    whole = intent in (LABEL, "triangle")
    array = gifti.GiftiDataArray(
        values.astype(np.int32 if whole else np.float32),
        intent,
        encoding="B64GZ" if intent == LABEL else "B64BIN",  # measured values hardly compress
        meta=dict(meta),
    )
    if intent != "pointset":  # the standard allows one for points only
        array.coordsys = None
    return array


def format_contents(contents: Contents, hemi: str | None) -> bytes:
    """The side is marked where Workbench looks: on a surface's points, and else on the file."""

    def marked(meta: Mapping[str, str], here: bool) -> dict[str, str]:
        return {**meta, **_structure(hemi)} if here or _STRUCTURE in meta else dict(meta)

    arrays = [_data_array(a.values, a.intent, marked(a.meta, False)) for a in contents.layers]
    if contents.points is not None and contents.faces is not None:
        points = _data_array(contents.points.values, "pointset", marked(contents.points.meta, True))
        arrays = [points, _data_array(contents.faces, "triangle", {}), *arrays]
    table = gifti.GiftiLabelTable()
    numbers = [np.unique(layer.values) for layer in contents.layers if layer.intent == LABEL]
    for key, name, colour in contents.named(np.concatenate(numbers)).regions if numbers else ():
        table.labels.append(gifti.GiftiLabel(key, *(c / 255 for c in colour), float(name != "???")))
        table.labels[-1].label = name
    meta = gifti.GiftiMetaData(marked(contents.meta, contents.points is None))
    return gifti.GiftiImage(darrays=arrays, meta=meta, labeltable=table).to_bytes()


def format_maps(maps: Mapping[str, Array], hemi: str | None) -> bytes:
    """Named per-vertex maps."""
    return b"".join(stream_maps(maps.items(), len(maps), hemi))


def stream_maps(maps: Iterable[tuple[str, Array]], count: int, hemi: str | None) -> Iterator[bytes]:
    """A file of ``count`` maps in pieces, so that only one map is in memory at a time."""
    head, end, _ = format_contents(Contents(), hemi).rpartition(b"</GIFTI>")
    yield head.replace(b'NumberOfDataArrays="0"', b'NumberOfDataArrays="%d"' % count)
    for name, values in maps:
        yield _data_array(values, "shape", {"Name": name}).to_xml()
    yield end


def format_labels(labels: Parcellation, hemi: str | None) -> bytes:
    return format_contents(Contents.of_labels(labels), hemi)
