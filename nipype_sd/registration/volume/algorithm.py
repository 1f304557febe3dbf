"""The steps of Geometric Demons: symmetric log-domain demons, with forces from bundles too.

1. An affine matrix, the *affine start*, lays the moving subject on the fixed one.
2. A stationary velocity is refined on *levels*, which are ever finer grids. Each iteration:

   a. finds the images' *force*, the move at each voxel that would make them more alike;
   b. replaces that, near the bundles, by the move that would bring the bundles together;
   c. smooths the force, adds it to the velocity, and smooths the velocity.

3. The velocity is smoothed further wherever the warp would fold a cell of either image's grid.

For a force, both subjects are carried half way along the velocity and compared there. Adding the
force to the velocity is then right to second order, and swapping the subjects negates the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...defaults import BUNDLE_METRICS, GAMMA, METRICS, SMOOTHNESS, BundleMetric, Metric
from ...errors import InputError
from ...geometry.arrays import Array, Float4
from ..rotation import nearest_rotation
from .bundle_affine import fit_affine_to_bundles
from .bundle_force import HalfwayBundles
from .bundles import Bundle, BundlePair
from .descent import Descent
from .grid import VoxelGrid
from .images import ImagePair, Volume
from .interpolation import sample
from .lattice import apply_affine, voxel_coordinates
from .levels import PAIR_LEVELS, VolumeLevel
from .sides import HalfwayImages
from .start import align_images
from .transform import Transform

_MARGIN = 8  # finest voxels round the images, over which the velocity fades to 0
_MARGIN_WITHOUT_IMAGES = 2 * _MARGIN
_MIN_MARGIN = 2  # in a level's own voxels
_MAX_VOXELS = 8e6  # of the finest level, without its margin
_MIN_VOXELS_ACROSS = 12  # a coarse level with fewer along the images' longest side is skipped
_VOXELS_ACROSS_BUNDLES = 72  # of the finest level, without images: 2 mm for a human's bundles


@dataclass(frozen=True, eq=False)
class _AlignedInputs:
    """The inputs after the affine start, with the moving ones in the fixed subject's space.

    Attributes
    ----------
    affine : ndarray of shape (4, 4)
        The affine start, from fixed to moving scanner coordinates.
    images : ImagePair or None
        The images as they are compared, if there are any.
    bundles : list of BundlePair
        The bundles, which may be none.
    axes : ndarray of shape (3, 3)
        The rotation whose columns the levels' grids lie along.
    extent : ndarray of shape (n_points, 3)
        Points that those grids must hold, in mm.
    resolution : float
        The smallest voxel that is of use, in mm.
    margin : int
        How many of the finest voxels the grids reach beyond that extent.
    """

    affine: Array
    images: ImagePair | None
    bundles: list[BundlePair]
    axes: Array
    extent: Array
    resolution: float
    margin: int = _MARGIN


@dataclass(frozen=True)
class VolumeDemons:
    """Geometric Demons, which registers images and fibre bundles together.

    With no bundles it is scalar demons or, on diffusion tensors, tensor demons.

    Parameters
    ----------
    gamma : float, default 1.5
        The radius, from 0 to 10 voxels of each level, of the balls in which the bundles overrule
        the images. With 0, the bundles do not guide the warp.
    metric : {"lcc", "ssd"}, default "lcc"
        How images are compared: by local correlation, which a bias field does not upset, or by
        squared difference. Tensors are always compared by squared difference.
    bundle_metric : {"closest", "currents"}, default "closest"
        How bundles are compared: by closest points, or as currents.
    smoothness : float, default 1
        A factor, from 0.5 to 8, on the smoothing of the forces and of the velocity. A higher one
        deforms less.

    Raises
    ------
    InputError
        If a number is out of range, or a metric is unknown.
    """

    gamma: float = GAMMA
    metric: Metric = METRICS[0]
    bundle_metric: BundleMetric = BUNDLE_METRICS[0]
    smoothness: float = SMOOTHNESS

    def __post_init__(self) -> None:
        """Check the settings."""
        _check_range("gamma", self.gamma, low=0, high=10)
        _check_range("smoothness", self.smoothness, low=0.5, high=8)
        if self.metric not in METRICS or self.bundle_metric not in BUNDLE_METRICS:
            raise InputError("The metric must be ssd or lcc, and the bundles' closest or currents.")

    def register(
        self,
        moving: Volume | None,
        fixed: Volume | None,
        bundles: Sequence[tuple[Bundle, Bundle]] = (),
    ) -> Transform:
        """Find the warp between two subjects, from their images, their bundles, or both.

        A warning is given if the affine start fits poorly, or if only one image has a skull.

        Parameters
        ----------
        moving, fixed : Volume or None
            Two images of the same contrast, or two of tensors. They may differ in orientation,
            voxel size and brightness. Give None for both to register the bundles alone.
        bundles : sequence of (Bundle, Bundle), optional
            Pairs of a moving and a fixed bundle, each in its own subject's scanner space.

        Returns
        -------
        transform : Transform
            The map between the two scanner spaces. It folds no cell of either image's grid.

        Raises
        ------
        InputError
            If there are no bundles, and an image is missing or empty.

        Examples
        --------
        Recover a shift of 4 mm between two copies of a textured ball:

        >>> x, y, z = np.mgrid[-16:16, -16:16, -16:16]
        >>> texture = 2 + np.sin(x / 2) * np.cos(y / 3) + 0.5 * np.sin(z / 2)
        >>> values = np.where(x**2 + y**2 + z**2 < 12**2, texture, 0)
        >>> shifted = np.eye(4)
        >>> shifted[0, 3] = 4
        >>> moving = Volume(values, affine=shifted)
        >>> fixed = Volume(values, affine=np.eye(4))
        >>> transform = VolumeDemons().register(moving, fixed)  # doctest: +SKIP
        >>> transform.to_moving(np.array([[16, 16, 16]])).round().tolist()  # doctest: +SKIP
        [[20.0, 16.0, 16.0]]

        Resample the moving image onto the fixed one's grid:

        >>> warped = moving.warped(transform.on_grid(fixed.space), fixed.space)  # doctest: +SKIP
        """
        transform = self._fit(moving, fixed, bundles)
        if moving is not None and fixed is not None:
            return transform.without_folds(fixed.space, moving.space)

        fixed_grid = transform.space
        moving_grid = replace(fixed_grid, affine=transform.affine @ fixed_grid.affine)
        return transform.without_folds(fixed_grid, moving_grid)

    def _fit(
        self, moving: Volume | None, fixed: Volume | None, bundles: Sequence[tuple[Bundle, Bundle]]
    ) -> Transform:
        """Return the affine start and the velocity, which may still fold some cells."""
        inputs = self._align(moving, fixed, [BundlePair(*pair) for pair in bundles])
        has_intensities = inputs.images is not None and inputs.images.fixed.values.ndim == 3
        metric = self.metric if has_intensities else "ssd"
        transform = self._fit_levels(inputs, metric, PAIR_LEVELS[metric], start=None)
        _fade_at_edges(transform.velocity, _MARGIN)
        return transform

    def _fit_levels(
        self,
        inputs: _AlignedInputs,
        metric: str,
        levels: Sequence[VolumeLevel],
        start: Transform | None,
    ) -> Transform:
        """Run the levels in turn, from the velocity of ``start`` or else from none."""
        transform = start
        for level, grid in _plan_levels(inputs, levels):
            transform = self._fit_level(inputs, metric, level, grid, coarser=transform)
        assert transform is not None  # the finest level is never skipped
        return transform

    def _align(
        self, moving: Volume | None, fixed: Volume | None, pairs: list[BundlePair]
    ) -> _AlignedInputs:
        """Fit the affine start to the images, or to the bundles if there are no usable images."""
        aligned = None
        if moving is not None and fixed is not None:
            aligned = align_images(moving, fixed, self.metric)

        if aligned is not None:
            images, affine = aligned
            return _describe_images(images, affine, self._align_bundles(pairs, affine))

        if not pairs:
            raise InputError("There is nothing to register. Give two images, or bundles.")
        fixed_points = np.concatenate([pair.fixed.points for pair in pairs])
        longest_side = np.ptp(fixed_points, axis=0).max()
        resolution = float(longest_side or 1) / _VOXELS_ACROSS_BUNDLES
        affine = fit_affine_to_bundles(pairs, resolution)

        pairs = self._align_bundles(pairs, affine)
        moving_points = np.concatenate([pair.moving.points for pair in pairs])
        return _AlignedInputs(
            affine=affine,
            images=None,
            bundles=pairs,
            axes=np.eye(3),
            extent=np.concatenate([moving_points, fixed_points]),
            resolution=resolution,
            margin=_MARGIN_WITHOUT_IMAGES,
        )

    def _align_bundles(self, pairs: list[BundlePair], affine: Array) -> list[BundlePair]:
        """Bring the moving bundles into the fixed space, and orient both if they are currents."""
        moving_to_fixed = np.linalg.inv(affine)
        aligned_pairs = []
        for moving, fixed in pairs:
            moving = replace(moving, points=apply_affine(moving_to_fixed, moving.points))
            if self.bundle_metric == "currents":
                moving = moving.oriented(like=fixed)
                fixed = fixed.oriented(like=fixed)
            aligned_pairs.append(BundlePair(moving, fixed))
        return aligned_pairs

    def _fit_level(
        self,
        inputs: _AlignedInputs,
        metric: str,
        level: VolumeLevel,
        grid: VoxelGrid,
        coarser: Transform | None,
    ) -> Transform:
        """Run the demons' iterations on one grid, starting from the coarser level's result."""
        velocity = _upsample_velocity(coarser, grid)

        images = None
        if inputs.images is not None:
            images = HalfwayImages(inputs.images, grid, inputs.affine, metric)
            if coarser is not None:
                images.rematch_histograms(velocity)

        bundles = None
        n_iterations = level.n_iterations
        if inputs.bundles and self.gamma > 0:
            bundles = HalfwayBundles(inputs.bundles, grid, self.bundle_metric, radius=self.gamma)
            if level.shrink_factor == 1:
                n_iterations *= 2

        descent = Descent(velocity, level.stiffness.scale(self.smoothness))
        for _ in range(n_iterations):
            force = np.zeros_like(velocity) if images is None else images.force(velocity)
            if bundles is not None:
                bundles.impose_force(velocity, force)
            descent.take_step(force)  # which changes the velocity in place
        return Transform(inputs.affine, grid, velocity)


def fit_velocity(
    method: VolumeDemons,
    images: ImagePair,
    affine: Array,
    levels: Sequence[VolumeLevel],
    start: Transform | None = None,
    margin: int = _MARGIN,
) -> Transform:
    """Run only the demons, on intensities that are comparable and aligned already.

    The moving image has been laid on the fixed one by the ``affine`` start (4, 4). The velocity
    begins as that of ``start``, which is from the same fixed space, and fades to 0 over a
    ``margin`` of voxels round the fixed image. The result may fold some cells.
    """
    inputs = replace(_describe_images(images, affine, bundles=[]), margin=margin)
    transform = method._fit_levels(inputs, method.metric, levels, start)
    _fade_at_edges(transform.velocity, max(margin // levels[-1].shrink_factor, _MIN_MARGIN))
    return transform


def _describe_images(images: ImagePair, affine: Array, bundles: list[BundlePair]) -> _AlignedInputs:
    """Return aligned images as inputs whose levels lie along the fixed image's grid."""
    grid = images.fixed.space
    return _AlignedInputs(
        affine=affine,
        images=images,
        bundles=bundles,
        axes=_find_grid_axes(grid),
        extent=grid.corners,
        resolution=float(grid.spacing.min()),
    )


def _check_range(name: str, value: float, low: float, high: float) -> None:
    """Raise InputError unless a setting is from ``low`` to ``high``."""
    if not low <= value <= high:
        raise InputError(f"The {name} must be from {low} to {high}, not {value}.")


def _find_grid_axes(grid: VoxelGrid) -> Array:
    """Return a grid's own axes, made orthonormal and right-handed, as a rotation's columns."""
    handedness = np.sign(np.linalg.det(grid.affine))
    directions = grid.affine[:3, :3] / grid.spacing * [1, 1, handedness]
    return nearest_rotation(directions)


def _plan_levels(
    inputs: _AlignedInputs, levels: Sequence[VolumeLevel]
) -> list[tuple[VolumeLevel, VoxelGrid]]:
    """Return each level that is to be run, with its grid."""
    has_images = inputs.images is not None
    box_sides = np.ptp(inputs.extent @ inputs.axes, axis=0)
    affordable_spacing = float(np.prod(box_sides) / _MAX_VOXELS) ** (1 / 3)
    finest_spacing = max(inputs.resolution, affordable_spacing)

    planned = []
    for level in levels:
        factor = level.shrink_factor
        is_too_coarse = box_sides.max() < _MIN_VOXELS_ACROSS * factor * finest_spacing
        if has_images and level is not levels[-1] and is_too_coarse:
            continue
        margin = finest_spacing * max(_MIN_MARGIN * factor, inputs.margin)
        grid = VoxelGrid.around(inputs.extent, inputs.axes, factor * finest_spacing, margin)
        planned.append((level, grid))
    return planned


def _upsample_velocity(coarser: Transform | None, grid: VoxelGrid) -> Float4:
    """Return a coarser level's velocity on a grid and in its voxels, or zeros if there is none."""
    if coarser is None:
        return np.zeros((*grid.shape, 3), np.float32)
    indices = voxel_coordinates(grid.shape, np.linalg.solve(coarser.space.affine, grid.affine))
    voxel_ratio = np.float32(coarser.space.spacing[0] / grid.spacing[0])
    return sample(coarser.velocity * voxel_ratio, indices).reshape(*grid.shape, 3)


def _fade_at_edges(velocity: Float4, margin: int) -> None:
    """Fade a velocity in place to 0 at its grid's edge, so that the warp joins the affine there."""
    for axis, size in enumerate(velocity.shape[:3]):
        voxels_from_edge = np.minimum(np.arange(size), np.arange(size)[::-1])
        fraction_of_margin = np.minimum(voxels_from_edge / margin, 1)
        ramp = np.sin(np.pi / 2 * fraction_of_margin).astype(np.float32) ** 2
        velocity *= np.moveaxis(ramp.reshape(size, 1, 1, 1), 0, axis)
