"""Fibre bundles and other sets of points, and the distances between two of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...geometry.arrays import Array
from .currents import KERNEL_VARIANCE, Current, currents_on_grid

_MAX_COORDINATE = 1e4  # mm
_N_DIRECTION_SAMPLES = 8  # points along a streamline, from which its direction is judged
_CUBE_KEY_WEIGHTS = [2**40, 2**20, 1]  # these pack a cube's three indices into one integer

# To measure the distance to streamlines, they are resampled at a fraction of the bundle's extent.
_STEPS_PER_EXTENT = 200
_MIN_STEP = 0.01  # mm
_MAX_STEP = 0.25  # mm


@dataclass(frozen=True, eq=False)
class Bundle:
    """A bundle of streamlines, or any other set of points, such as a surface's vertices.

    Attributes
    ----------
    points : ndarray of shape (n_points, 3)
        RAS coordinates in mm, one streamline after another.
    lengths : ndarray of int, of shape (n_streamlines,), optional
        The number of points in each streamline. Without it, the points are not joined.

    Raises
    ------
    ValueError
        If there are no points, if one is not finite or is over 10 m away, or if the lengths do not
        add up to the number of points.

    Examples
    --------
    One straight streamline of 10 mm:

    >>> bundle = Bundle(np.array([[0.0, 0.0, 0.0], [10.0, 0.0, 0.0]]), lengths=np.array([2]))
    >>> bundle.resampled(step=3).points[:, 0].round(1).tolist()
    [0.0, 2.5, 5.0, 7.5, 10.0]
    """

    points: Array
    lengths: Array | None = None

    def __post_init__(self) -> None:
        """Check the arrays. Each message is worded to follow the name of a file."""
        if self.points.ndim != 2 or self.points.shape[1] != 3 or not len(self.points):
            raise ValueError("it has no points")
        if not (np.abs(self.points) < _MAX_COORDINATE).all():
            raise ValueError("it has points that are not finite, or are over 10 m away")
        if self.lengths is not None and self.lengths.sum() != len(self.points):
            raise ValueError("its lines' lengths do not add up to its points")

    @cached_property
    def segments(self) -> Array:
        """The index of each point that is joined to the next. It is empty without streamlines."""
        if self.lengths is None:
            return np.empty(0, int)
        last_points = np.cumsum(self.lengths) - 1
        return np.delete(np.arange(len(self.points)), last_points)

    def thinned(self, cell: float) -> Array:
        """Keep about one point in each cube that the bundle passes through.

        Parameters
        ----------
        cell : float
            The side of the cubes, in mm.

        Returns
        -------
        points : ndarray of shape (n_cubes, 3)
            Points on the bundle, no longer in the order of its streamlines.
        """
        points = self.resampled(cell).points
        cubes = ((points - points.min(axis=0)) / cell).astype(np.int64)
        _, first_in_cube = np.unique(cubes @ _CUBE_KEY_WEIGHTS, return_index=True)
        return points[first_in_cube]

    def resampled(self, step: float) -> "Bundle":
        """Space the points evenly along each streamline, keeping its ends.

        Parameters
        ----------
        step : float
            The greatest distance between neighbouring points, in mm.

        Returns
        -------
        bundle : Bundle
            The resampled streamlines. Points that are not joined are returned as they are.
        """
        if self.lengths is None or not len(self.segments):
            return self

        # Arc length is counted along all the points as one path, and is made to rise strictly.
        distances = np.linalg.norm(np.diff(self.points, axis=0), axis=1) + 1e-6
        arc_length = np.r_[0, np.cumsum(distances, dtype=float)]
        first_points = _first_points(self.lengths)
        arc_starts = arc_length[first_points]
        arc_spans = arc_length[first_points + self.lengths - 1] - arc_starts

        new_lengths = 2 + (arc_spans / step).astype(int)
        streamline = _streamline_of_point(new_lengths)
        fractions = _number_along_streamline(new_lengths) / (new_lengths[streamline] - 1)
        new_arc_length = arc_starts[streamline] + fractions * arc_spans[streamline]

        coordinates = [np.interp(new_arc_length, arc_length, column) for column in self.points.T]
        return Bundle(np.column_stack(coordinates), new_lengths)

    def oriented(self, like: "Bundle") -> "Bundle":
        """Make all the streamlines run one way, as a comparison by currents needs.

        Parameters
        ----------
        like : Bundle
            The bundle whose streamline of most points sets the direction. It may be this one.

        Returns
        -------
        bundle : Bundle
            This bundle, with the streamlines reversed that ran the other way. If either bundle has
            no streamlines, it is returned as it is.
        """
        if self.lengths is None or like.lengths is None:
            return self

        reference = like.points[_spread_along_streamlines(like.lengths)[like.lengths.argmax()]]
        forward_less_backward = np.diff(reference, axis=0) - np.diff(reference[::-1], axis=0)
        steps = np.diff(self.points[_spread_along_streamlines(self.lengths)], axis=1)
        runs_backward = np.einsum("lpx,px->l", steps, forward_less_backward) < 0

        streamline = _streamline_of_point(self.lengths)
        last_points = np.cumsum(self.lengths) - 1
        reversed_order = last_points[streamline] - _number_along_streamline(self.lengths)
        order = np.where(runs_backward[streamline], reversed_order, np.arange(len(self.points)))
        return replace(self, points=self.points[order])


class BundlePair(NamedTuple):
    """The same bundle in the moving and in the fixed subject."""

    moving: Bundle
    fixed: Bundle


def _first_points(lengths: Array) -> Array:
    """Return the index of each streamline's first point, given its number of points."""
    return np.cumsum(lengths) - lengths


def _streamline_of_point(lengths: Array) -> Array:
    """Return the streamline that each point is on, given each streamline's number of points."""
    return np.repeat(np.arange(len(lengths)), lengths)


def _number_along_streamline(lengths: Array) -> Array:
    """Return each point's number within its own streamline, counting from 0."""
    return np.arange(lengths.sum()) - np.repeat(_first_points(lengths), lengths)


def _spread_along_streamlines(lengths: Array) -> Array:
    """Return the indices (n_streamlines, n_samples) of a few points from end to end of each."""
    fractions = np.linspace(0, 1, _N_DIRECTION_SAMPLES)
    numbers = (fractions * (lengths[:, None] - 1)).astype(int)
    return _first_points(lengths)[:, None] + numbers


def closest_pairs(fixed_points: Array, moving_points: Array) -> tuple[Array, Array]:
    """Pair each fixed point, and then each moving point, with the closest in the other set.

    Return the fixed row and the moving row of each pair, as two arrays (n_fixed + n_moving,).
    """
    _, closest_moving = KDTree(moving_points, balanced_tree=False).query(fixed_points)
    _, closest_fixed = KDTree(fixed_points, balanced_tree=False).query(moving_points)
    fixed_rows = np.concatenate([np.arange(len(fixed_points)), closest_fixed])
    moving_rows = np.concatenate([closest_moving, np.arange(len(moving_points))])
    return fixed_rows, moving_rows


def closest_distance(first: Bundle, second: Bundle) -> float:
    """Return the mean distance in mm from one bundle's points to the other's lines, both ways."""
    extent = np.ptp(first.points, axis=0).max()
    step = float(np.clip(extent / _STEPS_PER_EXTENT, _MIN_STEP, _MAX_STEP))
    to_first, _ = KDTree(first.resampled(step).points).query(second.points)
    to_second, _ = KDTree(second.resampled(step).points).query(first.points)
    return float(np.mean([to_first.mean(), to_second.mean()]))


def currents_distance(first: Bundle, second: Bundle, width: float) -> float:
    """Return the distance between two bundles as currents, relative to their sizes.

    It is ``|A - B| / sqrt(|A|**2 + |B|**2)`` under a Gaussian kernel whose SD is ``width`` mm. It
    needs no correspondence of points, and is 0 for equal bundles and 1 for distant ones. Sets of
    points without streamlines are compared as measures.
    """
    voxel_size = width / np.sqrt(KERNEL_VARIANCE)
    first_resampled = first.oriented(like=first).resampled(voxel_size / 2)
    second_resampled = second.oriented(like=first).resampled(voxel_size / 2)
    fields = currents_on_grid(*to_currents(first_resampled, second_resampled), voxel_size)

    difference = fields.first - fields.second
    squared_sizes = np.vdot(fields.first, fields.first) + np.vdot(fields.second, fields.second)
    return float(np.sqrt(np.vdot(difference, difference) / max(squared_sizes, 1e-30)))


def to_currents(first: Bundle, second: Bundle) -> tuple[Current, Current]:
    """Return two bundles as currents if both have streamlines, and else both as measures."""
    if len(first.segments) and len(second.segments):
        return _as_current(first), _as_current(second)
    return _as_measure(first), _as_measure(second)


def _as_current(bundle: Bundle) -> Current:
    """Return the mean streamline: each segment's vector at its middle, over the number of lines."""
    assert bundle.lengths is not None
    starts = bundle.points[bundle.segments]
    ends = bundle.points[bundle.segments + 1]
    return Current(
        centres=(starts + ends) / 2,
        weights=(ends - starts) / len(bundle.lengths),
        extent=bundle.points,
    )


def _as_measure(bundle: Bundle) -> Current:
    """Return the bundle's points, each with an equal part of a total weight of 1."""
    n_points = len(bundle.points)
    weights = np.full((n_points, 1), 1 / n_points)
    return Current(centres=bundle.points, weights=weights, extent=bundle.points)
