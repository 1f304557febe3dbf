"""Deciding which of an output folder's results a run can take as they are.

A group run to a finished atlas *gathers*: it takes each subject whose results are current, has the
others done as the participant level would, and then makes only the cohort's files.
"""

import logging
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import atlas_files_in
from ..messages import abbreviate_list
from ..workflows.plan import AnyPlan
from .provenance import Provenance, drop_current_subjects, read_any_participant_provenance

logger = logging.getLogger(__name__)


def can_gather(plans: Sequence[AnyPlan]) -> bool:
    """Return whether each subject's results in these group plans depend on no other subject."""
    return all(plan.keeps_summaries for plan in plans)


def find_ungathered(plans: Sequence[AnyPlan]) -> list[AnyPlan]:
    """Return participant plans of the subjects whose results are missing or not current."""
    remaining_plans = drop_current_subjects(plans, "group", Provenance.can_be_gathered)
    return [replace(plan, report=False) for plan in remaining_plans]


def plan_gathering(plan: AnyPlan) -> AnyPlan:
    """Return a group plan that takes everyone's results, which must by now be current."""
    names = frozenset(subject.name for subject in plan.subjects)
    return replace(plan, registered=names, gathers=True)


def keep_registrations(plan: AnyPlan, *, of_group_runs: bool = True) -> AnyPlan:
    """Return the plan set to take each stored registration that is current.

    Unless `of_group_runs`, only those that the participant level made are taken.
    """
    if plan.atlas is None:
        return plan

    provenance = Provenance("participant", plan)
    names = set()
    for position, subject in enumerate(plan.subjects):
        level = provenance.find_current_registration(position)
        if level == "participant" or (level and of_group_runs):
            names.add(subject.name)
    return replace(plan, registered=frozenset(names))


def explain_not_gathering(plans: Sequence[AnyPlan]) -> None:
    """If the folder has participant jobs' results, say why a group run does not take them."""
    for plan in plans:
        stored = read_any_participant_provenance(plan)
        if stored and plan.registers:
            logger.info(
                "%s has results of the participant level, but %s",
                plan.outputs.folder,
                _describe_obstacle(plans, plan, stored),
            )
            return


def _describe_obstacle(plans: Sequence[AnyPlan], plan: AnyPlan, stored: Mapping[str, Any]) -> str:
    """Return why a plan cannot gather the subject whose provenance is `stored`, and the remedy."""
    if plan.atlas is None:
        folder = plan.outputs.folder
        if stored.get("Atlas") == FSAVERAGE:
            option = f"--atlas {FSAVERAGE}"
        elif atlas_files_in(folder) or plan.outputs.atlas().exists():
            option = f"--atlas {shlex.quote(str(folder))}"
        else:
            option = "the --atlas that they had"
        return (
            "this run builds a new atlas, and registers everyone again. To gather those results "
            f"instead, give {option}, with those jobs' options."
        )
    if any(each.parcellation for each in plans):
        return (
            "--labels trains a classifier anew, so only their registrations can be taken. To "
            "gather those results with the atlas's own classifiers, leave --labels out."
        )
    if not can_gather(plans):
        return "with --areas only their registrations can be taken."

    differences = abbreviate_list(Provenance("group", plan).list_differences(stored))
    return (
        f"none is current for this run, as these differ: {differences or 'the files'}. To gather "
        "results, give the atlas and the options that made them."
    )
