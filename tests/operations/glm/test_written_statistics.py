"""The numbers in the files of ``sdtool glm``, against formulas and SciPy."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import write_labels, write_maps
from nipype_sd.io.files import write_surface
from nipype_sd.io.stored.dataset import describe_output_folder
from nipype_sd.labels import Parcellation

from helpers import command

SPHERE = icosphere(2).sphere
HEIGHT = SPHERE.vertices[:, 2].astype(float)
IN_CAP = HEIGHT > 0.5
REGIONS = {"rest": ~IN_CAP, "cap": IN_CAP}
AREAS = np.exp(3 * HEIGHT)  # They are so unequal that an unweighted mean is far off.
AGES = np.array([21, 28, 34, 45, 49, 58, 66, 79])


@pytest.fixture(scope="module")
def maps():
    """Each hemisphere's maps, (n_people, 2 sessions, n_vertices). The right cap grows with age."""
    random = np.random.default_rng(0)
    shape = len(AGES), 2, len(HEIGHT)
    left = random.normal(3, 0.1, shape)
    right = random.normal(3, 0.1, shape)
    slopes = 0.05 * HEIGHT * IN_CAP
    right += AGES[:, None, None] * slopes
    return {"L": left, "R": right}


@pytest.fixture(scope="module")
def study(maps, tmp_path_factory):
    """An output folder with no table of regions, and those maps as thickness and as volume."""
    folder = tmp_path_factory.mktemp("study")
    describe_output_folder(folder)
    for hemi in "LR":
        write_atlas_and_group_files(folder, hemi)
        for person, session in np.ndindex(len(AGES), 2):
            anat = folder / f"sub-{person}/ses-{session}/anat"
            for measure in ("thickness", "volume"):
                name = f"sub-{person}_ses-{session}_hemi-{hemi}_space-study_{measure}.shape.gii"
                write_maps(anat / name, maps[hemi][person, session], hemi)

    people = [f"sub-{person}" for person in range(len(AGES))]
    covariates = pd.DataFrame({"participant_id": people, "age": AGES})
    covariates.to_csv(folder / "participants.tsv", sep="\t", index=False)
    return folder


@pytest.fixture(scope="module")
def age_effect(study, tmp_path_factory):
    """The results of testing thickness against age, with 99 permutations."""
    output = tmp_path_factory.mktemp("age")
    return run_glm(study, output, "age", "thickness", n_permutations=99)


def write_atlas_and_group_files(folder, hemi):
    atlas = f"{folder}/tpl-study/tpl-study_hemi-{hemi}"
    mean_shape = 50 * SPHERE.vertices
    write_surface(f"{atlas}_desc-mean_white.surf.gii", mean_shape, SPHERE.faces, hemi, "", None)
    labels = Parcellation(IN_CAP.astype(np.uint32), {"rest": (1, 2, 3), "cap": (4, 5, 6)})
    write_labels(f"{atlas}_seg-caps_dseg.label.gii", labels, hemi)

    write_maps(folder / f"group/hemi-{hemi}_space-study_stat-mean_whitearea.shape.gii", AREAS, hemi)
    settings = {"Space": "study", "Method": "demons"}
    (folder / f"group/hemi-{hemi}_run.json").write_text(json.dumps(settings))


def run_glm(study, output, term, measure, n_permutations):
    model = ["--table", study / "participants.tsv", "--formula", term, "--test", term]
    inference = ["--correction", "max", "--permutations", n_permutations]
    command("sdtool", "glm", study, *model, "--measure", measure, *inference, "-o", output)
    return output


def read_statistic(output, name):
    """Return a statistic's left map, followed by its right one."""
    paths = [output / f"hemi-{hemi}_stat-{name}_statmap.shape.gii" for hemi in "LR"]
    return np.concatenate([nib.load(path).agg_data() for path in paths])


def read_regions(output):
    return pd.read_csv(output / "regions.tsv", sep="\t")


def regress_on_age(values):
    """Regress each person's mean of ``values``, (n_people, 2 sessions), on age."""
    return stats.linregress(AGES, values.mean(axis=1))


def robust_p_of_age(values):
    """Return the p of each column's slope on age, given values (n_people, 2 sessions, n_columns).

    This is the HC2 test of each person's mean, with Satterthwaite's degrees of freedom.
    """
    design = np.column_stack([np.ones(len(AGES)), AGES])
    slope_weights = np.linalg.pinv(design)[1]
    residual_maker = np.eye(len(AGES)) - design @ np.linalg.pinv(design)
    square_weights = np.diag(slope_weights**2 / np.diag(residual_maker))
    quadratic_form = residual_maker @ square_weights @ residual_maker

    means = values.mean(axis=1)
    variances = np.sum(means * (quadratic_form @ means), axis=0)
    freedom = np.trace(quadratic_form) ** 2 / np.sum(quadratic_form**2)
    return 2 * stats.t.sf(np.abs(slope_weights @ means) / np.sqrt(variances), freedom)


def test_the_data_count_as_one_of_the_permutations(age_effect):
    """No permutation reaches the planted effect, so its p is 1 / (1 + 99)."""
    for p_fwe in (read_statistic(age_effect, "pfwe"), read_regions(age_effect).pfwe.to_numpy()):
        assert p_fwe.min() == pytest.approx(1 / 100)
        assert 100 * p_fwe == pytest.approx(np.round(100 * p_fwe), abs=1e-4)


def test_p_within_people_is_that_of_the_paired_t_test(study, maps, tmp_path):
    run_glm(study, tmp_path, "session_id", "thickness", n_permutations=19)

    both_hemispheres = np.concatenate([maps["L"], maps["R"]], axis=2)
    expected = stats.ttest_rel(both_hemispheres[:, 1], both_hemispheres[:, 0]).pvalue
    assert read_statistic(tmp_path, "p") == pytest.approx(expected, abs=1e-4)

    regions = read_regions(tmp_path)
    assert len(regions) == 4
    for row in regions.itertuples():
        weights = AREAS * REGIONS[row.structure]
        means = np.average(maps[row.hemi], axis=2, weights=weights)
        assert row.p == pytest.approx(stats.ttest_rel(*means.T).pvalue, abs=1e-4)


def test_the_map_of_q_is_p_adjusted_over_both_hemispheres(age_effect, maps):
    both_hemispheres = np.concatenate([maps["L"], maps["R"]], axis=2)
    p = robust_p_of_age(both_hemispheres)

    expected = stats.false_discovery_control(p)
    assert read_statistic(age_effect, "qfdr") == pytest.approx(expected, rel=1e-2)


def test_a_regions_q_is_p_adjusted_over_all_regions(age_effect, maps):
    regions = read_regions(age_effect)
    p = []
    for row in regions.itertuples():
        means = np.average(maps[row.hemi], axis=2, weights=AREAS * REGIONS[row.structure])
        p.extend(robust_p_of_age(means[:, :, None]))

    expected = stats.false_discovery_control(p)
    assert regions.qfdr.to_numpy() == pytest.approx(expected, rel=1e-2)


def test_a_clusters_effect_is_its_mean_by_area(age_effect, maps):
    cluster = pd.read_csv(age_effect / "clusters.tsv", sep="\t").iloc[0]
    in_cluster = nib.load(age_effect / "hemi-R_desc-clusters_dseg.label.gii").agg_data() == 1
    means = np.average(maps["R"], axis=2, weights=AREAS * in_cluster)

    assert cluster.hemi == "R"
    assert cluster.effect == pytest.approx(regress_on_age(means).slope, rel=1e-3)


def test_without_a_table_a_regions_volume_is_the_sum_of_the_map(study, maps, tmp_path):
    run_glm(study, tmp_path, "age", "volume", n_permutations=19)

    regions = read_regions(tmp_path)
    assert len(regions) == 4
    for row in regions.itertuples():
        sums = maps[row.hemi][:, :, REGIONS[row.structure]].sum(axis=2)
        assert row.effect == pytest.approx(regress_on_age(sums).slope, rel=1e-3)
