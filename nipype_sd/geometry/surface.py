"""An anatomical surface that has no sphere, and the checks that its mesh is sound."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Array, Index2, as_float
from .conventions import is_wound_outward
from .diffusion import HEMISPHERE_AREA, compute_sulc_and_curv
from .hemisphere import Hemisphere, as_vertex_mask, check_vertex_maps
from .mesh import checked_faces, checked_points, face_areas, half_edges
from .sphere import MIRROR, Sphere
from .winding import wind_consistently

_MIN_VERTICES = 100

# A surface counts as planar if its least extent is under this fraction of its greatest.
_PLANAR_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Surface:
    """One connected mesh, open or closed, and what is known at each of its vertices.

    Spectral matching takes these, as it needs no sphere. Make one with `from_mesh` or `of`.

    Attributes
    ----------
    vertices : ndarray of shape (n_vertices, 3)
        Coordinates in any unit.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle, wound outward.
    sulc : ndarray of shape (n_vertices,)
        Sulcal depth in any unit, positive in sulci.
    curv : ndarray of shape (n_vertices,)
        Curvature in any unit, positive in sulci.
    maps : mapping of str to ndarray, optional
        Further features to match on, by name. Each has shape (n_vertices,) or
        (n_vertices, n_columns). By default there are none.
    mask : ndarray of shape (n_vertices,), optional
        False where nothing should guide the match, as in a lesion. Numbers are converted, with 0
        and NaN as False. By default every vertex counts.
    kept : ndarray of shape (n_vertices,), optional
        The index that each vertex has in the surface's file. It is None unless the file also has
        vertices that no triangle uses, which are left out here.
    rows : ndarray of shape (n_vertices_in_file,), optional
        The reverse of `kept`: for each vertex of the file, its index here or, if it was left out,
        that of the nearest vertex.

    Raises
    ------
    ValueError
        If the arrays do not fit each other, the vertices or a map are not finite, or the mask is
        False everywhere.

    Examples
    --------
    >>> from nipype_sd.io import read_surface
    >>> vertices, faces = read_surface("bids_examples/freesurfer/sub-01/surf/lh.white")
    >>> surface = Surface.from_mesh(vertices, faces)
    >>> surface.sulc.shape == (len(vertices),)
    True
    """

    vertices: Array
    faces: Index2
    sulc: Array
    curv: Array
    maps: Mapping[str, Array] = field(default_factory=dict)
    mask: Array | None = None
    kept: Array | None = None
    rows: Array | None = None

    def __post_init__(self) -> None:
        """Check that the arrays fit each other, and convert the triangles and the mask."""
        n_vertices = len(checked_points(self.vertices))
        object.__setattr__(self, "faces", checked_faces(self.faces, n_vertices))

        check_vertex_maps(n_vertices, self.sulc, self.curv, self.maps)
        if self.mask is not None:
            object.__setattr__(self, "mask", as_vertex_mask(self.mask, n_vertices))

    @classmethod
    def from_mesh(cls, vertices: Array, faces: Array) -> "Surface":
        """Make a surface from a mesh alone, computing its sulcal depth and curvature.

        Parameters
        ----------
        vertices : ndarray of shape (n_vertices, 3)
            Coordinates in any unit.
        faces : ndarray of shape (n_faces, 3)
            Vertex indices of each triangle, wound either way.

        Returns
        -------
        surface : Surface
            The mesh, wound outward. Its depth and curvature are those that it would have at the
            size of a human hemisphere, so they do not depend on its unit.

        Raises
        ------
        ValueError
            Unless the mesh is one connected, two-sided manifold of at least 100 vertices.
        """
        vertices = checked_points(vertices)
        faces = wind_outward(vertices, faces)
        sulc, curv = compute_sulc_and_curv(scale_to_brain_size(vertices, faces), faces)
        return cls(vertices, faces, sulc, curv)

    @classmethod
    def of(cls, brain: Hemisphere) -> "Surface":
        """Make a surface from a hemisphere, leaving out its sphere.

        Parameters
        ----------
        brain : Hemisphere
            The hemisphere.

        Returns
        -------
        surface : Surface
            Its white surface, with its maps and its mask.
        """
        return cls(brain.white, brain.sphere.faces, brain.sulc, brain.curv, brain.maps, brain.mask)

    def restored(self, points: Array) -> tuple[Array, Array]:
        """Return new positions of the vertices as a mesh that is numbered like the surface's file.

        Parameters
        ----------
        points : ndarray of shape (n_vertices, 3)
            A position for each vertex of this surface, such as its match on another.

        Returns
        -------
        points : ndarray of shape (n_vertices_in_file, 3)
            The positions. A vertex that no triangle uses takes that of its nearest vertex.
        faces : ndarray of shape (n_faces, 3)
            The triangles, in the file's vertex indices.
        """
        if self.kept is None:
            return points, self.faces
        return points[self.rows], self.kept[self.faces]

    def mirrored(self) -> "Surface":
        """Return the mirror image, with left and right swapped.

        Returns
        -------
        surface : Surface
            A copy with x negated, and still wound outward. Vertices keep their indices.
        """
        return replace(self, vertices=self.vertices * MIRROR, faces=self.faces[:, ::-1])

    def on(self, sphere: Sphere) -> Hemisphere:
        """Make a hemisphere by giving the surface a sphere.

        Parameters
        ----------
        sphere : Sphere
            The same mesh on the sphere, as from `make_sphere`.

        Returns
        -------
        hemisphere : Hemisphere
            It has this surface as its white surface, and the same maps and mask.

        Raises
        ------
        ValueError
            If the sphere has another number of vertices.
        """
        return Hemisphere(sphere, self.sulc, self.curv, self.vertices, self.maps, self.mask)


def scale_to_brain_size(vertices: Array, faces: Array) -> Array:
    """Return the vertices, centred on the origin and scaled to a human hemisphere's area in mm²."""
    vertices = vertices - vertices.mean(axis=0, dtype=float)
    total_area = face_areas(vertices, faces).sum()
    return as_float(vertices * np.sqrt(HEMISPHERE_AREA / total_area))


def wind_outward(vertices: Array, faces: Array) -> Index2:
    """Return the triangles wound outward, or just wound alike if the surface is planar.

    Raises ValueError unless they make one connected, two-sided manifold, open or closed.
    """
    n_vertices = len(vertices)
    faces = wind_consistently(checked_faces(faces, n_vertices))
    if n_vertices < _MIN_VERTICES:
        raise ValueError(f"it has {n_vertices} vertices, and needs at least {_MIN_VERTICES}")
    if not np.isfinite(vertices).all() or not face_areas(vertices, faces).sum() > 0:
        raise ValueError("it has no area, or coordinates that are not finite")
    _check_manifold(faces, n_vertices)

    n_dimensions = np.linalg.matrix_rank(vertices - vertices.mean(axis=0), rtol=_PLANAR_TOLERANCE)
    is_planar = n_dimensions < 3
    if is_planar or is_wound_outward(vertices, faces):
        return faces
    return np.ascontiguousarray(faces[:, ::-1])


def _check_manifold(faces: Index2, n_vertices: int) -> None:
    """Raise ValueError unless the triangles make one connected, consistently wound manifold."""
    # SciPy is slow to import, and sdtool register does without it.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    tails, heads = half_edges(faces)
    n_degenerate = np.count_nonzero(tails == heads)
    if n_degenerate:
        raise ValueError(f"{n_degenerate} of its triangles name a vertex twice")

    # Entry (i, j) is the number of triangles with a side that runs from vertex i to vertex j.
    half_edge_counts = csr_array((np.ones(faces.size), (tails, heads)), (n_vertices, n_vertices))
    n_pieces, _ = connected_components(half_edge_counts, directed=False)
    if n_pieces > 1:
        raise ValueError(f"it is in {n_pieces} pieces, counting vertices that no triangle has")

    faces_per_edge = (half_edge_counts + half_edge_counts.T).data  # Each edge is here twice.
    n_branching = np.count_nonzero(faces_per_edge > 2) // 2
    if n_branching:
        raise ValueError(f"it is not a manifold: {n_branching} edges have more than two triangles")

    n_opposed = np.count_nonzero(half_edge_counts.data > 1)
    if n_opposed:
        raise ValueError(f"it has only one side: its triangles are opposed at {n_opposed} edges")

    n_pinched = _count_fans(tails, heads, n_vertices) - n_vertices
    if n_pinched:
        raise ValueError(f"it is not a manifold: its parts touch at {n_pinched} vertices")


def _count_fans(tails: Array, heads: Array, n_vertices: int) -> int:
    """Return the number of fans of triangles round the vertices. A manifold has one at each.

    A fan is a set of corners at one vertex whose triangles are joined by edges. Corner i is where
    half-edge i, from ``tails[i]`` to ``heads[i]``, begins.
    """
    # SciPy is slow to import, and sdtool register does without it.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    n_corners = len(tails)
    corners = np.arange(n_corners)
    next_in_face = corners - corners % 3 + (corners + 1) % 3

    # The next corner in a fan is the one at which the twin half-edge ends. The table holds each
    # index plus 1, as a sparse array gives 0 for a twin that is missing.
    end_of_twin = csr_array((next_in_face + 1, (heads, tails)), (n_vertices, n_vertices))
    next_in_fan = end_of_twin[tails, heads] - 1
    has_twin = next_in_fan >= 0

    links = (corners[has_twin], next_in_fan[has_twin])
    graph = csr_array((np.ones(has_twin.sum()), links), (n_corners, n_corners))
    n_fans, _ = connected_components(graph, directed=False)
    return n_fans
