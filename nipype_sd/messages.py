"""Warnings: what does not stop the work, but may make its result wrong."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger(__name__)

_MOST_SHOWN = 20
_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


def warn(message: str) -> None:
    """Log a warning, or add it to those being gathered."""
    if (gathered := _gathered.get()) is not None:
        gathered.append(message)
    else:
        logger.warning("warning: %s", message)  # the word is there however logging is set up


def warn_many(messages: Iterable[str]) -> None:
    """Warn of the first few, and count the rest."""
    messages = list(dict.fromkeys(messages))
    for message in messages[:_MOST_SHOWN]:
        warn(message)
    if len(messages) > _MOST_SHOWN:
        warn(f"There are {len(messages) - _MOST_SHOWN} more such warnings.")


@contextmanager
def collect_warnings(messages: list[str]) -> Iterator[list[str]]:
    """Put the block's warnings in a list, for a worker to hand back."""
    token = _gathered.set(messages)
    try:
        yield messages
    finally:
        _gathered.reset(token)


def abbreviate_list(names: Iterable[object], most: int = 5) -> str:
    """The first few names, for a message."""
    listed = [str(name) for name in names]
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)
