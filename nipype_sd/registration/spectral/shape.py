"""A surface with all that spectral matching works out about it alone, once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.arrays import Array
from ...geometry.diffusion import AREA
from ...geometry.mesh import vertex_normals
from ...geometry.surface import Surface, brain_sized
from ..features import standardise
from .graph import MeshGraph, coarsened, on_edge, patches
from .locations import Mesh
from .modes import spectral_coordinates
from .protrusions import opened
from .triangles import gram_determinant

MODES = 12
EDGE = "shape"
"""The map, of an open surface, that rises from its edge."""
_LEAST_FATNESS = 0.5  # of triangles in the embedding, over that on the surface
_FLAT = 1e-4  # a map that varies less is rounding error
PATCHES = 600, 2500, 10_000


@dataclass(frozen=True, eq=False)
class ShapeLevel:
    """The surface as a graph of patches, with each patch's means.

    Attributes
    ----------
    patch : (V,)
        The patch that each vertex is in.
    modes, maps
        Spectral coordinates (N, K), and by name the maps (N, C) that guide the match.
    valid : (N,)
        1 where no vertex is masked.
    """

    graph: MeshGraph
    patch: Array
    modes: Array
    maps: Mapping[str, Array]
    valid: Array

    @property
    def spacing(self) -> float:
        return float(np.sqrt(AREA / len(self.modes)))

    @cached_property
    def averaging(self) -> Any:
        return self.graph.averaging


@dataclass(frozen=True, eq=False)
class Shape:
    """A surface, centred and scaled, with its graph and its own spectral coordinates (V, K)."""

    surface: Surface
    vertices: Array
    graph: MeshGraph
    patches: list[Array]
    modes: Array

    @classmethod
    def of(cls, surface: Surface, modes: Array | None = None) -> "Shape":
        """``modes`` are an earlier result's, to save working them out again."""
        vertices = brain_sized(surface.vertices, surface.faces)
        graph = MeshGraph.of(vertices, surface.faces)
        parts = [patches(graph, vertices, count) for count in PATCHES]
        if modes is None:
            modes = _own_coordinates(vertices, surface.faces, graph, parts[1])
        return cls(surface, vertices, graph, parts, modes)

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(self.surface.faces, len(self.vertices))

    @cached_property
    def edge(self) -> Array:
        return on_edge(self.surface.faces, self.graph.weights)

    @cached_property
    def levels(self) -> list[ShapeLevel]:
        surface = self.surface
        folding = {"sulc": surface.sulc, "curv": surface.curv, **surface.maps}
        maps = {name: standardise(values, surface.mask) for name, values in folding.items()}
        if np.abs(surface.curv).max() < _FLAT:
            maps |= {name: 0 * maps[name] for name in ("sulc", "curv")}
        if self.edge.any():
            maps[EDGE] = self.modes[:, -1] / self.modes[:, -1].std()
        maps |= {"position": self.vertices, "normal": vertex_normals(self.vertices, surface.faces)}
        masked = np.zeros(len(self.vertices)) if surface.mask is None else ~surface.mask
        levels = []
        for patch in self.patches:
            graph, means = coarsened(self.graph, patch)
            own = {name: means @ values.reshape(len(patch), -1) for name, values in maps.items()}
            levels.append(
                ShapeLevel(graph, patch, means @ self.modes, own, 1.0 * (means @ masked == 0))
            )
        return levels


def _own_coordinates(vertices: Array, faces: Array, graph: MeshGraph, patch: Array) -> Array:
    """With more modes for a long, thin shape, whose lowest do not vary round it."""

    def fatness(points: Array) -> Array:
        corners = points[faces[:: len(faces) // 2000 + 1]]
        squares = ((corners - corners[:, [1, 2, 0]]) ** 2).sum(axis=(1, 2)) + 1e-30
        return np.sqrt(np.abs(gram_determinant(corners, corners))) / squares + 1e-9

    for count in (MODES, 2 * MODES, 4 * MODES):
        modes = spectral_coordinates(graph, count, patch, on_edge(faces, graph.weights))
        shared = np.delete(modes, np.s_[2 * count // 3 : count], axis=1)
        if np.quantile(fatness(shared) / fatness(vertices), 0.2) > _LEAST_FATNESS:
            break
    return opened(modes, faces, graph.weights, graph.mass)
