"""The output's ``logs`` folder: what each subject's results were made from, and who was skipped.

A subject's *provenance* has its last run's software versions and settings, and a hash of every
input and of every output that the folder's record lists. Its results are *up to date* if the
stored provenance equals the present one.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..io.atomic import remove_partial, write_bytes
from ..io.formats.tables import read_json, write_json
from ..io.hashes import file_hash
from ..io.spaces import FSAVERAGE
from ..io.stored.record import GROUP, part_path, read_part
from ..io.subject import SubjectFiles
from ..versions import software_versions
from ..workflows.plan import HemispherePlan

# These entries of a plan's record depend on who else is in the run, not on the subject.
_COHORT_ENTRIES = ("Skipped", "MadeSpheres")


def drop_finished_subjects(level: str, plans: Sequence[HemispherePlan]) -> list[HemispherePlan]:
    """Return the plans without the subjects that are up to date, and without any left empty.

    A group run depends on everyone, so it keeps all subjects.
    """
    if level == "group":
        return list(plans)

    outdated_by_hemi = {plan.outputs.hemi: _find_outdated_names(level, plan) for plan in plans}
    outdated_in_any: set[str] = set()
    for names in outdated_by_hemi.values():
        outdated_in_any.update(names)
    # A result that is made from both hemispheres needs both of them again.
    paired_to_redo = plans[0].paired & outdated_in_any

    remaining_plans = []
    for plan in plans:
        names_to_redo = outdated_by_hemi[plan.outputs.hemi] | paired_to_redo
        positions = [i for i, subject in enumerate(plan.subjects) if subject.name in names_to_redo]
        if not positions:
            continue
        remaining_plan = replace(
            plan,
            subjects=[plan.subjects[i] for i in positions],
            hashes=[plan.hashes[i] for i in positions],
            paired=paired_to_redo,
        )
        remaining_plans.append(remaining_plan)
    return remaining_plans


def record_skipped(plans: Sequence[HemispherePlan]) -> None:
    """Write why each skipped subject was left out, and remove such notes on the others."""
    for plan in plans:
        for name, problems in plan.skipped.items():
            text = "".join(f"{problem}\n" for problem in problems)
            write_bytes(plan.outputs.skipped(name), text.encode(errors="surrogateescape"))
        for subject in plan.subjects:
            plan.outputs.skipped(subject.name).unlink(missing_ok=True)


def record_finished(level: str, plans: Sequence[HemispherePlan]) -> None:
    """Write the provenance of every subject in these plans, which must have been run."""
    for plan in plans:
        for position, subject in enumerate(plan.subjects):
            provenance = _describe_provenance(level, plan, position)
            write_json(plan.outputs.provenance(subject), provenance)


def remove_partial_outputs(plans: Sequence[HemispherePlan], start_time: float) -> None:
    """Remove the hidden, unfinished files of earlier runs that were killed.

    Only files from before `start_time`, in seconds since the epoch, are removed. A later one may
    belong to a run that is still going.
    """
    paths: list[Path] = []  # at least one in each folder that these plans write to
    for plan in plans:
        outputs = plan.outputs
        paths.extend([outputs.report(), outputs.record(), outputs.of_atlas("atlas.npz")])
        paths.append(part_path(outputs.folder, GROUP, outputs.hemi))
        for subject in plan.subjects:
            paths.extend([outputs.sphere(subject), outputs.provenance(subject)])
        for name in plan.skipped:
            paths.append(outputs.skipped(name))
    remove_partial({path.parent for path in paths}, start_time)


def _find_outdated_names(level: str, plan: HemispherePlan) -> set[str]:
    """Return the names of the plan's subjects whose results are missing or not up to date."""
    names = set()
    for position, subject in enumerate(plan.subjects):
        if not _is_up_to_date(level, plan, position):
            names.add(subject.name)
    return names


def _is_up_to_date(level: str, plan: HemispherePlan, position: int) -> bool:
    """Return whether the stored provenance of the subject at this position is the present one."""
    try:
        stored_provenance = read_json(plan.outputs.provenance(plan.subjects[position]))
        return stored_provenance == _describe_provenance(level, plan, position)
    except (OSError, ValueError):  # The provenance, the record or a result is missing or bad.
        return False


def _describe_provenance(level: str, plan: HemispherePlan, position: int) -> dict[str, Any]:
    """Return the provenance of the subject at this position, from the files as they are."""
    subject = plan.subjects[position]
    settings = {key: value for key, value in plan.record().items() if key not in _COHORT_ENTRIES}
    atlas = plan.atlas or plan.outputs.of_atlas("atlas.npz")
    template_paths = {**plan.standard.templates, **plan.standard.parcellations}

    input_hashes = dict(plan.hashes[position])
    for parcellation in plan.classifiers:
        labels_path = plan.own_labels(subject, parcellation)
        if labels_path:
            input_hashes[str(labels_path)] = file_hash(labels_path)

    return {
        "Level": level,
        "Software": software_versions(),
        "Settings": settings,
        "Atlas": FSAVERAGE if atlas == FSAVERAGE else file_hash(atlas),
        "Classifiers": {name: file_hash(path) for name, path in plan.classifiers.items()},
        "Templates": {name: file_hash(path) for name, path in template_paths.items()},
        "Extras": _list_extras(plan, subject),
        "Inputs": input_hashes,
        "Outputs": {path.name: file_hash(path) for path in _list_last_outputs(plan, subject)},
    }


def _list_extras(plan: HemispherePlan, subject: SubjectFiles) -> list[str]:
    """Return the kinds of output that a subject is to get, and that the settings do not show."""
    is_paired = subject.name in plan.paired
    is_wanted_by_kind = {
        "asymmetry": is_paired and plan.asymmetry,
        "cifti": is_paired and plan.standard.cifti,
        "msmsulc": plan.standard.as_msmsulc,
    }
    return [kind for kind, is_wanted in is_wanted_by_kind.items() if is_wanted]


def _list_last_outputs(plan: HemispherePlan, subject: SubjectFiles) -> list[Path]:
    """Return a subject's own files from its last run. If any is stale, raise ValueError."""
    folder = plan.outputs.folder
    last_run = read_part(part_path(folder, subject.name, plan.outputs.hemi)).runs[-1]
    if any(output.stale for output in last_run.outputs):
        raise ValueError(f"{subject.name}'s last run did not finish")
    return [folder / output.path for output in last_run.outputs if output.path.startswith("sub-")]
