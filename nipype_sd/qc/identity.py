"""Find one brain that is in a cohort under two names.

Fine cortical folding is as personal as a fingerprint. After registration, curvature correlates
about 0.55 between two people, and about 0.9 between two reconstructions of one person. Each
subject's curvature is reduced to a *signature*, a short vector whose dot product with another
subject's is their correlation.
"""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ..geometry.arrays import Array, as_float, unit_vectors
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..registration.features import standardise

_SAMPLING_LEVEL = 5  # the icosahedral grid of 10,242 vertices

# Two subjects are taken for one brain if their distance (1 less their correlation) is under this
# fraction of the distance of the cohort's usual pair.
_SAME_BRAIN_DISTANCE_RATIO = 0.4
# Whatever the cohort, the correlation at which that happens is kept between these two.
_LOWEST_THRESHOLD = 0.75
_HIGHEST_THRESHOLD = 0.94

# The usual pair is at this quantile of the correlations among at most so many subjects.
_USUAL_PAIR_QUANTILE = 0.4
_MAX_SAMPLED_SUBJECTS = 200

# The matrix of all correlations is computed in blocks of this size.
_EARLIER_BLOCK = 256
_LATER_BLOCK = 2048


def curvature_signature(registered: Hemisphere) -> Array:
    """Return a few kilobytes of a registered hemisphere's curvature, with mean 0 and length 1."""
    grid = icosphere(_SAMPLING_LEVEL)
    location = registered.sphere.locate(grid.vertices)

    is_unmasked = None
    if registered.mask is not None:
        is_unmasked = location.interpolate(registered.mask) > 0.5
    curvature = standardise(location.interpolate(registered.curv), is_unmasked)

    samples = grid.coarsen(curvature)[::2]
    return unit_vectors(samples - samples.mean()).astype(np.float16)


def find_duplicate_brains(
    signatures: Array, people: Sequence[Hashable]
) -> Iterator[tuple[int, int]]:
    """Yield the positions of pairs of scans that are named as two people, but seem one brain.

    ``signatures`` (n_scans, n_samples) has each scan's `curvature_signature`, and ``people``
    says whose it is. A scan is paired only with the first that it is like, so that many copies of
    one brain give a pair each, and not a pair for every two.
    """
    threshold = _choose_threshold(signatures)
    number_by_person = {person: number for number, person in enumerate(people)}
    person_numbers = np.array([number_by_person[person] for person in people])
    n_scans = len(signatures)

    for start in range(0, n_scans, _LATER_BLOCK):
        unpaired = np.arange(start, min(start + _LATER_BLOCK, n_scans))
        later_signatures = as_float(signatures[unpaired])
        first_by_second: dict[int, int] = {}

        for earlier_start in range(0, int(unpaired[-1]), _EARLIER_BLOCK):
            earlier = np.arange(earlier_start, min(earlier_start + _EARLIER_BLOCK, n_scans))
            is_alike = later_signatures @ as_float(signatures[earlier]).T > threshold
            if not is_alike.any():
                continue
            is_alike &= earlier < unpaired[:, None]
            is_alike &= person_numbers[earlier] != person_numbers[unpaired, None]

            is_paired = is_alike.any(axis=1)
            firsts = earlier[is_alike[is_paired].argmax(axis=1)]
            first_by_second.update(zip(unpaired[is_paired].tolist(), firsts.tolist(), strict=True))
            unpaired = unpaired[~is_paired]
            later_signatures = later_signatures[~is_paired]

        yield from sorted((first, second) for second, first in first_by_second.items())


def _choose_threshold(signatures: Array) -> float:
    """Return the correlation above which two of this cohort's scans are taken for one brain."""
    step = len(signatures) // _MAX_SAMPLED_SUBJECTS + 1
    sample = as_float(signatures[::step])
    correlations = (sample @ sample.T)[np.triu_indices(len(sample), 1)]

    # One pair alone does not show what is usual, so it gets the highest threshold.
    usual_correlation: float | np.floating = 1
    if len(correlations) > 1:
        usual_correlation = np.quantile(correlations, _USUAL_PAIR_QUANTILE)

    threshold = 1 - _SAME_BRAIN_DISTANCE_RATIO * (1 - usual_correlation)
    return np.clip(threshold, _LOWEST_THRESHOLD, _HIGHEST_THRESHOLD)


def describe_duplicate_brain(first: str, second: str) -> str:
    """Return the warning that the scans with these two names seem to be of one brain."""
    return (
        f"{first} and {second} seem to be the same brain. As two people they inflate "
        "cross-validation and statistics. Name them as sessions, sub-X_ses-1 and sub-X_ses-2, "
        "or leave one out."
    )
