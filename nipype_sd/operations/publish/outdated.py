"""Move those of the cohort's files that a group run has outdated out of the way.

A script that reads ``group`` directly then cannot take an earlier run's table for this run's.
They are kept in ``logs/outdated``, with ``.old`` after their names so that no search finds them.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...defaults import VOLUME
from ...io.atomic import copy
from ...io.stored.derivatives import REPORT_NAME, sidecar_path
from ...io.stored.entries import Entry, FolderRecord
from ...io.stored.outputs import GATHERED_ROLES
from ...io.stored.record import GROUP, part_path, read_part, write_part

logger = logging.getLogger(__name__)


def set_aside_outdated_files(folder: Path, domains: Sequence[str], *, report_too: bool) -> None:
    """Move the outdated files of these domains' earlier group runs, and perhaps the report."""
    record = FolderRecord(folder)
    paths = []
    if report_too:
        paths.append(folder / REPORT_NAME)

    for domain in domains:
        *earlier_runs, last_run = read_part(part_path(folder, GROUP, domain)).runs
        remaining_runs = []
        for run in earlier_runs:
            remaining_outputs = []
            for output in run.outputs:
                if _is_outdated(record, Entry(GROUP, domain, run, output)):
                    paths += [folder / output.path, sidecar_path(folder / output.path)]
                else:
                    remaining_outputs.append(output)
            if remaining_outputs:
                remaining_runs.append(replace(run, outputs=remaining_outputs))
        write_part(part_path(folder, GROUP, domain), [*remaining_runs, last_run])

    _move_files(paths, folder / "logs" / "outdated")


def _is_outdated(record: FolderRecord, entry: Entry) -> bool:
    """Return whether a file of an earlier group run no longer has the subjects as they are."""
    output = entry.output
    # Other tools take a volume template's labels by their name, whatever template they lie on.
    is_made_by_volume_classifier = entry.domain == VOLUME and bool(output.inputs)
    if output.is_of_atlas and not is_made_by_volume_classifier:
        return False

    if output.key.role in GATHERED_ROLES:
        # It may be the only place where a subject's current rows or map are.
        member_entries = record.find(output.key.domain, GATHERED_ROLES[output.key.role])
        held_entries = [member for member in member_entries if member.output.path == output.path]
        if record.keep_current(held_entries):
            return False

    if record.explain_staleness(entry):
        return True
    return output.members is not None and not record.has_same_members(output)


def _move_files(paths: Sequence[Path], destination: Path) -> None:
    """Move those of the files that exist into a folder, and say so."""
    existing_paths = [path for path in dict.fromkeys(paths) if path.exists()]
    for path in existing_paths:
        copy(path, destination / f"{path.name}.old")
        path.unlink()
    if existing_paths:
        logger.info("The files of earlier group runs that are out of date are in %s.", destination)
