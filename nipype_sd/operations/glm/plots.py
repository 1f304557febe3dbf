"""Prepare the report's plot of a cluster's mean against the variables that were tested.

The plot has a dot for each row of the design, which is a scan or the mean of several scans. Its
height is *adjusted*: what the model's other terms explain is taken off. The first tested variable
goes along the horizontal axis. Any further tested factors divide the dots into coloured *series*.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...geometry.arrays import Array
from ...messages import abbreviate_list
from ...reports import glm as glm_report
from ...statistics.algebra import centre_in_groups, group_means, number_groups
from ...statistics.design import Design
from .inputs import GlmInputs
from .model import Model
from .predictors import Quantity
from .scan_ids import ScanId
from .terms import Variable

# Averaging a person's scans leaves rounding errors, which this many decimals remove.
_X_DECIMALS = 9


def plot_cluster(scan_means: Array, inputs: GlmInputs) -> dict[str, Any]:
    """Return the report's plot of one cluster, given each scan's mean in it, (n_scans,)."""
    model = inputs.model
    design = inputs.design
    tested_variables = _tested_variables(model)
    series_factors = [variable for variable in tested_variables[1:] if variable in model.levels]

    # Each dot gets a row of: its mean, its horizontal position, and its level of each factor.
    plotted_variables = tested_variables[:1] + series_factors
    variable_columns = [model.values[variable] for variable in plotted_variables]
    dots = np.column_stack([scan_means, *variable_columns])
    if design.averaged is not None:
        dots = group_means(dots, design.averaged)

    has_value = np.isfinite(dots[:, 0])
    dots = dots[has_value]
    row_names = _name_rows(design, inputs.covariates.scans)

    if tested_variables:
        x = dots[:, 1].round(_X_DECIMALS)
        axis_title = str(tested_variables[0])
        if tested_variables[0].is_spline:
            axis_title = tested_variables[0].column
        axis_levels = model.levels.get(tested_variables[0])  # A quantity has none.
    else:  # The test is of the intercept alone.
        x = np.zeros(len(dots))
        axis_title = ""
        axis_levels = ["everyone"]

    is_other_column = _find_other_columns(model, design, tested_variables)
    return glm_report.make_scatter_plot(
        names=[row_names[row] for row in np.flatnonzero(has_value)],
        x=x,
        y=_adjust_means(dots[:, :1], design, has_value, is_other_column),
        axis=axis_title,
        levels=axis_levels,
        series=[_name_series(model, series_factors, dot[2:]) for dot in dots],
        basis=_find_curve_basis(model, tested_variables),
    )


def _find_curve_basis(
    model: Model, tested_variables: Sequence[Variable]
) -> Callable[[Array], Array] | None:
    """Return the basis of the spline on the horizontal axis, or None if there is none."""
    if not tested_variables or not tested_variables[0].is_spline:
        return None
    spline = model.predictors[tested_variables[0]]
    assert isinstance(spline, Quantity)

    # Rounding may have taken a position just outside the range in which the spline is defined.
    return lambda x: spline.expand(np.clip(x, spline.numbers.min(), spline.numbers.max()))


def _tested_variables(model: Model) -> list[Variable]:
    """Return the variables of the tested terms, each once, with quantities before factors."""
    variables = []
    for term in model.tested_terms:
        for variable in term:
            if variable not in variables:
                variables.append(variable)

    quantities = [variable for variable in variables if variable not in model.levels]
    factors = [variable for variable in variables if variable in model.levels]
    return quantities + factors


def _name_rows(design: Design, scans: Sequence[ScanId]) -> list[str]:
    """Return a name for each row of the design: its scan, or the people that it is the mean of."""
    if design.averaged is None:
        return [str(scan) for scan in scans]

    people_by_row: list[list[str]] = [[] for _ in design.columns]
    for row, scan in zip(design.averaged, scans, strict=True):
        people_by_row[row].append(scan.person)
    return [abbreviate_list(dict.fromkeys(people)) for people in people_by_row]


def _name_series(model: Model, factors: Sequence[Variable], level_indices: Array) -> str:
    """Return the name of a dot's series, such as ``"patient, F"``, from its factors' levels."""
    level_names = []
    for factor, level_index in zip(factors, level_indices, strict=True):
        level_names.append(model.levels[factor][round(level_index)])
    return ", ".join(level_names)


def _find_other_columns(model: Model, design: Design, variables: Sequence[Variable]) -> Array:
    """Return True for each column of the design that involves a variable besides these."""
    term_by_column = dict(zip(model.names, model.terms, strict=True))
    terms = [term_by_column[name] for name in design.names]
    return np.array([not set(term).issubset(variables) for term in terms])


def _adjust_means(means: Array, design: Design, has_value: Array, is_other_column: Array) -> Array:
    """Take the fit of the design's other columns off the means, but keep their overall mean.

    ``means`` has shape (n_dots, 1), and the result has shape (n_dots,). ``has_value`` marks the
    rows of the design that have a dot.
    """
    columns = design.columns
    sites = design.sampling.sites
    if design.sandwich is not None and sites is not None:
        # People's own means do not take off the sites' if some people change their site.
        site_indicators = np.eye(sites.max() + 1)[sites]
        columns = np.column_stack([columns, site_indicators])
        is_other_column = np.append(is_other_column, np.ones(sites.max() + 1, bool))

    columns = columns[has_value]
    groups = None
    if design.groups is not None:
        groups = number_groups(design.groups[has_value])

    centred_columns = centre_in_groups(columns, groups)
    centred_means = centre_in_groups(means, groups)
    coefficients = np.linalg.lstsq(centred_columns, centred_means)[0]
    other_fit = columns[:, is_other_column] @ coefficients[is_other_column]
    adjusted = means - other_fit

    # Each block's or person's own level comes off too.
    if groups is not None:
        plotted_fit = columns[:, ~is_other_column] @ coefficients[~is_other_column]
        group_levels = group_means(adjusted - plotted_fit, groups)
        adjusted = adjusted - group_levels[groups]

    return adjusted[:, 0] - adjusted.mean() + means[:, 0].mean()
