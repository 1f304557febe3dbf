"""The few lines that end a run."""

import logging
from collections.abc import Sequence

import numpy as np

from ..io.tables import read_json, read_table
from ..workflows.job import Job

logger = logging.getLogger(__name__)

_POOR_FIT = 0.5  # of sulcal depth; an adult has about 0.9


def summarise(level: str, jobs: Sequence[Job]) -> str:
    lines = []
    for job in jobs:
        lines += _registration(job) if job.subjects else [f"Hemisphere {job.outputs.hemi}: nobody"]
        if level == "group" and job.parcellation:
            lines += _labels(job, job.parcellation)
        lines += [f"  labelled with {name}" for name in job.classifiers]
        if job.skipped:
            some = ", ".join(list(job.skipped)[:5]) + ", ..." * (len(job.skipped) > 5)
            lines.append(f"  skipped {len(job.skipped)} ({some}); logs/*/*_skipped.txt say why")
    report = "; open report.html" if jobs[0].report else ""
    return "\n".join([*lines, f"Results are in {jobs[0].outputs.folder}{report}"])


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _registration(job: Job) -> list[str]:
    if job.given:
        rows = read_table(job.outputs.registration_table())
    else:
        rows = [read_json(job.outputs.sphere(s, "json"))["Quality"] for s in job.subjects]
    how = (
        f"as registered by {job.given_name}"
        if job.given
        else f"registered to the {job.outputs.space} atlas"
    )
    fit, distortion, folds = np.array([[r["r_sulc"], r["distortion"], r["folds"]] for r in rows]).T
    if len(poor := np.flatnonzero(fit < _POOR_FIT)):
        logger.warning(
            "%s of hemisphere %s, such as %s, hardly match the atlas. Check those, and that the "
            "atlas is of their kind%s.",
            _count(len(poor), "subject"),
            job.outputs.hemi,
            job.subjects[poor[0]].name,
            " and is the one that their spheres are registered to" * bool(job.given),
        )
    return [
        f"Hemisphere {job.outputs.hemi}: {_count(len(rows), 'subject')} {how}",
        f"  sulc correlation {fit.mean():.3f} (lowest {fit.min():.3f}, "
        f"sub-{job.subjects[fit.argmin()].participant}), distortion {distortion.mean():.3f}, "
        f"{_count(int(folds.sum()), 'folded triangle')}",
    ]


def _labels(job: Job, parcellation: str) -> list[str]:
    lines = []
    if job.leave_out:
        rows = read_table(job.outputs.scores_table(parcellation, "subjects"))
        dice, error = (np.array([row[name] for row in rows]) for name in ("dice", "boundary_error"))
        error = error[np.isfinite(error)]
        lines.append(
            f"  {'strict ' * job.strict}leave-{job.leave_out}-out Dice {dice.mean():.3f} (lowest "
            f"{dice.min():.3f}, {rows[dice.argmin()]['participant_id']})"
            + (f", boundary error {error.mean():.2f} mm" if len(error) else "")
        )
    if unlabelled := sum(not subject.labels for subject in job.subjects):
        lines.append(f"  labels predicted for {_count(unlabelled, 'subject')} that had none")
    return lines
