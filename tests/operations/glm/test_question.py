"""Contrasts, splines, the warnings on a model, and the sentence on what was tested."""

import json
import re
from itertools import product

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from patsy import dmatrix
from statsmodels.formula.api import ols

from nipype_sd.errors import InputError
from nipype_sd.interfaces import GroupModel
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.glm.contrast import express_contrast
from nipype_sd.operations.glm.formula import Formula
from nipype_sd.operations.glm.join import join_table_to_scans
from nipype_sd.operations.glm.model import Model
from nipype_sd.operations.glm.model_warnings import warn_of_unmeant_model
from nipype_sd.operations.glm.question import describe_question
from nipype_sd.operations.glm.scan_ids import ScanId
from nipype_sd.operations.glm.table import CovariateTable
from nipype_sd.study import Results

from helpers import FREESURFER, sdtool

N_PEOPLE = 90


@pytest.fixture(scope="module")
def people():
    """Return a table whose groups differ in size."""
    random = np.random.default_rng(0)
    table = pd.DataFrame({"participant_id": [f"sub-{n:02d}" for n in range(N_PEOPLE)]})
    table["age"] = random.uniform(20, 80, N_PEOPLE).round(1)
    table["age_c"] = (table.age - 50).round(1)
    table["dx"] = random.choice(["a", "b", "c"], N_PEOPLE, p=[0.45, 0.3, 0.25])
    table["sex"] = random.choice(["F", "M"], N_PEOPLE, p=[0.6, 0.4])
    table["male"] = (table.sex == "M").astype(int)
    table["ill"] = (table.dx != "a").astype(int)
    table["duration"] = table.ill * random.integers(1, 20, N_PEOPLE)
    table["SITE_ID"] = random.choice([11, 23, 24, 57], N_PEOPLE)
    table["scanner"] = random.integers(1, 14, N_PEOPLE)
    table["severity"] = random.integers(0, 4, N_PEOPLE)
    table["years_at_site"] = random.integers(1, 5, N_PEOPLE)
    table["y"] = random.normal(size=N_PEOPLE)
    return table


@pytest.fixture(scope="module")
def build(people, tmp_path_factory):
    """Return a function from a formula and a test or contrast to the model and its warnings."""
    path = tmp_path_factory.mktemp("question") / "table.csv"
    people.to_csv(path, index=False)
    scans = [ScanId(name, None) for name in people.participant_id]
    covariates = join_table_to_scans(CovariateTable.read(path), scans, [])

    def build(formula, *tests, contrast=None, **references):
        with collect_warnings() as warnings:
            model = Model.build(Formula.parse(formula, "thickness"), covariates, tests, references)
            if contrast is not None:
                model = express_contrast(model, contrast)
            warn_of_unmeant_model(model, model.names)
        return model, "\n".join(warnings)

    return build


def effect_and_t(model, y):
    """Return the least-squares coefficient of the one tested column, and its t."""
    (tested,) = model.tested
    inverse = np.linalg.pinv(model.matrix)
    coefficients = inverse @ y
    variance = np.sum((y - model.matrix @ coefficients) ** 2) / (len(y) - len(coefficients))
    error = np.sqrt(variance * inverse[tested] @ inverse[tested])
    return coefficients[tested], coefficients[tested] / error


@pytest.mark.parametrize(
    ("formula", "contrast", "weights"),
    [
        ("age + dx", "dx[c] - dx[b]", [0, 0, -1, -1, 1, 1]),
        ("age * dx * sex", "DX[C]-dx[b]", [0, 0, -1, -1, 1, 1]),
        ("dx * male + dx * I(age**2) + age", "dx[a] - dx[c]", [1, 1, 0, 0, -1, -1]),
        ("bs(age, df=4) * dx + sex", "(dx[b] + dx[c]) / 2 - dx[a]", [-1, -1, 0.5, 0.5, 0.5, 0.5]),
        ("sex / dx", "dx[c]:sex[M] - dx[b]:sex[M]", [0, 0, 0, -2, 0, 2]),
        ("dx * male", "1/2 * male[1] - male[0] * 0.5", np.array([-1, 1] * 3) / 3),
    ],
)
def test_a_contrast_is_statsmodels_at_any_reference(build, people, formula, contrast, weights):
    grid = pd.DataFrame(product("abc", "FM"), columns=["dx", "sex"])
    grid["male"] = (grid.sex == "M").astype(int)
    grid["age"] = people.age.mean()
    peer = ols(f"y ~ {formula}", people).fit()
    rows = np.asarray(dmatrix(dmatrix(formula, people).design_info, grid))
    expected = peer.t_test(np.divide(weights, 2) @ rows)

    tested_columns = []
    for reference in "abc":
        model, warnings = build(formula, contrast=contrast, dx=reference)
        effect, t = effect_and_t(model, people.y.to_numpy())
        assert effect == pytest.approx(expected.effect.item(), rel=1e-7)
        assert t == pytest.approx(expected.tvalue.item(), rel=1e-7)
        assert not warnings
        tested_columns.append(model.matrix[:, model.tested])
    assert np.ptp(tested_columns, axis=0).max() < 1e-9


@pytest.mark.parametrize(
    ("contrast", "expected"),
    [
        ("dx[c]", "add up to 1, not 0"),
        ("dx[c] - dx[d]", "Choose from a, b, c"),
        ("dx[c] - dx[c]", "always 0"),
        ("dx[c]:sex[M] - dx[c]:sex[F] - dx[b]:sex[M] + dx[b]:sex[F]", "always 0"),
        ("group[c] - group[b]", "not in the formula"),
        ("severity[2] - severity[1]", r"write C\(severity\)"),
        ("dx[c]:dx[b] - dx[a]", "two levels of dx"),
        ("dx[c] * dx[b] - dx[a]", "cannot be read"),
        ("dx[c] - dx[b] - 1", "cannot be read"),
        ("dx[c] / 0 - dx[b]", "cannot be read"),
        ("dx[c] dx[b]", "cannot be read"),
        ("print(dx[c]) - dx[b]", "cannot be read"),
        ("c - b", "cannot be read"),
        ("", "cannot be read"),
    ],
)
def test_what_is_no_contrast_is_refused(build, contrast, expected):
    with pytest.raises(InputError, match=expected):
        build("dx + sex + severity", contrast=contrast)


@pytest.mark.parametrize("spline", ["bs(age, df=5)", "bs(age, 3)", "cr(age, df=4)"])
def test_a_spline_fits_as_in_statsmodels(build, people, spline):
    model, warnings = build(f"{spline} + dx", "age")
    peer = ols(f"y ~ {spline} + dx", people)
    fitted = model.matrix @ np.linalg.lstsq(model.matrix, people.y)[0]
    assert fitted == pytest.approx(peer.exog @ np.linalg.lstsq(peer.exog, people.y)[0])
    assert len(model.tested) == np.linalg.matrix_rank(peer.exog) - 3
    assert not warnings


def test_beside_a_spline_groups_are_compared_at_the_mean(build, people):
    by_test, _ = build("cr(age, df=4) * sex", "sex")
    by_contrast, _ = build("cr(age, df=4) * sex", contrast="sex[M] - sex[F]")
    y = people.y.to_numpy()
    assert effect_and_t(by_test, y) == pytest.approx(effect_and_t(by_contrast, y))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("bs(age, df=2)", "df=3 or more"),
        ("bs(severity, df=6)", "lower df"),
        ("cr(severity, df=6)", "lower df"),
        ("cr(sex)", "needs numbers"),
        ("bs(age, df=print(4))", "cannot be read"),
    ],
)
def test_a_spline_that_cannot_be_fitted_is_refused(build, formula, expected):
    with pytest.raises(InputError, match=expected):
        build(formula, "1")


@pytest.mark.parametrize(
    ("formula", "test", "expected"),
    [
        ("age + I(age**2)", "age", "age is tested where age is 0"),
        ("center(age) + I(age**2)", "age", "is tested where age is 0"),
        ("age * dx + I(age**2):dx + I(age**2)", "age:dx", "is tested where age is 0"),
        ("age * sex", "sex", r"where age is 0.*write center\(age\) for age"),
        ("age * sex", "age", "where sex is F.*without age:sex"),
        ("male * dx", "dx", r'where male is 0.*--contrast "dx\[b\] - dx\[a\]"'),
        ("dx + age:dx", "age:dx", r"without age, so .* Write age \* dx"),
        ("age + age:dx", "age:dx", "without dx, so dx is forced to have no effect where age is 0"),
        ("sex + sex:dx", "sex:dx", "without dx"),
        ("sex:dx", "sex:dx", r"Write sex \* dx"),
        ("dx + SITE_ID", "dx", r"write C\(SITE_ID\)"),
        ("dx + scanner", "dx", r"write C\(scanner\)"),
    ],
)
def test_an_unmeant_question_gets_a_warning(build, formula, test, expected):
    assert re.search(expected, build(formula, test)[1])


@pytest.mark.parametrize(
    ("formula", "tests"),
    [
        ("age + male + severity + years_at_site + dx", ["dx"]),
        ("age + I(age**2) + dx + C(SITE_ID)", ["dx"]),
        ("age + I(age**2)", ["I(age**2)"]),
        ("age + I(age**2)", ["age", "I(age**2)"]),
        ("age * dx * sex", ["age:dx:sex"]),
        ("age_c * dx", ["dx"]),
        ("age + male + center(age):male", ["age:male"]),
        ("dx / age", ["dx:age"]),
        ("dx + age:dx", ["age:dx[b]"]),
        ("sex + sex:age + dx", ["dx"]),
        ("ill + ill:duration", ["ill:duration"]),
    ],
)
def test_a_sound_model_gets_no_warning(build, formula, tests):
    assert not build(formula, *tests)[1]


def test_the_remedy_for_a_slope_at_zero_gives_the_slope_at_the_mean(build, people):
    _, warning = build("age + I(age**2)", "age")
    assert "write center(age) for age and I(center(age)**2) for I(age**2)" in warning
    model, warning = build("center(age) + I(center(age)**2)", "age")
    y = (people.age**2 + 1e-6 * people.y).to_numpy()
    assert effect_and_t(model, y)[0] == pytest.approx(2 * people.age.mean())
    assert not warning


def test_the_contrast_that_a_warning_suggests_can_be_tested(build):
    _, warning = build("dx * sex * age", "dx:sex")
    assert "center(age)" in warning
    _, warning = build("ill * sex * C(years_at_site)", "ill:sex")
    (contrast,) = re.findall(r'--contrast "(.*)"', warning)
    assert contrast == "ill[1]:sex[M] - ill[1]:sex[F] - ill[0]:sex[M] + ill[0]:sex[F]"
    assert not build("ill * sex * C(years_at_site)", contrast=contrast)[1]


@pytest.mark.parametrize(
    ("formula", "test", "expected"),
    [
        ("1", "1", "the mean thickness is other than 0"),
        (
            "age + dx",
            "dx",
            "thickness differs by dx (among a, b, c), adjusted for age (as a slope)",
        ),
        ("sex * dx", "dx[c]", "thickness differs by dx (c minus a), where sex is F"),
        ("sex * age", "sex:age", "the effect of age on thickness differs by sex (M minus F)"),
        ("sex / age", "sex:age", "thickness has a slope with age where sex is F or M"),
        (
            "bs(age) + sex",
            "age",
            "thickness changes with age along a smooth curve, adjusted for sex",
        ),
    ],
)
def test_a_sentence_says_what_is_tested(build, formula, test, expected):
    model, _ = build(formula, test)
    sentence = describe_question(model, model.names, "thickness")
    assert sentence == f"The test asks whether {expected}."


def test_the_command_and_the_interface_write_the_contrast(group_output, tmp_path, capsys):
    table = FREESURFER / "participants.tsv"
    contrast = "group[patient] - group[control]"
    words = ["glm", group_output[0], "--table", table, "--formula", "sex * group"]
    words += ["--measure", "thickness", "--permutations", 19, "-o", tmp_path / "out"]
    assert "Say what to test" in sdtool(capsys, *words, ok=False).err
    words += ["--contrast", contrast]
    assert "only one of them" in sdtool(capsys, *words, "--test", "sex", ok=False).err
    printed = sdtool(capsys, *words)

    question = json.loads((tmp_path / "out/glm.json").read_text())["Question"]
    assert contrast in question
    assert "averaged equally over the levels of sex" in question
    assert question in printed.out
    assert question in (tmp_path / "out/report.html").read_text()

    people = pd.read_csv(table, sep="\t")
    thickness = pd.DataFrame(Results(group_output[0]).maps("thickness").values)
    cell_means = thickness.groupby([people.group, people.sex]).mean()
    expected = cell_means.loc["patient"].mean() - cell_means.loc["control"].mean()
    effect = nib.load(tmp_path / "out/hemi-L_stat-effect_statmap.shape.gii").agg_data()
    is_tested = np.isfinite(effect)
    np.testing.assert_allclose(effect[is_tested], expected[is_tested], atol=1e-5)

    model = GroupModel(output_dir=group_output[0], table=table, formula="sex * group")
    model.inputs.trait_set(measure="thickness", contrast=contrast, permutations=19)
    model.inputs.reference = {"group": "patient", "sex": "M"}
    model.run(cwd=str(tmp_path))
    other_effect = nib.load(tmp_path / "glm/hemi-L_stat-effect_statmap.shape.gii").agg_data()
    np.testing.assert_allclose(other_effect, effect, atol=1e-6)
