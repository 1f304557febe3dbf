"""Check that a file holds labels, that they lie on their brain, and that a table names them."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..labels.parcellation import Region
from ..messages import abbreviate_list, warn
from ..registration.volume.images import Volume
from ..registration.volume.lattice import apply_affine
from ..registration.volume.outline import fill_outline, thin_out
from ..registration.volume.subsampling import subsample
from .endings import is_mgh
from .formats.label_names import name_regions, read_label_names
from .formats.volumes import place_like
from .volume_subject import VolumeSubjectFiles, read_label_volume

_N_SAMPLES = 100_000  # voxels

# A number's *cohesion* is the fraction of its voxels' neighbours that have that number too.
_MAX_SCATTERED_COHESION = 0.15
_MAX_NOISE_EXCESS = 0.02  # the most by which the cohesion of noise exceeds chance
_MIN_N_SCATTERED = 10  # a few scattered regions, such as vessels, are usual
_MIN_IMAGE_CORRELATION = 0.9  # supposed labels that follow the image so closely are an image

# Each of these is a fraction of the labelled voxels.
_MIN_ON_BRAIN = 0.8  # below this the labels are refused
_USUAL_ON_BRAIN = 0.96  # and below this there is a warning
_WHOLE_BRAIN = 0.97  # labels that cover this much of the brain may go on to label the head


class _Sample(NamedTuple):
    """An even sample of the labelled voxels: their numbers, their cohesion and their places."""

    numbers: Array
    cohesion: Array
    points: Array


def find_label_names(
    files: VolumeSubjectFiles, standard_names: Path | None
) -> tuple[Path | None, dict[int, Region]]:
    """Return the file that names a scan's regions, and its table. There may be neither.

    A table that was made for the labels comes first, then one inside them, then `standard_names`.
    """
    if files.label_names:
        return files.label_names, read_label_names(files.label_names)
    if files.labels and is_mgh(files.labels):
        table = read_label_names(files.labels)
        if table:
            return files.labels, table
    return standard_names, read_label_names(standard_names)


def check_label_volume(
    files: VolumeSubjectFiles, brain: Volume | None, table: Mapping[int, Region]
) -> dict[str, int]:
    """Check a scan's labels, and return the number of each region that they have, by its name.

    `brain` is None if the image could not be read, and `table` is empty if there is none.
    """
    assert files.labels is not None
    labels = read_label_volume(files.labels)
    if brain is not None:
        labels = place_like(labels, brain)

    labelled = np.flatnonzero(labels.values != 0)
    if not len(labelled):
        raise InputError(
            f"{files.labels}: labels no voxel. Make it again, or remove it to have this scan "
            "labelled."
        )

    sample = _take_sample(labels, labelled)
    if _is_noise(files, sample, brain):
        warn(
            f"{files.labels}: its numbers are scattered, and form no regions. "
            "Check that it is labels."
        )
    elif brain is not None:
        _check_on_brain(files, labels, sample, brain)

    numbers = np.unique(labels.values.ravel()[labelled]).tolist()
    unnamed = [number for number in numbers if number not in table]
    if table and unnamed:
        warn(
            f"{files.labels}: has numbers that {files.label_names} does not name: "
            f"{abbreviate_list(unnamed)}. Each is called by its number."
        )
    return {name: number for number, name, _ in name_regions(numbers, table)}


def _take_sample(labels: Volume, labelled: Array) -> _Sample:
    """Return an even sample of the voxels whose flat indices are in `labelled`."""
    shape = labels.values.shape
    indices = np.column_stack(np.unravel_index(subsample(labelled, _N_SAMPLES), shape))
    numbers = labels.values[tuple(indices.T)]

    n_like_neighbours = np.zeros(len(numbers))
    for step in np.eye(3, dtype=int):
        neighbours = (indices + step) % shape
        n_like_neighbours += labels.values[tuple(neighbours.T)] == numbers
    return _Sample(numbers, n_like_neighbours / 3, apply_affine(labels.affine, indices))


def _is_noise(files: VolumeSubjectFiles, sample: _Sample, brain: Volume | None) -> bool:
    """Return whether the numbers lie at random, as in labels that were shuffled to test for a leak.

    An image's intensities, or labels that were interpolated and rounded, raise InputError.
    """
    _, positions, counts = np.unique(sample.numbers, return_inverse=True, return_counts=True)
    if brain is not None and len(counts) > _MIN_N_SCATTERED and _follows_image(sample, brain):
        raise InputError(
            f"{files.labels}: holds the intensities of an image, and not labels. "
            "Give a file that has a whole number for each region."
        )

    cohesions = np.bincount(positions, sample.cohesion) / counts
    n_scattered = np.count_nonzero(cohesions < _MAX_SCATTERED_COHESION)
    if n_scattered < max(_MIN_N_SCATTERED, len(counts) / 2):
        return False

    chance_cohesion = np.sum((counts / counts.sum()) ** 2)  # as if the voxels were shuffled
    if sample.cohesion.mean() > chance_cohesion + _MAX_NOISE_EXCESS:
        raise InputError(
            f"{files.labels}: most of its numbers are only in scattered voxels, as happens when "
            "labels are interpolated and then rounded. Resample the original labels by nearest "
            "neighbour, or give them on their own grid."
        )
    return True


def _follows_image(sample: _Sample, brain: Volume) -> bool:
    """Return whether the numbers of supposed labels rise and fall with the brain's intensity."""
    intensities = brain.nearest(sample.points)
    is_in_brain = intensities != 0
    intensities = intensities[is_in_brain]
    numbers = sample.numbers[is_in_brain]
    if len(np.unique(numbers)) <= _MIN_N_SCATTERED or np.ptp(intensities) == 0:
        return False
    return bool(np.corrcoef(numbers, intensities)[0, 1] > _MIN_IMAGE_CORRELATION)


def _check_on_brain(
    files: VolumeSubjectFiles, labels: Volume, sample: _Sample, brain: Volume
) -> None:
    """Refuse labels of which much lies outside the brain, and warn if some does."""
    brain = thin_out(brain)
    is_brain = _find_brain(brain)
    on_brain = Volume(fill_outline(is_brain), brain.affine).nearest(sample.points).mean()
    if on_brain >= _USUAL_ON_BRAIN:
        return

    brain_voxels = subsample(np.flatnonzero(is_brain), _N_SAMPLES)
    brain_indices = np.column_stack(np.unravel_index(brain_voxels, is_brain.shape))
    coverage = np.mean(labels.nearest(apply_affine(brain.affine, brain_indices)) != 0)
    if coverage > _WHOLE_BRAIN:
        return

    outside = f"the mask {files.mask}" if files.mask else f"the brain of {files.image}"
    message = (
        f"{files.labels}: {1 - on_brain:.0%} of the labelled voxels lie outside {outside}. "
        "Give that brain's own labels, and check both files' headers."
    )
    if on_brain < _MIN_ON_BRAIN:
        raise InputError(message)
    warn(message)


def _find_brain(brain: Volume) -> Array:
    """Return where an image has brain: in its mask, or else off its background, or in a lesion."""
    if brain.mask is not None:
        is_brain = brain.mask
    else:
        levels, counts = np.unique(subsample(brain.values.ravel(), _N_SAMPLES), return_counts=True)
        is_brain = brain.values != levels[counts.argmax()]

    if brain.exclude is not None:
        return is_brain | brain.exclude
    return is_brain
