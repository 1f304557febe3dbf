"""Registering one hemisphere to another, or to an atlas."""

from dataclasses import dataclass
from pathlib import Path
from typing import cast

from ..defaults import THREADS
from ..errors import InputError
from ..evaluation.verdict import Verdict
from ..geometry.arrays import unit
from ..geometry.folds import unfold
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
from ..io.files import blaming, write_sphere
from ..io.layouts import single_scan
from ..io.layouts.cohort import find_subject
from ..io.names import hemi_in_name
from ..io.problems import collecting, raise_all
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import atlas_files_in, find_atlases, read_atlas
from ..io.subject import SubjectFiles, read_sphere
from ..registration.features import Target, extract_features
from ..registration.spectral import Spectral
from .guidance import Guidance
from .judged import judge_for, judge_match, register_and_judge


@dataclass(frozen=True, kw_only=True)
class Registration(Guidance):
    """What ``sdtool register`` is asked to do."""

    moving: Path
    fixed: str
    hemi: str
    output: Path
    threads: int = THREADS


def register(options: Registration) -> Verdict:
    if hemi_in_name(options.output) not in (None, options.hemi):
        raise InputError(f"{options.output}: is named as of the other hemisphere. Rename it.")
    with use_threads(options.threads):
        return (_on_spheres if options.settings.needs_sphere else _by_matching)(options)


def _on_spheres(options: Registration) -> Verdict:
    problems: list[str] = []
    with collecting(problems):
        atlas = _atlas(options.fixed, options.hemi)
        options = options.for_atlas(atlas)
        if atlas:
            protect(options.output, atlas)
            target = read_atlas(atlas, options.hemi).target
        else:
            target = Target(extract_features(_find(Path(options.fixed), options).read()))
    with collecting(problems):
        files = _find(options.moving, options)
        moving = files.read()
    raise_all(problems)
    features = extract_features(moving)
    check_anatomy(files, Surface.of(moving))
    doubt_folding(files, Surface.of(moving))
    check_side(files, features, [[target.described]])
    judge = judge_for(target, options.settings, options.hemi)
    vertices, verdict = register_and_judge(str(files.sphere), moving, judge, features)
    write_sphere(options.output, vertices, moving.sphere.faces, options.hemi, like=files.sphere)
    return verdict


def _by_matching(options: Registration) -> Verdict:
    """Only the fixed subject needs a sphere, and only to write the result on."""
    from ..atlas.mean_shape import MeanShape
    from ..registration.spectral.shape import Shape

    atlas = _atlas(options.fixed, options.hemi)
    options = options.for_atlas(atlas)
    method, files = cast(Spectral, options.settings), _find(options.moving, options, False)
    moving = files.read_bare()
    if atlas:
        protect(options.output, atlas)
        fixed_shape = MeanShape(read_atlas(atlas, options.hemi))
        target = fixed_shape.atlas.target
        with blaming(files.white, UNMATCHED):
            vertices, found = fixed_shape.place(Shape.of(moving), method)
    else:
        fixed = _find(Path(options.fixed), options).read()
        target = Target(extract_features(fixed))
        with blaming(files.white, UNMATCHED):
            found = method.match(moving, Surface.of(fixed))
            vertices = unfold(unit(found.pull(fixed.sphere.vertices)), moving.faces)
    verdict = judge_match(files.white, found, vertices, judge_for(target, method, options.hemi))
    write_sphere(options.output, vertices, moving.faces, options.hemi, like=files.white)
    return verdict


def _atlas(fixed: str, hemi: str) -> str | None:
    """The atlas that FIXED stands for, or None if it is a subject."""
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
    note_computed([files])
    return files
