"""Finding a cohort's reconstructions."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from .files import PathLike
from .layouts import (
    FreeSurferScan,
    Scan,
    Wanted,
    freesurfer_scans,
    gifti_scans,
    single_scan,
    unfinished_subjects,
)
from .subject import HEMIS, SubjectFiles, bids_label, raise_all

logger = logging.getLogger(__name__)

_PLACES = (
    "freesurfer",
    "sourcedata/freesurfer",
    "derivatives",
    "derivatives/*",
    "derivatives/*/sourcedata/freesurfer",
)


def find_subject(folder: PathLike, hemi: str, **names: Any) -> SubjectFiles:
    """The files in a FreeSurfer subject's folder, or in the folder of one subject's GIFTI files.

    ``names`` are as for :func:`find_subjects`.
    """
    return single_scan(Path(folder).absolute()).files(_checked(hemi), Wanted(**names))


def find_subjects(folder: PathLike, hemi: str, **names: Any) -> list[SubjectFiles]:
    """One hemisphere of every subject, in order of their names.

    ``folder`` is a FreeSurfer subjects folder, a BIDS derivatives folder, or a BIDS dataset that
    has one of those. ``names`` pick further files as the BIDS App's options do: a name for
    ``labels``, ``mask`` or ``exclude``, and a list for ``features``, ``measures`` or ``areas``.
    """
    wanted = Wanted(**names)
    return [scan.files(_checked(hemi), wanted) for scan in find_scans(Path(folder), wanted.labels)]


def _checked(hemi: str) -> str:
    if hemi not in HEMIS:
        raise InputError(f"The hemisphere must be L or R, not {hemi!r}.")
    return hemi


def find_scans(
    folder: Path,
    labels: str | None = None,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
) -> list[Scan]:
    """The chosen reconstructions, by default all, in order of their names."""
    scans = _best_source(folder.absolute(), labels)
    wanted = {
        "participant": {bids_label(name.removeprefix("sub-")): name for name in participants},
        "session": {bids_label(name.removeprefix("ses-")): name for name in sessions},
    }
    for kind, names in wanted.items():
        scans = [scan for scan in scans if not names or getattr(scan, kind) in names]
    problems = [
        f"{folder}: has no reconstruction of {kind} {names[label]!r}"
        f"{' among those chosen' if participants and sessions else ''}. Check --{kind}-label."
        for kind, names in wanted.items()
        for label in sorted(names.keys() - {getattr(scan, kind) for scan in scans})
    ]
    if not participants and scans and isinstance(scans[0], FreeSurferScan):
        for path in unfinished_subjects(scans[0].folder.parent):
            logger.warning("%s: is left out, as it has no surf folder.", path)
    raise_all(problems + _name_clashes(scans))
    return sorted(scans, key=lambda s: (_natural(s.participant), _natural(s.session or "")))


def _natural(label: str) -> tuple[list[tuple[str, int]], str]:
    """A key that puts sub-2 before sub-10."""
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d*)", label)], label


def _name_clashes(scans: Sequence[Scan]) -> list[str]:
    problems = []
    first: dict[tuple[str, str | None], Scan] = {}
    for scan in scans:
        other = first.setdefault((scan.participant, scan.session), scan)
        if not scan.participant:
            problems.append(f"{scan.folder}: its name has no ASCII letter or digit. Rename it.")
        elif other is not scan:
            problems.append(
                f"{scan.folder}: would be written as sub-{scan.participant}, "
                f"and so would {other.folder}. Rename one."
            )
    return problems


def _best_source(folder: Path, labels: str | None) -> list[Scan]:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Check the path.")
    roots = [folder, *(root for place in _PLACES for root in sorted(folder.glob(place)))]
    sources = {
        root: scans for root in roots if (scans := freesurfer_scans(root) or gifti_scans(root))
    }
    if not sources and ((folder / "surf").is_dir() or (folder / "anat").is_dir()):
        raise InputError(
            f"{folder}: is one subject. Give the folder above it, and --participant-label."
        )
    if not sources:
        raise InputError(
            f"{folder}: has no reconstructions (SUBJECT/surf/lh.sphere, or "
            "sub-*/anat/*_hemi-L_sphere.surf.gii). Say where they are with --fs-subjects-dir."
        )
    if labels:
        sources = {r: scans for r, scans in sources.items() if _any_has(scans, labels)} or sources
    if folder in sources:
        return sources[folder]
    # fMRIPrep's GIFTI files are copies of its FreeSurfer folder's, which are faster to read.
    originals = [root for root, scans in sources.items() if isinstance(scans[0], FreeSurferScan)]
    chosen = originals or list(sources)
    if len(chosen) > 1:
        raise InputError(
            f"{folder}: has reconstructions in both {chosen[0]} and {chosen[1]}. "
            "Give one of them as the input folder."
        )
    return sources[chosen[0]]


def _any_has(scans: Sequence[Scan], labels: str) -> bool:
    return any(scan.labels(hemi, labels) for scan in scans for hemi in HEMIS)
