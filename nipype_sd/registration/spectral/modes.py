"""The lowest eigenmodes of a graph Laplacian, and the spectral coordinates made from them.

The modes u solve ``L u = eigenvalue * M u``, where L is the Laplacian and M has the nodes' masses
on its diagonal. A small graph is factorised. A large one is first solved in the span of smooth
bumps, one on each patch of vertices. That answer is then corrected by inverse iteration, with the
coarse problem as the preconditioner.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ...geometry.arrays import Array, as_float
from .graph import MeshGraph, membership_matrix

_N_SPARE_MODES = 2  # found and then dropped, because the last modes converge slowly
_MIN_NODES_PER_PATCH = 3  # with fewer, the graph is solved directly
_MIN_NODES_PER_MODE = 10  # with fewer, the dense solver is used
_N_CORRECTIONS = 4  # steps of inverse iteration


class _Eigensolution(NamedTuple):
    """Eigenvalues in rising order, their modes, and the solver of the slightly shifted problem."""

    eigenvalues: Array
    modes: Array
    solve: Callable[[Array], Array]


def spectral_coordinates(
    graph: MeshGraph, n_modes: int, patch_of_vertex: Array, on_boundary: Array
) -> Array:
    """Return each vertex's spectral coordinates, in shape (n_vertices, n_coordinates).

    They are the lowest modes, scaled so that each is as steep as the others, and so that together
    they change by about one unit a mm. Every mode is level at the boundary of an open surface. So
    if any vertex is ``on_boundary``, there is one more coordinate, which rises from there.
    """
    eigenvalues, modes = lowest_modes(graph, n_modes, patch_of_vertex)
    coordinates = modes * np.sqrt(2 / n_modes / eigenvalues)
    if on_boundary.any():
        coordinates = np.column_stack([coordinates, _height_above_boundary(graph, on_boundary)])
    return as_float(coordinates)


def _height_above_boundary(graph: MeshGraph, on_boundary: Array) -> Array:
    """Return the map h that solves ``L h = mass`` and is 0 on the boundary, scaled like a mode."""
    interior = np.flatnonzero(~on_boundary)
    solve = factorise(graph.laplacian[interior][:, interior])
    height = np.zeros(len(on_boundary))
    height[interior] = solve(graph.mass[interior])
    return height * np.sqrt(graph.mass.sum() / (height @ graph.mass))


def lowest_modes(
    graph: MeshGraph, n_modes: int, patch_of_vertex: Array | None = None
) -> tuple[Array, Array]:
    """Return the lowest eigenvalues (n_modes,) and their modes (n_nodes, n_modes).

    The constant mode is left out, and the others have a mean square of 1. A large graph is solved
    faster if a division into patches is given.
    """
    laplacian = graph.laplacian
    n_to_find = 1 + n_modes + _N_SPARE_MODES
    if patch_of_vertex is not None and _nodes_per_patch(patch_of_vertex) >= _MIN_NODES_PER_PATCH:
        eigenvalues, modes = _solve_on_two_levels(graph, laplacian, patch_of_vertex, n_to_find)
    else:
        mass_matrix = sparse.diags_array(graph.mass)
        eigenvalues, modes, _ = _solve_directly(laplacian, mass_matrix, n_to_find)

    requested = slice(1, n_modes + 1)
    return eigenvalues[requested], modes[:, requested] * np.sqrt(graph.mass.sum())


def _nodes_per_patch(patch_of_vertex: Array) -> float:
    """Return the mean number of nodes in a patch."""
    n_patches = patch_of_vertex.max() + 1
    return len(patch_of_vertex) / n_patches


def factorise(matrix: sparse.sparray) -> Callable[[Array], Array]:
    """Return the function that solves a sparse, symmetric, positive definite system."""
    factors = splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return factors.solve


def _solve_directly(
    laplacian: sparse.sparray, mass_matrix: sparse.sparray, n_modes: int
) -> _Eigensolution:
    """Find the lowest modes, the constant one among them, by shift-invert Lanczos iteration."""
    n_nodes = laplacian.shape[0]
    shift = 1 / mass_matrix.sum()  # the first eigenvalue of a sphere is 25 times this
    solve = factorise(laplacian + shift * mass_matrix)

    if n_nodes < _MIN_NODES_PER_MODE * n_modes:
        eigenvalues, modes = linalg.eigh(laplacian.toarray(), mass_matrix.toarray())
        return _Eigensolution(eigenvalues[:n_modes], modes[:, :n_modes], solve)

    inverse = LinearOperator(laplacian.shape, solve, dtype=float)
    start = np.random.default_rng(0).normal(size=n_nodes)
    # At any looser tolerance than the default, Lanczos can miss one of several equal eigenvalues.
    eigenvalues, modes = eigsh(
        laplacian, n_modes, mass_matrix, sigma=-shift, OPinv=inverse, v0=start
    )
    order = np.argsort(eigenvalues)
    return _Eigensolution(eigenvalues[order], modes[:, order], solve)


def _solve_on_two_levels(
    graph: MeshGraph, laplacian: sparse.csr_array, patch_of_vertex: Array, n_modes: int
) -> tuple[Array, Array]:
    """Find the lowest eigenvalues and modes on the patches, and correct them on the whole graph."""
    patch_width = np.sqrt(_nodes_per_patch(patch_of_vertex))  # in edges
    bumps = _smooth_bumps(graph, patch_of_vertex, patch_width)
    restriction = bumps.T.tocsr()

    coarse_mass = sparse.diags_array(restriction @ graph.mass)
    coarse_laplacian = restriction @ (laplacian @ bumps)
    coarse = _solve_directly(coarse_laplacian, coarse_mass, n_modes)
    eigenvalues = coarse.eigenvalues
    modes = bumps @ coarse.modes

    mass = graph.mass[:, None]
    degrees = laplacian.diagonal()
    random_walk = (sparse.diags_array(1 / degrees) @ graph.weights).astype(np.float32)
    n_chebyshev_steps = 4 + int(1.5 * patch_width)  # wider patches leave more for it to settle
    for _ in range(_N_CORRECTIONS):
        # Inverse iteration solves ``L u = right_side``. The bumps take the smooth part of the
        # error away, and Chebyshev's iteration takes the rough part.
        right_side = mass * modes * eigenvalues
        coarse_residual = restriction @ (right_side - laplacian @ modes)
        modes += bumps @ coarse.solve(coarse_residual)

        residual = ((right_side - laplacian @ modes) / degrees[:, None]).astype(np.float32)
        modes += _iterate_chebyshev(random_walk, residual, n_chebyshev_steps)

        # The Rayleigh-Ritz step finds the best modes within the span of the corrected ones.
        projected_laplacian = modes.T @ (laplacian @ modes)
        projected_mass = modes.T @ (mass * modes)
        eigenvalues, mixture = linalg.eigh(projected_laplacian, projected_mass)
        modes = modes @ mixture
    return eigenvalues, modes


def _smooth_bumps(graph: MeshGraph, patch_of_vertex: Array, patch_width: float) -> sparse.csr_array:
    """Return the matrix (n_nodes, n_patches) whose columns are smooth bumps, one on each patch."""
    bumps = membership_matrix(patch_of_vertex)
    smoothing = graph.smoothing_matrix
    n_passes = 1 + int(patch_width / 4)  # one more for every four edges across a patch
    for _ in range(n_passes):
        bumps = smoothing @ bumps
    return bumps


def _iterate_chebyshev(random_walk: sparse.csr_array, right_side: Array, n_steps: int) -> Array:
    """Solve ``(1 - random_walk) x = right_side`` for the rough part of x, by Chebyshev iteration.

    The eigenvalues of that matrix lie between 0 and 2. The iteration damps the error in those
    from ``4 / n_steps**2`` upwards.
    """
    lowest_eigenvalue = 4 / n_steps**2
    centre = (2 + lowest_eigenvalue) / 2
    half_width = (2 - lowest_eigenvalue) / 2

    ratio = half_width / centre  # of two successive Chebyshev polynomials
    step = right_side / centre
    solution = step.copy()
    residual = right_side.copy()
    for _ in range(n_steps - 1):
        residual += random_walk @ step
        residual -= step
        previous_ratio = ratio
        ratio = 1 / (2 * centre / half_width - previous_ratio)
        step *= ratio * previous_ratio
        step += (2 * ratio / half_width) * residual
        solution += step
    return solution
