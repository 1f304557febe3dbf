"""``sdtool register``."""

import argparse
from pathlib import Path

from ..errors import InputError
from ..geometry.jit import use_threads
from ..io.atlas import atlas_files_in, find_atlases, read_atlas
from ..io.checks import REMAKE_SPHERE, check_anatomy, check_marked, check_side, note_computed
from ..io.cohort import find_subject
from ..io.files import blaming, write_sphere
from ..io.fsaverage import FSAVERAGE
from ..io.layouts import single_scan
from ..io.subject import SubjectFiles, collecting, raise_all, read_sphere
from ..registration.features import Target, extract_features
from .common import chosen_method, file_names, for_atlas, protect


def register(options: argparse.Namespace) -> None:
    problems: list[str] = []
    with use_threads(options.threads):
        with collecting(problems):
            atlas = _atlas(options.fixed, options.hemi)
            options = for_atlas(options, atlas)
            if atlas:
                protect(options.output, atlas)
                target = read_atlas(atlas, options.hemi).target
            else:
                target = Target(extract_features(_find(Path(options.fixed), options).read()))
        with collecting(problems):
            method = chosen_method(options)
            files = _find(options.moving, options)
            moving = files.read()
        raise_all(problems)
        features = extract_features(moving)
        check_anatomy(files, moving)
        check_side(files, features["sulc"], [[target.mean["sulc"]]])
        warp = method.register(features, target)
        with blaming(files.sphere, REMAKE_SPHERE):
            vertices = warp.deform(moving.sphere)
    write_sphere(options.output, vertices, moving.sphere.faces, options.hemi, like=files.sphere)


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


def _find(folder: Path, options: argparse.Namespace) -> SubjectFiles:
    if not single_scan(folder).has(options.hemi):
        raise InputError(f"{folder}: has no surfaces of hemisphere {options.hemi}. Check --hemi.")
    files, output = find_subject(folder, options.hemi, **file_names(options)), options.output
    if output.is_file() and output.resolve().is_relative_to(folder.resolve()):
        try:
            read_sphere(output)  # an earlier result, which may be replaced
        except InputError:
            raise InputError(f"{output}: is one of the inputs. Give -o another name.") from None
    protect(output, *files.paths())
    for path in filter(Path.exists, files.paths()):
        check_marked(path, options.hemi)
    note_computed([files])
    return files
