"""A classifier of voxels: some teachers, and the correction that was learned from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.arrays import Array, as_float
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume
from ...registration.volume.interpolation import sample
from ...registration.volume.lattice import voxel_coordinates
from ...registration.volume.subsampling import subsample
from ..corrector import Corrector
from .brains import WorkingBrain, covering_box, find_brain, from_box, make_working_grid
from .contrast import match_contrast, measure_contrasts
from .fusion import Correction, Lesson, choose_boxes, fuse, train_correction
from .patches import Votes, group_rows
from .teachers import MARGIN, Teacher, carry_teachers, list_numbers
from .warps import CoarseWarp

_N_CONTRAST_POINTS = 30_000  # in tissue; the template's box has about four times as many
_SLAB_THICKNESS = 16  # slices of the template that are voted on at a time
_SIZEABLE_REGION = 100  # working voxels; a smaller region may be lost by chance
_SHARE_MARGIN = 2  # working voxels round those that a label wins, in which it is interpolated
_REACH_ALLOWANCE = 1.3  # a subject's labels may reach this many times as far as any teacher's


@dataclass(frozen=True, eq=False)
class VolumeClassifier:
    """Labels brains that are registered to one template.

    Attributes
    ----------
    teachers : sequence of Teacher
        The labelled brains.
    spacing : float
        The side of a working voxel, in mm.
    corrector : Corrector or None
        The learned correction. There is none with one teacher, or with very few labelled voxels.
    uncorrected : tuple of int
        The labels that are left to the vote, as positions in `numbers`.
    """

    teachers: Sequence[Teacher]
    spacing: float
    corrector: Corrector | None
    uncorrected: tuple[int, ...] = ()

    @classmethod
    def train(
        cls, teachers: Sequence[Teacher], to_template: Sequence[CoarseWarp], spacing: float
    ) -> "VolumeClassifier":
        """Learn a correction by labelling parts of each teacher from the others.

        `to_template` has each teacher's map into the template. They must be different people.
        """
        teachers = _match_teachers(teachers)
        correction = train_correction(_set_lessons(teachers, to_template))
        return cls(teachers, spacing, correction.corrector, correction.uncorrected)

    @cached_property
    def numbers(self) -> Array:
        """The label numbers that the classifier can give, in order, starting with 0."""
        return list_numbers([teacher.numbers for teacher in self.teachers])

    def predict(self, image: Volume, find_warp: Callable[[VoxelGrid], CoarseWarp]) -> Array:
        """Return the label numbers (X, Y, Z) of an image, with any masks, on its own grid.

        `find_warp` is given the working grid, and returns the map into the template that covers it.
        If no teacher has a label outside its brain, then nor has the result.
        """
        shown = image.shown()
        is_brain = find_brain(shown)
        reaches = [teacher.reach for teacher in self.teachers if teacher.reach is not None]
        margin = MARGIN * self.spacing + _REACH_ALLOWANCE * max(reaches, default=0)
        grid = make_working_grid(image.space, is_brain, self.spacing, margin)

        brain = WorkingBrain.from_volume(shown, grid)
        del shown  # It is large.
        votes = self.label_working_brain(brain, find_warp(grid))

        labels: Array = np.zeros(image.space.shape, self._number_type)
        box = covering_box(image.space, grid)
        to_working = np.linalg.solve(grid.affine, image.affine @ from_box(box))
        labels[box] = self.numbers[_resample_votes(votes, labels[box].shape, to_working)]
        if not reaches:
            labels *= is_brain
        return labels

    def label_working_brain(self, brain: WorkingBrain, to_template: CoarseWarp) -> Votes:
        """Return the corrected votes on a brain's working grid, as positions in `numbers`."""
        voxels, points = Volume(brain.image, brain.affine).tissue(_N_CONTRAST_POINTS)
        of_teachers = _sample_teachers(self.teachers, to_template.at(points))
        contrasts = measure_contrasts(np.vstack([brain.image.take(voxels), of_teachers]))
        brain = replace(brain, image=match_contrast(brain.image, contrasts[0], contrasts[1:]))

        teachers = carry_teachers(self.teachers, self.numbers, brain.grid, to_template)
        return fuse(brain, teachers, Correction(self.corrector, self.uncorrected))

    def commonest_labels(self, template_grid: VoxelGrid) -> Array:
        """Return the teachers' commonest label number at each voxel of the template."""
        labels: Array = np.zeros(template_grid.shape, self._number_type)
        for first in range(0, len(labels), _SLAB_THICKNESS):
            box = (slice(first, first + _SLAB_THICKNESS), slice(0, None), slice(0, None))
            slab = VoxelGrid(labels[box].shape, template_grid.affine @ from_box(box))
            carried = carry_teachers(self.teachers, self.numbers, slab, None)
            labels[box] = self.numbers[_find_commonest(carried.labels)]
        return labels

    def lacking(self, labels: Array) -> list[int]:
        """Return the numbers that are not among `labels`, though sizeable in every teacher."""
        return sorted(self._sizeable_numbers - set(np.unique(labels[labels != 0]).tolist()) - {0})

    @cached_property
    def _sizeable_numbers(self) -> set[int]:
        """The numbers of the regions that are sizeable in every teacher."""
        numbers = set(self.numbers.tolist())
        for teacher in self.teachers:
            sizes = np.bincount(teacher.labels.ravel(), minlength=len(teacher.numbers))
            numbers &= set(teacher.numbers[sizes >= _SIZEABLE_REGION].tolist())
        return numbers

    @property
    def _number_type(self) -> type:
        """The smallest of the types that every tool reads which holds all the numbers."""
        for number_type in (np.uint8, np.int16):
            if self.numbers[-1] <= np.iinfo(number_type).max:
                return number_type
        return np.int32


def _match_teachers(teachers: Sequence[Teacher]) -> list[Teacher]:
    """Return the teachers, each with the median of their contrasts."""
    in_template = subsample(teachers[0].from_template.grid.points(), 4 * _N_CONTRAST_POINTS)
    contrasts = measure_contrasts(_sample_teachers(teachers, in_template))

    matched = []
    for teacher, own in zip(teachers, contrasts, strict=True):
        brain = replace(teacher.brain, image=match_contrast(teacher.brain.image, own, contrasts))
        matched.append(replace(teacher, brain=brain))
    return matched


def _sample_teachers(teachers: Sequence[Teacher], in_template: Array) -> Array:
    """Return the teachers' intensities (n_teachers, n_points) at points of the template."""
    samples = []
    for teacher in teachers:
        image = Volume(teacher.brain.image, teacher.brain.affine)
        samples.append(image.nearest(teacher.from_template.at(in_template)))
    return np.array(samples)


def _set_lessons(teachers: Sequence[Teacher], warps: Sequence[CoarseWarp]) -> Iterator[Lesson]:
    """Yield boxes of each teacher, with the other teachers carried onto them."""
    if len(teachers) < 2:
        return
    numbers = list_numbers([teacher.numbers for teacher in teachers])
    for i, (teacher, to_template) in enumerate(zip(teachers, warps, strict=True)):
        others = [*teachers[:i], *teachers[i + 1 :]]
        positions = np.searchsorted(numbers, teacher.numbers)
        for box in choose_boxes(teacher.labels, i, len(teachers)):
            brain = teacher.brain.crop(box)
            carried = carry_teachers(others, numbers, brain.grid, to_template)
            yield Lesson(brain, positions[teacher.labels[box]], carried)


def _find_commonest(labels: Array) -> Array:
    """Return the commonest value along the first axis. A tie goes to the earlier teacher."""
    commonest = labels[0].copy()
    most = np.zeros(commonest.shape, np.uint8)
    for own in labels:
        count = (labels == own).sum(axis=0, dtype=np.uint8)
        np.copyto(commonest, own, where=count > most)
        np.maximum(most, count, out=most)
    return commonest


def _resample_votes(votes: Votes, shape: tuple[int, ...], to_working: Array) -> Array:
    """Return the likeliest labels on another grid, given the matrix from its voxels to the votes'.

    Between the working voxels, each label's share is interpolated linearly.
    """
    if np.allclose(to_working, np.round(to_working), atol=1e-4):
        working = Volume(votes.labels, np.linalg.inv(np.round(to_working)))
        return working.nearest(voxel_coordinates(shape)).reshape(shape)

    labels = np.zeros(shape, np.uint16)
    likeliest_share = np.zeros(shape, np.float32)
    own_grid = VoxelGrid(shape, to_working)
    for label, working_box, share in _list_shares(votes):
        working_part = VoxelGrid(share.shape, from_box(working_box))
        box = covering_box(own_grid, working_part)
        to_part = np.linalg.solve(working_part.affine, to_working @ from_box(box))
        part_shape = labels[box].shape
        indices = voxel_coordinates(part_shape, to_part)
        own_share = sample(share[..., None], indices).reshape(part_shape)
        np.copyto(labels[box], label, where=own_share > likeliest_share[box])
        np.maximum(likeliest_share[box], own_share, out=likeliest_share[box])
    return labels


def _list_shares(votes: Votes) -> Iterator[tuple[int, tuple[slice, ...], Array]]:
    """Yield each label that wins somewhere, a box round those voxels, and its share in that box."""
    from scipy.ndimage import find_objects  # It is slow to import, and most subjects need none.

    settled_labels = votes.labels.astype(np.int32)
    tight_boxes = find_objects(settled_labels + 1)
    settled_labels[tuple(votes.voxels.T)] = -1
    slots_of_label = dict(group_rows(votes.candidates.ravel()))

    for label, tight_box in enumerate(tight_boxes):
        if tight_box is None:
            continue
        low = np.array([max(axis.start - _SHARE_MARGIN, 0) for axis in tight_box])
        high = np.array([axis.stop + _SHARE_MARGIN for axis in tight_box])
        box = tuple(slice(start, stop) for start, stop in zip(low, high, strict=True))
        share = as_float(settled_labels[box] == label)

        slots = slots_of_label.get(label, np.zeros(0, int))
        voxels = votes.voxels[slots // votes.shares.shape[1]]
        shares = votes.shares.ravel()[slots]
        is_kept = (shares > 0) & ((voxels >= low) & (voxels < high)).all(axis=1)
        share[tuple((voxels[is_kept] - low).T)] = shares[is_kept]
        yield label, box, share
