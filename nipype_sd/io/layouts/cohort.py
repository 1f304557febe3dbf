"""Find the reconstructions of a cohort, or of one subject, and list their files.

A *scan* is one reconstruction of one person, in the folders of any tool that we know.
"""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...defaults import HEMIS
from ...errors import InputError
from ..endings import PathLike
from ..names import bids_label
from ..problems import raise_problems
from ..subject import SubjectFiles
from . import single_scan
from .bids import note_smoothwm
from .filters import Filters
from .freesurfer import FreeSurferScan, note_unused_folders
from .scan import NamedScan, Scan, ScanT, WantedFiles
from .selection import participant_label, select_by_entities, select_participants, session_labels
from .sources import find_scans_of_best_source

__all__ = ["find_scans", "find_subject", "find_subjects", "participant_label"]

logger = logging.getLogger(__name__)


def find_subject(
    folder: PathLike,
    hemi: str,
    *,
    sphere: bool = True,
    labels: str | None = None,
    features: Sequence[str] = (),
    measures: Sequence[str] = (),
    mask: str | None = None,
    exclude: str | None = None,
    areas: Sequence[str] = (),
    registered: str | None = None,
) -> SubjectFiles:
    """Find the files of one hemisphere of one subject.

    Parameters
    ----------
    folder : str or Path
        One subject's FreeSurfer, HCP or CAT12 folder, or the folder of its GIFTI files.
    hemi : {"L", "R"}
        The hemisphere.
    sphere, labels, features, measures, mask, exclude, areas, registered : optional
        Which further files to find, as in :func:`find_subjects`.

    Returns
    -------
    subject : SubjectFiles
        The paths of the files, which are not read here.

    Raises
    ------
    InputError
        If the folder holds no reconstruction or more than one, if two files could both be a
        wanted one, or if `hemi` is not L or R.

    See Also
    --------
    find_subjects : Find every subject of a cohort.

    Examples
    --------
    >>> from nipype_sd.io import find_subject
    >>> subject = find_subject("bids_examples/freesurfer/sub-01", "L", measures=["thickness"])
    >>> subject.white.name, subject.measures["thickness"].name
    ('lh.white', 'lh.thickness')
    """
    wanted = WantedFiles(
        sphere=sphere,
        labels=labels,
        features=features,
        measures=measures,
        mask=mask,
        exclude=exclude,
        areas=areas,
        registered=registered,
    )
    scan = single_scan(Path(folder).absolute())
    _check_hemi(hemi)
    return scan.files(hemi, wanted)


def find_subjects(
    folder: PathLike,
    hemi: str,
    *,
    sphere: bool = True,
    labels: str | None = None,
    features: Sequence[str] = (),
    measures: Sequence[str] = (),
    mask: str | None = None,
    exclude: str | None = None,
    areas: Sequence[str] = (),
    registered: str | None = None,
) -> list[SubjectFiles]:
    """Find the files of one hemisphere of every subject in a cohort.

    The keywords name further files, as the BIDS App's options do.

    Parameters
    ----------
    folder : str or Path
        A FreeSurfer, HCP, CAT12 or BIDS derivatives folder, or a BIDS dataset that has one of
        those. Of several, the one that lacks the fewest of the wanted files is used.
    hemi : {"L", "R"}
        The hemisphere.
    sphere : bool, default True
        Whether to use the subjects' own spheres. A subject that has none, or any subject if this
        is False, gets one made when it is needed.
    labels : str, optional
        The name of a parcellation, such as ``"aparc"``. It is None for a subject that lacks it.
    features : sequence of str, optional
        The names of further maps to register on.
    measures : sequence of str, optional
        The names of maps to resample onto the atlas, such as ``["thickness"]``.
    mask : str, optional
        The name of the region that guides the registration, such as ``"cortex"``.
    exclude : str, optional
        The name of a region to leave out, such as a lesion. It is None for a subject that lacks it.
    areas : sequence of str, optional
        The names of regions whose borders are compared between the subjects that have them.
    registered : str, optional
        The name of a sphere that another tool registered, such as ``"sphere.reg"``. It counts
        among the wanted files, and each subject must then have a sphere of its own too.

    Returns
    -------
    subjects : list of SubjectFiles
        The paths of each scan's files, in order of participant and session, with ``sub-2`` before
        ``sub-10``. The files are not read here, and one that is needed is named even if it is
        missing.

    Raises
    ------
    InputError
        If the folder holds no reconstructions or two equally good sets of them, if two scans would
        get one BIDS name, if two files could both be a wanted one, or if `hemi` is not L or R.

    See Also
    --------
    find_subject : Find one subject, from its own folder.

    Examples
    --------
    >>> from nipype_sd.io import find_subjects
    >>> subjects = find_subjects("bids_examples/freesurfer", "L", labels="regions")
    >>> len(subjects)
    13
    >>> subjects[0].name, subjects[0].labels.name
    ('sub-01', 'lh.regions.annot')
    >>> [subject.name for subject in subjects if subject.labels is None]
    ['sub-13']
    """
    wanted = WantedFiles(
        sphere=sphere,
        labels=labels,
        features=features,
        measures=measures,
        mask=mask,
        exclude=exclude,
        areas=areas,
        registered=registered,
    )
    scans = find_scans(Path(folder), wanted)
    _check_hemi(hemi)
    return [scan.files(hemi, wanted) for scan in scans]


def find_scans(
    folder: Path,
    wanted: WantedFiles | None = None,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    *,
    filters: Filters | None = None,
    hcp_mesh: str | None = None,
    absent: dict[str, str] | None = None,
) -> list[Scan]:
    """Return the chosen scans of a cohort, in order of their names.

    Parameters
    ----------
    folder
        The cohort's folder, or a dataset that has one.
    wanted
        The files that the run needs. They decide between several sets of reconstructions.
    participants, sessions
        The participants and the sessions to take. By default all are taken.
    filters
        The BIDS entities that scans and files must have.
    hcp_mesh
        The mesh to read from HCP folders: ``"native"`` or ``"32k"``.
    absent
        If given, a participant who has no scan is no error as long as some scan is left. Its BIDS
        name is added to this dictionary instead, with the message.
    """
    all_scans = find_scans_of_best_source(
        folder.absolute(), wanted or WantedFiles(), filters or {}, hcp_mesh
    )
    if not participants and isinstance(all_scans[0], FreeSurferScan):
        note_unused_folders(_filter_scans(folder, all_scans, filters), "surf")

    scans = select_requested_scans(folder, all_scans, participants, sessions, filters, absent)
    note_smoothwm(scans)
    return scans


def _filter_scans(folder: Path, scans: list[ScanT], filters: Filters | None) -> list[ScanT]:
    """Return the scans that pass the filters, if there are any."""
    if not filters:
        return scans
    return select_by_entities(folder, scans, filters)


def select_requested_scans(
    folder: Path,
    all_scans: list[ScanT],
    participants: Sequence[str],
    sessions: Sequence[str],
    filters: Filters | None,
    absent: dict[str, str] | None,
) -> list[ScanT]:
    """Return those of a cohort's scans that the user asked for, in order of their names.

    The arguments are those of `find_scans`.
    """
    noun = all_scans[0].noun
    scans = _filter_scans(folder, all_scans, filters)
    sessions_by_label = {bids_label(name.removeprefix("ses-")): name for name in sessions}
    if sessions:
        scans = [scan for scan in scans if session_labels(scan) & sessions_by_label.keys()]

    absent_participants: dict[str, str] = {}
    if participants:
        scans, absent_participants = select_participants(folder, scans, participants, noun)
    _note_guessed_sessions(scans)

    problems = []
    among = " among those chosen" if participants else ""
    for session in _find_absent_sessions(scans, sessions_by_label):
        problems.append(
            f"{folder}: has no {noun} of session {session!r}{among}. Check --session-label."
        )
    if absent is not None and scans:
        absent.update(absent_participants)
    else:
        problems.extend(absent_participants.values())
    problems.extend(_find_name_problems(scans))
    raise_problems(problems)

    return sorted(
        scans, key=lambda scan: (_natural_key(scan.participant), _natural_key(scan.session or ""))
    )


def _check_hemi(hemi: str) -> None:
    """Refuse a hemisphere other than L and R."""
    if hemi not in HEMIS:
        raise InputError(f"The hemisphere must be L or R, not {hemi!r}.")


def _note_guessed_sessions(scans: Sequence[NamedScan]) -> None:
    """Show the user one example if scans were guessed, from their names, to be one person's."""
    n_scans = Counter(scan.participant for scan in scans)
    for scan in scans:
        is_marked_as_session = re.search(r"ses-|\.long\.", scan.unique_path)
        if n_scans[scan.participant] > 1 and not is_marked_as_session:
            folder_name = Path(scan.unique_path).name
            logger.info("%s is taken as %s, and others likewise.", folder_name, scan.name)
            return


def _find_absent_sessions(
    scans: Sequence[NamedScan], sessions_by_label: Mapping[str, str]
) -> list[str]:
    """Return the chosen sessions that no scan is of, as the user spelt them."""
    absent_labels = set(sessions_by_label)
    for scan in scans:
        absent_labels -= session_labels(scan)
    return [sessions_by_label[label] for label in sorted(absent_labels)]


def _find_name_problems(scans: Sequence[NamedScan]) -> list[str]:
    """Return a message for each scan whose BIDS name is empty, or is an earlier scan's too."""
    problems = []
    first_with_labels: dict[tuple[str, str | None], NamedScan] = {}
    for scan in scans:
        first = first_with_labels.setdefault((scan.participant, scan.session), scan)
        if not scan.participant:
            problems.append(
                f"{scan.unique_path}: its name has no ASCII letter or digit. Rename it."
            )
        elif first is not scan:
            problems.append(
                f"{scan.unique_path}: would be written as sub-{scan.participant}, "
                f"and so would {first.unique_path}. Rename one."
            )
    return problems


def _natural_key(label: str) -> tuple[list[tuple[str, int]], str]:
    """Return a sort key that compares runs of digits as numbers, so that 2 comes before 10."""
    pieces = []
    for text, digits in re.findall(r"(\D*)(\d*)", label):
        number = int(digits) if digits else -1
        pieces.append((text, number))
    return pieces, label
