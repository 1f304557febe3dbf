"""The one label table of a CIFTI file, as nibabel reads it."""

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2

from nipype_sd.io.files import read_contents
from nipype_sd.io.formats import cifti
from nipype_sd.io.formats.contents import LABEL, FileContents, Layer
from nipype_sd.io.standard.parcellations import read_on_fsaverage
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.standard import export_atlas_to_space

from templates import DEFORMED, FSLR, vertices_of

BOTH = {0: "???", 1: "LH_a", 2: "LH_b", 3: "RH_a", 4: "RH_b"}
NETWORKS = {0: "???", 1: "visual", 2: "motor"}


def side(keys, names):
    regions = [(key, name, (9, 9, 9)) for key, name in names.items()]
    return FileContents([Layer(np.int32(keys), LABEL)], regions=regions)


def written(sides):
    """The keys and the names in a file of these hemispheres."""
    image = nib.Cifti2Image.from_bytes(cifti.format_dense(cifti.DenseCortex(sides)))
    table = image.header.get_axis(0).label[0]
    return image.get_fdata()[0].tolist(), {key: name for key, (name, _) in table.items()}


def dlabel(keys, names, listed, n_voxels=0):
    """The content of a file in which each hemisphere has the listed vertices."""
    axis = cifti2.BrainModelAxis.from_mask(np.array(listed), "CortexLeft")
    axis += cifti2.BrainModelAxis.from_mask(np.array(listed), "CortexRight")
    if n_voxels:
        axis += cifti2.BrainModelAxis.from_mask(np.ones((n_voxels, 1, 1)), "BrainStem", np.eye(4))
    table = {key: (name, (1, 1, 1, 1)) for key, name in names.items()}
    return cifti2.Cifti2Image(
        np.float32([keys]), (cifti2.LabelAxis(["a"], [table]), axis)
    ).to_bytes()


@pytest.mark.parametrize(
    ("left", "right", "keys", "names"),
    [
        pytest.param(
            side([0, 1, 2], BOTH), side([-1, 3, 4], BOTH), [0, 1, 2, 0, 3, 4], BOTH, id="one table"
        ),
        pytest.param(
            side([1, 2, 5], BOTH | {5: "midline"}),
            side([3, 4, 5], BOTH | {5: "midline"}),
            [1, 2, 5, 3, 4, 5],
            BOTH | {5: "midline"},
            id="one table, with a region on both sides",
        ),
        pytest.param(
            side([0, 1001], {1001: "insula"}),
            side([0, 2001], {2001: "insula"}),
            [0, 1001, 0, 2001],
            {0: "???", 1001: "insula", 2001: "insula"},
            id="keys of their own",
        ),
        pytest.param(
            side([1, 2], {0: "Unknown", 1: "a", 2: "unknown"}),
            side([2, 3], {0: "Unknown", 1: "filler", 2: "b", 3: "unknown"}),
            [1, 0, 2, 0],
            {0: "???", 1: "a", 2: "b"},
            id="annotations with unlabelled vertices",
        ),
        pytest.param(
            side([0, -1], {0: "a"}),
            side([0, 1], {0: "Medial_wall", 1: "b"}),
            [0, -1, -1, 1],
            {0: "a", 1: "b"},
            id="a region at 0",
        ),
        pytest.param(
            side([0, 1], {0: "???", 1: "LH_a"}),
            side([0, 1], {0: "???", 1: "RH_a"}),
            [0, 1, 0, 2],
            {0: "???", 1: "LH_a", 2: "RH_a"},
            id="one key for two names",
        ),
        pytest.param(
            side([-1, 1], {0: "unknown", 1: "insula"}),
            side([0, 1], {0: "unknown", 1: "insula"}),
            [0, 1, 0, 2],
            {0: "???", 1: "L_insula", 2: "R_insula"},
            id="one key for each side's own region",
        ),
    ],
)
def test_keys_and_names_are_kept_unless_they_clash(left, right, keys, names):
    with collect_warnings() as warnings:
        assert written({"L": left, "R": right}) == (keys, names)
    has_repeated_names = len(set(names.values())) < len(names)
    assert bool(warnings) == has_repeated_names


def test_a_name_that_a_cifti_file_has_once_for_each_side_stays_as_it_is(tmp_path):
    source = tmp_path / "a.dlabel.nii"
    keys = np.repeat([1, 2], 10_242)
    source.write_bytes(dlabel(keys, {1: "insula", 2: "insula"}, np.ones(10_242, bool)))
    labels, _ = read_on_fsaverage(str(source), "R", {})
    assert labels.numbering == {"insula": 2}


def test_a_cifti_file_keeps_regions_that_span_both_sides_and_loses_those_of_voxels():
    content = dlabel([1, 2, 1, 2, 3], NETWORKS | {3: "pons"}, [True, True], n_voxels=1)
    assert written(cifti.parse(content).sides) == ([1, 2, 1, 2], NETWORKS)


def test_vertices_that_a_cifti_file_leaves_out_do_not_join_a_region_at_zero():
    content = dlabel([0, 1], {0: "a", 1: "b"}, [True, False])
    assert cifti.parse(content).sides["L"].parcellation().names.tolist() == ["a", "unknown"]


def test_regions_that_span_both_sides_stay_whole_through_each_sides_gifti(template_home, tmp_path):
    keys = 1 + (vertices_of(template_home / FSLR.format("L"))[:, 2] > 0)
    source = tmp_path / "networks.dlabel.nii"
    source.write_bytes(dlabel(np.tile(keys, 2), NETWORKS, np.ones(len(keys), bool)))

    sides = {}
    for hemi in "LR":
        _, (label_file,) = export_atlas_to_space(
            "fsaverage",
            None,
            {"fsLR on fsaverage": str(template_home / DEFORMED.format(hemi))},
            hemi,
            tmp_path / hemi,
            placed_file=None,
            parcellation_files=[str(source)],
            atlas_labels_file=None,
        )
        sides[hemi] = read_contents(label_file)

    found_keys, names = written(sides)
    assert (set(found_keys), names) == ({1, 2}, NETWORKS)
