"""Measure how often studies with no effect find one, against the nominal rate of 5 %.

The maps are the cohort's real ones, of both hemispheres, and the covariates are random. What a
site, a family or a visit adds to a map is simulated. Where a study has a confound, blocks or
repeated visits, it is also analysed as if it had none, to show what ignoring them costs.

Usage: python -m benchmarks --parts nulls
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nipype_sd.messages import collect_warnings
from nipype_sd.statistics import Inference, fit_glm
from nipype_sd.study import Results

from .glm_simulation import (
    AGE,
    GROUP,
    INTERCEPT,
    SEX,
    simulate_design,
    simulate_maps,
    split_at_random,
)
from .printing import Row, print_table

STUDIES = 1000
NAIVE_STUDIES = 200  # This many of them are also analysed naively.
PERMUTATIONS = 99
ALPHA = 0.05

# Studies with two visits add these columns to the design.
_TIME = GROUP + 1
_TIME_BY_GROUP = GROUP + 2

_CONFOUND_SHIFT = 1.5  # the groups' difference in age, in SDs of age within a group
_PEOPLE_WITH_GAPS = 3
_SITE_AGE_GAP = 15  # years
_SITE_EFFECT = 2  # in SDs of the differences between people
_VISIT_NOISE = 0.5  # in SDs of the differences between people
_FAMILY_SIZES = (2, 2, 2, 3, 3, 4)  # Everyone else has no relative in the study.


@dataclass(frozen=True)
class Study:
    """A simulated study in which the tested columns have no effect.

    The attributes are the arguments of `fit_glm`, except for `has_age_confound`. That is true if
    age both changes the maps and differs between the groups.
    """

    values: np.ndarray
    design: np.ndarray
    tested: int | list[int] = GROUP
    blocks: np.ndarray | None = None
    people: np.ndarray | None = None
    has_age_confound: bool = False

    def naive(self) -> "Study | None":
        """Return the study without its confound, blocks or people, or None if it has none."""
        if self.has_age_confound:
            columns = [INTERCEPT, SEX, GROUP]
            return Study(self.values, self.design[:, columns], tested=columns.index(GROUP))
        if self.blocks is not None or self.people is not None:
            return Study(self.values, self.design, self.tested)
        return None


def _random_deviations(maps: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` random maps of mean 0 that vary as the cohort's do."""
    return simulate_maps(maps, count, rng) - maps.mean(axis=0)


def _simulate_plain(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study of two groups, with age and sex as covariates."""
    return Study(maps, simulate_design(len(maps), rng))


def _simulate_three_groups(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study of three groups with age as a covariate, which needs an F test."""
    group = rng.permutation(len(maps)) % 3
    covariates = simulate_design(len(maps), rng)[:, [INTERCEPT, AGE]]
    design = np.column_stack([covariates, group == 1, group == 2])
    return Study(maps, design, tested=[2, 3])


def _simulate_confound(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study in which one group is older, and age changes the maps."""
    design = simulate_design(len(maps), rng)
    age = _CONFOUND_SHIFT * design[:, GROUP] + rng.normal(size=len(maps))
    design[:, AGE] = age
    age_effect = _random_deviations(maps, 1, rng)
    return Study(maps + age[:, None] * age_effect, design, has_age_confound=True)


def _simulate_gaps(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study in which a few people of one group each lack about half of their map."""
    design = simulate_design(len(maps), rng)
    values = maps.copy()
    patients = np.flatnonzero(design[:, GROUP])
    for person in patients[:_PEOPLE_WITH_GAPS]:
        is_missing = _random_deviations(maps, 1, rng)[0] > 0
        values[person, is_missing] = np.nan
    return Study(values, design)


def _simulate_sites(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study of two sites, which differ in their maps, ages and shares of patients."""
    rank = rng.permutation(len(maps))
    design = simulate_design(len(maps), rng)
    site = (rank >= len(maps) / 2).astype(int)
    design[:, AGE] += _SITE_AGE_GAP * site

    # A person's group is their site's number, except for two people in ten.
    is_exception = rank % 10 < 2
    design[:, GROUP] = np.where(is_exception, 1 - site, site)

    site_effects = _SITE_EFFECT * _random_deviations(maps, 2, rng)
    return Study(maps + site_effects[site], design, blocks=site)


def _simulate_twins(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study of pairs of relatives."""
    n_pairs = len(maps) // 2
    return _simulate_relatives(maps, [2] * n_pairs, rng)


def _simulate_families(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study of families of one to four people."""
    n_unrelated = len(maps) - sum(_FAMILY_SIZES)
    return _simulate_relatives(maps, [1] * n_unrelated + list(_FAMILY_SIZES), rng)


def _simulate_relatives(
    maps: np.ndarray, family_sizes: list[int], rng: np.random.Generator
) -> Study:
    """Return a study in which relatives share a group, and a part of their maps."""
    n_families = len(family_sizes)
    family = rng.permutation(np.repeat(np.arange(n_families), family_sizes))
    design = simulate_design(len(maps), rng)
    group_of_family = split_at_random(n_families, rng)
    design[:, GROUP] = group_of_family[family]
    family_effects = _random_deviations(maps, n_families, rng)
    return Study(maps + family_effects[family], design, blocks=family)


def _simulate_visits(maps: np.ndarray, n_visits: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study with a row for each visit, given each person's number of visits."""
    people = np.repeat(np.arange(len(maps)), n_visits)
    values = maps[people] + _VISIT_NOISE * _random_deviations(maps, len(people), rng)
    design = simulate_design(len(maps), rng)[people]
    return Study(values, design, people=people)


def _simulate_uneven_visits(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study of two groups, in which each person has one to three visits."""
    n_visits = rng.integers(1, 3, len(maps), endpoint=True)
    return _simulate_visits(maps, n_visits, rng)


def _simulate_dropout(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study in which one group has one visit, and the other has three."""
    group = split_at_random(len(maps), rng)
    n_visits = np.where(group == 1, 3, 1)
    study = _simulate_visits(maps, n_visits, rng)
    study.design[:, GROUP] = group[study.people]
    return study


def _simulate_two_visits(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study that tests for a change between everyone's two visits."""
    study = _simulate_visits(maps, np.full(len(maps), 2), rng)
    time = np.tile([0, 1], len(maps))
    return replace(study, design=np.column_stack([study.design, time]), tested=_TIME)


def _simulate_shared_change(maps: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study in which everyone changes alike, which tests if the groups' changes differ."""
    study = _simulate_two_visits(maps, rng)
    time = study.design[:, _TIME]
    time_effect = _random_deviations(maps, 1, rng)
    values = study.values + time[:, None] * time_effect
    design = np.column_stack([study.design, time * study.design[:, GROUP]])
    return replace(study, values=values, design=design, tested=_TIME_BY_GROUP)


@dataclass(frozen=True)
class Case:
    """One row of the table.

    Attributes
    ----------
    seed_word : str
        A word that is part of each study's random seed. Changing it changes the results.
    simulate : callable
        A function that draws a study, given the cohort's maps and a random generator.
    description : str
        The design, as the table describes it.
    correction : str
        The correction for multiple comparisons.
    """

    seed_word: str
    simulate: Callable[[np.ndarray, np.random.Generator], Study]
    description: str
    correction: str = "tfce"


CASES = (
    Case("plain", _simulate_plain, "random age, sex and group"),
    Case("plain", _simulate_plain, "random age, sex and group", correction="cluster"),
    Case("plain", _simulate_plain, "random age, sex and group", correction="max"),
    Case("three_groups", _simulate_three_groups, "three groups, by F"),
    Case("confound", _simulate_confound, "age changes the maps, and goes with the group"),
    Case("gaps", _simulate_gaps, "three people of one group lack half of the vertices"),
    Case(
        "sites",
        _simulate_sites,
        "blocks: two sites, which differ in maps, age and share of patients",
    ),
    Case("twins", _simulate_twins, "blocks: pairs who are alike, and of one group"),
    Case("families", _simulate_families, "blocks: the same with families of one to four"),
    Case("between", _simulate_uneven_visits, "one to three visits, testing the group"),
    Case(
        "dropout",
        _simulate_dropout,
        "the same, with one visit in one group and three in the other",
    ),
    Case("within", _simulate_two_visits, "two visits, testing time"),
    Case(
        "change",
        _simulate_shared_change,
        "two visits, where everyone changes, testing time by group",
    ),
)


def run(results: Results, cases: Sequence[Case] = CASES) -> None:
    """Print each case's rate of false positives, corrected over both hemispheres."""
    maps_of_measures = []
    for measure in ("sulc", "curv"):
        left_maps = results.maps(measure, "L").values
        right_maps = results.maps(measure, "R").values
        maps_of_measures.append(np.hstack([left_maps, right_maps]))

    left_vertices, left_faces = results.mesh("L")
    _, right_faces = results.mesh("R")
    faces = np.vstack([left_faces, right_faces + len(left_vertices)])
    areas = np.concatenate([results.areas("L"), results.areas("R")])

    rows = [_count_false_positives(case, maps_of_measures, faces, areas) for case in cases]
    print_table(f"{STUDIES} null studies each, at a family-wise {ALPHA}", rows)


def _count_false_positives(
    case: Case, maps_of_measures: list[np.ndarray], faces: np.ndarray, areas: np.ndarray
) -> Row:
    """Return a case's row of the table. Its studies take the measures in turn."""
    findings = []
    naive_findings = []
    for seed in range(STUDIES):
        maps = maps_of_measures[seed % len(maps_of_measures)]
        rng = np.random.default_rng([seed, *case.seed_word.encode()])
        study = case.simulate(maps, rng)
        inference = Inference(case.correction, PERMUTATIONS, seed=seed)
        findings.append(_finds_an_effect(study, faces, areas, inference))

        naive_study = study.naive()
        if naive_study is not None and seed < NAIVE_STUDIES:
            naive_findings.append(_finds_an_effect(naive_study, faces, areas, inference))

    naive_rate = ""
    if naive_findings:
        naive_rate = f"{100 * np.mean(naive_findings):.0f}"
    return {
        "design": case.description,
        "correction": case.correction,
        "false positives, %": f"{100 * np.mean(findings):.1f}",
        "if that is ignored, %": naive_rate,
    }


def _finds_an_effect(
    study: Study, faces: np.ndarray, areas: np.ndarray, inference: Inference
) -> bool:
    """Return whether any vertex is significant after correction."""
    with collect_warnings():  # Thousands of studies would otherwise repeat the same warnings.
        fit = fit_glm(
            study.values,
            study.design,
            study.tested,
            faces=faces,
            areas=areas,
            people=study.people,
            blocks=study.blocks,
            inference=inference,
        )
    return bool(np.nanmin(fit.p_fwe) <= ALPHA)
