"""Gather problems with the input, so that all of them can be listed at once.

A *problem* is one line of an `InputError`'s message: it names a file, the fault and a remedy.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import InputError, ResourceError
from .files import PathLike


@contextmanager
def collect_problems(problems: list[str]) -> Iterator[None]:
    """Catch an InputError from the block, add its lines to `problems`, and carry on."""
    try:
        yield
    except ResourceError:
        raise  # The input is not at fault, so no subject may be skipped for this.
    except InputError as error:
        problems.extend(str(error).splitlines())


def raise_problems(problems: Sequence[str]) -> None:
    """Raise one InputError with a line for each distinct problem, unless there is none."""
    if problems:
        distinct_problems = dict.fromkeys(problems)
        raise InputError("\n".join(distinct_problems))


def check_count(path: PathLike, count: int, mesh: PathLike, expected: int) -> None:
    """Refuse a file whose `count` of vertices is not the `expected` one of the file `mesh`."""
    if count != expected:
        raise InputError(
            f"{path}: has {count} vertices, but {mesh} has {expected}. "
            "Take both from the same hemisphere of the same reconstruction."
        )
