"""Finding the subjects' own labels at participant level.

A subject that has its own labels of a parcellation is tabulated by those, as it is at group level.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..io.files import read_surface
from ..io.layouts.scan import Scan
from ..io.names import bids_label
from ..io.subject import SubjectFiles
from ..io.vertex_data import read_labels_for
from ..messages import warn
from ..workflows.plan import HemispherePlan


def add_labels_of_classifiers(plan: HemispherePlan, scans: Sequence[Scan]) -> HemispherePlan:
    """Return the plan with the subjects' own files of each parcellation that it predicts."""
    if not plan.subjects or not (plan.measures or plan.standard.cifti):
        return plan  # Nothing would be made from them.

    scan_by_name = {scan.name: scan for scan in scans}
    labels_of_classifiers = {}
    for parcellation in plan.classifiers:
        path_by_name = {}
        for subject in plan.subjects:
            path = _find_sound_labels(scan_by_name[subject.name], subject, parcellation)
            if path:
                path_by_name[subject.name] = path
        labels_of_classifiers[parcellation] = path_by_name
    return replace(plan, labels_of_classifiers=labels_of_classifiers)


def _find_sound_labels(scan: Scan, subject: SubjectFiles, parcellation: str) -> Path | None:
    """Return a scan's file of the parcellation with this BIDS label, if it has one that fits."""
    names = [name for name in scan.parcellations(subject.hemi) if bids_label(name) == parcellation]
    try:
        path = scan.labels(subject.hemi, names[0] if names else parcellation)
        if path:
            vertices, _ = read_surface(subject.white)
            read_labels_for(path, subject.white, len(vertices))
    except InputError as error:
        warn(f"{error} Until then, its regions are the predicted ones.")
        return None
    return path
