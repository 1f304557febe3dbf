"""``sdtool register``."""

import argparse
from pathlib import Path

from ..errors import InputError
from ..geometry.jit import use_threads
from ..io.atlas import atlas_files_in, find_atlases, read_atlas
from ..io.atomic import check_writable
from ..io.cohort import find_subject
from ..io.files import blaming, write_sphere
from ..io.fsaverage import FSAVERAGE
from ..io.subject import PARTS, SubjectFiles, collecting, raise_all
from ..registration.features import Target, extract_features
from .common import chosen_method


def register(options: argparse.Namespace) -> None:
    method, problems = chosen_method(options), list[str]()
    with use_threads(options.threads):
        with collecting(problems):
            check_writable(options.output.parent)
            if options.output.is_dir():
                raise InputError(f"{options.output}: is a folder. Give -o a file's name.")
        with collecting(problems):
            files = find_subject(options.moving, options.hemi)
            _protect(options.output, *_paths(files))
            moving = files.read()
        with collecting(problems):
            target = _read_target(options.fixed, options.hemi, options.output)
        raise_all(problems)
        warp = method.register(extract_features(moving), target)
        with blaming(files.sphere, "Make the sphere again, as with mris_sphere."):
            vertices = warp.deform(moving.sphere)
    write_sphere(options.output, vertices, moving.sphere.faces, options.hemi)


def _read_target(fixed: str, hemi: str, output: Path) -> Target:
    path = Path(fixed)
    if fixed == FSAVERAGE or path.is_file():
        _protect(output, path)
        return read_atlas(fixed, hemi).target
    if not path.exists():
        raise InputError(f"{path}: is missing. Give a subject's folder, an atlas, or fsaverage.")
    if atlas_files_in(path):
        if hemi not in (atlases := find_atlases(path)):
            raise InputError(
                f"{path}: has no atlas of hemisphere {hemi}. Run the group level on it."
            )
        return _read_target(atlases[hemi], hemi, output)
    files = find_subject(path, hemi)
    _protect(output, *_paths(files))
    return Target(extract_features(files.read()))


def _paths(files: SubjectFiles) -> list[Path]:
    return [getattr(files, part) for part in PARTS]


def _protect(output: Path, *inputs: Path) -> None:
    if output.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"{output}: is one of the inputs. Give -o another name.")
