"""A mesh as a weighted graph, and coarser graphs of patches of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...geometry.arrays import Array, Float1, Index1, as_float, as_index
from ...geometry.diffusion import cotangent_weights
from ...geometry.jit import Kernel
from ...geometry.mesh import vertex_areas

_WEIGHTS = 0.05, 10.0  # an edge's is kept in this range


@dataclass(frozen=True, eq=False)
class MeshGraph:
    """Symmetric, positive edge weights as a sparse matrix, and each node's mass."""

    weights: Any
    mass: Array

    @classmethod
    def of(cls, vertices: Array, faces: Array) -> "MeshGraph":
        """With cotangent weights and areas, so that the modes are the shape's, not the mesh's."""
        weights = cotangent_weights(vertices, faces)
        weights.data = weights.data.clip(*_WEIGHTS)
        mass = vertex_areas(vertices, faces)
        return cls(weights, np.maximum(mass, 1e-3 * mass.mean()))

    @property
    def laplacian(self) -> Any:
        return (sparse.diags_array(self.weights.sum(axis=1)) - self.weights).tocsr()

    @property
    def averaging(self) -> Any:
        """The matrix of one smoothing pass: a third of a node's own value, and its neighbours'."""
        shares = sparse.diags_array(2 / 3 / self.weights.sum(axis=1)) @ self.weights
        return (shares + sparse.eye_array(len(self.mass)) / 3).tocsr()


def on_edge(faces: Array, links: Any) -> Array:
    """True at the vertices of an open surface's edge."""
    return np.bincount(faces.ravel()) != np.diff(links.indptr)


@Kernel
def _grow_patches(
    first: Index1, others: Index1, lengths: Float1, order: Index1, radius: float, patch: Index1
) -> None:
    """Seed a patch at each node beyond ``radius`` from all seeds; each node joins the nearest."""
    distance = np.full(len(patch), np.inf, np.float32)
    queue, queued = np.empty(len(patch), np.uint32), np.zeros(len(patch), np.bool_)
    count = 0
    for seed in order:
        if distance[seed] <= radius:
            continue
        distance[seed], patch[seed], queue[0] = 0, count, seed
        head, waiting = 0, 1
        while waiting:
            v = queue[head]
            head, waiting, queued[v] = (head + 1) % len(queue), waiting - 1, False
            for i in range(first[v], first[v + 1]):
                other, reach = others[i], distance[v] + lengths[i]
                if reach < distance[other] and reach <= radius:
                    distance[other], patch[other] = reach, count
                    if not queued[other]:
                        queue[(head + waiting) % len(queue)], queued[other] = other, True
                        waiting += 1
        count += 1


def patches(graph: MeshGraph, vertices: Array, count: int) -> Array:
    """For each vertex, which of about ``count`` patches of equal size it is in."""
    links = graph.weights
    rows = np.repeat(np.arange(len(vertices)), np.diff(links.indptr))
    lengths = as_float(np.linalg.norm(vertices[rows] - vertices[links.indices], axis=1))
    # An order that the numbering and the pose of the mesh do not change.
    order = np.argsort(np.linalg.norm(vertices - vertices.mean(axis=0), axis=1), kind="stable")
    patch = np.empty(len(vertices), np.uint32)
    radius = 0.9 * np.sqrt(graph.mass.sum() / count)
    _grow_patches(
        *map(as_index, (links.indptr, links.indices)), lengths, as_index(order), radius, patch
    )
    return patch


def membership(patch: Array) -> Any:
    """The sparse (nodes, patches) matrix that is 1 where a node is in a patch."""
    count = len(patch)
    return sparse.csr_array(
        (np.ones(count), patch.astype(np.int32), np.arange(count + 1, dtype=np.int32))
    )


def coarsened(graph: MeshGraph, patch: Array) -> tuple[MeshGraph, Any]:
    """The graph of the patches, and the matrix that takes the mean over each."""
    members = membership(patch)
    weights = (members.T @ graph.weights @ members).tocsr()
    weights.setdiag(0)
    weights.eliminate_zeros()
    mass = members.T @ graph.mass
    means = sparse.diags_array(1 / mass) @ members.T @ sparse.diags_array(graph.mass)
    return MeshGraph(weights, mass), means.tocsr()
