"""Tables as studies publish them: their IDs, sessions, missing codes and file formats."""

import numpy as np
import openpyxl
import pytest

from nipype_sd.errors import InputError
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.glm.join import join_table_to_scans
from nipype_sd.operations.glm.missing_codes import find_codes_among_numbers
from nipype_sd.operations.glm.scan_ids import ScanId
from nipype_sd.operations.glm.table import CovariateTable


def scans_of(labels, sessions=""):
    session_labels = [f"ses-{session}" for session in sessions.split()] or [None]
    return [ScanId(f"sub-{label}", ses) for label in labels.split() for ses in session_labels]


@pytest.fixture
def join(tmp_path):
    """Return a function from a table to a column's numbers, the covariates and the warnings."""

    def join(content, scans, column="age", name="table.csv", **options):
        path = tmp_path / name
        if isinstance(content, str):
            path.write_text(content)
        else:
            content.save(path)
        with collect_warnings() as warnings:
            table = CovariateTable.read(path, [column], **options)
            covariates = join_table_to_scans(table, scans, [column])
            numbers = covariates.as_numbers(column)
        return numbers.tolist(), covariates, "\n".join(warnings)

    return join


@pytest.mark.parametrize(
    ("content", "labels", "heading"),
    [
        ("ID,Subject,age\n1,sub-02,40\n2,sub-01,30", "01 02", "Subject"),
        ("ID,Subject,age\n1,2,40\n2,1,30", "01 02", "Subject"),
        ("participant_id,twin,age\nsub-02,sub-01,40\nsub-01,sub-02,30", "01 02", "participant_id"),
        (",code,age\n1,sub-02,40\n2,sub-01,30", "01 02", "code"),
        ("ID2,age\n33346,40\n33345,30", "33345 33346", "ID2"),
        ("ID,age\nOAS1_0002_MR1,40\nOAS1_0001_MR1,30", "OAS10001 OAS10002", "ID"),
        ("SITE_ID,SUB_ID,age\nPITT,50004,40\nPITT,50003,30", "0050003 0050004", "SUB_ID"),
        ("SUB_ID,age\n50004,40\n50003,30", "Pitt0050003 Pitt0050004", "SUB_ID"),
        ("PTID,age\n011_S_0003,40\n011_S_0002,30", "ADNI011S0002 ADNI011S0003", "PTID"),
        ("RID,age\n3,40\n2,30", "011S0002 011S0003", "RID"),
        ("IXI_ID,SEX_ID,age\n12,2,40\n2,1,30", "IXI002Guys0828 IXI012HH1211", "IXI_ID"),
        ("f.eid\tage\n1000022\t40\n1000011\t30", "1000011 1000022", "f.eid"),
        ("record_id,form,age\n1,x,\n1,,30\n2,,40\n2,x,", "001 002", "record_id"),
        ("ID,Subject No.,age\n1,2,40\n2,1,30", "01 02", "Subject No."),
        ("record_id,age\n1,30\n2,40", "001 002", "record_id"),
    ],
)
def test_the_id_column_is_the_one_that_matches_the_subjects(join, content, labels, heading):
    ages, covariates, warnings = join(content, scans_of(labels))
    assert (ages, covariates.id_heading, warnings) == ([30, 40], heading, "")


def test_the_user_settles_id_columns_that_disagree(join):
    content = "Subject,ID,age\n1,2,40\n2,1,30"
    with pytest.raises(InputError, match=r"Subject and ID both match.*--id-column"):
        join(content, scans_of("1 2"))
    assert join(content, scans_of("1 2"), id_column="id")[0] == [30, 40]
    with pytest.raises(InputError, match=r"no column who\. Give --id-column one of Subject"):
        join(content, scans_of("1 2"), id_column="who")


def test_participant_id_is_not_overruled_in_silence(join):
    with pytest.raises(InputError, match="participant_id and scan_id both match"):
        join("participant_id,scan_id,age\n1,02,30\n2,01,40", scans_of("01 02"))


def test_row_numbers_get_a_warning_if_other_numbers_match_as_well(join):
    warnings = join("ID,PIN,age\n1,2,40\n2,1,30", scans_of("1 2"))[2]
    assert "by ID, which may only number them, and PIN matches as many" in warnings


def test_row_numbers_get_a_warning_if_the_subjects_column_matches_nobody(join):
    warnings = join("ID,Subject,age\n1,P2,40\n2,P1,30", scans_of("1 2"))[2]
    assert "by ID, which may only number them, since Subject matches no subject" in warnings


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("ID,SES\nA,1\nB,4", [1, 1, 4, 4]),
        ("ID,SES\nA,1\nA,1\nB,2\nB,2", [1, 1, 2, 2]),
        ("ID,SES\nA_1,2\nA_2,2\nB_1,1\nB_2,1", [2, 2, 1, 1]),
        ("ID,SES,session\nA,2,1\nA,2,2\nB,1,1\nB,1,2", [2, 2, 1, 1]),
    ],
)
def test_socioeconomic_status_is_not_the_session(join, content, expected):
    status, _, warnings = join(content, scans_of("A B", "1 2"), "SES")
    assert (status, warnings) == (expected, "")


@pytest.mark.parametrize(
    ("content", "sessions", "heading"),
    [
        ("ID,ses,age\nA,2,40\nA,1,30", "1 2", "ses"),
        ("Subject ID,MRI ID,Visit,age\nA,A_MR2,2,40\nA,A_MR1,1,30", "MR1 MR2", "MRI ID"),
        ("PTID,VISCODE,age\nA,m06,40\nA,bl,30", "M000 M006", "VISCODE"),
        ("record_id,event_name,age\nA,post_arm_1,40\nA,pre_arm_1,30", "pre post", "event_name"),
        ("fsid fsid-base age\nA_2.long.A A 40\nA_1.long.A A 30", "1 2", "fsid"),
    ],
)
def test_the_session_column_is_the_one_that_matches_the_scans(join, content, sessions, heading):
    ages, covariates, warnings = join(content, scans_of("A", sessions))
    assert (ages, covariates.session_heading, warnings) == ([30, 40], heading, "")


def test_the_user_names_a_session_column_which_must_match(join):
    content = "ID,when,age\nA,b,40\nA,a,30"
    with pytest.raises(InputError, match=r"differ in age.*--session-column"):
        join(content, scans_of("A", "a b"))
    assert join(content, scans_of("A", "a b"), session_column="when")[0] == [30, 40]
    with pytest.raises(InputError, match=r"no value of when \(b, a\) is a session"):
        join(content, scans_of("A", "1 2"), session_column="when")
    with pytest.raises(InputError, match="no value of session_id"):
        join("ID,session_id,age\nA,ses-3,40", scans_of("A", "1 2"))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(80, 120), *[-9999] * 90], [-9999]),
        ([*range(20, 80), 997, 999, 999, -9, -9], [-9, 997, 999]),
        ([*range(20, 31), -1, -1, 99], [-1, 99]),
        ([1, 2, 1, 2, 9], [9]),
        ([0, 1, 0, 1, -9, -9], [-9]),
        ([*range(20, 80), *[12345] * 50], [12345]),
        ([*range(60, 100)], []),
        ([*range(20, 70), 77, 88], []),
        ([1, 2, 1, 2, -1], [-1]),
        ([0.5, 1.25, 2.5, 7.5, -1, -1, -1], [-1]),
        ([-2, -1, 2, 3, 4, 5, 7], []),
        ([-1, 1, -1, 1], []),
        ([-1, -1, 0, 0, 1, 1, 2, 3], []),
        ([*[0] * 30, *range(100, 106)], []),
        ([999, *range(1000, 1800, 50)], []),
    ],
)
def test_codes_are_told_from_measurements(values, codes):
    assert find_codes_among_numbers(np.array(values, float)) == codes


def test_codes_are_named_and_then_left_out(join):
    content = "age,ID\n30,1\n-9999.0,2\n#NULL!,3\n40,4\n-9999,5\n50,6"
    scans = scans_of("1 2 3 4 5 6")
    assert "give --missing -9999" in join(content, scans)[2]
    ages, covariates, _ = join(content, scans, missing_codes=["-9999"])
    assert ages == [30, 40, 50]
    assert covariates.dropped == {"no value of age": ["sub-2", "sub-3", "sub-5"]}


def test_a_code_is_not_a_level_in_silence(join):
    covariates = join("ID,age,dx\n1,30,a\n2,40,b\n3,50,-9999", scans_of("1 2 3"))[1]
    with collect_warnings() as warnings:
        covariates.as_factor("dx")
    assert "give --missing -9999" in warnings[0]


def test_a_workbook_is_read_from_the_sheet_that_has_the_models_columns(join, tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["ID", "meaning"])
    workbook.active.append([1, "single"])
    sheet = workbook.create_sheet("Table")
    for row in (["Our study"], [], ["ID", "age"], [2, 40.125], [1.0, 30], [3, "#NULL!"]):
        sheet.append(row)
    ages, covariates, _ = join(workbook, scans_of("1 2 3"), name="table.xlsx")
    assert ages == [30, 40.125]
    assert [row.line for row in covariates.rows] == [5, 4]

    path = tmp_path / "table.xlsx"
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged or locked workbook"):
        CovariateTable.read(path)


def test_a_qdec_table_may_mix_tabs_and_spaces_and_name_a_folder(join):
    content = "# ours\nfsid\tsex age\nSUBJECTS_DIR /data/fs\nbert\tM   40\nanna F\t\t30\n"
    ages, _, warnings = join(content, scans_of("anna bert"), name="qdec.table.dat")
    assert (ages, warnings) == ([30, 40], "")


def test_a_wide_table_keeps_few_columns(join):
    header = ",".join(f"{field}-0.0" for field in range(2000))
    blanks = "," * 1999
    content = f"{header},eid,age\n{blanks},1000022,40\n{blanks},1000011,30"
    ages, covariates, _ = join(content, scans_of("1000011 1000022"))
    assert ages == [30, 40]
    assert len(covariates.rows[0].cells) < 60
