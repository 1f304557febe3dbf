"""Three runs of six steps, on two charts, that improve one stationary velocity field."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...geometry.arrays import Array, Float2, as_float
from ...geometry.icosphere import at_level, icosphere, level_of
from ...geometry.tangent import exponential, to_vectors
from ..features import Features, Target, features_at
from ..rotation import rotate
from ..settings import Settings, precision
from ..start.choice import Start, find_start
from ..warp import Warp
from .chart import chart, sample
from .maps import SHAPE_INDEX, smoothed_maps
from .step import Images


@dataclass(frozen=True)
class _Run:
    rows: int
    widths: tuple[float, ...]  # for each step, the SD of the surfaces' smoothing in mm
    stiffness: float


_RUNS = (
    _Run(24, (12, 10, 8, 8, 8, 8), 4.0),
    _Run(48, (6, 5, 4, 4, 4, 4), 2.0),
    _Run(96, (3, 2, 0, 0, 0, 0), 1.0),
)
_LEVEL = 5
_IMPORTANCE = {"sulc": 1.0, SHAPE_INDEX: 1.0}
_WITHOUT_SHAPE = {"sulc": 1.0, "curv": 1.0}  # fsaverage and templates have no surface
_STIFFNESS_TO_SUBJECT, _STIFFNESS_TO_ATLAS = 1.0, 2.0
_TURNS = np.eye(3), np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])  # from each chart to the sphere
_BLEND_SD = np.radians(25)  # of latitude
_SQUARINGS = 8


@dataclass(frozen=True, eq=False)
class Flow:
    """A rotation, then unit time along a stationary velocity: tangents (V, 3) on a grid."""

    rotation: Array
    velocity: Float2

    def inverse(self) -> "Flow":
        """The negated velocity, and the rotation undone."""
        grid = icosphere(level_of(self.velocity)).sphere
        turned = grid.locate(rotate(grid.vertices, self.rotation)).interpolate(self.velocity)
        return Flow(self.rotation.T, rotate(-turned, self.rotation.T))

    def warp(self) -> Warp:
        grid = icosphere(level_of(self.velocity))
        positions = exponential(grid, to_vectors(grid, self.velocity), _SQUARINGS)
        flowed = Warp.from_positions(positions).target
        return Warp(grid.sphere.moved(rotate(grid.vertices, self.rotation.T)), flowed)


@dataclass(frozen=True)
class Dartel(Settings):
    """Surface DARTEL. ``smoothness`` and ``weights`` are as for :class:`Demons`.

    The weight ``shape`` is the shape index's. ``curv`` is used if it is given a weight, or if the
    target has no surface.
    """

    name: ClassVar[str] = "dartel"

    def register(self, subject: Features, target: Target, start: Start | None = None) -> Warp:
        """The warp from the subject's sphere to the target's, whatever their orientations."""
        return self.flow(subject, target, start).warp()

    def flow(self, subject: Features, target: Target, start: Start | None = None) -> Flow:
        """The same as a velocity field."""
        shaped = SHAPE_INDEX in subject and SHAPE_INDEX in target.mean
        built_in = _IMPORTANCE if shaped and self.weights.get("shape", 1) else _WITHOUT_SHAPE
        if "curv" in self.weights:
            built_in = {**built_in, "curv": 1.0}
        importance = self.importance(built_in, subject, target.mean, needed=True)
        start = start or find_start(subject, target, self)
        rotation, broad = start.rotation, at_level(_velocity_of(start), _LEVEL)
        subject = features_at(subject, _LEVEL)
        own, wanted = _scales(subject, tuple(importance)), _prepared(target, tuple(importance))
        widths = [1 if name == SHAPE_INDEX else subject[name][0].size for name in importance]
        shares = np.repeat(np.divide(list(importance.values()), widths), widths)
        stiffness = _STIFFNESS_TO_SUBJECT if target.variance is None else _STIFFNESS_TO_ATLAS
        shares /= shares.sum() * stiffness * self.smoothness**2

        sphere = icosphere(_LEVEL).sphere
        velocity = broad
        for run in _RUNS:
            grid, solutions = chart(run.rows), []
            for turn in _TURNS:
                points, shape = (
                    rotate(grid.points.reshape(-1, 3), turn),
                    (run.rows, 2 * run.rows, -1),
                )
                in_target, in_subject = (
                    sphere.locate(points),
                    sphere.locate(rotate(points, rotation.T)),
                )
                field, rest = (
                    grid.components(rotate(in_target.interpolate(v), turn.T).reshape(shape))
                    for v in (velocity, broad)
                )
                for width in run.widths:
                    images = Images(
                        in_subject.interpolate(own[width]).reshape(shape),
                        in_target.interpolate(wanted[width]).reshape(shape),
                    )
                    field = images.improve(field, shares, run.stiffness, rest)
                solutions.append(grid.vectors(field))
            velocity = blend(solutions, sphere.vertices)
        return Flow(rotation, blend(solutions, icosphere(_LEVEL + 1).vertices))


def _velocity_of(start: Start) -> Float2:
    """The field (V, 3) whose flow, after the start's rotation, is its broad warp."""
    grid = icosphere(level_of(start.broad))
    origins = grid.sphere.locate(rotate(grid.vertices, start.rotation.T))
    wanted = velocity = to_vectors(grid, rotate(origins.carry(start.broad), start.rotation))
    for _ in range(3):
        velocity = velocity + wanted - to_vectors(grid, exponential(grid, velocity, 2))
    return np.einsum("va,vax->vx", velocity, grid.frames)


def blend(solutions: list[Array], points: Array) -> Float2:
    """The two charts' velocities at unit points, each trusted as far as it is from its own poles.

    Any smooth velocity has an invertible flow, which a blend of two warps need not be.
    """
    total, weights = np.zeros_like(points), np.zeros((len(points), 1), np.float32)
    for vectors, turn in zip(solutions, _TURNS, strict=True):
        there = rotate(points, turn.T)
        weight = np.exp(-((np.arcsin(there[:, 2:].clip(-1, 1)) / _BLEND_SD) ** 2) / 2)
        total += weight * rotate(sample(vectors, there), turn)
        weights += weight
    return as_float(total / weights)


def _scales(features: Features, names: tuple[str, ...]) -> dict[float, Array]:
    widths = sorted({width for run in _RUNS for width in run.widths})
    return dict(zip(widths, smoothed_maps(features, names, widths), strict=True))


@functools.lru_cache(1)  # a cohort is registered to one target
def _prepared(target: Target, names: tuple[str, ...]) -> Mapping[float, Array]:
    """At each width the target's maps, then their precisions."""
    scales = _scales(features_at(target.mean, _LEVEL), names)
    weights = np.ones_like(scales[0][:, :-1])
    if target.variance:
        variance = features_at(target.variance, _LEVEL)
        columns = [variance["curv" if name == SHAPE_INDEX else name] for name in names]
        weights = precision(np.column_stack(columns))
    return {w: np.column_stack([m[:, :-1], weights * m[:, -1:]]) for w, m in scales.items()}
