"""Gather problems with the input, so that all of them can be listed at once.

A *problem* is one line of an `InputError`'s message: it names a file, the fault and a remedy.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import DefectError, InputError, ResourceError
from .endings import PathLike

_RESTORE_OR_REMAKE = "If it is the file that you meant, restore it or make it again."


@contextmanager
def as_input_error(path: PathLike, remedy: str = _RESTORE_OR_REMAKE) -> Iterator[None]:
    """Turn the block's failure to read or make sense of a file into an InputError about it.

    A ValueError's message should be a clause such as "it is cut short". It is put between the
    file's name and `remedy`, unless it is a DefectError, which has a remedy of its own. Running out
    of memory becomes a ResourceError.
    """
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path}: is missing. Check the path, or restore the file.") from error
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: cannot be read ({cause}). Check it and its rights.") from error
    except MemoryError as error:
        raise ResourceError(f"{path}: does not fit in memory. Check it, or give more.") from error
    except DefectError as error:
        raise InputError(f"{path}: {error}") from error
    except ValueError as error:
        raise InputError(f"{path}: {error}. {remedy}") from error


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
