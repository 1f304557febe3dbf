import shutil

import numpy as np
import pytest

from nipype_sd.errors import InputError
from nipype_sd.io import find_subject, find_subjects
from nipype_sd.io.layouts.cohort import find_scans

from helpers import BIDS, FREESURFER, touch

SURFACES = BIDS / "derivatives" / "surfaces"


@pytest.mark.parametrize("folder", [FREESURFER, BIDS, SURFACES])
def test_each_layout_gives_the_same_subjects(folder):
    subjects = find_subjects(folder, "L", labels="regions")
    assert [s.participant for s in subjects] == [f"{n:02d}" for n in range(1, 14)]
    assert [s.labels is not None for s in subjects] == [True] * 12 + [False]
    expected = find_subject(FREESURFER / "sub-03", "L").read()
    assert np.array_equal(subjects[2].read().sulc, expected.sulc)


@pytest.mark.parametrize("folder", [SURFACES / "sub-02", SURFACES / "sub-02/anat"])
def test_one_subjects_gifti_folder(folder):
    assert find_subject(folder, "R").sphere.name == "sub-02_hemi-R_sphere.surf.gii"


def test_freesurfer_names_become_labels_in_natural_order(tmp_path):
    names = ["sub-10", "sub-2_ses-pre", "sub-2_ses-post", "OAS1_0001", "fsaverage"]
    touch(tmp_path, *(f"{name}/surf/lh.sphere" for name in names), "notes.txt", "logs/a")
    found = [(s.participant, s.session) for s in find_subjects(tmp_path, "L")]
    assert found == [("2", "post"), ("2", "pre"), ("10", None), ("OAS10001", None)]
    chosen = find_scans(tmp_path, None, ["sub-2"], ["ses-pre"])
    assert [scan.folder.name for scan in chosen] == ["sub-2_ses-pre"]
    assert find_scans(tmp_path, None, ["OAS1_0001"])[0].participant == "OAS10001"


def test_subjects_without_surfaces_are_pointed_out(tmp_path, caplog):
    touch(tmp_path, "a/surf/lh.sphere", "b/mri/orig.mgz", "logs/a")
    for name in ("c", "fsaverage"):
        (tmp_path / name).symlink_to(tmp_path / "gone")
    assert len(find_subjects(tmp_path, "L")) == 1
    assert [text.split(": ")[1] for text in caplog.messages] == [str(tmp_path / n) for n in "bc"]


def test_fmripreps_names_for_masks_and_registered_spheres(tmp_path):
    endings = [
        "sphere.surf.gii",
        "desc-cortex_mask.label.gii",
        "space-fsLR_desc-reg_sphere.surf.gii",
    ]
    endings.append("space-fsaverage_desc-reg_sphere.surf.gii")
    touch(tmp_path, *(f"sub-1/anat/sub-1_hemi-L_{ending}" for ending in endings))
    assert find_subjects(tmp_path, "L", mask="cortex")[0].mask.name.endswith(endings[1])
    assert find_scans(tmp_path)[0].registered("L", "sphere.reg").name.endswith(endings[3])


def test_two_names_for_one_label_are_refused(tmp_path):
    touch(tmp_path, "a_1/surf/lh.sphere", "a.1/surf/lh.sphere")
    with pytest.raises(InputError, match="would be written as sub-a1"):
        find_subjects(tmp_path, "L")


def test_registered_spheres_are_not_taken_for_the_subjects_own(tmp_path):
    prefix = "sub-1/ses-a/anat/sub-1_ses-a_run-1_hemi-L_"
    spheres = ["sphere", "desc-reg_sphere", "space-fsLR_desc-msmsulc_sphere"]
    touch(tmp_path, *(f"{prefix}{name}.surf.gii" for name in spheres))
    (subject,) = find_subjects(tmp_path, "L")
    assert (subject.session, subject.sphere) == ("a", tmp_path / f"{prefix}sphere.surf.gii")


def test_labels_are_found_in_fmripreps_own_freesurfer_folder(tmp_path):
    root = tmp_path / "derivatives" / "fmriprep"
    touch(root, "sub-01/anat/sub-01_hemi-L_sphere.surf.gii")
    shutil.copytree(FREESURFER / "sub-01", root / "sourcedata/freesurfer/sub-01")
    for folder in (tmp_path, root):
        assert find_subjects(folder, "L", labels="regions")[0].labels.name == "lh.regions.annot"


def test_two_pipelines_are_not_chosen_between(tmp_path):
    touch(tmp_path, "derivatives/a/s/surf/lh.sphere", "derivatives/b/s/surf/lh.sphere")
    with pytest.raises(InputError, match="Give one of them with --fs-subjects-dir"):
        find_subjects(tmp_path, "L")
