"""Clusters of a map on a mesh, and threshold-free cluster enhancement (TFCE)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..geometry.arrays import Array, Double1, Flag1, Float1, Index1, Signed1, as_float, as_index
from ..geometry.jit import Kernel, inline
from ..geometry.mesh import checked_faces

_DIGIT = 11  # bits. Three digits cover a float without its sign.


@Kernel
def _rank(bits: Index1, order: Index1, ranks: Signed1) -> None:
    """A radix sort of floats by size, smallest first. Ranks are from 1, and have the floats' signs.

    numpy's argsort would take longer than all the rest of TFCE.
    """
    count, mask = len(bits), 2**_DIGIT - 1
    places, spare = np.zeros((3, mask + 2), np.uint32), np.empty(count, np.uint32)
    for v in range(count):
        spare[v] = v
        for digit in range(3):
            places[digit, 1 + ((bits[v] & 0x7FFFFFFF) >> (_DIGIT * digit) & mask)] += 1
    for digit in range(3):
        source, target, place = spare, order, places[digit]
        if digit == 1:
            source, target = order, spare
        for value in range(mask):
            place[value + 1] += place[value]
        for vertex in source:
            key = np.uint32((bits[vertex] & 0x7FFFFFFF) >> (_DIGIT * digit) & mask)
            target[place[key]] = vertex
            place[key] += 1
    for i in range(count):
        ranks[order[i]] = (i + 1) * (1 - 2 * np.int32(bits[order[i]] >> 31))


@Kernel
def _find_hills(
    order: Index1, ranks: Signed1, first: Index1, neighbours: Index1, hills: Index1, borders: Flag1
) -> int:
    """Number each vertex by the peak that it climbs to, and mark those below another hill.

    Only there can clusters merge. These loops have no branch that depends on the map.
    """
    count, peaks = len(order), 0
    for v in range(count):
        sign = np.sign(ranks[v])
        highest = sign * ranks[v]
        for j in range(first[v], first[v + 1]):
            highest = max(highest, sign * ranks[neighbours[j]])
        hills[v] = order[np.uint32(highest - 1)]
    for v in order[::-1]:
        above, hills[v] = hills[v], peaks
        peaks += above == v
        hills[v] = hills[above]
    for v in range(count):
        sign, border = np.sign(ranks[v]), False
        for j in range(first[v], first[v + 1]):
            other = neighbours[j]
            border |= (sign * ranks[other] > sign * ranks[v]) & (hills[other] != hills[v])
        borders[v] = border
    return peaks


@inline
def _root(parents: Index1, hill: int) -> int:
    while parents[hill] != parents[parents[hill]]:
        parents[hill] = parents[parents[hill]]
    return parents[hill]


@Kernel
def _integrate(
    scores: Float1,
    order: Index1,
    ranks: Signed1,
    first: Index1,
    neighbours: Index1,
    hills: Index1,
    borders: Flag1,
    peaks: int,
    areas: Double1,
    out: Double1,
) -> None:
    """The integral over h of (the area of a vertex's cluster at height h) h², exactly.

    Vertices join clusters from the highest down. A cluster keeps its area until its next vertex
    joins, which gives that stretch of the integral; the stretches are then added from below.
    """
    count = len(order)
    parents, sizes = np.arange(peaks).astype(np.uint32), np.zeros(peaks)
    latest, following = np.full(peaks, count, np.uint32), np.full(count + 1, count, np.uint32)
    sums, cubes = np.zeros(count + 1), np.zeros(count + 1)  # by rank; the last is height 0
    for i in range(count - 1, -1, -1):
        v = order[i]
        root = _root(parents, hills[v])
        if borders[v]:
            sign = np.sign(ranks[v])
            for j in range(first[v], first[v + 1]):
                other = _root(parents, hills[neighbours[j]])
                if (sign * ranks[neighbours[j]] > i + 1) & (other != root):
                    following[latest[root]] = following[latest[other]] = i
                    root, other = min(root, other), max(root, other)
                    parents[other] = root
                    sizes[root] += sizes[other]
        following[latest[root]] = latest[root] = i
        sizes[root] += areas[v]
        sums[i], cubes[i] = sizes[root], np.float64(abs(scores[v])) ** 3 / 3
    for i in range(count):
        sums[i] = sums[following[i]] + sums[i] * (cubes[i] - cubes[following[i]])
        out[order[i]] = sums[i]


@Kernel
def _label(signs: Float1, first: Index1, neighbours: Index1, labels: Index1) -> None:
    count, stack = 0, np.empty(len(signs), np.uint32)
    for seed in range(len(signs)):
        if signs[seed] != 0 and labels[seed] == 0:
            count += 1
            labels[seed], stack[0], depth = count, seed, 1
            while depth:
                depth -= 1
                v = stack[depth]
                for other in neighbours[first[v] : first[v + 1]]:
                    if signs[other] == signs[seed] and labels[other] == 0:
                        labels[other], stack[depth] = count, other
                        depth += 1


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Which vertices touch, and each one's area. The mesh may be open, or in pieces."""

    first: Index1
    neighbours: Index1
    areas: Array

    @classmethod
    def of(cls, faces: Array, areas: Array) -> "Neighbourhood":
        count = len(areas)
        faces = checked_faces(faces, count)
        tails, heads = faces.ravel(), faces[:, [1, 2, 0]].ravel()
        tails, heads = tails[tails != heads], heads[tails != heads]
        edges = sparse.csr_array((np.ones(len(tails), bool), (tails, heads)), (count, count))
        edges = edges + edges.T
        return cls(as_index(edges.indptr), as_index(edges.indices), np.array(areas, float))

    def enhance(self, scores: Array) -> Array:
        """TFCE with E = 1 and H = 2, for each sign apart. It is positive for both."""
        scores, count = self._checked(scores), len(self.areas)
        order, hills = np.empty((2, count), np.uint32)
        ranks, borders, out = np.empty(count, np.int32), np.empty(count, bool), np.empty(count)
        _rank(scores.view(np.uint32), order, ranks)
        shared = order, ranks, self.first, self.neighbours, hills, borders
        _integrate(scores, *shared, _find_hills(*shared), self.areas, out)
        return out

    def label(self, signs: Array) -> Index1:
        """From 1, a number for each connected patch of one sign; 0 where the sign is 0."""
        labels = np.zeros(len(self.areas), np.uint32)
        _label(self._checked(signs), self.first, self.neighbours, labels)
        return labels

    def extents(self, signs: Array) -> Array:
        """At each vertex, the area of its patch."""
        labels = self.label(signs)
        inside, out = np.flatnonzero(labels), np.zeros(len(labels))
        out[inside] = np.bincount(labels[inside], self.areas[inside])[labels[inside]]
        return out

    def _checked(self, values: Array) -> Float1:
        if np.shape(values) != self.areas.shape:
            raise ValueError(f"{len(values)} values for {len(self.areas)} vertices.")
        return as_float(values)
