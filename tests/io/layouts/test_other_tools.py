"""The folders of the dHCP, CAT12, DeepPrep and older fMRIPreps."""

import pytest

from nipype_sd.io import find_subject, find_subjects
from nipype_sd.io.layouts.cohort import find_scans

from helpers import in_process, touch


@pytest.mark.parametrize("side", ["hemi-left", "hemi-L_space-T2w"])
def test_dhcp(tmp_path, side):
    start = f"rel3_dhcp_anat_pipeline/sub-CC1XX2/ses-7/anat/sub-CC1XX2_ses-7_{side}_"
    names = "wm.surf", "sphere.surf", "sulc.shape", "thickness.shape", "desc-drawem_dseg.label"
    touch(tmp_path, *(f"{start}{name}.gii" for name in (*names, "desc-corr_thickness.shape")))
    (found,) = find_subjects(tmp_path, "L", labels="drawem", measures=["thickness"])
    paths = found.white, found.sphere, found.sulc, found.measures["thickness"], found.labels
    assert paths == tuple(tmp_path / f"{start}{name}.gii" for name in names)
    assert found.name == "sub-CC1XX2_ses-7"


@pytest.mark.parametrize(
    ("places", "names"),
    [
        ({"surf": ["bert", "ernie"]}, ["sub-bert", "sub-ernie"]),
        ({"a/surf": ["T1"], "b/surf": ["T1"]}, ["sub-a", "sub-b"]),
        (
            {
                "derivatives/CAT12.9/sub-1/anat/surf": [
                    "rsub-1_ses-a_T1w",
                    "rsub-1_ses-b_T1w",
                    "avg_x",
                ]
            },
            ["sub-1_ses-a", "sub-1_ses-b"],
        ),
    ],
)
def test_cat12(tmp_path, places, names):
    kinds = "central.{}.gii", "sphere.{}.gii", "sphere.reg.{}.gii", "thickness.{}"
    for place, images in places.items():
        touch(tmp_path / place, *(f"lh.{kind.format(image)}" for image in images for kind in kinds))
    found = find_subjects(tmp_path, "L", measures=["thickness"])
    assert [subject.name for subject in found] == names
    assert all(path.exists() for subject in found for path in subject.paths())
    assert ".reg." not in found[0].sphere.name
    assert [scan.name for scan in find_scans(tmp_path, None, [names[1]])] == names[1:]


def test_cat12s_white_surface_is_used_where_there_is_one(tmp_path):
    touch(tmp_path, "surf/rh.central.x.gii", "surf/rh.white.x.gii")
    assert find_subject(tmp_path, "R").white.name == "rh.white.x.gii"


def test_deepprep(tmp_path):
    touch(
        tmp_path, "Recon/sub-1/surf/lh.white", "Recon/fsaverage/surf/lh.white", "BOLD/sub-1/anat/a"
    )
    assert [s.white for s in find_subjects(tmp_path, "L")] == [
        tmp_path / "Recon/sub-1/surf/lh.white"
    ]


@pytest.mark.parametrize(
    ("surfaces", "wanted", "source"),
    [
        (["smoothwm"], {}, "sourcedata"),
        (["white", "desc-reg_sphere"], {}, "sourcedata"),
        (["white", "sphere"], {"mask": "cortex"}, "sourcedata"),
        (["white", "sphere"], {}, "sub-1"),
    ],
)
def test_the_source_that_has_every_wanted_file_is_chosen(tmp_path, surfaces, wanted, source):
    endings = ["sulc.shape", *(f"{name}.surf" for name in surfaces)]
    touch(tmp_path, *(f"sub-1/anat/sub-1_hemi-L_{ending}.gii" for ending in endings))
    files = "surf/lh.white", "surf/lh.sphere", "label/lh.cortex.label"
    touch(tmp_path / "sourcedata/freesurfer/sub-1", *files)
    assert find_subjects(tmp_path, "L", **wanted)[0].white.is_relative_to(tmp_path / source)


def test_an_unfetched_link_is_called_that(small_cohort, tmp_path, capsys):
    for path in [*small_cohort.glob("sub-01/surf/*"), small_cohort / "sub-02/surf/lh.sphere"]:
        path.unlink()
        path.symlink_to("../../.git/annex/objects/x/y")
    said = in_process(capsys, small_cohort, tmp_path / "out", "group", "--nprocs", 1, ok=False)
    for name in ("sub-01/surf/lh.white", "sub-02/surf/lh.sphere"):
        assert f"{name}: is a DataLad or git-annex link" in said
