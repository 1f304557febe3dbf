"""Register two spheres by sulcal depth alone, as the ``MSMSulc`` Interface does.

There is no white surface, and so no curvature. The fine detail of the depth stands in for it.
"""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..geometry.sphere import RADIUS
from ..io.descriptions.spheres import describe_sphere, write_registered_sphere
from ..io.endings import PathLike
from ..io.files import read_map, read_marked_hemi
from ..io.names import hemi_in_name
from ..io.problems import check_count
from ..io.subject import read_sphere
from ..messages import warn
from ..registration.demons.algorithm import Demons
from ..registration.features import FEATURE_GRID_LEVEL, Features, Target, standardise
from .verdicts import make_judge, register_and_judge

# The fine detail of a map is what this many passes of blurring take out of it.
_BLUR_PASSES = 10


def register_depth(
    moving: tuple[PathLike, PathLike],
    fixed: tuple[PathLike, PathLike],
    output: Path,
    smoothness: float,
) -> Path:
    """Register one sphere to another by Spherical Demons, write it, and return its path.

    ``moving`` and ``fixed`` are each the file of a sphere, and the file of its sulcal depth.
    """
    moving_sphere_path, moving_depth_path = moving
    fixed_sphere_path, fixed_depth_path = fixed
    subject, features = _read_sphere_with_depth(moving_sphere_path, moving_depth_path)
    fixed_subject, fixed_features = _read_sphere_with_depth(fixed_sphere_path, fixed_depth_path)

    # The fixed map is an average, so it is treated as an atlas, with one variance everywhere.
    variance = {name: np.ones_like(values) for name, values in fixed_features.items()}
    judge = make_judge(Target(fixed_features, variance), Demons(smoothness), hemi=None)
    registered_vertices, verdict = register_and_judge(moving_sphere_path, subject, judge, features)
    if "poor fit" in verdict.warnings:
        warn(
            f"{moving_depth_path}: may have the opposite sign to {fixed_depth_path}. "
            "If so, negate one."
        )

    hemi = read_marked_hemi(moving_sphere_path) or hemi_in_name(moving_sphere_path)
    space = describe_sphere(fixed_sphere_path, fixed_subject.sphere.vertices, hemi)
    return write_registered_sphere(output, registered_vertices, subject.sphere.faces, hemi, space)


def _read_sphere_with_depth(
    sphere_path: PathLike, depth_path: PathLike
) -> tuple[Hemisphere, Features]:
    """Return a hemisphere that stands in for the subject, and its features on the common grid."""
    sphere = read_sphere(sphere_path)
    depth = read_map(depth_path)
    check_count(depth_path, len(depth), sphere_path, len(sphere.vertices))
    if np.ptp(depth) == 0:
        raise InputError(
            f"{depth_path}: is the same at every vertex, so guides nothing. Make it again."
        )

    grid = icosphere(FEATURE_GRID_LEVEL)
    depth_on_grid = standardise(sphere.locate(grid.vertices).interpolate(depth))
    fine_detail = depth_on_grid - grid.blur(depth_on_grid, _BLUR_PASSES)
    features = {"sulc": depth_on_grid, "curv": standardise(fine_detail)}

    stand_in = Hemisphere(sphere, sulc=depth, curv=depth, white=RADIUS * sphere.vertices)
    return stand_in, features
