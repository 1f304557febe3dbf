"""Pick the scans that the user asked for, by their BIDS entities, sessions and participants.

A *scan* is one reconstruction of one person. The *entities* are the keys and values in a BIDS
name, such as ``run-2``.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Generic
from unicodedata import normalize

from ...errors import InputError
from ..names import bids_label, bids_name, parse_entities
from .filters import Filters, passes_filters
from .people import LONGITUDINAL_MARK
from .scan import NamedScan, ScanT


def participant_label(name: str) -> str:
    """Return the BIDS label of a participant whose name may start with ``sub-``."""
    return bids_label(_remove_sub_prefix(name))


def select_by_entities(folder: Path, scans: Sequence[ScanT], filters: Filters) -> list[ScanT]:
    """Return the scans whose folder names pass the filters. Raise an `InputError` if none does."""
    selected = [scan for scan in scans if passes_filters(_folder_entities(scan), filters)]
    if not selected:
        raise InputError(
            f"{folder}: has no {scans[0].noun} that passes the BIDS filters. Widen them."
        )
    return selected


def _folder_entities(scan: NamedScan) -> dict[str, str]:
    """Return the entities with which a scan's folders are named."""
    name = Path(scan.unique_path).name
    if scan.is_bids:
        name = "_".join(scan.folder.parts[-3:])  # as in sub-01/ses-a/anat
    name = name.partition(LONGITUDINAL_MARK)[0]

    entities = parse_entities(name + "_")  # Without the "_", the last entity is taken for a suffix.
    entities["sub"] = scan.participant
    return entities


def session_labels(scan: NamedScan) -> set[str]:
    """Return the session labels by which a scan can be chosen.

    The folder ``sub-01_ses-a_run-2`` is of session ``arun2``, but can be chosen as ``a`` too.
    """
    labels = {scan.session or ""}
    for session in re.findall("_ses-([^_.]+)_", scan.folder.name):
        labels.add(bids_label(session))
    return labels


def select_participants(
    folder: Path, scans: Sequence[ScanT], names: Sequence[str], noun: str
) -> tuple[list[ScanT], dict[str, str]]:
    """Pick the scans that ``names`` stand for.

    Each name is that of a scan's own folder, or a person's ID, which may end in ``_ses-SESSION``.
    `noun` is what the messages call a scan.

    Returns
    -------
    selected
        Each of the named scans, once.
    absent
        For each name that no scan has, its BIDS form and a message about it.
    """
    index = _ScansByName(scans)
    selected_by_path = {}
    absent = {}

    for name in names:
        matches = index.find(name)
        for scan in matches:
            selected_by_path[scan.unique_path] = scan
        if matches:
            continue

        person, _, session = name.partition("_ses-")
        label = participant_label(person)
        similar = index.find_similar_label(label)
        remedy = f"If {similar!r} is meant, write it so." if similar else "Check that ID."
        message = f"{folder}: has no {noun} of participant {name!r}. {remedy}"
        absent[bids_name(label, bids_label(session))] = message

    return list(selected_by_path.values()), absent


class _ScansByName(Generic[ScanT]):
    """A cohort's scans, to be looked up by the names that a user may give."""

    def __init__(self, scans: Sequence[ScanT]) -> None:
        """Index the scans by participant and, outside BIDS datasets, by folder name."""
        self._by_participant: dict[str, list[ScanT]] = {}
        self._by_folder_name: dict[str, list[ScanT]] = {}
        for scan in scans:
            self._by_participant.setdefault(scan.participant, []).append(scan)
            if not scan.is_bids:
                folder_name = Path(scan.unique_path).name.partition(LONGITUDINAL_MARK)[0]
                self._by_folder_name.setdefault(folder_name, []).append(scan)

        self._by_loose_label = {_loosen(label): label for label in self._by_participant}

    def find(self, name: str) -> list[ScanT]:
        """Return the scans that a folder's name or a person's ID stands for."""
        # A name that is both a folder's and a person's stands for all of that person's scans.
        in_folder = self._by_folder_name.get(name.rstrip("/"), [])
        if in_folder and in_folder[0].participant != participant_label(name):
            return in_folder

        person, _, session = name.partition("_ses-")
        scans = self._by_participant.get(participant_label(person), [])
        if session:
            scans = [scan for scan in scans if scan.session == session]
        return [scan for scan in scans if _matches_spelling(scan, person)]

    def find_similar_label(self, label: str) -> str | None:
        """Return a known label that differs from an unknown one in only leading zeros or case."""
        if label in self._by_participant:
            return None
        return self._by_loose_label.get(_loosen(label))


def _matches_spelling(scan: NamedScan, name: str) -> bool:
    """Return whether a name is a scan's BIDS label, or occurs anywhere in its path.

    ``P11_2`` is not ``P1_12``, although both give one BIDS label.
    """
    name = _remove_sub_prefix(normalize("NFC", name.rstrip("/")))
    return name == scan.participant or name in normalize("NFC", scan.unique_path)


def _remove_sub_prefix(name: str) -> str:
    """Return a name without its ``sub-``, in any letter case."""
    return re.sub("^sub-", "", name, flags=re.IGNORECASE)


def _loosen(label: str) -> str:
    """Return a label without its leading zeros, in lower case."""
    return label.lstrip("0").lower()
