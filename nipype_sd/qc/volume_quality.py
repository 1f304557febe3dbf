"""Compute the figures that say, without labels, how well a brain was registered to a template.

Lengths are fractions of the template's *radius*, the RMS distance of its brain from the brain's
centre, which is about 60 mm in an adult. So the figures mean the same for any species, and nearly
the same for any size of voxel.

An image's *detail* is its intensity over the mean intensity round about. A bias field leaves that
as it is, and two brains do not correlate in it merely because both are brighter in the middle.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry.arrays import Array, correlation
from ..registration.rotation import degrees_apart, nearest_rotation
from ..registration.volume.grid import VoxelGrid
from ..registration.volume.images import Volume
from ..registration.volume.jacobian import jacobian, least_jacobian
from ..registration.volume.lattice import inside_grid, rms_radius
from ..registration.volume.preprocessing import erode
from ..registration.volume.smoothing import blur

# These are in radii.
_SAMPLE_SPACING = 1 / 30  # The figures are measured on voxels of about this size.
_NOISE_SD = 1 / 60  # of the smoothing that takes noise out of the detail
_SURROUNDINGS_SD = 1 / 6  # of the smoothing that gives the mean intensity round about
_RIM_DEPTH = 1 / 12  # Skull stripping differs from tool to tool within this depth.

_N_RADIUS_POINTS = 20_000
_TINY = 1e-6  # This keeps a logarithm or a quotient finite.


@dataclass(frozen=True)
class VolumeFit:
    """How well one brain fits a template. What the subject's ``exclude`` marks does not count.

    Attributes
    ----------
    figures
        The figures of the registration table, by the names of its columns.
    correlation_with_others
        The correlation of the brain's detail with that of the template's other members.
    missing_fraction
        The fraction of the template's brain, without its rim, where the subject has nothing.
    """

    figures: dict[str, float]
    correlation_with_others: float
    missing_fraction: float


def measure_volume_fit(
    subject: Volume, template: Volume, places: Array, inverse_places: Array | None, members: int
) -> VolumeFit:
    """Measure a registration. The arguments are those of `judge_registration`.

    The subject must be as `Volume.shown` returns it.
    """
    _, tissue_points = template.tissue(_N_RADIUS_POINTS)
    radius = float(rms_radius(tissue_points))
    steps = np.maximum(np.rint(_SAMPLE_SPACING * radius / template.space.spacing), 1).astype(int)
    sampled = tuple(slice(None, None, step) for step in steps)

    template_brain = template.foreground() if template.mask is None else template.mask
    template_brain = template_brain[sampled]
    grid = VoxelGrid(template_brain.shape, template.affine @ np.diag([*steps, 1]))
    sampled_places = np.ascontiguousarray(places.reshape(*template.values.shape, 3)[sampled])
    sampled_places = sampled_places.reshape(-1, 3)

    counts = np.ones(grid.shape, bool)
    if subject.exclude is not None:
        is_excluded = Volume(subject.exclude, subject.affine).nearest(sampled_places)
        counts = ~is_excluded.reshape(grid.shape)

    noise_sd = _NOISE_SD * radius / template.space.spacing
    warped = subject.warped(places, template.space)
    subject_values = blur(warped[..., None], noise_sd)[sampled][..., 0]
    template_values = blur(template.values[..., None], noise_sd)[sampled][..., 0]

    # The ventricles are as dark as the background, but are part of the brain.
    subject_tissue = Volume(warped[sampled], grid.affine).foreground()
    subject_brain = ndimage.binary_fill_holes(subject_tissue) & counts
    template_brain = ndimage.binary_fill_holes(template_brain)
    core = _remove_rim(template_brain, _RIM_DEPTH * radius / grid.spacing.min()) & counts
    template_brain &= counts

    surroundings_sd = _SURROUNDINGS_SD * radius / grid.spacing
    # What lies beyond the scan's field of view is missing, but says nothing of how well it fits.
    is_in_view = inside_grid(subject.space.shape, subject.space.indices(sampled_places)) > 0
    seen_core = core & erode(is_in_view.reshape(grid.shape))
    subject_detail = _extract_detail(subject_values, seen_core, surroundings_sd)
    template_detail = _extract_detail(template_values, seen_core, surroundings_sd)
    others_detail = template_detail
    if members > 1:
        others_detail = members * template_detail - subject_detail

    figures = {
        "r_image": _correlate(subject_detail, template_detail),
        "brain_overlap": _dice(subject_brain, template_brain),
        **_measure_warp(sampled_places, grid, template_brain),
        **_measure_folding(places, template.space, inverse_places, subject.space),
    }
    is_missing = core & ~_close_sulci(subject_brain)
    return VolumeFit(
        figures=figures,
        correlation_with_others=_correlate(subject_detail, others_detail),
        missing_fraction=float(is_missing.sum() / max(core.sum(), 1)),
    )


def _remove_rim(brain: Array, depth: float) -> Array:
    """Return a mask (X, Y, Z) without its outermost voxels, to a depth that is given in voxels."""
    return ndimage.binary_erosion(brain, iterations=max(round(depth), 1))


def _close_sulci(brain: Array) -> Array:
    """Return a mask (X, Y, Z) that is a voxel wider, with whatever that encloses filled in."""
    return ndimage.binary_fill_holes(ndimage.maximum_filter(brain, size=3))


def _extract_detail(values: Array, mask: Array, surroundings_sd: Array) -> Array:
    """Return the detail (n_masked,) of an image (X, Y, Z) in a mask, by an SD in voxels."""
    sums = blur((values * mask)[..., None], surroundings_sd)[..., 0][mask]
    weights = blur(mask[..., None], surroundings_sd)[..., 0][mask]
    surroundings = sums / weights
    return values[mask] / (surroundings + _TINY * (values.max() or 1))


def _correlate(first: Array, second: Array) -> float:
    """Return the correlation of two sets of values, or 0 if there are too few."""
    return correlation(first, second) if len(first) > 1 else 0.0


def _dice(first: Array, second: Array) -> float:
    """Return the Dice overlap of two masks."""
    return float(2 * np.sum(first & second) / max(first.sum() + second.sum(), 1))


def _measure_warp(places: Array, grid: VoxelGrid, brain: Array) -> dict[str, float]:
    """Return the figures of the affine map that is nearest to a warp, and of what is left over."""
    if not brain.any():
        brain = np.ones_like(brain)
    sources = grid.points()[brain.ravel()].astype(float)
    destinations = places[brain.ravel()].astype(float)
    sources -= sources.mean(axis=0)
    destinations -= destinations.mean(axis=0)
    linear_part = np.linalg.lstsq(sources.T @ sources, sources.T @ destinations)[0].T

    stretches = np.maximum(np.linalg.svd(linear_part, compute_uv=False), _TINY)
    volume_ratios = jacobian(places, grid)[brain] / stretches.prod()
    return {
        "distortion": float(np.abs(np.log2(np.maximum(volume_ratios, _TINY))).mean()),
        "size_ratio": float(np.cbrt(stretches.prod())),
        "stretch": float(stretches.max() / stretches.min()),
        "rotation": float(degrees_apart(nearest_rotation(linear_part), np.eye(3))),
    }


def _measure_folding(
    places: Array, grid: VoxelGrid, inverse_places: Array | None, inverse_grid: VoxelGrid
) -> dict[str, float]:
    """Return the warp's least Jacobian, and the number of folded cells in it and its reverse."""
    jacobians = least_jacobian(places, grid)
    n_folded_cells = np.count_nonzero(jacobians <= 0)
    if inverse_places is not None:
        n_folded_cells += np.count_nonzero(least_jacobian(inverse_places, inverse_grid) <= 0)
    return {"least_jacobian": float(jacobians.min()), "folds": int(n_folded_cells)}
