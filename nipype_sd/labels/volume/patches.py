"""Let each teacher vote from the voxels nearby, by how like the subject's its patches are.

A *patch* is a cube of three voxels a side. At each *offset* of the search, a teacher's patch gets a
weight that falls with its squared difference from the subject's. It then votes for all its voxels'
labels with that weight (Rousseau et al. 2011). The work is done in *tiles*, cubes that fit in the
processor's cache, each of which is read as a flat array with a *halo* of voxels round it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...geometry.arrays import (
    Array,
    ArrayLayout,
    Float1,
    Float2,
    Index1,
    Signed1,
    as_float,
    as_index,
)
from ...geometry.jit import Kernel, inline

Byte2: TypeAlias = Annotated[NDArray[np.uint8], ArrayLayout(np.uint8, rank=2)]
Byte3: TypeAlias = Annotated[NDArray[np.uint8], ArrayLayout(np.uint8, rank=3)]
Label2: TypeAlias = Annotated[NDArray[np.uint16], ArrayLayout(np.uint16, rank=2)]
Label3: TypeAlias = Annotated[NDArray[np.uint16], ArrayLayout(np.uint16, rank=3)]

N_SLOTS = 4
"""How many candidate labels a voxel keeps."""

OFFSETS = np.array([offset for offset in product((-1, 0, 1), repeat=3) if 0 in offset])
"""The offsets (n_offsets, 3) from which a teacher votes: a cube of voxels without its corners."""

NOISE = 27 * 40.0
"""What is added to a patch's sum of squared differences, in bytes squared, for noise."""

_HALO = 3  # voxels: one each for the search, the patch, and the patches that cover a voxel
_TILE_SIDE = 28  # voxels, without the halo


@dataclass(frozen=True, eq=False)
class Votes:
    """The teachers' votes on a grid. A voxel is *doubtful* if they may be for several labels.

    Attributes
    ----------
    labels : ndarray of shape (X, Y, Z)
        The label with the most votes at each voxel.
    voxels : ndarray of shape (n_doubtful, 3)
        The indices of the doubtful voxels.
    candidates : ndarray of shape (n_doubtful, n_slots)
        Their labels with the most votes, the likeliest first.
    shares : ndarray of shape (n_doubtful, n_slots)
        Each candidate's fraction of the votes. It is 0 in an empty slot.
    """

    labels: Array
    voxels: Array
    candidates: Array
    shares: Array


def find_doubtful(teacher_labels: Array) -> Array:
    """Return where teachers' labels (n_teachers, X, Y, Z) differ, or change in the next voxel."""
    first = teacher_labels[0]
    is_doubtful = np.zeros(first.shape, bool)
    for labels in teacher_labels[1:]:
        is_doubtful |= labels != first

    for axis in range(3):
        labels = np.moveaxis(first, axis, 0)
        changes = labels[1:] != labels[:-1]
        along_axis = np.moveaxis(is_doubtful, axis, 0)
        along_axis[1:] |= changes
        along_axis[:-1] |= changes
    return is_doubtful


def count_votes(
    image: Array, teacher_images: Array, teacher_labels: Array, voxels: Array, weights: Array
) -> Votes:
    """Count the teachers' votes at the doubtful `voxels` (n_doubtful, 3).

    `image` (X, Y, Z) and `teacher_images` (n_teachers, X, Y, Z) are bytes. `teacher_labels` have
    the latter's shape, and are 16-bit. A teacher's votes are multiplied by its `weights`
    (n_doubtful, n_teachers). All other voxels take the first teacher's label.
    """
    candidates = np.zeros((len(voxels), N_SLOTS), np.uint16)
    shares = np.zeros(candidates.shape, np.float32)

    for rows in _group_by_tile(voxels, image.shape):
        tile_voxels = voxels.take(rows, axis=0).T.copy()  # NumPy is slow along short rows
        low = tile_voxels.min(axis=1) - _HALO
        high = tile_voxels.max(axis=1) + _HALO + 1
        _, size_y, size_z = high - low
        strides = np.array([size_y * size_z, size_z, 1])

        tile_candidates = np.zeros((len(rows), N_SLOTS), np.uint16)
        tile_shares = np.zeros(tile_candidates.shape, np.float32)
        _vote_in_tile(
            as_float(_cut_tile(image[None], low, high)[0]),
            _cut_tile(teacher_images, low, high),
            _cut_tile(teacher_labels, low, high),
            as_index(strides @ tile_voxels - strides @ low),
            as_float(weights.take(rows, axis=0).T),
            (OFFSETS @ strides).astype(np.int32),
            as_index(strides),
            NOISE,
            tile_candidates,
            tile_shares,
        )
        candidates[rows] = tile_candidates
        shares[rows] = tile_shares

    labels = teacher_labels[0].copy()
    labels[tuple(voxels.T)] = candidates[:, 0]
    return Votes(labels, voxels, candidates, shares)


def _group_by_tile(voxels: Array, shape: tuple[int, ...]) -> Iterator[Array]:
    """Yield the rows of `voxels` that lie in each tile that has any."""
    n_tiles = [max(round(size / _TILE_SIDE), 1) for size in shape]
    tiles = np.zeros(len(voxels), np.int32)
    for axis in range(3):
        tiles = tiles * n_tiles[axis] + voxels[:, axis] * n_tiles[axis] // shape[axis]
    for _, rows in group_rows(tiles):
        yield rows


def group_rows(keys: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct key, of 16 bits at most, with the positions at which it occurs."""
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    stops = np.cumsum(np.bincount(keys))
    for key, rows in enumerate(np.split(order, stops[:-1])):
        if len(rows):
            yield key, rows


def _cut_tile(volumes: Array, low: Array, high: Array) -> Array:
    """Return a box of each volume (n_volumes, X, Y, Z) as a row. Beyond its edge, that repeats."""
    inside_low = np.maximum(low, 0)
    inside_high = np.minimum(high, volumes.shape[1:])
    box = [slice(start, stop) for start, stop in zip(inside_low, inside_high, strict=True)]
    tile = volumes[:, *box]

    padding = np.column_stack([inside_low - low, high - inside_high])
    if padding.any():
        tile = np.pad(tile, [(0, 0), *padding], mode="edge")
    return np.array(tile, order="C").reshape(len(volumes), -1)


@Kernel
def _vote_in_tile(
    image: Float1,
    teacher_images: Byte2,
    teacher_labels: Label2,
    voxels: Index1,
    weights: Float2,
    offsets: Signed1,
    strides: Index1,
    noise: float,
    candidates: Label2,
    shares: Float2,
) -> None:
    """Fill ``candidates`` and ``shares`` (n_voxels, n_slots), which start as 0, for a flat tile.

    ``voxels`` are the doubtful ones, ``weights`` is (n_teachers, n_voxels), and ``offsets`` are
    steps in the flat tile. Each pass runs over the whole array, so it wraps round from one line to
    the next. What that spoils lies in the halo. ``teacher_labels`` is overwritten.
    """
    label_of_row = _renumber(teacher_labels)
    votes = np.zeros((len(label_of_row), len(voxels)), np.float32)

    size = np.uint64(len(image))
    step_x = np.uint64(strides[0])
    step_y = np.uint64(strides[1])
    step_z = np.uint64(1)
    two = np.uint64(2)
    corner = step_x + step_y + step_z  # from a patch's first voxel to its centre
    n_values = size - corner - corner
    first = np.zeros(len(image), np.float32)
    second = np.zeros(len(image), np.float32)
    teacher = np.empty(len(image), np.float32)
    ballots = np.empty(len(voxels), np.float32)

    for t in range(len(teacher_images)):
        for n in range(size):
            teacher[n] = teacher_images[t, n]
        rows = teacher_labels[t]

        for offset in offsets:
            # Each sum is put at its first voxel, so that the arrays get shorter at each pass.
            shifted = np.uint64(np.int64(corner) + offset)
            for n in range(n_values):
                difference = image[n + corner] - teacher[n + shifted]
                first[n] = difference * difference
            count = _sum_threes(first, n_values, step_x, second)
            count = _sum_threes(second, count, step_y, first)

            count -= two
            for n in range(count):
                likeness = noise / (noise + first[n] + first[n + step_z] + first[n + two])
                second[n] = likeness * likeness * likeness
            count = _sum_threes(second, count, step_x, first)
            count = _sum_threes(first, count, step_y, second)
            _sum_threes(second, count, step_z, first)

            three_corners = corner + corner + corner
            for v in range(np.uint64(len(voxels))):
                ballots[v] = weights[t, v] * first[voxels[v] - three_corners]
            for v in range(np.uint64(len(voxels))):
                votes[rows[voxels[v] + shifted - corner], v] += ballots[v]

    _keep_likeliest(votes, label_of_row, candidates, shares)


@inline
def _renumber(labels: Label2) -> Array:
    """Replace each label by its position among those that occur, and return those in order."""
    flat = labels.reshape(-1)
    highest = np.uint16(0)
    for n in range(np.uint64(len(flat))):
        highest = max(highest, flat[n])

    position = np.zeros(np.int64(highest) + 1, np.uint16)
    for n in range(np.uint64(len(flat))):
        position[flat[n]] = 1

    distinct = np.zeros(len(position), np.uint16)
    count = 0
    for label in range(len(position)):
        if position[label]:
            position[label] = count
            distinct[count] = label
            count += 1

    for n in range(np.uint64(len(flat))):
        flat[n] = position[flat[n]]
    return distinct[:count]


@inline
def _sum_threes(values: Float1, count: np.uint64, step: np.uint64, out: Float1) -> np.uint64:
    """Sum each of the first values with the next two along an axis, and return how many sums."""
    n_sums = count - step - step
    for n in range(n_sums):
        out[n] = values[n] + values[n + step] + values[n + step + step]
    return n_sums


@inline
def _keep_likeliest(votes: Float2, label_of_row: Array, candidates: Label2, shares: Float2) -> None:
    """Fill each voxel's slots with the labels that have most ``votes`` (n_labels, n_voxels)."""
    last_slot = shares.shape[1] - 1
    for v in range(len(shares)):
        total = np.float32(0)
        for row in range(len(votes)):
            count = votes[row, v]
            total += count
            if count > shares[v, last_slot]:
                slot = last_slot
                while slot > 0 and count > shares[v, slot - 1]:
                    shares[v, slot] = shares[v, slot - 1]
                    candidates[v, slot] = candidates[v, slot - 1]
                    slot -= 1
                shares[v, slot] = count
                candidates[v, slot] = label_of_row[row]

        for slot in range(last_slot + 1):
            shares[v, slot] /= total
