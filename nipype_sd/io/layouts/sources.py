"""Choose between the folders of a dataset that hold reconstructions.

A dataset may hold the same subjects more than once, as fMRIPrep's GIFTI files and in its
FreeSurfer folder, for instance. Each such folder is a *source*, and a run reads from only one.
"""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from ...defaults import HEMIS
from ...errors import InputError
from ...registration.features import BUILT_IN
from . import find_scans_under
from .bids import uses_smoothwm
from .filters import Filters
from .freesurfer import FreeSurferScan
from .scan import Scan, ScanT, WantedFiles

logger = logging.getLogger(__name__)

_FOLDERS_OF_A_SCAN = ("surf", "mri", "anat", "MNINonLinear")

# Where a source may be, apart from the dataset's own folder.
_SOURCE_PATTERNS = (
    "freesurfer",
    "sourcedata/freesurfer",
    "Recon",  # DeepPrep's
    "*dhcp_anat_pipeline",
    "derivatives",
    "derivatives/*",
    "derivatives/*/sourcedata/freesurfer",
    "derivatives/*/Recon",
)

_NO_RECONSTRUCTIONS = (
    "has no reconstructions (SUBJECT/surf/, SUBJECT/MNINonLinear/, "
    "sub-*/anat/*_hemi-L_white.surf.gii or CAT12's surf/). Say where they are with "
    "--fs-subjects-dir. For volumes, give --method geometric."
)

_FileKind: TypeAlias = Literal["part", "map", "region", "labels", "registered"]


class _WantedFile(NamedTuple):
    """A file that the run would use, such as the map called thickness."""

    kind: _FileKind
    name: str


class SourceMerit(NamedTuple):
    """How well a source suits a run.

    Attributes
    ----------
    rank
        A sort key that is lower for a better source.
    missing_names
        The names of the wanted files that none of its scans has.
    wins_ties
        Whether its layout is preferred to another that has the same rank.
    """

    rank: tuple[int, ...]
    missing_names: Sequence[str]
    wins_ties: bool


def find_scans_of_best_source(
    folder: Path, wanted: WantedFiles, filters: Filters, hcp_mesh: str | None
) -> list[Scan]:
    """Return the scans of the source, in or below ``folder``, that lacks the fewest wanted files.

    A tie goes to ``folder`` itself, and then to a FreeSurfer folder. Any other tie is an error.
    """
    scans_by_source = find_sources(
        folder, partial(find_scans_under, filters=filters, hcp_mesh=hcp_mesh), _NO_RECONSTRUCTIONS
    )
    if len(scans_by_source) == 1:
        return next(iter(scans_by_source.values()))

    merits = {}
    for source, scans in scans_by_source.items():
        missing_names = _find_missing_names(scans, wanted)
        # fMRIPrep's GIFTI files are copies of its FreeSurfer folder's, which are faster to read.
        wins_ties = isinstance(scans[0], FreeSurferScan)
        merits[source] = SourceMerit(_rank(scans, missing_names), missing_names, wins_ties)
    return scans_by_source[choose_source(folder, merits, Scan.noun)]


def find_sources(
    folder: Path, find_scans: Callable[[Path], list[ScanT]], complaint: str
) -> dict[Path, list[ScanT]]:
    """Return the scans of each source in or below ``folder``, or raise an `InputError` if none.

    `find_scans` lists the scans directly under a folder. `complaint` follows the folder's name in
    the error, and says what was looked for.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Check the path.")

    candidates = [folder]
    for pattern in _SOURCE_PATTERNS:
        candidates.extend(sorted(folder.glob(pattern)))

    scans_by_source = {}
    for source in candidates:
        scans = find_scans(source)
        if scans:
            scans_by_source[source] = scans
    if not scans_by_source:
        raise _no_source_error(folder, complaint)
    return _drop_repeated_sources(scans_by_source)


def _find_enclosing_subject(folder: Path) -> Path | None:
    """Return the subject's folder that this one is, or is a part of, or None if there is none."""
    folder = folder.absolute()  # Not resolved, as a cohort may be a folder of links.
    if folder.name in _FOLDERS_OF_A_SCAN:
        folder = folder.parent
    if folder.name.startswith("ses-"):
        folder = folder.parent

    has_scan = any((folder / name).is_dir() for name in _FOLDERS_OF_A_SCAN)
    has_sessions = any(folder.glob("ses-*/anat"))
    return folder if has_scan or has_sessions else None


def _no_source_error(folder: Path, complaint: str) -> InputError:
    """Return the error about a folder in which no cohort was found."""
    subject_folder = _find_enclosing_subject(folder)
    if subject_folder is not None:
        return InputError(
            f"{folder}: is one subject, or a part of one. Give the folder above the subject's, "
            f"{subject_folder.parent}, and --participant-label."
        )
    return InputError(f"{folder}: {complaint}")


def _drop_repeated_sources(scans_by_source: Mapping[Path, list[ScanT]]) -> dict[Path, list[ScanT]]:
    """Keep only the first of several folders from which the same scans were found.

    It is listed in the position of the last of them.
    """
    source_by_path: dict[str, Path] = {}
    for source, scans in scans_by_source.items():
        unique_path = scans[0].unique_path
        first_source = source_by_path.pop(unique_path, source)
        source_by_path[unique_path] = first_source
    return {source: scans_by_source[source] for source in source_by_path.values()}


def choose_source(folder: Path, merits: Mapping[Path, SourceMerit], noun: str) -> Path:
    """Return the source that lacks the least.

    ``folder`` is the one that the user gave, and `noun` is what a message calls a scan.
    """
    best_rank = min(merit.rank for merit in merits.values())
    best_sources = [source for source, merit in merits.items() if merit.rank == best_rank]
    if folder in best_sources:
        return folder

    winners = [source for source in best_sources if merits[source].wins_ties]
    if winners:
        best_sources = winners
    if len(best_sources) > 1:
        raise InputError(
            f"{folder}: has {noun}s in both {best_sources[0]} and {best_sources[1]}. "
            "Give one of them with --fs-subjects-dir."
        )

    best_source = best_sources[0]
    if folder in merits:
        missing_names = ", ".join(merits[folder].missing_names)
        logger.info("%s: lacks %s, so %s is used.", folder, missing_names, best_source)
    return best_source


def _rank(scans: Sequence[Scan], missing_names: Sequence[str]) -> tuple[bool, bool, int, int]:
    """Return a sort key that is lower for a better source.

    To lack white surfaces is worst, and more so if nothing stands in for them. To lack spheres
    matters least, since they can be made.
    """
    lacks_white = "white" in missing_names
    lacks_stand_in = lacks_white and not any(uses_smoothwm(scan) for scan in scans)
    n_missing_besides_sphere = len(set(missing_names) - {"sphere"})
    return lacks_white, lacks_stand_in, n_missing_besides_sphere, len(missing_names)


def _find_missing_names(scans: Sequence[Scan], wanted: WantedFiles) -> list[str]:
    """Return the names of the wanted files that no scan has, for either hemisphere."""
    missing_names = []
    for wanted_file in _list_wanted_files(wanted):
        if not any(_has_file(scan, wanted_file) for scan in scans):
            missing_names.append(wanted_file.name)
    return missing_names


def _list_wanted_files(wanted: WantedFiles) -> list[_WantedFile]:
    """Return every file that the run would use, apart from sulc and curv, which can be computed."""
    files = [_WantedFile("part", "white")]
    if wanted.sphere:
        files.append(_WantedFile("part", "sphere"))

    for map_name in (*wanted.features, *wanted.measures):
        if map_name not in BUILT_IN:
            files.append(_WantedFile("map", map_name))

    for region_name in (wanted.mask, wanted.exclude, *wanted.areas):
        if region_name:
            files.append(_WantedFile("region", region_name))

    if wanted.labels:
        files.append(_WantedFile("labels", wanted.labels))
    if wanted.registered:
        files.append(_WantedFile("registered", wanted.registered))
    return files


def _has_file(scan: Scan, wanted_file: _WantedFile) -> bool:
    """Return whether a scan has a file for either hemisphere. A stand-in does not count."""
    if wanted_file == _WantedFile("part", "white") and uses_smoothwm(scan):
        return False

    for hemi in HEMIS:
        try:
            path = _locate_file(scan, hemi, wanted_file)
        except InputError:  # Several files could be the wanted one, which is reported later.
            return True
        if path is not None and os.path.lexists(path):
            return True
    return False


def _locate_file(scan: Scan, hemi: str, wanted_file: _WantedFile) -> Path | None:
    """Return where a scan would have a file."""
    kind, name = wanted_file
    if kind == "part":
        return scan.part(hemi, name)
    if kind == "map":
        return scan.map(hemi, name)
    if kind == "region":
        return scan.region(hemi, name)
    if kind == "labels":
        return scan.labels(hemi, name)
    return scan.registered(hemi, name)
