"""The names under which sdtool complete writes annotations."""

import pytest

from nipype_sd.errors import InputError
from nipype_sd.operations.complete import complete_subject


def planned(root, *parcellations):
    """The annotations that a subject would get, beside an fsaverage that has the named ones."""
    names = ["bert/surf/lh.white"]
    for name in ("aparc", "aparc.a2009s", "aparc.a2005s", "PALS_B12", "a-b", "a_b", "curv"):
        names += [f"fsaverage/label/lh.{name}.annot", f"fsaverage/label/rh.{name}.annot"]
    for name in [*names, "lh.my_atlas.v2.annot", "lh.aparc.annot", "a_b.L.label.gii"]:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("<GIFTI/>")
    paths = complete_subject(root / "bert", parcellations, dry_run=True)
    return [path.name for path in paths if path.parent.name == "label"]


def test_annotations_keep_their_names_with_all_their_signs(tmp_path):
    names = ["aparc.a2005s", "PALS_B12", "a-b", "a_b", "curv"]
    assert planned(tmp_path, *names) == [f"lh.{name}.annot" for name in names]
    assert planned(tmp_path, str(tmp_path / "lh.my_atlas.v2.annot")) == ["lh.my_atlas.v2.annot"]


def test_other_names_become_freesurfers(tmp_path):
    found = planned(tmp_path, "Desikan2006", "destrieux", str(tmp_path / "a_b.L.label.gii"))
    assert found == ["lh.aparc.annot", "lh.aparc.a2009s.annot", "lh.ab.annot"]


def test_two_parcellations_for_one_annotation_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"would be written as aparc\.annot"):
        planned(tmp_path, "Desikan2006", str(tmp_path / "lh.aparc.annot"))
