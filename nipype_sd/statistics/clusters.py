"""Clusters of a map on a mesh. A cluster is a connected patch of vertices of one sign."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..geometry.arrays import Array, Float1, Index1, as_float, as_index
from ..geometry.jit import Kernel
from ..geometry.mesh import checked_faces
from .tfce import enhance_scores, largest_enhanced_score


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Which vertices of a mesh touch, and the area of each. The mesh may be open, or in pieces.

    Attributes
    ----------
    first_neighbour : ndarray of shape (n_vertices + 1,)
        Where each vertex's neighbours start in `neighbours`.
    neighbours : ndarray of shape (2 * n_edges,)
        The neighbours of vertex 0, then those of vertex 1, and so on.
    areas : ndarray of shape (n_vertices,)
        The area of each vertex.
    """

    first_neighbour: Index1
    neighbours: Index1
    areas: Array

    @classmethod
    def from_faces(cls, faces: Array, areas: Array) -> Self:
        """Build the neighbourhood from triangles (n_faces, 3) and vertex areas (n_vertices,)."""
        n_vertices = len(areas)
        faces = checked_faces(faces, n_vertices)

        edge_starts = faces.ravel()
        edge_ends = faces[:, [1, 2, 0]].ravel()
        joins_two_vertices = edge_starts != edge_ends
        edge_starts = edge_starts[joins_two_vertices]
        edge_ends = edge_ends[joins_two_vertices]

        entries = np.ones(len(edge_starts), bool)
        one_way = sparse.csr_array((entries, (edge_starts, edge_ends)), (n_vertices, n_vertices))
        adjacency = one_way + one_way.T
        return cls(as_index(adjacency.indptr), as_index(adjacency.indices), np.array(areas, float))

    def enhance(self, scores: Array) -> Array:
        """Return the threshold-free cluster enhancement (TFCE) of a map of shape (n_vertices,).

        The exponents are 1 for area and 2 for height. Positive and negative scores are enhanced
        separately, and the result is positive for both.
        """
        scores = self._as_kernel_map(scores)
        return enhance_scores(scores, self.first_neighbour, self.neighbours, self.areas)

    def largest_enhancement(self, scores: Array) -> float:
        """Return the largest value of `enhance`, which is quicker to find than the whole map."""
        scores = self._as_kernel_map(scores)
        return largest_enhanced_score(scores, self.first_neighbour, self.neighbours, self.areas)

    def label_clusters(self, signs: Array) -> Index1:
        """Return each vertex's cluster, numbered from 1, or 0 where its sign is 0.

        ``signs`` has -1, 0 or 1 for each vertex.
        """
        labels = np.zeros(len(self.areas), np.uint32)
        _label_clusters(self._as_kernel_map(signs), self.first_neighbour, self.neighbours, labels)
        return labels

    def cluster_areas(self, signs: Array) -> Array:
        """Return the area of each vertex's cluster, or 0 where its sign is 0.

        ``signs`` has -1, 0 or 1 for each vertex.
        """
        labels = self.label_clusters(signs)
        clustered_vertices = np.flatnonzero(labels)
        their_labels = labels[clustered_vertices]
        area_by_label = np.bincount(their_labels, weights=self.areas[clustered_vertices])

        area_by_vertex = np.zeros(len(labels))
        area_by_vertex[clustered_vertices] = area_by_label[their_labels]
        return area_by_vertex

    def _as_kernel_map(self, values: Array) -> Float1:
        """Return a map as float32, after checking its shape, which the kernels do not do."""
        if np.shape(values) != self.areas.shape:
            raise ValueError(f"{len(values)} values for {len(self.areas)} vertices.")
        return as_float(values)


@Kernel
def _label_clusters(
    signs: Float1, first_neighbour: Index1, neighbours: Index1, labels: Index1
) -> None:
    """Fill ``labels``, which must start as zeros, by flooding each cluster from its first vertex.

    ``signs`` has -1, 0 or 1 for each vertex. The other two arrays are those of a `Neighbourhood`.
    """
    n_clusters = 0
    stack = np.empty(len(signs), np.uint32)

    for seed in range(len(signs)):
        if signs[seed] == 0 or labels[seed] != 0:
            continue

        n_clusters += 1
        labels[seed] = n_clusters
        stack[0] = seed
        stack_size = 1
        while stack_size > 0:
            stack_size -= 1
            v = stack[stack_size]
            for neighbour in neighbours[first_neighbour[v] : first_neighbour[v + 1]]:
                if signs[neighbour] == signs[seed] and labels[neighbour] == 0:
                    labels[neighbour] = n_clusters
                    stack[stack_size] = neighbour
                    stack_size += 1
