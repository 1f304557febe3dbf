"""An anatomical surface that has no sphere."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..messages import abbreviate_list
from .arrays import Array, Index2, as_float
from .conventions import is_wound_outward
from .diffusion import HEMISPHERE_AREA, compute_sulc_and_curv
from .hemisphere import Hemisphere, as_vertex_mask, check_vertex_maps
from .mesh import checked_faces, checked_points, face_areas
from .sphere import MIRROR, Sphere
from .topology import used_vertices
from .winding import wind_consistently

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


def wind_outward(
    vertices: Array, faces: Array, numbers: Array | None = None, *, closed: bool = False
) -> Index2:
    """Return the triangles wound outward, or just wound alike if the surface is planar.

    Raises ValueError unless they make one connected, two-sided manifold that uses every vertex.
    `numbers` and `closed` are as in `defects.check_mesh`.
    """
    from .defects import check_mesh  # It imports SciPy, which sdtool register does without.

    faces = checked_faces(faces, len(vertices))
    check_mesh(vertices, faces, numbers, closed=closed)
    unused = np.flatnonzero(~used_vertices(faces, len(vertices)))
    if len(unused) > 0:
        raise ValueError(
            f"it is in {len(unused) + 1} pieces, as no triangle has the vertices "
            f"{abbreviate_list(unused)}. Remove those."
        )

    faces = wind_consistently(faces)
    n_dimensions = np.linalg.matrix_rank(vertices - vertices.mean(axis=0), rtol=_PLANAR_TOLERANCE)
    is_planar = n_dimensions < 3
    if is_planar or is_wound_outward(vertices, faces):
        return faces
    return np.ascontiguousarray(faces[:, ::-1])
