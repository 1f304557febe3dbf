"""A surface with all that spectral matching works out about it alone, once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.arrays import Array, as_float
from ...geometry.mesh import vertex_normals
from ...geometry.surface import AREA, Surface, brain_sized
from ..features import standardise
from .flips import opened
from .graph import Graph, coarsened, patches
from .modes import lowest_modes
from .places import Mesh

MODES = 12
PATCHES = 600, 2500, 10_000


@dataclass(frozen=True, eq=False)
class Level:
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

    graph: Graph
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
    graph: Graph
    patches: list[Array]
    modes: Array

    @classmethod
    def of(cls, surface: Surface, modes: Array | None = None) -> "Shape":
        """``modes`` are an earlier result's, to save working them out again."""
        vertices = brain_sized(surface.vertices, surface.faces)
        graph = Graph.of(vertices, surface.faces)
        parts = [patches(graph, vertices, count) for count in PATCHES]
        if modes is None:
            modes = coordinates(*lowest_modes(graph, MODES, parts[1]))
            modes = opened(modes, surface.faces, graph.weights, graph.mass)
        return cls(surface, vertices, graph, parts, modes)

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(self.surface.faces, len(self.vertices))

    @cached_property
    def levels(self) -> list[Level]:
        surface = self.surface
        folding = {"sulc": surface.sulc, "curv": surface.curv, **surface.maps}
        maps = {name: standardise(values, surface.mask) for name, values in folding.items()}
        maps |= {"position": self.vertices, "normal": vertex_normals(self.vertices, surface.faces)}
        masked = np.zeros(len(self.vertices)) if surface.mask is None else ~surface.mask
        levels = []
        for patch in self.patches:
            graph, means = coarsened(self.graph, patch)
            own = {name: means @ values.reshape(len(patch), -1) for name, values in maps.items()}
            levels.append(Level(graph, patch, means @ self.modes, own, 1.0 * (means @ masked == 0)))
        return levels


def coordinates(values: Array, modes: Array) -> Array:
    """Modes scaled so that each is as steep as the others, about one unit a mm in all."""
    return as_float(modes * np.sqrt(2 / len(values) / values))
