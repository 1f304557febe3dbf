"""Checking that each of a study's measures is the same thing in every subject and hemisphere."""

from collections.abc import Sequence

from ..io.descriptions.measures import check_same_description, may_be_amount
from ..io.problems import collect_problems, raise_problems
from ..io.subject import SubjectFiles
from ..messages import warn
from ..workflows.plan import HemispherePlan


def check_measures(plans: Sequence[HemispherePlan]) -> None:
    """Refuse a measure whose files are described in different ways, and warn of a guessed kind."""
    subjects: list[SubjectFiles] = []
    for plan in plans:
        subjects.extend(plan.subjects)
    if not subjects:
        return

    problems: list[str] = []
    for name in subjects[0].measures:  # All subjects have the same measures.
        descriptions = {subject.measures[name]: subject.descriptions[name] for subject in subjects}
        with collect_problems(problems):
            check_same_description(name, descriptions)
            if all(may_be_amount(name, description) for description in descriptions.values()):
                warn(
                    f"The measure {name} is averaged as a map, although its name hints at an "
                    "amount, whose total would be kept. To settle it, give --measures "
                    f"{name}:map or {name}:amount."
                )
    raise_problems(problems)
