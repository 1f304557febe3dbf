"""Notice the codes, such as -9999, that studies write in place of a missing value."""

import re
from collections.abc import Sequence

import numpy as np

from ...geometry.arrays import Array
from ...io.formats.spreadsheet import parse_number
from .spelling import normalise_name

# These are 99, -999, 9998, 888, 777, 99.9 and the like, and UK Biobank's -121 and -818.
_LONG_CODE = re.compile(r"-?(9+[6-9]|99+\.9+|88+|77+|666+|555+)|-121|-818")
_WORDS_FOR_MISSING = {
    "missing",
    "unknown",
    "unk",
    "refused",
    "not available",
    "not recorded",
    "do not know",
    "don't know",
    "prefer not to answer",
}

# A value that many rows share, and that is this many times the others' range away from them, is
# taken for a code whatever its digits.
_FAR_GAP = 10
_MIN_VALUES_FOR_RANGE = 5

# Whole scores that are no further than this from the next one are on the same scale.
_NEAR_GAP = 5
_MIN_VALUES_OF_LONG_SCALE = 20


def is_declared_code(cell: str, codes: Sequence[str]) -> bool:
    """Return True if a cell is one of the user's codes, as text or as a number such as -9999.0."""
    for code in codes:
        if normalise_name(cell) == normalise_name(code):
            return True
        number = parse_number(code)
        if number is not None and number in (parse_number(cell, "."), parse_number(cell, ",")):
            return True
    return False


def find_codes_among_levels(levels: Sequence[str]) -> list[str]:
    """Return those of a factor's levels of text that look like codes of a missing value."""
    codes = []
    for level in levels:
        number = parse_number(level)
        is_code = number is not None and (number < 0 or _is_long_code(number))
        if is_code or normalise_name(level) in _WORDS_FOR_MISSING:
            codes.append(level)
    return codes


def find_codes_among_numbers(values: Array) -> list[float]:
    """Return the values that look like codes and lie apart from the rest, however many rows do."""
    distinct, counts = np.unique(values, return_counts=True)
    is_suspect = np.array([_is_long_code(value) or _is_short_code(value) for value in distinct])

    # With two values, as 0 and 1 or 1 and 9, the column is only a pair of groups.
    if len(distinct) <= 2:
        return [float(value) for value in distinct if _is_long_code(value) and abs(value) > 500]

    codes: set[float] = set()
    for order in (slice(None), slice(None, None, -1)):
        codes.update(_find_codes_at_end(distinct[order], counts[order], is_suspect[order]))
    return sorted(codes)


def _find_codes_at_end(distinct: Array, counts: Array, is_suspect: Array) -> list[float]:
    """Return the codes at the start of distinct values that are sorted, either up or down."""
    # Codes may come in a run, as 997, 998 and 999 do. Try the longest run first.
    n_suspects = int(np.cumprod(is_suspect).sum())
    for n_codes in range(min(max(n_suspects, 1), len(distinct) - 2), 0, -1):
        rest = _without_far_end(distinct[n_codes:])
        nearest = float(distinct[n_codes - 1])
        is_commonest = counts[n_codes - 1] > counts[n_codes:].max()
        if _lies_apart(nearest, int(counts[:n_codes].sum()), rest, is_commonest=is_commonest):
            return [float(value) for value in distinct[:n_codes]]
    return []


def _without_far_end(values: Array) -> Array:
    """Return sorted values without long codes at their far end, which would widen their range."""
    while len(values) > 2 and _is_long_code(values[-1]):
        values = values[:-1]
    return values


def _lies_apart(value: float, n_rows: int, rest: Array, *, is_commonest: bool) -> bool:
    """Return True if a value is further from the rest than a measurement with its digits is."""
    gap = abs(rest[0] - value)
    spread = np.ptp(rest)
    is_lone_negative = value < 0 <= rest.min()

    if _is_long_code(value):
        is_piled_up = is_commonest and n_rows >= 3 and gap > max(spread / 10, _NEAR_GAP)
        is_far = gap > spread if abs(value) < 99 else gap > spread / 2
        return bool(is_far or is_piled_up or is_lone_negative)
    if _is_short_code(value) and value < 0:
        # Scores of change have a few negative values too, but those lie near the rest.
        is_off_the_scale = gap > min(spread, _NEAR_GAP)
        is_only_whole_number = n_rows >= 3 and np.mean(rest % 1 != 0) > 0.5
        is_piled_up = is_commonest and n_rows >= 3 and len(rest) >= _MIN_VALUES_OF_LONG_SCALE
        is_odd = is_off_the_scale or is_only_whole_number or is_piled_up
        return bool(is_lone_negative and is_odd)
    if _is_short_code(value):
        return bool(value > rest.max() and gap > 2 * spread)

    # Zero is often meant, as the dose of controls is.
    is_far = len(rest) >= _MIN_VALUES_FOR_RANGE and gap > _FAR_GAP * spread
    return bool(is_far and n_rows >= 2 and value != 0)


def _is_long_code(value: float) -> bool:
    """Return True for numbers such as 99 and -9999."""
    return _LONG_CODE.fullmatch(f"{value:.12g}") is not None


def _is_short_code(value: float) -> bool:
    """Return True for -9 to -1, and for 9."""
    return value in range(-9, 0) or value == 9
