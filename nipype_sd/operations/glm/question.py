"""Say in one plain sentence what a model tests."""

from collections.abc import Collection, Sequence

from ...messages import abbreviate_list
from .columns import ColumnPart
from .meaning import (
    describe_place,
    find_held_variables,
    find_nesting_factors,
    find_wider_terms,
    join_words,
    untested_terms,
)
from .model import Model
from .predictors import Quantity
from .terms import Term, Variable, term_name


def describe_question(model: Model, fitted: Collection[str], measure: str) -> str:
    """Return a sentence on what is tested, given the names of the columns that are fitted."""
    if model.contrast is not None:
        return f"The test asks whether {_describe_contrast(model, measure)}."

    clauses = []
    mentioned: set[Variable] = set()
    for term in model.tested_terms:
        clause = _describe_term(model, term, measure)
        wider_terms = find_wider_terms(model, term, fitted)
        held = find_held_variables(term, wider_terms)
        if held:
            clause += f", where {describe_place(model, held)}"
        clauses.append(clause)
        mentioned.update(term, held)

    sentence = "The test asks whether " + ", or whether ".join(clauses)
    others = [term for term in untested_terms(model, fitted) if not set(term) <= mentioned]
    if others:
        sentence += f", adjusted for {join_words([_name_term(model, term) for term in others])}"
    return f"{sentence}."


def _describe_contrast(model: Model, measure: str) -> str:
    """Say what a contrast compares, and what is done with the model's other variables."""
    (compared,) = model.tested_terms
    averaged = []
    means = []
    for variable, predictor in model.predictors.items():
        if variable in compared:
            continue
        if isinstance(predictor, Quantity) and not predictor.is_binary:
            means.append(f"{variable.name} at its mean ({predictor.numbers.mean():.4g})")
        else:
            averaged.append(variable.name)

    clause = f"{model.contrast}, a difference in adjusted means of {measure}, is other than 0"
    if averaged:
        clause += f", averaged equally over the levels of {join_words(averaged)}"
    if means:
        clause += f", with {join_words(list(dict.fromkeys(means)))}"
    return clause


def _describe_term(model: Model, term: Term, measure: str) -> str:
    """Say what it means if a term's tested columns have an effect."""
    if not term:
        return f"the mean {measure} is other than 0"

    nesting_factors = find_nesting_factors(model, term)
    compared = [variable for variable in term if variable not in nesting_factors]
    tested_columns = [model.columns[i] for i in model.tested if model.columns[i].term == term]
    if not compared or any(len(column.parts) < len(term) for column in tested_columns):
        return f"{measure} differs among the combinations of {join_words(term)}"

    parts: dict[Variable, list[ColumnPart]] = {variable: [] for variable in term}
    for column in tested_columns:
        for part in column.parts:
            parts[part.variable].append(part)

    # An interaction reads best as a slope that differs between groups.
    *inner, outer = sorted(compared, key=lambda variable: variable in model.levels)
    subject = measure
    if len(inner) == 1:
        subject = f"the effect of {_name_effect(parts[inner[0]])} on {measure}"
    elif inner:
        effects = [_name_effect(parts[variable]) for variable in inner]
        subject = f"the interaction of {join_words(effects)} on {measure}"

    clause = f"{subject} {_describe_change(parts[outer])}"
    for factor in nesting_factors:
        clause += f" where {factor} is {join_words(_levels(parts[factor]), 'or')}"
    return clause


def _describe_change(parts: Sequence[ColumnPart]) -> str:
    """Say how something changes with one variable, given its parts of the tested columns."""
    variable = parts[0].variable
    reference = parts[0].reference
    if reference is not None:
        levels = _levels(parts)
        if len(levels) == 1:
            return f"differs by {variable.name} ({levels[0]} minus {reference})"
        return f"differs by {variable.name} (among {abbreviate_list([reference, *levels], 8)})"
    if variable.is_spline:
        return f"changes with {variable.name} along a smooth curve"
    if variable.power > 1:
        return f"follows a curve in {variable.name}, by the term {variable}"
    return f"has a slope with {variable}"


def _name_effect(parts: Sequence[ColumnPart]) -> str:
    """Return a variable's name, with the two levels that are compared if there are only two."""
    levels = _levels(parts)
    if len(levels) == 1:
        return f"{parts[0].variable.name} ({levels[0]} minus {parts[0].reference})"
    return str(parts[0].variable)


def _levels(parts: Sequence[ColumnPart]) -> list[str]:
    """Return the levels that some parts mark, each once."""
    return list(dict.fromkeys(part.level for part in parts if part.level is not None))


def _name_term(model: Model, term: Term) -> str:
    """Return a term's name, and say so if it is a bare column of numbers, which gets a slope."""
    if len(term) == 1 and term[0] == Variable(term[0].column):
        predictor = model.predictors[term[0]]
        if isinstance(predictor, Quantity) and not predictor.is_binary:
            return f"{term[0]} (as a slope)"
    return term_name(term)
