"""Tests of whether one run is better than another. Subjects are the independent units."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..geometry.arrays import Array

_RESAMPLES = 9999


@dataclass(frozen=True)
class OneSided:
    """The p-values of both one-sided tests on differences. NaN with too few subjects."""

    p_positive: float
    p_negative: float


def paired_t_test(differences: Array) -> tuple[float, OneSided]:
    """Student's t of paired differences, and its p-values."""
    if len(differences) < 2:
        return np.nan, OneSided(np.nan, np.nan)
    mean, error = differences.mean(), differences.std(ddof=1) / np.sqrt(len(differences))
    if error == 0 and mean == 0:
        return 0.0, OneSided(0.5, 0.5)
    t = mean / error if error else np.copysign(np.inf, mean)
    freedom = len(differences) - 1
    return float(t), OneSided(float(stats.t.sf(t, freedom)), float(stats.t.cdf(t, freedom)))


def sign_flip_test(differences: Array) -> OneSided:
    """The permutation test of paired differences: exact up to 13 subjects, else seeded."""
    count = len(differences)
    if count < 2:
        return OneSided(np.nan, np.nan)
    if 2**count <= _RESAMPLES:
        signs = 1 - 2 * (np.arange(1, 2**count)[:, None] >> np.arange(count) & 1)
        sums = signs @ differences
    else:
        random = np.random.default_rng(0)
        blocks = (random.choice([-1.0, 1.0], (101, count)) for _ in range(_RESAMPLES // 101))
        sums = np.concatenate([signs @ differences for signs in blocks])
    excess, tie = sums - differences.sum(), 1e-12 * np.abs(differences).sum()
    above, below = ((1 + np.sum(side * excess >= -tie)) / (1 + len(sums)) for side in (1, -1))
    return OneSided(float(above), float(below))


def pseudo_values(means: Array, pairs: Array) -> Array:
    """Jackknife pseudo-values of a mean over pairs, from each subject's mean and count of pairs.

    Every pair is in two subjects' means, so a test on those would understate the variance by up
    to half. Pseudo-values are, to first order, independent.
    """
    totals, count = means * pairs, len(means)
    everything, all_pairs = totals.sum() / 2, pairs.sum() / 2
    if count < 3 or (pairs >= all_pairs).any():
        return np.empty(0)
    without = (everything - totals) / (all_pairs - pairs)
    return count * everything / all_pairs - (count - 1) * without


def q_values(p_values: Array) -> Array:
    """Benjamini and Hochberg's adjusted p-values. NaNs are not counted as tests."""
    adjusted, tested = np.full(len(p_values), np.nan), np.isfinite(p_values)
    if tested.any():
        adjusted[tested] = stats.false_discovery_control(p_values[tested])
    return adjusted
