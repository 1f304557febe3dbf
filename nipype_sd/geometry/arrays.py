"""Array types for annotations, and a few small array functions.

A kernel is a loop that numba compiles (see `jit`), and its signature is made from its annotations.
So each type here names an element type and a number of dimensions: ``Float2`` is a two-dimensional
array of float32, ``Double1`` a one-dimensional array of float64, and so on.
"""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""An array of any element type and shape."""

SparseArray: TypeAlias = Any
"""One of SciPy's sparse arrays, which have no type annotations of their own."""


@dataclass(frozen=True)
class ArrayLayout:
    """The element type and number of dimensions of a C-contiguous array that a kernel takes.

    ``NDArray[...]`` names the element type too, but its inner form differs between NumPy's
    releases, so it serves the type checker alone.
    """

    dtype: type
    rank: int


Float1: TypeAlias = Annotated[NDArray[np.float32], ArrayLayout(np.float32, rank=1)]
Float2: TypeAlias = Annotated[NDArray[np.float32], ArrayLayout(np.float32, rank=2)]
Float3: TypeAlias = Annotated[NDArray[np.float32], ArrayLayout(np.float32, rank=3)]
Float4: TypeAlias = Annotated[NDArray[np.float32], ArrayLayout(np.float32, rank=4)]

Double1: TypeAlias = Annotated[NDArray[np.float64], ArrayLayout(np.float64, rank=1)]
Double2: TypeAlias = Annotated[NDArray[np.float64], ArrayLayout(np.float64, rank=2)]
Double3: TypeAlias = Annotated[NDArray[np.float64], ArrayLayout(np.float64, rank=3)]
Double4: TypeAlias = Annotated[NDArray[np.float64], ArrayLayout(np.float64, rank=4)]

Flag1: TypeAlias = Annotated[NDArray[np.bool_], ArrayLayout(np.bool_, rank=1)]
Signed1: TypeAlias = Annotated[NDArray[np.int32], ArrayLayout(np.int32, rank=1)]

# Indices are unsigned, because numba tests every signed index in case it counts from the end.
Index1: TypeAlias = Annotated[NDArray[np.uint32], ArrayLayout(np.uint32, rank=1)]
Index2: TypeAlias = Annotated[NDArray[np.uint32], ArrayLayout(np.uint32, rank=2)]
Index3: TypeAlias = Annotated[NDArray[np.uint32], ArrayLayout(np.uint32, rank=3)]


def as_float(values: Any) -> NDArray[np.float32]:
    """Return the values as a float32 array that a kernel can take, copying only if need be."""
    return _as_kernel_array(values, np.float32)


def as_index(values: Any) -> NDArray[np.uint32]:
    """Return the indices as a uint32 array that a kernel can take, copying only if need be."""
    return _as_kernel_array(values, np.uint32)


def _as_kernel_array(values: Any, dtype: type) -> Array:
    """Return the values as a C-contiguous, aligned and writable array of the given type."""
    array: Array = np.ascontiguousarray(values, dtype)
    if array.flags.aligned and array.flags.writeable:
        return array
    return array.copy()


def unit_vectors(vectors: Array) -> Array:
    """Return the vectors along the last axis, scaled to length 1. A zero vector stays zero."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return vectors / np.maximum(lengths, 1e-30)[..., None]


def correlation(x: Array, y: Array, weights: Array | None = None) -> float:
    """Return Pearson's correlation between two maps of shape (V,), optionally weighted.

    It is 0 if either map is constant, or if fewer than two vertices have any weight.
    """
    if weights is not None and np.count_nonzero(weights) < 2:
        return 0.0

    covariance = np.cov(x, y, aweights=weights)
    product_of_sds = np.sqrt(covariance[0, 0] * covariance[1, 1])
    return float(covariance[0, 1] / max(product_of_sds, 1e-300))


def distinct_values(values: Array) -> tuple[Array, Array]:
    """Return the sorted distinct values of a 1-D array, and each element's index among them.

    This is ``np.unique(values, return_inverse=True)``. It is several times as fast on labels, which
    come in long runs, because it sorts only the first element of each run.
    """
    starts_run = np.r_[True, values[1:] != values[:-1]]
    distinct = np.unique(values[starts_run])
    return distinct, np.searchsorted(distinct, values)
