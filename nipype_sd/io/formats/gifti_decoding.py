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

import itertools
import math
import re
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
from nibabel import gifti
from nibabel.nifti1 import data_type_codes
from pybase64 import b64decode, b64decode_as_bytearray

from ...geometry.arrays import Array
from ..limits import (
    check_bytes,
    check_vertices,
    count_inflated_bytes,
    gunzip,
    may_inflate_past_limit,
)
from .deflate import decompressobj
from .external import DATA_ARRAY_TAG

_DATA_START = b"<Data>"
_DATA_END = b"</Data>"
_BASE64_ENCODING = re.compile(rb'"(GZip)?Base64Binary"')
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


def _check_claimed_sizes(content: bytes, cut_out: Collection[int] = ()) -> None:
    """Refuse, before nibabel decodes them, arrays that claim too much or hold more than that.

    `cut_out` has the positions of any arrays whose data are no longer in the content.
    """
    n_values_so_far = 0
    for position, tag in enumerate(DATA_ARRAY_TAG.finditer(content)):
        shape = [int(dimension["size"]) for dimension in _DIMENSION.finditer(tag[0])]
        longest_axis = max(shape, default=0)
        check_vertices(longest_axis // 2)  # a surface has twice as many triangles as vertices

        n_values = math.prod(shape)
        n_values_so_far += n_values
        check_bytes(_USUAL_BYTES_PER_VALUE * n_values_so_far)

        if b"GZip" in tag[0] and position not in cut_out:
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

    Base64 is cut out first and decoded here, because the XML parser takes ten times as long over
    it.
    """
    remaining_xml, base64_of_array = _cut_out_base64(content)
    _check_claimed_sizes(remaining_xml, cut_out=base64_of_array)
    image = gifti.GiftiImage.from_bytes(remaining_xml)
    for position, base64_text in base64_of_array.items():
        array = image.darrays[position]
        array.data = _decode_base64(base64_text, array)
    return image


def _cut_out_base64(content: bytes) -> tuple[bytes, dict[int, memoryview]]:
    """Return the XML without its base64 data, and those by their array's position."""
    xml_pieces = []
    base64_of_array = {}
    copied_up_to = 0
    searched_up_to = 0
    for position in itertools.count():
        tag = DATA_ARRAY_TAG.search(content, searched_up_to)
        if tag is None:
            break
        searched_up_to = tag.end()
        if not _BASE64_ENCODING.search(tag[0]):
            continue

        element_start = content.find(_DATA_START, tag.end())
        text_start = element_start + len(_DATA_START)
        text_end = content.find(b"<", text_start)
        is_simple = element_start >= 0 and content.startswith(_DATA_END, text_end)
        if not is_simple or DATA_ARRAY_TAG.search(content, tag.end(), element_start):
            continue  # This array has no simple <Data>text</Data>, so it is left to nibabel.

        xml_pieces.append(content[copied_up_to:element_start])
        base64_of_array[position] = memoryview(content)[text_start:text_end]
        copied_up_to = text_end + len(_DATA_END)
        searched_up_to = copied_up_to

    xml_pieces.append(content[copied_up_to:])
    return b"".join(xml_pieces), base64_of_array


def _decode_base64(base64_text: memoryview, array: gifti.GiftiDataArray) -> Array:
    """Return base64 data as values of the type, byte order and shape that their array declares."""
    dtype = data_type_codes.dtype[array.datatype]
    byte_order = gifti.util.gifti_endian_codes.byteorder[array.endian]
    dtype = dtype.newbyteorder(byte_order)
    index_order = gifti.util.array_index_order_codes.npcode[array.ind_ord]

    content = b64decode_as_bytearray(base64_text)  # unlike bytes, this gives a writable array
    if gifti.util.gifti_encoding_codes.label[array.encoding] == "B64GZ":
        content = _inflate(content, dtype.itemsize * math.prod(array.dims))
    return np.frombuffer(content, dtype).reshape(array.dims, order=index_order)


def _inflate(stream: bytearray, max_bytes: int) -> bytearray:
    """Return what a zlib stream holds, unless it is cut short or holds over `max_bytes`."""
    inflater = decompressobj()
    content = inflater.decompress(stream, max(max_bytes, 0) + 1)
    if len(content) > max_bytes:
        raise ValueError("an array holds more than its header claims")
    if not inflater.eof:
        raise ValueError("an array is cut short")
    return bytearray(content)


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
