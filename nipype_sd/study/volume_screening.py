"""Screening a cohort of volumes: reading every scan's files before the work starts.

A *problem* rules a scan out, and a *warning* does not. Each scan is checked on its own, and is
then compared with the rest of the cohort.
"""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from ..defaults import VOLUME
from ..io.layouts.scan import WantedFiles
from ..io.layouts.volume_scan import VolumeScan
from ..io.problems import collect_problems
from ..io.volume_checks import VolumeCheck, check_volume_subject
from ..io.volume_subject import VolumeSubjectFiles
from ..messages import abbreviate_list, warn, warn_many
from ..plugins.workers import map_in_workers
from ..progress import ProgressBar
from ..qc.identity import describe_duplicate_brain
from .passed_checks import PassedChecks, make_key
from .screening import Screening

logger = logging.getLogger(__name__)

_PROGRESS_DELAY_SECONDS = 2
_CHECK_NAME = "files"
_HUMAN_SIZE = 32  # in mm, as `_measure_size` gives it

# Each of these is a ratio between a scan and the cohort's usual one, either way round.
_MAX_SIZE_RATIO = 1.7  # of lengths; an adult's brain is 1.5 times as long as a newborn's
_MAX_AXIS_RATIO = 1.6  # of the lengths along one axis
_MAX_HEAD_RATIO = 1.12  # of lengths, for an image that also seems to have a skull
_MAX_VOXEL_RATIO = 3  # of the voxels' longest sides


class _Task(NamedTuple):
    """The arguments of `check_volume_subject` for one scan."""

    files: VolumeSubjectFiles
    is_named_as_brain: bool
    standard_names: Path | None


@dataclass(frozen=True)
class ScreenedVolume:
    """One scan's files, and its problems, warnings and the facts that reading them showed."""

    files: VolumeSubjectFiles
    check: VolumeCheck


def screen_volumes(
    scans: Sequence[VolumeScan], wanted: WantedFiles, n_processes: int, passed_checks: PassedChecks
) -> Screening[ScreenedVolume]:
    """Read the image and the `wanted` files of every scan, and give the sound ones' warnings."""
    problems_by_name = {}
    tasks = {}
    for scan in scans:
        scan_problems: list[str] = []
        with collect_problems(scan_problems):
            files = scan.files(wanted)
            standard_names = scan.standard_label_names() if files.labels else None
            tasks[scan.name] = _Task(files, scan.is_named_as_brain(), standard_names)
        if scan_problems:
            problems_by_name[scan.name] = scan_problems

    checks = _run_checks(tasks, n_processes, passed_checks)
    subjects = []
    for name, task in tasks.items():
        label_names = checks[name].label_names
        files = replace(task.files, label_names=Path(label_names) if label_names else None)
        subjects.append(ScreenedVolume(files, checks[name]))

    for compare in (_compare_skulls, _compare_sizes, _compare_names, _compare_numbers):
        compare([subject for subject in subjects if not subject.check.problems])
    screening = Screening(subjects, problems_by_name)
    _find_copied_brains(screening.sound_subjects)

    warnings = []
    for subject in subjects:
        if subject.check.problems:
            problems_by_name[subject.files.name] = subject.check.problems
        else:
            warnings.extend(subject.check.warnings)
    warn_many(warnings)
    _note_guesses(screening.sound_subjects, tasks)
    return screening


def _run_checks(
    tasks: Mapping[str, _Task],
    n_processes: int,
    passed_checks: PassedChecks,
) -> dict[str, VolumeCheck]:
    """Check each scan on its own, in several processes, unless its files have passed as they are.

    Both `tasks` and the result are keyed by the scan's name.
    """
    checks = {}
    keys_to_check = {}
    for name, task in tasks.items():
        paths = task.files.paths()
        if task.standard_names:
            paths.append(task.standard_names)
        key = make_key(paths, task)

        findings = passed_checks.find(name, VOLUME, _CHECK_NAME, key)
        if findings is None:
            keys_to_check[name] = key
        else:
            checks[name] = VolumeCheck(**findings)

    arguments = [tasks[name] for name in keys_to_check]
    new_checks = ProgressBar(
        map_in_workers(check_volume_subject, arguments, n_processes),
        desc="Checking",
        total=len(arguments),
        unit="brain",
        disable=None,  # shown only on a terminal
        delay=_PROGRESS_DELAY_SECONDS,
        leave=False,
    )
    for (name, key), check in zip(keys_to_check.items(), new_checks, strict=True):
        checks[name] = check
        if not check.problems:
            passed_checks.add(name, VOLUME, _CHECK_NAME, key, asdict(check))
    return checks


def _measure_size(subject: ScreenedVolume) -> float:
    """Return the geometric mean of a brain's three extents, in mm."""
    return math.cbrt(math.prod(subject.check.extents))


def _compare_skulls(subjects: Sequence[ScreenedVolume]) -> None:
    """Warn of each image that seems to have a skull, and refuse it if it is large too.

    Its name or its mask says that it has none, so one sign alone does not overrule that.
    """
    brain_sizes = [_measure_size(subject) for subject in subjects if not subject.check.has_skull]
    largest_brain = _MAX_HEAD_RATIO * median_high(brain_sizes) if brain_sizes else math.inf

    for subject in subjects:
        files = subject.files
        if not subject.check.has_skull:
            continue
        if files.mask:
            cause = f"{files.mask}: seems to take in the skull of {files.image}"
            remedy = "Give a mask of the brain alone."
        else:
            cause = f"{files.image}: seems to have a skull"
            remedy = "Strip the skull, or in BIDS put a *_desc-brain_mask beside it."

        if _measure_size(subject) > largest_brain:
            subject.check.problems.append(f"{cause}, which other subjects do not. {remedy}")
        else:
            subject.check.warnings.append(f"{cause}, which would guide its registration. {remedy}")


def _compare_sizes(subjects: Sequence[ScreenedVolume]) -> None:
    """Refuse a brain of quite another size than most, and warn of odd shapes and coarse voxels."""
    if not subjects:
        return
    usual = _find_brain_of_usual_size(subjects)
    all_extents = zip(*(subject.check.extents for subject in subjects), strict=True)
    usual_extents = [median_high(extents) for extents in all_extents]
    usual_voxel = median_high(max(subject.check.voxel_size) for subject in subjects)

    for subject in subjects:
        check = subject.check
        image = subject.files.image
        size_ratio = _measure_size(subject) / _measure_size(usual)
        axis_ratios = [own / other for own, other in zip(check.extents, usual_extents, strict=True)]
        voxels = " x ".join(f"{side:.3g}" for side in check.voxel_size)

        if not 1 / _MAX_SIZE_RATIO < size_ratio < _MAX_SIZE_RATIO:
            check.problems.append(
                f"{image}: with voxels of {voxels} mm, its brain is {size_ratio:.2g} times as long "
                f"as that of {usual.files.name}. Put the voxel sizes right in the header, or give "
                "an image and a mask of the whole brain."
            )
        elif min(axis_ratios) < 1 / _MAX_AXIS_RATIO or max(axis_ratios) > _MAX_AXIS_RATIO:
            check.warnings.append(
                f"{image}: with voxels of {voxels} mm, its brain is of quite another shape than "
                "the others. Check the header's voxel sizes, and that the whole brain is there."
            )
        elif max(check.voxel_size) > _MAX_VOXEL_RATIO * usual_voxel:
            check.warnings.append(
                f"{image}: has voxels of {voxels} mm, where others have {usual_voxel:.3g}. "
                "Its results will be coarser than theirs."
            )


def _find_brain_of_usual_size(subjects: Sequence[ScreenedVolume]) -> ScreenedVolume:
    """Return the scan of the median size. Of two in the middle, it is the one more like a human."""
    by_size = sorted(subjects, key=_measure_size)
    middle = [by_size[(len(by_size) - 1) // 2], by_size[len(by_size) // 2]]
    return min(middle, key=lambda subject: abs(math.log(_measure_size(subject) / _HUMAN_SIZE)))


def _compare_names(subjects: Sequence[ScreenedVolume]) -> None:
    """Refuse each scan whose table names or numbers a region otherwise than most tables do."""
    n_uses: Counter[tuple[str, int]] = Counter()
    first_table: dict[tuple[str, int], Path | None] = {}
    for subject in subjects:
        for region in _list_named_regions(subject):
            n_uses[region] += 1
            first_table.setdefault(region, subject.files.label_names)

    usual_by_name: dict[str, tuple[str, int]] = {}
    usual_by_number: dict[int, tuple[str, int]] = {}
    for (name, number), _ in n_uses.most_common():
        usual_by_name.setdefault(name, (name, number))
        usual_by_number.setdefault(number, (name, number))

    for subject in subjects:
        for name, number in _list_named_regions(subject):
            rivals = {usual_by_name[name], usual_by_number[number]} - {(name, number)}
            if rivals:
                usual_name, usual_number = min(rivals)
                subject.check.problems.append(
                    f"{subject.files.label_names}: has {name!r} as {number}, but "
                    f"{first_table[usual_name, usual_number]} has {usual_name!r} as "
                    f"{usual_number}. {_advise_on_tables(subject.files)}"
                )
                break


def _list_named_regions(subject: ScreenedVolume) -> list[tuple[str, int]]:
    """Return the name and number of each of a scan's regions, but for those named by number."""
    return [(name, number) for name, number in subject.check.regions.items() if name != str(number)]


def _advise_on_tables(files: VolumeSubjectFiles) -> str:
    """Return the remedy for a table of regions that disagrees with the cohort's."""
    remedy = "Number and name all subjects' regions alike."
    if files.labels and files.labels == files.label_names:  # The table is inside the labels.
        shared_table = files.labels.parents[2] / f"{files.labels.stem}.ctab"
        remedy += f" If only the names differ, put one colour table for all at {shared_table}."
    return remedy


def _compare_numbers(subjects: Sequence[ScreenedVolume]) -> None:
    """Warn of each scan most of whose label numbers no other scan has."""
    labelled = [subject for subject in subjects if subject.check.regions]
    n_scans_by_number: Counter[int] = Counter()
    for subject in labelled:
        n_scans_by_number.update(subject.check.regions.values())

    for subject in labelled:
        numbers = subject.check.regions.values()
        unshared = [number for number in numbers if n_scans_by_number[number] == 1]
        if len(labelled) > 1 and len(unshared) > len(numbers) / 2:
            subject.check.warnings.append(
                f"{subject.files.labels}: has numbers that no other subject has: "
                f"{abbreviate_list(unshared)}. Regions are matched by number, so number them alike."
            )


def _find_copied_brains(subjects: Sequence[ScreenedVolume]) -> None:
    """Add a warning for each scan whose brain is a copy of another person's, in any format."""
    first_by_fingerprint: dict[str, VolumeSubjectFiles] = {}
    for subject in subjects:
        files = subject.files
        first = first_by_fingerprint.setdefault(subject.check.fingerprint, files)
        if first.participant != files.participant:
            subject.check.warnings.append(describe_duplicate_brain(first.name, files.name))


def _note_guesses(
    subjects: Sequence[ScreenedVolume],
    tasks: Mapping[str, _Task],
) -> None:
    """Tell the user which images are taken for stripped, and if a standard table names regions."""
    unmasked = []
    standard_tables = set()
    for subject in subjects:
        files = subject.files
        _, is_named_as_brain, standard_names = tasks[files.name]
        if not files.mask and not is_named_as_brain:
            unmasked.append(files.name)
        if standard_names and files.label_names == standard_names:
            standard_tables.add(standard_names)

    if unmasked:
        warn(
            f"{abbreviate_list(unmasked)}: the T1w image has no brain mask, and is used whole, as "
            "it seems to have no skull. If that is so, name it *_desc-brain_T1w. If not, put a "
            "*_desc-brain_mask beside it."
        )
    for table in sorted(standard_tables):
        logger.info("%s names the regions of labels that have no table of their own.", table)
