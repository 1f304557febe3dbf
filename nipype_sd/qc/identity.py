"""Finding one brain under two names. Fine folding is as personal as a fingerprint."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ..geometry.arrays import Array, as_float, unit
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..registration.features import standardise

# Registered curvature correlates about 0.55 between people, and 0.9 between two reconstructions.
_CERTAIN, _POSSIBLE = 0.94, 0.75
_CLOSER = 0.4  # of the usual pair's distance, as 1 less the correlation
_SAMPLE, _BLOCK = 200, 256


def signature(registered: Hemisphere) -> Array:
    """A few kilobytes of a registered hemisphere's curvature, of length 1."""
    grid = icosphere(5)
    seen = registered.sphere.locate(grid.vertices).interpolate
    keep = None if registered.mask is None else seen(registered.mask) > 0.5
    values = grid.coarsen(standardise(seen(registered.curv), keep))[::2]
    return unit(values - values.mean()).astype(np.float16)


def same_brains(signatures: Array, people: Sequence[Hashable]) -> Iterator[tuple[int, int]]:
    """The positions of pairs that are called two people, but are folded as one."""
    some = as_float(signatures[:: len(signatures) // _SAMPLE + 1])
    pairs = (some @ some.T)[np.triu_indices(len(some), 1)]
    usual = np.quantile(pairs, 0.4) if len(pairs) > 1 else 1
    limit = np.clip(1 - _CLOSER * (1 - usual), _POSSIBLE, _CERTAIN)
    for row in range(0, len(signatures), _BLOCK):
        ours = as_float(signatures[row : row + _BLOCK])
        for column in range(row, len(signatures), 8 * _BLOCK):
            alike = ours @ as_float(signatures[column : column + 8 * _BLOCK]).T > limit
            for first, second in (np.argwhere(alike) + np.array([row, column])).tolist():
                if first < second and people[first] != people[second]:
                    yield first, second


def same_brain(first: str, second: str) -> str:
    """The warning about such a pair."""
    return (
        f"{first} and {second} seem to be the same brain. As two people they inflate "
        "cross-validation and statistics. Name them as sessions, sub-X_ses-1 and sub-X_ses-2, "
        "or leave one out."
    )
