"""Finding a cohort's reconstructions."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from .files import PathLike
from .layouts import FreeSurferScan, Scan, freesurfer_scans, gifti_scans, single_scan
from .subject import HEMIS, SubjectFiles, bids_label, raise_all

_PLACES = (
    "freesurfer",
    "sourcedata/freesurfer",
    "derivatives",
    "derivatives/*",
    "derivatives/*/sourcedata/freesurfer",
)


def find_subject(folder: PathLike, hemi: str, *, labels: str | None = None) -> SubjectFiles:
    """The files in a FreeSurfer subject's folder, or in the folder of one subject's GIFTI files."""
    return single_scan(Path(folder).absolute()).files(_checked(hemi), labels)


def find_subjects(folder: PathLike, hemi: str, *, labels: str | None = None) -> list[SubjectFiles]:
    """One hemisphere of every subject, in order of their names.

    ``folder`` is a FreeSurfer subjects folder, a BIDS derivatives folder, or a BIDS dataset that
    has one of those. A subject without the parcellation ``labels`` has None for it.
    """
    return [scan.files(_checked(hemi), labels) for scan in find_scans(Path(folder), labels)]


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
    problems = []
    for kind, prefix, wanted in (
        ("participant", "sub-", participants),
        ("session", "ses-", sessions),
    ):
        names = {bids_label(name.removeprefix(prefix)): name for name in wanted}
        scans = [scan for scan in scans if not names or getattr(scan, kind) in names]
        present = {getattr(scan, kind) for scan in scans}
        problems += [
            f"{folder}: has no reconstruction of {kind} {name!r}. Check --{kind}-label."
            for label, name in names.items()
            if label not in present
        ]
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
