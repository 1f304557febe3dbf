"""Finding what a study's options refer to: scans, hemispheres, atlases and standard templates."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from ..defaults import HEMIS
from ..errors import InputError
from ..io.formats.template import is_template
from ..io.formats.text import read_participants
from ..io.layouts.cohort import find_scans, participant_label
from ..io.layouts.filters import read_filter_file
from ..io.layouts.hcp import HcpScan
from ..io.layouts.scan import NamedScan, Scan, ScanT, WantedFiles
from ..io.names import bids_label
from ..io.spaces import FSAVERAGE, FSLR32, Space
from ..io.standard.choice import StandardOutputs, check_standard_files, choose_standard_outputs
from ..io.standard.parcellations import parcellations_by_hemi
from ..io.standard.sources import fsaverage_folders
from ..io.stored.atlas import atlas_files_in, atlas_identity, find_atlases, hash_atlas, read_atlas
from ..io.stored.classifier import classifiers_beside, may_suit_atlas, read_classifier
from ..messages import abbreviate_list, warn
from .options import Options
from .passed_checks import TEMPLATES, PassedChecks, make_key

logger = logging.getLogger(__name__)


def wanted_files(options: Options) -> WantedFiles:
    """Return which of each subject's files the options call for."""
    return WantedFiles(
        sphere=options.settings.needs_sphere and not options.new_spheres,
        labels=options.labels if options.level == "group" else None,
        measures=options.measure_names,
        measure_kinds=options.measure_kinds,
        areas=options.areas,
        registered=options.use_registration,
        **options.file_names,
    )


def select_scans(options: Options) -> tuple[list[Scan], dict[str, str]]:
    """Find the reconstructions that the options ask for, as `choose_scans` returns them."""
    find = partial(find_scans, wanted=wanted_files(options), hcp_mesh=options.hcp_mesh)
    return choose_scans(options, find)


def choose_scans(
    options: Options, find: Callable[..., list[ScanT]]
) -> tuple[list[ScanT], dict[str, str]]:
    """Find the scans that the options ask for, with `find_scans` or `find_volume_scans`.

    Returns the scans in order of their names, and a message, by name, for each participant who
    was asked for but has none.
    """
    participants = list(options.participant_label)
    if options.participant_list:
        participants.extend(read_participants(options.participant_list))

    filters = {}
    if options.bids_filter_file:
        filters = dict(read_filter_file(options.bids_filter_file))
    filters.update(options.bids_filter)

    absent_participants: dict[str, str] = {}
    scans = find(
        options.fs_subjects_dir or options.input_dir,
        participants=participants,
        sessions=options.session_label,
        filters=filters,
        absent=absent_participants,
    )
    _check_layout_options(options, scans[0])

    if not participants and not options.session_label:
        _warn_of_unreconstructed(options.input_dir / "participants.tsv", scans)
    return scans, absent_participants


def select_share(scans: Sequence[ScanT], share: tuple[int, int]) -> list[ScanT]:
    """Return the K-th of N consecutive, nearly equal shares of the scans, given (K, N)."""
    number, n_shares = share
    start = len(scans) * (number - 1) // n_shares
    stop = len(scans) * number // n_shares
    return list(scans[start:stop])


def select_atlases(options: Options) -> dict[str, str]:
    """Return each hemisphere's finished atlas, or nothing if the run is to build its own."""
    if options.atlas:
        return find_atlases(options.atlas)
    if options.level == "group":
        return {}
    if atlas_files_in(options.output_dir):
        return find_atlases(options.output_dir)
    return find_atlases(FSAVERAGE)


def select_hemis(options: Options, scans: Sequence[Scan], atlases: Mapping[str, str]) -> list[str]:
    """Return the hemispheres to work on: by default, those that both scans and atlases have."""
    present = [hemi for hemi in HEMIS if any(scan.has(hemi) for scan in scans)]
    usable = [hemi for hemi in present if not atlases or hemi in atlases]

    # If none is usable, one is chosen all the same, so that a later error says what it lacks.
    if options.hemi:
        hemis = sorted(set(options.hemi))
    elif usable:
        hemis = usable
    elif present:
        hemis = present
    else:
        hemis = ["L"]

    for hemi in hemis:
        if present and hemi not in present:
            raise InputError(f"{options.input_dir}: has no hemisphere {hemi}. Change --hemi.")
        if atlases and hemi not in atlases:
            other_atlas = next(iter(atlases.values()))
            raise InputError(
                f"{other_atlas}: has no counterpart for hemisphere {hemi}. "
                "Give the output folder of a group run on that hemisphere, or change --hemi."
            )
    if not options.hemi and len(hemis) < len(present):
        logger.info("The atlas is of hemisphere %s only, so the other is left out.", hemis[0])
    return hemis


def select_standard_files(
    options: Options, scans: Sequence[Scan], hemis: list[str], passed_checks: PassedChecks
) -> dict[str, StandardOutputs]:
    """Return each hemisphere's standard spaces and parcellations, with their template files.

    Any template that must be fetched is fetched here, before a worker or a queued job starts.
    """
    spaces = [Space.parse(text) for text in options.output_spaces]
    if options.cifti_output or options.as_msmsulc:
        spaces.append(FSLR32)
    distinct_spaces = list(dict.fromkeys(spaces))

    subjects_dirs = [options.fs_subjects_dir or options.input_dir, scans[0].folder.parent]
    fsaverage_dirs = fsaverage_folders(subjects_dirs)
    parcellations = parcellations_by_hemi(options.parcellations, fsaverage_dirs, hemis)

    def is_known_sound(path: Path) -> bool:
        """Return whether a template has been read before, as it is now."""
        key = make_key([path])
        return any(
            passed_checks.find(TEMPLATES, hemi, bids_label(path.name), key) is not None
            for hemi in hemis
        )

    standard_by_hemi = choose_standard_outputs(
        distinct_spaces,
        parcellations,
        fsaverage_dirs,
        cifti=options.cifti_output,
        as_msmsulc=options.as_msmsulc,
        is_known_sound=is_known_sound,
    )

    for hemi, standard in standard_by_hemi.items():
        paths = [*standard.templates.values(), *standard.parcellations.values()]
        check = partial(check_standard_files, standard, hemi)
        passed_checks.run(TEMPLATES, hemi, "files", make_key(paths, standard), check)
        for path in paths:
            passed_checks.add(TEMPLATES, hemi, bids_label(Path(path).name), make_key([path]), {})
    return standard_by_hemi


def is_copy_of_fsaverage(atlas: str, hemi: str, passed_checks: PassedChecks) -> bool:
    """Return whether an atlas's file holds just what the word fsaverage stands for.

    A group run to fsaverage leaves such a file, which later participant jobs then find.
    """
    if atlas == FSAVERAGE or is_template(atlas):
        return False
    if atlas_identity(atlas).name != FSAVERAGE or classifiers_beside(atlas):
        return False

    key = make_key([atlas])
    findings = passed_checks.find(TEMPLATES, hemi, "atlas", key)
    if findings is None:
        is_copy = hash_atlas(read_atlas(atlas, hemi)) == hash_atlas(read_atlas(FSAVERAGE, hemi))
        findings = {"is_copy": is_copy}
        passed_checks.add(TEMPLATES, hemi, "atlas", key, findings)
    return bool(findings["is_copy"])


def uses_stored_classifiers(options: Options, has_own_labels: Callable[[], bool]) -> bool:
    """Return whether a finished atlas's classifiers are to label the subjects.

    At group level they do unless the run is to train its own, on subjects that have ``--labels``.
    `has_own_labels` tells whether any has.
    """
    if options.level == "participant":
        return True
    if not options.atlas or options.use_registration:
        return False
    if not options.labels:
        return True
    if options.classifier or options.leave_out is not None:
        return False
    return not has_own_labels()


def any_has_labels(options: Options, scans: Sequence[Scan], hemis: Sequence[str]) -> bool:
    """Return whether any hemisphere of any scan has the parcellation that ``--labels`` names."""
    assert options.labels is not None
    try:
        return any(scan.labels(hemi, options.labels) for scan in scans for hemi in hemis)
    except InputError:  # A scan has two such files, which screening reports.
        return True


def check_classifier(path: Path, atlas: str) -> bool:
    """Return whether a classifier may suit a surface atlas, and refuse it if it is damaged."""
    if not may_suit_atlas(path, read_atlas(atlas)):
        return False
    read_classifier(path)
    return True


def select_classifiers(
    options: Options, atlas: str, suits_atlas: Callable[[Path], bool]
) -> dict[str, Path]:
    """Return the classifiers that were trained on an atlas, by their parcellation's BIDS label.

    They are stored beside the atlas's file. If ``--labels`` names one, only that is taken.
    `suits_atlas` raises InputError for one that cannot be read. That one is refused at participant
    level or if it is named, and is otherwise left out.
    """
    are_needed = options.level == "participant" or bool(options.labels)
    classifiers = {}
    for name, path in classifiers_beside(atlas).items():
        if options.labels and name != bids_label(options.labels):
            continue
        try:
            if suits_atlas(path):
                classifiers[bids_label(name)] = path
            else:
                warn(f"{path}: is left out, as it was trained on an earlier atlas.")
        except InputError as error:
            if are_needed:
                raise
            warn(f"{error} Until then, this classifier is left out.")
    return classifiers


def _check_layout_options(options: Options, scan: NamedScan) -> None:
    """Refuse an option that is only for another layout of folders than this scan's."""
    if options.bids_filter and not scan.is_bids:
        raise InputError(f"{scan.folder}: is of a layout that --bids-filter is not for. Drop it.")
    if options.hcp_mesh and not isinstance(scan, HcpScan):
        raise InputError(f"{scan.folder}: is of a layout that --hcp-mesh is not for. Drop it.")


def _warn_of_unreconstructed(participants_table: Path, scans: Sequence[NamedScan]) -> None:
    """Warn of the people that the dataset's table lists, if it has one, but who have no scan."""
    if not participants_table.exists():
        return
    try:
        listed_names = read_participants(participants_table)
    except InputError as error:
        warn(f"{error} It is passed over.")
        return

    reconstructed = {scan.participant for scan in scans}
    unreconstructed = []
    for name in listed_names:
        person, _, _ = name.partition("_ses-")
        if participant_label(person) not in reconstructed:
            unreconstructed.append(name)
    if unreconstructed:
        warn(
            f"{participants_table}: lists {len(unreconstructed)} with no {scans[0].noun}: "
            f"{abbreviate_list(unreconstructed)}"
        )
