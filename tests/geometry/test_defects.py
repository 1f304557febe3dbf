"""A refused mesh is told its true defects and their places, and is sent only where it is taken."""

import itertools
import re

import numpy as np
import pytest

from nipype_sd.errors import InputError
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import write_sphere
from nipype_sd.io.subject import read_bare, read_sphere, read_with_new_sphere

from helpers import with_handles

BALL = icosphere(3).sphere
SPECK = icosphere(0).sphere
VERTICES = 50.0 * BALL.vertices
FACES = BALL.faces.astype(int)


def add_speck(vertices, faces):
    return np.r_[vertices, SPECK.vertices + 70], np.r_[faces, SPECK.faces + len(vertices)]


def add_flap(vertices, faces):
    return np.r_[vertices, [[0, 0, 90]]], np.r_[faces, [[*faces[100, :2], len(vertices)]]]


def add_touching_speck(vertices, faces):
    corners = np.where(SPECK.faces == 0, 7, SPECK.faces + len(vertices))
    return np.r_[vertices, SPECK.vertices - 70], np.r_[faces, corners]


def unmerge(vertices, faces):
    return vertices[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 3)


# Each way to spoil a mesh, by the words that name it. Unmerging comes last, as in an export.
SPOILERS = {
    "1 hole": lambda v, f: (v, np.delete(f, 900, axis=0)),
    "2 pieces": add_speck,
    "more than two triangles meet at 1 edge": add_flap,
    "touch at 1 vertex": add_touching_speck,
    "1 duplicate triangle": lambda v, f: (v, np.r_[f, f[500:501, ::-1]]),
    "a vertex twice in 1 triangle": lambda v, f: (v, np.r_[f, [[3, 3, 9]]]),
    "duplicate vertices": unmerge,
}


def refusal(read, path, **options):
    with pytest.raises(InputError) as error:
        read(path, **options)
    return str(error.value)


def test_every_defect_is_named_and_no_other_and_match_is_offered_only_if_it_takes_the_mesh(
    tmp_path,
):
    for causes in [*itertools.combinations(SPOILERS, 1), *itertools.combinations(SPOILERS, 2)]:
        mesh = VERTICES, FACES
        for cause in causes:
            mesh = SPOILERS[cause](*mesh)
        path = write_sphere(tmp_path / "lh.white", *mesh)

        for said in refusal(read_with_new_sphere, path), refusal(read_bare, path, closed=True):
            assert tuple(cause for cause in SPOILERS if cause in said) == causes
            assert ("sdtool match" in said) == (causes == ("1 hole",))
        if causes == ("1 hole",):
            read_bare(path, compute=False)
        else:
            said = refusal(read_bare, path)
            assert "hole," not in said
            assert "sdtool" not in said


def test_places_are_numbered_as_in_the_file(tmp_path):
    vertices, faces = add_speck(*add_flap(VERTICES, FACES))
    vertices = np.r_[np.zeros((5, 3)), vertices]  # No triangle uses these.
    path = write_sphere(tmp_path / "lh.white", vertices, faces + 5)
    first, second = sorted(faces[100, :2] + 5)

    for said in refusal(read_with_new_sphere, path), refusal(read_bare, path):
        assert "2 pieces, of 643, 12 vertices" in said
        place = re.search(rf"1 edge, near \((.*?)\) at vertices {first}-{second}\b", said)
        middle = vertices[[first, second]].mean(axis=0)
        assert np.allclose(np.array(place[1].split(","), float), middle, atol=0.01)


def test_the_largest_piece_is_searched_for_handles(tmp_path):
    ball = icosphere(4).sphere
    mesh = add_speck(50 * ball.vertices, with_handles(ball, [[1, 0, 0]]))
    said = refusal(read_with_new_sphere, write_sphere(tmp_path / "lh.white", *mesh))
    assert re.search("2 pieces.*1 handle", said)
    assert "sdtool match" not in said


def test_a_mesh_too_small_to_match_is_not_sent_there(tmp_path):
    path = write_sphere(tmp_path / "lh.white", SPECK.vertices, SPECK.faces[1:])
    said = refusal(read_with_new_sphere, path)
    assert "1 hole" in said
    assert "at least" not in said
    assert "sdtool match" not in said
    assert re.search("at least 100.*subdivide", refusal(read_bare, path))


def test_a_sphere_is_told_where_its_hole_is(tmp_path):
    said = refusal(read_sphere, write_sphere(tmp_path / "lh.sphere", VERTICES, FACES[1:]))
    assert int(re.search(r"1 hole, near .*? at vertex (\d+)", said)[1]) in FACES[0]
    assert "sdtool match" not in said
