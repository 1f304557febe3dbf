"""Building an atlas: a first guess, then rounds of register-all and average."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..errors import InputError
from ..geometry.arrays import correlation
from ..geometry.icosphere import at_level, icosphere
from ..geometry.sphere import Location
from ..registration.features import Features, Target, centre, centred, fingerprint
from ..registration.method import Method, Rigid
from ..registration.rotation import fit_rotation, nearest_rotation, rotate, search_rotation
from ..registration.settings import Settings
from ..registration.warp import Warp
from .average import Atlas, Sums

ROUNDS = Settings.rounds
_SEED_SUBJECTS = 5
# Correlation of mean sulcal depth with fsaverage's. Human cohorts give about 0.9; unrelated
# folding patterns reach 0.3 by chance.
RESEMBLANCE = 0.5


def seed_rank(subject: Features) -> tuple[float, str]:
    """A subject's size, which neither its name nor the form of its files changes; then a hash."""
    return float(centred(subject["position"]).std()), fingerprint(subject)


def choose_seeds(ranks: Sequence[tuple[float, str]]) -> list[int]:
    """The positions of the few subjects of middling size, given each one's :func:`seed_rank`."""
    first = max(0, (len(ranks) - _SEED_SUBJECTS) // 2)
    return sorted(range(len(ranks)), key=ranks.__getitem__)[first : first + _SEED_SUBJECTS]


def seed_atlas(sample: Sequence[Features], reference: Atlas | None = None) -> Atlas:
    """A first atlas from a few subjects, rotated onto the one that is most like the others.

    It lies like ``reference`` if it resembles that, and else as their white surfaces do.
    """
    depths = [at_level(subject["sulc"], 4) for subject in sample]
    turns = np.tile(np.eye(3), (len(sample), len(sample), 1, 1))
    fits = np.zeros(len(sample))
    for i, j in combinations(range(len(sample)), 2):
        turns[i, j], fit = search_rotation(depths[i], depths[j])
        turns[j, i] = turns[i, j].T
        fits[[i, j]] += fit
    rotations = turns[:, fits.argmax()]
    grid = icosphere(4).sphere
    poses = [fit_rotation(grid.vertices, centred(at_level(s["position"], 4))) for s in sample]
    rotations = nearest_rotation(np.einsum("sij,skj->ik", poses, rotations)) @ rotations
    if reference is not None:
        seen = [grid.locate(rotate(grid.vertices, rotation.T)) for rotation in rotations]
        mean = np.mean(list(map(Location.interpolate, seen, depths)), axis=0)
        turn, fit = search_rotation(mean, reference.target.mean["sulc"])
        if fit > RESEMBLANCE:
            rotations = turn @ rotations
    return sum(map(Sums.of, sample, map(Warp.from_rotation, rotations)), Sums()).atlas()


def register_and_sum(subjects: Iterable[Features], target: Target, method: Method) -> Sums:
    """One round, or a worker's share of it. Only one subject is held at a time."""
    return sum((Sums.of(subject, method.register(subject, target)) for subject in subjects), Sums())


def upright(atlas: Atlas, reference: Atlas) -> Atlas:
    """The atlas with its mean shape posed like the reference's, if the two resemble each other."""
    if correlation(atlas.target.mean["sulc"], reference.target.mean["sulc"]) < RESEMBLANCE:
        return atlas
    shape, wanted = centred(atlas.shape), reference.shape
    return replace(atlas, shape=rotate(shape, fit_rotation(shape, wanted)) + centre(wanted))


def build_atlas(
    subjects: Sequence[Features],
    method: Method,
    *,
    rounds: int = ROUNDS,
    reference: Atlas | None = None,
) -> Atlas:
    """Co-register subjects: one rigid round, then ``rounds`` with ``method``.

    ``subjects`` may load each item on demand. ``reference`` only orients the result.
    """
    if not len(subjects):
        raise InputError("An atlas needs at least one subject.")
    chosen = choose_seeds([seed_rank(subject) for subject in subjects])
    atlas = seed_atlas([subjects[i] for i in chosen], reference)
    for step in (Rigid(), *[method] * rounds):
        atlas = register_and_sum(subjects, atlas.target, step).atlas()
    return atlas if reference is None else upright(atlas, reference)
