"""Reading a subject's every file before the work starts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..geometry.conventions import agreement, is_sphere
from ..geometry.folded_triangles import unfold
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..geometry.mesh import face_areas
from ..geometry.surface import Surface
from ..messages import collect_warnings, warn
from ..registration.features import Features, features_at, sample_features
from ..registration.side import is_mirrored
from .files import as_input_error, hemi_marked, read_labels, read_surface
from .hashes import file_hash
from .problems import check_count, collect_problems
from .subject import SubjectFiles, read_measure, read_region, read_sphere

logger = logging.getLogger(__name__)

REMAKE_SPHERE = "Make the sphere again, as with sdtool sphere."
UNMATCHED = "Check that it is a white surface of the same side as the target's."
_SIDES = {"L": "left", "R": "right"}
_AREAS = 20, 1e7  # mm²; a mouse's hemisphere has about 100
_LEAST_AGREEMENT = 0.15


@dataclass
class SubjectCheck:
    """What reading one subject showed.

    Attributes
    ----------
    problems, doubts
        Messages: those that rule the subject out, and those that do not.
    regions
        By name, the key of each that it has.
    widths
        By name, how many maps each of its own features has.
    hashes
        By path, each file's SHA-256.
    """

    problems: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    vertices: int = 0
    regions: dict[str, int] = field(default_factory=dict)
    widths: dict[str, int] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)


def examine(
    subject: SubjectFiles, registered: Path | None, references: Sequence[Sequence[Features]]
) -> SubjectCheck:
    """Read a subject, and its sphere from another tool, if any.

    ``references`` are as for :func:`check_side`.
    """
    found = SubjectCheck()
    with collect_warnings() as warnings:
        _examine(found, subject, registered, references)
    found.doubts += warnings
    return found


def _examine(
    found: SubjectCheck,
    subject: SubjectFiles,
    registered: Path | None,
    references: Sequence[Sequence[Features]],
) -> None:
    mesh = subject.sphere or subject.white
    with collect_problems(found.problems):
        if subject.sphere:
            brain = subject.read()
            surface = Surface.of(brain)
        else:
            surface = subject.read_bare(compute=False)
        found.vertices = len(surface.restored(surface.vertices)[0])
        found.widths = {name: values[0].size for name, values in surface.maps.items()}
        doubt_folding(subject, surface)
        check_anatomy(subject, surface)
        _check_unit(subject.white, surface)
        if subject.sphere:
            with as_input_error(subject.sphere, REMAKE_SPHERE):
                unfold(brain.sphere.vertices, brain.sphere.faces)
            check_side(subject, coarse_features(brain), references)
    if not found.vertices:
        with collect_problems([]):  # what is wrong with the mesh is listed already
            found.vertices = len(read_surface(mesh)[0])
    if subject.labels:
        with collect_problems(found.problems):
            found.regions = _check_labels(subject.labels, mesh, found.vertices)
    for reader, paths in ((read_measure, subject.measures), (read_region, subject.areas)):
        for path in paths.values() if found.vertices else ():
            with collect_problems(found.problems):
                reader(path, mesh, found.vertices)
    if registered:
        with collect_problems(found.problems):
            count = len(read_sphere(registered).vertices)
            check_count(registered, count, mesh, found.vertices or count)
    for path in [*subject.paths(), *filter(None, [registered])]:
        with collect_problems(found.problems), as_input_error(path):
            check_marked(path, subject.hemi)
            found.hashes[str(path)] = file_hash(path) if not found.problems else ""


def coarse_features(hemisphere: Hemisphere) -> Features:
    """What :func:`check_side` needs, on a coarse grid."""
    return features_at(
        sample_features(hemisphere, hemisphere.sphere.locate(icosphere(5).vertices)), 4
    )


def check_side(
    subject: SubjectFiles, features: Features, references: Sequence[Sequence[Features]]
) -> None:
    """Refuse the other side's hemisphere. The first list of references that can tell decides."""
    verdicts = (is_mirrored(features, each) for each in references)
    if next((verdict for verdict in verdicts if verdict is not None), False):
        raise InputError(
            f"{subject.sphere or subject.white}: is folded like the mirror image of a "
            f"{_SIDES[subject.hemi]} hemisphere. Check for a left/right mix-up in its files, "
            "or in --hemi."
        )


def check_marked(path: Path, hemi: str) -> None:
    marked = hemi_marked(path)
    if marked and marked != hemi:
        raise InputError(
            f"{path}: is marked as of the {_SIDES[marked]} hemisphere, not the {_SIDES[hemi]}. "
            "Check for a left/right mix-up, or correct it with wb_command -set-structure."
        )


def check_anatomy(subject: SubjectFiles, surface: Surface) -> None:
    if is_sphere(surface.vertices):
        raise InputError(f"{subject.white}: has no folds. Give the subject's white surface.")


def _check_unit(path: Path, surface: Surface) -> None:
    area = face_areas(surface.vertices, surface.faces).sum()
    if not _AREAS[0] < area < _AREAS[1]:
        raise InputError(f"{path}: has an area of {area:.2g}, so cannot be in mm. Rescale it.")


def doubt_folding(subject: SubjectFiles, surface: Surface) -> None:
    """Warn of a sulc or curv that seems to be of some other surface."""
    fits = agreement(surface.vertices, surface.faces, surface.sulc, surface.curv, keep=surface.mask)
    for path, fit in zip((subject.sulc, subject.curv), fits, strict=True):
        if path and fit < _LEAST_AGREEMENT:
            warn(
                f"{path}: does not follow the folds of {subject.white}. Check that both are of "
                "one subject, with no left/right mix-up."
            )


def note_computed(subjects: Sequence[SubjectFiles], *, asked: bool = False) -> None:
    """Say whose sphere, sulc or curv will be made, as its absence may be an accident."""
    for part in ("sphere", "sulc", "curv")[asked:]:
        if lacking := [subject.white for subject in subjects if not getattr(subject, part)]:
            others = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            how = "made" if part == "sphere" else "computed"
            logger.info("No %s beside %s%s, so it is %s.", part, lacking[0], others, how)
    if 0 < (made := sum(not subject.sphere for subject in subjects)) < len(subjects):
        warn(
            f"{made} of {len(subjects)} hemispheres get a sphere from us, and the others keep "
            "their own. The two kinds differ, which can pass for a difference between groups. To "
            "make all alike, give --new-spheres."
        )


def _check_labels(path: Path, mesh: Path, count: int) -> dict[str, int]:
    labels = read_labels(path)
    check_count(path, len(labels.index), mesh, count or len(labels.index))
    if not labels.cortex:
        raise InputError(f"{path}: labels no vertex. Remove it or make it again.")
    keys = labels.numbering
    return {name: keys[name] for name in labels.cortex}
