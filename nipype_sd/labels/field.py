"""From probabilities on the atlas to clean regions on the subject's own mesh."""

import numpy as np

from ..geometry.arrays import Array, Float2, Index1, Index2, as_float
from ..geometry.jit import Kernel
from ..geometry.mesh import corners_by_vertex
from ..geometry.sphere import Location
from .candidates import NONE

_SWEEPS = 10
# The reward for agreeing with a neighbour, on a mesh of 40,000 vertices. It grows as a mesh gets
# finer, so that a millimetre of border costs the same against a square millimetre of evidence.
_AGREEMENT = 0.6


@Kernel
def _gather(
    start: int,
    stop: int,
    corners: Index2,
    weights: Float2,
    regions: Index2,
    shares: Float2,
    out_regions: Index2,
    out_shares: Float2,
) -> None:
    slots = regions.shape[1]
    met, total = np.empty(3 * slots, np.uint32), np.empty(3 * slots, np.float32)
    for v in range(start, stop):
        count = 0
        for c in range(3):
            for k in range(slots):
                region = regions[corners[v, c], k]
                if region == NONE:
                    break
                i = 0
                while i < count and met[i] != region:
                    i += 1
                if i == count:
                    met[i], total[i] = region, 0
                    count += 1
                total[i] += max(weights[v, c], np.float32(0)) * shares[corners[v, c], k]
        for k in range(min(count, slots)):
            best = 0
            for i in range(count):
                if total[i] > total[best]:
                    best = i
            out_regions[v, k], out_shares[v, k], total[best] = met[best], total[best], -1


def interpolate_shares(location: Location, regions: Index2, shares: Array) -> tuple[Index2, Float2]:
    """The likeliest regions (N, K) at the points, best first, and their probabilities."""
    out_regions = np.full((len(location.face), regions.shape[1]), NONE)
    out_shares = np.zeros(out_regions.shape, np.float32)
    corners = location.sphere.faces.take(location.face, 0)
    _gather.over(
        len(corners), corners, location.weights, regions, as_float(shares), out_regions, out_shares
    )
    return out_regions, out_shares


@Kernel
def _sweep(
    start: int,
    stop: int,
    first: Index1,
    neighbours: Index1,
    regions: Index2,
    evidence: Float2,
    agreement: float,
    belief: Float2,
    out: Float2,
) -> None:
    slots = regions.shape[1]
    for v in range(start, stop):
        if regions[v, 1] == NONE:
            continue
        total = np.float32(0)
        for k in range(slots):
            if regions[v, k] == NONE:
                break
            support = np.float32(0)
            for i in range(first[v], first[v + 1]):
                for other in range(slots):
                    same = regions[neighbours[i], other] == regions[v, k]
                    support += same * belief[neighbours[i], other]
            support *= np.float32(6) / np.float32(max(first[v + 1] - first[v], 1))
            out[v, k] = (evidence[v, k] + np.float32(0.01)) * np.exp(agreement * support)
            total += out[v, k]
        for k in range(slots):
            out[v, k] /= total


def markov_field(faces: Index2, regions: Index2, shares: Float2) -> Float2:
    """Beliefs (V, K) under a Potts field that favours short borders, by mean-field sweeps."""
    first, corners = corners_by_vertex(faces, len(regions))
    neighbours = faces[corners >> 2, ((corners & 3) + 1) % 3]
    agreement = min(_AGREEMENT * np.sqrt(len(regions) / 40_000), 10)
    belief, out = shares.copy(), shares.copy()
    for _ in range(_SWEEPS):
        _sweep.over(len(regions), first, neighbours, regions, shares, agreement, belief, out)
        belief, out = out, belief
    return belief


def pieces(index: Array, edges: Array) -> tuple[Array, Array, Array]:
    """The connected piece (V,) that each vertex is in, and each piece's region and size."""
    # Imported here, as SciPy would otherwise add a quarter to the time of ``sdtool register``.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    inside = edges.compress(index[edges[:, 0]] == index[edges[:, 1]], axis=0)
    graph = coo_array((np.ones(len(inside)), (inside[:, 0], inside[:, 1])), (len(index),) * 2)
    count, piece = connected_components(graph, directed=False)
    region = np.empty(count, index.dtype)
    region[piece] = index
    return piece, region, np.bincount(piece)


def remove_islands(index: Array, edges: Array, allowed: Array) -> Array:
    """Keep each region's largest ``allowed[region]`` pieces, and let them grow over the rest."""
    piece, region, size = pieces(index, edges)
    order = np.lexsort((-size, region))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(region[order], region[order])
    settled = (rank < allowed[region])[piece]
    index = index.copy()
    edges = edges[~(settled[edges[:, 0]] & settled[edges[:, 1]])]
    edges = np.concatenate([edges, edges[:, ::-1]])
    while len(front := edges[settled[edges[:, 0]] & ~settled[edges[:, 1]]]):
        index[front[:, 1]], settled[front[:, 1]] = index[front[:, 0]], True
    return index
