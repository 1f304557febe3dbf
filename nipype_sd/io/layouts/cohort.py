"""Finding a cohort's reconstructions."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ...defaults import HEMIS
from ...errors import InputError
from ..files import PathLike
from ..names import bids_label, bids_name, entities_of
from ..problems import raise_problems
from ..subject import SubjectFiles
from . import single_scan
from .bids import GiftiScan
from .filters import Filters, passes
from .freesurfer import FreeSurferScan, note_left_out
from .people import LONG
from .scan import Scan, Wanted
from .sources import best_source

logger = logging.getLogger(__name__)


def find_subject(folder: PathLike, hemi: str, **names: Any) -> SubjectFiles:
    """The files in one subject's FreeSurfer or HCP folder, or in the folder of its GIFTI files.

    ``names`` are as for :func:`find_subjects`.
    """
    return single_scan(Path(folder).absolute()).files(_checked(hemi), Wanted(**names))


def find_subjects(folder: PathLike, hemi: str, **names: Any) -> list[SubjectFiles]:
    """One hemisphere of every subject, in order of their names.

    ``folder`` is a FreeSurfer, HCP or BIDS derivatives folder, or a BIDS dataset that
    has one of those. ``names`` pick further files as the BIDS App's options do: a name for
    ``labels``, ``mask`` or ``exclude``, and a list for ``features``, ``measures`` or ``areas``.
    A subject with no sphere, or any with ``sphere=False``, gets one when it is needed.
    """
    wanted = Wanted(**names)
    return [scan.files(_checked(hemi), wanted) for scan in find_scans(Path(folder), wanted)]


def _checked(hemi: str) -> str:
    if hemi not in HEMIS:
        raise InputError(f"The hemisphere must be L or R, not {hemi!r}.")
    return hemi


def find_scans(
    folder: Path,
    wanted: Wanted | None = None,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    *,
    filters: Filters | None = None,
    hcp_mesh: str | None = None,
    absent: dict[str, str] | None = None,
) -> list[Scan]:
    """The chosen reconstructions, by default all, in order of their names.

    A participant who has none is an error or, given ``absent``, is put there with the message.
    """
    everyone = best_source(folder.absolute(), wanted or Wanted(), filters or {}, hcp_mesh)
    if filters and not (everyone := [s for s in everyone if passes(_entities(s), filters)]):
        raise InputError(
            f"{folder}: has no reconstruction that passes the BIDS filters. Widen them."
        )
    visits = {bids_label(name.removeprefix("ses-")): name for name in sessions}
    scans = [scan for scan in everyone if not visits or _sessions(scan) & visits.keys()]
    missing: dict[str, str] = {}
    if participants:
        scans = _chosen(folder, scans, participants, missing)
    elif isinstance(everyone[0], FreeSurferScan):
        note_left_out(everyone)
    _note_repeats(scans)
    problems = [
        f"{folder}: has no reconstruction of session {visits[label]!r}"
        f"{' among those chosen' if participants else ''}. Check --session-label."
        for label in sorted(visits.keys() - {name for scan in scans for name in _sessions(scan)})
    ]
    if absent is None or not scans:
        problems += missing.values()
    else:
        absent |= missing
    raise_problems(problems + _name_clashes(scans))
    return sorted(scans, key=lambda s: (_natural(s.participant), _natural(s.session or "")))


def _entities(scan: Scan) -> dict[str, str]:
    """Those that a reconstruction's folders are named with."""
    names = scan.folder.parts[-3:] if isinstance(scan, GiftiScan) else [Path(scan.origin).name]
    return {**entities_of("_".join(names).partition(LONG)[0] + "_"), "sub": scan.participant}


def _sessions(scan: Scan) -> set[str]:
    """A folder ``sub-01_ses-a_run-2`` is of session a, as well as of arun2."""
    return {scan.session or "", *map(bids_label, re.findall("_ses-([^_.]+)_", scan.folder.name))}


def _note_repeats(scans: Sequence[Scan]) -> None:
    """Say where names alone made several scans one person's."""
    counts = Counter(scan.participant for scan in scans)
    for scan in scans:
        if counts[scan.participant] > 1 and not re.search(r"ses-|\.long\.", scan.origin):
            logger.info(
                "%s is taken as %s, and others likewise.", Path(scan.origin).name, scan.name
            )
            return


def participant_label(name: str) -> str:
    return bids_label(re.sub("^sub-", "", name, flags=re.IGNORECASE))


def _is_called(scan: Scan, name: str) -> bool:
    """``P11_2`` is not ``P1_12``, though both give one BIDS label."""
    name, path = (normalize("NFC", text) for text in (name.rstrip("/"), scan.origin))
    name = re.sub("^sub-", "", name, flags=re.IGNORECASE)
    return name == scan.participant or name in path


def _chosen(
    folder: Path, scans: Sequence[Scan], names: Sequence[str], missing: dict[str, str]
) -> list[Scan]:
    """The scans that ``names`` stand for, each a folder's own name or a person's."""
    by_folder: dict[str, list[Scan]] = {}
    by_person: dict[str, list[Scan]] = {}
    for scan in scans:
        by_person.setdefault(scan.participant, []).append(scan)
        if not isinstance(scan, GiftiScan):
            by_folder.setdefault(Path(scan.origin).name.split(LONG)[0], []).append(scan)
    unpadded = {label.lstrip("0").lower(): label for label in by_person}
    chosen: dict[str, Scan] = {}
    for name in names:
        label = participant_label(name)
        found = by_folder.get(name.rstrip("/"), [])
        person, _, session = name.partition("_ses-")
        if not found or found[0].participant == label:
            label = participant_label(person)
            found = [
                s
                for s in by_person.get(label, [])
                if session in ("", s.session) and _is_called(s, person)
            ]
        chosen |= {scan.origin: scan for scan in found}
        if not found:
            like = None if label in by_person else unpadded.get(label.lstrip("0").lower())
            remedy = f"If {like!r} is meant, write it so." if like else "Check that ID."
            missing[bids_name(label, bids_label(session))] = (
                f"{folder}: has no reconstruction of participant {name!r}. {remedy}"
            )
    return list(chosen.values())


def _natural(label: str) -> tuple[list[tuple[str, int]], str]:
    """A key that puts sub-2 before sub-10."""
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d*)", label)], label


def _name_clashes(scans: Sequence[Scan]) -> list[str]:
    problems = []
    first: dict[tuple[str, str | None], Scan] = {}
    for scan in scans:
        other = first.setdefault((scan.participant, scan.session), scan)
        if not scan.participant:
            problems.append(f"{scan.origin}: its name has no ASCII letter or digit. Rename it.")
        elif other is not scan:
            problems.append(
                f"{scan.origin}: would be written as sub-{scan.participant}, "
                f"and so would {other.origin}. Rename one."
            )
    return problems
