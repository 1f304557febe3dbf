"""Measure the regions of a volume of labels, and how well two such volumes agree.

Regions are known by their numbers, and 0 is no region. A region's *border* is made of the faces
that its voxels share with other voxels, or with the outside of the grid. It is held as the centres
of those faces, as a border on a surface is held as the midpoints of edges.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..geometry.arrays import Array
from ..registration.volume.images import Volume
from .boundary import measure_width
from .overlap import Scores


class _Border(NamedTuple):
    """The faces of one region's border.

    Attributes
    ----------
    points : (n_faces, 3)
        Each face's centre, in mm from any one origin.
    areas : (n_faces,)
        Each face's area, in mm².
    is_shared : (n_faces,)
        True if the face is on the same region's border in the other labels too.
    """

    points: Array
    areas: Array
    is_shared: Array


def region_volumes(labels: Volume) -> dict[int, float]:
    """Return the volume in mm³ of each region that has a voxel, in the order of their numbers."""
    voxel_volume = abs(float(np.linalg.det(labels.affine[:3, :3])))
    return {number: n * voxel_volume for number, n in _count_voxels(labels.values).items()}


def _count_voxels(numbers: Array) -> dict[int, int]:
    """Return how often each number but 0 occurs in an array, in the order of the numbers."""
    distinct, counts = np.unique(numbers[numbers != 0], return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def volume_dice(predicted: Array, reference: Array, names: Mapping[int, str]) -> Scores:
    """Measure the Dice overlap of each region of two arrays of labels (X, Y, Z) on one grid.

    The overall score is the mean over the reference's regions. A region that only the prediction
    has scores 0, and is left out of that mean. ``names`` has a distinct name for each number.
    """
    n_predicted = _count_voxels(predicted)
    n_reference = _count_voxels(reference)
    n_common = _count_voxels(reference * (predicted == reference))

    dice = {}
    for number in sorted(n_predicted.keys() | n_reference.keys()):
        n_summed = n_predicted.get(number, 0) + n_reference.get(number, 0)
        dice[number] = 2 * n_common.get(number, 0) / n_summed

    reference_dice = [dice[number] for number in n_reference]
    return Scores(
        overall=float(np.mean(reference_dice)) if reference_dice else np.nan,
        structures={names[number]: value for number, value in dice.items()},
        missed=tuple(names[number] for number in n_reference if number not in n_predicted),
    )


def volume_boundary_error(
    predicted: Array, reference: Array, affine: Array, names: Mapping[int, str]
) -> Scores:
    """Measure the mean distance between each region's predicted and reference borders, in mm.

    The straight distance from each face to the nearest one of the other border is averaged by the
    faces' areas, and then the two directions are averaged. The overall error is the mean over the
    reference's regions. As in `boundary_error`, one that the prediction misses counts as wrong by
    its own width, or by as much as the worst one that was found, and one that only the prediction
    has is NaN.

    Parameters
    ----------
    predicted, reference : (X, Y, Z)
        Two arrays of labels on one grid.
    affine : (4, 4)
        The grid's matrix from indices to mm. Its voxels may be of any shape.
    names
        A distinct name for each number.
    """
    box = _find_labelled_box((predicted != 0) | (reference != 0))
    predicted = np.pad(predicted[box], 1)
    reference = np.pad(reference[box], 1)
    predicted_borders = _find_borders(predicted, reference, affine[:3, :3])
    reference_borders = _find_borders(reference, predicted, affine[:3, :3])

    errors = {}
    for number, reference_border in reference_borders.items():
        if number in predicted_borders:
            to_reference = _mean_distance(predicted_borders[number], reference_border)
            to_predicted = _mean_distance(reference_border, predicted_borders[number])
            errors[number] = (to_reference + to_predicted) / 2

    worst_error = max(errors.values(), default=0.0)
    missed = [number for number in reference_borders if number not in predicted_borders]
    for number in missed:
        errors[number] = max(measure_width(reference_borders[number].points), worst_error)

    numbers = sorted(predicted_borders.keys() | reference_borders.keys())
    return Scores(
        overall=float(np.mean(list(errors.values()))) if errors else np.nan,
        structures={names[number]: errors.get(number, np.nan) for number in numbers},
        missed=tuple(names[number] for number in missed),
    )


def _find_labelled_box(is_labelled: Array) -> tuple[slice, ...]:
    """Return the slices of the smallest box that holds all of a mask (X, Y, Z)."""
    box = []
    for other_axes in ((1, 2), (0, 2), (0, 1)):
        is_occupied = np.asarray(is_labelled.any(axis=other_axes))
        box.append(slice(is_occupied.argmax(), len(is_occupied) - is_occupied[::-1].argmax()))
    return tuple(box)


def _find_borders(labels: Array, other_labels: Array, voxel_edges: Array) -> dict[int, _Border]:
    """Return the border of each region, by its number.

    Both arrays (X, Y, Z) are 0 in their outermost voxels. The columns of ``voxel_edges`` (3, 3)
    are a voxel's three edges, in mm.
    """
    flat_labels = labels.ravel()
    flat_other = other_labels.ravel()
    strides = (labels.shape[1] * labels.shape[2], labels.shape[2], 1)

    numbers = []
    points = []
    areas = []
    is_shared = []
    for axis, stride in enumerate(strides):
        # A face lies between a voxel and the next one along this axis.
        before = np.flatnonzero(flat_labels[:-stride] != flat_labels[stride:])
        after = before + stride
        face_area = np.linalg.norm(np.cross(voxel_edges[:, axis - 1], voxel_edges[:, axis - 2]))

        for inner in (before, after):
            is_of_region = flat_labels[inner] != 0
            side_numbers = flat_labels[inner[is_of_region]]
            voxels = before[is_of_region]
            indices = np.column_stack(np.unravel_index(voxels, labels.shape)).astype(float)
            indices[:, axis] += 0.5

            other_has_before = flat_other[voxels] == side_numbers
            other_has_after = flat_other[voxels + stride] == side_numbers
            numbers.append(side_numbers)
            points.append(indices @ voxel_edges.T)
            areas.append(np.full(len(voxels), face_area))
            is_shared.append(other_has_before != other_has_after)

    faces = _Border(np.concatenate(points), np.concatenate(areas), np.concatenate(is_shared))
    return _split_by_region(faces, np.concatenate(numbers))


def _split_by_region(faces: _Border, numbers: Array) -> dict[int, _Border]:
    """Return the faces of each region, given the number (n_faces,) of each face's region."""
    order = np.argsort(numbers, kind="stable")
    distinct, counts = np.unique(numbers, return_counts=True)

    borders = {}
    for number, stop, count in zip(distinct.tolist(), counts.cumsum(), counts, strict=True):
        rows = order[stop - count : stop]
        borders[number] = _Border(faces.points[rows], faces.areas[rows], faces.is_shared[rows])
    return borders


def _mean_distance(source: _Border, target: _Border) -> float:
    """Return the mean distance, by area, from one border's faces to the nearest of another's."""
    # The tree is asked about once for each of its points, so one that is quick to build is best.
    tree = KDTree(target.points, leafsize=32, balanced_tree=False, compact_nodes=False)
    is_apart = ~source.is_shared
    distances, _ = tree.query(source.points[is_apart])
    return float(np.sum(distances * source.areas[is_apart]) / source.areas.sum())
