"""Planning what needs both hemispheres: a symmetric atlas, asymmetry maps and CIFTI files."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..defaults import HEMIS
from ..errors import InputError
from ..io.files import read_labels
from ..io.layouts.scan import Scan
from ..io.stored.atlas import read_atlas
from ..labels.sides import have_corresponding_regions
from ..messages import abbreviate_list, warn
from ..registration.features import fingerprint
from ..workflows.plan import HemispherePlan
from .options import Options

logger = logging.getLogger(__name__)

_SMRIPREP_CIFTI_MEASURES = ("curv", "sulc", "thickness")


def check_both_hemispheres(
    options: Options, hemis: Sequence[str], atlases: Mapping[str, str]
) -> None:
    """Refuse an option that needs both hemispheres, or a symmetric atlas, if the run lacks that.

    `atlases` has the finished atlas of each hemisphere, and is empty if the run builds its own.
    """
    if len(hemis) < len(HEMIS) and (options.cifti_output or options.symmetric):
        flag = "--cifti-output" if options.cifti_output else "--symmetric"
        raise InputError(
            f"{flag} needs both hemispheres, and this run has only {hemis[0]}. "
            "Drop it, or run on both."
        )

    if options.symmetric and atlases and not _is_symmetric_pair(atlases):
        raise InputError(
            f"{atlases['L']}: is not a symmetric atlas. Build one at group level with "
            "--symmetric and no --atlas, or drop --symmetric."
        )


def fill_in_cifti_measures(options: Options, scans: Sequence[Scan]) -> Options:
    """Return the options with measures for the CIFTI files, if those are wanted but none is named.

    The measures are those that sMRIPrep writes as CIFTI, as far as every scan has them.
    """
    if options.measures or not options.cifti_output:
        return options

    measures = [name for name in _SMRIPREP_CIFTI_MEASURES if _has_map_everywhere(scans, name)]
    if not (measures or options.labels or options.parcellations):
        raise InputError("--cifti-output has nothing to write. Give --measures or --parcellations.")
    if measures:
        logger.info("With no --measures, --cifti-output takes %s.", abbreviate_list(measures))
    return replace(options, measures=measures)


def link_hemispheres(options: Options, plans: Sequence[HemispherePlan]) -> list[HemispherePlan]:
    """Return the left and the right plan, each with what it needs to know of the other."""
    if not (options.symmetric or options.cifti_output):
        return list(plans)
    left, right = plans

    left_names = {subject.name for subject in left.subjects}
    right_names = {subject.name for subject in right.subjects}
    unpaired_names = sorted(left_names ^ right_names)
    if unpaired_names:
        warn(
            "These have one hemisphere only, so get no result that needs both: "
            f"{abbreviate_list(unpaired_names)}."
        )

    shares_labels = options.symmetric and _can_share_labels(left, right)
    if shares_labels:
        left = _learn_from_both(left, options.labels)
        right = _learn_from_both(right, options.labels)

    cifti_labels = []  # as the BIDS entities that name each parcellation
    if options.cifti_output:
        cifti_labels = [each for each in left.learned_entities if each in right.learned_entities]

    linked_plans = []
    for plan in (left, right):
        linked_plan = replace(
            plan,
            both_ways=options.symmetric,
            taught_by_other=shares_labels,
            paired=frozenset(left_names & right_names),
            dense_labels=cifti_labels,
        )
        linked_plans.append(linked_plan)
    return linked_plans


def _is_symmetric_pair(atlases: Mapping[str, str]) -> bool:
    """Return whether the two hemispheres' atlases were built as mirror images of each other."""
    left = read_atlas(atlases["L"], "L")
    right = read_atlas(atlases["R"], "R")
    are_mirror_images = fingerprint(left.mirrored().target.mean) == fingerprint(right.target.mean)
    return left.symmetric and right.symmetric and are_mirror_images


def _has_map_everywhere(scans: Sequence[Scan], name: str) -> bool:
    """Return whether every hemisphere that the scans have has the per-vertex map of this name."""
    for scan in scans:
        for hemi in HEMIS:
            if scan.has(hemi) and not scan.map(hemi, name).exists():
                return False
    return True


def _can_share_labels(left: HemispherePlan, right: HemispherePlan) -> bool:
    """Return whether each hemisphere's classifier can learn from the other's labels too.

    It can if only one hemisphere has labels, or if the regions of the two correspond. If they do
    not, this gives a warning.
    """
    left_path = _first_labels(left)
    right_path = _first_labels(right)
    if left_path is None or right_path is None:
        return left_path is not None or right_path is not None

    if have_corresponding_regions(read_labels(left_path).cortex, read_labels(right_path).cortex):
        return True
    warn(f"{left_path}: has other regions than {right_path}, so each side learns on its own.")
    return False


def _first_labels(plan: HemispherePlan) -> Path | None:
    """Return the label file of the plan's first labelled subject, or None if there is none."""
    for subject in plan.subjects:
        if subject.labels:
            return subject.labels
    return None


def _learn_from_both(plan: HemispherePlan, parcellation: str | None) -> HemispherePlan:
    """Return the plan set to learn a parcellation, even if only the other hemisphere has it."""
    if _first_labels(plan) is None:  # There is then nothing to cross-validate against.
        return replace(plan, parcellation=parcellation, leave_out=0)
    return replace(plan, parcellation=parcellation)
