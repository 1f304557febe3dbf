"""Array types. The number in each is the rank, from which a kernel's signature is made."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True)
class Layout:
    """The element type and number of dimensions of a C-contiguous array that a kernel takes.

    ``NDArray[...]`` names the element type too, but its inner form differs between NumPy's
    releases, so it serves the type checker alone.
    """

    dtype: type
    rank: int


Float1: TypeAlias = Annotated[NDArray[np.float32], Layout(np.float32, rank=1)]
Float2: TypeAlias = Annotated[NDArray[np.float32], Layout(np.float32, rank=2)]
Float3: TypeAlias = Annotated[NDArray[np.float32], Layout(np.float32, rank=3)]
Float4: TypeAlias = Annotated[NDArray[np.float32], Layout(np.float32, rank=4)]
Double1: TypeAlias = Annotated[NDArray[np.float64], Layout(np.float64, rank=1)]
Double2: TypeAlias = Annotated[NDArray[np.float64], Layout(np.float64, rank=2)]
Double3: TypeAlias = Annotated[NDArray[np.float64], Layout(np.float64, rank=3)]
Double4: TypeAlias = Annotated[NDArray[np.float64], Layout(np.float64, rank=4)]
Flag1: TypeAlias = Annotated[NDArray[np.bool_], Layout(np.bool_, rank=1)]
Signed1: TypeAlias = Annotated[NDArray[np.int32], Layout(np.int32, rank=1)]
# Unsigned, because numba tests every signed index for wrap-round.
Index1: TypeAlias = Annotated[NDArray[np.uint32], Layout(np.uint32, rank=1)]
Index2: TypeAlias = Annotated[NDArray[np.uint32], Layout(np.uint32, rank=2)]
Index3: TypeAlias = Annotated[NDArray[np.uint32], Layout(np.uint32, rank=3)]


def as_float(values: Any) -> NDArray[np.float32]:
    """The values as kernels take them, copied only if need be."""
    return _plain(values, np.float32)


def as_index(values: Any) -> NDArray[np.uint32]:
    """The indices as kernels take them, copied only if need be."""
    return _plain(values, np.uint32)


def _plain(values: Any, dtype: type) -> Array:
    array: Array = np.ascontiguousarray(values, dtype)
    return array if array.flags.behaved else array.copy()


def unit(vectors: Array) -> Array:
    """Each row scaled to length 1. A row of zeros stays so."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return vectors / np.maximum(lengths, 1e-30)[..., None]


def correlation(x: Array, y: Array, weights: Array | None = None) -> float:
    """Pearson's correlation, or 0 where a map is constant or nothing has weight."""
    if weights is not None and np.count_nonzero(weights) < 2:
        return 0.0
    (xx, xy), (_, yy) = np.cov(x, y, aweights=weights)
    return float(xy / max(np.sqrt(xx * yy), 1e-300))


def distinct_values(values: Array) -> tuple[Array, Array]:
    """As ``np.unique`` with ``return_inverse``, and several times as fast on labels."""
    changes = values[np.r_[True, values[1:] != values[:-1]]]
    used = np.unique(changes)
    return used, np.searchsorted(used, values)
