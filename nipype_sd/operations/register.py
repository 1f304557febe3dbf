"""Registering one hemisphere to another, or to an atlas."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from ..defaults import THREADS
from ..errors import InputError
from ..geometry.arrays import unit
from ..geometry.folded_triangles import unfold
from ..geometry.jit import use_threads
from ..geometry.surface import Surface
from ..io.atomic import protect
from ..io.checks import (
    UNMATCHED,
    check_anatomy,
    check_marked,
    check_side,
    doubt_folding,
    note_computed,
)
from ..io.files import as_input_error, check_surface_name, hemi_marked, write_sphere
from ..io.layouts import single_scan
from ..io.layouts.cohort import find_subject
from ..io.names import hemi_in_name
from ..io.problems import collect_problems, raise_problems
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import atlas_files_in, find_atlases, read_atlas
from ..io.subject import SubjectFiles, read_sphere
from ..qc.verdict import Verdict
from ..registration.features import BUILT_IN, Target, extract_features
from ..registration.spectral import Spectral
from .guidance import Guidance
from .judged import judge_for, judge_match, register_and_judge

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Registration(Guidance):
    """What ``sdtool register`` is asked to do."""

    output: Path
    moving: Path | None = None
    fixed: str | None = None
    hemi: str = ""
    white: Path | None = None
    sphere: Path | None = None
    fixed_white: Path | None = None
    fixed_sphere: Path | None = None
    threads: int = THREADS


def register(options: Registration) -> Verdict:
    options = _settled(options)
    if hemi_in_name(options.output) not in (None, options.hemi):
        raise InputError(f"{options.output}: is named as of the other hemisphere. Rename it.")
    check_surface_name(options.output)
    with use_threads(options.threads):
        return (_on_spheres if options.settings.needs_sphere else _by_matching)(options)


def _settled(options: Registration) -> Registration:
    """With each side given once, and the hemisphere known."""
    if options.white and options.moving and not (options.fixed or options.fixed_white):
        options = replace(options, moving=None, fixed=str(options.moving))
    for name, start in (("MOVING", ""), ("FIXED", "fixed_")):
        flag, white = f"--{start.replace('_', '-')}", getattr(options, f"{start}white")
        if bool(getattr(options, name.lower())) == bool(white):
            raise InputError(f"Give either {name} or {flag}white, to say what is {name.lower()}.")
        if getattr(options, f"{start}sphere") and not white:
            raise InputError(f"{flag}sphere needs {flag}white. Give both.")
        if white and options.features.keys() - {*BUILT_IN}:
            raise InputError(f"--features finds maps in a folder. Give {name} for {flag}white.")
    named = filter(None, (options.white, options.fixed_white))
    sides = (hemi_in_name(path) or hemi_marked(path) for path in named)
    if not (hemi := options.hemi or next(filter(None, sides), None)):
        raise InputError("Say which hemisphere with --hemi.")
    return replace(options, hemi=hemi)


def _on_spheres(options: Registration) -> Verdict:
    problems: list[str] = []
    with collect_problems(problems):
        atlas = _atlas(options.fixed, options.hemi)
        options = options.for_atlas(atlas)
        if atlas:
            protect(options.output, atlas)
            target = read_atlas(atlas, options.hemi).target
        else:
            target = Target(extract_features(_fixed(options).read()))
    with collect_problems(problems):
        files = _moving(options)
        moving = files.read()
    raise_problems(problems)
    features = extract_features(moving)
    check_anatomy(files, Surface.of(moving))
    doubt_folding(files, Surface.of(moving))
    check_side(files, features, [[target.described]])
    judge = judge_for(target, options.settings, options.hemi)
    source = files.sphere or files.white
    vertices, verdict = register_and_judge(source, moving, judge, features)
    write_sphere(options.output, vertices, moving.sphere.faces, options.hemi, like=source)
    return verdict


def _by_matching(options: Registration) -> Verdict:
    """Only the fixed subject needs a sphere, and only to write the result on."""
    from ..atlas.mean_shape import MeanShape
    from ..registration.spectral.shape import Shape

    atlas = _atlas(options.fixed, options.hemi)
    options = options.for_atlas(atlas)
    method, files = cast(Spectral, options.settings), _moving(options, sphere=False)
    moving = files.read_bare()
    if atlas:
        protect(options.output, atlas)
        fixed_shape = MeanShape(read_atlas(atlas, options.hemi))
        target = fixed_shape.atlas.target
        with as_input_error(files.white, UNMATCHED):
            vertices, found = fixed_shape.place(Shape.of(moving), method)
    else:
        fixed = _fixed(options).read()
        target = Target(extract_features(fixed))
        with as_input_error(files.white, UNMATCHED):
            found = method.match(moving, Surface.of(fixed))
            vertices = unfold(unit(found.pull(fixed.sphere.vertices)), moving.faces)
    verdict = judge_match(files.white, found, vertices, judge_for(target, method, options.hemi))
    write_sphere(options.output, *moving.restored(vertices), options.hemi, like=files.white)
    return verdict


def _atlas(fixed: str | None, hemi: str) -> str | None:
    """The atlas that FIXED stands for, or None if it is a subject."""
    if fixed is None:
        return None
    path = Path(fixed)
    if fixed == FSAVERAGE or path.is_file():
        return fixed
    if not path.exists():
        raise InputError(f"{path}: is missing. Give a subject's folder, an atlas, or fsaverage.")
    if not atlas_files_in(path):
        return None
    if hemi not in (atlases := find_atlases(path)):
        raise InputError(f"{path}: has no atlas of hemisphere {hemi}. Run the group level on it.")
    return atlases[hemi]


def _moving(options: Registration, *, sphere: bool = True) -> SubjectFiles:
    if options.white is None:
        return _find(cast(Path, options.moving), options, sphere)
    masks = {k: Path(path) for k in ("mask", "exclude") if (path := getattr(options, k))}
    return _plain(options, options.white, options.sphere, masks, sphere)


def _fixed(options: Registration) -> SubjectFiles:
    if options.fixed_white is None:
        if options.white:  # its masks are files of its own
            options = replace(options, mask=None, exclude=None)
        files = _find(Path(str(options.fixed)), options)
    else:
        files = _plain(options, options.fixed_white, options.fixed_sphere, {}, True)
    if files.sphere is None:
        logger.info("The result is on the sphere that sdtool sphere makes of %s.", files.white)
    return files


def _plain(
    options: Registration, white: Path, sphere: Path | None, masks: dict[str, Any], needed: bool
) -> SubjectFiles:
    files = SubjectFiles(participant="", hemi=options.hemi, white=white, sphere=sphere, **masks)
    protect(options.output, *files.paths())
    for path in filter(Path.exists, files.paths()):
        check_marked(path, options.hemi)
    if needed and sphere is None:
        logger.info("No sphere is given for %s, so one is made.", white)
    return files


def _find(folder: Path, options: Registration, sphere: bool = True) -> SubjectFiles:
    if not single_scan(folder).has(options.hemi):
        raise InputError(f"{folder}: has no surfaces of hemisphere {options.hemi}. Check --hemi.")
    files, output = (
        find_subject(folder, options.hemi, sphere=sphere, **options.file_names),
        options.output,
    )
    if output.is_file() and output.resolve().is_relative_to(folder.resolve()):
        try:
            read_sphere(output)  # an earlier result, which may be replaced
        except InputError:
            raise InputError(f"{output}: is one of the inputs. Give -o another name.") from None
    protect(output, *files.paths(), single_scan(folder).part(options.hemi, "sphere"))
    for path in filter(Path.exists, files.paths()):
        check_marked(path, options.hemi)
    if sphere:
        note_computed([files])
    return files
