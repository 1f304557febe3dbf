"""Repeat the experiments of the Geometric Demons paper, in which fibres guide a registration.

A real T1 image gets synthetic fibres and tensors, and a known warp. The errors with fibres are
compared with those of the image alone and of the tensors alone. Real bundles are also registered
with no image. The tests run small forms of the experiments.

Usage: python -m benchmarks --parts fibres
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from nipype_sd.io.formats.bundles import BundleFile
from nipype_sd.io.formats.volumes import read_volume
from nipype_sd.registration.volume import Bundle, Transform, Volume, VolumeDemons
from nipype_sd.registration.volume.bundles import closest_distance
from nipype_sd.registration.volume.images import VoxelGrid
from nipype_sd.registration.volume.jacobian import least_jacobian
from nipype_sd.registration.volume.lattice import apply_affine, blur

from .printing import format_decimals, print_table
from .score import Scores

# These are the names of each subject's files in Mindboggle-101.
T1 = "t1weighted_brain.nii.gz"
LABELS = "labels.DKT31.manual.nii.gz"

_GAMMAS = (0, 0.5, 1, 1.5, 2, 3)

# The phantom's image is a real one, cropped and with added noise.
_CROP_MARGIN = 12  # mm
_WHITE_QUANTILE = 0.9  # White matter's brightness is taken to be this quantile of the brain's.
_WHITE_THRESHOLD = 0.88  # A voxel is white matter if it has this share of that brightness.
_WHITE_SMOOTHING_SD = 0.5  # voxels
_NOISE_SD = 0.02  # as a share of white matter's brightness

# The phantom's fibres have a point every mm. Depth is the distance into white matter, in mm.
_MIN_SEED_DEPTH = 3
_MIN_FIBRE_DEPTH = 2
_MIN_FIBRE_POINTS = 30
_MAX_FIBRE_POINTS = 70
_STEERING = 0.6  # how strongly a fibre turns away from the edge of the white matter

# The phantom's tensors have diffusivities in arbitrary units.
_FIBRE_SPREAD_SD = 3  # mm
_WHITE_DIFFUSIVITY = 0.4
_GREY_DIFFUSIVITY = 0.9
_FIBRE_DIFFUSIVITY = 1.2  # This is added along the fibres.
_FADING_DENSITY = 0.1  # Anisotropy fades where fibres have under this share of their mean density.

# The phantom's warp is the flow of a smooth random velocity field.
_VELOCITY_SPACING = 3.0  # mm
_VELOCITY_MARGIN = 30  # mm
_VELOCITY_SMOOTHING_SD = 3  # voxels of the velocity's grid

BundlePair = tuple[Bundle, Bundle]
"""A moving bundle and the fixed one that it corresponds to."""


# The phantom


@dataclass(frozen=True)
class Phantom:
    """An image with synthetic fibres and tensors, before and after a known warp.

    Attributes
    ----------
    fixed, moving : Volume
        The image before and after the warp, each with its own noise.
    tensors : tuple of Volume
        The moving and the fixed diffusion tensors.
    used : list of BundlePair
        The half of the fibres that may guide a registration. Each is a bundle of its own.
    left_out : list of BundlePair
        The other half, which only test it.
    """

    fixed: Volume
    moving: Volume
    tensors: tuple[Volume, Volume]
    used: list[BundlePair]
    left_out: list[BundlePair]


def make_phantom(image: Volume, count: int = 100, seed: int = 0) -> Phantom:
    """Return a phantom with `count` fibres in the white matter of a skull-stripped T1 image."""
    rng = np.random.default_rng(seed)
    image = image.cropped(_CROP_MARGIN)
    grid = image.space
    white_brightness = np.quantile(image.values[image.foreground()], _WHITE_QUANTILE)
    smoothed = ndimage.gaussian_filter(image.values, _WHITE_SMOOTHING_SD)
    is_white = smoothed > _WHITE_THRESHOLD * white_brightness

    fibres = _draw_fibres(is_white, image.affine, count, rng)
    tensors = _make_tensors(image, is_white, fibres)
    warp = _draw_warp(grid, rng)

    source_points = warp.to_fixed(grid.points())
    moving_image = replace(image, values=image.warped(source_points, grid))
    moving_tensors = replace(tensors, values=tensors.warped(source_points, grid))
    fibre_pairs = []
    for fibre in fibres:
        moving_fibre = replace(fibre, points=warp.to_moving(fibre.points))
        fibre_pairs.append((moving_fibre, fibre))

    noise_sd = _NOISE_SD * white_brightness
    return Phantom(
        fixed=_add_noise(image, noise_sd, rng),
        moving=_add_noise(moving_image, noise_sd, rng),
        tensors=(moving_tensors, tensors),
        used=fibre_pairs[::2],
        left_out=fibre_pairs[1::2],
    )


def _draw_fibres(
    is_white: np.ndarray, affine: np.ndarray, count: int, rng: np.random.Generator
) -> list[Bundle]:
    """Return smooth random lines that keep away from the edge of the white matter."""
    voxel_size = np.linalg.norm(affine[:3, 0])
    depth = ndimage.distance_transform_edt(is_white) * voxel_size
    smoothed_depth = ndimage.gaussian_filter(depth, sigma=1)
    inward = np.stack(np.gradient(smoothed_depth), axis=3)
    seed_voxels = np.argwhere(depth > _MIN_SEED_DEPTH)

    def trace(start: np.ndarray, heading: np.ndarray) -> np.ndarray:
        """Return the voxel coordinates of a line, which ends if it comes too near the edge."""
        points = [start]
        while len(points) < _MAX_FIBRE_POINTS:
            voxel = tuple(points[-1].round().astype(int))
            if depth[voxel] <= _MIN_FIBRE_DEPTH:
                break
            turn = _STEERING * inward[voxel] / voxel_size / depth[voxel]
            heading = heading / np.linalg.norm(heading) + turn
            step = heading / np.linalg.norm(heading) / voxel_size
            points.append(points[-1] + step)
        return np.array(points)

    fibres: list[Bundle] = []
    while len(fibres) < count:
        start = seed_voxels[rng.integers(len(seed_voxels))].astype(float)
        line = trace(start, heading=rng.normal(size=3))
        if len(line) >= _MIN_FIBRE_POINTS:
            fibres.append(Bundle(apply_affine(affine, line), lengths=np.array([len(line)])))
    return fibres


def _make_tensors(image: Volume, is_white: np.ndarray, fibres: list[Bundle]) -> Volume:
    """Return tensors that are round in grey matter, and follow nearby fibres in white matter."""
    shape = is_white.shape

    # Each voxel sums the outer products of the fibres' steps in and around it.
    scatter = np.zeros((*shape, 3, 3), np.float32)
    for fibre in fibres:
        steps = np.diff(fibre.points, axis=0)
        voxels = image.space.indices(fibre.points[1:]).round().astype(int)
        outer_products = steps[:, :, None] * steps[:, None, :]
        np.add.at(scatter, tuple(voxels.T), outer_products)
    scatter = blur(scatter.reshape(*shape, 9), _FIBRE_SPREAD_SD / image.space.spacing)
    scatter = scatter.reshape(*shape, 3, 3)

    density = np.trace(scatter, axis1=3, axis2=4)[..., None, None]
    mean_density = density[density > 0].mean()
    orientation = scatter / (density + _FADING_DENSITY * mean_density)
    orientation[~is_white] = 0

    diffusivity = np.where(is_white, _WHITE_DIFFUSIVITY, _GREY_DIFFUSIVITY)
    diffusivity[~image.foreground()] = 0
    tensors = diffusivity[..., None, None] * np.eye(3) + _FIBRE_DIFFUSIVITY * orientation

    rows, columns = np.tril_indices(3)
    return replace(image, values=tensors[..., rows, columns].astype(np.float32))


def _draw_warp(grid: VoxelGrid, rng: np.random.Generator) -> Transform:
    """Return a smooth random warp of an image's grid, which moves tissue 3 mm on average."""
    velocity_grid = VoxelGrid.around(grid.corners, np.eye(3), _VELOCITY_SPACING, _VELOCITY_MARGIN)
    velocity = blur(rng.normal(size=(*velocity_grid.shape, 3)), _VELOCITY_SMOOTHING_SD)
    mean_speed = np.linalg.norm(velocity, axis=3).mean()
    velocity = velocity / mean_speed  # The mean speed is now one voxel of the velocity's grid.
    return Transform(np.eye(4), velocity_grid, velocity)


def _add_noise(image: Volume, sd: float, rng: np.random.Generator) -> Volume:
    """Return an image with Gaussian noise added to its foreground."""
    noise = rng.normal(0, sd, image.space.shape)
    noise[~image.foreground()] = 0
    return replace(image, values=(image.values + noise).astype(np.float32))


# Errors


def fibre_error(transform: Transform, pairs: list[BundlePair]) -> float:
    """Return the mean distance, in mm, between the fixed bundles and the registered moving ones."""
    distances = []
    for moving, fixed in pairs:
        registered = replace(moving, points=transform.to_fixed(moving.points))
        distances.append(closest_distance(registered, fixed))
    return float(np.mean(distances))


def errors(phantom: Phantom, method: VolumeDemons, *, tensors: bool = False) -> Scores:
    """Register a phantom, and return the errors of its image and of both halves of its fibres.

    It is registered by its image and its guiding fibres, or by its tensors alone if `tensors` is
    true. The image's error is the RMS difference in the brain, over white matter's brightness.
    """
    if tensors:
        moving_tensors, fixed_tensors = phantom.tensors
        transform = method.register(moving_tensors, fixed_tensors, [])
    else:
        transform = method.register(phantom.moving, phantom.fixed, phantom.used)

    is_brain = phantom.fixed.foreground().ravel()
    brain_points = phantom.fixed.space.points()[is_brain]
    fixed_values = phantom.fixed.values.ravel()[is_brain]
    warped_values = phantom.moving.at(transform.to_moving(brain_points))
    rms_difference = np.sqrt(np.mean((warped_values - fixed_values) ** 2))
    white_brightness = np.quantile(fixed_values, _WHITE_QUANTILE)
    return {
        "image error": float(rms_difference / white_brightness),
        "fibre error, mm": fibre_error(transform, phantom.used),
        "left out, mm": fibre_error(transform, phantom.left_out),
    }


def points_only(data: Path, method: VolumeDemons, subjects: str = "2345") -> list[Scores]:
    """Register real bundles to those of subject 1, with no image, and return each one's errors.

    Each digit of `subjects` names a moving subject, whose files are in ``bundles/sub_DIGIT``.
    """
    fixed_bundles = _read_bundles(data, "1")
    rows = []
    for subject in subjects:
        pairs = list(zip(_read_bundles(data, subject), fixed_bundles, strict=True))
        transform = method.register(None, None, pairs)
        affine_only = replace(transform, velocity=np.zeros_like(transform.velocity))
        warped_grid = transform.to_moving(transform.space.points())
        rows.append(
            {
                "affine, mm": fibre_error(affine_only, pairs),
                "registered, mm": fibre_error(transform, pairs),
                "least Jacobian": float(least_jacobian(warped_grid, transform.space).min()),
            }
        )
    return rows


def _read_bundles(data: Path, subject: str) -> list[Bundle]:
    """Return a subject's real bundles, in the order of their names."""
    paths = sorted(data.glob(f"bundles/sub_{subject}/*.trk"))
    return [BundleFile.read(path).bundle for path in paths]


# Tables


def run(data: Path, plots_dir: Path | None) -> None:
    """Print the tables of the phantom and of the real bundles."""
    _print_phantom_errors(data, plots_dir)
    _print_real_bundle_errors(data)


def _print_phantom_errors(data: Path, plots_dir: Path | None) -> None:
    """Print a phantom's errors at each gamma, by tensors, and with fibres matched as currents."""
    phantom = make_phantom(read_volume(data / "volumes/sub-01" / T1))
    sweep = {gamma: errors(phantom, VolumeDemons(gamma)) for gamma in _GAMMAS}
    tensor_errors = errors(phantom, VolumeDemons(), tensors=True)
    currents_errors = errors(phantom, VolumeDemons(bundle_metric="currents"))

    runs = {f"gamma {gamma:g}": scores for gamma, scores in sweep.items()}
    runs["tensor demons"] = tensor_errors
    runs["gamma 1.5, currents"] = currents_errors
    rows = [{"run": name, **format_decimals(scores, 3)} for name, scores in runs.items()]
    print_table("A real T1 with synthetic fibres and tensors, under a known warp", rows)

    if plots_dir:
        from .plot import draw_gamma  # Only the figures need Matplotlib.

        draw_gamma(plots_dir / "gamma.png", sweep, tensor_errors)


def _print_real_bundle_errors(data: Path) -> None:
    """Print the errors of subjects 2 to 5 with each metric of bundles."""
    rows = []
    for metric in ("closest", "currents"):
        errors_of_subjects = points_only(data, VolumeDemons(bundle_metric=metric))
        for subject, scores in enumerate(errors_of_subjects, start=2):
            rows.append({"metric": metric, "subject": subject, **format_decimals(scores, 3)})
    print_table("Real bundles alone, each subject to the first", rows)
