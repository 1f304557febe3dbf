"""The steps of building an atlas, each from files to files so that it can run anywhere.

A subject's *features* are its maps, sampled on the grid that all subjects share. A few subjects
make the *seed*, which is the first atlas. Then, in each *round*, every batch of subjects is
registered to the last atlas and added up, and those *sums* are averaged into the next atlas.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...atlas.average import AtlasSums
from ...atlas.build import align_upright, choose_seeds, register_and_sum, seed_atlas
from ...io.endings import PathLike
from ...io.fsaverage import fsaverage
from ...io.stored import scratch
from ...io.stored.atlas import read_atlas, write_atlas
from ...registration.features import extract_features
from ...registration.method import Method, Rigid
from ...registration.warp import Warp
from ..batch.files import HemisphereFiles


def write_subject_features(subjects: Iterable[HemisphereFiles], folder: Path) -> list[Path]:
    """Write each subject's features to a work file, so that the rounds need not read its mesh."""
    feature_files = []
    for i, subject in enumerate(subjects):
        features = extract_features(subject.read())
        feature_files.append(scratch.write_features(folder / f"{i}_features.npz", features))
    return feature_files


def make_seed_atlas(
    feature_files: Sequence[PathLike], weights: Mapping[str, float], hemi: str, folder: Path
) -> Path:
    """Write a first atlas from a few subjects, which are chosen by their size, not their order.

    ``weights`` says how much each feature counts in rotating them onto each other.
    """
    ranks = [scratch.read_seed_rank(path) for path in feature_files]
    seed_subjects = [scratch.read_features(feature_files[i]) for i in choose_seeds(ranks)]
    atlas = seed_atlas(seed_subjects, fsaverage(hemi), Rigid(weights=weights))
    return write_atlas(folder / "atlas.npz", atlas, hemi)


def sum_registered_batch(
    feature_files: Iterable[PathLike], atlas_file: PathLike, method: Method, hemi: str, folder: Path
) -> Path:
    """Register a batch of subjects to an atlas, one at a time, and write their sums."""
    target = read_atlas(atlas_file, hemi).target
    subjects = (scratch.read_features(path) for path in feature_files)
    sums = register_and_sum(subjects, target, method)
    return scratch.write_sums(folder / "sums.npz", sums)


def average_batch_sums(sums_files: Iterable[PathLike], hemi: str, folder: Path) -> Path:
    """Write the atlas that ends a round, from which the subjects' mean warp is taken out."""
    total = AtlasSums()
    for path in sums_files:
        total += scratch.read_sums(path)
    return _write_average(total, hemi, folder)


def average_registered_subjects(
    subjects: Iterable[HemisphereFiles], hemi: str, folder: Path
) -> Path:
    """Write the atlas of subjects whose spheres are registered already, in those spheres' space."""
    identity = Warp.from_rotation(np.eye(3))
    total = AtlasSums()
    for subject in subjects:
        total += AtlasSums.from_subject(extract_features(subject.read()), identity)
    return _write_average(total, hemi, folder)


def _write_average(total: AtlasSums, hemi: str, folder: Path) -> Path:
    """Write the atlas of some sums, with its mean shape posed like fsaverage's if it is alike."""
    atlas = align_upright(total.atlas(), fsaverage(hemi))
    return write_atlas(folder / "atlas.npz", atlas, hemi)


def write_symmetric_atlases(atlas_file: PathLike, folder: Path) -> dict[str, Path]:
    """Write both hemispheres of a symmetric atlas, and return their files under L and R.

    ``atlas_file`` is an atlas of left hemispheres and mirrored right ones.
    """
    left_atlas = replace(read_atlas(atlas_file, "L"), symmetric=True)
    right_atlas = left_atlas.mirrored()
    return {
        "L": write_atlas(folder / "L_atlas.npz", left_atlas, "L"),
        "R": write_atlas(folder / "R_atlas.npz", right_atlas, "R"),
    }
