"""Building an atlas: a first guess, then rounds of register-all and average."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..defaults import ROUNDS
from ..errors import InputError
from ..geometry.arrays import Array, correlation
from ..geometry.icosphere import at_level, icosphere, level_of
from ..registration.features import (
    MASK,
    Features,
    Target,
    centre,
    centred,
    features_at,
    fingerprint,
    valid,
)
from ..registration.method import Method, Rigid
from ..registration.rotation import fit_rotation, nearest_rotation, rotate
from ..registration.settings import Settings
from ..registration.start.choice import find_rotation, find_start
from ..registration.warp import Warp
from .average import Atlas, Sums

_SEED_SUBJECTS, _SEED_LEVEL = 5, 5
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


def seed_atlas(
    sample: Sequence[Features], reference: Atlas | None = None, settings: Settings | None = None
) -> Atlas:
    """A first atlas from a few subjects, rotated onto the one that is most like the others.

    It lies like ``reference`` if it resembles that, and else as their white surfaces do.
    """
    coarse = [features_at(subject, _SEED_LEVEL) for subject in sample]
    turns = np.tile(np.eye(3), (len(sample), len(sample), 1, 1))
    fits = np.zeros(len(sample))
    for i, j in combinations(range(len(sample)), 2):
        start = find_start(coarse[i], Target(coarse[j]), settings or Rigid())
        turns[i, j], turns[j, i] = start.rotation, start.rotation.T
        fits[[i, j]] += start.likeness
    rotations = turns[:, fits.argmax()]
    grid = icosphere(_SEED_LEVEL).vertices
    poses = [fit_rotation(grid, centred(subject["position"])) for subject in coarse]
    rotations = nearest_rotation(np.einsum("sij,skj->ik", poses, rotations)) @ rotations
    if reference is not None:
        mean = _rough_mean(coarse, rotations)
        turn = find_rotation(mean, reference.target, Rigid())
        if _resembles(mean, turn, reference):
            rotations = turn @ rotations
    return sum(map(Sums.of, sample, map(Warp.from_rotation, rotations)), Sums()).atlas()


def _rough_mean(subjects: Sequence[Features], rotations: Array) -> Features:
    """The rotated subjects' mean depth and shape, wherever any is unmasked."""
    grid, sums = icosphere(_SEED_LEVEL).sphere, np.zeros(1)
    for subject, rotation in zip(subjects, rotations, strict=True):
        seen = grid.locate(rotate(grid.vertices, rotation.T)).interpolate
        position, keep = centred(seen(subject["position"])), seen(valid(subject))
        pose = fit_rotation(position, grid.vertices)
        shape = rotate(position, pose), rotate(seen(subject["normal"]), pose)
        sums = sums + np.column_stack([keep, seen(subject["sulc"] * valid(subject)), *shape])
    return {
        MASK: sums[:, 0] > 0.5,
        "sulc": sums[:, 1] / sums[:, 0].clip(0.5),
        "position": sums[:, 2:5] / len(subjects),
        "normal": sums[:, 5:] / len(subjects),
    }


def _resembles(mean: Features, rotation: Array, reference: Atlas) -> bool:
    grid = icosphere(level_of(mean["sulc"]))
    wanted = at_level(reference.target.mean["sulc"], grid.level)
    seen = grid.sphere.locate(rotate(grid.vertices, rotation)).interpolate(wanted)
    return correlation(mean["sulc"], seen, valid(mean)) > RESEMBLANCE


def register_and_sum(subjects: Iterable[Features], target: Target, method: Method) -> Sums:
    """One round, or a worker's share of it. Only one subject is held at a time."""
    return sum((Sums.of(subject, method.register(subject, target)) for subject in subjects), Sums())


def upright(atlas: Atlas, reference: Atlas) -> Atlas:
    """The atlas with its mean shape posed like the reference's, if the two resemble each other."""
    if not _resembles(atlas.target.mean, np.eye(3), reference):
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
    rigid = Rigid(weights=getattr(method, "weights", {}))
    atlas = seed_atlas([subjects[i] for i in chosen], reference, rigid)
    for step in (rigid, *[method] * rounds):
        atlas = register_and_sum(subjects, atlas.target, step).atlas()
    return atlas if reference is None else upright(atlas, reference)
