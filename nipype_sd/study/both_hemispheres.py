"""Planning what needs both hemispheres: a symmetric atlas, asymmetry and CIFTI."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..defaults import HEMIS
from ..errors import InputError
from ..io.files import read_labels
from ..io.layouts.scan import Scan
from ..io.stored.atlas import read_atlas
from ..labels.sides import correspond
from ..messages import abbreviate_list, warn
from ..registration.features import fingerprint
from ..workflows.job import HemispherePlan
from .options import Options

logger = logging.getLogger(__name__)

_SMRIPREPS = ("curv", "sulc", "thickness")


def check_sides(options: Options, hemis: Sequence[str], atlases: Mapping[str, str]) -> None:
    needs_both = {"--cifti-output": options.cifti_output, "--symmetric": options.symmetric}
    for flag, asked in needs_both.items():
        if asked and len(hemis) < len(HEMIS):
            raise InputError(f"{flag} needs both hemispheres, and this run has only {hemis[0]}.")
    if options.symmetric and atlases:
        left, right = (read_atlas(atlases[hemi], hemi) for hemi in HEMIS)
        prints = {fingerprint(atlas.target.mean) for atlas in (left.mirrored(), right)}
        if not (left.symmetric and right.symmetric and len(prints) == 1):
            raise InputError(
                f"{atlases['L']}: is not a symmetric atlas. Build one at group level with "
                "--symmetric and no --atlas, or drop --symmetric."
            )


def with_cifti_measures(options: Options, scans: Sequence[Scan]) -> Options:
    """Unless told which measures, CIFTI files hold those of sMRIPrep's that are there."""
    if options.measures or not options.cifti_output:
        return options
    sides = [(scan, hemi) for scan in scans for hemi in HEMIS if scan.has(hemi)]
    names = [name for name in _SMRIPREPS if all(s.map(h, name).exists() for s, h in sides)]
    if not (names or options.labels or options.parcellations):
        raise InputError("--cifti-output has nothing to write. Give --measures or --parcellations.")
    if names:
        logger.info("With no --measures, --cifti-output takes %s.", abbreviate_list(names))
    return replace(options, measures=names)


def joined(options: Options, jobs: Sequence[HemispherePlan]) -> list[HemispherePlan]:
    """The two jobs, with what they need to know of each other."""
    if not (options.symmetric or options.cifti_output):
        return list(jobs)
    names = [{subject.name for subject in job.subjects} for job in jobs]
    if lone := sorted(names[0] ^ names[1]):
        warn(
            "These have one hemisphere only, so get no result that needs both: "
            f"{abbreviate_list(lone)}."
        )
    teach = options.symmetric and _labels_correspond(jobs)
    if teach:  # a side with no labels at all learns from the other
        jobs = [replace(job, parcellation=options.labels) for job in jobs]
        jobs = [j if any(s.labels for s in j.subjects) else replace(j, leave_out=0) for j in jobs]
    shared = [entities for entities in jobs[0].own_labels if entities in jobs[1].own_labels]
    return [
        replace(
            job,
            both_ways=options.symmetric,
            taught_by_other=teach,
            paired=frozenset(names[0] & names[1]),
            dense_labels=shared * options.cifti_output,
        )
        for job in jobs
    ]


def _labels_correspond(jobs: Sequence[HemispherePlan]) -> bool:
    firsts = [next((s.labels for s in job.subjects if s.labels), None) for job in jobs]
    if not (firsts[0] and firsts[1]):
        return any(firsts)
    if not (alike := correspond(read_labels(firsts[0]).cortex, read_labels(firsts[1]).cortex)):
        warn(f"{firsts[0]}: has other regions than {firsts[1]}, so each side learns on its own.")
    return alike
