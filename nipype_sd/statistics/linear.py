"""The linear model at every vertex, and under Freedman and Lane's permutations.

Let r be a vertex's residuals on the untested columns, scaled to length 1, and Q an orthonormal
basis of the design with the tested columns last. Permuting r is permuting the rows of Q, so one
product u = Q'r serves many permutations and vertices. The model explains ``|u|²``, the tested
columns the squares of u's last part, and ``1 - |u|²`` is left.

A "score" is t for one tested column, and the root of F for several.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array, Double1, Double3, Float2, Float3, Index1, as_index
from ..geometry.jit import Kernel
from .algebra import centred, group_means, numbered, orthonormal
from .design import Design

COVERAGE = 0.75
"""The share of the rows that must have a value for a vertex to be tested."""

_CHUNK = 1024  # vertices whose products stay in the cache
_ROUNDING = 1e-6  # of single precision: a map that varies less than this share is constant
_LEAST_LEFT = 1e-6


@Kernel
def _score(products: Float3, tested: int, freedom: float, out: Float2, first: int) -> None:
    shuffles, columns, count = products.shape
    total, own = np.empty(count, np.float32), np.empty(count, np.float32)
    for s in range(shuffles):
        total[:], own[:] = 0, 0
        for j in range(columns):
            sums, row = own if j >= columns - tested else total, products[s, j]
            for v in range(count):
                sums[v] += row[v] * row[v]
        last, scores = products[s, columns - 1], out[s, first : first + count]
        for v in range(count):
            left = max(np.float32(1) - total[v] - own[v], np.float32(_LEAST_LEFT))
            score = np.sqrt(own[v] * freedom / (np.float32(tested) * left))
            scores[v] = -score if tested == 1 and last[v] < 0 else score


@Kernel
def _score_with_gaps(
    products: Float3,
    bases: Double3,
    tested: int,
    first_row: Index1,
    rows: Index1,
    closing: Double1,
    first_vertex: Index1,
    vertices: Index1,
    counts: Double1,
    out: Float2,
    first: int,
) -> None:
    """Without some rows the basis is not orthonormal, so divide by its Gram matrix's factor."""
    columns = bases.shape[2]
    gram, lost, solved = np.empty((columns, columns)), np.zeros(columns), np.empty(columns)
    for s in range(len(bases)):
        for gap in range(len(counts)):
            for j in range(columns):
                for k in range(j + 1):
                    gram[j, k] = j == k
            for i in range(first_row[gap], first_row[gap + 1]):
                row = bases[s, rows[i]]
                for j in range(columns):
                    lost[j] += row[j]
                    for k in range(j + 1):
                        gram[j, k] -= row[j] * row[k]
                if closing[i] >= 0:  # the rest of this row's group is centred anew
                    for j in range(columns):
                        for k in range(j + 1):
                            gram[j, k] -= closing[i] * lost[j] * lost[k]
                    lost[:] = 0
            freedom = counts[gap]
            for j in range(columns):  # Cholesky's, with each diagonal inverted, or 0 if it is lost
                for k in range(j + 1):
                    value = gram[j, k]
                    for m in range(k):
                        value -= gram[j, m] * gram[k, m]
                    if k < j:
                        gram[j, k] = value * gram[k, k]
                    else:
                        gram[j, j] = 1 / np.sqrt(value) if value > 1e-9 else 0.0
                freedom -= gram[j, j] > 0
            for i in range(first_vertex[gap], first_vertex[gap + 1]):
                total, own = 0.0, 0.0
                for j in range(columns):
                    value = np.float64(products[s, j, vertices[i]])
                    for k in range(j):
                        value -= gram[j, k] * solved[k]
                    solved[j] = value * gram[j, j]
                    total += solved[j] ** 2
                    own += solved[j] ** 2 if j >= columns - tested else 0.0
                score = np.sqrt(own * max(freedom, 0.0) / (tested * max(1 - total, _LEAST_LEFT)))
                out[s, first + vertices[i]] = -score if tested == 1 and solved[-1] < 0 else score


@dataclass(frozen=True, eq=False)
class Residuals:
    """The fit as observed, and all that is needed to fit it again under a permutation.

    ``effects`` (tested, V), ``scores`` and ``freedom`` (V,) are NaN where nothing is tested.
    """

    design: Design
    effects: Array
    scores: Array
    freedom: Array
    _chunks: list[tuple[int, Float2, tuple[Array, ...]]]

    @classmethod
    def of(cls, values: Array, design: Design) -> "Residuals":
        """``values`` is (scans, V), with NaN for what a scan lacks."""
        count = values.shape[1]
        effects, chunks = np.full((design.tested, count), np.nan), []
        scores, freedom = np.full((2, count), np.nan)
        for first in range(0, count, _CHUNK):
            part = values[:, first : first + _CHUNK].astype(float)
            part[~np.isfinite(part)] = np.nan
            if design.averaged is not None:
                part = group_means(part, design.averaged)
            residuals, gaps = np.zeros(part.shape, np.float32), []
            for present, vertices in _patterns(np.isfinite(part)):
                whole = present.all() and len(vertices) == part.shape[1]
                cells = (slice(None),) if whole else np.ix_(present, vertices)
                if fit := _fit(part[cells], design, present):
                    at = first + vertices
                    residuals[cells], effects[:, at], scores[at], freedom[at] = fit
                    gaps += [] if present.all() else [(present, vertices)]
            chunks.append((first, residuals, _packed(gaps, design.groups)))
        return cls(design, effects, scores, freedom, chunks)

    def permuted(self, bases: Array) -> Float2:
        """Scores (S, V) for S rearrangements (S, rows, K) of the design's basis; 0 if untested."""
        bases = np.ascontiguousarray(bases, float)
        (shuffles, rows, columns), tested = bases.shape, self.design.tested
        if (rows, columns) != self.design.columns.shape:
            raise ValueError("The bases are not of this design.")
        stacked = bases.transpose(0, 2, 1).reshape(-1, rows).astype(np.float32)
        out = np.empty((shuffles, len(self.scores)), np.float32)
        for first, residuals, gaps in self._chunks:
            products = (stacked @ residuals).reshape(shuffles, columns, -1)
            _score(products, tested, self.design.freedom, out, first)
            if gaps:
                _score_with_gaps(products, bases, tested, *gaps, out, first)
        return out


def _patterns(present: Array) -> Iterator[tuple[Array, Array]]:
    """Each set of rows that enough vertices have, with those vertices."""
    shares = present.mean(axis=0)
    if len(complete := np.flatnonzero(shares == 1)):
        yield np.ones(len(present), bool), complete
    found: dict[bytes, list[int]] = {}
    for vertex in np.flatnonzero((shares >= COVERAGE) & (shares < 1)).tolist():
        found.setdefault(present[:, vertex].tobytes(), []).append(vertex)
    for vertices in found.values():
        yield present[:, vertices[0]], np.array(vertices)


def _fit(values: Array, design: Design, present: Array) -> tuple[Array, Array, Array, Array] | None:
    """Unit residuals on the untested columns, effects, scores and degrees of freedom."""
    groups = None if design.groups is None else numbered(design.groups[present])
    columns, tested = design.columns[present], design.tested
    basis, kept = orthonormal(columns, groups)
    freedom = len(columns) - basis.shape[1] - (0 if groups is None else groups.max() + 1)
    if freedom < 1 or not kept[-tested:].all():
        return None
    others, own = basis[:, :-tested], basis[:, -tested:]
    residuals = centred(values, groups)
    residuals = residuals - others @ (others.T @ residuals)
    squares = np.einsum("ij,ij->j", residuals, residuals)
    varies = squares > _ROUNDING**2 * np.einsum("ij,ij->j", values, values)
    squares[~varies] = np.nan
    parts = own.T @ residuals
    explained = np.sum(parts**2, axis=0)
    left = np.maximum(squares - explained, 1e-14 * squares)
    scores = np.sqrt(explained * freedom / (tested * left))
    effects = np.linalg.solve(own.T @ columns[:, -tested:], parts)
    residuals *= np.nan_to_num(squares**-0.5)
    return (
        residuals,
        np.where(varies, effects, np.nan),
        np.copysign(scores, parts[0]) if tested == 1 else scores,
        np.where(varies, freedom, np.nan),
    )


def _packed(gaps: list[tuple[Array, Array]], groups: Array | None) -> tuple[Array, ...]:
    """The missing rows and their vertices, as :func:`_score_with_gaps` takes them."""
    if not gaps:
        return ()
    rows, closing, counts = [], [], []
    for present, _ in gaps:
        missing = np.flatnonzero(~present)
        if groups is None:
            weights, means = np.zeros(len(missing)), 0
        else:
            missing = missing[np.argsort(groups[missing], kind="stable")]
            left, own = np.bincount(groups, present), groups[missing]
            weights = np.where(np.diff(own, append=-1), 1 / np.maximum(left[own], 1), -1.0)
            means = int(np.count_nonzero(left))
        rows.append(missing)
        closing.append(weights)
        counts.append(present.sum() - means)
    vertices = [own for _, own in gaps]
    return (
        as_index(np.cumsum([0, *map(len, rows)])),
        as_index(np.concatenate(rows)),
        np.concatenate(closing),
        as_index(np.cumsum([0, *map(len, vertices)])),
        as_index(np.concatenate(vertices)),
        np.array(counts, float),
    )
