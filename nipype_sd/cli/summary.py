"""The few lines that end a run."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..io.formats.tables import read_json, read_table
from ..messages import abbreviate_list
from ..qc.verdict import SOUND
from ..workflows.job import HemispherePlan


def summarise(level: str, jobs: Sequence[HemispherePlan]) -> str:
    lines = []
    for job in jobs:
        lines += _registration(job) if job.subjects else [f"Hemisphere {job.outputs.hemi}: nobody"]
        if level == "group" and job.parcellation:
            lines += _labels(job, job.parcellation)
        lines += [f"  labelled with {name}" for name in job.classifiers]
        if job.standard.spaces:
            lines.append(f"  also on {abbreviate_list(job.standard.spaces)}")
        if used := [entities.removeprefix("atlas-") for entities in job.standard.parcellations]:
            lines.append(f"  parcellated with {abbreviate_list(used)}")
        if job.skipped:
            count, names = len(job.skipped), abbreviate_list(job.skipped)
            lines.append(f"  skipped {count} ({names}); logs/*/*_skipped.txt say why")
    report = "; open report.html" if jobs[0].report else ""
    return "\n".join([*lines, f"Results are in {jobs[0].outputs.folder}{report}"])


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _registration(job: HemispherePlan) -> list[str]:
    if job.given:
        rows = read_table(job.outputs.registration_table())
    else:
        sidecars = (read_json(job.outputs.sphere(s, "json")) for s in job.subjects)
        rows = [{**own["Quality"], "verdict": own["Verdict"]} for own in sidecars]
    how = (
        f"as registered by {job.given_name}"
        if job.given
        else f"registered to the {job.outputs.space} atlas"
    )
    fit, distortion, folds = np.array([[r["r_sulc"], r["distortion"], r["folds"]] for r in rows]).T
    doubted = [s.name for s, r in zip(job.subjects, rows, strict=True) if r["verdict"] != SOUND]
    return [
        f"Hemisphere {job.outputs.hemi}: {_count(len(rows), 'subject')} {how}",
        f"  sulc correlation {fit.mean():.3f} (lowest {fit.min():.3f}, "
        f"sub-{job.subjects[fit.argmin()].participant}), distortion {distortion.mean():.3f}, "
        f"{_count(int(folds.sum()), 'folded triangle')}",
        *[f"  {len(doubted)} in doubt: {abbreviate_list(doubted)}"] * bool(doubted),
    ]


def _labels(job: HemispherePlan, parcellation: str) -> list[str]:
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
        if any(row["missed"] for row in rows):
            rows = read_table(job.outputs.scores_table(parcellation, "structures"))
            missed = Counter(row["structure"] for row in rows if row["missed"])
            listed = abbreviate_list(f"{name} in {count}" for name, count in missed.most_common())
            lines.append(f"  structures that were missed altogether: {listed}")
    if unlabelled := sum(not subject.labels for subject in job.subjects):
        lines.append(f"  labels predicted for {_count(unlabelled, 'subject')} that had none")
    return lines
