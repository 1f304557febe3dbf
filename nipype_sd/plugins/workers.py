"""Worker processes that never outlive their parent, however they are started."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..errors import ResourceError

_FEWEST_FOR_POOL = 8
_until_exit = ExitStack()


class WorkerDied(BaseException):
    """Not an Exception, which Nipype would take for the failure of one node."""


@contextmanager
def nipype_log(verbose: int) -> Iterator[None]:
    """Within the block Nipype logs nothing, each step, or with 2 every detail."""
    level = (logging.CRITICAL + 1, logging.INFO, logging.DEBUG)[min(verbose, 2)]
    names = ("nipype", "nipype.workflow", "nipype.interface", "nipype.utils")
    loggers = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in loggers:
        logger.setLevel(level)
    try:
        yield
    finally:
        for logger, before in loggers.items():
            logger.setLevel(before)


def _start_worker(folder: str, verbose: int | None, ignore_interrupts: bool) -> None:
    """An orphan would hold the work folder's lock for ever."""

    def watch(parent: Any, maker: int) -> None:
        # A forked sibling holds the parent's end of the pipe too, so look at the process as well.
        while parent.is_alive() and os.getppid() == maker:
            parent.join(0.2)
        os._exit(1)

    # On Ctrl-C a worker ends at once, with no traceback. If the parent does not stop for it, as
    # in a shell's background job, then neither must its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN if ignore_interrupts else signal.SIG_DFL)
    arguments = multiprocessing.parent_process(), os.getppid()
    threading.Thread(target=watch, args=arguments, daemon=True).start()
    os.chdir(folder)
    if verbose is not None:  # the parent speaks for its workers
        import nipype  # noqa: F401  # which sets its log's level

        _until_exit.enter_context(nipype_log(verbose))
        logging.getLogger("nipype_sd.messages").disabled = True


def start_method(wanted: str | None = None) -> str:
    """The one that was asked for; else, on Linux, forking, by which workers start at once."""
    usual = "fork" if sys.platform == "linux" else multiprocessing.get_all_start_methods()[0]
    return wanted or multiprocessing.get_start_method(allow_none=True) or usual


@contextmanager
def worker_pool(count: int, method: str, verbose: int | None = None) -> Iterator[Any]:
    """A pool whose workers end with the block, or when this process dies."""
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context(method)
    ignore_interrupts = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    start_arguments = (str(Path.cwd()), verbose, ignore_interrupts)
    pool = ProcessPoolExecutor(count, context, _start_worker, start_arguments)
    try:
        yield pool
    except (WorkerDied, BrokenProcessPool) as error:
        raise ResourceError(
            "A worker was killed, most likely for lack of memory. Lower --nprocs and run again; "
            "finished steps are kept."
        ) from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
            worker.join()
        pool.shutdown(wait=False)


def spread(function: Callable[..., Any], tasks: Sequence[Any], processes: int) -> Iterator[Any]:
    """``function(*task)`` for each task, in order."""
    if processes == 1 or len(tasks) < _FEWEST_FOR_POOL:
        yield from (function(*task) for task in tasks)
        return
    from ..geometry.jit import load_kernels

    load_kernels(())
    with worker_pool(processes, start_method()) as pool:
        size = 1 + min(len(tasks) // (16 * processes), 20)
        results = pool.map(function, *zip(*tasks, strict=True), chunksize=size)
        yield from results
        pool.shutdown()
