"""Finding and fetching templates. The server is a stand-in."""

import logging

import pytest

from nipype_sd.errors import InputError
from nipype_sd.io.spaces import FSLR, Space
from nipype_sd.io.standard import meshes, parcellations
from nipype_sd.io.standard.sources import find_or_fetch, list_templateflow_files

from helpers import results
from templates import SPHERE, serve

WANTED = [meshes.standard_file_names(key, "L") for key in (FSLR, meshes.FSLR_CORTEX_KEY)]


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    (tmp_path / WANTED[0].in_templateflow[0]).parent.mkdir()
    (tmp_path / WANTED[0].in_templateflow[0]).touch()  # as the client leaves it
    return tmp_path


def test_templates_are_fetched_once_with_a_message(home, template_home, monkeypatch, caplog):
    asked = serve(monkeypatch, lambda name: (template_home / name).read_bytes())
    monkeypatch.setattr(logging.getLogger("nipype_sd"), "propagate", True)
    with caplog.at_level(logging.INFO, "nipype_sd"):
        found = [find_or_fetch(WANTED, []) for _ in range(2)]
    assert len(asked) == 2
    assert caplog.text.count("Fetching 2 template files") == 1
    assert found[0] == found[1]
    assert results(home).items() < results(template_home).items()


@pytest.mark.parametrize("answer", [None, b"<html>Log in to this network</html>"])
def test_one_message_says_what_to_fetch_and_nothing_is_left(home, monkeypatch, answer):
    if answer:
        serve(monkeypatch, lambda _: answer)
    with pytest.raises(InputError, match="set TEMPLATEFLOW_HOME") as error:
        find_or_fetch(WANTED, [])
    assert all(each.in_templateflow[0] in str(error.value) for each in WANTED)
    assert not any(results(home).values())


def test_templateflow_has_every_name_that_we_ask_it_for():
    keys = "fsaverage", FSLR, meshes.FSLR_ON_FSAVERAGE_KEY, meshes.FSLR_CORTEX_KEY
    wanted = [meshes.standard_file_names(key, "R") for key in keys]
    for name in (
        "aparc",
        "aparc.a2009s",
        "Desikan",
        "Yeo2011:seg-17n",
        "Schaefer:scale-400:seg-7n",
    ):
        wanted.append(parcellations.locate_parcellation(name, [])["R"])
    assert {each.in_templateflow[0] for each in wanted} <= set(list_templateflow_files())


def test_the_coarser_meshes_are_freesurfers_and_another_sphere_is_refused(template_home):
    files = {"fsaverage": str(template_home / SPHERE.format("L"))}
    finer = meshes.read_standard_sphere(Space.parse("fsaverage6"), "L", files)
    ours, theirs = (
        meshes._undo_subdivision(finer, 10_242),
        meshes.read_standard_sphere(Space.parse("fsaverage5"), "L", {}),
    )
    assert {*map(frozenset, ours.faces.tolist())} == {*map(frozenset, theirs.faces.tolist())}
    files = {"fsaverage": str(template_home / WANTED[0].in_templateflow[0])}
    with pytest.raises(InputError, match="is not the sphere of fsaverage"):
        meshes.read_standard_sphere(Space.parse("fsaverage"), "L", files)
