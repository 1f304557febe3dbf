"""Building an atlas: a first guess, and then rounds of registering everyone and averaging.

The first guess, or seed atlas, is the mean of a few subjects that were only rotated onto each
other. A reference is an existing atlas, such as fsaverage, which sets the new one's orientation and
nothing else.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..defaults import ROUNDS
from ..errors import InputError
from ..geometry.arrays import Array, correlation
from ..geometry.icosphere import find_grid_level, icosphere, resample_to_level
from ..registration.features import (
    MASK,
    Features,
    Target,
    features_at_level,
    fingerprint,
    subtract_centre,
    valid_vertices,
    weighted_centre,
)
from ..registration.method import Method, Rigid
from ..registration.rotation import fit_rotation, nearest_rotation, rotate
from ..registration.settings import Settings
from ..registration.start.choice import find_rotation, find_start
from ..registration.warp import Warp
from .average import Atlas, AtlasSums

_N_SEED_SUBJECTS = 5
_SEED_LEVEL = 5  # of the grid on which the seed subjects are compared

# A cohort resembles the reference if their mean sulcal depths correlate above this. With fsaverage,
# human cohorts give about 0.9, and unrelated patterns of cortical folding reach 0.3 by chance.
_MIN_RESEMBLANCE = 0.5


def build_atlas(
    subjects: Sequence[Features],
    method: Method,
    *,
    rounds: int = ROUNDS,
    reference: Atlas | None = None,
) -> Atlas:
    """Build an atlas by registering a cohort's subjects to their own evolving mean.

    A few subjects of middling size make a first atlas. Each round then registers everyone to the
    atlas, and averages them into the next. The result does not depend on the subjects' order.

    Parameters
    ----------
    subjects : sequence of mappings
        The features of one hemisphere of each subject, from
        `nipype_sd.registration.extract_features`. Only a few are held at a time, so the sequence
        may load each on demand.
    method : Demons or Dartel
        The registration method, with its settings.
    rounds : int, default 2
        The number of rounds with `method`. One round of rotation alone comes before them.
    reference : Atlas, optional
        An atlas to orient the result like, if the two resemble each other. It has no other effect.
        Otherwise the result is oriented as the subjects' white surfaces are.

    Returns
    -------
    atlas : Atlas
        The cohort's mean and variance. Register each subject to its ``target`` for the final warps.

    Raises
    ------
    InputError
        If there are no subjects.

    Examples
    --------
    >>> from nipype_sd.io import find_subjects
    >>> from nipype_sd.registration import Demons, extract_features
    >>> subject_files = find_subjects("bids_examples/freesurfer", "L")[:2]
    >>> features = [extract_features(files.read()) for files in subject_files]
    >>> atlas = build_atlas(features, Demons(), rounds=1)
    >>> atlas.subjects, atlas.shape.shape
    (2, (40962, 3))
    """
    if len(subjects) == 0:
        raise InputError("An atlas needs at least one subject.")

    seed_indices = choose_seeds([seed_rank(subject) for subject in subjects])
    rigid = Rigid(weights=getattr(method, "weights", {}))
    atlas = seed_atlas([subjects[i] for i in seed_indices], reference, rigid)

    atlas = register_and_sum(subjects, atlas.target, rigid).atlas()
    for _ in range(rounds):
        atlas = register_and_sum(subjects, atlas.target, method).atlas()

    if reference is not None:
        atlas = align_upright(atlas, reference)
    return atlas


def seed_rank(subject: Features) -> tuple[float, str]:
    """Return the key by which seed subjects are chosen: a size, and a hash to break ties.

    The size is the white surface's, which neither the subject's name nor the form of its files
    changes.
    """
    size = float(subtract_centre(subject["position"]).std())
    return size, fingerprint(subject)


def choose_seeds(ranks: Sequence[tuple[float, str]]) -> list[int]:
    """Return the indices of the few subjects of middling size, given each one's size and hash."""
    smallest_first = sorted(range(len(ranks)), key=lambda i: ranks[i])
    n_skipped = max(0, (len(ranks) - _N_SEED_SUBJECTS) // 2)
    return smallest_first[n_skipped : n_skipped + _N_SEED_SUBJECTS]


def seed_atlas(
    sample: Sequence[Features], reference: Atlas | None = None, settings: Settings | None = None
) -> Atlas:
    """Average a few subjects into a first atlas, rotated onto the one most like the others.

    The atlas is oriented like `reference` if it resembles that, and else as the subjects' white
    surfaces are. `settings` weight the features by which the subjects are compared.
    """
    coarse_subjects = [features_at_level(subject, _SEED_LEVEL) for subject in sample]
    rotations = _rotate_onto_most_typical(coarse_subjects, settings or Rigid())
    rotations = _find_anatomical_rotation(coarse_subjects, rotations) @ rotations

    if reference is not None:
        mean = _average_rotated(coarse_subjects, rotations)
        onto_reference = find_rotation(mean, reference.target, Rigid())
        if _resembles(mean, onto_reference, reference):
            rotations = onto_reference @ rotations

    sums = AtlasSums()
    for subject, rotation in zip(sample, rotations, strict=True):
        sums += AtlasSums.from_subject(subject, Warp.from_rotation(rotation))
    return sums.atlas()


def _rotate_onto_most_typical(subjects: Sequence[Features], settings: Settings) -> Array:
    """Return the rotations (S, 3, 3) of S subjects' spheres onto the one most like the others."""
    n_subjects = len(subjects)
    pair_rotations = np.tile(np.eye(3), (n_subjects, n_subjects, 1, 1))  # [i, j] takes i onto j
    total_likeness = np.zeros(n_subjects)
    for i, j in combinations(range(n_subjects), 2):
        start = find_start(subjects[i], Target(subjects[j]), settings)
        pair_rotations[i, j] = start.rotation
        pair_rotations[j, i] = start.rotation.T
        total_likeness[i] += start.likeness
        total_likeness[j] += start.likeness

    most_typical = total_likeness.argmax()
    return pair_rotations[:, most_typical]


def _find_anatomical_rotation(subjects: Sequence[Features], rotations: Array) -> Array:
    """Return the rotation that orients the subjects' common sphere as their white surfaces are.

    `rotations` (S, 3, 3) take each subject's own sphere to the common one.
    """
    grid_vertices = icosphere(_SEED_LEVEL).vertices
    onto_white = [
        fit_rotation(grid_vertices, subtract_centre(subject["position"])) for subject in subjects
    ]

    # Each term goes from the common sphere back to a subject's own, and on to its white surface.
    summed_rotations = np.einsum("sij,skj->ik", onto_white, rotations)
    return nearest_rotation(summed_rotations)


def _average_rotated(subjects: Sequence[Features], rotations: Array) -> Features:
    """Return the subjects' mean sulcal depth, position and normal, with their spheres rotated.

    Depth is averaged over the subjects that are unmasked at a vertex, and masked where none is.
    """
    grid = icosphere(_SEED_LEVEL).sphere
    n_vertices = len(grid.vertices)
    n_unmasked = np.zeros(n_vertices)
    depth_sum = np.zeros(n_vertices)
    position_sum = np.zeros((n_vertices, 3))
    normal_sum = np.zeros((n_vertices, 3))

    for subject, rotation in zip(subjects, rotations, strict=True):
        location = grid.locate(rotate(grid.vertices, rotation.T))
        unmasked = valid_vertices(subject)
        n_unmasked += location.interpolate(unmasked)
        depth_sum += location.interpolate(subject["sulc"] * unmasked)

        # Each head lies in its own way, so its white surface is first rotated to lie like the grid.
        position = subtract_centre(location.interpolate(subject["position"]))
        onto_grid = fit_rotation(position, grid.vertices)
        position_sum += rotate(position, onto_grid)
        normal_sum += rotate(location.interpolate(subject["normal"]), onto_grid)

    # Interpolation makes the count fractional at the edge of a mask. Half a subject is enough.
    return {
        MASK: n_unmasked > 0.5,
        "sulc": depth_sum / n_unmasked.clip(min=0.5),
        "position": position_sum / len(subjects),
        "normal": normal_sum / len(subjects),
    }


def _resembles(mean: Features, rotation: Array, reference: Atlas) -> bool:
    """Return whether the mean's sulcal depth, once rotated, correlates with the reference's."""
    grid = icosphere(find_grid_level(mean["sulc"]))
    reference_depth = resample_to_level(reference.target.mean["sulc"], grid.level)
    location = grid.sphere.locate(rotate(grid.vertices, rotation))
    resemblance = correlation(
        mean["sulc"], location.interpolate(reference_depth), valid_vertices(mean)
    )
    return resemblance > _MIN_RESEMBLANCE


def register_and_sum(subjects: Iterable[Features], target: Target, method: Method) -> AtlasSums:
    """Register the subjects to the target, and add them up, holding only one at a time.

    This is one round of building an atlas, or one worker's part of a round.
    """
    sums = AtlasSums()
    for subject in subjects:
        sums += AtlasSums.from_subject(subject, method.register(subject, target))
    return sums


def align_upright(atlas: Atlas, reference: Atlas) -> Atlas:
    """Return the atlas with its mean white surface rotated and shifted onto the reference's.

    If the two do not resemble each other, the atlas is returned as it is.
    """
    if not _resembles(atlas.target.mean, np.eye(3), reference):
        return atlas

    white = subtract_centre(atlas.shape)
    onto_reference = fit_rotation(white, reference.shape)
    return replace(atlas, shape=rotate(white, onto_reference) + weighted_centre(reference.shape))
