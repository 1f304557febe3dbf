"""Read the values of a formula's variables from the covariates, as factors or as quantities."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...messages import abbreviate_list, warn
from ...statistics.algebra import orthonormalise
from .covariates import Covariates
from .spelling import normalise_name
from .splines import spline_basis
from .terms import MIN_SPLINE_DF, NUMERIC_FUNCTIONS, Variable


@dataclass(frozen=True, eq=False)
class Factor:
    """A variable that sorts the scans into groups.

    Attributes
    ----------
    levels : list of str
        The names of the groups, with the reference first.
    values : ndarray of shape (n_scans,)
        The index of each scan's level.
    """

    levels: list[str]
    values: Array


@dataclass(frozen=True, eq=False)
class Quantity:
    """A variable that gives each scan a number.

    Attributes
    ----------
    variable : Variable
        What the formula does to the table's numbers.
    numbers : ndarray of shape (n_scans,)
        Each scan's number as the table has it.
    """

    variable: Variable
    numbers: Array

    @property
    def values(self) -> Array:
        """Each scan's value of the variable, of shape (n_scans,). A spline's are its numbers."""
        return self.transform(self.numbers)

    @property
    def is_binary(self) -> bool:
        """Whether there are only two different numbers, which makes them codes of two groups."""
        return len(np.unique(self.numbers)) == 2

    @property
    def levels(self) -> list[str]:
        """The different numbers in rising order, as text."""
        return [f"{number:.15g}" for number in np.unique(self.numbers)]

    def expand(self, numbers: Array) -> Array:
        """Return the variable's columns at some of the table's numbers, (n_numbers, n_columns)."""
        if self.variable.is_spline:
            return spline_basis(self.variable.function, self.variable.df, self.numbers, numbers)
        return self.transform(numbers)[:, None]

    def transform(self, numbers: Array) -> Array:
        """Apply the variable's function and power to numbers that are in the table's units."""
        function = self.variable.function
        with np.errstate(all="ignore"):
            if function == "center":
                numbers = numbers - self.numbers.mean()
            elif function == "scale":
                numbers = (numbers - self.numbers.mean()) / self.numbers.std(ddof=1)
            elif function == "log":
                numbers = np.log(numbers)
            elif function == "sqrt":
                numbers = np.sqrt(numbers)
            return numbers**self.variable.power


Predictor = Factor | Quantity


def read_predictor(
    variable: Variable, covariates: Covariates, references: Mapping[str, str]
) -> Predictor:
    """Read a variable's values. `references` has levels by their columns' normalised names."""
    where = f"{covariates.table.path}: column {variable.column}"
    numbers = None
    if variable.function != "C":
        numbers = covariates.as_numbers(variable.column)
    if numbers is not None and np.ptp(numbers) > 0:
        return _make_quantity(variable, numbers, where)

    levels, level_indices = covariates.as_factor(variable.column)
    if numbers is not None or len(levels) == 1:
        raise InputError(
            f"{where} has only one level, {levels[0]!r}, among the {len(level_indices)} scans "
            "that are left. Take it out of the formula."
        )
    if variable.function in NUMERIC_FUNCTIONS or variable.is_spline or variable.power > 1:
        raise InputError(f"{where} is text, such as {levels[0]!r}, but {variable} needs numbers.")

    factor = Factor(levels, level_indices)
    _warn_of_lone_levels(factor, where)
    reference = references.get(normalise_name(variable.column), levels[0])
    return _put_reference_first(factor, reference, where)


def _make_quantity(variable: Variable, numbers: Array, where: str) -> Quantity:
    """Return a quantity, or refuse numbers for which its function has no value."""
    quantity = Quantity(variable, numbers)
    has_no_value = ~np.isfinite(quantity.values)
    if has_no_value.any():
        example = numbers[has_no_value][0]
        raise InputError(
            f"{where} has {example:g}, for which there is no {variable}. Change the term."
        )
    if variable.is_spline:
        _check_spline(quantity, where)
    return quantity


def _check_spline(spline: Quantity, where: str) -> None:
    """Refuse a spline that has too few degrees of freedom, or more than its numbers can fix."""
    variable = spline.variable
    if variable.df < MIN_SPLINE_DF:
        raise InputError(
            f"The formula has {variable}, but a spline needs df={MIN_SPLINE_DF} or more. Raise "
            f"df, or write {variable.name} for a straight line."
        )

    try:
        basis = spline.expand(spline.numbers)
        with_intercept = np.column_stack([np.ones(len(basis)), basis])
        can_be_fitted = bool(orthonormalise(with_intercept).is_independent.all())
    except ValueError:  # formulaic found too few places for the knots.
        can_be_fitted = False
    if not can_be_fitted:
        remedy = f"write {variable.name} for a straight line, or C({variable.name}) for groups"
        if variable.df > MIN_SPLINE_DF:
            remedy = f"lower df, or {remedy}"
        raise InputError(
            f"{where} has {len(spline.levels)} different values, which are too few or too "
            f"unevenly spread for {variable}. In the formula, {remedy}."
        )


def _warn_of_lone_levels(factor: Factor, where: str) -> None:
    """Warn of levels that have only one scan, as a misspelt level does."""
    counts = np.bincount(factor.values)
    lone_levels = [repr(factor.levels[index]) for index in np.flatnonzero(counts == 1)]
    if lone_levels:
        warn(f"{where} has only one scan at {abbreviate_list(lone_levels)}. Check the spelling.")


def _put_reference_first(factor: Factor, reference: str, where: str) -> Factor:
    """Return a factor with one of its levels moved to the front."""
    wanted = normalise_name(reference)
    spellings = [normalise_name(level) for level in factor.levels]
    if wanted not in spellings:
        choices = abbreviate_list(factor.levels, 20)
        raise InputError(f"{where} has no level {wanted!r}. Choose from {choices}.")

    order = list(range(len(spellings)))
    order.insert(0, order.pop(spellings.index(wanted)))
    new_index_by_old = np.argsort(order)
    return Factor([factor.levels[index] for index in order], new_index_by_old[factor.values])
