"""Fitting the affine start to two images.

The *affine start* is a 4-by-4 matrix from fixed to moving scanner coordinates, in mm. Two images'
*agreement* says how alike they are within their outlines: 1 if equal, and about 0 if unrelated.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array, Float4, as_float
from ..rotation import from_rotation_vectors
from .grid import VoxelGrid
from .images import Volume
from .intensities import normalise_locally
from .interpolation import sample
from .lattice import apply_affine, inside_grid, make_affine, rms_radius
from .subsampling import odd_stride

MIN_AGREEMENT = 0.3
"""The agreement that two brains reach when the affine start has worked."""

_N_POINTS = 20_000  # voxels that are sampled, for the moments and for each Gauss-Newton step
_WINDOW_SD = 2  # voxels, over which the images are normalised

# The search over starting poses.
_COARSE_VOXELS_PER_RADIUS = 8  # in the fixed tissue's RMS radius
_FINE_VOXELS_PER_RADIUS = 16
_TILT = np.radians(35)
_MAX_START_SCALE = 2
_GOOD_AGREEMENT = 0.45  # with a template, which a head that is back to front does not reach
_MIN_GAIN_OF_TURN = 0.05  # in agreement, to overrule a fair fit near the headers' pose
_PARTIAL_VIEW_SCALE = 1.1  # beyond this ratio of sizes, the smaller image may show only a part
_PARTIAL_VIEW_SHIFT = 0.4  # in RMS radii of the larger image

# Gauss-Newton iteration.
_MAX_ITERATIONS = 20
_N_PARAMETERS = 12
_DAMPING = 1e-3  # as a fraction of the mean diagonal of the normal equations
_CONVERGED_STEP = 0.01  # voxels
_MIN_TISSUE_INTENSITY = 0.1
_MIN_OVERLAP = 0.3  # the fraction of the fixed tissue that must stay in the moving image's view

# Measuring the agreement.
_MIN_SHARED_INTENSITY = 0.25
_MIN_SHARED_WEIGHT = 0.5
_MIN_INTERIOR_FRACTION = 0.2  # of the shared tissue; with less, as in a thin slab, all of it counts
_NOISE_VARIANCE = 0.02  # of the normalised images


class AffineFit(NamedTuple):
    """An affine start (4, 4), and the images' agreement under it."""

    matrix: Array
    agreement: float


class _Moments(NamedTuple):
    """The centre of an image's tissue, and the tissue's RMS radius, in mm."""

    centre: Array
    radius: float


def fit_affine_to_images(
    moving: Volume, fixed: Volume, good_enough: float = MIN_AGREEMENT
) -> AffineFit:
    """Fit the affine start to two scalar images whose brightest tissue is 1.

    Poses near that of the headers are tried first. Only if their agreement is not
    ``good_enough`` are all quarter turns tried.
    """
    moving_moments = _measure_moments(moving)
    fixed_moments = _measure_moments(fixed)
    if moving_moments.radius < fixed_moments.radius:
        # All of the smaller image can lie on the other, so the cost is taken over the smaller.
        reverse = fit_affine_to_images(moving=fixed, fixed=moving, good_enough=good_enough)
        return AffineFit(np.linalg.inv(reverse.matrix), reverse.agreement)

    scale = min(moving_moments.radius / fixed_moments.radius, _MAX_START_SCALE)
    coarse = _AffineLevel(moving, fixed, fixed_moments.radius / _COARSE_VOXELS_PER_RADIUS)
    fine = _AffineLevel(moving, fixed, fixed_moments.radius / _FINE_VOXELS_PER_RADIUS)

    def centred_pose(linear: Array, shift: Array | float = 0) -> Array:
        """Return the matrix that takes the fixed centre to the moving one, plus a shift in mm."""
        return make_affine(linear, moving_moments.centre + shift - linear @ fixed_moments.centre)

    directions = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])  # none, and both ways on each axis
    starts = [np.eye(4)]
    starts += [
        centred_pose(from_rotation_vectors(_TILT * direction) * scale) for direction in directions
    ]
    n_finalists = 1

    # The smaller image may be a part of the other, such as a slab, or a head's brain.
    if scale > _PARTIAL_VIEW_SCALE or fixed.exclude is not None or moving.exclude is not None:
        distance = _PARTIAL_VIEW_SHIFT * moving_moments.radius
        starts += [centred_pose(np.eye(3), distance * direction) for direction in directions]
        n_finalists = 3

    near_fit = _fit_from_starts(coarse, fine, starts, n_finalists)
    if near_fit.agreement >= good_enough:
        return near_fit

    turned_starts = [centred_pose(rotation * scale) for rotation in _list_quarter_turns()]
    turned_fit = _fit_from_starts(coarse, fine, turned_starts, n_finalists=4)
    needed = MIN_AGREEMENT
    if near_fit.agreement >= MIN_AGREEMENT:
        needed = near_fit.agreement + _MIN_GAIN_OF_TURN
    return turned_fit if turned_fit.agreement >= needed else near_fit


def fit_affine_at_any_size(moving: Volume, fixed: Volume) -> AffineFit:
    """Fit the affine start for a template's sake, even if a header's units or axes are wrong.

    An image of quite another size is first scaled to the fixed one's. The search would not find
    that scale, and would resample the larger image onto far too many voxels. Quarter turns
    are tried more readily than for a pair, since nobody looks at each fit before it is averaged.
    """
    scale = _measure_moments(moving).radius / _measure_moments(fixed).radius
    if 1 / _MAX_START_SCALE <= scale <= _MAX_START_SCALE:
        return fit_affine_to_images(moving, fixed, _GOOD_AGREEMENT)

    scaling = make_affine(scale * np.eye(3), np.zeros(3))
    scaled = replace(moving, affine=np.linalg.solve(scaling, moving.affine))
    fit = fit_affine_to_images(scaled, fixed, _GOOD_AGREEMENT)
    return AffineFit(scaling @ fit.matrix, fit.agreement)


def refine_affine(moving: Volume, fixed: Volume, start: Array) -> AffineFit:
    """Refine a matrix (4, 4) that lays two images nearly on each other, and try no other pose."""
    level = _AffineLevel(moving, fixed, _measure_moments(fixed).radius / _FINE_VOXELS_PER_RADIUS)
    _, matrix = level.refine(start)
    return AffineFit(matrix, level.measure_agreement(matrix))


def _measure_moments(image: Volume) -> _Moments:
    """Return the centre and the RMS radius of an image's tissue. The radius is at least a voxel."""
    _, points = image.tissue(_N_POINTS)
    points = points.astype(float)
    radius = max(float(rms_radius(points)), image.space.spacing.min())
    return _Moments(points.mean(axis=0), radius)


def _list_quarter_turns() -> list[Array]:
    """Return the 24 rotations (3, 3) that take axes onto axes."""
    rotations = []
    for order in permutations(range(3)):
        for signs in product((1, -1), repeat=3):
            matrix = np.eye(3)[list(order)] * signs
            if np.linalg.det(matrix) > 0:
                rotations.append(matrix)
    return rotations


def _fit_from_starts(
    coarse: "_AffineLevel", fine: "_AffineLevel", starts: Sequence[Array], n_finalists: int
) -> AffineFit:
    """Refine all the starts on the coarse level and the best on the fine, and return the winner."""
    matrix_by_cost = {}
    for start in starts:
        cost, matrix = coarse.refine(start)
        matrix_by_cost[round(cost, 2)] = matrix  # starts that end at about one cost are at one pose

    finalists = []
    for cost in sorted(matrix_by_cost)[:n_finalists]:
        _, matrix = fine.refine(matrix_by_cost[cost])
        finalists.append(AffineFit(matrix, fine.measure_agreement(matrix)))
    return max(finalists, key=lambda fit: fit.agreement)


class _AffineLevel:
    """Two images on coarse grids along the RAS axes, on which an affine matrix can be refined."""

    def __init__(self, moving: Volume, fixed: Volume, spacing: float) -> None:
        """Resample both images onto cubic voxels whose side is ``spacing`` mm."""
        self._spacing = spacing

        self._moving_grid = VoxelGrid.around(moving.space.corners, np.eye(3), spacing, margin=0)
        intensities, weights = moving.on(self._moving_grid)
        self._moving = np.stack([intensities[..., 0], weights], axis=3)

        fixed_grid = VoxelGrid.around(fixed.space.corners, np.eye(3), spacing, margin=0)
        self._fixed, self._fixed_weights = fixed.on(fixed_grid)
        self._fixed_points = fixed_grid.points()
        self._stride = odd_stride(len(self._fixed_points), _N_POINTS)

    def refine(self, start: Array) -> tuple[float, Array]:
        """Return the least cost that Gauss-Newton iteration reaches from a matrix, and its matrix.

        The cost is the squared difference of the locally normalised images, over the sum of their
        squares. It is infinite if no matrix on the way was usable.
        """
        is_tissue = self._fixed[..., 0] > _MIN_TISSUE_INTENSITY
        min_overlap = _MIN_OVERLAP * np.vdot(self._fixed_weights, is_tissue)

        # Steps are solved for in centred and scaled coordinates, so that all parameters are in mm.
        points = self._fixed_points[:: self._stride]
        centre = points.mean(axis=0)
        spread = points.std(axis=0).mean()
        coordinates = as_float(np.column_stack([(points - centre) / spread, np.ones(len(points))]))

        matrix = start
        best_matrix = start
        best_cost = np.inf
        for _ in range(_MAX_ITERATIONS):
            pair, weights = self._overlay(matrix)
            if np.vdot(weights, is_tissue) < min_overlap:
                break

            pair = normalise_locally(pair, weights, _WINDOW_SD)
            cost, residuals = self._compare(pair, weights)
            if cost < best_cost and np.linalg.det(matrix) > 0:
                best_cost = cost
                best_matrix = matrix

            step = _solve_affine_step(self._sample_slopes(pair, weights), coordinates, residuals)
            linear_step = step[:, :3] / spread
            matrix = matrix @ make_affine(
                np.eye(3) + linear_step, step[:, 3] - linear_step @ centre
            )
            if np.abs(step).max() < _CONVERGED_STEP * self._spacing:
                break
        return best_cost, best_matrix

    def measure_agreement(self, matrix: Array) -> float:
        """Return the images' agreement under a matrix.

        Their outlines are left out, because one brain's fits another's in almost any pose.
        """
        pair, weights = self._overlay(matrix)
        is_shared = (pair.min(axis=3) > _MIN_SHARED_INTENSITY) & (weights > _MIN_SHARED_WEIGHT)
        is_interior = ndimage.binary_erosion(is_shared)
        if is_interior.sum() <= _MIN_INTERIOR_FRACTION * is_shared.sum():
            is_interior = is_shared

        fixed, moving = normalise_locally(pair, is_interior, _WINDOW_SD)[is_interior].T
        if not len(fixed):
            return 0
        difference = fixed - moving
        sum_of_squares = fixed @ fixed + moving @ moving + _NOISE_VARIANCE * len(fixed)
        return float(1 - difference @ difference / sum_of_squares)

    def _overlay(self, matrix: Array) -> tuple[Float4, Array]:
        """Return the fixed and the moving image as two channels on the fixed grid, and weights.

        The weights (X, Y, Z) say how much each voxel counts in both images.
        """
        indices = self._moving_grid.indices(apply_affine(matrix, self._fixed_points))
        intensities, moving_weights = sample(self._moving, indices).T
        weights = (
            inside_grid(self._moving.shape, indices) * moving_weights * self._fixed_weights.ravel()
        )
        pair = np.concatenate([self._fixed, intensities.reshape(self._fixed.shape)], axis=3)
        return pair, weights.reshape(self._fixed_weights.shape)

    def _compare(self, pair: Float4, weights: Array) -> tuple[float, Array]:
        """Return a normalised pair's cost, and its weighted differences at the sampled voxels."""
        fixed, moving = pair.reshape(-1, 2)[:: self._stride].T
        weights = weights.ravel()[:: self._stride]
        residuals = (fixed - moving) * weights
        sum_of_squares = (fixed**2 + moving**2) @ weights**2
        return residuals @ residuals / max(sum_of_squares, 1e-9), residuals

    def _sample_slopes(self, pair: Float4, weights: Array) -> Array:
        """Return the weighted gradient (n_points, 3) of a pair's mean, at the sampled voxels."""
        gradient = np.gradient((pair[..., 0] + pair[..., 1]) / 2, self._spacing)
        weights = weights.ravel()[:: self._stride]
        return np.column_stack([slope.ravel()[:: self._stride] * weights for slope in gradient])


def _solve_affine_step(slopes: Array, coordinates: Array, residuals: Array) -> Array:
    """Return the damped Gauss-Newton step (3, 4) that best explains the residuals (n_points,).

    The step moves each point by its product with that point's homogeneous ``coordinates``
    (n_points, 4). The image there then changes by that move times its ``slopes`` (n_points, 3).
    """
    design_matrix = (slopes[:, :, None] * coordinates[:, None]).reshape(-1, _N_PARAMETERS)
    normal_matrix = design_matrix.T @ design_matrix
    damping = _DAMPING * np.trace(normal_matrix) / _N_PARAMETERS + 1e-12
    damped_matrix = normal_matrix + damping * np.eye(_N_PARAMETERS)
    return np.linalg.solve(damped_matrix, design_matrix.T @ residuals).reshape(3, 4)
