"""Measure how often studies with no effect find one, against the nominal rate of 5 %.

Also compare the power of the sandwich test with that of the pooled test, where both are valid.
The maps are real thickness maps of both hemispheres on fsaverage5, with age taken out.

Usage: python -m benchmarks --parts nulls
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from nipype_sd.geometry import vertex_areas
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.messages import collect_warnings
from nipype_sd.statistics import GlmFit, Inference, fit_glm

from .glm_null_studies import (
    DESIGN_CASES,
    SPREAD_CASES,
    Case,
    Deck,
    Study,
    simulate_plain,
    simulate_two_groups,
)
from .printing import Row, print_table

STUDIES = 1000
POWER_STUDIES = 500
ALPHA = 0.05
# With any of these numbers, an exact test has a rate of exactly ALPHA.
PERMUTATIONS = {"max": 99, "cluster": 39, "tfce": 39}

_PATCH_RADIUS = 25  # mm, on the sphere


@dataclass(frozen=True)
class Cohort:
    """Real maps of both hemispheres side by side, and their mesh."""

    maps: np.ndarray
    sphere: np.ndarray
    faces: np.ndarray
    areas: np.ndarray


def run(folder: Path) -> None:
    """Print the tables, from a folder that has ``thickness.csv`` and its ``maps``."""
    cohort = read_cohort(folder)
    title = f"{STUDIES} null studies each: % with a finding at {ALPHA}"
    print_table(title, [compare_false_positives(case, cohort) for case in SPREAD_CASES])
    print_table(title, [count_false_positives(case, cohort) for case in DESIGN_CASES])

    rows = [compare_power(case, effect, cohort) for case, effect in list_power_cases()]
    print_table(f"{POWER_STUDIES} studies each: % that find a planted patch", rows)


def read_cohort(folder: Path) -> Cohort:
    """Read each person's thickness, and take off the mean and the slope on age."""
    people = pd.read_csv(folder / "thickness.csv").drop_duplicates("ID2", keep=False)
    maps = []
    for name in people.ID2:
        paths = [folder / "maps" / f"{name}_{hemi}2fsaverage5_20.mgh" for hemi in ("lh", "rh")]
        maps.append(np.concatenate([nib.load(path).get_fdata().ravel() for path in paths]))

    covariates = np.column_stack([np.ones(len(people)), people.AGE])
    residuals = maps - covariates @ np.linalg.lstsq(covariates, maps)[0]

    left = fsaverage5("L")
    right = fsaverage5("R")
    faces = np.vstack([left.sphere.faces, right.sphere.faces + len(left.white)])
    areas = vertex_areas(np.vstack([left.white, right.white]), faces)
    return Cohort(residuals.astype(np.float32), 100 * left.sphere.vertices, faces, areas)


def count_false_positives(case: Case, cohort: Cohort, variance: str = "unequal") -> Row:
    """Return a case's rates of studies with a finding, family-wise and by false discovery rate."""
    n_family_wise = 0
    n_by_fdr = 0
    for seed, study in enumerate(_draw_studies(case, cohort, STUDIES)):
        fit = _fit(study, cohort, case.correction, variance, seed)
        n_family_wise += np.nanmin(fit.p_fwe) <= ALPHA
        n_by_fdr += np.nanmin(fit.q_fdr) <= ALPHA

    return {
        "design": case.description,
        "correction": case.correction,
        "family-wise": f"{100 * n_family_wise / STUDIES:.1f}",
        "FDR": f"{100 * n_by_fdr / STUDIES:.1f}",
    }


def compare_false_positives(case: Case, cohort: Cohort) -> Row:
    """Return the row of `count_false_positives`, with the pooled test's family-wise rate too."""
    pooled = count_false_positives(case, cohort, variance="equal")
    return {**count_false_positives(case, cohort), "pooled, family-wise": pooled["family-wise"]}


def list_power_cases() -> list[tuple[Case, float]]:
    """Return studies of two equal groups, each with an effect in mm that is often missed."""
    small = partial(simulate_two_groups, (8, 8), (1, 1))
    large = partial(simulate_two_groups, (30, 30), (1, 1))
    with_covariates = partial(simulate_plain, n_people=16)

    return [
        (Case(small, "groups of 8", "max"), 0.38),
        (Case(small, "groups of 8", "tfce"), 0.55),
        (Case(with_covariates, "groups of 8, with age and sex", "max"), 0.45),
        (Case(with_covariates, "groups of 8, with age and sex", "tfce"), 0.6),
        (Case(large, "groups of 30", "max"), 0.16),
        (Case(large, "groups of 30", "tfce"), 0.26),
    ]


def compare_power(case: Case, effect: float, cohort: Cohort) -> Row:
    """Return how often each test finds a random patch of the left side, thinned by `effect`."""
    n_found = {"unequal": 0, "equal": 0}
    cortex = np.flatnonzero(cohort.maps[:, : len(cohort.sphere)].any(axis=0))
    centres = np.random.default_rng(0).choice(cortex, POWER_STUDIES)

    for seed, study in enumerate(_draw_studies(case, cohort, POWER_STUDIES)):
        distances = np.linalg.norm(cohort.sphere[cortex] - cohort.sphere[centres[seed]], axis=1)
        patch = cortex[distances < _PATCH_RADIUS]
        values = study.values.copy()
        values[:, patch] -= effect * study.design[:, [study.tested]]

        for variance in n_found:
            fit = _fit(replace(study, values=values), cohort, case.correction, variance, seed)
            n_found[variance] += np.nanmin(fit.p_fwe[patch]) <= ALPHA

    return {
        "design": case.description,
        "correction": case.correction,
        "effect, mm": effect,
        "sandwich": f"{100 * n_found['unequal'] / POWER_STUDIES:.1f}",
        "pooled": f"{100 * n_found['equal'] / POWER_STUDIES:.1f}",
    }


def _draw_studies(case: Case, cohort: Cohort, count: int) -> Iterator[Study]:
    """Yield a case's studies, which are the same each time."""
    for seed in range(count):
        rng = np.random.default_rng([seed, *case.description.encode()])
        yield case.simulate(Deck(cohort.maps, rng), rng)


def _fit(study: Study, cohort: Cohort, correction: str, variance: str, seed: int) -> GlmFit:
    """Test a study over both hemispheres."""
    with collect_warnings():  # Thousands of studies would otherwise repeat the same warnings.
        return fit_glm(
            study.values,
            study.design,
            study.tested,
            faces=cohort.faces,
            areas=cohort.areas,
            people=study.people,
            blocks=study.blocks,
            variance=variance,
            inference=Inference(correction, PERMUTATIONS[correction], seed=seed),
        )
