"""From a formula and covariates to a design matrix.

formulaic runs whatever Python a formula holds, so it never sees the user's text: each variable is
recognised and computed here, and handed on under a name of ours.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulaic import Formula as Formulaic
from formulaic.errors import FormulaicError

from ...errors import InputError
from ...geometry.arrays import Array
from ...io.problems import collect_problems, raise_problems
from ...messages import abbreviate_list, warn
from .covariates import Covariates
from .spelling import normalise_name

INTERCEPT = "Intercept"

_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "center": lambda x: x - x.mean(),
    "scale": lambda x: (x - x.mean()) / x.std(ddof=1),
    "log": np.log,
    "sqrt": np.sqrt,
}
_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_VARIABLE = re.compile(
    rf"(?P<function>C|{'|'.join(_FUNCTIONS)})\s*\(\s*(?P<argument>{_NAME})\s*\)"
    rf"|I\s*\(\s*(?P<base>{_NAME})\s*(?:\*\*|\^)\s*(?P<power>[2-9])\s*\)|(?P<name>{_NAME})"
)
_PART = re.compile(rf"\s*(?:{_VARIABLE.pattern})\s*(?:\[(?P<level>.*?)\])?\s*(?::(?!$)|$)")
_MOST_CROSSED = 8
_SYNTAX = (
    "A formula has columns joined by +, : and *, and may use C(x), I(x**2), "
    f"{', '.join(f'{name}(x)' for name in _FUNCTIONS)}. It runs no other code."
)


@dataclass(frozen=True)
class Variable:
    column: str
    function: str = ""
    power: int = 1

    @classmethod
    def of(cls, found: re.Match[str]) -> "Variable":
        column = found["argument"] or found["base"] or found["name"]
        return cls(column.strip("`"), found["function"] or "", int(found["power"] or 1))

    def __str__(self) -> str:
        name = self.column if re.fullmatch(r"[^\W\d][\w.]*", self.column) else f"`{self.column}`"
        if self.power > 1:
            return f"I({name}**{self.power})"
        return f"{self.function}({name})" if self.function else name


Term = tuple[Variable, ...]
"""Variables that multiply. The intercept has none."""


def term_name(term: Term) -> str:
    return ":".join(map(str, term)) or INTERCEPT


@dataclass(frozen=True)
class Formula:
    variables: list[Variable]
    terms: list[Term]
    safe: str
    """As formulaic gets it, with ``v0`` for the first variable."""

    @classmethod
    def parse(cls, text: str, measure: str) -> "Formula":
        left, _, right = unicodedata.normalize("NFC", text).rpartition("~")
        if normalise_name(left).strip("`") not in ("", "y", normalise_name(measure)):
            raise InputError(f"The formula is for {left.strip()}, but the measure is {measure}.")
        variables: list[Variable] = []

        def rename(found: re.Match[str]) -> str:
            if (variable := Variable.of(found)) not in variables:
                variables.append(variable)
            return f" v{variables.index(variable)} "

        safe = " ".join(_VARIABLE.sub(rename, right).split())
        fault = InputError(f"The formula {text!r} cannot be read. {_SYNTAX}")
        tokens = re.fullmatch(r"(?:v\d+ ?(?![ (\w])|[-+:*/() ]|[01](?![\d(]))+", safe)
        if not tokens or re.search(r"\* ?\*|[\d)] ?\(", safe) or safe.count("*") > _MOST_CROSSED:
            raise fault
        try:
            parsed = [[str(factor) for factor in term.factors] for term in Formulaic(safe)]
        except (FormulaicError, RecursionError) as error:
            raise fault from error
        if ["1"] not in parsed:
            raise InputError(f"The formula {text!r} has no intercept. Take out the 0 or the -1.")
        terms = [tuple(variables[int(f[1:])] for f in term if f[0] == "v") for term in parsed]
        return cls(variables, terms, safe)

    def find(self, test: str) -> tuple[Term, dict[Variable, str]]:
        """The term that a test names, and any levels that narrow it to some of its columns."""
        text, at, parts = unicodedata.normalize("NFC", test), 0, []
        while found := _PART.match(text, at):
            parts.append((Variable.of(found), found["level"]))
            at = found.end()
        for alike in (lambda v: normalise_name(str(v)), lambda v: normalise_name(v.column)):
            wanted = {alike(variable): level for variable, level in parts}
            terms = [t for t in self.terms if sorted(map(alike, t)) == sorted(wanted)]
            if parts and at == len(text) and len(terms) == 1:
                return terms[0], {v: wanted[alike(v)] for v in terms[0] if wanted[alike(v)]}
        if normalise_name(test) in ("1", normalise_name(INTERCEPT)):
            return (), {}
        terms_named = abbreviate_list(map(term_name, self.terms), 30)
        raise InputError(f"{test!r} is not a term of the formula. Test one of {terms_named}.")


@dataclass(frozen=True, eq=False)
class Model:
    """A design matrix with a row for each scan, and what it was made from."""

    matrix: Array
    names: list[str]
    terms: list[Term]
    """Each column's."""
    tested: list[int]
    values: dict[Variable, Array]
    """For a factor, the place of each scan's level."""
    levels: dict[Variable, list[str]]
    """Each factor's, with the reference first."""

    @classmethod
    def build(
        cls,
        formula: Formula,
        covariates: Covariates,
        tests: Sequence[str],
        references: Mapping[str, str],
        contrast: str | None = None,
    ) -> "Model":
        if contrast is not None:
            raise InputError("Contrasts cannot be tested yet. Use --test.")
        values, levels, problems = {}, dict[Variable, list[str]](), list[str]()
        chosen = {normalise_name(column): level for column, level in references.items()}
        for variable in formula.variables:
            with collect_problems(problems):
                values[variable], own = _evaluate(variable, covariates, chosen)
                levels |= {variable: own} if own else {}
        raise_problems(problems)
        if stray := chosen.keys() - {normalise_name(variable.column) for variable in levels}:
            raise InputError(
                f"A reference level was given for {abbreviate_list(sorted(stray))}, "
                "which is not a factor of "
                "the formula. A column of numbers becomes one in C()."
            )
        frame = pd.DataFrame(
            {
                f"v{i}": pd.Categorical(values[v]) if v in levels else values[v]
                for i, v in enumerate(formula.variables)
            },
            index=range(len(covariates.scans)),
        )
        matrix = Formulaic(formula.safe).get_model_matrix(frame, context={}, na_action="raise")
        columns = [_Column.of(name, formula.variables, levels) for name in matrix.columns]
        spans = zip(formula.terms, matrix.model_spec.term_indices.values(), strict=True)
        own_terms = [term for term, span in spans for _ in span]
        names, tested = [column.name for column in columns], set[int]()
        for test in tests:
            term, narrowed = formula.find(test)
            of_term = [j for j, own_term in enumerate(own_terms) if own_term == term]
            if not (found := [j for j in of_term if columns[j].has(narrowed)]):
                raise InputError(
                    f"{test!r} is not a column of the model. Test {term_name(term)}, or one of "
                    f"{abbreviate_list((names[j] for j in of_term), 20)}."
                )
            tested.update(found)
        return cls(np.asarray(matrix, float), names, own_terms, sorted(tested), values, levels)

    @property
    def tested_terms(self) -> list[Term]:
        return list(dict.fromkeys(self.terms[j] for j in self.tested))

    def doubt_meaning(self, fitted: Sequence[str]) -> None:
        """Say where a term is tested if it is part of another, among the columns ``fitted``."""
        others = {t for t, name in zip(self.terms, self.names, strict=True) if name in fitted}
        for term in self.tested_terms:
            wider = [t for t in others - {*self.tested_terms} if {*term} < {*t}]
            held = [v for v in self.values if v not in term and any(v in t for t in wider)]
            if places := [
                f"{v} is {self.levels[v][0] if v in self.levels else 0}"
                for v in held
                if v.function not in ("center", "scale")
            ]:
                remedy = " To test it at a quantity's mean, use center()."
                warn(
                    f"{term_name(term)} is tested where {' and '.join(places)}, not on average."
                    + remedy * any(v not in self.levels for v in held)
                )


@dataclass(frozen=True)
class _Column:
    name: str
    spellings: dict[Variable, set[str]]
    """How a test may name the level of each of its factors."""

    @classmethod
    def of(
        cls, name: str, variables: list[Variable], levels: Mapping[Variable, list[str]]
    ) -> "_Column":
        """From formulaic's name for it, such as ``v0[T.1]:v2``."""
        parts, spellings = [], {}
        for number, relative, place in re.findall(r"v(\d+)(?:\[(T\.)?(\d+)\])?", name):
            variable, shown = variables[int(number)], ""
            if place:
                level = levels[variable][int(place)]
                shown = f"{level} - {levels[variable][0]}" if relative else level
                spellings[variable] = {*map(normalise_name, (level, shown, f"T.{level}"))}
            parts.append(f"{variable}[{shown}]" if place else str(variable))
        return cls(":".join(parts) or INTERCEPT, spellings)

    def has(self, levels: Mapping[Variable, str]) -> bool:
        return all(
            normalise_name(level) in self.spellings.get(v, ()) for v, level in levels.items()
        )


def _evaluate(
    variable: Variable, covariates: Covariates, references: Mapping[str, str]
) -> tuple[Array, list[str]]:
    """A variable's numbers; or a factor's places and levels."""
    name = variable.column
    where = f"{covariates.table.path}: column {name}"
    numbers = None if variable.function == "C" else covariates.as_numbers(name)
    if numbers is None or not np.ptp(numbers):
        levels, places = covariates.as_factor(name)
        if numbers is not None or len(levels) == 1:
            raise InputError(
                f"{where} has only one level, {levels[0]!r}, among the {len(places)} scans that "
                "are left. Take it out of the formula."
            )
        if variable.function in _FUNCTIONS or variable.power > 1:
            raise InputError(
                f"{where} is text, such as {levels[0]!r}, but {variable} needs numbers."
            )
        lone = [level for level, n in zip(levels, np.bincount(places), strict=True) if n == 1]
        if lone:
            warn(
                f"{where} has only one scan at {abbreviate_list(map(repr, lone))}. Check "
                "the spelling."
            )
        wanted = normalise_name(references.get(normalise_name(name), levels[0]))
        order = sorted(range(len(levels)), key=lambda i: normalise_name(levels[i]) != wanted)
        if normalise_name(levels[order[0]]) != wanted:
            raise InputError(
                f"{where} has no level {wanted!r}. Choose from {abbreviate_list(levels, 20)}."
            )
        return np.argsort(order)[places], [levels[i] for i in order]
    with np.errstate(all="ignore"):
        values = _FUNCTIONS.get(variable.function, np.asarray)(numbers) ** variable.power
    if not np.isfinite(values).all():
        odd = numbers[~np.isfinite(values)][0]
        raise InputError(f"{where} has {odd:g}, for which there is no {variable}. Change the term.")
    return values, []
