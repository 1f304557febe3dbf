"""``sdtool register``."""

import argparse
import logging
from pathlib import Path
from typing import cast

from ..errors import InputError
from ..geometry.arrays import unit
from ..geometry.folds import unfold
from ..geometry.jit import use_threads
from ..geometry.surface import Surface
from ..io.atlas import atlas_files_in, find_atlases, read_atlas
from ..io.checks import (
    REMAKE_SPHERE,
    UNMATCHED,
    check_anatomy,
    check_marked,
    check_side,
    doubts,
    note_computed,
)
from ..io.cohort import find_subject
from ..io.files import blaming, write_sphere
from ..io.fsaverage import FSAVERAGE
from ..io.layouts import single_scan
from ..io.names import hemi_in_name
from ..io.problems import collecting, raise_all
from ..io.subject import SubjectFiles, read_sphere
from ..registration.features import Target, extract_features
from ..registration.method import Method
from ..registration.spectral import Spectral
from .common import chosen_method, file_names, for_atlas, protect

logger = logging.getLogger(__name__)


def register(options: argparse.Namespace) -> None:
    if hemi_in_name(options.output) not in (None, options.hemi):
        raise InputError(f"{options.output}: is named as of the other hemisphere. Rename it.")
    with use_threads(options.threads):
        method = chosen_method(options)
        (_on_spheres if method.needs_sphere else _by_matching)(options)


def _on_spheres(options: argparse.Namespace) -> None:
    problems: list[str] = []
    with collecting(problems):
        atlas = _atlas(options.fixed, options.hemi)
        options = for_atlas(options, atlas)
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
    for doubt in doubts(files, Surface.of(moving)):
        logger.warning("%s", doubt)
    check_side(files, features["sulc"], [[target.mean["sulc"]]])
    warp = cast(Method, chosen_method(options)).register(features, target)
    with blaming(files.sphere or files.white, REMAKE_SPHERE):
        vertices = warp.deform(moving.sphere)
    write_sphere(options.output, vertices, moving.sphere.faces, options.hemi, like=files.sphere)


def _by_matching(options: argparse.Namespace) -> None:
    """Only the fixed subject needs a sphere, and only to write the result on."""
    from ..atlas.mean_shape import MeanShape
    from ..registration.spectral.shape import Shape

    atlas = _atlas(options.fixed, options.hemi)
    options = for_atlas(options, atlas)
    method, files = cast(Spectral, chosen_method(options)), _find(options.moving, options, False)
    moving = files.read_bare()
    if atlas:
        protect(options.output, atlas)
        fixed_shape = MeanShape(read_atlas(atlas, options.hemi))
        with blaming(files.white, UNMATCHED):
            vertices = fixed_shape.place(Shape.of(moving), method)
    else:
        fixed = _find(Path(options.fixed), options)
        sphere = fixed.read().sphere
        with blaming(files.white, UNMATCHED):
            points = method.match(moving, fixed.read_bare()).pull(sphere.vertices)
            vertices = unfold(unit(points), moving.faces)
    write_sphere(options.output, vertices, moving.faces, options.hemi, like=files.white)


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


def _find(folder: Path, options: argparse.Namespace, sphere: bool = True) -> SubjectFiles:
    if not single_scan(folder).has(options.hemi):
        raise InputError(f"{folder}: has no surfaces of hemisphere {options.hemi}. Check --hemi.")
    files, output = (
        find_subject(folder, options.hemi, sphere=sphere, **file_names(options)),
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
