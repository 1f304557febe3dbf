"""The few regions that each place on the atlas could belong to.

All evidence is kept for these alone, so time and memory do not grow with the number of regions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.arrays import Array, Float3, Index2, Index3, as_index
from ..geometry.icosphere import blur, icosphere
from ..geometry.jit import Kernel
from .examples import WORKING_LEVEL

SLOTS = 4
NONE = np.uint32(0xFFFFFFFF)
"""The region of an empty slot."""


def patches(labels: Array) -> Index3:
    """From J examples' labels (J, V') on the finer grid, the 8 that vote at each vertex (V, J, 8).

    They are the six neighbours' and, twice, the vertex's own.
    """
    fine = icosphere(WORKING_LEVEL + 1)
    voters = np.column_stack([fine.ring[fine.inherited], fine.inherited, fine.inherited])
    return as_index(labels[:, voters].transpose(1, 0, 2))


def softmax(scores: Array, open_slots: Array) -> Array:
    """Probabilities (N, K) in proportion to ``exp(scores)``, over the slots that are open."""
    scores = np.where(open_slots, scores, -np.inf).T.copy()  # NumPy is slow along short rows
    odds = np.exp(scores - scores.max(axis=0))
    return (odds / odds.sum(axis=0)).T


@Kernel
def _tally(start: int, stop: int, patch: Index3, regions: int, best: Index2, share: Float3) -> None:
    votes = np.zeros(regions, np.int64)
    met = np.empty(regions, np.uint32)
    for v in range(start, stop):
        count = 0
        for j in range(patch.shape[1]):
            for i in range(8):
                region = patch[v, j, i]
                if votes[region] == 0:
                    met[count] = region
                    count += 1
                votes[region] += 1
        for k in range(min(count, best.shape[1])):
            winner = met[0]
            for i in range(count):
                if votes[met[i]] > votes[winner]:
                    winner = met[i]
            best[v, k], votes[winner] = winner, -1
            for j in range(patch.shape[1]):
                for i in range(8):
                    share[v, k, j] += np.float32(0.125) * (patch[v, j, i] == winner)
        for i in range(count):
            votes[met[i]] = 0


@Kernel
def _link_slots(start: int, stop: int, ring: Index2, best: Index2, links: Index2) -> None:
    slots = best.shape[1]
    for v in range(start, stop):
        for k in range(slots):
            if best[v, k] == NONE:
                break
            for i in range(6):
                for other in range(slots):
                    if best[ring[v, i], other] == best[v, k]:
                        links[np.int64(v) * slots + k, i] = np.int64(ring[v, i]) * slots + other


@dataclass(frozen=True, eq=False)
class CandidateRegions:
    """At each vertex the regions (V, K), likeliest first, and each example's vote (V, K, J)."""

    regions: Index2
    share: Float3

    @classmethod
    def of(cls, patch: Index3) -> "CandidateRegions":
        regions = np.full((len(patch), SLOTS), NONE)
        share = np.zeros((len(patch), SLOTS, patch.shape[1]), np.float32)
        _tally.over(len(patch), as_index(patch), int(patch.max()) + 1, regions, share)
        return cls(regions, share)

    def vote(self, weights: Array) -> Array:
        """Each candidate's share (V, K) of the examples' votes, given their weights (V, J)."""
        return np.einsum("vkj,vj->vk", self.share, weights) / weights.sum(axis=1, keepdims=True)

    @cached_property
    def prior(self) -> Array:
        """Each candidate's share (V, K) of a plain vote."""
        return np.einsum("vkj->vk", self.share) / np.float32(self.share.shape[2])

    def blur(self, values: Array, passes: int) -> Array:
        """Values (V, K, ...) blurred region by region. Where it is no candidate, a region has 0."""
        return blur(self._links, self._flat(values), passes)[:-1].reshape(values.shape)

    def around(self, values: Array, vertices: Array) -> Array:
        """Each candidate's values (N, K, 6) at the neighbours of some vertices."""
        return self._flat(values)[self._links[:-1].reshape(-1, SLOTS, 6)[vertices]]

    def _flat(self, values: Array) -> Array:
        flat = values.reshape(self.regions.size, *values.shape[2:])
        return np.concatenate([flat, np.zeros_like(flat[:1])])

    @cached_property
    def _links(self) -> Index2:
        """For each slot, its region's slots at the neighbours, or a last one that stays empty."""
        links = np.full((self.regions.size + 1, 6), self.regions.size, np.uint32)
        _link_slots.over(len(self.regions), icosphere(WORKING_LEVEL).ring, self.regions, links)
        return links
