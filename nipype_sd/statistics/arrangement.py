"""Choose the test that suits a study, and warn of a design that has little power.

The *sandwich test* takes the variance from each independent unit's own residuals, and so holds
for unequal groups, repeat scans and families. The *pooled test* takes everyone to be equally
noisy. It serves where that is asked for, and where a group is too small to show its own variance.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import defaults
from ..errors import InputError
from ..geometry.arrays import Array
from ..messages import warn
from .algebra import centre_in_groups
from .design import Design
from .model_matrix import ModelMatrix, check_model_matrix
from .pooled_design import arrange_pooled_test
from .sampling import BlockKind, Sampling, find_sampling
from .sandwich_design import arrange_sandwich_test

_MAX_VARIANCE_INFLATION = 100


def arrange(
    matrix: Array,
    tested: Sequence[int],
    names: Sequence[str] | None = None,
    people: Array | None = None,
    blocks: Array | None = None,
    *,
    variance: str | None = None,
    block_kind: BlockKind | None = None,
) -> Design:
    """Choose a sound test for a design matrix, or raise InputError if there is none.

    ``names`` has the columns' names, and ``block_kind`` says what the blocks are, if that is known.
    The other arguments are those of `fit_glm`.
    """
    if variance is not None and variance not in defaults.VARIANCES:
        raise InputError(f"The variance must be one of {', '.join(defaults.VARIANCES)}.")
    model = check_model_matrix(matrix, tested, names)
    sampling = find_sampling(model, people, blocks, block_kind)

    design = _choose_test(model, sampling, variance)
    _warn_of_idle_sites(model, sampling)
    _warn_of_variance_inflation(design)
    return design


def _choose_test(model: ModelMatrix, sampling: Sampling, variance: str | None) -> Design:
    """Return the design of the sandwich test or of the pooled one."""
    if variance != "unequal" and sampling.scans_are_independent:
        return arrange_pooled_test(model, sampling)
    if variance == "equal":
        raise InputError(
            f"Equal variance is for independent people, but these {len(sampling.units)} scans "
            f"belong to {sampling.n_units} {sampling.units_name}. Leave that option out."
        )

    design = arrange_sandwich_test(model, sampling)
    if design is None:
        design = replace(arrange_pooled_test(model, sampling), is_fallback=True)
        warn(
            f"{model.tested_names}: rests on too few {sampling.units_name} to show their own "
            "variance, as in a group of three or fewer. The pooled test was used, which assumes "
            "that everyone is equally noisy. If those few are noisier, p is too small."
        )
    return design


def _warn_of_idle_sites(model: ModelMatrix, sampling: Sampling) -> None:
    """Warn if some sites cannot show the effect, because it is the same for all of their scans."""
    if sampling.sites is None:
        return

    # An interaction is 0 all over a site of its reference level, yet that site is compared.
    if any(":" in name for name in model.names[-model.n_tested :]):
        return

    is_in_varying_site = model.varies_in(sampling.sites)[sampling.sites]
    n_idle_people = sampling.n_people - len(np.unique(sampling.people[is_in_varying_site]))
    if n_idle_people > 0:
        warn(
            f"{model.tested_names}: does not vary inside the blocks of {n_idle_people} of "
            f"{sampling.n_people} people, who therefore add almost nothing to the test."
        )


def _warn_of_variance_inflation(design: Design) -> None:
    """Warn of each tested column that the other columns almost explain."""
    tested_columns = centre_in_groups(design.columns[:, -design.tested :], design.groups)
    tested_basis = design.basis[:, -design.tested :]
    total_squares = np.sum(tested_columns**2, axis=0)
    own_squares = np.sum((tested_basis.T @ tested_columns) ** 2, axis=0)

    tested_names = design.names[-design.tested :]
    for name, inflation in zip(tested_names, total_squares / own_squares, strict=True):
        if inflation > _MAX_VARIANCE_INFLATION:
            warn(
                f"{name}: is nearly collinear with the other columns (variance inflation "
                f"{inflation:.0f}), so the test has little power."
            )
