"""What keeps a surface from being a sphere, and where."""

import numpy as np

from ..messages import abbreviate_list
from .arrays import Array, Index2, as_index
from .mesh import faces_across


def used_vertices(faces: Array, count: int) -> Array:
    """True (V,) where some triangle has the vertex."""
    used = np.zeros(count, bool)
    used[faces.ravel()] = True
    return used


def without_unused(vertices: Array, faces: Array) -> tuple[Array, Index2, Array]:
    """The numbers of the vertices in use, and the triangles on those alone.

    Last comes, for each of all the vertices, its place among those or else its nearest one's.
    """
    used = used_vertices(faces, len(vertices))
    kept, rows = np.flatnonzero(used), np.cumsum(used) - 1
    if not used.all():
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        rows[~used] = KDTree(vertices[used]).query(vertices[~used])[1]
    return kept, as_index(rows[faces]), rows


def check_spherical(vertices: Array, faces: Index2) -> None:
    """Refuse holes and handles, on a surface that is otherwise sound."""
    if len(vertices) - len(faces) / 2 == 2 and is_closed(faces, len(vertices)):
        return
    points, closed = _capped(vertices, faces)
    found = {"hole": points[len(vertices) :], "handle": np.array(_handles(points, closed))}
    parts = [
        f"{len(places)} {what}{'s' * (len(places) > 1)}, near "
        + abbreviate_list(("({:.3g}, {:.3g}, {:.3g})".format(*place) for place in places), 10)
        for what, places in found.items()
        if len(places)
    ]
    raise ValueError(f"it has {'; and '.join(parts)}")


def is_closed(faces: Index2, count: int) -> bool:
    try:
        faces_across(faces, count)
    except ValueError:
        return False
    return True


def _capped(vertices: Array, faces: Index2) -> tuple[Array, Index2]:
    """With a fan over each hole, whose middle is a new vertex."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tails, heads = faces.ravel().astype(np.int64), faces[:, [1, 2, 0]].ravel().astype(np.int64)
    rim = ~np.isin(heads << 32 | tails, tails << 32 | heads)
    tails, heads, count = tails[rim], heads[rim], len(vertices)
    piece = connected_components(coo_array((np.ones(len(tails)), (tails, heads)), (count,) * 2))[1]
    holes, hole = np.unique(piece[tails], return_inverse=True)
    middles = [vertices[tails[hole == k]].mean(axis=0) for k in range(len(holes))]
    fans = np.column_stack([heads, tails, count + hole])
    return np.vstack([vertices, *middles]), as_index(np.vstack([faces, fans]))


def _handles(points: Array, faces: Index2) -> list[Array]:
    """A place on each handle of a closed surface.

    A front that spreads from one vertex meets itself twice at each handle: at the edges that are
    neither on its own paths nor crossed by a tree of triangles (Erickson and Whittlesey 2005).
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

    across = faces_across(faces, len(points))
    face, corner = np.nonzero(np.arange(len(faces))[:, None] < across)
    a, b = (faces[face, (corner + k) % 3].astype(np.int32) for k in (1, 2))
    lengths = np.linalg.norm(points[a] - points[b], axis=1) + 1e-9
    graph = coo_array((lengths, (a, b)), (len(points),) * 2)
    far, parent = dijkstra(graph, False, 0, return_predecessors=True)
    free = np.flatnonzero((parent[a] != b) & (parent[b] != a))
    free = free[np.argsort(-(far[a] + far[b] + lengths)[free])]
    ends = face[free].astype(np.int32), across[face, corner][free].astype(np.int32)
    tree = minimum_spanning_tree(coo_array((1.0 + np.arange(len(free)), ends), (len(faces),) * 2))
    meetings, places = list(points[a[np.delete(free, tree.data.astype(int) - 1)]]), []
    while len(meetings) > 1:
        places.append(meetings.pop())
        meetings.pop(np.linalg.norm(np.array(meetings) - places[-1], axis=1).argmin())
    return places
