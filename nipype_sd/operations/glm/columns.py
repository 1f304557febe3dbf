"""Lay out the columns of a design matrix: which there are, their names and their values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import formulaic
import numpy as np
import pandas as pd

from ...geometry.arrays import Array
from .formula import Formula
from .predictors import Factor, Predictor
from .spelling import normalise_name
from .terms import INTERCEPT, Term, Variable

# formulaic names a column as in v0[T.1]:v2, where T. marks a level that is set against the first.
_FORMULAIC_PART = re.compile(r"v(?P<number>\d+)(?:\[(?P<relative>T\.)?(?P<index>\d+)\])?")


@dataclass(frozen=True)
class ColumnPart:
    """What one variable contributes to a column.

    Attributes
    ----------
    variable : Variable
        The variable.
    index : int
        For a factor, the index of the level that the column marks. For a spline, the index of
        the basis function.
    level : str or None
        For a factor, the name of that level.
    reference : str or None
        The level that it is compared with. It is None if every level has a column of its own.
    """

    variable: Variable
    index: int = 0
    level: str | None = None
    reference: str | None = None

    def __str__(self) -> str:
        """Return the part's name, such as ``"age"`` or ``"group[patient - control]"``."""
        if self.variable.is_spline:
            return f"{self.variable}[{self.index + 1}]"
        if self.level is None:
            return str(self.variable)
        if self.reference is None:
            return f"{self.variable}[{self.level}]"
        return f"{self.variable}[{self.level} - {self.reference}]"

    def is_level(self, text: str) -> bool:
        """Return True if text names the part's level, in any of the ways that a test may."""
        if self.level is None:
            return False
        spellings = [self.level, f"T.{self.level}"]
        if self.reference is not None:
            spellings.append(f"{self.level} - {self.reference}")
        return normalise_name(text) in map(normalise_name, spellings)

    def evaluate(self, predictor: Predictor) -> Array:
        """Return each scan's value of the part, given its variable's values."""
        if isinstance(predictor, Factor):
            return predictor.values == self.index
        return predictor.expand(predictor.numbers)[:, self.index]


@dataclass(frozen=True)
class Column:
    """A column of the design matrix.

    Attributes
    ----------
    term : Term
        The term that it belongs to.
    parts : tuple of ColumnPart
        What is multiplied to make it.
    label : str or None
        Its name if a contrast has changed its values, so that its parts no longer give them.
    """

    term: Term
    parts: tuple[ColumnPart, ...]
    label: str | None = None

    @property
    def name(self) -> str:
        """The column's name, such as ``"age:group[patient - control]"``."""
        if self.label is not None:
            return self.label
        if not self.parts:
            return INTERCEPT
        return ":".join(str(part) for part in self.parts)

    def has_levels(self, levels: Mapping[Variable, str]) -> bool:
        """Return True if the column is for the given level of each of some factors."""
        part_by_variable = {part.variable: part for part in self.parts}
        for variable, level in levels.items():
            if variable not in part_by_variable or not part_by_variable[variable].is_level(level):
                return False
        return True

    def evaluate(self, predictors: Mapping[Variable, Predictor], n_scans: int) -> Array:
        """Return each scan's value in the column."""
        values = np.ones(n_scans)
        for part in self.parts:
            values = values * part.evaluate(predictors[part.variable])
        return values


def lay_out_columns(
    formula: Formula, predictors: Mapping[Variable, Predictor], n_scans: int
) -> list[Column]:
    """Return a formula's columns. formulaic chooses the levels that each term needs."""
    frame = pd.DataFrame(index=range(n_scans))
    for number, variable in enumerate(formula.variables):
        predictor = predictors[variable]
        if isinstance(predictor, Factor):
            frame[f"v{number}"] = pd.Categorical(predictor.values)
        else:
            frame[f"v{number}"] = predictor.values
    parsed = formulaic.Formula(formula.safe_text)
    layout = parsed.get_model_matrix(frame, context={}, na_action="raise").model_spec

    columns: list[Column] = []
    for term, indices in zip(formula.terms, layout.term_indices.values(), strict=True):
        for index in indices:
            choices = _read_parts(layout.column_names[index], formula, predictors)
            columns.extend(Column(term, parts) for parts in product(*choices))
    return columns


def _read_parts(
    formulaic_name: str, formula: Formula, predictors: Mapping[Variable, Predictor]
) -> list[list[ColumnPart]]:
    """Return the parts that each variable gives to a column, from formulaic's name for it.

    formulaic takes a spline for one quantity. It has a part for each of its basis functions.
    """
    parts = []
    for match in _FORMULAIC_PART.finditer(formulaic_name):
        variable = formula.variables[int(match["number"])]
        predictor = predictors[variable]
        if isinstance(predictor, Factor):
            index = int(match["index"])
            reference = predictor.levels[0] if match["relative"] else None
            parts.append([ColumnPart(variable, index, predictor.levels[index], reference)])
        else:
            n_columns = predictor.expand(predictor.numbers).shape[1]
            parts.append([ColumnPart(variable, index) for index in range(n_columns)])
    return parts
