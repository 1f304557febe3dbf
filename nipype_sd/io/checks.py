"""Reading a cohort's every file before the work starts."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.folds import unfold
from ..labels.parcellation import is_cortex
from .files import blaming, read_labels
from .subject import (
    SubjectFiles,
    check_count,
    collecting,
    raise_all,
    read_measure,
    read_region,
    read_sphere,
)

logger = logging.getLogger(__name__)

REMAKE_SPHERE = "Make the sphere again, as with mris_sphere."


def check_subjects(subjects: Iterable[SubjectFiles]) -> None:
    """Raises InputError with a line for each problem of the whole cohort."""
    problems: list[str] = []
    widths: dict[tuple[str, str], tuple[Path, int]] = {}
    for subject in subjects:
        count = None
        with collecting(problems):
            hemisphere = subject.read()
            count = len(hemisphere.sulc)
            for name, values in hemisphere.maps.items():
                path, width = subject.maps[name], values[0].size
                other, expected = widths.setdefault((subject.hemi, name), (path, width))
                if width != expected:
                    raise InputError(f"{path}: has {width} maps, but {other} has {expected}.")
            with blaming(subject.sphere, REMAKE_SPHERE):
                unfold(hemisphere.sphere.vertices, hemisphere.sphere.faces)
        if count is None:
            with collecting([]):  # what is wrong with the sphere is listed already
                count = len(read_sphere(subject.sphere).vertices)
        if subject.labels:
            with collecting(problems):
                _check_labels(subject.labels, subject.sphere, count)
        for reader, paths in ((read_measure, subject.measures), (read_region, subject.areas)):
            for path in paths.values() if count else ():
                with collecting(problems):
                    reader(path, subject.sphere, count or 0)
    raise_all(problems)


def note_computed(subjects: Sequence[SubjectFiles]) -> None:
    """Say which subjects' sulc or curv will be computed, as its absence may be an accident."""
    for part in ("sulc", "curv"):
        if lacking := [s.white for s in subjects if getattr(s, part) is None]:
            others = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            logger.warning("No %s beside %s%s, so it is computed.", part, lacking[0], others)


def check_registered(subject: SubjectFiles, registered: Path) -> None:
    """Another tool's sphere must be of the subject's own mesh."""
    count = len(read_sphere(subject.sphere).vertices)
    check_count(registered, len(read_sphere(registered).vertices), subject.sphere, count)


def _check_labels(path: Path, mesh: Path, count: int | None) -> None:
    labels = read_labels(path)
    check_count(path, len(labels.index), mesh, count or len(labels.index))
    names = list(labels.table)
    if not any(is_cortex(names[i]) for i in np.flatnonzero(np.bincount(labels.index))):
        raise InputError(f"{path}: labels no vertex. Remove it or make it again.")
