import itertools

import numpy as np
import pandas as pd
import pytest
import tfce
from scipy import sparse, stats
from statsmodels.regression.linear_model import OLS

from nipype_sd.errors import InputError
from nipype_sd.geometry import use_threads
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.messages import collect_warnings
from nipype_sd.statistics import Inference, fit_glm
from nipype_sd.statistics.arrangement import arrange
from nipype_sd.statistics.clusters import Neighbourhood
from nipype_sd.statistics.pooled import fit_pooled

FEW = Inference("max", 39)
GRID = icosphere(2)
FACES, COUNT = GRID.sphere.faces, len(GRID.vertices)


def study(rows=24, vertices=12, seed=0):
    """Values, and a design of intercept, age, sex and group."""
    random = np.random.default_rng(seed)
    sex, group = (random.permutation(rows) % 2 for _ in range(2))
    design = np.column_stack([np.ones(rows), random.uniform(20, 80, rows), sex, group])
    return 100 + random.normal(size=(rows, vertices)), design


def dummies(labels):
    return np.eye(labels.max() + 1)[labels]


def components(inside):
    """Each vertex's connected patch among those inside, by SciPy."""
    tails, heads = FACES.ravel(), FACES[:, [1, 2, 0]].ravel()
    kept = inside[tails] & inside[heads]
    graph = sparse.coo_array((kept[kept], (tails[kept], heads[kept])), (COUNT, COUNT))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def extents(scores, height, areas):
    out = np.zeros(COUNT)
    for inside in (scores >= height, scores <= -height):
        labels = components(inside)
        out[inside] = np.bincount(labels, areas)[labels[inside]]
    return out


def test_t_and_f_are_statsmodels_on_the_subjects_that_a_vertex_has():
    values, design = study(vertices=1100)  # more than one chunk
    values[[2, 5], 1090:], values[7, 1095:] = np.nan, np.inf
    t, f = (fit_glm(values, design, tested, inference=FEW) for tested in (1, [3, 1]))
    for v in (0, 1089, 1090, 1099):
        has = np.isfinite(values[:, v])
        peer = OLS(values[has, v], design[has]).fit()
        both = peer.f_test(np.eye(4)[[3, 1]])
        ours = t.effect[v], t.statistic[v], t.p[v], t.freedom[v], f.statistic[v], f.p[v]
        theirs = peer.params[1], peer.tvalues[1], peer.pvalues[1], peer.df_resid
        assert ours == pytest.approx((*theirs, both.fvalue, both.pvalue), rel=1e-7)
        assert f.effect[:, v] == pytest.approx(peer.params[[3, 1]], rel=1e-7)
    assert t.q_fdr == pytest.approx(stats.false_discovery_control(t.p))


def test_a_vertex_is_left_out_if_constant_or_lacking_too_many_or_a_whole_group():
    values, design = study()
    design[:, 3] = np.arange(24) < 3
    values[:, 0], values[-6:, 1], values[-7:, 2], values[:3, 3] = 2.1, np.nan, np.nan, np.nan
    fit = fit_glm(values.astype(np.float32), design, 3, inference=FEW)
    for result in (fit.effect, fit.statistic, fit.p, fit.p_fwe, fit.q_fdr):
        assert np.flatnonzero(np.isnan(result)).tolist() == [0, 2, 3]
    with pytest.raises(InputError, match="Nothing can be tested"):
        fit_glm(values[:, :1], design, 3, inference=FEW)


@pytest.mark.parametrize(
    ("tested", "blocked"), [([0], False), *itertools.product([[3], [1, 3]], [False, True])]
)
def test_permuted_scores_are_those_of_refitting_the_residuals(tested, blocked):
    values, matrix = study(vertices=5)
    matrix[:, 2] = np.arange(24) == 4  # a level that a gap takes away
    values[[4, 9], 1], values[[0, 1, 2, 3, 23], 2] = np.nan, np.nan
    blocks = np.arange(24) // 4 if blocked else None
    design = arrange(matrix, tested, blocks=blocks)
    means = np.empty((24, 0)) if design.groups is None else dummies(design.groups)
    fit, k = fit_pooled(values, design), len(tested)

    def left(y, columns):
        return y - columns @ np.linalg.lstsq(columns, y)[0]

    for seed in range(6):
        moved, basis = (
            design.shuffles.apply(columns, np.random.default_rng(seed))
            for columns in (design.columns, design.basis)
        )
        assert not np.allclose(moved, design.columns)
        for y, score in zip(values.T, fit.score_permutations(basis[None])[0], strict=True):
            has = np.isfinite(y)
            y = left(y[has], np.hstack([means, design.columns[:, :-k]])[has])
            full = np.hstack([means, moved])[has]
            less, more = (np.sum(left(y, columns) ** 2) for columns in (full[:, :-k], full))
            f = (less - more) / k / (more / (len(y) - np.linalg.matrix_rank(full)))
            sign = np.sign(np.linalg.lstsq(full, y)[0][-1]) if k == 1 else 1
            assert score == pytest.approx(sign * np.sqrt(f), abs=1e-4)


@pytest.mark.parametrize("rounding", [1, 6])
def test_tfce_is_the_peers_and_with_unequal_areas_the_integral(rounding):
    random = np.random.default_rng(0)
    scores = (random.normal(size=COUNT) + 2 * GRID.vertices[:, 0]).round(rounding).astype("f4")
    theirs = tfce.tfce(scores, adjacency=tfce.adjacency_from_faces(FACES + 1, COUNT), E=1, H=2)
    assert Neighbourhood.from_faces(FACES, np.ones(COUNT)).enhance(scores) == pytest.approx(
        abs(theirs)
    )
    areas, heights = random.uniform(0, 5, COUNT), np.unique([0, *np.abs(scores)]).astype(float)
    slow = sum(
        extents(scores, high, areas) * (high**3 - low**3) / 3
        for low, high in itertools.pairwise(heights)
    )
    assert Neighbourhood.from_faces(FACES, areas).enhance(scores) == pytest.approx(slow)
    largest = Neighbourhood.from_faces(FACES, areas).largest_enhancement(scores)
    assert largest == pytest.approx(slow.max())


@pytest.mark.parametrize("correction", ["tfce", "cluster", "max"])
def test_corrected_p_is_that_of_enumerating_every_relabelling(correction):
    random = np.random.default_rng(1)
    values, areas = random.normal(size=(8, COUNT)), random.uniform(0.1, 5, COUNT)
    group = np.arange(8) < 3
    values[group] -= 2 * GRID.vertices[:, 2] ** 3
    measure = {
        "tfce": Neighbourhood.from_faces(FACES, areas).enhance,
        "cluster": lambda t: extents(t, stats.t.isf(0.05, 6), areas),
        "max": np.abs,
    }[correction]
    each = [
        measure(stats.ttest_ind(values[[*own]], np.delete(values, own, axis=0)).statistic)
        for own in itertools.combinations(range(8), 3)
    ]
    exact = np.mean(np.max(each, axis=1)[:, None] >= each[0] * (1 - 1e-6), axis=0)
    settings = {"faces": FACES, "areas": areas, "inference": Inference(correction, 4000, 0.1)}
    fit = fit_glm(values, np.column_stack([np.ones(8), group]), 1, **settings)
    assert exact.min() < 0.3 and fit.p_fwe == pytest.approx(exact, abs=0.03)


def test_tfce_of_f_finds_a_patch_and_does_not_spread_over_the_rest():
    groups, patch = np.arange(60) % 10, GRID.vertices[:, 2] > 0.8
    values = np.random.default_rng(0).normal(size=(60, COUNT)) + 0.4 * np.outer(groups, patch)
    design = np.column_stack([np.ones(60), dummies(groups)[:, 1:]])
    settings = {"faces": FACES, "areas": np.ones(COUNT), "inference": Inference(permutations=199)}
    found = fit_glm(values, design, range(1, 10), **settings).p_fwe <= 0.05
    assert found[patch].all() and found[~patch].mean() < 0.03


def test_a_huge_effect_still_ties_with_the_permutations_that_only_rename_people():
    group = np.arange(6) % 2
    values = 60 * group[:, None] + np.random.default_rng(0).normal(size=(6, 1))
    with collect_warnings() as warnings:
        fit = fit_glm(values, np.column_stack([np.ones(6), group]), 1, inference=Inference("max"))
    assert fit.p_fwe == pytest.approx(2 / 20, abs=0.015)
    assert "too few distinct permutations" in warnings[0]


def test_results_depend_on_the_seed_and_not_on_the_threads():
    values, design = study(vertices=COUNT)
    fits, done = [], []
    for threads, seed in ((1, 0), (3, 0), (1, 1)):
        settings = {"faces": FACES, "areas": np.ones(COUNT), "blocks": np.arange(24) % 2}
        with use_threads(threads):
            inference = Inference(permutations=500, seed=seed)
            fit = fit_glm(values, design, 3, **settings, inference=inference, progress=done.append)
        fits.append((fit.p_fwe.tolist(), fit.p.tolist()))
    assert fits[0] == fits[1] != fits[2] and sum(done) == 1500


def test_a_mean_is_tested_by_flipping_signs():
    values = np.random.default_rng(0).normal(0.9, 1, (9, 1))
    fit = fit_glm(values, np.ones((9, 1)), 0, inference=Inference("max"))
    exact = stats.permutation_test((values[:, 0],), np.mean, permutation_type="samples").pvalue
    assert fit.statistic == pytest.approx(stats.ttest_1samp(values, 0).statistic)
    assert fit.p_fwe == pytest.approx(exact, abs=0.01)


def test_sites_get_their_own_means_and_nobody_leaves_theirs():
    values, matrix = study()
    sites, people = np.arange(24) % 3, np.arange(24)[::-1]
    fit = fit_glm(values, matrix, 3, blocks=sites, people=people, inference=FEW)
    peer = OLS(values[:, 0], np.hstack([matrix[:, 1:], dummies(sites)])).fit()
    assert fit.statistic[0] == pytest.approx(peer.tvalues[2])
    rows = np.column_stack([sites, people])
    design = arrange(matrix, [3], blocks=sites)
    moved = design.shuffles.apply(rows, np.random.default_rng(0))
    assert (moved[:, 0] == sites).all() and (moved[:, 1] != people).mean() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["confound", "site", "family"])
def test_null_studies_find_an_effect_about_once_in_twenty(kind):
    found = []
    for seed in range(300):
        values, design = study(vertices=20, seed=seed)
        blocks = {"site": np.arange(24) // 12, "family": np.arange(24) // 2}.get(kind)
        if kind == "confound":
            design[:, 1] += 30 * design[:, 3]
            values += design[:, 1:2]
        else:
            values += 3 * np.random.default_rng(seed + 999).normal(size=(12, 20))[blocks]
            design[:, 1] += 30 * (blocks % 2)
            design[:, 3] = (blocks % 2) ^ ((np.arange(24) % 12 < 3) & (kind == "site"))
        inference = Inference("max", 19, seed=seed)
        found.append(fit_glm(values, design, 3, blocks=blocks, inference=inference).p_fwe.min())
    assert 0.015 < np.mean(np.array(found) <= 0.05) < 0.09


def test_designs_that_cannot_be_tested_are_refused_by_name():
    values, design = study()
    frame = pd.DataFrame(design, columns=["one", "age", "sex", "group"])
    pairs, later = np.arange(24) // 2, np.arange(24) % 2
    for table, options, expected in (
        (frame.assign(months=12 * frame.age + 6), {}, "months: is collinear with one, age,"),
        (frame.drop(columns="one"), {}, "no intercept"),
        (frame, {"people": pairs, "blocks": (np.arange(24) + 1) // 2}, "in different blocks"),
        (frame, {"variance": "welch"}, "one of unequal, equal"),
        (frame, {"blocks": frame.group}, "group: .* no degrees of freedom"),
        (frame, {"blocks": later[1:]}, "one label for each"),
        (frame.assign(x=np.nan), {}, "finite"),
        (frame[1:], {}, "23 scans"),
        (frame, {"inference": Inference()}, "needs faces"),
    ):
        with pytest.raises(InputError, match=expected):
            fit_glm(values, table, -1, **{"inference": FEW} | options)
