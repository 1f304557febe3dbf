"""The variables and terms that a formula is made of, and how they are written.

A *variable* is a column of the table, perhaps inside a function, as in ``log(age)``. A *term* is
a product of variables, as in ``age:group``.
"""

import re
from dataclasses import dataclass

INTERCEPT = "Intercept"

NUMERIC_FUNCTIONS = ("center", "scale", "log", "sqrt")
"""The functions that a formula may apply to a column of numbers."""

SPLINE_FUNCTIONS = ("bs", "cr")
"""The splines that a formula may use: the cubic B-spline and the natural cubic spline."""

MIN_SPLINE_DF = 3
"""The fewest degrees of freedom that either spline can have, and the default."""

_PLAIN_NAME = r"[^\W\d][\w.]*"
_NAME = rf"`[^`]+`|{_PLAIN_NAME}"
_FUNCTION = "|".join(NUMERIC_FUNCTIONS)

# A variable is written as C(site) or log(age), as I(age**2) or I(center(age)**2), as
# bs(age, df=4), or as a bare name.
_CALL = rf"(?P<function>C|{_FUNCTION})\s*\(\s*(?P<argument>{_NAME})\s*\)"
_BASE = rf"(?:(?P<inner>{_FUNCTION})\s*\(\s*)?(?P<base>{_NAME})(?(inner)\s*\))"
_POWER = rf"I\s*\(\s*{_BASE}\s*(?:\*\*|\^)\s*(?P<power>[2-9])\s*\)"
_DF = r",\s*(?:df\s*=\s*)?(?P<df>[0-9]{1,2})\s*"
_SPLINE = rf"(?P<spline>{'|'.join(SPLINE_FUNCTIONS)})\s*\(\s*(?P<curved>{_NAME})\s*(?:{_DF})?\)"
VARIABLE_PATTERN = re.compile(rf"{_CALL}|{_POWER}|{_SPLINE}|(?P<name>{_NAME})")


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
        The power to which the values are raised, after the function.
    df : int
        The degrees of freedom, if the function is a spline.
    """

    column: str
    function: str = ""
    power: int = 1
    df: int = 0

    @classmethod
    def from_match(cls, match: re.Match[str]) -> "Variable":
        """Return the variable that `VARIABLE_PATTERN` has matched."""
        if match["function"]:
            return cls(match["argument"].strip("`"), match["function"])
        if match["power"]:
            return cls(match["base"].strip("`"), match["inner"] or "", int(match["power"]))
        if match["spline"]:
            df = int(match["df"] or MIN_SPLINE_DF)
            return cls(match["curved"].strip("`"), match["spline"], df=df)
        return cls(match["name"].strip("`"))

    @property
    def name(self) -> str:
        """The column's name as it is written in a formula, in backticks if it needs them."""
        if re.fullmatch(_PLAIN_NAME, self.column):
            return self.column
        return f"`{self.column}`"

    @property
    def is_spline(self) -> bool:
        """Whether the variable is a spline, which has several columns in the design."""
        return self.function in SPLINE_FUNCTIONS

    @property
    def is_zero_at_mean(self) -> bool:
        """Whether the variable is 0 where its column is at its mean."""
        return self.is_spline or self.function in ("center", "scale")

    def __str__(self) -> str:
        """Return the variable as it is written in a formula."""
        if self.is_spline:
            return f"{self.function}({self.name}, df={self.df})"
        text = self.name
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
