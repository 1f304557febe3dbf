"""The correspondence graph, its shared modes, and the smooth map that they give.

This is section 3.1 of Lombaert et al. (2013). Links from a first map, however irregular, join two
surfaces into one graph. The eigenmodes of that graph are coordinates that both surfaces share, and
each point of one surface is matched to the point of the other that has the same coordinates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...geometry.arrays import Array
from ...geometry.diffusion import HEMISPHERE_AREA
from .graph import MeshGraph
from .locations import MeshLocations
from .modes import spectral_coordinates
from .protrusions import spread_protrusions
from .shape import SOLVER_LEVEL, Shape, count_shared_modes
from .triangles import gram_determinant
from .unfolding import faces_touching, find_folded_triangles, unfold_triangles

_MAX_REPAIR_ROUNDS = 4
_MIN_VERTICES_FOR_GAUSSIAN = 500  # on a coarser mesh, a mean of neighbours lies far off the surface
_LINK_REACH = 2.5  # in edges: about how far the graph spreads, and so evens out, one link's pull


@dataclass(frozen=True, eq=False)
class Match:
    """A map between two surfaces, in which each point goes to the one with the same shared modes.

    :meth:`Spectral.match` returns one.

    Attributes
    ----------
    moving, fixed : Shape
        The two surfaces, as prepared for matching. Each has the original as its ``surface``.
    moving_modes : ndarray of shape (n_moving_vertices, n_modes)
        The shared spectral coordinates of the moving vertices.
    fixed_modes : ndarray of shape (n_fixed_vertices, n_modes)
        The shared spectral coordinates of the fixed vertices.
    likeness : float
        The score of the rough match that the map began with, from about 1 for unlike shapes to 3.
        It is NaN for a match that was made with :meth:`from_links`.
    """

    moving: Shape
    fixed: Shape
    moving_modes: Array
    fixed_modes: Array
    likeness: float = np.nan

    @classmethod
    def from_links(cls, moving: Shape, fixed: Shape, links: Array) -> "Match":
        """Make a smooth match from any first map, however irregular.

        Parameters
        ----------
        moving, fixed : Shape
            The two surfaces, as prepared for matching.
        links : ndarray of shape (n_moving_vertices,)
            The index of a fixed vertex for each moving one.

        Returns
        -------
        match : Match
            The match by the modes of the graph that the links join.
        """
        moving_modes, fixed_modes = _find_shared_modes(moving, fixed, links)
        return cls(moving, fixed, moving_modes, fixed_modes)

    def inverse(self) -> "Match":
        """Return the map in the other direction.

        Returns
        -------
        inverse : Match
            The match by the same shared modes, with the moving and fixed surfaces swapped.
        """
        return Match(self.fixed, self.moving, self.fixed_modes, self.moving_modes, self.likeness)

    @cached_property
    def unrepaired(self) -> MeshLocations:
        """Each moving vertex's location on the fixed mesh by the paper's map.

        That map can fold triangles. :attr:`places` is the same with those repaired.
        """
        locator = self.fixed.locator
        embedding = self.fixed_modes
        closest = locator.locate(embedding, self.moving_modes)
        if len(embedding) < _MIN_VERTICES_FOR_GAUSSIAN:
            return closest

        # A Gaussian mean leans towards crowded vertices, so each point first leans the other way.
        coordinates = closest.interpolate(embedding)
        biased = locator.gaussian_mean(embedding, coordinates, closest.face, values=embedding)
        compensated = 2 * coordinates - biased
        points = locator.gaussian_mean(
            embedding, compensated, closest.face, values=self.fixed.vertices
        )

        # At the boundary of an open surface a mean can only lean inward, so it is not used there.
        has_boundary_neighbour = self.fixed.graph.weights @ self.fixed.on_boundary > 0
        is_near_boundary = has_boundary_neighbour[closest.nearest()]
        points[is_near_boundary] = closest.interpolate(self.fixed.vertices)[is_near_boundary]
        return locator.locate(self.fixed.vertices, points, start_faces=closest.face)

    @cached_property
    def places(self) -> MeshLocations:
        """Each moving vertex's location on the fixed mesh, as a triangle and its corners' weights.

        This is the paper's map, repaired wherever a triangle is folded in the fixed surface's own
        modes or in the shared ones.
        """
        repaired = self._repair(self.unrepaired)

        # Surfaces of different topology have no map without folded triangles, and there repairs
        # only spread them.
        n_folded_before = find_folded_triangles(self.moving, self.fixed, self.unrepaired).sum()
        n_folded_after = find_folded_triangles(self.moving, self.fixed, repaired).sum()
        return repaired if n_folded_after <= n_folded_before else self.unrepaired

    def pull(self, values: Array) -> Array:
        """Carry a map from the fixed surface onto the moving one, by linear interpolation.

        Parameters
        ----------
        values : ndarray of shape (n_fixed_vertices, ...)
            Values at the fixed surface's vertices. A NaN spreads to all the moving vertices that
            lie in a triangle with it.

        Returns
        -------
        pulled : ndarray of shape (n_moving_vertices, ...)
            The values at each moving vertex's location on the fixed surface.
        """
        return self.places.interpolate(values)

    @property
    def vertices(self) -> Array:
        """Each moving vertex's location on the fixed surface, in that surface's coordinates.

        Returns
        -------
        vertices : ndarray of shape (n_moving_vertices, 3)
            With the moving surface's triangles, these remesh the fixed surface.
        """
        return self.pull(self.fixed.surface.vertices)

    def flipped(self) -> Array:
        """Find the folded triangles, which land the wrong way up on the fixed surface.

        Returns
        -------
        is_folded : ndarray of bool, of shape (n_moving_faces,)
            True for each moving triangle that is folded, or has no area left.
        """
        return find_folded_triangles(self.moving, self.fixed, self.places)

    def jacobian(self) -> Array:
        """Return the map's Jacobian determinant in the shared spectral coordinates.

        Returns
        -------
        jacobian : ndarray of shape (n_moving_vertices,)
            The change of area round each moving vertex. It is about 1 in most places, and not
            positive where the triangles there are folded.
        """
        return self._measure_jacobian(self.places)

    def _measure_jacobian(self, locations: MeshLocations) -> Array:
        """Return the Jacobian at each moving vertex, were the vertices at ``locations``."""
        faces = self.moving.surface.faces
        corners = self.moving_modes[faces]
        mapped_corners = locations.interpolate(self.fixed_modes)[faces]

        size_after = _sum_at_vertices(faces, gram_determinant(corners, mapped_corners))
        size_before = _sum_at_vertices(faces, gram_determinant(corners, corners))
        return size_after / np.maximum(size_before, 1e-300)

    def _repair(self, locations: MeshLocations) -> MeshLocations:
        """Unfold triangles in the fixed surface's own modes and in the shared ones, by turns."""
        moving = self.moving
        fixed = self.fixed
        faces = moving.surface.faces

        locations = unfold_triangles(moving, fixed, locations, fixed.modes, faces)
        for _ in range(_MAX_REPAIR_ROUNDS):
            suspect_faces = faces_touching(faces, self._measure_jacobian(locations) <= 0)
            repaired = unfold_triangles(moving, fixed, locations, self.fixed_modes, suspect_faces)
            has_moved = (repaired.weights != locations.weights).any(axis=1)
            if not has_moved.any():
                break
            moved_faces = faces_touching(faces, has_moved)
            locations = unfold_triangles(moving, fixed, repaired, fixed.modes, moved_faces)
        return locations


def _sum_at_vertices(faces: Array, face_values: Array) -> Array:
    """Return, at each vertex, the sum of the values of its triangles."""
    return np.bincount(faces.ravel(), weights=np.repeat(face_values, 3))


def _find_shared_modes(moving: Shape, fixed: Shape, links: Array) -> tuple[Array, Array]:
    """Return the moving and the fixed vertices' coordinates in the correspondence graph's modes."""
    n_modes = count_shared_modes(max(moving.modes.shape[1], fixed.modes.shape[1]))
    graph = _join_graphs(moving, fixed, links, n_modes)

    moving_patches = moving.patches[SOLVER_LEVEL]
    fixed_patches = fixed.patches[SOLVER_LEVEL] + moving_patches.max() + 1
    patch_of_vertex = np.concatenate([moving_patches, fixed_patches])

    if moving.is_open and fixed.is_open:
        on_boundary = np.concatenate([moving.on_boundary, fixed.on_boundary])
    else:
        on_boundary = np.zeros(len(graph.mass), bool)

    modes = spectral_coordinates(graph, n_modes, patch_of_vertex, on_boundary)
    n_moving = len(moving.vertices)
    moving_modes = spread_protrusions(modes[:n_moving], moving.surface.faces, moving.graph)
    fixed_modes = spread_protrusions(modes[n_moving:], fixed.surface.faces, fixed.graph)
    return moving_modes, fixed_modes


def _join_graphs(moving: Shape, fixed: Shape, links: Array, n_modes: int) -> MeshGraph:
    """Return the correspondence graph, with the moving vertices first: the paper's equation 1.

    It has the edges of both surfaces, and an edge from each moving vertex to its fixed one.
    """
    n_moving = len(moving.vertices)
    n_fixed = len(fixed.vertices)

    # Links that are weaker than the last mode's eigenvalue would let in modes where the two
    # surfaces differ. On a surface of area 1, Weyl's law puts that eigenvalue at 4 pi n_modes.
    strength_for_reach = min(n_moving, n_fixed) / _LINK_REACH**2
    last_eigenvalue = 4 * np.pi * n_modes
    link_weights = moving.graph.mass / HEMISPHERE_AREA * max(strength_for_reach, last_eigenvalue)

    row_starts = np.arange(n_moving + 1, dtype=np.int32)
    link_matrix = sparse.csr_array(
        (link_weights, links.astype(np.int32), row_starts), shape=(n_moving, n_fixed)
    )
    blocks = [
        [moving.graph.weights, link_matrix],
        [link_matrix.T, fixed.graph.weights],
    ]
    mass = np.concatenate([moving.graph.mass, fixed.graph.mass])
    return MeshGraph(sparse.block_array(blocks, format="csr"), mass)
