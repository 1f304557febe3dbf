"""The sandwich test, against statsmodels and against a plain statement of its formulas."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.regression.linear_model import OLS

from nipype_sd.errors import InputError
from nipype_sd.geometry import use_threads
from nipype_sd.messages import collect_warnings
from nipype_sd.statistics import Inference, fit_glm
from nipype_sd.statistics.arrangement import arrange
from nipype_sd.statistics.flips import fit_sandwich

FEW = Inference("max", 39)


def fit(values, matrix, tested, inference=FEW, **options):
    return fit_glm(values, matrix, tested, variance="unequal", inference=inference, **options)


def indicators(labels):
    return (labels[:, None] == np.unique(labels)).astype(float)


def two_groups(n_patients, n_controls):
    is_patient = np.arange(n_patients + n_controls) < n_patients
    return np.column_stack([np.ones(len(is_patient)), is_patient])


class PlainFit(NamedTuple):
    effects: np.ndarray
    standard_errors: np.ndarray
    statistic: float
    freedom: float


def plain_freedom(shares):
    """The degrees of freedom of the Wishart matrix that varies as the shares' squares do."""
    total_variance = 0
    for first, second in itertools.product(shares, shares):
        product = first @ second.T
        total_variance += np.trace(product @ product) + np.trace(product) ** 2
    size = len(shares[0])
    return size * (size + 1) / total_variance


def plain_sandwich(y, matrix, n_tested, units):
    """CR2 and Hotelling's test of the last columns, with every n-by-n matrix written out."""
    estimator = np.linalg.pinv(matrix)[-n_tested:]
    residual_maker = np.eye(len(y)) - matrix @ np.linalg.pinv(matrix)

    # Each unit's matrix turns the data into that unit's share of the effect's error.
    weights = []
    shares = []
    for unit in np.unique(units):
        own = units == unit
        eigenvalues, vectors = np.linalg.eigh(residual_maker[np.ix_(own, own)])
        vectors = vectors[:, eigenvalues > 1e-9]
        adjustment = vectors / np.sqrt(eigenvalues[eigenvalues > 1e-9]) @ vectors.T
        weights.append(estimator[:, own] @ adjustment)
        shares.append(weights[-1] @ residual_maker[own])
    covariance = sum(np.outer(share @ y, share @ y) for share in shares)

    whitening = np.linalg.inv(linalg.sqrtm(estimator @ estimator.T))
    wishart_freedom = plain_freedom([whitening @ share for share in shares])
    freedom = wishart_freedom - n_tested + 1

    effects = estimator @ y
    standard_errors = np.sqrt(np.diag(covariance))
    statistic = effects[0] / standard_errors[0]
    if n_tested > 1:
        wald = effects @ np.linalg.solve(covariance, effects)
        statistic = wald * freedom / (wishart_freedom * n_tested)

        heaviest = max((whitening @ weight for weight in weights), key=np.linalg.norm)
        direction = np.linalg.svd(heaviest)[0][:, :1].T
        freedom = min(freedom, plain_freedom([direction @ whitening @ share for share in shares]))
    return PlainFit(effects, standard_errors, statistic, freedom)


class Study(NamedTuple):
    values: np.ndarray
    matrix: np.ndarray  # Its last two columns may be tested.
    options: dict
    units: np.ndarray
    own_means: np.ndarray  # the columns that the test adds to the matrix


def make_study(kind):
    """Vertices 0-29 are complete, 30-59 lack the same scans, and 60 and 61 lack their own."""
    random = np.random.default_rng(0)
    people = random.permutation(np.repeat(np.arange(20), [3, 3, 2, 3, 1] * 4))
    n_scans = len(people)
    scans = np.arange(n_scans)
    age = random.uniform(20, 70, 20)[people]
    group = people % 2
    years = random.uniform(0, 3, n_scans)
    ones = np.ones(n_scans)
    between = np.column_stack([ones, years, age, group])
    within = np.column_stack([ones, age, group, years, years * group])
    sites = people // 7
    families = people // 2
    nothing = np.empty((n_scans, 0))

    values = 2.5 + 0.2 * random.normal(size=(20, 62))[people]
    values += 0.1 * (1 + group[:, None]) * random.normal(size=values.shape)
    values[[3, 8], 30:60] = np.nan
    values[people == 6, 60] = np.nan
    values[[0, 1, 17], 61] = np.inf

    return {
        "independent": Study(values, between, {}, scans, nothing),
        "sites": Study(values, between, {"blocks": sites}, scans, indicators(sites)),
        "visits": Study(values, between, {"people": people}, people, nothing),
        "visits at sites": Study(
            values, between, {"people": people, "blocks": sites}, people, indicators(sites)
        ),
        "families": Study(
            values, between, {"people": people, "blocks": families}, families, nothing
        ),
        "change": Study(values, within, {"people": people}, people, indicators(people)),
        "change in families": Study(
            values, within, {"people": people, "blocks": families}, families, indicators(people)
        ),
    }[kind]


KINDS = [
    "independent",
    "sites",
    "visits",
    "visits at sites",
    "families",
    "change",
    "change in families",
]


def test_independent_people_get_the_hc2_fit_of_statsmodels():
    study = make_study("independent")
    result = fit(study.values, study.matrix, 3)

    for vertex in (0, 30, 60, 61):
        has_value = np.isfinite(study.values[:, vertex])
        peer = OLS(study.values[has_value, vertex], study.matrix[has_value]).fit(cov_type="HC2")
        assert result.effect[vertex] == pytest.approx(peer.params[3])
        assert result.standard_error[vertex] == pytest.approx(peer.bse[3])
        assert result.statistic[vertex] == pytest.approx(peer.tvalues[3])
        assert result.residual_sd[vertex] == pytest.approx(np.sqrt(peer.scale))
        assert result.n_people[vertex] == has_value.sum()


@pytest.mark.parametrize("n_tested", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_the_fit_is_that_of_the_plain_formulas(kind, n_tested):
    study = make_study(kind)
    result = fit(study.values, study.matrix, range(-n_tested, 0), **study.options)

    for vertex in (0, 30, 60, 61):
        has_value = np.isfinite(study.values[:, vertex])
        y = study.values[has_value, vertex]
        matrix = np.hstack([study.own_means, study.matrix])[has_value]
        units = study.units[has_value]
        plain = plain_sandwich(y, matrix, n_tested, units)
        f = plain.statistic**2 if n_tested == 1 else plain.statistic

        assert np.ravel(result.effect[..., vertex]) == pytest.approx(plain.effects)
        assert np.ravel(result.standard_error[..., vertex]) == pytest.approx(plain.standard_errors)
        assert result.statistic[vertex] == pytest.approx(plain.statistic)
        assert result.freedom[vertex] == pytest.approx(plain.freedom)
        assert result.p[vertex] == pytest.approx(stats.f.sf(f, n_tested, plain.freedom))

        last = plain_sandwich(y, matrix, 1, units)
        interval = stats.t.interval(0.95, last.freedom, last.effects[0], last.standard_errors[0])
        assert np.ravel(result.ci_lower[..., vertex])[-1] == pytest.approx(interval[0])
        assert np.ravel(result.ci_upper[..., vertex])[-1] == pytest.approx(interval[1])


@pytest.mark.parametrize("n_tested", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_flipped_scores_are_those_of_refitting_the_flipped_residuals(kind, n_tested):
    study = make_study(kind)
    design = arrange(study.matrix, range(-n_tested, 0), variance="unequal", **study.options)
    signs = design.shuffles.draw_signs(np.random.default_rng(1))
    assert len({*zip(study.units, signs, strict=True)}) == len({*study.units})
    (scores,) = fit_sandwich(study.values.astype(np.float32), design).score_flips(signs[None])

    for vertex in (0, 30, 60, 61):
        has_value = np.isfinite(study.values[:, vertex])
        y = study.values[has_value, vertex]
        matrix = np.hstack([study.own_means, study.matrix])[has_value]
        weighted = matrix
        if kind.startswith("change"):
            means = study.own_means[has_value]
            weighted = matrix - means @ np.linalg.lstsq(means, matrix)[0]
            y = y - means @ np.linalg.lstsq(means, y)[0]

        leverages = np.diag(weighted @ np.linalg.pinv(weighted, 1e-9))
        roots_of_weights = np.maximum(leverages, 1e-9) ** -0.25
        untested = weighted[:, :-n_tested]
        to_coefficients = np.linalg.pinv(roots_of_weights[:, None] * untested, 1e-9)
        residuals = y - untested @ to_coefficients @ (roots_of_weights * y)

        flipped = signs[has_value] * residuals
        plain = plain_sandwich(flipped, matrix, n_tested, study.units[has_value])
        expected = plain.statistic if n_tested == 1 else np.sqrt(plain.statistic)
        assert scores[vertex] == pytest.approx(expected, abs=2e-4)


def test_two_groups_get_welchs_t_and_two_visits_the_paired_t():
    values = np.random.default_rng(0).normal(size=(24, 5))
    groups = fit(values, two_groups(8, 16), 1)
    visits = fit(values, two_groups(12, 12), 1, people=np.arange(24) % 12)
    paired = stats.ttest_rel(values[:12], values[12:])

    welch = stats.ttest_ind(values[:8], values[8:], equal_var=False)
    assert groups.statistic == pytest.approx(welch.statistic)
    assert visits.statistic == pytest.approx(paired.statistic)
    assert visits.p == pytest.approx(paired.pvalue)
    assert visits.ci_lower == pytest.approx(paired.confidence_interval().low)
    assert visits.n_people.tolist() == [12] * 5


def test_people_who_drop_out_do_not_pass_for_a_change():
    random = np.random.default_rng(0)
    people = np.r_[0:40, 0:30]
    is_later = np.arange(70) >= 40
    levels = np.where(people < 30, 2.5, 1.5)  # Those who drop out are far thinner.
    values = levels[:, None] + 0.03 * random.normal(size=(70, 5))

    result = fit(values, np.column_stack([np.ones(70), is_later]), 1, people=people)
    assert result.statistic == pytest.approx(stats.ttest_rel(values[40:], values[:30]).statistic)
    assert result.n_people.tolist() == [30] * 5


@pytest.mark.parametrize("kind", KINDS)
def test_no_result_depends_on_the_reference_level(kind):
    study = make_study(kind)
    recoded = study.matrix.copy()
    if kind.startswith("change"):
        recoded[:, 2] = 1 - recoded[:, 2]
        recoded[:, 4] = recoded[:, 2] * recoded[:, 3]
    else:
        recoded[:, 3] = 1 - recoded[:, 3]

    first = fit(study.values, study.matrix, -1, **study.options)
    second = fit(study.values, recoded, -1, **study.options)
    assert first.statistic == pytest.approx(-second.statistic)
    assert first.p_fwe == pytest.approx(second.p_fwe)
    assert first.account == second.account


def test_the_corrected_p_of_a_mean_is_that_of_trying_every_flip():
    values = np.random.default_rng(0).normal(0.7, 1, (8, 20))
    all_signs = np.array(list(itertools.product([1, -1], repeat=8)))
    t_maps = np.abs(stats.ttest_1samp(all_signs[:, :, None] * values, 0, axis=1).statistic)
    exact = np.mean(t_maps.max(axis=1)[:, None] >= t_maps[0] * (1 - 1e-9), axis=0)

    result = fit(values, np.ones((8, 1)), 0, inference=Inference("max", 4000))
    assert exact.min() < 0.2
    assert result.p_fwe == pytest.approx(exact, abs=0.03)


def test_a_huge_effect_still_ties_with_flipping_everyone():
    values = 60 + np.random.default_rng(0).normal(size=(4, 1))
    with collect_warnings() as warnings:
        result = fit(values, np.ones((4, 1)), 0, inference=Inference("max"))

    assert "sandwich" in result.account
    assert result.p_fwe == pytest.approx(2 / 16, abs=0.015)
    assert "too few distinct permutations" in warnings[0]


def test_results_depend_on_the_seed_and_not_on_the_threads():
    study = make_study("families")
    p_maps = []
    for threads, seed in ((1, 0), (3, 0), (1, 1)):
        with use_threads(threads):
            inference = Inference("max", 500, seed=seed)
            result = fit(study.values, study.matrix, 3, inference, **study.options)
        p_maps.append(result.p_fwe.tolist())
    assert p_maps[0] == p_maps[1] != p_maps[2]


def test_a_large_model_gives_the_same_scores_a_few_flips_at_a_time():
    random = np.random.default_rng(0)
    matrix = indicators(np.arange(70) % 7)
    matrix[:, 0] = 1
    values = random.normal(size=(70, 1100))  # These vertices fill more than one chunk.
    flip_fit = fit_sandwich(values, arrange(matrix, range(1, 7), variance="unequal"))
    signs = random.choice([-1, 1], size=(30, 70))
    signs[-1] = 1

    assert flip_fit.score_flips(signs)[-1] == pytest.approx(flip_fit.estimates.scores, rel=1e-4)


def test_a_vertex_is_left_out_if_constant_or_if_a_group_has_one_value_left():
    values = np.random.default_rng(0).normal(size=(30, 20))
    values[:, 0] = 2.1
    values[:4, 1] = np.nan
    values[:3, 2] = np.nan
    values[-8:, 3] = np.nan

    result = fit(values.astype(np.float32), two_groups(5, 25), 1)
    for each_map in (result.effect, result.standard_error, result.p, result.p_fwe, result.n_people):
        assert np.flatnonzero(np.isnan(each_map)).tolist() == [0, 1, 3]


@pytest.mark.parametrize(("n_patients", "n_visits"), [(1, 1), (3, 1), (1, 2)])
def test_a_tiny_group_gets_the_pooled_test_with_a_warning(n_patients, n_visits):
    people = np.repeat(np.arange(30), n_visits)
    values = np.random.default_rng(0).normal(size=(len(people), 5))
    with collect_warnings() as warnings:
        result = fit(values, two_groups(n_patients, 30 - n_patients)[people], 1, people=people)

    means = values.reshape(30, n_visits, 5).mean(axis=1)
    pooled = stats.ttest_ind(means[:n_patients], means[n_patients:])
    assert result.statistic == pytest.approx(pooled.statistic)
    assert result.ci_upper == pytest.approx(pooled.confidence_interval().high)
    assert "The pooled test was used" in warnings[0]


def test_an_extreme_covariate_keeps_the_sandwich_test_with_a_warning():
    matrix = np.column_stack([np.ones(40), np.r_[np.linspace(-1, 1, 39), 9]])
    with collect_warnings() as warnings:
        design = arrange(matrix, [1], variance="unequal")
    assert design.sandwich is not None
    assert "rests mostly on a few people" in warnings[0]


def test_small_p_values_of_f_are_no_commoner_than_they_say_if_one_group_is_small():
    groups = np.repeat([0, 1, 2], [30, 30, 6])
    values = (
        np.random.default_rng(0).normal(size=(66, 30_000)) * np.where(groups == 2, 2, 1)[:, None]
    )
    matrix = np.column_stack([np.ones(66), indicators(groups)[:, 1:]])

    p = fit(values, matrix, [1, 2], Inference("max", 19)).p
    assert 0.02 < np.mean(p <= 0.05) < 0.055
    assert np.mean(p <= 0.001) < 0.0013


def test_a_group_of_four_gets_the_sandwich_test():
    assert arrange(two_groups(4, 200), [1], variance="unequal").sandwich is not None


def test_independent_people_keep_the_pooled_test_and_are_warned_of_unequal_spreads():
    values = np.random.default_rng(0).normal(size=(60, 50))
    matrix = two_groups(15, 45)
    with collect_warnings() as warnings:
        fit_glm(values, matrix, 1, inference=FEW)
    assert not warnings

    values[:15] *= 1.5
    with collect_warnings() as warnings:
        result = fit_glm(values, matrix, 1, inference=FEW)
    pooled = stats.ttest_ind(values[:15], values[15:])
    assert "spread of the values differs" in warnings[0]
    assert result.statistic == pytest.approx(pooled.statistic)
    assert result.partial_r == pytest.approx(stats.pearsonr(matrix[:, 1:], values).statistic)


def test_equal_variance_is_refused_for_scans_that_are_not_independent():
    study = make_study("visits")
    with pytest.raises(InputError, match="48 scans belong to 20 people"):
        fit_glm(study.values, study.matrix, 3, variance="equal", inference=FEW, **study.options)


@pytest.mark.parametrize(
    ("block_size", "kind", "are_sites"),
    [(3, None, False), (12, None, True), (3, "sites", True), (12, "families", False)],
)
def test_blocks_are_sites_or_families_by_their_size_unless_that_is_known(
    block_size, kind, are_sites
):
    matrix = np.column_stack([np.ones(144), np.arange(144) % 2])
    blocks = np.arange(144) // block_size
    design = arrange(matrix, [1], blocks=blocks, variance="unequal", block_kind=kind)
    assert design.sampling.n_units == (144 if are_sites else 144 // block_size)


def test_sites_that_each_have_one_group_are_compared_as_wholes():
    sites = np.arange(120) // 15
    design = arrange(two_groups(60, 60), [1], blocks=sites, variance="unequal")
    assert design.sampling.n_units == 8
    assert design.freedom == pytest.approx(6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["noisy patients", "twins with a sibling", "own rates"])
def test_null_studies_find_an_effect_about_once_in_twenty(kind):
    n_findings = 0
    for seed in range(400):
        random = np.random.default_rng(seed)
        values = random.normal(size=(72, 30))
        matrix = two_groups(16, 56)
        options = {}
        if kind == "noisy patients":
            values[:16] *= 2
        elif kind == "twins with a sibling":
            births = np.repeat(np.arange(48), [2, 1] * 24)
            matrix[:, 1] = random.uniform(22, 36, 48)[births]
            values += 3 * random.normal(size=(48, 30))[births]
            options["blocks"] = np.arange(72) // 3
        else:
            people, years = np.divmod(np.arange(72), 4)
            matrix = np.column_stack([two_groups(32, 40), years, years * (people < 8)])
            values += 2 * years[:, None] * random.normal(size=(18, 30))[people]
            options["people"] = people

        result = fit(values, matrix, -1, Inference("max", 19, seed=seed), **options)
        n_findings += result.p_fwe.min() <= 0.05
    assert 0.02 < n_findings / 400 < 0.085
