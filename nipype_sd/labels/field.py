"""Carry the regions' probabilities from the atlas to a subject's mesh, and smooth them there.

The smoothing is by a Markov random field. Each vertex tracks only its few likeliest regions, one in
each of its slots. So `regions` and `probabilities` are both of shape (n_vertices, n_slots), and an
empty slot has the region :data:`NO_REGION`.
"""

import numpy as np

from ..geometry.arrays import Array, Float2, Index1, Index2, as_float
from ..geometry.jit import Kernel
from ..geometry.mesh import corners_by_vertex
from ..geometry.sphere import Location
from .candidates import NO_REGION

_N_SWEEPS = 10

# This is the reward for agreeing with a neighbour, on a mesh of the reference size. It grows as a
# mesh gets finer, so that a millimetre of border costs the same against a square millimetre of
# evidence.
_AGREEMENT_REWARD = 0.6
_REFERENCE_N_VERTICES = 40_000
_MAX_AGREEMENT_REWARD = 10

_USUAL_N_NEIGHBOURS = np.float32(6)  # every vertex's support is scaled as if it had so many
_PROBABILITY_OFFSET = np.float32(0.01)  # lets the neighbours revive a region that has no evidence


def interpolate_probabilities(
    location: Location, regions: Index2, probabilities: Array
) -> tuple[Index2, Float2]:
    """Interpolate the probabilities from a grid's vertices to the points at `location`.

    Return the likeliest regions at each point, best first, and their probabilities. Both are of
    shape (n_points, n_slots).
    """
    corners = location.sphere.faces.take(location.face, 0)
    shape = (len(corners), regions.shape[1])
    point_regions = np.full(shape, NO_REGION)
    point_probabilities = np.zeros(shape, np.float32)

    _blend_corners.over(
        len(corners),
        corners,
        location.weights,
        regions,
        as_float(probabilities),
        point_regions,
        point_probabilities,
    )
    return point_regions, point_probabilities


@Kernel
def _blend_corners(
    start: int,
    stop: int,
    corners: Index2,
    weights: Float2,
    regions: Index2,
    probabilities: Float2,
    point_regions: Index2,
    point_probabilities: Float2,
) -> None:
    """Fill `point_regions` and `point_probabilities` from the triangle that each point lies in.

    `corners` (n_points, 3) has that triangle's vertices, and `weights` their barycentric weights.
    """
    n_slots = regions.shape[1]
    # These hold the regions that any of a point's three corners has, and their weighted sums.
    nominees = np.empty(3 * n_slots, np.uint32)
    totals = np.empty(3 * n_slots, np.float32)

    for point in range(start, stop):
        n_nominees = 0
        for corner in range(3):
            vertex = corners[point, corner]
            for slot in range(n_slots):
                region = regions[vertex, slot]
                if region == NO_REGION:
                    break

                # Find the region among the nominees, or add it to them.
                i = 0
                while i < n_nominees and nominees[i] != region:
                    i += 1
                if i == n_nominees:
                    nominees[i] = region
                    totals[i] = 0
                    n_nominees += 1

                weight = max(weights[point, corner], np.float32(0))
                totals[i] += weight * probabilities[vertex, slot]

        for slot in range(min(n_nominees, n_slots)):
            best = 0
            for i in range(n_nominees):
                if totals[i] > totals[best]:
                    best = i
            point_regions[point, slot] = nominees[best]
            point_probabilities[point, slot] = totals[best]
            totals[best] = -1  # so that it cannot win the next slot too


def apply_markov_field(faces: Index2, regions: Index2, probabilities: Float2) -> Float2:
    """Return the beliefs (n_vertices, n_slots) under a Potts field, which favours short borders.

    They are found by mean-field sweeps. Each makes the belief in a region proportional to
    ``probability * exp(reward * support)``, where the support is the sum of the neighbours' beliefs
    in that region.
    """
    n_vertices = len(regions)
    offsets, neighbours = _list_neighbours(faces, n_vertices)
    reward = _AGREEMENT_REWARD * np.sqrt(n_vertices / _REFERENCE_N_VERTICES)
    reward = min(reward, _MAX_AGREEMENT_REWARD)

    beliefs = probabilities.copy()
    new_beliefs = probabilities.copy()
    for _ in range(_N_SWEEPS):
        _update_beliefs.over(
            n_vertices, offsets, neighbours, regions, probabilities, reward, beliefs, new_beliefs
        )
        beliefs, new_beliefs = new_beliefs, beliefs
    return beliefs


def _list_neighbours(faces: Index2, n_vertices: int) -> tuple[Index1, Index1]:
    """Return offsets and neighbours: those of v are ``neighbours[offsets[v]:offsets[v + 1]]``."""
    offsets, corner_codes = corners_by_vertex(faces, n_vertices)
    face = corner_codes >> 2  # a code is 4 * face + corner
    corner = corner_codes & 3

    # On a closed mesh, each neighbour is the next corner in just one of the vertex's triangles.
    return offsets, faces[face, (corner + 1) % 3]


@Kernel
def _update_beliefs(
    start: int,
    stop: int,
    offsets: Index1,
    neighbours: Index1,
    regions: Index2,
    probabilities: Float2,
    reward: float,
    beliefs: Float2,
    new_beliefs: Float2,
) -> None:
    """Fill `new_beliefs` from `beliefs` by one sweep of :func:`apply_markov_field`.

    `offsets` and `neighbours` are from :func:`_list_neighbours`. A vertex that has only one region
    is left as it is.
    """
    n_slots = regions.shape[1]
    for vertex in range(start, stop):
        if regions[vertex, 1] == NO_REGION:
            continue

        total = np.float32(0)
        for slot in range(n_slots):
            if regions[vertex, slot] == NO_REGION:
                break

            support = np.float32(0)
            for i in range(offsets[vertex], offsets[vertex + 1]):
                neighbour = neighbours[i]
                for neighbour_slot in range(n_slots):
                    # Multiplying by the test keeps a branch out of the innermost loop.
                    is_same_region = regions[neighbour, neighbour_slot] == regions[vertex, slot]
                    support += is_same_region * beliefs[neighbour, neighbour_slot]
            n_neighbours = max(offsets[vertex + 1] - offsets[vertex], 1)
            support *= _USUAL_N_NEIGHBOURS / np.float32(n_neighbours)

            evidence = probabilities[vertex, slot] + _PROBABILITY_OFFSET
            new_beliefs[vertex, slot] = evidence * np.exp(reward * support)
            total += new_beliefs[vertex, slot]

        for slot in range(n_slots):
            new_beliefs[vertex, slot] /= total
