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
from . import affine as start
from .bundles import Bundle, closest_pairs, currents_moves, impose
from .forces import demons_force
from .images import QUANTILES, Space, Volume, locally_normalised, matched, remapped
from .lattice import apply, blur, flow, sample, voxels
from .tensors import logarithms, rotations_of, slopes_at, turned_logarithms
from .transform import Transform

_LEVELS = ((8, 20), (4, 30), (2, 25), (1, 5))  # voxel size over the finest, and iterations
_FLUID, _DIFFUSION = 1.0, 0.68  # SDs, in voxels, that smooth the update and the velocity
_LONGEST = 1.5  # voxels
_NOISE = {"ssd": 0.03, "lcc": 0.3}
_LEAST_TISSUE = 0.3  # of the brightest tissue's intensity
_WINDOW = 2.0  # SD in voxels, of local correlation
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
        if self.metric not in _NOISE or self.bundle_metric not in BUNDLE_METRICS:
            raise InputError("The metric must be ssd or lcc, and the bundles' closest or currents.")

    def register(
        self,
        moving: Volume | None,
        fixed: Volume | None,
        bundles: Sequence[tuple[Bundle, Bundle]] = (),
    ) -> Transform:
        """From two images, from pairs of a moving and a fixed bundle, or from both."""
        images = comparable(moving, fixed, self.metric) if moving and fixed else None
        if images:
            matrix = start.from_images(
                scalar(images[0]), scalar(images[1]), local=self.metric == "lcc"
            )
            grid = images[1].space
            # The fixed image's own axes, made orthonormal and right-handed.
            edges = grid.affine[:3, :3] / grid.spacing * [1, 1, np.sign(np.linalg.det(grid.affine))]
            axes, extent, spacing = nearest_rotation(edges), grid.corners, float(grid.spacing.min())
            placed = Volume(images[0].values, np.linalg.solve(matrix, images[0].affine))
            if self.metric == "ssd" and placed.values.ndim == 3:
                placed = matched(placed, images[1], aligned=True)
            images = placed, images[1]
        elif bundles:
            span = np.ptp(np.concatenate([b.points for _, b in bundles]), axis=0).max()
            axes, spacing = np.eye(3), float(span or 1) / _VOXELS_WITHOUT_IMAGES
            matrix = start.from_bundles(bundles, spacing)
        else:
            raise InputError("There is nothing to register. Give two images, or bundles.")
        back = np.linalg.inv(matrix)
        pairs = [(replace(a, points=apply(back, a.points)), b) for a, b in bundles if self.gamma]
        if not images:
            extent = np.concatenate(
                [p for a, b in bundles for p in (apply(back, a.points), b.points)]
            )
        if self.bundle_metric == "currents":
            pairs = [(a.oriented(b), b.oriented(b)) for a, b in pairs]
        spacing = max(
            spacing, float(np.prod(np.ptp(extent @ axes, axis=0)) / _MOST_VOXELS) ** (1 / 3)
        )
        found = None
        for factor, iterations in _LEVELS:
            margin = spacing * max(2 * factor, _MARGIN * (1 if images else 2))
            space = Space.around(extent, axes, factor * spacing, margin)
            if (
                images
                and factor > 1
                and np.ptp(extent @ axes, axis=0).max() < 12 * factor * spacing
            ):
                continue
            velocity = _carried(found, space)
            sides = images and _Sides(images, space, matrix, self.metric)
            if sides and found and self.metric == "ssd":
                sides.match_again(velocity)
            sets = [self._on(space, pair) for pair in pairs]
            for _ in range(iterations * (2 if sets and factor == 1 else 1)):
                update = sides.force(velocity) if sides else np.zeros_like(velocity)
                if sets:
                    impose(update, [self._pull(velocity, *pair) for pair in sets], self.gamma)
                velocity += blur(update, _FLUID * self.smoothness)
                velocity = blur(velocity, _DIFFUSION * self.smoothness)
            found = Transform(matrix, space, velocity)
        assert found is not None
        found = replace(found, velocity=_faded(found.velocity))
        if moving and fixed:
            return found.without_folds(fixed.space, moving.space)
        return found.without_folds(space, replace(space, affine=matrix @ space.affine))

    def _on(self, space: Space, pair: tuple[Bundle, Bundle]) -> list[Bundle]:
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
        scale = _LONGEST / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), _LONGEST)
        return places, moves * scale


def comparable(moving: Volume, fixed: Volume, metric: str = "ssd") -> tuple[Volume, Volume] | None:
    """The images as they are compared: cropped, with matched intensities or as logarithms."""
    if fixed.values.ndim == 3:
        moving, fixed = moving.cleaned(), fixed.cleaned()
    if not (moving.values.any() and fixed.values.any()):
        return None
    moving, fixed = (image.cropped(4 * image.space.spacing.min()) for image in (moving, fixed))
    if fixed.values.ndim == 3:
        # Under a bias field the histograms ought to differ, so each image is only scaled.
        return matched(moving, moving if metric == "lcc" else fixed), matched(fixed, fixed)
    return replace(moving, values=logarithms(moving.values)), replace(
        fixed, values=logarithms(fixed.values)
    )


def scalar(image: Volume) -> Volume:
    """The image itself, or its tensors' mean diagonal."""
    if image.values.ndim == 3:
        return image
    return replace(image, values=image.values[..., [0, 2, 5]].mean(axis=3))


def _carried(coarse: Transform | None, space: Space) -> Float4:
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


class _Sides:
    """The two images on one level's lattice."""

    def __init__(
        self, images: tuple[Volume, Volume], space: Space, matrix: Array, metric: str
    ) -> None:
        (moving, reach), (fixed, known) = (image.on(space) for image in images)
        self._tensors = fixed.shape[3] > 1
        self._noise = _NOISE["ssd" if self._tensors else metric]
        tissue = (np.abs(moving[..., :1]) + np.abs(fixed[..., :1]) > 0.05).astype(np.float32)
        near = blur(tissue, 2)[..., 0] > 0.02
        self._active, self._counts = np.flatnonzero(near), reach * known * near
        self._grid = voxels(space.shape)
        self._points = self._grid[self._active]
        if self._tensors:  # from RAS to the lattice's axes, and undoing the affine's rotation
            axes = space.affine[:3, :3].T / space.spacing[0]
            turn = nearest_rotation(matrix[:3, :3]).T
            moving, fixed = turned_logarithms(moving, axes @ turn), turned_logarithms(fixed, axes)
        elif metric == "lcc":
            moving, fixed = locally_normalised(moving, _WINDOW), locally_normalised(fixed, _WINDOW)
        self._images = (fixed, fixed.copy(), -0.5), (moving, moving.copy(), 0.5)

    def match_again(self, velocity: Float4) -> None:
        """Match the intensities of tissue that now corresponds, whatever its share of each head."""
        covered = np.flatnonzero(self._counts)
        points = self._grid[covered[:: len(covered) // 100_000 | 1]]
        fixed, moving = (sample(a, flow(velocity, points, t, 2))[:, 0] for a, _, t in self._images)
        both = np.minimum(fixed, moving) > _LEAST_TISSUE
        if not self._tensors and both.sum() > 1000:
            own, wanted = (np.quantile(values[both], QUANTILES) for values in (moving, fixed))
            for image in self._images[1][:2]:
                image[:] = remapped(image, own, wanted)

    def force(self, velocity: Float4) -> Float4:
        for image, carried, time in self._images:
            places = flow(velocity, self._points, time, 2)
            values = sample(image, places)
            if self._tensors:
                self._grid[self._active] = places
                slopes = slopes_at(self._grid.reshape(velocity.shape), self._active)
                values = turned_logarithms(values, rotations_of(slopes).transpose(0, 2, 1))
            carried.reshape(-1, image.shape[3])[self._active] = values
        return demons_force(
            self._images[0][1], self._images[1][1], self._counts, _LONGEST, self._noise
        )
