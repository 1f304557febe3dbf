"""The first guess at a template: the mean of a few brains of usual size, laid on each other.

A mean of all heads as they lay would have no detail to fit them to, and heads in two poses would
each keep to their own half of it. The few brains are chosen by content, so that neither order nor
name matters. The guess only settles which way round each head lies: the affine round replaces its
size, pose and intensities by the cohort's.

The guess also settles what kind of image the template is of, since the rounds leave out brains of
another contrast, or with other parts. So it is of one kind alone, and the cohort is *polled*: if
most brains do not fit the guess, another is made from those.
"""

import itertools
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.arrays import Array
from ...registration.volume.affine import MIN_AGREEMENT, fit_affine_at_any_size
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.lattice import apply_affine
from .brain import Brain, BrainSummary
from .draft import Draft
from .fitting import belongs_in_draft, is_sound_fit
from .likeness import is_like, lacks_part
from .sums import VolumeSums

_N_FIRST_BRAINS = 4
_MAX_GUESSES = 4
# A poll ends when one side leads by this. A third of a cohort then wins once in about 250 times,
# even if the guess's own brains are of that third.
_DECISIVE_LEAD = 12
_COARSE_VOXELS_PER_RADIUS = 28  # in a brain's RMS radius, which gives 2 mm for an adult's
_FINEST_VOXELS_PER_RADIUS = 95  # which gives 0.6 mm for an adult's, and bounds the memory
_MIN_COARSENING = 1.25  # voxels that would grow by less are left as they are
_MARGIN = 0.5  # RMS radii round the guess, in case its brains' scans end short and others' do not


class _Poll(NamedTuple):
    """The positions of the brains that were found to fit a guess, and of those found not to."""

    fitting: set[int]
    unfitting: set[int]

    @property
    def support(self) -> float:
        """The fraction of those brains that fit."""
        return len(self.fitting) / (len(self.fitting) + len(self.unfitting))


def guess_for_majority(
    summaries: Sequence[BrainSummary], read_coarse_brain: Callable[[int], Brain]
) -> Draft:
    """Return a first guess that most of the cohort fits, or else the one that the most brains fit.

    ``read_coarse_brain`` is given a position among the ``summaries``.
    """
    candidates = list(range(len(summaries)))
    guesses: list[tuple[float, Draft]] = []
    while candidates and len(guesses) < _MAX_GUESSES:
        chosen = [candidates[i] for i in choose_first_brains([summaries[i] for i in candidates])]
        draft, averaged = make_first_guess([read_coarse_brain(i) for i in chosen], summaries)
        poll = _poll_cohort(draft, {chosen[i] for i in averaged}, summaries, read_coarse_brain)
        if poll.support > 1 / 2:
            return draft
        guesses.append((poll.support, draft))
        candidates = [i for i in candidates if i in poll.unfitting]
    return max(guesses, key=lambda guess: guess[0])[1]


def _poll_cohort(
    draft: Draft,
    members: set[int],
    summaries: Sequence[BrainSummary],
    read_coarse_brain: Callable[[int], Brain],
) -> _Poll:
    """Fit brains to a guess of these ``members``, until it is plain whether most of them fit."""
    poll = _Poll(set(members), set())
    others = set(range(len(summaries))) - members
    # The order of the hashes is as good as a random one, and is the same whatever the names.
    for position in sorted(others, key=lambda i: summaries[i].content_hash):
        lead = len(poll.fitting) - len(poll.unfitting)
        if abs(lead) >= _DECISIVE_LEAD or 2 * len(poll.fitting) > len(summaries):
            break
        brain = read_coarse_brain(position)
        if belongs_in_draft(brain, draft, fit_affine_at_any_size(brain.image, draft.target)):
            poll.fitting.add(position)
        else:
            poll.unfitting.add(position)
    return poll


def choose_first_brains(summaries: Sequence[BrainSummary]) -> list[int]:
    """Return the positions of a few different brains, spread over the middle half of the sizes."""
    position_of = {summary: position for position, summary in enumerate(summaries)}
    by_size = sorted(position_of)
    n_spare = max(len(by_size) - _N_FIRST_BRAINS, 0)
    n_trimmed = min(len(by_size) // 4, n_spare // 2)
    ranks = np.linspace(n_trimmed, len(by_size) - 1 - n_trimmed, _N_FIRST_BRAINS)
    return [position_of[by_size[rank]] for rank in np.unique(np.rint(ranks).astype(int))]


def choose_voxel_size(summaries: Sequence[BrainSummary]) -> float:
    """Return the side of the template's voxels, in mm, which is the median of the scans'."""
    usual_size = statistics.median_low(summary.voxel_size for summary in summaries)
    radius = statistics.median(summary.radius for summary in summaries)
    return float(f"{max(usual_size, radius / _FINEST_VOXELS_PER_RADIUS):.3g}")


def choose_coarse_spacing(summaries: Sequence[BrainSummary]) -> float:
    """Return the side of the voxels on which the rounds run, in mm."""
    voxel_size = choose_voxel_size(summaries)
    radius = statistics.median(summary.radius for summary in summaries)
    spacing = radius / _COARSE_VOXELS_PER_RADIUS
    if spacing < _MIN_COARSENING * voxel_size:
        return voxel_size
    return float(f"{spacing:.2g}")


def make_first_guess(
    brains: Sequence[Brain], summaries: Sequence[BrainSummary]
) -> tuple[Draft, list[int]]:
    """Average the few coarse ``brains`` that were chosen. ``summaries`` are the whole cohort's.

    They are laid on the one that agrees best with the others. Any that will not fit it, or is of
    another kind, is left out. The positions of the rest are returned with the guess.
    """
    matrices, agreements = _fit_all_pairs(brains)
    central = int(agreements.sum(axis=1).argmax())
    usual_agreement = 1.0
    if len(brains) > 1:
        best_agreement = float(np.delete(agreements[central], central).max())
        usual_agreement = max(best_agreement, MIN_AGREEMENT)  # Unrelated images set no standard.

    radius = statistics.median(summary.radius for summary in summaries)
    corners = brains[central].image.space.corners
    grid = VoxelGrid.around(corners, np.eye(3), choose_coarse_spacing(summaries), _MARGIN * radius)

    sums = VolumeSums()
    averaged = []
    for i, brain in enumerate(brains):
        matrix = matrices[central, i]
        if not is_sound_fit(matrix, agreements[central, i], usual_agreement):
            continue
        if i == central or _are_of_one_kind(brain, brains[central], matrix):
            sums.add_brain(brain.at(apply_affine(matrix, grid.points())))
            averaged.append(i)

    averages = sums.average()
    draft = Draft(
        grid=grid,
        mean=averages.mean.reshape(grid.shape),
        probability=averages.probability.reshape(grid.shape),
        to_previous=np.zeros((*grid.shape, 3), np.float32),
        number=-1,
        voxel_size=choose_voxel_size(summaries),
        usual_agreement=usual_agreement,
    )
    return draft, averaged


def _are_of_one_kind(brain: Brain, other: Brain, matrix: Array) -> bool:
    """Return whether two brains, with a matrix into the first, are alike in contrast and parts."""
    if lacks_part(other, brain.image, np.linalg.inv(matrix)):
        return False
    return is_like(brain, other.image, matrix)


def _fit_all_pairs(brains: Sequence[Brain]) -> tuple[Array, Array]:
    """Return the matrices (n, n, 4, 4) from each brain to each other, and their agreements."""
    n_brains = len(brains)
    matrices = np.tile(np.eye(4), (n_brains, n_brains, 1, 1))
    agreements = np.eye(n_brains)
    for first, second in itertools.combinations(range(n_brains), 2):
        fit = fit_affine_at_any_size(moving=brains[second].image, fixed=brains[first].image)
        matrices[first, second] = fit.matrix
        matrices[second, first] = np.linalg.inv(fit.matrix)
        agreements[first, second] = fit.agreement
        agreements[second, first] = fit.agreement
    return matrices, agreements
