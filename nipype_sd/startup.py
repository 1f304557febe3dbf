"""Starting quickly, by pausing the garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def starting_up(*, command: bool = False) -> Iterator[None]:
    """For imports and kernel loading, whose objects live for ever: collecting them is a waste.

    Outside one of our commands the collector is not ours to change, so it is left alone.
    """
    if not (gc.isenabled() and (command or gc.get_freeze_count())):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
