"""The key -1, and any negative key that a table does not list, is no label."""

import nibabel as nib
import numpy as np
import pytest

from nipype_sd.evaluation import dice
from nipype_sd.evaluation.volumes import label_dice
from nipype_sd.io import read_labels, write_labels
from nipype_sd.io.files import read_contents, write_contents
from nipype_sd.io.vertex_data import read_region
from nipype_sd.messages import collect_warnings
from nipype_sd.registration.volume import Transform, Volume

TABLES = {
    "unknown at 0": {0: "unknown", 1: "front", 2: "back"},
    "Workbench's": {0: "???", 1: "front", 2: "back"},
    "a region at 0": {0: "top", 1: "front", 2: "back"},
    "a name for -1": {-1: "rest", 0: "top", 1: "front", 2: "back"},
}
KEYS = [1, -1, 2, -7, 0]


def save_gifti(path, keys, names):
    image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(np.int32(keys), "label")])
    for key, name in names.items():
        label = nib.gifti.GiftiLabel(key, (key + 10) / 20, 0.5, 0, 1)
        label.label = name
        image.labeltable.labels.append(label)
    image.to_filename(path)
    return path


@pytest.fixture(params=TABLES)
def source(request, tmp_path):
    """A label file, and the names that any copy's table should have."""
    names = TABLES[request.param]
    path = save_gifti(tmp_path / "in.label.gii", KEYS, names)
    return path, {key: name for key, name in names.items() if key >= 0}


def test_an_annotation_keeps_its_keys_and_gains_no_entry(source, tmp_path):
    path, names = source
    with collect_warnings() as warnings:
        written = write_labels(tmp_path / "lh.out.annot", read_labels(path))
    index, _, listed = nib.freesurfer.read_annot(written)
    no_label = -1 if names[0] == "top" else 0
    assert [name.decode() for name in listed] == list(names.values())
    assert index.tolist() == [1, no_label, 2, no_label, 0]
    assert not warnings


def test_a_gifti_table_gains_no_row(source, tmp_path):
    path, names = source
    as_labels = write_labels(tmp_path / "a.label.gii", read_labels(path))
    as_contents = write_contents(tmp_path / "b.label.gii", read_contents(path), None)
    for written in (as_labels, as_contents):
        assert nib.load(written).labeltable.get_labels_as_dict() == names
        assert read_labels(written).names.tolist() == read_labels(path).names.tolist()


def test_no_label_gets_no_score_and_is_outside_a_mask(source):
    path, names = source
    labels = read_labels(path)
    scores = dice(labels, labels, np.ones(5))
    assert set(scores.structures) == set(names.values()) - {"unknown", "???"}
    assert read_region(path, "mesh", 5).tolist() == [True, False, True, False, False]


def test_another_negative_key_is_a_region_if_it_is_listed(tmp_path):
    labels = read_labels(save_gifti(tmp_path / "a.label.gii", [-2, -1, 3], {-2: "low", 3: "high"}))
    assert labels.cortex == ["low", "high"]
    index, _, listed = nib.freesurfer.read_annot(write_labels(tmp_path / "lh.a.annot", labels))
    assert (index.tolist(), listed) == ([0, -1, 1], [b"low", b"high"])


def test_labels_that_are_all_missing_can_be_written(tmp_path):
    labels = read_labels(save_gifti(tmp_path / "a.label.gii", [-1, -1], {}))
    for name in ("lh.a.annot", "b.label.gii"):
        assert read_labels(write_labels(tmp_path / name, labels)).cortex == []


def test_unlabelled_voxels_get_no_score():
    is_labelled = np.indices((4, 4, 4))[0] < 2
    fixed = Volume(np.float32(np.where(is_labelled, 1, -1)), np.eye(4))
    moving = Volume(np.float32(is_labelled), np.eye(4))
    identity = Transform(np.eye(4), fixed.space, np.zeros((4, 4, 4, 3), np.float32))
    (row,) = label_dice(moving, fixed, identity)
    assert set(row.values()) == {"dice", 1.0}
