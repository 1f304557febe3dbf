"""Warn of a model that probably does not ask the question that was meant, and give the remedy."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ...geometry.arrays import Array
from ...messages import warn
from ...statistics.algebra import NEGLIGIBLE, centre_in_groups, orthonormalise
from .meaning import (
    describe_place,
    find_held_variables,
    find_nesting_factors,
    find_wider_terms,
    join_words,
)
from .model import Model
from .predictors import Factor, Predictor, Quantity
from .spelling import split_heading
from .terms import Term, Variable, term_name

# Whole numbers alone do not tell the codes of sites from a score, so the column's name must.
# These match its words, in lower case with a space between them, as in "site id".
_NAME_OF_CODES = re.compile(
    r"\b(?:scan|mri?|study|test|imaging)?"
    r"(?:(?:site|cent(?:er|re)|scanner|hospital|clinic|institut(?:e|ion)|lab|location|loc|city|"
    r"country|region|school|cohort|study|dataset|project|batch|protocol|sequence|coil|machine|"
    r"device|vendor|manufacturer|model|rater|family|fam|group|grp|arm|condition|dx|diag|diagnosis|"
    r"subtype|genotype|race|ethnicity|ethnic)s?(?: ?(?:id|code|no|nr|num|number|type|index|bl))?"
    r"|id|code)$"
)
_WORD_OF_QUANTITY = re.compile(
    r"\b(?:age|years?|months?|weeks?|days?|hours?|time|since|duration|distance|size|count|n|"
    r"number of|score)\b"
)
_MIN_CODES = 3  # A slope through two codes is the same model as a factor.


def warn_of_unmeant_model(model: Model, fitted: Collection[str]) -> None:
    """Give all the warnings on a model. `fitted` has the names of the columns that are fitted."""
    _warn_of_codes_as_slopes(model)
    for term in model.formula.terms:
        _warn_of_missing_parts(model, term)
    if model.contrast is None:
        for term in model.tested_terms:
            _warn_of_test_at_one_place(model, term, fitted)


def _warn_of_codes_as_slopes(model: Model) -> None:
    """Warn of each quantity whose name and numbers are those of codes for sites or groups."""
    for variable, predictor in model.predictors.items():
        if isinstance(predictor, Factor) or not _is_name_of_codes(variable.column):
            continue
        codes = np.unique(predictor.numbers)
        are_whole = np.array_equal(codes, codes.round())
        if are_whole and _MIN_CODES <= len(codes) < model.n_scans:
            warn(
                f"{variable.name} was taken as a quantity, and fitted as a slope. If its "
                f"{len(codes)} values are codes of groups, write C({variable.name}) in the formula."
            )


def _is_name_of_codes(column: str) -> bool:
    """Return True for a name such as ``SITE_ID``, but not for one such as ``years_at_site``."""
    words = split_heading(column)
    return bool(_NAME_OF_CODES.search(words)) and not _WORD_OF_QUANTITY.search(words)


def _warn_of_missing_parts(model: Model, term: Term) -> None:
    """Warn of an interaction whose missing parts change the fit, or change what is tested."""
    if len(term) <= 1 or term in model.formula.nested_terms:
        return

    missing_parts = []
    consequences = []
    for variable in term:
        part = tuple(other for other in term if other != variable)
        if any(set(part) == set(other) for other in model.formula.terms):
            continue
        if consequence := _describe_lack(model, term, variable, part):
            missing_parts.append(term_name(part))
            consequences.append(consequence)
    if not missing_parts:
        return

    crossed = " * ".join(str(variable) for variable in term)
    warn(
        f"The formula has the interaction {term_name(term)} without {join_words(missing_parts)}, "
        f"so {consequences[0]}. Write {crossed} in its place."
    )


def _describe_lack(model: Model, term: Term, variable: Variable, part: Term) -> str | None:
    """Say what follows if a term stands without `part`, which is all of it but one variable.

    Return None if that does no harm, or is plainly meant.
    """
    predictor = model.predictors[variable]
    if isinstance(predictor, Quantity):
        if _is_spanned(model, part) or _is_time_from_baseline(predictor, model.people):
            return None
        place = describe_place(model, [variable])
        return f"{term_name(part)} is forced to have no effect where {place}"

    # The fit is that of the whole model. To test the columns of one level is to choose that level.
    term_columns = [index for index, other in enumerate(model.terms) if other == term]
    is_tested_whole = model.contrast is None and set(term_columns) <= set(model.tested)
    if is_tested_whole and variable in find_nesting_factors(model, term):
        return (
            f"the test is of {term_name(part)} itself inside each level of {variable}, and not of "
            "a difference between the levels"
        )
    return None


def _is_spanned(model: Model, term: Term) -> bool:
    """Return True if the model can already fit all that a term would add to it."""
    columns = np.ones((model.n_scans, 1))
    for variable in term:
        own_columns = _all_columns(model.predictors[variable])
        products = columns[:, :, None] * own_columns[:, None, :]
        columns = products.reshape(model.n_scans, -1)
    is_independent = orthonormalise(np.hstack([model.matrix, columns])).is_independent
    return not is_independent[len(model.columns) :].any()


def _all_columns(predictor: Predictor) -> Array:
    """Return a variable's columns, with one for every level of a factor."""
    if isinstance(predictor, Factor):
        return np.eye(len(predictor.levels))[predictor.values]
    return predictor.expand(predictor.numbers)


def _is_time_from_baseline(quantity: Quantity, people: Array) -> bool:
    """Return True for a quantity that runs from 0 inside people, where a trial's arms are equal."""
    if quantity.variable.is_zero_at_mean or quantity.values.min() != 0:
        return False
    changes = centre_in_groups(quantity.values[:, None], people)
    return bool(np.abs(changes).max() > NEGLIGIBLE * quantity.values.max())


def _warn_of_test_at_one_place(model: Model, term: Term, fitted: Collection[str]) -> None:
    """Warn of a term that is tested only where a quantity is 0, or at one level of a factor."""
    wider_terms = find_wider_terms(model, term, fitted)
    held = find_held_variables(term, wider_terms)
    off_centre = [variable for variable in held if not _is_centred(model.predictors[variable])]
    if not off_centre:
        return

    remedies = _suggest_remedies(model, term, off_centre, wider_terms)
    warn(
        f"{term_name(term)} is tested where {describe_place(model, off_centre)}, not on average. "
        + " ".join(remedies)
    )


def _is_centred(predictor: Predictor) -> bool:
    """Return True for a quantity whose zero lies among its values, as after center()."""
    if isinstance(predictor, Factor):
        return False
    if predictor.variable.is_zero_at_mean:
        return True
    unraised = Variable(predictor.variable.column, predictor.variable.function)
    values = Quantity(unraised, predictor.numbers).values
    return bool(values.min() < 0 < values.max())


def _suggest_remedies(
    model: Model, term: Term, held: Sequence[Variable], wider_terms: Sequence[Term]
) -> list[str]:
    """Return sentences on how to test a term on average, and not where some variables are held."""
    remedies = []
    centrable = [variable for variable in held if _can_be_centred(model, variable)]
    if centrable:
        replacements = []
        for variable in model.predictors:
            if not variable.function and any(variable.column == v.column for v in centrable):
                centred = Variable(variable.column, "center", variable.power)
                replacements.append(f"{centred} for {variable}")
        remedies.append(f"To test it at the mean, write {join_words(replacements)}.")
    if len(centrable) == len(held):
        return remedies

    if contrast := _suggest_contrast(model, term):
        remedies = [f'To test it on average, give --contrast "{contrast}" in place of --test.']
        if len(model.tested) > 1:
            remedies.append("That is one comparison; test each of the others in the same way.")
        return remedies

    others = set(held) - set(centrable)
    to_remove = [term_name(wider) for wider in wider_terms if others & set(wider)]
    remedies.append(
        f"To test one effect that is common to all, write the formula without "
        f"{join_words(to_remove)}."
    )
    return remedies


def _can_be_centred(model: Model, variable: Variable) -> bool:
    """Return True for a plain quantity, or a power of one, that is more than two groups' codes."""
    predictor = model.predictors[variable]
    return isinstance(predictor, Quantity) and not variable.function and not predictor.is_binary


def _suggest_contrast(model: Model, term: Term) -> str | None:
    """Return a contrast that tests a term of factors on average, or None if it has a slope.

    Of several tested columns, the contrast stands for the first.
    """
    if not term:
        return None
    column = next(model.columns[i] for i in model.tested if model.columns[i].term == term)

    signed_cells: list[tuple[int, list[str]]] = [(1, [])]
    for part in column.parts:
        predictor = model.predictors[part.variable]
        if isinstance(predictor, Factor):
            signed_levels = [(1, part.level), (-1, part.reference)]
        elif predictor.is_binary:
            signed_levels = [(1, predictor.levels[1]), (-1, predictor.levels[0])]
        else:
            return None

        longer_cells = []
        for sign, cell in signed_cells:
            for level_sign, level in signed_levels:
                if level is not None:
                    named_level = f"{part.variable.name}[{level}]"
                    longer_cells.append((sign * level_sign, [*cell, named_level]))
        signed_cells = longer_cells

    words = []
    for sign, cell in signed_cells:
        words.extend(["+" if sign > 0 else "-", ":".join(cell)])
    return " ".join(words[1:])
