"""Read and check every file of a subject before the work starts.

What rules a subject out is a *problem*, and is raised as an `InputError`. What only may spoil its
result is a warning. `check_subject` runs every check and lists both kinds.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..errors import InputError
from ..geometry.conventions import correlate_with_concavity, is_sphere
from ..geometry.folded_triangles import repair_folded_triangles
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..geometry.mesh import face_areas
from ..geometry.surface import Surface
from ..messages import collect_warnings, warn
from ..registration.features import Features, features_at_level, sample_features
from ..registration.side import is_mirrored
from .descriptions.agreement import check_same_space
from .descriptions.spheres import SphereDescription, describe_atlas, describe_sphere
from .files import read_labels, read_marked_hemi, read_surface
from .hashes import file_hash
from .problems import as_input_error, check_count, collect_problems
from .subject import SubjectFiles, read_sphere
from .vertex_data import read_measure, read_region

logger = logging.getLogger(__name__)

REMAKE_SPHERE = "Make the sphere again, with sdtool sphere or nipype-sd --new-spheres."
"""The remedy for a sphere whose folded triangles cannot be undone."""

UNMATCHED_SURFACE_REMEDY = "Check that it is a white surface of the same side as the target's."
"""The remedy for a surface on which spectral matching fails."""

_GIVE_ATLASES_SPHERES = (
    "Give --use-registration spheres in the atlas's space, as sphere.reg is in fsaverage's. Or run "
    "the group level without --atlas, where --output-spaces takes spheres of any one space."
)

_LEFT_OR_RIGHT = {"L": "left", "R": "right"}

# A white surface whose area is outside these bounds, in mm², is taken to be in another unit.
_MIN_AREA = 20  # a mouse's hemisphere has about 100
_MAX_AREA = 1e7

# A sulc or curv map should correlate at least this well with how concave its white surface is.
_MIN_CORRELATION = 0.15

# Levels of the icosphere: features are sampled on the first, and averaged down to the second.
_SAMPLING_LEVEL = 5
_COARSE_LEVEL = 4


@dataclass
class SubjectCheck:
    """What reading one hemisphere of one subject showed.

    Attributes
    ----------
    problems : list of str
        The messages that rule the subject out.
    warnings : list of str
        The warnings, which do not.
    vertices : int
        The number of vertices in its mesh, or 0 if that could not be read.
    regions : dict of str to int
        The key of each region of cortex that its labels have, by the region's name.
    widths : dict of str to int
        The number of values at each vertex of each further map to register on, by the map's name.
    hashes : dict of str to str
        The SHA-256 of each file, by its path. Once there is a problem, a hash is left empty.
    registered : SphereDescription or None
        The description of the sphere that another tool registered, if one is to be used.
    """

    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    vertices: int = 0
    regions: dict[str, int] = field(default_factory=dict)
    widths: dict[str, int] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    registered: SphereDescription | None = None


def check_subject(
    subject: SubjectFiles, registered: Path | None, references: Sequence[Sequence[Features]]
) -> SubjectCheck:
    """Read all of a subject's files, and return their problems and warnings without raising.

    `registered` is the subject's sphere as another tool registered it, if that is to be used.
    `references` are groups of hemispheres to tell left from right by, as in `check_side`.
    """
    check = SubjectCheck()
    mesh_path = subject.sphere or subject.white

    with collect_warnings() as warnings:
        with collect_problems(check.problems):
            _examine_surfaces(check, subject, references)

        if not check.vertices:
            # The other files can be checked against the mesh's size even if the mesh has
            # problems. Those are listed already, so here they are dropped.
            with collect_problems([]):
                vertices, _ = read_surface(mesh_path)
                check.vertices = len(vertices)

        _examine_vertex_data(check, subject, mesh_path)
        if registered:
            with collect_problems(check.problems):
                _examine_registered_sphere(check, registered, mesh_path, subject.hemi)
        _check_marks_and_hash(check, subject, registered)

    check.warnings += warnings
    return check


def _examine_surfaces(
    check: SubjectCheck, subject: SubjectFiles, references: Sequence[Sequence[Features]]
) -> None:
    """Read and check what registration uses, and fill in `check.vertices` and `check.widths`."""
    if subject.sphere:
        hemisphere = subject.read()
        surface = Surface.of(hemisphere)
    else:
        surface = subject.read_bare(compute=False)

    vertices_in_file, _ = surface.restored(surface.vertices)
    check.vertices = len(vertices_in_file)
    check.widths = {name: values[0].size for name, values in surface.maps.items()}

    warn_of_doubtful_folding(subject, surface)
    check_anatomy(subject, surface)
    _check_millimetres(subject.white, surface)

    if subject.sphere:
        with as_input_error(subject.sphere, REMAKE_SPHERE):
            # This raises if the sphere has folded triangles that cannot be undone.
            repair_folded_triangles(hemisphere.sphere.vertices, hemisphere.sphere.faces)
        check_side(subject, coarse_features(hemisphere), references)


def _examine_vertex_data(check: SubjectCheck, subject: SubjectFiles, mesh_path: Path) -> None:
    """Read the labels, measures and areas, and fill in `check.regions` and `check.problems`."""
    if subject.labels:
        with collect_problems(check.problems):
            check.regions = _read_region_keys(subject.labels, mesh_path, check.vertices)

    if not check.vertices:
        return
    for path in subject.measures.values():
        with collect_problems(check.problems):
            read_measure(path, mesh_path, check.vertices)
    for path in subject.areas.values():
        with collect_problems(check.problems):
            read_region(path, mesh_path, check.vertices)


def _read_region_keys(path: Path, mesh_path: Path, n_vertices: int) -> dict[str, int]:
    """Read and check labels, and return the key of each region of cortex by its name.

    `n_vertices` is the size of the mesh, or 0 if that is unknown.
    """
    labels = read_labels(path)
    if n_vertices:
        check_count(path, len(labels.index), mesh_path, n_vertices)
    if not labels.cortex:
        raise InputError(f"{path}: labels no vertex. Remove it or make it again.")

    keys = labels.numbering
    return {name: keys[name] for name in labels.cortex}


def _examine_registered_sphere(check: SubjectCheck, path: Path, mesh_path: Path, hemi: str) -> None:
    """Refuse a file that is no sphere or does not fit the mesh, and fill in `check.registered`."""
    sphere = read_sphere(path)
    if check.vertices:
        check_count(path, len(sphere.vertices), mesh_path, check.vertices)
    check.registered = describe_sphere(path, sphere.vertices, hemi)


def check_given_spaces(
    checks: Sequence[SubjectCheck], atlas: str | None, *, for_standard_spaces: bool
) -> None:
    """Add a problem or a warning for each of another tool's spheres that is in the wrong space.

    The spheres must be in the space of `atlas`. With none, their average becomes the atlas, so they
    must be in one space, which may be any. `for_standard_spaces` says that results are to be
    carried from there to fsaverage or fs_LR, which is no use for unregistered spheres.
    """
    spheres = [check.registered for check in checks if check.registered]
    if not spheres:
        return

    if atlas:
        reference = describe_atlas(atlas, spheres[0].hemi)
        if reference.atlas.file and not reference.atlas.is_own_space():
            reference = replace(reference, space=None)  # It is an average of such spheres.
        remedy = _GIVE_ATLASES_SPHERES
    else:
        reference = _find_usual_sphere(spheres)
        remedy = "Give --use-registration a name under which all subjects have one registration."

    for check in checks:
        sphere = check.registered
        if sphere is None:
            continue
        with collect_warnings() as warnings, collect_problems(check.problems):
            if sphere.is_unregistered and (atlas or for_standard_spaces):
                warn(
                    f"{sphere.name}: is unregistered according to {sphere.source.value}, so its "
                    f"results in the space of {atlas or 'any template'} match no anatomy. Give "
                    "--use-registration a registered sphere, such as sphere.reg, or leave it out."
                )
            elif sphere.space and reference.space and not reference.is_unregistered:
                check_same_space(sphere, reference, remedy)
        check.warnings += warnings


def _find_usual_sphere(spheres: Sequence[SphereDescription]) -> SphereDescription:
    """Return the first of the spheres that are in the commonest space."""
    n_spheres_by_space = Counter(sphere.space for sphere in spheres if sphere.space)
    return max(spheres, key=lambda sphere: n_spheres_by_space[sphere.space or ""])


def _check_marks_and_hash(
    check: SubjectCheck, subject: SubjectFiles, registered: Path | None
) -> None:
    """Check that no file is marked as of the other hemisphere, and fill in `check.hashes`."""
    paths = subject.paths()
    if registered:
        paths.append(registered)

    for path in paths:
        with collect_problems(check.problems), as_input_error(path):
            check_marked_hemi(path, subject.hemi)
            check.hashes[str(path)] = "" if check.problems else file_hash(path)


def coarse_features(hemisphere: Hemisphere) -> Features:
    """Return a hemisphere's features on a coarse grid, which is all that `check_side` needs."""
    grid_on_sphere = hemisphere.sphere.locate(icosphere(_SAMPLING_LEVEL).vertices)
    features = sample_features(hemisphere, grid_on_sphere)
    return features_at_level(features, _COARSE_LEVEL)


def check_side(
    subject: SubjectFiles, features: Features, references: Sequence[Sequence[Features]]
) -> None:
    """Refuse a subject whose cortical folding is that of the other hemisphere.

    `features` are the subject's, from `coarse_features`. `references` are groups of hemispheres
    that it should be like, such as the atlas or the rest of its cohort. The first group that is
    like either the subject or its mirror image decides.
    """
    for group in references:
        is_mirror_image = is_mirrored(features, group)
        if is_mirror_image is None:  # this group cannot tell
            continue
        if is_mirror_image:
            raise InputError(
                f"{subject.sphere or subject.white}: is folded like the mirror image of a "
                f"{_LEFT_OR_RIGHT[subject.hemi]} hemisphere. "
                "Check for a left/right mix-up in its files, or in --hemi."
            )
        return


def check_marked_hemi(path: Path, hemi: str) -> None:
    """Refuse a GIFTI file whose metadata say that it is of the other hemisphere than `hemi`."""
    marked_hemi = read_marked_hemi(path)
    if marked_hemi and marked_hemi != hemi:
        raise InputError(
            f"{path}: is marked as of the {_LEFT_OR_RIGHT[marked_hemi]} hemisphere, "
            f"not the {_LEFT_OR_RIGHT[hemi]}. "
            "Check for a left/right mix-up, or correct it with wb_command -set-structure."
        )


def check_anatomy(subject: SubjectFiles, surface: Surface) -> None:
    """Refuse a sphere that was given in place of the subject's white surface."""
    if is_sphere(surface.vertices):
        raise InputError(f"{subject.white}: has no folds. Give the subject's white surface.")


def _check_millimetres(path: Path, surface: Surface) -> None:
    """Refuse a white surface whose area shows that its coordinates are not in mm."""
    area = face_areas(surface.vertices, surface.faces).sum()
    if not _MIN_AREA < area < _MAX_AREA:
        raise InputError(f"{path}: has an area of {area:.2g}, so cannot be in mm. Rescale it.")


def warn_of_doubtful_folding(subject: SubjectFiles, surface: Surface) -> None:
    """Warn of a sulc or curv file that does not follow the white surface's cortical folding."""
    sulc_correlation, curv_correlation = correlate_with_concavity(
        surface.vertices, surface.faces, surface.sulc, surface.curv, keep=surface.mask
    )
    for path, correlation in ((subject.sulc, sulc_correlation), (subject.curv, curv_correlation)):
        if path and correlation < _MIN_CORRELATION:
            warn(
                f"{path}: does not follow the folds of {subject.white}. Check that both are of "
                "one subject, with no left/right mix-up."
            )


def note_computed_maps(subjects: Sequence[SubjectFiles], *, asked: bool = False) -> None:
    """Log which subjects have no sphere, sulc or curv, since such a gap may be an accident.

    `asked` says that the user asked for new spheres, whose absence then needs no note. If only
    some of the subjects have a sphere, there is a warning too.
    """
    without_sphere = [subject for subject in subjects if not subject.sphere]
    without_sulc = [subject for subject in subjects if not subject.sulc]
    without_curv = [subject for subject in subjects if not subject.curv]

    if not asked:
        _log_missing("sphere", without_sphere, verb="made")
    _log_missing("sulc", without_sulc, verb="computed")
    _log_missing("curv", without_curv, verb="computed")

    if 0 < len(without_sphere) < len(subjects):
        warn(
            f"{len(without_sphere)} of {len(subjects)} hemispheres get a sphere from us, and the "
            "others keep their own. The two kinds differ, which can pass for a difference between "
            "groups. To make all alike, give --new-spheres."
        )


def _log_missing(file_kind: str, subjects: Sequence[SubjectFiles], verb: str) -> None:
    """Log in one line that these subjects, if there are any, lack a kind of file."""
    if not subjects:
        return
    and_others = f" and {len(subjects) - 1} more" if len(subjects) > 1 else ""
    logger.info("No %s beside %s%s, so it is %s.", file_kind, subjects[0].white, and_others, verb)
