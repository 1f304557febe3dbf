"""Threshold-free cluster enhancement (TFCE; Smith and Nichols 2009) of a map on a mesh.

A vertex's *height* is the absolute value of its score. At a threshold h, its *cluster* is the
connected patch around it of vertices that have its sign and a height of at least h. Its enhanced
value is the integral, from h = 0 to its own height, of ``(area of its cluster at h) * h**2``.
Those are the exponents E = 1 and H = 2. The integral is computed exactly, in three steps:

1. `_rank_by_height` sorts the vertices by height.
2. `_find_hills` divides the mesh into *hills*. A hill is the set of vertices that reach the same
   peak when each climbs to its highest neighbour.
3. `_integrate` lowers the threshold one vertex at a time, and merges clusters where hills meet.
   A permutation needs only the largest value, which `_integrate_highest` finds with less work.

The kernels share these arrays:

first_neighbour, neighbours
    The neighbours of vertex v are ``neighbours[first_neighbour[v] : first_neighbour[v + 1]]``.
order
    The vertices, from the lowest to the highest.
signed_ranks
    Each vertex's position in ``order``, counted from 1, with the sign of its score. Multiplied by
    one vertex's sign, the ranks of all the vertices of the other sign are negative.
hills
    Each vertex's hill, numbered from the highest peak down.
first_crossing, crossings
    ``crossings[first_crossing[v] : first_crossing[v + 1]]`` has the hills of those higher
    neighbours of vertex v that lie on another hill. Only there can clusters merge.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Double1, Float1, Index1, Signed1
from ..geometry.jit import Kernel, inline

# A float32 has a sign bit, and then 31 bits that sort as its absolute value does. The radix sort
# reads those as three digits of 11 bits.
_SIGN_BIT = 31
_MAGNITUDE_MASK = 0x7FFFFFFF
_N_DIGITS = 3
_BITS_PER_DIGIT = 11
_LARGEST_DIGIT = 2**_BITS_PER_DIGIT - 1


class _Landscape(NamedTuple):
    """A map's hills, and where they meet. The module's docstring describes the arrays."""

    order: Index1
    hills: Index1
    first_crossing: Index1
    crossings: Index1
    n_hills: int


def enhance_scores(
    scores: Float1, first_neighbour: Index1, neighbours: Index1, areas: Double1
) -> Double1:
    """Return the enhanced value of each vertex, which is positive for scores of either sign.

    ``scores`` and ``areas`` must both have shape (n_vertices,). That is not checked here.
    """
    enhanced = np.empty(len(areas))
    _integrate(scores, *_survey(scores, first_neighbour, neighbours), areas, enhanced)
    return enhanced


def largest_enhanced_score(
    scores: Float1, first_neighbour: Index1, neighbours: Index1, areas: Double1
) -> float:
    """Return the largest of the values that `enhance_scores` gives."""
    return _integrate_highest(scores, *_survey(scores, first_neighbour, neighbours), areas)


def _survey(scores: Float1, first_neighbour: Index1, neighbours: Index1) -> _Landscape:
    """Sort the vertices by height, and divide them into hills."""
    n_vertices = len(scores)
    order = np.empty(n_vertices, np.uint32)
    signed_ranks = np.empty(n_vertices, np.int32)
    _rank_by_height(scores.view(np.uint32), order, signed_ranks)

    hills = np.empty(n_vertices, np.uint32)
    first_crossing = np.empty(n_vertices + 1, np.uint32)
    crossings = np.empty(len(neighbours), np.uint32)
    n_hills = _find_hills(
        order, signed_ranks, first_neighbour, neighbours, hills, first_crossing, crossings
    )
    return _Landscape(order, hills, first_crossing, crossings, n_hills)


@inline
def _digit_of(bits: int, place: int) -> np.uint32:
    """Return one digit of a float's magnitude. Place 0 is the least significant."""
    shifted = (bits & _MAGNITUDE_MASK) >> (_BITS_PER_DIGIT * place)
    return np.uint32(shifted & _LARGEST_DIGIT)


@Kernel
def _rank_by_height(score_bits: Index1, order: Index1, signed_ranks: Signed1) -> None:
    """Fill ``order`` and ``signed_ranks``, given the bits of each vertex's float32 score.

    This is a radix sort, because NumPy's argsort would take longer than all the rest of TFCE.
    """
    n_vertices = len(score_bits)
    next_slots = np.zeros((_N_DIGITS, _LARGEST_DIGIT + 2), np.uint32)
    scratch = np.empty(n_vertices, np.uint32)

    # Count each digit one entry too far on, so that a running sum gives the digit's first slot.
    for v in range(n_vertices):
        scratch[v] = v
        for place in range(_N_DIGITS):
            next_slots[place, 1 + _digit_of(score_bits[v], place)] += 1

    # The passes go back and forth between the two arrays, and the third one ends in `order`.
    for place in range(_N_DIGITS):
        source = scratch
        target = order
        if place == 1:
            source, target = target, source

        next_slot = next_slots[place]
        for value in range(_LARGEST_DIGIT):
            next_slot[value + 1] += next_slot[value]
        for vertex in source:
            digit = _digit_of(score_bits[vertex], place)
            target[next_slot[digit]] = vertex
            next_slot[digit] += 1

    for i in range(n_vertices):
        sign_bit = np.int32(score_bits[order[i]] >> _SIGN_BIT)
        sign = 1 - 2 * sign_bit
        signed_ranks[order[i]] = (i + 1) * sign


@Kernel
def _find_hills(
    order: Index1,
    signed_ranks: Signed1,
    first_neighbour: Index1,
    neighbours: Index1,
    hills: Index1,
    first_crossing: Index1,
    crossings: Index1,
) -> int:
    """Fill ``hills``, ``first_crossing`` and ``crossings``, and return the number of hills.

    For speed, these loops have no branch that depends on the map.
    """
    n_vertices = len(order)

    # At first, `hills` holds the vertex that each one climbs to. A peak climbs to itself.
    for v in range(n_vertices):
        sign = np.sign(signed_ranks[v])
        highest_rank = sign * signed_ranks[v]
        for j in range(first_neighbour[v], first_neighbour[v + 1]):
            highest_rank = max(highest_rank, sign * signed_ranks[neighbours[j]])
        hills[v] = order[np.uint32(highest_rank - 1)]

    # From the top down, each vertex takes the hill of the one that it climbs to. It first offers
    # itself a new number, which only a peak reads back.
    n_hills = 0
    for v in order[::-1]:
        uphill = hills[v]
        hills[v] = n_hills
        hills[v] = hills[uphill]
        n_hills += int(uphill == v)

    # Every neighbour's hill is written down, but the next overwrites it unless it is a crossing.
    n_crossings = np.uint64(0)
    first_crossing[0] = 0
    for v in range(n_vertices):
        sign = np.sign(signed_ranks[v])
        own_rank = sign * signed_ranks[v]
        own_hill = hills[v]
        for j in range(first_neighbour[v], first_neighbour[v + 1]):
            neighbour = neighbours[j]
            hill = hills[neighbour]
            crossings[n_crossings] = hill
            is_higher = sign * signed_ranks[neighbour] > own_rank
            n_crossings += np.uint64(is_higher & (hill != own_hill))
        first_crossing[v + 1] = n_crossings

    return n_hills


@inline
def _find_cluster(parents: Index1, hill: int) -> int:
    """Return the root of a hill in the forest of merged hills, and link the hill straight to it."""
    while parents[hill] != parents[parents[hill]]:
        parents[hill] = parents[parents[hill]]
    return parents[hill]


@Kernel
def _integrate(
    scores: Float1,
    order: Index1,
    hills: Index1,
    first_crossing: Index1,
    crossings: Index1,
    n_hills: int,
    areas: Double1,
    enhanced: Double1,
) -> None:
    """Fill ``enhanced`` with each vertex's integral over h of ``(cluster's area at h) * h**2``.

    Vertices join clusters from the highest down. A cluster keeps its area until its next vertex
    joins, so that stretch of the integral is ``area * (upper**3 - lower**3) / 3``. The stretches
    are then added up from below.
    """
    n_vertices = len(order)
    ground = n_vertices  # This extra position in `order` stands for height 0.

    # These are indexed by hill. A cluster goes by the number of the hill at its root.
    parents = np.arange(n_hills).astype(np.uint32)
    cluster_areas = np.zeros(n_hills)
    last_joined = np.full(n_hills, ground, np.uint32)

    # These are indexed by position in `order`.
    next_to_join = np.full(n_vertices + 1, ground, np.uint32)
    integrals = np.zeros(n_vertices + 1)
    cubes_over_3 = np.zeros(n_vertices + 1)

    for i in range(n_vertices - 1, -1, -1):
        v = order[i]
        cluster = _find_cluster(parents, hills[v])

        for j in range(first_crossing[v], first_crossing[v + 1]):
            other_cluster = _find_cluster(parents, crossings[j])
            if other_cluster != cluster:
                next_to_join[last_joined[cluster]] = i
                next_to_join[last_joined[other_cluster]] = i
                absorbed = max(cluster, other_cluster)
                cluster = min(cluster, other_cluster)
                parents[absorbed] = cluster
                cluster_areas[cluster] += cluster_areas[absorbed]

        next_to_join[last_joined[cluster]] = i
        last_joined[cluster] = i
        cluster_areas[cluster] += areas[v]
        integrals[i] = cluster_areas[cluster]  # The loop below turns the area into the integral.
        cubes_over_3[i] = np.float64(abs(scores[v])) ** 3 / 3

    for i in range(n_vertices):
        below = next_to_join[i]
        integral_below = integrals[below]
        area = integrals[i]
        integrals[i] = integral_below + area * (cubes_over_3[i] - cubes_over_3[below])
        enhanced[order[i]] = integrals[i]


@Kernel
def _integrate_highest(
    scores: Float1,
    order: Index1,
    hills: Index1,
    first_crossing: Index1,
    crossings: Index1,
    n_hills: int,
    areas: Double1,
) -> float:
    """Return the largest of the integrals that `_integrate` gives.

    Call ``h**3 / 3`` the level of a threshold h. Down to any level, the largest integral in a
    cluster is ``volume - area * level``, where each vertex that joins adds its area times its own
    level to the volume. Where two clusters merge, the one with the larger integral carries on.
    """
    parents = np.arange(n_hills).astype(np.uint32)
    cluster_areas = np.zeros(n_hills)
    volumes = np.zeros(n_hills)

    for v in order[::-1]:
        cluster = _find_cluster(parents, hills[v])
        level = np.float64(abs(scores[v])) ** 3 / 3

        for j in range(first_crossing[v], first_crossing[v + 1]):
            other_cluster = _find_cluster(parents, crossings[j])
            if other_cluster != cluster:
                absorbed = max(cluster, other_cluster)
                cluster = min(cluster, other_cluster)
                own_integral = volumes[cluster] - cluster_areas[cluster] * level
                absorbed_integral = volumes[absorbed] - cluster_areas[absorbed] * level

                parents[absorbed] = cluster
                cluster_areas[cluster] += cluster_areas[absorbed]
                volumes[cluster] = max(own_integral, absorbed_integral)
                volumes[cluster] += cluster_areas[cluster] * level

        cluster_areas[cluster] += areas[v]
        volumes[cluster] += areas[v] * level

    return volumes.max()
