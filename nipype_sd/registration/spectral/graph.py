"""A mesh as a weighted graph, and coarser graphs whose nodes are patches of the mesh.

A patch is a small group of neighbouring vertices. A division into patches is given as
``patch_of_vertex``, an array that holds the number of each vertex's patch.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...geometry.arrays import Array, Float1, Index1, as_float, as_index
from ...geometry.diffusion import cotangent_weights
from ...geometry.jit import Kernel
from ...geometry.mesh import vertex_areas

# Cotangent weights can be negative or huge, so each edge's is kept in this range.
_MIN_EDGE_WEIGHT = 0.05
_MAX_EDGE_WEIGHT = 10.0
_MIN_MASS = 1e-3  # as a fraction of the mean vertex area
_PATCH_RADIUS = 0.9  # as a fraction of the square root of a patch's area


@dataclass(frozen=True, eq=False)
class MeshGraph:
    """A graph whose nodes are the vertices of a mesh, or patches of them.

    Attributes
    ----------
    weights : sparse array of shape (n_nodes, n_nodes)
        The weight of each edge. It is symmetric and positive.
    mass : ndarray of shape (n_nodes,)
        The area that each node stands for.
    """

    weights: sparse.csr_array
    mass: Array

    @classmethod
    def from_mesh(cls, vertices: Array, faces: Array) -> "MeshGraph":
        """Return the graph of a mesh, with cotangent weights and with vertex areas as masses.

        With those, the graph's eigenmodes depend on the surface's shape and not on its meshing.
        """
        weights = cotangent_weights(vertices, faces)
        weights.data = weights.data.clip(_MIN_EDGE_WEIGHT, _MAX_EDGE_WEIGHT)

        areas = vertex_areas(vertices, faces)
        mass = np.maximum(areas, _MIN_MASS * areas.mean())
        return cls(weights, mass)

    @property
    def laplacian(self) -> sparse.csr_array:
        """The graph Laplacian D - W, where W is the weights and D has their row sums."""
        degrees = self.weights.sum(axis=1)
        return (sparse.diags_array(degrees) - self.weights).tocsr()

    @property
    def smoothing_matrix(self) -> sparse.csr_array:
        """The matrix of one smoothing pass.

        It gives each node a third of its own value, and two thirds of its neighbours' mean.
        """
        degrees = self.weights.sum(axis=1)
        from_neighbours = sparse.diags_array(2 / 3 / degrees) @ self.weights
        from_itself = sparse.eye_array(len(self.mass)) / 3
        return (from_neighbours + from_itself).tocsr()


def find_boundary(faces: Array, adjacency: sparse.csr_array) -> Array:
    """Return a mask that is True at the vertices on the boundary of an open surface.

    Everywhere else, a vertex has as many triangles as it has neighbours.
    """
    n_triangles = np.bincount(faces.ravel())
    n_neighbours = np.diff(adjacency.indptr)
    return n_triangles != n_neighbours


def divide_into_patches(graph: MeshGraph, vertices: Array, n_patches: int) -> Array:
    """Return the patch of each vertex, among about ``n_patches`` patches of equal area."""
    first_edge = graph.weights.indptr
    neighbours = graph.weights.indices
    edge_starts = np.repeat(np.arange(len(vertices)), np.diff(first_edge))
    edge_lengths = np.linalg.norm(vertices[edge_starts] - vertices[neighbours], axis=1)

    # Seeds are tried in an order that the numbering and the pose of the mesh do not change.
    distance_from_centre = np.linalg.norm(vertices - vertices.mean(axis=0), axis=1)
    seed_order = np.argsort(distance_from_centre, kind="stable")

    radius = _PATCH_RADIUS * np.sqrt(graph.mass.sum() / n_patches)
    patch_of_vertex = np.empty(len(vertices), np.uint32)
    _grow_patches(
        as_index(first_edge),
        as_index(neighbours),
        as_float(edge_lengths),
        as_index(seed_order),
        radius,
        patch_of_vertex,
    )
    return patch_of_vertex


@Kernel
def _grow_patches(
    first_edge: Index1,
    neighbours: Index1,
    edge_lengths: Float1,
    seed_order: Index1,
    radius: float,
    patch_of_vertex: Index1,
) -> None:
    """Fill ``patch_of_vertex`` by growing patches along the edges of a graph.

    Each vertex in ``seed_order`` that is further than ``radius`` from all earlier seeds becomes
    the seed of a new patch. Every vertex joins the patch of its nearest seed.

    The edges of vertex v are numbered from ``first_edge[v]`` up to ``first_edge[v + 1]``.
    ``neighbours`` holds the far end of each edge, and ``edge_lengths`` its length.
    """
    n_vertices = len(patch_of_vertex)
    distance_to_seed = np.full(n_vertices, np.inf, np.float32)
    queue = np.empty(n_vertices, np.uint32)  # a ring buffer of the vertices to grow from
    is_queued = np.zeros(n_vertices, np.bool_)

    patch = 0
    for seed in seed_order:
        if distance_to_seed[seed] <= radius:
            continue
        distance_to_seed[seed] = 0
        patch_of_vertex[seed] = patch
        queue[0] = seed
        head = 0
        n_queued = 1

        while n_queued:
            vertex = queue[head]
            is_queued[vertex] = False
            head = (head + 1) % n_vertices
            n_queued -= 1

            for edge in range(first_edge[vertex], first_edge[vertex + 1]):
                neighbour = neighbours[edge]
                distance = distance_to_seed[vertex] + edge_lengths[edge]
                if distance < distance_to_seed[neighbour] and distance <= radius:
                    distance_to_seed[neighbour] = distance
                    patch_of_vertex[neighbour] = patch
                    if not is_queued[neighbour]:
                        queue[(head + n_queued) % n_vertices] = neighbour
                        is_queued[neighbour] = True
                        n_queued += 1
        patch += 1


def membership_matrix(patch_of_vertex: Array) -> sparse.csr_array:
    """Return the matrix (n_vertices, n_patches) that is 1 where a vertex is in a patch."""
    n_vertices = len(patch_of_vertex)
    columns = patch_of_vertex.astype(np.int32)
    row_starts = np.arange(n_vertices + 1, dtype=np.int32)
    return sparse.csr_array((np.ones(n_vertices), columns, row_starts))


def coarsen_graph(graph: MeshGraph, patch_of_vertex: Array) -> tuple[MeshGraph, sparse.csr_array]:
    """Return the graph of the patches, and the matrix that averages a map over each patch.

    The matrix has shape (n_patches, n_vertices), and weights each vertex by its mass.
    """
    membership = membership_matrix(patch_of_vertex)
    weights = (membership.T @ graph.weights @ membership).tocsr()
    weights.setdiag(0)
    weights.eliminate_zeros()

    mass = membership.T @ graph.mass
    patch_mean = sparse.diags_array(1 / mass) @ membership.T @ sparse.diags_array(graph.mass)
    return MeshGraph(weights, mass), patch_mean.tocsr()
