"""Arrange a study for the pooled test, whose rows must be interchangeable if there is no effect."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..messages import warn
from .algebra import NEGLIGIBLE, centre_in_groups, group_means, number_groups, orthonormalise
from .design import Design
from .model_matrix import ModelMatrix
from .sampling import Sampling
from .shuffles import Shuffles

_POOLED = "The variance was pooled, which assumes that everyone is equally noisy."


def arrange_pooled_test(model: ModelMatrix, sampling: Sampling) -> Design:
    """Return the design of the pooled test, or raise InputError if the model cannot be tested.

    The test is inside the units if the tested columns allow that, and otherwise on their means.
    """
    if not sampling.scans_are_independent and model.within(sampling.units) is not None:
        return _arrange_within_units(model, sampling)
    if sampling.sites is not None:
        return _arrange_within_sites(model, sampling, sampling.sites)
    return _arrange_between_units(model, sampling)


def _arrange_within_units(model: ModelMatrix, sampling: Sampling) -> Design:
    """Return a test that permutes the scans of each unit."""
    unit = sampling.unit_name
    account = f"A mean was fitted for each {unit}, and scans were permuted only inside each."
    design = _make_design(model, sampling, sampling.units, Shuffles(sampling.units), account)
    return replace(design, has_parametric_p=False)


def _arrange_within_sites(model: ModelMatrix, sampling: Sampling, sites: Array) -> Design:
    """Return a test that permutes the people of each site."""
    # Without the sites' means, the other columns would fit some of the sites' differences, and
    # leave in the residuals a trend that permuting destroys. That would pass for an effect.
    account = "Each block had its own mean, and people were permuted only inside their block."
    if sampling.has_repeat_scans:
        account = f"Each person's scans were averaged. {account}"

    _, first_scans = np.unique(sampling.people, return_index=True)
    site_of_person = number_groups(sites[first_scans])
    means = _average_units(model, sampling)
    design = _make_design(means, sampling, site_of_person, Shuffles(site_of_person), account)
    return replace(design, averaged=sampling.people, has_parametric_p=False)


def _arrange_between_units(model: ModelMatrix, sampling: Sampling) -> Design:
    """Return a test that has a row for each unit."""
    account = ""
    averaged = None
    if not sampling.scans_are_independent:
        account = f"Each {sampling.unit_name}'s scans were averaged. "
        averaged = sampling.units
        model = _average_units(model, sampling)

    everyone = np.zeros(sampling.n_units, int)
    if model.has_means_of(everyone):
        account += f"{sampling.units_name.title()} were permuted."
        design = _make_design(model, sampling, everyone, Shuffles(everyone), account)
    else:
        account += (
            f"The sign of each {sampling.unit_name}'s residual was flipped at random, as the test "
            "is of a mean."
        )
        flips = Shuffles(np.arange(sampling.n_units), flips_signs=True)
        design = _make_design(model, sampling, None, flips, account)
    return replace(design, averaged=averaged)


def _make_design(
    model: ModelMatrix, sampling: Sampling, groups: Array | None, shuffles: Shuffles, account: str
) -> Design:
    """Return a design in which each of ``groups`` has its own mean, or raise InputError."""
    needed = model.within(groups)
    if needed is None:
        raise InputError(
            f"{model.tested_names}: cannot be tested, because some of it follows from the other "
            "columns. Take those columns out of the formula, or test something that varies on its "
            "own."
        )

    n_rows, n_columns = needed.columns.shape
    n_means = 0 if groups is None else int(groups.max()) + 1
    freedom = n_rows - n_means - n_columns
    if freedom < 1:
        raise _no_freedom_error(model, sampling)

    return Design(
        columns=needed.columns,
        names=needed.names,
        tested=needed.n_tested,
        groups=groups,
        sampling=sampling,
        shuffles=shuffles,
        freedom=freedom,
        account=f"{_POOLED} {account}",
    )


def _no_freedom_error(model: ModelMatrix, sampling: Sampling) -> InputError:
    """Return the error for a model that has a column for every unit."""
    if sampling.units_name == "sites":
        return InputError(
            f"{model.tested_names}: does not vary inside the sites, so only whole sites can be "
            f"compared, and {sampling.n_units} leave no degrees of freedom. To compare these very "
            "sites through their people, give no blocks."
        )
    return InputError(
        f"{model.tested_names}: cannot be tested, as the model leaves no degrees of freedom. "
        f"Use fewer terms, or more {sampling.units_name}."
    )


def _average_units(model: ModelMatrix, sampling: Sampling) -> ModelMatrix:
    """Return the model with a row for each unit, less the columns that become needless."""
    means = replace(model, columns=group_means(model.columns, sampling.units))

    # Of collinear columns, those that are constant in each unit are kept first.
    largest_deviations = np.abs(centre_in_groups(model.columns, sampling.units)).max(axis=0)
    varies_in_units = largest_deviations > NEGLIGIBLE * np.abs(model.columns).max(axis=0)
    order = np.argsort(varies_in_units, kind="stable")
    is_kept = np.empty(len(order), bool)
    is_kept[order] = orthonormalise(means.columns[:, order]).is_independent

    if is_kept.sum() >= sampling.n_units:
        raise _no_freedom_error(model, sampling)
    is_kept[-model.n_tested :] = True  # If one of these is collinear, `_make_design` refuses it.

    kept = means.select(is_kept)
    untested_basis = orthonormalise(kept.columns[:, : -model.n_tested]).vectors
    for j in np.flatnonzero(~is_kept):
        column = means.columns[:, j]
        remainder = column - untested_basis @ (untested_basis.T @ column)
        if np.linalg.norm(remainder) > NEGLIGIBLE * np.linalg.norm(model.columns[:, j]):
            warn(
                f"{model.names[j]}: as a {sampling.unit_name}'s mean, it is collinear with "
                f"{model.tested_names}, so it was left out, and the test is of both together."
            )
    return kept
