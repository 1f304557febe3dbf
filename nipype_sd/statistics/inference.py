"""p-values at every vertex: plain, family-wise by permutation, and as false discovery rates."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from scipy import special

from .. import defaults
from ..errors import InputError
from ..evaluation.significance import q_values
from ..geometry.arrays import Array
from ..geometry.jit import one_blas_thread, thread_count
from ..messages import warn
from .algebra import orthonormal
from .clusters import Neighbourhood
from .design import Design, arrange
from .linear import COVERAGE, Residuals

_BATCH = 64  # permutations. It is fixed, so that no sum depends on the number of threads.
_TIE = 1e-5  # rounding moves a score by less than this share, over the share left unexplained


@dataclass(frozen=True)
class Inference:
    """How to correct for testing many vertices.

    Attributes
    ----------
    correction
        ``tfce``; ``cluster``, for the area of clusters; or ``max``, for each vertex's own value.
    cluster_threshold
        For ``cluster``, the uncorrected two-sided p below which vertices form clusters.
    """

    correction: str = defaults.CORRECTIONS[0]
    permutations: int = defaults.PERMUTATIONS
    cluster_threshold: float = defaults.CLUSTER_THRESHOLD
    seed: int = 0

    def __post_init__(self) -> None:
        if self.correction not in defaults.CORRECTIONS:
            raise InputError(f"The correction must be one of {', '.join(defaults.CORRECTIONS)}.")
        for name, least in (("permutations", 1), ("seed", 0)):
            if not isinstance(getattr(self, name), Integral) or getattr(self, name) < least:
                raise InputError(f"The {name} must be a whole number of {least} or more.")
        if not 0 < self.cluster_threshold < 1:
            raise InputError("The cluster threshold is a p-value: give one between 0 and 1.")


@dataclass(frozen=True, eq=False)
class GlmFit:
    """Maps of shape (V,), which are NaN where nothing was tested. Tests are two-sided.

    Attributes
    ----------
    effect
        The tested column's coefficient; for K columns, of shape (K, V).
    statistic
        t for one column, and F for several.
    freedom
        The residuals' degrees of freedom.
    p, p_fwe, q_fdr
        Uncorrected, family-wise, and adjusted by Benjamini and Hochberg's method.
    account
        How the scans were combined and permuted, in words.
    """

    effect: Array
    statistic: Array
    freedom: Array
    p: Array
    p_fwe: Array
    q_fdr: Array
    account: str


def fit_glm(
    values: Array,
    design: Array,
    tested: int | Sequence[int],
    *,
    faces: Array | None = None,
    areas: Array | None = None,
    people: Array | None = None,
    blocks: Array | None = None,
    inference: Inference = Inference(),
    progress: Callable[[int], object] | None = None,
) -> GlmFit:
    """Fit a linear model to each column of ``values``, and correct over all of them.

    Parameters
    ----------
    values
        (scans, V), with NaN for what a scan lacks.
    design
        (scans, K), with a column of ones. A DataFrame's names are used in messages.
    tested
        The numbers of the columns to test.
    faces, areas
        The mesh's triangles (F, 3) and vertex areas (V,). The correction ``max`` needs neither.
    people, blocks
        For each scan, a label of its person, and of its site or family.
    progress
        Called with the number of permutations done since its last call.
    """
    values, mesh = np.asarray(values), None
    if values.ndim != 2 or len(values) != len(design):
        raise InputError(f"The values must be ({len(design)} scans, vertices), not {values.shape}.")
    if inference.correction != "max":
        if faces is None or areas is None:
            raise InputError(
                f"{inference.correction} needs faces and areas. Give both, or use max."
            )
        mesh = neighbourhood(faces, areas, values.shape[1])
    columns = np.atleast_1d(tested)
    if columns.dtype.kind not in "iu":
        raise InputError("Give the columns to test by their numbers, from 0.")
    names = [str(name) for name in getattr(design, "columns", ())]
    arranged = arrange(design, columns.tolist(), names, people, blocks)
    return infer(values, arranged, mesh, inference, progress)


def neighbourhood(faces: Array, areas: Array, count: int) -> Neighbourhood:
    areas = np.asarray(areas, float)
    if areas.shape != (count,) or not (np.isfinite(areas) & (areas >= 0)).all() or not areas.any():
        raise InputError(f"The areas must be {count} finite numbers, none of them negative.")
    try:
        return Neighbourhood.of(faces, areas)
    except ValueError as error:
        raise InputError(f"The mesh does not fit the values: {error}.") from error


def infer(
    values: Array,
    design: Design,
    mesh: Neighbourhood | None,
    inference: Inference,
    progress: Callable[[int], object] | None = None,
) -> GlmFit:
    """Freedman and Lane's procedure, with the distribution of the largest value over vertices."""
    with one_blas_thread():
        fit = Residuals.of(values, design)
        tested = np.isfinite(fit.scores)
        if not tested.any():
            raise InputError(
                f"Nothing can be tested: everywhere, the values are constant, or over "
                f"{1 - COVERAGE:.0%} of them are missing. Check the maps."
            )
        p, p_fwe = _permute(fit, _measure(fit, mesh, inference), inference, progress)
    if design.independent:
        p = special.fdtrc(design.tested, fit.freedom, fit.scores**2)
    p, p_fwe, one = np.where(tested, p, np.nan), np.where(tested, p_fwe, np.nan), design.tested == 1
    effect, statistic = (fit.effects[0], fit.scores) if one else (fit.effects, fit.scores**2)
    return GlmFit(effect, statistic, fit.freedom, p, p_fwe, q_values(p), design.account)


def _measure(
    fit: Residuals, mesh: Neighbourhood | None, inference: Inference
) -> Callable[[Array], Array]:
    """What turns a map of scores into the one whose largest value counts."""
    if mesh is None or inference.correction == "max":
        return np.abs
    design = fit.design
    if inference.correction == "tfce":
        if design.tested == 1:
            return mesh.enhance
        return lambda scores: mesh.enhance(_as_normal(scores, design.tested, design.freedom))
    freedom, where = np.unique(np.nan_to_num(fit.freedom, nan=1), return_inverse=True)
    heights = np.sqrt(special.fdtri(fit.design.tested, freedom, 1 - inference.cluster_threshold))
    heights = heights.astype(np.float32)[where]
    return lambda scores: mesh.extents(np.sign(scores) * (np.abs(scores) > heights))


def _as_normal(scores: Array, tested: int, freedom: int) -> Array:
    """Paulson's z for the roots of F, cut off at 0. F itself would join all into one cluster."""
    root, a, b = np.cbrt(scores * scores), 2 / (9 * tested), 2 / (9 * freedom)
    return np.maximum(((1 - b) * root - (1 - a)) / np.sqrt(a + b * root * root), 0)


def _permute(
    fit: Residuals,
    measure: Callable[[Array], Array],
    inference: Inference,
    progress: Callable[[int], object] | None,
) -> tuple[Array, Array]:
    """Uncorrected and family-wise p. The data as observed counts as one more permutation."""
    design, count = fit.design, inference.permutations
    basis = design.basis
    (observed,) = fit.permuted(basis[None])
    # A permutation that only renames people must tie with the data, however it is rounded.
    slack = np.minimum(_TIE * (1 + observed**2 * design.tested / design.freedom), 0.2)
    lowered = np.abs(observed) * (1 - slack)

    def batch(first: int) -> tuple[list[float], Array | int]:
        random = np.random.default_rng([inference.seed, first])
        size = min(_BATCH, count - first)
        scores = fit.permuted(np.stack([design.shuffles.apply(basis, random) for _ in range(size)]))
        reached = 0 if design.independent else np.sum(np.abs(scores) >= lowered, axis=0)
        return [measure(row).max() for row in scores], reached

    maxima, reached = [], np.zeros(len(observed), int)
    for largest, more in _spread(batch, range(0, count, _BATCH)):
        maxima += largest
        reached += more
        if progress:
            progress(len(largest))
    _doubt_power(design, inference)
    measured = measure(observed) * (1 - slack.max() * (inference.correction != "cluster") - 1e-12)
    beaten = np.searchsorted(np.sort(maxima), measured)
    return (1 + reached) / (1 + count), (1 + count - beaten) / (1 + count)


def _spread(
    work: Callable[[int], tuple[list[float], Array | int]], items: range
) -> Iterator[tuple[list[float], Array | int]]:
    """In order, a few at a time, so that an interrupt need not wait for the rest."""
    threads = thread_count()
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, len(items), 2 * threads):
            yield from pool.map(work, items[start : start + 2 * threads])


def _doubt_power(design: Design, inference: Inference) -> None:
    """Warn if so many permutations leave the tested columns as they are that none can be rare."""
    own = orthonormal(design.columns[:, -design.tested :], design.groups)[0]
    random, trials = np.random.default_rng(inference.seed), 200
    overlaps = (np.sum((own.T @ design.shuffles.apply(own, random)) ** 2) for _ in range(trials))
    same = sum(overlap > design.tested - 1e-9 for overlap in overlaps) / trials
    if (least := max(same, 1 / (1 + inference.permutations))) > 0.05:
        cause = (
            "The design has too few distinct permutations"
            if least == same
            else ("There are too few permutations")
        )
        warn(f"{cause} for a corrected p to fall much below {least:.2f}.")
