"""The symmetric log-domain demons loop, coarse to fine, with forces from images and bundles.

Both sides are carried half way along the velocity and compared there. Adding the update to the
velocity is then right to second order, and swapping the two sides negates the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...defaults import BUNDLE_METRICS, GAMMA, METRICS, SMOOTHNESS, BundleMetric, Metric
from ...errors import InputError
from ...geometry.arrays import Array, Float4
from ..rotation import nearest_rotation
from .affine import from_bundles
from .bundle_force import currents_moves, impose
from .bundles import Bundle, closest_pairs
from .descent import Descent, Stiffness
from .grid import VoxelGrid
from .images import Volume
from .interpolation import flow, sample
from .lattice import apply, voxels
from .sides import LONGEST, HalfwayImages
from .start import placed
from .transform import Transform

_DEMONS = Stiffness(fluid=1.0, diffusion=0.68)
_BROAD = Stiffness(fluid=1.2, diffusion=0.6, bulk=0.06, momentum=0.7)
_FINE = Stiffness(fluid=1.1, diffusion=0.4, bulk=0.06, momentum=0.4)
# For each level: its voxel over the finest, its iterations, and how forces move the velocity.
_LEVELS = {
    "ssd": ((8, 20, _DEMONS), (4, 30, _DEMONS), (2, 25, _DEMONS), (1, 5, _DEMONS)),
    "lcc": ((8, 30, _BROAD), (4, 30, _BROAD), (2, 15, _BROAD), (1, 5, _FINE)),
}
_MARGIN = 8  # finest voxels
_MOST_VOXELS = 8e6
_VOXELS_WITHOUT_IMAGES = 72  # across the fixed bundles: 2 mm for a human's


@dataclass(frozen=True)
class VolumeDemons:
    """Geometric Demons. With no bundles it is scalar demons, or on tensors, tensor demons.

    Attributes
    ----------
    gamma
        The radius, in voxels of each level, of the balls in which bundles overrule the images.
    metric
        For images: squared difference, or local correlation, which a bias field does not upset.
    bundle_metric
        Closest points, or currents.
    smoothness
        Scales the smoothing of the update and of the velocity.
    """

    gamma: float = GAMMA
    metric: Metric = METRICS[0]
    bundle_metric: BundleMetric = BUNDLE_METRICS[0]
    smoothness: float = SMOOTHNESS

    def __post_init__(self) -> None:
        for name, low, high in (("gamma", 0, 10), ("smoothness", 0.5, 8)):
            if not low <= getattr(self, name) <= high:
                raise InputError(
                    f"The {name} must be from {low} to {high}, not {getattr(self, name)}."
                )
        if self.metric not in METRICS or self.bundle_metric not in BUNDLE_METRICS:
            raise InputError("The metric must be ssd or lcc, and the bundles' closest or currents.")

    def register(
        self,
        moving: Volume | None,
        fixed: Volume | None,
        bundles: Sequence[tuple[Bundle, Bundle]] = (),
    ) -> Transform:
        """From two images, from pairs of a moving and a fixed bundle, or from both."""
        found = self._fitted(moving, fixed, bundles)
        if moving and fixed:
            return found.without_folds(fixed.space, moving.space)
        space = found.space
        return found.without_folds(space, replace(space, affine=found.affine @ space.affine))

    def _fitted(
        self, moving: Volume | None, fixed: Volume | None, bundles: Sequence[tuple[Bundle, Bundle]]
    ) -> Transform:
        images, metric = None, "ssd"
        if moving and fixed and (start := placed(moving, fixed, self.metric)):
            images, matrix = start
            metric = self.metric if fixed.values.ndim == 3 else metric
            axes, extent, spacing = _frame(images[1].space)
        elif bundles:
            span = np.ptp(np.concatenate([b.points for _, b in bundles]), axis=0).max()
            axes, spacing = np.eye(3), float(span or 1) / _VOXELS_WITHOUT_IMAGES
            matrix = from_bundles(bundles, spacing)
        else:
            raise InputError("There is nothing to register. Give two images, or bundles.")
        back = np.linalg.inv(matrix)
        pairs = [(replace(a, points=apply(back, a.points)), b) for a, b in bundles]
        if not images:
            extent = np.concatenate([bundle.points for pair in pairs for bundle in pair])
        if self.bundle_metric == "currents":
            pairs = [(a.oriented(b), b.oriented(b)) for a, b in pairs]
        lengths = np.ptp(extent @ axes, axis=0)
        spacing = max(spacing, float(np.prod(lengths) / _MOST_VOXELS) ** (1 / 3))
        found = None
        for factor, iterations, stiffness in _LEVELS[metric]:
            if images and factor > 1 and lengths.max() < 12 * factor * spacing:
                continue
            margin = spacing * max(2 * factor, _MARGIN * (1 if images else 2))
            space = VoxelGrid.around(extent, axes, factor * spacing, margin)
            velocity = _carried(found, space)
            sides = images and HalfwayImages(images, space, matrix, metric)
            if sides and found:
                sides.match_again(velocity)
            sets = [self._on(space, pair) for pair in pairs if self.gamma]
            descent = Descent(velocity, stiffness.scaled(self.smoothness))
            for _ in range(iterations * (2 if sets and factor == 1 else 1)):
                force = sides.force(velocity) if sides else np.zeros_like(velocity)
                if sets:
                    impose(force, [self._pull(velocity, *pair) for pair in sets], self.gamma)
                descent.push(force)
            found = Transform(matrix, space, velocity)
        assert found is not None
        return replace(found, velocity=_faded(found.velocity))

    def _on(self, space: VoxelGrid, pair: tuple[Bundle, Bundle]) -> list[Bundle]:
        """A pair in a level's voxels, with no more points than that level can tell apart."""
        moved = [replace(bundle, points=space.indices(bundle.points)) for bundle in pair]
        if self.bundle_metric == "currents":
            return [bundle.resampled(1.0) for bundle in moved]
        return [Bundle(bundle.thinned(0.5)) for bundle in moved]

    def _pull(self, velocity: Float4, moving: Bundle, fixed: Bundle) -> tuple[Array, Array]:
        here, there = flow(velocity, fixed.points, 0.5, 1), flow(velocity, moving.points, -0.5, 1)
        if self.bundle_metric == "currents":
            sides = replace(fixed, points=here), replace(moving, points=there)
            places, moves = currents_moves(*sides, cell=1.0)
        else:
            first, second = closest_pairs(here, there)
            places, moves = np.r_[here, there], there[second] - here[first]
        # As in the images' force, a gross misfit moves no further than a fair one.
        scale = LONGEST / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), LONGEST)
        return places, moves * scale


def _frame(grid: VoxelGrid) -> tuple[Array, Array, float]:
    """A grid's own axes, made orthonormal and right-handed; its corners; and its shortest side."""
    edges = grid.affine[:3, :3] / grid.spacing * [1, 1, np.sign(np.linalg.det(grid.affine))]
    return nearest_rotation(edges), grid.corners, float(grid.spacing.min())


def _carried(coarse: Transform | None, space: VoxelGrid) -> Float4:
    if coarse is None:
        return np.zeros((*space.shape, 3), np.float32)
    indices = voxels(space.shape, np.linalg.solve(coarse.space.affine, space.affine))
    scale = np.float32(coarse.space.spacing[0] / space.spacing[0])
    return sample(coarse.velocity * scale, indices).reshape(*space.shape, 3)


def _faded(velocity: Float4) -> Float4:
    """Falling smoothly to 0 at the lattice's edge, so that the flow joins the affine beyond it."""
    for axis, size in enumerate(velocity.shape[:3]):
        inward = np.minimum(np.arange(size), np.arange(size)[::-1]) / _MARGIN
        ramp = np.sin(np.pi / 2 * np.minimum(inward, 1)).astype(np.float32) ** 2
        velocity *= ramp.reshape(-1, *[1] * (3 - axis))
    return velocity
