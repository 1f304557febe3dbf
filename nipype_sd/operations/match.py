"""Matching two surfaces of any shape."""

from dataclasses import dataclass
from pathlib import Path

from ..defaults import SMOOTHNESS, THREADS
from ..errors import InputError
from ..geometry.jit import use_threads
from ..geometry.sphere import MIRROR
from ..io.atomic import protect
from ..io.files import check_surface_name, hemi_marked, write_surface
from ..io.names import hemi_in_name
from ..io.problems import collect_problems, raise_problems
from ..io.subject import read_bare
from ..messages import warn
from ..registration.spectral import Spectral
from .judged import judge_bare_match


@dataclass(frozen=True, kw_only=True)
class Matching:
    """What ``sdtool match`` is asked to do."""

    moving: Path
    fixed: Path
    output: Path
    inverse: Path | None = None
    mirror: bool = False
    smoothness: float = SMOOTHNESS
    threads: int = THREADS


def match(options: Matching) -> None:
    method, paths = Spectral(options.smoothness), (options.moving, options.fixed)
    outputs = [options.output, *filter(None, [options.inverse])]
    for output in outputs:
        protect(output, *paths)
        check_surface_name(output)
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError(f"{options.output}: is given for both directions. Change --inverse.")
    problems: list[str] = []
    surfaces = []
    for path in paths:
        with collect_problems(problems):
            surfaces.append(read_bare(path))
    raise_problems(problems)
    sides = [hemi_in_name(path) or hemi_marked(path) for path in paths]
    if all(sides) and (sides[0] != sides[1]) != options.mirror:
        advice = (
            "Drop --mirror" if options.mirror else "Give --mirror, unless one is mirrored already"
        )
        warn(
            f"These are of {'one side' if options.mirror else 'a left and a right side'}. {advice}."
        )
    moving = surfaces[0].mirrored() if options.mirror else surfaces[0]
    with use_threads(options.threads):
        forward = method.match(moving, surfaces[1])
        judge_bare_match(options.moving, forward, method)
        for found, output, k in zip((forward, forward.inverse()), outputs, (1, 0), strict=False):
            vertices, faces = found.moving.surface.restored(found.vertices)
            if options.mirror and k == 0:  # onto the moving surface as its file has it
                vertices, faces = vertices * MIRROR, faces[:, ::-1]
            write_surface(output, vertices, faces, sides[k], "Anatomical", paths[k])
            if flipped := found.flipped().sum():
                warn(f"{output}: {flipped} of {len(faces)} triangles are flipped.")
