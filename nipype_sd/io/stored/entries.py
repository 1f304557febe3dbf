"""Look up an output folder's files in its record, and tell the current ones from the stale.

An *entry* is one output together with its owner and its run. A run marks the outputs that it
outdates in the parts that it writes. The rest is found here: an entry is stale too if the folder's
atlas is no longer its own, or if one of its inputs had changed by the time of the folder's last
run. An input that has changed since then only gets a warning, since the folder is still a true
record of the data as they were.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ...defaults import DOMAINS, HEMIS, VOLUME
from ..hashes import file_hash
from .derivatives import ASYMMETRY_HEMI, scan_folder, skipped_note_path
from .outputs import Output, OutputKey, Role
from .record import (
    EARLIER_ATLAS,
    GROUP,
    NO_FILE,
    Part,
    Run,
    find_parts,
    fingerprint_members,
    read_part,
)
from .version_1 import Version1Hemisphere

Parts: TypeAlias = dict[tuple[str, str], Part]
"""The parts of a record, by their owner and domain."""


@dataclass(frozen=True, eq=False)
class Entry:
    """One output, with the owner and the domain of the part that lists it, and its run."""

    owner: str
    domain: str
    run: Run
    output: Output

    @property
    def key(self) -> OutputKey:
        """What the file is."""
        return self.output.key


class Selection(NamedTuple):
    """The subjects' entries for one request.

    Attributes
    ----------
    current : dict of str to Entry
        Each scan's current entry, in the order of the scans' names.
    withheld : dict of str to str
        For each scan that has only stale entries, the reason.
    """

    current: dict[str, Entry]
    withheld: dict[str, str]


class _Change(NamedTuple):
    """How an input differs from what a run read."""

    is_missing: bool
    is_before_last_run: bool


def read_parts(
    folder: Path, *, with_inputs: bool = False, without: Set[tuple[str, str]] = frozenset()
) -> Parts:
    """Read all parts of a folder's record, and infer those that version 1 did not write.

    The inferred parts come first, and the others in the order in which they were written.

    A folder that has only inferred parts is read as it stands, with no check of the inputs that
    they were made from, unless `with_inputs` asks for those. The parts of the owners and
    domains in `without` are left out.
    """
    paths = find_parts(folder)
    recorded = {key: read_part(paths[key]) for key in sorted(paths.keys() - without)}

    recorded_paths: set[str] = set()
    for part in recorded.values():
        for run in part.runs:
            recorded_paths.update(output.path for output in run.outputs)

    with_inputs = with_inputs or bool(recorded)
    inferred = {}
    has_volumes = any(domain == VOLUME for _, domain in paths)
    for hemi in () if has_volumes else HEMIS:  # Version 1 had only surfaces.
        has_group_part = (GROUP, hemi) in recorded
        version_1 = Version1Hemisphere(folder, hemi, has_group_part=has_group_part)
        if not has_group_part:
            inferred[GROUP, hemi] = version_1.infer_group_runs(recorded_paths)
        for scan in sorted(version_1.list_scans()):
            if (scan, hemi) not in paths and (scan, hemi) not in without:
                inferred[scan, hemi] = version_1.infer_subject_runs(scan, with_inputs=with_inputs)

    parts = {key: Part(runs, time=0) for key, runs in inferred.items() if runs}
    for key in sorted(recorded, key=lambda key: recorded[key].time):
        parts[key] = recorded[key]
    return parts


class FolderRecord:
    """The whole record of an output folder, as it is when this is made.

    Attributes
    ----------
    folder : Path
        The output folder.
    domains : list of str
        The domains that have any output.
    """

    def __init__(self, folder: Path, *, without: Set[tuple[str, str]] = frozenset()) -> None:
        """Read the record, but for the parts of the scans and domains in `without`."""
        self.folder = folder
        self._parts = read_parts(folder, without=without)
        self._last_run_time = max((part.time for part in self._parts.values()), default=0)
        self._find_change = functools.cache(self._compare_input)

        self._entries: dict[tuple[str, Role], dict[str, list[Entry]]] = defaultdict(dict)
        self._atlases: dict[tuple[str, str], str | None] = {}
        self._last_atlas_names: dict[str, str] = {}
        # The group's atlas is the one that the folder stores, so it overrules any subject's.
        for owner, domain in sorted(self._parts, key=lambda key: self._has_atlas_file(*key)):
            for run in self._parts[owner, domain].runs:
                self._index_run(owner, domain, run)
        self.domains = [domain for domain in DOMAINS if domain in self._last_atlas_names]

    def _has_atlas_file(self, owner: str, domain: str) -> bool:
        """Return whether a part is the group's, and lists an atlas file."""
        if owner != GROUP:
            return False
        last_run = self._parts[owner, domain].runs[-1]
        return any(output.key.role == Role.ATLAS for output in last_run.outputs)

    def _index_run(self, owner: str, domain: str, run: Run) -> None:
        """File a run's outputs for looking up, and take its atlas as the latest of that name."""
        self._last_atlas_names[domain] = run.atlas_name
        if run.atlas is not None:
            self._atlases[domain, run.atlas_name] = run.atlas
        for output in run.outputs:
            entries_by_owner = self._entries[output.key.domain, output.key.role]
            entries_by_owner.setdefault(owner, []).append(Entry(owner, domain, run, output))

    def last_atlas_name(self, domain: str) -> str:
        """Return the name of the last group run's atlas, or with none the last run's."""
        return self._last_atlas_names[domain]

    def scans(self, domain: str) -> set[str]:
        """Return the scans that have any output of a domain, or for ``LR`` of both hemispheres."""
        if domain == ASYMMETRY_HEMI:
            return self.scans("L") & self.scans("R")
        return {owner for owner, its_domain in self._parts if its_domain == domain} - {GROUP}

    def has_folder(self, scan: str) -> bool:
        """Return whether a scan's own folder is there, and so has not been removed by the user."""
        return scan_folder(self.folder, scan).is_dir()

    # Looking entries up

    def find(self, domain: str, role: Role, owner: str | None = None, **wanted: Any) -> list[Entry]:
        """Return the entries, stale or not, whose keys have the `wanted` fields, the latest last.

        They are those of one `owner`, or by default of all scans.
        """
        entries_by_owner = self._entries.get((domain, role), {})
        owners = [owner] if owner else [each for each in entries_by_owner if each != GROUP]

        found = []
        for each_owner in owners:
            for entry in entries_by_owner.get(each_owner, []):
                if all(getattr(entry.key, field) == value for field, value in wanted.items()):
                    found.append(entry)

        # A file of both hemispheres is in both their parts. The left one's entry stands for it.
        return sorted(found, key=lambda entry: entry.domain == "L")

    def keep_current(self, entries: Iterable[Entry]) -> list[Entry]:
        """Return those of the entries that are current."""
        return [entry for entry in entries if self.explain_staleness(entry) is None]

    def select(self, entries: Iterable[Entry]) -> Selection:
        """Choose each scan's latest current entry, and say why the other scans have none."""
        current = {}
        withheld = {}
        stale_paths = set()
        for entry in entries:
            reason = self.explain_staleness(entry)
            if reason is None:
                current[entry.owner] = entry
            else:
                withheld[entry.owner] = reason
                stale_paths.add((entry.owner, entry.output.path))

        # A file of both hemispheres is listed in both their parts, and either can outdate it.
        for scan, entry in list(current.items()):
            if (scan, entry.output.path) in stale_paths:
                del current[scan]

        return Selection(
            current={scan: current[scan] for scan in sorted(current, key=_split_scan_name)},
            withheld={scan: reason for scan, reason in withheld.items() if scan not in current},
        )

    def find_gathering(self, key: OutputKey, entry_by_scan: Mapping[str, Entry]) -> Entry | None:
        """Return the cohort's file with this key, if it was gathered from just these entries."""
        for entry in self.keep_current(self.find(key.domain, key.role, GROUP)):
            if entry.key != key or not self.exists(entry):
                continue
            if self._gathers(entry.output, entry_by_scan):
                return entry
        return None

    def has_same_members(self, output: Output) -> bool:
        """Return whether one of the cohort's files gathers just the entries that are current."""
        key = output.key.of_members()
        wanted = {"space": key.space}
        if key.role != Role.REGISTRATION:  # That table has every subject, by whichever method.
            wanted = key._asdict()
            del wanted["role"], wanted["domain"]
        selection = self.select(self.find(key.domain, key.role, **wanted))
        return self._gathers(output, selection.current)

    def _gathers(self, output: Output, entry_by_scan: Mapping[str, Entry]) -> bool:
        """Return whether a file gathers just these entries, or just those of the scans still here.

        A scan whose folder the user has removed keeps its part of the record.
        """
        if output.members == fingerprint_entries(entry_by_scan):
            return True
        remaining = {scan: entry for scan, entry in entry_by_scan.items() if self.has_folder(scan)}
        return output.members == fingerprint_entries(remaining)

    def path(self, entry: Entry) -> Path:
        """Return the absolute path of an entry's file."""
        return self.folder / entry.output.path

    def exists(self, entry: Entry) -> bool:
        """Return whether an entry's file is still there."""
        return self.path(entry).exists()

    # Telling the current from the stale

    def explain_staleness(self, entry: Entry) -> str | None:
        """Return why an entry is stale, or None if it is current."""
        if entry.output.stale:
            return entry.output.stale

        if self.has_earlier_atlas(entry):
            return EARLIER_ATLAS

        for name, change in self._find_changes(entry).items():
            if change.is_before_last_run:
                return f"its input {name} has changed"
            # Without such a run, an input may be missing only because the folder was moved.
            if skipped_note_path(self.folder, entry.owner, entry.domain).exists():
                return f"a later run skipped it, and its input {name} has changed or gone"
        return None

    def has_earlier_atlas(self, entry: Entry) -> bool:
        """Return whether an entry's atlas has been replaced by another of its name."""
        present_atlas = self._atlases.get((entry.domain, entry.run.atlas_name))
        return entry.run.atlas not in (None, present_atlas)

    def find_later_changes(self, entries: Sequence[Entry]) -> list[str]:
        """Return the paths of the entries' inputs that have changed since the last run."""
        paths = []
        for entry in entries:
            # A file of both hemispheres has an entry for each, with that hemisphere's inputs.
            for side in self.find(entry.key.domain, entry.key.role, entry.owner):
                if side.output.path != entry.output.path:
                    continue
                for name, change in self._find_changes(side).items():
                    if not change.is_missing:
                        paths.append(side.run.inputs[name].path)
        return list(dict.fromkeys(paths))

    def _find_changes(self, entry: Entry) -> dict[str, _Change]:
        """Return how each of an entry's inputs has changed, by name, if it has."""
        changes = {}
        for name in entry.output.inputs:
            file = entry.run.inputs[name]
            if file == NO_FILE:
                continue
            change = self._find_change(file.path, file.sha256, tuple(file.size_and_time or ()))
            if change:
                changes[name] = change
        return changes

    def _compare_input(
        self, path: str, sha256: str, size_and_time: tuple[int, ...]
    ) -> _Change | None:
        """Return how a file differs from the fields of its `InputFile`, or None if it does not."""
        file = self.folder / path  # An absolute path stays as it is.
        try:
            status = file.stat()
            if (status.st_size, status.st_mtime_ns) == size_and_time or file_hash(file) == sha256:
                return None
        except OSError:
            return _Change(is_missing=True, is_before_last_run=False)
        return _Change(
            is_missing=False, is_before_last_run=status.st_mtime_ns <= self._last_run_time
        )


def fingerprint_entries(entry_by_scan: Mapping[str, Entry]) -> str:
    """Return the `Output.members` of a file that gathers these entries."""
    fingerprints = {}
    for scan, entry in entry_by_scan.items():
        fingerprints[scan] = entry.run.fingerprint(entry.output)
    return fingerprint_members(fingerprints)


def _split_scan_name(scan: str) -> list[str]:
    """Return a scan's person and any session, by which scans are sorted."""
    return scan.split("_")
