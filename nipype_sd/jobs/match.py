"""Matching two surfaces of any shape."""

from dataclasses import dataclass
from pathlib import Path

from ..defaults import SMOOTHNESS, THREADS
from ..doubts import warn
from ..errors import InputError
from ..geometry.jit import use_threads
from ..io.atomic import protect
from ..io.files import hemi_marked, write_surface
from ..io.names import hemi_in_name
from ..io.problems import collecting, raise_all
from ..io.subject import read_bare
from ..registration.spectral import Spectral
from .judged import judge_bare_match


@dataclass(frozen=True, kw_only=True)
class Matching:
    """What ``sdtool match`` is asked to do."""

    moving: Path
    fixed: Path
    output: Path
    inverse: Path | None = None
    smoothness: float = SMOOTHNESS
    threads: int = THREADS


def match(options: Matching) -> None:
    method, paths = Spectral(options.smoothness), (options.moving, options.fixed)
    outputs = [options.output, *filter(None, [options.inverse])]
    for output in outputs:
        protect(output, *paths)
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError(f"{options.output}: is given for both directions. Change --inverse.")
    problems: list[str] = []
    surfaces = []
    for path in paths:
        with collecting(problems):
            surfaces.append(read_bare(path))
    raise_all(problems)
    sides = [hemi_in_name(path) or hemi_marked(path) for path in paths]
    if all(sides) and sides[0] != sides[1]:
        warn("These are a left and a right side. Mirror one first, if you have not.")
    with use_threads(options.threads):
        forward = method.match(*surfaces)
        judge_bare_match(options.moving, forward, method)
        for found, output, k in zip((forward, forward.inverse()), outputs, (1, 0), strict=False):
            faces = found.moving.surface.faces
            write_surface(output, found.vertices, faces, sides[k], "Anatomical", paths[k])
            if flipped := found.flipped().sum():
                warn(f"{output}: {flipped} of {len(faces)} triangles are flipped.")
