"""The summary that ``nipype-sd`` prints at the end of a run, read from the output folder."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..io.formats.tables import read_json, read_table
from ..io.stored.pages import page_name
from ..messages import abbreviate_list
from ..qc.verdict import SOUND
from ..workflows.plan import AnyPlan, HemispherePlan


def summarise_study(level: str, plans: Sequence[AnyPlan]) -> str:
    """Return a few lines on each domain of a finished run, and where its results are."""
    lines = []
    for plan in plans:
        lines.extend(_summarise_domain(level, plan))

    last_line = f"Results are in {plans[0].outputs.folder}"
    if plans[0].report:
        last_line += "; open report.html"
    elif level == "participant" and plans[0].subjects:
        first_page = page_name(plans[0].subjects[0].name)
        if (plans[0].outputs.folder / first_page).exists():
            last_line += f"; each subject has a page, such as {first_page}"
    lines.append(last_line)
    return "\n".join(lines)


def _summarise_domain(level: str, plan: AnyPlan) -> list[str]:
    """Return a heading for one domain, and an indented line on each thing that was done."""
    if plan.subjects:
        lines = _summarise_registration(level, plan)
    else:
        lines = [f"{_name_domain(plan)}: nobody"]

    if level == "group" and plan.parcellation:
        if plan.leave_out:
            lines.extend(_summarise_cross_validation(plan, plan.parcellation))
        unlabelled = [subject for subject in plan.subjects if not subject.labels]
        if unlabelled:
            subjects = _format_count(len(unlabelled), "subject")
            lines.append(f"  labels predicted for {subjects} that had none")
    if plan.subjects:
        lines.extend(f"  labelled with {parcellation}" for parcellation in plan.classifiers)

    if plan.subjects and isinstance(plan, HemispherePlan):
        lines.extend(_summarise_standard_outputs(plan))

    if plan.skipped:
        skipped_names = abbreviate_list(plan.skipped)
        lines.append(
            f"  skipped {len(plan.skipped)} ({skipped_names}); logs/*/*_skipped.txt say why"
        )
    return lines


def _name_domain(plan: AnyPlan) -> str:
    """Return the words that head a domain's lines."""
    if isinstance(plan, HemispherePlan):
        return f"Hemisphere {plan.outputs.hemi}"
    return "Volumes"


def _summarise_standard_outputs(plan: HemispherePlan) -> list[str]:
    """Return a line on any standard spaces, and one on any standard parcellations."""
    lines = []
    if plan.standard.spaces:
        lines.append(f"  also on {abbreviate_list(plan.standard.spaces)}")
    if plan.standard.parcellations:
        names = [entities.removeprefix("atlas-") for entities in plan.standard.parcellations]
        lines.append(f"  parcellated with {abbreviate_list(names)}")
    return lines


def _summarise_registration(level: str, plan: AnyPlan) -> list[str]:
    """Return the heading, a line on the fit, and one on any subjects whose verdict is not sound."""
    if isinstance(plan, HemispherePlan):
        correlated = "sulc"
        folded_part = "folded triangle"
        how_registered = f"registered to the {plan.outputs.space} atlas"
        if plan.given:
            how_registered = f"as registered by {plan.given_name}"
    else:
        correlated = "image"
        folded_part = "folded cell"
        how_registered = f"registered to the {plan.outputs.space} template"

    rows = _read_quality(level, plan)
    correlations = np.array([row[f"r_{correlated}"] for row in rows])
    distortions = np.array([row["distortion"] for row in rows])
    n_folded = int(sum(row["folds"] for row in rows))
    worst_subject = plan.subjects[int(correlations.argmin())]
    lines = [
        f"{_name_domain(plan)}: {_format_count(len(rows), 'subject')} {how_registered}",
        f"  {correlated} correlation {correlations.mean():.3f} "
        f"(lowest {correlations.min():.3f}, sub-{worst_subject.participant}), "
        f"distortion {distortions.mean():.3f}, "
        f"{_format_count(n_folded, folded_part)}",
    ]

    doubtful_names = []
    for subject, row in zip(plan.subjects, rows, strict=True):
        if row["verdict"] != SOUND:
            doubtful_names.append(subject.name)
    if doubtful_names:
        lines.append(f"  {len(doubtful_names)} in doubt: {abbreviate_list(doubtful_names)}")
    return lines


def _read_quality(level: str, plan: AnyPlan) -> list[dict[str, Any]]:
    """Read the figures and the verdict of each subject's registration, in the plan's order."""
    # Another tool's spheres have no sidecars, and only the table has the volumes' outliers.
    if not plan.registers or (level == "group" and not isinstance(plan, HemispherePlan)):
        return read_table(plan.outputs.registration_table())

    rows = []
    for subject in plan.subjects:
        sidecar = read_json(plan.outputs.quality(subject))
        rows.append({**sidecar["Quality"], "verdict": sidecar["Verdict"]})
    return rows


def _summarise_cross_validation(plan: AnyPlan, parcellation: str) -> list[str]:
    """Return a line on the scores, and one on any structures that were not predicted at all."""
    subject_rows = read_table(plan.outputs.scores_table(parcellation, "subjects"))
    dice = np.array([row["dice"] for row in subject_rows])
    boundary_errors = np.array([row["boundary_error"] for row in subject_rows])
    boundary_errors = boundary_errors[np.isfinite(boundary_errors)]

    scheme = f"leave-{plan.leave_out}-out"
    if plan.strict:
        scheme = f"strict {scheme}"
    worst_participant = subject_rows[dice.argmin()]["participant_id"]
    scores = f"  {scheme} Dice {dice.mean():.3f} (lowest {dice.min():.3f}, {worst_participant})"
    if len(boundary_errors):
        scores += f", boundary error {boundary_errors.mean():.2f} mm"
    lines = [scores]

    if any(row["missed"] for row in subject_rows):
        structure_rows = read_table(plan.outputs.scores_table(parcellation, "structures"))
        n_missed = Counter(row["structure"] for row in structure_rows if row["missed"])
        missed = [f"{structure} in {count}" for structure, count in n_missed.most_common()]
        lines.append(f"  structures that were missed altogether: {abbreviate_list(missed)}")
    return lines


def _format_count(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 subject" or "2 subjects"."""
    if count == 1:
        return f"{count} {noun}"
    return f"{count} {noun}s"
