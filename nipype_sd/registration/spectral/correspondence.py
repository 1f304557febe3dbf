"""The correspondence graph, its shared modes, and the smooth map that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...geometry.arrays import Array
from ...geometry.diffusion import AREA
from .graph import MeshGraph
from .locations import Places
from .modes import spectral_coordinates
from .protrusions import opened
from .shape import Shape
from .triangles import gram_determinant
from .unfolding import signed_areas, unflip

_MOST_REPAIRS = 4
_FEWEST_FOR_GAUSSIAN = 500  # vertices; on a coarser mesh, a mean of neighbours is far off it
_REACH = 2.5  # edges: about how far the graph spreads, and so evens out, the pull of one link


def shared_modes(moving: Shape, fixed: Shape, links: Array) -> tuple[Array, Array]:
    """Both surfaces' parts of the modes of one graph, with a link from each moving vertex."""
    sizes = len(moving.vertices), len(fixed.vertices)
    count = 2 * max(moving.modes.shape[1], fixed.modes.shape[1]) // 3
    # Weaker links than the last mode's eigenvalue would let in modes where the surfaces differ.
    strength = moving.graph.mass / AREA * max(min(sizes) / _REACH**2, 4 * np.pi * count)
    across = sparse.csr_array(
        (strength, links.astype(np.int32), np.arange(sizes[0] + 1, dtype=np.int32)), sizes
    )
    blocks = [[moving.graph.weights, across], [across.T, fixed.graph.weights]]
    graph = MeshGraph(
        sparse.block_array(blocks, format="csr"), np.r_[moving.graph.mass, fixed.graph.mass]
    )
    patch = np.r_[moving.patches[1], fixed.patches[1] + moving.patches[1].max() + 1]
    edge = np.r_[moving.edge, fixed.edge]
    modes = spectral_coordinates(graph, count, patch, edge & moving.edge.any() & fixed.edge.any())
    ours, theirs = (
        opened(part, shape.surface.faces, shape.graph.weights, shape.graph.mass)
        for part, shape in zip(np.split(modes, sizes[:1]), (moving, fixed), strict=True)
    )
    return ours, theirs


@dataclass(frozen=True, eq=False)
class Match:
    """A map between two surfaces: each point goes to the one with the same shared coordinates.

    ``likeness`` is the rough match's score.
    """

    moving: Shape
    fixed: Shape
    moving_modes: Array
    fixed_modes: Array
    likeness: float = np.nan

    @classmethod
    def from_links(cls, moving: Shape, fixed: Shape, links: Array) -> "Match":
        """From any first map, however irregular: a fixed vertex for each moving one."""
        return cls(moving, fixed, *shared_modes(moving, fixed, links))

    def inverse(self) -> "Match":
        """The map in the other direction."""
        return Match(self.fixed, self.moving, self.fixed_modes, self.moving_modes, self.likeness)

    @cached_property
    def unrepaired(self) -> Places:
        """The paper's map, which can flip triangles."""
        mesh, shared = self.fixed.mesh, self.fixed_modes
        near = mesh.locate(shared, self.moving_modes)
        if len(shared) < _FEWEST_FOR_GAUSSIAN:
            return near
        # A Gaussian mean leans towards crowded vertices, so each point first leans the other way.
        wanted = near.interpolate(shared)
        leaning = 2 * wanted - mesh.gaussian_mean(shared, wanted, near.face, shared)
        points = mesh.gaussian_mean(shared, leaning, near.face, self.fixed.vertices)
        # At an open edge a mean can only lean inward.
        outer = (self.fixed.graph.weights @ self.fixed.edge > 0)[near.nearest()]
        points[outer] = near.interpolate(self.fixed.vertices)[outer]
        return mesh.locate(self.fixed.vertices, points, near.face)

    @cached_property
    def places(self) -> Places:
        """The same, repaired where either embedding of the fixed surface shows a flip."""
        faces, shapes = self.moving.surface.faces, (self.moving, self.fixed)
        places = unflip(*shapes, self.unrepaired, self.fixed.modes, faces)
        for _ in range(_MOST_REPAIRS):
            suspects = faces[(self._jacobian(places) <= 0)[faces].any(axis=1)]
            repaired = unflip(*shapes, places, self.fixed_modes, suspects)
            if not (moved := (repaired.weights != places.weights).any(axis=1)).any():
                break
            places = unflip(*shapes, repaired, self.fixed.modes, faces[moved[faces].any(axis=1)])
        # Surfaces of different topology have no map without flips, and repairs only spread them.
        return min(
            places, self.unrepaired, key=lambda p: (signed_areas(faces, self.fixed, p) <= 0).sum()
        )

    def pull(self, values: Array) -> Array:
        """The fixed surface's values (V, ...) at each moving vertex's place on it."""
        return self.places.interpolate(values)

    @property
    def vertices(self) -> Array:
        """Each moving vertex's place on the fixed surface, in that surface's coordinates."""
        return self.pull(self.fixed.surface.vertices)

    def flipped(self) -> Array:
        """True for each moving triangle that lands the wrong way up."""
        return signed_areas(self.moving.surface.faces, self.fixed, self.places) <= 0

    def jacobian(self) -> Array:
        """At each moving vertex, the determinant of the map in shared spectral coordinates."""
        return self._jacobian(self.places)

    def _jacobian(self, places: Places) -> Array:
        faces = self.moving.surface.faces
        before, after = (
            modes[faces] for modes in (self.moving_modes, places.interpolate(self.fixed_modes))
        )
        new, old = (
            np.bincount(faces.ravel(), np.repeat(gram_determinant(before, other), 3))
            for other in (after, before)
        )
        return new / np.maximum(old, 1e-300)
