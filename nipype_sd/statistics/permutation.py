"""The permutation test, which gives uncorrected and family-wise p-values at every vertex.

A *score* is t for one tested column, and the square root of F for several. A correction turns a
map of scores into a map of *evidence*, such as the area of each vertex's cluster. A vertex's
family-wise p is the fraction of permutations whose largest evidence, anywhere on the mesh, reaches
the evidence observed at that vertex. A flip of signs counts as a permutation here.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..geometry.arrays import Array
from ..geometry.jit import thread_count
from ..messages import warn
from .algebra import orthonormalise
from .design import Design
from .evidence import Evidence
from .flips import FlipFit
from .pooled import PooledFit

# The size of a batch is fixed, so that no sum depends on the number of threads.
_PERMUTATIONS_PER_BATCH = 64
# Rounding moves a score by less than this fraction, divided by the fraction left unexplained.
_TIE_TOLERANCE = 1e-5
_MAX_TIE_TOLERANCE = 0.2

# This many random permutations show how often one leaves the tested columns as they are.
_N_TRIAL_PERMUTATIONS = 200
# Two bases span the same space if their overlap is within this of its greatest possible value.
_OVERLAP_TOLERANCE = 1e-9
_USUAL_SIGNIFICANCE_LEVEL = 0.05


class PermutationPValues(NamedTuple):
    """The p-values of a permutation test, each of shape (n_vertices,).

    ``uncorrected`` has no meaning if the design has a parametric p. It is not counted then,
    because Student's and Fisher's distributions give it.
    """

    uncorrected: Array
    family_wise: Array


class _PermutationBatch(NamedTuple):
    """What a batch of permutations adds to the null distributions.

    Attributes
    ----------
    largest_evidence : list of float
        For each permutation, the largest evidence at any vertex.
    n_reaching : ndarray of shape (n_vertices,), or None
        How many of the permutations scored at least as high as the data, if that was counted.
    """

    largest_evidence: list[float]
    n_reaching: Array | None


def run_permutation_test(
    fit: FlipFit | PooledFit,
    evidence: Evidence,
    *,
    n_permutations: int,
    seed: int,
    allow_for_rounding: bool,
    progress: Callable[[int], object] | None,
) -> PermutationPValues:
    """Compare the observed fit with fits under random permutations.

    The data as observed counts as one more permutation, so no p-value is 0.

    Parameters
    ----------
    fit : FlipFit or PooledFit
        The fit to the data.
    evidence : Evidence
        What the correction judges a vertex by.
    n_permutations, seed : int
        How many permutations to draw, and the seed from which to draw them.
    allow_for_rounding : bool
        Whether evidence that is less than the observed only by the rounding of scores ties with it.
    progress : callable or None
        Called after each batch with the number of permutations in it.
    """
    design = fit.design
    observed_scores = fit.score_unshuffled()

    # A permutation that only renames people must tie with the data, however it is rounded.
    tolerances = _tie_tolerances(observed_scores, design)
    scores_to_reach = np.abs(observed_scores) * (1 - tolerances)

    def run_batch(first_permutation: int) -> _PermutationBatch:
        """Draw and score the batch that starts with the permutation of this number."""
        random = np.random.default_rng([seed, first_permutation])
        batch_size = min(_PERMUTATIONS_PER_BATCH, n_permutations - first_permutation)
        score_maps = fit.score_shuffles(batch_size, random)

        n_reaching = None
        if not design.has_parametric_p:
            n_reaching = np.sum(np.abs(score_maps) >= scores_to_reach, axis=0)
        largest_evidence = [evidence.largest(scores) for scores in score_maps]
        return _PermutationBatch(largest_evidence, n_reaching)

    null_distribution = []
    n_reaching_score = np.zeros(len(observed_scores), int)
    for batch in _run_on_threads(run_batch, range(0, n_permutations, _PERMUTATIONS_PER_BATCH)):
        null_distribution.extend(batch.largest_evidence)
        if batch.n_reaching is not None:
            n_reaching_score += batch.n_reaching
        if progress:
            progress(len(batch.largest_evidence))

    evidence_to_reach = evidence.of_vertices(observed_scores)
    if allow_for_rounding:
        evidence_to_reach = evidence_to_reach * (1 - tolerances.max())
    n_below_evidence = np.searchsorted(np.sort(null_distribution), evidence_to_reach)
    n_reaching_evidence = n_permutations - n_below_evidence

    return PermutationPValues(
        uncorrected=(1 + n_reaching_score) / (1 + n_permutations),
        family_wise=(1 + n_reaching_evidence) / (1 + n_permutations),
    )


def _tie_tolerances(scores: Array, design: Design) -> Array:
    """Return, for each score, the fraction of it by which rounding may have moved it."""
    total_over_unexplained = 1 + scores**2 * design.tested / design.freedom
    return np.minimum(_TIE_TOLERANCE * total_over_unexplained, _MAX_TIE_TOLERANCE)


def _run_on_threads(
    run_batch: Callable[[int], _PermutationBatch], batch_starts: range
) -> Iterator[_PermutationBatch]:
    """Yield the result of each batch in order, using as many threads as are allowed."""
    n_threads = thread_count()
    if n_threads == 1:
        yield from map(run_batch, batch_starts)
        return

    # Only a few batches are queued at a time, so that an interrupt need not wait for the rest.
    n_queued = 2 * n_threads
    with ThreadPoolExecutor(n_threads) as pool:
        for i in range(0, len(batch_starts), n_queued):
            yield from pool.map(run_batch, batch_starts[i : i + n_queued])


def warn_if_underpowered(design: Design, n_permutations: int, seed: int) -> None:
    """Warn if no corrected p can be significant, however large the effect is."""
    smallest_p_of_design = _fraction_of_idle_permutations(design, seed)
    smallest_p_of_count = 1 / (1 + n_permutations)
    smallest_p = max(smallest_p_of_design, smallest_p_of_count)
    if smallest_p <= _USUAL_SIGNIFICANCE_LEVEL:
        return

    if smallest_p_of_design >= smallest_p_of_count:
        cause = "The design has too few distinct permutations"
    else:
        cause = "There are too few permutations"
    warn(f"{cause} for a corrected p to fall much below {smallest_p:.2f}.")


def _fraction_of_idle_permutations(design: Design, seed: int) -> float:
    """Estimate the fraction of permutations that leave the span of the tested columns as it is.

    Each of those ties with the data, so p cannot fall much below that fraction.
    """
    n_tested = design.tested
    if design.sandwich is None:
        tested_basis = orthonormalise(design.columns[:, -n_tested:], design.groups).vectors
    else:
        tested_basis = design.basis[:, -n_tested:]
    random = np.random.default_rng(seed)

    n_idle = 0
    for _ in range(_N_TRIAL_PERMUTATIONS):
        shuffled_basis = design.shuffles.apply(tested_basis, random)
        overlap = np.sum((tested_basis.T @ shuffled_basis) ** 2)
        if overlap > n_tested - _OVERLAP_TOLERANCE:
            n_idle += 1
    return n_idle / _N_TRIAL_PERMUTATIONS
