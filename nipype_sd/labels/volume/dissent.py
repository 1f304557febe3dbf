"""Find the teachers whose labels disagree grossly with the others', as mirrored labels do.

The teachers are compared in pairs, in the template, by the Dice overlap of each region that both
have. A teacher's *backing* is the overlap that it reaches with enough others to make a majority.
So a few teachers that share one mistake do not vouch for each other.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array
from ...registration.volume.images import Volume
from ...registration.volume.subsampling import subsample
from .teachers import Teacher, list_numbers

_N_POINTS = 120_000  # in the template's box
_MIN_REGION_POINTS = 10  # the overlap of a smaller region is a matter of chance

# Judging by the mean over the regions.
_MIN_FRACTION_OF_USUAL = 0.5
_MIN_USUAL_OVERLAP = 0.3  # under this, the teachers set no standard
_MIN_PAIR_OVERLAP = 0.15  # where there is no such standard

# A few regions may be swapped among many that have no side. Only those count that are large, and
# that the teachers usually agree on.
_MIN_LANDMARK_POINTS = 40
_MIN_LANDMARK_OVERLAP = 0.5
_MAX_MISPLACED_OVERLAP = 0.1
_MIN_MISPLACED_LANDMARKS = 2


class Dissent(NamedTuple):
    """How some teachers disagree. Each is given by its position among them.

    Attributes
    ----------
    outvoted : list of int
        The teachers that disagree grossly with a majority, which agrees within itself.
    unresolved : list of int
        The teachers that disagree grossly with the first, where no majority says who is right.
    """

    outvoted: list[int]
    unresolved: list[int]


def find_dissent(teachers: Sequence[Teacher]) -> Dissent:
    """Compare the labels of these teachers, and of nobody else, in the template."""
    in_template = subsample(teachers[0].from_template.grid.points(), _N_POINTS)
    numbers = list_numbers([teacher.numbers for teacher in teachers])
    samples = []
    for teacher in teachers:
        labels = Volume(teacher.labels, teacher.brain.affine)
        positions = np.searchsorted(numbers, teacher.numbers).astype(np.uint16)
        samples.append(positions[labels.nearest(teacher.from_template.at(in_template))])
    return compare_labels(np.array(samples))


def compare_labels(labels: Array) -> Dissent:
    """Compare small label numbers (n_teachers, n_points) at the same points. 0 is no label."""
    n_teachers = len(labels)
    n_numbers = int(labels.max()) + 1
    sizes = np.array([np.bincount(own, minlength=n_numbers) for own in labels])
    regions = 1 + np.flatnonzero(sizes[:, 1:].max(axis=0) >= _MIN_REGION_POINTS)
    sizes = sizes[:, regions]
    is_sizeable = sizes >= _MIN_REGION_POINTS
    if n_teachers < 2 or 2 * is_sizeable.any(axis=1).sum() <= n_teachers:
        return Dissent([], [])

    overlaps = np.ones((n_teachers, n_teachers, len(regions)), np.float32)
    mean_overlaps = np.ones((n_teachers, n_teachers))
    for i, j in combinations(range(n_teachers), 2):
        shared = np.bincount(labels[i][labels[i] == labels[j]], minlength=n_numbers)[regions]
        dice = 2 * shared / np.maximum(sizes[i] + sizes[j], 1)
        in_both = (sizes[i] > 0) & (sizes[j] > 0) & (is_sizeable[i] | is_sizeable[j])
        overlaps[i, j] = overlaps[j, i] = dice
        mean_overlaps[i, j] = mean_overlaps[j, i] = dice[in_both].sum() / max(in_both.sum(), 1)

    is_outvoted = _has_little_backing(mean_overlaps) | _misplaces_landmarks(overlaps, sizes)
    if 0 < 2 * is_outvoted.sum() < n_teachers:
        return Dissent(np.flatnonzero(is_outvoted).tolist(), [])

    best_overlap = mean_overlaps[~np.eye(n_teachers, dtype=bool)].max()
    limit = _MIN_PAIR_OVERLAP
    if best_overlap >= _MIN_USUAL_OVERLAP:
        limit = _MIN_FRACTION_OF_USUAL * min(best_overlap, _MIN_LANDMARK_OVERLAP)
    return Dissent([], np.flatnonzero(mean_overlaps[0] < limit).tolist())


def _reach_majority(values: Array) -> Array:
    """Return the highest value that over half of the entries along the first axis reach."""
    return np.sort(values, axis=0)[(len(values) - 1) // 2]


def _has_little_backing(mean_overlaps: Array) -> Array:
    """Return which teachers have far less backing than most, given their overlaps (n, n)."""
    backing = _reach_majority(mean_overlaps)
    usual = _reach_majority(backing)
    return (usual >= _MIN_USUAL_OVERLAP) & (backing < _MIN_FRACTION_OF_USUAL * usual)


def _misplaces_landmarks(overlaps: Array, sizes: Array) -> Array:
    """Return which teachers have large regions somewhere quite else than most have them.

    The ``overlaps`` are (n_teachers, n_teachers, n_regions), and ``sizes`` (n_teachers, n_regions).
    """
    backing = _reach_majority(overlaps)
    is_landmark = _reach_majority(backing) >= _MIN_LANDMARK_OVERLAP
    is_misplaced = (
        is_landmark & (sizes >= _MIN_LANDMARK_POINTS) & (backing < _MAX_MISPLACED_OVERLAP)
    )
    return is_misplaced.sum(axis=1) >= _MIN_MISPLACED_LANDMARKS
