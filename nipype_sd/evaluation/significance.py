"""Test whether paired differences lie above or below 0, with subjects as the independent units."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..geometry.arrays import Array

_N_RESAMPLES = 9999
_RESAMPLES_PER_BLOCK = 101  # Random signs are drawn in blocks, and 99 of these make up the total.
_TIE_TOLERANCE = 1e-12  # Sums tie if they differ by under this fraction of the largest possible.


@dataclass(frozen=True)
class OneSidedPValues:
    """The p-values of both one-sided tests on differences. They are NaN with too few subjects.

    Attributes
    ----------
    p_positive, p_negative
        The first is small if the differences lie above 0, and the second if they lie below.
    """

    p_positive: float
    p_negative: float


def paired_t_test(differences: Array) -> tuple[float, OneSidedPValues]:
    """Return Student's t of paired differences (n_subjects,), and its p-values."""
    n_subjects = len(differences)
    if n_subjects < 2:
        return np.nan, OneSidedPValues(np.nan, np.nan)

    mean = differences.mean()
    standard_error = differences.std(ddof=1) / np.sqrt(n_subjects)
    if standard_error != 0:
        t = mean / standard_error
    elif mean != 0:
        t = np.copysign(np.inf, mean)
    else:
        return 0.0, OneSidedPValues(0.5, 0.5)

    degrees_of_freedom = n_subjects - 1
    p_positive = float(stats.t.sf(t, degrees_of_freedom))
    p_negative = float(stats.t.cdf(t, degrees_of_freedom))
    return float(t), OneSidedPValues(p_positive, p_negative)


def sign_flip_test(differences: Array) -> OneSidedPValues:
    """Return the p-values of the permutation test of paired differences (n_subjects,).

    The differences' sum is compared with the sums that flipping their signs gives. Up to 13
    subjects every pattern of signs is tried. Beyond that, a fixed random sample of them is.
    """
    n_subjects = len(differences)
    if n_subjects < 2:
        return OneSidedPValues(np.nan, np.nan)

    if 2**n_subjects <= _N_RESAMPLES:
        flipped_sums = _sum_with_all_signs(differences)
    else:
        flipped_sums = _sum_with_random_signs(differences)

    excess = flipped_sums - differences.sum()
    tolerance = _TIE_TOLERANCE * np.abs(differences).sum()
    n_as_high = np.count_nonzero(excess >= -tolerance)
    n_as_low = np.count_nonzero(excess <= tolerance)

    # The observed signs count as one more pattern, which ties.
    n_patterns = 1 + len(flipped_sums)
    return OneSidedPValues(
        p_positive=float((1 + n_as_high) / n_patterns),
        p_negative=float((1 + n_as_low) / n_patterns),
    )


def _sum_with_all_signs(differences: Array) -> Array:
    """Return the differences' sum under every pattern of signs but the observed one."""
    n_subjects = len(differences)

    # Bit i of a pattern's number says whether subject i's sign is flipped.
    pattern_numbers = np.arange(1, 2**n_subjects)[:, None]
    is_flipped = (pattern_numbers >> np.arange(n_subjects)) & 1
    signs = np.where(is_flipped, -1, 1)
    return signs @ differences


def _sum_with_random_signs(differences: Array) -> Array:
    """Return the differences' sum under random patterns of signs, the same ones every time."""
    generator = np.random.default_rng(0)
    sums = []
    for _ in range(_N_RESAMPLES // _RESAMPLES_PER_BLOCK):
        signs = generator.choice([-1.0, 1.0], (_RESAMPLES_PER_BLOCK, len(differences)))
        sums.append(signs @ differences)
    return np.concatenate(sums)


def pseudo_values(subject_means: Array, n_pairs: Array) -> Array:
    """Return each subject's jackknife pseudo-value of a mean over pairs of subjects.

    Every pair is in two subjects' means, so a test on those means would understate the variance by
    up to half. Pseudo-values are independent, to first order. With n subjects, subject i's is
    ``n * (mean of all pairs) - (n - 1) * (mean of the pairs without i)``.

    Parameters
    ----------
    subject_means : (n_subjects,)
        Each subject's mean over the pairs that it is in.
    n_pairs : (n_subjects,)
        How many pairs each subject is in.

    Returns
    -------
    pseudo_values : (n_subjects,)
        It is empty instead if there are fewer than three subjects, or one is in every pair.
    """
    n_subjects = len(subject_means)
    subject_sums = subject_means * n_pairs
    sum_of_all_pairs = subject_sums.sum() / 2
    n_all_pairs = n_pairs.sum() / 2
    if n_subjects < 3 or (n_pairs >= n_all_pairs).any():
        return np.empty(0)

    means_without_subject = (sum_of_all_pairs - subject_sums) / (n_all_pairs - n_pairs)
    return n_subjects * sum_of_all_pairs / n_all_pairs - (n_subjects - 1) * means_without_subject


def q_values(p_values: Array) -> Array:
    """Adjust p-values (n_tests,) for the false discovery rate, after Benjamini and Hochberg.

    A NaN stays NaN, and does not count as a test.
    """
    adjusted = np.full(len(p_values), np.nan)
    is_tested = np.isfinite(p_values)
    if is_tested.any():
        adjusted[is_tested] = stats.false_discovery_control(p_values[is_tested])
    return adjusted
