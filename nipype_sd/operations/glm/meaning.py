"""Work out what a tested term means, given the other terms of its model."""

from collections.abc import Collection, Sequence

from .model import Model
from .predictors import Factor, Predictor
from .spelling import normalise_name
from .terms import Term, Variable


def find_wider_terms(model: Model, term: Term, fitted: Collection[str]) -> list[Term]:
    """Return the untested terms that hold a term as a part, among the columns that are fitted.

    Both ``age:group`` and ``I(age**2)`` hold ``age``.
    """
    wider_terms = []
    for other in untested_terms(model, fitted):
        holds_all = all(_is_held_by(variable, other) for variable in term)
        if holds_all and _extra_variables(term, other):
            wider_terms.append(other)
    return wider_terms


def untested_terms(model: Model, fitted: Collection[str]) -> list[Term]:
    """Return the terms that have a fitted column and no tested one, besides the intercept."""
    terms = dict.fromkeys(column.term for column in model.columns if column.name in fitted)
    return [term for term in terms if term and term not in model.tested_terms]


def find_held_variables(term: Term, wider_terms: Sequence[Term]) -> list[Variable]:
    """Return the variables that are at their zero or reference level where a term is tested."""
    held: list[Variable] = []
    for wider_term in wider_terms:
        held.extend(_extra_variables(term, wider_term))
    return list(dict.fromkeys(held))


def describe_place(model: Model, held: Sequence[Variable]) -> str:
    """Say where some variables are held, as in ``"age is 0 and sex is F"``."""
    places = [_describe_zero(variable, model.predictors[variable]) for variable in held]
    return join_words(list(dict.fromkeys(places)))


def find_nesting_factors(model: Model, term: Term) -> list[Variable]:
    """Return the factors that a term's tested columns lie inside, and do not compare.

    In ``group + age:group``, each column of ``age:group`` is the slope inside one group.
    """
    factors = []
    for index in model.tested:
        column = model.columns[index]
        for part in column.parts:
            if column.term == term and part.level is not None and part.reference is None:
                factors.append(part.variable)
    return list(dict.fromkeys(factors))


def join_words(words: Sequence[object], conjunction: str = "and") -> str:
    """Join words as a sentence does, as in ``"a, b and c"``."""
    *others, last = [str(word) for word in words]
    if not others:
        return last
    return f"{', '.join(others)} {conjunction} {last}"


def _describe_zero(variable: Variable, predictor: Predictor) -> str:
    """Say where a variable adds nothing to the terms that it is in."""
    if isinstance(predictor, Factor):
        return f"{variable} is {predictor.levels[0]}"
    if variable.is_zero_at_mean:
        return f"{variable.name} is at its mean ({predictor.numbers.mean():.4g})"
    return f"{Variable(variable.column, variable.function)} is 0"


def _extra_variables(term: Term, wider_term: Term) -> list[Variable]:
    """Return the variables of a wider term that a term lacks, or has only to a lower power."""
    return [variable for variable in wider_term if not _is_held_by(variable, term)]


def _is_held_by(variable: Variable, term: Term) -> bool:
    """Return True if a term has a variable, or a higher power of it."""
    return any(_base(other) == _base(variable) and other.power >= variable.power for other in term)


def _base(variable: Variable) -> tuple[str, str]:
    """Return a key that is the same for variables that differ only in origin, unit or power."""
    function = variable.function
    if function in ("center", "scale", "C"):
        function = ""
    return normalise_name(variable.column), function
