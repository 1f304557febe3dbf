import numpy as np
import pytest
import tifffile

from nipype_sd.errors import InputError
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import read_atlas, read_template, write_template
from nipype_sd.io.formats.template import atlas_to_template
from nipype_sd.io.fsaverage import fsaverage
from nipype_sd.io.stored.atlas import find_atlases


@pytest.fixture
def frames():
    """Depth is y and curvature is z, laid out as FreeSurfer does."""
    theta = np.arange(512)[:, None] * 2 * np.pi / 512
    phi = np.arange(256) * np.pi / 256
    frames = np.ones((9, 512, 256), np.float32)
    frames[3] = np.sin(theta) * np.sin(phi)
    frames[6] = np.cos(phi)
    frames[5, 0, 0] = 12  # the number of subjects
    return frames


def test_rows_are_longitude_and_columns_the_angle_from_the_top(frames, tmp_path):
    atlas = read_atlas(write_template(tmp_path / "lh.a.tif", frames))
    assert atlas.subjects == 12
    for name, axis in (("sulc", 1), ("curv", 2)):
        assert np.allclose(
            atlas.target.mean[name], np.sqrt(3) * icosphere(6).vertices[:, axis], atol=0.01
        )


def test_files_are_tagged_as_freesurfers_and_a_top_left_one_is_flipped(frames, tmp_path):
    with tifffile.TiffFile(write_template(tmp_path / "a.tif", frames)) as file:
        tags = [(p.shape, p.dtype, p.tags["Orientation"].value) for p in file.pages]
    assert tags == [((512, 256), np.int32, 4)] * 9
    tifffile.imwrite(tmp_path / "b.tif", frames[:, ::-1], photometric="minisblack")
    assert np.array_equal(read_template(tmp_path / "b.tif"), frames)


def test_an_atlas_survives_as_a_template(tmp_path):
    atlas = fsaverage("R")
    back = read_atlas(write_template(tmp_path / "rh.a.tif", atlas_to_template(atlas)), "R")
    for name, values in atlas.target.mean.items():
        assert np.corrcoef(back.target.mean[name], values)[0, 1] > 0.999


def test_one_sides_template_finds_the_others(frames, tmp_path):
    paths = {
        hemi: str(write_template(tmp_path / f"{hemi.lower()}h.a.tif", frames)) for hemi in "LR"
    }
    assert find_atlases(paths["R"]) == paths
    with pytest.raises(InputError, match="of hemisphere L, not R"):
        read_atlas(paths["L"], "R")


def test_another_kind_of_tiff_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "photo.tif", np.zeros((8, 8), np.uint8))
    (tmp_path / "text.tif").write_text("no")
    for name in ("photo.tif", "text.tif"):
        with pytest.raises(InputError, match=f"{name}: it is not"):
            read_template(tmp_path / name)
