"""Gathering input problems, so that all can be listed at once."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import InputError, ResourceError
from .files import PathLike


@contextmanager
def collect_problems(problems: list[str]) -> Iterator[None]:
    """Note an input problem and go on, so that all can be listed at once."""
    try:
        yield
    except ResourceError:
        raise  # not a problem of the input, for which a subject might be skipped
    except InputError as error:
        problems.extend(str(error).splitlines())


def raise_problems(problems: Sequence[str]) -> None:
    """Raise one error that has a line for each problem, if there is any."""
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))


def check_count(path: PathLike, count: int, mesh: PathLike, expected: int) -> None:
    """Refuse a file that does not have as many vertices as the mesh that it goes with."""
    if count != expected:
        raise InputError(
            f"{path}: has {count} vertices, but {mesh} has {expected}. "
            "Take both from the same hemisphere of the same reconstruction."
        )
