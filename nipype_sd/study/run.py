"""Running a study from start to end, for the command and for `run_study` alike."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ..io.formats.tables import read_json
from ..io.stored.dataset import describe_output_folder
from ..io.subject import SubjectFiles
from ..messages import warn_many
from ..startup import pause_garbage_collector
from ..workflows.plan import AnyPlan, Plan, workflow_name
from . import gathering, provenance
from .folders import claim_work_dir, resolve_work_dir, warn_of_outdated_registrations
from .options import Options
from .pages import update_pages
from .passed_checks import PassedChecks
from .plan import plan_hemispheres
from .resources import Resources, choose_resources


@dataclass(frozen=True)
class StudyOutcome:
    """What a run has done.

    Attributes
    ----------
    plans : sequence of HemispherePlan or of VolumePlan
        Each domain's plan, with all of its subjects. It is empty if ``--share`` left none.
    n_up_to_date : int
        How many of the subjects' hemispheres or volumes were done already, and needed no work.
    n_gathered : int or None
        For a group run that gathered, how many of them it took as they were.
    """

    plans: Sequence[AnyPlan]
    n_up_to_date: int = 0
    n_gathered: int | None = None


def plan_domains(
    options: Options, resources: Resources, passed_checks: PassedChecks
) -> Sequence[AnyPlan]:
    """Check a study's options and input, and return the plan of each hemisphere or of the volumes.

    There is none if ``--share`` leaves no scan.
    """
    if not options.is_for_volumes:
        return plan_hemispheres(options, resources, passed_checks)

    with pause_garbage_collector():
        from .volume_plan import plan_volumes  # slow to import, and not needed for surfaces

    return plan_volumes(options, resources, passed_checks)


def plan_and_run(options: Options, command: str) -> StudyOutcome:
    """Check the input, do the work that is not done yet, and warn of doubtful results.

    `command` is the shell command that the report quotes.
    """
    start_time = time.time()
    resources = choose_resources(options)
    passed_checks = PassedChecks(options.output_dir)
    plans = plan_domains(options, resources, passed_checks)
    if not plans:
        return StudyOutcome(plans)

    describe_output_folder(plans[0].outputs.folder, of_volumes=options.is_for_volumes)
    passed_checks.write()
    provenance.record_skipped(plans)

    runner = _Runner(options, resources, command)
    if options.level == "group":
        outcome, warnings = _run_group_level(runner, plans)
    else:
        outcome, warnings = _run_participant_level(runner, plans)
    update_pages(options, plans, resources)
    provenance.remove_partial_outputs(plans, start_time)

    # The registrations' files also have the warnings of subjects that were up to date already.
    for plan in plans:
        warnings.extend(_read_registration_warnings(plan))
    warn_many(warnings)
    warn_of_outdated_registrations(plans)
    return outcome


@dataclass(frozen=True)
class _Runner:
    """Runs plans as workflows, under a study's options and within its resources."""

    options: Options
    resources: Resources
    command: str

    @contextmanager
    def run(self, level: str, plans: Sequence[AnyPlan]) -> Iterator[list[str]]:
        """Run the plans at a level, and yield their warnings while the work folder is locked."""
        with pause_garbage_collector():
            from .engine import run_plan  # imports Nipype, which is slow and not needed till here

        study = Plan(level, plans, self.command)
        with claim_work_dir(self.options, study) as work_dir:
            yield run_plan(study, self.resources, work_dir, self.options.verbose)


def _run_participant_level(
    runner: _Runner, plans: Sequence[AnyPlan]
) -> tuple[StudyOutcome, list[str]]:
    """Do the subjects that are not up to date, and return the outcome with everyone's warnings."""
    remaining_plans = provenance.drop_finished_subjects(plans)
    warnings = _run_subjects(runner, remaining_plans)
    warnings.extend(provenance.read_stored_warnings(plans))
    n_up_to_date = _count_subjects(plans) - _count_subjects(remaining_plans)
    return StudyOutcome(plans, n_up_to_date), warnings


def _run_subjects(runner: _Runner, plans: Sequence[AnyPlan]) -> list[str]:
    """Run any plans that there are at participant level, and return their warnings."""
    if not plans:
        return []
    plans = [gathering.keep_registrations(plan) for plan in plans]
    with runner.run("participant", plans) as warnings:
        provenance.record_finished("participant", plans, warnings)
    return warnings


def _run_group_level(runner: _Runner, plans: Sequence[AnyPlan]) -> tuple[StudyOutcome, list[str]]:
    """Run the group level unless it is up to date, and return the outcome with its warnings."""
    earlier_warnings = provenance.find_finished_group(plans)
    if earlier_warnings is not None:
        return StudyOutcome(plans, _count_subjects(plans)), earlier_warnings

    if gathering.can_gather(plans):
        remaining_plans = gathering.find_ungathered(plans)
        n_gathered = _count_subjects(plans) - _count_subjects(remaining_plans)
        if n_gathered:
            warnings = _gather(runner, plans, remaining_plans)
            return StudyOutcome(plans, n_gathered=n_gathered), warnings
    gathering.explain_not_gathering(plans)

    # A group run's own registrations are better taken from its work folder, with all that follows.
    # But the warps that built a volume template are not those that registering again would give.
    has_work = (resolve_work_dir(runner.options) / workflow_name("group", plans)).exists()
    of_group_runs = runner.options.is_for_volumes or not has_work
    kept_plans = [gathering.keep_registrations(plan, of_group_runs=of_group_runs) for plan in plans]
    with runner.run("group", kept_plans) as warnings:
        provenance.record_finished("group", plans, warnings)
        provenance.record_finished_group(plans, warnings)
    return StudyOutcome(plans), warnings


def _gather(
    runner: _Runner, plans: Sequence[AnyPlan], remaining_plans: Sequence[AnyPlan]
) -> list[str]:
    """Do the remaining subjects, make the cohort's files from everyone's, and return warnings."""
    subject_warnings = _run_subjects(runner, remaining_plans)
    subject_warnings.extend(provenance.read_stored_warnings(plans))
    with runner.run("group", [gathering.plan_gathering(plan) for plan in plans]) as warnings:
        warnings.extend(subject_warnings)
        provenance.record_finished_group(plans, warnings)
    return warnings


def _count_subjects(plans: Sequence[AnyPlan]) -> int:
    """Count the subjects of these plans, once for each domain."""
    return sum(len(plan.subjects) for plan in plans)


def _read_registration_warnings(plan: AnyPlan) -> list[str]:
    """Read the warnings that are stored with each subject's registration."""
    if not plan.registers:  # Another tool's spheres are not written, so they have no sidecars.
        return []

    warnings = []
    for subject in plan.subjects:
        if isinstance(subject, SubjectFiles):
            registered_file = subject.sphere or subject.white
        else:
            registered_file = subject.image
        for warning in read_json(plan.outputs.quality(subject))["Warnings"]:
            warnings.append(f"{registered_file}: {warning}")
    return warnings
