"""Making two images comparable, placing one on the other, and saying where that is in doubt."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...geometry.arrays import Array
from .affine import LEAST_AGREEMENT, from_images
from .diagnostics import _MOST_OVERHANG, _SKULL, _warn_of_a_skull, _warn_of_the_fit
from .grid import VoxelGrid
from .images import Volume
from .intensities import matched
from .interpolation import sample
from .lattice import apply, inside, voxels
from .skull import skull_contrast
from .smoothing import blur
from .tensors import logarithms

Pair = tuple[Volume, Volume]

_BORDER = 4  # voxels


def comparable(moving: Volume, fixed: Volume, metric: str = "ssd") -> Pair | None:
    """The images as they are compared: cropped, with matched intensities or as logarithms."""
    moving, fixed = moving.shown(), fixed.shown()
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


def placed(moving: Volume, fixed: Volume, metric: str) -> tuple[Pair, Array] | None:
    """Two comparable images, the moving one laid on the fixed; and the affine matrix that does so.

    What lies outside a mask becomes background. But if only one image has a mask, and the other
    goes on beyond it, nothing there would match that new edge. Then the outside is excluded.
    """
    if (images := comparable(moving, fixed, metric)) is None:
        return None
    matrix, agreement = from_images(*map(scalar, images))
    overhangs, unbounded = _overhangs(*images, matrix), False
    skulls = {
        "moving": skull_contrast(scalar(images[0])),
        "fixed": skull_contrast(scalar(images[1])),
    }
    if (moving.mask is None) != (fixed.mask is None):
        other = "fixed" if fixed.mask is None else "moving"
        beyond = overhangs[other] > _MOST_OVERHANG or skulls[other] > _SKULL
        if beyond or agreement < LEAST_AGREEMENT:
            others = comparable(_unbounded(moving), _unbounded(fixed), metric) or images
            second, gained = from_images(*map(scalar, others))
            if unbounded := beyond or gained > agreement:
                images = others
            if gained > min(agreement, LEAST_AGREEMENT) and unbounded:
                matrix, agreement = second, gained
    if not unbounded:
        _warn_of_a_skull(skulls, overhangs)
    _warn_of_the_fit(matrix, agreement)
    moving, fixed = replace(images[0], affine=np.linalg.solve(matrix, images[0].affine)), images[1]
    if fixed.values.ndim == 3:
        moving = _evened(moving, fixed) if metric == "lcc" else matched(moving, fixed, aligned=True)
    return (moving, fixed), matrix


def _evened(moving: Volume, fixed: Volume) -> Volume:
    """A placed image with the other's bias field in place of its own, as far as that is quadratic.

    A coarse level's windows are so wide that a slope of brightness would pass for a shift.
    """
    chosen, points = fixed.tissue(20_000)
    own, wanted = moving.at(points), fixed.values.ravel()[chosen]
    if np.count_nonzero(both := np.minimum(own, wanted) > 0.25) < 1000:
        return moving
    places = moving.space.indices(points[both])
    low, high = places.min(axis=0), places.max(axis=0)

    def design(indices: Array) -> Array:
        x, y, z = ((indices.clip(low, high) - (low + high) / 2) / (high - low + 1)).T
        return np.column_stack([x**0, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z])

    terms, ratios = design(places), np.log(wanted[both] / own[both])
    weights = np.ones_like(ratios)
    for _ in range(5):  # tissues that do not yet correspond come to count for little
        fit = np.linalg.lstsq(terms * weights[:, None], ratios * weights)[0]
        weights = 1 / np.hypot(1, (ratios - terms @ fit) / 0.1)
    coarse = tuple(n // 4 + 2 for n in moving.values.shape)
    gains = np.exp(design(4 * voxels(coarse)) @ fit).reshape(*coarse, 1)
    indices = voxels(moving.values.shape, np.diag([0.25, 0.25, 0.25, 1]))
    gains = sample(gains, indices).reshape(moving.values.shape)
    return replace(moving, values=moving.values * gains)


def _unbounded(image: Volume) -> Volume:
    """With all that is well outside its mask excluded. The brain's own edge must stay in sight."""
    if image.mask is None:
        return image
    outside = ~ndimage.maximum_filter(image.mask, 2 * _BORDER + 1)
    exclude = outside if image.exclude is None else outside | image.exclude
    return replace(image, mask=None, exclude=exclude)


def _overhangs(moving: Volume, fixed: Volume, matrix: Array) -> dict[str, float]:
    """The share of each image's tissue that lies well out in the other's background."""
    return {
        "moving": _overhang(moving, fixed, np.linalg.inv(matrix)),
        "fixed": _overhang(fixed, moving, matrix),
    }


def _overhang(image: Volume, other: Volume, matrix: Array) -> float:
    points = apply(matrix, image.tissue(20_000)[1])
    spacing = float(np.sqrt(points.var(axis=0).sum())) / 16
    lattice = VoxelGrid.around(
        other.space.corners, np.eye(3), max(spacing, *other.space.spacing), 0
    )
    values, counts = scalar(other).on(lattice)
    indices = lattice.indices(points)
    filled = (values > 0.1) | (counts[..., None] < 0.5)
    near = sample(blur(filled, 1), indices)[:, 0] > 0.1
    return float(np.mean(~near & (inside(lattice.shape, indices) > 0)))
