"""The start of an image registration: making two images comparable, and laying one on the other.

The *affine start* is the 4-by-4 matrix from fixed to moving scanner coordinates that does so.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array
from .affine import MIN_AGREEMENT, AffineFit, fit_affine_to_images
from .diagnostics import (
    SkullSigns,
    measure_skull_signs,
    warn_of_poor_fit,
    warn_of_skull,
    warn_of_unlike_contrasts,
)
from .images import ImagePair, Volume, as_scalar_image
from .intensities import match_bias_field, match_histogram
from .tensors import log_tensors

_CROP_MARGIN = 4  # voxels of background that are kept round the tissue
_MASK_MARGIN = 4  # voxels round a mask that are not excluded, so that the brain's edge is seen


class _FittedPair(NamedTuple):
    """Two comparable images, and the affine start between them."""

    images: ImagePair
    fit: AffineFit


def prepare_for_comparison(moving: Volume, fixed: Volume, metric: str = "ssd") -> ImagePair | None:
    """Return the images as they are compared, or None if either is empty.

    They are masked and cropped. Intensities are then matched, with the brightest tissue at about
    1, and tensors are replaced by their logarithms. The ``metric`` is ``"ssd"`` or ``"lcc"``.
    """
    moving = moving.shown()
    fixed = fixed.shown()
    if not (moving.values.any() and fixed.values.any()):
        return None
    moving = moving.cropped(_CROP_MARGIN * moving.space.spacing.min())
    fixed = fixed.cropped(_CROP_MARGIN * fixed.space.spacing.min())

    if fixed.values.ndim > 3:
        return ImagePair(
            moving=replace(moving, values=log_tensors(moving.values)),
            fixed=replace(fixed, values=log_tensors(fixed.values)),
        )

    # Local correlation allows for a bias field, under which the histograms ought to differ. An
    # image that is matched to itself is only scaled.
    reference = moving if metric == "lcc" else fixed
    return ImagePair(match_histogram(moving, reference), match_histogram(fixed, fixed))


def align_images(moving: Volume, fixed: Volume, metric: str) -> tuple[ImagePair, Array] | None:
    """Return comparable images, with the moving one laid on the fixed one, and the affine start.

    Return None if either image is empty. Warn if the start is in doubt.
    """
    fitted = _fit_and_check(moving, fixed, metric)
    if fitted is None:
        return None
    matrix = fitted.fit.matrix
    moving, fixed = fitted.images
    moving = replace(moving, affine=np.linalg.solve(matrix, moving.affine))

    # With the images aligned, their intensities can be matched more closely.
    if fixed.values.ndim == 3:
        if metric == "lcc":
            moving = match_bias_field(moving, fixed)
        else:
            moving = match_histogram(moving, fixed, aligned=True)
    return ImagePair(moving, fixed), matrix


def _fit_and_check(moving: Volume, fixed: Volume, metric: str) -> _FittedPair | None:
    """Make the images comparable, fit the affine start, and warn of what looks wrong with it."""
    images = prepare_for_comparison(moving, fixed, metric)
    if images is None:
        return None
    fitted = _fit_pair(images)
    signs = measure_skull_signs(images.moving, images.fixed, fitted.fit.matrix)

    refitted = _refit_with_outside_excluded(moving, fixed, metric, fitted, signs)
    if refitted is None:
        warn_of_skull(signs)
    else:
        fitted = refitted
    warn_of_poor_fit(fitted.fit)
    warn_of_unlike_contrasts(fitted.images.moving, fitted.images.fixed, fitted.fit)
    return fitted


def _fit_pair(images: ImagePair) -> _FittedPair:
    """Fit the affine start to two comparable images."""
    return _FittedPair(
        images, fit_affine_to_images(as_scalar_image(images.moving), as_scalar_image(images.fixed))
    )


def _refit_with_outside_excluded(
    moving: Volume, fixed: Volume, metric: str, first: _FittedPair, signs: SkullSigns
) -> _FittedPair | None:
    """Start again with the outside of a lone mask excluded, or return None if that does not help.

    In the ``first`` fit, what lies outside a mask is background. But if only one image has a mask,
    and the other goes on beyond it, nothing there would match that new edge.
    """
    has_one_mask = (moving.mask is None) != (fixed.mask is None)
    if not has_one_mask:
        return None
    unmasked_role = "fixed" if fixed.mask is None else "moving"
    goes_beyond_mask = signs.has_more_than_brain(unmasked_role)
    fits_poorly = first.fit.agreement < MIN_AGREEMENT
    if not (goes_beyond_mask or fits_poorly):
        return None

    images = prepare_for_comparison(
        _exclude_outside_mask(moving), _exclude_outside_mask(fixed), metric
    )
    second = _fit_pair(images or first.images)
    fits_better = second.fit.agreement > first.fit.agreement
    if not (goes_beyond_mask or fits_better):
        return None

    if fits_better or second.fit.agreement > MIN_AGREEMENT:
        return second
    return _FittedPair(second.images, first.fit)


def _exclude_outside_mask(image: Volume) -> Volume:
    """Return the image without its mask, and with all that is well outside that excluded."""
    if image.mask is None:
        return image
    exclude = ~ndimage.maximum_filter(image.mask, size=2 * _MASK_MARGIN + 1)
    if image.exclude is not None:
        exclude |= image.exclude
    return replace(image, mask=None, exclude=exclude)
