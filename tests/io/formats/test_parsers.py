"""Whatever the bytes, a reader returns a value or names the file."""

import gzip
import os
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_sd.errors import InputError
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import (
    limits,
    read_atlas,
    read_labels,
    read_maps,
    read_surface,
    write_labels,
    write_maps,
    write_sphere,
)
from nipype_sd.io.formats.text import parse_participants, read_participants
from nipype_sd.io.subject import read_sphere
from nipype_sd.io.vertex_data import read_region
from nipype_sd.labels import Parcellation
from nipype_sd.study.resources import read_plugin

from helpers import ROOT

MESH = icosphere(0).sphere
LABELS = Parcellation(np.arange(12) % 2, {"a": (1, 2, 3), "b": (4, 5, 6)})
TABLE = "participant_id\tage\nsub-007\t31\nsub-é1\t40\n"
PLUGIN = "plugin: SLURM\nplugin_args:\n  sbatch_args: --time=1:00\n  max_jobs: 5\n"


def text(content):
    return lambda path: path.write_text(content)


SAMPLES = {
    "lh.sphere": (read_sphere, lambda path: write_sphere(path, MESH.vertices, MESH.faces)),
    "a.surf.gii": (read_sphere, lambda path: write_sphere(path, MESH.vertices, MESH.faces, "L")),
    **dict.fromkeys(
        ("lh.sulc", "a.shape.gii", "a.gii.gz", "a.mgh", "a.mgz"),
        (read_maps, lambda path: write_maps(path, MESH.vertices[:, 0])),
    ),
    **dict.fromkeys(("a.annot", "a.label.gii"), (read_labels, lambda p: write_labels(p, LABELS))),
    "a.label": (lambda path: read_region(path, "mesh", 12), text("#\n2\n3 0 0 0 0\n5 0 0 0 0\n")),
    "a.npz": (
        read_atlas,
        lambda p: p.write_bytes((ROOT / "tests/io/stored/v1_atlas.npz").read_bytes()),
    ),
    "participants.tsv": (read_participants, text(TABLE)),
    "plugin.yml": (read_plugin, text(PLUGIN)),
}
PIECES = st.binary(max_size=4) | st.sampled_from(
    [b"\x7f\xff\xff\xff", b"\xff" * 4, b"-1", b"nan", b'"']
)
EDITS = st.lists(st.tuples(st.integers(-1500, 1500), PIECES, st.booleans()), min_size=1, max_size=3)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=int(os.environ.get("NIPYPE_SD_FUZZ", 100)))
@given(edits=EDITS)
def test_a_damaged_file_is_read_or_named(tmp_path_factory, name, edits):
    read, write = SAMPLES[name]
    path = tmp_path_factory.getbasetemp() / name
    write(path)
    content = bytearray(path.read_bytes())
    for place, piece, overwrite in edits:
        start = place % len(content)
        content[start : start + (len(piece) if overwrite else 1)] = piece
    path.write_bytes(content)
    try:
        read(path)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


NAMES = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=9)


@pytest.mark.parametrize("name", ["a.annot", "a.label.gii"])
@given(table=st.dictionaries(NAMES, st.tuples(*[st.integers(0, 2)] * 3), min_size=1, max_size=6))
def test_any_names_and_colours_survive(tmp_path_factory, name, table):
    labels = Parcellation(np.arange(7) % len(table), table)
    path = write_labels(tmp_path_factory.getbasetemp() / name, labels)
    assert list(read_labels(path).names) == list(labels.names)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("surface", b"\xff\xff\xfe\n\n" + struct.pack(">ii", 2**30, 1), "the limit is 10,000,000"),
        ("surface", b"\xff\xff\xfe\n\n" + struct.pack(">ii", 9, 2**30), "less than its header"),
        ("a.gii", b'<GIFTI><DataArray Dim0="9000000" Dim1="900">', "limit of 2 GiB"),
        ("a.mgh", struct.pack(">5i", 1, 900, 900, 900, 1) + bytes(300), "less than its header"),
    ],
)
def test_a_header_that_claims_too_much_is_refused(tmp_path, name, content, expected):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=expected):
        (read_surface if name == "surface" else read_maps)(tmp_path / name)


def test_huge_files_and_pipes_are_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    os.mkfifo(tmp_path / "pipe")
    for name, expected in (("huge", "limit of 2 GiB"), ("pipe", "not a regular file")):
        with pytest.raises(InputError, match=expected):
            read_maps(tmp_path / name)
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    (tmp_path / "a.mgz").write_bytes(gzip.compress(bytes(10**7)))
    with pytest.raises(InputError, match="more than the limit"):
        read_maps(tmp_path / "a.mgz")


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "content",
    [
        "participant_id\tage\n007\t31\nsub-é1\t40\n",
        "Age;Participant_ID \r\n31;007\r\n\r\n;\r\n40; sub-é1\r\n",
        'My study\n"PARTICIPANT_ID","note"\n"007","a, b"\n"sub-é1",""',
        "participant_id  age\n007  31\nsub-é1  40\n",
        "# chosen\r007 \rsub-é1\r007\r",
    ],
)
def test_participants_as_people_save_them(content, encoding):
    assert parse_participants(content.encode(encoding)) == ["007", "sub-é1"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (TABLE.encode("cp1252"), "not Unicode"),
        (b"name,age\n01,3\n", "none is headed participant_id"),
        (b'participant_id,note\n01,"a\n02,b\n', "not closed"),
        (b"participant_id\n", "nobody"),
        (b"PK\3\4...", "not plain text"),
    ],
)
def test_an_unclear_list_is_refused(content, expected):
    with pytest.raises(ValueError, match=expected):
        parse_participants(content)


def test_a_code_page_outside_the_ids_does_no_harm():
    assert parse_participants("participant_id\tsite\n01\tZürich\n".encode("cp1252")) == ["01"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_plugin_file_as_people_save_it(tmp_path, encoding):
    content = PLUGIN.replace("\n", "\r\n").replace("plugin: SLURM", "Plugin: slurm")
    (tmp_path / "a.yml").write_bytes(content.replace("  ", "\t").encode(encoding))
    assert read_plugin(tmp_path / "a.yml") == (
        "SLURM",
        {"sbatch_args": "--time=1:00", "max_jobs": 5},
    )


def test_a_label_file_from_windows(tmp_path):
    (tmp_path / "a.label").write_bytes("#\r\n1\r\n2 0 0 0 0\r\n".encode("utf-16"))
    assert list(read_region(tmp_path / "a.label", "mesh", 3)) == [False, False, True]
