"""Repeat scans of one person do not count as independent people in silence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nipype_sd.io import write_maps
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.glm.inputs import read_glm_inputs
from nipype_sd.operations.glm.join import join_table_to_scans
from nipype_sd.operations.glm.options import GlmOptions
from nipype_sd.operations.glm.repeat_scans import warn_of_unseen_repeats
from nipype_sd.operations.glm.scan_ids import ScanId
from nipype_sd.operations.glm.table import CovariateTable


def spell(form):
    """Return an ID for each of two visits of six people."""
    return [form.format(person, visit) for person in range(1, 7) for visit in (1, 2)]


IMAGES = spell("I90{}{}")


@pytest.fixture(autouse=True)
def _work_offline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "no-templates"))


def read(columns, **options):
    """Return the number of people, and the warnings, for maps that the column `scan` names."""
    pd.DataFrame(columns).to_csv("table.csv", index=False)
    for name in columns["scan"]:
        write_maps(f"lh.{name}.thickness", np.full(10_242, 3, "f4"))
    options |= {"maps": "{hemi}.{scan}.thickness", "space": "fsaverage5", "hemi": ["L"]}
    with collect_warnings() as warnings:
        inputs = read_glm_inputs(
            GlmOptions(table=Path("table.csv"), formula="1", test=["Intercept"], **options)
        )
    return inputs.design.sampling.n_people, "\n".join(warnings)


@pytest.mark.parametrize(
    "form",
    ["002_S_040{}_m{}", "OAS3000{}_MR_d0{}00", "sub-{}_run-{}", "100000{}_20263_{}_0", "s{}ses{}"],
)
def test_well_known_ids_of_scans_are_split(form):
    assert read({"scan": spell(form)}) == (6, "")


@pytest.mark.parametrize("heading", ["PATNO", "src_subject_id"])
def test_a_known_heading_names_the_people(heading):
    assert read({"scan": IMAGES, heading: spell("30{}")}) == (6, "")


@pytest.mark.parametrize(
    "columns",
    [
        {"scan": spell("P{}_V{}")},
        {"scan": spell("P{0}_20{0}{1}0302")},
        {"scan": IMAGES, "MRI ID": spell("OAS2_000{}_MR{}")},
        {"scan": IMAGES, "Patient": spell("P{}")},
    ],
)
def test_weaker_signs_warn_until_the_ids_are_named(columns):
    assert "count as independent people" in read(columns)[1]
    assert read(columns, id_column="scan") == (12, "")


@pytest.mark.parametrize(
    "columns",
    [
        {"scan": spell("site{1}_00{0}")},
        {"scan": spell("CON_{}{}"), "patient": spell("{1}"), "family_id": spell("{}")},
    ],
)
def test_different_people_get_no_warning(columns):
    assert read(columns) == (12, "")


@pytest.mark.parametrize(("units", "n_warnings"), [(np.arange(12), 1), (np.arange(12) // 2, 0)])
def test_subjects_of_an_output_folder_that_are_one_person_need_blocks(units, n_warnings):
    pd.DataFrame({"image": IMAGES, "PTID": spell("002_S_040{}")}).to_csv("t.csv", index=False)
    scans = [ScanId(f"sub-{image}", None) for image in IMAGES]
    covariates = join_table_to_scans(CovariateTable.read(Path("t.csv")), scans, [])
    with collect_warnings() as warnings:
        warn_of_unseen_repeats(covariates, units, ids_were_named=False, ids_name_people=False)
    assert ["give --blocks PTID" in warning for warning in warnings] == [True] * n_warnings
