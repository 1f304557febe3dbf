"""Parse and format GIFTI surfaces, maps and labels, written as Connectome Workbench needs them.

A GIFTI file has metadata, a label table and a list of arrays. Each array has its own metadata, and
an *intent* that says what it holds:

=====================  ==========================================================================
``pointset``           a surface's vertices, of shape (n_vertices, 3)
``triangle``           its triangles, of shape (n_faces, 3)
``node index``         the vertices that the other arrays have values for, if not all of them
``label``              for each vertex, a key of the label table
``shape`` and others   a map
=====================  ==========================================================================

The metadata ``AnatomicalStructurePrimary`` mark which hemisphere a file is of.
"""

import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from nibabel import gifti
from nibabel.nifti1 import intent_codes
from pybase64 import b64encode

from ...errors import DefectError
from ...geometry.arrays import Array
from ...labels.parcellation import Parcellation, Region, make_up_colour
from ..limits import gunzip
from .contents import (
    LABEL,
    POINTSET,
    RECORD_KEY,
    SHAPE,
    FileContents,
    Layer,
    choose_key_of_no_label,
    region_to_rgba,
)
from .deflate import FASTEST_COMPRESSION
from .gifti_decoding import decode_gifti

_TRIANGLE = "triangle"
_NODE_INDEX = "node index"

# These are nibabel's names for the encodings.
_UNCOMPRESSED = "B64BIN"
_COMPRESSED = "B64GZ"

_CLOSING_TAG = b"</GIFTI>"

_STRUCTURE_KEY = "AnatomicalStructurePrimary"
_STRUCTURE_OF_HEMI = {"L": "CortexLeft", "R": "CortexRight"}
_STRUCTURE_IN_XML = re.compile(
    rb"""
    AnatomicalStructurePrimary (?: ]]> )? \s* </Name>     # the name may be in a CDATA section,
    \s* <Value> \s* (?: <!\[CDATA\[ )?                    # and so may the value
    Cortex (?P<hemi> Left | Right )
    [\]<\s]                                               # the end of the value
    """,
    re.VERBOSE,
)


# Parsing


def parse_surface(content: bytes) -> tuple[Array, Array]:
    """Return a surface's vertices, of shape (n_vertices, 3), and its triangles, (n_faces, 3)."""
    return _extract_surface(decode_gifti(content))


def _extract_surface(image: gifti.GiftiImage) -> tuple[Array, Array]:
    """Return an image's vertices and triangles, of which it must have one array each."""
    point_arrays = image.get_arrays_from_intent(POINTSET)
    triangle_arrays = image.get_arrays_from_intent(_TRIANGLE)
    for arrays in (point_arrays, triangle_arrays):
        if len(arrays) != 1 or arrays[0].data.shape[1:] != (3,):
            raise DefectError(
                "it is not a surface: one array of points and one of triangles",
                "Give a surface, such as a .surf.gii file.",
            )
    return point_arrays[0].data, triangle_arrays[0].data


def parse(content: bytes, n_vertices: int | None = None) -> FileContents:
    """Return all that a GIFTI file holds.

    `n_vertices` is the size of the mesh. It is needed for a file that has values for only some
    vertices, since such a file does not say how many there are in all.
    """
    image = decode_gifti(content)

    points = None
    listed_vertices = None
    layers = []
    for array in image.darrays:
        intent = intent_codes.label.get(array.intent, "none")
        if intent == POINTSET:
            points = Layer(array.data, intent, dict(array.meta))
        elif intent == _NODE_INDEX:
            listed_vertices = array.data.ravel()
        elif intent != _TRIANGLE:
            values = np.atleast_1d(np.squeeze(array.data))  # some tools store a map as (1, N)
            layers.append(Layer(values, intent, dict(array.meta)))

    lengths = {len(layer.values) for layer in layers}
    if len(lengths) > 1 or any(layer.values.ndim > 2 for layer in layers):
        raise ValueError("it does not hold per-vertex maps")

    regions = [_convert_label(label) for label in image.labeltable.labels]
    if listed_vertices is not None:
        no_label = choose_key_of_no_label(regions)
        layers = [_expand_to_mesh(layer, listed_vertices, n_vertices, no_label) for layer in layers]

    faces = None
    if points is not None:
        _, faces = _extract_surface(image)
    return FileContents(layers, points, faces, dict(image.meta), regions)


def _expand_to_mesh(
    layer: Layer, listed_vertices: Array, n_vertices: int | None, key_of_no_label: int
) -> Layer:
    """Return a layer that has values for the listed vertices as one with a row for every vertex.

    The other vertices get NaN, or `key_of_no_label` if the values are integers. Without
    `n_vertices`, every vertex must be listed.
    """
    n_listed = len(listed_vertices)
    has_repeats = len(np.unique(listed_vertices)) != n_listed
    if listed_vertices.dtype.kind == "f" or has_repeats or n_listed != len(layer.values):
        raise ValueError("its node indices are not one whole number for each value")

    n_rows = n_vertices or n_listed
    if listed_vertices.min() < 0 or listed_vertices.max() >= n_rows:
        if n_vertices:
            raise ValueError(f"it lists vertices outside the mesh's {n_vertices}")
        raise DefectError(
            "it lists only some vertices",
            "Fill it in with sdtool resample, from its sphere onto the same sphere.",
        )

    dtype = layer.values.dtype
    missing_value = np.nan if dtype.kind == "f" else key_of_no_label
    if missing_value < 0:
        dtype = np.promote_types(dtype, np.int32)  # The file's own type may have no sign.
    values = np.full((n_rows, *layer.values.shape[1:]), missing_value, dtype)
    values[listed_vertices] = layer.values
    return Layer(values, layer.intent, layer.meta)


def _convert_label(label: gifti.GiftiLabel) -> Region:
    """Return an entry of the label table as a region. It may lack its name or its colour."""
    name = getattr(label, "label", None) or ""
    channels = label.rgba[:3]
    if None in channels:
        return label.key, name, make_up_colour(label.key)

    clipped_channels = [min(1, max(0, channel)) for channel in channels]
    red, green, blue = (round(255 * channel) for channel in clipped_channels)
    return label.key, name, (red, green, blue)


def find_marked_hemi(content: bytes) -> str | None:
    """Return the hemisphere, L or R, that a file's metadata name, without decoding its arrays."""
    match = _STRUCTURE_IN_XML.search(gunzip(content))
    if match is None:
        return None
    return "L" if match["hemi"] == b"Left" else "R"


# Formatting


def format_surface(
    vertices: Array,
    faces: Array,
    hemi: str | None,
    kind: str,
    *,
    compress: bool = False,
    record: str = "",
) -> bytes:
    """Return a surface file of vertices, of shape (n_vertices, 3), and triangles, (n_faces, 3).

    `kind` is its GeometricType, "Spherical" or "Anatomical". It is not compressed by default,
    because compressing a mesh takes half as long as registering it. `record` describes the file.
    """
    points_meta = _mark_hemi({}, hemi)
    points_meta["GeometricType"] = kind
    arrays = [
        _format_array(vertices, POINTSET, points_meta, compress=compress),
        _format_array(faces, _TRIANGLE, {}, compress=compress),
    ]
    file_meta = {RECORD_KEY: record} if record else {}
    return _format_file(arrays, file_meta, gifti.GiftiLabelTable())


def format_contents(contents: FileContents, hemi: str | None) -> bytes:
    """Return a file of any contents: a surface, layers, or both.

    The hemisphere is marked where Workbench looks for it: on a surface's points, and otherwise on
    the file. Any other mark that the contents have already is made to agree.
    """
    arrays = []
    if contents.points is not None and contents.faces is not None:
        points_meta = _mark_hemi(contents.points.meta, hemi)
        arrays.append(_format_array(contents.points.values, POINTSET, points_meta))
        arrays.append(_format_array(contents.faces, _TRIANGLE, {}))

    for layer in contents.layers:
        layer_meta = _update_hemi_mark(layer.meta, hemi)
        # Labels compress well, but measured values hardly do.
        compress = layer.intent == LABEL
        arrays.append(_format_array(layer.values, layer.intent, layer_meta, compress=compress))

    if contents.points is None:
        file_meta = _mark_hemi(contents.meta, hemi)
    else:
        file_meta = _update_hemi_mark(contents.meta, hemi)

    return _format_file(arrays, file_meta, _make_label_table(contents))


def format_labels(labels: Parcellation, hemi: str | None) -> bytes:
    """Return a ``.label.gii`` file of one parcellation."""
    return format_contents(FileContents.of_labels(labels), hemi)


def format_maps(maps: Mapping[str, Array], hemi: str | None) -> bytes:
    """Return a file of maps, each of shape (n_vertices,), under their names."""
    return b"".join(stream_maps(maps.items(), len(maps), hemi))


def stream_maps(maps: Iterable[tuple[str, Array]], count: int, hemi: str | None) -> Iterator[bytes]:
    """Yield a file of `count` named maps in pieces, so that only one is in memory at a time."""
    yield _format_header(count, _mark_hemi({}, hemi), gifti.GiftiLabelTable())
    for name, values in maps:
        yield _format_array(values, SHAPE, {"Name": name})
    yield _CLOSING_TAG


def _format_file(
    arrays: Sequence[bytes], meta: Mapping[str, str], table: gifti.GiftiLabelTable
) -> bytes:
    """Return a whole file, from the XML of its arrays."""
    return b"".join([_format_header(len(arrays), meta, table), *arrays, _CLOSING_TAG])


def _format_header(n_arrays: int, meta: Mapping[str, str], table: gifti.GiftiLabelTable) -> bytes:
    """Return all the XML that comes before a file's first array."""
    empty_file = gifti.GiftiImage(meta=gifti.GiftiMetaData(meta), labeltable=table).to_bytes()
    header, _, _ = empty_file.rpartition(_CLOSING_TAG)
    return header.replace(b'NumberOfDataArrays="0"', b'NumberOfDataArrays="%d"' % n_arrays, 1)


def _mark_hemi(meta: Mapping[str, str], hemi: str | None) -> dict[str, str]:
    """Return a copy of the metadata that names the hemisphere, unless `hemi` is None."""
    marked_meta = dict(meta)
    if hemi:
        marked_meta[_STRUCTURE_KEY] = _STRUCTURE_OF_HEMI[hemi]
    return marked_meta


def _update_hemi_mark(meta: Mapping[str, str], hemi: str | None) -> dict[str, str]:
    """Return a copy of the metadata that names this hemisphere only if it named one already."""
    if _STRUCTURE_KEY in meta:
        return _mark_hemi(meta, hemi)
    return dict(meta)


def _format_array(
    values: Array, intent: str, meta: Mapping[str, str], *, compress: bool = False
) -> bytes:
    """Return the XML of an array of 32-bit values: integers for labels and triangles, else floats.

    nibabel writes all but the values, which it would take several times as long to encode.
    """
    dtype = np.int32 if intent in (LABEL, _TRIANGLE) else np.float32
    encoding = _COMPRESSED if compress else _UNCOMPRESSED
    array = gifti.GiftiDataArray(np.empty(0, dtype), intent, encoding=encoding, meta=dict(meta))
    array.dims = list(values.shape)
    if intent != POINTSET:
        array.coordsys = None  # The standard allows a coordinate system for points only.
    description, _, _ = array.to_xml().rpartition(b"<Data")

    content = values.astype(dtype, copy=False).tobytes()
    if compress:
        # isal is quicker, but does not always give the same bytes for the same content.
        content = zlib.compress(content, FASTEST_COMPRESSION)
    return b"".join([description, b"<Data>", b64encode(content), b"</Data></DataArray>"])


def _make_label_table(contents: FileContents) -> gifti.GiftiLabelTable:
    """Return a table of the contents' regions, and of any other key that a label layer uses."""
    table = gifti.GiftiLabelTable()
    keys_of_layers = [np.unique(layer.values) for layer in contents.layers if layer.intent == LABEL]
    if not keys_of_layers:
        return table

    for region in contents.named(np.concatenate(keys_of_layers)).regions:
        key, name, _ = region
        red, green, blue, opacity = region_to_rgba(region)
        label = gifti.GiftiLabel(key, red, green, blue, opacity)
        label.label = name
        table.labels.append(label)
    return table
