"""Finding the subjects' own labels of the parcellations that stored classifiers predict.

A subject that has its own labels of a parcellation is tabulated by those, as it is in training.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..io.files import read_surface
from ..io.layouts.scan import Scan
from ..io.names import bids_label
from ..io.subject import SubjectFiles
from ..io.vertex_data import read_labels_for
from ..messages import warn
from ..workflows.plan import HemispherePlan
from .passed_checks import PassedChecks, make_key


def add_labels_of_classifiers(
    plan: HemispherePlan, scans: Sequence[Scan], passed_checks: PassedChecks
) -> HemispherePlan:
    """Return the plan with the subjects' own files of each parcellation that it predicts."""
    if not plan.subjects or not (plan.measures or plan.standard.cifti):
        return plan  # Nothing would be made from them.

    scan_by_name = {scan.name: scan for scan in scans}
    labels_of_classifiers = {}
    for parcellation in plan.classifiers:
        path_by_name = {}
        for subject in plan.subjects:
            path = _find_sound_labels(
                scan_by_name[subject.name], subject, parcellation, passed_checks
            )
            if path:
                path_by_name[subject.name] = path
        labels_of_classifiers[parcellation] = path_by_name
    return replace(plan, labels_of_classifiers=labels_of_classifiers)


def _find_sound_labels(
    scan: Scan, subject: SubjectFiles, parcellation: str, passed_checks: PassedChecks
) -> Path | None:
    """Return a scan's file of the parcellation with this BIDS label, if it has one that fits."""
    names = [name for name in scan.parcellations(subject.hemi) if bids_label(name) == parcellation]
    try:
        path = scan.labels(subject.hemi, names[0] if names else parcellation)
        if path:
            check = partial(_check_labels, path, subject.white)
            key = make_key([path, subject.white])
            passed_checks.run(subject.name, subject.hemi, f"labels{parcellation}", key, check)
    except InputError as error:
        warn(f"{error} Until then, its regions are the predicted ones.")
        return None
    return path


def _check_labels(path: Path, white: Path) -> None:
    """Refuse a label file that cannot be read, or does not fit a white surface."""
    vertices, _ = read_surface(white)
    read_labels_for(path, white, len(vertices))
