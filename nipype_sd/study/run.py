"""Running a study from start to end, for the command and for `run_study` alike."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from ..io.formats.tables import read_json
from ..io.stored.derivatives import describe_output_folder
from ..messages import warn_many
from ..startup import pause_garbage_collector
from ..workflows.plan import HemispherePlan, Plan
from . import provenance
from .folders import claim_work_dir, warn_of_outdated_spheres
from .options import Options
from .plan import plan_hemispheres
from .resources import choose_resources


@dataclass(frozen=True)
class StudyOutcome:
    """What a run has done.

    Attributes
    ----------
    plans : sequence of HemispherePlan
        Each hemisphere's plan, with all of its subjects. It is empty if ``--share`` left none.
    n_up_to_date : int
        How many of the subjects' hemispheres needed no work, as their results were there already.
    """

    plans: Sequence[HemispherePlan]
    n_up_to_date: int = 0


def plan_and_run(options: Options, command: str) -> StudyOutcome:
    """Check the input, do the work that is not done yet, and warn of doubtful results.

    `command` is the shell command that the report quotes.
    """
    start_time = time.time()
    resources = choose_resources(options)
    plans = plan_hemispheres(options, resources)
    if not plans:
        return StudyOutcome(plans)

    describe_output_folder(plans[0].outputs.folder)
    provenance.record_skipped(plans)

    warnings = []
    remaining_plans = provenance.drop_finished_subjects(options.level, plans)
    if remaining_plans:
        with pause_garbage_collector():
            from .engine import run_plan  # imports Nipype, which is slow and not needed till here

        remaining_study = Plan(options.level, remaining_plans, command)
        with claim_work_dir(options, remaining_plans) as work_dir:
            warnings = run_plan(remaining_study, resources, work_dir, options.verbose)
            provenance.record_finished(options.level, remaining_plans)
    provenance.remove_partial_outputs(plans, start_time)

    # The spheres' sidecars also have the warnings of subjects that were up to date already.
    for plan in plans:
        warnings.extend(_read_registration_warnings(plan))
    warn_many(warnings)
    warn_of_outdated_spheres(plans)

    n_up_to_date = _count_hemispheres(plans) - _count_hemispheres(remaining_plans)
    return StudyOutcome(plans, n_up_to_date)


def _count_hemispheres(plans: Sequence[HemispherePlan]) -> int:
    """Count the subjects' hemispheres in these plans."""
    return sum(len(plan.subjects) for plan in plans)


def _read_registration_warnings(plan: HemispherePlan) -> list[str]:
    """Read the warnings in the sidecar of each subject's registered sphere."""
    if plan.given:  # Another tool's spheres are not written, so they have no sidecars.
        return []

    warnings = []
    for subject in plan.subjects:
        sidecar = read_json(plan.outputs.sphere(subject, "json"))
        for warning in sidecar["Warnings"]:
            warnings.append(f"{subject.sphere or subject.white}: {warning}")
    return warnings
