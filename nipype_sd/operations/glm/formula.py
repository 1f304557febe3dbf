"""Read a formula, and find the terms that a test names in it.

formulaic runs whatever Python a formula holds, so it never sees the user's text. Each variable is
recognised here, and handed on under a placeholder: ``v0`` for the first, ``v1`` for the second.
"""

import re
import unicodedata
from dataclasses import dataclass

import formulaic
from formulaic.errors import FormulaicError

from ...errors import InputError
from ...messages import abbreviate_list
from .spelling import normalise_name
from .terms import INTERCEPT, NUMERIC_FUNCTIONS, VARIABLE_PATTERN, Term, Variable, term_name

# With placeholders for its variables, a formula holds nothing but those, operators, 0 and 1.
_SAFE_TOKENS = re.compile(r"(?:v\d+ ?(?![ (\w])|[-+:*/() ]|[01](?![\d(]))+")
_POWER_OR_CALL = re.compile(r"\* ?\*|[\d)] ?\(")
# Each * may double the number of terms.
_MAX_CROSSINGS = 8

# A test is made of parts such as age or group[patient], with colons between them.
_TEST_PART = re.compile(
    rf"\s*(?:{VARIABLE_PATTERN.pattern})\s*(?:\[(?P<level>.*?)\])?\s*(?::(?!$)|$)"
)


@dataclass(frozen=True)
class Formula:
    """A formula that has been read and checked.

    Attributes
    ----------
    variables : list of Variable
        The variables, in the order of their placeholders.
    terms : list of Term
        The terms, in the order of the design's columns. The intercept is one of them.
    nested_terms : list of Term
        The terms that were written with a slash, as ``group / age`` gives ``group:age``.
    safe_text : str
        The formula as formulaic gets it, with a placeholder for each variable.
    """

    variables: list[Variable]
    terms: list[Term]
    nested_terms: list[Term]
    safe_text: str

    @classmethod
    def parse(cls, text: str, measure: str) -> "Formula":
        """Read a formula for a measure, or raise InputError if it is not allowed."""
        response, _, predictors = unicodedata.normalize("NFC", text).rpartition("~")
        if normalise_name(response).strip("`") not in ("", "y", normalise_name(measure)):
            raise InputError(
                f"The formula is for {response.strip()}, but the measure is {measure}."
            )

        safe_text, variables = _insert_placeholders(predictors)
        if not _is_safe(safe_text):
            raise _syntax_error(text)
        try:
            terms = _expand_terms(safe_text, variables)
            unnested_terms = _expand_terms(safe_text.replace("/", "+"), variables)
        except (FormulaicError, RecursionError) as error:
            raise _syntax_error(text) from error

        if () not in terms:
            raise InputError(f"The formula {text!r} has no intercept. Take out the 0 or the -1.")
        nested_terms = [term for term in terms if term not in unnested_terms]
        return cls(variables, terms, nested_terms, safe_text)

    def find(self, test: str) -> tuple[Term, dict[Variable, str]]:
        """Return the term that a test names, and any levels that narrow it to some columns."""
        parts = _split_test(test)

        # The name of a column is enough, as site is for C(site), if only one term fits it. Beside
        # its own square, age is enough for center(age).
        for spell in (_spell_variable, _spell_power, _spell_column):
            level_by_spelling = {spell(variable): level for variable, level in parts}
            wanted = sorted(level_by_spelling)
            matches = [term for term in self.terms if sorted(map(spell, term)) == wanted]
            if parts and len(matches) == 1:
                levels = {}
                for variable in matches[0]:
                    if level := level_by_spelling[spell(variable)]:
                        levels[variable] = level
                return matches[0], levels

        if normalise_name(test) in ("1", normalise_name(INTERCEPT)):
            return (), {}
        term_names = abbreviate_list(map(term_name, self.terms), 30)
        raise InputError(f"{test!r} is not a term of the formula. Test one of {term_names}.")


def _insert_placeholders(text: str) -> tuple[str, list[Variable]]:
    """Return a formula's text with a placeholder for each variable, and those variables."""
    variables: list[Variable] = []

    def placeholder(match: re.Match[str]) -> str:
        variable = Variable.from_match(match)
        if variable not in variables:
            variables.append(variable)
        return f" v{variables.index(variable)} "

    words = VARIABLE_PATTERN.sub(placeholder, text).split()
    return " ".join(words), variables


def _is_safe(safe_text: str) -> bool:
    """Return True if text with placeholders holds nothing that formulaic would run as code."""
    if not _SAFE_TOKENS.fullmatch(safe_text) or _POWER_OR_CALL.search(safe_text):
        return False
    return safe_text.count("*") <= _MAX_CROSSINGS


def _expand_terms(safe_text: str, variables: list[Variable]) -> list[Term]:
    """Return the terms that text with placeholders stands for, as a * b does for a + b + a:b."""
    terms = []
    for parsed_term in formulaic.Formula(safe_text):
        names = [str(factor) for factor in parsed_term.factors]
        numbers = [int(name[1:]) for name in names if name.startswith("v")]
        terms.append(tuple(variables[number] for number in numbers))
    return terms


def _syntax_error(text: str) -> InputError:
    """Return the error for a formula that cannot be read, which says what is allowed."""
    functions = ", ".join(f"{name}(x)" for name in NUMERIC_FUNCTIONS)
    return InputError(
        f"The formula {text!r} cannot be read. A formula has columns joined by +, : and *, and "
        f"may use C(x), I(x**2), {functions}, and the splines bs(x, df=4) and cr(x, df=4). "
        "It runs no other code."
    )


def _split_test(test: str) -> list[tuple[Variable, str | None]]:
    """Return each variable of a test with its level, if any; or nothing if it cannot be read."""
    text = unicodedata.normalize("NFC", test)
    parts = []
    position = 0
    while match := _TEST_PART.match(text, position):
        parts.append((Variable.from_match(match), match["level"]))
        position = match.end()
    if position < len(text):
        return []
    return parts


def _spell_variable(variable: Variable) -> str:
    """Return a variable's whole name, in a form in which letter case does not count."""
    return normalise_name(str(variable))


def _spell_power(variable: Variable) -> str:
    """Return the name of a variable's column and its power, without its function."""
    return _spell_variable(Variable(variable.column, power=variable.power))


def _spell_column(variable: Variable) -> str:
    """Return the name of a variable's column, in a form in which letter case does not count."""
    return normalise_name(variable.column)
