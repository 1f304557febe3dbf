"""Simulate subjects and their covariates, for the benchmarks of the linear model."""

import numpy as np

# The columns of the design that `simulate_design` returns.
INTERCEPT = 0
AGE = 1
SEX = 2
GROUP = 3
N_COLUMNS = 4

_AGE_RANGE = (20, 80)  # years


def simulate_maps(real_maps: np.ndarray, n_subjects: int, rng: np.random.Generator) -> np.ndarray:
    """Return random maps with the mean and covariance of real ones, with a row for each subject."""
    mean = real_maps.mean(axis=0)
    deviations = real_maps - mean
    weights = rng.normal(size=(n_subjects, len(real_maps))) / np.sqrt(len(real_maps) - 1)
    return (mean + weights @ deviations).astype(np.float32)


def simulate_design(n_subjects: int, rng: np.random.Generator) -> np.ndarray:
    """Return a design of an intercept, age, sex and group. Sex and group are balanced."""
    design = np.empty((n_subjects, N_COLUMNS))
    design[:, INTERCEPT] = 1
    design[:, SEX] = split_at_random(n_subjects, rng)
    design[:, GROUP] = split_at_random(n_subjects, rng)
    design[:, AGE] = rng.uniform(*_AGE_RANGE, n_subjects)
    return design


def split_at_random(count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` values, of which a random half are 1 and the rest are 0."""
    return rng.permutation(count) % 2
