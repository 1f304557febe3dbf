"""Find the scans that an ID in a table stands for, however the table spells it.

A *scan* is one session of one person. An output folder names it by its BIDS labels, such as
``sub-01`` and ``ses-a``. A table may have ``01``, ``1``, ``1.0`` or ``SUB_001`` for that person.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...io.names import bids_label
from ...messages import abbreviate_list
from .spelling import is_missing, strip_zero_decimals

_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")
_SEPARATOR = re.compile(r"[\W_]")
_OASIS_VISIT = re.compile(r"MR\d+")
_REDCAP_ARM = re.compile(r"_arm_\d+$")
_FREESURFER_BASE = re.compile(r"\.long\..+$")
_ADNI_BASELINE = {"bl": "m0"}  # Converters to BIDS name ADNI's visits by their month, as M000.


class ScanId(NamedTuple):
    """A scan as an output folder names it: ``sub-01``, and ``ses-a`` or None."""

    person: str
    session: str | None

    def __str__(self) -> str:
        """Return the start of the scan's BIDS file names, such as ``sub-01_ses-a``."""
        if self.session:
            return f"{self.person}_{self.session}"
        return self.person


class ScanFinder:
    """Looks up a study's scans by the ID and the session that a row of a table gives."""

    def __init__(self, scans: Sequence[ScanId], id_pattern: re.Pattern[str] | None = None) -> None:
        """Index the scans by person, and by the part of the label that `id_pattern` captures."""
        self._scans_by_person: dict[str, list[ScanId]] = defaultdict(list)
        for scan in scans:
            self._scans_by_person[scan.person].append(scan)
        self._people = _LabelFinder(self._scans_by_person.keys(), "sub")
        if id_pattern is not None:
            self._people.add_short_forms(id_pattern)

    def find(self, row_id: str, session: str) -> list[ScanId]:
        """Return the scans that a row is for. A row with no session is for all of its person's.

        Raises ValueError if the ID or the session could stand for several.
        """
        row_id = _FREESURFER_BASE.sub("", row_id)
        person = self._people.find(row_id)
        if person is None:
            return self._find_by_visit_id(row_id)

        scans = self._scans_by_person[person]
        has_no_sessions = scans == [ScanId(person, None)]
        if is_missing(session) or has_no_sessions:
            return scans
        return self.find_visit(person, session)

    def find_visit(self, person: str, session: str) -> list[ScanId]:
        """Return the person's scan, if any, that a session's label or a visit's whole ID names."""
        named_scans = self._find_session(person, session)
        if not named_scans:
            named_scans = self._find_by_visit_id(_FREESURFER_BASE.sub("", session))
        return [scan for scan in named_scans if scan.person == person]

    def _find_by_visit_id(self, row_id: str) -> list[ScanId]:
        """Return the scan, if any, of an ID that names a person and a visit, such as ``X1_MR2``."""
        for separator in _SEPARATOR.finditer(row_id):
            person = self._people.find(row_id[: separator.start()])
            if person is None:
                continue

            has_no_sessions = self._scans_by_person[person] == [ScanId(person, None)]
            if has_no_sessions and _OASIS_VISIT.fullmatch(row_id[separator.end() :]):
                return self._scans_by_person[person]

            # The session may be named by the rest of the ID, or by the whole of it.
            for session in (row_id[separator.end() :], row_id):
                scans = self._find_session(person, session)
                if scans:
                    return scans
        return []

    def _find_session(self, person: str, session: str) -> list[ScanId]:
        """Return a list of the person's scan in that session, which is empty if there is none."""
        session_labels = [scan.session for scan in self._scans_by_person[person] if scan.session]
        sessions = _LabelFinder(session_labels, "ses")
        for spelling in (session, _REDCAP_ARM.sub("", session), _ADNI_BASELINE.get(session)):
            session_label = sessions.find(spelling) if spelling else None
            if session_label is not None:
                return [ScanId(person, session_label)]
        return []


class _LabelFinder:
    """Looks up the BIDS labels of one entity, ``sub`` or ``ses``, however a table spells them."""

    def __init__(self, labels: Iterable[str], entity: str) -> None:
        """Index each distinct label under all of its look-up keys."""
        self._entity = entity
        self._labels_by_key: dict[str, list[str]] = defaultdict(list)
        self._labels = list(dict.fromkeys(labels))
        for label in self._labels:
            for key in _lookup_keys(label, entity):
                self._labels_by_key[key].append(label)

    def add_short_forms(self, pattern: re.Pattern[str]) -> None:
        """Index the labels that fit a pattern by its group too, unless another label is that."""
        keys_of_whole_labels = set(self._labels_by_key)
        for label in self._labels:
            match = pattern.fullmatch(label.removeprefix(f"{self._entity}-"))
            if match is None:
                continue
            for key in _lookup_keys(match[1], self._entity):
                if key not in keys_of_whole_labels:
                    self._labels_by_key[key].append(label)

    def find(self, text: str) -> str | None:
        """Return the label that matches most strictly, or None. Raise ValueError if several do."""
        for key in _lookup_keys(text, self._entity):
            if key not in self._labels_by_key:
                continue
            if not key:  # Text with no letter or digit does not match loosely.
                return None

            labels = self._labels_by_key[key]
            if len(labels) > 1:
                raise ValueError(f"{text!r} could be any of {abbreviate_list(labels)}")
            return labels[0]
        return None


def _lookup_keys(text: str, entity: str) -> list[str]:
    """Return three keys by which to look up an ID, from the strictest to the loosest.

    All three ignore punctuation, and a prefix such as ``sub-``. The second also ignores letter
    case. The third also ignores leading zeros, and a prefix that has no hyphen.
    """
    without_prefix = re.sub(f"^{entity}-", "", text, flags=re.IGNORECASE)
    exact = bids_label(strip_zero_decimals(without_prefix))
    lower_case = exact.lower()
    without_bare_prefix = re.sub(f"^{entity}(?=.)", "", lower_case)
    without_zeros = _LEADING_ZEROS.sub("", without_bare_prefix)

    # The signs keep the three kinds of key apart in one dictionary.
    return [f"={exact}", f"~{lower_case}", without_zeros]
