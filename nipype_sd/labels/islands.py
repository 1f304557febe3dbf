"""Find the connected pieces of labelled regions, and remove the stray ones, which are islands.

Labels here are an array (n_vertices,) of each vertex's region, as an index. A mesh is given by its
edges, an array (n_edges, 2) of pairs of vertices.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array

# A piece of a training subject's region is noise, not anatomy, if it has both under this fraction
# of the region and under a thousandth of the mesh.
_CRUMB_FRACTION_OF_REGION = 0.1
_CRUMBS_PER_MESH = 1000


class ConnectedPieces(NamedTuple):
    """The connected pieces that a mesh's regions consist of.

    Attributes
    ----------
    piece_of_vertex : ndarray of shape (n_vertices,)
        The piece that each vertex is in.
    regions : ndarray of shape (n_pieces,)
        The region of each piece.
    sizes : ndarray of shape (n_pieces,)
        The number of vertices in each piece.
    """

    piece_of_vertex: Array
    regions: Array
    sizes: Array


def find_pieces(labels: Array, edges: Array) -> ConnectedPieces:
    """Split each region into its connected pieces."""
    # These are imported here, as SciPy would otherwise add a quarter to ``sdtool register``'s time.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    is_within_region = labels[edges[:, 0]] == labels[edges[:, 1]]
    tails, heads = edges.compress(is_within_region, axis=0).T
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(len(labels), len(labels)))
    n_pieces, piece_of_vertex = connected_components(graph, directed=False)

    regions = np.empty(n_pieces, labels.dtype)
    regions[piece_of_vertex] = labels
    return ConnectedPieces(piece_of_vertex, regions, np.bincount(piece_of_vertex))


def count_usual_pieces(subjects_labels: Iterable[Array], edges: Array, n_regions: int) -> Array:
    """Return in how many pieces each region usually comes: one for a gyrus, several for a network.

    That is the median over some subjects who are labelled on one mesh, and at least 1. Crumbs are
    not counted.
    """
    counts = []
    for labels in subjects_labels:
        pieces = find_pieces(labels, edges)
        size_of_whole_region = np.bincount(pieces.regions, pieces.sizes)[pieces.regions]
        min_size = np.minimum(
            _CRUMB_FRACTION_OF_REGION * size_of_whole_region, len(labels) / _CRUMBS_PER_MESH
        )
        regions_of_real_pieces = pieces.regions[pieces.sizes >= min_size]
        counts.append(np.bincount(regions_of_real_pieces, minlength=n_regions))

    return np.maximum(np.median(counts, axis=0).astype(int), 1)


def remove_islands(labels: Array, edges: Array, allowed_pieces: Array) -> Array:
    """Return new labels, in which each region has only its ``allowed_pieces[region]`` largest.

    The pieces that are kept grow over the others, by one ring of vertices at a time.
    """
    pieces = find_pieces(labels, edges)
    is_piece_kept = _rank_within_region(pieces) < allowed_pieces[pieces.regions]
    is_settled = is_piece_kept[pieces.piece_of_vertex]

    # Only the edges that touch an island matter, and labels may spread along them either way.
    edges = edges[~(is_settled[edges[:, 0]] & is_settled[edges[:, 1]])]
    edges = np.concatenate([edges, edges[:, ::-1]])

    labels = labels.copy()
    while True:
        frontier = edges[is_settled[edges[:, 0]] & ~is_settled[edges[:, 1]]]
        if len(frontier) == 0:
            return labels
        sources, destinations = frontier.T
        labels[destinations] = labels[sources]
        is_settled[destinations] = True


def _rank_within_region(pieces: ConnectedPieces) -> Array:
    """Return each piece's rank by size among those of its own region, where the largest has 0."""
    order = np.lexsort((-pieces.sizes, pieces.regions))  # by region, and then largest first
    sorted_regions = pieces.regions[order]
    first_of_region = np.searchsorted(sorted_regions, sorted_regions)

    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - first_of_region
    return rank
