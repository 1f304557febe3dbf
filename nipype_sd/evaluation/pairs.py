"""How far apart registered subjects' own borders lie: the Spherical Demons paper's second test."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..geometry.arrays import Array, unit
from ..geometry.mesh import edges
from ..geometry.sphere import Sphere
from ..labels.parcellation import Parcellation, is_cortex
from .boundary import border_edges

MOST_PARTNERS = 40
"""Beyond this many others, each subject meets a sample, so that cost grows with the cohort only."""

_MOST_POINTS = 64  # of a border, that are carried to another subject


def choose_pairs(
    holders: Iterable[Sequence[int]], people: Sequence[Hashable]
) -> list[tuple[int, int]]:
    """Pairs within each list of subjects that have the same labels, never of one person twice."""
    pairs = set()
    for members in holders:
        for i, first in enumerate(members):
            for step in range(1, min(MOST_PARTNERS, len(members)) // 2 + 1):
                second = members[(i + step) % len(members)]
                if people[first] != people[second]:
                    pairs.add((min(first, second), max(first, second)))
    return sorted(pairs)


@dataclass(frozen=True, eq=False)
class Borders:
    """A registered subject's borders: by structure, the edges (E, 2) that leave it."""

    sphere: Sphere
    white: Array
    edges: Mapping[str, Array]

    @classmethod
    def of(
        cls, sphere: Sphere, white: Array, labels: Parcellation | None, areas: Mapping[str, Array]
    ) -> "Borders":
        """From a parcellation and from areas, each True (V,) inside, which may overlap."""
        links, found = edges(sphere.faces), {}
        if labels:
            names = list(labels.table)
            cuts = border_edges(labels.index, links)
            found = {names[i]: cut for i, cut in cuts.items() if is_cortex(names[i])}
        for name, inside in areas.items():
            if len(cut := links[inside[links[:, 0]] != inside[links[:, 1]]]):
                found[name] = cut
        return cls(sphere, white, found)

    def samples(self) -> dict[str, Array]:
        """By structure, points (N, 3) along its border, in the common space."""
        return {
            name: unit(self.sphere.vertices[cut[_spread(len(cut))]].sum(axis=1))
            for name, cut in self.edges.items()
        }

    def distances(self, others: Sequence[Mapping[str, Array]]) -> list[dict[str, float]]:
        """The mean distance of each other's samples from these borders, on this white surface."""
        found: list[dict[str, float]] = [{} for _ in others]
        for name, cut in self.edges.items():
            having = [i for i, other in enumerate(others) if name in other]
            if not having:
                continue
            points = [others[i][name] for i in having]
            carried = self.sphere.locate(np.concatenate(points)).interpolate(self.white)
            distance = KDTree(self.white[cut].mean(axis=1)).query(carried)[0]
            parts = np.split(distance, np.cumsum([len(p) for p in points])[:-1])
            for i, part in zip(having, parts, strict=True):
                found[i][name] = float(part.mean())
        return found


def _spread(count: int) -> Array:
    kept = min(count, _MOST_POINTS)
    return np.arange(kept) * count // kept


def by_subject(
    distances: Iterable[tuple[int, int, Mapping[str, float]]],
) -> dict[tuple[int, str], tuple[int, float]]:
    """From both directions of each pair, by subject and structure: the pairs and their error."""
    sums: dict[tuple[int, str], list[float]] = defaultdict(lambda: [0, 0.0])
    for first, second, errors in distances:
        for name, error in errors.items():
            for subject in (first, second):
                sums[subject, name][0] += 1
                sums[subject, name][1] += error
    return {key: (int(n) // 2, total / n) for key, (n, total) in sorted(sums.items())}
