"""Taking an even sample of a large array, such as an image's voxels, to estimate from."""

from ...geometry.arrays import Array


def odd_stride(n_items: int, n_samples: int) -> int:
    """Return the odd stride that takes about ``n_samples`` of the items, or all if they are few."""
    return round_up_to_odd(n_items // n_samples)


def round_up_to_odd(number: int) -> int:
    """Return an odd number as it is, and for an even one the next."""
    return number if number % 2 else number + 1


def subsample(items: Array, n_samples: int) -> Array:
    """Return a view of about ``n_samples`` evenly spaced rows of an array."""
    return items[:: odd_stride(len(items), n_samples)]
