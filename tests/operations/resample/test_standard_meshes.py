"""sdtool resample with the standard meshes' names, and with CIFTI."""

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import read_labels, read_maps, write_labels, write_maps, write_sphere

from helpers import sdtool
from templates import FSLR, KEPT, SPHERE, TO_FSAVERAGE, cells, vertices_of, wave

MESH = icosphere(5).sphere


@pytest.fixture
def places(templates):
    """Each mesh's vertices on fsaverage."""
    finest = vertices_of(templates / SPHERE.format("L"))
    found = {"fsaverage": finest, "fsaverage6": finest[:40_962], "fsaverage5": finest[:10_242]}
    return found | {h: TO_FSAVERAGE[h].apply(vertices_of(templates / FSLR.format(h))) for h in "LR"}


@pytest.fixture
def resample(templates, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for hemi in "LR":
        write_sphere(f"{hemi.lower()}h.sphere.reg", 100 * MESH.vertices, MESH.faces)
        write_maps(f"{hemi.lower()}h.wave", wave(MESH.vertices) + (hemi == "R"))

    def run(source, old, new, output, *options, ok=True):
        words = source, "--from-sphere", old, "--to-sphere", new, "-o", output, *options
        return sdtool(capsys, "resample", *words, ok=ok).err

    return run


@pytest.mark.parametrize(
    ("old", "new"),
    [("fsaverage5", "fsaverage"), ("fsaverage", "fsLR"), ("fsLR", "fsaverage6")],
)
def test_names_stand_for_spheres(resample, places, old, new):
    write_maps("lh.a.func.gii", wave(places.get(old, places["L"])))
    assert not resample("lh.a.func.gii", old.rstrip("5"), new, "b.func.gii")
    assert np.abs(read_maps("b.func.gii")[:, 0] - wave(places.get(new, places["L"]))).max() < 0.01


def test_a_files_space_is_read_from_its_name_or_the_guess_is_announced(resample, places):
    assert not resample("lh.wave", "lh.sphere.reg", "fsLR", "a.func.gii")
    assert np.abs(read_maps("a.func.gii")[:, 0] - wave(places["L"])).max() < 0.01
    on_fslr = 100 * TO_FSAVERAGE["L"].inv().apply(MESH.vertices)
    for name, said in (("x_space-fsLR_", ""), ("x_", "taken to be"), ("x_space-study_", "study")):
        write_sphere(f"{name}sphere.gii", on_fslr, MESH.faces)
        message = resample("lh.wave", f"{name}sphere.gii", "fsLR", "a.func.gii")
        assert said in message
        assert ("warning" in message) == bool(said)
        assert np.abs(read_maps("a.func.gii")[:, 0] - wave(places["L"])).max() < 0.01
    resample("lh.wave", "x_space-fsLR_sphere.gii", "fsaverage5", "a.func.gii")
    assert np.abs(read_maps("a.func.gii")[:, 0] - wave(places["fsaverage5"])).max() < 0.01


def test_two_sides_become_cifti_and_come_back(resample, places):
    resample("lh.wave", "lh.sphere.reg", "fsLR", "both.dscalar.nii")
    expected = np.concatenate([wave(places[h][: KEPT[h]]) + (h == "R") for h in "LR"])
    assert np.abs(nib.load("both.dscalar.nii").get_fdata()[0] - expected).max() < 0.01
    assert "--hemi" in resample("both.dscalar.nii", "fsLR", "fsaverage5", "a.func.gii", ok=False)
    resample("both.dscalar.nii", "fsLR", "rh.sphere.reg", "a.func.gii")
    back = read_maps("a.func.gii")[:, 0]
    assert 0.05 < np.isnan(back).mean() < 0.1
    assert np.nanmedian(np.abs(back - wave(MESH.vertices) - 1)) < 0.002


def test_dense_labels_keep_their_keys_and_names(resample):
    for side in ("lh", "rh"):
        write_labels(f"{side}.cells.annot", cells(MESH.vertices))
    resample("lh.cells.annot", "lh.sphere.reg", "fsLR", "a.dlabel.nii")
    resample("a.dlabel.nii", "fsLR", "fsaverage5", "b.dlabel.nii")
    first, second = (nib.load(f"{n}.dlabel.nii").header.get_axis(0).label[0] for n in "ab")
    assert first == second
    resample("b.dlabel.nii", "fsaverage", "rh.sphere.reg", "rh.back.label.gii")
    inside = cells(MESH.vertices).names == "area5"
    assert (read_labels("rh.back.label.gii").names[inside] == "R_area5").mean() > 0.9
    assert "no name for maps" in resample(
        "lh.wave", "lh.sphere.reg", "fsLR", "c.dlabel.nii", ok=False
    )


def test_a_series_keeps_its_timing_and_its_lost_voxels_are_named(resample, places, tmp_path):
    cortex = cifti2.BrainModelAxis.from_mask(np.ones(32_492), "CortexLeft")
    voxels = cifti2.BrainModelAxis.from_mask(np.ones((2, 2, 1)), "ThalamusLeft", np.eye(4))
    data = np.float32([[1], [2], [3]] * np.append([9] * 4, wave(places["L"])))
    cifti2.Cifti2Image(data, (cifti2.SeriesAxis(4, 0.72, 3), voxels + cortex)).to_filename(
        "a.dtseries.nii"
    )
    content = (tmp_path / "a.dtseries.nii").read_bytes()  # some of the HCP's have such a pixdim
    (tmp_path / "a.dtseries.nii").write_bytes(
        content[:144] + np.float64(-1).tobytes() + content[152:]
    )
    assert "only the cortex" in resample("a.dtseries.nii", "fsLR", "fsaverage5", "b.dtseries.nii")
    image = nib.load("b.dtseries.nii")
    assert image.header.get_axis(0) == cifti2.SeriesAxis(4, 0.72, 3)
    assert np.abs(image.get_fdata()[2] - 3 * wave(places["fsaverage5"])).max() < 0.01
    (tmp_path / "c.dscalar.nii").write_bytes((tmp_path / "a.dtseries.nii").read_bytes()[:-99])
    assert "not a whole CIFTI" in resample(
        "c.dscalar.nii", "fsLR", "fsLR", "d.dscalar.nii", ok=False
    )
