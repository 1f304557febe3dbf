"""Match two surfaces of any shape by their spectra, as ``sdtool match`` does."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..defaults import SMOOTHNESS, THREADS
from ..errors import InputError
from ..geometry.jit import use_threads
from ..geometry.sphere import MIRROR
from ..geometry.surface import Surface
from ..io.atomic import check_output_file
from ..io.endings import check_surface_name
from ..io.files import read_marked_hemi, write_surface
from ..io.names import hemi_in_name
from ..io.problems import collect_problems, raise_problems
from ..io.subject import read_bare
from ..messages import warn
from ..registration.spectral import Spectral
from .verdicts import judge_bare_match

if TYPE_CHECKING:
    from ..registration.spectral.correspondence import Match


@dataclass(frozen=True, kw_only=True)
class MatchOptions:
    """The options of ``sdtool match``.

    Attributes
    ----------
    moving, fixed : Path
        The two surfaces.
    output : Path
        Where to write the moving mesh, with each vertex at its place on the fixed surface.
    inverse : Path or None
        Where to write the fixed mesh, with each vertex at its place on the moving surface.
    mirror : bool
        Whether to mirror the moving surface first, to match a left structure to a right one.
    smoothness : float
        Scales the smoothing of the match.
    threads : int
        The number of threads to use.
    """

    moving: Path
    fixed: Path
    output: Path
    inverse: Path | None = None
    mirror: bool = False
    smoothness: float = SMOOTHNESS
    threads: int = THREADS


def match_files(options: MatchOptions) -> None:
    """Match the moving surface to the fixed one, and write the result in one or both directions."""
    method = Spectral(options.smoothness)
    _check_outputs(options)
    moving, fixed = _read_surfaces(options)

    moving_hemi = hemi_in_name(options.moving) or read_marked_hemi(options.moving)
    fixed_hemi = hemi_in_name(options.fixed) or read_marked_hemi(options.fixed)
    if moving_hemi and fixed_hemi:
        _warn_if_mirror_is_wrong(moving_hemi, fixed_hemi, options.mirror)
    if options.mirror:
        moving = moving.mirrored()

    with use_threads(options.threads):
        forward_match = method.match(moving, fixed)
        judge_bare_match(options.moving, forward_match, method)
        _write_match(options.output, forward_match, options.fixed, fixed_hemi, mirror=False)
        if options.inverse:
            # Mirroring again puts the result on the moving surface as its file has it.
            inverse_match = forward_match.inverse()
            _write_match(
                options.inverse, inverse_match, options.moving, moving_hemi, mirror=options.mirror
            )


def _check_outputs(options: MatchOptions) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    for output in (options.output, options.inverse):
        if output:
            check_output_file(output, options.moving, options.fixed)
            check_surface_name(output)
    if options.inverse and options.inverse.resolve() == options.output.resolve():
        raise InputError(f"{options.output}: is given for both directions. Change --inverse.")


def _read_surfaces(options: MatchOptions) -> tuple[Surface, Surface]:
    """Read the moving and the fixed surface, and report the problems of both at once."""
    problems: list[str] = []
    with collect_problems(problems):
        moving = read_bare(options.moving)
    with collect_problems(problems):
        fixed = read_bare(options.fixed)
    raise_problems(problems)
    return moving, fixed


def _warn_if_mirror_is_wrong(moving_hemi: str, fixed_hemi: str, mirror: bool) -> None:
    """Warn if ``--mirror`` is given for one hemisphere, or is not given for opposite ones."""
    if mirror and moving_hemi == fixed_hemi:
        warn("These are of one side. Drop --mirror.")
    if not mirror and moving_hemi != fixed_hemi:
        warn("These are of a left and a right side. Give --mirror, unless one is mirrored already.")


def _write_match(
    output: Path, surface_match: "Match", target_path: Path, hemi: str | None, *, mirror: bool
) -> None:
    """Write a match's moving mesh as it lies on its target, and warn of folded triangles.

    The file takes the target's hemisphere, ``hemi``, and the scan geometry of the target's file.
    """
    vertices, faces = surface_match.moving.surface.restored(surface_match.vertices)
    if mirror:
        vertices = vertices * MIRROR
        faces = faces[:, ::-1]
    write_surface(output, vertices, faces, hemi, "Anatomical", like=target_path)

    n_folded_triangles = surface_match.flipped().sum()
    if n_folded_triangles > 0:
        warn(f"{output}: {n_folded_triangles} of {len(faces)} triangles are flipped.")
