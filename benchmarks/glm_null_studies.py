"""Draw studies in which the tested columns have no effect, from real maps.

Every person, and whatever a site, a family or a visit adds to a map, is the map of a different
real person. The covariates are random.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .glm_simulation import AGE, GROUP, INTERCEPT, simulate_design, split_at_random

_N_PEOPLE = 20  # in a study that does not say otherwise

# Studies with two visits add these columns to the design.
_TIME = GROUP + 1
_TIME_BY_GROUP = GROUP + 2

_CONFOUND_SHIFT = 1.5  # the groups' difference in age, in SDs of age within a group
_PEOPLE_WITH_GAPS = 3
_SITE_AGE_GAP = 15  # years
_SITE_EFFECT = 2  # in SDs of the differences between people
_VISIT_NOISE = 0.5  # in SDs of the differences between people
_FAMILY_SIZES = (2, 2, 2, 3, 3, 4)  # Everyone else has no relative in the study.
_SHARES_OF_VARIANCE = {"family": 0.4, "birth": 0.5, "person": 0.1}  # Twins correlate by 0.9.
_SPREAD_OF_RATES = 0.3  # a year, in SDs of the differences between people


@dataclass(frozen=True)
class Study:
    """A simulated study. The attributes are the arguments of `fit_glm`."""

    values: np.ndarray
    design: np.ndarray
    tested: int | list[int] = GROUP
    blocks: np.ndarray | None = None
    people: np.ndarray | None = None


class Deck:
    """Real maps of mean 0, shuffled, from which no map is dealt twice."""

    def __init__(self, maps: np.ndarray, rng: np.random.Generator) -> None:
        self._maps = maps
        self._order = rng.permutation(len(maps))

    def deal(self, count: int) -> np.ndarray:
        """Return the next `count` maps."""
        dealt, self._order = np.split(self._order, [count])
        assert len(dealt) == count, "There are too few real maps for this study."
        return self._maps[dealt]


def simulate_two_groups(
    sizes: tuple[int, int], spreads: tuple[float, float], deck: Deck, rng: np.random.Generator
) -> Study:
    """Return a study of two groups with no covariate. A group's spread scales its maps."""
    group = np.repeat([1, 0], sizes)
    scales = np.repeat(spreads, sizes).astype(np.float32)
    design = np.column_stack([np.ones(len(group)), group])
    return Study(scales[:, None] * deck.deal(len(group)), design, tested=1)


def _simulate_skewed_score(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study of 60 people whose noise grows with a skewed score."""
    score = rng.exponential(size=60).astype(np.float32)
    scales = (1 + score) / 2
    design = np.column_stack([np.ones(len(score)), score])
    return Study(scales[:, None] * deck.deal(len(score)), design, tested=1)


def simulate_plain(deck: Deck, rng: np.random.Generator, n_people: int = _N_PEOPLE) -> Study:
    """Return a study of two groups, with age and sex as covariates."""
    return Study(deck.deal(n_people), simulate_design(n_people, rng))


def _simulate_three_groups(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study of three groups with age as a covariate, which needs an F test."""
    group = rng.permutation(_N_PEOPLE) % 3
    covariates = simulate_design(_N_PEOPLE, rng)[:, [INTERCEPT, AGE]]
    design = np.column_stack([covariates, group == 1, group == 2])
    return Study(deck.deal(_N_PEOPLE), design, tested=[2, 3])


def _simulate_confound(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study in which one group is older, and age changes the maps."""
    design = simulate_design(_N_PEOPLE, rng)
    age = _CONFOUND_SHIFT * design[:, GROUP] + rng.normal(size=_N_PEOPLE)
    design[:, AGE] = age
    age_effect = deck.deal(1)
    return Study(deck.deal(_N_PEOPLE) + age[:, None] * age_effect, design)


def _simulate_gaps(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study in which a few people of one group each lack about half of their map."""
    design = simulate_design(_N_PEOPLE, rng)
    values = deck.deal(_N_PEOPLE)
    patients = np.flatnonzero(design[:, GROUP])
    for person in patients[:_PEOPLE_WITH_GAPS]:
        is_missing = deck.deal(1)[0] > 0
        values[person, is_missing] = np.nan
    return Study(values, design)


def _simulate_sites(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study of two sites, which differ in their maps, ages and shares of patients."""
    rank = rng.permutation(_N_PEOPLE)
    design = simulate_design(_N_PEOPLE, rng)
    site = (rank >= _N_PEOPLE / 2).astype(int)
    design[:, AGE] += _SITE_AGE_GAP * site

    # A person's group is their site's number, except for two people in ten.
    is_exception = rank % 10 < 2
    design[:, GROUP] = np.where(is_exception, 1 - site, site)

    site_effects = _SITE_EFFECT * deck.deal(2)
    return Study(deck.deal(_N_PEOPLE) + site_effects[site], design, blocks=site)


def _simulate_twins(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study of pairs of relatives."""
    n_pairs = _N_PEOPLE // 2
    return _simulate_relatives(deck, [2] * n_pairs, rng)


def _simulate_families(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study of families of one to four people."""
    n_unrelated = _N_PEOPLE - sum(_FAMILY_SIZES)
    return _simulate_relatives(deck, [1] * n_unrelated + list(_FAMILY_SIZES), rng)


def _simulate_relatives(deck: Deck, family_sizes: list[int], rng: np.random.Generator) -> Study:
    """Return a study in which relatives share a group, and a part of their maps."""
    n_families = len(family_sizes)
    family = rng.permutation(np.repeat(np.arange(n_families), family_sizes))
    design = simulate_design(_N_PEOPLE, rng)
    group_of_family = split_at_random(n_families, rng)
    design[:, GROUP] = group_of_family[family]
    family_effects = deck.deal(n_families)
    return Study(deck.deal(_N_PEOPLE) + family_effects[family], design, blocks=family)


def _simulate_visits(deck: Deck, n_visits: np.ndarray, rng: np.random.Generator) -> Study:
    """Return a study with a row for each visit, given each person's number of visits."""
    people = np.repeat(np.arange(_N_PEOPLE), n_visits)
    values = deck.deal(_N_PEOPLE)[people] + _VISIT_NOISE * deck.deal(len(people))
    design = simulate_design(_N_PEOPLE, rng)[people]
    return Study(values, design, people=people)


def _simulate_uneven_visits(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study of two groups, in which each person has one to three visits."""
    n_visits = rng.integers(1, 3, _N_PEOPLE, endpoint=True)
    return _simulate_visits(deck, n_visits, rng)


def _simulate_dropout(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study in which one group has one visit, and the other has three."""
    group = split_at_random(_N_PEOPLE, rng)
    n_visits = np.where(group == 1, 3, 1)
    study = _simulate_visits(deck, n_visits, rng)
    study.design[:, GROUP] = group[study.people]
    return study


def _simulate_two_visits(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study that tests for a change between everyone's two visits."""
    study = _simulate_visits(deck, np.full(_N_PEOPLE, 2), rng)
    time = np.tile([0, 1], _N_PEOPLE)
    return replace(study, design=np.column_stack([study.design, time]), tested=_TIME)


def _simulate_shared_change(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study in which everyone changes alike, which tests if the groups' changes differ."""
    study = _simulate_two_visits(deck, rng)
    time = study.design[:, _TIME]
    time_effect = deck.deal(1)
    values = study.values + time[:, None] * time_effect
    design = np.column_stack([study.design, time * study.design[:, GROUP]])
    return replace(study, values=values, design=design, tested=_TIME_BY_GROUP)


def _simulate_twins_with_a_sibling(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study of age in 30 families, each of identical twins and a sibling."""
    family = np.repeat(np.arange(30), 3)
    birth = np.repeat(np.arange(60), [2, 1] * 30)
    age = rng.uniform(22, 36, 60)[birth]

    values = _SHARES_OF_VARIANCE["family"] ** 0.5 * deck.deal(30)[family]
    values += _SHARES_OF_VARIANCE["birth"] ** 0.5 * deck.deal(60)[birth]
    values += _SHARES_OF_VARIANCE["person"] ** 0.5 * deck.deal(90)
    return Study(values, np.column_stack([np.ones(90), age]), tested=1, blocks=family)


def _simulate_own_rates(deck: Deck, rng: np.random.Generator) -> Study:
    """Return a study of time by group, with four yearly visits of people who change unalike."""
    study = _simulate_visits(deck, np.full(_N_PEOPLE, 4), rng)
    years = np.tile(np.arange(4, dtype=np.float32), _N_PEOPLE)
    rates = _SPREAD_OF_RATES * deck.deal(_N_PEOPLE)[study.people]
    values = study.values + years[:, None] * rates
    design = np.column_stack([study.design, years, years * study.design[:, GROUP]])
    return replace(study, values=values, design=design, tested=_TIME_BY_GROUP)


@dataclass(frozen=True)
class Case:
    """One row of the table.

    Attributes
    ----------
    simulate : callable
        A function that draws a study, given a deck of maps and a random generator.
    description : str
        The design, as the table describes it.
    correction : str
        The correction for multiple comparisons.
    """

    simulate: Callable[[Deck, np.random.Generator], Study]
    description: str
    correction: str = "tfce"


def _two_groups(sizes: tuple[int, int], spreads: tuple[float, float] = (1, 1)) -> Case:
    """Return the case of two groups of these sizes and spreads."""
    description = f"groups of {sizes[0]} and {sizes[1]}"
    if spreads[0] != spreads[1]:
        description += f", with SDs of {spreads[0]} and {spreads[1]}"
    return Case(partial(simulate_two_groups, sizes, spreads), description, correction="max")


SPREAD_CASES = (
    _two_groups((8, 8)),
    _two_groups((30, 30)),
    _two_groups((15, 45)),
    _two_groups((5, 55)),
    _two_groups((15, 45), spreads=(1.5, 1)),
    _two_groups((15, 45), spreads=(1, 1.5)),
    _two_groups((5, 55), spreads=(1.5, 1)),
    Case(_simulate_skewed_score, "60 people, whose noise grows with a skewed score", "max"),
)
"""Studies of independent people, which the pooled test can analyse too."""

DESIGN_CASES = (
    Case(simulate_plain, "random age, sex and group"),
    Case(simulate_plain, "random age, sex and group", correction="cluster"),
    Case(simulate_plain, "random age, sex and group", correction="max"),
    Case(_simulate_three_groups, "three groups, by F"),
    Case(_simulate_confound, "age changes the maps, and goes with the group"),
    Case(_simulate_gaps, "three people of one group lack half of the vertices"),
    Case(
        _simulate_sites,
        "blocks: two sites, which differ in maps, age and share of patients",
    ),
    Case(_simulate_twins, "blocks: pairs who are alike, and of one group"),
    Case(_simulate_families, "blocks: the same with families of one to four"),
    Case(_simulate_uneven_visits, "one to three visits, testing the group"),
    Case(
        _simulate_dropout,
        "the same, with one visit in one group and three in the other",
    ),
    Case(_simulate_two_visits, "two visits, testing time"),
    Case(
        _simulate_shared_change,
        "two visits, where everyone changes, testing time by group",
    ),
    Case(_simulate_twins_with_a_sibling, "blocks: 30 pairs of twins with a sibling, testing age"),
    Case(_simulate_own_rates, "four visits at people's own rates, testing time by group"),
)
"""Studies with covariates, gaps, sites, families or visits."""
