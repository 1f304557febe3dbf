"""Fuse the labels of teachers that lie on a subject's grid, and learn to correct the result."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array, as_float, distinct_values
from ...registration.volume.lattice import find_box
from ...registration.volume.preprocessing import zero_background
from ...registration.volume.subsampling import subsample
from ..corrector import Corrector
from .brains import WorkingBrain, standardise
from .contrast import match_contrast, measure_contrasts
from .cues import Cues, measure_cues
from .joint import weigh_jointly
from .patches import Votes, count_votes, find_doubtful
from .teachers import MARGIN, CarriedTeachers, list_numbers

_N_CONTRAST_POINTS = 200_000  # on the whole grid
_BATCH_SIZE = 4096  # voxels, so that the correction's activations stay in the cache

# The correction is trained on boxes of the teachers, each labelled by the others.
_N_BOXES = 30
_BOX_SIDE = 36  # working voxels
_BOX_RIM = 4  # voxels at a box's faces, whose cues lack their surroundings
_MAX_EXAMPLES_PER_BOX = 5000  # voxels
_MIN_EXAMPLES = 2000  # with fewer, the votes are left as they are

# A region is left to the vote if the correction lowers its Dice among those examples by over this.
_MAX_DICE_LOSS = 0.02
_MIN_REGION_EXAMPLES = 15  # with fewer, that is a matter of chance


class Lesson(NamedTuple):
    """A box of one teacher, to be labelled by the other teachers.

    Attributes
    ----------
    brain : WorkingBrain
        The teacher's image in the box.
    labels : ndarray of shape (X, Y, Z)
        Its labels there, numbered as those of `others` are.
    others : CarriedTeachers
        The other teachers, on the box's grid.
    """

    brain: WorkingBrain
    labels: Array
    others: CarriedTeachers


class Correction(NamedTuple):
    """A learned correction, or None, and the labels that it does harm and so must leave alone."""

    corrector: Corrector | None = None
    uncorrected: tuple[int, ...] = ()


def fuse_labels(
    image: Array,
    teacher_images: Sequence[Array],
    teacher_labels: Sequence[Array],
    mask: Array | None = None,
    *,
    correct: bool = True,
) -> Array:
    """Label an image from teachers that are already warped onto its grid.

    Parameters
    ----------
    image : ndarray of shape (X, Y, Z)
        A brain with no skull, in voxels that are roughly cubes.
    teacher_images, teacher_labels : sequence of ndarray of shape (X, Y, Z)
        Each teacher's intensities, on any scale, and its label numbers, in which 0 is no label.
    mask : ndarray of bool, of shape (X, Y, Z), optional
        Where to label. By default that is everywhere.
    correct : bool, default True
        Whether to learn a correction from the teachers, in and round the mask, and apply it.

    Returns
    -------
    labels : ndarray of shape (X, Y, Z)
        The fused label numbers. They are 0 outside the mask.

    Raises
    ------
    ValueError
        If there is no teacher, or the arrays are not all of one shape.

    Examples
    --------
    The teacher's bright block ends a voxel too soon, and the image says where its label should:

    >>> image = np.zeros((12, 12, 12))
    >>> image[2:7, 2:10, 2:10] = 100
    >>> teacher = np.roll(image, -1, axis=0)
    >>> fuse_labels(image, [teacher], [17 * (teacher > 0)])[:, 5, 5].tolist()
    [0, 0, 17, 17, 17, 17, 17, 0, 0, 0, 0, 0]
    """
    if mask is None:
        mask = np.ones(image.shape, bool)
    if not len(teacher_images) or len(teacher_images) != len(teacher_labels):
        raise ValueError("Give one or more teachers, each with an image and labels.")
    if any(array.shape != image.shape for array in (mask, *teacher_images, *teacher_labels)):
        raise ValueError("The teachers and the mask must be on the image's grid.")

    fused = np.zeros(image.shape, np.result_type(*teacher_labels))
    if not mask.any():
        return fused

    low, high = find_box(mask)
    limits = zip(np.maximum(low - MARGIN, 0), high + MARGIN + 1, strict=True)
    box = tuple(slice(start, stop) for start, stop in limits)
    images = _standardise_together([image, *teacher_images], box)
    brain = WorkingBrain(images[0], np.eye(4))

    numbers = list_numbers([distinct_values(labels[box].ravel())[0] for labels in teacher_labels])
    positions = [np.searchsorted(numbers, own[box]).astype(np.uint16) for own in teacher_labels]
    teachers = CarriedTeachers(images[1:], np.stack(positions))

    correction = train_correction(_set_lessons(teachers)) if correct else Correction()
    votes = fuse(brain, teachers, correction, mask[box])
    fused[box] = numbers[votes.labels] * mask[box]
    return fused


def _standardise_together(images: Sequence[Array], box: tuple[slice, ...]) -> Array:
    """Return a box of each of some images on one grid, as bytes of one brightness and contrast."""
    boxes = []
    samples = []
    for image in images:
        intensities = zero_background(image)
        standardised = np.zeros(image.shape, np.uint8)
        if intensities.any():
            low, high = find_box(intensities > 0)
            tissue = tuple(slice(start, stop + 2) for start, stop in zip(low, high, strict=True))
            standardised[tissue] = standardise(intensities[tissue])
        boxes.append(standardised[box].copy())
        samples.append(subsample(standardised.ravel(), _N_CONTRAST_POINTS).copy())

    contrasts = measure_contrasts(np.array(samples))
    pairs = zip(boxes, contrasts, strict=True)
    return np.array([match_contrast(image, own, contrasts) for image, own in pairs])


def _set_lessons(teachers: CarriedTeachers) -> Iterator[Lesson]:
    """Yield the lessons of teachers that lie on one grid."""
    n_teachers = len(teachers.images)
    if n_teachers < 2:
        return
    for i in range(n_teachers):
        brain = WorkingBrain(teachers.images[i], np.eye(4))
        for box in choose_boxes(teachers.labels[i], i, n_teachers):
            images = np.delete(teachers.images[:, *box], i, axis=0)
            labels = np.delete(teachers.labels[:, *box], i, axis=0)
            yield Lesson(brain.crop(box), teachers.labels[i][box], CarriedTeachers(images, labels))


def fuse(
    brain: WorkingBrain,
    teachers: CarriedTeachers,
    correction: Correction,
    mask: Array | None = None,
) -> Votes:
    """Return the votes of teachers on a brain's grid, with the shares that a correction gives.

    The candidates then keep their order. Outside any `mask`, the labels are not to be used.
    """
    image = _fill_excluded(brain, teachers)
    votes = _vote(image, teachers, mask)
    corrector = correction.corrector
    if corrector is None:
        return votes

    cues = measure_cues(image, teachers.images, votes)
    shares = votes.shares.copy()
    for first in range(0, len(cues.rows), _BATCH_SIZE):
        batch = slice(first, first + _BATCH_SIZE)
        probabilities = corrector.probabilities(cues.join(batch), cues.is_candidate[batch])
        shares[cues.rows[batch]] = probabilities

    voted = votes.candidates[:, 0]
    corrected = votes.candidates[np.arange(len(shares)), shares.argmax(axis=1)]
    is_kept = np.isin(voted, correction.uncorrected) | np.isin(corrected, correction.uncorrected)
    shares[is_kept] = votes.shares[is_kept]

    labels = votes.labels.copy()
    labels[tuple(votes.voxels.T)] = np.where(is_kept, voted, corrected)
    return replace(votes, labels=labels, shares=shares)


def _fill_excluded(brain: WorkingBrain, teachers: CarriedTeachers) -> Array:
    """Return a brain's image with the teachers' mean wherever it is excluded."""
    if brain.exclude is None:
        return brain.image
    image = brain.image.copy()
    image[brain.exclude] = np.rint(teachers.images[:, brain.exclude].mean(axis=0))
    return image


def _vote(image: Array, teachers: CarriedTeachers, mask: Array | None = None) -> Votes:
    """Weigh the teachers, and count their votes wherever they are in doubt."""
    is_doubtful = find_doubtful(teachers.labels)
    if mask is not None:
        is_doubtful &= mask
    voxels = np.argwhere(is_doubtful).astype(np.int32)
    weights = weigh_jointly(image, teachers.images, voxels)
    return count_votes(image, teachers.images, teachers.labels, voxels, weights)


def choose_boxes(labels: Array, rank: int, n_teachers: int) -> list[tuple[slice, ...]]:
    """Return the boxes of one teacher's labels (X, Y, Z) that the correction is trained on.

    Each is centred on a voxel of a region that is drawn at random, so that small regions count as
    much as large ones. The draws are seeded by the teacher's `rank` among the teachers.
    """
    labelled = np.flatnonzero(labels)
    if not len(labelled):
        return []
    region_of_voxel = labels.ravel()[labelled]
    regions = np.flatnonzero(np.bincount(region_of_voxel))

    # More boxes than would tile the teacher's grid would only repeat each other.
    sides = np.minimum(labels.shape, _BOX_SIDE)
    n_boxes = min(-(-_N_BOXES // n_teachers), round(labels.size / sides.prod()))

    random = np.random.default_rng(rank)
    boxes = []
    for region in random.choice(regions, n_boxes, replace=n_boxes > len(regions)):
        centre = np.unravel_index(random.choice(labelled[region_of_voxel == region]), labels.shape)
        low = np.clip(centre - sides // 2, 0, labels.shape - sides)
        boxes.append(tuple(slice(*limits) for limits in zip(low, low + sides, strict=True)))
    return boxes


def train_correction(lessons: Iterable[Lesson]) -> Correction:
    """Learn to correct the votes from some lessons, unless they have too few examples."""
    candidates = []
    cues = []
    is_candidate = []
    truth = []
    for lesson in lessons:
        image = _fill_excluded(lesson.brain, lesson.others)
        votes = _vote(image, lesson.others)
        lesson_cues = measure_cues(image, lesson.others.images, votes)
        chosen, is_right = _choose_examples(lesson, votes, lesson_cues)
        candidates.append(votes.candidates[lesson_cues.rows[chosen]])
        cues.append(lesson_cues.join(chosen))
        is_candidate.append(lesson_cues.is_candidate[chosen])
        truth.append(as_float(is_right))

    if sum(len(examples) for examples in truth) < _MIN_EXAMPLES:
        return Correction()
    all_truth = np.concatenate(truth)
    corrector = Corrector.fit(np.concatenate(cues), np.concatenate(is_candidate), all_truth)

    probabilities = [
        corrector.probabilities(*box) for box in zip(cues, is_candidate, strict=True) if len(box[0])
    ]
    slots = np.concatenate(probabilities).argmax(axis=1)
    harmed = find_harmed_labels(np.concatenate(candidates), all_truth.argmax(axis=1), slots)
    return Correction(corrector, harmed)


def find_harmed_labels(
    candidates: Array, right_slots: Array, corrected_slots: Array
) -> tuple[int, ...]:
    """Return the labels that the correction finds less well than the vote does.

    The ``candidates`` (n_voxels, n_slots) have the vote's choice first. The correction learns from
    the commonest borders, and may eat away a small region whose border the image does not show.
    """
    rows = np.arange(len(candidates))
    truth = candidates[rows, right_slots]
    n_labels = int(candidates.max()) + 1
    true_sizes = np.bincount(truth, minlength=n_labels)

    def measure_dice(labels: Array) -> Array:
        """Return each label's overlap with the truth."""
        shared = np.bincount(truth[labels == truth], minlength=n_labels)
        return 2 * shared / np.maximum(true_sizes + np.bincount(labels, minlength=n_labels), 1)

    loss = measure_dice(candidates[:, 0]) - measure_dice(candidates[rows, corrected_slots])
    is_harmed = (loss > _MAX_DICE_LOSS) & (true_sizes >= _MIN_REGION_EXAMPLES)
    return tuple(np.flatnonzero(is_harmed).tolist())


def _choose_examples(lesson: Lesson, votes: Votes, cues: Cues) -> tuple[Array, Array]:
    """Return which open voxels of a lesson to learn from, and which slot of each is right."""
    voxels = tuple(votes.voxels[cues.rows].T)
    is_right = (votes.candidates[cues.rows] == lesson.labels[voxels][:, None]) & cues.is_candidate

    is_usable = np.zeros(lesson.labels.shape, bool)
    is_usable[(slice(_BOX_RIM, -_BOX_RIM),) * 3] = True
    if lesson.brain.exclude is not None:
        is_usable &= ~lesson.brain.exclude

    chosen = np.flatnonzero(is_usable[voxels] & is_right.any(axis=1))
    chosen = chosen[:: 1 + len(chosen) // _MAX_EXAMPLES_PER_BOX]
    return chosen, is_right[chosen]
