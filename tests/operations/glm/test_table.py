import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

from nipype_sd.errors import InputError
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.glm.formula import Formula
from nipype_sd.operations.glm.join import join_table_to_scans
from nipype_sd.operations.glm.model import Model
from nipype_sd.operations.glm.model_warnings import warn_of_unmeant_model
from nipype_sd.operations.glm.scan_ids import ScanId
from nipype_sd.operations.glm.table import CovariateTable

SCANS = [ScanId(f"sub-0{number}", None) for number in range(1, 7)]
TABLE = """participant_id,age,group
sub-01,31.5,patient
sub-02,40,contrôle
sub-03,52.25,patient
sub-04,28,contrôle
sub-05,61,contrôle
sub-06,45,patient
"""


@pytest.fixture
def build(tmp_path):
    """From a table's content to the model, who is in it, and the warnings."""

    def build(content, formula="age + group", test="group", scans=SCANS, **references):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with collect_warnings() as warnings:
            parsed = Formula.parse(formula, "thickness")
            columns = [variable.column for variable in parsed.variables]
            covariates = join_table_to_scans(CovariateTable.read(path), scans, columns)
            model = Model.build(parsed, covariates, [test], references)
            warn_of_unmeant_model(model, model.names)
        return model, covariates, "\n".join(warnings)

    return build


def reversed_rows(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(rows[::-1])


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        reversed_rows(TABLE).replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n;;\r\n").encode("cp1252"),
        "Our study, 2024\n\n" + TABLE.upper(),
        reversed_rows(TABLE).replace("sub-0", "").replace("participant_id", "Subject ID"),
        TABLE.replace("sub-0", "sub_000").replace(",", "  "),
        TABLE.replace("sub-01", "1.0").replace("45,patient", '"45", Patient ') + "1,31.5,patient",
    ],
)
def test_the_table_as_people_save_it(build, content):
    model, covariates, _ = build(content)
    assert model.matrix.T.tolist() == [[1] * 6, [31.5, 40, 52.25, 28, 61, 45], [1, 0, 1, 0, 0, 1]]
    assert model.names[2].lower() == "group[patient - contrôle]" and not covariates.dropped


def test_who_is_dropped_is_said_with_the_reason(build):
    content = TABLE.replace("40", "N/A").replace("sub-03", "sub-30")
    _, covariates, warnings = build(content)
    assert [scan.person for scan in covariates.scans] == ["sub-01", "sub-04", "sub-05", "sub-06"]
    assert covariates.dropped == {
        "no map": ["sub-30 (line 4)"],
        "no value of age": ["sub-02"],
        "no row in the table": ["sub-03"],
    }
    assert "no value of age: sub-02" in warnings


def test_ids_that_differ_only_in_zeros_stay_apart_or_are_refused(build):
    scans = [ScanId(f"sub-{name}", None) for name in ("7", "07", "10")]
    model, _, _ = build("id,age\n07,2\n10,3\n7,1\n", "age", "age", scans)
    assert model.matrix[:, 1].tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="'007' could be any of sub-7, sub-07"):
        build("id,age\n007,2\n", "age", "age", scans)


@pytest.mark.parametrize(
    "content",
    [
        "participant_id,session_id,age\nX1,MR2,2\nX1,ses-mr1,1\nX2,n/a,3\n",
        "participant_id,age\nX1_MR2,2\nsub-X1_ses-MR1,1\nX2,3\n",
    ],
)
def test_a_row_is_for_one_session_or_for_all_of_a_persons(build, content):
    scans = [ScanId(f"sub-X{person}", f"ses-MR{visit}") for person in "12" for visit in "12"]
    model, _, _ = build(content, "age + session_id", "age", scans)
    assert model.matrix[:, 1:].T.tolist() == [[1, 2, 3, 3], [0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (TABLE.replace("40", "4O"), "column age mixes numbers and text: '4O' in line 3"),
        (TABLE.replace(",p", " y,p").replace(",c", " y,c"), "column age has 6 different texts"),
        (TABLE.replace("contrôle", "PATIENT"), "column group has only one level"),
        (TABLE.replace("31.5", '"31,5"'), "column age is unclear"),
        (TABLE.replace("31.5", '"1,315"').replace(".25", ""), "age has '1,315', whose comma"),
        (TABLE.replace("31.5", "31,5"), "line 2 has 4 cells"),
        (TABLE + "2,41,contrôle\n", "lines 3 and 8 are both of sub-02, but differ in age"),
        (TABLE.replace("age", "years"), "has no column age. It has participant_id, years"),
        (TABLE.replace("group", "age"), "2 columns called age"),
        (TABLE.replace("participant_id", "name"), "none of its columns is headed participant_id"),
        (TABLE.replace("sub-", "sub-x"), "none of its IDs"),
    ],
)
def test_an_unclear_table_is_refused(build, content, expected):
    with pytest.raises(InputError, match=f"table.csv: .*{expected}"):
        build(content)


def test_guesses_are_said(build):
    assert "only one scan at 'patinet'" in build(TABLE.replace("45,patient", "45,patinet"))[2]
    codes = "id,site\n" + "".join(f"{n},{n % 3 + 1}\n" for n in range(1, 7))
    assert "write C(site)" in build(codes, "site", "site")[2]
    assert "group is tested where age is 0" in build(TABLE, "age * group")[2]
    assert not build(TABLE, "center(age) * group")[2]
    scans = [ScanId(f"sub-{n}", None) for n in range(20)]
    ages = "id,age\n" + "".join(f"{n},{30 + n if n else -999}\n" for n in range(20))
    assert "far from the rest: -999 in line 2" in build(ages, "age", "age", scans)[2]


@pytest.mark.parametrize(
    ("formula", "test", "tested"),
    [
        ("age * site + I(age**2)", "site:age", ["age:site[b - a]", "age:site[c - a]"]),
        ("thickness ~ log(age) + site", "Site[T.c]", ["site[c - a]"]),
        ("C(code) + site:age", "code", ["C(code)[10 - 9]"]),
        ("1", "intercept", ["Intercept"]),
    ],
)
def test_the_design_spans_what_statsmodels_does(build, formula, test, tested):
    random, scans = np.random.default_rng(0), [ScanId(f"sub-{n}", None) for n in range(30)]
    frame = pd.DataFrame(
        {"id": range(30), "age": random.uniform(9, 70, 30), "y": random.random(30)}
    )
    frame = frame.assign(site=random.choice([*"cab"], 30), code=random.choice([10, 9], 30))
    model, _, _ = build(frame.to_csv(index=False), formula, test, scans)
    peer = ols(f"y ~ {formula.split('~')[-1].replace('log', 'np.log')}", frame).fit()
    assert [model.names[j] for j in model.tested] == tested
    assert sorted(np.linalg.lstsq(model.matrix, frame.y)[0]) == pytest.approx(sorted(peer.params))


def test_another_reference_level_and_a_name_with_spaces(build):
    content = TABLE.replace("age", "age (y)")
    model, _, _ = build(content, "`age (y)` + group", Group="Patient")
    assert model.names[1:] == ["`age (y)`", "group[contrôle - patient]"]
    assert model.matrix[:, 2].tolist() == [0, 1, 0, 1, 1, 0]
    for references in ({"group": "well"}, {"age": "40"}):
        with pytest.raises(InputError, match=r"no level 'well'|not a factor"):
            build(TABLE, **references)


@pytest.mark.parametrize(
    "formula",
    [
        "group + print(age)",
        "group + I(open('{path}', 'w'))",
        "group + {{open('{path}', 'w')}}",
        "group + C(age, open('{path}', 'w'))",
        "group + age**2",  # which would silently mean age
        "group + age^2",
        "group + (1 | age)",
        "group age",
        "group +",
        "0 + group",
        "volume ~ group",
        "",
    ],
)
def test_a_formula_runs_no_code_and_means_nothing_surprising(build, tmp_path, formula):
    with pytest.raises(InputError, match="The formula"):
        build(TABLE, formula.format(path=tmp_path / "made"))
    assert not (tmp_path / "made").exists()
