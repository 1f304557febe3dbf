"""Making the winding of a mesh's triangles consistent.

A triangle's winding is the order of its three vertices, which says which way it faces.
Two neighbours are wound alike if they run along their shared edge in opposite directions.
"""

import numpy as np

from .arrays import Array, Index2, as_index
from .mesh import edge_keys, half_edges


def wind_consistently(faces: Index2) -> Index2:
    """Return the triangles (F, 3), each wound like the majority in its connected piece of the mesh.

    Where they cannot be wound alike, as on a Moebius band, they stay as they are.
    """
    tails, heads = half_edges(faces)
    tails = tails.astype(np.int64)
    heads = heads.astype(np.int64)
    if _is_consistent(tails, heads):
        return faces

    must_reverse = _find_faces_to_reverse(tails, heads)
    return as_index(np.where(must_reverse[:, None], faces[:, ::-1], faces))


def _is_consistent(tails: Array, heads: Array) -> bool:
    """Return whether no two of the half-edges, from `tails` to `heads`, run the same way."""
    # This is a quick test for a closed mesh, where each half-edge's term cancels its twin's.
    checksum = np.dot(tails * heads + 1, tails - heads)
    if checksum == 0:
        return True

    sorted_keys = np.sort(edge_keys(tails, heads))
    return bool(np.all(sorted_keys[1:] != sorted_keys[:-1]))


def _find_faces_to_reverse(tails: Array, heads: Array) -> Array:
    """Return True (F,) for the triangles that are wound against the majority of their piece."""
    group_as_given, group_if_reversed = _group_consistent_windings(tails, heads)

    n_groups = max(group_as_given.max(), group_if_reversed.max()) + 1
    votes = np.bincount(group_as_given, minlength=n_groups)
    votes_to_keep = votes[group_as_given]
    votes_to_reverse = votes[group_if_reversed]

    is_outvoted = votes_to_keep < votes_to_reverse
    loses_tie = (votes_to_keep == votes_to_reverse) & (group_as_given > group_if_reversed)
    return is_outvoted | loses_tie


def _group_consistent_windings(tails: Array, heads: Array) -> tuple[Array, Array]:
    """Return the group (F,) that each triangle is in as it is given, and if it were reversed.

    Each triangle f is two nodes of a graph: f as it is given, and F + f reversed. Nodes that agree
    across an edge are linked. So a two-sided piece of the mesh makes two connected groups, one for
    each way to wind it, and a one-sided piece makes only one.
    """
    # SciPy is slow to import, and this is seldom needed.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Sorting brings together the two half-edges of each shared edge.
    keys = edge_keys(np.minimum(tails, heads), np.maximum(tails, heads))
    order = np.argsort(keys, kind="stable")
    pair_starts = np.flatnonzero(np.diff(keys[order]) == 0)
    first_half_edge = order[pair_starts]
    second_half_edge = order[pair_starts + 1]

    n_faces = len(tails) // 3
    face = first_half_edge // 3
    neighbour = second_half_edge // 3
    is_opposed = tails[first_half_edge] == tails[second_half_edge]
    agrees_with_given = np.where(is_opposed, neighbour + n_faces, neighbour)
    agrees_with_reversed = np.where(is_opposed, neighbour, neighbour + n_faces)

    rows = np.concatenate([face, face + n_faces])
    columns = np.concatenate([agrees_with_given, agrees_with_reversed])
    graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(2 * n_faces, 2 * n_faces))
    _, group = connected_components(graph)
    return group[:n_faces], group[n_faces:]
