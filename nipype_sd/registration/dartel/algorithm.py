"""Run Surface DARTEL: three runs of six steps, which improve one stationary velocity field.

The steps are taken on a chart, which is a grid of latitude and longitude. A chart is distorted at
its poles, so each run is solved on two charts at right angles, and their results are blended::

    for each run, from coarse to fine:
        for each of the two charts:
            for each step, from more smoothing of the maps to less:
                improve the velocity by Gauss-Newton
        blend the two charts' velocities

Between runs, the velocity is held as tangent vectors at the vertices of an icosahedral grid on the
target's sphere.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...geometry.icosphere import find_grid_level, icosphere, resample_to_level
from ...geometry.tangent import exponential, to_tangent_components
from ..features import Features, Target, count_columns, features_at_level
from ..rotation import rotate
from ..settings import Settings, importance_by_column, precision_from_variance
from ..start.choice import Start, find_start
from ..warp import Warp
from .chart import make_chart, sample_image
from .flow import Flow
from .maps import SHAPE_INDEX_SOURCE, make_smoothed_maps
from .step import ChartImages


@dataclass(frozen=True)
class _DartelRun:
    """The settings of one run.

    Attributes
    ----------
    n_rows : int
        The size of the chart, which has twice as many columns.
    smoothing_mm : tuple of float
        For each step, the SD in mm by which the surfaces and their maps are smoothed.
    stiffness : float
        How much the elastic prior counts against the maps.
    """

    n_rows: int
    smoothing_mm: tuple[float, ...]
    stiffness: float


_RUNS = (
    _DartelRun(n_rows=24, smoothing_mm=(12, 10, 8, 8, 8, 8), stiffness=4.0),
    _DartelRun(n_rows=48, smoothing_mm=(6, 5, 4, 4, 4, 4), stiffness=2.0),
    _DartelRun(n_rows=96, smoothing_mm=(3, 2, 0, 0, 0, 0), stiffness=1.0),
)

# Each run's stiffness is also multiplied by one of these, for the kind of target.
_STIFFNESS_FOR_SUBJECT = 1.0
_STIFFNESS_FOR_ATLAS = 2.0

# The shape index is made from the white surface, which is the feature "position".
_IMPORTANCE = {"sulc": 1.0, SHAPE_INDEX_SOURCE: 1.0}
# The features of fsaverage and of templates have no surface, so curvature stands in.
_IMPORTANCE_WITHOUT_SURFACE = {"sulc": 1.0, "curv": 1.0}

_GRID_LEVEL = 5  # of the icosahedral grid that holds the maps, and the velocity between runs

# These take each chart's coordinates to the sphere's. The second is a quarter turn about x.
_CHART_ROTATIONS = (np.eye(3), np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]))
_BLEND_SD = np.radians(25)  # of the Gaussian of latitude by which a chart is weighted

# The velocity that gives the start's broad warp is found by correcting a guess this many times.
_N_START_CORRECTIONS = 3
_MIN_START_SQUARINGS = 2  # of scaling and squaring, by which a velocity is integrated


@dataclass(frozen=True)
class Dartel(Settings):
    """Surface DARTEL (Yotter et al., OHBM 2011), whose warp is the flow of one velocity field.

    It aligns sulcal depth, the shape index of the white surface, and any further maps that the
    subject has.

    Attributes
    ----------
    smoothness : float, default 1
        From 0.25 to 8. Its square scales the elastic prior, so larger gives less distortion and a
        looser fit.
    weights : mapping of str to float, optional
        How much each of the subject's own maps counts: by default 1, as sulcal depth does.
        ``sulc`` scales sulcal depth, and ``shape`` the shape index. ``curv`` is used if it is given
        a weight, or if there is no shape index, as when the target has no surface. 0 leaves a
        feature out.

    Raises
    ------
    InputError
        If `smoothness` is out of range, or a weight is negative or is for ``position``,
        ``normal`` or ``mask``.

    Examples
    --------
    >>> from nipype_sd.io import find_subject
    >>> from nipype_sd.registration import Target, extract_features
    >>> moving = find_subject("bids_examples/freesurfer/sub-01", "L").read()
    >>> fixed = find_subject("bids_examples/freesurfer/sub-02", "L").read()
    >>> flow = Dartel().flow(extract_features(moving), Target(extract_features(fixed)))
    >>> flow.velocity.shape
    (40962, 3)
    >>> moving_on_fixed = flow.warp().deform(moving.sphere)
    >>> fixed_on_moving = flow.inverse().warp().deform(fixed.sphere)
    """

    name: ClassVar[str] = "dartel"

    def register(self, subject: Features, target: Target, start: Start | None = None) -> Warp:
        """Find the warp from the subject's sphere to the target's, whatever their orientations.

        Parameters
        ----------
        subject : mapping of str to ndarray
            The subject's features, as :func:`extract_features` returns them.
        target : Target
            The atlas, or the other subject, to align them with.
        start : Start, optional
            The rotation and the very smooth warp to begin from. By default they are searched for.

        Returns
        -------
        warp : Warp
            Takes each point of the subject's sphere to the matching point of the target's.

        Raises
        ------
        InputError
            If one of the user's own maps is not in both the subject and the target, or if every
            feature that they share has weight 0.
        """
        return self.flow(subject, target, start).warp()

    def flow(self, subject: Features, target: Target, start: Start | None = None) -> Flow:
        """Register as :meth:`register` does, but return the result as a velocity field.

        Parameters
        ----------
        subject : mapping of str to ndarray
            The subject's features, as :func:`extract_features` returns them.
        target : Target
            The atlas, or the other subject, to align them with.
        start : Start, optional
            The rotation and the very smooth warp to begin from. By default they are searched for.

        Returns
        -------
        flow : Flow
            The rotation and the velocity field that take the subject's sphere to the target's.

        Raises
        ------
        InputError
            As for :meth:`register`.
        """
        importance = self._choose_features(subject, target)
        if start is None:
            start = find_start(subject, target, self)

        names = tuple(importance)
        problem = _DartelProblem(
            subject_maps=_smooth_for_every_step(subject, names),
            target_maps=_prepare_target(target, names),
            map_weights=self._weigh_maps(importance, subject, target),
            rotation=start.rotation,
            rest_velocity=resample_to_level(_velocity_of_broad_warp(start), _GRID_LEVEL),
        )

        velocity = problem.rest_velocity
        for run in _RUNS:
            chart_velocities = [
                _run_on_chart(problem, run, chart_rotation, velocity)
                for chart_rotation in _CHART_ROTATIONS
            ]
            velocity = _blend_charts(chart_velocities, _GRID_LEVEL)

        # The result is taken from the last run's charts onto a finer grid.
        return Flow(start.rotation, _blend_charts(chart_velocities, _GRID_LEVEL + 1))

    def _choose_features(self, subject: Features, target: Target) -> dict[str, float]:
        """Return the features to align, with their importance."""
        both_have_surface = SHAPE_INDEX_SOURCE in subject and SHAPE_INDEX_SOURCE in target.mean
        if both_have_surface and self.weights.get("shape", 1) > 0:
            built_in = dict(_IMPORTANCE)
        else:
            built_in = dict(_IMPORTANCE_WITHOUT_SURFACE)

        if "curv" in self.weights:
            built_in["curv"] = 1.0
        return self.importance(built_in, subject, target.mean, needed=True)

    def _weigh_maps(
        self, importance: Mapping[str, float], subject: Features, target: Target
    ) -> Array:
        """Return how much each map counts against the elastic prior, of shape (n_maps,)."""
        n_columns = {name: count_columns(subject[name]) for name in importance}
        n_columns[SHAPE_INDEX_SOURCE] = 1  # the surface's x, y and z make one map
        map_importance = importance_by_column(importance, n_columns)

        stiffness = _STIFFNESS_FOR_SUBJECT if target.variance is None else _STIFFNESS_FOR_ATLAS
        return map_importance / (map_importance.sum() * stiffness * self.smoothness**2)


@dataclass(frozen=True, eq=False)
class _DartelProblem:
    """All that stays the same throughout one registration.

    Attributes
    ----------
    subject_maps : mapping of float to ndarray of shape (n_vertices, n_maps + 1)
        The subject's maps, for each SD of smoothing in mm. The last column is 1 where they are
        valid.
    target_maps : mapping of float to ndarray of shape (n_vertices, 2 * n_maps)
        The same of the target. The first n_maps columns are its maps, and the rest their precision.
    map_weights : ndarray of shape (n_maps,)
        How much each map counts against the elastic prior.
    rotation : ndarray of shape (3, 3)
        Takes the subject's sphere roughly onto the target's, before the flow.
    rest_velocity : ndarray of shape (n_vertices, 3)
        The velocity that the prior draws towards, which is that of the start's broad warp.
    """

    subject_maps: Mapping[float, Array]
    target_maps: Mapping[float, Array]
    map_weights: Array
    rotation: Array
    rest_velocity: Float2


def _run_on_chart(
    problem: _DartelProblem, run: _DartelRun, chart_rotation: Array, velocity: Float2
) -> Array:
    """Improve a velocity (n_vertices, 3) by one run's steps on one chart.

    The result is an image of vectors (n_rows, 2 * n_rows, 3), in that chart's coordinates.
    """
    chart = make_chart(run.n_rows)
    image_shape = (run.n_rows, 2 * run.n_rows, -1)

    sphere = icosphere(_GRID_LEVEL).sphere
    pixel_points = rotate(chart.points.reshape(-1, 3), chart_rotation)
    pixels_in_target = sphere.locate(pixel_points)
    pixels_in_subject = sphere.locate(rotate(pixel_points, problem.rotation.T))

    def put_on_chart(grid_velocity: Float2) -> Array:
        """Return a velocity's southward and eastward components at the chart's pixels."""
        vectors = rotate(pixels_in_target.interpolate(grid_velocity), chart_rotation.T)
        return chart.to_components(vectors.reshape(image_shape))

    chart_velocity = put_on_chart(velocity)
    rest_velocity = put_on_chart(problem.rest_velocity)

    for smoothing_mm in run.smoothing_mm:
        subject_image = pixels_in_subject.interpolate(problem.subject_maps[smoothing_mm])
        target_image = pixels_in_target.interpolate(problem.target_maps[smoothing_mm])
        images = ChartImages(subject_image.reshape(image_shape), target_image.reshape(image_shape))
        chart_velocity = images.improve_velocity(
            chart_velocity, problem.map_weights / run.stiffness, rest_velocity
        )

    return chart.to_vectors(chart_velocity)


def _blend_charts(chart_velocities: Sequence[Array], grid_level: int) -> Float2:
    """Average the two charts' images of vectors into one velocity (n_vertices, 3) on a grid.

    Each chart is trusted as far as it is from its own poles. Velocities are blended, and not warps,
    because any smooth velocity has an invertible flow, which a blend of two warps need not be.
    """
    vertices = icosphere(grid_level).vertices
    weighted_sum = np.zeros_like(vertices)
    total_weight = np.zeros((len(vertices), 1), np.float32)

    for vectors, chart_rotation in zip(chart_velocities, _CHART_ROTATIONS, strict=True):
        vertices_on_chart = rotate(vertices, chart_rotation.T)
        latitude = np.arcsin(vertices_on_chart[:, 2:].clip(-1, 1))
        weight = np.exp(-((latitude / _BLEND_SD) ** 2) / 2)

        velocity = rotate(sample_image(vectors, vertices_on_chart), chart_rotation)
        weighted_sum += weight * velocity
        total_weight += weight

    return as_float(weighted_sum / total_weight)


def _velocity_of_broad_warp(start: Start) -> Float2:
    """Return the velocity (n_vertices, 3) whose flow is the start's broad warp.

    The start has its warp before its rotation, but the flow comes after the rotation.
    """
    grid = icosphere(find_grid_level(start.broad_warp))
    in_subject = grid.sphere.locate(rotate(grid.vertices, start.rotation.T))
    destinations = rotate(in_subject.carry(start.broad_warp), start.rotation)
    displacement = to_tangent_components(grid, destinations)

    # The displacement is the first guess. Each correction adds what the flow falls short by.
    velocity = displacement
    for _ in range(_N_START_CORRECTIONS):
        flowed = exponential(grid, velocity, _MIN_START_SQUARINGS)
        velocity = velocity + displacement - to_tangent_components(grid, flowed)

    # Turn the components along each vertex's two tangents into vectors in space.
    return np.einsum("va,vax->vx", velocity, grid.frames)


def _smooth_for_every_step(features: Features, names: Sequence[str]) -> dict[float, Array]:
    """Return the named maps (n_vertices, n_maps + 1) for each SD of smoothing that a step uses.

    The last column is 1 where the maps are valid.
    """
    smoothing_mm: set[float] = set()
    for run in _RUNS:
        smoothing_mm.update(run.smoothing_mm)
    return make_smoothed_maps(features_at_level(features, _GRID_LEVEL), names, smoothing_mm)


@functools.lru_cache(1)  # a cohort is registered to one target
def _prepare_target(target: Target, names: tuple[str, ...]) -> Mapping[float, Array]:
    """Return the target's named maps (n_vertices, 2 * n_maps) for each SD of smoothing.

    The first n_maps columns are the maps. The rest are their precisions, which are 0 where the
    target is masked.
    """
    smoothed = _smooth_for_every_step(target.mean, names)

    if target.variance:
        variance = features_at_level(target.variance, _GRID_LEVEL)
        # An atlas has no variance of the shape index, so that of curvature stands in.
        variance_names = ["curv" if name == SHAPE_INDEX_SOURCE else name for name in names]
        columns = np.column_stack([variance[name] for name in variance_names])
        precision = precision_from_variance(columns)
    else:
        unsmoothed_maps = smoothed[0.0][:, :-1]
        precision = np.ones_like(unsmoothed_maps)

    prepared = {}
    for smoothing_mm, maps_and_validity in smoothed.items():
        maps = maps_and_validity[:, :-1]
        is_valid = maps_and_validity[:, -1:]
        prepared[smoothing_mm] = np.column_stack([maps, precision * is_valid])
    return prepared
