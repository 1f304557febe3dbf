"""Reading a subject's every file before the work starts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..geometry.conventions import agreement, is_sphere
from ..geometry.folds import unfold
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import at_level, icosphere
from ..labels.parcellation import is_cortex
from ..registration.features import standardise
from ..registration.side import is_mirrored
from .files import blaming, hemi_marked, read_labels
from .hashes import file_hash
from .subject import (
    SubjectFiles,
    check_count,
    collecting,
    read_measure,
    read_region,
    read_sphere,
)

logger = logging.getLogger(__name__)

REMAKE_SPHERE = "Make the sphere again, as with mris_sphere."
_SIDES = {"L": "left", "R": "right"}
_LEAST_AGREEMENT = 0.15


@dataclass
class Findings:
    """What reading one subject showed.

    Attributes
    ----------
    problems, doubts
        Messages: those that rule the subject out, and those that do not.
    widths
        By name, how many maps each of its own features has.
    hashes
        By path, each file's SHA-256.
    """

    problems: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    vertices: int = 0
    widths: dict[str, int] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)


def examine(
    subject: SubjectFiles, registered: Path | None, references: Sequence[Sequence[Array]]
) -> Findings:
    """Read a subject, and its sphere from another tool, if any.

    ``references`` are as for :func:`check_side`.
    """
    found = Findings()
    with collecting(found.problems):
        hemisphere = subject.read()
        found.vertices = len(hemisphere.sulc)
        found.widths = {name: values[0].size for name, values in hemisphere.maps.items()}
        found.doubts = doubts(subject, hemisphere)
        check_anatomy(subject, hemisphere)
        with blaming(subject.sphere, REMAKE_SPHERE):
            unfold(hemisphere.sphere.vertices, hemisphere.sphere.faces)
        check_side(subject, coarse_depth(hemisphere), references)
    if not found.vertices:
        with collecting([]):  # what is wrong with the sphere is listed already
            found.vertices = len(read_sphere(subject.sphere).vertices)
    if subject.labels:
        with collecting(found.problems):
            _check_labels(subject.labels, subject.sphere, found.vertices)
    for reader, paths in ((read_measure, subject.measures), (read_region, subject.areas)):
        for path in paths.values() if found.vertices else ():
            with collecting(found.problems):
                reader(path, subject.sphere, found.vertices)
    if registered:
        with collecting(found.problems):
            count = len(read_sphere(registered).vertices)
            check_count(registered, count, subject.sphere, found.vertices or count)
    for path in [*subject.paths(), *filter(None, [registered])]:
        with collecting(found.problems), blaming(path):
            check_marked(path, subject.hemi)
            found.hashes[str(path)] = file_hash(path) if not found.problems else ""
    return found


def coarse_depth(hemisphere: Hemisphere) -> Array:
    """Standardised sulcal depth on a coarse grid."""
    grid = hemisphere.sphere.locate(icosphere(5).vertices)
    return at_level(standardise(grid.interpolate(hemisphere.sulc)), 4)


def check_side(subject: SubjectFiles, depth: Array, references: Sequence[Sequence[Array]]) -> None:
    """Refuse the other side's hemisphere. The first list of depth maps that can tell decides."""
    verdicts = (is_mirrored(depth, maps) for maps in references)
    if next((verdict for verdict in verdicts if verdict is not None), False):
        raise InputError(
            f"{subject.sphere}: is folded like the mirror image of a {_SIDES[subject.hemi]} "
            "hemisphere. Check for a left/right mix-up in its files, or in --hemi."
        )


def check_marked(path: Path, hemi: str) -> None:
    marked = hemi_marked(path)
    if marked and marked != hemi:
        raise InputError(
            f"{path}: is marked as of the {_SIDES[marked]} hemisphere, not the {_SIDES[hemi]}. "
            "Check for a left/right mix-up, or correct it with wb_command -set-structure."
        )


def check_anatomy(subject: SubjectFiles, hemisphere: Hemisphere) -> None:
    if is_sphere(hemisphere.white) or not np.ptp(hemisphere.white[::50]):
        raise InputError(f"{subject.white}: has no folds. Give the subject's white surface.")


def doubts(subject: SubjectFiles, hemisphere: Hemisphere) -> list[str]:
    """A message for each of sulc and curv that seems to be of some other surface."""
    fits = agreement(hemisphere.white, hemisphere.sphere.faces, hemisphere.sulc, hemisphere.curv)
    return [
        f"{path}: does not follow the folds of {subject.white}. Check that both are of one "
        "subject, with no left/right mix-up."
        for path, fit in zip((subject.sulc, subject.curv), fits, strict=True)
        if path and fit < _LEAST_AGREEMENT
    ]


def note_computed(subjects: Sequence[SubjectFiles]) -> None:
    """Say which subjects' sulc or curv will be computed, as its absence may be an accident."""
    for part in ("sulc", "curv"):
        if lacking := [s.white for s in subjects if getattr(s, part) is None]:
            others = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            logger.warning("No %s beside %s%s, so it is computed.", part, lacking[0], others)


def _check_labels(path: Path, mesh: Path, count: int) -> None:
    labels = read_labels(path)
    check_count(path, len(labels.index), mesh, count or len(labels.index))
    names = list(labels.table)
    if not any(is_cortex(names[i]) for i in np.flatnonzero(np.bincount(labels.index))):
        raise InputError(f"{path}: labels no vertex. Remove it or make it again.")
