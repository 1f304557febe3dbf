"""Measure the regions of a volume of labels, and how well two such volumes agree.

Regions are known by their numbers, and 0 is no region. A region's *border* is made of the faces
that its voxels share with other voxels, or with the outside of the grid. It is held as the centres
of those faces, as a border on a surface is held as the midpoints of edges.

A face is known by its axis and by the voxel *before* it, which has the lower index along that axis.
The nearest face of another border is nearly always a few voxels away, so the faces round about are
tried in the order of their distance. Only where that finds none is a k-d tree asked.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..geometry.arrays import Array, Float1, Signed1, as_float
from ..geometry.jit import Kernel
from ..registration.volume.images import Volume
from ..registration.volume.lattice import find_box
from .boundary import measure_width
from .overlap import Scores

_SEARCH_RADIUS = 5  # in the sides of a cube that has a voxel's volume


class _Border(NamedTuple):
    """The faces of one region's border.

    Attributes
    ----------
    points : (n_faces, 3)
        Each face's centre, in mm from any one origin.
    areas : (n_faces,)
        Each face's area, in mm².
    distances : (n_faces,)
        How far it is to the same region's border in the other labels, in mm. That is infinite
        where the search round about found none.
    """

    points: Array
    areas: Array
    distances: Array


class _NearbyFaces(NamedTuple):
    """The faces round about one face, the nearest first.

    Attributes
    ----------
    before, after : (n_nearby,)
        The flat index of the voxel on each side of each, less that of the voxel before that face.
    distances : (n_nearby,)
        How far away each is, in mm.
    """

    before: Array
    after: Array
    distances: Array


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
    is_labelled = (predicted != 0) | (reference != 0)
    if not is_labelled.any():
        return Scores(overall=np.nan, structures={}, missed=())

    low, high = find_box(is_labelled)
    box = tuple(slice(start, stop) for start, stop in zip(low, high + 1, strict=True))
    voxel_edges = affine[:3, :3]
    _, reach = _measure_search(voxel_edges)
    # The search may start a voxel outside the box, and looks a voxel beyond each face.
    padding = [(n_voxels + 1, n_voxels + 1) for n_voxels in reach]
    predicted = np.pad(predicted[box].astype(np.int32, order="C"), padding)
    reference = np.pad(reference[box].astype(np.int32, order="C"), padding)
    predicted_borders = _find_borders(predicted, reference, voxel_edges)
    reference_borders = _find_borders(reference, predicted, voxel_edges)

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


def _measure_search(voxel_edges: Array) -> tuple[float, Array]:
    """Return the search's radius in mm, and how many voxels (3,) it may reach along each axis."""
    radius = _SEARCH_RADIUS * float(np.cbrt(abs(np.linalg.det(voxel_edges))))
    voxels_per_mm = np.linalg.norm(np.linalg.inv(voxel_edges), axis=1)
    return radius, np.ceil(radius * voxels_per_mm + 0.5).astype(int)


def _list_nearby_faces(axis: int, strides: Array, voxel_edges: Array) -> _NearbyFaces:
    """Return the faces of every axis that lie within the search's radius of one of this axis."""
    radius, reach = _measure_search(voxel_edges)
    steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    half_steps = np.eye(3) / 2

    # These have a row for each axis that the other face may be of.
    before = np.tile(steps @ strides, (3, 1))
    after = before + strides[:, None]
    separations = (steps + half_steps[:, None] - half_steps[axis]) @ voxel_edges.T
    distances = np.linalg.norm(separations, axis=2)

    is_near = distances <= radius
    order = np.argsort(distances[is_near], kind="stable")
    return _NearbyFaces(
        before=before[is_near][order].astype(np.int32),
        after=after[is_near][order].astype(np.int32),
        distances=as_float(distances[is_near][order]),
    )


@Kernel
def _search_nearby_faces(
    start: int,
    stop: int,
    labels: Signed1,
    voxels: Signed1,
    numbers: Signed1,
    before: Signed1,
    after: Signed1,
    distances: Float1,
    out: Float1,
) -> None:
    """Fill ``out`` with each face's distance to the nearest on its region's border in ``labels``.

    ``voxels`` has the voxel before each face, and ``numbers`` its region. The next three arrays
    are its `_NearbyFaces`. If none of those is on the border, the distance is infinite.
    """
    for face in range(start, stop):
        voxel = voxels[face]
        number = numbers[face]
        out[face] = np.inf
        for nearby in range(len(distances)):
            is_inside_before = labels[np.uint64(voxel + before[nearby])] == number
            is_inside_after = labels[np.uint64(voxel + after[nearby])] == number
            if is_inside_before != is_inside_after:
                out[face] = distances[nearby]
                break


def _find_borders(labels: Array, other_labels: Array, voxel_edges: Array) -> dict[int, _Border]:
    """Return the border of each region, by its number.

    Both arrays (X, Y, Z) are 0 in a margin that is wider than the search's reach. The columns of
    ``voxel_edges`` (3, 3) are a voxel's three edges, in mm.
    """
    flat_labels = labels.ravel()
    flat_other = other_labels.ravel()
    strides = np.array([labels.shape[1] * labels.shape[2], labels.shape[2], 1])

    numbers = []
    points = []
    areas = []
    distances = []
    for axis, stride in enumerate(strides):
        before = np.flatnonzero(flat_labels[:-stride] != flat_labels[stride:]).astype(np.int32)
        after = before + stride
        face_area = np.linalg.norm(np.cross(voxel_edges[:, axis - 1], voxel_edges[:, axis - 2]))
        nearby = _list_nearby_faces(axis, strides, voxel_edges)

        for inner in (before, after):
            is_of_region = flat_labels[inner] != 0
            side_numbers = flat_labels[inner[is_of_region]]
            voxels = before[is_of_region]
            indices = np.column_stack(np.unravel_index(voxels, labels.shape)).astype(float)
            indices[:, axis] += 0.5

            found = np.empty(len(voxels), np.float32)
            _search_nearby_faces.over(len(voxels), flat_other, voxels, side_numbers, *nearby, found)
            numbers.append(side_numbers)
            points.append(indices @ voxel_edges.T)
            areas.append(np.full(len(voxels), face_area))
            distances.append(found)

    faces = _Border(np.concatenate(points), np.concatenate(areas), np.concatenate(distances))
    return _split_by_region(faces, np.concatenate(numbers))


def _split_by_region(faces: _Border, numbers: Array) -> dict[int, _Border]:
    """Return the faces of each region, given the number (n_faces,) of each face's region."""
    order = np.argsort(numbers, kind="stable")
    distinct, counts = np.unique(numbers, return_counts=True)

    borders = {}
    for number, stop, count in zip(distinct.tolist(), counts.cumsum(), counts, strict=True):
        rows = order[stop - count : stop]
        borders[number] = _Border(faces.points[rows], faces.areas[rows], faces.distances[rows])
    return borders


def _mean_distance(source: _Border, target: _Border) -> float:
    """Return the mean distance, by area, from one border's faces to the nearest of another's."""
    distances = source.distances.astype(float)
    is_far = np.isinf(distances)
    if is_far.any():
        # The tree is asked about few points, so one that is quick to build is best.
        tree = KDTree(target.points, leafsize=64, balanced_tree=False, compact_nodes=False)
        distances[is_far], _ = tree.query(source.points[is_far])
    return float(np.average(distances, weights=source.areas))
