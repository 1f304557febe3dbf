"""Damaged files and links in TemplateFlow's folder. The server is a stand-in."""

import pytest

from nipype_sd.errors import InputError
from nipype_sd.io.standard.parcellations import locate_parcellation
from nipype_sd.io.standard.sources import StandardFile, find_or_fetch

from templates import CORTEX, DESTRIEUX, FSLR, serve

NAMES = [name.format("L") for name in (FSLR, CORTEX, DESTRIEUX)]
WANTED = [StandardFile((name,)) for name in NAMES]
ANNEXED = ".git/annex/objects/Xx/Yy/KEY/KEY"
DAMAGE = {
    "cut short": lambda content: content[: len(content) // 2],
    "a web page": lambda _: b"<html><body>Log in to this network</body></html>",
    "the server's error": lambda _: b'<?xml version="1.0"?><Error><Code>No</Code></Error>',
    "zeros": lambda content: bytes(len(content)),
    "no arrays": lambda _: b'<GIFTI Version="1.0" NumberOfDataArrays="0"/>',
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    for name in NAMES:
        (tmp_path / name).parent.mkdir(exist_ok=True)
    return tmp_path


@pytest.fixture
def asked(template_home, monkeypatch):
    """The addresses that a working server has been asked for."""
    return serve(monkeypatch, lambda name: (template_home / name).read_bytes())


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_named_offline_and_fetched_online(
    home, template_home, monkeypatch, damage
):
    for name in NAMES:
        (home / name).write_bytes(DAMAGE[damage]((template_home / name).read_bytes()))

    with pytest.raises(InputError, match="Remove it") as error:
        find_or_fetch(WANTED, [])
    assert all(f"{home / name}: is damaged" in str(error.value) for name in NAMES)

    serve(monkeypatch, lambda name: (template_home / name).read_bytes())
    find_or_fetch(WANTED, [])
    assert all((home / name).read_bytes() == (template_home / name).read_bytes() for name in NAMES)


@pytest.mark.parametrize(
    ("target", "content", "advice"),
    [
        (ANNEXED, None, "datalad get"),
        (ANNEXED, b"cut", "git annex fsck.*datalad get"),
        ("mine.gii", None, "remove the link"),
        ("mine.gii", b"cut", "remove the link"),
    ],
)
def test_a_link_is_not_replaced(home, asked, target, content, advice):
    link = home / NAMES[0]
    link.symlink_to(target)
    if content:
        link.resolve().parent.mkdir(parents=True, exist_ok=True)
        link.resolve().write_bytes(content)

    with pytest.raises(InputError, match=advice):
        find_or_fetch(WANTED, [])
    assert link.is_symlink()
    assert not asked


def test_a_pointer_and_an_uninstalled_dataset_are_left_to_datalad(home, asked):
    (home / ".datalad").mkdir()
    (home / NAMES[0]).write_text("/annex/objects/KEY")
    for template in (WANTED[0], WANTED[2]):
        with pytest.raises(InputError, match="datalad get"):
            find_or_fetch([template], [])
    assert not asked


def test_a_file_in_an_fsaverage_folder_is_left_as_it_is(home, asked):
    own_file = home / "lh.sphere"
    own_file.write_text("cut")
    template = StandardFile((NAMES[0],), ("lh.sphere",))
    assert find_or_fetch([template], [home]) == {template: own_file}
    assert own_file.read_text() == "cut"


def test_an_annotation_that_datalad_has_not_fetched_is_named(home):
    (home / "label").mkdir()
    (home / "label/lh.mine.annot").symlink_to(ANNEXED)
    with pytest.raises(InputError, match=r"lh\.mine\.annot.*datalad get"):
        locate_parcellation("mine", [home])
