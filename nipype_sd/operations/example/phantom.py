"""Synthetic labelled hemispheres, folded like brains, whose true correspondence is known."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Array, as_float, unit
from ...geometry.hemisphere import Hemisphere
from ...geometry.icosphere import icosphere
from ...geometry.tangent import exponential, smooth, to_positions
from ...labels.parcellation import Parcellation
from ...registration.rotation import about, rotate
from ...registration.warp import Warp

_REGIONS = 14
_SEMI_AXES = np.array([35.0, 80.0, 55.0])  # mm


@dataclass(frozen=True, eq=False)
class Phantom:
    """A hemisphere, its labels and thickness, and each vertex's true place on a common sphere."""

    hemisphere: Hemisphere
    labels: Parcellation
    thickness: Array
    truth: Array


def thinned(phantom: Phantom, region: str, depth: float) -> Phantom:
    """The same hemisphere, with one of its regions thinner by ``depth`` mm."""
    loss = depth * (phantom.labels.names == region)
    return replace(phantom, thickness=as_float(phantom.thickness - loss))


def random_warp(random: np.random.Generator, size: float, width: float = 0.25) -> Warp:
    """A smooth warp that moves points ``size`` radians on average, then any rotation."""
    grid = icosphere(4)
    velocity = as_float(random.normal(size=(len(grid.vertices), 2)))
    for _ in range(2):
        velocity = smooth(grid, velocity, width / np.sqrt(2), 0.5)
    velocity *= size / np.linalg.norm(velocity, axis=1).mean()
    rotation = about(unit(random.normal(size=3)) * random.uniform(0, np.pi))
    return Warp.from_positions(rotate(exponential(grid, velocity), rotation))


def _ripples(points: Array, random: np.random.Generator, wavenumber: float) -> Array:
    """A sum of waves of about one length, which makes winding ridges. Its SD is about 1."""
    waves = unit(random.normal(size=(60, 3))) * wavenumber * random.uniform(0.8, 1.2, (60, 1))
    return np.cos(points @ waves.T + random.uniform(0, 2 * np.pi, 60)).sum(axis=1) / np.sqrt(30)


def make_phantom(subject: int, hemi: str = "L", level: int = 4) -> Phantom:
    """The ``subject``-th member of one cohort, on a mesh of ``10 * 4**level + 2`` vertices.

    All share deep sulci along the borders of the regions, and a pattern of lesser folds. Each
    has its own mesh, warp, rotation and size, and folds that no other has.
    """
    side = "LR".index(hemi)
    common, own = np.random.default_rng([0, side]), np.random.default_rng([1, side, subject])
    grid = icosphere(level)
    jitter = own.uniform(-0.15, 0.15, (len(grid.vertices), 2)) * grid.spacing
    sphere = grid.sphere.moved(to_positions(grid, as_float(jitter)))
    truth = random_warp(own, size=0.09)(sphere.vertices)

    winding = np.column_stack([_ripples(truth, common, 5) for _ in range(3)])
    turn = np.arange(_REGIONS) * np.pi * (3 - np.sqrt(5))
    height = np.linspace(-0.93, 0.93, _REGIONS)
    seeds = np.column_stack([*(np.sqrt(1 - height**2) * [np.cos(turn), np.sin(turn)]), height])
    seeds = unit(seeds + common.normal(scale=0.2, size=seeds.shape))
    distance = np.arccos((unit(truth + 0.08 * winding) @ seeds.T).clip(-1, 1))
    nearest, second = np.sort(distance, axis=1)[:, :2].T
    sulci = np.exp(-(((second - nearest) / 0.18) ** 2))
    depth = 7 * sulci + 1.5 * _ripples(truth, common, 4) + 2 * _ripples(truth, common, 13)
    depth += _ripples(truth, own, 15)
    depth -= depth.mean()

    white = (truth * _SEMI_AXES - 0.6 * depth[:, None] * truth) * own.uniform(0.92, 1.08, 3)
    curv = (depth - grid.blur(depth, 1)) / (60 * grid.spacing) ** 2
    colours = common.integers(30, 240, (_REGIONS, 3)).tolist()
    regions = [(i, f"region{i + 1:02d}", (r, g, b)) for i, (r, g, b) in enumerate(colours)]
    return Phantom(
        Hemisphere(sphere, as_float(depth), as_float(curv), as_float(white)),
        Parcellation.from_keys(distance.argmin(axis=1), regions),
        as_float(2.5 + 0.3 * _ripples(truth, common, 3) - 0.04 * depth + own.normal(0, 0.1)),
        truth,
    )
