"""Making the commands start quickly, by pausing Python's garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def pause_garbage_collector(*, in_command: bool = False) -> Iterator[None]:
    """Collect no garbage during the block, and never look at the objects that it leaves.

    Use this round imports and the loading of kernels. Their objects live until the process ends,
    so searching them for garbage is a waste.

    In another program, the collector is not ours to change. So this does nothing unless the caller
    is one of our commands, and says so with `in_command`, or unless objects have been frozen
    already, as an earlier block in such a command leaves them.
    """
    is_ours_to_change = in_command or gc.get_freeze_count() > 0
    if not (gc.isenabled() and is_ours_to_change):
        yield
        return

    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
