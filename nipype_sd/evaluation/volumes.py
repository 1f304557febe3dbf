"""Measure how well a volume registration aligns images, fibre bundles and labels.

Each measure is taken at three *stages*: ``unregistered``, as the inputs came; ``affine``, after the
affine start; and ``registered``, after the whole transform. It is returned as a table row, with
the measure's name under ``measure`` and its value under each stage's name.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..geometry.arrays import Array
from ..registration.volume import Bundle, Transform, Volume
from ..registration.volume.bundles import closest_distance, currents_distance
from ..registration.volume.images import as_scalar_image
from ..registration.volume.lattice import apply_affine, inside_grid
from ..registration.volume.start import prepare_for_comparison

PointMap: TypeAlias = Callable[[Array], Array]
"""A function that moves points (n_points, 3), in RAS mm, from one image's space to the other's."""

_CURRENTS_WIDTH = 5.0  # mm: the width of the kernel with which currents are compared
_MAX_POINTS = 300_000  # how many voxels are moved at a time


def fixed_to_moving_maps(transform: Transform) -> dict[str, PointMap]:
    """Return, for each stage, the map from the fixed image's space to the moving one's."""
    return {
        "unregistered": lambda points: points,
        "affine": partial(apply_affine, transform.affine),
        "registered": transform.to_moving,
    }


def moving_to_fixed_maps(transform: Transform) -> dict[str, PointMap]:
    """Return, for each stage, the map from the moving image's space to the fixed one's."""
    return {
        "unregistered": lambda points: points,
        "affine": partial(apply_affine, np.linalg.inv(transform.affine)),
        "registered": transform.to_fixed,
    }


def image_errors(moving: Volume, fixed: Volume, transform: Transform) -> list[dict[str, Any]]:
    """Return a row with the RMS difference of two images, or no row if one of them is empty.

    The histograms are matched first, and scaled so that the 97th centile of the fixed image's
    foreground is 1. The difference is taken over a sample of that foreground, as far as the moving
    image covers it. Tensors are compared by their mean log-diffusivity.
    """
    images = prepare_for_comparison(moving, fixed)
    if images is None:
        return []

    moving_grid = moving.space  # This is the whole field of view, before it is cropped.
    moving, fixed = (as_scalar_image(image) for image in images)
    voxels, points = fixed.tissue(_MAX_POINTS)

    moving_indices = moving_grid.indices(transform.to_moving(points))
    is_covered = inside_grid(moving_grid.shape, moving_indices) > 0
    if is_covered.any():
        voxels = voxels[is_covered]
        points = points[is_covered]
    fixed_values = fixed.values.ravel()[voxels]

    row: dict[str, Any] = {"measure": "image_error"}
    for stage, to_moving in fixed_to_moving_maps(transform).items():
        differences = moving.at(to_moving(points)) - fixed_values
        row[stage] = float(np.sqrt(np.mean(differences**2)))
    return [row]


def fibre_errors(
    pairs: Mapping[str, tuple[Bundle, Bundle]], transform: Transform
) -> list[dict[str, Any]]:
    """Return two rows for each named pair of a moving and a fixed bundle.

    The first has the distance between their closest points, in mm. The second has the distance
    between the bundles as currents.
    """
    rows = []
    for name, (moving, fixed) in pairs.items():
        closest_row: dict[str, Any] = {"measure": "fibre_error", "structure": name}
        currents_row: dict[str, Any] = {"measure": "currents_distance", "structure": name}

        for stage, to_fixed in moving_to_fixed_maps(transform).items():
            moved = replace(moving, points=to_fixed(moving.points))
            closest_row[stage] = closest_distance(fixed, moved)
            currents_row[stage] = currents_distance(fixed, moved, width=_CURRENTS_WIDTH)

        rows += [closest_row, currents_row]
    return rows


def label_dice(moving: Volume, fixed: Volume, transform: Transform) -> list[dict[str, Any]]:
    """Return a row with the Dice of two label images, averaged over the fixed labels above 0.

    Any other number means no label. If the fixed image has no label, the row has no values.
    """
    row: dict[str, Any] = {"measure": "dice"}
    fixed_labels = fixed.values.ravel()
    label_values, fixed_counts = np.unique(fixed_labels[fixed_labels > 0], return_counts=True)
    if len(label_values) == 0:
        return [row]

    points = fixed.space.points()
    batches = np.array_split(points, 1 + len(points) // _MAX_POINTS)  # to spare memory

    for stage, to_moving in fixed_to_moving_maps(transform).items():
        moved_labels = np.concatenate([moving.nearest(to_moving(batch)) for batch in batches])
        common_counts = _count_voxels(moved_labels[moved_labels == fixed_labels], label_values)
        moved_counts = _count_voxels(moved_labels, label_values)
        row[stage] = float(np.mean(2 * common_counts / (fixed_counts + moved_counts)))
    return [row]


def _count_voxels(labels: Array, label_values: Array) -> Array:
    """Return how often each of the sorted ``label_values`` occurs among ``labels`` (n_voxels,)."""
    listed_labels = labels[np.isin(labels, label_values)]
    positions = np.searchsorted(label_values, listed_labels)
    return np.bincount(positions, minlength=len(label_values))
