"""Applying a function of a surface's Laplacian to maps, as a Chebyshev series.

X is the Laplacian, rescaled to have eigenvalues from -1 to 1. The Chebyshev polynomials are
T(0) = 1, T(1) = X and T(n + 1) = 2 X T(n) - T(n - 1). A series of a hundred terms passes over the
mesh a hundred times, so the Laplacian is first packed into a form that is quick to read.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Double1, Double2, Float1, Float2, Index1, Index2, SparseArray, as_index
from .jit import Kernel

# Most vertices have this many neighbours, and a loop of fixed length is much the quickest.
_USUAL_NEIGHBOURS = 6

# The last terms of a series are left out if together they are under this fraction of all.
_NEGLIGIBLE_TAIL = 1e-8


def chebyshev_coefficients(
    gain: Callable[[Array], Array], max_eigenvalue: float, n_terms: int
) -> Array:
    """Return at most `n_terms` Chebyshev coefficients of `gain` from 0 to `max_eigenvalue`."""
    # This is a discrete cosine transform, by way of the Fourier transform round the whole circle.
    n_nodes = 4 * n_terms
    nodes = np.cos(2 * np.pi * np.arange(n_nodes) / n_nodes)
    eigenvalues = (nodes + 1) * max_eigenvalue / 2
    coefficients = np.fft.rfft(gain(eigenvalues)).real[:n_terms] * 2 / n_nodes
    coefficients[0] /= 2

    tails = np.cumsum(np.abs(coefficients[::-1]))[::-1]
    return coefficients[tails >= _NEGLIGIBLE_TAIL * tails[0]]


@dataclass(frozen=True, eq=False)
class PackedLaplacian:
    """The weights w by which 2 X is ``sum(w * (value - neighbour's value)) - 2 * value``.

    In that form, rounding the weights to float32 leaves a constant map as it is.

    Attributes
    ----------
    neighbours, weights : ndarray of shape (V, 6)
        The first six neighbours of each vertex. One that has fewer lists itself for the rest.
    extra_edges : ndarray of shape (n_extra, 2)
        A vertex and a neighbour, for each neighbour after the sixth.
    extra_weights : ndarray of shape (n_extra,)
        The weights of those.
    """

    neighbours: Index2
    weights: Float2
    extra_edges: Index2
    extra_weights: Float1

    @classmethod
    def from_weights(
        cls, edge_weights: SparseArray, mass: Array, max_eigenvalue: float
    ) -> "PackedLaplacian":
        """Pack the Laplacian that has these edge weights (V, V), in CSR form, and masses (V,)."""
        n_neighbours = np.diff(edge_weights.indptr)
        n_extra = np.maximum(n_neighbours - _USUAL_NEIGHBOURS, 0).sum()
        packed = cls(
            neighbours=np.empty((len(mass), _USUAL_NEIGHBOURS), np.uint32),
            weights=np.zeros((len(mass), _USUAL_NEIGHBOURS), np.float32),
            extra_edges=np.empty((n_extra, 2), np.uint32),
            extra_weights=np.empty(n_extra, np.float32),
        )
        _pack_rows(
            as_index(edge_weights.indptr),
            as_index(edge_weights.indices),
            edge_weights.data,
            4 / (max_eigenvalue * mass),
            packed.neighbours,
            packed.weights,
            packed.extra_edges,
            packed.extra_weights,
        )
        return packed

    def sum_series(self, coefficients: Array, maps: Array) -> Array:
        """Return the sum of ``coefficients[n] * T(n) @ maps``, for maps (V, K), in float64."""
        n_vertices, n_maps = maps.shape
        if n_vertices != len(self.neighbours):
            raise ValueError(f"{n_vertices} values for {len(self.neighbours)} vertices.")

        # Two maps take little longer than one, so they go in pairs. An odd one is its own partner.
        sums = np.empty(maps.shape)
        for first in range(0, n_maps, 2):
            columns = [first, min(first + 1, n_maps - 1)]
            pair = np.ascontiguousarray(maps[:, columns], float)
            sums[:, columns] = self._sum_for_pair(coefficients, pair)
        return sums

    def _sum_for_pair(self, coefficients: Array, pair: Double2) -> Double2:
        """Return the sum of the series for two maps (V, 2), by Clenshaw's recurrence.

        From the last term down, b(n) = c(n) pair + 2 X b(n + 1) - b(n + 2). The sum is then
        (c(0) pair + b(0) - b(2)) / 2.
        """
        tables = (self.neighbours, self.weights, self.extra_edges, self.extra_weights)
        latest = np.zeros(pair.shape)
        earlier = np.zeros(pair.shape)
        for n in range(len(coefficients) - 1, 0, -1):
            _clenshaw_step(*tables, coefficients, n, pair, latest, earlier)
            latest, earlier = earlier, latest

        b_2 = earlier.copy()
        _clenshaw_step(*tables, coefficients, 0, pair, latest, earlier)
        b_0 = earlier
        return (coefficients[0] * pair + b_0 - b_2) / 2


@Kernel
def _pack_rows(
    row_starts: Index1,
    columns: Index1,
    entries: Double1,
    row_scales: Double1,
    neighbours: Index2,
    weights: Float2,
    extra_edges: Index2,
    extra_weights: Float1,
) -> None:
    """Fill the four arrays of a `PackedLaplacian` from a sparse matrix, and scale each row."""
    n_extra = 0
    for vertex in range(len(neighbours)):
        for k in range(_USUAL_NEIGHBOURS):
            neighbours[vertex, k] = vertex

        for i in range(row_starts[vertex], row_starts[vertex + 1]):
            place = np.uint32(i - row_starts[vertex])
            weight = entries[i] * row_scales[vertex]
            if place < _USUAL_NEIGHBOURS:
                neighbours[vertex, place] = columns[i]
                weights[vertex, place] = weight
            else:
                extra_edges[n_extra, 0] = vertex
                extra_edges[n_extra, 1] = columns[i]
                extra_weights[n_extra] = weight
                n_extra += 1


@Kernel
def _clenshaw_step(
    neighbours: Index2,
    weights: Float2,
    extra_edges: Index2,
    extra_weights: Float1,
    coefficients: Double1,
    n: int,
    pair: Double2,
    latest: Double2,
    earlier: Double2,
) -> None:
    """Overwrite `earlier` with ``coefficients[n] * pair + 2 X latest - earlier``, all (V, 2)."""
    # These tests also tell the compiler how long the rows are.
    if not neighbours.shape[1] == weights.shape[1] == _USUAL_NEIGHBOURS:
        raise ValueError("The Laplacian is not packed.")
    if not pair.shape[1] == latest.shape[1] == earlier.shape[1] == 2:
        raise ValueError("Maps must be in pairs.")

    coefficient = coefficients[n]
    for vertex in range(len(pair)):
        a, b = latest[vertex, 0], latest[vertex, 1]
        new_a = coefficient * pair[vertex, 0] - 2 * a - earlier[vertex, 0]
        new_b = coefficient * pair[vertex, 1] - 2 * b - earlier[vertex, 1]
        for k in range(_USUAL_NEIGHBOURS):
            neighbour = neighbours[vertex, k]
            new_a += weights[vertex, k] * (a - latest[neighbour, 0])
            new_b += weights[vertex, k] * (b - latest[neighbour, 1])
        earlier[vertex, 0] = new_a
        earlier[vertex, 1] = new_b

    for i in range(len(extra_edges)):
        end = extra_edges[i, 0]
        other_end = extra_edges[i, 1]
        earlier[end, 0] += extra_weights[i] * (latest[end, 0] - latest[other_end, 0])
        earlier[end, 1] += extra_weights[i] * (latest[end, 1] - latest[other_end, 1])
