"""Measure how far apart registered subjects' own borders lie.

This is the second test of the Spherical Demons paper. It needs no classifier. For a pair of
subjects, points on one's border are carried by the registered spheres onto the other's white
surface, where their distance from that subject's border of the same structure is measured.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..geometry.arrays import Array, unit_vectors
from ..geometry.mesh import edges
from ..geometry.sphere import Sphere
from ..labels.parcellation import Parcellation, is_cortex
from .boundary import find_border_edges

MOST_PARTNERS = 40
"""How many others a subject is paired with at most, so that cost grows only with the cohort."""

_MAX_SAMPLES_PER_BORDER = 64


def choose_pairs(
    groups: Iterable[Sequence[int]], people: Sequence[Hashable]
) -> list[tuple[int, int]]:
    """Return the pairs of subjects to compare, in order, each with its lower number first.

    Each of ``groups`` lists the numbers of the subjects that have one set of labels. They are put
    in a ring, and each is paired with its nearest `MOST_PARTNERS` neighbours, which in a small
    group means everyone. ``people`` says whose each scan is: nobody is paired with themselves.
    """
    pairs = set()
    for members in groups:
        n_partners_ahead = min(MOST_PARTNERS, len(members)) // 2
        for i, subject in enumerate(members):
            for step in range(1, n_partners_ahead + 1):
                partner = members[(i + step) % len(members)]
                if people[subject] != people[partner]:
                    pairs.add((min(subject, partner), max(subject, partner)))
    return sorted(pairs)


@dataclass(frozen=True, eq=False)
class Borders:
    """The borders of one registered subject's structures.

    Attributes
    ----------
    sphere
        The subject's registered sphere.
    white : (n_vertices, 3)
        Its white surface, in mm.
    edges
        By structure, the edges (n_edges, 2) that leave it, as pairs of vertex indices.
    """

    sphere: Sphere
    white: Array
    edges: Mapping[str, Array]

    @classmethod
    def from_parcellation(
        cls, sphere: Sphere, white: Array, labels: Parcellation | None, areas: Mapping[str, Array]
    ) -> "Borders":
        """Find the borders of a parcellation's cortical structures, and of further areas.

        ``areas`` has, by name, masks (n_vertices,) that are True inside. They may overlap.
        """
        mesh_edges = edges(sphere.faces)
        edges_by_structure = {}

        if labels is not None:
            names = list(labels.table)
            for region, border in find_border_edges(labels.index, mesh_edges).items():
                if is_cortex(names[region]):
                    edges_by_structure[names[region]] = border

        for name, inside in areas.items():
            crosses_border = inside[mesh_edges[:, 0]] != inside[mesh_edges[:, 1]]
            if crosses_border.any():
                edges_by_structure[name] = mesh_edges[crosses_border]

        return cls(sphere, white, edges_by_structure)

    def samples(self) -> dict[str, Array]:
        """Return points (n_points, 3) of each structure's border on the registered unit sphere."""
        points_by_structure = {}
        for structure, border in self.edges.items():
            n_samples = min(len(border), _MAX_SAMPLES_PER_BORDER)
            evenly_spaced = np.arange(n_samples) * len(border) // n_samples
            edge_ends = self.sphere.vertices[border[evenly_spaced]]
            points_by_structure[structure] = unit_vectors(
                edge_ends.sum(axis=1)
            )  # the edges' midpoints
        return points_by_structure

    def distances(self, partner_samples: Sequence[Mapping[str, Array]]) -> list[dict[str, float]]:
        """Return how far other subjects' borders lie from these, in mm on this white surface.

        ``partner_samples`` has each partner's `samples`. The result has, for each partner, the mean
        distance of its points for each structure that both subjects have.
        """
        mean_distances: list[dict[str, float]] = [{} for _ in partner_samples]
        for structure in self.edges:
            partners = [i for i, samples in enumerate(partner_samples) if structure in samples]
            if not partners:
                continue

            # All partners' points are measured in one call, and then split up again.
            point_sets = [partner_samples[i][structure] for i in partners]
            distances = self._measure_from_border(structure, np.concatenate(point_sets))
            set_ends = np.cumsum([len(points) for points in point_sets])
            distance_sets = np.split(distances, set_ends[:-1])

            for i, partner_distances in zip(partners, distance_sets, strict=True):
                mean_distances[i][structure] = float(partner_distances.mean())
        return mean_distances

    def _measure_from_border(self, structure: str, sphere_points: Array) -> Array:
        """Return the distance (n,) in mm from a border of points (n, 3) on the unit sphere."""
        white_points = self.sphere.locate(sphere_points).interpolate(self.white)
        border_points = self.white[self.edges[structure]].mean(axis=1)
        distances, _ = KDTree(border_points).query(white_points)
        return distances


def mean_by_subject(
    distances: Iterable[tuple[int, int, Mapping[str, float]]],
) -> dict[tuple[int, str], tuple[int, float]]:
    """Average the distances between borders over all the pairs that each subject is in.

    Parameters
    ----------
    distances
        Two subjects' numbers and their distance for each structure. Every pair must come twice,
        once as measured on each subject.

    Returns
    -------
    pair_errors
        For each subject and structure, in order: the number of pairs, and their mean distance.
    """
    n_distances: Counter[tuple[int, str]] = Counter()
    summed_distances: dict[tuple[int, str], float] = defaultdict(float)
    for first, second, distance_by_structure in distances:
        for structure, distance in distance_by_structure.items():
            for subject in (first, second):
                n_distances[subject, structure] += 1
                summed_distances[subject, structure] += distance

    pair_errors = {}
    for key in sorted(n_distances):
        n_pairs = n_distances[key] // 2
        pair_errors[key] = (n_pairs, summed_distances[key] / n_distances[key])
    return pair_errors
