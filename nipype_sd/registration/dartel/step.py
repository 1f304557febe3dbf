"""Take one Gauss-Newton step of DARTEL (Ashburner 2007) on a chart of latitude and longitude.

The cost is half the weighted squared difference between the subject and the target seen through the
flow, over the subject's sphere. A change of velocity at a place moves whatever passes it at any
time, so the cost's derivatives are integrals over time. Simpson's rule takes them from times 0, 1/2
and 1. The step then solves::

    (elasticity + hessian) step = force - elasticity (velocity - rest velocity)

The force is minus the cost's gradient. The Hessian has a symmetric 2-by-2 block at each pixel,
which is stored as three numbers: south-south, south-east and east-east.

Every image has the shape (n_rows, 2 * n_rows, n_channels). A velocity or a force has two channels,
southward and eastward.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array, Double3, Float1, Float3, as_float
from ...geometry.jit import Kernel, inline
from .chart import make_chart, pad_image, sample_image
from .multigrid import MultigridSolver, elastic_force

# The least noise, as a fraction of the map's variance: a perfect match must not weigh infinitely.
_MIN_RELATIVE_NOISE = 0.01
_MIN_VALID_PRECISION = 1e-3  # the target counts as masked where its precision is below this
_DAMPING = 0.1  # of the Hessian's mean diagonal, is added to it as in Levenberg and Marquardt
_SPHERE_AREA = 4 * np.pi


class CostDerivatives(NamedTuple):
    """The derivatives of the cost with respect to the velocity.

    Attributes
    ----------
    force : ndarray of shape (n_rows, 2 * n_rows, 2)
        Minus the gradient.
    hessian : ndarray of shape (n_rows, 2 * n_rows, 3)
        The Gauss-Newton approximation to the second derivatives.
    map_weights : ndarray of shape (n_maps,)
        The weight that each map has in this cost, after it is divided by the map's noise.
    """

    force: Array
    hessian: Array
    map_weights: Array


class _TimePoint(NamedTuple):
    """The subject and the target, both carried along the flow to one moment.

    Attributes
    ----------
    simpson_weight : float
        How much this moment counts in the integral over time.
    origins : ndarray of shape (n_rows, 2 * n_rows, 3)
        The point of the subject's sphere that has reached each pixel.
    subject, target : ndarray
        The two images at that moment, with the channels of :class:`ChartImages`.
    """

    simpson_weight: float
    origins: Float3
    subject: Float3
    target: Float3


@dataclass(frozen=True, eq=False)
class ChartImages:
    """The subject's and the target's maps on one chart.

    Attributes
    ----------
    subject : ndarray of shape (n_rows, 2 * n_rows, n_maps + 1)
        The subject's maps. The last channel is 1 where they are valid.
    target : ndarray of shape (n_rows, 2 * n_rows, 2 * n_maps)
        The first n_maps channels are the target's maps. The rest are their precisions, which are 0
        where the maps are masked.
    """

    subject: Float3
    target: Float3

    def improve_velocity(self, velocity: Array, map_weights: Array, rest_velocity: Array) -> Array:
        """Return the velocity after one Gauss-Newton step.

        `map_weights` (n_maps,) says how much each map counts against the elastic prior, which
        draws the velocity towards `rest_velocity`.
        """
        force, hessian, _ = self.differentiate_cost(velocity, map_weights)

        # Damp each pixel in proportion to its area.
        areas = make_chart(len(velocity)).areas[:, None, None]
        diagonal = hessian[..., ::2]  # a view of the south-south and east-east entries
        diagonal += areas * _DAMPING * diagonal.sum() / (2 * _SPHERE_AREA)

        total_force = force + elastic_force(velocity - rest_velocity)
        return velocity + MultigridSolver(hessian).solve(total_force)

    def differentiate_cost(self, velocity: Array, map_weights: Array) -> CostDerivatives:
        """Return the cost's derivatives at a velocity, with each map weighed against its noise."""
        chart = make_chart(len(velocity))
        vectors = chart.to_vectors(velocity)
        half_forward, whole_forward = chart.flow_along(vectors)
        half_back, whole_back = chart.flow_along(-vectors)

        at_start = _TimePoint(
            simpson_weight=1 / 6,
            origins=chart.points,
            subject=self.subject,
            target=sample_image(self.target, whole_forward),
        )
        halfway = _TimePoint(
            simpson_weight=4 / 6,
            origins=half_back,
            subject=sample_image(self.subject, half_back),
            target=sample_image(self.target, half_forward),
        )
        at_end = _TimePoint(
            simpson_weight=1 / 6,
            origins=whole_back,
            subject=sample_image(self.subject, whole_back),
            target=self.target,
        )

        map_weights = map_weights / self._estimate_noise(warped_target=at_start.target)
        force = np.zeros_like(velocity)
        hessian = np.zeros((*velocity.shape[:2], 3))
        for moment in (at_start, halfway, at_end):
            _add_derivatives(
                moment.subject,
                pad_image(moment.target),
                pad_image(moment.origins),
                as_float(moment.simpson_weight * map_weights),
                force,
                hessian,
            )
        return CostDerivatives(force, hessian, map_weights)

    def _estimate_noise(self, warped_target: Array) -> Array:
        """Return each map's mean squared difference (n_maps,), where neither image is masked."""
        n_maps = self.subject.shape[2] - 1
        subject_maps = self.subject[..., :n_maps]
        target_maps = warped_target[..., :n_maps]

        areas = as_float(make_chart(len(warped_target)).areas)[:, None]
        subject_is_valid = self.subject[..., n_maps]
        target_is_valid = warped_target[..., n_maps] > _MIN_VALID_PRECISION
        weights = (areas * subject_is_valid * target_is_valid).ravel()

        squares = (subject_maps - target_maps) ** 2
        squares += _MIN_RELATIVE_NOISE * target_maps**2
        return weights @ squares.reshape(-1, n_maps) / max(weights.sum(), 1e-12) + 1e-12


@inline
def _area_of_origin(origins: Float3, i: int, j: int) -> np.float32:
    """Return the area on the subject's sphere that has flowed into a pixel, or 0 if it is flipped.

    It is the triple product of the pixel's origin with its differences to the south and the east.
    """
    triple_product = np.float32(0)
    for x in range(3):
        y, z = (x + 1) % 3, (x + 2) % 3
        south_y = origins[i + 1, j, y] - origins[i - 1, j, y]
        south_z = origins[i + 1, j, z] - origins[i - 1, j, z]
        east_y = origins[i, j + 1, y] - origins[i, j - 1, y]
        east_z = origins[i, j + 1, z] - origins[i, j - 1, z]
        triple_product += origins[i, j, x] * (south_y * east_z - south_z * east_y)

    # Each of the two differences spans two pixels.
    return max(triple_product * np.float32(0.25), np.float32(0))


@Kernel
def _add_derivatives(
    subject: Float3,
    target: Float3,
    origins: Float3,
    map_weights: Float1,
    force: Double3,
    hessian: Double3,
) -> None:
    """Add one moment's terms to `force` and `hessian`.

    For each map, a pixel adds ``w r g`` to the force and ``w g g'`` to the Hessian. Here r is the
    subject minus the target, g is the target's gradient, and w is the product of the map's weight,
    the target's precision and the valid area of the subject that is in the pixel.

    The images are those of a :class:`_TimePoint`, but `target` and `origins` are padded. So their
    pixel (i, j) is pixel (i - 1, j - 1) of the others.
    """
    n_maps = len(map_weights)
    spacing = np.float32(np.pi / len(subject))

    for i in range(1, len(subject) + 1):
        # These turn a difference across two pixels into a slope per radian on the sphere.
        south_scale = np.float32(0.5) / spacing
        east_scale = south_scale / np.float32(np.sin((i - 0.5) * spacing))

        for j in range(1, subject.shape[1] + 1):
            valid_area = _area_of_origin(origins, i, j) * subject[i - 1, j - 1, n_maps]
            south_south = south_east = east_east = np.float32(0)
            force_south = force_east = np.float32(0)

            for k in range(n_maps):
                slope_south = (target[i + 1, j, k] - target[i - 1, j, k]) * south_scale
                slope_east = (target[i, j + 1, k] - target[i, j - 1, k]) * east_scale
                weight = valid_area * map_weights[k] * target[i, j, n_maps + k]
                weighted_residual = weight * (subject[i - 1, j - 1, k] - target[i, j, k])

                south_south += weight * slope_south * slope_south
                south_east += weight * slope_south * slope_east
                east_east += weight * slope_east * slope_east
                force_south += weighted_residual * slope_south
                force_east += weighted_residual * slope_east

            force[i - 1, j - 1, 0] += force_south
            force[i - 1, j - 1, 1] += force_east
            hessian[i - 1, j - 1, 0] += south_south
            hessian[i - 1, j - 1, 1] += south_east
            hessian[i - 1, j - 1, 2] += east_east
