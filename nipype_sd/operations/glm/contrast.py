"""Re-express a model so that one column's coefficient is a difference of adjusted means.

The *adjusted mean* of a cell is what the model predicts there, averaged with equal weights over
the levels of the other factors, and with the quantities at their means. A column of numbers that
has only two values counts as a factor, so that it does not matter how sex is coded.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...io.formats.spreadsheet import parse_number
from ...messages import abbreviate_list
from ...statistics.algebra import NEGLIGIBLE, orthonormalise
from .columns import Column, ColumnPart
from .contrast_text import Cell, read_contrast
from .model import Model
from .predictors import Factor, Predictor, Quantity
from .spelling import normalise_name, strip_zero_decimals
from .terms import Term, Variable


def express_contrast(model: Model, text: str) -> Model:
    """Return a model with the same fit, whose one tested column has a contrast as its coefficient.

    Neither that column nor the span of the others depends on the reference levels.
    """
    weights, variables = _weigh_columns(model, text)

    # The factors' own columns carry the contrast, unless the formula has only their interactions.
    is_own = np.array([set(term) <= set(variables) for term in model.terms])
    if not weights[is_own].any():
        is_own[:] = True
    pivot = int(np.argmax(np.abs(weights) * is_own))

    # The test refuses a collinear design, and should do so by the names that the formula gave.
    if not orthonormalise(model.matrix).is_independent.all():
        return replace(model, tested=[pivot])

    # The other columns come to span all the fits in which the contrast is 0.
    matrix = model.matrix - np.outer(model.matrix[:, pivot], weights / weights[pivot])
    matrix[:, pivot] = _make_tested_column(model.matrix[:, is_own], weights[is_own])

    name = " ".join(text.split())
    columns = list(model.columns)
    for index in np.flatnonzero(weights):
        columns[index] = replace(columns[index], label=f"{columns[index].name} (recoded)")
    columns[pivot] = Column(variables, parts=(), label=name)
    return replace(model, matrix=matrix, columns=columns, tested=[pivot], contrast=name)


def _make_tested_column(columns: Array, weights: Array) -> Array:
    """Return the shortest combination of some columns whose contrast is 1.

    Any combination would give the same estimate. This one is the same for all reference levels,
    so the choice of a test between or within people is too.
    """
    lengths = np.linalg.norm(columns, axis=0)
    scan_weights = np.linalg.lstsq((columns / lengths).T, weights / lengths)[0]
    column = scan_weights / (scan_weights @ scan_weights)
    column[np.abs(column) < NEGLIGIBLE * np.abs(column).max()] = 0  # These are rounding errors.
    return column


def _weigh_columns(model: Model, text: str) -> tuple[Array, Term]:
    """Return the weight of each column's coefficient in a contrast, and the variables it names."""
    weights = np.zeros(len(model.columns))
    magnitudes = np.zeros(len(model.columns))
    variables: list[Variable] = []
    for cell, cell_weight in read_contrast(text).items():
        level_indices = _find_levels(cell, model.predictors, text)
        row = cell_weight * _adjusted_row(model, level_indices)
        weights += row
        magnitudes += np.abs(row)
        variables.extend(level_indices)

    weights[np.abs(weights) <= NEGLIGIBLE * magnitudes] = 0  # These cancel, but for rounding.
    if not weights.any():
        raise InputError(
            f"The contrast {text!r} is always 0 in this model. Compare different levels; or, for "
            "a difference of differences, put the interaction of the factors in the formula."
        )
    return weights, tuple(dict.fromkeys(variables))


def _adjusted_row(model: Model, level_indices: Mapping[Variable, int]) -> Array:
    """Return the row of the design whose prediction is the adjusted mean at some levels."""
    row = np.ones(len(model.columns))
    for index, column in enumerate(model.columns):
        for part in column.parts:
            values = _values_to_average(part, model.predictors[part.variable])
            if part.variable in level_indices:
                row[index] *= values[level_indices[part.variable]]
            else:
                row[index] *= values.mean()
    return row


def _values_to_average(part: ColumnPart, predictor: Predictor) -> Array:
    """Return a part's value at each level of its variable, or else at the variable's mean."""
    if isinstance(predictor, Factor):
        return np.arange(len(predictor.levels)) == part.index
    numbers = np.array([predictor.numbers.mean()])
    if predictor.is_binary:
        numbers = np.unique(predictor.numbers)
    return predictor.expand(numbers)[:, part.index]


def _find_levels(
    cell: Cell, predictors: Mapping[Variable, Predictor], text: str
) -> dict[Variable, int]:
    """Return the index of the level that a cell gives to each variable that it names."""
    level_indices = {}
    for column, level in cell:
        variables = [v for v in predictors if normalise_name(v.column) == normalise_name(column)]
        if not variables:
            raise InputError(
                f"The contrast {text!r} names {column}, which is not in the formula. Add it to "
                "the formula, or check its spelling."
            )
        for variable in variables:
            if variable in level_indices:
                raise InputError(
                    f"The contrast {text!r} joins two levels of {column} with a colon. "
                    "Join them with + or -."
                )
            level_indices[variable] = _find_level(level, column, predictors[variable], text)
    return level_indices


def _find_level(level: str, column: str, predictor: Predictor, text: str) -> int:
    """Return the index of one of a column's levels, or raise InputError if it has no such level."""
    if isinstance(predictor, Quantity) and not predictor.is_binary:
        raise InputError(
            f"The contrast {text!r} names a level of {column}, which is fitted as a quantity. If "
            f"its numbers are codes of groups, write C({Variable(column)}) in the formula. To "
            "test its slope, use --test."
        )

    for index, candidate in enumerate(predictor.levels):
        if _spell_level(candidate) == _spell_level(level):
            return index
    if isinstance(predictor, Quantity):
        matches = np.flatnonzero(np.unique(predictor.numbers) == parse_number(level))
        if matches.size:
            return int(matches[0])

    raise InputError(
        f"The contrast {text!r} names the level {level!r}, which {column} does not have among the "
        f"scans in the model. Choose from {abbreviate_list(predictor.levels, 20)}."
    )


def _spell_level(level: str) -> str:
    """Return a level's name in the form in which the table's levels are told apart."""
    return strip_zero_decimals(normalise_name(level))
