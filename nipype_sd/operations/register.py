"""Register one hemisphere to another subject's or to an atlas, as ``sdtool register`` does.

The *moving* subject is the one that is registered, and the *fixed* subject or atlas is its target.
A subject is given either as a folder, in which its files are looked for, or as plain files.
"""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from ..defaults import THREADS
from ..errors import InputError
from ..geometry.arrays import unit_vectors
from ..geometry.folded_triangles import repair_folded_triangles
from ..geometry.hemisphere import Hemisphere
from ..geometry.jit import use_threads
from ..geometry.surface import Surface
from ..io.atomic import check_output_file
from ..io.checks import (
    UNMATCHED_SURFACE_REMEDY,
    check_anatomy,
    check_marked_hemi,
    check_side,
    note_computed_maps,
    warn_of_doubtful_folding,
)
from ..io.descriptions.agreement import check_name_suits_space, check_same_mesh
from ..io.descriptions.meshes import describe_mesh
from ..io.descriptions.spheres import (
    SphereDescription,
    describe_atlas,
    describe_made_sphere,
    describe_sphere,
    write_registered_sphere,
)
from ..io.endings import check_surface_name
from ..io.files import read_marked_hemi
from ..io.layouts import single_scan
from ..io.layouts.cohort import find_subject
from ..io.names import hemi_in_name
from ..io.problems import as_input_error, collect_problems, raise_problems
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import atlas_files_in, find_atlases, read_atlas
from ..io.stored.dataset import refuse_volumes
from ..io.subject import SubjectFiles, read_sphere
from ..qc.verdict import Verdict
from ..registration.features import BUILT_IN, Target, extract_features
from ..registration.spectral import Spectral
from .method_options import MethodOptions
from .verdicts import judge_match, make_judge, register_and_judge

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class RegisterOptions(MethodOptions):
    """The options of ``sdtool register``. The method, features and masks are in `MethodOptions`.

    Attributes
    ----------
    output : Path
        Where to write the moving mesh, with each vertex at its place on the fixed sphere.
    moving : Path or None
        The moving subject's folder.
    fixed : str or None
        The fixed subject's folder, an atlas's file, a group run's output folder, or ``fsaverage``.
    hemi : str
        ``L`` or ``R``. It may be left empty if a white surface's file says which it is.
    white, sphere : Path or None
        The moving subject's files, in place of its folder. The masks are then paths too, and
        apply to this subject alone. Without a sphere, one is made.
    fixed_white, fixed_sphere : Path or None
        The fixed subject's files, in place of its folder.
    threads : int
        The number of threads to use.
    """

    output: Path
    moving: Path | None = None
    fixed: str | None = None
    hemi: str = ""
    white: Path | None = None
    sphere: Path | None = None
    fixed_white: Path | None = None
    fixed_sphere: Path | None = None
    threads: int = THREADS


def register_files(options: RegisterOptions) -> Verdict:
    """Register the moving subject, write its registered sphere, and return the verdict on it."""
    options = _resolve_options(options)
    if hemi_in_name(options.output) not in (None, options.hemi):
        raise InputError(f"{options.output}: is named as of the other hemisphere. Rename it.")
    check_surface_name(options.output)

    with use_threads(options.threads):
        if options.settings.needs_sphere:
            return _register_on_spheres(options)
        return _register_by_matching(options)


def _resolve_options(options: RegisterOptions) -> RegisterOptions:
    """Check that each subject is given in exactly one way, and fill in the hemisphere."""
    # In `--white FILE FIXED`, the parser takes the only positional argument for MOVING.
    has_fixed = options.fixed or options.fixed_white
    if options.white and options.moving and not has_fixed:
        options = replace(options, moving=None, fixed=str(options.moving))

    _check_given_once(options, "moving", options.moving, options.white, options.sphere)
    _check_given_once(options, "fixed", options.fixed, options.fixed_white, options.fixed_sphere)
    return replace(options, hemi=options.hemi or _hemi_of_white_surfaces(options))


def _check_given_once(
    options: RegisterOptions,
    role: str,
    positional: Path | str | None,
    white: Path | None,
    sphere: Path | None,
) -> None:
    """Refuse the ``moving`` or ``fixed`` subject unless it is either a folder or plain files."""
    argument = role.upper()
    prefix = "--fixed-" if role == "fixed" else "--"
    if (positional and white) or not (positional or white):
        raise InputError(f"Give either {argument} or {prefix}white, to say what is {role}.")
    if sphere and not white:
        raise InputError(f"{prefix}sphere needs {prefix}white. Give both.")

    needs_feature_files = any(name not in BUILT_IN for name in options.features)
    if white and needs_feature_files:
        raise InputError(
            f"--features finds maps in a folder. Give {argument} in place of {prefix}white."
        )


def _hemi_of_white_surfaces(options: RegisterOptions) -> str:
    """Return the hemisphere that a white surface's name or header states, or ask for --hemi."""
    for path in (options.white, options.fixed_white):
        if path is None:
            continue
        hemi = hemi_in_name(path) or read_marked_hemi(path)
        if hemi:
            return hemi
    raise InputError("Say which hemisphere with --hemi.")


def _register_on_spheres(options: RegisterOptions) -> Verdict:
    """Register by a method that warps the moving subject's sphere."""
    problems: list[str] = []
    with collect_problems(problems):
        atlas = _find_atlas(options.fixed, options.hemi)
        options = options.for_atlas(atlas)
        if atlas:
            check_output_file(options.output, atlas)
            fixed_atlas = read_atlas(atlas, options.hemi)
            target = fixed_atlas.target
            space = describe_atlas(atlas, options.hemi, symmetric=fixed_atlas.symmetric)
        else:
            fixed, space = _read_fixed_subject(options)
            target = Target(extract_features(fixed))
    with collect_problems(problems):
        files = _find_moving_files(options, needs_sphere=True)
        moving = files.read()
    raise_problems(problems)
    check_name_suits_space(options.output, space)
    if options.sphere:
        _describe_own_sphere(files, moving)

    features = extract_features(moving)
    surface = Surface.of(moving)
    check_anatomy(files, surface)
    warn_of_doubtful_folding(files, surface)
    check_side(files, features, [[target.described]])

    judge = make_judge(target, options.settings, options.hemi)
    mesh_path = files.sphere or files.white
    vertices, verdict = register_and_judge(mesh_path, moving, judge, features)
    write_registered_sphere(
        options.output, vertices, moving.sphere.faces, options.hemi, space, like=mesh_path
    )
    return verdict


def _register_by_matching(options: RegisterOptions) -> Verdict:
    """Register by spectral matching of the white surfaces.

    Only the fixed subject needs a sphere, and only so that the result can be written on it.
    """
    # These are slow to import, and the other methods do without them.
    from ..atlas.mean_shape import MeanShape
    from ..registration.spectral.shape import Shape

    atlas = _find_atlas(options.fixed, options.hemi)
    options = options.for_atlas(atlas)
    method = cast(Spectral, options.settings)
    files = _find_moving_files(options, needs_sphere=False)
    moving = files.read_bare()

    if atlas:
        check_output_file(options.output, atlas)
        mean_shape = MeanShape(read_atlas(atlas, options.hemi))
        target = mean_shape.atlas.target
        space = describe_atlas(atlas, options.hemi, symmetric=mean_shape.atlas.symmetric)
        with as_input_error(files.white, UNMATCHED_SURFACE_REMEDY):
            vertices, match = mean_shape.place(Shape.from_surface(moving), method)
    else:
        fixed, space = _read_fixed_subject(options)
        target = Target(extract_features(fixed))
        with as_input_error(files.white, UNMATCHED_SURFACE_REMEDY):
            match = method.match(moving, Surface.of(fixed))
            on_fixed_sphere = unit_vectors(match.pull(fixed.sphere.vertices))
            vertices = repair_folded_triangles(on_fixed_sphere, moving.faces)

    judge = make_judge(target, method, options.hemi)
    verdict = judge_match(files.white, match, vertices, judge)
    vertices_as_in_file, faces_as_in_file = moving.restored(vertices)
    check_name_suits_space(options.output, space)
    write_registered_sphere(
        options.output, vertices_as_in_file, faces_as_in_file, options.hemi, space, like=files.white
    )
    return verdict


def _read_fixed_subject(options: RegisterOptions) -> tuple[Hemisphere, SphereDescription]:
    """Read the fixed subject, and describe its sphere, in whose space the result will be."""
    files = _find_fixed_files(options)
    fixed = files.read()
    return fixed, _describe_own_sphere(files, fixed)


def _describe_own_sphere(files: SubjectFiles, hemisphere: Hemisphere) -> SphereDescription:
    """Describe a subject's sphere, and warn if its white surface is said to be on another mesh."""
    vertices = hemisphere.sphere.vertices
    if files.sphere is None:
        return describe_made_sphere(files.white, vertices, files.hemi)

    description = describe_sphere(files.sphere, vertices, files.hemi)
    check_same_mesh(files.white, describe_mesh(files.white), description)
    return description


def _find_atlas(fixed: str | None, hemi: str) -> str | None:
    """Return the atlas that the argument FIXED stands for, or None if the target is a subject."""
    if fixed is None:
        return None
    path = Path(fixed)
    if fixed == FSAVERAGE or path.is_file():
        return fixed
    if not path.exists():
        raise InputError(f"{path}: is missing. Give a subject's folder, an atlas, or fsaverage.")
    refuse_volumes(path, "sdtool register")
    if not atlas_files_in(path):
        return None

    atlas_by_hemi = find_atlases(path)
    if hemi not in atlas_by_hemi:
        raise InputError(
            f"{path}: has no atlas of hemisphere {hemi}. Build one with nipype-sd at group level, "
            "or check --hemi."
        )
    return atlas_by_hemi[hemi]


def _find_moving_files(options: RegisterOptions, *, needs_sphere: bool) -> SubjectFiles:
    """Return the moving subject's files, from its folder or from the options that name them."""
    if options.white is None:
        return _find_in_folder(cast(Path, options.moving), options, needs_sphere=needs_sphere)

    files = SubjectFiles(
        participant="",
        hemi=options.hemi,
        white=options.white,
        sphere=options.sphere,
        mask=Path(options.mask) if options.mask else None,
        exclude=Path(options.exclude) if options.exclude else None,
    )
    _check_plain_files(files, options.output, needs_sphere=needs_sphere)
    return files


def _find_fixed_files(options: RegisterOptions) -> SubjectFiles:
    """Return the fixed subject's files, from its folder or from the options that name them."""
    if options.fixed_white is None:
        if options.white:  # The masks are then the moving subject's files, and not names to find.
            options = replace(options, mask=None, exclude=None)
        files = _find_in_folder(Path(str(options.fixed)), options, needs_sphere=True)
    else:
        files = SubjectFiles(
            participant="",
            hemi=options.hemi,
            white=options.fixed_white,
            sphere=options.fixed_sphere,
        )
        _check_plain_files(files, options.output, needs_sphere=True)

    if files.sphere is None:
        logger.info("The result is on the sphere that sdtool sphere makes of %s.", files.white)
    return files


def _check_plain_files(files: SubjectFiles, output: Path, *, needs_sphere: bool) -> None:
    """Check files that were named one by one, and say so if a sphere has to be made."""
    check_output_file(output, *files.paths())
    _check_hemi_marks(files, files.hemi)
    if needs_sphere and files.sphere is None:
        logger.info("No sphere is given for %s, so one is made.", files.white)


def _find_in_folder(folder: Path, options: RegisterOptions, *, needs_sphere: bool) -> SubjectFiles:
    """Find and check a subject's files in its folder, and say which have to be made."""
    scan = single_scan(folder)
    if not scan.has(options.hemi):
        raise InputError(f"{folder}: has no surfaces of hemisphere {options.hemi}. Check --hemi.")
    files = find_subject(folder, options.hemi, sphere=needs_sphere, **options.file_names)

    _check_replaces_only_a_sphere(options.output, folder)
    check_output_file(options.output, *files.paths(), scan.part(options.hemi, "sphere"))
    _check_hemi_marks(files, options.hemi)
    if needs_sphere:
        note_computed_maps([files])
    return files


def _check_replaces_only_a_sphere(output: Path, folder: Path) -> None:
    """Refuse to replace a file in a subject's folder, unless it may be an earlier result."""
    if not output.is_file() or not output.resolve().is_relative_to(folder.resolve()):
        return
    try:
        read_sphere(output)
    except InputError:
        raise InputError(f"{output}: is one of the inputs. Give -o another name.") from None


def _check_hemi_marks(files: SubjectFiles, hemi: str) -> None:
    """Refuse any of a subject's files whose header says that it is of the other hemisphere."""
    for path in files.paths():
        if path.exists():
            check_marked_hemi(path, hemi)
