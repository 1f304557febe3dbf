"""A teacher: a labelled brain, kept on its own grid, and carried onto others through the template.

Composing the two warps, and reading the teacher's own voxels, interpolates its image and its labels
only once. Keeping teachers on the template's grid would do so twice, and blur the thin cortex.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array, Float1, Float4, distinct_values
from ...geometry.jit import Kernel, inline
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.lattice import apply_affine, find_box, make_affine
from .brains import WorkingBrain, box_round, find_brain, from_box, make_working_grid
from .patches import Byte3, Label3
from .warps import CoarseWarp

MARGIN = 4
"""How many working voxels are kept round a brain and its labels."""

NODE_STEP = 2
"""How many working voxels apart the nodes of a warp are."""

_MAX_LABELS = 2**16
_HALF = np.float32(0.5)


@dataclass(frozen=True, eq=False)
class Teacher:
    """A labelled brain that is registered to the template.

    Attributes
    ----------
    brain : WorkingBrain
        Its image, on its working grid.
    numbers : ndarray of shape (n_labels,)
        Its distinct label numbers, in order. The first is 0, the background's.
    labels : ndarray of shape (X, Y, Z)
        Each voxel's label, as a position in `numbers`.
    from_template : CoarseWarp
        The map from the template into this brain.
    reach : float or None
        How far its labels reach beyond the box round its brain, in mm. It is None if none of them
        lies outside the brain.
    """

    brain: WorkingBrain
    numbers: Array
    labels: Array
    from_template: CoarseWarp
    reach: float | None

    @classmethod
    def from_volume(
        cls, image: Volume, labels: Array, from_template: CoarseWarp, spacing: float
    ) -> "Teacher":
        """Make a teacher of an image, with any masks, and the label numbers on its grid."""
        shown = image.shown()
        is_brain = find_brain(shown)
        is_wanted = is_brain | (labels != 0)

        reach = None
        if not np.array_equal(is_wanted, is_brain):
            overhang = np.abs(np.subtract(find_box(is_wanted), find_box(is_brain)))
            reach = float((overhang * image.space.spacing).max())

        grid = make_working_grid(image.space, is_wanted, spacing, MARGIN * spacing)
        working_labels = Volume(labels, image.affine).nearest(grid.points())
        numbers, positions = distinct_values(np.r_[0, working_labels])
        positions = positions[1:].astype(np.min_scalar_type(len(numbers))).reshape(grid.shape)
        return cls(WorkingBrain.from_volume(shown, grid), numbers, positions, from_template, reach)


class CarriedTeachers(NamedTuple):
    """Some teachers on one grid.

    Attributes
    ----------
    images : ndarray of uint8, of shape (n_teachers, X, Y, Z)
        Their standardised intensities.
    labels : ndarray of uint16, of that shape
        Their labels, as positions in one list of numbers whose first is the background's.
    """

    images: Array
    labels: Array


def list_numbers(numbers_of_teachers: Sequence[Array]) -> Array:
    """Return 0 and every label number that some teacher has, in order."""
    numbers = np.unique(np.concatenate([[0], *numbers_of_teachers]))
    if len(numbers) > _MAX_LABELS:
        raise InputError(
            f"The labels have {len(numbers) - 1} regions, and at most {_MAX_LABELS - 1} can be "
            "fused. Check that they are labels, and that all subjects use the same numbers."
        )
    return numbers


def carry_teachers(
    teachers: Sequence[Teacher], numbers: Array, grid: VoxelGrid, to_template: CoarseWarp | None
) -> CarriedTeachers:
    """Resample teachers onto a grid, which `to_template` maps into the template if it is not there.

    The labels that are returned are positions in `numbers`, which must hold all of the teachers'.
    """
    nodes = VoxelGrid(
        tuple(size // NODE_STEP + 2 for size in grid.shape),
        grid.affine @ make_affine(NODE_STEP * np.eye(3), np.zeros(3)),
    )
    in_template = nodes.points()
    if to_template is not None:
        in_template = to_template.at(in_template)

    images = np.zeros((len(teachers), *grid.shape), np.uint8)
    labels = np.zeros(images.shape, np.uint16)
    n_lines = grid.shape[0] * grid.shape[1]
    for i, teacher in enumerate(teachers):
        in_teacher = teacher.from_template.at(in_template)
        indices = apply_affine(np.linalg.inv(teacher.brain.affine), in_teacher)

        # Only the part of the teacher that is read has its labels renumbered.
        box = box_round(indices, teacher.labels.shape)
        indices = apply_affine(np.linalg.inv(from_box(box)), indices)
        positions = np.searchsorted(numbers, teacher.numbers).astype(np.uint16)

        _resample_teacher.over(
            n_lines,
            indices.reshape(*nodes.shape, 3),
            teacher.brain.image[box].copy(),
            positions.take(teacher.labels[box]),
            images[i],
            labels[i],
        )
    return CarriedTeachers(images, labels)


@Kernel
def _resample_teacher(
    start: int,
    stop: int,
    nodes: Float4,
    image: Byte3,
    labels: Label3,
    out_image: Byte3,
    out_labels: Label3,
) -> None:
    """Fill lines of the outputs with a teacher's interpolated image and its nearest labels.

    ``nodes`` has the teacher's voxel coordinates of every second voxel of the outputs, which are
    interpolated for the others. Where those lie outside the teacher, the outputs are left alone.
    So is the image where the nearest voxel is background, which keeps the brain's edge sharp.
    """
    _, size_y, size_z = out_image.shape
    flat_image = image.reshape(-1)
    flat_labels = labels.reshape(-1)
    step_y = np.uint32(image.shape[2])
    step_x = np.uint32(image.shape[1] * image.shape[2])
    steps = (step_x, step_y, np.uint32(1))

    # Each of these holds a value for each voxel of a line, so that most loops are vectorised.
    coordinates = np.empty(2 * nodes.shape[2], np.float32)
    fractions = np.empty((3, size_z), np.float32)
    corners = np.empty(size_z, np.uint32)
    nearest = np.empty(size_z, np.uint32)
    is_outside = np.empty(size_z, np.uint32)

    for line in range(start, stop):
        i, j = line // size_y, line % size_y
        corners[:] = 0
        nearest[:] = 0
        is_outside[:] = 0
        for axis in range(3):
            _interpolate_line(nodes, i, j, axis, coordinates)
            last = np.float32(image.shape[axis] - 1)
            step = steps[axis]
            for k in range(np.uint64(size_z)):
                clamped = coordinates[k] if coordinates[k] > 0 else np.float32(0)
                clamped = clamped if clamped < last else last
                lower = min(np.int32(clamped), np.int32(image.shape[axis] - 2))
                fractions[axis, k] = clamped - np.float32(lower)
                corners[k] += np.uint32(lower) * step
                nearest[k] += np.uint32(np.int32(clamped + _HALF)) * step
                is_outside[k] |= abs(coordinates[k] - clamped) >= _HALF

        for k in range(np.uint64(size_z)):
            if is_outside[k]:
                continue
            out_labels[i, j, k] = flat_labels[nearest[k]]
            if flat_image[nearest[k]]:
                fraction_x = fractions[0, k]
                fraction_y = fractions[1, k]
                fraction_z = fractions[2, k]
                x0 = _interpolate_face(flat_image, corners[k], step_y, fraction_y, fraction_z)
                x1 = _interpolate_face(
                    flat_image, corners[k] + step_x, step_y, fraction_y, fraction_z
                )
                out_image[i, j, k] = np.int32(x0 + fraction_x * (x1 - x0) + _HALF)


@inline
def _interpolate_line(nodes: Float4, i: int, j: int, axis: int, out: Float1) -> None:
    """Fill ``out`` with one coordinate of each voxel of a line, from the nodes round the line."""
    n_nodes = np.uint64(nodes.shape[2])
    one = np.uint64(1)
    for k in range(n_nodes):
        out[k + k] = np.float32(0.25) * (
            nodes[i // 2, j // 2, k, axis]
            + nodes[i // 2, (j + 1) // 2, k, axis]
            + nodes[(i + 1) // 2, j // 2, k, axis]
            + nodes[(i + 1) // 2, (j + 1) // 2, k, axis]
        )
    for k in range(n_nodes - one):
        out[k + k + one] = _HALF * (out[k + k] + out[k + k + one + one])


@inline
def _interpolate_face(
    image: Array, corner: np.uint32, step_y: np.uint32, fraction_y: float, fraction_z: float
) -> Any:
    """Return the bilinear interpolation between four voxels of one x, from the lowest of them."""
    step_z = np.uint32(1)
    y0_z0 = np.float32(image[corner])
    y1_z0 = np.float32(image[corner + step_y])
    y0 = y0_z0 + fraction_z * (np.float32(image[corner + step_z]) - y0_z0)
    y1 = y1_z0 + fraction_z * (np.float32(image[corner + step_y + step_z]) - y1_z0)
    return y0 + fraction_y * (y1 - y0)
