"""Read the text of a contrast, such as ``(dx[b] + dx[c]) / 2 - dx[a]``.

A contrast is a weighted sum of *cells*. A cell is a level of a factor, as ``dx[b]`` is, or a level
of each of several, as ``dx[b]:sex[F]`` is. The text is parsed, and is never run as code.
"""

import ast
import re
import unicodedata

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from .terms import VARIABLE_PATTERN, Variable

Cell = tuple[tuple[str, str], ...]
"""Pairs of a column and one of its levels, as the contrast spells them."""

_LEVEL = re.compile(rf"(?:{VARIABLE_PATTERN.pattern})\s*\[(?P<level>.*?)\]")
# With a placeholder for each level, a cell is written as in "@0 : @1".
_CELL = re.compile(r"@\d+(?:\s*:\s*@\d+)*")
_ARITHMETIC = re.compile(r"[-+*/().:@\d\s]+")

# Weights such as 1/3 add up to 0 only to within rounding.
_WEIGHT_TOLERANCE = 1e-9


def read_contrast(text: str) -> dict[Cell, float]:
    """Return the weight of each cell of a contrast, or raise InputError if it is no contrast."""
    try:
        expression, cells = _insert_placeholders(text)
        tree = ast.parse(expression.strip(), mode="eval")
        with np.errstate(all="raise"):
            weights = _add_up(tree.body, len(cells))
    except (SyntaxError, ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"The contrast {text!r} cannot be read. Write a difference of levels, such as "
            '"dx[c] - dx[b]" or "(dx[b] + dx[c]) / 2 - dx[a]". To test a slope, use --test.'
        ) from error

    if abs(weights.sum()) > _WEIGHT_TOLERANCE * np.abs(weights).sum():
        raise InputError(
            f"The contrast {text!r} is not a difference: its weights add up to "
            f'{weights.sum():g}, not 0. Write one such as "dx[c] - dx[b]" or '
            '"(dx[b] + dx[c]) / 2 - dx[a]".'
        )
    return dict(zip(cells, weights.tolist(), strict=True))


def _insert_placeholders(text: str) -> tuple[str, list[Cell]]:
    """Return a contrast's text with ``c0`` for its first cell and so on, and those cells."""
    levels: list[tuple[str, str]] = []
    cells: list[Cell] = []

    def level_placeholder(match: re.Match[str]) -> str:
        levels.append((Variable.from_match(match).column, match["level"].strip()))
        return f" @{len(levels) - 1} "

    def cell_placeholder(match: re.Match[str]) -> str:
        cell = tuple(levels[int(number)] for number in re.findall(r"\d+", match[0]))
        if cell not in cells:
            cells.append(cell)
        return f"c{cells.index(cell)}"

    one_line = " ".join(unicodedata.normalize("NFC", text).split())
    expression = _LEVEL.sub(level_placeholder, one_line)
    if not _ARITHMETIC.fullmatch(expression) or expression.count("@") != len(levels):
        raise ValueError("it holds more than levels and arithmetic")
    return _CELL.sub(cell_placeholder, expression), cells


def _add_up(node: ast.expr, n_cells: int) -> Array:
    """Return each cell's weight in an expression. Raise ValueError if it is not a weighted sum."""
    match node:
        case ast.Name(id=placeholder):
            return np.eye(n_cells)[int(placeholder[1:])]
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _add_up(operand, n_cells)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_add_up(operand, n_cells)
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            return _add_up(left, n_cells) + _add_up(right, n_cells)
        case ast.BinOp(left=left, op=ast.Sub(), right=right):
            return _add_up(left, n_cells) - _add_up(right, n_cells)
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return _add_up(left, n_cells) / _read_number(right)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            if any(isinstance(child, ast.Name) for child in ast.walk(left)):
                return _add_up(left, n_cells) * _read_number(right)
            return _read_number(left) * _add_up(right, n_cells)
    raise ValueError("it is not a weighted sum of levels")


def _read_number(node: ast.expr) -> float:
    """Return the value of a number or a fraction. Raise ValueError for anything else."""
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_read_number(operand)
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return _read_number(left) / _read_number(right)
    raise ValueError("a weight is not a number")
