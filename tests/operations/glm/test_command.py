import json
import re
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nipype import Node
from statsmodels.formula.api import ols

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.interfaces import GroupModel
from nipype_sd.io import write_labels, write_maps
from nipype_sd.io.files import write_surface
from nipype_sd.io.formats.tables import write_json
from nipype_sd.io.stored.dataset import describe_output_folder
from nipype_sd.labels import Parcellation
from nipype_sd.operations.example.cohorts import THINNED, THINNING
from nipype_sd.study import Results

from helpers import FREESURFER, ROOT, as_process, results, sdtool

TABLE = FREESURFER / "participants.tsv"
SPHERE = icosphere(3).sphere
CAP = SPHERE.vertices[:, 2] > 0.8
MARKUP = "=<script>x</script>"


def glm(capsys, folder, out, *more, table=TABLE, formula="age + sex + group", ok=True):
    words = ["--table", table, "--formula", formula, "--measure", "thickness", "-o", out]
    words += ["--test", "group"] * ("--test" not in more)
    return sdtool(capsys, "glm", folder, *words, "--permutations", 199, *more, ok=ok)


def stat(folder, name, hemi="L"):
    return nib.load(folder / f"hemi-{hemi}_stat-{name}_statmap.shape.gii").agg_data()


def table_of(folder, name):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t")


@pytest.fixture
def visits(tmp_path):
    """A small output folder: 13 people twice. On the right, a cap thins by the second visit."""
    folder, random = tmp_path / "study", np.random.default_rng(0)
    describe_output_folder(folder)
    for hemi in "LR":
        write_json(folder / f"group/hemi-{hemi}_run.json", {"Space": "study", "Method": "demons"})
        start = f"{folder}/tpl-study/tpl-study_hemi-{hemi}_"
        shape = 50 * SPHERE.vertices
        write_surface(f"{start}desc-mean_white.surf.gii", shape, SPHERE.faces, hemi, "", None)
        labels = Parcellation(CAP.astype(np.uint32), {"rest": (1, 2, 3), MARKUP: (4, 5, 6)})
        write_labels(f"{start}seg-caps_dseg.label.gii", labels, hemi)
        areas = folder / f"group/hemi-{hemi}_space-study_stat-mean_whitearea.shape.gii"
        write_maps(areas, np.full(len(CAP), 2.0 + (hemi == "R")), hemi)
    for person in range(1, 14):
        own = 3 + random.normal(size=(3, len(CAP)))
        for visit in (1, 2):
            maps = own + random.normal(0, 0.1, own.shape)
            maps[1] -= CAP * (visit == 2)
            maps[2] += 4 * CAP - 3
            for hemi, values in zip(("L", "R", "LR"), maps, strict=True):
                where = "space-study_meas-asymmetry" if hemi == "LR" else f"hemi-{hemi}_space-study"
                name = f"sub-{person:02d}_ses-{visit}_{where}_thickness.shape.gii"
                write_maps(folder.joinpath(*name.split("_")[:2], "anat", name), values, hemi[0])
    return folder


def test_the_examples_planted_thinning_is_found_and_nothing_else(group_output, tmp_path, capsys):
    printed = glm(capsys, group_output[0], tmp_path)
    assert "reference level of group is control" in printed.out and not printed.err
    study, (cluster,) = Results(group_output[0]), table_of(tmp_path, "clusters").itertuples()
    inside = nib.load(tmp_path / "hemi-L_desc-clusters_dseg.label.gii").agg_data() == 1
    planted = study.parcellation().names == THINNED
    assert (inside == (stat(tmp_path, "pfwe") <= 0.05)).all()
    assert planted[inside].mean() > 0.95 and inside[planted].mean() > 0.6
    assert cluster.structure == THINNED and cluster.effect == pytest.approx(-THINNING, abs=0.1)
    assert cluster.size_mm2 == pytest.approx(study.areas()[inside].sum(), rel=1e-4)

    people, vertex = pd.read_csv(TABLE, sep="\t"), cluster.peak_vertex
    means = study.table("regions").query("structure == @THINNED")["mean"].to_numpy()
    row = table_of(tmp_path, "regions").set_index("structure").loc[THINNED]
    for y, ours in (
        (study.maps("thickness").values[:, vertex], stat(tmp_path, "t")[vertex]),
        (means, row.t),
    ):
        peer = ols("y ~ age + sex + group", people.assign(y=y.astype(float)))
        expected = peer.fit(cov_type="HC2").tvalues["group[T.patient]"]
        assert ours == pytest.approx(expected, rel=1e-4)
    assert table_of(tmp_path, "regions").query("pfwe <= 0.05").structure.tolist() == [THINNED]


def test_equal_variance_gives_the_pooled_t_and_p(group_output, tmp_path, capsys):
    glm(capsys, group_output[0], tmp_path, "--variance", "equal")
    vertex = table_of(tmp_path, "clusters").peak_vertex[0]
    thickness = Results(group_output[0]).maps("thickness").values[:, vertex].astype(float)
    people = pd.read_csv(TABLE, sep="\t").assign(thickness=thickness)
    peer = ols("thickness ~ age + sex + group", people).fit()

    assert stat(tmp_path, "t")[vertex] == pytest.approx(peer.tvalues["group[T.patient]"], rel=1e-4)
    assert stat(tmp_path, "p")[vertex] == pytest.approx(peer.pvalues["group[T.patient]"], rel=1e-4)


@pytest.mark.parametrize(
    ("heading", "expected"), [("SITE_ID", "taken as sites"), ("FamilyID", "over 6 families")]
)
def test_the_heading_of_the_blocks_says_what_they_are(visits, tmp_path, capsys, heading, expected):
    people = pd.read_csv(TABLE, sep="\t")
    people[heading] = np.arange(len(people)) % 6
    people.to_csv(tmp_path / "blocks.csv", index=False)

    words = ["--test", "age", "--blocks", heading]
    table = tmp_path / "blocks.csv"
    printed = glm(capsys, visits, tmp_path / "out", *words, table=table, formula="age")
    assert expected in printed.out


def test_too_many_permutations_are_refused(visits, tmp_path, capsys):
    printed = glm(capsys, visits, tmp_path / "out", "--permutations", 10**12, ok=False)
    assert "--permutations 10000000 at most" in printed.err


@pytest.mark.slow
def test_the_manuals_example_runs(group_output, tmp_path):
    (tmp_path / "bids_examples").symlink_to(ROOT / "bids_examples")
    (tmp_path / "example_output").symlink_to(group_output[0])
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/statistics.md").read_text(), re.S)
    assert float(as_process("python", "-c", code, cwd=tmp_path).stdout) < 0.05


def test_a_change_within_people_on_the_right_and_names_stay_text(visits, tmp_path, capsys):
    out, table = tmp_path / "out", tmp_path / "<b>.tsv"
    table.write_text(TABLE.read_text().replace("patient", MARKUP) + f"{MARKUP}\t1\tF\tcontrol\n")
    options = {"table": table, "formula": "group + session_id"}
    assert "within people" in glm(capsys, visits, out, "--test", "session_id", **options).out
    (cluster,) = table_of(out, "clusters").itertuples()
    assert (cluster.hemi, cluster.structure) == ("R", f"'{MARKUP}")
    assert cluster.size_mm2 == 3 * cluster.vertices == pytest.approx(3 * CAP.sum(), rel=0.1)
    assert cluster.peak_vertex == stat(out, "t", "R").argmin() and cluster.peak_z > 40
    assert table_of(out, "regions").query("pfwe <= 0.05").hemi.tolist() == ["R"]
    page = (out / "report.html").read_text()
    assert page.count("<script>") == 1 and "<b>.tsv" not in page
    dots = [float(y) for y in re.findall(r"<title>sub-\d+_ses-\d: (.*?)</title>", page)]
    assert np.subtract(dots[1::2], dots[::2]) == pytest.approx([-1] * 13, abs=0.1)
    assert np.ptp(dots[::2]) < 0.1  # each person's own level is taken off


def test_asymmetry_is_tested_against_zero(visits, tmp_path, capsys):
    glm(capsys, visits, tmp_path / "out", "--asymmetry", "--test", "Intercept", formula="1")
    assert ((stat(tmp_path / "out", "pfwe", "LR") <= 0.05) == CAP).mean() > 0.99
    regions = table_of(tmp_path / "out", "regions")
    assert regions.effect.tolist() == pytest.approx([0, 4], abs=0.15) and (regions.df == 12).all()


def test_a_scan_that_lacks_one_side_still_counts_on_the_other(visits, tmp_path, capsys):
    next(visits.glob("sub-01/ses-2/anat/*hemi-L_*")).unlink()
    assert "without sub-01_ses-2" in glm(capsys, visits, tmp_path / "out").err
    freedom = table_of(tmp_path / "out", "regions").groupby("hemi").df.first()
    assert freedom["R"] - 1 < freedom["L"] < freedom["R"]


def test_a_second_test_replaces_the_first_whole_and_nothing_else_is_replaced(
    visits, tmp_path, capsys
):
    out, before = tmp_path / "out", results(visits)
    glm(capsys, visits, out)
    first = results(out)
    assert "no column weight" in glm(capsys, visits, out, formula="weight+group", ok=False).err
    assert results(out) == first and table_of(out, "clusters").empty
    glm(capsys, visits, out, "--test", "age", "group", "--hemi", "R", "--correction", "cluster")
    names = {path.name.split("_statmap")[0] for path in out.glob("*.shape.gii")}
    stats = ["effect", "se", "cilower", "ciupper", "partialr2", "npeople", "F", "df"]
    assert names == {f"hemi-R_stat-{name}" for name in [*stats, "p", "pfwe", "qfdr"]}
    assert len(stat(out, "effect", "R")) == 2
    assert json.loads((out / "glm.json").read_text())["NipypeSDGlmVersion"] == 2
    (out / "glm.json").unlink()
    for folder in (out, visits):
        assert "Give -o a new folder" in glm(capsys, visits, folder, ok=False).err
    assert results(visits) == before


def test_a_participant_run_to_fsaverage_has_no_mesh_and_needs_none(tmp_path, capsys):
    folder, random = tmp_path / "study", np.random.default_rng(0)
    describe_output_folder(folder)
    for person in range(1, 14):
        start = f"{folder}/sub-{person:02d}/anat/sub-{person:02d}_hemi-L_space-fsaverage_"
        write_json(f"{start}desc-demons_sphere.json", {"Quality": {}})
        write_maps(f"{start}thickness.shape.gii", random.random(10242) * (np.arange(10242) > 999))
    warnings = glm(capsys, folder, tmp_path / "out").err
    assert "lacks the subjects' mean areas" in warnings and "medial wall" in warnings
    assert np.isnan(stat(tmp_path / "out", "t")).sum() == 1000


def test_the_command_and_the_interface_take_the_tables_options(visits, tmp_path, capsys):
    table = pd.read_csv(TABLE, sep="\t").rename(columns={"participant_id": "who"})
    table.loc[0, "age"] = -9999
    path = tmp_path / "table.xlsx"
    table.to_excel(path, index=False)

    options = ["--test", "age", "--id-column", "who", "--missing", "-9999"]
    printed = glm(capsys, visits, tmp_path / "out", *options, table=path, formula="age")
    assert "joined to subjects by the column who" in printed.out
    design = pd.read_csv(tmp_path / "out/design.tsv", sep="\t")
    assert table.who[0] not in set(design.participant_id)

    model = GroupModel(output_dir=visits, table=path, formula="age", test="age", permutations=19)
    model.inputs.trait_set(measure="thickness", id_column="who", missing=-9999)
    outputs = Node(model, "glm", base_dir=tmp_path).run().outputs
    assert pd.read_csv(outputs.design, sep="\t").equals(design)


def test_the_interface_gives_what_the_command_does_and_notices_new_maps(visits, tmp_path, capsys):
    glm(capsys, visits, tmp_path / "out", "--blocks", "sex", "--reference", "group=patient")
    model = GroupModel(output_dir=visits, table=TABLE, formula="age + sex + group", test="group")
    model.inputs.trait_set(measure="thickness", permutations=199, blocks="sex", num_threads=2)
    model.inputs.reference = {"group": "patient"}
    outputs = Node(model, "glm", base_dir=tmp_path).run().outputs
    paths_by_name = {
        "pfwe": outputs.p_fwe,
        "t": outputs.statistic,
        "p": outputs.p,
        "se": outputs.standard_error,
        "cilower": outputs.ci_lower,
        "ciupper": outputs.ci_upper,
        "cohensd": outputs.standardised_effect,
        "npeople": outputs.n_people,
        "df": outputs.freedom,
    }
    for name, paths in paths_by_name.items():
        assert (nib.load(paths[1]).agg_data() == stat(tmp_path / "out", name, "R")).all()
    shutil.rmtree(visits / "sub-13")
    outputs = Node(model, "glm", base_dir=tmp_path).run().outputs
    assert len(pd.read_csv(outputs.design, sep="\t")) == 24
