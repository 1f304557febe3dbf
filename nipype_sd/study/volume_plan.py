"""Planning a study of volumes: from its options to one checked plan.

As for surfaces, every problem is found before any work starts, and Nipype is not imported.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..defaults import VOLUME, VOLUME_METHOD, VOLUME_ROUNDS
from ..errors import InputError
from ..io.formats.template import is_template
from ..io.layouts.scan import WantedFiles
from ..io.layouts.volume_cohort import find_volume_scans
from ..io.layouts.volume_scan import VolumeScan
from ..io.problems import collect_problems, raise_problems
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import atlas_files_in
from ..io.stored.dataset import holds_surfaces, volume_templates_in
from ..io.stored.derivatives import VolumeOutputPaths
from ..io.stored.volume_classifier import read_classifier_identity, read_volume_classifier
from ..io.stored.volume_template import (
    find_volume_template,
    read_template_identity,
    read_volume_template,
)
from ..io.volume_label_checks import check_label_volume
from ..io.volume_subject import VolumeSubjectFiles
from ..messages import warn
from ..registration.volume import VolumeDemons
from ..workflows.plan import VolumePlan
from .folders import check_same_kind_of_study
from .options import Options
from .own_labels import find_own_labels, name_as_in_files
from .passed_checks import PassedChecks, make_key
from .plan import (
    choose_leave_out,
    describe_missing_parcellation,
    find_missing_classifier,
    find_setup_problems,
    find_unused_exclude,
    list_fatal_problems,
)
from .resources import Resources
from .rules import check_options
from .screening import Screening
from .selection import choose_scans, select_classifiers, select_share, uses_stored_classifiers
from .volume_screening import ScreenedVolume, screen_volumes

_SCREENING_GB = 0.8  # for a process that checks a head of 1 mm, with its labels
_IMAGE_ENDINGS = (".nii", ".nii.gz", ".mgz", ".mgh")


def plan_volumes(
    options: Options, resources: Resources, passed_checks: PassedChecks
) -> list[VolumePlan]:
    """Check a study's options and input, and return a list of its one plan.

    The list is empty if ``--share`` leaves no scan. Bad input raises an InputError that has a line
    for each problem. Checks that are among `passed_checks` are not repeated, and others are added.
    """
    check_options(options)
    check_same_kind_of_study(options)
    template = _select_template(options)
    method = _choose_method(options, template)

    wanted = WantedFiles(
        labels=options.labels if options.level == "group" else None,
        mask=options.mask,
        exclude=options.exclude,
    )
    scans, absent_participants = choose_scans(options, partial(find_volume_scans, wanted=wanted))
    problems = find_setup_problems(options, resources, scans)
    if options.share:
        scans = select_share(scans, options.share)
        if not scans:
            return []

    # The images' sizes are not known yet, so the workers are counted for the usual ones.
    n_workers = resources.count_workers(min(_SCREENING_GB, resources.memory_gb))
    screening = screen_volumes(scans, wanted, n_workers, passed_checks)
    for name, message in absent_participants.items():
        screening.problems[name] = [message]

    plans = []
    with collect_problems(problems):
        plan = _make_plan(options, screening, template, method, resources.n_threads)
        plans.append(_add_classifiers(options, plan, scans, passed_checks))
        _check_same_template(plan)
        if not resources.queue:
            resources.check_memory(plan.memory_gb)

    problems.extend(_find_unused_names(options, scans, screening, plans))
    problems.extend(list_fatal_problems(options, screening))
    raise_problems(problems)

    _warn_of_lost_teachers(plans[0])
    return plans


def _select_template(options: Options) -> str | None:
    """Return the file of the finished template, or None if the run is to build its own."""
    if options.atlas:
        _refuse_surface_atlas(options.atlas)
        return str(find_volume_template(options.atlas))
    if options.level == "group":
        return None

    if not volume_templates_in(options.output_dir):
        raise InputError(
            f"{options.output_dir}: has no template to register to. Run the group level with "
            f"--method {VOLUME_METHOD} first, or give the output of such a run as --atlas."
        )
    return str(find_volume_template(options.output_dir))


def _refuse_surface_atlas(atlas: str) -> None:
    """Refuse an ``--atlas`` that is one of surfaces, or is some other tool's image."""
    remedy = (
        f"Give the output folder of a group run with --method {VOLUME_METHOD}, or leave --atlas "
        "out to build a template at group level."
    )
    path = Path(atlas)
    is_surface_file = atlas == FSAVERAGE or is_template(atlas) or atlas.endswith("_atlas.npz")
    if is_surface_file or holds_surfaces(path) or atlas_files_in(path):
        raise InputError(f"{atlas}: is an atlas of surfaces, not a template of volumes. {remedy}")
    if not path.exists():
        raise InputError(f"{atlas}: is missing. {remedy}")
    if path.name.lower().endswith(_IMAGE_ENDINGS):
        raise InputError(f"{atlas}: is an image, not a template that nipype_sd stored. {remedy}")


def _choose_method(options: Options, template: str | None) -> VolumeDemons:
    """Return the method with the settings of the template's own subjects, or those given."""
    settings = read_template_identity(template).settings if template else {}
    if options.smoothness is not None:
        settings["smoothness"] = options.smoothness
    return VolumeDemons(**settings)


def _make_plan(
    options: Options,
    screening: Screening[ScreenedVolume],
    template: str | None,
    method: VolumeDemons,
    n_threads: int,
) -> VolumePlan:
    """Return the plan without any stored classifiers, or raise InputError if it cannot be run."""
    screened = screening.sound_subjects if options.skip_bad_subjects else screening.subjects
    subjects = [subject.files for subject in screened]
    labelled_people = [subject.participant for subject in subjects if subject.labels]

    n_voxels = max((subject.check.voxels for subject in screened), default=0)
    if template:  # Reading it also refuses a damaged one before the work starts.
        n_voxels = max(n_voxels, read_volume_template(template).mean.size)

    return VolumePlan(
        subjects=subjects,
        outputs=VolumeOutputPaths(options.output_dir.absolute()),
        method=method,
        atlas=template,
        hashes=[subject.check.hashes for subject in screened],
        voxels=n_voxels,
        skipped=screening.problems,
        screening_warnings={subject.files.name: subject.check.warnings for subject in screened},
        masks=[name for name in (options.mask, options.exclude) if name],
        classifiers={},
        parcellation=options.labels if labelled_people else None,
        rounds=VOLUME_ROUNDS if options.rounds is None else options.rounds,
        leave_out=choose_leave_out(options, labelled_people),
        strict=options.strict_cv,
        report=options.level == "group" and not options.no_report,
        omp_nthreads=n_threads,
    )


def _add_classifiers(
    options: Options, plan: VolumePlan, scans: Sequence[VolumeScan], passed_checks: PassedChecks
) -> VolumePlan:
    """Return the plan with any stored classifiers to use, and the subjects' own such labels."""
    if not plan.atlas or not uses_stored_classifiers(options, lambda: bool(plan.parcellation)):
        return plan

    suits_template = partial(_check_classifier, template=plan.atlas)
    classifiers = select_classifiers(options, plan.atlas, suits_template)

    scan_by_name = {scan.name: scan for scan in scans}

    def find_checked_labels(subject: VolumeSubjectFiles, parcellation: str) -> Path | None:
        """Return a subject's labels with this BIDS label, or raise InputError if they are bad."""
        scan = scan_by_name[subject.name]
        path = scan.labels(name_as_in_files(parcellation, scan.parcellations()))
        if path:
            files = replace(subject, labels=path)
            key = make_key(files.paths())
            check = partial(_check_labels, files)
            passed_checks.run(subject.name, VOLUME, f"labels{parcellation}", key, check)
        return path

    own_labels = find_own_labels(classifiers, plan.subjects, find_checked_labels)
    return replace(plan, classifiers=classifiers, labels_of_classifiers=own_labels)


def _check_classifier(path: Path, template: str) -> bool:
    """Return whether a classifier was trained on a template, and refuse it if it is damaged."""
    template_hash = read_template_identity(template).content_hash
    if read_classifier_identity(path).template_hash != template_hash:
        return False
    read_volume_classifier(path)
    return True


def _check_labels(files: VolumeSubjectFiles) -> None:
    """Refuse a subject's labels if they cannot be read, or do not lie on its brain."""
    check_label_volume(files, files.read(), {})


def _check_same_template(plan: VolumePlan) -> None:
    """Refuse a finished template if the output folder already has another one."""
    stored_path = plan.outputs.atlas()
    if plan.atlas is None or not stored_path.exists():
        return

    stored_hash = read_template_identity(stored_path).content_hash
    if stored_hash != read_template_identity(plan.atlas).content_hash:
        raise InputError(
            f"{stored_path}: is another template than {plan.atlas}. Give a new output folder."
        )


def _warn_of_lost_teachers(plan: VolumePlan) -> None:
    """Warn if a finished template's classifier is to be replaced by one with fewer teachers."""
    if not (plan.atlas and plan.parcellation):
        return
    path = plan.outputs.classifier(plan.parcellation)
    try:
        n_teachers = read_classifier_identity(path).n_teachers
    except InputError:  # It is missing or damaged, so nothing is lost.
        return

    n_labelled = sum(1 for subject in plan.subjects if subject.labels)
    if n_labelled < n_teachers:
        warn(
            f"{path}: has {n_teachers} teachers, and this run replaces it by a classifier of only "
            f"{n_labelled}. To use it as it is, stop this run and leave out --labels."
        )


def _find_unused_names(
    options: Options,
    scans: Sequence[VolumeScan],
    screening: Screening[ScreenedVolume],
    plans: Sequence[VolumePlan],
) -> list[str]:
    """Return a problem for each named file that only some subjects need have, but none has."""
    subjects = [subject.files for subject in screening.subjects]

    problems = []
    if options.exclude and not any(subject.exclude for subject in subjects):
        problems.extend(find_unused_exclude(options, scans[0].region(options.exclude)))

    if options.labels and options.level == "group":
        has_classifier = any(plan.classifiers for plan in plans)
        if not has_classifier and not any(subject.labels for subject in subjects):
            names: set[str] = set()
            for scan in scans:
                names.update(scan.parcellations())
            problems.append(describe_missing_parcellation(options, names))
    else:
        problems.extend(find_missing_classifier(options, plans))
    return problems
