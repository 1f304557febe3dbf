"""Build the design matrix of a formula, and choose the columns to test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...io.problems import collect_problems, raise_problems
from ...messages import abbreviate_list
from ...statistics.algebra import number_groups
from .columns import Column, lay_out_columns
from .covariates import Covariates
from .formula import Formula
from .predictors import Factor, Predictor, read_predictor
from .spelling import normalise_name
from .terms import Term, Variable, term_name


@dataclass(frozen=True, eq=False)
class Model:
    """A design matrix, and what it was made from.

    Attributes
    ----------
    matrix : ndarray of shape (n_scans, n_columns)
        The design matrix.
    columns : list of Column
        What each of its columns stands for.
    tested : list of int
        The indices of the columns to test.
    predictors : dict
        The values of each of the formula's variables.
    formula : Formula
        The formula.
    people : ndarray of shape (n_scans,)
        The number of each scan's person, from 0.
    contrast : str or None
        The contrast that the tested column stands for, if the model was re-expressed for one.
    """

    matrix: Array
    columns: list[Column]
    tested: list[int]
    predictors: dict[Variable, Predictor]
    formula: Formula
    people: Array
    contrast: str | None = None

    @classmethod
    def build(
        cls,
        formula: Formula,
        covariates: Covariates,
        tests: Sequence[str],
        references: Mapping[str, str],
    ) -> "Model":
        """Build a formula's model. The last two arguments are as in `GlmOptions`."""
        n_scans = len(covariates.scans)
        predictors = _read_predictors(formula, covariates, references)
        columns = lay_out_columns(formula, predictors, n_scans)
        matrix = np.column_stack([column.evaluate(predictors, n_scans) for column in columns])

        tested = set()
        for test in tests:
            tested.update(_find_tested_columns(test, formula, columns))
        people = number_groups(np.array([scan.person for scan in covariates.scans]))
        return cls(matrix, columns, sorted(tested), predictors, formula, people)

    @property
    def n_scans(self) -> int:
        """The number of scans, each of which has a row."""
        return len(self.matrix)

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [column.name for column in self.columns]

    @property
    def terms(self) -> list[Term]:
        """The term of each column."""
        return [column.term for column in self.columns]

    @property
    def tested_terms(self) -> list[Term]:
        """The terms that have a tested column, each once."""
        return list(dict.fromkeys(self.columns[index].term for index in self.tested))

    @property
    def values(self) -> dict[Variable, Array]:
        """Each scan's value of each variable. For a factor, that is the index of its level."""
        return {variable: predictor.values for variable, predictor in self.predictors.items()}

    @property
    def levels(self) -> dict[Variable, list[str]]:
        """The levels of each factor, with the reference first."""
        levels = {}
        for variable, predictor in self.predictors.items():
            if isinstance(predictor, Factor):
                levels[variable] = predictor.levels
        return levels


def _read_predictors(
    formula: Formula, covariates: Covariates, references: Mapping[str, str]
) -> dict[Variable, Predictor]:
    """Read all of a formula's variables, and refuse a reference level for what is no factor."""
    references = {normalise_name(column): level for column, level in references.items()}
    predictors = {}
    problems: list[str] = []
    for variable in formula.variables:
        with collect_problems(problems):
            predictors[variable] = read_predictor(variable, covariates, references)
    raise_problems(problems)

    unused = set(references)
    for variable, predictor in predictors.items():
        if isinstance(predictor, Factor):
            unused.discard(normalise_name(variable.column))
    if unused:
        raise InputError(
            f"A reference level was given for {abbreviate_list(sorted(unused))}, which is not a "
            "factor of the formula. A column of numbers becomes one in C()."
        )
    return predictors


def _find_tested_columns(test: str, formula: Formula, columns: Sequence[Column]) -> list[int]:
    """Return the indices of the columns that a test names."""
    term, levels = formula.find(test)
    of_term = [index for index, column in enumerate(columns) if column.term == term]
    tested = [index for index in of_term if columns[index].has_levels(levels)]
    if not tested:
        names = abbreviate_list([columns[index].name for index in of_term], 20)
        raise InputError(
            f"{test!r} is not a column of the model. Test {term_name(term)}, or one of {names}."
        )
    return tested
