"""Finding the subjects' own labels of the parcellations that stored classifiers predict.

A subject that has its own labels of a parcellation is tabulated by those, as it is in training.
"""

from collections.abc import Callable, Iterable, Sequence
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
from ..workflows.plan import HemispherePlan, Subject
from .passed_checks import PassedChecks, make_key


def add_labels_of_classifiers(
    plan: HemispherePlan, scans: Sequence[Scan], passed_checks: PassedChecks
) -> HemispherePlan:
    """Return the plan with the subjects' own files of each parcellation that it predicts."""
    if not plan.subjects or not (plan.measures or plan.standard.cifti):
        return plan  # Nothing would be made from them.

    scan_by_name = {scan.name: scan for scan in scans}

    def find_checked_labels(subject: SubjectFiles, parcellation: str) -> Path | None:
        """Return a subject's labels with this BIDS label, or raise InputError if they are bad."""
        scan = scan_by_name[subject.name]
        name = name_as_in_files(parcellation, scan.parcellations(subject.hemi))
        path = scan.labels(subject.hemi, name)
        if path:
            check = partial(_check_labels, path, subject.white)
            key = make_key([path, subject.white])
            passed_checks.run(subject.name, subject.hemi, f"labels{parcellation}", key, check)
        return path

    own_labels = find_own_labels(plan.classifiers, plan.subjects, find_checked_labels)
    return replace(plan, labels_of_classifiers=own_labels)


def find_own_labels(
    parcellations: Iterable[str],
    subjects: Sequence[Subject],
    find_checked_labels: Callable[[Subject, str], Path | None],
) -> dict[str, dict[str, Path]]:
    """Return, for each parcellation, the sound files of the subjects that have it, by their names.

    A file for which `find_checked_labels` raises InputError is left out, with a warning.
    """
    paths: dict[str, dict[str, Path]] = {}
    for parcellation in parcellations:
        paths[parcellation] = {}
        for subject in subjects:
            try:
                path = find_checked_labels(subject, parcellation)
            except InputError as error:
                warn(f"{error} Until then, its regions are the predicted ones.")
                continue
            if path:
                paths[parcellation][subject.name] = path
    return paths


def name_as_in_files(parcellation: str, names: Iterable[str]) -> str:
    """Return the first of a scan's parcellations that has this BIDS label, or else the label."""
    return next((name for name in names if bids_label(name) == parcellation), parcellation)


def _check_labels(path: Path, white: Path) -> None:
    """Refuse a label file that cannot be read, or does not fit a white surface."""
    vertices, _ = read_surface(white)
    read_labels_for(path, white, len(vertices))
