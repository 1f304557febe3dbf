"""The cohort's mean shape and pose, which keep a template from favouring any subject.

A warp's *rigid part* is the turn and shift that come closest to it in the brain. It says only how
the head lay in the scanner. What is left of the warp says how the brain's shape differs.
"""

import numpy as np

from ...geometry.arrays import Array, as_float
from ...registration.rotation import degrees_apart, fit_rotation, nearest_rotation
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.interpolation import sample
from ...registration.volume.lattice import make_affine

_N_MEDIAN_STEPS = 30
_MIN_DEGREES = 1.0  # in the weights of those steps, so that none is infinite
_MAX_DEGREES_FROM_MEDIAN = 60  # a head that is turned further probably has a wrong header
_MAX_INVERSION_STEPS = 20
_INVERSION_TOLERANCE = 0.005  # voxels


def fit_rigid(points: Array, places: Array) -> Array:
    """Return the rigid matrix (4, 4) that takes points (n_points, 3) closest to their places."""
    centre = points.mean(axis=0, dtype=float)
    centre_of_places = places.mean(axis=0, dtype=float)
    rotation = fit_rotation(points - centre, places - centre_of_places)
    return make_affine(rotation, centre_of_places - rotation @ centre)


def find_usual_pose(poses: Array, centre: Array) -> Array:
    """Return the rigid matrix (4, 4) that lays a template as the heads usually lay.

    ``poses`` (n_subjects, 4, 4) are the warps' rigid parts, and ``centre`` (3,) is the template's.
    The result has their mean turn, and takes that centre to the median of the heads' centres.
    """
    rotations = poses[:, :3, :3]
    median = nearest_rotation(rotations.sum(axis=0))
    for _ in range(_N_MEDIAN_STEPS):  # Weiszfeld's iteration
        weights = 1 / np.maximum(degrees_apart(rotations, median), _MIN_DEGREES)
        median = nearest_rotation(np.tensordot(weights, rotations, axes=1))

    degrees = degrees_apart(rotations, median)
    is_usual = degrees <= max(_MAX_DEGREES_FROM_MEDIAN, degrees.min())
    rotation = nearest_rotation(rotations[is_usual].sum(axis=0))

    head_centres = rotations @ centre + poses[:, :3, 3]
    return make_affine(rotation, np.median(head_centres, axis=0) - rotation @ centre)


def invert_displacement(displacement: Array, grid: VoxelGrid, places: Array) -> Array:
    """Return the points (n_points, 3) that a small displacement takes to these places, in mm.

    The ``displacement`` (X, Y, Z, 3) is in mm, on the ``grid``, and continues beyond its edge.
    """
    tolerance = _INVERSION_TOLERANCE * grid.spacing.min()
    points = as_float(places)
    for _ in range(_MAX_INVERSION_STEPS):
        previous = points
        points = places - sample(displacement, grid.indices(previous))
        if np.abs(points - previous).max() < tolerance:
            break
    return points


def rms_length(vectors: Array) -> float:
    """Return the root mean square of the lengths of vectors (n_vectors, 3)."""
    return float(np.sqrt(np.square(vectors, dtype=float).sum(axis=1).mean()))
