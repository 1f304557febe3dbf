"""Worker processes that never outlive the command."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from ..geometry.jit import load_kernels

_FEWEST_FOR_POOL = 8
# Kernels that only one method needs. Those of demons also put each atlas on fsaverage.
_ONLY_FOR = {
    "dartel": ("registration.dartel", "geometry.tangent._differentiate"),
    "spectral": ("registration.spectral", "geometry.untangle", "geometry.closest.descend"),
    "volume": ("registration.volume",),
}
_parents: list[int] = []


def _follow_parent() -> None:
    """An orphan would hold the work folder's lock for ever."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if _parents:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # on Ctrl-C, end at once with no traceback
        threading.Thread(target=watch, args=(_parents.pop(),), daemon=True).start()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_follow_parent)


class WorkerDied(BaseException):
    """Not an Exception, which Nipype would take for the failure of one node."""


@contextmanager
def supervising(method: str = "") -> Iterator[None]:
    """Workers forked in the block have the method's kernels, and end when it does or we die."""
    unused = (
        f"nipype_sd.{name}" for k, names in _ONLY_FOR.items() if k != method for name in names
    )
    load_kernels(tuple(unused))
    others = set(multiprocessing.active_children())
    _parents.append(os.getpid())
    try:
        yield
    except (WorkerDied, BrokenProcessPool) as error:
        raise InputError(
            "A worker was killed, most likely for lack of memory. Lower --nprocs and run again; "
            "finished steps are kept."
        ) from error
    finally:
        _parents.pop()
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
            worker.join()


def spread(
    function: Callable[..., Any],
    tasks: Sequence[Any],
    processes: int,
    meanwhile: Callable[[], None],
) -> Iterator[Any]:
    """``function(*task)`` for each task, in order. If workers do that, we call ``meanwhile``."""
    if processes == 1 or len(tasks) < _FEWEST_FOR_POOL:
        yield from (function(*task) for task in tasks)
        return
    with supervising():
        pool = ProcessPoolExecutor(processes)
        size = 1 + min(len(tasks) // (16 * processes), 20)
        results = pool.map(function, *zip(*tasks, strict=True), chunksize=size)
        meanwhile()
        yield from results
        pool.shutdown()
