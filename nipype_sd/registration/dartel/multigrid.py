"""Solve for DARTEL's Gauss-Newton step by full multigrid, on a chart of latitude and longitude.

The system is ``(elasticity + hessian) x = force``. The force and the solution x are images of shape
(n_rows, 2 * n_rows, 2), with a southward and an eastward component. Each coarser chart has half as
many rows and columns.
"""

import numpy as np

from ...geometry.arrays import Array, Double3
from ...geometry.jit import Kernel
from .chart import pad_image
from .elasticity import elastic_stencil
from .relaxation import factorise_rows, relax_rows, subtract_product

_COARSEST_N_ROWS = 6
_N_SWEEPS_ON_COARSEST = 12

# A chart of at least this size visits the coarser one twice in a cycle. With a single visit, the
# errors at the poles add up from level to level.
_MIN_ROWS_FOR_TWO_VISITS = 48


class MultigridSolver:
    """The system ``(elasticity + hessian) x = force`` on one chart, and on all coarser ones.

    Parameters
    ----------
    hessian : ndarray of shape (n_rows, 2 * n_rows, 3)
        A symmetric 2-by-2 block at each pixel: its south-south, south-east and east-east entries.
    """

    def __init__(self, hessian: Double3) -> None:
        """Factorise each row's system, and set up the coarser charts."""
        n_rows = len(hessian)
        self._stencil = elastic_stencil(n_rows)
        self._hessian = hessian

        self._pivots, self._spikes = np.empty((2, n_rows, 2 * n_rows, 4))
        factorise_rows(self._stencil, hessian, self._pivots, self._spikes)

        # A coarser chart needs an even number of rows too. Each of its blocks is the sum of four.
        self._coarser = None
        if n_rows % 4 == 0 and n_rows > _COARSEST_N_ROWS:
            row_pairs = hessian[::2] + hessian[1::2]
            self._coarser = MultigridSolver(row_pairs[:, ::2] + row_pairs[:, 1::2])

    def solve(self, force: Array) -> Array:
        """Return the solution by full multigrid: start from the coarser chart's, and cycle once."""
        solution = np.zeros_like(force)
        if self._coarser is not None:
            coarse_solution = self._coarser.solve(_restrict(force))
            _add_from_coarser_chart(coarse_solution, solution)
        return self.cycle(force, solution)

    def cycle(self, force: Array, solution: Array) -> Array:
        """Improve `solution` in place by one multigrid cycle, and return it.

        A cycle relaxes, corrects the smooth part of the error on the coarser chart, and relaxes
        again.
        """
        if self._coarser is None:
            for _ in range(_N_SWEEPS_ON_COARSEST):
                self._relax(force, solution)
            return solution

        self._relax(force, solution)

        coarse_residual = _restrict(self.residual(force, solution))
        correction = np.zeros_like(coarse_residual)
        self._coarser.cycle(coarse_residual, correction)
        if len(solution) >= _MIN_ROWS_FOR_TWO_VISITS:
            self._coarser.cycle(coarse_residual, correction)
        _add_from_coarser_chart(correction, solution)

        self._relax(force, solution)
        return solution

    def residual(self, force: Array, solution: Array) -> Array:
        """Return ``force - (elasticity + hessian) solution``."""
        residual = force.copy()
        subtract_product(self._stencil, self._hessian, solution, residual)
        return residual

    def _relax(self, force: Array, solution: Array) -> None:
        """Improve `solution` in place by one Gauss-Seidel sweep over the rows."""
        relax_rows(self._stencil, self._pivots, self._spikes, force, solution)


def elastic_force(velocity: Array) -> Array:
    """Return minus the gradient of a velocity's elastic energy: ``-elasticity velocity``."""
    no_hessian = np.zeros((*velocity.shape[:2], 3))
    force = np.zeros_like(velocity)
    subtract_product(elastic_stencil(len(velocity)), no_hessian, velocity, force)
    return force


def _add_from_coarser_chart(coarse: Array, fine: Array) -> None:
    """Interpolate a velocity from the next coarser chart, and add it to `fine` in place."""
    _add_interpolation(pad_image(coarse, sign_over_pole=-1), fine)


def _restrict(fine: Array) -> Array:
    """Return a force on the next coarser chart, by the transpose of the interpolation from it."""
    n_rows = len(fine) // 2
    half_turn = n_rows  # columns
    padded = np.zeros((n_rows + 2, 2 * n_rows + 2, 2))
    _add_transposed_interpolation(padded, fine)

    # What fell on the padding belongs to the pixels that it stands for: first round in longitude,
    # and then over the poles, where a vector's components change sign.
    padded[:, 1] += padded[:, -1]
    padded[:, -2] += padded[:, 0]
    coarse = padded[1:-1, 1:-1].copy()
    for pole in (0, -1):
        coarse[pole, :half_turn] -= padded[pole, half_turn + 1 : -1]
        coarse[pole, half_turn:] -= padded[pole, 1 : half_turn + 1]
    return coarse


@Kernel
def _add_interpolation(coarse: Double3, fine: Double3) -> None:
    """Add to `fine` the bilinear interpolation of `coarse`, a padded image of half the size.

    Fine pixel (i, j) lies the fractions `down` and `across` of the way from coarse pixel
    (row, column) to the next ones.
    """
    for i in range(len(fine)):
        row = (i + 1) // 2
        down = 0.25 if i % 2 else 0.75
        for j in range(fine.shape[1]):
            column = (j + 1) // 2
            across = 0.25 if j % 2 else 0.75
            for k in range(2):
                upper = (1 - across) * coarse[row, column, k]
                upper += across * coarse[row, column + 1, k]
                lower = (1 - across) * coarse[row + 1, column, k]
                lower += across * coarse[row + 1, column + 1, k]
                fine[i, j, k] += (1 - down) * upper + down * lower


@Kernel
def _add_transposed_interpolation(coarse: Double3, fine: Double3) -> None:
    """Share out each pixel of `fine` among the four of padded `coarse` that lie around it.

    The weights are those of :func:`_add_interpolation`.
    """
    for i in range(len(fine)):
        row = (i + 1) // 2
        down = 0.25 if i % 2 else 0.75
        for j in range(fine.shape[1]):
            column = (j + 1) // 2
            across = 0.25 if j % 2 else 0.75
            for k in range(2):
                upper = (1 - down) * fine[i, j, k]
                lower = down * fine[i, j, k]
                coarse[row, column, k] += (1 - across) * upper
                coarse[row, column + 1, k] += across * upper
                coarse[row + 1, column, k] += (1 - across) * lower
                coarse[row + 1, column + 1, k] += across * lower
