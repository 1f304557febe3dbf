"""The standard errors, intervals and standardised effects that ``sdtool glm`` writes."""

import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import write_labels, write_maps
from nipype_sd.io.files import write_surface
from nipype_sd.io.stored.dataset import describe_output_folder
from nipype_sd.labels import Parcellation

from helpers import command

SPHERE = icosphere(1).sphere
IN_CAP = SPHERE.vertices[:, 2] > 0.4
AREAS = np.exp(SPHERE.vertices[:, 0].astype(float))
N_PEOPLE = 18
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{person:02d}" for person in range(N_PEOPLE)],
        "age": 20 + (np.arange(N_PEOPLE) * 17) % 50,
        "group": ["control"] * 12 + ["patient"] * 6,
        "coded": [-1] * 12 + [1] * 6,
        "dx": ["a"] * 6 + ["b"] * 6 + ["c"] * 6,
        "case": ["no"] * 17 + ["yes"],
        "site": ["north", "south"] * 9,
        "family": np.arange(N_PEOPLE) // 2,
    }
)
PATIENT = "group[T.patient]"


def write_study(folder, maps):
    """Write an output folder, given left maps of shape (n_people, n_sessions, n_vertices)."""
    describe_output_folder(folder)
    atlas = f"{folder}/tpl-study/tpl-study_hemi-L"
    shape = 50 * SPHERE.vertices
    write_surface(f"{atlas}_desc-mean_white.surf.gii", shape, SPHERE.faces, "L", "", None)
    labels = Parcellation(IN_CAP.astype(np.uint32), {"rest": (1, 2, 3), "cap": (4, 5, 6)})
    write_labels(f"{atlas}_seg-caps_dseg.label.gii", labels, "L")
    write_maps(folder / "group/hemi-L_space-study_stat-mean_whitearea.shape.gii", AREAS, "L")
    settings = {"Space": "study", "Method": "demons"}
    (folder / "group/hemi-L_run.json").write_text(json.dumps(settings))

    for person, session in np.ndindex(maps.shape[:2]):
        subject = PEOPLE.participant_id[person]
        name = f"{subject}_ses-{session}_hemi-L_space-study_thickness.shape.gii"
        write_maps(folder / f"{subject}/ses-{session}/anat/{name}", maps[person, session], "L")
    PEOPLE.to_csv(folder / "participants.tsv", sep="\t", index=False)
    return folder


@pytest.fixture(scope="module")
def maps():
    """Maps of shape (n_people, n_vertices), in which patients have a thinner cap."""
    noise = np.random.default_rng(0).normal(3, 0.1, (N_PEOPLE, len(AREAS)))
    return noise - np.outer(PEOPLE.group == "patient", IN_CAP)


@pytest.fixture(scope="module")
def study(maps, tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), maps[:, None])


def run_glm(study, output, formula, *options):
    """Run a test, and return its record."""
    model = ["--table", study / "participants.tsv", "--formula", formula, "--measure", "thickness"]
    inference = ["--correction", "max", "--permutations", 99]
    command("sdtool", "glm", study, *model, *inference, *options, "-o", output)
    return json.loads((output / "glm.json").read_text())


def read_map(output, name):
    return np.array(nib.load(output / f"hemi-L_stat-{name}_statmap.shape.gii").agg_data())


def read_table(output, name):
    return pd.read_csv(output / f"{name}.tsv", sep="\t")


def read_page(output):
    return " ".join((output / "report.html").read_text().split())


def mean_in_cluster(output, maps):
    in_cluster = nib.load(output / "hemi-L_desc-clusters_dseg.label.gii").agg_data() == 1
    return np.average(maps, axis=1, weights=AREAS * in_cluster)


def fit_peer(formula, values, cov_type="nonrobust"):
    return ols(f"y ~ {formula}", PEOPLE.assign(y=values)).fit(cov_type=cov_type)


@pytest.mark.parametrize(("variance", "cov_type"), [("unequal", "HC2"), ("equal", "nonrobust")])
def test_maps_and_tables_agree_with_statsmodels(study, maps, tmp_path, variance, cov_type):
    record = run_glm(study, tmp_path, "age + group", "--test", "group", "--variance", variance)
    columns = ["effect", "se", "ci_lower", "ci_upper", "cohens_d", "n_people", "df"]
    vertex = {name: read_map(tmp_path, name.replace("_", ""))[5] for name in columns}
    region = read_table(tmp_path, "regions").set_index("structure").loc["cap"]
    cluster = read_table(tmp_path, "clusters").iloc[0]

    for row, values in (
        (vertex, maps[:, 5]),
        (region, np.average(maps, axis=1, weights=AREAS * IN_CAP)),
        (cluster, mean_in_cluster(tmp_path, maps)),
    ):
        peer = fit_peer("age + group", values, cov_type)
        effect = peer.params[PATIENT]
        freedom = peer.df_resid if variance == "equal" else row["df"]
        interval = stats.t.interval(0.95, freedom, effect, peer.bse[PATIENT])
        cohens_d = effect / np.sqrt(peer.mse_resid)
        expected = [effect, peer.bse[PATIENT], *interval, cohens_d, N_PEOPLE, freedom]
        assert [row[name] for name in columns] == pytest.approx(expected, rel=1e-4)
        assert row["df"] == pytest.approx(record["DegreesOfFreedom"], abs=0.05)

    is_pooled = variance == "equal"
    assert record["Test"] == ("pooled" if is_pooled else "sandwich")
    assert not record["Fallback"]
    assert ("Freedman" in read_page(tmp_path)) == is_pooled
    assert ("99 sign flips" in read_page(tmp_path)) != is_pooled
    assert ("Student" in (tmp_path / "regions.json").read_text()) == is_pooled


@pytest.mark.parametrize(
    ("formula", "options", "sign"),
    [
        ("coded", ["--test", "coded"], 1),
        ("group", ["--test", "group", "--reference", "group=patient"], -1),
        ("group", ["--contrast", "group[patient] - group[control]"], 1),
    ],
)
def test_cohens_d_does_not_depend_on_the_coding(study, maps, tmp_path, formula, options, sign):
    run_glm(study, tmp_path, formula, *options)
    t = stats.ttest_ind(maps[12:], maps[:12]).statistic
    expected = sign * t * np.sqrt(1 / 6 + 1 / 12)
    assert read_map(tmp_path, "cohensd") == pytest.approx(expected, abs=1e-4)


def test_a_slope_gets_its_partial_correlation(study, maps, tmp_path):
    record = run_glm(study, tmp_path, "age + group", "--test", "age", "--blocks", "site")
    peer = fit_peer("age + group + site", maps[:, 5])
    t = peer.tvalues["age"]
    expected = t / np.sqrt(t**2 + peer.df_resid)
    assert read_map(tmp_path, "partialr")[5] == pytest.approx(expected, rel=1e-4)
    assert (record["UnitKind"], record["Units"], record["Sites"]) == ("people", N_PEOPLE, 2)


def test_an_f_test_gets_partial_r_squared_and_each_coefficient(study, maps, tmp_path):
    run_glm(study, tmp_path, "age + dx", "--test", "dx")
    cluster = read_table(tmp_path, "clusters").iloc[0]
    means = mean_in_cluster(tmp_path, maps)
    peer = fit_peer("age + dx", means, "HC2")

    assert cluster.partial_r2 == pytest.approx(1 - peer.ssr / fit_peer("age", means).ssr, rel=1e-4)
    for level in "bc":
        figures = cluster[[f"effect_dx[{level} - a]", f"se_dx[{level} - a]"]].tolist()
        expected = [peer.params[f"dx[T.{level}]"], peer.bse[f"dx[T.{level}]"]]
        assert figures == pytest.approx(expected, rel=1e-4)
    assert read_map(tmp_path, "se").shape == (2, len(AREAS))
    assert "Wald statistic" in read_page(tmp_path)


def test_a_change_is_set_against_the_spread_within_people(maps, tmp_path):
    changes = np.random.default_rng(1).normal(-0.2, 0.1, maps.shape)
    study = write_study(tmp_path / "study", np.stack([maps, maps + changes], axis=1))
    record = run_glm(study, tmp_path / "out", "session_id", "--test", "session_id")

    spread_within_people = changes.std(axis=0, ddof=1) / np.sqrt(2)
    expected = changes.mean(axis=0) / spread_within_people
    assert read_map(tmp_path / "out", "cohensd") == pytest.approx(expected, rel=1e-4)
    assert (read_map(tmp_path / "out", "npeople") == N_PEOPLE).all()
    assert record["StandardisedEffect"]["Definition"].endswith("within people")


def test_a_cluster_that_scans_partly_lack_keeps_the_mean_of_its_effects(maps, tmp_path):
    with_holes = maps + 5 * SPHERE.vertices[:, 0]
    hole = np.flatnonzero(IN_CAP)[0]
    with_holes[:2, hole] = np.nan
    output = tmp_path / "out"
    run_glm(write_study(tmp_path / "study", with_holes[:, None]), output, "group", "--test=group")

    cluster = read_table(output, "clusters").iloc[0]
    (expected,) = mean_in_cluster(output, read_map(output, "effect")[None])
    assert cluster.effect == pytest.approx(expected, rel=1e-4)
    assert (cluster.ci_lower + cluster.ci_upper) / 2 == pytest.approx(expected, rel=1e-4)
    assert read_map(output, "npeople")[hole] == N_PEOPLE - 2


def test_a_plot_takes_off_the_sites_of_people_who_change_site(maps, tmp_path):
    has_moved = np.arange(N_PEOPLE) % 2
    noise = np.random.default_rng(1).normal(0, 0.01, maps.shape)
    later_maps = maps + noise - 0.2 + 0.1 * has_moved[:, None]
    study = write_study(tmp_path / "study", np.stack([maps, later_maps], axis=1))
    first_visits = PEOPLE.assign(session_id="ses-0", site=0)
    second_visits = PEOPLE.assign(session_id="ses-1", site=has_moved)
    visits = pd.concat([first_visits, second_visits])
    visits.to_csv(study / "participants.tsv", sep="\t", index=False)
    run_glm(study, tmp_path / "out", "session_id", "--test", "session_id", "--blocks", "site")

    heights = re.findall(r"<title>sub-\d+_ses-\d: (.*?)</title>", read_page(tmp_path / "out"))
    dots = np.array(heights[: 2 * N_PEOPLE], float).reshape(N_PEOPLE, 2)
    assert dots[:, 1] - dots[:, 0] == pytest.approx([-0.2] * N_PEOPLE, abs=0.03)


def test_one_patient_is_recorded_as_a_fallback(study, tmp_path):
    record = run_glm(study, tmp_path, "case", "--test", "case")
    assert (record["Test"], record["Fallback"]) == ("pooled", True)
    assert "too few people to estimate their own variance" in read_page(tmp_path)


def test_a_folder_of_version_1_is_replaced_whole(study, tmp_path):
    (tmp_path / "glm.json").write_text(json.dumps({"NipypeSDGlmVersion": 1}))
    old_names = ["hemi-R_stat-F_statmap.shape.gii", "hemi-R_desc-clusters_dseg.label.gii"]
    for name in [*old_names, "clusters.tsv", "report.html", "notes.txt"]:
        (tmp_path / name).write_text("old")

    record = run_glm(study, tmp_path, "group", "--test", "group", "--blocks", "family")
    kept = [path.name for path in tmp_path.iterdir() if path.read_bytes() == b"old"]
    assert kept == ["notes.txt"]
    assert (record["NipypeSDGlmVersion"], record["UnitKind"], record["Units"]) == (2, "families", 9)
