"""Find the scans of a cohort of volumes, in a BIDS dataset or a FreeSurfer subjects folder."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ...errors import InputError
from .bids_volumes import find_bids_volume_scans
from .cohort import select_requested_scans
from .filters import Filters
from .freesurfer import note_unused_folders
from .freesurfer_volumes import find_freesurfer_volume_scans
from .scan import WantedFiles, existing_or_none
from .sources import SourceMerit, choose_source, find_sources
from .volume_scan import VolumeScan

_NO_IMAGES = (
    "has no T1w images (sub-*/anat/*_T1w.nii.gz with no space- in its name, or "
    "SUBJECT/mri/norm.mgz or brain.mgz). Say where they are with --fs-subjects-dir."
)


def find_volume_scans(
    folder: Path,
    wanted: WantedFiles | None = None,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    *,
    filters: Filters | None = None,
    absent: dict[str, str] | None = None,
) -> list[VolumeScan]:
    """Return the chosen scans of a cohort of volumes, in order of their names.

    The arguments are those of `find_scans`. Of the `wanted` files, only ``labels``, ``mask`` and
    ``exclude`` apply. If `folder` holds the cohort more than once, the copy that lacks the fewest
    of them is taken, and then one whose skulls are stripped or masked.
    """
    find_scans_under = partial(_find_scans_under, filters=filters or {})
    scans_by_source = find_sources(folder.absolute(), find_scans_under, _NO_IMAGES)

    merits = {}
    for source, scans in scans_by_source.items():
        merits[source] = _judge_source(scans, wanted or WantedFiles())
    all_scans = scans_by_source[choose_source(folder.absolute(), merits, VolumeScan.noun)]

    if not participants and not all_scans[0].is_bids:
        note_unused_folders(all_scans, "mri")
    return select_requested_scans(folder, all_scans, participants, sessions, filters, absent)


def _find_scans_under(root: Path, filters: Filters) -> list[VolumeScan]:
    """Return the scans directly under a folder, in the first layout that has any."""
    return find_freesurfer_volume_scans(root) or find_bids_volume_scans(root, filters)


def _judge_source(scans: Sequence[VolumeScan], wanted: WantedFiles) -> SourceMerit:
    """Return how well one copy of a cohort suits a run."""
    missing_names = []
    if wanted.labels and not _any_has(scans, partial(_has_labels, name=wanted.labels)):
        missing_names.append(wanted.labels)
    for name in (wanted.mask, wanted.exclude):
        if name and not _any_has(scans, partial(_has_region, name=name)):
            missing_names.append(name)
    n_missing_wanted = len(missing_names)

    if not wanted.mask and not any(scan.has_brain() for scan in scans):
        missing_names.append("brain masks")

    # Results are on the image's grid, and other BIDS tools expect that to be the T1w's.
    wins_ties = scans[0].is_bids
    return SourceMerit((n_missing_wanted, len(missing_names)), missing_names, wins_ties)


def _any_has(scans: Sequence[VolumeScan], has_file: Callable[[VolumeScan], bool]) -> bool:
    """Return whether any scan has a certain file."""
    try:
        return any(has_file(scan) for scan in scans)
    except InputError:  # The file is there, but is ambiguous, which screening reports.
        return True


def _has_labels(scan: VolumeScan, name: str) -> bool:
    """Return whether a scan has the parcellation of this name."""
    return scan.labels(name) is not None


def _has_region(scan: VolumeScan, name: str) -> bool:
    """Return whether a scan has the mask of this name."""
    return existing_or_none(scan.region(name)) is not None
