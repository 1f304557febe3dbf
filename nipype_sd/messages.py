"""Warnings: what does not stop the work, but may make its result wrong.

Every warning goes through `warn`. It reaches the ``nipype_sd`` logger, unless an enclosing
`collect_warnings` holds it back, as a worker does to hand it to its parent.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger(__name__)

_MOST_SHOWN = 20
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Log a warning, or add it to those being collected."""
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
    else:
        # The message has the word "warning" in it, however the caller has set logging up.
        logger.warning("warning: %s", message)


def warn_many(messages: Iterable[str]) -> None:
    """Give the first few distinct warnings, and then say how many more there are."""
    distinct = list(dict.fromkeys(messages))
    for message in distinct[:_MOST_SHOWN]:
        warn(message)
    if len(distinct) > _MOST_SHOWN:
        warn(f"There are {len(distinct) - _MOST_SHOWN} more such warnings.")


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Hold back the block's warnings, and put them in the list that is yielded."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def record_warnings() -> Iterator[list[str]]:
    """Give each of the block's warnings once, even if it fails, and keep them for a record.

    The list that is yielded is complete when the block has ended.
    """
    recorded: list[str] = []
    try:
        with collect_warnings() as collected:
            yield recorded
    finally:
        recorded.extend(dict.fromkeys(collected))
        for message in recorded:
            warn(message)


@contextmanager
def warnings_about(subject: object) -> Iterator[None]:
    """Put the name of a file, or of another subject, before each of the block's warnings."""
    with collect_warnings() as collected:
        yield
    for message in collected:
        warn(f"{subject}: {message}")


def abbreviate_list(names: Iterable[object], most: int = 5) -> str:
    """Join the first few names with commas, and say how many more there are."""
    listed = [str(name) for name in names]
    text = ", ".join(listed[:most])
    if len(listed) > most:
        text += f" and {len(listed) - most} more"
    return text
