"""Screening: reading every subject's files before the work starts, to find the faulty ones.

A *problem* rules a subject out, and a *warning* does not. Each subject is checked on its own, and
is then compared with the rest of the cohort.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from ..errors import InputError
from ..io.checks import SubjectCheck, check_given_spaces, check_subject, coarse_features
from ..io.cortex import check_medial_wall
from ..io.layouts.scan import CORTEX, Scan, WantedFiles
from ..io.names import other_hemi
from ..io.problems import collect_problems
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import read_atlas
from ..io.subject import SubjectFiles
from ..messages import collect_warnings, warn_many
from ..plugins.workers import map_in_workers
from ..progress import ProgressBar
from ..qc.identity import describe_duplicate_brain
from ..registration.features import Features, features_at_level
from ..startup import pause_garbage_collector
from .options import Options
from .passed_checks import PassedChecks, make_key

_N_PEERS = 3  # the subjects that the others are compared with, to tell left from right
_COARSE_GRID_LEVEL = 4  # the subdivisions of the icosphere that `coarse_features` uses
_PROGRESS_DELAY_SECONDS = 2
_CHECK_NAME = "files"


@dataclass(frozen=True)
class ScreenedSubject:
    """One hemisphere of one subject, and what reading it showed.

    Attributes
    ----------
    files : SubjectFiles
        The subject's files.
    registered_sphere : Path or None
        With ``--use-registration``, the sphere that another tool registered.
    check : SubjectCheck
        Its problems, its warnings, and the facts that are compared between subjects.
    """

    files: SubjectFiles
    registered_sphere: Path | None
    check: SubjectCheck


class _Check(Protocol):
    """What reading a hemisphere or a volume showed."""

    problems: list[str]


class _Screened(Protocol):
    """A hemisphere or a volume that has been checked."""

    @property
    def check(self) -> _Check:
        """What reading it showed."""


_Subject = TypeVar("_Subject", bound=_Screened)


@dataclass(frozen=True)
class Screening(Generic[_Subject]):
    """The result of screening one hemisphere of a cohort, or its volumes.

    Attributes
    ----------
    subjects : list of ScreenedSubject, or of ScreenedVolume
        Every subject whose files could be named, whether or not they are sound.
    problems : dict of str to list of str
        The problems of each faulty subject, by its name. That includes those not in `subjects`.
    """

    subjects: list[_Subject]
    problems: dict[str, list[str]]

    @property
    def sound_subjects(self) -> list[_Subject]:
        """The subjects that have no problem."""
        return [subject for subject in self.subjects if not subject.check.problems]


def screen_hemisphere(
    options: Options,
    scans: Sequence[Scan],
    hemi: str,
    wanted: WantedFiles,
    atlas: str | None,
    n_processes: int,
    passed_checks: PassedChecks,
) -> Screening[ScreenedSubject]:
    """Read the `wanted` files of one hemisphere of every scan, and give the sound ones' warnings.

    `atlas` is the finished atlas that the subjects are to be registered to, if there is one.
    """
    problems_by_name = {}
    subject_files = []
    registered_spheres = []
    cortex_paths = []
    for scan in scans:
        scan_problems: list[str] = []
        with collect_problems(scan_problems):
            _check_hemisphere_exists(options, scan, hemi)
            files = scan.files(hemi, wanted)
            registered_sphere = None
            if options.use_registration:
                registered_sphere = scan.registered(hemi, options.use_registration)
            cortex_paths.append(scan.region(hemi, CORTEX) if files.measures else None)
            subject_files.append(files)
            registered_spheres.append(registered_sphere)
        if scan_problems:
            problems_by_name[scan.name] = scan_problems

    subjects = _examine_subjects(
        subject_files, registered_spheres, cortex_paths, hemi, atlas, n_processes, passed_checks
    )
    check_given_spaces(
        [subject.check for subject in subjects],
        atlas,
        for_standard_spaces=bool(
            options.output_spaces
            or options.parcellations
            or options.cifti_output
            or options.as_msmsulc
        ),
    )
    _compare_feature_sizes(subjects)
    _compare_regions(subjects)
    _find_copied_brains(subjects)

    warnings = []
    for subject in subjects:
        if subject.check.problems:
            problems_by_name[subject.files.name] = list(dict.fromkeys(subject.check.problems))
        else:
            warnings.extend(subject.check.warnings)
    warn_many(warnings)
    return Screening(subjects, problems_by_name)


def _check_hemisphere_exists(options: Options, scan: Scan, hemi: str) -> None:
    """Refuse a scan that has only the other hemisphere, or that the BIDS filters leave empty.

    Any other scan that lacks the hemisphere is passed, so that its missing files are named later.
    """
    if scan.has(hemi):
        return
    if scan.has(other_hemi(hemi)):
        raise InputError(
            f"{scan.folder}: has no hemisphere {hemi}. Give --hemi {other_hemi(hemi)}, or "
            "--skip-bad-subjects to use each subject's hemispheres."
        )
    if options.bids_filter or options.bids_filter_file:
        raise InputError(
            f"{scan.folder}: has no surfaces that pass --bids-filter. Change that, or give "
            "--skip-bad-subjects."
        )


def _examine_subjects(
    subject_files: Sequence[SubjectFiles],
    registered_spheres: Sequence[Path | None],
    cortex_paths: Sequence[Path | None],
    hemi: str,
    atlas: str | None,
    n_processes: int,
    passed_checks: PassedChecks,
) -> list[ScreenedSubject]:
    """Read and check each subject on its own, unless its files have passed as they are."""
    reference_key = _identify_references(subject_files, atlas)
    keys = []
    check_by_position = {}
    tasks = {}
    for position, files in enumerate(subject_files):
        registered_sphere = registered_spheres[position]
        cortex_path = cortex_paths[position]
        key = None
        if reference_key and not registered_sphere:  # Another tool's sphere is always described.
            key = make_key(files.paths(), files, cortex_path, reference_key)
        keys.append(key)

        findings = passed_checks.find(files.name, hemi, _CHECK_NAME, key)
        if findings is None:
            tasks[position] = (files, registered_sphere, cortex_path)
        else:
            check_by_position[position] = SubjectCheck(**findings)

    if tasks:
        new_checks = _run_checks(tasks, subject_files, hemi, atlas, n_processes)
        for position, check in zip(tasks, new_checks, strict=True):
            check_by_position[position] = check
            if keys[position] and not check.problems:
                name = subject_files[position].name
                passed_checks.add(name, hemi, _CHECK_NAME, keys[position], asdict(check))

    subjects = []
    for position, files in enumerate(subject_files):
        check = check_by_position[position]
        subjects.append(ScreenedSubject(files, registered_spheres[position], check))
    return subjects


def _identify_references(subject_files: Sequence[SubjectFiles], atlas: str | None) -> str | None:
    """Return a key of what the subjects are compared with, or None if that cannot be read."""
    if atlas == FSAVERAGE:
        return FSAVERAGE
    if atlas:
        return make_key([atlas])

    paths: list[Path] = []
    for peer in subject_files[:_N_PEERS]:
        paths.extend(path for path in peer.paths() if path.exists())
    return make_key(paths)


def _run_checks(
    tasks: Mapping[int, tuple[SubjectFiles, Path | None, Path | None]],
    subject_files: Sequence[SubjectFiles],
    hemi: str,
    atlas: str | None,
    n_processes: int,
) -> list[SubjectCheck]:
    """Examine some of a cohort's subjects, in several processes.

    `tasks` has the first arguments of `_examine_subject`, by the subject's position.

    To catch a mix-up of left and right, a subject's cortical folding is compared with the atlas's,
    or with fsaverage's if the atlas is yet to be built. Where fsaverage cannot tell, as for a
    cohort that is unlike it, a few of the subject's peers decide.
    """
    with pause_garbage_collector():  # numba sets itself up at the first kernel
        reference_atlas = read_atlas(atlas or FSAVERAGE, hemi)
        atlas_features = features_at_level(reference_atlas.target.described, _COARSE_GRID_LEVEL)
    peer_features = {} if atlas else _read_peer_features(subject_files)

    arguments = []
    for position, task in tasks.items():
        other_peers = [features for peer, features in peer_features.items() if peer != position]
        references = [[atlas_features], other_peers]
        arguments.append((*task, references))

    checks = ProgressBar(
        map_in_workers(_examine_subject, arguments, n_processes),
        desc="Checking",
        total=len(arguments),
        unit="mesh",
        disable=None,  # shown only on a terminal
        delay=_PROGRESS_DELAY_SECONDS,
        leave=False,
    )
    return list(checks)


def _examine_subject(
    files: SubjectFiles,
    registered_sphere: Path | None,
    cortex_path: Path | None,
    references: Sequence[Sequence[Features]],
) -> SubjectCheck:
    """Check one subject's files, and then its measures' medial wall.

    `cortex_path` is where its cortex label is looked for, or None if it has no measures.
    """
    check = check_subject(files, registered_sphere, references)
    if cortex_path and check.vertices:
        with collect_warnings() as warnings, collect_problems(check.problems):
            check_medial_wall(files, check.vertices, cortex_path)
        check.warnings.extend(warnings)
    return check


def _read_peer_features(subject_files: Sequence[SubjectFiles]) -> dict[int, Features]:
    """Return the coarse features of the first few subjects, by position, if they can be read."""
    features = {}
    for position, files in enumerate(subject_files[:_N_PEERS]):
        # This subject's problems and warnings are reported when it is examined.
        with suppress(InputError), collect_warnings():
            features[position] = coarse_features(files.read())
    return features


def _compare_feature_sizes(subjects: Sequence[ScreenedSubject]) -> None:
    """Add a problem for each file of a feature that has another number of maps than most have."""
    n_subjects_by_size: Counter[tuple[str, int]] = Counter()
    for subject in subjects:
        for feature, n_maps in subject.check.widths.items():
            n_subjects_by_size[feature, n_maps] += 1

    usual_n_maps: dict[str, int] = {}
    for (feature, n_maps), _ in n_subjects_by_size.most_common():
        usual_n_maps.setdefault(feature, n_maps)

    for subject in subjects:
        for feature, n_maps in subject.check.widths.items():
            if n_maps != usual_n_maps[feature]:
                subject.check.problems.append(
                    f"{subject.files.maps[feature]}: has {n_maps} maps, but other subjects have "
                    f"{usual_n_maps[feature]}. Make it as theirs were made."
                )


def _compare_regions(subjects: Sequence[ScreenedSubject]) -> None:
    """Add a warning for each subject whose regions are named or numbered unlike the others'.

    Regions are matched by name, so labels that share no name with the others' can teach nothing.
    """
    usual_regions = _find_usual_regions(subjects)
    for subject in subjects:
        regions = subject.check.regions
        shared_names = [name for name in regions if name in usual_regions]
        renumbered = [name for name in shared_names if regions[name] != usual_regions[name]]
        if regions and not shared_names:
            subject.check.warnings.append(
                f"{subject.files.labels}: has none of the other subjects' region names; it has "
                f"{min(regions)!r}, and they have {min(usual_regions)!r}. Name them alike."
            )
        elif renumbered:
            subject.check.warnings.append(
                f"{subject.files.labels}: numbers {renumbered[0]!r} unlike other subjects. Regions "
                "are matched by name, and predictions take the commonest table's numbers."
            )


def _find_usual_regions(subjects: Sequence[ScreenedSubject]) -> Mapping[str, int]:
    """Return the regions, as numbers by name, of the subject whose names the cohort uses most."""
    region_tables = [subject.check.regions for subject in subjects]
    n_subjects_by_name: Counter[str] = Counter()
    for regions in region_tables:
        n_subjects_by_name.update(regions.keys())

    def count_uses(regions: Mapping[str, int]) -> int:
        """Count how often these regions' names occur in the whole cohort."""
        return sum(n_subjects_by_name[name] for name in regions)

    return max(region_tables, key=count_uses, default={})


def _find_copied_brains(subjects: Sequence[ScreenedSubject]) -> None:
    """Add a warning for each subject whose white surface is a copy of another person's file.

    Two different scans of one brain show only once they are registered.
    """
    first_by_hash: dict[str, SubjectFiles] = {}
    for subject in subjects:
        files = subject.files
        # A file that could not be read has no hash, so the subject's name stands in for one.
        white_hash = subject.check.hashes.get(str(files.white)) or files.name
        first = first_by_hash.setdefault(white_hash, files)
        if first.participant != files.participant:
            subject.check.warnings.append(describe_duplicate_brain(first.name, files.name))
