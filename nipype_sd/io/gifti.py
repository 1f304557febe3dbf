"""GIFTI surfaces, maps and labels, written as Connectome Workbench needs them."""

import gzip
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from nibabel import gifti

from ..geometry.arrays import Array
from ..labels.parcellation import UNKNOWN, Parcellation

_STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}


def _parse(content: bytes) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            image = gifti.GiftiImage.from_bytes(
                gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
            )
    except Exception as error:  # nibabel passes on whatever its XML, base64 or zlib step raises
        raise ValueError(f"it is not a whole GIFTI file ({error})") from error
    if image is None or not image.darrays or any(array.data is None for array in image.darrays):
        raise ValueError("it is not a GIFTI file with data")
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


def parse_map(content: bytes) -> Array:
    """One value a vertex."""
    return _single_map(_parse(content))


def parse_labels(content: bytes) -> Parcellation:
    """Labels. A vertex whose key is not in the table is unknown."""
    image = _parse(content)
    if not image.labeltable.labels:
        raise ValueError("it has no label table to name its regions")
    regions = []
    for label in image.labeltable.labels:
        red, green, blue = (min(255, max(0, round(255 * (c or 0)))) for c in label.rgba[:3])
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
    for array in arrays:
        array.coordsys = None
    meta = gifti.GiftiMetaData(_structure(hemi))
    return gifti.GiftiImage(darrays=arrays, meta=meta, labeltable=table).to_bytes()


def format_maps(maps: Mapping[str, Array], hemi: str | None) -> bytes:
    """Named per-vertex maps."""
    arrays = [
        gifti.GiftiDataArray(values.astype(np.float32), "shape", meta={"Name": name})
        for name, values in maps.items()
    ]
    return _format_data(arrays, hemi)


def format_labels(labels: Parcellation, hemi: str | None) -> bytes:
    table = gifti.GiftiLabelTable()
    for key, (name, colour) in enumerate(labels.table.items()):
        label = gifti.GiftiLabel(key, *(c / 255 for c in colour), 1.0)
        label.label = name
        table.labels.append(label)
    array = gifti.GiftiDataArray(labels.index.astype(np.int32), "label", meta={"Name": "labels"})
    return _format_data([array], hemi, table)
