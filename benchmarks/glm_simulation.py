"""Simulated subjects."""

import numpy as np


def simulate_maps(maps: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Simulated subjects that vary about the cohort's mean as its own do."""
    weights = random.normal(size=(count, len(maps))) / np.sqrt(len(maps) - 1)
    return (maps.mean(axis=0) + weights @ (maps - maps.mean(axis=0))).astype(np.float32)


def simulate_design(count: int, random: np.random.Generator) -> np.ndarray:
    """An intercept, age, sex, and two groups of one size."""
    sex, group = (random.permutation(count) % 2 for _ in range(2))
    return np.column_stack([np.ones(count), random.uniform(20, 80, count), sex, group])
