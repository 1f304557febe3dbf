from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from nipype_sd.evaluation.comparison import compare_dice, compare_pair_errors
from nipype_sd.evaluation.group_maps import GroupMaps, subject_moments
from nipype_sd.evaluation.pairs import Borders, choose_pairs, mean_by_subject
from nipype_sd.evaluation.regions import regional_means
from nipype_sd.evaluation.significance import paired_t_test, pseudo_values, q_values, sign_flip_test
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.labels import Parcellation


def test_the_t_test_is_scipys():
    a, b = np.random.default_rng(0).normal(size=(2, 15))
    t, p = paired_t_test(b - a)
    assert (t, p.p_positive) == pytest.approx(tuple(stats.ttest_rel(b, a, alternative="greater")))
    assert p.p_negative == pytest.approx(stats.ttest_rel(b, a, alternative="less").pvalue)
    assert paired_t_test(np.zeros(5))[1].p_positive == 0.5


@pytest.mark.parametrize(("count", "tolerance"), [(9, 1e-12), (16, 0.015)])
def test_the_permutation_test_is_scipys(count, tolerance):
    differences = np.random.default_rng(1).normal(0.3, 1, count)
    found = sign_flip_test(differences)
    for alternative, p in (("greater", found.p_positive), ("less", found.p_negative)):
        options = {"permutation_type": "samples", "n_resamples": np.inf, "alternative": alternative}
        expected = stats.permutation_test([differences], np.mean, **options).pvalue
        assert p == pytest.approx(expected, abs=tolerance)


def test_q_values_of_a_worked_case():
    adjusted = q_values(np.array([0.04, np.nan, 0.01, 0.03, 0.5]))
    assert np.allclose(adjusted, [0.16 / 3, np.nan, 0.04, 0.16 / 3, 0.5], equal_nan=True)


def test_pseudo_values_are_the_jackknifes():
    errors = dict(zip(combinations(range(6), 2), np.random.default_rng(0).random(15), strict=True))
    means = np.array([np.mean([e for pair, e in errors.items() if i in pair]) for i in range(6)])
    without = [np.mean([e for pair, e in errors.items() if i not in pair]) for i in range(6)]
    expected = 6 * np.mean(list(errors.values())) - 5 * np.array(without)
    assert np.allclose(pseudo_values(means, np.full(6, 5)), expected)


def pair_errors(random, shift=0.0):
    """Ten subjects, each aligned a little better or worse by chance, and noise in each pair."""
    own, noise = random.normal(0, 0.3, 10), random.normal(0, 0.1, (10, 10))
    errors = 3 + shift + own + own[:, None] + noise + noise.T
    return {("s", str(i), ""): (9, np.delete(errors[i], i).mean()) for i in range(10)}


@pytest.mark.slow
def test_boundary_errors_that_differ_by_noise_are_significant_at_the_nominal_rate():
    random, ours, naive = np.random.default_rng(0), [], []
    for _ in range(2000):
        a, b = pair_errors(random), pair_errors(random)
        ours.append(compare_pair_errors(a, b)[0]["p_b_better"])
        naive.append(sign_flip_test(np.array([a[key][1] - b[key][1] for key in a])).p_positive)
    rates = [np.mean(np.array(p) <= 0.05) for p in (ours, naive)]
    print(f"false positives at 0.05: {rates[0]:.3f}; on subjects' plain means {rates[1]:.3f}")
    assert 0.035 < rates[0] < 0.065 < 0.15 < rates[1]
    assert (
        compare_pair_errors(pair_errors(random), pair_errors(random, -1.5))[0]["q_b_better"] < 0.01
    )


@pytest.mark.slow
def test_dice_that_differs_by_noise_is_significant_at_the_nominal_rate():
    random, single, family = np.random.default_rng(0), [], []
    keys = [(s, str(i), session) for s in "abcdef" for i in range(8) for session in "12"]
    for _ in range(1000):  # a person's sessions share their noise, so must count once
        a, b = (dict(zip(keys, random.normal(0.8, 0.02, 48).repeat(2), strict=True)) for _ in "ab")
        rows = compare_dice(a, b)
        single += [row["p_b_better"] <= 0.05 for row in rows]
        family.append(any(row["q_b_better"] <= 0.05 for row in rows))
    print(f"false positives at 0.05: {np.mean(single):.3f}; any discovery {np.mean(family):.3f}")
    assert 0.04 < np.mean(single) < 0.06
    assert 0.03 < np.mean(family) < 0.07


def test_group_maps_are_scipys():
    values = np.random.default_rng(0).normal(1, 1, (12, 50))
    values[:3, 7] = np.nan
    maps = GroupMaps.from_moments(sum(map(subject_moments, values)))
    assert np.allclose(maps.mean, np.nanmean(values, axis=0))
    assert np.allclose(maps.rms, np.nanvar(values, axis=0, ddof=1))
    assert np.allclose(maps.t, stats.ttest_1samp(values, 0, nan_policy="omit").statistic)
    lows, shares = maps.histogram(np.ones(50))
    assert np.allclose(shares, [((maps.t >= low) & (maps.t < low + 1)).mean() for low in lows])
    assert np.isnan(GroupMaps.from_moments(subject_moments(values[5])).t).all()


def test_the_error_between_two_subjects_is_measured_on_the_white_surface():
    sphere = icosphere(6).sphere
    latitude = np.arcsin(sphere.vertices[:, 2].clip(-1, 1))
    small = Borders.from_parcellation(
        sphere, 50 * sphere.vertices, None, {"V1": latitude > 0.1, "V2": latitude < 0}
    )
    large = Borders.from_parcellation(sphere, 80 * sphere.vertices, None, {"V1": latitude > 0.3})
    there, back = large.distances([small.samples()])[0], small.distances([large.samples()])[0]
    assert there == pytest.approx({"V1": 160 * np.sin(0.1)}, rel=0.05)
    assert back == pytest.approx({"V1": 100 * np.sin(0.1)}, rel=0.05)
    both = (1, pytest.approx((there["V1"] + back["V1"]) / 2))
    assert mean_by_subject([(0, 1, back), (1, 0, there)]) == {(0, "V1"): both, (1, "V1"): both}


@pytest.mark.parametrize("count", [2, 3, 20, 41])
def test_a_small_cohort_has_all_its_pairs(count):
    assert choose_pairs([range(count)], range(count)) == list(combinations(range(count), 2))


def test_a_large_cohort_is_sampled_without_losing_a_rare_area():
    pairs = choose_pairs([range(2000), [3, 1000]], [0, 0, *range(2, 2000)])
    assert len(pairs) == 2000 * 20
    assert (3, 1000) in pairs
    assert (0, 1) not in pairs


def test_regional_means_of_a_worked_case():
    labels = Parcellation(np.array([1, 1, 1, 0]), dict.fromkeys(["unknown", "a", "b"], (0, 0, 0)))
    rows = regional_means({"m": np.array([1, 4, np.nan, 9])}, np.array([2.0, 1, 5, 7]), labels)
    assert rows == [{"structure": "a", "area": 8, "measure": "m", "mean": 2}]
