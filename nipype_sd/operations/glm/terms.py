"""The variables and terms that a formula is made of, and how they are written.

A *variable* is a column of the table, perhaps inside a function, as in ``log(age)``. A *term* is
a product of variables, as in ``age:group``.
"""

import re
from dataclasses import dataclass

INTERCEPT = "Intercept"

NUMERIC_FUNCTIONS = ("center", "scale", "log", "sqrt")
"""The functions that a formula may apply to a column of numbers."""

_PLAIN_NAME = r"[^\W\d][\w.]*"
_NAME = rf"`[^`]+`|{_PLAIN_NAME}"
_FUNCTION = "|".join(NUMERIC_FUNCTIONS)

# A variable is written as C(site) or log(age), as I(age**2), or as a bare name.
_CALL = rf"(?P<function>C|{_FUNCTION})\s*\(\s*(?P<argument>{_NAME})\s*\)"
_POWER = rf"I\s*\(\s*(?P<base>{_NAME})\s*(?:\*\*|\^)\s*(?P<power>[2-9])\s*\)"
VARIABLE_PATTERN = re.compile(rf"{_CALL}|{_POWER}|(?P<name>{_NAME})")


@dataclass(frozen=True)
class Variable:
    """A column of the table, with what the formula does to it.

    Attributes
    ----------
    column : str
        The column's name, as the formula spells it.
    function : str
        The function that is applied to the column, such as ``"C"`` or ``"log"``, if any.
    power : int
        The power to which the values are raised.
    """

    column: str
    function: str = ""
    power: int = 1

    @classmethod
    def from_match(cls, match: re.Match[str]) -> "Variable":
        """Return the variable that `VARIABLE_PATTERN` has matched."""
        if match["function"]:
            return cls(match["argument"].strip("`"), match["function"])
        if match["power"]:
            return cls(match["base"].strip("`"), power=int(match["power"]))
        return cls(match["name"].strip("`"))

    def __str__(self) -> str:
        """Return the variable as it is written in a formula."""
        text = self.column
        if not re.fullmatch(_PLAIN_NAME, text):
            text = f"`{text}`"
        if self.function:
            text = f"{self.function}({text})"
        if self.power > 1:
            text = f"I({text}**{self.power})"
        return text


Term = tuple[Variable, ...]
"""Variables that multiply. The intercept has none."""


def term_name(term: Term) -> str:
    """Return a term as it is written in a formula, such as ``"age:group"``."""
    if not term:
        return INTERCEPT
    return ":".join(str(variable) for variable in term)
