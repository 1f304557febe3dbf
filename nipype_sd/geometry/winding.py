"""Winding a mesh's triangles alike."""

import numpy as np

from .arrays import Index2, as_index


def wound_alike(faces: Index2) -> Index2:
    """The triangles, with those that are wound against the greater part of their piece turned.

    Where they cannot be wound alike, as on a Moebius band, they stay as they are.
    """
    tails, heads = faces.ravel().astype(np.int64), faces[:, [1, 2, 0]].ravel().astype(np.int64)
    # A quick checksum: on a closed mesh that is wound alike, each edge cancels its twin.
    if not np.dot(tails * heads + 1, tails - heads) or np.diff(np.sort(tails << 32 | heads)).all():
        return faces
    from scipy.sparse import coo_array  # slow to import, and seldom needed
    from scipy.sparse.csgraph import connected_components

    edge = np.minimum(tails, heads) << 32 | np.maximum(tails, heads)
    order = np.argsort(edge, kind="stable")
    shared = np.flatnonzero(np.diff(edge[order]) == 0)
    one, other, count = order[shared], order[shared + 1], len(faces)
    # Each triangle is two nodes, as it is and turned. An edge links those that agree across it.
    opposed = count * (tails[one] == tails[other])
    ends = (
        np.r_[one // 3, one // 3 + count],
        np.r_[other // 3 + opposed, other // 3 + count - opposed],
    )
    piece = connected_components(coo_array((np.ones(2 * len(one)), ends), (2 * count,) * 2))[1]
    kept, turned = piece[:count], piece[count:]
    votes = np.bincount(kept, minlength=piece.max() + 1)
    turn = (votes[kept] < votes[turned]) | ((votes[kept] == votes[turned]) & (kept > turned))
    return as_index(np.where(turn[:, None], faces[:, ::-1], faces))
