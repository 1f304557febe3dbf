"""A graph Laplacian's lowest eigenmodes.

A small graph is factorised. A large one is first solved in the span of smooth bumps, one on each
patch, and then corrected by inverse iteration, with that coarse problem as the preconditioner.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ...geometry.arrays import Array, as_float
from .graph import MeshGraph, membership

_SPARE = 2  # the last modes converge slowly
_FEWEST_A_PATCH = 3
_CORRECTIONS = 4


def factorised(matrix: Any) -> Any:
    """The function that solves a sparse, symmetric, positive definite system."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def _exact(stiffness: Any, mass: Any, count: int) -> tuple[Array, Array, Any]:
    shift = 1 / mass.sum()  # the first eigenvalue of a sphere is 25 times this
    solve = factorised(stiffness + shift * mass)
    if stiffness.shape[0] < 10 * count:
        values, modes = linalg.eigh(stiffness.toarray(), mass.toarray())
        return values[:count], modes[:, :count], solve
    inverse = LinearOperator(stiffness.shape, solve, dtype=float)
    start = np.random.default_rng(0).normal(size=stiffness.shape[0])
    # At any looser tolerance than the default, Lanczos can miss one of several equal eigenvalues.
    values, modes = eigsh(stiffness, count, mass, sigma=-shift, OPinv=inverse, v0=start)
    return np.sort(values), modes[:, np.argsort(values)], solve


def _smoothed(walk: Any, wanted: Array, degree: int) -> Array:
    """Chebyshev's iteration for ``(1 - walk) x = wanted``, which settles the rough part of x."""
    lowest = 4 / degree**2
    middle, half = (2 + lowest) / 2, (2 - lowest) / 2
    step, ratio = wanted / middle, half / middle
    x, left = step.copy(), wanted.copy()
    for _ in range(degree - 1):
        left += walk @ step
        left -= step
        last, ratio = ratio, 1 / (2 * middle / half - ratio)
        step *= ratio * last
        step += (2 * ratio / half) * left
        x += step
    return x


def lowest_modes(graph: MeshGraph, count: int, patch: Array | None = None) -> tuple[Array, Array]:
    """Eigenvalues and modes (N, count) of mean square 1, without the constant one."""
    stiffness, wanted = graph.laplacian, count + 1 + _SPARE
    if patch is None or len(patch) < _FEWEST_A_PATCH * (patch.max() + 1):
        values, modes, _ = _exact(stiffness, sparse.diags_array(graph.mass), wanted)
    else:
        values, modes = _multilevel(graph, stiffness, patch, wanted)
    return values[1 : count + 1], modes[:, 1 : count + 1] * np.sqrt(graph.mass.sum())


def _multilevel(graph: MeshGraph, stiffness: Any, patch: Array, count: int) -> tuple[Array, Array]:
    width = np.sqrt(len(patch) / (patch.max() + 1))  # of a patch, in edges
    bumps, averaging = membership(patch), graph.averaging
    for _ in range(1 + int(width / 4)):
        bumps = averaging @ bumps
    gather, mass = bumps.T.tocsr(), graph.mass[:, None]
    coarse_mass = sparse.diags_array(gather @ graph.mass)
    values, modes, solve = _exact(gather @ (stiffness @ bumps), coarse_mass, count)
    modes, degrees = bumps @ modes, stiffness.diagonal()[:, None]
    walk = (sparse.diags_array(1 / degrees[:, 0]) @ graph.weights).astype(np.float32)
    for _ in range(_CORRECTIONS):
        pushed = mass * modes * values
        modes += bumps @ solve(gather @ (pushed - stiffness @ modes))
        left = ((pushed - stiffness @ modes) / degrees).astype(np.float32)
        modes += _smoothed(walk, left, 4 + int(1.5 * width))
        values, turn = linalg.eigh(modes.T @ (stiffness @ modes), modes.T @ (mass * modes))
        modes = modes @ turn
    return values, modes


def spectral_coordinates(graph: MeshGraph, count: int, patch: Array, edge: Array) -> Array:
    """Modes scaled so that each is as steep as the others, about one unit a mm in all.

    Every mode is level at an open ``edge``, so there one more coordinate rises from it.
    """
    values, modes = lowest_modes(graph, count, patch)
    modes = modes * np.sqrt(2 / count / values)
    if edge.any():
        inner, rise = np.flatnonzero(~edge), np.zeros(len(edge))
        rise[inner] = factorised(graph.laplacian[inner][:, inner])(graph.mass[inner])
        modes = np.column_stack([modes, rise * np.sqrt(graph.mass.sum() / (rise @ graph.mass))])
    return as_float(modes)
