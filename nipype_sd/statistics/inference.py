"""Test a linear model at every vertex, and correct for the number of vertices.

Each vertex gets an uncorrected p, a family-wise p by permutation, and a false discovery rate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from scipy import special

from .. import defaults
from ..errors import InputError
from ..evaluation.significance import q_values
from ..geometry.arrays import Array
from ..geometry.jit import one_blas_thread
from .algebra import group_sums
from .arrangement import arrange
from .clusters import Neighbourhood
from .design import Design
from .estimates import Estimates
from .evidence import ClusterArea, Enhancement, Evidence
from .flips import FlipFit, fit_sandwich
from .patterns import MIN_COVERAGE, VERTICES_PER_CHUNK
from .permutation import run_permutation_test, warn_if_underpowered
from .pooled import PooledFit, fit_pooled
from .spreads import warn_of_unequal_spreads

_CONFIDENCE_LEVEL = 0.95


@dataclass(frozen=True)
class Inference:
    """How to correct for testing many vertices.

    Attributes
    ----------
    correction : {"tfce", "cluster", "max"}, default "tfce"
        What a vertex is judged by: its threshold-free cluster enhancement, the area of its
        cluster, or its own statistic.
    permutations : int, default 5000
        The number of random permutations. No corrected p is below ``1 / (1 + permutations)``.
    cluster_threshold : float, default 0.001
        The uncorrected two-sided p below which vertices form clusters. Only the correction
        ``"cluster"`` uses it.
    seed : int, default 0
        The seed of the permutations. One seed gives one result, on any number of threads.

    Raises
    ------
    InputError
        If the correction is unknown, or a number is out of its range.

    Examples
    --------
    >>> Inference("cluster", permutations=999)
    Inference(correction='cluster', permutations=999, cluster_threshold=0.001, seed=0)
    """

    correction: str = defaults.CORRECTIONS[0]
    permutations: int = defaults.PERMUTATIONS
    cluster_threshold: float = defaults.CLUSTER_THRESHOLD
    seed: int = 0

    def __post_init__(self) -> None:
        """Refuse settings that are out of range."""
        if self.correction not in defaults.CORRECTIONS:
            raise InputError(f"The correction must be one of {', '.join(defaults.CORRECTIONS)}.")
        _check_whole_number("permutations", self.permutations, minimum=1)
        _check_whole_number("seed", self.seed, minimum=0)
        if not 0 < self.cluster_threshold < 1:
            raise InputError("The cluster threshold is a p-value: give one between 0 and 1.")


def _check_whole_number(name: str, value: int, minimum: int) -> None:
    """Refuse a setting that is not a whole number of at least ``minimum``."""
    if not isinstance(value, Integral) or value < minimum:
        raise InputError(f"The {name} must be a whole number of {minimum} or more.")


def _no_map() -> Array:
    """Return the map of a `GlmFit` that was made without it, as earlier releases allowed."""
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class GlmFit:
    """The result of `fit_glm`: maps of the effect, its statistic and its p-values.

    Tests are two-sided. Every map is NaN at the vertices that were not tested.

    Attributes
    ----------
    effect : ndarray of shape (n_vertices,) or (n_tested, n_vertices)
        The coefficient of the tested column. If several were tested, there is a row for each.
    statistic : ndarray of shape (n_vertices,)
        t if one column was tested, and F if several were.
    freedom : ndarray of shape (n_vertices,)
        The degrees of freedom of t, or of F's denominator. They are fewer where values are missing.
    p : ndarray of shape (n_vertices,)
        The uncorrected p-value, from Student's or Fisher's distribution. In a pooled test inside
        blocks it comes from the permutations.
    p_fwe : ndarray of shape (n_vertices,)
        The family-wise p-value, corrected over all vertices by permutation.
    q_fdr : ndarray of shape (n_vertices,)
        `p`, adjusted for the false discovery rate by Benjamini and Hochberg's method.
    account : str
        Sentences on the test that was chosen, and on what it assumes.
    standard_error, ci_lower, ci_upper : ndarray
        The effect's standard error, and the ends of its 95 % confidence interval, in the shape of
        `effect`. The interval is of each vertex alone, and is not corrected.
    residual_sd : ndarray of shape (n_vertices,)
        The standard deviation of what the model leaves unexplained. A difference between two
        groups, divided by this, is Cohen's d.
    partial_r : ndarray of shape (n_vertices,)
        The correlation of the values with the tested columns, given the other columns. It has no
        sign if several were tested.
    n_people : ndarray of shape (n_vertices,)
        The number of people who have a value, or in a test of changes within people, two.
    """

    effect: Array
    statistic: Array
    freedom: Array
    p: Array
    p_fwe: Array
    q_fdr: Array
    account: str
    standard_error: Array = field(default_factory=_no_map)
    ci_lower: Array = field(default_factory=_no_map)
    ci_upper: Array = field(default_factory=_no_map)
    residual_sd: Array = field(default_factory=_no_map)
    partial_r: Array = field(default_factory=_no_map)
    n_people: Array = field(default_factory=_no_map)


def fit_glm(
    values: Array,
    design: Array,
    tested: int | Sequence[int],
    *,
    faces: Array | None = None,
    areas: Array | None = None,
    people: Array | None = None,
    blocks: Array | None = None,
    variance: str | None = None,
    inference: Inference = Inference(),
    progress: Callable[[int], object] | None = None,
) -> GlmFit:
    """Fit a linear model at every vertex, and correct its p-values over all of them.

    Tests are two-sided. The sandwich test lets people differ in their noise, and flips the signs of
    whole people or families. The pooled test takes everyone to be equally noisy, and permutes
    residuals as Freedman and Lane (1983) describe.

    Parameters
    ----------
    values : ndarray of shape (n_scans, n_vertices)
        Each scan's map, on a common mesh. NaN marks a missing value. A vertex is tested on the
        scans that have it, if those are at least 75 % of all and its values are not constant.
    design : ndarray or DataFrame of shape (n_scans, n_columns)
        The design matrix, which must include a column of ones. The names of a DataFrame's
        columns are used in messages.
    tested : int or sequence of int
        The columns to test, counted from 0. One column gets a t test, and several get an F test.
    faces : ndarray of shape (n_faces, 3), optional
        The vertex indices of each triangle. Every correction but ``"max"`` needs them.
    areas : ndarray of shape (n_vertices,), optional
        The area of each vertex, in any unit. Every correction but ``"max"`` needs them.
    people : ndarray of shape (n_scans,), optional
        A label of each scan's person. A person's scans never count as independent. By default,
        every scan is of a different person.
    blocks : ndarray of shape (n_scans,), optional
        A label of each scan's site or family. Ten or more blocks of usually eight people or fewer
        are families, whose members never count as independent. Others are sites, which each get
        their own mean, unless what is tested does not vary inside them.
    variance : {"unequal", "equal"}, optional
        ``"unequal"`` chooses the sandwich test, unless a group is too small for it. ``"equal"``
        chooses the pooled test, which needs independent people. By default, independent people get
        the pooled test, with a warning if their spreads differ, and all others the sandwich test.
    inference : Inference, optional
        The correction and the number of permutations. The default is threshold-free cluster
        enhancement, with 5000 permutations.
    progress : callable, optional
        Called now and then with the number of permutations done since its last call.

    Returns
    -------
    fit : GlmFit
        Maps of the effect, its statistic and its p-values.

    Raises
    ------
    InputError
        If the arrays do not fit each other, the correction needs a mesh and has none, the design
        cannot be tested, or no vertex can.

    Examples
    --------
    Twenty people have values at five vertices. The second ten are lower at vertex 0.

    >>> import numpy as np
    >>> is_patient = np.repeat([0, 1], 10)
    >>> design_matrix = np.column_stack([np.ones(20), is_patient])
    >>> thickness = np.random.default_rng(0).normal(2.5, 0.1, size=(20, 5))
    >>> thickness[:, 0] -= 0.5 * is_patient
    >>> inference = Inference("max", permutations=999)
    >>> fit = fit_glm(thickness, design_matrix, 1, variance="unequal", inference=inference)
    >>> np.flatnonzero(fit.p_fwe < 0.01)
    array([0])
    """
    values = np.asarray(values)
    if values.ndim != 2 or len(values) != len(design):
        raise InputError(f"The values must be ({len(design)} scans, vertices), not {values.shape}.")

    neighbourhood = None
    if inference.correction != "max":
        if faces is None or areas is None:
            raise InputError(
                f"{inference.correction} needs faces and areas. Give both, or use max."
            )
        neighbourhood = build_neighbourhood(faces, areas, n_vertices=values.shape[1])

    tested_columns = np.atleast_1d(tested)
    if tested_columns.dtype.kind not in "iu":  # These are NumPy's signed and unsigned integers.
        raise InputError("Give the columns to test by their numbers, from 0.")

    column_names = [str(name) for name in getattr(design, "columns", ())]
    arranged_design = arrange(
        design, tested_columns.tolist(), column_names, people, blocks, variance=variance
    )
    return fit_and_correct(values, arranged_design, neighbourhood, inference, progress)


def build_neighbourhood(faces: Array, areas: Array, n_vertices: int) -> Neighbourhood:
    """Return a mesh's neighbourhood, or raise InputError if it does not suit ``n_vertices``."""
    areas = np.asarray(areas, float)
    is_valid_area = np.isfinite(areas) & (areas >= 0)
    if areas.shape != (n_vertices,) or not is_valid_area.all() or not areas.any():
        raise InputError(f"The areas must be {n_vertices} finite numbers, none of them negative.")

    try:
        return Neighbourhood.from_faces(faces, areas)
    except ValueError as error:
        raise InputError(f"The mesh does not fit the values: {error}.") from error


def fit_and_correct(
    values: Array,
    design: Design,
    neighbourhood: Neighbourhood | None,
    inference: Inference,
    progress: Callable[[int], object] | None = None,
) -> GlmFit:
    """Do the work of `fit_glm`, for a design and a mesh that are already checked.

    ``values`` has shape (n_scans, n_vertices). Without a neighbourhood, each vertex is judged by
    its own statistic, whichever correction ``inference`` names.
    """
    with one_blas_thread():
        fit = _fit(values, design)
        estimates = fit.estimates
        is_tested = np.isfinite(estimates.scores)
        if not is_tested.any():
            raise InputError(
                f"Nothing can be tested: everywhere, the values are constant, or over "
                f"{1 - MIN_COVERAGE:.0%} of them are missing. Check the maps."
            )

        p, p_fwe = run_permutation_test(
            fit,
            _choose_evidence(design, estimates, neighbourhood, inference),
            n_permutations=inference.permutations,
            seed=inference.seed,
            allow_for_rounding=inference.correction != "cluster",
            progress=progress,
        )
        warn_if_underpowered(design, inference.permutations, inference.seed)

    if isinstance(fit, PooledFit) and not design.is_fallback:
        warn_of_unequal_spreads(design, fit.noise_variances)
    return _gather_maps(values, design, estimates, p, p_fwe)


def fit_without_correction(values: Array, design: Design) -> GlmFit:
    """Fit as `fit_and_correct` does, but shuffle nothing and warn of nothing.

    The p-values that need shuffles are NaN. So is everything else where nothing can be tested.
    """
    with one_blas_thread():
        estimates = _fit(values, design).estimates
    no_p = np.full(values.shape[1], np.nan)
    return _gather_maps(values, design, estimates, p=no_p, p_fwe=no_p)


def _gather_maps(
    values: Array, design: Design, estimates: Estimates, p: Array, p_fwe: Array
) -> GlmFit:
    """Return all the maps of a fit, given its estimates and the p-values from its shuffles."""
    is_tested = np.isfinite(estimates.scores)
    f_statistic = estimates.scores**2
    if design.has_parametric_p:
        p = special.fdtrc(design.tested, estimates.freedom, f_statistic)
    p = np.where(is_tested, p, np.nan)
    p_fwe = np.where(is_tested, p_fwe, np.nan)
    margins = _find_margins(estimates)

    is_t_test = design.tested == 1
    effect_rows = 0 if is_t_test else slice(None)
    effect = estimates.effects[effect_rows]
    return GlmFit(
        effect=effect,
        statistic=estimates.scores if is_t_test else f_statistic,
        freedom=estimates.freedom,
        p=p,
        p_fwe=p_fwe,
        q_fdr=q_values(p),
        account=design.account,
        standard_error=estimates.standard_errors[effect_rows],
        ci_lower=effect - margins[effect_rows],
        ci_upper=effect + margins[effect_rows],
        residual_sd=estimates.residual_sd,
        partial_r=estimates.partial_r,
        n_people=np.where(is_tested, _count_people(values, design), np.nan),
    )


def _fit(values: Array, design: Design) -> FlipFit | PooledFit:
    """Fit the model to the data as observed, for the test that the design has."""
    if design.sandwich is None:
        return fit_pooled(values, design)
    return fit_sandwich(values, design)


def _find_margins(estimates: Estimates) -> Array:
    """Return half the width of each effect's confidence interval."""
    freedoms = estimates.effect_freedoms
    distinct_freedoms, indices = np.unique(freedoms, return_inverse=True)
    critical_t = special.stdtrit(distinct_freedoms, (1 + _CONFIDENCE_LEVEL) / 2)
    return critical_t[indices].reshape(freedoms.shape) * estimates.standard_errors


def _count_people(values: Array, design: Design) -> Array:
    """Return, for each vertex, how many people have a value, or two if the test is of changes."""
    is_within_people = design.sandwich is not None and design.sandwich.own_means is not None
    n_values_needed = 2 if is_within_people else 1

    n_people = np.empty(values.shape[1])
    for start in range(0, len(n_people), VERTICES_PER_CHUNK):
        chunk = slice(start, start + VERTICES_PER_CHUNK)
        is_present = np.isfinite(values[:, chunk]).astype(np.int16)
        n_values = group_sums(is_present, design.sampling.people)
        n_people[chunk] = np.count_nonzero(n_values >= n_values_needed, axis=0)
    return n_people


def _choose_evidence(
    design: Design, estimates: Estimates, neighbourhood: Neighbourhood | None, inference: Inference
) -> Evidence:
    """Return what the correction judges a vertex by."""
    if neighbourhood is None or inference.correction == "max":
        return Evidence()
    if inference.correction == "cluster":
        threshold = inference.cluster_threshold
        return ClusterArea.below_p(threshold, neighbourhood, design.tested, estimates.freedom)
    return Enhancement(neighbourhood, design.tested, design.freedom)
