"""Folds for cross-validation."""

from collections.abc import Hashable, Sequence

from ..defaults import LEAVE_OUT
from ..errors import InputError


def make_folds(people: Sequence[Hashable], leave_out: int = LEAVE_OUT) -> list[list[int]]:
    """Positions in ``people``, in folds of ``leave_out`` people in order; the last may be smaller.

    A person who is listed several times, once a session, is left out with all of them.
    """
    number = {person: i for i, person in enumerate(dict.fromkeys(people))}
    if leave_out < 1:
        raise InputError(f"A fold must hold at least one subject, not {leave_out}.")
    if leave_out >= len(number):
        remedy = (
            f"Leave out at most {len(number) - 1} (--leave-out, by default {LEAVE_OUT})."
            if len(number) > 1
            else "Cross-validation needs at least two; to train without it, give --leave-out 0."
        )
        raise InputError(
            f"Leaving out {leave_out} of the {len(number)} labelled subjects leaves nobody to "
            f"train on. {remedy}"
        )
    folds: list[list[int]] = [[] for _ in range(0, len(number), leave_out)]
    for position, person in enumerate(people):
        folds[number[person] // leave_out].append(position)
    return folds


def share_classifiers(folds: Sequence[Sequence[int]], most: int) -> list[list[int]]:
    """The folds' numbers, in the fewest groups that each leave ``most`` subjects to train on.

    A classifier keeps no more than that, so a group's folds lose nothing by sharing one.
    """
    total = sum(map(len, folds))
    for count in range(2, len(folds)):
        groups = [list(range(first, len(folds), count)) for first in range(count)]
        if all(total - sum(len(folds[i]) for i in group) >= most for group in groups):
            return groups
    return [[i] for i in range(len(folds))]
