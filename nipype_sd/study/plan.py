"""From the BIDS App's options to checked jobs. Every problem is found here, before work starts."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..defaults import CLASSIFIERS, HEMIS, LEAVE_OUT
from ..errors import InputError
from ..evaluation.cross_validation import make_folds
from ..io.checks import note_computed
from ..io.formats.template import is_template
from ..io.formats.text import read_participants
from ..io.layouts.bids import GiftiScan
from ..io.layouts.cat12 import note_central
from ..io.layouts.cohort import find_scans, participant_label
from ..io.layouts.filters import read_filter_file
from ..io.layouts.hcp import HcpScan
from ..io.layouts.scan import Scan, Wanted
from ..io.names import bids_label
from ..io.problems import collect_problems, raise_problems
from ..io.spaces import FSAVERAGE, FSLR32, Space
from ..io.standard.choice import Standard, choose
from ..io.standard.parcellations import sides_named
from ..io.standard.sources import fsaverage_folders
from ..io.stored.atlas import STUDY, atlas_files_in, atlas_identity, find_atlases, read_atlas
from ..io.stored.classifier import classifiers_beside, read_classifier, suits
from ..io.stored.derivatives import Outputs
from ..io.subject import SubjectFiles
from ..messages import abbreviate_list, warn
from ..workflows.job import HemispherePlan
from .both_hemispheres import check_sides, joined, with_cifti_measures
from .folders import check_folders, check_same_space, note_outdated, work_path
from .options import Options
from .resources import Resources
from .rules import check_options
from .screening import Screened, screen

logger = logging.getLogger(__name__)


def plan(options: Options, limits: Resources) -> list[HemispherePlan]:
    """A job for each hemisphere."""
    check_options(options)
    group, skipping = options.level == "group", options.skip_bad_subjects
    absent: dict[str, str] = {}
    scans = _scans(options, absent)
    atlases = _atlases(options)
    problems: list[str] = []
    with collect_problems(problems):
        check_folders(options, scans)
    if limits.queue:
        from ..plugins.schedulers import SCHEDULERS

        with collect_problems(problems):
            SCHEDULERS[limits.queue](limits.queue_arguments).check(
                work_path(options), limits.threads
            )
    hemis = _hemis(options, scans, atlases)
    check_sides(options, hemis, atlases)
    options = with_cifti_measures(options, scans)
    standard = dict.fromkeys(hemis, Standard())
    if options.output_spaces or options.parcellations or options.cifti_output or options.as_msmsulc:
        with collect_problems(problems):
            standard = _standard(options, scans, hemis)
        raise_problems(problems)  # before the subjects, which take long to read
    if options.share:
        number, count = options.share
        scans = scans[len(scans) * (number - 1) // count : len(scans) * number // count]
        if not scans:
            return []
    jobs, subjects, faults = [], [], []
    for hemi in hemis:
        atlas = atlases.get(hemi)
        chosen = options if options.use_registration else options.for_atlas(atlas)
        found = screen(options, scans, hemi, _wanted(chosen), atlas, limits.workers())
        found.faulty |= {name: [message] for name, message in absent.items()}
        subjects += found.subjects
        sound = found.without_faulty()
        if not (skipping and (sound.subjects or options.share)):
            faults += [problem for each in found.faulty.values() for problem in each]
        with collect_problems(problems):
            job = _job(chosen, hemi, sound if skipping else found, atlas, limits.threads)
            jobs.append(replace(job, standard=standard[hemi]))
            check_same_space(jobs[-1])
            if not limits.queue:
                limits.workers(jobs[-1].vertices)
    problems += _unused_names(options, scans, hemis, subjects, jobs)
    raise_problems(problems + faults)
    jobs = joined(options, jobs)
    subjects = [subject for job in jobs for subject in job.subjects]
    note_central(scans[0])
    if options.settings.needs_sphere:
        note_computed(subjects, asked=options.new_spheres)
    for job in jobs:
        note_outdated(job)
        if group and options.labels and not job.parcellation:
            logger.info("Hemisphere %s has no labels, so it is only registered.", job.outputs.hemi)
    return jobs


def _standard(options: Options, scans: Sequence[Scan], hemis: list[str]) -> dict[str, Standard]:
    """Any template is fetched here, before a worker or a queued job starts."""
    spaces = [Space.parse(text) for text in options.output_spaces]
    spaces += [FSLR32] * (options.cifti_output or options.as_msmsulc)
    folders = fsaverage_folders(
        [options.fs_subjects_dir or options.input_dir, scans[0].folder.parent]
    )
    named = sides_named(options.parcellations, folders, hemis)
    extras = {"cifti": options.cifti_output, "as_msmsulc": options.as_msmsulc}
    return choose([*dict.fromkeys(spaces)], named, folders, **extras)


def _wanted(options: Options) -> Wanted:
    return Wanted(
        sphere=options.settings.needs_sphere and not options.new_spheres,
        labels=options.labels if options.level == "group" else None,
        measures=options.measures,
        areas=options.areas,
        registered=options.use_registration,
        **options.file_names,
    )


def _scans(options: Options, absent: dict[str, str]) -> list[Scan]:
    chosen = list(options.participant_label)
    if options.participant_list:
        chosen += read_participants(options.participant_list)
    filed = read_filter_file(options.bids_filter_file) if options.bids_filter_file else {}
    scans = find_scans(
        options.fs_subjects_dir or options.input_dir,
        _wanted(options),
        chosen,
        options.session_label,
        filters={**filed, **options.bids_filter},
        hcp_mesh=options.hcp_mesh,
        absent=absent,
    )
    for flag, given, kind in (
        ("--bids-filter", options.bids_filter, GiftiScan),
        ("--hcp-mesh", options.hcp_mesh, HcpScan),
    ):
        if given and not isinstance(scans[0], kind):
            raise InputError(f"{scans[0].folder}: is of a layout that {flag} is not for. Drop it.")
    if not chosen and not options.session_label:
        _note_unreconstructed(options.input_dir / "participants.tsv", scans)
    return scans


def _note_unreconstructed(table: Path, scans: Sequence[Scan]) -> None:
    try:
        listed = read_participants(table) if table.exists() else []
    except InputError as error:
        warn(f"{error} It is passed over.")
        return
    found = {scan.participant for scan in scans}
    if lacking := [
        name for name in listed if participant_label(name.partition("_ses-")[0]) not in found
    ]:
        warn(f"{table}: lists {len(lacking)} with no reconstruction: {abbreviate_list(lacking)}")


def _unused_names(
    options: Options,
    scans: Sequence[Scan],
    hemis: list[str],
    subjects: Sequence[SubjectFiles],
    jobs: Sequence[HemispherePlan],
) -> list[str]:
    """Names that only some subjects need have, but that none has."""
    problems = [
        f"{scans[0].region(hemis[0], name)}: is missing, as for every subject. Check --areas."
        for name in options.areas
        if not any(name in subject.areas for subject in subjects)
    ]
    group = options.level == "group"
    if options.exclude and not any(subject.exclude for subject in subjects):
        message = f"{scans[0].region(hemis[0], options.exclude)}: is missing, as for every subject."
        if group:
            problems.append(f"{message} Check --exclude.")
        else:  # one job of many may well have only subjects with no lesion
            warn(f"{message} Nothing is excluded.")
    if group and options.labels and not any(subject.labels for subject in subjects):
        problems.append(_no_such_labels(options, scans, hemis))
    if not group and options.labels and jobs and not any(job.classifiers for job in jobs):
        problems.append(
            f"{jobs[0].atlas}: carries no classifier for {options.labels!r}. "
            "Train one at group level with the same --labels."
        )
    return problems


def _atlases(options: Options) -> dict[str, str]:
    if options.atlas:
        return find_atlases(options.atlas)
    if options.level == "group":
        return {}
    return find_atlases(options.output_dir if atlas_files_in(options.output_dir) else FSAVERAGE)


def _hemis(options: Options, scans: Sequence[Scan], atlases: dict[str, str]) -> list[str]:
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
    options: Options,
    hemi: str,
    found: Screened,
    atlas: str | None,
    threads: int,
) -> HemispherePlan:
    subjects = found.subjects
    if atlas:
        features = read_atlas(atlas, hemi).target.mean
        if is_template(atlas) and not options.settings.needs_sphere:
            raise InputError(f"{atlas}: has no surface to match to. Use another --method.")
        for name in subjects[0].maps if subjects else ():
            if name not in features:
                raise InputError(f"{atlas}: was built without {name}. Drop it from --features.")
    labelled = [subject.participant for subject in subjects if subject.labels]
    leave_out = LEAVE_OUT if options.leave_out is None else options.leave_out
    if labelled and leave_out:
        make_folds(labelled, leave_out)
    space = atlas_identity(atlas)[0] if atlas else STUDY
    method = bids_label(options.use_registration or options.method)
    symmetric = read_atlas(atlas, hemi).symmetric if atlas else options.symmetric
    carries = atlas and atlas != FSAVERAGE and options.level == "participant"
    return HemispherePlan(
        subjects=subjects,
        outputs=Outputs(options.output_dir.absolute(), hemi, space, method, symmetric),
        method=options.settings,
        atlas=atlas,
        hashes=[each.hashes for each in found.findings],
        vertices=max((each.vertices for each in found.findings), default=0),
        skipped=found.faulty,
        given=[path for path in found.given if path],
        given_name=options.use_registration,
        masks=[name for name in (options.mask, options.exclude) if name],
        classifiers=_classifiers(str(atlas), options.labels) if carries else {},
        parcellation=options.labels if labelled else None,
        kind=options.classifier or CLASSIFIERS[0],
        rounds=options.settings.rounds if options.rounds is None else options.rounds,
        leave_out=leave_out,
        strict=options.strict_cv,
        fwhm=options.fwhm,
        report=options.level == "group" and not options.no_report,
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
            warn(f"{path}: is left out, as it was trained on an earlier atlas.")
    return found


def _no_such_labels(options: Options, scans: Sequence[Scan], hemis: list[str]) -> str:
    names = sorted({name for scan in scans for hemi in hemis for name in scan.parcellations(hemi)})
    remedy = f"Give --labels one of: {', '.join(names)}." if names else "Leave --labels out."
    return f"{options.input_dir}: no subject has the parcellation {options.labels!r}. {remedy}"
