"""From the BIDS App's options to checked jobs. Every problem is found here, before work starts."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from ..atlas.build import ROUNDS
from ..errors import InputError
from ..evaluation.folds import LEAVE_OUT
from ..io.atlas import STUDY, atlas_files_in, atlas_identity, find_atlases, read_atlas
from ..io.classifier import classifiers_beside, read_classifier, suits
from ..io.cohort import find_scans
from ..io.derivatives import Outputs, check_output_folder
from ..io.fsaverage import FSAVERAGE
from ..io.layouts import Scan
from ..io.subject import HEMIS, SubjectFiles, bids_label, check_subjects, collecting, raise_all
from ..labels.classifier import KINDS
from ..workflows.app import Job
from ..workflows.cross_validation import labelled_folds
from .common import chosen_method

logger = logging.getLogger(__name__)


def plan(options: argparse.Namespace, threads: int) -> list[Job]:
    """A job for each hemisphere."""
    _check_options(options)
    group = options.level == "group"
    scans = find_scans(
        options.fs_subjects_dir or options.input_dir,
        options.labels if group else None,
        options.participant_label,
        options.session_label,
    )
    atlases = _atlases(options)
    problems: list[str] = []
    with collecting(problems):
        _check_output(options, scans)
    hemis = _hemis(options, scans, atlases)
    jobs, subjects = [], []
    for hemi in hemis:
        own = []
        for scan in scans:
            with collecting(problems):
                own.append(scan.files(hemi, options.labels if group else None))
        subjects += own
        with collecting(problems):
            jobs.append(_job(options, hemi, own, atlases.get(hemi), threads))
    with collecting(problems):
        if group and options.labels and not any(subject.labels for subject in subjects):
            raise InputError(_no_such_labels(options, scans, hemis))
        if not group and options.labels and jobs and not any(job.classifiers for job in jobs):
            raise InputError(
                f"{jobs[0].atlas}: carries no classifier for {options.labels!r}. "
                "Train one at group level with the same --labels."
            )
    with collecting(problems):
        check_subjects(tqdm(subjects, "Checking", unit="mesh", disable=None, delay=2, leave=False))
    raise_all(problems)
    for job in jobs:
        if group and options.labels and not job.parcellation:
            logger.info("Hemisphere %s has no labels, so it is only registered.", job.outputs.hemi)
    return jobs


def _check_options(options: argparse.Namespace) -> None:
    """Refuse an option that would be ignored."""
    chosen_method(options)
    if not options.input_dir.is_dir():
        raise InputError(f"{options.input_dir}: is not a folder. Check the path.")
    if options.labels is not None and not bids_label(options.labels):
        raise InputError(
            f"--labels {options.labels!r} has no ASCII letter or digit to name files by."
        )
    training = {
        "--classifier": options.classifier is not None,
        "--leave-out": options.leave_out is not None,
        "--strict-cv": options.strict_cv,
    }
    building = {"--rounds": options.rounds is not None, "--strict-cv": options.strict_cv}
    rules = [
        (options.level != "group", training | building, "is for the group level"),
        (not options.labels, training, "needs --labels"),
        (options.atlas, building, "is for building an atlas, and --atlas gives a finished one"),
        (options.leave_out == 0, {"--strict-cv": options.strict_cv}, "needs a --leave-out above 0"),
    ]
    for applies, flags, reason in rules:
        for flag, given in flags.items():
            if applies and given:
                raise InputError(f"{flag} {reason}. Change or drop it.")


def _check_output(options: argparse.Namespace, scans: Sequence[Scan]) -> None:
    output = options.output_dir.resolve()
    folders = [options.input_dir.resolve(), *(scan.folder.resolve() for scan in scans)]
    # Inside the input is fine, as BIDS keeps derivatives there; around it or in a subject is not.
    if any(f.is_relative_to(output) for f in folders) or any(
        map(output.is_relative_to, folders[1:])
    ):
        raise InputError(
            f"{options.output_dir}: would mix with the input. Give a folder of its own."
        )
    check_output_folder(options.output_dir)


def _atlases(options: argparse.Namespace) -> dict[str, str]:
    if options.atlas:
        return find_atlases(options.atlas)
    if options.level == "group":
        return {}
    return find_atlases(options.output_dir if atlas_files_in(options.output_dir) else FSAVERAGE)


def _hemis(
    options: argparse.Namespace, scans: Sequence[Scan], atlases: dict[str, str]
) -> list[str]:
    present = [hemi for hemi in HEMIS if any(scan.has(hemi) for scan in scans)]
    usable = [hemi for hemi in present if not atlases or hemi in atlases]
    hemis = sorted(set(options.hemi or usable or present or HEMIS[:1]))
    for hemi in hemis:
        if present and hemi not in present:
            raise InputError(f"{options.input_dir}: has no hemisphere {hemi}. Change --hemi.")
        if atlases and hemi not in atlases:
            raise InputError(
                f"{next(iter(atlases.values()))}: has no counterpart for hemisphere {hemi}. "
                "Give the output folder of a group run on that hemisphere, or change --hemi."
            )
    if not options.hemi and len(hemis) < len(present):
        logger.info("The atlas is of hemisphere %s only, so the other is left out.", hemis[0])
    return hemis


def _job(
    options: argparse.Namespace,
    hemi: str,
    subjects: list[SubjectFiles],
    atlas: str | None,
    threads: int,
) -> Job:
    if atlas:
        read_atlas(atlas, hemi)
    labelled = any(subject.labels for subject in subjects)
    leave_out = LEAVE_OUT if options.leave_out is None else options.leave_out
    if labelled and leave_out:
        labelled_folds(subjects, leave_out)
    space = atlas_identity(atlas)[0] if atlas else STUDY
    carries = atlas and atlas != FSAVERAGE and options.level == "participant"
    return Job(
        subjects=subjects,
        outputs=Outputs(options.output_dir.absolute(), hemi, space, options.method),
        method=chosen_method(options),
        atlas=atlas,
        classifiers=_classifiers(str(atlas), options.labels) if carries else {},
        parcellation=bids_label(options.labels) if labelled else None,
        kind=options.classifier or KINDS[0],
        rounds=ROUNDS if options.rounds is None else options.rounds,
        leave_out=leave_out,
        strict=options.strict_cv,
        omp_nthreads=threads,
    )


def _classifiers(atlas: str, wanted: str | None) -> dict[str, Path]:
    found = {}
    for name, path in classifiers_beside(atlas).items():
        if wanted and name != bids_label(wanted):
            continue
        if suits(path, read_atlas(atlas)):
            read_classifier(path)
            found[bids_label(name)] = path
        else:
            logger.warning("%s: is left out, as it was trained on an earlier atlas.", path)
    return found


def _no_such_labels(options: argparse.Namespace, scans: Sequence[Scan], hemis: list[str]) -> str:
    names = sorted({name for scan in scans for hemi in hemis for name in scan.parcellations(hemi)})
    remedy = f"Give --labels one of: {', '.join(names)}." if names else "Leave --labels out."
    return f"{options.input_dir}: no subject has the parcellation {options.labels!r}. {remedy}"
