"""Track the candidates at each vertex of the atlas: the few regions that it could belong to.

Each vertex has four slots, which hold the regions that get most votes there from the training
subjects. All evidence is kept in arrays of shape (n_vertices, n_slots, ...), for these regions
alone, so time and memory do not grow with the number of regions.

The vertices are those of the classifier's working grid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.arrays import Array, Float3, Index2, Index3, as_index
from ..geometry.icosphere import blur, icosphere
from ..geometry.jit import Kernel
from .examples import WORKING_LEVEL

NO_REGION = np.uint32(0xFFFFFFFF)
"""What an empty slot holds. Empty slots come after the others."""

_N_SLOTS = 4
_N_NEIGHBOURS = 6
_N_BALLOTS = 8  # that each training subject casts at a vertex


def collect_ballots(labels: Array) -> Index3:
    """Return the ballots (n_vertices, n_subjects, 8): the regions that each subject votes for.

    `labels` (n_subjects, n_fine_vertices) has the training subjects' regions on the next finer
    grid. A vertex gets the labels of its six neighbours on that grid, and its own twice.
    """
    fine_grid = icosphere(WORKING_LEVEL + 1)
    vertices = fine_grid.inherited  # the working grid's, by their indices in the finer one
    voters = np.column_stack([fine_grid.ring[vertices], vertices, vertices])
    return as_index(labels[:, voters].transpose(1, 0, 2))


def softmax(scores: Array, is_candidate: Array) -> Array:
    """Return probabilities (n_vertices, n_slots) in proportion to ``exp(scores)``.

    A slot where `is_candidate` is False gets 0.
    """
    scores = np.where(is_candidate, scores, -np.inf)
    by_slot = scores.T.copy()  # NumPy is slow along short rows
    odds = np.exp(by_slot - by_slot.max(axis=0))
    return (odds / odds.sum(axis=0)).T


@dataclass(frozen=True, eq=False)
class CandidateRegions:
    """The candidate regions at each vertex, and the training subjects' votes for them.

    Attributes
    ----------
    regions : ndarray of shape (n_vertices, n_slots)
        The index of each slot's region, the likeliest first, or :data:`NO_REGION`.
    votes : ndarray of shape (n_vertices, n_slots, n_subjects)
        The fraction of each subject's ballots that are for that region.
    """

    regions: Index2
    votes: Float3

    @classmethod
    def from_ballots(cls, ballots: Index3) -> "CandidateRegions":
        """Choose the candidates by counting the ballots of :func:`collect_ballots`."""
        n_vertices, n_subjects, _ = ballots.shape
        n_regions = int(ballots.max()) + 1

        regions = np.full((n_vertices, _N_SLOTS), NO_REGION)
        votes = np.zeros((n_vertices, _N_SLOTS, n_subjects), np.float32)
        _count_ballots.over(n_vertices, as_index(ballots), n_regions, regions, votes)
        return cls(regions, votes)

    @cached_property
    def prior(self) -> Array:
        """Return each candidate's fraction (n_vertices, n_slots) of a plain, unweighted vote."""
        n_subjects = self.votes.shape[2]
        return np.einsum("vkj->vk", self.votes) / np.float32(n_subjects)

    def weighted_vote(self, weights: Array) -> Array:
        """Return each candidate's fraction of a vote with weights (n_vertices, n_subjects)."""
        return np.einsum("vkj,vj->vk", self.votes, weights) / weights.sum(axis=1, keepdims=True)

    def blur(self, values: Array, passes: int) -> Array:
        """Blur values (n_vertices, n_slots, ...) over the grid, each region on its own.

        A region's value is taken as 0 wherever it is not a candidate.
        """
        blurred = blur(self._neighbouring_slots, self._flatten_slots(values), passes)
        return blurred[:-1].reshape(values.shape)

    def at_neighbours(self, values: Array, vertices: Array) -> Array:
        """Look up, for each candidate of some vertices, its region's values at the six neighbours.

        `values` is (n_vertices, n_slots), and the result is (len(vertices), n_slots, 6).
        """
        slots_by_vertex = self._neighbouring_slots[:-1].reshape(-1, _N_SLOTS, _N_NEIGHBOURS)
        return self._flatten_slots(values)[slots_by_vertex[vertices]]

    def _flatten_slots(self, values: Array) -> Array:
        """Return the values with one row for each slot of each vertex, and a last row of zeros."""
        rows = values.reshape(self.regions.size, *values.shape[2:])
        return np.concatenate([rows, np.zeros_like(rows[:1])])

    @cached_property
    def _neighbouring_slots(self) -> Index2:
        """Return, for each row of :meth:`_flatten_slots`, its region's rows at the six neighbours.

        Where the region is not a candidate at a neighbour, that is the last row, which stays 0.
        """
        zero_row = self.regions.size
        links = np.full((zero_row + 1, _N_NEIGHBOURS), zero_row, np.uint32)
        _link_slots.over(len(self.regions), icosphere(WORKING_LEVEL).ring, self.regions, links)
        return links


@Kernel
def _count_ballots(
    start: int, stop: int, ballots: Index3, n_regions: int, regions: Index2, votes: Float3
) -> None:
    """Fill `regions` and `votes`, as :class:`CandidateRegions` has them, from the ballots.

    Of two regions with as many ballots, the one that was met first comes first.
    """
    n_subjects = ballots.shape[1]
    n_slots = regions.shape[1]
    counts = np.zeros(n_regions, np.int64)
    nominees = np.empty(n_regions, np.uint32)  # the regions that have a ballot at this vertex

    for vertex in range(start, stop):
        n_nominees = 0
        for subject in range(n_subjects):
            for ballot in range(_N_BALLOTS):
                region = ballots[vertex, subject, ballot]
                if counts[region] == 0:
                    nominees[n_nominees] = region
                    n_nominees += 1
                counts[region] += 1

        for slot in range(min(n_nominees, n_slots)):
            winner = nominees[0]
            for i in range(n_nominees):
                if counts[nominees[i]] > counts[winner]:
                    winner = nominees[i]
            regions[vertex, slot] = winner
            counts[winner] = -1  # so that it cannot win the next slot too

            for subject in range(n_subjects):
                n_in_favour = 0
                for ballot in range(_N_BALLOTS):
                    if ballots[vertex, subject, ballot] == winner:
                        n_in_favour += 1
                votes[vertex, slot, subject] = n_in_favour / _N_BALLOTS

        # Clear the counts for the next vertex.
        for i in range(n_nominees):
            counts[nominees[i]] = 0


@Kernel
def _link_slots(start: int, stop: int, neighbours: Index2, regions: Index2, links: Index2) -> None:
    """Fill `links` with the slots, at each vertex's `neighbours`, that hold the same regions.

    Both the rows of `links` and its values number a slot as ``vertex * n_slots + slot``. An entry
    is left as it is if that neighbour does not have the region.
    """
    n_slots = regions.shape[1]
    for vertex in range(start, stop):
        for slot in range(n_slots):
            if regions[vertex, slot] == NO_REGION:
                break

            row = np.int64(vertex) * n_slots + slot
            for i in range(_N_NEIGHBOURS):
                neighbour = neighbours[vertex, i]
                for neighbour_slot in range(n_slots):
                    if regions[neighbour, neighbour_slot] == regions[vertex, slot]:
                        links[row, i] = np.int64(neighbour) * n_slots + neighbour_slot
