"""Warnings about the affine start."""

import numpy as np

from ...geometry.arrays import Array
from ...messages import warn
from ..rotation import degrees_apart, nearest_rotation
from .affine import LEAST_AGREEMENT

_MOST_OVERHANG = 0.1  # of an image's tissue
_SKULL = 0.25  # contrast
_MOST_DEGREES, _MOST_STRETCH = 75, 1.7


def _warn_of_a_skull(contrasts: dict[str, float], overhangs: dict[str, float]) -> None:
    brain, head = sorted(contrasts, key=contrasts.__getitem__)
    larger = max(overhangs, key=overhangs.__getitem__)
    if contrasts[head] > _SKULL > 2 * contrasts[brain]:
        warn(
            f"The {head} image seems to have a skull, and the {brain} one none, so a brain may be "
            f"drawn out to the scalp. Strip the skull, or give a brain mask with --{head}-mask."
        )
    elif overhangs[larger] > _MOST_OVERHANG:
        warn(
            f"{overhangs[larger]:.0%} of the {larger} image lies where the other is empty, as a "
            f"skull or a neck on one side only would. Give --{larger}-mask to leave that out."
        )


def _warn_of_the_fit(matrix: Array, agreement: float) -> None:
    stretch = np.linalg.cond(matrix[:3, :3])
    degrees = degrees_apart(nearest_rotation(matrix[:3, :3]), np.eye(3))
    if agreement < LEAST_AGREEMENT:
        warn(
            f"The affine start seems to have failed: after it the images agree by {agreement:.2f}, "
            f"where two brains reach {LEAST_AGREEMENT} or more. Check that both are of one "
            "contrast, and that both or neither has a skull, and look at the picture."
        )
    elif stretch > _MOST_STRETCH:
        warn(
            f"The affine start may have failed: it stretches one axis {stretch:.1f} "
            "times as much as another. Check the headers' voxel sizes, and look at the picture."
        )
    elif degrees > _MOST_DEGREES:
        warn(
            f"The affine start turns the head by {degrees:.0f} degrees. If that is because a "
            "header is wrong, left and right may be swapped too. Check both headers."
        )
