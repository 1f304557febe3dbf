"""Decode the bytes of a GIFTI file into a nibabel image, quickly and within the limits on size.

A GIFTI file is XML with one element for each array::

    <DataArray Intent="..." DataType="..." Dim0="2562" Dim1="3" Encoding="..." ...>
        <MetaData>...</MetaData>
        <Data>...</Data>
    </DataArray>

The encoding says what ``<Data>`` holds: numbers as text (``ASCII``), base64 of the values
(``Base64Binary``), base64 of the compressed values (``GZipBase64Binary``), or nothing, because the
values are in another file (``ExternalFileBinary``).
"""

import math
import re
import warnings
from pathlib import Path

import numpy as np
from nibabel import gifti
from nibabel.nifti1 import data_type_codes
from pybase64 import b64decode

from ...geometry.arrays import Array
from ..limits import (
    check_bytes,
    check_vertices,
    count_inflated_bytes,
    gunzip,
    may_inflate_past_limit,
)
from .external import DATA_ARRAY_TAG

_DATA_START = b"<Data>"
_DATA_END = b"</Data>"
_DIMENSION = re.compile(
    rb"""
    Dim\d \s* = \s*
    .                           # the opening quotation mark, of either kind
    \s* (?P<size> \d{1,30} )
    """,
    re.VERBOSE,
)
_USUAL_BYTES_PER_VALUE = 4
_MAX_BYTES_PER_VALUE = 8


def decode_gifti(content: bytes) -> gifti.GiftiImage:
    """Return a GIFTI file, gzipped or not, as an image whose every array holds real numbers."""
    content = gunzip(content)
    try:
        _check_claimed_sizes(content)
        with warnings.catch_warnings(action="ignore"):
            image = _parse_xml(content)
    except Exception as error:  # nibabel passes on whatever its XML, base64 or zlib step raises
        raise ValueError(f"it is not a whole GIFTI file ({error})") from error

    if image is None or not image.darrays or any(array.data is None for array in image.darrays):
        raise ValueError("it is not a GIFTI file with data")
    for array in image.darrays:
        is_real = array.data.dtype.kind in "iuf"
        if not is_real or not array.data.size:
            raise ValueError("it has an array that is empty, or not of real numbers")
    return image


def _check_claimed_sizes(content: bytes) -> None:
    """Refuse, before nibabel decodes them, arrays that claim too much or hold more than that."""
    n_values_so_far = 0
    for tag in DATA_ARRAY_TAG.finditer(content):
        shape = [int(dimension["size"]) for dimension in _DIMENSION.finditer(tag[0])]
        longest_axis = max(shape, default=0)
        check_vertices(longest_axis // 2)  # a surface has twice as many triangles as vertices

        n_values = math.prod(shape)
        n_values_so_far += n_values
        check_bytes(_USUAL_BYTES_PER_VALUE * n_values_so_far)

        if b"GZip" in tag[0]:
            start = content.find(_DATA_START, tag.end()) + len(_DATA_START)
            end = content.find(_DATA_END, start)
            _check_inflated_size(content[start:end], _MAX_BYTES_PER_VALUE * n_values)


def _check_inflated_size(base64_text: bytes, max_bytes: int) -> None:
    """Refuse a compressed array that could fill memory, if it inflates to over `max_bytes`."""
    if not may_inflate_past_limit(base64_text):
        return
    if count_inflated_bytes(b64decode(base64_text), max_bytes) > max_bytes:
        raise ValueError("an array holds more than its header claims")


def _parse_xml(content: bytes) -> gifti.GiftiImage | None:
    """Parse a GIFTI file with nibabel, which returns None for XML of another kind.

    Uncompressed base64 is cut out first and decoded here, because the XML parser takes ten times as
    long over it.
    """
    remaining_xml, base64_of_array = _cut_out_base64(content)
    image = gifti.GiftiImage.from_bytes(remaining_xml)
    for position, base64_text in base64_of_array.items():
        array = image.darrays[position]
        array.data = _decode_base64(base64_text, array)
    return image


def _cut_out_base64(content: bytes) -> tuple[bytes, dict[int, bytes]]:
    """Return the XML without its uncompressed base64 data, and those by their array's position."""
    xml_pieces = []
    base64_of_array = {}
    copied_up_to = 0
    for position, tag in enumerate(DATA_ARRAY_TAG.finditer(content)):
        if b'"Base64Binary"' not in tag[0]:
            continue

        element_start = content.find(_DATA_START, tag.end())
        next_tag_start = content.find(b"<", element_start + 1)
        if element_start < copied_up_to or not content.startswith(_DATA_END, next_tag_start):
            continue  # There is no simple <Data>text</Data> here, so it is left to nibabel.

        xml_pieces.append(content[copied_up_to:element_start])
        base64_of_array[position] = content[element_start + len(_DATA_START) : next_tag_start]
        copied_up_to = next_tag_start + len(_DATA_END)

    xml_pieces.append(content[copied_up_to:])
    return b"".join(xml_pieces), base64_of_array


def _decode_base64(base64_text: bytes, array: gifti.GiftiDataArray) -> Array:
    """Return base64 data as values of the type, byte order and shape that their array declares."""
    dtype = data_type_codes.dtype[array.datatype]
    byte_order = gifti.util.gifti_endian_codes.byteorder[array.endian]
    dtype = dtype.newbyteorder(byte_order)
    index_order = gifti.util.array_index_order_codes.npcode[array.ind_ord]

    writable_bytes = bytearray(b64decode(base64_text))
    return np.frombuffer(writable_bytes, dtype).reshape(array.dims, order=index_order)


def embed_external_data(path: Path, content: bytes) -> bytes:
    """Return the GIFTI file at `path`, whose data are in other files, with the data inside it."""
    _check_claimed_sizes(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            image = gifti.GiftiImage.from_filename(path, mmap=False)
    except Exception as error:
        raise ValueError(f"it does not fit the file that holds its data ({error})") from error

    for array in image.darrays:
        array.encoding = gifti.util.gifti_encoding_codes.code["B64BIN"]
        array.ext_fname = ""
        array.ext_offset = 0
    return bytes(image.to_bytes(mode="force"))
