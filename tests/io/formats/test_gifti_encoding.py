"""GIFTI's arrays, which we encode and decode ourselves, against nibabel and zlib."""

import base64
import re
import zlib

import nibabel as nib
import numpy as np
import pytest

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io.formats import gifti

SPHERE = icosphere(4).sphere


@pytest.mark.parametrize("compress", [False, True])
def test_nibabel_reads_a_sphere(compress):
    vertices = np.asfortranarray(SPHERE.vertices, ">f8")
    content = gifti.format_surface(
        vertices, SPHERE.faces, "L", "Spherical", record="<Data> é", compress=compress
    )

    image = nib.GiftiImage.from_bytes(content)
    assert np.array_equal(image.agg_data("pointset"), SPHERE.vertices)
    assert np.array_equal(image.agg_data("triangle"), SPHERE.faces)
    assert list(image.meta.values()) == ["<Data> é"]
    is_smaller_than_its_arrays = len(content) < SPHERE.vertices.nbytes + SPHERE.faces.nbytes
    assert is_smaller_than_its_arrays == compress


def test_compressed_arrays_from_nibabel_are_read_and_writable():
    arrays = [
        nib.gifti.GiftiDataArray(SPHERE.vertices, "pointset", ordering="F"),
        nib.gifti.GiftiDataArray(SPHERE.faces.astype(np.int32), "triangle", encoding="ASCII"),
    ]
    vertices, faces = gifti.parse_surface(nib.GiftiImage(darrays=arrays).to_bytes())
    assert np.array_equal(vertices, SPHERE.vertices)
    assert np.array_equal(faces, SPHERE.faces)
    assert vertices.flags.writeable


@pytest.mark.parametrize(
    "stream",
    [
        zlib.compress(bytes(44)),
        zlib.compress(bytes(36)),
        zlib.compress(bytes(40))[:-3],
        zlib.compress(bytes(40))[:-4] + b"oops",
        b"",
    ],
    ids=["too long", "too short", "cut short", "wrong checksum", "empty"],
)
def test_a_damaged_compressed_array_is_refused(stream):
    array = nib.gifti.GiftiDataArray(np.zeros(10, np.float32), "shape")
    content = nib.GiftiImage(darrays=[array]).to_bytes()
    damaged = re.sub(rb"<Data>[^<]*", b"<Data>" + base64.b64encode(stream), content)
    with pytest.raises(ValueError, match="not a whole GIFTI file"):
        gifti.parse(damaged)
