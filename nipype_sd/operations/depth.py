"""Registering two spheres that have a map of depth each, and no white surface."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..geometry.sphere import RADIUS
from ..io.files import PathLike, hemi_marked, read_map, write_sphere
from ..io.names import hemi_in_name
from ..io.problems import check_count
from ..io.subject import read_sphere
from ..messages import warn
from ..registration.demons.algorithm import Demons
from ..registration.features import LEVEL, Features, Target, standardise
from .judged import judge_for, register_and_judge

_DETAIL = 10  # passes of blurring: what they take out of depth stands in for curvature


def register_depth(
    moving: tuple[PathLike, PathLike],
    fixed: tuple[PathLike, PathLike],
    output: Path,
    smoothness: float,
) -> Path:
    """Each side is a sphere and its map."""
    (subject, features), (_, wanted) = _read(*moving), _read(*fixed)
    flat = {name: np.ones_like(values) for name, values in wanted.items()}  # it is an average
    judge = judge_for(Target(wanted, flat), Demons(smoothness), None)
    vertices, verdict = register_and_judge(moving[0], subject, judge, features)
    if "poor fit" in verdict.doubts:
        warn(f"{moving[1]}: may have the opposite sign to {fixed[1]}. If so, negate one.")
    hemi = hemi_marked(moving[0]) or hemi_in_name(moving[0])
    return write_sphere(output, vertices, subject.sphere.faces, hemi)


def _read(mesh: PathLike, path: PathLike) -> tuple[Hemisphere, Features]:
    sphere, depth = read_sphere(mesh), read_map(path)
    check_count(path, len(depth), mesh, len(sphere.vertices))
    if not np.ptp(depth):
        raise InputError(f"{path}: is the same at every vertex, so guides nothing. Make it again.")
    grid = icosphere(LEVEL)
    sulc = standardise(sphere.locate(grid.vertices).interpolate(depth))
    features = {"sulc": sulc, "curv": standardise(sulc - grid.blur(sulc, _DETAIL))}
    return Hemisphere(sphere, depth, depth, RADIUS * sphere.vertices), features
