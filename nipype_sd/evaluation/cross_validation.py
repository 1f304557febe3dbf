"""Split a cohort into cross-validation folds, and decide which of them can share a classifier."""

from collections.abc import Hashable, Sequence

from ..defaults import LEAVE_OUT
from ..errors import InputError


def make_folds(people: Sequence[Hashable], leave_out: int = LEAVE_OUT) -> list[list[int]]:
    """Split scans into cross-validation folds, keeping each person's scans together.

    People are taken in the order in which they first appear, with no shuffling.

    Parameters
    ----------
    people : sequence of hashable
        Whose each scan is. A person with several sessions is listed once for each.
    leave_out : int, default 10
        The number of people in each cross-validation fold. The last one may have fewer.

    Returns
    -------
    folds : list of list of int
        For each cross-validation fold, the positions in `people` of the scans that it leaves out.

    Raises
    ------
    InputError
        If `leave_out` is less than 1, or would leave nobody to train on.

    Examples
    --------
    >>> from nipype_sd.evaluation import make_folds
    >>> make_folds(["ann", "ann", "bob", "cy", "dee", "eve"], leave_out=2)
    [[0, 1, 2], [3, 4], [5]]
    """
    distinct_people = list(dict.fromkeys(people))
    _check_leave_out(leave_out, n_people=len(distinct_people))

    fold_of_person = {person: i // leave_out for i, person in enumerate(distinct_people)}
    n_folds = max(fold_of_person.values()) + 1

    folds: list[list[int]] = [[] for _ in range(n_folds)]
    for position, person in enumerate(people):
        folds[fold_of_person[person]].append(position)
    return folds


def _check_leave_out(leave_out: int, n_people: int) -> None:
    """Refuse a size of cross-validation fold that leaves nobody to test, or nobody to train on."""
    if leave_out < 1:
        raise InputError(f"A fold must hold at least one subject, not {leave_out}.")
    if leave_out < n_people:
        return

    if n_people > 1:
        remedy = f"Leave out at most {n_people - 1} (--leave-out, by default {LEAVE_OUT})."
    else:
        remedy = "Cross-validation needs at least two; to train without it, give --leave-out 0."
    raise InputError(
        f"Leaving out {leave_out} of the {n_people} labelled subjects leaves nobody to "
        f"train on. {remedy}"
    )


def share_classifiers(folds: Sequence[Sequence[int]], most: int) -> list[list[int]]:
    """Group cross-validation folds so that each group can be labelled by one classifier.

    A classifier keeps no more than ``most`` training subjects. So several cross-validation folds
    lose nothing by being left out together, as long as that many subjects remain.

    Returns
    -------
    groups
        The positions in ``folds`` of each group's members. There are as few groups as possible.
    """
    n_folds = len(folds)
    fold_sizes = [len(fold) for fold in folds]
    n_subjects = sum(fold_sizes)

    for n_groups in range(2, n_folds):
        # The members are dealt out to the groups in turn.
        most_left_out = max(sum(fold_sizes[first::n_groups]) for first in range(n_groups))
        if n_subjects - most_left_out >= most:
            return [list(range(first, n_folds, n_groups)) for first in range(n_groups)]

    return [[i] for i in range(n_folds)]
