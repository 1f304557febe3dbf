"""Planning a study: from its options to a checked plan for each hemisphere.

Every problem with the input is found here, before any work starts, and as many as possible are
listed in one error. Planning does not import Nipype, so that such an error comes quickly.
"""

import logging
from collections.abc import Sequence, Set
from functools import partial
from pathlib import Path

from ..defaults import CLASSIFIERS, LEAVE_OUT
from ..errors import InputError
from ..evaluation.cross_validation import make_folds
from ..io.checks import note_computed_maps
from ..io.formats.template import is_template
from ..io.fsaverage import FSAVERAGE_FEATURES
from ..io.layouts.cat12 import note_central
from ..io.layouts.scan import NamedScan, Scan
from ..io.names import bids_label
from ..io.problems import collect_problems, raise_problems
from ..io.spaces import FSAVERAGE
from ..io.standard.choice import StandardOutputs
from ..io.stored.atlas import STUDY, atlas_identity, read_atlas
from ..io.stored.derivatives import OutputPaths
from ..io.subject import SubjectFiles
from ..messages import warn
from ..workflows.plan import AnyPlan, HemispherePlan
from .both_hemispheres import check_both_hemispheres, fill_in_cifti_measures, link_hemispheres
from .folders import check_folders, check_same_atlas, check_same_kind_of_study, resolve_work_dir
from .measures import check_measures
from .options import Options
from .own_labels import add_labels_of_classifiers
from .passed_checks import PassedChecks
from .resources import Resources
from .rules import check_options
from .screening import ScreenedSubject, Screening, screen_hemisphere
from .selection import (
    any_has_labels,
    check_classifier,
    is_copy_of_fsaverage,
    select_atlases,
    select_classifiers,
    select_hemis,
    select_scans,
    select_share,
    select_standard_files,
    uses_stored_classifiers,
    wanted_files,
)

logger = logging.getLogger(__name__)


def plan_hemispheres(
    options: Options, resources: Resources, passed_checks: PassedChecks
) -> list[HemispherePlan]:
    """Check a study's options and input, and return a plan for each hemisphere.

    The list is empty if ``--share`` leaves no scan. Bad input raises an InputError that has a line
    for each problem. Checks that are among `passed_checks` are not repeated, and others are added.
    """
    check_options(options)
    check_same_kind_of_study(options)
    scans, absent_participants = select_scans(options)
    atlases = select_atlases(options)
    problems = find_setup_problems(options, resources, scans)

    hemis = select_hemis(options, scans, atlases)
    check_both_hemispheres(options, hemis, atlases)
    options = fill_in_cifti_measures(options, scans)

    standard_files = dict.fromkeys(hemis, StandardOutputs())
    if options.output_spaces or options.parcellations or options.cifti_output or options.as_msmsulc:
        with collect_problems(problems):
            standard_files = select_standard_files(options, scans, hemis, passed_checks)
        raise_problems(problems)  # before the subjects, which take long to read

    if options.share:
        scans = select_share(scans, options.share)
        if not scans:
            return []

    predicts = uses_stored_classifiers(options, partial(any_has_labels, options, scans, hemis))
    plans = []
    screenings = []
    for hemi in hemis:
        atlas = atlases.get(hemi)
        # Subjects are registered as the atlas's own were, unless the options say otherwise.
        hemi_options = options if options.use_registration else options.for_atlas(atlas)

        if atlas and is_copy_of_fsaverage(atlas, hemi, passed_checks):
            atlas = FSAVERAGE

        wanted = wanted_files(hemi_options)
        screening = screen_hemisphere(
            options, scans, hemi, wanted, atlas, resources.count_workers(), passed_checks
        )
        for name, message in absent_participants.items():
            screening.problems[name] = [message]
        screenings.append(screening)

        with collect_problems(problems):
            plan = _make_plan(
                hemi_options,
                hemi,
                screening,
                atlas,
                standard_files[hemi],
                resources.n_threads,
                predicts=predicts,
            )
            plan = add_labels_of_classifiers(plan, scans, passed_checks)
            plans.append(plan)
            check_same_atlas(plan)
            if not resources.queue:
                resources.check_memory(plan.memory_gb)

    problems.extend(_find_unused_names(options, scans, hemis, screenings, plans))
    for screening in screenings:
        problems.extend(list_fatal_problems(options, screening))
    raise_problems(problems)

    check_measures(plans)
    plans = link_hemispheres(options, plans)
    _announce_plans(options, scans, plans)
    return plans


def find_setup_problems(
    options: Options, resources: Resources, scans: Sequence[NamedScan]
) -> list[str]:
    """Return the problems with the output and work folders, and with the cluster's scheduler."""
    problems: list[str] = []
    with collect_problems(problems):
        check_folders(options, scans)

    if resources.queue:
        from ..plugins.schedulers import SCHEDULERS  # imported only when needed, to start sooner

        with collect_problems(problems):
            scheduler = SCHEDULERS[resources.queue](resources.queue_arguments)
            scheduler.check(resolve_work_dir(options), resources.n_threads)
    return problems


def _make_plan(
    options: Options,
    hemi: str,
    screening: Screening[ScreenedSubject],
    atlas: str | None,
    standard: StandardOutputs,
    n_threads: int,
    *,
    predicts: bool,
) -> HemispherePlan:
    """Return one hemisphere's plan, or raise InputError if its subjects do not suit the options.

    `atlas` is the finished atlas to register to, or None to build one. With `predicts`, its
    classifiers label the subjects.
    """
    screened = screening.sound_subjects if options.skip_bad_subjects else screening.subjects
    subjects = [subject.files for subject in screened]
    if atlas:
        _check_atlas_suits(options, hemi, subjects, atlas)

    labelled_people = [subject.participant for subject in subjects if subject.labels]
    leave_out = choose_leave_out(options, labelled_people)

    outputs = _name_outputs(options, hemi, atlas)
    classifiers = {}
    if predicts and atlas and atlas != FSAVERAGE:
        classifiers = select_classifiers(options, atlas, partial(check_classifier, atlas=atlas))

    return HemispherePlan(
        subjects=subjects,
        outputs=outputs,
        method=options.settings,
        atlas=atlas,
        hashes=[subject.check.hashes for subject in screened],
        vertices=max((subject.check.vertices for subject in screened), default=0),
        skipped=screening.problems,
        screening_warnings={subject.files.name: subject.check.warnings for subject in screened},
        given=[subject.registered_sphere for subject in screened if subject.registered_sphere],
        given_name=options.use_registration,
        masks=[name for name in (options.mask, options.exclude) if name],
        classifiers=classifiers,
        parcellation=options.labels if labelled_people else None,
        kind=options.classifier or CLASSIFIERS[0],
        rounds=options.settings.rounds if options.rounds is None else options.rounds,
        leave_out=leave_out,
        strict=options.strict_cv,
        fwhm=options.fwhm,
        report=options.level == "group" and not options.no_report,
        omp_nthreads=n_threads,
        standard=standard,
    )


def choose_leave_out(options: Options, labelled_people: Sequence[str]) -> int:
    """Return the size of a cross-validation fold, unless it leaves nobody to train on."""
    leave_out = LEAVE_OUT if options.leave_out is None else options.leave_out
    if labelled_people and leave_out:
        make_folds(labelled_people, leave_out)  # This raises the InputError.
    return leave_out


def _check_atlas_suits(
    options: Options, hemi: str, subjects: Sequence[SubjectFiles], atlas: str
) -> None:
    """Refuse a finished atlas that lacks the surface or a feature that registration would need."""
    # Working out fsaverage's features would take most of the time of a rerun with nothing to do.
    atlas_features = (
        FSAVERAGE_FEATURES if atlas == FSAVERAGE else read_atlas(atlas, hemi).target.mean
    )
    if is_template(atlas) and not options.settings.needs_sphere:
        raise InputError(f"{atlas}: has no surface to match to. Use another --method.")
    if not subjects:
        return
    for feature in subjects[0].maps:  # All subjects have the same features.
        if feature not in atlas_features:
            raise InputError(f"{atlas}: was built without {feature}. Drop it from --features.")


def _name_outputs(options: Options, hemi: str, atlas: str | None) -> OutputPaths:
    """Return the paths of one hemisphere's results, which are named after the atlas and method."""
    if atlas:
        space, _ = atlas_identity(atlas)
        is_symmetric = atlas != FSAVERAGE and read_atlas(atlas, hemi).symmetric
    else:
        space = STUDY
        is_symmetric = options.symmetric
    method_label = bids_label(options.use_registration or options.method)
    return OutputPaths(options.output_dir.absolute(), hemi, space, method_label, is_symmetric)


def list_fatal_problems(options: Options, screening: Screening) -> list[str]:
    """Return the problems of a domain's subjects, unless the run can go on without those."""
    # One share of many may well have no sound subject, but a whole cohort must have one.
    can_go_on = bool(screening.sound_subjects) or options.share is not None
    if options.skip_bad_subjects and can_go_on:
        return []

    problems = []
    for subject_problems in screening.problems.values():
        problems.extend(subject_problems)
    return problems


def _find_unused_names(
    options: Options,
    scans: Sequence[Scan],
    hemis: Sequence[str],
    screenings: Sequence[Screening[ScreenedSubject]],
    plans: Sequence[HemispherePlan],
) -> list[str]:
    """Return a problem for each named file that only some subjects need have, but none has."""
    subjects: list[SubjectFiles] = []
    for screening in screenings:
        subjects.extend(subject.files for subject in screening.subjects)

    problems = []
    for area in options.areas:
        if not any(area in subject.areas for subject in subjects):
            path = scans[0].region(hemis[0], area)
            problems.append(f"{path}: is missing, as for every subject. Check --areas.")

    if options.exclude and not any(subject.exclude for subject in subjects):
        problems.extend(find_unused_exclude(options, scans[0].region(hemis[0], options.exclude)))

    if options.labels and options.level == "group":
        has_classifier = any(plan.classifiers for plan in plans)
        if not has_classifier and not any(subject.labels for subject in subjects):
            names: set[str] = set()
            for scan in scans:
                for hemi in hemis:
                    names.update(scan.parcellations(hemi))
            problems.append(describe_missing_parcellation(options, names))
    else:
        problems.extend(find_missing_classifier(options, plans))
    return problems


def find_unused_exclude(options: Options, path: Path) -> list[str]:
    """Return the problem that nobody has ``--exclude``, or only warn of it. `path` is one's."""
    if options.level == "group":
        return [f"{path}: is missing, as for every subject. Check --exclude."]
    # One job of many may well have only subjects with no lesion.
    warn(f"{path}: is missing, as for every subject. Nothing is excluded.")
    return []


def find_missing_classifier(options: Options, plans: Sequence[AnyPlan]) -> list[str]:
    """Return the problem that no atlas can predict ``--labels``, if that is so."""
    if not options.labels or not plans or any(plan.classifiers for plan in plans):
        return []
    return [
        f"{plans[0].atlas}: carries no classifier for {options.labels!r}. "
        "Train one at group level with the same --labels."
    ]


def describe_missing_parcellation(options: Options, names: Set[str]) -> str:
    """Return the message that no subject has ``--labels``, with the parcellations there are."""
    if names:
        remedy = f"Give --labels one of: {', '.join(sorted(names))}."
    else:
        remedy = "Leave --labels out."
    return f"{options.input_dir}: no subject has the parcellation {options.labels!r}. {remedy}"


def _announce_plans(
    options: Options, scans: Sequence[Scan], plans: Sequence[HemispherePlan]
) -> None:
    """Tell the user what the run will make or assume."""
    note_central(scans[0])
    if options.settings.needs_sphere:
        subjects: list[SubjectFiles] = []
        for plan in plans:
            subjects.extend(plan.subjects)
        note_computed_maps(subjects, asked=options.new_spheres)

    for plan in plans:
        if options.level == "group" and options.labels and not plan.learned_parcellations:
            logger.info("Hemisphere %s has no labels, so it is only registered.", plan.outputs.hemi)
