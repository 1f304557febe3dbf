"""Finding a cohort's volumes by their names. The files are empty, since none is read."""

import re

import pytest

from nipype_sd.errors import InputError
from nipype_sd.io.layouts.scan import WantedFiles
from nipype_sd.io.layouts.volume_cohort import find_volume_scans
from nipype_sd.messages import collect_warnings

from helpers import touch


def anat(root, scan, *endings):
    folder = scan.replace("_", "/") + "/anat"
    touch(root, *(f"{folder}/{scan}_{ending}" for ending in endings))


def find(root, filters=None, participants=(), sessions=(), **names):
    wanted = WantedFiles(**names)
    scans = find_volume_scans(root, wanted, participants, sessions, filters=filters)
    return [scan.files(wanted) for scan in scans]


def endings(files):
    return [path.name.removeprefix(f"{files.name}_") for path in files.paths()]


def test_fmripreps_own_image_mask_labels_and_table_are_found_among_its_copies(tmp_path):
    anat(
        tmp_path,
        "sub-01",
        "desc-preproc_T1w.nii.gz",
        "desc-preproc_T1w.json",
        "desc-brain_mask.nii.gz",
        "desc-ribbon_mask.nii.gz",
        "dseg.nii.gz",
        "desc-aseg_dseg.nii.gz",
        "desc-aparcaseg_dseg.nii.gz",
        "label-GM_probseg.nii.gz",
        "space-MNI152NLin2009cAsym_res-2_desc-preproc_T1w.nii.gz",
        "space-MNI152NLin2009cAsym_res-2_desc-brain_mask.nii.gz",
        "space-MNI152NLin2009cAsym_desc-aparcaseg_dseg.nii.gz",
    )
    anat(tmp_path, "sub-01_ses-a", "from-orig_to-T1w_mode-image_xfm.txt")
    touch(tmp_path, "dseg.tsv", "desc-aseg_dseg.tsv", "desc-aparcaseg_dseg.tsv")
    touch(tmp_path, "sub-01/anat/._sub-01_desc-brain_T1w.nii.gz")

    (files,) = find(tmp_path, labels="aparc+aseg")
    assert endings(files) == [
        "desc-preproc_T1w.nii.gz",
        "desc-brain_mask.nii.gz",
        "desc-aparcaseg_dseg.nii.gz",
        "desc-aparcaseg_dseg.tsv",
    ]


def test_a_stripped_image_is_preferred_and_predictions_are_never_labels(tmp_path):
    images = ["T1w.nii.gz", "desc-preproc_T1w.nii.gz", "desc-brain_T1w.NII"]
    anat(tmp_path, "sub-01", *images, "seg-x_desc-cv_dseg.nii.gz", "seg-x_desc-auto_dseg.nii.gz")
    assert endings(find(tmp_path, labels="x")[0]) == ["desc-brain_T1w.NII"]


def test_people_and_sessions_are_chosen_and_ordered_as_surfaces_are(tmp_path):
    for scan in ("sub-10_ses-a", "sub-2_ses-a", "sub-2_ses-b"):
        anat(tmp_path, scan, "desc-brain_T1w.nii")

    def names(**choice):
        return [files.name for files in find(tmp_path, **choice)]

    assert names() == ["sub-2_ses-a", "sub-2_ses-b", "sub-10_ses-a"]
    assert names(sessions=["b"]) == names(filters={"ses": "b"}) == ["sub-2_ses-b"]
    assert names(participants=["sub-10"]) == ["sub-10_ses-a"]
    with pytest.raises(InputError, match=r"no T1w image of participant '02'. If '2' is meant"):
        names(participants=["02"])


@pytest.mark.parametrize(
    "files",
    [
        ["run-1_desc-brain_T1w.nii", "run-2_desc-brain_T1w.nii"],
        ["desc-brain_T1w.nii", "acq-fast_desc-brain_T1w.nii"],
        ["desc-brain_T1w.nii", "seg-x_dseg.nii", "seg-x_desc-edited_dseg.nii"],
        ["desc-brain_T1w.nii", "seg-x_desc-a_dseg.nii", "seg-x_desc-b_dseg.nii"],
        ["run-2_desc-brain_T1w.nii", "run-1_seg-x_dseg.nii"],
    ],
)
def test_the_filter_that_an_ambiguity_suggests_settles_it(tmp_path, files):
    anat(tmp_path, "sub-01", *files)
    with pytest.raises(InputError) as error:
        find(tmp_path, labels="x")
    key, value = re.search(r"--bids-filter (\w+)=(\w*)", str(error.value)).groups()
    assert find(tmp_path, {key: value}, labels="x")[0].image.exists()


def test_no_filter_is_suggested_for_files_that_differ_only_in_their_ending(tmp_path):
    anat(tmp_path, "sub-01", "desc-brain_T1w.nii", "desc-brain_T1w.nii.gz")
    with pytest.raises(InputError, match=r"could be the T1w image. Remove one"):
        find(tmp_path)


def test_each_run_gets_its_own_mask_labels_and_lesion(tmp_path):
    kinds = ["T1w.nii", "desc-brain_mask.nii", "label-lesion_roi.nii", "atlas-x_dseg.nii"]
    anat(tmp_path, "sub-01", *(f"run-0{run}_{kind}" for run in (1, 2) for kind in kinds))
    anat(tmp_path, "sub-01", "run-02_part-phase_T1w.nii", "desc-brain_mask.nii")
    (files,) = find(tmp_path, {"run": "2"}, labels="x", exclude="lesion")
    assert endings(files) == [f"run-02_{kind}" for kind in kinds]


def test_the_nearest_table_that_applies_names_the_regions(tmp_path):
    for scan in ("sub-01_ses-a", "sub-02_ses-a", "sub-03_ses-a"):
        anat(tmp_path, scan, "desc-brain_T1w.nii", "seg-x_dseg.nii")
    tables = ["sub-01/ses-a/anat/sub-01_ses-a_seg-x_dseg.tsv", "sub-02/sub-02_dseg.tsv"]
    tables.append("seg-x_dseg.tsv")
    touch(tmp_path, *tables, "seg-y_dseg.tsv", "sub-03/sub-03_seg-y_dseg.tsv")
    found = [files.label_names for files in find(tmp_path, labels="x")]
    assert found == [tmp_path / table for table in tables]


def test_a_subject_without_an_image_is_reported_and_not_passed_over(tmp_path):
    anat(tmp_path, "sub-01", "desc-brain_T1w.nii")
    anat(tmp_path, "sub-02", "space-MNI_desc-brain_T1w.nii")
    with pytest.raises(InputError, match=r"sub-02/anat: has no \*_desc-brain_T1w"):
        find(tmp_path)


def test_of_a_datasets_copies_the_one_with_masks_and_the_wanted_labels_is_used(tmp_path):
    fmriprep = tmp_path / "derivatives" / "fmriprep"
    anat(tmp_path, "sub-01", "T1w.nii.gz")
    anat(fmriprep, "sub-01", "desc-preproc_T1w.nii.gz", "desc-brain_mask.nii.gz")
    anat(tmp_path / "derivatives" / "ours", "sub-01", "space-studyvol_desc-brain_T1w.nii.gz")
    touch(fmriprep / "sourcedata/freesurfer/sub-01/mri", "norm.mgz", "wmparc.mgz")

    for root in (tmp_path, fmriprep):
        assert find(root)[0].image.name == "sub-01_desc-preproc_T1w.nii.gz"
        assert find(root, labels="wmparc")[0].image.name == "norm.mgz"

    anat(tmp_path / "derivatives" / "other", "sub-01", "desc-brain_T1w.nii.gz")
    with pytest.raises(InputError, match=r"T1w images in both .* --fs-subjects-dir"):
        find(tmp_path)


def test_freesurfer_subjects_need_no_surfaces_and_templates_and_bases_are_left_out(tmp_path):
    for name in ("fsaverage", "cvs_avg35", "base", "v1", "v1.long.base", "v2.long.base"):
        touch(tmp_path / name / "mri", "norm.mgz", "brain.mgz", "aparc+aseg.mgz")
    touch(tmp_path, "P_7/mri/brain.mgz", "P_7/mri/lesion.nii.gz", "failed/scripts/recon-all.log")

    with collect_warnings() as warnings:
        subjects = find(tmp_path, labels="aparc+aseg", exclude="lesion")
    assert {files.name: endings(files) for files in subjects} == {
        "sub-P7": ["brain.mgz", "lesion.nii.gz"],
        "sub-base_ses-v1": ["norm.mgz", "aparc+aseg.mgz"],
        "sub-base_ses-v2": ["norm.mgz", "aparc+aseg.mgz"],
    }
    assert "failed: is left out, as it has no mri folder" in warnings[0]
    assert list(find_volume_scans(tmp_path, participants=["base"])[0].parcellations()) == [
        "aparc+aseg"
    ]


def test_a_folder_with_no_volumes_or_of_one_subject_says_so(tmp_path):
    with pytest.raises(InputError, match="has no T1w images"):
        find(tmp_path)
    touch(tmp_path, "bert/mri/norm.mgz")
    with pytest.raises(InputError, match="is one subject"):
        find(tmp_path / "bert" / "mri")
