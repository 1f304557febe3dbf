"""Tell a reader who is left out of a result and why, and what else is doubtful about it."""

import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ...defaults import VOLUME
from ...errors import OutdatedResultsError
from ...messages import abbreviate_list, warn
from .derivatives import ASYMMETRY_HEMI
from .entries import Entry, FolderRecord, Selection
from .input_names import labels_input, measures_among
from .outputs import Role

_ROLES_OF_LABELLED_ONLY = (Role.CV_SUBJECTS, Role.CV_STRUCTURES, Role.BORDERS)
_ROLES_OF_EVERYONE = (Role.MEASURE, Role.REGISTRATION, Role.REGIONS, Role.REGIONS_WIDE)


def report_selection(
    record: FolderRecord, selection: Selection, domain: str, role: Role, what: str
) -> None:
    """Warn of all that a reader should know about a selection, or refuse one that is all stale.

    `what` names the output, as in "map of thickness".
    """
    subject = f"{record.folder}: the {what}"
    if domain != VOLUME:
        subject += f" of hemisphere {domain}"
    remedy = _choose_remedy(domain, role)
    if not selection.current:
        if selection.withheld:
            reasons = _describe_reasons(selection.withheld)
            raise OutdatedResultsError(f"{subject} is out of date for {reasons}. {remedy}")
        return

    # To drop a subject for good, a user removes its folder.
    withheld = {scan: why for scan, why in selection.withheld.items() if record.has_folder(scan)}
    if role in _ROLES_OF_LABELLED_ONLY:
        parcellation = next(iter(selection.current.values())).key.parcellation
        for scan in list(withheld):
            if _is_no_longer_labelled(record, scan, domain, parcellation):
                del withheld[scan]
    if withheld:
        reasons = _describe_reasons(withheld)
        warn(f"{subject} is out of date, and so withheld, for {reasons}. {remedy}")

    if role in _ROLES_OF_EVERYONE:
        others = record.scans(domain) - set(selection.current) - set(selection.withheld)
        lacking = sorted(scan for scan in others if record.has_folder(scan))
        if lacking:
            warn(
                f"{subject} was never made for {abbreviate_list(lacking, 20)}. To have them too, "
                "run nipype-sd on them with the others' options."
            )

    unverified = [scan for scan, entry in selection.current.items() if entry.output.is_unverified]
    if unverified:
        warn(
            f"{subject} is older than the atlas for {abbreviate_list(unverified)}, so it may lie "
            f"on an earlier one. The release that made it kept no record of that. {remedy}"
        )

    changed_paths = record.find_later_changes(list(selection.current.values()))
    if changed_paths:
        warn(
            f"{record.folder}: its results are of these files as they were before they changed: "
            f"{abbreviate_list(changed_paths, 20)}. To bring them up to date, run nipype-sd again."
        )
    _warn_of_mixed_options(selection.current, subject)


def warn_if_cohort_changed(record: FolderRecord, entry: Entry, what: str) -> None:
    """Warn if a file that only the group level makes no longer has the subjects as they are."""
    for output in entry.run.outputs:
        if output.members is None or output.key.role not in (Role.REGISTRATION, Role.STACK):
            continue
        if not record.has_same_members(output):
            warn(
                f"{record.path(entry)}: is the {what} of the subjects as the last group run had "
                "them. Some have changed or joined since. Run the group level again."
            )
            return


def _is_no_longer_labelled(record: FolderRecord, scan: str, domain: str, parcellation: str) -> bool:
    """Return whether a scan's own labels were removed, and a run has since predicted some for it.

    No run can then make its scores again.
    """
    name = labels_input(parcellation)
    predictions = record.find(domain, Role.LABELS, scan, desc="auto", parcellation=parcellation)
    if not any(name not in entry.run.inputs for entry in record.keep_current(predictions)):
        return False

    scores = record.find(domain, Role.CV_SUBJECTS, scan, parcellation=parcellation)
    label_files = [entry.run.inputs[name] for entry in scores if name in entry.run.inputs]
    return bool(label_files) and not (record.folder / label_files[-1].path).exists()


def _choose_remedy(domain: str, role: Role) -> str:
    """Return the sentence that says how to make a stale output again."""
    if role in _ROLES_OF_LABELLED_ONLY:
        return "Run the group level again, with the options that made it."
    if domain == ASYMMETRY_HEMI:
        return "Run nipype-sd on them again, with --symmetric and --measures."
    return "Run nipype-sd on them again at either level, with the options that made it."


def _describe_reasons(reason_by_scan: Mapping[str, str]) -> str:
    """Return the scans, grouped by why each was withheld, as part of a sentence."""
    scans_by_reason = defaultdict(list)
    for scan, reason in sorted(reason_by_scan.items()):
        scans_by_reason[reason].append(scan)

    groups = [f"{abbreviate_list(scans, 20)} ({why})" for why, scans in scans_by_reason.items()]
    return abbreviate_list(groups)


def _warn_of_mixed_options(entry_by_scan: Mapping[str, Entry], subject: str) -> None:
    """Warn of each way in which the scans' outputs differ. `subject` names the output."""
    scans_by_value: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for scan, entry in entry_by_scan.items():
        for option, value in _list_options(entry).items():
            scans_by_value[option][json.dumps(value, sort_keys=True)].append(scan)

    differences = []
    for option, scans_of_option in scans_by_value.items():
        if len(scans_of_option) > 1:
            groups = []
            for value, scans in scans_of_option.items():
                groups.append(f"{value} for {abbreviate_list(scans)}")
            differences.append(f"{option} is {', but '.join(groups)}")

    if differences:
        warn(
            f"{subject} was not made in the same way for everyone: {'; '.join(differences)}. Run "
            "nipype-sd on them with the same options."
        )


def _list_options(entry: Entry) -> dict[str, Any]:
    """Return whatever is known of how an output was made, and should be the same for everyone."""
    run = entry.run
    options = dict(run.registration or {})
    if run.atlas_name:
        options["Atlas"] = run.atlas_name
    if entry.output.kind:
        options["Kind"] = entry.output.kind
    if run.is_inferred:
        return options

    if entry.key.role in (Role.REGIONS, Role.REGIONS_WIDE):
        options["Measures"] = measures_among(entry.output.inputs)
    if entry.key.parcellation.startswith("atlas-"):  # Two files may have one name.
        parcellation_file = run.inputs[labels_input(entry.key.parcellation)]
        options["The parcellation's SHA-256"] = parcellation_file.sha256[:12]
    return options
