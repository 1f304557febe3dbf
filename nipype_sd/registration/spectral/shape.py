"""A surface with all that spectral matching can compute about it before it meets another.

That is its graph, its spectral coordinates, and three coarser *levels*. The nodes of a level are
patches, which are small groups of neighbouring vertices.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...geometry.arrays import Array
from ...geometry.diffusion import HEMISPHERE_AREA
from ...geometry.mesh import vertex_normals
from ...geometry.surface import Surface, scale_to_brain_size
from ..features import standardise
from .graph import MeshGraph, coarsen_graph, divide_into_patches, find_boundary
from .locations import MeshLocator
from .modes import spectral_coordinates
from .protrusions import spread_protrusions
from .triangles import gram_determinant, side_vectors

N_MODES = 12
"""How many modes a surface has, unless it is long and thin."""
BOUNDARY_MAP = "shape"
"""The name of the map that rises from the boundary of an open surface."""
SOLVER_LEVEL = 1
"""The level on whose patches the eigenmodes are first solved."""

_PATCHES_PER_LEVEL = (600, 2500, 10_000)
_FLAT_CURVATURE = 1e-4  # a curvature that is everywhere smaller is rounding error

# A surface has enough modes when, in all but a fraction of a sample of its triangles, the fatness
# in spectral coordinates is at least this multiple of that on the surface.
_MIN_RELATIVE_FATNESS = 0.5
_MAX_THIN_FRACTION = 0.2
_N_SAMPLED_FACES = 2000


@dataclass(frozen=True, eq=False)
class ShapeLevel:
    """A surface as a graph of patches, with the mean of each map over each patch.

    Attributes
    ----------
    graph : MeshGraph
        The graph whose nodes are the patches.
    patch_of_vertex : ndarray of shape (n_vertices,)
        The patch that each vertex is in.
    modes : ndarray of shape (n_patches, n_modes)
        The patches' spectral coordinates.
    maps : mapping of str to ndarray of shape (n_patches, n_columns)
        The maps that guide the match, by name.
    unmasked : ndarray of shape (n_patches,)
        1 for a patch in which no vertex is masked out, and 0 for the others.
    """

    graph: MeshGraph
    patch_of_vertex: Array
    modes: Array
    maps: Mapping[str, Array]
    unmasked: Array

    @property
    def n_patches(self) -> int:
        """The number of patches."""
        return len(self.modes)

    @property
    def spacing(self) -> float:
        """The usual distance between neighbouring patches, in mm."""
        return float(np.sqrt(HEMISPHERE_AREA / self.n_patches))

    @cached_property
    def smoothing_matrix(self) -> sparse.csr_array:
        """The matrix of one smoothing pass over the patches."""
        return self.graph.smoothing_matrix


@dataclass(frozen=True, eq=False)
class Shape:
    """A surface that is ready for spectral matching. Make one with :meth:`from_surface`.

    Attributes
    ----------
    surface : Surface
        The surface as it was given.
    vertices : ndarray of shape (n_vertices, 3)
        Its vertices in mm, centred and scaled to the area of a human hemisphere.
    graph : MeshGraph
        The graph of the scaled mesh.
    patches : list of ndarray of shape (n_vertices,)
        For each level from coarse to fine, the patch that each vertex is in.
    modes : ndarray of shape (n_vertices, n_modes)
        The spectral coordinates, from this surface's graph alone.
    """

    surface: Surface
    vertices: Array
    graph: MeshGraph
    patches: list[Array]
    modes: Array

    @classmethod
    def from_surface(cls, surface: Surface, modes: Array | None = None) -> "Shape":
        """Prepare a surface. Give the ``modes`` of an earlier result to save computing them."""
        vertices = scale_to_brain_size(surface.vertices, surface.faces)
        graph = MeshGraph.from_mesh(vertices, surface.faces)
        patches = [divide_into_patches(graph, vertices, n) for n in _PATCHES_PER_LEVEL]
        if modes is None:
            modes = _embed_surface(vertices, surface.faces, graph, patches[SOLVER_LEVEL])
        return cls(surface, vertices, graph, patches, modes)

    @cached_property
    def locator(self) -> MeshLocator:
        """The means of locating points on this mesh."""
        return MeshLocator(self.surface.faces, len(self.vertices))

    @cached_property
    def on_boundary(self) -> Array:
        """A mask (n_vertices,) that is True on the boundary of an open surface."""
        return find_boundary(self.surface.faces, self.graph.weights)

    @property
    def is_open(self) -> bool:
        """Whether the surface has a boundary."""
        return bool(self.on_boundary.any())

    @cached_property
    def levels(self) -> list[ShapeLevel]:
        """The surface as graphs of patches, from coarse to fine."""
        vertex_maps = self._collect_maps()
        return [self._make_level(patch_of_vertex, vertex_maps) for patch_of_vertex in self.patches]

    def _collect_maps(self) -> dict[str, Array]:
        """Return, by name, all the per-vertex maps that can guide a match."""
        surface = self.surface
        raw_maps = {"sulc": surface.sulc, "curv": surface.curv, **surface.maps}
        maps = {name: standardise(values, surface.mask) for name, values in raw_maps.items()}

        if np.abs(surface.curv).max() < _FLAT_CURVATURE:
            maps["sulc"] = 0 * maps["sulc"]
            maps["curv"] = 0 * maps["curv"]
        if self.is_open:
            height_above_boundary = self.modes[:, -1]
            maps[BOUNDARY_MAP] = height_above_boundary / height_above_boundary.std()

        maps["position"] = self.vertices
        maps["normal"] = vertex_normals(self.vertices, surface.faces)
        return maps

    def _make_level(self, patch_of_vertex: Array, vertex_maps: Mapping[str, Array]) -> ShapeLevel:
        """Average the spectral coordinates, the maps and the mask over each patch."""
        graph, patch_mean = coarsen_graph(self.graph, patch_of_vertex)

        patch_maps = {}
        for name, values in vertex_maps.items():
            columns = values.reshape(len(self.vertices), -1)
            patch_maps[name] = patch_mean @ columns

        if self.surface.mask is None:
            unmasked = np.ones(len(graph.mass))
        else:
            masked_fraction = patch_mean @ ~self.surface.mask
            unmasked = (masked_fraction == 0).astype(float)

        return ShapeLevel(graph, patch_of_vertex, patch_mean @ self.modes, patch_maps, unmasked)


def count_shared_modes(n_modes: int) -> int:
    """Return how many modes two joined surfaces get, if one alone has ``n_modes``."""
    return 2 * n_modes // 3


def _embed_surface(
    vertices: Array, faces: Array, graph: MeshGraph, patch_of_vertex: Array
) -> Array:
    """Return a surface's spectral coordinates, with enough modes to keep its triangles fat.

    A long, thin shape needs more than others, because its lowest modes do not vary round it.
    """
    on_boundary = find_boundary(faces, graph.weights)
    sampled_faces = faces[:: len(faces) // _N_SAMPLED_FACES + 1]
    fatness_on_surface = _measure_fatness(vertices[sampled_faces])

    for n_modes in (N_MODES, 2 * N_MODES, 4 * N_MODES):
        modes = spectral_coordinates(graph, n_modes, patch_of_vertex, on_boundary)

        # The final map is found in fewer modes, so those must be enough.
        unshared_columns = slice(count_shared_modes(n_modes), n_modes)
        fewer_modes = np.delete(modes, unshared_columns, axis=1)
        relative_fatness = _measure_fatness(fewer_modes[sampled_faces]) / fatness_on_surface
        if np.quantile(relative_fatness, _MAX_THIN_FRACTION) > _MIN_RELATIVE_FATNESS:
            break
    return spread_protrusions(modes, faces, graph)


def _measure_fatness(corners: Array) -> Array:
    """Return twice each triangle's area, over the sum of its squared sides. It is never quite 0."""
    doubled_areas = np.sqrt(np.abs(gram_determinant(corners, corners)))
    squared_sides = (side_vectors(corners) ** 2).sum(axis=(1, 2))
    return doubled_areas / (squared_sides + 1e-30) + 1e-9
