"""Checking the affine start, and warning of a poor fit, of a lone skull or of unlike contrasts.

An image's *overhang* is the fraction of its tissue that, after the affine start, lies well out in
the other image's background. The images here have their brightest tissue at about 1.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array
from ...messages import warn
from ..rotation import degrees_apart, nearest_rotation
from .affine import MIN_AGREEMENT, AffineFit
from .contrast import MIN_CONTRAST_LIKENESS, MIN_LIKENESS_BY_CHANCE, measure_contrast_likeness
from .grid import VoxelGrid
from .images import Volume, as_scalar_image
from .interpolation import sample
from .lattice import apply_affine, inside_grid, rms_radius
from .skull import MAX_SKULL_CONTRAST, skull_contrast
from .smoothing import blur

# Beyond each of these limits there is a warning.
_MAX_OVERHANG = 0.1
_MAX_STRETCH = 1.7  # of one axis over another
_MAX_DEGREES = 75

# Measuring the overhang.
_N_TISSUE_POINTS = 20_000
_VOXELS_PER_RADIUS = 16  # of the coarse grid, in the tissue's RMS radius
_MIN_TISSUE_INTENSITY = 0.1
_MIN_KNOWN_WEIGHT = 0.5  # a voxel that counts for less is excluded or out of view
_NEARNESS_SD = 1  # voxels; a point is near tissue where a mask smoothed so exceeds the next limit
_MIN_NEARNESS = 0.1


class SkullSigns(NamedTuple):
    """Each image's skull contrast and overhang, under the keys ``"moving"`` and ``"fixed"``."""

    contrasts: dict[str, float]
    overhangs: dict[str, float]

    def has_more_than_brain(self, role: str) -> bool:
        """Return whether the moving or the fixed image seems to go on beyond the other's brain."""
        return self.overhangs[role] > _MAX_OVERHANG or self.contrasts[role] > MAX_SKULL_CONTRAST


def measure_skull_signs(moving: Volume, fixed: Volume, fixed_to_moving: Array) -> SkullSigns:
    """Look for a skull in each image, given the affine start's matrix (4, 4)."""
    overhangs = {
        "moving": _measure_overhang(moving, fixed, np.linalg.inv(fixed_to_moving)),
        "fixed": _measure_overhang(fixed, moving, fixed_to_moving),
    }
    contrasts = {
        "moving": skull_contrast(as_scalar_image(moving)),
        "fixed": skull_contrast(as_scalar_image(fixed)),
    }
    return SkullSigns(contrasts, overhangs)


def _measure_overhang(image: Volume, other: Volume, image_to_other: Array) -> float:
    """Return the fraction of an image's tissue that lies well out in the other's background."""
    _, tissue_points = image.tissue(_N_TISSUE_POINTS)
    points = apply_affine(image_to_other, tissue_points)

    spacing = max(float(rms_radius(points)) / _VOXELS_PER_RADIUS, other.space.spacing.max())
    grid = VoxelGrid.around(other.space.corners, np.eye(3), spacing, margin=0)
    intensities, weights = as_scalar_image(other).on(grid)
    is_unknown = weights[..., None] < _MIN_KNOWN_WEIGHT
    may_be_tissue = (intensities > _MIN_TISSUE_INTENSITY) | is_unknown

    indices = grid.indices(points)
    is_near_tissue = sample(blur(may_be_tissue, _NEARNESS_SD), indices)[:, 0] > _MIN_NEARNESS
    is_in_view = inside_grid(grid.shape, indices) > 0
    return float(np.mean(is_in_view & ~is_near_tissue))


def warn_of_skull(signs: SkullSigns) -> None:
    """Warn if only one image seems to have a skull, or else if one overhangs the other."""
    contrasts = signs.contrasts
    overhangs = signs.overhangs
    brain, head = sorted(contrasts, key=lambda role: contrasts[role])
    larger = max(overhangs, key=lambda role: overhangs[role])

    if contrasts[head] > MAX_SKULL_CONTRAST and contrasts[brain] < MAX_SKULL_CONTRAST / 2:
        warn(
            f"The {head} image seems to have a skull, and the {brain} one none, so a brain may be "
            f"drawn out to the scalp. Strip the skull, or give a brain mask with --{head}-mask."
        )
    elif overhangs[larger] > _MAX_OVERHANG:
        warn(
            f"{overhangs[larger]:.0%} of the {larger} image lies where the other is empty, as a "
            f"skull or a neck on one side only would. Give --{larger}-mask to leave that out."
        )


def warn_of_poor_fit(fit: AffineFit) -> None:
    """Warn if the images agree poorly after the affine start, or if it stretches or turns far."""
    linear_part = fit.matrix[:3, :3]
    stretch = np.linalg.cond(linear_part)
    degrees = degrees_apart(nearest_rotation(linear_part), np.eye(3))

    if fit.agreement < MIN_AGREEMENT:
        warn(
            "The affine start seems to have failed: after it the images agree by "
            f"{fit.agreement:.2f}, where two brains reach {MIN_AGREEMENT} or more. Check that both "
            "are of one contrast, and that both or neither has a skull, and look at the picture."
        )
    elif stretch > _MAX_STRETCH:
        warn(
            f"The affine start may have failed: it stretches one axis {stretch:.1f} "
            "times as much as another. Check the headers' voxel sizes, and look at the picture."
        )
    elif degrees > _MAX_DEGREES:
        warn(
            f"The affine start turns the head by {degrees:.0f} degrees. If that is because a "
            "header is wrong, left and right may be swapped too. Check both headers."
        )


def warn_of_unlike_contrasts(moving: Volume, fixed: Volume, fit: AffineFit) -> None:
    """Warn if two images of intensities are of different contrasts."""
    if fixed.values.ndim > 3:
        return
    aligned = replace(moving, affine=np.linalg.solve(fit.matrix, moving.affine))
    limit = MIN_CONTRAST_LIKENESS if fit.agreement >= MIN_AGREEMENT else MIN_LIKENESS_BY_CHANCE
    if measure_contrast_likeness(aligned, fixed) < limit:
        warn(
            "The images seem to be of different contrasts, as a T1 and a T2 are: what is bright "
            "in one is dark in the other. The warp will bend the anatomy to match brightness, so "
            "do not use it. Give two images of one contrast."
        )
