"""Measure two of DARTEL's claims against known answers.

The negated velocity field should undo the warp, and a known warp should be recovered as well on a
pole of the latitude-longitude grid as anywhere else.

Usage: python -m benchmarks --parts methods
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from nipype_sd.geometry import Hemisphere
from nipype_sd.geometry.arrays import unit_vectors
from nipype_sd.io import find_subject
from nipype_sd.registration import Dartel, Target, extract_features

from .printing import format_decimals, print_table
from .score import SPHERE_RADIUS

# The known warp pushes a Gaussian patch of lateral cortex sideways. Lengths are on the unit sphere.
_PATCH_DIRECTION = (-1, 0.2, 0.3)
_PATCH_SD = 0.3
_PEAK_DISPLACEMENT = 0.1
_MIN_SCORED_WEIGHT = 0.3  # The error is measured where the Gaussian is above this.

_PATCH_POSITIONS = {
    "a pole": [0, 0, 1],
    "the equator": [1, 0, 0],
    "the second chart's pole": [0, 1, 0],
}


def run(pair: list[Path]) -> None:
    """Print the error of the inverse of a pair's warp, and the errors for the known warp."""
    moving, fixed = (find_subject(folder, "L").read() for folder in pair)
    flow = Dartel().flow(extract_features(moving), Target(extract_features(fixed)))
    warp = flow.warp()
    inverse_warp = flow.inverse().warp()

    vertices = moving.sphere.vertices
    round_trip_errors = _distances_in_mm(inverse_warp(warp(vertices)), vertices)
    errors = {
        "there and back, mean": round_trip_errors.mean(),
        "largest": round_trip_errors.max(),
    }
    for name, position in _PATCH_POSITIONS.items():
        errors[f"a known warp on {name}"] = error_of_local_warp(moving, position)
    print_table("DARTEL's errors, in mm", [format_decimals(errors, 3)])


def error_of_local_warp(brain: Hemisphere, position: list[int]) -> float:
    """Return DARTEL's mean error, in mm, in recovering a known warp of one patch of cortex.

    The sphere is first rotated to put that patch at `position`, a point on the unit sphere.
    """
    vertices = brain.sphere.vertices.astype(float)
    centre = unit_vectors(np.array(_PATCH_DIRECTION))
    squared_distances = np.sum((vertices - centre) ** 2, axis=1)
    weights = np.exp(-squared_distances / (2 * _PATCH_SD**2))
    sideways = np.cross(centre, [0, 0, 1])
    displaced = unit_vectors(vertices + _PEAK_DISPLACEMENT * weights[:, None] * sideways)

    rotation = Rotation.align_vectors([position], [centre])[0]
    moving_vertices = rotation.apply(displaced)
    fixed_vertices = rotation.apply(vertices)
    moving = replace(brain, sphere=brain.sphere.moved(moving_vertices))
    fixed = replace(brain, sphere=brain.sphere.moved(fixed_vertices))

    warp = Dartel().register(extract_features(moving), Target(extract_features(fixed)))
    errors = _distances_in_mm(warp(moving_vertices), fixed_vertices)
    return errors[weights > _MIN_SCORED_WEIGHT].mean()


def _distances_in_mm(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the distances between points on the unit sphere, scaled to FreeSurfer's radius."""
    return SPHERE_RADIUS * np.linalg.norm(first - second, axis=1)
