"""The elastic prior on the (theta, phi) grid, and full multigrid for the Gauss-Newton system.

Near a pole a row's pixels are far closer together than the rows are, which stalls relaxation pixel
by pixel. So each row is solved whole, as a cyclic tridiagonal system of 2-by-2 blocks.
"""

import functools
from itertools import product
from typing import Any

import numpy as np

from ...geometry.arrays import Array, Double3, Double4
from ...geometry.jit import Kernel, inline
from .chart import chart, padded

_COARSEST_ROWS, _COARSEST_SWEEPS = 6, 12
_TWICE_FROM_ROWS = 48  # with one visit to the coarser grid, errors at the poles add up by level
_ANCHOR = 0.05  # a pull towards no velocity, since strain leaves rotation free


@functools.cache
def elasticity(rows: int) -> Double4:
    """Blocks (R, 3, 3, 4) for a pixel's neighbours, of the integral of |strain|² + divergence² / 2.

    The strain is the sphere's own, from bilinear elements between the pixel centres.
    """
    step = np.pi / rows
    stencil = np.zeros((rows, 3, 3, 2, 2))
    corners = list(product((0, 1), repeat=2))
    for s, t in product(0.5 + np.array([-1, 1]) / np.sqrt(12), repeat=2):
        theta = (np.arange(rows - 1) + 0.5 + s) * step
        sin, cos, none = np.sin(theta), np.cos(theta), np.zeros(rows - 1)
        strains = []
        for i, j in corners:
            down, across = (s if i else 1 - s), (t if j else 1 - t)
            d_theta = none + (2 * i - 1) * across / step
            d_phi, turning = (2 * j - 1) * down / step / sin, down * across * cos / sin
            strains.append(
                np.array([[d_theta, none], [turning, d_phi], [d_phi, d_theta - turning]])
            )
        hooke = np.array([[3, 1, 0], [1, 3, 0], [0, 0, 1]])
        areas = sin * step**2 / 4
        areas[[0, -1]] *= 9 / 8  # for the caps beyond the first and last row
        for ((i, j), first), ((k, m), second) in product(
            zip(corners, strains, strict=True), repeat=2
        ):
            block = np.einsum("ear,ef,fbr,r->rab", first, hooke, second, areas)
            stencil[i : rows - 1 + i, 1 + k - i, 1 + m - j] += block
    stencil[:, 1, 1] += _ANCHOR * chart(rows).areas[:, None, None] * np.eye(2)
    return stencil.reshape(rows, 3, 3, 4)


@inline
def _block(values: Any) -> Any:
    return values[0], values[1], values[2], values[3]


@inline
def _times(a: Any, b: Any) -> Any:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@inline
def _less(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


@inline
def _inverse(a: Any) -> Any:
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


@inline
def _get(blocks: Double3, i: int, j: int) -> Any:
    return blocks[i, j, 0], blocks[i, j, 1], blocks[i, j, 2], blocks[i, j, 3]


@inline
def _put(blocks: Double3, i: int, j: int, a: Any) -> None:
    blocks[i, j, 0], blocks[i, j, 1], blocks[i, j, 2], blocks[i, j, 3] = a


@inline
def _apply(a: Any, x: float, y: float) -> tuple[float, float]:
    return a[0] * x + a[1] * y, a[2] * x + a[3] * y


@Kernel
def _factorise(stencil: Double4, data: Double3, pivots: Double3, spikes: Double3) -> None:
    """Each row's inverted pivots, and how the others answer to a move of its last pixel."""
    last, zero = data.shape[1] - 1, (0.0, 0.0, 0.0, 0.0)
    for i in range(len(data)):
        left, right = _block(stencil[i, 1, 0]), _block(stencil[i, 1, 2])
        own, pivot, spike = _block(stencil[i, 1, 1]), zero, zero
        for j in range(last + 1):
            d = data[i, j]
            diagonal = own[0] + d[0], own[1] + d[1], own[2] + d[1], own[3] + d[2]
            if j == last:
                break
            pivot = _inverse(_less(diagonal, _times(left, _times(pivot, right))))
            link = left if j == 0 else right if j == last - 1 else zero
            spike = _times(pivot, _less(link, _times(left, spike)))
            _put(pivots, i, j, pivot)
            _put(spikes, i, j, spike)
        diagonal = _less(diagonal, _times(left, spike))
        for j in range(last - 2, -1, -1):
            spike = _less(_get(spikes, i, j), _times(_get(pivots, i, j), _times(right, spike)))
            _put(spikes, i, j, spike)
        _put(pivots, i, last, _inverse(_less(diagonal, _times(right, spike))))


@inline
def _take_row(stencil: Double4, i: int, offset: int, field: Double3, out: Any) -> None:
    """Subtract from ``out`` (2R, 2) what the row at ``offset`` adds to row i."""
    k, count = i + offset - 1, field.shape[1]
    if not 0 <= k < len(field):
        return
    blocks = stencil[i, offset]
    left, own, right = _block(blocks[0]), _block(blocks[1]), _block(blocks[2])
    behind, here = (
        (field[k, count - 1, 0], field[k, count - 1, 1]),
        (field[k, 0, 0], field[k, 0, 1]),
    )
    for j in range(count):
        following = np.uint32(j + 1 if j + 1 < count else 0)
        ahead = field[k, following, 0], field[k, following, 1]
        a, b = _apply(left, behind[0], behind[1]), _apply(own, here[0], here[1])
        c = _apply(right, ahead[0], ahead[1])
        out[j, 0] -= a[0] + b[0] + c[0]
        out[j, 1] -= a[1] + b[1] + c[1]
        behind, here = here, ahead


@Kernel
def _relax(stencil: Double4, pivots: Double3, spikes: Double3, wanted: Double3, x: Double3) -> None:
    """One Gauss-Seidel sweep: the even rows, then the odd."""
    last = x.shape[1] - 1
    for turn in range(len(x)):
        i = 2 * turn if 2 * turn < len(x) else 2 * turn - len(x) + 1
        row = x[i]
        for j in range(last + 1):
            row[j, 0], row[j, 1] = wanted[i, j, 0], wanted[i, j, 1]
        for offset in range(0, 3, 2):
            _take_row(stencil, i, offset, x, row)
        left, right = _block(stencil[i, 1, 0]), _block(stencil[i, 1, 2])
        a = b = 0.0
        for j in range(last):
            a, b = _apply(left, a, b)
            a, b = _apply(_get(pivots, i, j), row[j, 0] - a, row[j, 1] - b)
            row[j, 0], row[j, 1] = a, b
        c, d = _apply(left, a, b)
        for j in range(last - 2, -1, -1):
            a, b = _apply(_times(_get(pivots, i, j), right), a, b)
            a, b = row[j, 0] - a, row[j, 1] - b
            row[j, 0], row[j, 1] = a, b
        a, b = _apply(right, a, b)
        c, d = _apply(_get(pivots, i, last), row[last, 0] - a - c, row[last, 1] - b - d)
        row[last, 0], row[last, 1] = c, d
        for j in range(last):
            a, b = _apply(_get(spikes, i, j), c, d)
            row[j, 0] -= a
            row[j, 1] -= b


@Kernel
def _subtract(stencil: Double4, data: Double3, x: Double3, out: Double3) -> None:
    for i in range(len(x)):
        for offset in range(3):
            _take_row(stencil, i, offset, x, out[i])
        for j in range(x.shape[1]):
            out[i, j, 0] -= data[i, j, 0] * x[i, j, 0] + data[i, j, 1] * x[i, j, 1]
            out[i, j, 1] -= data[i, j, 1] * x[i, j, 0] + data[i, j, 2] * x[i, j, 1]


@Kernel
def _transfer(coarse: Double3, fine: Double3, upward: int) -> None:
    """Add the bilinear interpolation of padded ``coarse`` to ``fine``, or else its transpose."""
    for i in range(len(fine)):
        a, s = (i + 1) // 2, 0.25 if i % 2 else 0.75
        for j in range(fine.shape[1]):
            b, t = (j + 1) // 2, 0.25 if j % 2 else 0.75
            for k in range(2):
                if upward:
                    upper = (1 - t) * coarse[a, b, k] + t * coarse[a, b + 1, k]
                    lower = (1 - t) * coarse[a + 1, b, k] + t * coarse[a + 1, b + 1, k]
                    fine[i, j, k] += (1 - s) * upper + s * lower
                else:
                    upper, lower = (1 - s) * fine[i, j, k], s * fine[i, j, k]
                    coarse[a, b, k] += (1 - t) * upper
                    coarse[a, b + 1, k] += t * upper
                    coarse[a + 1, b, k] += (1 - t) * lower
                    coarse[a + 1, b + 1, k] += t * lower


def _restricted(fine: Array) -> Array:
    rows = len(fine) // 2
    out = np.zeros((rows + 2, 2 * rows + 2, 2))
    _transfer(out, fine, 0)
    out[:, 1] += out[:, -1]
    out[:, -2] += out[:, 0]
    inner = out[1:-1, 1:-1].copy()
    for edge in (0, -1):
        inner[edge, :rows] -= out[edge, rows + 1 : -1]
        inner[edge, rows:] -= out[edge, 1 : rows + 1]
    return inner


class System:
    """``(elasticity + data) x = wanted``, where ``data`` (R, 2R, 3) holds symmetric blocks."""

    def __init__(self, data: Double3) -> None:
        rows = len(data)
        self._stencil, self._data = elasticity(rows), data
        self._factors = np.empty((2, rows, 2 * rows, 4))
        _factorise(self._stencil, data, *self._factors)
        self._coarser = None
        if rows % 4 == 0 and rows > _COARSEST_ROWS:
            pairs = data[::2] + data[1::2]
            self._coarser = System(pairs[:, ::2] + pairs[:, 1::2])

    def residual(self, wanted: Array, x: Array) -> Array:
        out = wanted.copy()
        _subtract(self._stencil, self._data, x, out)
        return out

    def cycle(self, wanted: Array, x: Array) -> Array:
        """Improve ``x`` in place by one cycle."""
        for _ in range(1 if self._coarser else _COARSEST_SWEEPS):
            _relax(self._stencil, *self._factors, wanted, x)
        if self._coarser:
            left = _restricted(self.residual(wanted, x))
            correction = self._coarser.cycle(left, np.zeros_like(left))
            if len(x) >= _TWICE_FROM_ROWS:
                self._coarser.cycle(left, correction)
            _transfer(padded(correction, -1), x, 1)
            _relax(self._stencil, *self._factors, wanted, x)
        return x

    def solve(self, wanted: Array) -> Array:
        """Full multigrid: start from the next coarser grid's solution, and cycle once."""
        x = np.zeros_like(wanted)
        if self._coarser:
            _transfer(padded(self._coarser.solve(_restricted(wanted)), -1), x, 1)
        return self.cycle(wanted, x)


def elastic_force(velocity: Array) -> Array:
    """Minus the prior's gradient."""
    out = np.zeros_like(velocity)
    _subtract(elasticity(len(velocity)), np.zeros((*velocity.shape[:2], 3)), velocity, out)
    return out
