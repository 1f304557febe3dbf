"""Running a study from start to end."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from ..io.formats.tables import read_json
from ..io.stored.derivatives import describe_output_folder
from ..messages import warn_many
from ..startup import starting_up
from ..workflows.job import HemispherePlan, Plan
from . import provenance
from .folders import work_folder
from .options import Options
from .plan import plan
from .resources import resources


@dataclass(frozen=True)
class Outcome:
    """Each hemisphere's job, and how many hemispheres were up to date already."""

    jobs: Sequence[HemispherePlan]
    current: int = 0


def run(options: Options, command: str) -> Outcome:
    """Check the input, do what is left to do, and warn of what is doubtful."""
    started, limits = time.time(), resources(options)
    if not (jobs := plan(options, limits)):
        return Outcome(jobs)
    describe_output_folder(jobs[0].outputs.folder)
    provenance.record_skipped(jobs)
    doubts = []
    if left := provenance.unfinished(options.level, jobs):
        with starting_up():
            from .engine import run_plan
        with work_folder(options, left) as folder:
            doubts = run_plan(Plan(options.level, left, command), limits, folder, options.verbose)
            provenance.record_finished(options.level, left)
    provenance.tidy(jobs, started)
    warn_many([*doubts, *(doubt for job in jobs for doubt in _stored_doubts(job))])
    return Outcome(jobs, sum(len(j.subjects) for j in jobs) - sum(len(j.subjects) for j in left))


def _stored_doubts(job: HemispherePlan) -> list[str]:
    """Also those of subjects that were up to date already."""
    return [
        f"{subject.sphere or subject.white}: {doubt}"
        for subject in (() if job.given else job.subjects)
        for doubt in read_json(job.outputs.sphere(subject, "json"))["Warnings"]
    ]
