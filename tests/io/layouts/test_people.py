"""A person is one person, however their scans are named."""

import pytest

from nipype_sd.io import find_subjects
from nipype_sd.io.layouts.cohort import find_scans

from helpers import touch

SURFACES = {
    "freesurfer": "{}/surf/lh.sphere",
    "hcp": "{}/MNINonLinear/Native/x.L.sphere.native.surf.gii",
}


def found(root, layout, names):
    touch(root, *map(SURFACES[layout].format, names.split()))
    return " ".join(
        s.name.replace("sub-", "").replace("_ses-", ":") for s in find_subjects(root, "L")
    )


@pytest.mark.parametrize("layout", SURFACES)
@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("sub-01_run-1 sub-01_run-2 sub-02", "01:run1 01:run2 02"),
        ("sub-01_acq-a_ses-1 sub-01_ses-1_acq-b", "01:1acqb 01:acqa1"),
        ("sub-01_T1w sub-01_foo-bar sub-01", "01 01:T1w 01:foobar"),
        ("P_7_run-1 P_7_rec-norm", "P7:recnorm P7:run1"),
        ("OAS1_0001_MR1 OAS1_0001_MR2 OAS1_0002_MR1", "OAS10001:MR1 OAS10001:MR2 OAS10002:MR1"),
        ("OAS1_0001_MR1 OAS1_0002_MR1", "OAS10001MR1 OAS10002MR1"),
        ("1038 1038_retest", "1038 1038:retest"),
        ("sub-CON_01 sub-CON_02 sub-3_007 sub-site1_P001", "3007 CON01 CON02 site1P001"),
    ],
)
def test_scans_by_their_folders_names(tmp_path, layout, names, expected):
    assert found(tmp_path, layout, names) == expected


@pytest.mark.parametrize("listing", ["base-tps", "base-tps.fastsurfer"])
def test_a_base_lists_its_visits(tmp_path, listing):
    touch(tmp_path, "ann/surf/lh.sphere")
    (tmp_path / "ann" / listing).write_text("x17\r\ny4\r\n")
    assert found(tmp_path, "freesurfer", "x17 y4 bob") == "ann:x17 ann:y4 bob"


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("a b a.long.T b.long.T P.long.T c", "P:a P:b c"),
        ("H1_V1_MR.long.T H1_V2_MR.long.T H1.long.T", "H1:H1V1MR H1:H1V2MR"),
        ("A_1.long.T A.long.T B_1.long.T B_2.long.T B.long.T", "A:A1 B:B1 B:B2"),
        ("a.long.P b.long.P P.long.P", "P:a P:b"),
        ("a.long.T b.long.T", "T:a T:b"),
    ],
)
def test_hcps_longitudinal_runs_stand_in_for_visits_and_its_template_is_nobody(
    tmp_path, names, expected
):
    assert found(tmp_path, "hcp", names) == expected


def test_a_session_is_chosen_with_all_its_runs(tmp_path):
    found(tmp_path, "freesurfer", "sub-1_ses-a_run-1 sub-1_ses-a_run-2 sub-1_ses-b")
    assert [scan.session for scan in find_scans(tmp_path, sessions=["a"])] == ["arun1", "arun2"]


def test_endings_are_found_in_any_letter_case(tmp_path):
    names = "surf/lh.myelin.MGZ", "label/lh.x.ANNOT", "label/lh.cortex.Label"
    touch(tmp_path / "a", "surf/lh.sphere", *names)
    (subject,) = find_subjects(tmp_path, "L", measures=["myelin"], labels="x", mask="cortex")
    found = subject.measures["myelin"], subject.labels, subject.mask
    assert found == tuple(tmp_path / "a" / name for name in names)
