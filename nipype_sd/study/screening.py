"""Reading every subject before the work starts, and setting the faulty ones aside."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..io.checks import SubjectCheck, coarse_features, examine
from ..io.layouts.scan import Scan, Wanted
from ..io.names import other_hemi
from ..io.problems import collect_problems
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import read_atlas
from ..io.subject import SubjectFiles
from ..messages import collect_warnings, warn_many
from ..plugins.workers import spread
from ..progress import ProgressBar
from ..qc.identity import same_brain
from ..registration.features import Features, features_at
from ..startup import starting_up
from .options import Options

_PEERS = 3


@dataclass
class Screened:
    """One hemisphere's subjects: all that were found, and the problems of each faulty one."""

    subjects: list[SubjectFiles] = field(default_factory=list)
    given: list[Path | None] = field(default_factory=list)
    findings: list[SubjectCheck] = field(default_factory=list)
    faulty: dict[str, list[str]] = field(default_factory=dict)

    def without_faulty(self) -> "Screened":
        sound = [i for i, found in enumerate(self.findings) if not found.problems]
        return Screened(
            [self.subjects[i] for i in sound],
            [self.given[i] for i in sound],
            [self.findings[i] for i in sound],
            self.faulty,
        )


def screen(
    options: Options,
    scans: Sequence[Scan],
    hemi: str,
    wanted: Wanted,
    atlas: str | None,
    processes: int,
) -> Screened:
    result = Screened()
    for scan in scans:
        problems: list[str] = []
        with collect_problems(problems):
            _check_side_exists(
                scan, hemi, filtered=bool(options.bids_filter or options.bids_filter_file)
            )
            subject, name = scan.files(hemi, wanted), options.use_registration
            result.given.append(scan.registered(hemi, name) if name else None)
            result.subjects.append(subject)
        if problems:
            result.faulty[scan.name] = problems
    with starting_up():  # numba sets itself up at the first kernel
        standard = [features_at(read_atlas(atlas or FSAVERAGE, hemi).target.described, 4)]
    peers = {} if atlas else _peers(result.subjects)
    tasks = [
        (subject, given, [standard, [peer for k, peer in peers.items() if k != i]])
        for i, (subject, given) in enumerate(zip(result.subjects, result.given, strict=True))
    ]
    checked = spread(examine, tasks, processes)
    result.findings = list(
        ProgressBar(
            checked, "Checking", len(tasks), unit="mesh", disable=None, delay=2, leave=False
        )
    )
    _compare_widths(result)
    _compare_regions(result)
    _compare_brains(result)
    for subject, found in zip(result.subjects, result.findings, strict=True):
        if found.problems:
            result.faulty[subject.name] = list(dict.fromkeys(found.problems))
    warn_many(doubt for found in result.findings if not found.problems for doubt in found.doubts)
    return result


def _check_side_exists(scan: Scan, hemi: str, *, filtered: bool) -> None:
    other = other_hemi(hemi)
    if not scan.has(hemi) and scan.has(other):
        raise InputError(
            f"{scan.folder}: has no hemisphere {hemi}. Give --hemi {other}, or "
            "--skip-bad-subjects to use each subject's hemispheres."
        )
    if filtered and not scan.has(hemi):
        raise InputError(
            f"{scan.folder}: has no surfaces that pass --bids-filter. Change that, or give "
            "--skip-bad-subjects."
        )


def _peers(subjects: Sequence[SubjectFiles]) -> dict[int, Features]:
    """A few subjects' features, to tell left from right in a cohort that is unlike fsaverage."""
    found = {}
    for i, subject in enumerate(subjects[:_PEERS]):
        with suppress(InputError), collect_warnings():
            found[i] = coarse_features(subject.read())
    return found


def _compare_widths(result: Screened) -> None:
    """A feature must have as many maps in every subject."""
    counts = Counter(item for found in result.findings for item in found.widths.items())
    usual = dict(item for item, _ in reversed(counts.most_common()))
    for subject, found in zip(result.subjects, result.findings, strict=True):
        found.problems += [
            f"{subject.maps[name]}: has {width} maps, but other subjects have {usual[name]}. "
            "Make it as theirs were made."
            for name, width in found.widths.items()
            if width != usual[name]
        ]


def _compare_regions(result: Screened) -> None:
    """Regions are matched by name, so labels whose names are all their own can teach nothing."""
    counts = Counter(name for found in result.findings for name in found.regions)
    usual = max(
        (f.regions for f in result.findings),
        key=lambda r: sum(map(counts.__getitem__, r)),
        default={},
    )
    for subject, found in zip(result.subjects, result.findings, strict=True):
        if found.regions and not found.regions.keys() & usual.keys():
            found.doubts.append(
                f"{subject.labels}: has none of the other subjects' region names; it has "
                f"{min(found.regions)!r}, and they have {min(usual)!r}. Name them alike."
            )
        elif odd := [n for n, key in found.regions.items() if usual.get(n, key) != key]:
            found.doubts.append(
                f"{subject.labels}: numbers {odd[0]!r} unlike other subjects. Regions are matched "
                "by name, and predictions take the commonest table's numbers."
            )


def _compare_brains(result: Screened) -> None:
    """Copies of one file. Other scans of one brain show only once they are registered."""
    first: dict[str, SubjectFiles] = {}
    for subject, found in zip(result.subjects, result.findings, strict=True):
        other = first.setdefault(found.hashes.get(str(subject.white)) or subject.name, subject)
        if other.participant != subject.participant:
            found.doubts.append(same_brain(other.name, subject.name))
