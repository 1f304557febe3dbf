"""How often studies with no effect find one. The maps are real, and the covariates drawn by lot.

What a site, a family or a visit adds to a map is simulated, as a mixture of the cohort's maps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from nipype_sd.messages import collect_warnings
from nipype_sd.statistics import Inference, fit_glm
from nipype_sd.study import Results

from .glm_simulation import simulate_design, simulate_maps
from .printing import print_table

STUDIES, CARELESS, PERMUTATIONS = 1000, 200, 99

Study = dict[str, Any]
Random = np.random.Generator


def _offsets(maps: np.ndarray, count: int, random: Random) -> np.ndarray:
    return simulate_maps(maps, count, random) - maps.mean(axis=0)


def plain(maps: np.ndarray, random: Random) -> Study:
    """random age, sex and group"""
    return {"values": maps, "design": simulate_design(len(maps), random), "tested": 3}


def three_groups(maps: np.ndarray, random: Random) -> Study:
    """three groups, by F"""
    groups = np.eye(3)[random.permutation(len(maps)) % 3][:, 1:]
    design = np.column_stack([simulate_design(len(maps), random)[:, :2], groups])
    return {"values": maps, "design": design, "tested": [2, 3]}


def confound(maps: np.ndarray, random: Random) -> Study:
    """age changes the maps, and goes with the group"""
    design = simulate_design(len(maps), random)
    design[:, 1] = 1.5 * design[:, 3] + random.normal(size=len(maps))
    values = maps + design[:, 1:2] * _offsets(maps, 1, random)
    careless = {"design": design[:, [0, 2, 3]], "tested": 2}
    return {"values": values, "design": design, "tested": 3, "careless": careless}


def gaps(maps: np.ndarray, random: Random) -> Study:
    """three people of one group lack half of the vertices"""
    study, values = plain(maps, random), maps.copy()
    for person in np.flatnonzero(study["design"][:, 3])[:3]:
        values[person, _offsets(maps, 1, random)[0] > 0] = np.nan
    return study | {"values": values}


def sites(maps: np.ndarray, random: Random) -> Study:
    """blocks: two sites, which differ in maps, age and share of patients"""
    order, design = random.permutation(len(maps)), simulate_design(len(maps), random)
    site = (order >= len(maps) / 2).astype(int)
    design[:, 1] += 15 * site
    design[:, 3] = site ^ (order % 10 < 2)
    values = maps + 2 * _offsets(maps, 2, random)[site]
    return {"values": values, "design": design, "tested": 3, "blocks": site}


def _families(maps: np.ndarray, random: Random, sizes: list[int]) -> Study:
    family = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    design = simulate_design(len(maps), random)
    design[:, 3] = (random.permutation(len(sizes)) % 2)[family]
    values = maps + _offsets(maps, len(sizes), random)[family]
    return {"values": values, "design": design, "tested": 3, "blocks": family}


def twins(maps: np.ndarray, random: Random) -> Study:
    """blocks: pairs who are alike, and of one group"""
    return _families(maps, random, [2] * (len(maps) // 2))


def families(maps: np.ndarray, random: Random) -> Study:
    """blocks: the same with families of one to four"""
    return _families(maps, random, [1] * (len(maps) - 16) + [2, 2, 2, 3, 3, 4])


def _visits(maps: np.ndarray, random: Random, counts: np.ndarray) -> Study:
    people = np.repeat(np.arange(len(maps)), counts)
    values = maps[people] + 0.5 * _offsets(maps, len(people), random)
    return {
        "values": values,
        "design": simulate_design(len(maps), random)[people],
        "people": people,
    }


def between(maps: np.ndarray, random: Random) -> Study:
    """one to three visits, testing the group"""
    return _visits(maps, random, random.integers(1, 4, len(maps))) | {"tested": 3}


def dropout(maps: np.ndarray, random: Random) -> Study:
    """the same, with one visit in one group and three in the other"""
    group = random.permutation(len(maps)) % 2
    study = _visits(maps, random, 1 + 2 * group)
    study["design"][:, 3] = group[study["people"]]
    return study | {"tested": 3}


def within(maps: np.ndarray, random: Random) -> Study:
    """two visits, testing time"""
    study = _visits(maps, random, np.full(len(maps), 2))
    later = np.arange(2 * len(maps)) % 2
    return study | {"design": np.column_stack([study["design"], later]), "tested": 4}


def change(maps: np.ndarray, random: Random) -> Study:
    """two visits, where everyone changes, testing time by group"""
    study = within(maps, random)
    design = study["design"]
    values = study["values"] + design[:, 4:] * _offsets(maps, 1, random)
    design = np.column_stack([design, design[:, 3] * design[:, 4]])
    return study | {"values": values, "design": design, "tested": 5}


CASES: list[tuple[Callable[[np.ndarray, Random], Study], str]] = [
    *((plain, correction) for correction in ("tfce", "cluster", "max")),
    *((draw, "tfce") for draw in (three_groups, confound, gaps, sites, twins, families)),
    *((draw, "tfce") for draw in (between, dropout, within, change)),
]


def run(results: Results, cases: list[tuple[Callable[..., Study], str]] = CASES) -> None:
    """Over both hemispheres. Studies take sulcal depth and curvature in turn."""
    maps = [np.hstack([results.maps(name, h).values for h in "LR"]) for name in ("sulc", "curv")]
    (shape, left), (_, right) = results.mesh("L"), results.mesh("R")
    mesh = {"faces": np.vstack([left, right + len(shape)])}
    mesh["areas"] = np.concatenate([results.areas(hemi) for hemi in "LR"])
    rows = []
    for draw, correction in cases:
        found, ignoring = [], []
        for seed in range(STUDIES):
            study = draw(maps[seed % 2], np.random.default_rng([seed, *draw.__name__.encode()]))
            study |= mesh | {"inference": Inference(correction, PERMUTATIONS, seed=seed)}
            careless = study.pop("careless", {k: None for k in ("blocks", "people") if k in study})
            with collect_warnings():
                found.append(np.nanmin(fit_glm(**study).p_fwe) <= 0.05)
                if careless and seed < CARELESS:
                    ignoring.append(np.nanmin(fit_glm(**study | careless).p_fwe) <= 0.05)
        rows.append(
            {
                "design": draw.__doc__,
                "correction": correction,
                "false positives, %": f"{100 * np.mean(found):.1f}",
                "if that is ignored, %": f"{100 * np.mean(ignoring):.0f}" if ignoring else "",
            }
        )
    print_table(f"{STUDIES} null studies each, at a family-wise 0.05", rows)
